"""`--irf gaussian`: a fitted response, for sums of exponentials and for first-order schemes."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.data.binding import Binding
from steadfit.data.splitting import Curve
from steadfit.fitting.options import FitOptions
from steadfit.formula.graph import ONE, ZERO, Node, evaluate, param
from steadfit.formula.modes import Decay, decay_in, scheme_decay
from steadfit.formula.printer import to_text
from steadfit.formula.scheme import (
    clauses_of,
    expression,
    is_differential,
    is_scheme,
    parse_scheme,
    refuse_idle_steps,
    refuse_stray_terms,
)
from steadfit.formula.structure import total
from steadfit.io.table import Table
from steadfit.io.transposed import COLOUR
from steadfit.models.gaussian import (
    LABEL,
    TIME_ZERO,
    WIDTH,
    GaussianModel,
    Pulse,
    chirp_degree,
    gaussian_model,
)
from steadfit.tools.fit.setup import Parameters, Prepared, parameters_for

_FULL_WIDTH = math.sqrt(8 * math.log(2))  # at half the height, in standard deviations
_NUMBER = re.compile(r"(?:(?<![^\W_])[-+])?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_TIME = re.compile(r"(?i)(t|time|delay)\b")
_FASTEST = 5.0  # rate, times the shortest step in time
_Bounds = dict[str, tuple[float, float]]


class Axis(NamedTuple):
    """The numbers in the names of some curves, such as 500 nm or wavelength=500."""

    values: Floats
    before: str
    after: str


def axis_of(names: Sequence[str]) -> Axis | None:
    """None unless the names differ in one number alone."""
    splits = [list(_NUMBER.finditer(name)) for name in names]
    for k in range(min(map(len, splits))):
        found = [own[k] for own in splits]
        words = {(one.string[: one.start()], one.string[one.end() :]) for one in found}
        if len(words) == 1:
            values = np.array([float(one[0].replace(",", ".")) for one in found])
            return Axis(values, *words.pop()) if np.ptp(values) > 0 else None
    return None


def _refuse_spectra(table: Table, column: str, x: Floats) -> None:
    """Times begin near zero, and wavelengths do not."""
    is_spectrum = bool(COLOUR.match(column)) or table.units.get(column) == "nm"
    if not is_spectrum and len(table.columns) > 8 and x[0] > 150 and x[-1] < 10 * x[0]:
        across = axis_of([name for name in table.columns if name != column])
        is_spectrum = across is not None and across.values.min() <= 0.01 * np.ptp(across.values)
    if is_spectrum and not (_TIME.match(column) and not COLOUR.match(column)):
        raise InputError(
            f"The curves of {table.source} run along {column}, from {x[0]:g} to {x[-1]:g}, which "
            "seems to be no time. If the times are across the top, add --transpose. If this "
            "column has them, call it time."
        )


@functools.lru_cache(maxsize=64)
def _plain_rates(decay: Decay) -> dict[str, bool]:
    """The parameters that are a mode's rate, with True, or its lifetime."""
    found = {}
    for name, rate in (
        (min(m.rate.params), m.rate) for m in decay.modes if len(m.rate.params) == 1
    ):
        if (value := evaluate(rate, {name: 2.0})) in (2.0, 0.5):
            found[name] = bool(value == 2.0)
    return found


def _unless_tied(bounds: _Bounds, options: FitOptions) -> _Bounds:
    idle = options.ties.keys() - (options.bound or {}).keys()
    return {name: own for name, own in bounds.items() if name not in idle}


def _bounds(options: FitOptions, binding: Binding, decay: Decay, times: Floats) -> _Bounds:
    """A width or a rate that the times cannot show would otherwise run off for ever."""
    span, bounds = float(np.ptp(times)), dict(options.bound or {})
    widest, (low, high) = span / _FULL_WIDTH, bounds.get(WIDTH, (0.0, math.inf))
    given = {**(options.start or {}), **(options.fix or {})}
    if not given.get(WIDTH, high) > 0:
        raise InputError(f"{WIDTH} is the response's standard deviation, and must be above zero.")
    if (width := given.get(WIDTH, low)) >= widest:
        raise InputError(
            f"The response is wider than the data: {WIDTH} = {width:g} is a full width of "
            f"{width * _FULL_WIDTH:.3g}, and the times span {span:g}. Give it in the unit of the "
            "times, or leave it to be fitted."
        )
    step = float(f"{np.diff(times).min():.1g}")
    bounds[WIDTH] = max(low, min(1e-3 * step, given.get(WIDTH, high) / 2)), min(high, widest)
    for name, is_a_rate in _plain_rates(decay).items():
        usual = binding.named.bounds if binding.named else {}
        low, high = bounds.get(name, usual.get(name, (-math.inf, math.inf)))
        if is_a_rate and high == math.inf and max(low, given.get(name, low)) < _FASTEST / step:
            bounds[name] = low, _FASTEST / step
        elif not is_a_rate and low <= 0 and min(high, given.get(name, high)) > step / _FASTEST:
            bounds[name] = step / _FASTEST, high
    return _unless_tied(bounds, options)


