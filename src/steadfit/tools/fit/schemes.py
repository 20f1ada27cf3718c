"""Schemes and differential equations, fitted to all their observed states together."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.rows import Cell
from steadfit.core.threads import Progress, in_threads, unwatched
from steadfit.data.binding import Binding
from steadfit.data.curves import Curves
from steadfit.data.points import Points, points_for
from steadfit.fitting.differential_search import coupled_start, differential_start
from steadfit.fitting.inference import regions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.fitting.problem import Problem
from steadfit.fitting.scheme_search import scheme_start, swapped_rivals
from steadfit.formula.differential import parse_system, start_name
from steadfit.formula.graph import Node, param
from steadfit.models.kinetics import SchemeModel, curve_model, scheme_model
from steadfit.models.rate_jumps import jumping
from steadfit.tools.curves import Chosen, tables_and_columns
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.controls import without_controls
from steadfit.tools.fit.experiments import Design, Trace
from steadfit.tools.fit.fits import ListedFits, labelled, shared_results
from steadfit.tools.fit.one_curve import refuse_idle_correlation, result_of, with_origin
from steadfit.tools.fit.repeats import pooled
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.setup import Parameters, Setup, parameters_for, positions_of, told_apart
from steadfit.tools.read import curve_table


def _points(design: Design, trace: Trace) -> Points:
    table, (time,), x = trace.table, trace.binding.columns, design.x_of(trace)
    # A gap in any predictor skips the row.
    timed = table.columns | {time: np.where(np.isfinite(x).all(axis=0), x[0], np.nan)}
    points = points_for(table._replace(columns=timed), trace.binding, trace.options)
    curve = points.curve
    if len(early := curve.rows[curve.x[0] < design.origin]):
        process, at = "integration" if design.scheme.rates else "reaction", f"{design.origin:g}"
        raise InputError(
            f"The {process} starts at {time} = {at}, but {time} is below that on "
            f"{table.name_rows(np.sort(early))} of {table.source}. Leave these out with "
            f"--range {at}:"
        )
    return points._replace(curve=curve._replace(x=x[:, curve.rows], given_x=x))


def _jumps(model: SchemeModel) -> list[Finding]:
    system = model.system
    if not (system.rates and model.kinetic):
        return []
    states = jumping(system.species, system.rates, model.predictors[0], (*dict(system.courses),))
    message = (
        f"The rate of {listing(states)} jumps where a threshold is passed. The derivatives miss "
        "the jump, so the errors are wrong, and the values may be too. Write a smooth step, such "
        "as (1 + tanh((C - c0)/w))/2 with a small w, or switch at a fitted time, as in "
        "where(t < t1, k1, k2)."
    )
    return [Finding("rate-jumps", message)] if states else []


def _prepared(
    design: Design, together: BatchOptions, may_fail: bool = False
) -> list[tuple[Setup, Problem]]:
    """An experiment that `may_fail` is one of a batch, and must not stop the others."""
    options = design.options
    points = [_points(design, trace) for trace in design.traces]
    x, y = Curves.joined([own.curve for own in points])[:2]
    if not len(y) and not may_fail:
        raise InputError("No usable point is left. Check the data, --range and --where.")
    system = design.system(x, y)

    def build(free: tuple[str, ...], given: Mapping[str, Node]) -> SchemeModel:
        held = system.with_values({param(name): node for name, node in given.items()})
        return scheme_model(held, free, design.predictors)

    bounds = dict(options.bound or {})
    for name in system.positive:
        low, high = bounds.get(name, (0.0, math.inf))
        if min(high, (options.fix or {}).get(name, 0.0)) < 0:
            raise InputError(f"{name} cannot be below zero. Change its --fix or its --bound.")
        bounds[name] = max(low, 0.0), high
    binding = design.traces[0].binding._replace(names=design.names)
    binding = binding._replace(predictors=tuple(design.conditions))
    found = parameters_for(binding, replace(options, bound=bounds), design.predictors, x, build)
    if len(y) <= len(found.start) and not may_fail:
        raise InputError(
            f"Too few points: there are {len(y)}, and {counted(len(found.start), 'parameter')} "
            f"({listing(found.model.names)}) need more. Add points, or hold a parameter with --fix."
        )
    assert isinstance(found.model, SchemeModel)
    _check(design, found.model, together)
    curves, jumps = [], _jumps(found.model)
    for trace, own in zip(design.traces, points, strict=True):
        table, binding = trace.table, trace.binding._replace(names=design.names)
        setup = with_origin(found.setup(binding, options), table, binding, own).noted(jumps)
        curves.append(without_controls(setup, found.problem(own.curve, own.noise, options.seed)))
    if curves[1:]:
        curves = pooled(curves, "it takes one observed state. Choose that with --y.")
    return told_apart(curves, [trace.binding for trace in design.traces])


def _in_own_terms(setup: Setup, problem: Problem) -> tuple[Setup, Problem]:
    """Of the time, and of those columns that change along this curve."""
    model, (time,), curve = problem.model, setup.predictors, problem.curves
    assert isinstance(model, SchemeModel)
    x = curve.x if problem.n else curve.given_x
    varies = (x != x[:, :1]).any(axis=1)
    varies[0] = True
    held = {name: x[j, 0] for j, name in enumerate(model.predictors) if not varies[j]}
    own = curve_model(model, tuple(held.items()), time)
    curve = curve._replace(x=curve.x[varies], given_x=curve.given_x[varies])
    setup = setup._replace(predictors={name: name for name in own.predictors})
    return setup, problem._replace(model=own, curves=curve).normalized()


def _started(
    curves: list[tuple[Setup, Problem]], shared: Sequence[int] | None = None
) -> list[tuple[Setup, Problem]]:
    """By a search on all points. Each experiment's lie together, so a misfit shows as a run."""
    joined = Problem.joined([problem for _, problem in curves], shared or ())
    whole = joined.only(np.lexsort(joined.curves.x))._replace(shared=()).normalized()
    assert isinstance(whole.model, SchemeModel)
    is_written, rivals = bool(whole.model.system.rates), list[Finding]()
    if whole.n <= len(whole.start) or (shared and not is_written):
        return curves
    if shared:
        start = coupled_start(joined.normalized(), whole)
    else:
        search = differential_start if is_written else scheme_start
        start, rivals = search(whole, curves[0][0].options.method != "ls")
    is_robust = is_written and len(curves) == 1 and curves[0][0].options.method != "ls"
    started = [own._replace(start=start, has_robust_start=is_robust) for _, own in curves]
    return [(setup.noted(rivals), own) for (setup, _), own in zip(curves, started, strict=True)]


