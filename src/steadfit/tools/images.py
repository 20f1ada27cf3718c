"""An image as a table of points, for a formula that is written z = f(x, y)."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.inputs import note_again
from steadfit.core.native import Floats
from steadfit.core.rows import IN_MEMORY
from steadfit.fitting.options import FitOptions
from steadfit.formula.scheme import is_scheme
from steadfit.formula.spelling import understood
from steadfit.io.table import Table, as_floats
from steadfit.stacks.sources import is_stack, opened, read
from steadfit.tools.read import Reading, reading_of

_NAMES = ("x", "y", "z")
_MOST_PIXELS = 2048**2
_PIXELS = (
    "x counts the pixels across the image and y those down it, both from 0. Points are numbered "
    "in the order of reading."
)


def is_surface(model: Any) -> bool:
    if not isinstance(model, str) or "=" not in model or "z" not in model or is_scheme(model):
        return False
    try:
        formula = understood(model, _NAMES, (), is_table=True)
    except InputError:  # which is said again where the columns are known
        return False
    left, right = formula.left, formula.right.params
    return left is not None and left.params == {"z"} and right & {*_NAMES} == {"x", "y"}


def _points(source: str, z: Floats, axes: Any = None) -> Table:
    """`axes` are x and y: each along its side of the image, or in the shape of z."""
    if axes is None and z.ndim != 2:
        raise InputError(f"An image has two axes, but {source} has the shape {z.shape}.")
    given = map(np.arange, z.shape[::-1]) if axes is None else axes
    x, y = (as_floats(own, name) for own, name in zip(given, "xy", strict=True))
    if z.ndim == 2 and (*y.shape, *x.shape) == z.shape:
        x, y = np.meshgrid(x, y)
    if x.shape != y.shape or z.shape not in (x.shape, (x.size,)):
        raise InputError(
            f"x has the shape {x.shape}, y {y.shape} and z {z.shape}. Give an x for each column of "
            "z and a y for each row, or give all three one shape."
        )
    columns = {name: own.ravel() for name, own in zip(_NAMES, (x, y, z), strict=True)}
    return Table(source, columns, {}, notes=(_PIXELS,) if axes is None else ())


def _of_array(source: str, array: Any) -> Table:
    shape = np.shape(array) if not hasattr(array, "shape") else array.shape
    if len(shape) != 2 or np.prod(shape) > _MOST_PIXELS:
        raise InputError(
            f"z = f(x, y) is fitted to one image of up to {_MOST_PIXELS:,} pixels, but {source} "
            f"has the shape {shape}. Take one frame, and cut out the part that matters."
        )
    values = read(array, (slice(0, shape[0]),)) if source != IN_MEMORY else array
    values = as_floats(values, "z")
    if shape[1] == len(_NAMES) < shape[0]:
        table = _points(source, values[:, 2], values.T[:2])
        return table.remarked("The three columns are taken as x, y and z.")
    return _points(source, values)


def _of_table(table: Table) -> Table | None:
    """A grid of numbers, which may have x across its top and y down its left side."""
    names = list(table.columns)
    if len(names) <= len(_NAMES) or table.numeric_names() != names:
        return None
    values = np.column_stack([table.columns[name] for name in names])
    if names == [f"column {k}" for k, _ in enumerate(names, 1)]:
        return _points(table.source, values).remarked(*table.gap_notes())
    try:
        x = np.array([name.replace(",", ".") for name in names[1:]], float)
    except ValueError:
        return None
    found = _points(table.source, values[:, 1:], (x, values[:, 0]))
    sides = "x stands across the top of the image, and y down its left side."
    return found.remarked(*table.notes, sides, *table.gap_notes())


def as_points(model: Any, data: Any) -> Any:
    """`data` as it is, unless it is an image and the model one of a surface."""
    if isinstance(data, Table) or not is_surface(model):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names is None:
        return _of_array(IN_MEMORY, data)
    if isinstance(data, str | os.PathLike):
        if is_stack(data):
            return _of_array(os.fspath(data), opened(data))
        data = reading_of(data, {})
    if isinstance(data, Reading) and len(data.written) == 1:
        note_again(data.input_files)
        return _of_table(data.written[0]) or data
    return data


def by_point(options: FitOptions, x: Any, y: Any, data: Any) -> FitOptions:
    """With what was given in the shape of an image in the order of its points."""
    shape = getattr(next((own for own in (data, y, x) if own is not None), None), "shape", ())
    given = {name: getattr(options, name) for name in ("sigma", "out_of") if len(shape) > 1}
    flat: dict[str, Any] = {n: np.ravel(own) for n, own in given.items() if np.shape(own) == shape}
    return replace(options, **flat) if flat else options


def with_image(model: Any, x: Any, y: Any, data: Any) -> tuple[Any, Any, Any]:
    """The x, y and data of a call such as fit(model, image) or fit(model, (x, y), z)."""
    if data is not None:
        return x, y, as_points(model, data)
    if (x is None and y is None) or not is_surface(model):
        return x, y, None
    if x is None or y is None:
        return None, None, _of_array(IN_MEMORY, y if x is None else x)
    axes = [x.get("x"), x.get("y")] if hasattr(x, "get") else x
    if len(axes) != 2 or any(own is None for own in axes):
        raise InputError("For z = f(x, y), give both predictors, as in fit(model, (x, y), z).")
    return None, None, _points(IN_MEMORY, as_floats(y, "z"), axes)
