"""One pass of CONTIN: its two scans of alpha, its choice, and its peak-constrained solutions."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.inversion import shapes
from steadfit.inversion.choice import Reference
from steadfit.inversion.original.setup import ControlError, Controls
from steadfit.inversion.problem import Problem, Solution
from steadfit.inversion.system import PRECISION, System


class Tried(NamedTuple):
    """With the probabilities as they stood when it was solved."""

    solution: Solution
    prob1: float
    prob2: float


class Pass:
    """`number` is 1 for the preliminary pass and 2 for the final one."""

    chosen: Solution
    reference: Reference

    def __init__(self, c: Controls, problem: Problem, weight: Floats | None, number: int) -> None:
        self.c, self.number, self.n = c, number, len(problem.y)
        self.system = System(problem, weight).with_weak_ridge()
        try:
            self.system.refuse_contradictions()
        except InputError as error:
            raise ControlError("NEQ", 0, str(error)) from None
        if not self.system.spectrum.values.any():
            raise ControlError("IWT", 0, "no point has both a weight and a kernel above zero.")
        self.s1 = float(self.system.spectrum.values[0])
        self.tried: list[Tried] = []
        self._miss, self._ratio = math.inf, 10.0
        self._scan()
        if not self.tried:
            raise ControlError("NQPROG", 1, "both NQPROG are 0, so there is no alpha to try.")
        self.constrained = [self._constrained(k) for k in range(1, c["NNSGN", number] + 1)]

    def _top(self, low: float, high: float) -> float:
        """No higher than where the degrees of freedom fall to DFMIN."""
        values, n_unpenalized, penalty = self.system.spectrum
        wanted, cap = self.c["DFMIN"] + n_unpenalized, math.inf
        if self.c["DFMIN"] >= 0 and wanted < penalty.shape[1] - 1:
            squares = 10.0 ** -np.arange(60)
            relative = (values / self.s1) ** 2
            enough = (relative / (relative + squares[:, None])).sum(axis=1) > wanted
            cap = math.sqrt(10 * squares[np.argmax(enough)]) if enough.any() else cap
        return min(cap, high) if min(cap, high) > low else high

    def _try(self, alpha: float) -> Tried:
        solution = self.system.solve(alpha, self.tried[-1].solution if self.tried else None)
        # Equal solutions at different alphas differ by rounding, and a tie goes to the later one.
        if not self.tried or solution.variance <= self.reference.best.variance * (1 + 1e-13):
            self.reference = Reference(solution, self.n)
        tried = Tried(solution, self.reference.prob1(solution), self.reference.prob2(solution))
        criterion = self.c["ICRIT", self.number]
        level = self.c["PLEVEL", 2 * self.number + criterion - 2]
        miss = (tried.prob1, tried.prob2)[criterion - 1] - level
        if not self.tried or (abs(miss) if alpha < self.chosen.alpha else miss) < self._miss:
            self.chosen, self._miss = solution, abs(miss)
        self.tried.append(tried)
        return tried

    def _geometric(self, low: float, high: float, count: int) -> Floats:
        self._ratio = (high / low) ** (1 / (count - 1)) if count > 1 else self._ratio
        return np.geomspace(low, high, count)

    def _scan(self) -> None:
        c = self.c
        limits, (n_coarse, n_fine) = c["RSVMNX"], c["NQPROG"]
        if min(limits[:2]) <= 0:
            raise ControlError("RSVMNX", 0, "its first two values must be above zero.")
        lowest = limits[0] * PRECISION
        lower = upper = None
        for rho in self._geometric(lowest, self._top(lowest, limits[1]), n_coarse).tolist():
            prob1 = self._try(rho * self.s1).prob1
            if prob1 >= 0.995 and lower is not None and upper is None:
                upper = rho
            if prob1 <= 0.01 or lower is None:
                lower = rho
        lower = lower or lowest
        if c["ALPST", self.number] > 0:
            self.chosen = self._try(c["ALPST", self.number]).solution
            return
        if min(limits[2:]) > 0:
            lowest = limits[2] * PRECISION
            fine = self._geometric(lowest, self._top(lowest, limits[3]), n_fine)
        elif upper is not None:
            fine = self._geometric(lower, self._top(lower, upper), n_fine + 2)[1:-1]
        else:
            fine = self._geometric(lower, 1.0, n_fine + 1)[1:]
        for rho in fine.tolist():
            self._try(rho * self.s1)

    def _shape(self, k: int) -> shapes.Shape:
        c, x = self.c, self.chosen.x[: self.c["NG"]]
        first, *starts = c["LSIGN"][4 * k - 4 :][: c["NSGN", k]] or [None]
        if first is None:
            raise ControlError("NNSGN", self.number, f"NSGN({k}) must be from 1 to 4.")
        if starts == [0] and abs(first) == 1:
            return shapes.Shape(first < 0, (int(np.argmax(x)),))
        places = [abs(start) for start in (first, *starts)]
        alternates = all(a * b < 0 for a, b in zip([first, *starts], starts, strict=False))
        if places[0] != 1 or not alternates or places != sorted(set(places)) or places[-1] > len(x):
            raise ControlError(
                "LSIGN",
                0,
                f"column {k} must start at 1 or -1, then rise in size up to NG, with signs that "
                "alternate.",
            )
        return shapes.Shape(first < 0, tuple(place - 1 for place in places[1:]))

    def _has_plateau(self, solution: Solution) -> bool:
        """Away from the extrema, a flat stretch shows a peak that has been pressed down."""
        x = solution.x[: self.c["NG"]]
        steps = np.diff(x)
        moves = np.flatnonzero(np.abs(steps) > 1e-9 * np.abs(x).max())
        is_shelf = (np.diff(moves) > 1) & (steps[moves[1:]] * steps[moves[:-1]] > 0)
        heights = x[moves[1:][is_shelf]]
        if self.c["NONNEG"]:
            heights = heights[heights >= self.c["SRMIN"] * x.max()]
        return len(heights) > 0

    def _constrained(self, k: int) -> Solution:
        found, alpha = shapes.Shaped(self._shape(k), self.chosen), self.chosen.alpha
        for _ in range(min(max(1, self.c["NFLAT", 4 * self.number + k - 4]), 100)):
            start = shapes.solve_shaped(self.system, found.shape, alpha, found.solution)
            found = shapes.descend(self.system, start, self.c["MQPITR"])
            if not self._has_plateau(found.solution):
                break
            alpha *= max(self._ratio, 1 / self._ratio)
        return shapes.with_errors(self.system, found)
