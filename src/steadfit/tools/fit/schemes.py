"""Reaction schemes, fitted to all their observed species and experiments together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.core.rows import Cell
from steadfit.data.experiments import Design, Trace
from steadfit.data.points import Points, points_for
from steadfit.fitting.estimators import estimate
from steadfit.fitting.joint.descent import joined
from steadfit.fitting.joint.fit import solutions_of
from steadfit.fitting.median import regions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.fitting.problem import Problem, Solution
from steadfit.fitting.scheme_search import scheme_start, swapped_rivals
from steadfit.formula.graph import const, param
from steadfit.io.table import Table, table_of
from steadfit.models.kinetics import CurveModel, SchemeModel
from steadfit.tools.fit.batch import Batch, Listed
from steadfit.tools.fit.curves import labelled, tables_and_columns
from steadfit.tools.fit.estimate import Estimate
from steadfit.tools.fit.global_fit import positions_of
from steadfit.tools.fit.one_curve import with_origin
from steadfit.tools.fit.parameters import parameters_for
from steadfit.tools.fit.result import FitResult, Setup, setup_for


class SchemeBatch(Batch):
    @property
    def params(self) -> dict[str, Estimate]:
        """The parameters, which all curves share."""
        fitted = next((result for result in self if not result.fit.failure), self[0])
        return fitted.params


def _points(trace: Trace, x: Floats) -> Points:
    table, (time,) = trace.table, trace.binding.columns
    # A gap in any predictor skips the row.
    timed = table.columns | {time: np.where(np.isfinite(x).all(axis=0), x[0], np.nan)}
    points = points_for(table._replace(columns=timed), trace.binding, trace.options)
    if len(early := points.rows[points.x[0] < 0]):
        raise InputError(
            f"The reaction starts at {time} = 0, but {time} is below that on "
            f"{table.name_rows(np.sort(early))} of {table.source}. Leave these out with --range 0:"
        )
    return points._replace(x=x[:, points.rows], given_x=x)


def _prepared(design: Design) -> list[tuple[Setup, Problem]]:
    options = design.options
    points = [_points(trace, design.x_of(trace)) for trace in design.traces]
    x, y = np.hstack([p.x for p in points]), np.concatenate([p.y for p in points])
    if not len(y):
        raise InputError("No usable point is left. Check the data, --range and --where.")
    system = design.system(x, y)

    def build(free: tuple[str, ...], fixed: Mapping[str, float]) -> SchemeModel:
        held = system.with_values({param(name): const(value) for name, value in fixed.items()})
        return SchemeModel(held, free, design.predictors)

    bounds = dict(options.bound or {})
    for name in system.positive:
        low, high = bounds.get(name, (0.0, math.inf))
        if min(high, (options.fix or {}).get(name, 0.0)) < 0:
            raise InputError(f"{name} cannot be below zero. Change its --fix or its --bound.")
        bounds[name] = max(low, 0.0), high
    binding = design.traces[0].binding._replace(
        names=design.names, predictors=tuple(design.conditions)
    )
    found = parameters_for(binding, replace(options, bound=bounds), design.predictors, x, build)
    if len(y) <= len(found.start):
        raise InputError(
            f"Too few points: there are {len(y)}, and {counted(len(found.start), 'parameter')} "
            f"({listing(found.model.names)}) need more. Add points, or hold a parameter with --fix."
        )
    curves = []
    for trace, own in zip(design.traces, points, strict=True):
        table, binding = trace.table, trace.binding._replace(names=design.names)
        setup = setup_for(binding, found.fixed, found.derived, options)
        setup = with_origin(setup, table, binding, own)
        arrays = own.x, own.y, own.weight, own.weighting, own.rows, own.given_x
        limits = found.start, found.lower, found.upper
        curves.append((setup, Problem(found.model, *arrays, *limits, options.seed)))
    return curves


def _result(setup: Setup, problem: Problem, solution: Solution) -> FitResult:
    """In terms of the time, and of those columns that change along this curve."""
    model, (time,) = problem.model, setup.predictors
    assert isinstance(model, SchemeModel)
    x = problem.x if len(problem.y) else problem.given_x
    varies = (x != x[:, :1]).any(axis=1)
    varies[0] = True
    held = {name: x[j, 0] for j, name in enumerate(model.predictors) if not varies[j]}
    own = CurveModel(model, held, time)
    problem = problem._replace(model=own, x=problem.x[varies], given_x=problem.given_x[varies])
    setup = setup._replace(predictors={name: name for name in own.predictors})
    return FitResult(setup, problem, solution)


def _whole(problems: Sequence[Problem]) -> Problem:
    """Each experiment's points lie together, so that a misfit shows as a run of residuals."""
    whole = joined(problems)
    return whole.only(np.lexsort(whole.x))


