"""`invert`: from a curve to the distribution behind it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.options import abouts, checked, flag, taken
from steadfit.data.splitting import column_names
from steadfit.fitting.options import FitOptions
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.problem import Constraint
from steadfit.inversion.setup import InvertOptions, design_for, kind_of, refuse_foreign_options
from steadfit.io.table import Table
from steadfit.models.gaussian import chirp_degree
from steadfit.tools.invert.checks import LazyChecks, Points
from steadfit.tools.invert.inputs import (
    Record,
    constraints_from,
    curve_of,
    record_of_arrays,
    records_in,
    with_inputs_read,
)
from steadfit.tools.invert.response import instrument_of, timed
from steadfit.tools.invert.result import Baseline, Inversion
from steadfit.tools.read import tables_in
from steadfit.tools.results import knowing_inputs

# The options that an inversion has in common with a fit.
SHARED = ("where", "range", "exclude", "sigma", "relative_sigma", "weights", "seed", "threads")
_OWN = abouts(InvertOptions)
_MEASURED = ("x_unit", "angle", "wavelength", "temperature", "viscosity", "refractive_index")


def split_options(
    given: Mapping[str, Any], table: Table | None
) -> tuple[InvertOptions, FitOptions]:
    """`table` supplies the kernel if none is given."""
    options = taken(InvertOptions, given)
    shared = {name: given.get(name) for name in SHARED}
    if options.irf is not None:
        is_counted = chirp_degree(options.irf) is None and shared["sigma"] is None
        shared["irf"] = options.irf
        shared["weights"] = shared["weights"] or ("poisson" if is_counted else None)
        if options.kernel is None and options.matrix is None:
            options = replace(options, kernel="lifetime")
    if table is not None:
        if options.kernel is None and options.matrix is None:
            options = replace(options, kernel=table.settings.get("kernel"))
        if shared["relative_sigma"] and shared["sigma"] is None:
            shared["sigma"] = table.settings.get("sigma")
    options = with_inputs_read(options)
    refuse_foreign_options(options)
    return options, checked(FitOptions, shared)


def _with_file_settings(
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


def _result(
    record: Record, analysis: Analysis, settings: dict[str, Any], notes: Sequence[Finding]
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
    )
    grid, design, law = analysis.grid, analysis.design, analysis.noise.law
    return Inversion(
        curve=record.name,
        source=table.source,
        x_name=curve.x_name,
        y_name=curve.y_name,
        settings=settings,
        kernel=application.name,
        method=application.options.method,
        weighting=curve.noise.name,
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
    )


def invert_record(
    record: Record,
    options: InvertOptions,
    choice: FitOptions,
    constraints: Sequence[Constraint] = (),
) -> Inversion:
    if options.irf is not None:
        record = timed(record)
    table, kind = record.table, kind_of(options)
    curve, findings = curve_of(record, choice)
    if options.irf is not None:
        instrument, notes = instrument_of(record, choice)
        curve, findings = curve._replace(instrument=instrument), [*findings, *notes]
    if options.matrix is not None and len(options.matrix) != table.n_rows:
        raise InputError(
            f"The matrix has {len(options.matrix)} rows, but {table.source} has {table.n_rows} "
            "points. It needs a row for each point, and a column for each unknown."
        )
    if curve.imaginary is not None and kind.companion != "imaginary":
        message = "The imaginary part is not used. Kernels t1 and t2 use it."
        findings.append(Finding("file-note", message))
    known = record.settings
    options = _with_file_settings(options, known, findings)
    with np.errstate(all="ignore"):
        application = kind(curve, options)
        analysis = Analysis(application, design_for(application, constraints))
    settings = {name: getattr(options, name) for name in _MEASURED}
    settings |= {name: known.get(name) for name in ("calibration", "recovery_delay")}
    settings = {name: value for name, value in settings.items() if value is not None}
    return _result(record, analysis, settings, findings)


@knowing_inputs
def invert(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    kernel: str | Callable[..., Any] | ArrayLike | None = None,
    data: Any = None,
    matrix: Any = None,
    grid: ArrayLike | tuple[Any, ...] | None = None,
    measure: str | None = None,
    splines: int | None = None,
    baseline: bool | None = None,
    x_unit: str | None = None,
    irf: Any = None,
    alpha: str | float | None = None,
    order: int | None = None,
    ends: str | tuple[str, str] | None = None,
    prior: Any = None,
    signed: bool = False,
    total: float | None = None,
    peaks: int | None = None,
    equalities: tuple[ArrayLike, ArrayLike] | None = None,
    inequalities: tuple[ArrayLike, ArrayLike] | None = None,
    method: str = "ls",
    sigma: ArrayLike | None = None,
    relative_sigma: bool = False,
    weights: str | None = None,
    angle: float | None = None,
    wavelength: float | None = None,
    temperature: float | None = None,
    viscosity: float | None = None,
    refractive_index: float | None = None,
    axis: str | None = None,
    basis: str | None = None,
    wall: float | None = None,
    mass_law: tuple[float, float] | None = None,
    dmax: float | None = None,
    bessel_order: int | None = None,
    reference: Any = None,
    fractions: Any = None,
    leave_out: Sequence[str] | None = None,
    y_unit: str | None = None,
    where: Mapping[str, Any] | None = None,
    range: tuple[float | None, float | None] | None = None,  # noqa: A002 - the flag's name
    exclude: Sequence[int] | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Inversion:
    """The smoothest distribution s for which y(x) is the integral of K(x, g) s(g) over g.

    Each flag of `steadfit invert` is a keyword here, and `steadfit invert --help` explains them.

    Args:
        x: The times, angles or wavelengths; None will do with a matrix. For t1, t2 and dls,
            times in an array are seconds unless `x_unit` says otherwise. With `data`, the name of
            a column.
        y: The signal, which for NMR may be complex. With `data`, the name of a column or record.
        kernel: "laplace", "lifetime", "t2", "t1", "dls", "saxs", "fourier-bessel", "cd", a formula
            such as "exp(-g*x)", a function `K(x, g)`, or a matrix with a row for each point.
        data: A file's path, a data frame, or a mapping of columns.
        grid: `(low, high, count)`, with "log" or "linear" as a fourth item if you like, or an
            array of points. By default it is taken from the data.
        alpha: "prob1" (the default), "gcv", "evidence", "lcurve" or a number.
        equalities: `(E, e)`, for `E @ solution == e`.
        inequalities: `(D, d)`, for `D @ solution >= d`.

    Raises:
        InputError: For bad input, contradictory constraints included.
    """
    given = locals()
    constraints = constraints_from(equalities, True) + constraints_from(inequalities, False)
    if data is None:
        options, choice = split_options(given, None)
        if x is None and y is not None and options.matrix is not None:
            x = np.arange(np.size(y))
        record = record_of_arrays(x, y, choice)
        if unit := kind_of(options).unit_of_arrays:
            record = record._replace(
                table=record.table._replace(units={"x": unit, **record.table.units})
            )
        return invert_record(record, options, choice, constraints)
    tables = tables_in(data)
    options, choice = split_options(given, tables[0])
    records = records_in(tables, options, column_names(x), column_names(y), choice)
    if len(records) > 1:
        names = listing((repr(record.name) for record in records), 8)
        raise InputError(f"There are {len(records)} curves: {names}. Choose one with y=...")
    return invert_record(records[0], options, choice, constraints)
