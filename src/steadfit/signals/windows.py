"""The straight part of progress curves, and the rate that it stands for.

The steepest of many windows in a noisy trace is too steep, so no window is chosen by its slope. And
any window of a bending trace is too shallow, alike in like wells, so that it does not average out.
A trace is therefore compared with smooth shapes, which say where it is straight and how much of the
rate is missed there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.signals.shapes import Shapes, chances_of, matches
from steadfit.signals.traces import bubbles_in, has_jumped, noise_of

FEWEST = 4  # readings in a window
MOST_MISSED = 0.15  # a window that misses more of the rate is no straight part
_MOST_BINS, _MOST_ENDS, _MOST_TOGETHER = 160, 40, 128
_BEND_WEIGHT, _GENTLE = 0.4, 0.08  # against noise; beyond a gentle bend the weight is greater
_MISTRUST = 0.15  # the error of a correction, as a share of it, since no list of shapes is whole
_BY_CHANCE, _SIGNAL = 8.0, 50.0  # chi-square that some shape explains of noise, and of a reaction
_ROUGH = 0.001  # of a trace's height: no shape follows a real trace more closely
_SURE = 0.95
# Of the height of a plate's strong traces: below the first any bend is the well's settling, and
# below the second so is a trace that does not end most of its height onward, the way they go.
_NOTHING, _FAINT, _ONWARD = 0.005, 0.05, 0.6
_FEWEST_TO_COMPARE = 8  # traces
_STRETCHES = 4


class Window(NamedTuple):
    used: Mask
    bubbles: Mask
    residuals: Floats  # of the readings that are used, without their slope and their bend
    slope: float
    stderr: float
    bend_stderr: float  # the part of `stderr` that replicates have in common
    lag: float  # from the first reading, to where the line leaves the starting level
    slowdown: float  # the share of `slope` that is put back for the bend
    doubt: str  # "", "jump", "shape", "lag", "rising", "curved" or "overlap"
    hidden: float = 0.0  # what a fading that the noise may hide would add to `slope`
    noise_stderr: float = 0.0  # of the slope of the whole trace, were it straight
    is_idle: bool = False  # whether it only settles or wanders, beside wells that react


class _Spans:
    """The times, averaged in bins if they are many, and the windows to choose from."""

    def __init__(self, t: Floats, is_initial: bool) -> None:
        n = min(len(t), _MOST_BINS)
        self.t, self.is_initial, self.bins = t, is_initial, np.arange(len(t)) * n // len(t)
        self.u = self.sums((t - t[0]) / (t[-1] - t[0])) / np.bincount(self.bins)
        step = -(-n // _MOST_ENDS)
        spans = [
            (start, length)
            for length in {*range(FEWEST, min(n, 12)), *range(n, FEWEST - 1, -step)}
            for start in ([0] if is_initial else {*range(0, n - length, step), n - length})
        ]
        starts, self.lengths = np.array(sorted(spans)).T
        places = np.arange(n)[:, None]
        self.inside = ((places >= starts) & (places < starts + self.lengths)).astype(float)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.unique(self.bins, return_index=True)[1], axis=-1)

    def slopes(self, curves: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Of each curve in each window, and their variances for a noise of 1."""
        count = weight @ self.inside
        middle = (weight * self.u) @ self.inside / np.maximum(count, 1)
        leverage = np.maximum((weight * self.u**2) @ self.inside - count * middle**2, 1e-30)
        weighted = weight * curves
        cross = (weighted * self.u) @ self.inside - middle * (weighted @ self.inside)
        return cross / leverage, np.where(count < FEWEST, np.inf, 1 / leverage)

    def best(self, errors: Floats) -> list[int]:
        """A window for each row, all of one length."""
        lengths = np.unique(self.lengths)
        totals = [errors[:, self.lengths == n].min(axis=1).sum() for n in lengths]
        allowed = self.lengths == lengths[np.argmin(totals)]
        return [int(np.argmin(row)) for row in np.where(allowed, errors, np.inf)]


def _about_line(t: Floats, y: Floats, least: float) -> Floats:
    """The residuals of a line, less a square or a cube whose size is above `least`."""
    powers = np.vander((t - t.mean()) / np.ptp(t), min(len(t) - 1, 4), increasing=True)
    basis = np.linalg.qr(powers).Q
    amounts = y @ basis
    amounts[2:] *= np.abs(amounts[2:]) > least
    return y - basis @ amounts


