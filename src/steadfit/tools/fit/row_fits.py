"""Arrays of curves that are complex or have limits or errors in x, each prepared on its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.threads import Progress, unwatched
from steadfit.data.binding import ModelLike
from steadfit.data.splitting import Curve
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.censored import has_limits
from steadfit.io.table import is_complex_array
from steadfit.models.named import NAMED_MODELS
from steadfit.stacks import sources
from steadfit.tools.curves import one_curve
from steadfit.tools.fit.fits import Fits, ListedFits, setup_in
from steadfit.tools.fit.table_fits import fits_of_curves, prepared_curves
from steadfit.tools.fit.ties import with_conditions


def needs_own_rows(model: ModelLike, y: Any, options: FitOptions) -> bool:
    named = NAMED_MODELS.get(model.strip().lower()) if isinstance(model, str) else None
    if not options.has_only_numbers or (named and named.orders):
        return True
    return options.sigma_x is not None or is_complex_array(sources.opened(y)) or has_limits(y)


def check_curves_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or not all(shape):
        raise InputError(
            "y must have a curve along its last axis for each of its rows, not the shape "
            f"{shape}. For one curve, use fit."
        )


def _rows(given: Any, shape: tuple[int, ...], name: str, count: int) -> list[Any]:
    """Each curve's own, where there is one for each value of y."""
    is_listed = isinstance(given, list | tuple) and len(given) == count and np.ndim(given[0]) == 1
    if is_listed:
        return list(given)
    if tuple(getattr(given, "shape", ())) == shape and not hasattr(given, "iloc"):
        return list(sources.read(given, tuple(slice(0, size) for size in shape[:-1])))
    if isinstance(given, Mapping | str | None) or np.ndim(given) < 2:
        return [given] * count
    if name == "x" and np.shape(given) != shape:
        return [given] * count
    try:
        return list(np.broadcast_to(given, shape).reshape(count, -1))
    except ValueError:
        raise InputError(
            f"{name} has the shape {np.shape(given)}, which does not go with y's, {shape}."
        ) from None


def fit_each_row(
    model: ModelLike,
    x: Any,
    y: Any,
    options: FitOptions,
    together: BatchOptions,
    out: Any,
    progress: Progress = unwatched,
) -> Fits:
    if out is not None:
        raise InputError(
            "Complex fits, and those with limits, errors in x, priors, ties or an order, cannot go "
            "to a Zarr group."
        )
    y = np.asarray(y, object) if has_limits(y) and hasattr(y, "shape") else sources.opened(y)
    is_listed = isinstance(y, list | tuple) and y and np.ndim(y[0]) == 1
    y = y if is_listed or (hasattr(y, "shape") and not hasattr(y, "iloc")) else np.asarray(y)
    whole = (len(y), len(y[0])) if is_listed else tuple(y.shape)
    check_curves_shape(whole)
    shape, count = whole[:-1], math.prod(whole[:-1])
    if is_listed or has_limits(y):
        ys = y if is_listed else y.reshape(count, -1)
    else:
        ys = sources.read(y, tuple(slice(0, size) for size in shape))
    given = {"x": x, "sigma": options.sigma, "sigma_x": options.sigma_x}
    xs, sigmas, sigmas_x = (_rows(value, whole, name, count) for name, value in given.items())
    curves = []
    for c in range(count):
        own = replace(options, sigma=sigmas[c], sigma_x=sigmas_x[c])
        curves.append(Curve(*one_curve(model, xs[c], ys[c], None, own), own, {}))
    prepared = [
        (setup_in(setup._replace(column=""), shape, c), problem)
        for c, (setup, problem) in enumerate(
            prepared_curves(with_conditions(curves, together.is_joint), options)
        )
    ]
    fits = fits_of_curves(prepared, together, progress)
    return ListedFits([fits.result_at(c) for c in range(count)], fits.shared, shape)
