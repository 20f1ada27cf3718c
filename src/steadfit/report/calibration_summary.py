"""A calibration, for a person to read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import aligned, general, with_error
from steadfit.report.phrases import finding_lines, origin

_METHODS = {"pls": "PLS", "pcr": "Principal components regression", "ls": "Least squares"}
_KINDS = {"comfa": "CoMFA fields", "comsia": "CoMSIA fields", "grid-free": "grid-free fields"}
_MOST_LISTED = 12


def title(entry: dict[str, Any]) -> str:
    kind = _KINDS.get(entry["kind"], entry["kind"])
    source = counted(len(entry["predictors"]), "predictor") if kind == "table" else kind
    return f"{_METHODS[entry['method']]} of {entry['response']} on {source}"


def _errors(entry: dict[str, Any]) -> Grid:
    count, chosen = len(entry["q2"]), entry["components"]
    rmsecv = aligned(entry["rmsecv"])
    resampled = [aligned(entry["bootstrap"]["rmse"])] if entry["bootstrap"] else []
    rows = [
        [
            str(h + 1),
            rmsecv[h],
            *(f"{entry[key][h]:.3f}" for key in ("q2", "r2")),
            f"{entry['x_explained'][h]:.1%}",
            *(values[h] for values in resampled),
            "used" if h + 1 == chosen else "",
        ]
        for h in range(count - 1 if entry["method"] == "ls" else 0, count)
    ]
    header = ["components", "RMSECV", "q2", "r2", "of X", *["bootstrap RMSE"] * len(resampled), ""]
    return Grid(header, rows, ">" * (len(header) - 1) + "<")


def _predictors(entry: dict[str, Any]) -> Iterator[Block]:
    if "fields" in entry:
        rows = [
            [name, f"{field['share']:.0%}", *(general(level, 2) for level in field["contours"])]
            for name, field in entry["fields"].items()
        ]
        yield Grid(["field", "share", "low contour", "high contour"], rows, "<>>>")
    elif entry["kind"] == "table":
        order = list(range(len(entry["vip"])))
        shown = (
            order
            if len(order) <= _MOST_LISTED
            else sorted(order, key=lambda j: -entry["vip"][j])[:5]
        )
        errors = entry["bootstrap"]["stderr"] if entry["bootstrap"] else None
        rows = [
            [
                entry["predictors"][j],
                with_error(entry["coefficients"][j], errors[j])
                if errors
                else general(entry["coefficients"][j]),
                f"{entry['vip'][j]:.2f}",
            ]
            for j in shown
        ]
        first = "predictor" if shown == order else "highest VIP"
        yield Grid(
            [first, "coefficient", "VIP"],
            [*rows, ["(intercept)", general(entry["intercept"]), ""]],
            "<>>",
        )


def _setup(entry: dict[str, Any]) -> Iterator[Line]:
    if entry["kind"] == "table":
        names = entry["predictors"]
        text = (
            listing(names)
            if len(names) <= _MOST_LISTED
            else f"{names[0]}, {names[1]} ... {names[-1]}"
        )
        steps = [
            *entry["preprocess"],
            "scaled to unit variance" if entry["scale"] else "not scaled",
        ]
        yield Line(f"{text}; {', '.join(steps)}", label="Predictors")
    if "fields" in entry:
        grid, core = entry["grid"], entry["core"]
        parts = [
            f"{entry['charges']} charges",
            f"aligned on {core}" if core else "aligned as given",
        ]
        if grid:
            size = " x ".join(map(str, grid["counts"]))
            parts.append(f"{grid['kept']} columns from {size} points {grid['spacing']:g} Å apart")
        yield Line("; ".join(parts), label="Fields")


def _checks(entry: dict[str, Any]) -> Iterator[Line]:
    how = (
        "the fewest within a standard error of the best"
        if entry["components_chosen"]
        else "as given"
    )
    how = "all that there are" if entry["method"] == "ls" else how
    yield Line(
        f"{entry['components']}, {how}. Cross-validation: {entry['cv']}.", label="Components"
    )
    if entry["components_chosen"]:
        yield Line(
            f"q2 {entry['nested_q2']:.3f}, with the components chosen anew without each sample",
            label="Nested",
        )
    yield Line(
        f"p = {entry['scrambling_p']:.3g}, the share of scrambled responses that do as well",
        label="Chance",
    )
    if test := entry["test"]:
        r2 = "" if test["r2"] is None else f", r2 {test['r2']:.3f}"
        yield Line(
            f"{counted(test['n'], 'sample')}: RMSE {general(test['rmse'])}{r2}", label="Test set"
        )
    expected = f" Expect errors of about {general(entry['nested_rmse'], 2)} in similar samples."
    yield Line(
        f"{entry['status']}: the model {entry['verdict']}.{expected * (entry['status'] == 'ok')}",
        entry["status"],
        "Verdict",
    )


@dataclass(frozen=True)
class CalibrationSummary(Summary):
    entries: list[dict[str, Any]]  # as in the JSON, one for each response

    def blocks(self) -> Iterator[Block]:
        said: list[dict[str, str]] = []
        for number, entry in enumerate(self.entries):
            source = origin(entry["source"])
            yield from [Line("")] if number else []
            yield Line(title(entry), "heading")
            yield Line(f"{counted(entry['n'], 'training sample')}{source}")
            yield _errors(entry)
            yield from _predictors(entry)
            yield from () if number else _setup(entry)
            yield from _checks(entry)
            yield from finding_lines([w for w in entry["warnings"] if w not in said])
            said += [w for w in entry["warnings"] if w["code"] in ("file-note", "columns-skipped")]
