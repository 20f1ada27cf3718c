"""Room for the kernels to work in. Each thread keeps its own for the models it used last."""

import functools
import math
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, floats, ints
from steadfit.data.curves import Curves
from steadfit.fitting.engine.checks import Checks
from steadfit.fitting.engine.covariance import digest_size
from steadfit.fitting.engine.least_absolute import Vertex
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.engine.profile import LONGEST_TRAIL, PARAMS, Walk
from steadfit.fitting.engine.residuals import MOST_TRENDS, Residuals
from steadfit.fitting.engine.ringing import FINENESS, LONGEST, Ripple
from steadfit.fitting.engine.robust_start import MAX_CANDIDATES
from steadfit.fitting.engine.search import MAX_MINIMA, N_CYCLES, draw_afresh
from steadfit.fitting.engine.solver import EXACT
from steadfit.fitting.engine.state import Job, Outliers, Points, Search, Solver, Weighting
from steadfit.fitting.learning.room import new_learner
from steadfit.fitting.learning.state import Learner
from steadfit.fitting.periods import MOST_RIVALS, likely_cycles
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import ZERO
from steadfit.formula.recipe import Recipe, Role
from steadfit.models.contract import Evaluator, Model
from steadfit.models.expression import ExpressionModel
from steadfit.models.tape import Program, make_program
from steadfit.noise.correlation import CURVE_BITS, Whitener, mark_levels
from steadfit.noise.families import Family
from steadfit.numerics.fourier import new_transform

# The cost repeats along a phase, so nothing else keeps it from 1e13, where it has no digits left.
_LONGEST_TURN = 30.0
_KEPT_WORKSPACES = 16
_LARGE = 20_000  # points: only one such workspace is kept
_LARGEST_KEPT = 250_000
_NO_RECIPE = Recipe((), {}, (), {})


@functools.lru_cache(maxsize=128)
def _recipe_program(recipe: Recipe) -> Program:
    return make_program(recipe.draws or [ZERO], [], hoist=False)


@functools.cache
def _quasi_random_strides(count: int) -> Floats:
    """Square roots of square-free numbers, which have no rational relation to one another."""
    squares = [d * d for d in range(2, math.isqrt(3 * count + 9) + 1)]
    free = [k for k in range(2, 3 * count + 9) if all(k % square for square in squares)]
    strides = np.sqrt(free) % 1
    # One near 0 or 1 would leave a short block bunched together.
    extra = (np.arange(1, count + 1) * math.pi) % 0.8 + 0.1
    return np.concatenate([strides[np.abs(strides - 0.5) < 0.4], extra])[:count]


def new_points(capacity: int) -> Points:
    rows = np.arange(capacity, dtype=np.int64)
    return Points(rows=rows, y=floats(capacity), weight=np.ones(capacity))


def new_solver(
    evaluator: Evaluator, model: Model, family: Family, capacity: int, n_rows: int
) -> Solver:
    phases = [model.roles.get(name) is Role.PHASE for name in model.order]
    return solver_for(evaluator, phases, len(model.linear), family, capacity, n_rows)


def solver_for(
    evaluator: Evaluator,
    phases: list[bool],
    n_linear: int,
    family: Family,
    capacity: int,
    n_rows: int,
) -> Solver:
    """`phases` says of each parameter whether it is one."""
    p = len(phases)
    return Solver(
        model=evaluator,
        p=p,
        n_linear=n_linear,
        likelihood=family.likelihood,
        uses_likelihood=not family.is_quadratic,
        whitener=Whitener(levels=ints(n_rows), state=floats(p + 1)),
        longest_move=np.array([_LONGEST_TURN if is_phase else np.inf for is_phase in phases]),
        slack=np.ones(p),
        stride=capacity,
        cutoffs=np.ones(capacity),
        table=floats((p + 2) * capacity),
        triangle=floats((p + 1) ** 2),
        lengths=floats(p + 1),
        spare=floats((p + 1) * (p + 2)),
        trial=floats(2 * p),
        known_at=floats(p),
        work=floats(max(16, (p + 1) ** 2)),
        **{name: floats(capacity) for name in ("residual", "root_weight", "gain", "scratch")},
        **{name: floats(p) for name in ("lower", "upper", "scaling", "damping", "toward", "step")},
    )


