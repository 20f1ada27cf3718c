"""`fit`: from a model and data to a result."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steadfit.api.binding import Binding, ModelLike, bind_to_arrays, bind_to_table
from steadfit.api.lifetimes import convolved, in_time
from steadfit.api.parameters import parameters_for
from steadfit.api.points import Points, columns_aside, columns_named, points_for
from steadfit.api.read import as_table
from steadfit.api.replicates import whole_curves
from steadfit.api.result import FitResult, Setup, setup_for
from steadfit.api.shortcut import quick_fit
from steadfit.api.tracing_check import is_faithful
from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import Finding
from steadfit.core.options import abouts, checked, several
from steadfit.core.rows import IN_MEMORY
from steadfit.fitting.estimators import estimate
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.scheme import is_scheme
from steadfit.io.table import Table, as_floats, table_of
from steadfit.models.callback import CallbackModel

# With no model, this one chooses x and y by the rules of every other command.
STAND_IN = "line"
_NOTHING = {type(None)}


def fit_options(given: Mapping[str, Any]) -> FitOptions:
    options = checked(FitOptions, given)
    counts_photons = options.irf is not None and options.sigma is None and options.weights is None
    return replace(options, weights="poisson") if counts_photons else options


def _named_in(options: FitOptions) -> list[str]:
    return [*(options.start or ()), *(options.fix or ())]


def bindings_for(
    model: ModelLike, table: Table, x: Any, y: Any, options: FitOptions
) -> list[Binding]:
    """`x` and `y` each name columns, or are None."""
    x, y = (
        [] if names is None else list(dict.fromkeys(map(str, several(names)))) for names in (x, y)
    )
    aside = [*columns_aside(options), *[options.irf] * isinstance(options.irf, str)]
    return bind_to_table(model, table, x, y, aside, _named_in(options))


def _from_arrays(model: ModelLike, x: Any, y: Any, options: FitOptions) -> tuple[Table, Binding]:
    if x is None or y is None:
        raise InputError(
            "Give x and y, as in fit(model, x, y), or a table, as in fit(model, data=table)."
        )
    y = as_floats(y, "y")
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if y.ndim != 1:
        raise InputError(
            f"y must be one list of numbers, not of shape {y.shape}. Fit one curve at a time."
        )
    if isinstance(x, Mapping):
        table = table_of({**x, "y": y})
        return table, bindings_for(model, table, None, "y", options)[0]
    x = as_floats(x, "x")
    x = x[None] if x.ndim == 1 else x.T if x.ndim == 2 and x.shape[1] != len(y) else x
    if x.ndim != 2 or x.shape[1] != len(y) or not len(x):
        size = x.size if x.ndim != 2 or len(x) == 1 else len(x)
        raise InputError(
            f"x has {counted(size, 'value')} but y has {len(y)}. Give one x for each y."
        )
    binding = bind_to_arrays(model, len(x), _named_in(options))
    columns = {name: x[j] for j, name in enumerate(binding.columns)}
    for name in binding.left.columns:
        columns.setdefault(name, y)
    return Table(IN_MEMORY, columns, {}), binding


def one_curve(
    model: ModelLike, x: Any, y: Any, data: Any, options: FitOptions
) -> tuple[Table, Binding]:
    if data is None:
        return _from_arrays(model, x, y, options)
    table = as_table(data)
    if not all(isinstance(name, str | int | None) for names in (x, y) for name in several(names)):
        raise InputError("With data, x and y are names of its columns. For arrays, leave out data.")
    curves = whole_curves(
        table, lambda view: bindings_for(model, view, x, y, options), columns_named(options)
    )
    if len(curves) > 1:
        names = listing(repr(binding.response) for _, binding in curves)
        raise InputError(
            f"The response could be {names.replace(' and ', ' or ')}. Choose one with y=..."
        )
    return curves[0]


def with_origin(setup: Setup, table: Table, binding: Binding, points: Points) -> Setup:
    """With the curve's name, its place in its file, and the notes on reading it."""
    notes = tuple(Finding("file-note", note) for note in table.notes)
    return setup._replace(
        findings=binding.findings + points.findings + notes,
        response=table.name or binding.response,
        source=table.source,
        lines=table.lines,
        positions=table.positions,
        units={**table.units, table.name: table.units.get(binding.response, "")},
    )


