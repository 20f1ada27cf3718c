"""What may be wrong with an inversion."""

import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.errors import counted
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.core.rows import RowNames
from steadfit.inversion import peaks, residuals
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.problem import Grid

_PILED = 0.1  # the value at the grid's end, as a share of its peak's height
_NOTABLE = 0.03  # of the area
_GROSS = 1.5  # times the limit at which mm calls a point a spike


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
    if analysis.application.options.method == "mm":
        return
    left = analysis.weighted_residuals
    noise = residuals.noise_near(left, 1e-6 * _signal(analysis) or 1.0)
    far = np.abs(left) > _GROSS * residuals.spike_limit(len(left), analysis.chosen.dof) * noise
    # A few wild points in a long record move nothing.
    if far.any() and left[far] @ left[far] > 0.1 * (left @ left):
        yield Finding(
            "spikes",
            "Far from the fit, and able to make false peaks: "
            f"{name_rows(analysis.curve.rows[far])}. --method mm leaves such points out.",
        )


def _signal(analysis: Analysis) -> float:
    return float(np.abs(analysis.weight * analysis.fitted).max())


def _misfit(analysis: Analysis) -> Iterator[Finding]:
    from scipy.special import chdtrc

    left, reference = analysis.least_residuals, analysis.reference
    size = math.sqrt(np.mean(left**2))
    is_large = size > analysis.application.least_misfit * _signal(analysis)
    if analysis.curve.has_known_sigmas and reference.spare > 1:
        reduced = reference.best.variance / reference.spare
        if reduced > 1.5 and chdtrc(reference.spare, reference.best.variance) < 1e-3:
            yield Finding(
                "lack-of-fit",
                f"Even the closest fit has a reduced chi-square of {reduced:.3g}. Either the "
                "sigmas are too small (add --relative-sigma), or the kernel or the grid does not "
                "suit.",
            )
            return
    if analysis.inflation == 1 or size < 1e-7 * _signal(analysis):
        return
    ratio = residuals.excess(left)
    if is_large and ratio > 1.5:
        yield Finding(
            "lack-of-fit",
            f"Even the closest fit misses the data by {ratio:.2g} times their noise. Try "
            "--baseline or a wider --grid, or --signed if part of the signal grows.",
        )
    elif analysis.inflation > 1.5:
        message = (
            f"About {analysis.inflation:.2g} neighbouring residuals count as one, so the errors "
            f"may be {math.sqrt(analysis.inflation):.2g} times those shown."
        )
        if analysis.peaks:
            message += " The test of which peaks are required allows for this."
        yield Finding("correlated-residuals", message)


def _is_oversmoothed(analysis: Analysis) -> bool:
    reference, variance = analysis.reference, analysis.free.variance
    is_visible = variance > reference.n * (1e-4 * _signal(analysis)) ** 2
    is_worse = variance > 2 * reference.best.variance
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


def _no_signal(analysis: Analysis) -> Finding | None:
    from scipy.special import fdtrc

    reference, problem, weight = analysis.reference, analysis.problem, analysis.kept_weight
    y = weight * problem.y
    if analysis.baseline:
        level = float(weight @ y) / float(weight @ weight)
        y = y - weight * (level if problem.is_signed[-1] else max(level, 0.0))
    gain, dof = float(y @ y) - reference.best.variance, max(reference.best.dof, 2.0)
    noise = reference.best.variance / max(reference.spare, 1.0)
    statistic = gain / (dof * noise + 1e-300)
    is_chance = reference.spare > 1 and fdtrc(dof, reference.spare, statistic) > 0.01
    if analysis.on_grid.any() and not is_chance and float(y @ y) > 1e-24 * _signal(analysis) ** 2:
        return None
    return Finding(
        "no-signal",
        "No distribution fits clearly better than none. Check the kernel and the columns; a "
        "signal that is negative or that grows needs --signed.",
    )


def findings_of(analysis: Analysis, name_rows: RowNames) -> list[Finding]:
    application = analysis.application
    notes = [*analysis.notes, *application.notes]
    if not application.judges_misfit and (empty := _no_signal(analysis)):
        return [empty, *notes]
    return [
        *_spikes(analysis, name_rows),
        *_misfit(analysis),
        *piled_peaks(analysis.solution, analysis.grid, application.has_open_ends, "--grid"),
        *application.findings(analysis),
        *_choice(analysis),
        *notes,
    ]
