"""The peaks of a solution, and their moments."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats


def split(solution: Floats, cells: Floats, most: int | None = None) -> list[slice]:
    """CONTIN's rule: a peak ends where a fall turns into a rise, and the peaks cover the grid."""
    sizes = np.abs(cells)
    steps = (solution[1:] - solution[:-1]) * (sizes[:-1] + sizes[1:])
    moving = np.flatnonzero(np.abs(steps) > 1e-5 * np.abs(cells * solution).max())
    rises = steps[moving] > 0
    ends = (moving[1:][rises[1:] & ~rises[:-1]] + 1).tolist()
    edges = [0, *ends[: None if most is None else max(0, most - 1)], len(solution)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def lobes(solution: Floats, cells: Floats) -> list[slice]:
    """As `split`, but a negative lobe is a peak of its own."""
    if solution.min() >= 0:
        return split(solution, cells) if solution.any() else []
    crossings = (np.flatnonzero(np.diff(solution < 0)) + 1).tolist()
    found = []
    for start, stop in itertools.pairwise([0, *crossings, len(solution)]):
        parts = lobes(np.abs(solution[start:stop]), cells[start:stop])
        found += [slice(start + part.start, start + part.stop) for part in parts]
    return found


class Moments(NamedTuple):
    mean: float
    width: float
    fraction: float
    area: float
    mode: float
    mean_stderr: float
    area_stderr: float


def moments(
    part: slice, points: Floats, cells: Floats, solution: Floats, covariance_root: Floats
) -> Moments:
    """`covariance_root` times its transpose is the solution's covariance."""
    g, amounts = points[part], cells[part] * solution[part]
    area = float(amounts.sum())
    mean = float(amounts @ g) / area
    slopes = np.array([cells[part] * (g - mean) / area, cells[part]]) @ covariance_root[part]
    width = math.sqrt(max(float(amounts @ (g - mean) ** 2) / area, 0.0))
    mean_stderr, area_stderr = np.linalg.norm(slopes, axis=1).tolist()
    top = part.start + int(np.argmax(np.abs(solution[part])))
    if np.count_nonzero(amounts) == 1:  # it may fill that point's cell, and its place cannot vary
        width, mean_stderr = abs(float(np.gradient(points)[top])) / math.sqrt(12), math.nan
    fraction = area / float(np.abs(solution) @ cells)
    return Moments(mean, width, fraction, area, float(points[top]), mean_stderr, area_stderr)


def geometric_moments(
    part: slice, points: Floats, cells: Floats, solution: Floats, covariance_root: Floats
) -> Moments:
    """Those of the logarithm. The width and the error are carried back by the slope at the mean."""
    found = moments(part, np.log(points), cells, solution, covariance_root)
    mean = math.exp(found.mean)
    width, error = mean * found.width, mean * found.mean_stderr
    return found._replace(mean=mean, width=width, mode=math.exp(found.mode), mean_stderr=error)
