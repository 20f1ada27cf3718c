"""How a global fit finds noise that is common to all curves, in turn with the rest of the noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled.estimators import Estimation, least_squares_solutions
from steadfit.fitting.coupled.learning import learn_coupled
from steadfit.fitting.coupled.scales import have_noise
from steadfit.fitting.coupled.weights import Weighted, least_squares_under, usual_rounding
from steadfit.fitting.descent import Descent
from steadfit.fitting.learning.learn import two_digits
from steadfit.fitting.problem import Problem, Solution
from steadfit.fitting.whole.basis import Layout
from steadfit.fitting.whole.descent import free_basis, loading_of
from steadfit.fitting.whole.patterns import Patterns, Residuals, evened
from steadfit.fitting.whole.source import HINT, Likelihood, Precision, Size, Source, roughness
from steadfit.noise.correlation import COMMON_KINDS, Correlation
from steadfit.noise.noise import Noise

_PLAIN = 3.0  # standard deviations of roughness
_MOST_TURNS = 3


class Common(NamedTuple):
    correlation: Correlation  # rounded and held, so that a user can ask for the same fit
    cleaned: Callable[[], Floats]  # the readings without it
    is_alone: Callable[[], bool]  # whether the curves have no other noise in common


def refuse_unshared(problem: Problem) -> None:
    if problem.noise.correlation.is_common and (
        not problem.is_coupled
        or (layout := Layout(problem.curves)).overlap == 1
        or not layout.x[2:].size
    ):
        raise InputError(
            f"--correlation {problem.noise.correlation.kind} needs several curves with points at "
            "the same three or more values of x, in a global fit (--share). Leave it out."
        )


def _rounded(kind: str, size: Size) -> Correlation:
    rho = size.ratio / (1 + size.ratio)
    rho = two_digits(rho) if rho < 0.5 else 1 - two_digits(1 - rho)
    return Correlation(kind, float(f"{rho:g}"), True, size.drift)


def _common(problem: Problem, values: Floats, weight: Floats, kept: Mask) -> Common | None:
    """Near these values and under these weights: as it is named, or else if it is plain."""
    named, layout, y = problem.noise.correlation, Layout(problem.curves), problem.curves.y
    if not (named.is_common or layout.is_table):
        return None
    gain = weight * kept * layout.spread(have_noise(problem.curves).astype(float))
    plain = problem.as_independent().as_squares(gain)._replace(priors=())
    descent = Descent(plain)
    stack, is_finite = descent.stack, descent.at(values).cost < math.inf
    if not is_finite or stack.residual.std() <= usual_rounding(plain):
        return None
    kinds: Sequence[str] = [named.kind] if named.is_common else COMMON_KINDS
    loadings = {kind: loading_of(kind, stack.fitted, gain) for kind in kinds}
    rough = max(roughness(layout, own, stack.residual) for own in loadings.values())
    if not (named.is_common or rough > HINT):
        return None
    basis = free_basis(descent, layout, values)
    left, dof = basis.left(stack.residual), max(int(np.count_nonzero(gain)) - basis.rank, 1)
    each = {kind: Likelihood(Source(basis, own), left, dof) for kind, own in loadings.items()}
    if not (named.is_common or rough > _PLAIN or any(own.is_promising for own in each.values())):
        return None
    kind = named.kind if named.is_common else max(each, key=lambda k: each[k].merit)
    found = each[kind]
    if not (named.is_common or found.is_noise(rough, _PLAIN)):
        return None
    ratio = max(named.rho / (1 - named.rho), 1e-12)
    size = found.at(ratio, named.drift) if named.is_held else found.chosen
    source, effect = found.source, found.effect(size)

    def cleaned() -> Floats:
        """A draw makes up for the own noise that the estimate takes along. Few curves would
        otherwise seem most precise where they weigh most."""
        spreads = Precision(size.ratio, size.drift, source.information).variances() * size.variance
        draw = np.random.default_rng(problem.seed).standard_normal(len(effect)) * np.sqrt(spreads)
        shape = loading_of(kind, stack.fitted, np.ones(len(y))) * layout.spread(
            have_noise(problem.curves)
        )
        unit = source.loading @ source.loading / (source.loading @ (shape * gain) or 1.0)
        return np.asarray(y - unit * shape * (effect + draw)[layout.levels])

    def is_alone() -> bool:
        rest = basis.left(left - source.moved(effect))
        if any(roughness(layout, own, rest) > _PLAIN for own in loadings.values()):
            return False
        own = Residuals(layout, basis.columns, basis.n_own, rest, gain, stack.fitted)
        patterns = Patterns(own := evened(own, 0.0, False), size.variance)
        if not patterns.can_tell or patterns.leading[0] > math.log(1e-4):
            return True
        return roughness(layout, layout.spread(patterns.leading[1]), own.values) < _PLAIN

    return Common(named if named.is_held else _rounded(kind, size), cleaned, is_alone)


def _fit_under(problem: Problem, noise: Noise, values: Floats, kept: Mask) -> Weighted:
    """`problem` says which kinds may compete. Each is sized anew at the weights of the last fit."""
    for _ in range(_MOST_TURNS):
        fit = least_squares_under(problem.under(noise), values, kept)
        values, weight = fit.state.values, fit.weight * fit.factors[problem.curves.owners()]
        if problem.noise.correlation.is_held:
            break
        named = replace(noise, correlation=Correlation(noise.correlation.kind))
        again = _common(problem._replace(noise=named), values, weight, kept)
        old, new = noise.correlation, again.correlation if again else noise.correlation
        odds = new.rho * (1 - old.rho) / (old.rho * (1 - new.rho) or 1.0)
        if new.drift == old.drift and 0.9 < odds < 1.1:
            break
        noise = replace(noise, correlation=new)
    return fit


def least_squares_with_common(problem: Problem, values: Floats, kept: Mask) -> Weighted:
    """Under common noise that is named, with or without its size."""
    weight = problem.first_weights()
    found = _common(problem, values, np.ones(problem.n) if weight is None else weight, kept)
    correlation = found.correlation if found else problem.noise.correlation._replace(is_held=True)
    return _fit_under(problem, replace(problem.noise, correlation=correlation), values, kept)


def _weights_of(problem: Problem, solutions: Sequence[Solution]) -> Floats:
    """As normal noise would have them."""
    noise, curves = solutions[0].noise or problem.noise, problem.curves
    if not noise.family.is_quadratic:
        descent = Descent(problem.as_independent().under(noise.shaped("normal", Correlation())))
        descent.at(np.array([one.values for one in solutions]))
        return np.minimum(descent.stack.gain, 1.0)
    parts = [one.weight for one in solutions if one.weight is not None]
    scales = np.array([one.scale or 1.0 for one in solutions])
    weight = np.concatenate(parts) if parts else curves.weights()
    return np.asarray(weight * (scales[0] / scales)[curves.owners()])


def _without(problem: Problem, first: Estimation, common: Common) -> list[Solution]:
    """The rest of the noise, from readings without the common part."""
    y, noise = common.cleaned(), problem.noise.shaped("normal", common.correlation)
    learns = (noise.learns - {"counts"}) | (problem.noise.learns & {"correlation"})
    noise = replace(noise, correlation=Correlation(), learns=learns)
    own = problem._replace(curves=problem.curves._replace(y=y), noise=noise)
    start = first.problem._replace(curves=first.problem.curves._replace(y=y))
    start = start if start.noise.family.is_quadratic else own.weighted(own.first_weights())
    estimation = Estimation(start, first.state.values, first.kept)
    return learn_coupled(own, estimation, estimation.state.values)


def learn_with_common(problem: Problem, first: Estimation, values: Floats) -> list[Solution]:
    """As `learn_coupled`, which would take common noise for a law, a drift or outliers."""
    asked, is_named = problem.noise, problem.noise.correlation.is_common
    may_be = (
        "correlation" in asked.learns and asked.tails == "normal" and not problem.model.has_parts
    )
    if not (is_named or may_be):
        return learn_coupled(problem, first, values)
    apart: list[Solution] = []
    weight, kept, begun = (
        first.descent.stack.gain.copy(),
        first.kept,
        (first.state.values, first.kept),
    )

    def independent() -> list[Solution]:
        return apart or learn_coupled(
            problem.as_independent(), Estimation(first.problem, *begun), values
        )

    def usable(values: Floats, weight: Floats, kept: Mask) -> Common | None:
        found = _common(problem, values, weight, kept)
        return found if found and (is_named or found.is_alone()) else None

    if not (common := usable(first.state.values, weight, kept)):
        apart = learn_coupled(problem.as_independent() if is_named else problem, first, values)
        weight, kept = _weights_of(problem, apart), problem.kept_by(apart)
        is_same = apart[0].noise is None and np.array_equal(kept, begun[1])
        found = np.array([one.values for one in apart])
        if is_same or not (common := usable(found, weight, kept)):
            return apart
    for _ in range(_MOST_TURNS):
        rest, used = _without(problem, first, common), weight
        found, kept = np.array([one.values for one in rest]), problem.kept_by(rest)
        noise = rest[0].noise or asked.shaped("normal", common.correlation)
        weight = _weights_of(problem._replace(noise=noise), rest)
        if np.std(np.log(weight / used)) < 0.1:
            break
        if not (again := _common(problem, found, weight, kept)):
            return independent()  # it was only the trace of uneven noise
        common = again
    # Where one source is not the whole story, the errors allow for all that `Review` finds.
    if not is_named and (noise.correlation.code or not common.is_alone()):
        return independent()
    noise = replace(noise, correlation=common.correlation, learns=frozenset())
    solutions = least_squares_solutions(problem, _fit_under(problem, noise, found, kept))
    for one, known in zip(solutions, rest, strict=True):
        one.remarks = known.remarks
    return solutions
