"""Errors in x, by orthogonal distance, for any model.

Each point has a foot: the place on the curve that is nearest to it, in standard deviations. The
reading moves along the tangent to its foot's x, and its variance gains that of x times the
slope squared. Weighted least squares of such points stands still exactly at the orthogonal
minimum, with that minimum's covariance (Britt and Luecke, Technometrics 15 (1973) 233). So every
estimator, check and interval sees an ordinary problem.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import ErrorsInX, Mask, in_order
from steadfit.fitting.engine.solver import OUT_OF_STEPS
from steadfit.fitting.problem import Problem
from steadfit.fitting.rounds import AnyFit, Fitted, Fitter, inherit_search
from steadfit.models.contract import Model
from steadfit.noise.laws import signal_sizes
from steadfit.noise.noise import ORTHOGONAL, ORTHOGONAL_KNOWN

_MOST_ROUNDS, _ROUNDS_FOR_NOISE, _MOST_FOOT_STEPS = 60, 5, 40
_SETTLED, _NEAR_ENOUGH = 1e-7, 0.02  # of the curve's last move, in standard deviations
_LEAST_STEP = 1e-3
_LEAST_SHARE = 0.1  # of the scatter that x causes: the least that is left to y


class _Feet(NamedTuple):
    shift: Floats  # from the measured x
    height: Floats
    slope: Floats
    bend: Floats


def _shifted(problem: Problem, shift: Floats) -> Floats:
    """The predictors of all rows as given."""
    x = problem.curves.given_x.copy()
    x[0, problem.curves.rows] += shift
    return x


def _along(model: Model, values: Floats, problem: Problem, shift: Floats) -> Floats:
    return model.values(values, _shifted(problem, shift))[problem.curves.rows]


def _sigma_x(problem: Problem) -> Floats:
    assert problem.curves.errors_in_x is not None
    return problem.curves.errors_in_x.sigma[problem.curves.rows]


def _feet(model: Model, values: Floats, problem: Problem, sigma_y: Floats) -> _Feet:
    """By Newton's steps from the measured x, each halved until it brings the foot nearer."""
    (x, *_), y, sigma = problem.curves.x, problem.curves.y, _sigma_x(problem)
    step = np.maximum(1e-3 * sigma, 1e-9 * (np.abs(x) + np.ptp(x)))
    shift, share = np.zeros(len(y)), np.ones(len(y))
    height, ratio = _along(model, values, problem, shift), (sigma / sigma_y) ** 2
    for left in reversed(range(_MOST_FOOT_STEPS)):
        up, down = (
            side * (_along(model, values, problem, shift + side * step) - height)
            for side in (1, -1)
        )
        # At the edge of the model's domain only one side has a value.
        up, down = np.where(np.isfinite(up), up, down), np.where(np.isfinite(down), down, up)
        slope, bend = np.nan_to_num([(up + down) / (2 * step), (up - down) / step**2])
        miss, plain = y - height, 1 + ratio * slope**2
        curvature = np.maximum(plain - ratio * miss * bend, 0.1 * plain)
        move = np.nan_to_num(share * (ratio * slope * miss - shift) / curvature)
        if not left or not (np.abs(move) > 1e-9 * sigma / np.sqrt(plain)).any():
            break
        there = _along(model, values, problem, shift + move)
        gain = ratio * (there - height) * (2 * y - there - height) - move * (2 * shift + move)
        is_nearer = (gain >= 0) | ((np.abs(move) < 1e-3 * step) & np.isfinite(there))
        shift, height = shift + is_nearer * move, np.where(is_nearer, there, height)
        share = np.where(is_nearer, np.minimum(2 * share, 1), share / 4)
    return _Feet(shift, height, slope, bend)


def _shapes(problem: Problem, height: Floats, method: str) -> list[Floats]:
    """How the noise of y may vary. The first is as likely as all the rest."""
    noise, size = problem.noise, signal_sizes(height)
    floors = [np.hypot(size, share * size.max()) for share in (0.3, 0.1, 0.03, 0.01, 0.003)]
    if noise.law is None:
        is_open = method == "auto" and "law" in noise.learns
        return [1 / problem.curves.weights(), *([*floors, size] if is_open else [])]
    if noise.law.free == "power":
        return [size**power for power in (0.5, 0.0, 0.25, 0.75, 1.0, 1.25)]
    return floors if noise.law.free else [1 / noise.refitted(height, height).weights(height)]


