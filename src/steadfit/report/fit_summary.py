"""A fit, for a person to read."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.noise.noise import Noise
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, rounded
from steadfit.report.phrases import estimate_cells, origin, verdict_lines

ESTIMATORS = {
    "ls": "least squares",
    "lad": "least absolute deviations",
    "tukey": "Tukey's biweight",
    "mm": "robust biweight",
    "median": "of exact solutions",
}
_HIGH_CORRELATION = 0.95


@dataclass(frozen=True)
class FitSummary(Summary):
    entry: dict[str, Any]  # as in the JSON
    outliers: str
    noise: Noise
    ci: str
    level: float

    def _data(self) -> str:
        entry = self.entry
        against = listing(
            c if c == name else f"{c} (as {name})" for name, c in entry["predictors"].items()
        )
        source = origin(entry["source"])
        return f"{entry['curve']} against {against}: {counted(entry['n'], 'point')}{source}"

    def _row(self, name: str, estimate: dict[str, Any]) -> list[str]:
        value, error = estimate["value"], estimate["stderr"]
        others = [fit["params"].get(name) for fit in self.entry["methods"].values()]
        beside = (
            rounded(other["value"], error, value) if other and not estimate.get("fixed") else ""
            for other in others
        )
        return [name, *estimate_cells(estimate), *beside]

    def _table(self) -> Grid:
        entry = self.entry
        rows = [self._row(*item) for item in (entry["params"] | entry["derived"]).items()]
        kind = "rank" if (entry["method"], self.ci) == ("median", "profile") else self.ci
        header = [
            "",
            "value",
            "std error",
            f"{100 * self.level:.4g}% {kind} interval",
            *entry["methods"],
        ]
        return Grid(header, rows, "<><<" + ">" * len(entry["methods"]))

    def _estimator(self) -> str:
        method: str = self.entry["method"]
        if (name := self.noise.family.likelihood_name) and method in ("ls", "mm"):
            return f"{name} likelihood{' without the outliers' if method == 'mm' else ''}"
        return ESTIMATORS[method]

    def _noise(self) -> str:
        entry = self.entry
        cost = "weighted squares" if self.noise.law else self.noise.family.cost_name
        cost, key = ("sum of squares", "rss") if self.noise.is_even else (cost, "chi2")
        text = f"{self.noise.scatter(general(entry['scale'], 3))}; {cost} {general(entry[key])}"
        text += (
            f"{', outliers included,' if entry['outliers'] else ''} on {entry['dof']} degrees of "
            "freedom."
        )
        if (r2 := entry["r2"]) is not None:
            nines = -math.floor(math.log10(max(1 - r2, 1e-9)))
            aside = ", outliers aside" if entry["outliers"] else ""
            text += f" r2 is {r2:.{max(3, nines + 1)}f}{aside}."
        shape = entry["noise_shape"]
        is_news = shape and shape["shape"] == "double-exponential" and entry["method"] == "ls"
        is_news = is_news or (shape and shape["shape"] == "gaussian" and entry["method"] == "lad")
        return f"{text} {shape['advice']}" if is_news and entry["status"] == "ok" else text

    def _correlations(self) -> str:
        matrix = self.entry["correlation"]
        pairs = [(matrix[a][b] or 0.0, a, b) for a, b in itertools.combinations(matrix, 2)]
        high = sorted(
            (pair for pair in pairs if abs(pair[0]) >= _HIGH_CORRELATION), key=lambda p: -abs(p[0])
        )
        return listing((f"{a} with {b} ({value:.3f})" for value, a, b in high), 3)

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        yield Line(entry["formula"], "heading")
        yield Line(self._data())
        if entry["status"] == "failed":
            yield Line("")
        else:
            yield self._table()
            yield Line(
                f"{entry['method']} ({self._estimator()}). {entry['reason'] or ''}".strip(),
                label="Method",
            )
            if entry["outliers"]:
                yield Line(self.outliers, label="Outliers")
            yield Line(self._noise(), label="Noise")
            if correlations := self._correlations():
                yield Line(correlations, label="Correlated")
        yield from verdict_lines(entry)
