"""The spectra of a global fit of time against wavelength, and the concentrations behind them."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.kernel_source import Floats
from steadfit.fitting.errors.quantity import Quantity
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ONE, ZERO, Node, evaluate, param
from steadfit.formula.modes import Decay, Mode, decay_in, scheme_decay
from steadfit.formula.scheme import is_scheme
from steadfit.formula.structure import total
from steadfit.io.units import with_unit
from steadfit.models.contract import Model
from steadfit.models.expression import ExpressionModel
from steadfit.models.gaussian import GaussianModel, smeared_decays
from steadfit.models.kinetics import SchemeModel
from steadfit.report.matrix_figure import Matrix, Spectrum
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.pulses import Axis, axis_of

_FEWEST, _FEWEST_UNNAMED = 4, 25  # curves, with a sign that they are spectra and without
_SPECTRAL = re.compile(r"(?i)nm\b|cm|eV\b|wave|lambda|\u03bb")


class Spectra(NamedTuple):
    """Arrays run over the curves, in their order, and are NaN for one that failed."""

    axis: Axis
    rates: dict[str, float]  # of each decay-associated spectrum
    decays: dict[str, Spectrum]
    species: dict[str, Spectrum]
    is_sequential: bool  # whether the species are those of a chain that was not asked for
    zeros: Floats  # each curve's time zero
    zero: float  # that of the middle label
    width: float  # of the response; 0 without one
    delays: Floats  # since time zero
    concentrations: dict[str, Floats]

    def columns(self) -> dict[str, Floats]:
        """For the table of results."""
        found = {"time_zero": self.zeros} if np.ptp(self.zeros) else {}
        for name, (values, errors) in (self.decays | self.species).items():
            found |= {name: values, f"{name}_stderr": errors}
        return found

    def entry(self) -> dict[str, Any]:
        decays = {n: {"rate": self.rates[n], **own._asdict()} for n, own in self.decays.items()}
        return {
            "labels": self.axis.values,
            "time_zero": self.zeros,
            "decay_associated": decays,
            "species_associated": {name: own._asdict() for name, own in self.species.items()},
            "sequential": self.is_sequential,
            "delays": self.delays,
            "concentrations": self.concentrations,
        }


def _decay_of(model: Model) -> Decay | None:
    """Without a response, nothing tells a background from what is left in the end."""
    if isinstance(model, GaussianModel):
        return model.decay
    if isinstance(model, SchemeModel) and model.is_first_order and len(model.predictors) == 1:
        with contextlib.suppress(InputError):
            return scheme_decay(*model.system[:4])
    if isinstance(model, ExpressionModel) and (decay := decay_in(model.root, model.predictors[0])):
        level = total([decay.background, *(m.amplitude for m in decay.modes if m.rate is ZERO)])
        modes = [*(mode for mode in decay.modes if mode.rate is not ZERO), Mode(level, ZERO)]
        return Decay(tuple(mode for mode in modes if mode.amplitude is not ZERO), ZERO)
    return None


def _chain(modes: Sequence[Mode]) -> list[list[Node]]:
    """Row l turns the decay-associated spectra into that of the l-th species of a chain."""
    rows = [[ONE] * len(modes)]
    for done, (_, k) in enumerate(modes[:-1]):
        pairs = enumerate(zip(rows[-1], modes, strict=True))
        rows.append([share * (1 - m.rate / k) if j > done else ZERO for j, (share, m) in pairs])
    return rows


def _spectrum(results: Sequence[FittedCurve], node: Node) -> Spectrum:
    found = np.full((2, len(results)), np.nan)
    for c, fit in enumerate(result.fit for result in results):
        if not fit.failure:
            own = Quantity(node, fit.problem.model.order)
            found[:, c] = own.value(fit.solution.values), fit.covariance.error_of_quantity(own)
    return Spectrum(*found)


def _species(
    modes: Sequence[Mode], own: Sequence[str], known: Mapping[str, float]
) -> tuple[dict[str, Node], Floats]:
    """Their spectra, and their shares of each mode. Without `own` parameters, of a chain."""

    def numbers(rows: Sequence[Sequence[Node]]) -> Floats:
        return np.array([[evaluate(node, known) for node in row] for row in rows], float)

    if own:
        shares = numbers([[derivative(mode.amplitude, name) for mode in modes] for name in own])
        return {f"sas_{name}": param(name) for name in own}, shares
    rows = _chain(modes)
    if not (np.diag(numbers(rows)) > 0).all():  # a rate is below zero, or two are equal
        return {}, np.zeros((0, len(modes)))
    spectra = (total([s * m.amplitude for s, m in zip(row, modes, strict=True)]) for row in rows)
    shares = np.asarray(np.linalg.inv(numbers(rows)).T, float)
    return {f"sas{j}": node for j, node in enumerate(spectra, 1)}, shares


@np.errstate(all="ignore")
def spectra_of(results: Sequence[FittedCurve], shared: Sequence[str]) -> Spectra | None:
    """None unless the curves are named by numbers, and differ only in their amplitudes."""
    first = next((result for result in results if not result.fit.failure), None)
    if first is None or not shared or len(results) < _FEWEST:
        return None
    model, axis = first.fit.problem.model, axis_of([result.setup.response for result in results])
    own = [name for name in model.names if name not in shared]
    if not (axis and own and {*own} <= {*model.linear} and (decay := _decay_of(model))):
        return None
    pulse = model.pulse if isinstance(model, GaussianModel) else None
    is_bare = not (axis.before + axis.after).strip() and len(results) >= _FEWEST_UNNAMED
    is_spectral = pulse or is_bare or _SPECTRAL.search(axis.before + axis.after)
    if not is_spectral or len(set(axis.values)) < len(results):
        return None
    if any(
        other.spec() != model.spec() for other in {r.fit.problem.model for r in results} - {model}
    ):
        return None
    known = dict(zip(model.order, first.fit.solution.values.tolist(), strict=True))
    modes = sorted(decay.modes, key=lambda mode: -evaluate(mode.rate, known))
    rates = np.array([evaluate(mode.rate, known) for mode in modes], float)
    named = [name for name in own if any(name in mode.amplitude.params for mode in modes)]
    if not named:
        return None
    is_chain = not is_scheme(first.setup.model)
    species, shares = _species(modes, () if is_chain else named, known)
    terms = [evaluate(term, known) for term in pulse.zero] if pulse else [0.0]
    places = (axis.values - pulse.middle) / pulse.reach if pulse else axis.values
    zeros = np.polynomial.polynomial.polyval(places, terms)
    width = float(evaluate(pulse.width, known)) if pulse else 0.0
    delays = np.unique(first.points.x[0]) - terms[0]
    decays = {f"das{j}": _spectrum(results, mode.amplitude) for j, mode in enumerate(modes, 1)}
    return Spectra(
        axis,
        dict(zip(decays, rates.tolist(), strict=True)),
        decays,
        {name: _spectrum(results, node) for name, node in species.items()},
        is_chain,
        zeros,
        float(terms[0]),
        width,
        delays,
        dict(zip(species, shares @ smeared_decays(delays, rates, width), strict=True)),
    )


def _axis_label(axis: Axis) -> str:
    name, unit = axis.before.strip(" =_:"), axis.after.strip(" ()[]_")
    return with_unit(name or ("wavelength" if unit == "nm" else "label of the curve"), unit)


def matrix_of(spectra: Spectra, results: Sequence[FittedCurve], title: str) -> Matrix:
    """What the figure shows, in the order of the labels."""
    order, setup = np.argsort(spectra.axis.values), results[0].setup
    times = np.unique(np.concatenate([result.points.x[0] for result in results]))
    measured, fitted = np.full((2, len(results), len(times)), np.nan)
    scales = np.array([results[c].scale or math.nan for c in order])
    for row, result in enumerate(results[c] for c in order):
        places = np.searchsorted(times, result.points.x[0])
        measured[row, places] = result.points.y
        fitted[row, places] = result.fitted_by_row()[result.points.rows]
    column = next(iter(results[0].predictors.values()))
    zero = spectra.zero

    def lifetime(rate: float) -> str:
        return f"lifetime {1 / rate:.3g}" if rate else "lasting"

    def in_order(own: Spectrum) -> Spectrum:
        return Spectrum(own.values[order], own.stderr[order])

    names = {name: name.removeprefix("sas").lstrip("_") for name in spectra.species}
    if spectra.is_sequential:
        pairs = zip(names, spectra.rates.values(), strict=False)
        names = {name: f"{names[name]}: {lifetime(rate)}" for name, rate in pairs}
    time_label = with_unit(column, setup.units.get(column))
    return Matrix(
        title,
        f"{time_label}, less {zero:.4g}" if zero else time_label,
        _axis_label(spectra.axis),
        times - zero,
        spectra.axis.values[order],
        measured,
        fitted,
        scales,
        spectra.zeros[order] - zero,
        spectra.width,
        [(lifetime(spectra.rates[name]), in_order(own)) for name, own in spectra.decays.items()],
        [(names[name], in_order(own)) for name, own in spectra.species.items()],
        spectra.is_sequential,
        spectra.delays,
        list(spectra.concentrations.values()),
    )
