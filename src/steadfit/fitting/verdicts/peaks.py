"""Whether each peak of a sum is a proper one, and whether the residuals hide another."""

from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.rows import RowNames
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.peaks.traces import bumps_in, chance_gain, noise_variance
from steadfit.fitting.verdicts import bands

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


def _left_out(covariance: Covariance, peaks: Sequence[bands.Band]) -> Iterator[Finding]:
    """A bump in the residuals like the narrower peaks, and clear of them, so no fault of shape."""
    optimum = covariance.optimum
    x, weight = optimum.curves.x[0], optimum.weight * optimum.kept
    residual, usual = optimum.completions[0] - optimum.fitted, np.median([p.width for p in peaks])
    is_clear, signs = np.ones(len(x), bool), set()
    for peak in peaks:
        signs.add(np.sign(peak.curve.sum()))
        if peak.width < 2 * usual:
            is_clear &= np.abs(x - peak.middle) > 1.5 * peak.width
    points = np.median([np.count_nonzero(np.abs(x - p.middle) <= p.width / 2) for p in peaks])
    reach = max(int(points / 2), 1)
    scores = bumps_in(residual, weight, [reach]).scores[0]
    squares = scores**2 * (is_clear & np.isin(np.sign(scores), [*signs]))
    i = int(np.argmax(squares))
    if squares[i] > chance_gain(len(x)) * noise_variance(residual, weight, reach):
        yield Finding(
            "too-few-peaks",
            f"The residuals show one more peak near {x[i]:.5g}. Fit more peaks, or give the "
            "centre of one a --start there.",
        )


def check(covariance: Covariance, name_rows: RowNames) -> Iterator[Finding]:
    optimum = covariance.optimum
    model, x, kept = optimum.problem.model, optimum.curves.x, optimum.kept
    if not model.peaks:
        return
    values, faint, narrowest = optimum.solution.values, [], len(kept)
    slopes, found = model.curve(values, x)[1], []
    for peak in model.peaks.each:
        j, center = model.index[peak.names[0]], peak.names[1]
        if np.isfinite(curve := values[j] * slopes[j]).all() and curve.any():
            name = f"{center} = {values[model.index[center]]:.5g}"
            found.append(bands.band_of(name, x[0], curve))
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
    elif found and covariance.residuals.is_noise:
        yield from _left_out(covariance, found)
    if found:
        yield from bands.check(found, x[0])
