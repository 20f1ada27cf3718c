"""The figure of a calibration: its errors, its predictions, its samples and its coefficients."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.report import style
from steadfit.report.calibration_summary import title
from steadfit.report.style import BLUE, GREY, INK, ORANGE, VERMILION, Label, literal, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_BARS, _MOST_NAMED, _MOST_RESPONSES = 20, 4, 12
_MAPS = {"scores": ("score", "Scores"), "sample_map": ("principal axis", "Map of the samples")}


def _column(entry: dict[str, Any], kind: str, key: str) -> Floats:
    return np.array([sample[key] for sample in entry["samples"] if sample["set"] == kind], float)


def class_places(entry: dict[str, Any]) -> Floats:
    """Of each sample's own class, or NaN."""
    places = {name: place for place, name in enumerate(entry["classes"])}
    return np.array([places.get(sample["measured"], np.nan) for sample in entry["samples"]], float)


def own_probabilities(entry: dict[str, Any]) -> Floats:
    """That of each sample's own class, from a model made without it."""
    pairs = zip(entry["samples"], class_places(entry), strict=True)
    return np.array([np.nan if np.isnan(k) else s["probabilities"][int(k)] for s, k in pairs])


def _class_names(entry: dict[str, Any]) -> list[str]:
    return [literal(shortened(str(name), 14)) for name in entry["classes"]]


def _class_ticks(axes: "Axes", entry: dict[str, Any]) -> None:
    names = _class_names(entry)
    is_crowded = len(names) * max(map(len, names)) > 32
    look: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(range(len(names)), names, **look)


def _accuracy(axes: "Axes", entry: dict[str, Any]) -> None:
    shares, chosen = 100 * np.array(entry["cv_accuracy"]), entry["components"]
    count, nested = np.arange(1, len(shares) + 1), 100 * entry["balanced_accuracy"]
    axes.plot(count, shares, "o-", color=BLUE, markersize=4, label="cross-validated")
    axes.plot(chosen, shares[chosen - 1], "o", color=VERMILION, mfc="none", ms=11, label="used")
    axes.axhline(nested, color=ORANGE, linewidth=1, label="nested")
    axes.axhline(100 / len(entry["classes"]), color=GREY, lw=1, linestyle="--", label="guessing")
    axes.set(xlabel="components", ylabel="balanced accuracy, %", title="Accuracy", ylim=(0, 104))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend(loc="lower right", ncols=2)


def confusion_panel(axes: "Axes", entry: dict[str, Any]) -> None:
    counts = np.array(entry["confusion"])
    shares = counts / counts.sum(axis=1, keepdims=True)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(counts) if len(counts) <= _MOST_BARS else ():
        colour = "white" if shares[row, column] > 0.55 else INK
        axes.text(column, row, str(counts[row, column]), ha="center", va="center", color=colour)
    _class_ticks(axes, entry)
    axes.set_yticks(range(len(counts)), _class_names(entry))
    axes.set(xlabel="predicted class", ylabel="true class", title="Confusion, nested")


def _by_class(axes: "Axes", entry: dict[str, Any], x: Floats, y: Floats) -> list[Any]:
    places, marks = class_places(entry)[: entry["n"]], []
    for k, colour in enumerate(style.series(len(entry["classes"]))):
        own, marker = places == k, style.MARKERS[k % len(style.MARKERS)]
        marks.append(style.dots(axes, x[own], y[own], colour, entry["n"], marker=marker))
    return marks


def _class_scores(axes: "Axes", entry: dict[str, Any]) -> None:
    scores = np.array(entry["scores"])
    has_two = scores.shape[1] > 1
    upward = scores[:, 1] if has_two else _column(entry, "train", "row") + 1
    marks = _by_class(axes, entry, scores[:, 0], upward)
    axes.set(xlabel="score 1", ylabel="score 2" if has_two else "sample")
    axes.set_title("Fitted scores, which can part even noise")
    axes.locator_params(nbins=5)
    if len(marks) <= len(style.SERIES):
        axes.legend(marks, _class_names(entry), handletextpad=0.1, frameon=True)


