"""One inversion: weights, spikes, alpha and peaks at once, and the rest when it is asked for."""

import itertools
import math
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion import choice, peaks, residuals
from steadfit.inversion.applications.base import Application
from steadfit.inversion.problem import Solution
from steadfit.inversion.setup import Design
from steadfit.inversion.system import System

_MOST_REWEIGHTINGS = 6
_FEWEST_SPARE = 2.0  # degrees of freedom, for the misfit to say anything about the noise


class Analysis:
    chosen: Solution

    def __init__(self, application: Application, design: Design) -> None:
        self.application, self.design = application, design
        self.curve, self.grid, self.problem = application.curve, application.grid, design.problem
        self.notes: list[Finding] = []
        options = application.options
        asked = options.alpha or application.rule
        self.rule = asked if isinstance(asked, str) else "given"
        self.noise, given = self.curve.noise, self.curve.weight
        self.weight = np.ones(len(self.curve.y)) if given is None else given
        self.is_spike = np.zeros(len(self.curve.y), bool)
        self._solve()
        # Each fit gives the weights of the next, and the spikes are judged with those.
        for turn in range(_MOST_REWEIGHTINGS if self.noise.follows_signal else 0):
            if options.method == "mm":
                self._drop_spikes()
            before, self.weight = self.weight, self._refit_noise()
            self._solve()
            if (turn or given is not None) and np.ptp(np.log(self.weight / before)) < 0.3:
                break
        if options.method == "mm":
            self._drop_spikes()
        self.free = self.chosen
        if options.peaks and len(self._free_parts) > options.peaks:
            found = peaks.growing(self.system, self.free, self._free_parts)
            self.chosen = list(itertools.islice(found, options.peaks))[-1].solution
        self._read_off()

    @property
    def kept_weight(self) -> Floats:
        """With zero for a spike."""
        return ~self.is_spike * self.weight

    def _solve(self) -> None:
        self.system = System(self.problem, self.kept_weight)
        self.system.refuse_contradictions()
        self.reference = choice.Reference.of(self.system)
        self.__dict__.pop("scan", None)
        self.chosen = self._choose()

    def _choose(self) -> Solution:
        system, alpha = self.system, self.application.options.alpha
        if self.rule == "prob1" and self.reference.spare < _FEWEST_SPARE:
            self.rule = "evidence"
            message = (
                "The unknowns can match every point, so PROB1 cannot judge the misfit. Alpha was "
                "chosen by the evidence."
            )
            self.notes.append(Finding("rule-changed", message))
        match self.rule:
            case "prob1":
                return choice.by_prob1(system, self.reference)
            case "gcv":
                return choice.by_gcv(system, self.scan)
            case "evidence":
                return choice.by_evidence(system, self.scan, self.curve.has_known_sigmas)
            case "lcurve":
                return choice.by_corner(system, self.scan)
        if not isinstance(alpha, float):
            alpha = self.application.own_alpha(system.penalty_factor)
        return system.solve(alpha, self.reference.best)

    def _drop_spikes(self) -> None:
        self.is_spike = residuals.find_spikes(self.problem, self.weight)
        self._solve()

    def _refit_noise(self) -> Floats:
        """Fits the noise's law to the last solution, and gives the new weights."""
        fitted, kept = self.chosen.x @ self.problem.columns, ~self.is_spike
        y = np.where(kept, self.curve.y, fitted)
        size = residuals.floored(y, fitted)
        size = np.maximum(size, 1e-9 * size.max() or 1.0)
        self.noise = self.noise.refitted(size[kept], (y - fitted)[kept])
        # A law multiplies any sigmas. Without a law, the curve's weights were only a start.
        given = self.curve.weight if self.noise.law else None
        return (1.0 if given is None else given) / self.noise.sd(size)

    def _to_grid(self, values: Floats) -> Floats:
        values = values[: self.problem.n_shape]
        return values if self.design.splines is None else self.design.splines @ values

    def _read_off(self) -> None:
        chosen, n_shape = self.chosen, self.problem.n_shape
        spare = self.system.n - chosen.dof
        self.scale = math.sqrt(chosen.variance / spare) if spare > 1e-6 else math.nan
        noise = 1.0 if self.curve.has_known_sigmas else self.scale
        self.solution = self.on_grid = self._to_grid(chosen.x)
        self.covariance_root = noise * self._to_grid(chosen.response)
        if (factors := self.application.conversion(self.on_grid)) is not None:
            self.solution = factors * self.on_grid
            self.covariance_root = factors[:, None] * self.covariance_root
        self.stderr: Floats = np.linalg.norm(self.covariance_root, axis=1)
        self.baseline: tuple[float, float] | None = None
        if len(chosen.x) > n_shape:
            self.baseline = chosen.x[-1], noise * float(np.linalg.norm(chosen.response[-1]))
        points, cells = self.grid[:2]
        self.parts = peaks.lobes(self.on_grid, cells) if self.application.has_peaks else []
        self.peaks = [
            peaks.moments(part, points, cells, self.solution, self.covariance_root)
            for part in self.parts
        ]

    @lazy
    def _free_parts(self) -> list[slice]:
        shape = self.free.x[: self.problem.n_shape]
        cells = self.grid.cells if self.design.splines is None else np.ones(len(shape))
        return peaks.split(shape, cells)

    @lazy
    def scan(self) -> list[Solution]:
        return choice.scan(self.system, self.reference)

    @lazy
    def fitted(self) -> Floats:
        return self.chosen.x @ self.problem.columns

    @lazy
    def residuals(self) -> Floats:
        return self.curve.y - self.fitted

    @lazy
    def weighted_residuals(self) -> Floats:
        return self.residuals * self.weight

    @lazy
    def least_residuals(self) -> Floats:
        """Weighted, without the spikes, and of the closest fit that the kernel allows."""
        left = self.curve.y - self.reference.best.x @ self.problem.columns
        return (left * self.weight)[~self.is_spike]

    @lazy
    def inflation(self) -> float:
        return residuals.inflation(self.least_residuals)

    @lazy
    def summary(self) -> dict[str, Any]:
        area = float(self.grid.cells @ self.solution)
        error = float(np.linalg.norm(self.grid.cells @ self.covariance_root))
        return self.application.summary(self) | {"area": area, "area_stderr": error}

    @lazy
    def requirement(self) -> peaks.Requirement | None:
        """None where the question has no answer."""
        if not self.peaks or self.problem.is_signed[0] or self.reference.spare < _FEWEST_SPARE:
            return None
        parts = self._free_parts
        found = peaks.required(self.system, self.reference, self.free, parts, self.inflation)
        if self.design.splines is None:
            return found
        return found._replace(tops=np.argmax(self.design.splines[:, found.tops], axis=0).tolist())

    @lazy
    def is_required(self) -> list[bool | None]:
        if self.requirement is None:
            return [None] * len(self.parts)
        tops = self.requirement.tops
        return [any(part.start <= top < part.stop for top in tops) for part in self.parts]

    def point_spread(self, place: float) -> Floats:
        """Section 3.7 of the paper: the solution for noise-free data from one sharp line."""
        points, cells = self.grid[:2]
        if not points[0] <= place <= points[-1]:
            raise InputError(
                f"{place:g} is not on the grid, which runs from {points[0]:g} to {points[-1]:g}."
            )
        steps = np.arange(len(points))
        position = np.interp(self.grid.places(np.array(place)), self.grid.places(points), steps)
        shares = np.maximum(1 - np.abs(steps - position), 0.0)
        line = self.problem._replace(
            y=(shares / cells) @ self.design.on_grid, target=0 * self.problem.target, constraints=()
        )
        return self._to_grid(System(line, self.kept_weight).solve(self.chosen.alpha).x)
