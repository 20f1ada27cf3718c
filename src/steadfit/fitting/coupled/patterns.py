"""What tells a wrong model from correlated noise, where there are several curves.

Noise is of one kind in all curves, and takes its own course in each. A wrong model may miss only
some of them, or miss all in the same way.
"""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled.candidates import Candidates
from steadfit.fitting.coupled.weights import Weighted
from steadfit.fitting.learning.linearized import leave_out, solve_linear, write_left
from steadfit.fitting.learning.state import SET
from steadfit.fitting.problem import Problem
from steadfit.noise.correlation import REPLICATES, whiten
from steadfit.numerics.tails import log_f_tail

_RARE = 0.003  # the chance that each test takes noise for a pattern
_DEGREE = 6
_LEANING = 1.5  # in standard deviations


def _likeness(problem: Problem, fit: Weighted) -> Floats:
    """Of each curve's neighbouring residuals once they are whitened, in standard deviations."""
    kept, count = fit.kept, len(fit.factors)
    owners, left = problem.curves.owners()[kept], fit.whitened[kept]
    products = np.bincount(owners[1:], left[1:] * left[:-1] * (np.diff(owners) == 0), count)
    sizes, squares = np.bincount(owners, None, count), np.bincount(owners, left**2, count)
    # A fit makes that correlation negative.
    lag = products / squares + (sizes - problem.own_dof(kept)) / sizes
    return np.asarray(np.nan_to_num(lag * np.sqrt(sizes)))


def _unexplained(found: Candidates, fit: Weighted, columns: Floats) -> Floats:
    """What the model cannot follow of each, as independent readings: a mean for replicates."""
    own, linear, n = found.learner, found.learner.linear, found.problem.n
    whitener, correlation = own.job.solver.whitener, fit.noise.correlation
    left = np.empty(columns.shape)
    for column, out in zip(columns, left, strict=True):
        linear.residual[:n] = column
        leave_out(linear, own.outs, 1 << own.set)
        solve_linear(linear, correlation.code, correlation.rho)
        write_left(linear, out)
    if correlation.code == REPLICATES:
        _, firsts, sizes = np.unique(whitener.levels[:n][fit.kept], True, False, True)
        sums = np.add.reduceat(left[:, fit.kept], firsts, axis=1)
        return np.asarray(sums / np.sqrt(sizes * (1 + (sizes - 1) * correlation.rho)))
    whitener.kind, whitener.rho = correlation.code, correlation.rho
    for out in left:
        whiten(whitener, out, 0, 1, own.job.points.rows, linear.is_in, n)
    return left[:, fit.kept]


def _miss_alike(found: Candidates, fit: Weighted) -> bool:
    """Ramsey's test, for one polynomial in all curves: of the signal, or of the place along x."""
    own, curves, owners = found.learner, found.problem.curves, found.owners
    near, firsts = found.tangent(fit.state.values), [part.start for part in curves.slices()]
    base = fit.weight * fit.factors[owners] * np.where(fit.kept, fit.roots, 1.0)
    own.set, own.linear.base[: len(base)] = int(own.chosen[SET]), base
    found.linearize(near)

    def placed(values: Floats, firsts: list[int]) -> tuple[Floats, Floats]:
        """Each between -1 and 1 in its stretch, and the span of that."""
        sizes = np.diff([*firsts, len(values)])
        low = np.repeat(np.minimum.reduceat(values, firsts), sizes)
        span = np.repeat(np.maximum.reduceat(values, firsts), sizes) - low
        return np.nan_to_num(2 * (values - low) / span - 1), span

    in_its_curve, among_all = placed(near.fitted, firsts), placed(near.fitted, [0])
    along_x = placed(own.job.solver.whitener.levels[: len(base)].astype(float), firsts)[0]
    (residual,) = _unexplained(found, fit, ((curves.y - near.fitted) * base)[None])
    for place, span in (in_its_curve, among_all, (along_x, in_its_curve[1])):
        shapes = np.polynomial.chebyshev.chebvander(place, _DEGREE).T * span * base
        shapes = np.nan_to_num(shapes / np.linalg.norm(shapes, axis=1, keepdims=True))
        _, sizes, directions = np.linalg.svd(_unexplained(found, fit, shapes), False)
        gains = (directions[sizes > 0.01] @ residual) ** 2
        dof = len(residual) - own.linear.spent - len(gains)
        log_p = log_f_tail(gains.sum(), len(gains), residual @ residual - gains.sum(), dof)
        if log_p < math.log(_RARE):
            return True
    return False


class Misfit(NamedTuple):
    """What the learner saw of a wrong model."""

    has_pattern: bool = False  # that no noise explains
    is_whitened: bool = False  # so that what is left in a curve is no noise
    is_everywhere: bool = False

    @classmethod
    def of(cls, found: Candidates, fit: Weighted) -> "Misfit":
        is_whitened = bool(fit.noise.correlation.code and found.learner.is_along_x)
        is_everywhere = is_whitened and _miss_alike(found, fit)
        return cls(bool(found.learner.has_pattern), is_whitened, is_everywhere)

    def missed_curves(self, problem: Problem, fit: Weighted) -> Mask:
        """Those whose residuals have a pattern that the chosen noise does not explain."""
        from scipy.special import ndtri

        likeness = _likeness(problem, fit)
        missed = (likeness >= min(_LEANING, likeness.max())) & self.has_pattern
        missed |= (likeness > -ndtri(_RARE / len(likeness))) & self.is_whitened
        return np.asarray(missed | self.is_everywhere)
