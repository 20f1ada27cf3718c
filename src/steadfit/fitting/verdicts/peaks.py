"""Whether each peak of a sum is a proper one, and whether the outliers hide another."""

from collections.abc import Iterator

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.rows import RowNames
from steadfit.fitting.errors.covariance import Covariance

_CLEAR = 3.0  # standard errors, by which a height must differ from zero
_FLANKS = 0.02  # of a peak's squares: what lies beside its top two points, unless it is a spike
_NARROW = 4  # points in the upper half of a peak


def _in_a_row(is_out: np.ndarray, residual: np.ndarray, least: int) -> np.ndarray:
    """The first run of outliers that is this long, all on one side of the curve."""
    side = np.where(is_out, np.sign(residual), 0.0)
    for run in np.split(np.arange(len(side)), 1 + np.flatnonzero(np.diff(side))):
        if len(run) >= least and side[run[0]]:
            return run
    return np.zeros(0, int)


def check(covariance: Covariance, name_rows: RowNames) -> Iterator[Finding]:
    optimum = covariance.optimum
    model, x, kept = optimum.problem.model, optimum.curves.x, optimum.kept
    if not model.peaks:
        return
    values, faint, narrowest = optimum.solution.values, [], len(kept)
    slopes = model.curve(values, x)[1]
    for peak in model.peaks.each:
        j, center = model.index[peak.names[0]], peak.names[1]
        squares = np.sort(slopes[j, kept] ** 2)
        narrowest = min(narrowest, int(np.count_nonzero(squares > 0.25 * squares[-1])))
        if abs(values[j]) < _CLEAR * covariance.stderr[j] and not covariance.is_coupled:
            faint.append(f"{center} = {values[model.index[center]]:.6g}")
        elif squares[:-2].sum() < _FLANKS * squares.sum():
            yield Finding(
                "lone-point",
                f"The peak at {center} = {values[model.index[center]]:.6g} rests on one or two "
                "points, and may be a spike. Fit one peak fewer, or use --exclude.",
            )
    if faint:
        yield Finding(
            "unidentifiable",
            f"The data do not tell the peak{'s' if len(faint) > 1 else ''} at {listing(faint)} "
            "from noise or from a neighbour. Fit fewer peaks, or let them --share a width.",
        )
    run = _in_a_row(~kept, optimum.residual, 2 if narrowest <= _NARROW // 2 else _NARROW)
    if len(run):
        yield Finding(
            "too-few-peaks",
            f"The outliers on {name_rows(optimum.curves.rows[run])} lie side by side, and may be "
            "a narrow peak. Fit one peak more, or use --exclude if they are a spike.",
        )
