"""`fit_many`: one model for every curve of an array or a table."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from steadfit.core.errors import InputError
from steadfit.core.options import abouts, checked
from steadfit.data.plates import PlateOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.one_curve import fit_options, tables_and_columns
from steadfit.tools.fit.stack_fits import fits_of, stack_of
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.results import knowing_inputs


@knowing_inputs
def fit_many(
    model: str | Callable[..., Any],
    x: Any = None,
    y: Any = None,
    *,
    data: Any = None,
    by: str | Sequence[str] | None = None,
    share: str | Sequence[str] | None = None,
    noise: str | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    layout: str | os.PathLike[str] | None = None,
    blank: str | None = None,
    window: str | None = None,
    where: Mapping[str, Any] | None = None,
    range: tuple[float | None, float | None] | None = None,  # noqa: A002 - the flag's name
    exclude: Sequence[int | tuple[int, str]] | None = None,
    start: Mapping[str, float] | None = None,
    fix: Mapping[str, float] | None = None,
    bound: Mapping[str, tuple[float | None, float | None]] | None = None,
    derive: Mapping[str, str] | Sequence[str] | None = None,
    initial: Mapping[str, float | str | Sequence[float]] | None = None,
    irf: ArrayLike | str | os.PathLike[str] | None = None,
    method: str = "auto",
    sigma: ArrayLike | None = None,
    relative_sigma: bool = False,
    weights: str | None = None,
    ci: str = "profile",
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
) -> Batch:
    """Fit a model to every curve of y, in compiled code on all cores, or to those of `data`.

    The arguments that `fit` has mean the same. A curve that cannot be fitted gets its own status.

    Args:
        x: The predictor, common to all curves; or each curve's own, in the shape of y.
        y: Curves along the last axis, with NaN for gaps: a NumPy, Zarr or Dask array of any shape,
            the path of a .npy or .zarr, or a list of curves of any lengths. A large array is not
            copied, so leave it unchanged while the result is in use.
        data: A file or a table, or a list of them, as the command takes. x and y then name its
            columns, and by default each signal column is a curve.
        by: With `data`: a curve for each value of this column.
        share: Parameters that have one value for all curves.
        noise: With `share`: "pooled" (the default) or "per-curve".
        scheduler: A Dask client, a scheduler's address, or "local".
        out: A Zarr group for the maps. An interrupted run resumes from it.
        layout: With `data`: the file of a plate map.
        blank: With `data`: the sample or the wells to subtract.
        window: With `data`: "initial" or "steepest", to fit the straight part of each trace.
        sigma: A number, one for each x, or one for each value of y.
    """
    given = locals()
    options = fit_options({name: given.get(name) for name in abouts(FitOptions)})
    together = checked(BatchOptions, {name: given.get(name) for name in abouts(BatchOptions)})
    plate = checked(PlateOptions, {name: given[name] for name in abouts(PlateOptions)})
    if data is not None:
        if out is not None:
            raise InputError("out holds the maps of an array. With data, leave it out.")
        tables, xs, ys = tables_and_columns(data, x, y)
        return fit_tables(tables, model, xs, ys, options, together, plate)
    if x is None or y is None:
        raise InputError(
            "Give x and y, as in fit_many(model, x, Y), or a table, as in fit_many(model, "
            "data=table)."
        )
    for name in (name for name in ("by", "where", *plate.given) if given[name] is not None):
        raise InputError(f"{name} chooses among the rows or columns of a table. Give one as data.")
    return Batch(fits_of(stack_of(model, x, y, options), together, out))
