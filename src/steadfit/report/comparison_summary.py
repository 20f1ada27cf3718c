"""A comparison of models, for a person to read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.report.fit_summary import FitSummary
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import fixed, general
from steadfit.report.phrases import f_test

_CLEAR_WEIGHT = 0.9


@dataclass(frozen=True)
class ComparisonSummary(Summary):
    entry: dict[str, Any]  # as in the JSON
    outliers: str
    best_fit: FitSummary

    def _verdict(self) -> Line:
        if self.entry["best"] is None:
            return Line("No model could be fitted.", "failed", "Choice")
        best, second, *_ = sorted(self.entry["models"], key=lambda model: -model["weight"])
        text = f"The data support {best['model']}."
        if best["weight"] < _CLEAR_WEIGHT:
            text = f"The data favour {best['model']}, but do not rule out {second['model']}."
        by_aicc = min(
            (m for m in self.entry["models"] if m["aicc"] is not None),
            key=lambda m: m["aicc"],
            default=best,
        )
        if by_aicc["parameters"] < best["parameters"]:
            text = (
                f"BIC favours {best['model']}, but with so few points it is too generous: AICc "
                f"favours {by_aicc['model']}, which is the safer choice."
            )
        elif best["status"] != "ok":
            text += " Its fit is doubtful, so the right model may not be among these."
        return Line(text, best["status"], "Choice")

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        without = f", without {self.outliers} as outliers" if entry["outliers"] else ""
        yield Line(f"{len(entry['models'])} models on the same {entry['n']} points{without}")
        rows = [
            [
                model["model"],
                str(model["parameters"]),
                general(model["squares"]),
                fixed(model["bic"], 1),
                fixed(model["aicc"], 1),
                f"{model['weight']:.3f}",
                model["status"],
            ]
            for model in entry["models"]
        ]
        yield Grid(
            ["model", "parameters", "squares", "BIC", "AICc", "weight", "status"], rows, "<>>>>><"
        )
        for test in entry["tests"]:
            yield Line(f"{test['fuller']} over {test['simpler']}: {f_test(test)}", label="F test")
        yield self._verdict()
        yield Line("")
        yield from self.best_fit.blocks()
