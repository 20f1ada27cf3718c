"""The estimators of one curve: each runs kernels on a loaded workspace."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.engine import least_squares
from steadfit.fitting.engine.least_absolute import fit_least_absolute
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.outliers import find_outliers, finish_biweight, is_plainly_clean
from steadfit.fitting.engine.reweighting import fit_weighted, set_first_weights
from steadfit.fitting.engine.solver import CONVERGED, EXACT, NO_VALUE, solve
from steadfit.fitting.engine.tukey import fit_tukey
from steadfit.fitting.far_values import far_start
from steadfit.fitting.forms import conventional
from steadfit.fitting.learning import room
from steadfit.fitting.learning.doubt import is_in_doubt, write_doubt
from steadfit.fitting.learning.learn import conclude, fit_chosen, learn
from steadfit.fitting.learning.named import bears_out_its_law
from steadfit.fitting.learning.proposals import propose
from steadfit.fitting.peaks.starts import peak_starts
from steadfit.fitting.problem import Problem, Solution
from steadfit.fitting.subsets import Exact
from steadfit.fitting.workspace import Judgement, SearchCache, Workspace, workspace_for
from steadfit.models.callback import CallbackModel
from steadfit.noise.noise import Noise

METHODS = ("auto", "ls", "lad", "tukey", "mm", "median")
# The p value below which points count as outliers, or for `auto` are proposed as such.
EVIDENCE_FOR_MM = 0.025


def _residuals(space: Workspace) -> Floats:
    space.solver.loss = SQUARES
    space.run(measure, space.solver, space.points, space.job.params, 0)
    return space.solver.residual[: space.points.n].copy()


def biweights(residual: Floats, cutoff: Floats | float) -> Floats:
    return np.asarray((1 - (np.minimum(np.abs(residual), cutoff) / cutoff) ** 2) ** 2)


def _find_outliers(space: Workspace) -> None:
    outliers, known = space.outliers, space.cache
    assert known is not None
    outliers.evidence = EVIDENCE_FOR_MM
    if known.robust_start is None and known.problem.has_robust_start and known.problem.is_settled:
        known.robust_start = known.problem.start
    if known.robust_start is not None:
        outliers.robust_start[:] = known.robust_start
    left_out = space.run(find_outliers, space.job, known.robust_start is not None)
    known.robust_start = outliers.robust_start.copy()
    found = left_out, space.job.params.copy(), outliers.kept[: space.points.n].copy()
    known.judgement = Judgement(*found, outliers.scale, outliers.resolution, outliers.remarks)


def _recall_outliers(space: Workspace) -> int:
    """All estimators judge the same points from the same start, so the first speaks for all."""
    outliers, known = space.outliers, space.cache
    assert known is not None
    if known.judgement is None:
        _find_outliers(space)
    assert known.judgement is not None
    found = known.judgement
    space.job.params[:], outliers.kept[: space.points.n] = found.values, found.kept
    outliers.scale, outliers.resolution = found.scale, found.resolution
    outliers.remarks = found.remarks
    return found.left_out


def _biweight(space: Workspace, solution: Solution) -> None:
    _recall_outliers(space)
    space.run(finish_biweight, space.job, 1e-14)
    solution.stop, solution.remarks = space.solver.stop, space.outliers.remarks
    read_robust(space, solution, space.points.n, "mm")


def read_least_squares(space: Workspace, values: Floats, stop: int) -> Solution:
    job = space.job
    rivals = [space.rivals[k].copy() for k in range(job.n_rivals)]
    return Solution("ls", values, stop, rivals, start_replaced=bool(job.start_replaced))


def read_robust(space: Workspace, solution: Solution, n: int, method: str) -> None:
    solution.method, solution.scale = method, space.outliers.scale
    solution.kept = space.outliers.kept[:n] != 0
    if method != "lad":
        solution.robust_weight = space.outliers.root_weight[:n] ** 2


def read_weighted(space: Workspace, solution: Solution, problem: Problem, noise: Noise) -> None:
    """What `fit_weighted` has left, under the noise that was found."""
    n, outliers, asked = problem.n, space.outliers, problem.noise
    if np.count_nonzero(outliers.kept[:n]) < n:
        solution.kept = outliers.kept[:n] != 0
    if solution.kept is not None or noise.tails != "normal":
        solution.robust_weight, solution.scale = outliers.root_weight[:n] ** 2, outliers.scale
    if asked.alternates or not noise.is_like(asked):
        solution.noise, solution.scale, space.searched = noise, outliers.scale, None
        if noise.law is not None:
            solution.weight = space.points.weight[:n].copy()
        elif noise.family is not asked.family:
            solution.weight = noise.family.search_weights(problem.curves.y, np.ones(n))


def read_learned(space: Workspace, solution: Solution, problem: Problem) -> None:
    read_weighted(space, solution, problem, room.as_learned(problem.noise, space.learner))
    solution.remarks, solution.doubt = space.outliers.remarks, room.doubt_in(space.learner)


def _learn(space: Workspace, solution: Solution, problem: Problem) -> None:
    room.prepare(space.learner, problem)
    space.outliers.evidence = EVIDENCE_FOR_MM
    is_weighed = problem.noise.law and space.run(bears_out_its_law, space.learner)
    if not is_weighed:
        _find_outliers(space)
    space.solver.stop = solution.stop
    patience = space.search.patience
    space.search.patience = 0 if problem.is_settled and problem.model.is_costly else patience
    try:
        # Each step is called from here, so that it compiles only when a curve needs it.
        if not is_weighed and space.run(learn, space.learner):
            space.run(propose, space.learner)
        if space.run(conclude, space.learner):
            space.run(fit_chosen, space.learner)
    finally:
        space.search.patience = patience
    solution.stop = space.solver.stop
    read_learned(space, solution, problem)
    solution.values = space.job.params[:] = conventional(problem, space.job.params.copy())
    if space.run(is_in_doubt, space.learner):
        space.run(write_doubt, space.learner)
    solution.doubt = room.doubt_in(space.learner)


def _alternate(space: Workspace, solution: Solution, problem: Problem) -> None:
    space.outliers.kept[:], space.solver.whitener.kind = 1, problem.noise.correlation.code
    space.run(fit_weighted, space.job)
    solution.stop = space.solver.stop
    read_weighted(space, solution, problem, room.as_weighted(problem.noise, space.job))


def _tukey(space: Workspace, solution: Solution) -> None:
    space.run(fit_tukey, space.job)
    solution.stop = space.solver.stop
    read_robust(space, solution, space.points.n, "tukey")


def _scale_of_kept(residual: Floats, kept: Mask, p: int) -> float:
    own = residual[kept]
    return math.sqrt(own.dot(own) / (len(own) - p))


def _least_absolute(space: Workspace, solution: Solution) -> None:
    """From the least-squares fit and from the robust one, which may lie in another valley."""
    job = space.job
    starts = [job.params.copy()]
    if _recall_outliers(space):
        starts.append(job.params.copy())
    ends = [
        (space.run(fit_least_absolute, job, space.vertex, s), space.solver.stop) for s in starts
    ]
    best = ends.index(min(ends))
    job.params[:] = starts[best]
    solution.method, solution.stop = "lad", ends[best][1]
    solution.kept = space.outliers.kept[: space.points.n] != 0
    solution.scale = _scale_of_kept(_residuals(space), solution.kept, len(job.params))


def _median(problem: Problem, robust: Solution) -> Solution:
    """Each parameter's median over the subsets. Numerical solves start from the robust fit."""
    _, found, tally = Exact(problem, robust.values).solutions()
    if not tally.solved:
        return dataclasses.replace(no_solution(problem, "median"), subsets=tally)
    values = np.clip(np.median(found, axis=0), problem.lower, problem.upper)
    space = workspace_for(problem)
    space.job.params[:] = values
    residual = _residuals(space)
    if not np.isfinite(residual).all():
        return no_solution(problem, "median")
    kept = np.asarray(robust.kept)
    scale = _scale_of_kept(residual, kept, len(values))
    return Solution("median", values, CONVERGED, [], kept=kept, scale=scale, subsets=tally)


