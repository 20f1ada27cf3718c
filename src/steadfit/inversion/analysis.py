"""One inversion: noise, spikes, alpha and peaks at once, and the rest when it is asked for."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion import peaks, shapes
from steadfit.inversion.applications.base import Application
from steadfit.inversion.intervals import Intervals, intervals
from steadfit.inversion.learning import Learned, learned
from steadfit.inversion.problem import Solution
from steadfit.inversion.setup import Design
from steadfit.inversion.trial import FEWEST_SPARE
from steadfit.inversion.weighting import Dense


class Analysis:
    """Of several curves together, `members` has each alone, and `found` the noise that they had."""

    def __init__(
        self,
        application: Application,
        design: Design,
        found: Learned | None = None,
        members: Sequence["Analysis"] = (),
    ) -> None:
        self.members = members
        self.application, self.design = application, design
        self.curve, self.grid, self.problem = application.curve, application.grid, design.problem
        self.plain, self.trial, self.keeps_far_points = found or learned(application, design)
        trial, options = self.trial, application.options
        self.system, self.reference, self.noise = trial.system, trial.reference, trial.noise
        self.weight, self.is_spike = trial.weighting.weight, ~trial.weighting.kept
        asked = options.alpha or application.rule
        self.rule = trial.possible(asked) if isinstance(asked, str) else "given"
        self.notes: list[Finding] = []
        if self.rule not in (asked, "given"):
            message = (
                "The unknowns can match every point, so PROB1 cannot judge the misfit. Alpha was "
                "chosen by the evidence."
            )
            self.notes.append(Finding("rule-changed", message))
        self.free = trial.usual if asked == application.rule else trial.solved(asked)
        self.chosen = self.free
        if options.peaks and len(self._free_parts) > options.peaks:
            shaped = shapes.growing(self.system, self.free, self._free_parts)
            self.chosen = shapes.with_errors(
                self.system, [*itertools.islice(shaped, options.peaks)][-1]
            )
        self._read_off()

    @property
    def kept_weight(self) -> Floats:
        """With zero for a spike."""
        return ~self.is_spike * self.weight

    @property
    def plain_weight(self) -> Floats:
        """By the noise's law alone, with zero for a spike."""
        return self.plain.weighting.kept * self.plain.weighting.weight

    @property
    def has_news(self) -> bool:
        """Whether the points came to count otherwise than the curve itself says."""
        return bool(self.is_spike.any()) or self.noise.name != self.curve.noise.name

    def _read_off(self) -> None:
        chosen, n_shape = self.chosen, self.problem.n_shape
        spare = self.system.n - chosen.dof
        self.scale = math.sqrt(chosen.variance / spare) if spare > 1e-6 else math.nan
        noise = 1.0 if self.curve.has_known_sigmas else self.scale
        noise *= self.widening
        self.solution = self.on_grid = self.trial.to_grid(chosen.x)
        self.covariance_root = noise * self.trial.to_grid(chosen.response)
        if (factors := self.application.conversion(self.on_grid)) is not None:
            self.solution = factors * self.on_grid
            self.covariance_root = factors[:, None] * self.covariance_root
        self.stderr: Floats = np.linalg.norm(self.covariance_root, axis=1)
        self.extras: dict[str, tuple[float, float]] = {}
        for name in dict.fromkeys(self.design.extras):  # the mean, if several curves have one
            own = [n_shape + k for k, other in enumerate(self.design.extras) if other == name]
            error = noise * float(np.linalg.norm(chosen.response[own].sum(axis=0))) / len(own)
            self.extras[name] = float(chosen.x[own].sum()) / len(own), error
        self.baseline = self.extras.get("baseline")
        points, cells = self.grid[:2]
        self.parts = peaks.lobes(self.on_grid, cells) if self.application.has_peaks else []
        moments = peaks.geometric_moments if self.application.has_geometric_means else peaks.moments
        self.peaks = [
            moments(part, points, cells, self.solution, self.covariance_root) for part in self.parts
        ]

    @lazy
    def _free_parts(self) -> list[slice]:
        shape = self.free.x[: self.problem.n_shape]
        cells = self.grid.cells if self.design.splines is None else np.ones(len(shape))
        return peaks.split(shape, cells)

    @property
    def scan(self) -> list[Solution]:
        return self.trial.scan

    @lazy
    def intervals(self) -> list[Intervals]:
        return intervals(
            self.trial, self.chosen, self.parts, self.peaks, self.is_required, self.scale
        )

    @lazy
    def fitted(self) -> Floats:
        return self.chosen.x @ self.problem.columns

    @lazy
    def residuals(self) -> Floats:
        return self.curve.y - self.fitted

    @lazy
    def weighted_residuals(self) -> Floats:
        return (self.trial.problem.y - self.fitted) * self.weight

    @property
    def inflation(self) -> float:
        return self.trial.inflation

    @property
    def widening(self) -> float:
        """Of the standard errors, by `auto`, for a correlation that its noise has not explained."""
        is_open = self.application.options.method == "auto" and not self.application.judges_misfit
        is_open = is_open and "correlation" in self.curve.noise.learns
        return math.sqrt(self.inflation) if is_open else 1.0

    @property
    def noise_covariance(self) -> Floats | None:
        """Of the values that are fitted, where it is a full matrix."""
        if not isinstance(mixing := self.trial.weighting.mixing, Dense):
            return None
        sd = self.scale * self.widening / self.weight
        return mixing.matrix * np.outer(sd, sd)

    @lazy
    def summary(self) -> dict[str, Any]:
        area = float(self.grid.cells @ self.solution)
        error = float(np.linalg.norm(self.grid.cells @ self.covariance_root))
        return self.application.summary(self) | {"area": area, "area_stderr": error}

    @lazy
    def requirement(self) -> shapes.Requirement | None:
        """None where the question has no answer."""
        if not self.peaks or self.problem.is_signed[0] or self.reference.spare < FEWEST_SPARE:
            return None
        found = shapes.required(self.trial, self.free, self._free_parts)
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
        return self.trial.to_grid(self.trial.weighting.system(line).solve(self.chosen.alpha).x)
