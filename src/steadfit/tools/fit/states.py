"""What differential equations take from their tables besides the readings that are fitted."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.kernel_source import Floats
from steadfit.models.rate_tape import Course


def course_of(times: Floats, values: Floats) -> Course | None:
    """A column as a function of the time. None where its values mark experiments instead."""
    usable = np.isfinite(times) & np.isfinite(values)
    times, values = times[usable], values[usable]
    order = np.argsort(times, kind="stable")
    is_later, is_changed = np.diff(times[order]) > 0, np.diff(values[order]) != 0
    # Experiments stand in blocks, which sorting by time would mix.
    is_mixed = is_changed.sum() > np.count_nonzero(np.diff(values))
    if is_mixed or (is_changed & ~is_later).any() or not is_later.any():
        return None
    kept = order[np.append(True, is_later)]
    times, values = times[kept], values[kept]
    is_level = np.diff(values) == 0
    bends = np.concatenate([[True], ~(is_level[:-1] & is_level[1:]), [True]])
    return Course(tuple(times[bends].tolist()), tuple(values[bends].tolist()))


def starts_off_zero(series: Sequence[tuple[Floats, Floats]], is_alone: bool) -> bool:
    """Whether the readings of a state refute a start at 0.

    A state that is alone, with rates that do not hold the time, can never turn back towards 0.
    """
    for times, y in series:
        usable = np.flatnonzero(np.isfinite(times) & np.isfinite(y))
        order = usable[np.argsort(times[usable], kind="stable")]
        if len(y := y[order]) < 5:
            continue
        least = max(0.02 * np.abs(y).max(), 4 * np.median(np.abs(np.diff(y, 3))) / 3)
        if times[order[0]] == 0 and np.abs(y[:2]).min() > least and y[0] * y[1] > 0:
            return True
        first, second = times[order[:2]]
        if (
            is_alone
            and abs(y[1] - y[0]) < 0.3 * abs(y[-1] - y[0])
            and 0 < first < 3 * (second - first)
        ):
            back = y[0] - (y[1] - y[0]) * first / (second - first)  # along the first slope
            if back * y[0] > 0.5 * y[0] ** 2 and abs(back) > 4 * least:
                return True
        if is_alone and np.abs(y[:2]).min() > np.abs(y[-2:]).max() + least:
            return True
    return False


def size_of(values: Floats) -> float:
    """A large value that is no spike, as a power of 2, so that like data share a plan."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return 2.0 ** round(math.log2(sizes[(len(sizes) - 1) * 9 // 10])) if len(sizes) else 1.0