# Each goes on from the least-squares fit, and changes its solution.
_ESTIMATORS: dict[str, Callable[[Workspace, Solution], None]] = {
    "lad": _least_absolute,
    "tukey": _tukey,
    "mm": _biweight,
    "median": _biweight,
}


def no_solution(problem: Problem, method: str) -> Solution:
    p = len(problem.start)
    return Solution(method.replace("auto", "ls"), np.full(p, np.nan), NO_VALUE, [])


def _try_far_values(space: Workspace, problem: Problem) -> None:
    """Where the search has ended on a plateau, or has explained little."""
    job, search = space.job, space.search
    if job.cost < math.inf:
        stop, weights = space.solver.stop, space.points.weight[: problem.n] ** 2
        y = problem.curves.y - np.average(problem.curves.y, weights=weights)
        space.run(solve, space.solver, space.points, job.params, EXACT, 0)
        space.solver.stop = stop
        is_proper = space.run(least_squares.is_proper_minimum, job, job.params)
        if is_proper and job.cost < 0.1 * (weights @ y**2):
            return
    stop, (cost, start) = space.solver.stop, far_start(problem, space)
    space.solver.stop = stop
    if cost < 0.9 * job.cost * job.sample.n / problem.n:
        search.given[: len(start)], search.n_given = start, 1
        space.run(least_squares.fit_least_squares, job)


