"""A table of unknowns: which cells are readings, of which sample, and for which curve."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.io.table import Table
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.unknowns import Standards, left_side
from steadfit.tools.results import Rows


def _sample_column(table: Table) -> str | None:
    return next((name for name in table.columns if name.strip().lower() == "sample"), None)


def _identifying(table: Table) -> list[str]:
    """Readings of one sample at two dilutions are not replicates."""
    sample = _sample_column(table)
    return [sample, *(n for n in table.columns if "dilut" in n.lower())] if sample else []


def _reading_columns(table: Table, result: FitResult, by: Sequence[str], alone: bool) -> list[str]:
    setup = result.setup
    aside = {*by, *_identifying(table), *setup.predictors.values(), str(setup.options.sigma)}
    groups: dict[str, list[str]] = {}
    for name in table.columns:
        # The reader takes the first column of numbers for x, so it is in no group.
        header = re.sub(r" \(\d+\)$", "", name)
        group = table.groups.get(name, header if header in table.columns else name)
        groups.setdefault(group, []).append(name)
    names = [setup.response, setup.response.rpartition(": ")[2], *left_side(result).params]
    if found := next((name for name in names if name in groups), None):
        return groups[found]
    numeric = set(table.numeric_names()) - aside - set(table.auxiliary)
    offered = [columns for columns in groups.values() if numeric & set(columns)]
    if len(offered) == 1 and alone:
        return offered[0]
    wanted = names[-1] if by or left_side(result).args else names[0]
    raise InputError(
        f"{table.source} needs a column '{wanted}' with the readings of the unknowns. Its columns "
        f"are {listing(map(repr, table.columns))}. Rename the one that holds them."
    )


def _cell(table: Table, name: str, row: int) -> Any:
    if name in table.cells:
        return table.cells[name][row]
    value = table.columns[name][row].item()
    return int(value) if value.is_integer() else value


def _samples(table: Table, by: Mapping[str, Any]) -> list[list[int]]:
    """The rows of each sample that belongs to the curve with these --by values."""
    chosen = np.ones(table.n_rows, bool)
    for name, value in by.items():
        table.require(name, "--by")
        is_text = isinstance(value, str)
        chosen &= (np.array(table.texts(name)) if is_text else table.columns[name]) == value
    keys = list(zip(*map(table.texts, _identifying(table)), strict=True))
    samples: dict[Any, list[int]] = {}
    for row in np.flatnonzero(chosen).tolist():
        is_named = keys and keys[row][0] not in ("", "nan")
        samples.setdefault(keys[row] if is_named else row, []).append(row)
    return list(samples.values())


def _sigma(table: Table, result: FitResult, rows: list[int]) -> float | None:
    name = result.setup.options.sigma
    if not isinstance(name, str) or name not in table.columns:
        return None
    sigmas = table.columns[name][rows]
    if not (sigmas > 0).all():
        raise InputError(
            f"'{name}' must be above zero on {table.name_rows(rows)} of {table.source}. Correct "
            "it, or remove the column to use the noise of the standards."
        )
    return float(np.sqrt(np.mean(sigmas**2)))


def unknowns_in(table: Table, batch: Batch) -> list[dict[str, Any]]:
    """The JSON entries, curve by curve."""
    entries = []
    level = batch.setup.options.level
    taken: set[tuple[str, int]] = set()
    for place, result in enumerate(batch):
        labels = batch.curve_labels[place] if batch.curve_labels else {}
        by = {k: v for k, v in labels.items() if f"{k}=" in result.setup.response}
        columns = _reading_columns(table, result, list(by), len(batch) == 1 or bool(by))
        standards = None if result.status == "failed" else Standards(result, level)
        for rows in _samples(table, by):
            cells = {(column, row) for column in columns for row in rows}
            if cells & taken:
                raise InputError(
                    f"'{columns[0]}' of {table.source} could be read off more than one curve. "
                    "Fit one standard curve, chosen with --y or --where."
                )
            taken |= cells
            readings = np.concatenate([table.columns[column][rows] for column in columns])
            found = (
                standards.read(readings, _sigma(table, result, rows)).to_dict()
                if standards
                else _without_curve(readings)
            )
            others = {
                name: _cell(table, name, rows[0])
                for name in table.columns
                if name not in columns and len({str(_cell(table, name, r)) for r in rows}) == 1
            }
            sample = _sample_column(table)
            entries.append(
                {
                    "curve": batch.name_at(place),
                    "sample": sample and table.texts(sample)[rows[0]],
                }
                | found
                | {"lines": rows if table.lines is None else table.lines[rows].tolist()}
                | {"columns": others}
            )
    if left := sorted(set(range(table.n_rows)) - {row for _, row in taken}):
        raise InputError(
            f"No standard curve has the --by values on {table.name_rows(left)} of {table.source}. "
            "Correct them, or remove those rows."
        )
    return entries


def _without_curve(readings: np.ndarray) -> dict[str, Any]:
    usable = readings[np.isfinite(readings)]
    y = float(usable.mean()) if len(usable) else None
    found = {"y": y, "x": None, "ci": [None, None], "range": "none", "n": len(usable)}
    return found | {"candidates": [], "note": "The fit of the standards failed."}


def unknown_rows(entries: Sequence[Mapping[str, Any]]) -> Rows:
    """The user's columns, and then ours, which give way with a prefix."""
    theirs = dict.fromkeys(name for entry in entries for name in entry["columns"])
    has_several = len({entry["curve"] for entry in entries}) > 1
    rows = []
    for entry in entries:
        ours = {key: entry[key] for key in ["curve"] * has_several + ["y", "n", "x"]}
        ours |= {"x_low": entry["ci"][0], "x_high": entry["ci"][1]}
        ours |= {"range": entry["range"], "note": entry["note"]}
        rows.append(
            {name: entry["columns"].get(name) for name in theirs}
            | {f"fit_{key}" if key in theirs else key: value for key, value in ours.items()}
        )
    return rows
