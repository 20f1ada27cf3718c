"""`--window`: each curve cut down to the straight part of its traces."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats, Ints
from steadfit.core.rows import cells_in
from steadfit.data.binding import Binding
from steadfit.data.points import chosen_rows
from steadfit.data.splitting import Curve
from steadfit.data.systematic import systematic_name
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import data, evaluate, param, substitute
from steadfit.formula.structure import linear_parameters
from steadfit.signals.shapes import MOST_HIDDEN
from steadfit.signals.windows import FEWEST, MOST_MISSED, Window, windows_of

_LABELS = ("window_start", "window_end", "lag", "slowdown", "replicate_sd")
_SIGMA = "sigma of the window"
# The doubt about a bend takes the list of shapes as whole. Across wells it needs this factor.
_UNLISTED = 1.5
_PIPETTING = 0.05  # how much replicates may differ, where the plate does not show it
_USUAL_DOF = 4
_DOUBTS = {
    "jump": "jumps and does not come back, from a lasting bubble or a reaction too fast for the "
    "reads. The rate is that of the longest stretch. Look at it with --plot.",
    "shape": "is not a lag, a straight part and a levelling off. Look at it with --plot, and "
    "choose a part with --range.",
    "lag": "begins with a lag, so its initial rate is below the steady one. Use --window steepest.",
    "rising": "is still speeding up at its end, so its steady rate may be higher. Read for longer.",
    "curved": f"bends within its shortest window, so its rate may be {MOST_MISSED:.0%} or more "
    "too low. Read more often, or slow the reaction.",
    "overlap": f"slows down before its lag is over, so its greatest rate is {MOST_HIDDEN:.0%} or "
    "more below the steady one, which makes a Km too high. Use less enzyme, or shorten the lag.",
}


class Trace(NamedTuple):
    """One well, or one replicate: its usable readings in order of x."""

    curve: int
    name: str
    rows: Ints
    x: Floats
    y: Floats
    window: Window | None = None
    is_left_out: bool = False


def traces_of(curve: Curve, number: int) -> list[Trace]:
    table, binding = curve.table, curve.binding
    x, y = table.columns[binding.columns[0]], evaluate(binding.left, table.columns)
    usable = chosen_rows(table, x, curve.options) & np.isfinite(x) & np.isfinite(y)
    names = np.array([c.column for c in cells_in(table.lines)] or [binding.response] * len(x))
    traces = []
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(usable & (names == name))
        rows = rows[np.argsort(x[rows], kind="stable")]
        traces.append(Trace(number, name, rows, x[rows], y[rows]))
    return traces


def _require_line(curve: Curve) -> None:
    binding = curve.binding
    has_line_names = len(binding.predictors) == 1 and len(binding.names) == 2
    if binding.right is not None and has_line_names and not binding.is_implicit:
        (name,) = binding.predictors
        if linear_parameters(substitute(binding.right, {data(name): param(name)}), [name]):
            return
    raise InputError(
        f"--window finds the straight part of a trace, and {binding.text} is no line with a slope "
        "and an intercept. Use the model line, or choose a part with --range."
    )


def _with_windows(traces: list[Trace], curves: Sequence[Curve], is_initial: bool) -> list[Trace]:
    """Traces that were read at the same times are judged together."""
    alike: dict[bytes, list[int]] = {}
    for k, trace in enumerate(traces):
        curve = curves[trace.curve]
        if (twice := np.flatnonzero(np.diff(trace.x) == 0)).size:
            raise InputError(
                f"--window needs one reading at each x, but {trace.name} of {curve.table.source} "
                f"has several at {trace.x[twice[0]]:g}. Tell its traces apart with --by."
            )
        if len(trace.x) >= FEWEST:
            x = curve.table.columns[curve.binding.columns[0]]
            alike.setdefault(np.unique(x[np.isfinite(x)]).tobytes(), []).append(k)
    traces = list(traces)
    for members in alike.values():
        t = np.unique(np.concatenate([traces[k].x for k in members]))
        places = [np.searchsorted(t, traces[k].x) for k in members]
        y = np.full((len(members), len(t)), np.nan)
        for row, place, k in zip(y, places, members, strict=True):
            row[place] = traces[k].y
        found = windows_of(t, y, [traces[k].curve for k in members], is_initial)
        for k, place, window in zip(members, places, found, strict=True):
            own = window._replace(used=window.used[place], bubbles=window.bubbles[place])
            traces[k] = traces[k]._replace(window=own)
    return traces


def _usual_disagreement(groups: Sequence[Sequence[Trace]]) -> float | None:
    """The relative standard deviation among replicates, as from pipetting, if enough show it."""
    gaps = []
    for group in groups:
        windows = (trace.window for trace in group if trace.window)
        clear = [w.slope for w in windows if abs(w.slope) > 10 * w.stderr]
        gaps += [abs(a - b) / (abs(a) + abs(b)) * 2 for k, a in enumerate(clear) for b in clear[:k]]
    return float(np.median(gaps)) / 0.954 if len(gaps) >= 10 else None


def _judged(
    traces: list[Trace], usual: float, is_robust: bool
) -> tuple[list[Trace], list[Finding]]:
    """A well far from most of its replicates is left out."""
    findings = [
        Finding("rows-skipped", f"Left out {t.name}, which has fewer than {FEWEST} readings.")
        for t in traces
        if not t.window
    ]
    windows = {t.name: t.window for t in traces if t.window}
    rates = listing(f"{name} {window.slope:.3g}" for name, window in windows.items())
    middle = float(np.median([window.slope for window in windows.values()] or [0.0]))
    far = [
        name
        for name, window in windows.items()
        if abs(window.slope - middle) * (2 if len(windows) == 2 else 1)
        > max(0.2 * abs(middle), 6 * np.hypot(window.stderr, usual * middle))
    ]
    if far and is_robust and 2 * len(far) < len(windows):
        message = f"Left out {listing(far)}, far from the other replicates. The rates are {rates}."
        findings.append(Finding("well-left-out", message))
        windows = {name: window for name, window in windows.items() if name not in far}
    elif far:
        message = f"The replicates disagree: their rates are {rates}. Check them with --plot."
        findings.append(Finding("replicates", message))
    if windows and all(window.is_idle for window in windows.values()):
        message = (
            "This is next to no reaction beside the plate's strong wells, so the rate is the slope "
            "of the whole trace."
        )
        findings.append(Finding("idle-well", message))
    for doubt, words in _DOUBTS.items():
        if names := [name for name, window in windows.items() if window.doubt == doubt]:
            who = f"Each of {listing(names)}" if len(names) > 1 else f"The trace of {names[0]}"
            findings.append(Finding("lack-of-fit", f"{who} {words}"))
    return [t._replace(is_left_out=t.name not in windows) for t in traces], findings


def _stderr(windows: Sequence[Window], usual: float | None) -> float:
    """Of the mean rate: from the noise or the wells' scatter, and from the bend."""
    slopes = np.array([window.slope for window in windows])
    squares, dof = float(np.sum((slopes - slopes.mean()) ** 2)), len(slopes) - 1
    if usual is not None:  # a few wells say little about their own scatter
        squares, dof = squares + _USUAL_DOF * (usual * float(slopes.mean())) ** 2, dof + _USUAL_DOF
    common = float(np.mean([window.bend_stderr**2 for window in windows]))
    noise = float(np.mean([window.stderr**2 for window in windows])) - common
    return float(np.sqrt(max(noise, squares / max(dof, 1)) / len(slopes) + common))