class _Traces:
    """Traces that are judged together. Rates are per whole read, until `window` gives them."""

    def __init__(self, spans: _Spans, shapes: Shapes, y: Floats, groups: Ints) -> None:
        self.spans, self.shapes, self.y, self.groups = spans, shapes, y, groups
        self.noise, self.bubbles = noise_of(spans.t, y), np.zeros(y.shape, bool)
        for k, read in enumerate(np.isfinite(y)):
            jumped = bubbles_in(spans.t[read], y[k, read], self.noise[k])
            self.bubbles[k, read] = jumped & ((~jumped).sum() >= FEWEST)
        self.good = np.isfinite(y) & ~self.bubbles
        self.weight = weight = spans.sums(self.good.astype(float))
        self.means = means = spans.sums(np.where(self.good, y, 0.0)) / np.maximum(weight, 1)
        self.heights = np.array([np.ptp(row[good]) for row, good in zip(y, self.good, strict=True)])
        found = matches(shapes, means, weight, np.hypot(self.noise, _ROUGH * self.heights))
        least = found.misfit.min(axis=1)
        dof = np.maximum((weight > 0).sum(axis=1) - 1, 1)
        self.excess = np.maximum(least / dof, 1)
        self.is_belied = self.excess > 1 + 4 * np.sqrt(2 / dof)
        misfit = (found.misfit - least[:, None]) / self.excess[:, None]
        explained = (found.total - least) / self.excess - _BY_CHANCE
        is_clear = (explained > 0) & (np.bincount(groups, explained)[groups] > _SIGNAL)
        self.shows_lag = misfit[:, shapes.is_prompt].min(axis=1) > 12
        self.chances = chances = chances_of(shapes, np.exp(-misfit / 2), groups)
        self.is_late = chances @ (shapes.first < 0.7) > _SURE
        if spans.is_initial:
            chances[np.ix_(~self.is_late, ~shapes.is_prompt)] = 0.0
            chances /= chances.sum(axis=1, keepdims=True)
        self.sought = shapes.first if spans.is_initial else np.ones_like(shapes.first)
        self.is_straight = ~is_clear | (chances[:, 0] > 0.5)
        self.rate = (chances * found.rate).sum(axis=1)
        self.own_variance = (chances * found.variance).sum(axis=1) * self.excess
        self.shape_variance = (chances * (found.rate - self.rate[:, None]) ** 2).sum(axis=1)
        fading = chances * shapes.fades + 1e-300
        self.hidden = (fading * found.rate).sum(axis=1) / fading.sum(axis=1) - self.rate
        self.curves = chances @ shapes.curves

    def _surely_missed(self) -> Floats:
        """Where the noise is slight, the readings show a steeper window than any shape may."""
        slopes, variances = self.spans.slopes(self.means, self.weight)
        slopes *= np.sign(self.rate)[:, None]
        margins = 4 * self.noise[:, None] * np.sqrt(variances)
        steepest = np.where(margins < 0.03 * slopes, slopes - margins, 0.0).max(axis=1)[:, None]
        short = np.clip(steepest - slopes - margins, -steepest, steepest)
        return np.divide(short, steepest, out=np.full_like(short, -1), where=steepest > 0)

    def windows(self) -> dict[int, Window]:
        """Each weighs its bend against its noise, which is less among replicates."""
        slopes, variances = self.spans.slopes(self.curves, self.weight)
        missed = np.where(np.isfinite(variances), (self.chances @ self.sought)[:, None] - slopes, 0)
        if not self.spans.is_initial:
            missed[self.is_belied] *= 0.1  # so that the shapes only break ties
            missed = np.maximum(missed, self._surely_missed())
        missed[self.is_straight] = 0.0
        bend = (_BEND_WEIGHT * missed) ** 2 + 4 * np.maximum(np.abs(missed) - _GENTLE, 0) ** 2
        windows = {}
        for group in np.unique(self.groups):
            own = np.flatnonzero(self.groups == group)
            biases = (self.rate / self.noise)[own, None] ** 2 * bend[own]
            errors = biases + variances[own] / len(own)
            for k, best in zip(own.tolist(), self.spans.best(errors), strict=True):
                windows[k] = self._window(k, self.spans.inside[:, best], float(missed[k, best]))
        return windows

    def _doubt(self, k: int, inside: Floats) -> str:
        shapes, chances, read = self.shapes, self.chances[k], np.isfinite(self.y[k])
        if has_jumped(self.y[k, read], self.bubbles[k, read]):
            return "jump"
        if self.noise[k] * (np.sqrt(self.excess[k]) - 2) > 0.015 * self.heights[k]:
            return "shape"
        if self.is_straight[k]:
            return ""
        u, weight = self.spans.u, self.weight[k] * inside
        pull = weight * (u - weight @ u / weight.sum())
        missed = self.sought - shapes.curves @ pull / max(pull @ u, 1e-30)
        doubts = {
            "lag": self.spans.is_initial and self.is_late[k],
            "rising": chances @ shapes.is_rising > _SURE,
            "curved": chances @ np.abs(missed) > MOST_MISSED
            and chances @ (np.abs(missed) > _GENTLE) > _SURE,
            "overlap": chances @ shapes.is_overlapped > _SURE,
        }
        is_clean = self.noise[k] < _ROUGH * self.heights[k]
        if self.is_belied[k] and is_clean and inside.sum() > FEWEST and not self.spans.is_initial:
            del doubts["curved"], doubts["overlap"]  # the readings chose this window, not a shape
        return next((name for name, holds in doubts.items() if holds), "")

    def _window(self, k: int, inside: Floats, missed: float) -> Window:
        spans, doubt = self.spans, self._doubt(k, inside)
        used = self.good[k] & (inside[spans.bins] > 0)
        if used.sum() < FEWEST:  # its gaps leave no window of its replicates' length
            used = self.good[k]
        duration = spans.t[-1] - spans.t[0]
        u, y = (spans.t[used] - spans.t[0]) / duration, self.y[k, used]
        centred = u - u.mean()
        slope = centred @ (y - y.mean()) / (centred @ centred)
        own, common, slowdown = self.noise[k] / np.sqrt(centred @ centred), 0.0, 0.0
        straightened = y - y.mean()
        if not self.is_straight[k] and doubt not in ("jump", "shape", "lag"):
            straightened -= self.rate[k] * np.interp(u, spans.u, self.curves[k])
            if doubt != "curved":
                # The whole trace knows the rate best, but the window has the last word.
                slowdown = float(np.clip(missed, -MOST_MISSED, MOST_MISSED))
                slope = np.clip(self.rate[k], *(slope / (1 - slowdown) + own * np.array([-2, 2])))
                own = np.sqrt(self.own_variance[k])
            unsure = np.hypot(slope - self.rate[k], _MISTRUST * missed * slope)
            common = np.sqrt(self.shape_variance[k] + unsure**2)
        # A lag gets a number only where the trace itself shows one.
        lag = 0.0
        if self.shows_lag[k] and slope and not spans.is_initial:
            rise = y.mean() - self.y[k, self.good[k]][0]
            lag = max(u.mean() - rise / slope / (1 - slowdown), 0.0) * duration
        rate, stderr, shared = (float(v / duration) for v in (slope, np.hypot(own, common), common))
        plain = self.noise[k] / (spans.t.std() * np.sqrt(len(spans.t)))
        # Replicates keep a bend that may be noise, or they would seem to agree too well.
        least = 2.5 * self.noise[k] * (np.sum(self.groups == self.groups[k]) > 1)
        residuals = _about_line(u, straightened, np.inf if self.is_straight[k] else least)
        return Window(
            used,
            self.bubbles[k],
            residuals,
            rate,
            stderr,
            shared,
            float(lag),
            slowdown,
            doubt,
            float(self.hidden[k] / duration),
            float(plain),
        )


