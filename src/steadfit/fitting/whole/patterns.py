"""Tests of all curves' residuals at once, for a pattern too faint to show in any one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.whole.basis import Basis, Layout
from steadfit.fitting.whole.source import Likelihood, Posterior, Size
from steadfit.noise.noise import chance_of_equal_variances, robust_sd
from steadfit.numerics.tails import log_f_tail

COMPONENT, DIFFERING, SIGNAL, DRIFT = "component", "differing", "signal", "drift"
# How the level of the whole is divided among the tests.
_DECAYS, _BUMPS, _SINGULAR, _DIFFERING, _SIGNAL = 0.55, 0.1, 0.15, 0.1, 0.1
_CLIP = 4.0  # standard deviations, so that no pattern rests on one point
_UNEVEN = 1e-3  # the p value below which groups of points differ in their noise
_FOLLOWED = 1e-7  # of its squares: a shape that leaves less is one that the fit has


class Pattern(NamedTuple):
    log_p: float  # allowing for all the tests
    kind: str = COMPONENT


class Residuals(NamedTuple):
    """With the slopes, weighted by `gain`, which is zero for a point that does not count."""

    layout: Layout
    slopes: Floats
    n_own: int
    values: Floats
    gain: Floats
    fitted: Floats

    def scaled(self, factor: Floats) -> "Residuals":
        slopes, values, gain = self.slopes * factor, self.values * factor, self.gain * factor
        return self._replace(slopes=slopes, values=values, gain=gain)


def _bins(values: Floats, count: int) -> np.ndarray:
    sample = values[:: 1 + len(values) // 5000 * 2]
    return np.searchsorted(np.quantile(sample, np.arange(1, count) / count), values)


def evened(own: Residuals, rounding: float, by_curve_only: bool) -> Residuals:
    """Without what the weights have left of uneven noise: between the curves, by the signal and
    along x. Its size comes from the differences of neighbours, which a pattern hardly raises."""
    layout, factor = own.layout, np.ones(len(own.gain))
    owners, used = layout.spread(np.arange(layout.count)), np.flatnonzero(own.gain)
    is_pair = np.diff(owners[used]) == 0
    first, second = used[:-1][is_pair], used[1:][is_pair]
    if len(first) < 8:
        return own
    steps, count = own.values[second] - own.values[first], int(np.clip(len(first) // 25, 2, 16))
    others = () if by_curve_only else (_bins(own.fitted, count), _bins(layout.levels, count))
    for groups in (owners, *others):
        squares = steps**2 * (factor[first] * factor[second]) / 2
        sizes = np.bincount(groups[first], None, groups.max() + 1)
        variances = np.bincount(groups[first], squares, len(sizes)) / np.maximum(sizes, 1)
        usable = (sizes >= 4) & (variances > 0)
        if chance_of_equal_variances(variances[usable], sizes[usable] / 1.5) < _UNEVEN:
            usual = float(np.median(variances[usable]))
            # One that is too small by chance would make a pattern of noise, so the small borrow.
            borrowed = (sizes * variances + 4 * usual) / (sizes + 4)
            variances = np.maximum(variances, np.maximum(borrowed, rounding**2))
            factor *= np.sqrt(usual / variances)[groups]
    return own if (factor == 1).all() else own.scaled(factor)


def decays(x: Floats) -> Floats:
    """In columns, from as fast as the first step to far slower than the span."""
    origin = 0.0 if x[0] < 0 < x[-2] and -x[0] < 0.5 * x[-1] else x[0]  # a baseline comes first
    after = x[x >= origin] - x[x >= origin][0]
    lifetimes = np.geomspace(max(after[1] / 2, 1e-7 * after[-1]), 3 * after[-1], 20)
    return np.vstack([np.zeros((len(x) - len(after), 20)), np.exp(-after[:, None] / lifetimes)])


def bumps(count: int) -> Floats:
    """In columns, of several widths all along the levels."""
    place = np.linspace(0, 1, count)[:, None]
    parts = [k for k in (4, 8, 16, 32) if k == 4 or 2 * k <= count]
    return np.hstack([np.exp(-((k * place - np.arange(k + 1)) ** 2)) for k in parts])


def _log_tracy_widom(top: float, n: float, m: float) -> float:
    """The chance of so large a squared singular value in n by m noise, by Chiani's gamma law."""
    from scipy.special import gammaincc

    rows, columns = math.sqrt(n - 0.5), math.sqrt(m - 0.5)
    width = (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
    beyond = (top - (rows + columns) ** 2) / width
    return math.log(gammaincc(46.446, max(beyond + 9.84801, 0) / 0.186054) + 1e-300)


def _leading(matrix: Floats) -> tuple[float, Floats]:
    """The largest squared singular value and its left vector, by subspace iteration."""
    span = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], 8))
    for _ in range(5):
        span = matrix @ (matrix.T @ np.linalg.qr(span)[0])
    span = np.linalg.qr(span)[0]
    vectors, sizes, _ = np.linalg.svd(span.T @ matrix, full_matrices=False)
    return float(sizes[0] ** 2), span @ vectors[:, 0]


