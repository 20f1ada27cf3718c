"""What the summaries of several kinds of result say alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from steadfit.core.findings import DOUBTS
from steadfit.core.rows import IN_MEMORY
from steadfit.report.layout import Line
from steadfit.report.numbers import chance, error_text, general, interval, rounded

Warnings = Sequence[dict[str, str]]


def origin(source: str) -> str:
    return "" if source == IN_MEMORY else f" from {source}"


def f_test(entry: Mapping[str, Any]) -> str:
    (first, second), statistic = entry["df"], entry["statistic"]
    return f"F({first}, {second}) = {general(statistic, 3)}, {chance(entry['p'])}"


def estimate_cells(estimate: Mapping[str, Any]) -> list[str]:
    """The value, the standard error and the interval."""
    value, error = estimate["value"], estimate["stderr"]
    if estimate.get("fixed"):
        return [general(value, 8), "fixed", ""]
    spread = "not determined" if error is None else f"± {error_text(value, error)}"
    return [rounded(value, error), spread, interval(estimate["ci"], value, error)]


def _is_serious(finding: dict[str, str]) -> bool:
    return finding["code"] in DOUBTS or finding["code"] == "failed"


def finding_lines(warnings: Warnings) -> Iterator[Line]:
    """The serious ones first."""
    for finding in sorted(warnings, key=_is_serious, reverse=True):
        yield Line(finding["message"], label="Warning" if _is_serious(finding) else "Note")


def grouped_finding_lines(curves: Sequence[tuple[str, Warnings]]) -> Iterator[Line]:
    """Each kind of warning once, in the words of the first curve that has it."""
    kinds: dict[tuple[str, int], list[tuple[str, dict[str, str]]]] = {}
    for name, warnings in curves:
        seen: list[str] = []
        for warning in warnings:
            kind = warning["message" if warning["code"] in ("file-note", "failed") else "code"]
            kinds.setdefault((kind, seen.count(kind)), []).append((name, warning))
            seen.append(kind)
    said = []
    for (name, warning), *others in kinds.values():
        is_general = len(others) + 1 == len(curves) and all(w == warning for _, w in others)
        who = "" if is_general else name + (f" (and {len(others)} more)" if others else "") + ": "
        said.append(warning | {"message": who + warning["message"]})
    return finding_lines(said)


def verdict_lines(entry: Mapping[str, Any]) -> Iterator[Line]:
    is_clean = entry["status"] == "ok" and not entry["warnings"]
    text = "ok: no check found a problem." if is_clean else entry["status"]
    yield Line(text, entry["status"], "Verdict")
    yield from finding_lines(entry["warnings"])
