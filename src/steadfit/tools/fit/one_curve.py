"""One curve: from a model and a table or arrays to a problem, and on to its result."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.options import taken
from steadfit.data.binding import Binding
from steadfit.data.options import DataOptions
from steadfit.data.plates import PlateOptions
from steadfit.data.points import Points, columns_named, points_for
from steadfit.data.splitting import Curve
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.fitting.problem import Problem
from steadfit.fitting.repeats.solutions import names_of
from steadfit.fitting.verdicts.repeats import one_repeat
from steadfit.formula.graph import ZERO
from steadfit.io.table import Table
from steadfit.io.times import counted_from
from steadfit.models.callback import CallbackModel
from steadfit.models.gaussian import chirp_degree
from steadfit.noise.names import named_correlation
from steadfit.noise.noise import COUNTS
from steadfit.tools.fit.controls import without_controls
from steadfit.tools.fit.doses import fitted_with_doses
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.impossible import without_impossible
from steadfit.tools.fit.lifetimes import convolved, in_time
from steadfit.tools.fit.ratios import as_counts
from steadfit.tools.fit.repeats import sharing_in_repeats
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.setup import Parameters, Prepared, Setup, user_function
from steadfit.tools.fit.sums import summed, with_counts
from steadfit.tools.fit.ties import with_conditions


def fit_options(given: Mapping[str, Any]) -> FitOptions:
    options = taken(FitOptions, given)
    options.refuse_conflicts()
    if given.get("share") is not None:
        options = replace(options, share=taken(BatchOptions, given, ["share"]).share)
    is_common = named_correlation(options.correlation or "none").is_common
    if is_common and (not (options.share or chirp_degree(options.irf)) or options.tails == "heavy"):
        raise InputError(
            f"--correlation {options.correlation} is for curves that are fitted together, with "
            "normal tails. Name the parameters that they have in common with --share, and leave "
            "out --tails heavy."
        )
    is_measured = options.irf is not None and chirp_degree(options.irf) is None
    counts_photons = is_measured and options.sigma is None and options.weights is None
    return replace(options, weights=COUNTS.name) if counts_photons else options


def options_in(given: Mapping[str, Any]) -> tuple[FitOptions, BatchOptions, PlateOptions]:
    return fit_options(given), taken(BatchOptions, given), taken(PlateOptions, given)


def with_origin(setup: Setup, table: Table, binding: Binding, points: Points) -> Setup:
    """With the curve's name, its place in its file, and the notes on reading it."""
    used = [*binding.columns, *binding.left.columns, *columns_named(setup.options, table)]
    used += [repeats.column] if (repeats := points.curve.repeats) else []
    dates = {name: counted_from(origin) for name, origin in table.origins.items()}
    return setup._replace(
        findings=binding.findings + points.findings + tuple(table.findings(used)),
        response=table.name or binding.response,
        source=table.source,
        lines=table.lines,
        positions=table.positions,
        groupings=points.groupings,
        units={**table.units, **dates, table.name: table.units.get(binding.response, "")},
    )


def _with_own(options: FitOptions, own: DataOptions | None) -> FitOptions:
    if own is options:
        return options
    if own is not None and own.out_of is not None:  # which its left side may have implied
        options = replace(options, out_of=own.out_of)
    if isinstance(own, FitOptions):  # whose values may be this curve's own
        options = replace(options, start=own.start, fix=own.fix, ties=own.ties, each=own.each)
    if own is not None and own.exclude:
        options = replace(options, exclude=own.exclude)
    return options


class Maker:
    """Of a curve's parameters. The next curve of a table mostly has the same, at no cost."""

    def __init__(self) -> None:
        self._same: tuple[object, ...] = ()
        self._equal: tuple[object, ...] = ()
        self._made: tuple[Binding, Parameters]

    def __call__(
        self, table: Table, binding: Binding, options: FitOptions, points: Points
    ) -> tuple[Binding, Parameters]:
        x = points.curve.given_x
        same = options, None if options.irf is None else table.columns
        equal = binding._replace(left=ZERO), not binding.left.name, points.predictors, x.tobytes()
        if equal != self._equal or any(map(operator.is_not, same, self._same)) or binding.function:
            if options.irf is None:
                self._made = summed(binding, options, points.predictors, x)
            else:
                self._made = convolved(table, binding, options, x)
            self._same, self._equal = same, equal
        return self._made[0]._replace(left=binding.left), self._made[1]


def problem_with_controls(
    table: Table,
    binding: Binding,
    options: FitOptions,
    own: DataOptions | None = None,
    make: Maker | None = None,
) -> tuple[Setup, Problem]:
    """`own` chooses and weighs the points, where the curve is one of several."""
    options = _with_own(options, own)
    if options.irf is not None and (binding.imaginary or options.sigma_x is not None):
        raise InputError("--irf goes neither with complex readings nor with --sigma-x.")
    if options.irf is not None:
        table = in_time(table, binding.columns[0])
    points = points_for(table, binding, own or options)
    binding, parameters = (make or Maker())(table, binding, options, points)
    problem = parameters.problem(points.curve, points.noise, options.seed).normalized()
    setup = with_origin(parameters.setup(binding, options), table, binding, points)
    return without_impossible(setup, problem)


