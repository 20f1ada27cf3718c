"""What is needed of a fit by those that repeat it, each time with the weights of the last."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from steadfit.core.findings import Finding
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.problem import Problem, Solution
from steadfit.noise.noise import MODULUS


class Fitted(Protocol):
    problem: Problem
    solution: Solution
    failure: Finding | None
    asked: str

    @property
    def covariance(self) -> Covariance: ...

    @property
    def optimum(self) -> Optimum: ...


AnyFit = TypeVar("AnyFit", bound=Fitted)
Fitter = Callable[[Sequence[Problem]], list[AnyFit]]  # of one curve, or of several together
# The same fits, with these fields in their problems and with these solutions.
Rebuilder = Callable[[Sequence[AnyFit], Mapping[str, Any], Sequence[Solution]], list[AnyFit]]


def needs_rounds(problem: Problem, method: str) -> bool:
    """Some weights rest on more of the curve than its value at the point, and so on whole fits:
    those for errors in x, and those by the modulus, which may also be left to learn."""
    is_open = method == "auto" and "law" in problem.noise.learns
    by_modulus = problem.model.has_parts and (is_open or problem.noise.name == MODULUS.name)
    return by_modulus or problem.curves.errors_in_x is not None


def inherit_search(refit: Fitted, searched: Fitted) -> None:
    """A refit finds no other minimum, and knows nothing of the user's start."""
    refit.solution.start_replaced = searched.solution.start_replaced
    refit.solution.rivals = refit.solution.rivals + searched.solution.rivals
