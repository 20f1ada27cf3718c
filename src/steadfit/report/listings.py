"""The summaries that are plain lists: predictions, and the named models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.report.fit_summary import finding_lines
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, interval, rounded


@dataclass(frozen=True)
class PredictionSummary(Summary):
    entry: dict[str, Any]

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        columns = list(entry["predictions"][0]["x"])
        rows = []
        for point in entry["predictions"]:
            value, (low, high) = point["value"], point["ci"]
            error = None if low is None or high is None else (high - low) / 4
            rows.append(
                [
                    *(general(x, 8) for x in point["x"].values()),
                    rounded(value, error),
                    *(interval(point[key], value, error) for key in ("ci", "interval")),
                    "outside the fitted range" * point["outside"],
                ]
            )
        level = f"{100 * entry['level']:g}%"
        yield Line(entry["formula"], "heading")
        header = [*columns, entry["curve"], f"curve, {level}", f"new reading, {level}", ""]
        yield Grid(header, rows, ">" * (len(columns) + 1) + "<<<")
        yield from finding_lines(entry["warnings"])


@dataclass(frozen=True)
class ModelList(Summary):
    models: list[dict[str, Any]]

    def blocks(self) -> Iterator[Block]:
        for model in self.models:
            yield Line(model["about"], label=model["name"])
            yield Line(f"y = {model['formula']}", "heading", " ")
            if len(self.models) == 1:
                rows = [[name, meaning] for name, meaning in model["parameters"].items()]
                rows += [
                    [name, f"derived: {formula}"] for name, formula in model["derived"].items()
                ]
                yield Grid(["parameter", "meaning"], rows, "<<")
        if len(self.models) > 1:
            yield Line("")
            yield Line("`steadfit models NAME` says what a model's parameters mean.", "faint")