def _systematic(windows: Sequence[Window], n_blanks: int) -> float:
    """The error of the mean rate that the plate's other rates have too."""
    bend = _UNLISTED**2 * np.mean([window.bend_stderr**2 for window in windows])
    blank = np.mean([window.noise_stderr**2 for window in windows]) / n_blanks if n_blanks else 0.0
    return float(np.sqrt(bend + np.mean([window.hidden for window in windows]) ** 2 + blank))


def _slope_name(binding: Binding) -> str:
    assert binding.right is not None
    (name,) = binding.predictors
    return derivative(substitute(binding.right, {data(name): param(name)}), name).name or "slope"


class _Line(NamedTuple):
    """A curve's readings, laid along the mean rate of its wells. NaN is outside the windows."""

    y: Floats
    labels: dict[str, float]
    scatter: float = 0.0  # of the readings about the line
    sigma: float = 0.0  # the scatter that would give the slope its whole error
    stderr: float = 0.0
    is_plain: bool = True  # one straight trace, whose error is that of any line


def _line(curve: Curve, traces: Sequence[Trace], usual: float | None, n_blanks: int) -> _Line:
    """Each well has its own background, lag and bend, and none of those belongs to the rate."""
    kept = [(t, t.window) for t in traces if t.window and not t.is_left_out]
    y = np.full(curve.table.n_rows, np.nan)
    names = *_LABELS, systematic_name(_slope_name(curve.binding))
    if not kept:
        return _Line(y, dict.fromkeys(names, np.nan))
    windows = [window for _, window in kept]
    slopes = np.array([window.slope for window in windows])
    level = np.mean([np.mean(t.y[w.used] - slopes.mean() * t.x[w.used]) for t, w in kept])
    for t, w in kept:
        y[t.rows[w.used]] = level + slopes.mean() * t.x[w.used] + w.residuals
    x = np.concatenate([t.x[w.used] for t, w in kept])
    labels = (
        x.min(),
        x.max(),
        np.mean([window.lag for window in windows]),
        np.mean([window.slowdown for window in windows]),
        slopes.std(ddof=1) if len(kept) > 1 else np.nan,
        _systematic(windows, n_blanks),
    )
    scatter = float(np.concatenate([window.residuals for window in windows]).std(ddof=2))
    stderr = _stderr(windows, usual)
    is_plain = (
        len(kept) == 1 and usual is None and not (windows[0].bend_stderr or windows[0].is_idle)
    )
    sigma = max(scatter, stderr * float(np.linalg.norm(x - x.mean())))
    named = dict(zip(names, map(float, labels), strict=True))
    return _Line(y, named, scatter, sigma, stderr, is_plain)


