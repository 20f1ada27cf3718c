"""A batch as a table with a row for each curve, or as arrays."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from steadfit.core.threads import Progress, unwatched
from steadfit.fitting.codes import codes_in
from steadfit.fitting.many.maps import flags_of
from steadfit.io.output import writing
from steadfit.tools.fit.batch import Batch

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


def batch_table(
    batch: Batch, progress: Progress = unwatched
) -> tuple[list[str], Iterator[Sequence[Any]]]:
    ends, method = batch.fits.ends(progress), batch.setup.options.method
    numbers: dict[str, Any] = {}
    for name in batch.values:
        numbers |= {name: batch.values[name].ravel(), f"{name}_stderr": batch.stderr[name].ravel()}
        numbers |= {f"{name}_{end}": ends[f"{end}/{name}"].ravel() for end in ("low", "high")}
    outliers = batch.n_outliers.ravel()
    is_robust = outliers > 0 if not batch.fits.shared else np.full(len(batch), outliers.any())
    about: dict[str, Any] = {
        "method": np.where(is_robust, "mm", "ls") if method == "auto" else [method] * len(batch),
        **{key: getattr(batch, key).ravel() for key in ("status", "n", "rss", "scale")},
        "outliers": outliers,
        "warnings": (" ".join(codes_in(bits)) for bits in batch.codes.ravel().tolist()),
    }
    labels = _labels(batch)
    # The user's names keep their spelling. Ours give way, with a prefix.
    header = [f"fit_{key}" if key in numbers else key for key in labels] + list(numbers)
    header += [f"fit_{key}" if key in header else key for key in about]
    return header, zip(*labels.values(), *numbers.values(), *about.values(), strict=True)


def write_arrays(batch: Batch, path: str | Path) -> None:
    arrays = {"ok": batch.ok, "codes": batch.codes, "flags": flags_of(batch.codes)}
    arrays |= {name: batch.fits.read(name) for name in ("n", "outliers", "rss", "scale")}
    for name in batch.values:
        arrays |= {f"values/{name}": batch.values[name], f"stderr/{name}": batch.stderr[name]}
    with writing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
