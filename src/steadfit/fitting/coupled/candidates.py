"""The kinds of noise that a global fit weighs: the learner's own, on the points of all curves.

Each comes with one size for all curves, and with a size for each where that may compete.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled import scales
from steadfit.fitting.coupled.blocks import information_roots, new_blocks, solve_blocks
from steadfit.fitting.descent import Descent
from steadfit.fitting.engine.outliers import prepare_to_judge
from steadfit.fitting.learning import room, state
from steadfit.fitting.learning.choice import UNEVEN, choose, misfit_dominates, weigh_all
from steadfit.fitting.learning.evidence import score_shapes
from steadfit.fitting.learning.ladder import (
    NEAR,
    is_hopeless,
    mark_kept,
    set_priors,
)
from steadfit.fitting.learning.laws import set_base, set_weights
from steadfit.fitting.learning.learn import survey_y
from steadfit.fitting.learning.linearized import leave_out, set_gain, solve_linear
from steadfit.fitting.learning.state import COUNTS, EVEN, LOG_ODDS, NEGLIGIBLE, RUNG, SET, WIDTH
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import Workspace, capacity_for, mark_replicates
from steadfit.noise import noise as noises
from steadfit.noise.noise import Noise

EACH = WIDTH  # a further column of a candidate's row: whether each curve has its own size
_INDEPENDENT = 1e-8


class Tangent(NamedTuple):
    """The model near one fit."""

    values: Floats
    fitted: Floats
    slopes: Floats


def _tangent(descent: Descent, values: Floats) -> Tangent:
    return Tangent(values, descent.stack.fitted.copy(), descent.stack.slopes.copy())


def _where(rows: Floats, wanted: Mask) -> Floats:
    """All of them, if none is wanted."""
    return rows[wanted] if wanted.any() else rows


def chances(rows: Floats) -> Floats:
    odds = np.exp(rows[:, LOG_ODDS] - rows[:, LOG_ODDS].max())
    return np.asarray(odds / odds.sum())


class Candidates:
    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem, self.owners, n = problem, problem.curves.owners(), problem.n
        self.plain = problem.as_independent()
        self.descent = Descent(self.plain.as_squares(problem.curves.weight))
        job = Workspace(problem.model, problem.noise.family, capacity_for(n)).job
        self.blocks = new_blocks(self.descent.stack, job.solver.stride)
        self.learner = own = room.new_learner(
            job, job.solver.stride, is_coupled=1, solve_coupled=solve_blocks, blocks=self.blocks
        )
        room.prepare(own, problem)
        own.linear.n_curves = len(values)
        job.points.n, job.points.y[:n], own.best = n, problem.curves.y, -math.inf
        own.given[:n] = job.points.weight[:n] = problem.curves.weights()
        own.linear.rank, own.linear.spent = job.solver.p, n - round(self._dof(np.ones(n, bool)))
        self.sets: list[Mask] = []
        self.fits: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}  # values and factors
        self.rows = np.zeros((0, WIDTH + 1))
        self.no_factors, self.have_noise = np.ones(len(values)), scales.have_noise(problem.curves)
        self._survey(self.tangent(values))

    def _dof(self, kept: Mask) -> float:
        return float(self.problem.own_dof(kept).sum())

    def _survey(self, near: Tangent) -> None:
        own, job, curves = self.learner, self.learner.job, self.problem.curves
        whitener, spent = job.solver.whitener, own.linear.spent
        mark_replicates(whitener, curves)
        own.has_replicates = len(curves.y) - 3 >= whitener.n_levels > spent
        whitener.n_levels = round(whitener.n_levels / curves.n_curves)
        others = curves.x[1 : len(curves.x) - self.problem.model.has_parts]
        own.is_along_x = not np.diff(others)[:, np.diff(self.owners) == 0].any()
        prepare_to_judge(job)
        by_definition = np.count_nonzero((near.fitted == curves.y) & ~near.slopes.any(axis=0))
        job.outliers.n_free, job.outliers.model_dof = spent, spent + int(by_definition)
        survey_y(own)

    def tangent(self, values: Floats) -> Tangent:
        self.descent.at(values)
        return _tangent(self.descent, values)

    @lazy
    def counted(self) -> Problem:
        is_named = self.learner.named == COUNTS
        return self.plain if is_named else self.plain.under(noises.COUNTS)

    def weigh(self, which: int, rung: int, near: Tangent, factors: Floats) -> bool:
        """Set the base weights. Gives False if the law cannot hold for these curves."""
        own, n = self.learner, self.problem.n
        own.set, own.rung, own.job.solver.table[:n] = which, rung, near.fitted
        mark_kept(own, which)
        if rung == state.NAMED:
            kept, curves = self.sets[which], self.problem.curves
            residual = (curves.y - near.fitted) * factors[self.owners]
            law = self.problem.noise.refitted(near.fitted[kept], residual[kept]).law
            assert law is not None
            own.powers[rung], own.floors[rung] = law.power, law.floor
        holds = set_weights(own, rung)
        own.weight[:n] *= factors[self.owners]
        own.log_weight += np.log(factors)[self.owners].mean()  # curves may differ in length
        set_base(own)
        return bool(holds)

    def _solve(self, gain: Floats) -> None:
        set_gain(self.learner.linear, gain)
        solve_linear(self.learner.linear, 0, 0.0)

    def linearize(self, near: Tangent) -> Floats:
        """At the base weights. Gives what each column was divided by."""
        own, linear, stack = self.learner, self.learner.linear, self.descent.stack
        n, base = self.problem.n, linear.base[: self.problem.n]
        basis = linear.basis.reshape(linear.rank + 1, -1)[:-1, :n]
        basis[:] = np.nan_to_num(near.slopes * base, posinf=0.0, neginf=0.0)
        lengths = np.abs(basis).max(axis=1, initial=1e-300)
        basis /= lengths[:, None]
        linear.residual[:n] = (stack.y - near.fitted) * base
        own.n_out = leave_out(linear, own.outs, 1 << own.set)
        self._solve(own.job.solver.cutoffs)
        # A parameter on its bound stays there, and one that others can stand in for adds nothing.
        roots = information_roots(self.blocks)
        sizes = np.abs(self.blocks.triangles[:, :-1, :-1]).max(axis=1)
        is_idle = np.diagonal(roots, axis1=1, axis2=2) < _INDEPENDENT * sizes
        is_idle |= ((near.values <= stack.lower) | (near.values >= stack.upper))[:, stack.order]
        if is_idle.any():
            basis *= ~is_idle[self.owners].T
            self._solve(own.job.solver.cutoffs)
        return np.asarray(lengths)

    def _refit(self, near: Tangent, weight: Floats) -> Tangent | None:
        self.descent.stack.weight[:] = weight * self.sets[self.learner.set]
        found = self.descent.minimize(near.values, 0.1 * NEAR / self.learner.dof, 15)
        return _tangent(self.descent, found.values) if found.cost < math.inf else None

    def _own_squares(self, factors: Floats) -> tuple[Floats, Floats]:
        """By curve, after a solve with these factors but as if without; and their freedom."""
        dof = np.maximum(self.problem.own_dof(self.sets[self.learner.set]), 0) * self.have_noise
        return self.blocks.squares / factors**2, dof

    def _fit_law(self, rung: int, start: Tangent, each: int) -> tuple[Tangent, Floats] | None:
        """Alternate with the weights until a linear step would gain little."""
        own, linear, n = self.learner, self.learner.linear, self.problem.n
        near, factors, shares = start, self.no_factors, scales.unit_shares(self.problem)
        if each and self.problem.model.mixes_units:
            factors = factors / shares
            self.weigh(own.set, rung, near, factors)
            self.linearize(near)
        for turn in range(6):
            if each:
                factors = scales.curve_factors(*self._own_squares(factors), 1e-150, shares)
            holds = self.weigh(own.set, rung, near, factors)
            self.linearize(near)
            left = linear.residual[:n][self.sets[own.set]]
            if turn == 5 or not left @ left > linear.squares * (
                1 + NEAR * linear.spent / linear.rank / own.dof
            ):
                return (near, factors) if holds else None
            if (onward := self._refit(near, linear.base[:n])) is None:
                break
            near = onward
        return None

    def _fit_counts(self, start: Tangent) -> tuple[Tangent, Floats] | None:
        own, linear, n = self.learner, self.learner.linear, self.problem.n
        whole, part = Descent(self.counted), Descent(self.counted.only(self.sets[own.set]))
        found = part.minimize(start.values, 0.1 * NEAR / own.dof, 15)
        if not whole.at(found.values).cost < math.inf:
            return None
        near, linear.base[:n] = _tangent(whole, found.values), whole.stack.gain
        own.rung, own.weight[:n], own.log_weight = COUNTS, 1.0, 0.0
        self.linearize(near)
        linear.residual[:n] = whole.stack.residual
        return near, self.no_factors

    def _score_fit(self, near: Tangent, factors: Floats, each: int, offset: float) -> float:
        """After its normal solve. Gives the best log odds."""
        own, linear, n = self.learner, self.learner.linear, self.problem.n
        # Jeffreys' prior, at the given weights and on all points.
        linear.gain[:n] = (1.0 if own.named == COUNTS else own.given[:n]) / linear.base[:n]
        solve_linear(linear, 0, 0.0)
        own.offset = offset + linear.half_log_det + own.log_priors[own.rung]
        self._solve(own.job.solver.cutoffs)
        own.n_candidates = 0
        best = score_shapes(own)
        rows = own.candidates.reshape(-1, WIDTH)[: own.n_candidates]
        self.rows = np.vstack([self.rows, np.column_stack([rows, np.full(len(rows), each)])])
        self.fits[own.set, own.rung, each] = near.values, factors
        return best

    def _score_rung(self, rung: int, start: Tangent) -> tuple[float, Tangent]:
        """The best log odds less the law's prior, and the fit that has them."""
        own, noise, prior = self.learner, self.problem.noise, self.learner.log_priors[rung]
        found = None
        if prior > -math.inf:
            found = self._fit_counts(start) if rung == COUNTS else self._fit_law(rung, start, 0)
        if found is None:
            return -math.inf, start
        squares, dof = self._own_squares(self.no_factors)
        best = self._score_fit(*found, 0, own.log_counts if rung == COUNTS else 0.0)
        if COUNTS in (rung, own.named) or not squares.sum() > own.dof * own.finest**2:
            return best - prior, found[0]
        odds = scales.SCALES_ODDS
        if "scales" not in noise.learns:
            odds = math.log(state.NAMED_ODDS) * (-1 if noise.is_pooled else 1)
        promise = odds + scales.log_odds_of_differing(squares, dof, self.no_factors)
        self.blocks.squares[:] = squares
        may_compete = promise > -0.5 * NEGLIGIBLE and best + promise > own.best - NEGLIGIBLE
        # At one size for all, a small curve has no say, and the fit may have left it behind.
        near = start if self.problem.model.mixes_units else found[0]
        if (may_compete or not noise.is_pooled) and (each := self._fit_law(rung, near, 1)):
            odds += scales.log_odds_of_differing(*self._own_squares(each[1]), each[1])
            if odds > -math.inf and (other := self._score_fit(*each, 1, odds)) > best:
                best, found = other, each
        return best - prior, found[0]

    def add(self, kept: Mask, values: Floats) -> bool:
        """Weigh the laws with only these points kept, unless that has been done."""
        own, which = self.learner, len(self.sets)
        if which == state.MAX_SETS or any(np.array_equal(kept, known) for known in self.sets):
            return False
        self.sets.append(kept)
        own.outs[: len(kept)] |= (~kept).astype(np.int64) << which
        own.set, own.n_sets = which, which + 1
        own.dof = int(kept.sum()) - own.job.outliers.model_dof
        if own.dof < 1:
            return True
        mark_kept(own, which)
        set_priors(own)
        near = leader = self.tangent(values)
        best = last = uneven = -math.inf
        for rung in np.flatnonzero(own.log_priors[: state.STEEP] > -math.inf).tolist():
            odds, near = self._score_rung(rung, near)
            uneven = max(uneven, odds) if rung != EVEN else uneven
            if odds > best:
                best, leader = odds, near
                if rung == state.RELATIVE:
                    self._score_rung(state.STEEP, near)
            if is_hopeless(own, odds, last, best):
                break
            last = odds
        is_close = not uneven < best - NEGLIGIBLE or uneven == -math.inf
        for rung in range(state.ROOT if is_close else state.NAMED, state.FROM_LOW):
            odds, near = self._score_rung(rung, leader)
            best, leader = (odds, near) if odds > best else (best, leader)
        return True

    def fit_of(self, row: Floats) -> tuple[Floats, Floats]:
        return self.fits[int(row[SET]), int(row[RUNG]), int(row[EACH])]

    def as_likeliest(self) -> tuple[Problem, Floats, Mask] | None:
        """The problem with fixed weights, its values and its points; None if it may be as given."""
        rows, own = self.rows, self.learner
        if not len(rows) or own.named == COUNTS:
            return None
        if chances(rows) @ ((rows[:, RUNG] == EVEN) & (rows[:, EACH] == 0)) > 0.8:
            return None
        row = rows[np.argmax(rows[:, LOG_ODDS])]
        (values, factors), which = self.fit_of(row), int(row[SET])
        if row[RUNG] == COUNTS:
            return self.counted, values, self.sets[which]
        self.weigh(which, int(row[RUNG]), self.tangent(values), factors)
        weight = own.linear.base[: self.problem.n].copy()
        return self.plain.as_squares(weight), values, self.sets[which]

    def load(self, rows: Floats) -> Floats:
        """Hand the likeliest of these to the learner, weighed. Gives those, in its order."""
        own = self.learner
        rows = rows[np.argsort(-rows[:, LOG_ODDS], kind="stable")[: state.MAX_CANDIDATES]]
        own.candidates[: len(rows) * WIDTH], own.n_candidates = rows[:, :WIDTH].ravel(), len(rows)
        weigh_all(own, state.SMOOTH)
        return rows

    def chosen(self) -> tuple[Noise, Floats, Mask]:
        """The noise, the values nearest to its fit, and the points to keep."""
        own, asked, rows = self.learner, self.problem.noise, self.rows
        self.load(rows)
        choose(own)
        rows = self.load(_where(rows, rows[:, SET] == own.chosen[SET]))
        may_differ = "scales" in asked.learns and not misfit_dominates(own)
        differ = may_differ and float(chances(rows) @ rows[:, EACH]) > UNEVEN
        # Heavy tails must not stand in for a difference between the curves that is not allowed.
        rows = rows if own.is_heavy else _where(rows, rows[:, state.SHAPE] != state.HEAVY)
        rows = self.load(_where(rows, rows[:, EACH] == (differ or not asked.is_pooled)))
        choose(own)
        rung, weighting, whitener = (
            int(own.chosen[RUNG]),
            own.job.weighting,
            own.job.solver.whitener,
        )
        weighting.power, weighting.floor = own.powers[rung], own.chosen_floor
        weighting.top = weighting.unit = 1.0
        whitener.kind, whitener.rho = int(own.chosen[state.SHAPE]), own.chosen[state.RHO]
        noise = replace(room.as_learned(asked, own), is_pooled=asked.is_pooled and not differ)
        values = self.fits[own.start_set, own.start_rung, int(rows[0, EACH])][0]
        return noise, values, self.sets[int(own.chosen[SET])]