def _fit_least_squares(space: Workspace, problem: Problem, keep: bool) -> None:
    """A result's other estimators come straight after its own, and need not search again."""
    job, known = space.job, space.cache
    if problem.noise.law is not None and not keep:
        set_first_weights(job)
    elif known is not None and known.problem is problem:
        space.run(least_squares.draw_sample, job, least_squares.SAMPLE_SIZE, math.inf)
        job.params[:], job.cost, space.solver.stop = known.values, known.cost, known.stop
        job.rivals[:], job.n_rivals = known.rivals, known.n_rivals
        job.start_replaced = known.start_replaced
        return
    patience = space.search.patience
    space.search.patience = 0 if problem.is_settled else patience
    try:
        space.run(least_squares.fit_least_squares, job)
    finally:
        space.search.patience = patience
    if isinstance(problem.model, CallbackModel) and problem.model.nonlinear:
        _try_far_values(space, problem)
    if keep:
        found = job.params.copy(), job.cost, space.solver.stop, job.start_replaced
        space.cache = SearchCache(problem, *found, job.rivals.copy(), job.n_rivals)


def _is_plainly_clean(space: Workspace, problem: Problem) -> bool:
    """Whether the least-squares fit leaves a search for outliers nothing to find."""
    if space.job.cost < problem.n * problem.model_error**2:
        return True
    return problem.model.is_smeared and bool(space.run(is_plainly_clean, space.job))


def least_squares_values(problem: Problem) -> Floats:
    return estimate(problem, "ls").values


def ready_to_search(problem: Problem) -> Workspace:
    """With the starts of a sum of peaks, which has a search of its own."""
    starts = peak_starts(problem, least_squares_values) if problem.model.peaks else ()
    space = workspace_for(problem)
    space.load_for_search(problem)
    if starts:
        space.search.given[: np.size(starts)], space.search.n_given = np.ravel(starts), len(starts)
    return space


def estimate(problem: Problem, method: str) -> Solution:
    """Only `auto` and `ls` fit the noise. For the others the weights must be fixed."""
    if len(problem.curves.y) <= len(problem.start):
        return no_solution(problem, method)
    space = ready_to_search(problem)
    job, is_plain = space.job, not problem.noise.alternates
    if method == "auto" or not is_plain:
        space.set_weighting(problem)
    _fit_least_squares(space, problem, keep=method != "ls")
    if not job.cost < math.inf:
        return no_solution(problem, method)
    solution = read_least_squares(space, job.params, space.solver.stop)
    if method == "auto" and not (is_plain and _is_plainly_clean(space, problem)):
        _learn(space, solution, problem)
        return solution
    if method in _ESTIMATORS:
        _ESTIMATORS[method](space, solution)
    elif not is_plain:
        _alternate(space, solution, problem)
    solution.values = conventional(problem, job.params.copy())
    return _median(problem, solution) if method == "median" else solution
