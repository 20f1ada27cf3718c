"""What may be wrong with an inversion."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from steadfit.core.errors import counted
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.core.rows import RowNames
from steadfit.inversion import peaks, residuals
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.learning import misses
from steadfit.inversion.problem import Grid, Problem

_PILED = 0.1  # the value at the grid's end, as a share of its peak's height
_NOTABLE = 0.03  # of the area
LACKING = 1.5  # the reduced chi-square from which a fit may lack something
OVERSMOOTHED = 2.0  # times the variance of the closest fit
NO_SIGNAL = Finding(
    "no-signal",
    "No distribution fits clearly better than none. Check the kernel and the columns; a signal "
    "that is negative or that grows needs --signed.",
)


def piled_peaks(
    solution: Floats, grid: Grid, open_ends: tuple[bool, bool], setting: str
) -> Iterator[Finding]:
    size, parts = np.abs(solution), peaks.lobes(solution, grid.cells)
    amounts = size * np.abs(grid.cells)
    for end in (end for end in (0, -1) if open_ends[end] and parts and grid.points[end] != 0):
        part = parts[end]
        share, height = amounts[part].sum() / amounts.sum(), amounts[part].max()
        # The cell at the end is half the size of the others.
        if 2 * amounts[end] > _PILED * height and share > _NOTABLE:
            yield Finding(
                "grid-edge",
                f"A peak with {share:.0%} of the area is piled against the end of the grid at "
                f"{grid.points[end]:.3g}. It may lie further out, or be an artefact. Widen "
                f"{setting}, or check the baseline and the first points.",
            )


def _spikes(analysis: Analysis, name_rows: RowNames) -> Iterator[Finding]:
    channel = analysis.curve.channel
    if analysis.is_spike[0] and analysis.application.has_open_ends[0] and channel is None:
        yield Finding(
            "first-point",
            "The first point was left out as a spike. If it is sound, there is a component that "
            "only it shows, which the areas then lack.",
        )
    if not analysis.keeps_far_points:
        return
    left = analysis.weighted_residuals * ~analysis.is_spike
    floor = 1e-6 * _signal(analysis) or 1.0
    noise = residuals.noise_near(analysis.weighted_residuals, floor, channel)
    limit = residuals.GROSS * residuals.spike_limit(len(left), analysis.chosen.dof)
    far = np.abs(left) > limit * noise
    # A few wild points in a long record move nothing.
    if far.any() and left[far] @ left[far] > 0.1 * (left @ left):
        advice = "--method auto leaves such points out."
        if analysis.application.options.method == "auto":
            advice = (
                "They were kept, since they could be signal that the kernel or the grid lacks. If "
                "they are not, leave them out with --exclude."
            )
        rows = name_rows(np.unique(analysis.curve.rows[far]))
        yield Finding("spikes", f"Far from the fit, and able to make false peaks: {rows}. {advice}")


def _signal(analysis: Analysis) -> float:
    return float(np.abs(analysis.weight * analysis.fitted).max())


def _misfit(analysis: Analysis) -> Iterator[Finding]:
    from scipy.special import chdtrc

    plain = analysis.plain
    left, reference = plain.left[~analysis.is_spike], plain.reference
    if analysis.curve.has_known_sigmas and reference.spare > 1:
        reduced = reference.best.variance / reference.spare
        if reduced > LACKING and chdtrc(reference.spare, reference.best.variance) < 1e-3:
            yield Finding(
                "lack-of-fit",
                f"Even the closest fit has a reduced chi-square of {reduced:.3g}. Either the "
                "sigmas are too small (add --relative-sigma), or the kernel or the grid does not "
                "suit.",
            )
            return
    if plain.inflation == 1 or math.sqrt(np.mean(left**2)) < 1e-7 * plain.signal:
        return
    ratio, is_modelled = residuals.excess(left, plain.channel), analysis.trial is not plain
    # A correlator's own noise is smooth.
    is_smooth = residuals.is_pattern(left, plain.channel) and not analysis.application.is_correlator
    if misses(plain) and (not is_modelled or is_smooth):
        yield Finding(
            "lack-of-fit",
            f"Even the closest fit misses the data by {ratio:.2g} times their noise. "
            f"{analysis.application.misfit_advice}",
        )
    elif analysis.inflation > 1.5:
        factor = f"{math.sqrt(analysis.inflation):.2g}"
        errors = f"may be {factor} times those shown"
        message = (
            f"About {analysis.inflation:.2g} neighbouring residuals count as one, so the errors "
            f"{errors if analysis.widening == 1 else f'were widened {factor} times'}."
        )
        if analysis.peaks:
            message += " The intervals, and the test of which peaks are required, allow for this."
        yield Finding("correlated-residuals", message)
    elif is_modelled and (misses(plain) or is_smooth):
        yield Finding(
            "correlated-residuals",
            f"The residuals wander by {ratio:.2g} times their scatter. That was taken as noise, "
            "and the errors allow for it, but a signal that the kernel lacks can look the same.",
        )


def _is_oversmoothed(analysis: Analysis) -> bool:
    reference, variance = analysis.reference, analysis.free.variance
    is_visible = variance > reference.n * (1e-4 * _signal(analysis)) ** 2
    is_worse = variance > OVERSMOOTHED * reference.best.variance
    return is_visible and is_worse and reference.prob1(analysis.free) > 0.9999


def _choice(analysis: Analysis) -> Iterator[Finding]:
    reference, options = analysis.reference, analysis.application.options
    if not (analysis.chosen.is_optimal and reference.best.is_optimal):
        advice = "Try a coarser grid or fewer constraints."
        yield Finding("not-converged", f"The solver could not confirm the optimum. {advice}")
    found = analysis.requirement if options.peaks else None
    if found and options.peaks and len(found.tops) > options.peaks:
        yield Finding(
            "too-few-peaks",
            f"The data require {counted(len(found.tops), 'peak')} (p = {found.p:.1g} for one "
            f"fewer), but --peaks allows {options.peaks}.",
        )
    elif not analysis.application.judges_misfit and _is_oversmoothed(analysis):
        yield Finding(
            "oversmoothed",
            "This alpha fits worse than the noise explains (PROB1 is 1), so peaks are too broad "
            "and the error bars too small. Lower it, or leave it to --alpha prob1.",
        )


def are_empty(problem: Problem, weight: Floats, y: Floats, variance: Any, dof: Any) -> Any:
    """Whether the closest fit is no better than the extras alone, for one curve or each row."""
    from scipy.special import fdtrc

    y, spare = weight * y, np.count_nonzero(weight) - dof
    squares = np.vecdot(y, y)
    if len(problem.columns) > problem.n_shape:
        extras = problem.columns[problem.n_shape :] * weight
        extras /= np.linalg.norm(extras, axis=1)[:, None]
        levels = y @ np.linalg.pinv(extras)
        y = y - np.where(problem.is_signed[problem.n_shape :], levels, levels.clip(0)) @ extras
    left, dof = np.vecdot(y, y), np.maximum(dof, 2.0)
    statistic = (left - variance) / (dof * variance / np.maximum(spare, 1.0) + 1e-300)
    return ((spare > 1) & (fdtrc(dof, spare, statistic) > 0.01)) | (left <= 1e-25 * squares)


def _is_empty(analysis: Analysis) -> bool:
    best, problem = analysis.plain.reference.best, analysis.problem
    weight = analysis.plain.weighting.weight * ~analysis.is_spike
    return not analysis.on_grid.any() or are_empty(
        problem, weight, problem.y, best.variance, best.dof
    )


def findings_of(analysis: Analysis, name_rows: RowNames) -> list[Finding]:
    application = analysis.application
    notes = [*analysis.notes, *application.notes]
    of_points: list[Finding] = []
    if not analysis.members:  # which have each been judged alone
        if not application.judges_misfit and _is_empty(analysis):
            return [NO_SIGNAL, *notes]
        of_points = [*_spikes(analysis, name_rows), *_misfit(analysis)]
    return [
        *of_points,
        *piled_peaks(analysis.solution, analysis.grid, application.has_open_ends, "--grid"),
        *application.findings(analysis),
        *_choice(analysis),
        *notes,
    ]