def _cut(curve: Curve, line: _Line, findings: list[Finding], least_sigma: float | None) -> Curve:
    """With `least_sigma`, the readings get the sigma that gives the slope its whole error."""
    table, binding = curve.table, curve.binding
    columns = table.columns | {binding.response: line.y}
    options = replace(curve.options, where=None, exclude=None)
    if least_sigma is not None:
        columns[_SIGMA] = np.full(table.n_rows, max(line.sigma, least_sigma))
        options = replace(options, sigma=_SIGMA, weights=None)
        # That sigma already allows for what the readings have in common, and heavy tails
        # would put the readings' own scatter in its place.
        correlation, tails = options.correlation or "none", options.tails or "normal"
        options = replace(options, correlation=correlation, tails=tails)
    elif not line.is_plain and line.sigma > 1.5 * line.scatter:
        message = (
            "With --sigma or --weights, the slope's error counts only the noise of the readings. "
            f"With the trace's bend and the replicates' scatter it is {line.stderr:.2g}."
        )
        findings = [*findings, Finding("noise-only", message)]
    # Gaps stay, so that the fit says that it skipped them.
    x = table.columns[binding.columns[0]]
    is_gap = ~np.isfinite(evaluate(binding.left, table.columns) + x)
    is_gap &= chosen_rows(table, x, curve.options)
    is_used = np.isfinite(line.y)
    rows = np.flatnonzero(is_used | is_gap) if is_used.any() else np.arange(table.n_rows)
    return Curve(
        table._replace(columns=columns, limits={}).only(rows),
        binding._replace(left=data(binding.response)).noted(*findings),
        options,
        curve.labels | {f"fit_{k}" if k in curve.labels else k: v for k, v in line.labels.items()},
    )


def windowed(
    curves: Sequence[Curve], kind: str, is_robust: bool, n_blanks: int
) -> tuple[list[Curve], list[Trace]]:
    """`n_blanks` were averaged in the blank that each trace has lost."""
    _require_line(curves[0])
    traces = [trace for k, curve in enumerate(curves) for trace in traces_of(curve, k)]
    if max(len(trace.x) for trace in traces) < FEWEST:
        raise InputError(
            f"--window needs {FEWEST} readings of a trace, and {curves[0].table.source} has fewer. "
            "Leave it out, or check --range."
        )
    groups: list[list[Trace]] = [[] for _ in curves]
    for trace in _with_windows(traces, curves, kind == "initial"):
        groups[trace.curve].append(trace)
    usual, options = _usual_disagreement(groups), curves[0].options
    limit = _PIPETTING if usual is None else usual
    judged = [_judged(group, limit, is_robust) for group in groups]
    lines = [_line(c, own, usual, n_blanks) for c, (own, _) in zip(curves, judged, strict=True)]
    is_weighted = options.sigma is not None or options.weights not in (None, "even")
    least_sigma = None
    if not is_weighted and not all(line.is_plain for line in lines):
        least_sigma = max(1e-9 * max(line.sigma for line in lines), 1e-100)
    cut = [
        _cut(curve, line, findings, least_sigma)
        for curve, line, (_, findings) in zip(curves, lines, judged, strict=True)
    ]
    return cut, [trace for group, _ in judged for trace in group]