def mark_replicates(whitener: Whitener, curves: Curves) -> None:
    x, n = np.ascontiguousarray(curves.x), len(curves.y)
    mark_levels(whitener, np.arange(n, dtype=np.int64), x, n, len(x), n)
    if curves.starts is not None:
        whitener.levels[:n] += curves.owners() << CURVE_BITS


def set_correlation(solver: Solver, problem: Problem) -> None:
    whitener, correlation = solver.whitener, problem.noise.correlation
    whitener.kind, whitener.rho = correlation.code, correlation.rho
    if whitener.kind:
        mark_replicates(whitener, problem.curves)


def _new_search(solver: Solver, model: Model, capacity: int) -> Search:
    recipe = _NO_RECIPE if model.peaks else model.recipe
    program = _recipe_program(recipe)
    p, q = len(model.order), len(model.nonlinear)
    sources = np.array([recipe.columns[node.name] for node in program.inputs], np.int64).ravel()
    is_rugged = not recipe.is_informed or any(r is not Role.RATE for r in recipe.roles.values())
    block = 48 if is_rugged or q > 2 else 16 * q
    patience = max(1, 3 * q - 2 + 2 * is_rugged) * (3 if recipe.has_folds else 1)
    return Search(
        solver=solver,
        predictors=floats(len(model.predictors) * capacity),
        n_predictors=len(model.predictors),
        has_parts=model.has_parts,
        recipe=program.new_tape(block),
        sources=sources,
        strides=_quasi_random_strides(int(sources.max(initial=0)) + 1),
        cycles=floats(N_CYCLES),
        summits=floats(MOST_RIVALS),
        least_size=floats(p),
        most_size=np.full(p, np.inf),
        is_location=np.array([model.roles.get(n) is Role.LOCATION for n in model.order], np.int64),
        groups=np.array([n in group for group in recipe.groups for n in model.order], np.int64),
        n_groups=len(recipe.groups),
        block=block,
        patience=0 if model.peaks else patience,
        extra_rounds=40 * q if q >= 4 and isinstance(model, ExpressionModel) else 0,
        has_folds=recipe.has_folds,
        every_row=np.arange(block, dtype=np.int64),
        favoured=ints(capacity),
        draws=floats(q * block),
        minima=floats(MAX_MINIMA * (p + 1)),
        given=floats(MAX_MINIMA * p),
        **{name: floats(p) for name in ("pinned", "candidate", "chosen")},
    )


def new_walk(size: int, **settings: float) -> Walk:
    """For `size` parameters."""
    width = PARAMS + size
    points = {name: floats(width) for name in ("new", "inside", "other")}
    return Walk(width=width, trail=np.empty(LONGEST_TRAIL * width), **points, **settings)


class Judgement(NamedTuple):
    """What `find_outliers` leaves for the estimators that go on from it."""

    left_out: int
    values: Floats
    kept: Ints
    scale: float
    resolution: float
    remarks: int


@dataclass(slots=True)
class SearchCache:
    """What the searches found for a problem, from which its other estimators start as well."""

    problem: Problem
    values: Floats
    cost: float
    stop: int
    start_replaced: int
    rivals: Floats
    n_rivals: int
    robust_start: Floats | None = None
    judgement: Judgement | None = None


