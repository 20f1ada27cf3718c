"""The fit of all curves in some tables. The command, the app and `fit_many` all come here."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.core.threads import Progress, in_threads, unwatched
from steadfit.data.assays import Assay, Request, assays_in, is_assay
from steadfit.data.binding import ModelLike
from steadfit.data.curves import in_order
from steadfit.data.plates import PlateOptions, plate_curves
from steadfit.data.splitting import Curve
from steadfit.data.standards import Unknowns
from steadfit.data.windows import traces_of, windowed
from steadfit.fitting.fit import Fit
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.fitting.problem import Problem, Solution
from steadfit.formula.scheme import is_scheme
from steadfit.models.gaussian import chirp_degree
from steadfit.stacks import cluster
from steadfit.tools.curves import STAND_IN, Chosen
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.doses import are_mostly_plain, as_a_screen, fitted_with_doses
from steadfit.tools.fit.endpoint_results import plates_of
from steadfit.tools.fit.experiments import Design
from steadfit.tools.fit.fits import Fits, ListedFits, LoopedFits, Source, labelled, shared_results
from steadfit.tools.fit.joint import fit_formulas, formulas_for
from steadfit.tools.fit.one_curve import (
    Maker,
    checked_binding,
    counted_together,
    problem_for,
    refuse_idle_correlation,
    refuse_too_few,
    result_of,
)
from steadfit.tools.fit.plate_results import Wells, wells_of
from steadfit.tools.fit.pulses import as_exponentials, implies_sharing, shared_under_pulse
from steadfit.tools.fit.repeats import pooled, with_repeats_of_others
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.schemes import fit_experiments
from steadfit.tools.fit.setup import Prepared, Setup, told_apart
from steadfit.tools.fit.sums import among_curves, is_open, with_counts
from steadfit.tools.fit.ties import with_conditions
from steadfit.tools.results import Rows

_WORTH_A_LOOP = 500  # curves: fewer are done before the loop's own kernels could compile
_MOST_IN_A_TASK = 16
_MOST_PADDING = 2  # times the longest curve


def _likeness(setup: Setup, problem: Problem) -> tuple[Any, ...]:
    arrays = problem.start, problem.lower, problem.upper
    settings = problem.model, problem.noise, problem.curves.unit == 1, setup.fixed, setup.derived
    return *settings, *(array.tobytes() for array in arrays)


def _common_x(each: Sequence[Floats]) -> tuple[Floats, list[Ints]] | None:
    """The x of all curves, and each one's rows in it. None unless they have most in common.

    A long table lacks the rows where a table of columns has gaps.
    """
    most = _MOST_PADDING * max(x.shape[1] for x in each)
    known: dict[tuple[tuple[float, ...], int], int] = {}  # by x, and the count of replicates
    places: dict[bytes, Ints] = {}
    for x in each:
        if (key := x.tobytes()) not in places:
            seen: Counter[tuple[float, ...]] = Counter()
            places[key] = np.empty(x.shape[1], np.int64)
            for row, point in enumerate(map(tuple, np.where(np.isfinite(x), x, np.inf).T.tolist())):
                seen[point] += 1
                places[key][row] = known.setdefault((point, seen[point]), len(known))
            if len(known) > most:
                return None
    return np.array([point for point, _ in known]).T, [places[x.tobytes()] for x in each]


def _on_one_grid(curves: Prepared) -> tuple[Source, list[Any]] | None:
    """The curves as arrays for the compiled loop, if they are many and differ only in y."""
    setup, first = curves[0]
    likeness = _likeness(setup, first)
    if len(curves) < _WORTH_A_LOOP or any(_likeness(*curve) != likeness for curve in curves):
        return None
    if any(setup.groupings or not problem.curves.is_plain for setup, problem in curves):
        return None
    if not are_mostly_plain(curves):
        return None
    if first.priors or first.orders:
        return None
    if (common := _common_x([problem.curves.given_x for _, problem in curves])) is None:
        return None
    x, places = common
    y, weight = np.full((2, len(curves), x.shape[1]), np.nan)
    for c, (_, problem) in enumerate(curves):
        own, at = problem.curves, places[c][problem.curves.rows]
        y[c, at], weight[c, at] = own.y, own.weights()
    rows = np.flatnonzero(np.isfinite(y).any(axis=0)).astype(np.int64)
    rows = rows[in_order(x[:, rows], first.model.has_parts)]
    grid = first.curves._replace(
        x=x[:, rows], y=np.ones(len(rows)), weight=None, rows=rows, given_x=x
    )
    source = Source(setup._replace(findings=()), first._replace(curves=grid))
    if not source.loop.is_compiled or first.curves.unit != 1 or len(rows) <= len(first.start):
        return None
    return source, [y[:, rows], None if first.curves.weight is None else weight[:, rows]]


def _task(first: int, curves: Prepared) -> list[tuple[int, Setup, Problem, Solution]]:
    fits = enumerate((fitted_with_doses(*curve) for curve in curves), first)
    return [(c, setup, fit.problem, fit.solution) for c, (setup, fit) in fits]


def _on_cluster(curves: Prepared, scheduler: Any) -> Iterator[tuple[int, FitResult]]:
    options, firsts = curves[0][0].options, range(0, len(curves), _MOST_IN_A_TASK)
    tasks = ((c, curves[c : c + _MOST_IN_A_TASK]) for c in firsts)
    with cluster.client_for(scheduler, options.threads) as client:
        for outcomes in cluster.on_cluster(client, _task, tasks):
            for c, setup, problem, solution in outcomes:
                yield c, FitResult(setup, Fit(problem, solution, options.method))


def _judged(curve: tuple[Setup, Problem]) -> FitResult:
    result = result_of(*curve)
    result.warnings  # noqa: B018 - so that the checks run on this thread
    return result


def fits_of_curves(curves: Prepared, together: BatchOptions, progress: Progress) -> Fits:
    together, curves = among_curves(together, curves), as_a_screen(curves)
    together = replace(together, share=shared_under_pulse(curves, together.share))
    if together.is_joint:
        names = together.share or ()
        return ListedFits(shared_results(curves, names, together), names)
    if not is_open(curves[0][0].model) and (on_grid := _on_one_grid(curves)):
        return LoopedFits(*on_grid, together.scheduler, progress, prepared=curves)
    if len(curves) == 1 and curves[0][1].curves.repeats:  # whose repeats are then the blocks
        with cluster.sharing_work(together.scheduler, curves[0][0].options.threads):
            return ListedFits([_judged(curves[0])])
    if together.scheduler is not None:
        outcomes = _on_cluster([with_counts([curve])[0] for curve in curves], together.scheduler)
    else:
        threads = curves[0][0].options.threads if curves[0][1].model.is_compiled else 1
        outcomes = enumerate(in_threads(_judged, curves, threads))
    by_place = dict(progress(outcomes, len(curves)))
    return ListedFits([by_place[c] for c in range(len(curves))])


def prepared_curves(curves: Sequence[Curve], options: FitOptions) -> Prepared:
    """A traced function is held to its trace on the first curve."""
    table, binding, own, _ = curves[0]
    is_traced = checked_binding(table, binding, options, own).right is not None
    make = Maker()
    prepared = [
        problem_for(
            table, binding if is_traced else binding._replace(right=None), options, own, make
        )
        for table, binding, own, _ in curves
    ]
    if len(curves) == 1:
        refuse_too_few(*prepared[0])
    refuse_idle_correlation(prepared)
    return told_apart(with_repeats_of_others(prepared), [curve.binding for curve in curves])


def _fitted(
    curves: Sequence[Curve],
    options: FitOptions,
    together: BatchOptions,
    progress: Progress,
    is_window: bool = False,
) -> tuple[Fits, Rows]:
    """With each curve's labels."""
    is_joint = implies_sharing(options, curves[0].binding.text, len(curves)) or together.is_joint
    curves = with_conditions(curves, is_joint and len(curves) > 1)
    groups = [curves] if is_joint else [[curve] for curve in curves]
    curves = [curve for group in groups for curve in counted_together(group, options)]
    prepared = prepared_curves(curves, options)
    if is_window:
        prepared = pooled(prepared, "--window gives rates. Fit them with --repeat afterwards.")
        prepared = [(setup._replace(is_window=True), problem) for setup, problem in prepared]
    fits = fits_of_curves(prepared, together, progress)
    return fits, labelled(prepared, [curve.labels for curve in curves])