def problem_for(
    table: Table, binding: Binding, options: FitOptions, by_line: bool, alone: bool = True
) -> tuple[Setup, Problem]:
    """A curve that is not `alone` fails for too few points, so as not to stop the others."""
    if options.irf is not None:
        table = in_time(table, binding.columns[0])
    points = points_for(table, binding, options, by_line)
    rows = points.rows
    if not len(rows) and alone:
        raise InputError(
            f"No usable point is left in {table.source}. "
            + " ".join(
                [f.message for f in points.findings] or ["Check the data, --range and --where."]
            )
        )
    if options.irf is None:
        parameters = parameters_for(binding, options, points.predictors, points.given_x)
    else:
        binding, parameters = convolved(table, binding, options, points.given_x)
    model = parameters.model
    if len(rows) <= len(model.order) and alone:
        raise InputError(
            f"Too few points: {table.source} has {counted(len(rows), 'usable point')}, and "
            f"{counted(len(model.order), 'parameter')} ({listing(model.names)}) need at least "
            f"{len(model.order) + 1}. {''.join(f.message + ' ' for f in points.findings)}"
            "Add points, or hold a parameter with --fix."
        )
    problem = Problem(
        model,
        points.x,
        points.y,
        points.weight,
        points.weighting,
        rows,
        points.given_x,
        parameters.start,
        parameters.lower,
        parameters.upper,
        options.seed,
    )
    setup = setup_for(binding, parameters.fixed, parameters.derived, options)
    return with_origin(setup, table, binding, points), problem


def fit_curve(
    table: Table,
    binding: Binding,
    options: FitOptions,
    *,
    by_line: bool = False,
    alone: bool = True,
) -> FitResult:
    setup, problem = problem_for(table, binding, options, by_line, alone)
    result, model = FitResult(setup, problem, estimate(problem, options.method)), problem.model
    if not is_faithful(result, binding):
        return fit_curve(table, binding._replace(right=None), options, by_line=by_line, alone=alone)
    if isinstance(model, CallbackModel) and result._analysis.failure and model.function.last_error:
        error = model.function.last_error
        raise InputError(f"The model function raised {error!r} wherever it was tried.") from error
    return result


def _by_position(model: ModelLike, x: Any, y: Any, data: Any, values: Any) -> dict[str, float]:
    """Starts in the order of the parameters, as curve_fit takes them."""
    if is_scheme(model):
        raise InputError('Give the starts of a reaction scheme by name, as in {"k1": 0.1}.')
    names = one_curve(model, x, y, data, FitOptions())[1].names
    if np.size(values) != len(names):
        raise InputError(
            f"start has {counted(np.size(values), 'value')} for {listing(names)}. Give one for "
            "each, or a dict by name."
        )
    return dict(zip(names, np.ravel(values).tolist(), strict=True))


def fit(
    model: str | Callable[..., Any],
    x: ArrayLike | Mapping[str, ArrayLike] | None = None,
    y: ArrayLike | None = None,
    *,
    data: Any = None,
    where: Mapping[str, Any] | None = None,
    range: tuple[float | None, float | None] | None = None,  # noqa: A002 - the flag's name
    exclude: Sequence[int] | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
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
) -> FitResult | Any:
    """Fit a model to one curve, with no starting values and unharmed by outliers.

    Args:
        model: A formula such as "A*exp(-k*t) + b", a named model such as "exp2", a reaction
            scheme such as "A -> B: k", or a function `f(x, A, k, b)`.
        x: The predictor, or several in rows. With `data`, the name of a column.
        y: The response. With `data`, the name of a column.
        data: A file's path, a data frame, or a mapping of columns.
        where: Use only rows with these values, as in `{"sample": "wt"}`.
        range: Use only this range of x.
        exclude: Leave out the rows at these positions, counted from zero.
        start: Starting values, by name for some parameters or in order for all. Never needed.
        fix: Parameters to hold at a value.
        bound: Limits, as in `{"k": (0, None)}`.
        derive: Quantities to report beside the parameters, as in `{"half": "log(2)/k"}`.
        initial: Starting amounts in a reaction scheme, as in `{"A": 100, "B": "B0"}`.
        irf: The measured response to convolve the model with: counts, a column or a file.
        method: "auto", "ls", "lad", "tukey", "mm" or "median".
        sigma: Known standard deviations: a number, an array or the name of a column.
        relative_sigma: Only the ratios of the sigmas count.
        weights: "poisson", "relative", "power", or a formula in the columns such as "1/x^2".
        ci: The kind of interval: "profile", "wald", "bootstrap", "signs" or "runs".
        level: The confidence level.
        seed: Changes the random choices.
        threads: The most cores to use. Results do not depend on it.

    Returns:
        A FitResult. A reaction scheme with several curves gives a Batch, which also has `params`.

    Raises:
        InputError: For bad input. A fit that fails is a result with the status "failed".
    """
    extras = (data, where, range, exclude, derive, initial, irf, sigma, weights)
    if set(map(type, extras)) == _NOTHING and not relative_sigma and not is_scheme(model):
        quick = quick_fit(model, x, y, start, fix, bound, method, ci, level, seed, threads)
        if quick is not None:
            return quick
    if start is not None and not hasattr(start, "items") and np.asarray(start).dtype.kind in "fiu":
        start = _by_position(model, x, y, data, start)
    given = locals()
    options = fit_options({name: given[name] for name in abouts(FitOptions)})
    if is_scheme(model):
        from steadfit.api.schemes import scheme_result

        return scheme_result(str(model), x, y, data, options)
    return fit_curve(*one_curve(model, x, y, data, options), options)
