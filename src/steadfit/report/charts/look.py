"""What a user has chosen for a chart, and the chart as it then is on screen and on paper."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.report.charts.marks import BAND, DATA, Mark, Panel, strokes

_MARGIN, _ROOM = 0.04, 0.4  # of the points' span: around all, and for curves beyond the points
_MOST_TICKS = 8


@dataclass(frozen=True)
class PanelLook:
    """None leaves a thing as the analysis has it."""

    title: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    log_x: bool | None = None
    log_y: bool | None = None
    x_from: float | None = None
    x_to: float | None = None
    y_from: float | None = None
    y_to: float | None = None


@dataclass(frozen=True)
class Look:
    panels: Mapping[str, PanelLook] = field(default_factory=dict)  # by their places
    means: str = ""  # of replicates, with bars of one "sd" or "sem", or the 95% interval, "ci"
    bands: bool = True
    residuals: bool = True
    together: bool = True  # whether a few curves share their axes
    hidden: Mapping[str, bool] = field(default_factory=dict)  # by a series' label
    names: Mapping[str, str] = field(default_factory=dict)
    colours: Mapping[str, str] = field(default_factory=dict)  # by the colour that each replaces


def has_replicates(panels: Sequence[Panel]) -> bool:
    marks = (mark for own in panels for mark in own["marks"] if mark.get("role") == DATA)
    return any(len(np.unique(mark["x"])) < len(mark["x"]) for mark in marks)


def _means(mark: Mark, kind: str) -> list[Mark]:
    from scipy.special import stdtrit

    x, owners, n = np.unique(mark["x"], return_inverse=True, return_counts=True)
    mean = np.bincount(owners, mark["y"]) / n
    bar = np.sqrt(np.bincount(owners, (mark["y"] - mean[owners]) ** 2) / (n - 1))
    if kind != "sd":
        bar *= (stdtrit(n - 1, 0.975) if kind == "ci" else 1) / np.sqrt(n)
    bars = strokes((x, x), (mean - bar, mean + bar), mark["colour"], mark["label"])
    caps = {"x": np.r_[x, x], "y": np.r_[mean - bar, mean + bar], "marker": "dash", "size": 8}
    plain = {key: value for key, value in mark.items() if key != "keys"}
    return [plain | {"x": x, "y": mean, "size": 7}, bars, plain | caps | {"is_idle": True}]


def _marks(panel: Panel, look: Look) -> Iterator[Mark]:
    for given in panel["marks"]:
        if given.get("role") == BAND and not look.bands:
            continue
        is_averaged = look.means and given.get("role") == DATA
        for mark in _means(given, look.means) if is_averaged else [given]:
            label, colour = mark["label"], look.colours.get(mark["colour"], "")
            yield mark | {
                "name": look.names.get(label) or label.replace("`", ""),
                "is_hidden": bool(label and look.hidden.get(label)),
                "usual_colour": mark["colour"],
                "colour": colour if re.fullmatch(r"#[0-9a-fA-F]{6}", colour) else mark["colour"],
            }


def _gathered(marks: Sequence[Mark], axis: str, is_log: bool) -> Floats:
    values = np.concatenate([[], *(mark[axis] for mark in marks if not mark["is_hidden"])])
    values = np.log10(values) if is_log else values
    return np.asarray(values[np.isfinite(values)])


def _span(panel: Panel, axis: str) -> list[float]:
    """A band that the data hardly limit, or a pole, must not flatten the points."""
    is_log, marks = panel[f"log_{axis}"], panel["marks"]
    every = _gathered(marks, axis, is_log)
    if axis == "y" and panel["zero"] and not is_log:
        every = np.append(every, 0.0)
    low, high = (every.min(), every.max()) if len(every) else (0.0, 1.0)
    dots = _gathered([mark for mark in marks if mark["kind"] == "points"], axis, is_log)
    has_data = any(mark.get("role") == DATA for mark in marks)
    if axis == "y" and has_data and len(dots) and (room := _ROOM * np.ptp(dots)):
        low, high = max(low, dots.min() - room * (not is_log)), min(high, dots.max() + room)
    margin = _MARGIN * (high - low) or 0.1 * abs(high) or 1.0
    ends = np.array([low - margin, high + margin])
    return list((10**ends if is_log else ends).tolist())


def _with_zero(panels: Sequence[Panel]) -> None:
    """A dose of zero keeps its place on a logarithmic axis, a decade or two below the rest."""
    x = np.concatenate(
        [[], *(m["x"] for own in panels for m in own["marks"] if m["kind"] == "points")]
    )
    if not (x == 0).any() or not (x > 0).any() or np.nanmin(x) < 0:
        return
    first, last = math.floor(np.log10(1.1 * x[x > 0].min())), math.ceil(np.log10(np.nanmax(x)))
    step = math.ceil((last - first + 2) / _MOST_TICKS)
    zero, decades = 10.0 ** (first - 1), 10.0 ** np.arange(first, last + 1, step)
    for own in panels:
        own["zero_at"] = zero
        own["x_ticks"] = [(zero, "0"), *((tick, f"{tick:g}") for tick in decades.tolist())]
        for mark in own["marks"]:
            mark["x"] = np.where(mark["x"] >= 0, np.maximum(mark["x"], zero), mark["x"])


def _within_axes(panel: Panel) -> None:
    """A logarithmic axis has no place for what is not positive. An outline stops below it."""
    lost = 0
    for axis in (axis for axis in "xy" if panel[f"log_{axis}"]):
        floor = min(panel[f"{axis}_range"]) * 1e-9
        for mark in panel["marks"]:
            is_lost = mark[axis] <= 0
            lost += int(is_lost.sum()) if mark["kind"] == "points" else 0
            mark[axis] = np.where(is_lost, floor if mark["kind"] == "shape" else np.nan, mark[axis])
    panel["lost"] = lost


def _ranged(panel: Panel, axis: str, look: PanelLook, usual: Sequence[float]) -> list[float]:
    given = getattr(look, f"{axis}_from"), getattr(look, f"{axis}_to")
    least = 0 if panel[f"log_{axis}"] else -math.inf
    pairs = zip(given, usual, strict=True)
    ends = [own if own is not None and least < own < math.inf else end for own, end in pairs]
    return ends if ends[0] != ends[1] else list(usual)


@np.errstate(all="ignore")
def styled(panels: Sequence[Panel], look: Look) -> list[Panel]:
    """With each panel's ranges, and each mark's name and colour, settled."""
    stacks: list[list[tuple[Panel, PanelLook]]] = []
    for place, given in enumerate(panels):
        own = look.panels.get(str(place), PanelLook())
        chosen: dict[str, Any] = {
            k: v for k, v in vars(own).items() if v is not None and k in given
        }
        plain = {key: given[key].replace("`", "") for key in ("title", "x_label", "y_label")}
        panel = given | plain | chosen | {"place": place, "marks": list(_marks(given, look))}
        for axis in (axis for axis in "xy" if panel[f"log_{axis}"] != given[f"log_{axis}"]):
            panel = {k: v for k, v in panel.items() if k not in (f"{axis}_range", f"{axis}_ticks")}
        if not given["same_x"]:
            stacks.append([(panel, own)])
        elif look.residuals:
            stacks[-1].append((panel, own))
    for stack in stacks:
        top, top_look = stack[0]
        if top["log_x"]:
            _with_zero([panel for panel, _ in stack])
        across = _ranged(top, "x", top_look, top.get("x_range") or _span(top, "x"))
        for panel, own in stack:
            panel |= {"log_x": top["log_x"], "x_label": top["x_label"], "x_range": across}
            up: Any = panel.get("y_range") or _span(panel, "y")
            panel["y_range"] = _ranged(panel, "y", own, up)
            _within_axes(panel)
    return [panel for stack in stacks for panel, _ in stack]
