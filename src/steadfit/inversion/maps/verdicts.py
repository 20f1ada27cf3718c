"""What may be wrong with a map."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.findings import Finding
from steadfit.inversion.applications.base import Application
from steadfit.inversion.applications.laplace import Laplace
from steadfit.inversion.maps.analysis import MapAnalysis

_PILED = 0.1  # the value at the grid's edge, as a share of its peak's height
_NOTABLE = 0.03  # of the volume
_UNFINISHED = 0.05  # of the signal, left at the last point
_LEAST_MISFIT = 0.01  # of the signal's norm; instruments and samples seldom follow a kernel better
_MANY_SPIKES = 0.15  # of the points


def _edges(analysis: MapAnalysis) -> Iterator[Finding]:
    for number, peak in enumerate(analysis.peaks):
        own = analysis.solution * (analysis.regions == number)
        matters = peak.fraction > _NOTABLE or analysis.requirement[0][number]
        for k, end in itertools.product((0, 1), (0, -1)) if matters else ():
            application, place = analysis.axes[k].application, analysis.grids[k][end]
            if (
                application.has_open_ends[end]
                and place
                and own.take(end, k).max() > _PILED * own.max()
            ):
                where = f"{application.grid_name} = {place:.3g} {application.grid_unit}".strip()
                yield Finding(
                    "grid-edge",
                    f"A peak with {peak.fraction:.1%} of the volume is piled against the edge of "
                    f"the grid at {where}. It may lie further out, or be an artefact. Widen "
                    "--grid, or check the baseline and the first points.",
                )
                break
    share = analysis.fast_part / (analysis.fast_part + analysis.amounts.sum())
    if share > _NOTABLE / 10:
        yield Finding(
            "grid-edge" if share > _NOTABLE else "uneven-recovery",
            f"{share:.1%} of the signal is back before the first delay, and is in no peak. Either "
            "its T1 is shorter than the grid's, or the pulse turns some pools less than others, "
            "whose volumes are then too low.",
        )


def _unfinished(analysis: MapAnalysis) -> Iterator[Finding]:
    for k, axis in enumerate(analysis.axes):
        if isinstance(own := axis.application, Laplace):
            amounts = analysis.amounts.sum(axis=1 - k)
            left = float(
                amounts @ own.decay(own.curve.x[-1:], own.grid.points)[:, 0] / amounts.sum()
            )
            if left > _UNFINISHED:
                yield Finding(
                    "unfinished-decay",
                    f"The {'recovery' if axis.is_recovery else 'decay'} has not finished: "
                    f"{left:.0%} of it is left at the last {own.curve.x_name}. Its slowest part "
                    "is a guess. Measure further.",
                )


def _misfit(analysis: MapAnalysis) -> Iterator[Finding]:
    from scipy.special import chdtrc

    scatter, spare = analysis.scatter, analysis.reference.spare
    is_beyond_sigma = scatter.variance > 1.5 and chdtrc(spare, spare * scatter.variance) < 1e-3
    if scatter.misfit > _LEAST_MISFIT:
        yield Finding(
            "lack-of-fit",
            f"Even the closest fit misses {scatter.misfit:.1%} of the signal, in a pattern that "
            "is not noise. Check the kernels and the order of the axes, try --baseline or a "
            "wider --grid, or look for drift. The intervals are widened, but may still miss.",
        )
    elif analysis.coarseness > _LEAST_MISFIT:
        yield Finding(
            "lack-of-fit",
            f"The grid is so coarse that it misses {analysis.coarseness:.1%} of the signal. Give "
            "--grid more points.",
        )
    elif analysis.is_absolute and is_beyond_sigma:
        yield Finding(
            "lack-of-fit",
            f"Even the closest fit has a reduced chi-square of {scatter.variance:.3g}. Either the "
            "sigmas are too small (add --relative-sigma), or the kernels or the grid do not suit.",
        )
    elif scatter.inflation > 1.5 and not analysis.is_exact:
        yield Finding(
            "correlated-residuals",
            f"The residuals are not independent, so errors are {math.sqrt(scatter.inflation):.2g} "
            "times those of independent noise. The smoothing, the intervals and the test of which "
            "peaks are required allow for this.",
        )


def _spikes(analysis: MapAnalysis) -> Iterator[Finding]:
    if (share := analysis.is_spike.sum() / analysis.is_known.sum()) > _MANY_SPIKES:
        yield Finding("few-left", f"{share:.0%} of the points were left out as spikes. Check them.")
    if analysis.options.method == "ls":
        left = analysis.least_residuals
        far = left[analysis.spikes_in(left, analysis.fitted * np.outer(*analysis.weights))]
        # A few wild points in a long record move nothing.
        if far @ far > 0.1 * np.vdot(left, left):
            yield Finding(
                "spikes",
                f"{len(far)} of the points are far from the fit, and can make false peaks. "
                "Without --method ls they are left out.",
            )


def _choice(analysis: MapAnalysis) -> Iterator[Finding]:
    chosen, reference = analysis.chosen, analysis.reference
    if not chosen.is_optimal:
        advice = "Try a larger --alpha or a coarser grid."
        yield Finding("not-converged", f"The solver could not confirm the optimum. {advice}")
    data, excess = analysis.fit.compression.data, chosen.variance - reference.best.variance
    is_visible = excess > Application.least_misfit**2 * (data @ data)
    if is_visible and excess > 10 * reference.best.dof * analysis.variance:
        yield Finding(
            "oversmoothed",
            "This alpha fits worse than the noise explains, so peaks are too broad and may have "
            "merged. Lower it, or leave it to --alpha prob1.",
        )


def findings_of(analysis: MapAnalysis) -> list[Finding]:
    if not analysis.has_signal:
        advice = "Check the kernels, the sign of the signal and the order of the axes."
        empty = Finding("no-signal", f"No map fits clearly better than none. {advice}")
        return [empty, *_misfit(analysis)]
    checks = _spikes, _misfit, _edges, _unfinished, _choice
    return [finding for check in checks for finding in check(analysis)]
