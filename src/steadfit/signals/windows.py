"""The straight part of progress curves.

The steepest of many windows in a noisy trace is too steep, so no window is chosen by its slope. A
trace is compared with smooth shapes, each an onset times a fading of the rate, and the window is
the one whose expected error under those shapes is least: curvature against noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from steadfit.core.native import Floats

Mask = NDArray[np.bool_]

FEWEST = 4  # readings in a window
_MOST_BINS, _MOST_ENDS, _FINE = 160, 40, 400
_BIAS_WEIGHT = 12.0  # bias is alike in all wells, whereas noise averages out in the next fit
_SURE = 0.95
_MAY_BE_STRAIGHT = 0.02  # with this chance, the whole trace is the window
_SD_PER_MAD = 1.4826


class Window(NamedTuple):
    used: Mask
    bubbles: Mask
    slope: float
    stderr: float
    lag: float  # from the first reading, to where the line leaves the starting level
    slowdown: float  # the share of the rate that has faded by the window
    doubt: str  # "", "jump", "shape", "lag", "rising" or "curved"


def _noise(t: Floats, y: Floats) -> float:
    """From each reading's distance to the chord of its neighbours, and no less than rounding."""
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    off = (y[1:-1] - (1 - share) * y[:-2] - share * y[2:]) / np.sqrt(
        1 + share**2 + (1 - share) ** 2
    )
    steps = np.diff(np.unique(np.round(np.abs(np.diff(y)) / (np.ptp(y) or 1.0), 9))) * np.ptp(y)
    rounding = steps.min() / 3 if 0 < len(steps) < len(y) // 4 else 0.0
    rough = _SD_PER_MAD * float(np.median(np.abs(off)))
    usual = off[np.abs(off) <= 3.5 * rough]
    return max(float(np.sqrt(np.mean(usual**2))), min(rounding, 1e-2 * float(np.ptp(y))))


