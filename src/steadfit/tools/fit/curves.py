"""The curves in files and tables, and their fit: one by one, as a batch, or together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.rows import IN_MEMORY
from steadfit.core.threads import Progress, in_threads
from steadfit.data.exclusions import for_curve, left_out
from steadfit.data.points import WEIGHT_KINDS
from steadfit.data.splitting import Curve, column_names, selected_rows
from steadfit.fitting.options import BatchOptions
from steadfit.io.table import Table
from steadfit.tools.fit.batch import Contents, Listed
from steadfit.tools.fit.batch_plan import BatchPlan
from steadfit.tools.fit.global_fit import global_batch
from steadfit.tools.fit.one_curve import fit_curve, problem_for
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.stack_fits import Stack, fit_stack, padded
from steadfit.tools.read import tables_in

_MOST_IN_FULL = 400  # a plate of 384 wells is analysed as each curve alone would be


def tables_and_columns(data: Any, x: Any, y: Any) -> tuple[list[Table], list[str], list[str]]:
    """From Python's `data`, which may be a list of several, and the names given as x and y."""
    sources = data if isinstance(data, list) else [data]
    tables = [table for source in sources for table in tables_in(source)]
    if not tables:
        raise InputError("data is an empty list. Give a file, a table, or a list of them.")
    if len(sources) > 1:
        tables = [
            t._replace(name=f"table {k}") if t.source == IN_MEMORY else t
            for k, t in enumerate(tables)
        ]
    return tables, column_names(x), column_names(y)


class _Packed(NamedTuple):
    stack: Stack
    curves: Sequence[Curve]

    def name_at(self, place: int) -> str:
        curve = self.curves[place]
        is_one_file = self.curves[0].table.source == self.curves[-1].table.source
        return curve.name if is_one_file else f"{curve.table.source}: {curve.name}"

    def result_at(self, place: int) -> FitResult:
        table, result = self.curves[place].table, self.stack.result_at(place)
        setup = result.setup._replace(
            response=self.curves[place].name,
            source=table.source,
            lines=table.lines,
            positions=table.positions,
            options=self.curves[place].options,
        )
        return FitResult(setup, result.fit.problem, result.fit.solution)


def _packed(curves: Sequence[Curve]) -> _Packed | None:
    """As arrays, if the curves are alike enough."""
    table, binding, options, _ = curves[0]
    is_alike = all(
        len(c.binding.left.columns) == 1 and c.binding.right is binding.right for c in curves
    )
    has_own_findings = any(c.binding.findings != binding.findings for c in curves)
    if not is_alike or binding.right is None or has_own_findings:
        return None
    (response,), ones = binding.left.columns, np.ones(table.n_rows)
    ys = [c.table.columns[min(c.binding.left.columns)] for c in curves]
    for k, c in enumerate(curves):
        if c.options.exclude and c.options.exclude.cells:
            ys[k] = np.where(left_out(c.table, c.options.exclude), np.nan, ys[k])
    if all(c.table.columns is table.columns for c in curves):
        plan = BatchPlan(
            table._replace(columns=table.columns | {response: ones}),
            binding,
            for_curve(options, ()),
            False,
            False,
        )
        return _Packed(Stack(plan, [np.array(ys), None, None]), curves)
    has_formula = options.weights not in (None, *WEIGHT_KINDS)
    if len(binding.columns) > 1 or has_formula or options.irf is not None:
        return None
    x, y = padded([c.table.columns[c.binding.columns[0]] for c in curves], "x"), padded(ys, "y")
    for row, curve in zip(y, curves, strict=True) if options.where or options.exclude else ():
        row[np.setdiff1d(np.arange(len(row)), selected_rows(curve.table, curve.options))] = np.nan
    has_sigmas = options.sigma in table.columns
    sigma = (
        padded([c.table.numbers(options.sigma, "--sigma") for c in curves], "sigma")
        if has_sigmas
        else None
    )
    first = np.nan_to_num(x[0], nan=np.nanmax(x[0], initial=1.0))
    template = Table(table.source, {binding.columns[0]: first, response: np.ones(len(first))}, {})
    plan = BatchPlan(
        template, binding, replace(options, where=None, exclude=None), True, has_sigmas
    )
    return _Packed(Stack(plan, [y, x, sigma]), curves)


def _one_by_one(curves: Sequence[Curve], progress: Progress) -> Contents:
    def work(curve: Curve) -> FitResult:
        result = fit_curve(*curve[:3], alone=len(curves) == 1)
        result.warnings  # noqa: B018 - so that the checks run on this thread
        return result

    results = list(progress(in_threads(work, curves, curves[0].options.threads), len(curves)))
    return Listed(results, (len(curves),)).contents()


def labelled(curves: Sequence[tuple[str, str, dict[str, Any]]]) -> list[dict[str, Any]]:
    """From each curve's file, name and own labels, those for the table of results."""
    is_one_file = len({source for source, _, _ in curves}) == 1
    return [
        ({} if is_one_file else {"file": source}) | {"curve": name} | own
        for source, name, own in curves
    ]


def fit_curves(curves: Sequence[Curve], together: BatchOptions, progress: Progress) -> Contents:
    packed = None
    if together.is_joint:
        prepared = [problem_for(*curve[:3], alone=False) for curve in curves]
        contents = global_batch(prepared, together, (len(curves),))
    elif (len(curves) > _MOST_IN_FULL or together.scheduler is not None) and (
        packed := _packed(curves)
    ):
        contents = fit_stack(packed.stack, together.scheduler, None, progress)
        notes = dict.fromkeys(note for curve in curves for note in curve.table.notes)
        findings = [*curves[0].binding.findings, *(Finding("file-note", note) for note in notes)]
        contents = contents._replace(
            result_at=packed.result_at, name_at=packed.name_at, findings=findings
        )
    elif together.scheduler is not None:
        raise InputError(
            "These curves differ too much in their columns for --scheduler. Leave it out."
        )
    else:
        contents = _one_by_one(curves, progress)
    return contents._replace(labels=labelled([(c.table.source, c.name, c.labels) for c in curves]))
