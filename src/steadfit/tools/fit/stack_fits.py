"""The fit of every curve of an array."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.threads import Progress, core_count
from steadfit.core.version import VERSION
from steadfit.data.binding import Binding, ModelLike
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import check_output
from steadfit.io.table import Table, as_floats
from steadfit.report.plain import plain
from steadfit.stacks import cluster, running, sources
from steadfit.stacks.stores import MemoryStore, Store, ZarrStore
from steadfit.tools.fit.batch import Batch, Contents
from steadfit.tools.fit.batch_plan import BatchPlan, Parts
from steadfit.tools.fit.global_fit import global_batch
from steadfit.tools.fit.one_curve import fit_curve, one_curve
from steadfit.tools.fit.result import FitResult

_LARGEST_COPIED = 2**20  # values
_BLOCKS_FOR_EACH_CORE = 8


class Stack(NamedTuple):
    """Curves with the plan that fits them."""

    plan: BatchPlan
    arrays: Sequence[Any]  # y, and each curve's own x and sigma or None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape[:-1])

    def parts_at(self, place: int) -> Parts:
        block = tuple(slice(i, i + 1) for i in map(int, np.unravel_index(place, self.shape)))
        return [None if array is None else sources.read(array, block) for array in self.arrays]

    def name_at(self, place: int) -> str:
        index = list(map(int, np.unravel_index(place, self.shape)))
        return f"curve {index if len(index) > 1 else place}"

    def result_at(self, place: int) -> FitResult:
        return self.plan.result_of(self.parts_at(place), self.name_at(place))


def _about(plan: BatchPlan) -> dict[str, Any]:
    """What an unfinished run must agree in."""
    problem, setup = plan.runner.problem, plan.setup
    options = {
        key: value
        for key, value in asdict(setup.options).items()
        if key not in ("threads", "sigma")
    }
    model = str(getattr(problem.model, "root", setup.formula))
    about = {
        "model": [setup.formula, model],
        "options": options,
        "x": problem.x,
        "weights": problem.weight,
    }
    return dict(plain(about | {"version": VERSION}))


def fit_stack(
    stack: Stack, scheduler: Any, out: Any = None, progress: Progress | None = None
) -> Contents:
    plan, shape = stack.plan, stack.shape
    threads = plan.options.threads if plan.runner.problem.model.is_compiled else 1
    like = plan(stack.parts_at(0), None)  # also compiles, before any thread or worker needs to
    # A stored run must have the same blocks on any machine.
    most = math.prod(shape) // (_BLOCKS_FOR_EACH_CORE * (1 if out else core_count()))
    sizes = sources.block_shape(stack.arrays[0], max(most, 1))
    store: Store = (
        MemoryStore(shape, like)
        if out is None
        else ZarrStore(out, shape, sizes, like, _about(plan))
    )
    if scheduler is None and hasattr(stack.arrays[0], "dask"):
        scheduler = cluster.active_client()
    running.complete(
        running.Run(plan, stack.arrays, list(sources.blocks_of(shape, sizes)), store),
        scheduler,
        threads,
        progress,
    )
    return Contents(
        plan.setup,
        shape,
        store.read,
        stack.result_at,
        stack.name_at,
        False,
        plan.runner.problem.weighting,
        is_stored=out is not None,
    )


def padded(rows: Sequence[Any], name: str) -> np.ndarray:
    arrays = [np.ravel(as_floats(row, name)) for row in rows]
    out = np.full((len(arrays), max(map(len, arrays))), np.nan)
    for row, values in zip(out, arrays, strict=True):
        row[: len(values)] = values
    return out


def _array(given: Any, name: str) -> Any:
    """Large arrays stay where they are."""
    array = sources.opened(given)
    if isinstance(array, list | tuple) and array and np.ndim(array[0]) == 1:
        return padded(array, name)
    if hasattr(array, "iloc") or not hasattr(array, "dtype"):
        array = as_floats(array, name)
    if np.dtype(array.dtype).kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array.copy() if type(array) is np.ndarray and array.size <= _LARGEST_COPIED else array


def _checked_binding(table: Table, binding: Binding, options: FitOptions, y: np.ndarray) -> Binding:
    """A traced function is compared with its trace on one curve."""
    if binding.function is None or np.isfinite(y).sum() <= len(binding.names):
        return binding
    trial = table._replace(columns=table.columns | {binding.response: y})
    result = fit_curve(
        trial,
        binding,
        replace(options, method="ls", sigma=None, relative_sigma=False, weights=None),
        alone=False,
    )
    return binding if result.fit.problem.model.is_compiled else binding._replace(right=None)


def _lengths(given: Any) -> list[int] | None:
    is_listed = isinstance(given, list | tuple) and given and np.ndim(given[0]) == 1
    return list(map(np.size, given)) if is_listed else None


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
            f"{y.shape}. "
            "For one curve, use fit."
        )
    n, own_x, own_sigma = y.shape[-1], None, None
    if not isinstance(x, Mapping) and tuple((x := _array(x, "x")).shape) == tuple(y.shape):
        own_x, x = x, sources.read(x, tuple(slice(0, 1) for _ in y.shape[:-1]))[0]
        x = np.nan_to_num(x, nan=np.nanmax(x, initial=1.0))
    elif not isinstance(x, Mapping) and n not in x.shape:
        hint = " Its curves lie along the first axis: transpose it." * (y.shape[0] in x.shape)
        raise InputError(f"x has the shape {x.shape}, but each curve of y has {n} points.{hint}")
    if (
        not isinstance(options.sigma, str | None)
        and np.ndim(sigma := _array(options.sigma, "sigma")) > 1
    ):
        if any(
            a not in (1, b) for a, b in zip(sigma.shape[::-1], y.shape[::-1], strict=False)
        ) or len(sigma.shape) > len(y.shape):
            raise InputError(
                f"sigma has the shape {sigma.shape}, which does not go with y's, {y.shape}."
            )
        own_sigma = sigma if sigma.shape == y.shape else np.broadcast_to(sigma, y.shape)
        options = replace(options, sigma=1.0)
    table, binding = one_curve(model, x, np.ones(n), None, options)
    first = sources.read(y, tuple(slice(0, 1) for _ in y.shape[:-1]))[0]
    binding = _checked_binding(table, binding, options, first)
    plan = BatchPlan(table, binding, options, own_x is not None, own_sigma is not None)
    return Stack(plan, [y, own_x, own_sigma])


def batch_of(
    stack: Stack, together: BatchOptions, out: Any = None, progress: Progress | None = None
) -> Batch:
    if out is not None:
        check_output(os.fspath(out), (".zarr",), is_folder=True)
        if any(sources.lies_in(array, out) for array in stack.arrays):
            raise InputError(f"Writing {out} would replace an input in it. Choose another name.")
    if not together.is_joint:
        return Batch(fit_stack(stack, together.scheduler, out, progress))
    if out is not None:
        raise InputError("A global fit is held in memory, so it cannot go to a Zarr group.")
    places = range(math.prod(stack.shape))
    curves = [
        (
            stack.plan.setup._replace(response=stack.name_at(i)),
            stack.plan.problem_of(stack.parts_at(i))[0],
        )
        for i in places
    ]
    return Batch(global_batch(curves, together, stack.shape))