def _check(design: Design, model: SchemeModel, together: BatchOptions) -> None:
    options, is_several = design.options, len(design.traces) > 1
    noun = "A differential equation" if design.scheme.rates else "A reaction scheme"
    if options.irf is not None:
        raise InputError(
            f"{noun} cannot be convolved here. Leave out --irf. For a scheme of first-order steps, "
            "fit takes --irf gaussian."
        )
    if options.y_imag is not None:
        raise InputError(f"{noun} has real values. Leave out --y-imag.")
    if is_several and (options.ci in regions.KINDS or options.method == "median"):
        given = f"--ci {options.ci}" if options.ci in regions.KINDS else "--method median"
        raise InputError(f"{given} is for one curve, and this scheme has several. Leave it out.")
    own = [name for name in model.kinetic if name not in (together.share or model.names)]
    if own and len(design.traces) > design.n_experiments:
        raise InputError(
            f"The species of one experiment cannot differ in {listing(own)}. Add to --share, or "
            "leave --share out to share everything."
        )


def fit_scheme(design: Design, together: BatchOptions, may_fail: bool = False) -> Batch:
    """Every parameter is shared, unless --share names some."""
    curves = _prepared(design, together, may_fail)
    model = curves[0][1].model
    if together.noise and len(curves) == 1:
        raise InputError("--noise weighs several curves, and there is one. Split it with --by.")
    names = together.share or model.names
    shared = positions_of(names, "--share", *curves[0])
    shares_all = len(curves) == 1 or len(names) == len(model.names)
    curves = [_in_own_terms(*curve) for curve in _started(curves, None if shares_all else shared)]
    refuse_idle_correlation(curves)
    labels = labelled(curves, [trace.labels for trace in design.traces])
    if len(curves) == 1:
        return Batch(ListedFits([result_of(*curves[0])]), labels)
    results = shared_results(curves, names, together)
    whole = next((result.fit.whole for result in results if result.fit.whole), None)
    if whole and not shares_all:
        rivals = swapped_rivals(whole)
        results = [FitResult(r.setup.noted(rivals), r.fit) for r in results]
    return Batch(ListedFits(results, names), labels)


