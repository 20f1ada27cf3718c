"""The shapes that a progress curve may have, on a time from 0 to 1, and how likely each is.

A shape is an onset, which runs the reaction's own clock, and a fading of the rate by that clock.
Both come in families, each on a coarse grid.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask

MOST_HIDDEN = 0.1  # of the rate, that is put back for what was used during a lag
SPEEDS, SLOWS = 4, 8  # the places of two fadings that are slight, equal and opposite
_FINE = 400
_U = np.linspace(0, 1, _FINE + 1)
_NUDGE = 0.3  # of a step of the grid: the standard deviation of a true shape from the nearest
_UNLIKE = 0.1  # the chance that a well is not shaped as its replicates are
_PRIOR_WELLS = 3.0  # the families' own shares count as much as this many wells
_STRAIGHT_PLATE = 12.0  # how much likelier no fading is, where the wells show none together
_FURTHEST = 2.5  # standard deviations of a change
_ROUNDS = 5


class Family(NamedTuple):
    rates: Floats  # a row for each step of the grid
    share: float  # of the chance, before any trace is seen
    is_steady: bool = True  # False for the halves of an S, whose rate is its greatest slope


def _grid(first: float, last: float, n: int, nudge: float) -> Floats:
    return first * (last / first) ** ((np.arange(n)[:, None] + nudge) / (n - 1))


def _step(middle: Floats, width: Floats | float) -> Floats:
    return 0.5 + 0.5 * np.tanh((_U - middle) / (2 * width))


def _saturated(excess: float, ends: Floats) -> Floats:
    """Michaelis and Menten's rate, from `excess` times Km."""
    left = np.geomspace(1, 1e-12, 4000)
    time = (excess * (1 - left) - np.log(left)) / (1 + excess)
    return np.interp(_U / ends, time, left * (1 + excess) / (1 + excess * left))


def _onsets(later: float, wider: float) -> list[Family]:
    middles = _grid(0.08, 0.9, 16, later)
    return [
        Family(np.ones((1, len(_U))), 0.5),
        Family(-np.expm1(-_U / _grid(0.008, 0.6, 14, later)), 0.3),
        Family(_step(0.03 * (np.arange(1, 23)[:, None] + later), 0.004), 0.1),
        *(Family(_step(middles, w * middles), 0.025, False) for w in _grid(0.09, 0.45, 4, wider)),
    ]


def _fadings(later: float, wider: float) -> list[Family]:
    middles, bursts = _grid(0.08, 1.0, 14, later), np.exp(-_U * _grid(2, 20, 7, later))
    excesses, ends = _grid(0.45, 8, 3, wider)[:, 0], _grid(0.1, 2.5, 12, later)
    widths = _grid(0.07, 0.18, 2, wider)
    return [
        Family(np.ones((1, len(_U))), 0.35),
        # Even steps through zero, so that a slight bend is not drawn to either side.
        Family(np.exp(-_U * 0.1 * np.sinh(0.28 * (np.arange(-5, 24)[:, None] + later))), 0.4),
        Family((1 + _U * _grid(0.6, 20, 8, later)) ** -0.5, 0.08),  # the product inhibits
        *(Family(_saturated(excess, ends), 0.03) for excess in excesses),
        *(Family(left + (1 - left) * bursts, 0.015) for left in _grid(0.2, 0.5, 2, wider)),
        *(Family(1 - _step(middles, w * middles), 0.04, False) for w in widths),
        Family(1 - _step(0.06 * (np.arange(2, 16)[:, None] + later), 0.004), 0.02, False),
    ]


def _integral(rates: Floats) -> Floats:
    return (np.cumsum(rates, axis=1) - (rates + rates[:, :1]) / 2) / _FINE


def _between(rows: Floats, u: Floats) -> Floats:
    """The rows of the fine grid, at any times."""
    below = np.minimum((u * _FINE).astype(int), _FINE - 1)
    return rows[:, below] + np.diff(rows)[:, below] * (u * _FINE - below)