def _likeliest(shape: Floats, from_x: Floats, miss: Floats, basis: Floats) -> tuple[float, float]:
    """The log likelihood, and the multiple of the shape that y's noise has at it.

    It is restricted (REML) to what the curve cannot follow, which the orthonormal `basis` spans.
    Or a point that the curve meets exactly would pass for one without noise.
    """
    own, other = shape**2, from_x**2
    low = _LEAST_SHARE**2 * float(np.mean(other) / np.mean(own))
    high = max(2 * low, 4 * float(np.max(miss**2 / own)), 1e-300)
    low = max(low, 1e-16 * high)
    for _ in range(6):
        grid = np.geomspace(low, high, 13)
        roots = (grid[:, None] * own + other) ** -0.5
        triangles = np.linalg.qr(roots[:, :, None] * np.column_stack([basis, miss]), "r")
        *lengths, left = np.abs(np.diagonal(triangles, 0, 1, 2)).T
        each = np.log(roots).sum(axis=1) - np.log(lengths).sum(axis=0) - left**2 / 2
        best = int(np.argmax(each))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 12)]
    return float(each[best]), float(np.sqrt(grid[best]))


def _basis(problem: Problem, values: Floats, feet: _Feet, kept: Mask) -> Floats:
    """Of the ways in which the curve can move at the feet, but of at most half the points."""
    x = _shifted(problem, feet.shift)
    slopes = problem.model.curve(values, x)[1][:, problem.curves.rows[kept]]
    slopes /= np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
    vectors, sizes, _ = np.linalg.svd(slopes.T, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]][:, : len(vectors) // 2]


def _sigma_y(problem: Problem, values: Floats, feet: _Feet, kept: Mask, method: str) -> Floats:
    """As it was given, or else what the errors in x leave unexplained.

    Where they hide y's own noise over much of the curve, its law is in doubt. So the variance is
    the average over the laws, each at its likeliest size.
    """
    curves, noise, errors = problem.curves, problem.noise, problem.curves.errors_in_x
    assert errors is not None
    if not noise.family.is_quadratic:
        return noise.family.sd(np.maximum(feet.height, 0.5))
    if errors.has_sigma_y:
        return 1 / (curves.weights() * curves.unit)
    miss = (curves.y - feet.height + feet.slope * feet.shift)[kept]
    # At a summit the slope leaves x no say, but the bend does.
    bent = feet.bend * _sigma_x(problem) ** 2
    from_x = np.hypot(feet.slope * _sigma_x(problem), bent)[kept]
    basis = _basis(problem, values, feet, kept)
    shapes = [shape / shape.max() for shape in _shapes(problem, feet.height, method)]
    found = [_likeliest(shape[kept], from_x, miss, basis) for shape in shapes]
    odds, sizes = np.transpose(found)
    odds[0] += np.log(len(shapes))
    variance = np.average((sizes * np.transpose(shapes)) ** 2, 1, np.exp(odds - odds.max()))
    return np.asarray(np.sqrt(variance + bent**2))


def _at_feet(problem: Problem, values: Floats, feet: _Feet, sigma_y: Floats) -> Problem:
    curves, noise, errors = problem.curves, problem.noise, problem.curves.errors_in_x
    assert errors is not None
    x, by_row = _shifted(problem, feet.shift), np.full((2, curves.given_x.shape[1]), np.nan)
    by_row[:, curves.rows] = curves.y, sigma_y
    moved = curves._replace(
        x=x[:, curves.rows],
        y=curves.y + feet.slope * feet.shift,
        weight=1 / np.hypot(sigma_y, feet.slope * _sigma_x(problem)),
        given_x=x,
        unit=1.0,
        errors_in_x=ErrorsInX(
            errors.sigma, errors.has_sigma_y or noise.is_known, curves.given_x[0], *by_row
        ),
    )
    own = replace(
        ORTHOGONAL_KNOWN if noise.is_known else ORTHOGONAL,
        learns=noise.learns - {"law", "counts", "scales"},
        tails=noise.tails,
        correlation=noise.correlation,
    )
    order = in_order(moved.x, has_parts=False)
    return problem._replace(curves=moved.only(order), noise=own, start=values)


class _Curve:
    """One curve between the rounds."""

    def __init__(self, problem: Problem, fit: Fitted, method: str) -> None:
        self.problem, self.method = problem._replace(model=fit.problem.model), method
        self.values, self.kept = fit.solution.values, fit.solution.kept_of(problem.n)
        self.sigma_y = np.full(problem.n, np.inf)  # so that the first feet are straight below
        self.last_move = np.zeros(problem.n)

    def moved(self, learns_noise: bool) -> Problem:
        problem, values = self.problem, self.values
        if learns_noise:
            feet = _feet(problem.model, values, problem, self.sigma_y)
            self.sigma_y = _sigma_y(problem, values, feet, self.kept, self.method)
        self.feet = _feet(problem.model, values, problem, self.sigma_y)
        return _at_feet(problem, values, self.feet, self.sigma_y)

    def distance(self, toward: Floats, share: float) -> float:
        """The squares of the kept points' distances from the curve, a share of the way there."""
        problem = self.problem
        values = self.values + share * (toward - self.values)
        feet = _feet(problem.model, values, problem, self.sigma_y) if share else self.feet
        across = np.nan_to_num(feet.shift / _sigma_x(problem))
        squares = ((problem.curves.y - feet.height) / self.sigma_y) ** 2 + across**2
        return float(squares[self.kept].sum())

    def move_in(self, fit: Fitted) -> Floats:
        """Of the curve at the feet, in standard deviations."""
        by_row = np.zeros((2, self.problem.curves.given_x.shape[1]))
        by_row[:, fit.problem.curves.rows] = fit.optimum.fitted, fit.optimum.kept
        fitted, kept = by_row[:, self.problem.curves.rows]
        self.kept, sigma = (
            kept > 0,
            np.hypot(self.sigma_y, self.feet.slope * _sigma_x(self.problem)),
        )
        return np.asarray(np.where(self.kept, (fitted - self.feet.height) / sigma, 0.0))


def _as_known(curves: Sequence[_Curve], moved: list[Problem]) -> list[Problem]:
    """Where the known errors in x make most of the scatter, its size is not free to shrink."""
    errors, noise = moved[0].curves.errors_in_x, moved[0].noise
    if errors is None or errors.has_sigma_y or noise.tails != "normal":
        return moved
    from_x = np.concatenate(
        [np.abs(c.feet.slope) * _sigma_x(c.problem) / c.sigma_y for c in curves]
    )
    if np.mean(from_x**2 / (1 + from_x**2)) < 0.5:
        return moved
    known = replace(ORTHOGONAL_KNOWN, learns=noise.learns, correlation=noise.correlation)
    return [problem._replace(noise=known) for problem in moved]


def _ignoring_x(problem: Problem) -> Problem:
    """Known sigmas give only ratios here, or the errors in x would pass for outliers."""
    noise = problem.noise
    if not noise.is_known:
        return problem
    return problem._replace(noise=replace(ORTHOGONAL, learns=noise.learns - {"law", "counts"}))


def _safe_share(curves: Sequence[_Curve], fits: Sequence[Fitted], share: float) -> float:
    """Of the step: one that brings the curve no further from the points.

    Other losses than squares, and correlated noise, may trade some of that distance.
    """
    found, noise = fits[0].solution, fits[0].optimum.noise
    is_plain = found.method == "ls" and noise.tails == "normal" and not noise.correlation.code

    def distance(share: float) -> float:
        pairs = zip(curves, fits, strict=True)
        return sum(curve.distance(fit.solution.values, share) for curve, fit in pairs)

    most = distance(0.0) * (1 + 1e-9 if is_plain else 2)
    while share > _LEAST_STEP and not distance(share) <= most:
        share /= 2
    return share


@np.errstate(all="ignore")
def orthogonal_fits(
    problems: Sequence[Problem], method: str, fitter: Fitter[AnyFit]
) -> list[AnyFit]:
    fits = first = fitter([_ignoring_x(problem) for problem in problems])
    curves = {c: _Curve(problems[c], fit, method) for c, fit in enumerate(fits) if not fit.failure}
    share, largest = 1.0, 0.0
    for taken in range(_MOST_ROUNDS if curves else 0):
        moved = [curve.moved(taken < _ROUNDS_FOR_NOISE) for curve in curves.values()]
        moved = _as_known(list(curves.values()), moved)
        refits = fitter([own._replace(is_refit=True) for own in moved])
        found = dict(zip(curves, refits, strict=True))
        fits = [found.get(c, fit) for c, fit in enumerate(first)]
        if any(fit.failure for fit in refits):
            return fits
        moves = {c: curve.move_in(found[c]) for c, curve in curves.items()}
        largest = max(float(np.abs(move).max()) for move in moves.values())
        if largest < max(_SETTLED, 1e3 * problems[0].model.accuracy):
            break
        # Where the curve bends sharply, whole steps can swing about the minimum.
        back = -sum(moves[c] @ curve.last_move for c, curve in curves.items())
        before = sum(curve.last_move @ curve.last_move for curve in curves.values())
        share = share / 2 if back > 0.5 * before else min(1.0, 1.5 * share)
        share = _safe_share(list(curves.values()), refits, share)
        for c, curve in curves.items():
            curve.values = curve.values + share * (found[c].solution.values - curve.values)
            curve.last_move = moves[c]
    for c in curves:
        inherit_search(fits[c], first[c])
        if largest > _NEAR_ENOUGH:
            fits[c].solution.stop = OUT_OF_STEPS
    return fits
