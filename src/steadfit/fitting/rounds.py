"""What is needed of a fit by those that repeat it, each time with the weights of the last."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from steadfit.core.findings import Finding
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.problem import Problem, Solution


class Fitted(Protocol):
    problem: Problem
    solution: Solution
    failure: Finding | None

    @property
    def optimum(self) -> Optimum: ...


AnyFit = TypeVar("AnyFit", bound=Fitted)
Fitter = Callable[[Sequence[Problem]], list[AnyFit]]  # of one curve, or of several together
