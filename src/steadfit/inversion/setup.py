"""From a curve and the options to an application and its linear problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.native import Floats
from steadfit.core.options import abouts, as_given, flag, option, several, switch
from steadfit.inversion.applications.base import Application, Curve
from steadfit.inversion.applications.kernels import KERNELS, NAMED, Formula, Function, Matrix
from steadfit.inversion.problem import Constraint, Problem, splines_over, with_baselines
from steadfit.inversion.settings import PROBLEM, Settings

_SPECIAL = {name for kind in NAMED.values() for name in kind.own_options}
_LARGEST_KERNEL = 2 * 10**8  # entries
_SMALLEST, _LARGEST = 1e-120, 1e120  # so that no square underflows or overflows


class GridPair(NamedTuple):
    """For the two axes of a map. None is an axis's default."""

    first: Any
    second: Any


def _grids(value: Any, name: str) -> Any:
    convert = abouts(Settings)["grid"].convert
    parts = value.split(",") if isinstance(value, str) and ":" in value else value
    if isinstance(parts, tuple | list) and len(parts) == 2 and not isinstance(parts[0], Real):
        return GridPair(*(None if p is None or str(p) == "" else convert(p, name) for p in parts))
    return convert(value, name)


def _angles(value: Any, name: str) -> float | tuple[float, ...]:
    given = several(value.tolist() if isinstance(value, np.ndarray) else value)
    parts = [part for own in given for part in (own.split(",") if isinstance(own, str) else [own])]
    angles = tuple(abouts(Settings)["angle"].convert(part, name) for part in parts)
    return angles[0] if len(angles) == 1 else angles


@dataclass(frozen=True)
class InvertOptions(Settings):
    kernel: Any = option(
        None,
        as_given,
        "NAME|FORMULA",
        f"{', '.join(KERNELS)}, or a formula in x and g. For a map: t1-t2, t2-t2, d-t2, or two "
        "kernels around a comma. An instrument's file implies its own.",
        group=PROBLEM,
    )
    grid: Any = option(
        None,
        _grids,
        "LO:HI:N",
        "Where the distribution is sought; add :log or :linear. A map takes two, around a comma. "
        "By default, from the data.",
        group=PROBLEM,
    )
    angle: Any = option(
        None,
        _angles,
        "DEG",
        "The scattering angle, or one for each curve, as in 30,90,150.",
        group=abouts(Settings)["angle"].group,
        repeats=True,
    )
    together: bool = option(
        False, switch, None, "Find one distribution for all the curves.", group=PROBLEM
    )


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
    if isinstance(options.grid, GridPair):
        raise InputError("Two grids are for a map, as with --kernel t1-t2. Give one --grid.")
    for name in sorted(_SPECIAL.difference(kind.own_options).union(kind.refused_options)):
        if getattr(options, name) is not None:
            kernel = options.kernel if isinstance(options.kernel, str) else "given"
            raise InputError(f"{flag(name)} has no meaning for the kernel {kernel}. Leave it out.")


class Design(NamedTuple):
    problem: Problem
    splines: Floats | None  # their values on the grid, if the unknowns are their coefficients
    on_grid: Floats  # the kernel at each grid point, times its quadrature weight
    order: int | None  # None with a prior
    zeros: tuple[int, int]
    extras: tuple[str, ...] = ()  # the names of the unknowns after the distribution


def kernel_values(application: Application, g: Floats) -> Floats:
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


def _columns(application: Application) -> tuple[Floats, Floats, Floats | None]:
    """The kernel for each unknown, the same for each grid point, and any splines on the grid."""
    count, grid = application.options.splines, application.grid
    on_grid = kernel_values(application, grid.points)
    on_grid *= grid.cells[:, None]
    if not count:
        return on_grid, on_grid, None
    if count > 1.5 * len(grid.points):
        raise InputError(
            f"A grid of {len(grid.points)} points cannot show {count} splines. Use fewer, or a "
            "finer --grid."
        )
    splines, nodes, weights = splines_over(grid, count)
    return weights @ kernel_values(application, nodes), on_grid, splines


def _zeros(application: Application, order: int) -> tuple[int, int]:
    if not (ends := application.options.ends):
        return application.ends
    low, high = ((application.ends[k] or order) if ends[k] == "zero" else 0 for k in (0, 1))
    return low, high


def _constraints(
    application: Application, given: Sequence[Constraint], splines: Floats | None, n_baselines: int
) -> Iterator[Constraint]:
    """With rows over all unknowns."""
    total, grid = application.options.total, application.grid
    area = [] if total is None else [Constraint(f"--total {total:g}", grid.cells, total, True)]
    for constraint in (*application.constraints(), *given, *area):
        name = f"The row of {constraint.name}"
        row = _fitted_to(constraint.row, len(grid.points), n_baselines, name)
        if splines is not None:
            row = np.append(row[: len(splines)] @ splines, row[len(splines) :])
        yield constraint._replace(row=row)


def _refuse_extreme_units(curve: Curve, columns: Floats) -> None:
    signal, kernel = float(np.abs(curve.y).max()), max(columns.max(), -columns.min())
    weight = 1.0 if curve.weight is None else float(curve.weight.max())
    for name, size in (
        ("signal", signal),
        ("kernel", kernel),
        ("signal over the kernel", signal / kernel),
        ("signal over its sigma", signal * weight),
        ("kernel over sigma", kernel * weight),
    ):
        if signal and not _SMALLEST <= size <= _LARGEST:
            raise InputError(
                f"The {name} is of the size {size:.2g}, and must be from {_SMALLEST:g} to "
                f"{_LARGEST:g}. Choose other units."
            )


def design_for(application: Application, constraints: Sequence[Constraint]) -> Design:
    options, points = application.options, application.grid.points
    columns, on_grid, splines = _columns(application)
    if not columns.any():
        raise InputError("The kernel is zero over the whole grid. Check --grid and the unit of x.")
    _refuse_extreme_units(application.curve, columns)
    size, extras = len(columns), application.extras()
    n_baselines = len(extras)
    if extras:
        columns = np.vstack([columns, *(extra.column for extra in extras)])

    order = application.order if options.order is None else options.order
    zeros = _zeros(application, order)
    if (prior := application.prior()) is None:
        if size + sum(min(z, order) for z in zeros) <= order:
            raise InputError(f"--order {order} needs a grid of more than {order} points.")
        penalty = application.roughness(size, order, zeros)
        target = np.zeros(len(penalty))
    else:
        if prior.ndim == 2:
            prior = np.interp(points, prior[0], prior[1], left=0.0, right=0.0)
        target = _fitted_to(prior, len(points), 0, "The prior")
        penalty = np.eye(size) if splines is None else splines

    is_signed = np.full(size + n_baselines, options.signed or application.is_signed)
    is_signed[size:] = [extra.is_signed for extra in extras]
    penalty = with_baselines(penalty, n_baselines)
    limits = tuple(_constraints(application, constraints, splines, n_baselines))
    problem = Problem(columns, application.curve.y, size, penalty, target, is_signed, limits)
    names = tuple(extra.name for extra in extras)
    return Design(problem, splines, on_grid, order if prior is None else None, zeros, names)
