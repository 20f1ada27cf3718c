"""The frequencies that are worth trying for a wave, as cycles across the span of x."""

from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.numerics.periodogram import OVERSAMPLING, lomb_scargle, spectral_window, summits

MOST_RIVALS = 24
_SUMMITS = 12
_CHECKED, _MOST_WORK = 100, 10**6  # summits that are ranked exactly, and those times the points
_BEYOND_MEAN_RATE = 20.0  # cycles for each point, up to which uneven times are searched at least
_MOST_CYCLES = 8000.0
_ALIAS = 0.97  # of the spectral window: from here on, the times cannot tell two frequencies apart
_RIVAL = 0.5  # of the highest power


class Cycles(NamedTuple):
    draws: Floats  # half from a periodogram's summits, and half spread evenly
    rivals: Floats  # summits that are each worth a fit of their own
    most: float


def _most_cycles(x: Floats, gaps: Floats) -> float:
    """Nyquist's limit, which uneven times have only where they lie on some finer grid."""
    even, close = len(gaps) / 2, float(gaps.sum() / np.quantile(gaps, 0.25))
    most = min(max(_BEYOND_MEAN_RATE * len(gaps), close), max(_MOST_CYCLES, even))
    first = int(0.8 * OVERSAMPLING * min(close, 2 * most))
    window = spectral_window(x, 2 * most)[first:]
    if len(aliases := np.flatnonzero(window > _ALIAS)):
        top = aliases[0] + np.argmax(window[aliases[0] :][:OVERSAMPLING])
        return max(even, float(first + top) / OVERSAMPLING / 2)
    return most


def _explained(basis: Floats, y: Floats, turns: Floats) -> Floats:
    """By each column's wave, with the basis refitted. A periodogram leaves that out, which is
    enough to misrank close aliases."""
    known = np.linalg.qr(basis)[0]
    total = np.zeros(turns.shape[1])
    first = np.zeros_like(turns)
    for wave in (np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)):
        own = wave - known @ (known.T @ wave)
        own -= first * (first * own).sum(axis=0)
        first = own / np.maximum(np.linalg.norm(own, axis=0), 1e-6)
        total += (y @ first) ** 2
    return total


def _is_uneven(gaps: Floats) -> bool:
    return len(gaps) >= 4 and bool(gaps.max() > 1.1 * gaps.min())


def has_no_aliases(x: Floats) -> bool:
    """Whether sorted x is even and begins near zero, so that a wave has one plain frequency."""
    gaps = np.diff(x)
    return not _is_uneven(gaps[gaps > 0]) and bool(abs(x[0]) <= x[-1] - x[0])


def likely_cycles(x: Floats, y: Floats, count: int, waves: int) -> Cycles:
    """For sorted x. Each wave after the first is sought in what the earlier ones leave."""
    gaps = np.diff(x)
    gaps = gaps[gaps > 0]
    most = even = max(len(gaps), 1) / 2
    if is_uneven := _is_uneven(gaps):
        most = _most_cycles(x, gaps)
    spread = np.append(np.geomspace(0.1, even, count // 4), np.linspace(0.1, even, count // 4))
    peaks, rivals = spread.copy(), list[Floats]()
    if even >= 2:
        y = y / (np.abs(y).max() or 1.0)
        slope = (x - x.mean()) / np.ptp(x)
        basis, left = [np.ones(len(x)), slope], y - slope * (slope @ y) / (slope @ slope)
        for wave in range(waves if is_uneven else 1):
            if wave:
                angle = 2 * np.pi * rivals[-1][0] * slope
                columns = np.transpose(basis := [*basis, np.sin(angle), np.cos(angle)])
                left = y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
            cycles, power = lomb_scargle(x, left, most)
            if not len(tops := summits(power)[:_SUMMITS]):
                break
            if is_uneven:
                tops = summits(power)[: max(_SUMMITS, min(_CHECKED, _MOST_WORK // len(x)))]
                power[tops] = _explained(np.transpose(basis), y, np.outer(slope, cycles[tops]))
                tops = tops[np.argsort(-power[tops], kind="stable")[:_SUMMITS]]
            ranks = np.geomspace(1, len(tops) + 0.99, count // 2).astype(int) - 1
            peaks[wave :: wave + 1] = cycles[tops[ranks]][wave :: wave + 1]
            rivals.append(cycles[tops[power[tops] >= _RIVAL * power[tops[0]]]])
    # All the waves' best come first.
    ranked = [own[k] for k in range(_SUMMITS) for own in rivals if is_uneven and k < len(own)]
    return Cycles(np.concatenate([spread, peaks]), np.array(ranked[:MOST_RIVALS]), most)
