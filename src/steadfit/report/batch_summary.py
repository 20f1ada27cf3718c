"""Many fits, for a person to read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from steadfit.core.errors import counted, listing
from steadfit.core.rows import IN_MEMORY
from steadfit.report.fit_summary import finding_lines, grouped_finding_lines
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import error_text, general, interval, rounded, with_error


@dataclass(frozen=True)
class BatchSummary(Summary):
    MOST_LISTED: ClassVar[int] = 24

    digest: dict[str, Any]
    shared: dict[str, Any]
    curves: list[dict[str, Any]]  # all of them, if they are few
    method: str
    level: float

    def _shared(self) -> Grid:
        rows = [
            [
                name,
                rounded(e["value"], e["stderr"]),
                "not determined"
                if e["stderr"] is None
                else f"± {error_text(e['value'], e['stderr'])}",
                interval(e["ci"], e["value"], e["stderr"]),
            ]
            for name, e in self.shared.items()
        ]
        return Grid(
            ["shared", "value", "std error", f"{100 * self.level:.4g}% interval"], rows, "<><<"
        )

    def _each(self) -> Grid:
        names = [name for name in self.curves[0]["params"] if name not in self.shared]
        rows = [
            [
                curve["curve"],
                *(with_error(*curve["params"][name].values()) for name in names),
                str(curve["outliers"] or ""),
                curve["status"],
            ]
            for curve in self.curves
        ]
        return Grid(
            ["curve", *names, "outliers", "verdict"], rows, "<" + ">" * (len(names) + 1) + "<"
        )

    def _spreads(self) -> Grid:
        rows = [
            [
                name,
                general(s["median"]),
                f"{general(s['low'], 3)} to {general(s['high'], 3)}",
                general(s["stderr"], 2),
            ]
            for name, s in self.digest["spreads"].items()
            if name not in self.shared
        ]
        return Grid(["", "median", "middle 90% of the curves", "usual std error"], rows, "<><>")

    def _doubts(self) -> Iterator[Line]:
        digest = self.digest
        if codes := digest["codes"]:
            yield Line(
                ", ".join(f"{count} {code}" for code, count in codes.items()), label="Warnings"
            )
        named = [f"{curve['curve']} ({' '.join(curve['codes'])})" for curve in digest["doubted"]]
        if more := digest["counts"]["doubtful"] + digest["counts"]["failed"] - len(named):
            named.append(f"{more} more")
        if named:
            yield Line(listing(named), label="Look at")

    def blocks(self) -> Iterator[Block]:
        digest, counts = self.digest, self.digest["counts"]
        shape = f" ({' x '.join(map(str, digest['shape']))})" * (len(digest["shape"]) > 1)
        source = "" if digest["source"] == IN_MEMORY else f" from {digest['source']}"
        yield Line(digest["formula"], "heading")
        yield Line(f"{counted(math.prod(digest['shape']), 'curve')}{shape}{source}")
        if self.shared:
            yield self._shared()
        yield self._each() if self.curves else self._spreads()
        robust = f"; {digest['with_outliers']} of the curves have outliers" * bool(
            digest["with_outliers"]
        )
        yield Line(self.method + robust, label="Method")
        tone = (
            "ok"
            if not counts["doubtful"] + counts["failed"]
            else "doubtful"
            if counts["ok"] + counts["doubtful"]
            else "failed"
        )
        yield Line(
            ", ".join(f"{count} {status}" for status, count in counts.items() if count),
            tone,
            "Verdict",
        )
        if self.curves:
            yield from grouped_finding_lines(
                [(curve["curve"], curve["warnings"]) for curve in self.curves]
            )
        else:
            yield from self._doubts()
        yield from finding_lines(digest["warnings"])