class Workspace:
    def __init__(self, model: Model, family: Family, capacity: int) -> None:
        p = len(model.order)
        self.model, self.likelihood, self.capacity = model, family.likelihood, capacity
        self.searched: Problem | None = None  # the problem that is loaded, if only searched since
        self.refitted: Problem | None = None  # the same, if only refitted since
        self.cache: SearchCache | None = None
        self.instance = model.new_instance(capacity)
        self.solver = new_solver(self.instance.evaluator, model, family, capacity, capacity)
        self.search = _new_search(self.solver, model, capacity)
        self.points = new_points(capacity)
        by_point = ("residual", "fitted", "leverage", "studentized", "root_weight")
        self.outliers = Outliers(
            candidates=floats(MAX_CANDIDATES * (p + 1)),
            kept=ints(capacity),
            is_smeared=model.is_smeared,
            **{name: floats(p) for name in ("least_squares", "robust_start")},
            **{name: floats(capacity) for name in by_point},
        )
        self.job = Job(
            solver=self.solver,
            search=self.search,
            outliers=self.outliers,
            weighting=Weighting(tolerance=EXACT, weight=floats(capacity), roots=floats(capacity)),
            points=self.points,
            sample=new_points(min(capacity, SAMPLE_SIZE) + 1),
            part=new_points(capacity),
            rivals=floats(MAX_MINIMA * (p + 1)),
            spare=floats(3 * p),
            sizes=floats(capacity),
            **{name: floats(p) for name in ("params", "probe")},
            **{name: ints(capacity) for name in ("marks", "order")},
        )
        self.digest = floats(digest_size(p, capacity))
        self.run = self.instance.run
        self.rivals = self.job.rivals.reshape(-1, p + 1)[:, 1:]
        self.predictors = self.search.predictors.reshape(-1, capacity)
        self.has_waves = Role.FREQUENCY in model.roles.values()

    @lazy
    def checks(self) -> Checks:
        p, capacity, roles = self.solver.p, self.capacity, set(self.model.roles.values())
        residuals = Residuals(
            job=self.job,
            points=ints(capacity + 1),
            basis=floats(max(2 * p, p + 4) * capacity),
            triangle=floats(p * p),
            work=floats((MOST_TRENDS + 1) * (p + 4 + MOST_TRENDS)),
            **{name: floats(capacity) for name in ("fitted", "pearson", "deviance", "leverage")},
        )
        return Checks(
            residuals=residuals,
            ripple=Ripple(transform=new_transform(2 * FINENESS * min(capacity, LONGEST) + 1)),
            weight=floats(capacity),
            has_shapes=bool(roles - {Role.RATE}),
            has_location=Role.LOCATION in roles,
        )

    @lazy
    def learner(self) -> Learner:
        return new_learner(self.job, self.capacity)

    @lazy
    def vertex(self) -> Vertex:
        p, stride = self.solver.p, self.capacity + self.solver.p
        by_row = {name: floats(stride) for name in ("gap", "signs", "reach")}
        by_row["edges"] = floats(p * stride)
        return Vertex(stride=stride, held=ints(p), least=floats(p), most=floats(p), **by_row)

    @lazy
    def walk(self) -> Walk:
        return new_walk(self.solver.p)

    def load(self, problem: Problem) -> None:
        curves, solver, points = problem.curves, self.solver, self.points
        self.searched = self.refitted = None
        self.instance.load(curves.x, curves.rows, curves.given_x)
        points.n = n = len(curves.y)
        points.y[:n] = curves.y
        points.weight[:n] = 1.0 if curves.weight is None else curves.weight
        solver.lower[:] = problem.lower
        solver.upper[:] = problem.upper
        solver.n_linear = len(problem.model.linear)
        solver.uses_likelihood = not problem.noise.family.is_quadratic
        set_correlation(solver, problem)
        solver.loss = SQUARES
        solver.interrupted = 0
        if self.has_waves and n > 1:
            self._allow_for_origin(curves.x[0])

    def _allow_for_origin(self, x: Floats) -> None:
        """Far from x = 0 a frequency can move only if its phase moves by very many turns too."""
        spans = max(1.0, abs(x[0]) / (x[-1] - x[0])) if x[-1] > x[0] else 1.0
        roles = [self.model.roles.get(name) for name in self.model.order]
        for j, role in enumerate(roles):
            if role in (Role.PHASE, Role.FREQUENCY):
                self.solver.slack[j] = 1 / spans if Role.PHASE in roles else 1.0
                self.solver.longest_move[j] = (
                    _LONGEST_TURN * spans if role is Role.PHASE else np.inf
                )

    def set_weighting(self, problem: Problem) -> None:
        own, noise, law = self.job.weighting, problem.noise, problem.noise.law
        own.has_law, own.unit = law is not None, problem.curves.unit
        own.is_heavy, own.fits_rho = noise.tails == "heavy", noise.correlation.is_free
        own.power, own.floor, own.side = (law.power, law.floor, law.side) if law else (0.0, 0.0, 0)
        own.fits_power, own.fits_floor = (bool(law and law.free == p) for p in ("power", "floor"))

    def load_for_search(self, problem: Problem) -> None:
        curves, outliers = problem.curves, self.outliers
        self.searched = None if problem.noise.correlation.code else problem
        self.predictors[:, : len(curves.y)] = curves.x
        self.search.pinned[:] = problem.start
        self.search.seed, self.search.n_given = problem.seed, 0
        self.solver.whitener.kind = 0  # searches are among plain fits
        outliers.least_scale, outliers.borrowed_dof = problem.noise.is_known, 0
        if self.has_waves:
            search = self.search
            waves = [*self.model.roles.values()].count(Role.FREQUENCY)
            # One part of a complex wave has all its frequencies, but for their signs.
            own = curves.only(curves.x[-1] == curves.x[-1, 0]) if self.model.has_parts else curves
            found = likely_cycles(own.x[0], own.y, N_CYCLES, waves)
            search.cycles[:], rivals, search.most_cycles = found
            search.summits[: len(rivals)], search.n_summits = rivals, len(rivals)
            self._rule_out_aliases(problem)

    def _sizes_at(self, cycles: float) -> Floats:
        """Of a block of draws for so many cycles, a row for each nonlinear parameter."""
        self.search.summit = cycles
        draw_afresh(self.search, self.points, 0)
        self.search.summit = 0.0
        return np.abs(self.search.draws).reshape(-1, self.search.block)

    def _rule_out_aliases(self, problem: Problem) -> None:
        """A long step can land beyond Nyquist's limit, where an alias fits just as well. A start
        or a bound may still ask for one."""
        search, model = self.search, self.model
        search.least_size[:], search.most_size[:] = 0.0, np.inf
        if model.peaks or self.points.n < 2:
            return
        limit, half = (self._sizes_at(share * (search.most_cycles + 0.5)) for share in (1.0, 0.5))
        for name, sizes, halves in zip(model.nonlinear, limit, half, strict=True):
            j = model.index[name]
            if model.roles.get(name) is not Role.FREQUENCY or not np.isnan(problem.start[j]):
                continue
            low, high = problem.lower[j], problem.upper[j]
            # Some draws are blind, and take no heed of the cycles.
            rates, periods = (
                sizes[np.abs(sizes - ratio * halves) < 1e-6 * sizes] for ratio in (2, 0.5)
            )
            if len(rates) and max(low, -high) < rates.min():
                search.most_size[j] = rates.max()
            elif len(periods) and max(-low, high) > periods.max():
                search.least_size[j] = periods.min()


