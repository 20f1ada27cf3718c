"""From a curve and the options to an application and its linear problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.native import Floats
from steadfit.core.options import flag
from steadfit.inversion import grids
from steadfit.inversion.applications.base import Application, Curve
from steadfit.inversion.applications.compact import FourierBessel, SmallAngle
from steadfit.inversion.applications.dichroism import Dichroism
from steadfit.inversion.applications.general import Formula, Function, Matrix
from steadfit.inversion.applications.laplace import T1, T2, Laplace
from steadfit.inversion.applications.light_scattering import LightScattering
from steadfit.inversion.options import InvertOptions
from steadfit.inversion.problem import Constraint, Problem, with_baselines

NAMED: dict[str, type[Application]] = {
    kind.name: kind
    for kind in (Laplace, T2, T1, LightScattering, SmallAngle, FourierBessel, Dichroism)
}
_SPECIAL = {name for kind in NAMED.values() for name in kind.own_options}
_NOT_FOR_DICHROISM = ("grid", "measure", "splines", "order", "ends", "prior", "total", "peaks")
_LARGEST_KERNEL = 2 * 10**8  # entries


def kind_of(options: InvertOptions) -> type[Application]:
    kernel = options.kernel
    if options.matrix is not None:
        return Matrix
    if isinstance(kernel, str):
        return NAMED.get(kernel, Formula)
    if kernel is None:
        raise InputError(
            f"Say what the data are with --kernel: {', '.join(NAMED)}, or a formula in x and g."
        )
    return Function


def refuse_foreign_options(options: InvertOptions) -> None:
    kind = kind_of(options)
    foreign = _SPECIAL.difference(kind.own_options)
    for name in foreign.union(_NOT_FOR_DICHROISM) if kind is Dichroism else foreign:
        if getattr(options, name) is not None:
            kernel = options.kernel if isinstance(options.kernel, str) else "given"
            raise InputError(f"{flag(name)} has no meaning for the kernel {kernel}. Leave it out.")


def application_for(
    curve: Curve, options: InvertOptions, x_name: str, has_range: bool
) -> Application:
    kind = kind_of(options)
    if kind is Formula:
        return Formula(curve, options, x_name)
    return (
        LightScattering(curve, options, has_range)
        if kind is LightScattering
        else kind(curve, options)
    )


class Design(NamedTuple):
    problem: Problem
    splines: Floats | None  # their values on the grid, if the unknowns are their coefficients
    on_grid: Floats  # the kernel at each grid point, times its quadrature weight
    order: int | None  # None with a prior
    zeros: tuple[int, int]


def _evaluated(application: Application, g: Floats) -> Floats:
    x = application.curve.x
    if len(x) * len(g) > _LARGEST_KERNEL:
        raise InputError(
            f"{len(x)} points and {len(g)} grid points are too many for memory. Use a coarser grid."
        )
    with np.errstate(all="ignore"):
        values = application.kernel(x, g)
    if not abs(values.sum()) < 1e140:
        j, i = np.argwhere(~(np.abs(values) < 1e130))[0]
        raise InputError(
            f"The kernel is {values[j, i]:g} at x = {x[i]:g} and {application.grid_name} = "
            f"{g[j]:g}. Keep away from there with --grid or --range."
        )
    return values


def _fitted_to(rows: Floats, size: int, n_baselines: int, name: str) -> Floats:
    if rows.shape[-1] not in (size, size + n_baselines):
        raise InputError(
            f"{name} has {counted(rows.shape[-1], 'value')}, but the grid has {size} points. Give "
            "one for each, and set the grid yourself."
        )
    return with_baselines(rows, size + n_baselines - rows.shape[-1])


def design_for(application: Application, constraints: Sequence[Constraint]) -> Design:
    options, grid = application.options, application.grid
    columns = on_grid = _evaluated(application, grid.points)
    on_grid *= grid.cells[:, None]
    splines = None
    if options.splines:
        if options.splines > 1.5 * len(grid.points):
            raise InputError(
                f"A grid of {len(grid.points)} points cannot show {options.splines} splines. Use "
                "fewer, or a finer --grid."
            )
        splines, nodes, weights = grids.splines(grid, options.splines)
        columns = weights @ _evaluated(application, nodes)
    size = len(columns)
    if not columns.any():
        raise InputError("The kernel is zero over the whole grid. Check --grid and the unit of x.")
    wanted = application.baseline or "free"
    baseline = application.baseline if options.baseline is None else options.baseline and wanted
    extra = int(bool(baseline))
    if extra:
        columns = np.vstack([columns, np.ones(columns.shape[1])])

    order, zeros = 2 if options.order is None else options.order, application.ends
    if options.ends:
        low, high = (
            (own or order) * (end == "zero") for own, end in zip(zeros, options.ends, strict=True)
        )
        zeros = low, high
    if (prior := application.prior()) is None:
        if size + sum(min(z, order) for z in zeros) <= order:
            raise InputError(f"--order {order} needs a grid of more than {order} points.")
        penalty = application.roughness(size, order, zeros)
        target = np.zeros(len(penalty))
    else:
        if prior.ndim == 2:
            prior = np.interp(grid.points, prior[0], prior[1], left=0.0, right=0.0)
        target = _fitted_to(prior, len(grid.points), 0, "The prior")
        penalty = np.eye(size) if splines is None else splines

    constraints = [*application.constraints(), *constraints]
    if options.total is not None:
        constraints.append(
            Constraint(f"--total {options.total:g}", grid.cells, options.total, True)
        )
    for i, constraint in enumerate(constraints):
        row = _fitted_to(constraint.row, len(grid.points), extra, f"The row of {constraint.name}")
        if splines is not None:
            row = np.append(row[: len(splines)] @ splines, row[len(splines) :])
        constraints[i] = constraint._replace(row=row)

    is_signed = np.full(size + extra, options.signed or isinstance(application, Dichroism))
    is_signed[size:] = baseline == "free"
    penalty = with_baselines(penalty, extra)
    problem = Problem(
        columns, application.curve.y, size, penalty, target, is_signed, tuple(constraints)
    )
    return Design(problem, splines, on_grid, order if prior is None else None, zeros)
