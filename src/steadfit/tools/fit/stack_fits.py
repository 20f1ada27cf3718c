"""The fit of every curve of an array."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.threads import Progress
from steadfit.core.version import VERSION
from steadfit.data.binding import ModelLike
from steadfit.data.options import DataOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import check_output
from steadfit.io.table import as_floats
from steadfit.report.plain import plain
from steadfit.stacks import sources
from steadfit.tools.curves import one_curve
from steadfit.tools.fit.array_curves import ArrayCurves
from steadfit.tools.fit.fits import Fits, ListedFits, LoopedFits, parts_at, setup_in
from steadfit.tools.fit.one_curve import checked_binding
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.sharing import shared_fits

_LARGEST_COPIED = 2**20  # values


class Stack(NamedTuple):
    curves: ArrayCurves
    arrays: Sequence[Any]  # y, and each curve's own x and sigma or None


def _about(curves: ArrayCurves) -> dict[str, Any]:
    """What an unfinished run must agree in."""
    problem, setup = curves.loop.problem, curves.setup
    options = asdict(setup.options)
    del options["threads"], options["sigma"]
    about = {
        "model": [setup.formula, str(getattr(problem.model, "root", setup.formula))],
        "options": options,
        "x": problem.curves.x,
        "weights": problem.curves.weight,
    }
    return dict(plain(about | {"version": VERSION}))


def padded(rows: Sequence[Any], name: str) -> np.ndarray:
    arrays = [np.ravel(as_floats(row, name)) for row in rows]
    out = np.full((len(arrays), max(map(len, arrays))), np.nan)
    for row, values in zip(out, arrays, strict=True):
        row[: len(values)] = values
    return out


def _array(given: Any, name: str) -> Any:
    """Large arrays stay where they are."""
    array = sources.opened(given)
    if isinstance(array, list | tuple) and array and np.ndim(array[0]) == 1:
        return padded(array, name)
    if hasattr(array, "iloc") or getattr(getattr(array, "dtype", None), "kind", "O") == "O":
        array = as_floats(array, name)
    if np.dtype(array.dtype).kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array.copy() if type(array) is np.ndarray and array.size <= _LARGEST_COPIED else array


def _lengths(given: Any) -> list[int] | None:
    is_listed = isinstance(given, list | tuple) and given and np.ndim(given[0]) == 1
    return list(map(np.size, given)) if is_listed else None


def _refuse_unpaired(y: Any, other: Any, name: str) -> None:
    """Padding would hide that a curve and its x differ in length."""
    ours, theirs = _lengths(y), _lengths(other)
    if ours is None or (theirs is None and (name != "x" or len(getattr(other, "shape", ())) > 1)):
        return
    if theirs is None and len(set(ours)) > 1:
        raise InputError(
            f"The curves have from {min(ours)} to {max(ours)} points, but there is one x for all. "
            "Give each its own x, or mark the gaps with NaN."
        )
    if theirs and len(theirs) == len(ours) and theirs != ours and set(theirs) != {1}:
        place = int(np.argmax(np.not_equal(ours, theirs)))
        raise InputError(
            f"Curve {place} has {ours[place]} values of y, but {theirs[place]} of {name}."
        )


def stack_of(model: ModelLike, x: Any, y: Any, options: FitOptions) -> Stack:
    _refuse_unpaired(y, x, "x")
    _refuse_unpaired(y, options.sigma, "sigma")
    y = _array(y, "y")
    if len(y.shape) < 2 or not all(y.shape):
        raise InputError(
            "y must have a curve along its last axis for each of its rows, not the shape "
            f"{y.shape}. "
            "For one curve, use fit."
        )
    n, own_x, own_sigma = y.shape[-1], None, None
    if not isinstance(x, Mapping) and tuple((x := _array(x, "x")).shape) == tuple(y.shape):
        own_x, x = x, sources.read(x, tuple(slice(0, 1) for _ in y.shape[:-1]))[0]
        x = np.nan_to_num(x, nan=np.nanmax(x, initial=1.0))
    elif not isinstance(x, Mapping) and n not in x.shape:
        hint = " Its curves lie along the first axis: transpose it." * (y.shape[0] in x.shape)
        raise InputError(f"x has the shape {x.shape}, but each curve of y has {n} points.{hint}")
    if (
        not isinstance(options.sigma, str | None)
        and np.ndim(sigma := _array(options.sigma, "sigma")) > 1
    ):
        if any(
            a not in (1, b) for a, b in zip(sigma.shape[::-1], y.shape[::-1], strict=False)
        ) or len(sigma.shape) > len(y.shape):
            raise InputError(
                f"sigma has the shape {sigma.shape}, which does not go with y's, {y.shape}."
            )
        own_sigma = sigma if sigma.shape == y.shape else np.broadcast_to(sigma, y.shape)
        options = replace(options, sigma=1.0)
    table, binding = one_curve(model, x, np.ones(n), None, options)
    first = sources.read(y, tuple(slice(0, 1) for _ in y.shape[:-1]))[0]
    trial = table._replace(columns=table.columns | dict.fromkeys(binding.left.columns, first))
    binding = checked_binding(trial, binding, options, DataOptions())
    curves = ArrayCurves(table, binding, options, own_x is not None, own_sigma is not None)
    return Stack(curves, [y, own_x, own_sigma])


def fits_of(
    stack: Stack, together: BatchOptions, out: Any = None, progress: Progress | None = None
) -> Fits:
    curves, arrays = stack
    if out is not None:
        check_output(os.fspath(out), (".zarr",), is_folder=True)
        if any(sources.lies_in(array, out) for array in stack.arrays):
            raise InputError(f"Writing {out} would replace an input in it. Choose another name.")
    if not together.is_joint:
        stored = None if out is None else (out, _about(curves))
        return LoopedFits(curves, arrays, together.scheduler, progress, stored=stored)
    if out is not None:
        raise InputError("A global fit is held in memory, so it cannot go to a Zarr group.")
    shape, names = tuple(arrays[0].shape[:-1]), together.share or ()
    prepared = [
        (setup_in(curves.setup, shape, i), curves.problem_of(parts_at(arrays, i)))
        for i in range(math.prod(shape))
    ]
    fits = zip(prepared, shared_fits(prepared, names, together), strict=True)
    return ListedFits([FitResult(setup, fit) for (setup, _), fit in fits], names, shape)
