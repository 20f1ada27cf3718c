"""A source of noise that moves all curves at once, as a random effect at each x.

The weighted residuals are e + G u. The own noise e has variance 1, G holds each point's loading at
its level, and u is autoregressive with covariance K. With Q the basis of the slopes and B = Q'G,
the precision of u after a linear step is S = K^-1 + G'G - B'B: tridiagonal, less a low rank.
"""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.whole.basis import Basis, Layout
from steadfit.noise.correlation import GOLDEN, HIGHEST_COMMON

DRIFTS = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)
_WHITE_ODDS = 8.0  # against any one of the drifts
_PLAIN_DRIFT = 5.4  # twice the log likelihood ratio that white noise exceeds once in 100
_NEGLECTED = 1e-4  # the leverage, in all, that the low rank may leave out
_HIGHEST_RATIO: float = HIGHEST_COMMON / (1 - HIGHEST_COMMON)
_PROBES = (0.3, 0.0), (3.0, 0.0), (0.3, 0.9), (3.0, 0.9)  # ratios, to a level's own noise; drifts
_AROUND = 2.0 ** np.arange(-2, 5)
_CLIP = 2.5  # standard deviations
_FEWEST_LEVELS = 12
_STRONG = 12.0  # twice a log likelihood ratio
HINT = 1.5  # standard deviations of roughness


def normalized(loading: Floats, gain: Floats) -> Floats:
    """Weighted, with a mean square of 1 over the points that count."""
    loading = np.nan_to_num(loading * gain)
    loading /= np.abs(loading).max(initial=1e-300)
    return np.asarray(loading * math.sqrt(np.count_nonzero(gain) / (loading @ loading or 1.0)))


class Precision:
    """K^-1 plus a diagonal. `ratio` is the variance of u."""

    def __init__(self, ratio: float, drift: float, added: Floats) -> None:
        from scipy.linalg.lapack import dpttrf

        count, innovation = len(added), ratio * (1 - drift**2)
        self._middle, self._side = np.full(count, (1 + drift**2) / innovation), -drift / innovation
        self._middle[[0, -1]] = 1 / innovation
        self._diagonal = self._middle + added
        self._factors = dpttrf(self._diagonal, np.full(max(count - 1, 1), self._side))[:2]
        log_prior = math.log(ratio) + (count - 1) * math.log(innovation)
        self.log_det = log_prior + float(np.log(self._factors[0]).sum())  # of its product with K

    def solve(self, right: Floats) -> Floats:
        from scipy.linalg.lapack import dpttrs

        return np.asarray(dpttrs(*self._factors, right)[0]) if right.size else right

    def prior_times(self, u: Floats) -> Floats:
        """K^-1 u, along the first axis."""
        product = (self._middle * u.T).T
        product[1:] += self._side * u[:-1]
        product[:-1] += self._side * u[1:]
        return np.asarray(product)

    def variances(self) -> Floats:
        """The diagonal of its inverse, from the pivots of both directions."""
        from scipy.linalg.lapack import dpttrf

        sides = np.full(len(self._factors[1]), self._side)
        backward = dpttrf(self._diagonal[::-1], sides)[0][::-1]
        return np.asarray(1 / (self._factors[0] + backward - self._diagonal))


class Posterior:
    """S, by Woodbury's identity."""

    def __init__(self, source: "Source", ratio: float, drift: float) -> None:
        self.precision = Precision(ratio, drift, source.information)
        self._reach = self.precision.solve(source.low_rank.T)
        self._core = np.eye(len(source.low_rank)) - source.low_rank @ self._reach
        self.log_det = self.precision.log_det + float(np.linalg.slogdet(self._core)[1])

    def solve(self, right: Floats) -> Floats:
        more = self._reach @ np.linalg.solve(self._core, self._reach.T @ right)
        return np.asarray(self.precision.solve(right) + more)


