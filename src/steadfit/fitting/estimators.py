"""The estimators of one curve with fixed weights: each runs kernels on a loaded workspace."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.engine import least_squares
from steadfit.fitting.engine.least_absolute import fit_least_absolute
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.outliers import find_outliers, finish_biweight
from steadfit.fitting.engine.solver import CONVERGED, NO_VALUE
from steadfit.fitting.engine.tukey import TUKEY_CUTOFF, fit_tukey
from steadfit.fitting.forms import conventional
from steadfit.fitting.problem import Problem, Solution, rounding_of
from steadfit.fitting.subsets import Exact
from steadfit.fitting.workspace import SearchCache, Workspace, workspace_for

# The p value below which points count as outliers. Whoever asks for mm expects some.
EVIDENCE_FOR_AUTO = 0.01
EVIDENCE_FOR_MM = 0.025
MEDIAN_PER_SIGMA = 0.6744897501960817
_PLAIN_CHANCE = 0.1  # of the largest residual, above which no test would doubt it


def _residuals(space: Workspace) -> Floats:
    space.solver.loss = SQUARES
    space.run(measure, space.solver, space.points, space.job.params, 0)
    return space.solver.residual[: space.points.n].copy()


def biweights(residual: Floats, cutoff: Floats | float) -> Floats:
    return np.asarray((1 - (np.minimum(np.abs(residual), cutoff) / cutoff) ** 2) ** 2)


def _rounding(space: Workspace) -> float:
    """Of the curve that was last evaluated, since the data may hold a wild value."""
    n = space.points.n
    return rounding_of(space.solver.table[:n], space.points.weight[:n])


def _least_squares(space: Workspace, solution: Solution) -> None:
    """Every estimator starts from it, so there is nothing left to do."""


def _find_outliers(space: Workspace, evidence: float) -> int:
    outliers, known = space.outliers, space.cache
    assert known is not None
    outliers.evidence = evidence
    if known.robust_start is not None:
        outliers.robust_start[:] = known.robust_start
    left_out = space.run(find_outliers, space.job, known.robust_start is not None)
    known.robust_start = outliers.robust_start.copy()
    return left_out


def _biweight(space: Workspace, solution: Solution, evidence: float, always: bool) -> None:
    outliers = space.outliers
    outliers.even_noise = outliers.even_noise and not always
    left_out = _find_outliers(space, evidence)
    solution.remarks = outliers.remarks
    if not left_out and not always:
        solution.method = "ls"
        return
    space.run(finish_biweight, space.job, 1e-14)
    solution.stop = space.solver.stop
    read_biweight(space, solution, space.points.n)


def read_biweight(space: Workspace, solution: Solution, n: int) -> None:
    solution.method = "mm"
    solution.scale = space.outliers.scale
    solution.kept = space.outliers.kept[:n] != 0
    solution.robust_weight = space.outliers.root_weight[:n] ** 2


def _tukey(space: Workspace, solution: Solution) -> None:
    job = space.job
    _residuals(space)  # evaluates the curve that `_rounding` reads
    space.run(fit_tukey, job, _rounding(space))
    solution.stop = space.solver.stop
    solution.scale = space.outliers.scale / MEDIAN_PER_SIGMA
    solution.robust_weight = biweights(_residuals(space), TUKEY_CUTOFF * space.outliers.scale)
    solution.kept = solution.robust_weight > 0


def _scale_of_kept(residual: Floats, kept: Mask, p: int) -> float:
    return math.sqrt(float(np.sum(residual[kept] ** 2)) / (kept.sum() - p))


def _least_absolute(space: Workspace, solution: Solution) -> None:
    """From the least-squares fit and from the robust one, which may lie in another valley."""
    job = space.job
    starts = [job.params.copy()]
    if _find_outliers(space, EVIDENCE_FOR_MM):
        starts.append(job.params.copy())
    ends = [
        (space.run(fit_least_absolute, job, space.vertex, s), space.solver.stop) for s in starts
    ]
    best = ends.index(min(ends))
    job.params[:] = starts[best]
    solution.stop = ends[best][1]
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


_ESTIMATORS: dict[str, Callable[[Workspace, Solution], None]] = {
    "auto": lambda space, solution: _biweight(space, solution, EVIDENCE_FOR_AUTO, always=False),
    "ls": _least_squares,
    "lad": _least_absolute,
    "tukey": _tukey,
    "mm": lambda space, solution: _biweight(space, solution, EVIDENCE_FOR_MM, always=True),
}


METHODS = (*_ESTIMATORS, "median")


def no_solution(problem: Problem, method: str) -> Solution:
    p = len(problem.start)
    return Solution(method.replace("auto", "ls"), np.full(p, np.nan), NO_VALUE, [])


def _fit_least_squares(space: Workspace, problem: Problem, keep: bool) -> None:
    """A result's other estimators come straight after its own, and need not search again."""
    job, known = space.job, space.cache
    if known is not None and known.problem is problem:
        space.run(least_squares.draw_sample, job, least_squares.SAMPLE_SIZE, math.inf)
        job.params[:], job.cost, space.solver.stop = known.values, known.cost, known.stop
        job.start_replaced, job.rivals[:], job.n_rivals = (
            known.start_replaced,
            known.rivals,
            known.n_rivals,
        )
        return
    patience = space.search.patience
    space.search.patience = 0 if problem.is_settled else patience
    try:
        space.run(least_squares.fit_least_squares, job)
    finally:
        space.search.patience = patience
    if keep:
        found = job.params.copy(), job.cost, space.solver.stop, job.start_replaced
        space.cache = SearchCache(problem, *found, job.rivals.copy(), job.n_rivals)


def _is_plainly_clean(space: Workspace, problem: Problem) -> bool:
    """Whether the least-squares fit leaves a search for outliers nothing to find.

    A smeared model cannot hide an outlier by following it, and each of its values is costly.
    """
    n, cost = problem.n, space.job.cost
    if cost < n * problem.model_error**2:
        return True
    if not (problem.model.is_smeared and problem.noise.is_known and n >= 30 * len(problem.start)):
        return False
    from scipy.special import ndtri

    largest = -ndtri(_PLAIN_CHANCE / (2 * n))
    return bool(cost < n + 3 * math.sqrt(2 * n) and np.abs(_residuals(space)).max() < largest)


def estimate(problem: Problem, method: str) -> Solution:
    if len(problem.curves.y) <= len(problem.start):
        return no_solution(problem, method)
    space = workspace_for(problem)
    space.load_for_search(problem)
    job = space.job
    _fit_least_squares(space, problem, keep=method != "ls")
    rivals = list(space.rivals[: job.n_rivals].copy()) if job.n_rivals else []
    solution = Solution(method, job.params, space.solver.stop, rivals)
    if not job.cost < math.inf:
        return no_solution(problem, method)
    solution.start_replaced = bool(job.start_replaced)
    if method == "auto" and _is_plainly_clean(space, problem):
        method = solution.method = "ls"
    _ESTIMATORS["mm" if method == "median" else method](space, solution)
    solution.values = conventional(problem, job.params.copy())
    return _median(problem, solution) if method == "median" else solution