def _check(design: Design, model: SchemeModel, together: BatchOptions) -> None:
    options, is_several = design.options, len(design.traces) > 1
    if options.irf is not None:
        raise InputError("A reaction scheme cannot be convolved. Leave out --irf.")
    if together.scheduler is not None:
        raise InputError("A reaction scheme is fitted on one machine. Leave out --scheduler.")
    if is_several and (options.ci in regions.KINDS or options.method == "median"):
        given = f"--ci {options.ci}" if options.ci in regions.KINDS else "--method median"
        raise InputError(f"{given} is for one curve, and this scheme has several. Leave it out.")
    own = [name for name in model.kinetic if name not in (together.share or model.names)]
    if own and len(design.traces) > design.n_experiments:
        raise InputError(
            f"The species of one experiment cannot differ in {listing(own)}. Add to --share, or "
            "leave --share out to share everything."
        )


def fit_scheme(
    tables: Sequence[Table],
    model: str,
    x: Sequence[str],
    y: Sequence[str],
    options: FitOptions,
    together: BatchOptions,
) -> Batch:
    """Every parameter is shared, unless --share names some."""
    design = Design(tables, model, x, y, together.by or (), options)
    curves = _prepared(design)
    problems = [problem for _, problem in curves]
    assert isinstance(problems[0].model, SchemeModel)
    _check(design, problems[0].model, together)
    if together.noise and len(curves) == 1:
        raise InputError("--noise weighs several curves, and there is one. Split it with --by.")
    if together.noise == "per-curve" and problems[0].knows_noise:
        raise InputError("The noise is known here, so --noise per-curve has nothing to estimate.")
    names = together.share or problems[0].model.names
    shared = positions_of(names, "--share", curves)
    findings: list[Finding] = []
    if len(curves) == 1 or len(shared) == len(problems[0].start):
        start, findings = scheme_start(_whole(problems), options.method != "ls")
        problems = [problem._replace(start=start) for problem in problems]
    if len(curves) == 1:
        solutions = [estimate(problems[0], options.method)]
    else:
        solutions = solutions_of(problems, shared, options.method, together.noise != "per-curve")
        joint = next((solution.joint for solution in solutions if solution.joint), None)
        if joint and len(shared) < len(problems[0].start):
            findings = swapped_rivals(joint[0])
    results = [
        _result(setup._replace(findings=(*findings, *setup.findings)), problem, solution)
        for (setup, _), problem, solution in zip(curves, problems, solutions, strict=True)
    ]
    labels = labelled(
        [
            (setup.source, setup.response, trace.labels)
            for (setup, _), trace in zip(curves, design.traces, strict=True)
        ]
    )
    contents = Listed(results, (len(results),)).contents(names if len(results) > 1 else ())
    return SchemeBatch(contents._replace(labels=labels))


def stacked_fit(design: Design) -> FitResult:
    """All curves as one, each after the other, so that schemes can be compared."""
    curves = _prepared(design)
    (setup, first), problems = curves[0], [problem for _, problem in curves]
    assert isinstance(first.model, SchemeModel)
    _check(design, first.model, BatchOptions())
    start, findings = scheme_start(_whole(problems), design.options.method != "ls")
    problem = first
    if len(curves) > 1:
        offsets = np.cumsum([0, *(p.given_x.shape[1] for p in problems)])
        problem = joined(problems)._replace(
            rows=np.concatenate([p.rows + k for p, k in zip(problems, offsets, strict=False)]),
            given_x=np.hstack([p.given_x for p in problems]),
        )
        problem = problem.only(np.lexsort(problem.x[::-1]))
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
    problem = problem._replace(start=start)
    setup = setup._replace(findings=(*findings, *setup.findings))
    return _result(setup, problem, estimate(problem, design.options.method))


def scheme_tables(x: Any, y: Any, data: Any) -> tuple[list[Table], list[str], list[str]]:
    """From the arguments of `fit`, with the columns that they choose as x and y."""
    if data is None:
        if x is None or y is None:
            raise InputError("Give a scheme its curves as a table, as in fit(scheme, data=table).")
        columns = dict(x) if isinstance(x, Mapping) else {"t": x}
        return [table_of(columns | {"y": y})], [], ["y"]
    return tables_and_columns(data, x, y)


def scheme_result(model: str, x: Any, y: Any, data: Any, options: FitOptions) -> FitResult | Batch:
    tables, x, y = scheme_tables(x, y, data)
    batch = fit_scheme(tables, model, x, y, options, BatchOptions())
    return batch if len(batch) > 1 else batch[0]
