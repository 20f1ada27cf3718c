"""The flanks of impedance arcs, which reach past a peak's valleys and past the ends of the grid."""

import itertools
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats

_BROADEST = 0.5  # the least exponent, since a lower peak is rather several arcs than one
_SHARPEST = 0.999


def flank_shifts(places: Floats, amounts: Floats, parts: Sequence[slice]) -> Floats:
    """By peak, how far its arc's log time and resistance may be from its own mean and area.

    Each peak is taken as a ZARC element of the same area and height. The sum of those is cut up
    as the solution was, and what the cutting does to them is undone. `places` are log times.
    """
    edges = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    inside = np.zeros((len(parts), len(places)))
    valleys = ((left.stop + right.start) // 2 for left, right in itertools.pairwise(parts))
    for row, (low, high) in zip(inside, itertools.pairwise([0, *valleys, None]), strict=True):
        row[low:high] = 1.0
    own = inside * amounts
    areas, heights = own.sum(axis=1), (np.abs(own) / np.diff(edges)).max(axis=1)
    means = own @ places / areas
    # The element's height is R tan(n pi / 2) / (2 pi), and this is the integral of its gamma.
    angles = np.arctan(2 * np.pi * heights / np.abs(areas))[:, None]
    angles = angles.clip(_BROADEST * np.pi / 2, _SHARPEST * np.pi / 2)
    below = np.arctan(np.tan(angles) * np.tanh(angles / np.pi * (edges - means[:, None])))
    cut = inside * (areas @ (np.diff(below) / (2 * angles)))
    return np.column_stack([means - cut @ places / cut.sum(axis=1), areas - cut.sum(axis=1)])
