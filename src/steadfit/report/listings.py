"""The summaries that are plain lists: predictions, the curves of a file, and the named models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np

from steadfit.core.errors import counted
from steadfit.core.native import Floats
from steadfit.report.layout import Block, EntrySummary, Grid, Line, Summary
from steadfit.report.phrases import finding_lines, general, interval, rounded

_MOST_LISTED, _MOST_PICTURES, _PICTURE_COLUMNS = 24, 12, 12


@dataclass(frozen=True)
class Joined(Summary):
    parts: Sequence[Summary]

    def blocks(self) -> Iterator[Block]:
        for part in self.parts:
            yield from (Line(""), *part.blocks())


@dataclass(frozen=True)
class Verbatim(Summary):
    """Text for another program to read, which is neither wrapped nor painted."""

    content: str

    def blocks(self) -> Iterator[Block]:
        return map(Line, self.content.splitlines())

    def text(self, *_: Any, **__: Any) -> str:
        return self.content


class PredictionSummary(EntrySummary):
    def blocks(self) -> Iterator[Block]:
        entry, level = self.entry, f"{100 * self.entry['level']:g}%"
        first = entry["predictions"][0]
        bands = {"ci": f"curve, {level}"} if "ci" in first else {}
        bands["interval"] = f"new reading, {level}"
        yield Line(entry["formula"], "heading")
        for other in (None, *first.get("other_responses", ())):
            rows = []
            for point in entry["predictions"]:
                found = point if other is None else point["other_responses"][other]
                value, (low, high) = found["value"], found[next(iter(bands))]
                error = None if low is None or high is None else (high - low) / 4
                place = (x if isinstance(x, str) else general(x, 8) for x in point["x"].values())
                ends = (interval(found[key], value, error) for key in bands)
                remark = "beyond what the model has seen" if found["outside"] else ""
                rows.append([*place, rounded(value, error), *ends, remark])
            header = [*first["x"], other or entry["curve"], *bands.values(), ""]
            yield Grid(header, rows, ">" * (len(first["x"]) + 1) + "<" * (len(bands) + 1))
        yield from finding_lines(entry["warnings"])


@dataclass(frozen=True)
class ModelList(Summary):
    models: list[dict[str, Any]]

    def blocks(self) -> Iterator[Block]:
        for model in self.models:
            yield Line(model["about"], label=model["name"])
            yield Line(f"y = {model['formula']}", "heading", " ")
            if len(self.models) == 1:
                rows = list(model["parameters"].items())
                rows += [(name, f"derived: {text}") for name, text in model["derived"].items()]
                yield Grid(["parameter", "meaning"], rows, "<<")
        if len(self.models) > 1:
            yield Line("")
            yield Line("`steadfit models NAME` says what a model's parameters mean.", "faint")


def _span(values: Floats, unit: str | None) -> str:
    if not len(values):
        return ""
    return f"{general(values.min(), 5)} to {general(values.max(), 5)} {unit or ''}".strip()


def _plate_list(plates: Sequence[dict[str, Any]]) -> Iterator[Block]:
    rows = [
        [own["name"], own["role"], str(len(wells)), _span(np.array([*wells.values()]), None)]
        for own in plates[:_MOST_LISTED]
        if (wells := own["wells"])
    ]
    if rows:
        yield Grid(["plate", "role", "wells", "readings"], rows, "<<><")
    if len(plates) > _MOST_LISTED:
        yield Line(f"{len(plates) - _MOST_LISTED} more are listed by --json.", "faint")


def _picture(plate: dict[str, Any]) -> Iterator[Block]:
    """The rows and columns that hold readings, in strips as wide as a page."""
    whole = all(value == round(value) for value in plate["wells"].values())
    cells = {
        well: f"{value:.0f}"
        if (whole or abs(value) >= 1e4) and abs(value) < 1e9
        else f"{value:.4g}"
        for well, value in plate["wells"].items()
    } | {well: text[:8] for well, text in plate["gaps"].items()}
    rows = sorted({well.rstrip("0123456789") for well in cells}, key=lambda row: (len(row), row))
    columns = sorted({well.lstrip(ascii_uppercase) for well in cells}, key=int)
    yield Line("")
    yield Line(f"{plate['name']} ({plate['role']}, {counted(len(plate['wells']), 'well')})")
    for start in range(0, len(columns), _PICTURE_COLUMNS):
        strip = columns[start : start + _PICTURE_COLUMNS]
        body = [[row, *(cells.get(row + column, "") for column in strip)] for row in rows]
        yield Grid(["", *strip], body, "<" + ">" * len(strip))


@dataclass(frozen=True)
class ReadingSummary(Summary):
    source: str
    entry: dict[str, Any]

    @staticmethod
    def _row(curve: dict[str, Any]) -> list[str]:
        used = np.isfinite(curve["x"]) & np.isfinite(curve["y"])
        x, y = _span(curve["x"][used], curve["x_unit"]), _span(curve["y"][used], curve["unit"])
        is_replicate = curve["group"] != curve["name"]
        role = f"replicate of {curve['group']}" if is_replicate else curve["role"]
        return [curve["name"], role, str(used.sum()), f"{curve['x_name']}: {x}", y]

    def blocks(self) -> Iterator[Block]:
        curves = self.entry["curves"]
        signals = counted(sum(curve["role"] == "signal" for curve in curves), "curve")
        plates = self.entry["plates"]
        held = [signals] if curves or not plates else []
        held += [counted(len(plates), "plate")] if plates else []
        yield Line(f"{self.source}: {self.entry['format']}, {' and '.join(held)}", "heading")
        if curves:
            rows = list(map(self._row, curves[:_MOST_LISTED]))
            yield Grid(["column", "role", "points", "x", "y"], rows, "<<><<")
        if len(curves) > _MOST_LISTED:
            yield Line(f"{len(curves) - _MOST_LISTED} more are listed by --json.", "faint")
        if len(plates) > 1 or curves:
            yield from _plate_list(plates)
        for plate in [] if curves else plates[:_MOST_PICTURES]:
            yield from _picture(plate)
        for note in self.entry["notes"]:
            yield Line(note, label="Note")