class Patterns:
    """The noise's variance comes from the residuals, and is at least `least`."""

    def __init__(self, own: Residuals, least: float, basis: Basis | None = None) -> None:
        self.own, self.layout, self.least = own, own.layout, least
        self.basis = basis or Basis(own.layout, own.slopes, own.n_own)
        self.dof = int(np.count_nonzero(own.gain)) - self.basis.rank
        left = self.basis.left(own.values)
        size = max(robust_sd(left[own.gain != 0]), math.sqrt(least))
        size = max(size, float(np.abs(left).sum()) / max(self.dof, 1))
        self.left = self.basis.left(np.clip(left, -_CLIP * size, _CLIP * size))
        self.squares = float(self.left @ self.left)

    def _log_p(self, gain: float, extra: int) -> float:
        dof = self.dof - extra
        if extra < 1 or dof < 2 or not gain > 0:
            return 0.0
        left = max(self.squares - gain, self.least * dof, 1e-12 * self.squares)
        return float(log_f_tail(gain, extra, left, dof))

    def _component(self, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """For each shape with a free amplitude in each curve: the squares that it gains, how many
        amplitudes that takes, and each curve's part in it."""
        table, gain, first = self.layout.table, self.own.gain, self.basis.n_own
        gain = gain / gain.max()
        whole = table(gain**2) @ shapes**2
        along = np.array([table(gain * column) @ shapes for column in self.basis.columns])
        sizes = whole - (along[:first] ** 2).sum(axis=0)
        sizes = np.sqrt(np.where(sizes > _FOLLOWED * whole, sizes, np.inf))
        scores, shared = (table(gain * self.left) @ shapes / sizes).T, (along[first:] / sizes).T
        # The shared parameters have taken up part of it, and would give that back.
        spared, directions = np.linalg.eigh(np.eye(shared.shape[2]) - shared.mT @ shared)
        pulls = (scores[:, None] @ shared @ directions)[:, 0]
        is_free = spared > 10 * _FOLLOWED
        gains = (scores**2).sum(axis=1) + (pulls**2 / np.where(is_free, spared, np.inf)).sum(axis=1)
        return gains, np.isfinite(sizes).sum(axis=0) - (~is_free).sum(axis=1), scores

    def _log_ps(self, shapes: Floats) -> tuple[Floats, Floats]:
        gains, counts, _ = self._component(shapes)
        return np.array(list(map(self._log_p, gains.tolist(), counts.tolist()))), gains

    @lazy
    def _decays(self) -> tuple[float, float]:
        """The log chance of the best, and its gain. Neighbours are so alike that the search over
        all lifetimes counts as a few tries."""
        log_ps, gains = self._log_ps(decays(self.layout.x))
        return float(log_ps.min()) + math.log(5), float(gains.max())

    @property
    def explained(self) -> float:
        """The share of the squares that one more decay takes."""
        return self._decays[1] / self.squares

    @lazy
    def _matrix(self) -> Floats:
        """Of curves by levels, in standard deviations."""
        counts = self.layout.table((self.own.gain != 0).astype(float)).toarray()
        variance = max(self.squares / self.dof, self.least) * np.maximum(counts, 1)
        return np.asarray(self.layout.table(self.left).toarray() / np.sqrt(variance))

    @lazy
    def leading(self) -> tuple[float, Floats]:
        """The log chance of the first singular value, and each curve's part in its vector."""
        top, vector = _leading(self._matrix)
        return _log_tracy_widom(top, *self._matrix.shape), vector

    def _singular(self) -> float:
        """Of the table, and of its smooth parts, in which a faint component stands out more."""
        count, found = len(self.layout.x), [self.leading[0]]
        waves = np.cos(np.outer(np.arange(count) + 0.5, np.arange(min(count, 64))) * np.pi / count)
        smooth = self._matrix @ (waves / np.linalg.norm(waves, axis=0))
        for m in (m for m in (8, 16, 32, 64) if 2 * m <= count):
            top = np.linalg.eigvalsh(smooth[:, :m].T @ smooth[:, :m])[-1]
            found.append(_log_tracy_widom(top, len(smooth), m))
        return min(found) + 0.5 * math.log(len(found))

    def _gained_by(self, columns: Floats, n_own: int) -> tuple[float, int]:
        more = Basis(self.layout, columns, n_own)
        return float(np.sum((self.left - more.left(self.left)) ** 2)), more.rank

    def _differing(self) -> float:
        """With the shared parameters free in each curve."""
        shared = self.basis.columns[self.basis.n_own :]
        sizes = [self.layout.spread(self.layout.by_curve(own**2)) for own in shared]
        felt = shared * (np.reshape(sizes, shared.shape) > _FOLLOWED**2)  # not a mere remainder
        gain, rank = self._gained_by(felt, len(shared))
        return self._log_p(gain, rank - int(shared.any(axis=1).sum()))

    def _signal(self) -> float:
        """Ramsey's test, for one polynomial of each point's place between its curve's ends."""
        layout, fitted = self.layout, self.own.fitted
        low = layout.spread(np.minimum.reduceat(fitted, layout.starts[:-1]))
        span = layout.spread(np.maximum.reduceat(fitted, layout.starts[:-1])) - low
        place = 2 * (fitted - low) / np.where(span > 0, span, 1.0) - 1
        shapes = np.polynomial.chebyshev.chebvander(place, 5).T[2:] * span * self.own.gain
        shapes /= np.abs(shapes).max(initial=1e-300)
        left = np.array([self.basis.left(shape) for shape in shapes])
        is_new = (left**2).sum(axis=1) > _FOLLOWED * (shapes**2).sum(axis=1)
        return self._log_p(*self._gained_by(left[is_new], 0))

    def _each(self) -> Iterator[Pattern]:
        shapes = bumps(len(self.layout.x))
        tries = shapes.shape[1] / _BUMPS
        yield Pattern(self._decays[0] - math.log(_DECAYS))
        yield Pattern(self._log_ps(shapes)[0].min() + math.log(tries))
        if self.layout.is_table:
            yield Pattern(self._singular() - math.log(_SINGULAR))
        yield Pattern(self._differing() - math.log(_DIFFERING), DIFFERING)
        yield Pattern(self._signal() - math.log(_SIGNAL), SIGNAL)

    @property
    def can_tell(self) -> bool:
        return self.dof >= 4 and len(self.layout.x) >= 3 and self.squares > 0

    @lazy
    def strongest(self) -> Pattern:
        return min(self._each()) if self.can_tell else Pattern(0.0)


def in_common_noise(likelihood: Likelihood, size: Size) -> Pattern:
    """A shape in the course of the common noise itself, which would hide it from `Patterns`."""
    source, x = likelihood.source, likelihood.source.basis.layout.x
    posterior = Posterior(source, size.ratio, size.drift)
    shapes = np.hstack([decays(x), bumps(len(x))])
    pulls = posterior.precision.prior_times(shapes)
    whole = (shapes * pulls).sum(axis=0)
    variances = whole - (pulls * posterior.solve(pulls)).sum(axis=0)
    variances = np.where(variances > 1e-4 * whole, variances, np.inf) * size.variance
    gain = float(((likelihood.effect(size) @ pulls) ** 2 / variances).max())
    # The size of that noise comes from the same course, so this is an F test.
    dof = max(len(x) - len(source.basis.columns), 4)
    log_p = log_f_tail(gain, 1, max(dof - gain, 0.01 * dof), dof - 1) if gain > 0 else 0.0
    return Pattern(log_p + math.log(2 * shapes.shape[1]))