def _fit_assays(
    assays: Sequence[Assay], options: FitOptions, together: BatchOptions, progress: Progress
) -> Batch:
    curves: list[Curve] = []
    unknowns: list[Unknowns] = []
    for assay in assays:
        for own in assay.unknowns:
            unknowns.append(
                own if own.curve is None else own._replace(curve=own.curve + len(curves))
            )
        curves += assay.curves
    fits, labels = _fitted(curves, options, together, progress)
    has_blank = any(assay.blanks is not None for assay in assays)
    batch = Batch(fits, labels, wells=Wells(has_blank=has_blank, plates=plates_of(assays, fits)))
    return batch.reading(unknowns) if unknowns else batch


def fit_tables(
    model: ModelLike,
    chosen: Chosen,
    options: FitOptions,
    together: BatchOptions,
    plate: PlateOptions,
    progress: Progress = unwatched,
) -> Batch:
    by = together.by or ()
    if is_scheme(model):
        plate.refuse("a reaction scheme or a differential equation")
        if chirp_degree(options.irf) is not None:
            curves = plate_curves(STAND_IN, *chosen, by, options, plate)[0]
            return Batch(
                *_fitted(*as_exponentials(str(model), curves, options), together, progress)
            )
        return fit_experiments(Design(str(model), chosen, by, options), together, progress)
    if formulas_for(model, chosen[0]):
        plate.refuse("several formulas")
        return fit_formulas(str(model), chosen, options, together)
    options = options.sharing(together.share)
    if is_assay(chosen[0], plate):
        request = Request(model, *chosen[1:], by, options, plate, options.method != "ls")
        return _fit_assays(assays_in(chosen[0], request), options, together, progress)
    curves, plates = plate_curves(model, *chosen, by, options, plate)
    if plate.window:
        n_blanks = min(own.n_averaged for own in plates)
        curves, traces = windowed(curves, plate.window, options.method != "ls", n_blanks)
    else:
        wells = curves if plate.given else []
        traces = [trace for k, curve in enumerate(wells) for trace in traces_of(curve, k)]
    fits, labels = _fitted(curves, options, together, progress, bool(plate.window))
    return Batch(fits, labels, wells=wells_of(fits, curves, plates, traces, plate))
