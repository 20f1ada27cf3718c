"""A plate's traces: their noise, the readings that jump off them, and the blanks' common trace."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Chebyshev

from steadfit.core.native import Floats, Mask
from steadfit.noise.noise import robust_sd

_FEWEST_TO_SMOOTH = 8


def _rounding(y: Floats) -> float:
    """The error that comes of the last digit, where a trace has few different steps."""
    span = float(np.ptp(y))
    steps = np.unique(np.round(np.abs(np.diff(y)) / (span or 1.0), 9)) * span
    if not 1 < len(steps) < len(y) // 3:
        return 0.0
    # A trace of two levels may as well be a jump with no noise.
    most = span if len(np.unique(y)) > 2 else 0.03 * span
    return min(float(np.diff(steps).min()), most) / 3


def _scatter(t: Floats, y: Floats) -> float:
    """From each reading's distance to the chord of its neighbours."""
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    off = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    off = off / np.sqrt(1 + share**2 + (1 - share) ** 2)
    rough = robust_sd(off)
    return max(float(np.sqrt(np.mean(off[np.abs(off) <= 3.5 * rough] ** 2))), _rounding(y))


def noise_of(t: Floats, y: Floats) -> Floats:
    """The standard deviation of each row's readings. It is never zero."""
    own = np.array([_scatter(t[np.isfinite(row)], row[np.isfinite(row)]) for row in y])
    share = 10 / (10 + len(t))  # a short trace says little about its own noise
    floor = 1e-9 * (np.nanmax(y, axis=1) - np.nanmin(y, axis=1)) + 1e-150
    return np.sqrt((1 - share) * own**2 + share * np.median(own) ** 2) + floor


def bubbles_in(t: Floats, y: Floats, noise: float) -> Mask:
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
    if is_jump[:lead].sum() > 1 and abs(y[lead] - y[0]) > 0.9 * np.abs(np.diff(y))[:lead].sum():
        found[:lead] = False
    return found


def has_jumped(y: Floats, bubbles: Mask) -> bool:
    """A jump that is not undone may be the reaction itself."""
    rest = y[~bubbles]
    lead, tail = int(np.argmin(bubbles)), int(np.argmin(bubbles[::-1]))
    first = (rest[0] - y[0]) / max(float(np.ptp(rest)), 1e-300) if lead else 0.0
    is_burst = abs(first) > 5 or first * np.sign(rest[-1] - rest[0]) > 1
    return bool(is_burst or max(lead + 1, tail) >= (3 if len(y) < 30 else 5))


def _medians(rows: Floats) -> Floats:
    """Of each column, and NaN for an empty one."""
    medians, is_read = np.full(rows.shape[1], np.nan), np.isfinite(rows).any(axis=0)
    medians[is_read] = np.nanmedian(rows[:, is_read], axis=0)
    return medians


def common_trace(traces: Floats) -> Floats:
    """The mean of the rows, without any reading that is far from the others."""
    levels = np.nanmedian(traces, axis=1, keepdims=True)
    shifted = np.ma.masked_invalid(traces - levels)
    middle = _medians(traces - levels)
    off = np.abs(traces - levels - middle)
    if len(traces) > 2 and (off > 0).any():
        shifted[off > 6 * np.median(off[off > 0])] = np.ma.masked
    mean = shifted.mean(axis=0).filled(np.nan)
    # Where the blanks fall into two camps, none is near their median.
    return np.where(np.isnan(mean), middle, mean) + levels.mean()


def smoothed(t: Floats, blank: Floats, wells: Floats) -> Floats:
    """A line, parabola or cubic through the blank, to keep its noise out of every well.

    The blank stays as it is if a cubic misses it, or if the wells share its flicker.
    """
    read = np.isfinite(t + blank)
    if len(np.unique(t[read])) < _FEWEST_TO_SMOOTH:
        return blank
    x, y = t[read], blank[read]
    bends = np.diff(y, 2)
    others = np.nan_to_num(_medians(np.diff(wells[:, read], 2)))
    noise = float(np.sqrt(np.mean(bends[np.abs(bends) <= 5 * robust_sd(bends)] ** 2) / 6))
    if robust_sd(others - bends) <= robust_sd(others):
        return blank
    weight = np.ones(len(x))
    for _ in range(30):  # least absolute deviations, which a bubble does not pull
        off = y - Chebyshev.fit(x, y, 3, w=weight)(x)
        weight = np.maximum(np.abs(off), 0.1 * noise + 1e-9 * np.ptp(y)) ** -0.5
    near = np.abs(off) <= 4 * noise
    if near.mean() < 0.75 or np.sqrt(np.mean(off[near] ** 2)) > 1.6 * noise:
        return blank
    # A bend that is only noise would shift the rates of all wells alike.
    curve = min(
        (Chebyshev.fit(x[near], y[near], degree) for degree in (1, 2, 3)),
        key=lambda c: np.sum((y - c(x))[near] ** 2) + 6 * c.degree() * noise**2,
    )
    return np.where((t >= x.min()) & (t <= x.max()), curve(t), np.nan)