def _bubbles(t: Floats, y: Floats, noise: float) -> Mask:
    """A bubble comes and goes in a jump. These readings are off the level that most are on."""
    gaps = np.diff(t)
    slopes = np.diff(y) / gaps
    reach = min(3, (len(slopes) - 1) // 2)
    local = np.pad(np.median(sliding_window_view(slopes, 2 * reach + 1), axis=1), reach, "edge")
    jumps = (slopes - local) * gaps
    usual = np.abs(local * gaps)
    spread = np.sqrt(2) * noise + 0.15 * usual
    is_jump = np.abs(jumps) > 5 * spread
    # The way back may be a little smaller than the way there.
    is_jump |= (np.convolve(is_jump, np.ones(9))[4:-4] > 0) & (np.abs(jumps) > 3 * spread)
    levels, level = np.zeros(len(y)), 0.0
    for k in np.flatnonzero(is_jump).tolist():
        level += jumps[k]
        near = levels[np.argmin(np.abs(levels[: k + 1] - level))]
        is_back = abs(near - level) < min(5 * spread[k] + 0.1 * abs(jumps[k]), 0.6 * abs(jumps[k]))
        levels[k + 1 :] = level = near if is_back else level
    values, counts = np.unique(levels, return_counts=True)
    found = levels != values[np.argmax(counts)]
    # Several jumps in one direction, from the first reading on, are a fast reaction.
    lead = int(np.argmin(found))
    if is_jump[:lead].sum() > 1 and abs(np.sign(slopes[:lead]).sum()) == lead:
        found[:lead] = False
    return np.asarray(found)


def _rates() -> tuple[Floats, Floats, Floats]:
    """A fine time from 0 to 1, and on it the onsets and the fadings. The first of each is flat."""
    u = np.linspace(0, 1, _FINE + 1)

    def step(middle: float, width: float) -> Floats:
        return 0.5 + 0.5 * np.tanh((u - middle) / (2 * width))

    onsets = [np.ones_like(u)]
    onsets += [1 - np.exp(-u / time) for time in np.geomspace(0.01, 0.6, 24)]
    onsets += [step(middle, 0.003) for middle in np.arange(0.02, 0.7, 0.02)]
    onsets += [step(m, share * m) for m in np.geomspace(0.04, 0.9, 14) for share in (0.12, 0.25)]
    fadings = [np.ones_like(u)]
    fadings += [np.exp(-rate * u) for rate in np.geomspace(0.03, 30, 32)]
    fadings += [
        1 - step(m, share * m) for m in np.geomspace(0.08, 1.4, 20) for share in (0.06, 0.25)
    ]
    fadings += [1 - step(middle, 0.003) for middle in np.arange(0.1, 0.97, 0.03)]
    return u, np.array(onsets), np.array(fadings)


class _Shapes:
    """Progress curves at the times `u`, each with a greatest rate of 1."""

    def __init__(self, u: Floats) -> None:
        fine, onsets, fadings = _rates()
        self.counts = len(onsets), len(fadings)
        rates = (onsets[:, None] * fadings).reshape(-1, len(fine))
        peaks = rates.max(axis=1)
        self.is_possible = peaks > 0.2
        rates /= np.maximum(peaks, 1e-300)[:, None]
        curves = (np.cumsum(rates, axis=1) - (rates + rates[:, :1]) / 2) / _FINE
        below = np.minimum((u * _FINE).astype(int), _FINE - 1)
        share = u * _FINE - below
        self.curves = curves[:, below] * (1 - share) + curves[:, below + 1] * share
        self.fadings = fadings[:, below] / fadings[:, :1]
        self.first = rates[:, 0]
        self.is_rising = rates[:, 3 * _FINE // 4] < 0.9 * rates[:, -1]

    def fitted(self, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The height and the sum of squares of each shape, for each trace."""
        total = weight.sum(axis=1, keepdims=True)
        y = y - (weight * y).sum(axis=1, keepdims=True) / total
        spread = weight @ (self.curves**2).T - (weight @ self.curves.T) ** 2 / total
        cross = (weight * y) @ self.curves.T
        height = cross / np.maximum(spread, 1e-9)
        rss = (weight * y**2).sum(axis=1, keepdims=True) - height * cross
        return height, np.where(self.is_possible, np.maximum(rss, 0.0), np.inf)

    def chances(self, likelihood: Floats) -> Floats:
        """Weak traces learn from the others which onsets and fadings are usual."""
        bases = [np.append(0.6, np.full(n - 1, 0.4 / (n - 1))) for n in self.counts]
        priors, own = bases, len(likelihood) / (len(likelihood) + 8)
        for _ in range(5):
            chances = likelihood * np.outer(*priors).ravel()
            chances /= chances.sum(axis=1, keepdims=True)
            mean = chances.mean(axis=0).reshape(self.counts)
            priors = [own * mean.sum(axis=1 - k) + (1 - own) * bases[k] for k in (0, 1)]
        return np.asarray(chances)


def _spans(n_bins: int, is_initial: bool) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first bin and the length of each candidate."""
    step = -(-n_bins // _MOST_ENDS)
    lengths = sorted({*range(FEWEST, min(n_bins, 12)), *range(n_bins, FEWEST - 1, -step)})
    spans = [
        (start, length)
        for length in lengths
        for start in ([0] if is_initial else {*range(0, n_bins - length, step), n_bins - length})
    ]
    starts, sizes = np.array(sorted(spans)).T
    return starts, sizes


def _line(t: Floats, y: Floats) -> tuple[float, float]:
    """The slope, and its standard error for a noise of 1."""
    centred = t - t.mean()
    return float(centred @ (y - y.mean()) / (centred @ centred)), float(centred @ centred) ** -0.5


def _has_jumped(y: Floats, bubbles: Mask) -> bool:
    """A jump that is not undone may be the reaction itself."""
    rest = y[~bubbles]
    is_burst = bubbles[0] and (rest[0] - y[0]) * np.sign(rest[-1] - rest[0]) > np.ptp(rest)
    return bool(is_burst or bubbles[:2].all() or bubbles[-3:].all())


def windows_of(t: Floats, y: Floats, groups: Sequence[int], is_initial: bool) -> list[Window]:
    """`y` has a row for each trace, with NaN for gaps and at least FEWEST readings. `t` rises.

    Traces of one group get windows of one length, so that they count alike.
    """
    is_read = np.isfinite(y)
    noise = np.array([_noise(t[read], row[read]) for row, read in zip(y, is_read, strict=True)])
    size = np.nanmax(y, axis=1) - np.nanmin(y, axis=1)
    share = 10 / (10 + len(t))  # a short trace says little about its own noise
    noise = np.sqrt((1 - share) * noise**2 + share * np.median(noise) ** 2) + 1e-9 * size + 1e-150
    bubbles = np.zeros_like(is_read)
    for k, read in enumerate(is_read):
        found = _bubbles(t[read], y[k, read], noise[k])
        bubbles[k, read] = found & ((~found).sum() >= FEWEST)
    good = is_read & ~bubbles

    n_bins = min(len(t), _MOST_BINS)
    bins = np.arange(len(t)) * n_bins // len(t)
    edges, duration = np.searchsorted(bins, np.arange(n_bins)), t[-1] - t[0]
    u = np.add.reduceat((t - t[0]) / duration, edges) / np.bincount(bins)
    weight = np.add.reduceat(good.astype(float), edges, axis=1)
    means = np.add.reduceat(np.where(good, y, 0.0), edges, axis=1) / np.maximum(weight, 1)

    shapes = _Shapes(u)
    height, rss = shapes.fitted(means, weight)
    least = rss.min(axis=1)
    scatter = np.maximum(np.sqrt(least / np.maximum((weight > 0).sum(axis=1) - 4, 1)), noise)
    chances = shapes.chances(np.exp((least[:, None] - rss) / (2 * scatter[:, None] ** 2)))

    starts, lengths = _spans(n_bins, is_initial)
    places = np.arange(n_bins)[:, None]
    inside = ((places >= starts) & (places < starts + lengths)).astype(float)
    centred = inside * (u[:, None] - u @ inside / lengths)
    bias = shapes.curves @ (centred / (centred**2).sum(axis=0))
    bias -= shapes.first[:, None] if is_initial else 1.0
    count = weight @ inside
    leverage = weight @ centred**2 - (weight @ centred) ** 2 / np.maximum(count, 1)
    # Some unlikely shape always explains a bump of noise by a great height, and must not decide.
    order = np.argsort(np.abs(height), axis=1)
    middle = (np.cumsum(np.take_along_axis(chances, order, axis=1), axis=1) < 0.5).sum(axis=1)
    every = np.arange(len(y))
    error = _BIAS_WEIGHT * height[every, order[every, middle], None] ** 2 * (chances @ bias**2)
    is_straight = (shapes.first > 0.99) & (np.abs(bias[:, lengths.argmax()]) < 0.02)
    error[chances @ is_straight > _MAY_BE_STRAIGHT] = 0.0
    error += noise[:, None] ** 2 / np.maximum(leverage, 1e-300)
    error[count < FEWEST] = np.inf

    by_length = np.array([error[:, lengths == n].min(axis=1) for n in np.unique(lengths)])
    windows = []
    for k, group in enumerate(groups):
        length = np.unique(lengths)[by_length[:, np.equal(groups, group)].sum(axis=1).argmin()]
        best = int(np.argmin(np.where(lengths == length, error[k], np.inf)))
        used = good[k] & (inside[bins, best] > 0)
        slope, stderr = _line(t[used], y[k, used])
        stderr *= noise[k]
        is_clear = abs(slope) > 3 * stderr or size[k] > 20 * noise[k]
        span = inside[:, best] > 0
        doubts = {
            "jump": _has_jumped(y[k, is_read[k]], bubbles[k, is_read[k]]),
            "shape": scatter[k] > 2 * noise[k] + 0.015 * np.ptp(y[k, good[k]]),
            "lag": is_initial and is_clear and chances[k] @ (shapes.first < 0.7) > _SURE,
            "rising": is_clear and chances[k] @ shapes.is_rising > _SURE,
            "curved": is_clear and chances[k] @ (np.abs(bias[:, best]) > 0.15) > _SURE,
        }
        # A lag gets a number only where the trace itself shows one.
        has_lag = (
            not is_initial and rss[k, shapes.first > 0.99].min() > least[k] + 12 * scatter[k] ** 2
        )
        rise = y[k, used].mean() - y[k, good[k]][0]
        lag = max(t[used].mean() - t[0] - rise / slope, 0.0) if has_lag and slope else 0.0
        left = chances[k].reshape(shapes.counts).sum(axis=0) @ shapes.fadings[:, span].mean(axis=1)
        slowdown = max(1 - float(left), 0.0) if is_clear else 0.0
        doubt = next((name for name, holds in doubts.items() if holds), "")
        windows.append(Window(used, bubbles[k], slope, float(stderr), float(lag), slowdown, doubt))
    return windows
