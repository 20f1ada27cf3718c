"""The starts of a sum of peaks. They are kept, since each estimator of a report asks again."""

import hashlib
import threading

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.peaks.search import Solve, find_peaks
from steadfit.fitting.problem import Problem

_KEPT = 64
_local = threading.local()


def peak_starts(problem: Problem, solve: Solve) -> list[Floats]:
    """A whole start is tried by the caller, so then these are what it is compared with."""
    model, curves = problem.model, problem.curves
    assert model.peaks is not None
    if not np.isnan(problem.start[len(model.linear) :]).any():
        problem = problem._replace(start=np.full(len(model.order), np.nan))
    arrays = curves.x, curves.y, curves.weights(), problem.start, problem.lower, problem.upper
    key = model, problem.seed, hashlib.blake2b(b"".join(a.tobytes() for a in arrays)).digest()
    kept: dict[object, list[Floats]] = _local.__dict__.setdefault("starts", {})
    if key not in kept:
        kept[key] = find_peaks(problem, model.peaks, solve)
        if len(kept) > _KEPT:
            del kept[next(iter(kept))]
    return kept[key]