class Source:
    """`loading` is `normalized`."""

    def __init__(self, basis: Basis, loading: Floats) -> None:
        self.basis, self.loading, layout = basis, loading, basis.layout
        self.information = layout.by_level(loading**2)
        rows = [
            layout.table(own).toarray() if j < basis.n_own else layout.by_level(own)[None]
            for j, own in enumerate(basis.columns * loading)
        ]
        self.followed = np.vstack(rows)  # B

    @lazy
    def low_rank(self) -> Floats:
        """Few rows with the same squares as B, by Cholesky's method with pivots."""
        whole, sizes = self.followed, np.where(self.information > 0, self.information, 1.0)
        rows, left = np.empty((min(whole.shape), len(sizes))), np.einsum("ij,ij->j", whole, whole)
        for count in range(len(rows)):
            if (left / sizes).sum() < _NEGLECTED:
                return rows[:count]
            i = int(np.argmax(left / sizes))
            rows[count] = (whole[:, i] @ whole - rows[:count, i] @ rows[:count]) / left[i] ** 0.5
            left = left - rows[count] ** 2
        return rows

    def by_curve(self, rows: Floats) -> Floats:
        """Rows like those of B, as each curve's own and then the shared ones."""
        count, n_own = self.basis.layout.count, self.basis.n_own
        own, shared = rows[: count * n_own], rows[count * n_own :]
        own = own.reshape(n_own, count, rows.shape[1]).swapaxes(0, 1)
        return np.hstack([own, np.broadcast_to(shared, (count, *shared.shape))])

    def squares_of(self, solved: Floats) -> Floats:
        """For each curve B C B', given C B'."""
        return np.asarray(self.by_curve(self.followed) @ self.by_curve(solved.T).mT)

    def scores(self, residual: Floats) -> Floats:
        return self.basis.layout.by_level(self.loading * residual)

    def moved(self, u: Floats) -> Floats:
        return np.asarray(self.loading * u[self.basis.layout.levels])


class Size(NamedTuple):
    """The likeliest at one drift."""

    gain: float  # twice the log of the restricted likelihood, over that of no source
    ratio: float
    drift: float
    variance: float  # of the own noise