def fit_experiments(
    design: Design,
    together: BatchOptions,
    progress: Progress = unwatched,
    shape: tuple[int, ...] = (),
) -> Batch:
    """Under differential equations, groups and columns are fitted apart, as under a formula.

    Files are not, nor is anything that --share or a list of starting values joins.
    """
    is_split = bool(design.by or shape) or design.n_experiments > design.n_tables
    if not (design.scheme.rates and is_split) or design.listed or together.share:
        batch = fit_scheme(design, together)
        results, shared = list(batch), batch.fits.shared
        return Batch(ListedFits(results, shared, shape)) if shape else batch

    def fitted(own: Design) -> Batch:
        return fit_scheme(own, together, may_fail=True)

    if together.scheduler is not None:
        raise InputError(
            "Separate fits of a differential equation run on one machine. Leave out --scheduler."
        )
    designs = design.apart()
    batches = list(progress(in_threads(fitted, designs, design.options.threads), len(designs)))
    results = [result for batch in batches for result in batch]
    if shape:
        return Batch(ListedFits(results, (), shape))
    curves = [(result.setup, result.fit.problem) for result in results]
    labels = [trace.labels for own in designs for trace in own.traces]
    return Batch(ListedFits(results), labelled(curves, labels))


def stacked_fit(design: Design) -> FitResult:
    """All curves as one, each after the other, so that schemes can be compared."""
    (setup, problem), *others = curves = _started(_prepared(design, BatchOptions()))
    if others:
        parts = [own.curves for _, own in curves]
        offsets = np.cumsum([0, *(part.given_x.shape[1] for part in parts)])
        whole = Curves.joined(parts)._replace(
            rows=np.concatenate([part.rows + k for part, k in zip(parts, offsets, strict=False)]),
            given_x=np.hstack([part.given_x for part in parts]),
        )
        problem = problem._replace(curves=whole.only(np.lexsort(whole.x[::-1])))
        noun = "row" if setup.lines is None else "line"
        cells = [
            line if isinstance(line, Cell) else Cell(line, own.response, noun)
            for (own, _), count in zip(curves, np.diff(offsets), strict=True)
            for line in (range(count) if own.lines is None else own.lines.tolist())
        ]
        setup = setup._replace(
            response=listing(own.response for own, _ in curves),
            findings=tuple(dict.fromkeys(f for own, _ in curves for f in own.findings)),
            lines=np.array(cells, object),
            positions=None,
        )
    refuse_idle_correlation([stacked := _in_own_terms(setup, problem)])
    return result_of(*stacked)


def fit_rows(
    text: str, x: Any, y: Any, options: FitOptions, together: BatchOptions, progress: Progress
) -> Batch:
    """Differential equations for each curve along the last axis of y. x may be each one's own."""
    shape, name = tuple(y.shape[:-1]), "sigma" if options.out_of is None else "out_of"
    columns = {parse_system(text).time: x, "y": y}
    for own in (own for own in (name, "sigma_x") if np.ndim(getattr(options, own)) > 1):
        renamed: dict[str, Any] = {own: own}
        columns[own], options = getattr(options, own), replace(options, **renamed)
    rows = {k: np.broadcast_to(v, y.shape).reshape(-1, y.shape[-1]) for k, v in columns.items()}
    tables = [curve_table({k: v[c] for k, v in rows.items()}) for c in range(math.prod(shape))]
    design = Design(text, (tables, [next(iter(rows))], ["y"]), (), options)
    return fit_experiments(design, together, progress, shape)


def on_grid(
    text: str, times: Floats, given: Iterable[str], options: FitOptions
) -> tuple[Binding, Parameters, FitOptions]:
    """Differential equations with no readings, where N0 among the `given` names starts N."""
    scheme, given = parse_system(text), set(given)
    if len(times) > 1:
        raise InputError("A differential equation is simulated on a grid of times alone.")
    open_starts = {k: start_name(k) for k in scheme.species if k not in scheme.initial}
    initial = {k: name for k, name in open_starts.items() if name in given - {*scheme.names}}
    options = replace(options, initial=initial)
    table = curve_table({scheme.time: times[0], "y": np.zeros(times.shape[1])})
    design = Design(text, ([table], [scheme.time], ["y"]), (), options)
    problem = _in_own_terms(*_prepared(design, BatchOptions(), may_fail=True)[0])[1]
    binding = design.traces[0].binding._replace(names=design.names)
    return (
        binding,
        Parameters(problem.model, {}, problem.start, problem.lower, problem.upper, {}),
        options,
    )


def fit_one(text: str, chosen: Chosen, options: FitOptions) -> Any:
    """The result of the one curve, or a Batch of several."""
    batch = fit_scheme(Design(text, chosen, (), options), BatchOptions())
    return batch if len(batch) > 1 else batch[0]


def scheme_tables(x: Any, y: Any, data: Any) -> Chosen:
    """From the arguments of `fit`, with the columns that they choose as x and y."""
    if data is None:
        if x is None or y is None:
            raise InputError("Give a scheme its curves as a table, as in fit(scheme, data=table).")
        columns = dict(x) if isinstance(x, Mapping) else {"t": x}
        return [curve_table(columns | {"y": y})], [], ["y"]
    return tables_and_columns(data, x, y)