def _own_class(axes: "Axes", entry: dict[str, Any]) -> None:
    n = entry["n"]
    beside = 0.6 * (np.arange(n) / n**0.5 % 1 - 0.5)
    _by_class(axes, entry, class_places(entry)[:n] + beside, own_probabilities(entry)[:n])
    _class_ticks(axes, entry)
    axes.set(ylabel="probability of the true class", title="Samples, nested", ylim=(-0.03, 1.03))


def _errors(axes: "Axes", entry: dict[str, Any]) -> None:
    count, chosen = np.arange(1, len(entry["q2"]) + 1), entry["components"]
    name = literal(shortened(entry["response"], 20))
    rmsecv, unexplained = entry["rmsecv"], np.maximum(1 - np.array(entry["r2"]), 0)
    fit = _column(entry, "train", "measured").std() * np.sqrt(unexplained)
    axes.plot(count, rmsecv, "o-", color=BLUE, markersize=4, label="cross-validated")
    axes.plot(count, fit, ".--", color=GREY, linewidth=1, label="fitted")
    used = rmsecv[chosen - 1]
    axes.plot(chosen, used, "o", color=VERMILION, mfc="none", markersize=11, label="used")
    axes.set(xlabel="components", ylabel=f"RMS error of {name}", title="Error")
    axes.set_ylim(0, 1.15 * min(max(rmsecv), 4 * max(rmsecv[0], used)))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend()


def _sets(axes: "Axes", entry: dict[str, Any], across: str, up: str) -> None:
    for kind, label, colour, marker in (
        ("train", "cross-validated", BLUE, "o"),
        ("test", "test set", ORANGE, "^"),
    ):
        x, y = _column(entry, kind, across), _column(entry, kind, up)
        if len(x):
            style.dots(axes, x, y, colour, entry["n"], marker=marker, label=label)


def predictions_panel(axes: "Axes", entry: dict[str, Any]) -> None:
    _sets(axes, entry, "measured", "predicted")
    middle = float(_column(entry, "train", "measured").mean())
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, zorder=0)
    name = literal(shortened(entry["response"], 24))
    axes.set(xlabel=f"measured {name}", ylabel=f"predicted {name}")
    ends = [*axes.get_xlim(), *axes.get_ylim()]
    axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    axes.locator_params(nbins=5)
    has_test = bool(len(_column(entry, "test", "measured")))
    axes.set_title("Predictions" if has_test else "Cross-validated predictions")
    if has_test:
        axes.legend(handletextpad=0.1, frameon=True)


def _name(entry: dict[str, Any], sample: dict[str, Any]) -> str:
    """As the warnings and --exclude know it."""
    noun = "molecule" if "fields" in entry else "line"
    place = f"row {sample['row']}" if sample["line"] is None else f"{noun} {sample['line']}"
    return sample["id"] or place


def _influence(axes: "Axes", entry: dict[str, Any]) -> None:
    axes.set_xlabel("leverage")
    if entry["x_explained"][entry["components"] - 1] > 1 - 1e-9:  # nothing is left of X
        if "classes" in entry:
            errors = 1 - own_probabilities(entry)[: entry["n"]]
        else:
            errors = _column(entry, "train", "measured") - _column(entry, "train", "predicted")
        style.dots(axes, _column(entry, "train", "leverage"), errors, BLUE)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(ylabel="cross-validated error", title="Influence", xlim=(0, None))
        return
    _sets(axes, entry, "leverage", "x_residual")
    axes.axvline(entry["limits"]["leverage"], color=GREY, linewidth=0.8, linestyle="--")
    axes.axhline(entry["limits"]["x_residual"], color=GREY, linewidth=0.8, linestyle="--")
    odd = [s for s in entry["samples"] if s["unusual"] and s["x_residual"] is not None]
    odd.sort(key=lambda s: -max(s[key] / limit for key, limit in entry["limits"].items()))
    axes.set(ylabel="residual in X", title="Distance from the model, with limits")
    axes.set(xlim=(0, None), ylim=(0, 1.05 * axes.get_ylim()[1]))
    labels = [Label(s["leverage"], s["x_residual"], shortened(_name(entry, s), 16)) for s in odd]
    style.name_points(axes, labels[:_MOST_NAMED])


