"""The learner as Python sets it up for a `Noise`, and reads it back."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.native import Floats, floats, ints
from steadfit.fitting.engine.state import Job
from steadfit.fitting.learning import state
from steadfit.fitting.learning.state import LEARN, Learner, Linearized
from steadfit.fitting.problem import Doubt, Problem
from steadfit.noise.correlation import CORRELATIONS, Correlation
from steadfit.noise.families import POISSON
from steadfit.noise.laws import HIGH, LOW, ZERO, Law, Mixed, Power, Relative, Root
from steadfit.noise.noise import COUNTS, Noise

_POWERS, _FLOORS, _PRIORS = np.array(state.RUNGS).T
_LAWS: dict[int, Law] = {state.RELATIVE: Relative(), state.STEEP: Power(), state.ROOT: Root()}


def new_learner(job: Job, capacity: int, **coupling: Any) -> Learner:
    p = job.solver.p
    linear = Linearized(
        job=job,
        basis=floats((p + 1) * capacity),
        columns=floats((p + 1) * max(capacity, p)),
        places=ints(p),
        root=floats(p * p),
        triangle=floats((p + 1) ** 2),
        work=floats(16 + state.MAX_SETS + 2 * p),
        **{name: floats(p + 1) for name in ("lengths", "sizes", "step")},
        **{name: floats(capacity) for name in ("base", "leverage", "residual", "is_in", "gain")},
        **coupling,
    )
    return Learner(
        job=job,
        linear=linear,
        powers=_POWERS.copy(),
        floors=_FLOORS.copy(),
        sides=np.repeat([ZERO, LOW, HIGH], [state.FROM_LOW, 3, 3]).astype(np.int64),
        outs=ints(capacity),
        starts=floats(state.MAX_SETS * p),
        fits=floats(state.MAX_SETS * state.N_RUNGS * p),
        other_starts=floats(state.MAX_OTHER_STARTS * p),
        candidates=floats(state.MAX_CANDIDATES * state.WIDTH),
        forecasts=floats(3 * state.N_RUNGS),
        chosen=floats(state.WIDTH),
        mixture=floats(4 * p * p),
        doubt=floats(p * p + 4),
        **{name: floats(state.N_RUNGS) for name in ("priors", "log_priors")},
        **{name: floats(capacity) for name in ("given", "weight", "promises")},
    )


@functools.lru_cache(maxsize=64)
def _rungs_for(noise: Noise) -> tuple[int, Floats]:
    """The one that is named, and the priors. Other laws compete with a named one too, so that it
    cannot make outliers of their good points, unless the weights were given point by point."""
    priors = _PRIORS.copy()
    if "law" in noise.learns:
        priors[[state.ROOT, state.COUNTS]] *= "counts" in noise.learns
        return LEARN, priors
    named = state.NAMED if noise.law else state.EVEN if noise.family.is_quadratic else state.COUNTS
    if not noise.has_rival_laws:
        priors[:] = 0.0
        priors[state.ROOT] = 1.0 if noise.family is POISSON else 0.0
    priors[named] = state.NAMED_ODDS
    return named, priors


def prepare(learner: Learner, problem: Problem) -> None:
    noise, correlation = problem.noise, problem.noise.correlation
    learner.named, learner.priors[:] = _rungs_for(noise)
    named_tails = state.HEAVY if noise.tails == "heavy" else state.NORMAL
    learner.tails = LEARN if "tails" in noise.learns else named_tails
    learner.correlation = LEARN if "correlation" in noise.learns else correlation.code
    learner.sides[state.NAMED] = noise.law.side if noise.law else ZERO
    learner.held_rho = correlation.rho if correlation.is_held else math.nan
    learner.is_known, learner.model_error = noise.is_known, problem.model_error


def as_weighted(noise: Noise, job: Job) -> Noise:
    """With the parameters that `fit_weighted` has left."""
    own, law = job.weighting, noise.law
    law = law and law.found(own.power, own.floor, own.top / own.unit, own.origin / own.unit)
    correlation = noise.correlation
    if correlation.code:
        correlation = correlation._replace(rho=job.solver.whitener.rho)
    return replace(noise, law=law, correlation=correlation, learns=frozenset())


def as_learned(noise: Noise, learner: Learner) -> Noise:
    job, rung, asked = learner.job, int(learner.chosen[state.RUNG]), noise
    if rung == state.COUNTS and noise.family.is_quadratic:
        noise = COUNTS
    elif rung not in (state.EVEN, state.COUNTS, state.NAMED):
        noise = Noise.of(_LAWS.get(rung) or Mixed(is_held=True, side=int(learner.sides[rung])))
    correlation = asked.correlation
    if "correlation" in asked.learns and (kind := job.solver.whitener.kind):
        correlation = Correlation(CORRELATIONS[kind], is_held=True)
    tails = "heavy" if learner.is_heavy else "normal"
    return as_weighted(noise.shaped(tails, correlation), job)


def doubt_in(learner: Learner) -> Doubt | None:
    if not learner.has_doubt:
        return None
    p, doubt = learner.job.solver.p, learner.doubt.copy()
    return Doubt(doubt[: p * p].reshape(p, p), float(doubt[p * p]), doubt[p * p + 1 :])
