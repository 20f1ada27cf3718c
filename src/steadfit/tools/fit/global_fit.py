"""Curves that share parameters."""

from collections.abc import Sequence

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.fitting.joint.fit import solutions_of
from steadfit.fitting.median import regions
from steadfit.fitting.options import BatchOptions
from steadfit.fitting.problem import Problem
from steadfit.tools.fit.batch import Contents, Listed
from steadfit.tools.fit.result import FitResult, Setup

Prepared = Sequence[tuple[Setup, Problem]]


def positions_of(names: Sequence[str], flag: str, curves: Prepared) -> list[int]:
    setup, problem = curves[0]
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
    for other, problem in others:
        is_alike = (
            problem.model.order == first.model.order
            and problem.model.predictors == first.model.predictors
        )
        if not is_alike or other.fixed != setup.fixed:
            raise InputError(
                f"The model has other parameters or predictors for {other.response} of "
                f"{other.source} "
                f"than for {setup.response}, so they cannot be fitted together. Give them the same "
                "columns."
            )
    if setup.options.ci in regions.KINDS:
        raise InputError(
            f"--ci {setup.options.ci} is for one curve. Use profile, wald or bootstrap."
        )
    if together.noise == "per-curve" and first.knows_noise:
        raise InputError("The noise is known here, so --noise per-curve has nothing to estimate.")


def global_batch(curves: Prepared, together: BatchOptions, shape: tuple[int, ...]) -> Contents:
    _refuse_unlike(curves, together)
    names = together.share or []
    shared, method = positions_of(names, "--share", curves), curves[0][0].options.method
    problems = [problem for _, problem in curves]
    solutions = solutions_of(problems, shared, method, together.noise != "per-curve")
    results = [
        FitResult(*curve, solution) for curve, solution in zip(curves, solutions, strict=True)
    ]
    return Listed(results, shape).contents(names)