def problem_for(
    table: Table,
    binding: Binding,
    options: FitOptions,
    own: DataOptions | None = None,
    make: Maker | None = None,
) -> tuple[Setup, Problem]:
    return without_controls(*problem_with_controls(table, binding, options, own, make))


def refuse_too_few(setup: Setup, problem: Problem) -> None:
    """For a curve on its own. One of several fails instead, so as not to stop the others."""
    p, notes = len(problem.start), [f.message for f in setup.findings if f.code == "rows-skipped"]
    if not problem.n:
        advice = " ".join(notes) or "Check the data, --range and --where."
        raise InputError(f"No usable point is left in {setup.source}. {advice}")
    if problem.curves.repeats and len(names := names_of(problem)) == 1:
        raise InputError(one_repeat(problem.curves.repeats.column, names[0]))
    if problem.n <= p:
        advice = " ".join([*notes, "Add points, or hold a parameter with --fix."])
        raise InputError(
            f"Too few points: {setup.source} has {counted(problem.n, 'usable point')}, and "
            f"{counted(p, 'parameter')} ({listing(problem.model.names)}) need at least {p + 1}. "
            f"{advice}"
        )


def refuse_idle_correlation(curves: Prepared) -> None:
    """One that the predictors give no meaning. Among curves with replicates, some may have none."""
    setup, first = curves[0]
    kind, xs = first.noise.correlation.kind, [problem.curves.x for _, problem in curves]
    if kind == "replicates" and not any((x[:, 1:] == x[:, :-1]).all(axis=0).any() for x in xs):
        names = listing(setup.predictors.values())
        raise InputError(
            f"--correlation replicates needs points at the same {names}, and {setup.source} has "
            "none. For noise that drifts, use --correlation serial."
        )
    most = 1 + first.model.has_parts
    if kind == "serial" and any((x != x[:, :1]).any(axis=1).sum() > most for x in xs):
        raise InputError(
            f"--correlation serial needs points in one order, but in {setup.source} several "
            "predictors vary. Split the curves with --by or --where, or leave it out."
        )


def is_faithful(result: FittedCurve, binding: Binding) -> bool:
    """Whether a traced expression is what its function computes, at the solution.

    The function may hold state that tracing cannot see, or that has changed since.
    """
    if binding.function is None or binding.right is None:
        return True
    fit, curve = result.fit, result.fit.problem.curves
    if fit.failure:
        return False
    values = dict(zip(fit.problem.model.order, fit.solution.values, strict=True))
    own = user_function(binding, {**result.setup.fixed, **result.setup.tied})(curve.given_x, values)
    traced = fit.optimum.fitted
    difference, traced = (own[curve.rows] - traced) / curve.unit, traced / curve.unit
    return bool(np.vdot(difference, difference) <= 1e-16 * np.vdot(traced, traced))


def result_of(setup: Setup, problem: Problem) -> FitResult:
    ((setup, problem),) = with_counts([(setup, problem)])
    return FitResult(*fitted_with_doses(setup, sharing_in_repeats(setup, problem)))


def _result(setup: Setup, problem: Problem) -> FitResult:
    """A function that never worked is the user's error, and no failed fit."""
    result, model = result_of(setup, problem), problem.model
    if isinstance(model, CallbackModel) and result.fit.failure and model.function.last_error:
        error = model.function.last_error
        raise InputError(f"The model function raised {error!r} wherever it was tried.") from error
    return result


def counted_together(curves: Sequence[Curve], options: FitOptions) -> list[Curve]:
    """With `out_of` for all or for none, where their left side may imply it."""
    return as_counts(
        curves, options, lambda c: problem_for(c.table, c.binding, options, c.options)[1]
    )


def fit_curve(table: Table, binding: Binding, options: FitOptions) -> FitResult:
    (curve,) = counted_together(
        with_conditions([Curve(table, binding, options, {})], False), options
    )
    return fit_as_told(curve.table, curve.binding, options, curve.options)


def fit_as_told(table: Table, binding: Binding, options: FitOptions, own: DataOptions) -> FitResult:
    refuse_too_few(*(prepared := problem_for(table, binding, options, own)))
    refuse_idle_correlation([prepared])
    result = _result(*prepared)
    if is_faithful(result, binding):
        return result
    return _result(*problem_for(table, binding._replace(right=None), options, own))


def checked_binding(
    table: Table, binding: Binding, options: FitOptions, own: DataOptions
) -> Binding:
    """Without the trace of a Python function, unless the two agree on this curve."""
    if binding.function is None:
        return binding
    options = options.with_method("ls")
    setup, problem = problem_for(table, binding, options, own)
    if problem.n <= len(problem.start) or is_faithful(_result(setup, problem), binding):
        return binding
    _result(*problem_for(table, binding := binding._replace(right=None), options, own))
    return binding
