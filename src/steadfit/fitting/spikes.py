"""Spikes as their neighbours show them, for searches that have no curve to judge them by yet."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from steadfit.core.native import Floats, Ints
from steadfit.data.curves import Curves, Mask

_FEWEST = 9


def series_of(curves: Curves) -> list[Ints]:
    """The points that differ in the first predictor alone, in its order."""
    order = np.lexsort(curves.x)
    return np.split(order, np.flatnonzero(np.diff(curves.x[1:, order]).any(axis=0)) + 1)


def is_smooth(curves: Curves) -> Mask:
    """For each point, along the first predictor. The top of a sharp peak fails too."""
    smooth = np.ones(len(curves.y), bool)
    for own in series_of(curves):
        if len(y := curves.y[own]) < _FEWEST:
            continue
        middle = np.sort(sliding_window_view(y, 3))[:, 1]
        usual = np.sort(np.abs(np.diff(y)))[len(y) // 2]
        smooth[own[1:-1]] = ~(np.abs(y[1:-1] - middle) > 3 * usual)
    return smooth


def is_inner(curves: Curves) -> Mask:
    """Away from the ends, where neighbours cannot show a spike and a curve easily follows one."""
    inner = np.ones(len(curves.y), bool)
    for own in series_of(curves):
        if len(own) >= _FEWEST:
            inner[own[:2]] = inner[own[-1]] = False
    return inner


def trimmed_cost(residuals: Floats, p: int) -> float:
    """Of the smaller half of the residuals, for p parameters."""
    squares = np.sort(np.nan_to_num(residuals**2, nan=np.inf))
    return float(squares[: (len(squares) + p + 1) // 2].sum())
