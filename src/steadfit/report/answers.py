"""Tests of a difference, and unknowns, as text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, interval, rounded
from steadfit.report.phrases import f_test

Entry = Mapping[str, Any]


def _texts(value: float | None, ends: list[float | None]) -> tuple[str, str]:
    """A value and its interval, rounded alike."""
    reaches = [abs(end - value) / 2 for end in ends if end is not None and value is not None]
    error = min(filter(None, reaches), default=None)
    return rounded(value, error), interval(ends, value, error)


def unknown_name(entry: Entry) -> str:
    return str(entry["sample"] or f"line {entry['lines'][0]}")


class DifferenceSummary(Summary):
    def __init__(self, entry: Entry) -> None:
        self.entry = entry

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

    @property
    def _level(self) -> str:
        return f"{100 * self.entry['level']:g}%"

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        yield Line(self.sentence(), label="Test")
        if entry["from_first"]:
            rows = [[e["curve"], *_texts(e["difference"], e["ci"])] for e in entry["from_first"]]
            yield Grid(["", f"minus {entry['curves'][0]}", f"{self._level} interval"], rows, "<><")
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
        yield Grid(
            ["", "reading", "n", self.x, f"{100 * self.level:g}% interval", "range"],
            [
                [name, general(e["y"]), str(e["n"]), *_texts(e["x"], e["ci"]), e["range"]]
                for name, e in zip(names, shown, strict=True)
            ],
            "<>>><<",
        )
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
