"""The inversion of one matrix, from its options to its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.native import Floats, Ints
from steadfit.core.options import flag, taken
from steadfit.core.threads import Progress, in_threads
from steadfit.fitting.options import FitOptions
from steadfit.inversion.maps.analysis import RULES, MapAnalysis
from steadfit.inversion.maps.axes import Measured, axes_of, is_named, kernel_pair, phased
from steadfit.inversion.maps.system import LEAST_ALPHA
from steadfit.inversion.setup import InvertOptions
from steadfit.io.table import as_floats
from steadfit.io.units import name_and_unit
from steadfit.tools.invert.inputs import FEWEST_POINTS, finite_array
from steadfit.tools.invert.map_checks import LazyMapChecks
from steadfit.tools.invert.map_inputs import (
    has_recovery_across,
    is_series,
    matrix_in,
    matrix_of_arrays,
)
from steadfit.tools.invert.map_result import InversionMap, InversionMaps, MapPoints
from steadfit.tools.invert.several import Failure
from steadfit.tools.read import Reading

_TAKEN = ("kernel", "grid", "measure", "baseline", "x_unit", "alpha", "order", "method")
_REFUSED = ("where", "exclude", "equalities", "inequalities", "correlation", "tails", "y_imag")
_X_NAMES = {"t1": "delay", "t2": "echo time", "d": "b"}
_MOST_POINTS, _MOST_ON_AXIS = 10_000_000, 500_000


def map_kernels(given: Mapping[str, Any], readings: Sequence[Any]) -> tuple[Any, Any] | None:
    """None unless a map is asked for, or nothing is and every file holds one."""
    is_open = all(given.get(name) is None for name in ("kernel", "matrix", "x", "y"))
    if is_open and readings and all(map(is_series, readings)):
        return "t1", "t2"
    if (pair := kernel_pair(given.get("kernel"))) is None:
        return None
    first, second = (
        k if isinstance(k, str) or callable(k) else finite_array(k, "A kernel's matrix", 2)
        for k in pair
    )
    return first, second


def _options(given: Mapping[str, Any], kernels: Sequence[Any]) -> tuple[InvertOptions, FitOptions]:
    for name in (*(field.name for field in fields(InvertOptions)), *_REFUSED):
        if name not in _TAKEN and given.get(name) is not None and given[name] is not False:
            raise InputError(f"{flag(name)} has no meaning for a map. Leave it out.")
    options = taken(InvertOptions, given)
    if options.order:
        raise InputError("A map is smoothed by its size, which is --order 0. Leave out --order.")
    alpha = options.alpha or RULES[0]
    if alpha not in RULES if isinstance(alpha, str) else not LEAST_ALPHA <= alpha <= 100:
        raise InputError(
            f"For a map, --alpha is {', '.join(RULES)}, or a number from {LEAST_ALPHA:g} to 100, "
            f"not {alpha}."
        )
    if options.x_unit and not any(is_named(k, "t1", "t2", "laplace", "lifetime") for k in kernels):
        raise InputError("--x-unit has no meaning for these kernels. Leave it out.")
    if given.get("weights") not in (None, "even"):
        raise InputError(
            "A map learns the noise of each row and column, unless you give --weights even or "
            f"--sigma. It has no use for --weights {given['weights']}."
        )
    if given.get("relative_sigma") and given.get("sigma") is None:
        raise InputError("--relative-sigma needs --sigma.")
    return options, taken(FitOptions, given, ("range", "seed", "threads"))


def _sigmas(given: Any, shape: tuple[int, ...]) -> list[Floats]:
    """For the rows and for the columns. Any other weights would undo the compression."""
    sigma = as_floats(given, "sigma")
    fits = sigma.ndim == 0 or (
        sigma.ndim == 2 and all(n in (1, m) for n, m in zip(sigma.shape, shape, strict=True))
    )
    if fits and np.isfinite(sigma).all() and sigma.min() > 0:
        sigma = np.broadcast_to(sigma, shape)
        down, across = sigma[:, 0], sigma[0] / sigma[0, 0]
        if np.allclose(np.outer(down, across) / sigma, 1, rtol=1e-3):
            return [down, across]
    raise InputError(
        "For a map, --sigma is one positive number. In Python it may also be an array of shape "
        f"({shape[0]}, 1) or (1, {shape[1]}), or the product of two such."
    )


def _named(measured: Measured, kernels: Sequence[Any], options: InvertOptions) -> Measured:
    """With a name and, where one is known, a unit for each axis."""
    ticks = []
    for k, (kernel, own) in enumerate(zip(kernels, measured.ticks, strict=True)):
        name = own.name or (_X_NAMES.get(kernel) if isinstance(kernel, str) else "") or f"x{k + 1}"
        is_time = is_named(kernel, "t1", "t2", "laplace", "lifetime")
        ticks.append(own._replace(name=name, unit=(is_time and options.x_unit) or own.unit))
        if len(gaps := np.flatnonzero(~np.isfinite(own.x))):
            raise InputError(f"Value {gaps[0] + 1} of {name} in {measured.source} is no number.")
        if (is_time or is_named(kernel, "d")) and own.x.min(initial=0) < 0:
            raise InputError(
                f"{name} in {measured.source} goes down to {own.x.min():g}, below zero."
            )
        if not ticks[-1].unit and is_named(kernel, *_X_NAMES):
            way = "--x-unit" if is_time else "a file's header, as in b (s/mm2)"
            message = f"{name} has no unit, so neither has {kernel.upper()}. Give it with {way}."
            measured = measured.noted(message, "no-unit")
    first, second = ticks
    if first.name == second.name:
        first, second = (
            first._replace(name=f"first {first.name}"),
            second._replace(name=f"second {second.name}"),
        )
    return measured._replace(ticks=(first, second))


def _used(measured: Measured, choice: FitOptions) -> tuple[list[Ints], Measured]:
    """The rows and the columns, in order of x, and the notes on what is left out."""
    is_known, (_, second) = np.isfinite(measured.y), measured.ticks
    if is_known.size > _MOST_POINTS or max(is_known.shape) > _MOST_ON_AXIS:
        raise InputError(
            f"A map takes at most {_MOST_POINTS:,} points, and {_MOST_ON_AXIS:,} along one axis. "
            "Average neighbouring echoes."
        )
    if gaps := is_known.size - np.count_nonzero(is_known):
        places = f"{counted(gaps, 'cell')}, at {_cells(measured, ~is_known)}"
        measured = measured.noted(f"Left out, for want of a number: {places}.", "rows-skipped")
    if choice.range:
        is_known &= (choice.range[0] <= second.x) & (second.x <= choice.range[1])
        measured = measured.noted(f"--range applies to the second axis, {second.name}.")
    used = []
    for k, ticks in enumerate(measured.ticks):
        order = np.argsort(ticks.x, kind="stable")
        used.append(order[is_known.any(axis=1 - k)[order]])
        if (count := len(np.unique(ticks.x[used[k]]))) < FEWEST_POINTS:
            raise InputError(
                f"Too few points: {measured.source} has {counted(count, 'usable value')} of "
                f"{ticks.name}, and a map needs {FEWEST_POINTS} along each axis."
            )
    return used, measured


def _cells(measured: Measured, chosen: Any) -> str:
    def each() -> Iterator[str]:
        for i, j in np.argwhere(chosen)[:3]:
            yield f"({measured.ticks[0].x[i]:.4g}, {measured.ticks[1].x[j]:.4g})"

    return f"{listing(each())}{' among others' if np.count_nonzero(chosen) > 3 else ''}"


def _analysed(measured: Measured, kernels: Sequence[Any], given: Mapping[str, Any]) -> InversionMap:
    options, choice = _options(given, kernels)
    used, measured = _used(_named(measured, kernels, options), choice)
    y = measured.y[used[0]][:, used[1]]
    size = float(np.abs(y[np.isfinite(y)]).max())
    if size and not 1e-60 < size < 1e60:
        raise InputError(f"The signal is of the size {size:.2g}, and must be from 1e-60 to 1e60.")
    if has_recovery_across(measured, kernels):
        raise InputError(
            "The signal decays along the axis of t1, and recovers along the other. Exchange the "
            "axes: for t1-t2, the delays come first and y has a row for each."
        )
    y, phase = phased(y, kernels)
    if phase == math.pi and not np.iscomplexobj(measured.y):
        measured = measured.noted("The signal was turned upside down.", "sign-changed")
    has_sigma, sigmas = given.get("sigma") is not None, None
    if has_sigma or given.get("weights"):
        every = _sigmas(given["sigma"] if has_sigma else 1.0, measured.y.shape)
        sigmas = [own[rows] for own, rows in zip(every, used, strict=True)]
    axes = axes_of(kernels, measured.ticks, used, y, options)
    is_absolute = has_sigma and not given.get("relative_sigma")
    analysis = MapAnalysis(axes, y, options, sigmas, is_absolute)
    return _result(measured, analysis, used, phase, "sigma" if has_sigma else "even")


def _result(
    measured: Measured, analysis: MapAnalysis, used: list[Ints], phase: float, weighting: str
) -> InversionMap:
    (down, across), (first, second) = measured.ticks, (a.application for a in analysis.axes)
    left = (analysis.y - analysis.fitted) * np.outer(*analysis.weights) * analysis.kept
    chi2, dof = float(np.vdot(left, left)), analysis.chosen.dof
    points = MapPoints(
        (down.x[used[0]], across.x[used[1]]),
        np.where(analysis.is_known, analysis.y, np.nan),
        analysis.fitted,
        (analysis.weights[0], analysis.weights[1]),
        np.flatnonzero(analysis.is_spike),
        (used[0], used[1]),
        measured.y.shape,
    )
    are_plain = all(own.name.isalnum() for own in (first, second))
    return InversionMap(
        curve=measured.y_name,
        source=measured.source,
        x_name=(down.name, across.name),
        x_unit=(down.unit, across.unit),
        y_unit=name_and_unit(measured.y_name)[1],
        kernel=("-" if are_plain else ", ").join([first.name, second.name]),
        method=analysis.options.method,
        weighting="learned" if analysis.is_uneven else weighting,
        grid=(first.grid.points.copy(), second.grid.points.copy()),
        grid_name=(first.grid_name, second.grid_name),
        grid_unit=(first.grid_unit, second.grid_unit),
        grid_is_log=(first.grid.is_log, second.grid.is_log),
        cells=(first.grid.cells, second.grid.cells),
        measure=(_measure(first), _measure(second)),
        solution=analysis.solution.copy(),
        regions=analysis.regions,
        moments=analysis.peaks,
        alpha=analysis.chosen.alpha,
        alpha_rule=analysis.rule,
        dof=dof,
        prob1=analysis.reference.prob1(analysis.chosen),
        scale=math.sqrt(chi2 / max(analysis.n - dof, 1.0)),
        chi2=chi2 if analysis.is_absolute else None,
        points=points,
        checks=LazyMapChecks(analysis, measured.notes, phase),
    )


def _measure(application: Any) -> str:
    if application.name == "matrix":
        return "amount"
    return "per ln grid" if application.grid.is_per_log else "per grid"


def invert_map(kernels: Sequence[Any], given: Mapping[str, Any], data: Any = None) -> InversionMap:
    """Without `data`, x and y are arrays among the options that are given."""
    x, y = given.get("x"), given.get("y")
    with np.errstate(all="ignore"):
        measured = (
            matrix_of_arrays(x, y, kernels) if data is None else matrix_in(data, x, y, kernels)
        )
        return _analysed(measured, kernels, given)


def invert_maps(
    kernels: Sequence[Any],
    given: Mapping[str, Any],
    readings: Sequence[Reading],
    progress: Progress,
) -> InversionMaps:
    """A file that cannot be inverted does not stop the others."""

    def attempt(reading: Reading) -> InversionMap | Failure:
        try:
            result = invert_map(kernels, given, reading)
        except InputError as error:
            return Failure("signal", reading.source, str(error))
        result.to_dict()  # so that the checks, too, are made on all cores
        return result

    threads = _options(given, kernels)[1].threads
    outcomes = list(progress(in_threads(attempt, readings, threads), len(readings)))
    if all(isinstance(outcome, Failure) for outcome in outcomes):
        raise InputError(outcomes[0].message)
    return InversionMaps(outcomes)