def smeared(
    table: Table, binding: Binding, options: FitOptions, x: Floats
) -> tuple[Binding, Parameters]:
    """As `parameters_for`. A chirp has no effect until `with_chirp` gives the curves labels."""
    degree, time = chirp_degree(options.irf) or 0, binding.predictors[0]
    if options.irf in table.columns:
        raise InputError(
            f"--irf {options.irf} asks for a fitted response, but {table.source} has a column of "
            "that name too. Rename the column."
        )
    if binding.right is None or binding.is_implicit or not (decay := decay_in(binding.right, time)):
        raise InputError(
            "--irf gaussian takes a sum of exponentials as a formula, such as exp2 or "
            '"A*exp(-t/tau) + b", or a scheme of first-order steps. For another model, give a '
            "measured response."
        )
    own = [TIME_ZERO, *(f"{TIME_ZERO}_{power}" for power in range(1, degree + 1)), WIDTH]
    for name in (name for name in own if name in binding.names):
        raise InputError(
            f"--irf gaussian adds the parameter {name}, and counts the time from {TIME_ZERO} "
            f"itself. Take {name} out of the model."
        )
    times = np.unique(x[0][np.isfinite(x[0])])
    low, high = options.range or (-math.inf, math.inf)
    if len(times := times[(low <= times) & (times <= high)]) < 5:
        raise InputError(f"--irf gaussian needs five times or more, and {table.source} has fewer.")
    _refuse_spectra(table, binding.columns[0], times)
    pulse = Pulse(tuple(map(param, own[:-1])), param(WIDTH))

    def build(free: tuple[str, ...], given: Mapping[str, Node]) -> GaussianModel:
        new = {param(name): node for name, node in given.items()}
        return gaussian_model(decay.with_values(new), pulse.with_values(new), free, (time,))

    derive = {"irf_fwhm": f"{_FULL_WIDTH!r}*{WIDTH}"} | dict(options.derive or {})
    options = replace(options, bound=_bounds(options, binding, decay, times), derive=derive)
    binding = binding._replace(names=(*binding.names, *own))
    if decay.background is not ZERO:
        note = (
            f"{to_text(decay.background)} is a background, which is there before time zero too. "
            "For a signal that begins then and stays, fix a rate at 0."
        )
        binding = binding.noted(Finding("file-note", note))
    return binding, parameters_for(binding, options, binding.predictors, x, build)


def refuse_lone_chirp(options: FitOptions, count: int) -> None:
    if (degree := chirp_degree(options.irf) or 0) >= count:
        raise InputError(
            f"--irf {options.irf} lets time zero change from curve to curve, which takes "
            f"{degree + 1} curves or more, and here {'is' if count == 1 else 'are'} {count}. "
            "Give --irf gaussian."
        )


def implies_sharing(options: FitOptions, model: str, count: int) -> bool:
    """A chirp or a scheme makes a global fit of several curves, with the rates shared."""
    degree = chirp_degree(options.irf)
    return degree is not None and count > 1 and (degree > 0 or is_scheme(model))


def shared_under_pulse(curves: Prepared, asked: Sequence[str] | None) -> list[str] | None:
    """A global fit shares the response."""
    setup, problem = curves[0]
    if not isinstance(model := problem.model, GaussianModel):
        return None if asked is None else list(asked)
    refuse_lone_chirp(setup.options, len(curves))
    if asked:
        return list(dict.fromkeys([*asked, *(n for n in model.names if n in model.pulse.params)]))
    is_implied = implies_sharing(setup.options, setup.model, len(curves))
    return [name for name in model.names if name in model.nonlinear] if is_implied else None


