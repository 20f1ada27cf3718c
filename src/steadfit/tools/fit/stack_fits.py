"""The fit of every curve of an array: one from Python, or a .npy file or a Zarr array."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.options import number, span
from steadfit.core.threads import Progress
from steadfit.core.version import VERSION
from steadfit.data.binding import ModelLike
from steadfit.data.options import DataOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import check_output
from steadfit.io.table import as_floats
from steadfit.report.plain import plain
from steadfit.stacks import sources
from steadfit.tools.curves import one_curve
from steadfit.tools.fit.array_curves import ArrayCurves
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.fits import Fits, ListedFits, LoopedFits, parts_at, setup_in, shared_results
from steadfit.tools.fit.one_curve import checked_binding, options_in
from steadfit.tools.read import as_table
from steadfit.tools.results import PathLike
from steadfit.tools.tool import Given

GROUP = ".zarr"
_LARGEST_COPIED = 2**20  # values


class Stack(NamedTuple):
    curves: ArrayCurves
    arrays: Sequence[Any]  # y, and each curve's own x and sigma or None


def _about(curves: ArrayCurves) -> dict[str, Any]:
    """What an unfinished run must agree in."""
    problem, setup = curves.loop.problem, curves.setup
    options = asdict(setup.options)
    del options["threads"], options["sigma"]
    about = {
        "model": [setup.formula, str(getattr(problem.model, "root", setup.formula))],
        "options": options,
        "x": problem.curves.x,
        "weights": problem.curves.weight,
    }
    return dict(plain(about | {"version": VERSION}))


def _padded(rows: Sequence[Any], name: str) -> np.ndarray:
    arrays = [np.ravel(as_floats(row, name)) for row in rows]
    out = np.full((len(arrays), max(map(len, arrays))), np.nan)
    for row, values in zip(out, arrays, strict=True):
        row[: len(values)] = values
    return out


def _lengths(given: Any) -> list[int] | None:
    """Of the curves, if they are given as a list."""
    is_listed = isinstance(given, list | tuple) and given and np.ndim(given[0]) == 1
    return list(map(np.size, given)) if is_listed else None


def _array(given: Any, name: str) -> Any:
    """Large arrays stay where they are."""
    array = sources.opened(given)
    if _lengths(array):
        return _padded(array, name)
    if hasattr(array, "iloc") or getattr(getattr(array, "dtype", None), "kind", "O") == "O":
        array = as_floats(array, name)
    if np.dtype(array.dtype).kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array.copy() if type(array) is np.ndarray and array.size <= _LARGEST_COPIED else array


def _refuse_unpaired(y: Any, other: Any, name: str) -> None:
    """Padding would hide that a curve and its x differ in length."""
    ours, theirs = _lengths(y), _lengths(other)
    if ours is None or (theirs is None and (name != "x" or len(getattr(other, "shape", ())) > 1)):
        return
    if theirs is None and len(set(ours)) > 1:
        raise InputError(
            f"The curves have from {min(ours)} to {max(ours)} points, but there is one x for all. "
            "Give each its own x, or mark the gaps with NaN."
        )
    if theirs and len(theirs) == len(ours) and theirs != ours and set(theirs) != {1}:
        place = int(np.argmax(np.not_equal(ours, theirs)))
        raise InputError(
            f"Curve {place} has {ours[place]} values of y, but {theirs[place]} of {name}."
        )


def stack_of(model: ModelLike, x: Any, y: Any, options: FitOptions) -> Stack:
    _refuse_unpaired(y, x, "x")
    _refuse_unpaired(y, options.sigma, "sigma")
    y = _array(y, "y")
    if len(y.shape) < 2 or not all(y.shape):
        raise InputError(
            "y must have a curve along its last axis for each of its rows, not the shape "
            f"{y.shape}. For one curve, use fit."
        )
    n, own_x, own_sigma = y.shape[-1], None, None
    if not isinstance(x, Mapping) and tuple((x := _array(x, "x")).shape) == tuple(y.shape):
        own_x, x = x, parts_at([x], 0)[0][0]
        x = np.nan_to_num(x, nan=np.nanmax(x, initial=1.0))
    elif not isinstance(x, Mapping) and n not in x.shape:
        hint = (
            " Its curves lie along the first axis: transpose it." if y.shape[0] in x.shape else ""
        )
        raise InputError(f"x has the shape {x.shape}, but each curve of y has {n} points.{hint}")
    sigma = None if isinstance(options.sigma, str | None) else _array(options.sigma, "sigma")
    if sigma is not None and np.ndim(sigma) > 1:
        sizes = zip(sigma.shape[::-1], y.shape[::-1], strict=False)
        if len(sigma.shape) > len(y.shape) or any(own not in (1, size) for own, size in sizes):
            raise InputError(
                f"sigma has the shape {sigma.shape}, which does not go with y's, {y.shape}."
            )
        own_sigma = sigma if sigma.shape == y.shape else np.broadcast_to(sigma, y.shape)
        options = replace(options, sigma=1.0)
    table, binding = one_curve(model, x, np.ones(n), None, options)
    first = parts_at([y], 0)[0][0]
    trial = table._replace(columns=table.columns | dict.fromkeys(binding.left.columns, first))
    binding = checked_binding(trial, binding, options, DataOptions())
    curves = ArrayCurves(table, binding, options, own_x is not None, own_sigma is not None)
    return Stack(curves, [y, own_x, own_sigma])


def fits_of(
    stack: Stack, together: BatchOptions, out: Any = None, progress: Progress | None = None
) -> Fits:
    curves, arrays = stack
    if out is not None:
        check_output(os.fspath(out), (GROUP,), is_folder=True)
        if any(sources.lies_in(array, out) for array in stack.arrays):
            raise InputError(f"Writing {out} would replace an input in it. Choose another name.")
    if not together.is_joint:
        stored = None if out is None else (out, _about(curves))
        return LoopedFits(curves, arrays, together.scheduler, progress, stored=stored)
    if out is not None:
        raise InputError("A global fit is held in memory, so it cannot go to a Zarr group.")
    shape, names = tuple(arrays[0].shape[:-1]), together.share or ()
    prepared = [
        (setup_in(curves.setup, shape, i), curves.problem_of(parts_at(arrays, i)))
        for i in range(math.prod(shape))
    ]
    return ListedFits(shared_results(prepared, names, together), names, shape)


def _x_from(given: str, n: int) -> Floats:
    if ":" in given and not Path(given).exists():
        ends = given.split(":")
        if ends[2:] not in ([], [str(n)]):
            raise InputError(f"--x {given} must be LO:HI, for the {n} points of each curve.")
        return np.linspace(*span([number(end, "x") for end in ends[:2]], "x"), n)
    if sources.is_stack(given):
        array = sources.opened(given)
        return array if len(array.shape) > 1 else sources.read(array, ())[0]  # type: ignore[no-any-return]
    table = as_table(given)
    numeric = table.numeric_names()
    names = [name for name in numeric if not table.numbers_the_rows(name)] or numeric
    if len(names) != 1:
        found = listing(map(repr, names))
        raise InputError(f"--x needs a file with one column, but {given} has {found}.")
    return table.columns[names[0]]


def is_group(path: PathLike) -> bool:
    return Path(path).suffix.lower() == GROUP


def fit_stack_file(path: str, model: str, given: Given, progress: Progress) -> Batch:
    options, together, _ = options_in(given)
    x, y, findings = given.get("x"), sources.opened(path), []
    if len(y.shape) < 2:
        raise InputError(
            f"{path} has the shape {y.shape}. A stack has a curve along its last axis for each row."
        )
    own = getattr(y, "attrs", {}).get("x")
    if not x and own is None:
        message = "x is taken as 0, 1, 2 and so on. Give it with --x LO:HI or --x FILE."
        findings.append(Finding("no-unit", message))
    values = _x_from(x[0], y.shape[-1]) if x else np.arange(y.shape[-1]) if own is None else own
    stack = stack_of(model, values, y, options)
    stack.curves.setup = stack.curves.setup._replace(source=path)
    out = given["out"] if is_group(given.get("out", "")) else None
    return Batch(fits_of(stack, together, out, progress), findings=findings)
