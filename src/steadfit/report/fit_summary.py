"""A fit, for a person to read."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.core.findings import DOUBTS
from steadfit.core.rows import IN_MEMORY
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import error_text, general, interval, rounded

_ESTIMATORS = {
    "ls": "least squares",
    "lad": "least absolute deviations",
    "tukey": "Tukey's biweight",
    "mm": "robust biweight",
    "median": "of exact solutions",
}
_WEIGHTINGS = {
    "absolute": "known sigmas",
    "proportional": "the given weights",
    "poisson": "Poisson counts",
    "relative": "noise in proportion to the signal",
}
_VERDICTS = {"ok": "ok: no check found a problem.", "doubtful": "doubtful", "failed": "failed"}
_HIGH_CORRELATION = 0.95


def finding_lines(warnings: list[dict[str, str]]) -> Iterator[Line]:
    for finding in warnings:
        is_serious = finding["code"] in DOUBTS or finding["code"] == "failed"
        yield Line(finding["message"], label="Warning" if is_serious else "Note")


def grouped_finding_lines(curves: list[tuple[str, list[dict[str, str]]]]) -> Iterator[Line]:
    """Each kind of warning once, in the words of the first curve that has it."""
    kinds: dict[str, list[tuple[str, dict[str, str]]]] = {}
    for name, warnings in curves:
        for warning in warnings:
            is_own = warning["code"] in ("file-note", "failed")
            kinds.setdefault(warning["message" if is_own else "code"], []).append((name, warning))
    for (name, warning), *others in kinds.values():
        is_general = len(others) + 1 == len(curves) and all(w == warning for _, w in others)
        who = "" if is_general else name + f" (and {len(others)} more)" * bool(others) + ": "
        yield from finding_lines([warning | {"message": who + warning["message"]}])


def verdict_lines(entry: dict[str, Any]) -> Iterator[Line]:
    has_notes = entry["status"] == "ok" and entry["warnings"]
    yield Line("ok" if has_notes else _VERDICTS[entry["status"]], entry["status"], "Verdict")
    yield from finding_lines(entry["warnings"])


@dataclass(frozen=True)
class FitSummary(Summary):
    entry: dict[str, Any]  # as in the JSON
    outliers: str
    weighting: str
    ci: str
    level: float

    def _data(self) -> str:
        entry = self.entry
        against = listing(
            c if c == name else f"{c} (as {name})" for name, c in entry["predictors"].items()
        )
        source = "" if entry["source"] == IN_MEMORY else f" from {entry['source']}"
        return f"{entry['curve']} against {against}: {counted(entry['n'], 'point')}{source}"

    def _row(self, name: str, estimate: dict[str, Any]) -> list[str]:
        value, error = estimate["value"], estimate["stderr"]
        others = [fit["params"].get(name) for fit in self.entry["methods"].values()]
        if estimate.get("fixed"):
            return [name, general(value, 8), "fixed", "", *[""] * len(others)]
        return [
            name,
            rounded(value, error),
            "not determined" if error is None else f"± {error_text(value, error)}",
            interval(estimate["ci"], value, error),
            *(rounded(other["value"], error, value) if other else "" for other in others),
        ]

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
        if self.weighting == "poisson" and method in ("ls", "mm"):
            return "Poisson likelihood" + " without the outliers" * (method == "mm")
        return _ESTIMATORS[method]

    def _noise(self) -> str:
        entry = self.entry
        scale = general(entry["scale"], 3)
        if self.weighting == "even":
            text = f"standard deviation {scale}; sum of squares {general(entry['rss'])}"
        elif entry["noise_power"] is not None:
            power = "" if self.weighting == "relative" else f"^{entry['noise_power']:.2f}"
            text = (
                f"standard deviation {scale} * signal{power}; weighted squares "
                f"{general(entry['chi2'])}"
            )
        else:
            total = "deviance" if self.weighting == "poisson" else "chi-square"
            text = (
                f"{scale} times that of {_WEIGHTINGS[self.weighting]}; {total} "
                f"{general(entry['chi2'])}"
            )
        text += (
            f"{', outliers included,' * bool(entry['outliers'])} on {entry['dof']} degrees of "
            "freedom."
        )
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
                f"{entry['method']} ({self._estimator()}). {entry['reason'] or ''}",
                label="Method",
            )
            if entry["outliers"]:
                yield Line(self.outliers, label="Outliers")
            yield Line(self._noise(), label="Noise")
            if correlations := self._correlations():
                yield Line(correlations, label="Correlated")
        yield from verdict_lines(entry)