def _map(figure: "SubFigure", axes: "Axes", entry: dict[str, Any], key: str) -> None:
    places, y = np.array(entry[key], float), _column(entry, "train", "measured")
    noun, name = _MAPS[key]
    has_two = places.shape[1] > 1
    points = style.dots(axes, places[:, 0], places[:, 1] if has_two else y, y)
    upward = f"{noun} 2" if has_two else literal(entry["response"])
    axes.set(xlabel=f"{noun} 1", ylabel=upward, title=name)
    axes.locator_params(nbins=5)
    if key == "sample_map":
        figure.colorbar(points, ax=axes, label=literal(entry["response"]), pad=0.02)


def _bars(axes: "Axes", names: Sequence[str], values: Any, errors: Any = None) -> None:
    axes.barh(range(len(names)), values, 0.6, xerr=errors, color=BLUE, ecolor=INK)
    axes.set_yticks(range(len(names)), [literal(shortened(name, 18)) for name in names])
    axes.axvline(0, color=INK, linewidth=0.6)
    axes.invert_yaxis()


def _coefficients(axes: "Axes", entry: dict[str, Any], positions: Floats) -> None:
    if "fields" in entry:
        _bars(axes, list(entry["fields"]), [field["share"] for field in entry["fields"].values()])
        axes.set(xlabel="share of the model", title="Fields")
        return
    if entry["kind"] != "table" and "classes" in entry:
        _by_class(axes, entry, *np.array(entry["sample_map"]).T)
        axes.set(xlabel="principal axis 1", ylabel="principal axis 2", title="Map of the samples")
        return
    if entry["kind"] != "table":
        axes.bar(_column(entry, "train", "row") + 1, entry["prediction_vector"], color=BLUE)
        axes.set(xlabel="training sample", ylabel="weight", title="Prediction vector")
        axes.locator_params(axis="x", integer=True)
        return
    key, name = ("vip", "VIP") if "classes" in entry else ("coefficients", "coefficient")
    values = np.array(entry[key])
    errors = np.array(entry["bootstrap"]["stderr"]) if entry["bootstrap"] else None
    heading = "Importance of the predictors" if key == "vip" else "Coefficients"
    axes.set_title(heading + (" ± standard error" if errors is not None else ""))
    is_spectrum = bool(np.isfinite(positions).all())
    if len(values) <= (_MOST_BARS / 2 if is_spectrum else _MOST_BARS):
        _bars(axes, entry["predictors"], values, errors)
        return
    x = positions if is_spectrum else np.arange(1.0, len(values) + 1)
    # No line is drawn across a stretch that was left out.
    gaps = np.flatnonzero(np.abs(np.diff(x)) > 5 * np.median(np.abs(np.diff(x)))) + 1
    for part in np.split(np.arange(len(x)), gaps):
        axes.plot(x[part], values[part], color=BLUE, linewidth=0.9)
        if errors is not None:
            style.shade(
                axes, x[part], ((values - errors)[part], (values + errors)[part]), BLUE, 0.25
            )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_xlabel("position in the spectrum" if is_spectrum else "predictor")
    axes.set_ylabel(name)


def calibration_figure(entries: Sequence[dict[str, Any]], positions: Floats) -> "Figure":
    if len(entries) > _MOST_RESPONSES:
        raise InputError(f"A figure holds at most {_MOST_RESPONSES} responses. Choose with --y.")
    with style.new_figure(11, 6.8 * len(entries)) as figure:
        rows = figure.add_gridspec(len(entries))
        for row, entry in enumerate(entries):
            part = figure.add_subfigure(rows[row])
            (errors, predictions, slopes), (influence, scores, places) = part.subplots(2, 3)
            if "classes" in entry:
                _accuracy(errors, entry)
                confusion_panel(predictions, entry)
                _class_scores(scores, entry)
                _own_class(places, entry)
                score = f"balanced accuracy of {entry['balanced_accuracy']:.0%}"
            else:
                _errors(errors, entry)
                predictions_panel(predictions, entry)
                _map(part, scores, entry, "scores")
                _map(part, places, entry, "sample_map")
                score = f"q² of {entry['nested_q2']:.3g}"
            _coefficients(slopes, entry, positions)
            _influence(influence, entry)
            quality = f"{entry['verdict']}, with a nested {score}"
            style.heading(part, f"{title(entry)}: {quality}")
    return figure