def capacity_for(n: int) -> int:
    """A multiple of 8 but not of 16, so that the table's rows do not fight for cache sets.

    Shorter arrays can lie so near each other that a vector loop takes its scalar path, which sums
    in another order.
    """
    return (max(n, 32) + 7) // 16 * 16 + 8


_local = threading.local()


def workspace_for(problem: Problem, *, only_to_read: bool = False) -> Workspace:
    """A workspace loaded with the problem. It is good until this thread asks for the next."""
    kept: dict[Any, Workspace] = _local.__dict__
    space = kept.get(problem.model)
    if only_to_read and space is not None and space.searched is problem:
        return space
    n, family = len(problem.curves.y), problem.noise.family
    space = kept.pop(problem.model, None)
    if space is None or space.capacity < n or space.likelihood is not family.likelihood:
        space = Workspace(problem.model, family, capacity_for(max(n, 200)))
    if n > _LARGE:
        kept.clear()
    if n <= _LARGEST_KEPT:
        kept[problem.model] = space
        if len(kept) > _KEPT_WORKSPACES:
            del kept[next(iter(kept))]
    space.load(problem)
    return space


def workspace_to_refit(problem: Problem) -> Workspace:
    """As `workspace_for`, for kernels that leave the points and the bounds as they find them."""
    kept: dict[Any, Workspace] = _local.__dict__
    space = kept.get(problem.model)
    if space is not None and space.refitted is problem:
        space.solver.loss, space.solver.interrupted = SQUARES, 0
        return space
    space = workspace_for(problem)
    if isinstance(problem.model, ExpressionModel):  # others keep a state, which loading resets
        space.refitted = problem
    return space
