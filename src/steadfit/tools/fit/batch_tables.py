"""A batch as a table with a row for each curve, or as arrays."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from steadfit.fitting.batch.state import FIGURES
from steadfit.io.output import writing
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.batch_entry import half_widths

_AMOUNT = re.compile(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?+) ?([^\d\s.].{0,9})", re.IGNORECASE)


def _labels(batch: Batch) -> dict[str, Any]:
    if not (columns := batch.labels):
        places = np.indices(batch.shape).reshape(len(batch.shape), -1)
        return {f"index{axis if len(places) > 1 else ''}": row for axis, row in enumerate(places)}
    # Headers such as "5 mM" become a column of numbers, for the next fit.
    amounts = [found for name in columns["curve"] if (found := _AMOUNT.fullmatch(name))]
    if len(amounts) == len(batch) > 1 and len(units := {found[2] for found in amounts}) == 1:
        columns.setdefault(units.pop(), [float(found[1]) for found in amounts])
    return columns


def batch_table(batch: Batch) -> tuple[list[str], Iterator[Sequence[Any]]]:
    contents = batch._contents
    numbers: dict[str, Any] = {}
    for name in batch.values:
        values, errors = batch.values[name].ravel(), batch.stderr[name].ravel()
        if contents.is_full:
            low, high = np.array([(r.params | r.derived)[name].ci for r in batch]).T
        else:
            low, high = values + np.outer([-1, 1], half_widths(batch).ravel() * errors)
        numbers |= {
            name: values,
            f"{name}_stderr": errors,
            f"{name}_low": low,
            f"{name}_high": high,
        }
    method = contents.setup.options.method
    about: dict[str, Any] = {
        "method": np.where(batch.n_outliers > 0, "mm", "ls")
        if method == "auto"
        else np.full(batch.shape, method)
    }
    about |= {key: getattr(batch, key) for key in ("status", "n", "rss", "scale")} | {
        "outliers": batch.n_outliers
    }
    about = {key: values.ravel() for key, values in about.items()}
    if contents.is_full:
        about["method"] = [result.method for result in batch]
        about["warnings"] = [" ".join(dict.fromkeys(w.code for w in r.warnings)) for r in batch]
    else:
        about["warnings"] = (" ".join(batch._codes_at(i)) for i in range(len(batch)))
    labels = _labels(batch)
    # The user's names keep their spelling. Ours give way, with a prefix.
    header = [f"fit_{key}" if key in numbers else key for key in labels] + list(numbers)
    header += [f"fit_{key}" if key in header else key for key in about]
    return header, zip(*labels.values(), *numbers.values(), *about.values(), strict=True)


def write_arrays(batch: Batch, path: str | Path) -> None:
    arrays = {"ok": batch.ok} | {name: batch._contents.read(name) for name in FIGURES}
    for name in batch.values:
        arrays |= {f"values/{name}": batch.values[name], f"stderr/{name}": batch.stderr[name]}
    with writing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