class _Pairs:
    """Every onset with every fading."""

    def __init__(self, onsets: list[Family], fadings: list[Family]) -> None:
        self.onsets, self.fadings = (np.vstack([f.rates for f in fs]) for fs in (onsets, fadings))
        self.fadings /= self.fadings[:, :1]
        self.clocks = _integral(self.onsets)
        self.peaks = self.rates(slice(None, None, 2)).max(axis=2)

    def rates(self, places: slice) -> Floats:
        faded = _between(self.fadings, self.clocks[:, places])
        return (self.onsets[:, places] * faded).swapaxes(0, 1)

    def curves(self, u: Floats, is_restored: Mask) -> Floats:
        curves = _between(_integral(self.fadings), _between(self.clocks, u)).swapaxes(0, 1)
        return (curves / np.where(is_restored, 1.0, self.peaks)[..., None]).reshape(-1, len(u))


@functools.cache
def _pairs() -> tuple[_Pairs, ...]:
    """Those of the grid, and then with each of the four numbers of a shape nudged."""
    return tuple(_Pairs(_onsets(*n[:2]), _fadings(*n[2:])) for n in _NUDGE * np.eye(5, 4, -1))


class Shapes:
    """Progress curves at the times `u`. For each, the rate that is sought is 1.

    That is its greatest slope; or, if a lag hides little of it, the rate before any fading.
    """

    def __init__(self, u: Floats) -> None:
        self.families = _onsets(0, 0), _fadings(0, 0)
        pairs = _pairs()[0]
        onsets, fadings = ([f.is_steady for f in fs for _ in f.rates] for fs in self.families)
        is_steady = np.outer(onsets, fadings)
        is_restored = is_steady & (pairs.peaks > 1 - MOST_HIDDEN)
        self.curves, *nudged = (each.curves(u, is_restored) for each in _pairs())
        self.changes = [curves - self.curves for curves in nudged]
        self.is_overlapped = (is_steady & ~is_restored).ravel()
        quarters = pairs.rates(slice(None, None, _FINE // 4)).reshape(-1, 5)
        self.first = quarters[:, 0] / pairs.peaks.ravel()
        fades = pairs.fadings[:, -1] < pairs.fadings[SLOWS, -1] * 1.001
        self.fades = np.tile(fades, len(onsets))  # by more than a trace of it
        self.is_prompt = self.first > 0.99
        self.is_rising = quarters[:, 3] < 0.9 * quarters[:, 4]


class Matches(NamedTuple):
    """Arrays with a row for each trace and a column for each shape."""

    rate: Floats
    variance: Floats  # of the rate
    misfit: Floats  # chi-square, and the price of moving off the grid
    total: Floats  # each trace's chi-square about its mean


def matches(shapes: Shapes, y: Floats, weight: Floats, noise: Floats) -> Matches:
    """Each shape may move a little off its grid, or a clean trace would match none."""
    y = (y - np.average(y, axis=1, weights=weight, keepdims=True)) / noise[:, None]
    basis = [*shapes.changes, shapes.curves]
    pairs = [(i, j) for j in range(len(basis)) for i in range(j + 1)]
    # Most traces have all their readings, and so the same normal equations.
    kinds, kind = np.unique(weight, axis=0, return_inverse=True)
    sums = [kinds @ part.T / np.sqrt(kinds.sum(axis=1, keepdims=True)) for part in basis]
    normal = {(i, j): kinds @ (basis[i] * basis[j]).T - sums[i] * sums[j] for i, j in pairs}
    pulls, total = [(weight * y) @ part.T for part in basis], (weight * y**2).sum(axis=1)
    rate, variance, misfit = np.empty((3, *pulls[0].shape))
    for k, own in enumerate(kind.ravel()):
        equations = {pair: rows[own].copy() for pair, rows in normal.items()}
        rate[k], variance[k], misfit[k] = _solved(equations, [p[k] for p in pulls], total[k])
    return Matches(rate * noise[:, None], variance * noise[:, None] ** 2, misfit, total)


def _solved(
    normal: dict[tuple[int, int], Floats], pulls: list[Floats], total: float
) -> tuple[Floats, Floats, Floats]:
    """Gaussian elimination for all shapes at once. The last unknown is the rate."""
    last = len(pulls) - 1
    # The share of each change has a standard deviation of 1, times the rate.
    stiffness = 1 / ((pulls[last] / np.maximum(normal[last, last], 1e-9)) ** 2 + 1e-9) + 1e-12
    misfit = np.full_like(stiffness, total)
    for i in range(last):
        pivot = normal[i, i] = np.maximum(normal[i, i], 0) + stiffness
        misfit = misfit + np.log(pivot / stiffness) - pulls[i] ** 2 / pivot
        for j in range(i + 1, last + 1):
            share = normal[i, j] / pivot
            pulls[j] -= share * pulls[i]
            for k in range(j, last + 1):
                normal[j, k] -= share * normal[i, k]
    variance = 1 / np.maximum(normal[last, last], 1e-9)
    rate = pulls[last] * variance
    misfit = np.maximum(misfit - rate * pulls[last], 0)
    # A change holds for less than a step of the grid. Further out, it is no longer that shape.
    amounts = {last: rate}
    for i in reversed(range(last)):
        amounts[i] = (pulls[i] - sum(normal[i, j] * amounts[j] for j in amounts)) / normal[i, i]
        beyond = np.abs(amounts[i]) / (np.abs(rate) + 1e-9) - _FURTHEST
        misfit += np.maximum(beyond, 0) ** 2 * (1 + normal[i, i] * rate**2)
    return rate, variance, misfit


def _shares(rows: Floats) -> Floats:
    return rows / rows.sum(axis=1, keepdims=True)


def _blur(families: Sequence[Family]) -> Floats:
    """Spreads a shape's chance to its neighbours on its family's grid."""
    place = np.concatenate([100 * k + np.arange(len(f.rates)) for k, f in enumerate(families)])
    return _shares(np.exp(-0.5 * np.minimum((place[:, None] - place) ** 2, 200)))


def _common_slowing(seen: Floats) -> float:
    """In standard deviations. The traces may bend to one side by too little to see in any one."""
    votes = (seen[:, SLOWS] - seen[:, SPEEDS]) / (seen[:, SLOWS] + seen[:, SPEEDS])
    return max(float(votes.sum() / (np.linalg.norm(votes) or 1.0)), 0.0)


def _with_replicates(prior: Floats, seen: Floats, replicates: Floats) -> Floats:
    said = replicates @ np.log(_UNLIKE + (1 - _UNLIKE) * seen / (prior * seen).sum(axis=1)[:, None])
    return _shares(prior * np.exp(np.maximum(said - said.max(axis=1)[:, None], -20)))


def chances_of(shapes: Shapes, likelihood: Floats, groups: Ints) -> Floats:
    """A weak trace learns its shape from its replicates, and the usual onset from the plate.

    The plate does not teach how much a rate fades: its strong traces would prevail, and they have
    the most substrate and are the straightest.
    """
    onset, fading = (
        np.array([[f.share / len(f.rates) for f in families for _ in f.rates]])
        for families in shapes.families
    )
    table = likelihood.reshape(-1, onset.size, fading.size) + 1e-200
    blur, others = _blur(shapes.families[0]), (groups[:, None] != groups).astype(float)
    replicates = 1 - others - np.eye(len(groups))
    usual, fadings = onset, fading
    for _ in range(_ROUNDS):
        seen = (table @ fadings[..., None])[..., 0]
        onsets = _with_replicates(usual, seen @ blur.T, replicates)
        usual = _shares(others @ _shares(onsets * seen) @ blur + _PRIOR_WELLS * onset)
        seen = (onsets[:, None] @ table)[:, 0]
        prior = fading.copy()
        prior[0, 0] *= _STRAIGHT_PLATE * np.exp(-(_common_slowing(seen) ** 2))
        fadings = _with_replicates(_shares(prior), seen, replicates)
    return _shares((table * onsets[..., None] * fadings[:, None]).reshape(len(table), -1))
