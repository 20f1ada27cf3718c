"""Values as strict JSON allows them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_ALREADY = frozenset({str, int, bool, type(None)})


def plain(value: Any) -> Any:
    """Dicts, lists and Python numbers, with None for NaN and infinity."""
    kind = type(value)
    if kind is dict:
        # A call for each leaf would take twice as long. Only a finite number less itself is 0.
        value = value.copy()
        for key, item in value.items():
            if not (item - item == 0 if (kind := type(item)) is float else kind in _ALREADY):
                value[key] = plain(item)
        return value
    if kind is list or kind is tuple:
        return [item if type(item) in _ALREADY else plain(item) for item in value]
    if kind in _ALREADY:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiub" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
        return value if isinstance(value, np.generic) else plain(value)  # as a long double stays
    if isinstance(value, Mapping):
        return plain(dict(value))
    return plain(list(value)) if isinstance(value, list | tuple) else value
