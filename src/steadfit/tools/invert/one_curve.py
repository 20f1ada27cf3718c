"""The inversion of one record, from its table to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.options import abouts, flag
from steadfit.fitting.options import FitOptions
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.applications.base import Curve
from steadfit.inversion.problem import Constraint
from steadfit.inversion.setup import InvertOptions, design_for, kind_of
from steadfit.io.units import is_unit, name_and_unit
from steadfit.noise.found import FoundNoise
from steadfit.tools.invert.checks import LazyChecks, Points
from steadfit.tools.invert.found_noise import found_noise
from steadfit.tools.invert.inputs import (
    Record,
    curve_of,
)
from steadfit.tools.invert.response import instrument_of, timed
from steadfit.tools.invert.result import Baseline, Inversion

_OWN = abouts(InvertOptions)
_MEASURED = ("x_unit", "angle", "wavelength", "temperature", "viscosity", "refractive_index")


def with_file_settings(
    options: InvertOptions, settings: Mapping[str, Any], findings: list[Finding]
) -> InvertOptions:
    """What a file says counts where the kernel has a use for it and no flag says otherwise."""
    adopted = {}
    for name in kind_of(options).own_options:
        ours, theirs = getattr(options, name), settings.get(name)
        are_numbers = isinstance(ours, float) and isinstance(theirs, float)
        if are_numbers and abs(ours - theirs) > 0.01 * ours:
            message = f"The file has {flag(name)} {theirs:g}, but {ours:g} is used, as given."
            findings.append(Finding("file-note", message))
        if name in settings and ours is None:
            try:
                adopted[name] = _OWN[name].convert(settings[name], name)
            except InputError as error:
                findings.append(Finding("file-note", f"A setting in the file is not used: {error}"))
    return replace(options, **adopted) if adopted else options


def _with_units(curve: Curve) -> Curve:
    """From headers such as `signal (mV)`. The bracket of `I(q)` holds no unit."""
    (x_name, x_unit), y_unit = name_and_unit(curve.x_name), name_and_unit(curve.y_name)[1]
    return curve._replace(
        x_unit=curve.x_unit or (x_unit if is_unit(x_unit) else ""),
        y_unit=curve.y_unit or (y_unit if is_unit(y_unit) and y_unit != x_name else ""),
    )


def result_of(
    record: Record,
    analysis: Analysis,
    noise: FoundNoise,
    settings: dict[str, Any],
    notes: Sequence[Finding],
) -> Inversion:
    table, curve, application = record.table, analysis.curve, analysis.application
    points = Points(
        curve.x,
        application.as_measured(curve.y),
        application.as_measured(analysis.fitted),
        analysis.kept_weight**2,
        analysis.weighted_residuals,
        analysis.is_spike,
        curve.rows,
        table.n_rows,
        table.lines,
        curve.channel,
    )
    grid, design, law = analysis.grid, analysis.design, analysis.noise.law
    return Inversion(
        curve=record.name,
        source=table.source,
        x_name=curve.x_name,
        y_name=curve.y_name,
        x_unit=settings.get("x_unit") or curve.x_unit,
        y_unit=curve.y_unit,
        settings=settings,
        kernel=application.name,
        method=application.options.method,
        weighting=analysis.noise.name,
        found_noise=dict(noise),
        grid=grid.points.copy(),
        grid_name=application.grid_name,
        grid_unit=application.grid_unit,
        grid_is_log=grid.is_log,
        cells=grid.cells,
        measure="per ln grid" if grid.is_per_log else "per grid",
        solution=analysis.solution.copy(),
        stderr=analysis.stderr.copy(),
        baseline=Baseline(*map(float, analysis.baseline)) if analysis.baseline else None,
        moments=analysis.peaks,
        alpha=analysis.chosen.alpha,
        alpha_rule=analysis.rule,
        order=design.order,
        ends=["zero" if count and design.order else "free" for count in design.zeros],
        dof=analysis.chosen.dof,
        scale=analysis.scale,
        chi2=analysis.chosen.variance if curve.has_known_sigmas else None,
        points=points,
        checks=LazyChecks(analysis, table.lines, notes, settings.get("calibration")),
        law=None if law is None else asdict(law),
        channels=list(application.channels),
    )


def _spikes_shape_the_curve(analysis: Analysis, as_read: Curve, options: InvertOptions) -> bool:
    """Whether the points, or the grid, would be prepared otherwise without the spikes."""
    kept = analysis.curve.only(~analysis.is_spike)
    fewer = as_read.only(~np.isin(as_read.rows, analysis.curve.rows[analysis.is_spike]))
    if fewer.x[0] != as_read.x[0] or fewer.x[-1] != as_read.x[-1] or kept.channel is not None:
        return True
    other = kind_of(options)(fewer, options)
    return not (
        np.array_equal(other.curve.y, kept.y)
        and np.array_equal(other.grid.points, analysis.grid.points)
    )


def _analysed(
    curve: Curve, options: InvertOptions, constraints: Sequence[Constraint]
) -> tuple[Analysis, bool]:
    """With whether its noise and its spikes, given by name, lead to the same values."""
    application = kind_of(options)(curve, options)
    analysis = Analysis(application, design_for(application, constraints))
    if analysis.has_news and (informed := application.knowing(analysis.kept_weight)):
        return Analysis(informed, design_for(informed, constraints)), False
    if options.method != "auto" or not analysis.is_spike.any():
        return analysis, True
    return analysis, not _spikes_shape_the_curve(analysis, curve, options)


def particle_settings(options: InvertOptions) -> dict[str, float]:
    if (index := options.particle_index) is None:
        return {}
    absorption = {"particle_absorption": index.imag} if index.imag else {}
    return {"particle_index": index.real} | absorption


def invert_record(
    record: Record,
    options: InvertOptions,
    choice: FitOptions,
    constraints: Sequence[Constraint] = (),
    notes: Sequence[Finding] = (),
) -> Inversion:
    if isinstance(options.angle, tuple):
        raise InputError(
            f"--angle has {len(options.angle)} values for one curve. Give one for each; in Python, "
            "y needs a row for each angle."
        )
    if options.irf is not None:
        record = timed(record)
    table, kind = record.table, kind_of(options)
    curve, findings = curve_of(record, choice, bool(kind.channels))
    if options.irf is not None:
        instrument, remarks = instrument_of(record, choice)
        curve, findings = curve._replace(instrument=instrument), [*findings, *remarks]
    if options.matrix is not None and len(options.matrix) != table.n_rows:
        raise InputError(
            f"The matrix has {len(options.matrix)} rows, but {table.source} has {table.n_rows} "
            "points. It needs a row for each point, and a column for each unknown."
        )
    if curve.imaginary is not None and kind.companion != "imaginary":
        message = "The imaginary part is not used. Kernels t1, t2 and drt use it."
        findings.append(Finding("file-note", message))
    known = record.settings
    options = with_file_settings(options, known, findings)
    with np.errstate(all="ignore"):
        analysis, is_nameable = _analysed(_with_units(curve), options, constraints)
    settings = {name: getattr(options, name) for name in _MEASURED}
    settings |= {name: known.get(name) for name in ("calibration", "recovery_delay")}
    settings = {name: value for name, value in settings.items() if value is not None}
    settings |= particle_settings(options)
    noise = found_noise(analysis, table, choice, is_nameable)
    return result_of(record, analysis, noise, settings, [*notes, *findings])
