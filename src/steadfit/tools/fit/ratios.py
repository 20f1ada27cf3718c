"""A left side such as dead/total: whether it stands for counts out of a total."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.findings import Finding
from steadfit.data.points import points_for
from steadfit.data.splitting import Curve
from steadfit.data.trials import Counts, is_count
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.estimators import estimate
from steadfit.fitting.inference import regions
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.noise.noise import GIVEN_WEIGHTS
from steadfit.numerics.tails import chi_square_tail

_RARE = 1e-3
_LEAST_EXCESS = 0.05  # by which a curve must leave 0 to 1, however large the totals
_ROUNDING = 1 / 12  # the variance that a whole number hides; without it, a few can fit too well


class _Evidence(NamedTuple):
    """Against a binomial, from the least-squares fit."""

    squares: float = 0.0  # Pearson's
    dof: int = 0
    beyond: float | None = None  # the fitted value that lies too far outside 0 to 1

    @property
    def chance(self) -> float:
        """Of so little scatter."""
        return 1 - chi_square_tail(self.squares, self.dof) if self.dof > 0 else 1.0


def _evidence(problem: Problem) -> _Evidence:
    solution = estimate(problem._replace(noise=GIVEN_WEIGHTS), "ls")
    if solution.stop == NO_VALUE:
        return _Evidence()
    mean, trials = problem.fitted(solution.values[None]), problem.curves.weights() ** 2
    excess = np.maximum(-mean, mean - 1) / np.maximum(0.5 / np.sqrt(trials), _LEAST_EXCESS)
    variance = trials * mean * (1 - mean)
    tells = variance >= 1
    squares = (((problem.curves.y - mean) * trials)[tells] ** 2 + _ROUNDING) / variance[tells]
    beyond = float(mean[excess.argmax()]) if excess.max() > 1 else None
    return _Evidence(float(squares.sum()), int(tells.sum()) - len(problem.start), beyond)


def _refutation(found: Sequence[_Evidence], are_rivals: bool) -> str:
    """Of rival models for one curve the best speaks, and several curves speak together."""
    if are_rivals:
        found = [min(found, key=lambda one: (one.beyond is not None, one.chance))]
    beyond = [one.beyond for one in found if one.beyond is not None]
    if 2 * len(beyond) > len(found):
        return f"the model's least-squares fit reaches {beyond[0]:.2g}, which no probability does"
    telling = [one for one in found if one.dof > 0]
    whole = _Evidence(sum(one.squares for one in telling), sum(one.dof for one in telling))
    if whole.chance < _RARE:
        return (
            f"the points scatter only {np.sqrt(whole.squares / whole.dof):.2g} times as much as "
            "such counts would (p < 0.001)"
        )
    return ""


def _columns(curve: Curve, options: FitOptions) -> tuple[str, str] | None:
    """Of the count and its total, where nothing else says what the noise is."""
    left, own = curve.binding.left, curve.options
    is_told = any(given is not None for given in (own.out_of, own.sigma, own.weights, own.irf))
    if is_told or options.method != "auto" or options.ci in regions.KINDS or left.op != "div":
        return None
    count, total = (side.name for side in left.args)
    return (count, total) if count and total and count != total else None


def _above_total(curve: Curve, count: str, total: str) -> str | None:
    """The rows that exceed their total, in words. None if the values do not look like counts."""
    rows = points_for(curve.table, curve.binding, curve.options).curve.rows
    counts = Counts(curve.table.columns[count][rows], curve.table.columns[total][rows])
    above = rows[counts.successes > counts.trials]
    if not is_count(np.array(counts)).all() or 2 * len(above) > len(rows):
        return None
    return f"{count} is above {total} on {curve.table.name_rows(above)}" if len(above) else ""


def _noted(curves: Sequence[Curve], message: str) -> list[Curve]:
    finding = Finding("file-note", message)
    return [curve._replace(binding=curve.binding.noted(finding)) for curve in curves]


def as_counts(
    curves: Sequence[Curve],
    options: FitOptions,
    problem_of: Callable[[Curve], Problem],
    are_rivals: bool = False,
) -> list[Curve]:
    """Curves that must agree in their noise, with `out_of` set if their left side implies it."""
    if (columns := _columns(curves[0], options)) is None:
        return list(curves)
    (count, total), ratio = columns, curves[0].binding.response
    reasons = [_above_total(curve, count, total) for curve in curves]
    if None in reasons:
        return list(curves)
    if reason := next(filter(None, reasons), ""):
        advice = "If that is a mistake, correct it or use --exclude."
    else:
        plain = (replace(c.options, out_of=total, tails=None, correlation=None) for c in curves)
        trials = [curve._replace(options=own) for curve, own in zip(curves, plain, strict=True)]
        reason = _refutation([_evidence(problem_of(curve)) for curve in trials], are_rivals)
        advice = f"To fit it as counts all the same, add --out-of {total}."
    if reason:
        message = f"{ratio} is fitted as a plain ratio and not as counts out of a total: {reason}."
        return _noted(curves, f"{message} {advice}")
    message = (
        f"{ratio} is taken as counts out of a total, and fitted by the binomial likelihood. To fit "
        "it as a plain ratio, add --weights even."
    )
    return _noted([c._replace(options=replace(c.options, out_of=total)) for c in curves], message)