def _idle(t: Floats, y: Floats, window: Window) -> Window:
    """The slope of the whole trace. It wanders, so the error comes from the means of stretches."""
    used = np.isfinite(y) & ~window.bubbles
    t, y = t[used], y[used]
    residuals, slope = _about_line(t, y, np.inf), np.polyfit(t - t[0], y, 1)[0]
    stretches = np.arange(len(t)) * _STRETCHES // len(t)
    wander = (np.bincount(stretches, residuals) ** 2 / np.bincount(stretches)).sum() / 2
    variance = max(wander, residuals @ residuals / (len(t) - 2)) / (t.var() * len(t))
    return Window(
        used, window.bubbles, residuals, slope, variance**0.5, 0.0, 0.0, 0.0, "", is_idle=True
    )


def _with_idle(t: Floats, y: Floats, windows: list[Window]) -> list[Window]:
    """A well without a reaction settles a little, and the steepest part of that is no rate."""
    if len(y) < _FEWEST_TO_COMPARE:
        return windows
    traces = [row[np.isfinite(row)] for row in y]
    rises = np.array([np.median(row[-3:]) - row[0] for row in traces])
    calm = [row[np.isfinite(row) & ~own.bubbles] for row, own in zip(y, windows, strict=True)]
    heights = np.maximum([np.ptp(row) for row in calm], np.abs(rises))
    strong = np.quantile(heights, 0.9)
    is_onward = rises * np.sign(np.median(rises[heights >= strong / 2])) > _ONWARD * heights
    is_bent = [w.doubt or w.used.sum() < len(row) for w, row in zip(windows, calm, strict=True)]
    is_idle = heights < strong * np.where(is_onward, _NOTHING * np.array(is_bent, bool), _FAINT)
    return [_idle(t, y[k], own) if is_idle[k] else own for k, own in enumerate(windows)]


def windows_of(t: Floats, y: Floats, groups: Sequence[int], is_initial: bool) -> list[Window]:
    """`y` has a row for each trace, with NaN for gaps and at least FEWEST readings. `t` rises.

    Traces of one group are replicates.
    """
    spans = _Spans(t, is_initial)
    shapes, numbers = Shapes(spans.u), np.unique(groups, return_inverse=True)[1]
    # Each trace takes megabytes, so a large plate is judged in parts.
    n_parts = min(-(-len(y) // _MOST_TOGETHER), numbers.max() + 1)
    windows: dict[int, Window] = {}
    for part in range(n_parts):
        rows = np.flatnonzero(numbers % n_parts == part)
        found = _Traces(spans, shapes, y[rows], numbers[rows]).windows()
        windows |= {int(rows[k]): window for k, window in found.items()}
    return _with_idle(t, y, [windows[k] for k in range(len(y))])
