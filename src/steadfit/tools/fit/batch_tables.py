"""Fits as a table with a row for each curve."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from steadfit.fitting.codes import codes_in
from steadfit.tools.fit.fitted_curve import Setup
from steadfit.tools.results import Sheet

_AMOUNT = re.compile(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?+) ?([^\d\s.].{0,9})", re.IGNORECASE)


def _named(labels: dict[str, list[Any]], shape: tuple[int, ...]) -> dict[str, Any]:
    if not labels:
        places = np.indices(shape).reshape(len(shape), -1)
        return {f"index{axis if len(places) > 1 else ''}": row for axis, row in enumerate(places)}
    # Headers such as "5 mM" become a column of numbers, for the next fit.
    amounts = [found for name in labels["curve"] if (found := _AMOUNT.fullmatch(name))]
    if len(amounts) == len(labels["curve"]) > 1 and len(units := {a[2] for a in amounts}) == 1:
        labels.setdefault(units.pop(), [float(found[1]) for found in amounts])
    return labels


def curves_table(
    setup: Setup,
    read: Callable[[str], np.ndarray],
    status: np.ndarray,
    labels: dict[str, list[Any]],
    is_global: bool,
) -> Sheet:
    """`read` gives a map by its name, the ends of the intervals too."""
    kinds = {"values": "", "stderr": "_stderr", "low": "_low", "high": "_high"}
    numbers = {
        name + ending: read(f"{kind}/{name}").ravel()
        for name in setup.quantities
        for kind, ending in kinds.items()
    }
    outliers, method = read("outliers").ravel(), setup.options.method
    is_robust = np.full(status.size, outliers.any()) if is_global else outliers > 0
    about: dict[str, Any] = {
        "method": np.where(is_robust, "mm", "ls") if method == "auto" else [method] * status.size,
        "status": status.ravel(),
        **{key: read(key).ravel() for key in ("n", "rss", "scale")},
        "outliers": outliers,
        "warnings": (" ".join(codes_in(bits)) for bits in read("codes").ravel().tolist()),
    }
    named = _named(labels, status.shape)
    # The user's names keep their spelling. Ours give way, with a prefix.
    header = [f"fit_{key}" if key in numbers else key for key in named] + list(numbers)
    header += [f"fit_{key}" if key in header else key for key in about]
    return header, zip(*named.values(), *numbers.values(), *about.values(), strict=True)
