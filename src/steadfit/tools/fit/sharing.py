"""Curves that share parameters."""

from collections.abc import Sequence
from dataclasses import replace

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.fitting.fit import Fit, fit_together
from steadfit.fitting.inference import regions
from steadfit.fitting.options import BatchOptions
from steadfit.fitting.problem import Problem
from steadfit.tools.fit.fitted_curve import Setup

Prepared = Sequence[tuple[Setup, Problem]]


def positions_of(names: Sequence[str], flag: str, setup: Setup, problem: Problem) -> list[int]:
    for name in names:
        if name not in problem.model.index:
            fault = "is fixed" if name in setup.fixed else "is not a parameter"
            raise InputError(
                f"{flag} names '{name}', which "
                f"{fault}.{suggestion(name, set(problem.model.names) - {name})} "
                f"The free parameters are {listing(problem.model.names)}."
            )
    return [problem.model.index[name] for name in names]


def _refuse_unlike(curves: Prepared, together: BatchOptions) -> None:
    (setup, first), *others = curves
    model = first.model.in_general(first.curves.x)[0]
    for other, problem in others:
        own = problem.model.in_general(problem.curves.x)[0]
        is_alike = (own.order, own.predictors) == (model.order, model.predictors)
        if not is_alike or other.fixed != setup.fixed:
            raise InputError(
                f"The model has other parameters or predictors for {other.response} of "
                f"{other.source} than for {setup.response}, so they cannot be fitted together. "
                "Give them the same columns."
            )
        if setup.options.irf is not None and own is not model:
            raise InputError(
                f"{other.response} of {other.source} has another instrument response or time base "
                f"than {setup.response} of {setup.source}, so they cannot be fitted together. Give "
                "--irf one file for all, or leave out --share."
            )
    if setup.options.ci in regions.KINDS:
        raise InputError(
            f"--ci {setup.options.ci} is for one curve. Use profile, wald or bootstrap."
        )
    if together.noise == "per-curve" and first.noise.is_known:
        raise InputError("The noise is known here, so --noise per-curve has nothing to estimate.")


def shared_fits(curves: Prepared, names: Sequence[str], together: BatchOptions) -> list[Fit]:
    _refuse_unlike(curves, together)
    setup, first = curves[0]
    noise = replace(first.noise, is_pooled=together.noise != "per-curve")
    problems = [problem._replace(noise=noise) for _, problem in curves]
    return fit_together(
        problems, positions_of(names, "--share", setup, first), setup.options.method
    )
