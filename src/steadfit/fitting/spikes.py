"""Spikes as their neighbours show them, for searches that have no curve to judge them by yet."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from steadfit.data.curves import Curves, Mask

_FEWEST = 9


def is_smooth(curves: Curves) -> Mask:
    """For each point, along the first predictor. The top of a sharp peak fails too."""
    smooth = np.ones(len(curves.y), bool)
    order = np.lexsort(curves.x)
    breaks = np.flatnonzero(np.diff(curves.x[1:, order]).any(axis=0)) + 1
    for own in np.split(order, breaks):
        if len(y := curves.y[own]) < _FEWEST:
            continue
        middle = np.sort(sliding_window_view(y, 3))[:, 1]
        usual = np.sort(np.abs(np.diff(y)))[3 * len(y) // 5]
        smooth[own[1:-1]] = ~(np.abs(y[1:-1] - middle) > 2 * usual)
    return smooth
