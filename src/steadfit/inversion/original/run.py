"""One data set of a deck, from its controls to its final pass, and what may be wrong with it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.inversion import peaks
from steadfit.inversion.applications.base import Application
from steadfit.inversion.original import setup
from steadfit.inversion.original.scan import Pass
from steadfit.inversion.original.setup import ControlError, Controls
from steadfit.inversion.problem import Solution
from steadfit.inversion.residuals import excess, floored, randomness
from steadfit.inversion.verdicts import piled_peaks
from steadfit.noise.laws import Photon, Relative
from steadfit.noise.noise import COUNTS, EVEN, GIVEN_WEIGHTS, Noise

_BY_IWT = {1: EVEN, 2: COUNTS, 3: Noise.of(Relative()), 4: GIVEN_WEIGHTS, 5: Noise.of(Photon())}


class Run:
    def __init__(
        self,
        c: Controls,
        t: Floats,
        y: Floats | None,
        weights: Floats | None,
        points: Floats | None,
        expected: Floats | None,
        is_expected_new: bool,
    ) -> None:
        self.c, self.t, self.grid = c, t, setup.grid_of(c, points)
        y = setup.prepare(c, y)
        kernel = setup.Kernel(c, self.grid)
        self.y = setup.simulated(c, kernel, t, weights) if y is None else y
        if not 0 < np.abs(self.y).max() < 1e100:
            problem = "y is all zero, or too large. Check its format, IFORMY."
            raise ControlError("IFORMY", 0, problem)
        self.problem = setup.problem_of(c, kernel, t, self.y, expected, is_expected_new)
        self.noise = _BY_IWT[c["IWT"]]
        self.weight = np.ones(len(t)) if weights is None else np.sqrt(weights)
        if self.noise.follows_signal:
            first = Pass(c, self.problem, None, 1)
            fitted = self.fitted([first.chosen, *first.constrained][-1])
            self.weight = 1 / self.noise.sd(floored(self.y, fitted, c["NERFIT"]))
            if not np.isfinite(self.weight).all():
                problem = "the first fit is zero at a point, which has no weight. Raise NERFIT."
                raise ControlError("NERFIT", 0, problem)
        self.final = Pass(c, self.problem, self.weight, 2)

    def fitted(self, solution: Solution) -> Floats:
        return solution.x @ self.problem.columns

    def residuals(self, solution: Solution) -> Floats:
        return self.weight * (self.y - self.fitted(solution))

    def _peaks(self, x: Floats, covariance_root: Floats) -> list[dict[str, Any]]:
        points, cells = self.grid[:2]
        orders = range(self.c["MOMNMX", 1], self.c["MOMNMX", 2] + 1)
        found = []
        for part in peaks.split(x, cells, self.c["MPKMOM"]) if self.c["DOMOM"] else ():
            rows = {str(k): cells[part] * points[part] ** float(k) for k in orders}
            moments = {k: row @ x[part] for k, row in rows.items()}
            errors = {k: np.linalg.norm(row @ covariance_root[part]) for k, row in rows.items()}
            usual = dict.fromkeys(peaks.Moments._fields, math.nan)
            if cells[part] @ x[part] != 0:
                usual = peaks.moments(part, points, cells, x, covariance_root)._asdict()
            found.append({"moments": moments, "moment_errors": errors} | usual)
        return found

    def entry(self, solution: Solution) -> dict[str, Any]:
        size, reference, spare = self.c["NG"], self.final.reference, len(self.y) - solution.dof
        scale = math.sqrt(solution.variance / spare) if spare > 0 else math.nan
        covariance_root = scale * solution.response
        errors = np.linalg.norm(covariance_root, axis=1)
        return {
            "alpha": solution.alpha,
            "variance": solution.variance,
            "objective": solution.objective,
            "dof": solution.dof,
            "prob1": reference.prob1(solution),
            "prob2": reference.prob2(solution),
            "scale": scale,
            "grid": self.grid.points,
            "solution": solution.x[:size],
            "stderr": errors[:size],
            "linear": solution.x[size:],
            "linear_stderr": errors[size:],
            "peaks": self._peaks(solution.x[:size], covariance_root[:size]),
            "residual_tests": randomness(self.residuals(solution))._asdict(),
        }


def findings_of(run: Run) -> Iterator[Finding]:
    final, solution = run.final, run.final.chosen.x[: run.c["NG"]]
    if not all(s.is_optimal for s in (final.chosen, final.reference.best, *final.constrained)):
        message = "The solver could not confirm an optimum. Raise RSVMNX(1,1)."
        yield Finding("not-converged", message)
    yield from piled_peaks(solution, run.grid, (True, True), "GMNMX")
    left = run.residuals(final.reference.best)[np.argsort(run.t)]
    is_large = left.std() > Application.least_misfit * np.abs(run.weight * run.y).max()
    if not solution.any():
        message = "The solution is zero. Check the sign of y, and that the grid rises."
        yield Finding("no-signal", message)
    elif is_large and len(left) > 5 and excess(left) > 3:
        yield Finding(
            "lack-of-fit",
            f"Even the closest fit misses the data by {excess(left):.2g} times their noise. Check "
            "GMNMX, NLINF and the kernel.",
        )
    prob1 = final.reference.prob1(final.chosen)
    if abs(prob1 - 0.5) > 0.4 and run.c["ALPST", 2] <= 0 and run.c["ICRIT", 2] == 1:
        yield Finding(
            "coarse-scan",
            f"The chosen alpha has PROB1 {prob1:.2f}, outside 0.1 to 0.9. Raise NQPROG(2), or use "
            "steadfit invert, which solves for 0.5.",
        )
