"""Many fits, for a person to read."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from steadfit.core.errors import counted
from steadfit.report.fit_summary import ESTIMATORS
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, rounded, with_errors
from steadfit.report.phrases import estimate_cells, finding_lines, grouped_finding_lines, origin


@dataclass(frozen=True)
class BatchSummary(Summary):
    MOST_LISTED: ClassVar[int] = 24

    digest: dict[str, Any]
    shared: dict[str, Any]
    curves: list[dict[str, Any]]  # all of them, if they are few
    method: str
    level: float

    def _shared(self) -> Grid:
        rows = [[name, *estimate_cells(estimate)] for name, estimate in self.shared.items()]
        return Grid(
            ["shared", "value", "std error", f"{100 * self.level:.4g}% interval"], rows, "<><<"
        )

    def _each(self) -> Grid:
        names = [name for name in self.curves[0]["params"] if name not in self.shared]
        columns = [
            with_errors([(c["params"][n]["value"], c["params"][n]["stderr"]) for c in self.curves])
            for n in names
        ]
        rows = [
            [
                curve["curve"],
                *(f"{value} ± {error or '?'}" if value else "-" for value, error in pairs),
                str(curve["outliers"] or ""),
                curve["status"],
            ]
            for curve, *pairs in zip(self.curves, *columns, strict=True)
        ]
        return Grid(
            ["curve", *names, "outliers", "verdict"], rows, "<" + ">" * (len(names) + 1) + "<"
        )

    def _spreads(self) -> Grid:
        rows = []
        for name, spread in self.digest["spreads"].items():
            if name not in self.shared:
                low, median, high = (spread[key] for key in ("low", "median", "high"))
                size = None if median is None else min(median - low, high - median) or high - low
                like = max(abs(low or 0), abs(high or 0))
                low, median, high = (rounded(end, size, like) for end in (low, median, high))
                rows.append([name, median, f"{low} to {high}", general(spread["stderr"], 2)])
        counts = self.digest["counts"]
        which = "ok curves" if counts["ok"] and counts["doubtful"] else "curves"
        return Grid(["", "median", f"middle 90% of the {which}", "usual std error"], rows, "<><>")

    def _doubts(self) -> Iterator[Line]:
        digest = self.digest
        if codes := digest["codes"]:
            yield Line(
                ", ".join(f"{count} {code}" for code, count in codes.items()), label="Warnings"
            )
        by_codes: dict[str, list[str]] = {}
        for curve in digest["doubted"]:
            by_codes.setdefault(" ".join(curve["codes"]), []).append(curve["curve"])
        named = [f"{', '.join(names)} ({codes})" for codes, names in by_codes.items()]
        if (
            more := digest["counts"]["doubtful"]
            + digest["counts"]["failed"]
            - len(digest["doubted"])
        ):
            named.append(f"{more} more")
        if named:
            yield Line("; ".join(named), label="Look at")

    def blocks(self) -> Iterator[Block]:
        digest, counts = self.digest, self.digest["counts"]
        shape = f" ({' x '.join(map(str, digest['shape']))})" if len(digest["shape"]) > 1 else ""
        source = origin(digest["source"])
        yield Line(digest["formula"], "heading")
        yield Line(f"{counted(math.prod(digest['shape']), 'curve')}{shape}{source}")
        if self.shared:
            yield self._shared()
        yield self._each() if self.curves else self._spreads()
        count = digest["with_outliers"]
        robust = (
            f"; {count} of the curves {'has' if count == 1 else 'have'} outliers" if count else ""
        )
        how = ESTIMATORS.get(self.method, "robust where there are outliers")
        yield Line(f"{self.method} ({how}){robust}", label="Method")
        if pooled := digest["pooled"]:
            yield Line(
                f"pooled standard deviation {general(pooled['scale'], 3)}; sum of squares "
                f"{general(pooled['squares'])} on {pooled['dof']} degrees of freedom"
                f"{', outliers aside' if count else ''}.",
                label="Noise",
            )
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


def sortable_curves(
    about: Sequence[Sequence[str]], estimates: dict[str, Iterable[tuple[float, float]]]
) -> Grid:
    """`about` has each curve's name, verdict, outliers and warnings, and `estimates` its values
    with their errors."""
    columns = [with_errors(list(pairs)) for pairs in estimates.values()]
    rows = [
        [*own[:2], *(text for column in columns for text in column[i]), *own[2:]]
        for i, own in enumerate(about)
    ]
    names = [text for name in estimates for text in (name, f"± {name}")]
    header = ["curve", "verdict", *names, "outliers", "warnings"]
    return Grid(header, rows, f"<<{'>' * len(names)}><", True)
