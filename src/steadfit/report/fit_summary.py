"""A fit, a comparison of models, tests of a difference and unknowns, for a person to read."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.noise.noise import Noise
from steadfit.report import noise_text, repeats_text, screen_text
from steadfit.report.layout import Block, EntrySummary, Grid, Line, Summary
from steadfit.report.phrases import (
    estimate_cells,
    f_test,
    fixed,
    general,
    interval,
    origin,
    rounded,
    verdict_lines,
)

ESTIMATORS = {
    "ls": "least squares",
    "lad": "least absolute deviations",
    "tukey": "Tukey's biweight",
    "mm": "robust biweight",
    "median": "of exact solutions",
}
_HIGH_CORRELATION = 0.95
_MISMATCHES = (("double-exponential", "ls"), ("gaussian", "lad"))  # of noise and estimator
_CLEAR_WEIGHT = 0.9
Entry = Mapping[str, Any]


@dataclass(frozen=True)
class FitSummary(EntrySummary):
    outliers: str
    noise: Noise  # as it was found
    estimator: str  # `ls` also where that is without the outliers, which users know as `mm`
    asked: str
    ci: str
    level: float
    potency: str = ""  # its name, in a dose-response model

    def _data(self) -> str:
        entry = self.entry
        columns = entry["predictors"].items()
        against = listing(c if c == name else f"{c} (as {name})" for name, c in columns)
        points = counted(entry["n"], "point") + noise_text.limits_among(entry.get("limits", {}))
        return f"{entry['curve']} against {against}: {points}{origin(entry['source'])}"

    def _row(self, name: str, estimate: dict[str, Any]) -> list[str]:
        value, error = estimate["value"], estimate["stderr"]
        others = [fit["params"].get(name) for fit in self.entry["methods"].values()]
        is_fitted = value is not None and not estimate.get("fixed")
        beside = (
            rounded(other["value"], error, value) if other and is_fitted else "" for other in others
        )
        return [name, *estimate_cells(estimate), *beside]

    def _table(self) -> Grid:
        entry = self.entry
        rows = [self._row(*item) for item in (entry["params"] | entry["derived"]).items()]
        kind = "rank" if (entry["method"], self.ci) == ("median", "profile") else self.ci
        interval = f"{100 * self.level:.4g}% {'t' if 'repeats' in entry else kind} interval"
        header = ["", "value", "std error", interval, *entry["methods"]]
        return Grid(header, rows, "<><<" + ">" * len(entry["methods"]))

    def _estimator(self) -> str:
        is_likelihood = self.estimator == "mm" and not self.noise.family.is_quadratic
        if self.estimator != "ls" and not is_likelihood:
            return ESTIMATORS[self.estimator]
        name = noise_text.estimator_of(self.entry["noise"], self.noise)
        return f"{name} without the outliers" if self.entry["outliers"] else name

    def _noise(self) -> Iterator[Line]:
        entry, found = self.entry, self.entry["noise"]
        text, shape = (
            noise_text.noise_sentence(found, self.noise, entry["scale"]),
            entry["noise_shape"],
        )
        is_mismatch = shape and (shape["shape"], entry["method"]) in _MISMATCHES
        is_plain = (found["tails"], found["correlation"]) == ("normal", "none")
        if is_mismatch and is_plain and entry["status"] == "ok" and not noise_text.is_news(found):
            text += f" {shape['advice']}"
        yield Line(text, label="Noise")
        if noise_text.is_news(found) and entry["methods"]:
            textbook = entry["methods"]["ls"]["params"]
            yield noise_text.textbook_line(found, textbook, bool(entry["outliers"]))
        yield from noise_text.flags_lines(found, self.asked)

    def _residuals(self) -> str:
        entry = self.entry
        cost = entry["rss" if self.noise.is_even else "chi2"]
        text = f"{noise_text.cost_name(self.noise)} {general(cost)}"
        included = ", outliers included," if entry["outliers"] else ""
        text += f"{included} on {entry['dof']} degrees of freedom."
        if (r2 := entry["r2"]) is not None:
            nines = -math.floor(math.log10(max(1 - r2, 1e-9)))
            aside = ", outliers aside" if entry["outliers"] else ""
            text += f" r2 is {r2:.{max(3, nines + 1)}f}{aside}."
        return text

    def _correlations(self) -> str:
        matrix = self.entry["correlation"]
        pairs = [(matrix[a][b] or 0.0, a, b) for a, b in itertools.combinations(matrix, 2)]
        pairs.sort(key=lambda pair: -abs(pair[0]))
        high = [pair for pair in pairs if abs(pair[0]) >= _HIGH_CORRELATION]
        return listing((f"{a} with {b} ({value:.3f})" for value, a, b in high), 3)

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        yield Line(entry["formula"], "heading")
        yield Line(self._data())
        if entry["status"] == "failed":
            yield Line("")
        else:
            yield self._table()
            if "repeats" in entry:
                yield from repeats_text.repeats_table(entry)
                yield repeats_text.repeats_line(entry)
            if entry.get("activity"):
                yield screen_text.activity_line(entry, self.potency)
            method = f"{entry['method']} ({self._estimator()}). {entry['reason'] or ''}"
            yield Line(method.strip(), label="Method")
            if entry["outliers"]:
                yield Line(self.outliers, label="Outliers")
            yield from self._noise()
            yield Line(self._residuals(), label="Residuals")
            if correlations := self._correlations():
                yield Line(correlations, label="Correlated")
        yield from verdict_lines(entry)


@dataclass(frozen=True)
class ComparisonSummary(EntrySummary):
    outliers: str
    best_fit: Summary

    def _verdict(self) -> Line:
        if self.entry["best"] is None:
            return Line("No model could be fitted.", "failed", "Choice")
        best, second, *_ = sorted(self.entry["models"], key=lambda model: -model["weight"])
        text = f"The data support {best['model']}."
        if best["weight"] < _CLEAR_WEIGHT:
            text = f"The data favour {best['model']}, but do not rule out {second['model']}."
        if best["status"] != "ok":
            text += " Its fit is doubtful, so the right model may not be among these."
        return Line(text, best["status"], "Choice")

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        without = f", without {self.outliers} as outliers" if entry["outliers"] else ""
        if "curves" in entry:
            count = entry["n_outliers"]
            without = f", without {counted(count, 'outlier')}" if count else ""
            without = f" of {counted(entry['curves'], 'curve')}{without}"
        yield Line(f"{len(entry['models'])} models on the same {entry['n']} points{without}")
        rows = []
        for model in entry["models"]:
            size = str(model["parameters"]), general(model["squares"])
            scores = [fixed(model.get(key), 1) for key in ("bic", "aicc", "criterion")]
            rows.append(
                [model["model"], *size, *scores, fixed(model["weight"], 3), model["status"]]
            )
        header = ["model", "parameters", "squares", "BIC", "AICc", "criterion", "weight", "status"]
        yield Grid(header, rows, "<>>>>>><")
        for test in entry["tests"]:
            yield Line(f"{test['fuller']} over {test['simpler']}: {f_test(test)}", label="F test")
        yield self._verdict()
        yield Line("")
        yield from self.best_fit.blocks()


def _texts(value: float | None, ends: list[float | None]) -> tuple[str, str]:
    """A value and its interval, rounded alike."""
    reaches = [abs(end - value) / 2 for end in ends if end is not None and value is not None]
    error = min(filter(None, reaches), default=None)
    return rounded(value, error), interval(ends, value, error)


def unknown_name(entry: Entry) -> str:
    return str(entry["sample"] or f"line {entry['lines'][0]}")


class DifferenceSummary(EntrySummary):
    def sentence(self) -> str:
        entry = self.entry
        name, curves, against = entry["parameter"], entry["curves"], entry["against"]
        whom = listing(curves) if len(curves) < 5 else f"the {len(curves)} curves"
        subject = name if against is None else f"{name} of {whom}"
        contrast = f"between {whom}" if against is None else f"from {against:g}"
        if entry["p"] is None:
            return f"Whether {subject} differs {contrast} cannot be tested."
        claim = f"{subject} differs {contrast}"
        if entry["p"] >= 1 - entry["level"]:
            claim = f"The data do not show that {claim}"
        text = f"{claim}: {f_test(entry)}"
        if entry["n_outliers"]:
            text += f", without {counted(entry['n_outliers'], 'outlier')}"
        if entry["difference"] is None:
            return f"{text}."
        value, ends = _texts(entry["difference"], entry["ci"])
        what = f"{curves[1]} minus {curves[0]}" if against is None else f"{name} minus {against:g}"
        return f"{text}. The difference, {what}, is {value} ({self._level} interval {ends})."

    def _parallel(self) -> Iterator[Block]:
        entry = self.entry
        if test := entry["parallelism"]:
            is_parallel = test["p"] >= 1 - entry["level"]
            claim = "The data do not show that the curves differ in shape"
            if not is_parallel:
                claim = "The curves are not parallel, so no one ratio holds at all effects"
            yield Line(f"{claim}: {f_test(test)}.", "" if is_parallel else "doubtful", "Parallel")
        for own in entry["relative_potency"]:
            ratio, ends = _texts(own["ratio"], own["ci"])
            yield Line(
                f"{own['curve']} is {ratio} times as potent as {entry['curves'][0]} ({self._level} "
                f"interval {ends}), if the curves are parallel.",
                label="Potency",
            )

    @property
    def _level(self) -> str:
        return f"{100 * self.entry['level']:g}%"

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        yield Line(self.sentence(), label="Test")
        if entry["from_first"]:
            rows = [[e["curve"], *_texts(e["difference"], e["ci"])] for e in entry["from_first"]]
            yield Grid(["", f"minus {entry['curves'][0]}", f"{self._level} interval"], rows, "<><")
        yield from self._parallel()
        yield from (Line(note, "doubtful", "Note") for note in entry["notes"])


class UnknownsSummary(Summary):
    MOST_LISTED = 100

    def __init__(
        self, entries: Sequence[Entry], source: str, x: str, level: float, notes: Sequence[str]
    ) -> None:
        self.entries, self.source, self.x, self.level, self.notes = entries, source, x, level, notes

    def blocks(self) -> Iterator[Block]:
        entries, shown = self.entries, self.entries[: self.MOST_LISTED]
        has_several = len({entry["curve"] for entry in entries}) > 1
        names = [(f"{e['curve']}: " if has_several else "") + unknown_name(e) for e in shown]
        yield Line(f"{counted(len(entries), 'unknown')} from {self.source}", "heading")
        rows = [
            [name, general(e["y"]), str(e["n"]), *_texts(e["x"], e["ci"]), e["range"]]
            for name, e in zip(names, shown, strict=True)
        ]
        header = ["", "reading", "n", self.x, f"{100 * self.level:g}% interval", "range"]
        yield Grid(header, rows, "<>>><<")
        if len(entries) > len(shown):
            yield Line(f"{len(entries) - len(shown)} more are in --out and --json.", label="Note")
        by_note: dict[str, list[str]] = {}
        for name, entry in zip(names, shown, strict=True):
            by_note.setdefault(entry["note"], []).append(name)
        for note, own in by_note.items():
            if note:
                yield Line(f"{listing(own, 6)}: {note}", label="Note")
        if count := sum(entry["range"] == "extrapolated" for entry in entries):
            text = f"Outside the standards, where the model is untested: {counted(count, 'value')}."
            yield Line(text, "doubtful", "Note")
        yield from (Line(f"{self.source}: {note}", label="Note") for note in self.notes)