def with_chirp(curves: Prepared) -> Prepared:
    """With each curve's label as a predictor, if time zero depends on it."""
    model = curves[0][1].model
    if not isinstance(model, GaussianModel) or len(model.pulse.zero) == 1 or model.predictors[1:]:
        return curves
    names = [setup.response for setup, _ in curves]
    if (axis := axis_of(names)) is None:
        raise InputError(
            "A chirp needs curves that are named by a number, such as their wavelength, and "
            f"these are {listing(map(repr, names), 4)}. Rename them, or give --irf gaussian."
        )
    refuse_lone_chirp(curves[0][0].options, len(np.unique(axis.values)))
    digits = 1 - math.floor(math.log10(half := float(np.ptp(axis.values)) / 2))
    middle, reach = round(float(axis.values.min()) + half, digits), round(half, digits)
    pulse = model.pulse._replace(middle=middle, reach=reach)
    model = gaussian_model(model.decay, pulse, model.names, (*model.predictors, LABEL))
    powers = range(1, len(pulse.zero))
    written = " + ".join(f"{TIME_ZERO}_{k}*u^{k}".removesuffix("^1") for k in powers)
    message = f"Time zero is {TIME_ZERO} + {written}, with u = (label - {middle:g})/{reach:g}."
    note, found = [Finding("file-note", message)], []
    for (setup, problem), label in zip(curves, axis.values.tolist(), strict=True):
        given = np.vstack([problem.curves.given_x, np.full(problem.curves.given_x.shape[1], label)])
        points = problem.curves._replace(x=given[:, problem.curves.rows], given_x=given)
        setup = setup._replace(predictors={**setup.predictors, LABEL: LABEL}).noted(note)
        found.append((setup, problem._replace(model=model, curves=points)))
    return found


def as_exponentials(
    text: str, curves: Sequence[Curve], options: FitOptions
) -> tuple[list[Curve], FitOptions]:
    """Curves that are bound to any model of the time, now under this scheme."""
    if is_differential(text):
        raise InputError(
            "A differential equation cannot be convolved. Write it as a scheme, such as "
            '"A -> B: k", or leave out --irf.'
        )
    scheme, names = parse_scheme(text), list[str]()
    responses = {curve.binding.response for curve in curves}
    signals = {scheme.mixtures.get(n, param(n)) for n in responses & {*scheme.species}}
    signals |= set(scheme.mixtures.values())
    if len(signals) > 1 or (responses & {*scheme.species} and len(responses) > 1):
        raise InputError(
            "With --irf gaussian all curves show one mixture of the species, each in its own "
            "amounts. Choose one column with --y, or keep one signal."
        )
    if not signals:
        names = [f"e{name}" for name in scheme.species]
        signals = {total([param(e) * param(s) for e, s in zip(names, scheme.species, strict=True)])}
    initial = {} if options.initial else {scheme.species[0]: ONE}
    for name, amount in (options.initial or {}).items():
        if name not in scheme.species:
            raise InputError(
                f"--initial names '{name}', which is not a species."
                f"{suggestion(name, scheme.species)} The species are {listing(scheme.species)}."
            )
        initial[name] = (formula := expression(amount, f"--initial {name}")).right
        names += formula.names
    refuse_idle_steps(scheme, [name for name, node in initial.items() if node is not ZERO])
    refuse_stray_terms(scheme, ())
    names = list(dict.fromkeys([*scheme.names, *names]))
    for name in sorted({*names} & {*curves[0].table.columns, *scheme.species, "t", "x"}):
        raise InputError(
            f"With --irf gaussian a scheme holds only parameters, and {name} is a column, the time "
            "or a species. Use another name."
        )
    amounts = [initial.get(name, ZERO) for name in scheme.species]
    decay = scheme_decay(scheme.species, scheme.reactions, amounts, signals.pop())
    right = decay.written(curves[0].binding.predictors[0])
    words: dict[str, Any] = {"text": text, "spelled": "; ".join(clauses_of(text)), "named": None}
    words |= {"right": right, "names": tuple(name for name in names if name in right.params)}
    bounds = dict(options.bound or {})
    for name in (r.constant.name for r in scheme.reactions if r.constant.op == "param"):
        low, high = bounds.get(name, (0.0, math.inf))
        bounds[name] = max(low, 0.0), high
    notes = _order_notes(len(scheme.reactions), bool(responses & {*scheme.species}))
    curves = [c._replace(binding=c.binding._replace(**words).noted(*notes)) for c in curves]
    return curves, replace(options, bound=_unless_tied(bounds, options), initial=None)


def _order_notes(n_steps: int, is_observed: bool) -> list[Finding]:
    message = (
        f"Where the species' signals are free, the rates of the {counted(n_steps, 'step')} can "
        "trade places and fit as well, with other spectra. In a chain the fastest is put first, "
        "unless --start or --bound gives another order."
    )
    return [] if is_observed or n_steps < 2 else [Finding("file-note", message)]
