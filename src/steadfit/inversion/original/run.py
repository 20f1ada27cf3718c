"""One data set of a deck, from its controls to its final pass."""

import math
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.inversion import peaks, weighting
from steadfit.inversion.original import setup
from steadfit.inversion.original.controls import ControlError, Controls
from steadfit.inversion.original.scan import Pass
from steadfit.inversion.original.simulation import simulated
from steadfit.inversion.problem import Solution
from steadfit.inversion.residuals import randomness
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
        self.y = simulated(c, kernel, t, weights) if y is None else y
        if not 0 < np.abs(self.y).max() < 1e100:
            raise ControlError(
                "IFORMY", 0, "y is all zero, or too large. Check its format, IFORMY."
            )
        self.problem = setup.problem_of(c, kernel, t, self.y, expected, is_expected_new)
        self.noise = _BY_IWT[c["IWT"]]
        self.weight = np.ones(len(t)) if weights is None else np.sqrt(weights)
        if self.noise.follows_signal:
            first = Pass(c, self.problem, None, 1)
            fitted = self.fitted([first.chosen, *first.constrained][-1])
            self.weight = 1 / self.noise.sd(weighting.floored(self.y, fitted, c["NERFIT"]))
            if not np.isfinite(self.weight).all():
                raise ControlError(
                    "NERFIT",
                    0,
                    "the first fit is zero at a point, which has no weight. Raise NERFIT.",
                )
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
            has_area = (cells[part] @ x[part]) != 0
            usual = (
                peaks.moments(part, points, cells, x, covariance_root)._asdict() if has_area else {}
            )
            found.append(
                {
                    "moments": {k: row @ x[part] for k, row in rows.items()},
                    "moment_errors": {
                        k: np.linalg.norm(row @ covariance_root[part]) for k, row in rows.items()
                    },
                }
                | dict.fromkeys(peaks.Moments._fields, math.nan)
                | usual
            )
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