class Likelihood:
    """Of a source, for residuals that the basis has left."""

    def __init__(self, source: Source, residual: Floats, dof: float) -> None:
        self.source, self.dof = source, dof
        self.scores, self.squares = source.scores(residual), float(residual @ residual)

    def at(self, ratio: float, drift: float) -> Size:
        posterior = Posterior(self.source, ratio, drift)
        left = max(1 - float(self.scores @ posterior.solve(self.scores)) / self.squares, 1e-12)
        gain = -self.dof * math.log(left) - posterior.log_det
        return Size(gain, ratio, drift, left * self.squares / self.dof)

    def _likeliest(self, drift: float) -> Size:
        """By golden sections of the ratio's logarithm."""
        low = math.log(0.01 / self.source.information.sum())
        high = math.log(_HIGHEST_RATIO)
        inner = low + GOLDEN * (high - low)
        best = self.at(math.exp(inner), drift)
        while high - low > 0.1:
            other = low + high - inner
            if (found := self.at(math.exp(other), drift)).gain > best.gain:
                best, inner, other = found, other, inner
            low, high = (other, high) if other < inner else (low, other)
        return best

    @lazy
    def _first_sizes(self) -> dict[float, Size]:
        return {drift: self._likeliest(drift) for drift in (0.0, 0.9)}

    @property
    def merit(self) -> float:
        """Enough of its gain to choose between loadings."""
        return max(self._first_sizes.values()).gain

    @lazy
    def sizes(self) -> list[Size]:
        return [self._first_sizes.get(drift) or self._likeliest(drift) for drift in DRIFTS]

    @lazy
    def chosen(self) -> Size:
        """White, unless it plainly drifts."""
        white, best = self.sizes[0], max(self.sizes)
        return best if best.gain > white.gain + _PLAIN_DRIFT else white

    @property
    def is_promising(self) -> bool:
        """By a few sizes, at which even a faint source would show."""
        unit = 1 / self.source.information.mean()
        return any(self.at(ratio * unit, drift).gain > 1.5 for ratio, drift in _PROBES)

    def is_noise(self, rough: float, plain: float) -> bool:
        """Rather than a missing component, given its `roughness`. Less than `plain` will do where
        it is strong, and its course is no more smooth than not."""
        is_white = max(self.sizes).gain < self.sizes[0].gain + 2
        return rough > plain or (rough > HINT and is_white and self.sizes[0].gain > _STRONG)

    def _averaged(self, best: Size) -> Size:
        """Over the ratios, under a prior that is flat in their root. Few levels say little of it,
        and the likeliest is then too small. Its gain is that of the evidence."""
        sizes = [self.at(best.ratio * factor, best.drift) for factor in _AROUND]
        odds = np.exp([(size.gain - best.gain) / 2 for size in sizes]) * np.sqrt(_AROUND)
        ratio = min(best.ratio * float(odds @ _AROUND / odds.sum()), 10 * _HIGHEST_RATIO)
        return best._replace(gain=best.gain + 2 * math.log(odds.sum()), ratio=ratio)

    def plausible(self) -> list[tuple[float, Size]]:
        """With their shares of the evidence."""
        least = max(self.sizes).gain - 12
        sizes = [self._averaged(size) for size in self.sizes if size.gain > least]
        odds = np.exp([(size.gain - least) / 2 for size in sizes])
        odds *= [1.0 if size.drift else _WHITE_ODDS for size in sizes]
        odds *= odds > 0.01 * odds.sum()
        return [pair for pair in zip(odds / odds.sum(), sizes, strict=True) if pair[0]]

    def effect(self, size: Size) -> Floats:
        """The likeliest u."""
        return Posterior(self.source, size.ratio, size.drift).solve(self.scores)


def agreement(source: Source, residual: Floats, drift: float) -> float:
    """Of different curves' residuals at nearby x, in standard deviations. Uneven noise can raise
    the likelihood of a source, but not this."""
    parts = source.basis.layout.table(source.loading * residual).toarray().T
    drift = min(drift, 0.5)  # the fit takes up what is slower, and would only add to the variance

    def between_curves(values: Floats, drift: float) -> float:
        near = Precision(1.0, drift, np.zeros(len(values))).solve(values)
        return float(values.sum(axis=1) @ near.sum(axis=1) - np.vdot(values, near))

    variance = 2 * between_curves(parts**2, drift**2)
    return between_curves(parts, drift) / math.sqrt(variance) if variance > 0 else 0.0


def roughness(layout: Layout, loading: Floats, residual: Floats) -> float:
    """The evidence, in standard deviations, that the curves jump together from one x to the next.

    Noise does, and a missing component does not. Each second difference of the sum over the curves
    is set against those of its parts, so the law and the correlation of their own noise drop out.
    """
    if not layout.is_table or len(layout.x) < _FEWEST_LEVELS:
        return 0.0
    bends = np.diff(layout.table(loading * residual).toarray(), 2)
    bends /= np.sqrt(np.einsum("ij,ij->j", bends, bends)) + 1e-300
    together, squares = np.clip(bends.sum(axis=0), -_CLIP, _CLIP), bends * bends
    weight = np.sqrt(layout.by_level(loading**2))[1:-1] * squares.any(axis=0)
    # Those of noise alternate in sign, and those of a smooth course do not.
    if weight[1:] @ (together[1:] * together[:-1]) > -0.15 * weight @ together**2:
        return 0.0
    # Neighbours overlap, which about doubles the variance of their sum.
    variance = 2 * weight**2 @ np.minimum(2 - 2 * np.einsum("ij,ij->j", squares, squares), 1.6)
    return float(weight @ (together**2 - 1) / math.sqrt(variance)) if variance > 0 else 0.0
