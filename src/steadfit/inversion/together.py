"""One distribution for several curves, each of which becomes a channel.

Each curve is first analysed alone, which settles its noise and its spikes. Together they are one
linear problem but for their gains. Those are found by steps of Gauss and Newton, and a small change
of each stays among the unknowns, so that the errors and the tests allow for them.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding, chance
from steadfit.core.native import Floats
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.applications.base import Application, Extra, Solved
from steadfit.inversion.learning import Learned
from steadfit.inversion.problem import Constraint, Grid, Span
from steadfit.inversion.settings import Settings
from steadfit.inversion.setup import design_for
from steadfit.inversion.trial import FEWEST_SPARE, Trial
from steadfit.inversion.weighting import Blocks, Weighting
from steadfit.noise.noise import GIVEN_WEIGHTS, Noise

_MOST_STEPS, _SETTLED = 12, 0.003
_MOST_POINTS = 160
_DISAGREE_P = 1e-3
_INHERITED = (
    *("name", "grid_name", "grid_unit", "rule", "order", "ends"),
    *("has_open_ends", "has_peaks", "has_geometric_means", "is_signed"),
)


def _noise_size(member: Analysis) -> float:
    """In the terms of its weights."""
    if member.curve.has_known_sigmas:
        return 1.0
    reference = member.reference
    size = math.sqrt(reference.best.variance / max(reference.spare, 1.0))
    return max(size * math.sqrt(member.inflation), 1e-9 * member.trial.signal)


def _noise_of(members: Sequence[Analysis]) -> Noise:
    """What they have in common."""
    first = members[0].noise
    is_shared = all(own.noise.name == first.name for own in members)
    noise = first if is_shared and not (first.law and first.law.free) else GIVEN_WEIGHTS
    found = [own.noise.correlation for own in members if own.noise.correlation.kind != "none"]
    if found:
        rho = float(np.mean([own.rho for own in found]))
        noise = replace(noise, correlation=found[0]._replace(rho=rho))
    return replace(noise, learns=members[0].curve.noise.learns)


class Together(Application):
    """The distribution is the mean of what the curves show."""

    least_departure = 0.003  # of a curve's signal, below which instruments never agree
    causes = "They may be of different samples or conditions"

    def __init__(
        self, members: Sequence[Analysis], names: Sequence[str], options: Settings
    ) -> None:
        self.members, self.names, self.n_curves = members, names, len(members)
        for name, member in zip(names, members, strict=True):
            if not member.on_grid.any():
                raise InputError(f"{name} shows no signal. Leave it out, or check its column.")
        curves = [member.curve for member in members]
        edges = np.cumsum([0, *(len(curve.y) for curve in curves)]).tolist()
        self.slices = list(itertools.starmap(slice, itertools.pairwise(edges)))
        # The one whose grid reaches furthest describes the distribution for all.
        self.lead = lead = copy.copy(max(members, key=lambda own: own.grid.points[-1]).application)
        parts = lead.channels or [""]
        self.channels = [f"{name}: {part}" if part else name for name in names for part in parts]
        channel = [
            k * len(parts)
            + (np.zeros(len(own.y), np.int64) if own.channel is None else own.channel)
            for k, own in enumerate(curves)
        ]
        joined: dict[str, Any] = {
            key: np.concatenate([getattr(curve, key) for curve in curves])
            for key in ("x", "y", "rows")
        }
        joined |= {"channel": np.concatenate(channel), "noise": _noise_of(members)}
        super().__init__(curves[0]._replace(**joined, weight=None, imaginary=None), options)
        lead.options, lead.notes = options, []
        for key in _INHERITED:
            setattr(self, key, getattr(lead, key))
        floors = [own.application.least_noise for own in members]
        if all(floor is not None for floor in floors):
            self.least_noise = np.concatenate([floor for floor in floors if floor is not None])
        self.grid = lead.grid = self._shared_grid()
        sizes = np.array([_noise_size(member) for member in members])
        self.unit = float(np.exp(np.log(sizes).mean()))  # of the noise, which all are scaled to
        self.factors = self.unit / sizes
        self.signals = [own.on_grid @ own.design.on_grid for own in members]
        self.forms = np.ones((len(members), len(self.grid.points)))
        self.amplitudes, self.gains = np.ones((2, len(members)))

    def _shared_grid(self) -> Grid:
        grids = [member.grid for member in self.members]
        if self.options.grid is not None or not self.lead.grid.is_log:
            return self.lead.grid
        low, high = min(own.points[0] for own in grids), max(own.points[-1] for own in grids)
        step = min(math.log(own.points[1] / own.points[0]) for own in grids)
        size = min(round(math.log(high / low) / step) + 1, _MOST_POINTS)
        return self.lead.grid_from(Span(low, high, size, "log"))

    @property
    def mean_form(self) -> Floats:
        return np.asarray((self.gains / self.amplitudes) @ self.forms / len(self.forms))

    @property
    def seen(self) -> Floats:
        """By curve and grid point, what the distribution is multiplied by."""
        return self.gains[:, None] * self.forms / self.mean_form

    def kernel(self, x: Floats, g: Floats) -> Floats:
        return np.hstack(
            [
                own.application.kernel(own.curve.x, g)
                * np.interp(g, self.grid.points, seen)[:, None]
                for own, seen in zip(self.members, self.seen, strict=True)
            ]
        )

    def roughness(self, size: int, order: int, zeros: tuple[int, int]) -> Floats:
        return self.lead.roughness(size, order, zeros)

    def flank_shifts(self, solution: Floats, parts: Sequence[slice]) -> Floats:
        return self.lead.flank_shifts(solution, parts)

    def conversion(self, solution: Floats) -> Floats | None:
        return self.lead.conversion(solution)

    def as_measured(self, values: Floats) -> Floats:
        pairs = zip(self.members, self.slices, strict=True)
        return np.concatenate([own.application.as_measured(values[part]) for own, part in pairs])

    def _alone(self, k: int, values: Floats) -> Floats:
        column = np.zeros(len(self.curve.y))
        column[self.slices[k]] = values
        return column

    def _changes(self) -> Floats:
        """The ways in which the gains can change, a row for each. To change all alike is left to
        the distribution, and in that a faint curve has little say."""
        every = zip(self.members, self.signals, self.factors, strict=True)
        says = np.array([f * np.linalg.norm(own.plain_weight * signal) for own, signal, f in every])
        return np.asarray(np.linalg.svd(says[None] / says.max())[2][1:])

    def extras(self) -> list[Extra]:
        own = [
            extra._replace(column=self._alone(k, extra.column))
            for k, member in enumerate(self.members)
            for extra in member.application.extras()
        ]
        signals = np.array([self._alone(k, signal) for k, signal in enumerate(self.signals)])
        return [*own, *(Extra("gain", column, True) for column in self._changes() @ signals)]

    def _weighting(self, trials: Sequence[Trial]) -> tuple[Weighting, Floats]:
        """With the values that each curve's trial fits."""
        every = [trial.weighting for trial in trials]
        weight = np.concatenate([f * w.weight for f, w in zip(self.factors, every, strict=True)])
        mixings = [(s, w.mixing) for s, w in zip(self.slices, every, strict=True) if w.mixing]
        kept, y = np.concatenate([w.kept for w in every]), [trial.problem.y for trial in trials]
        return Weighting(weight, kept, Blocks(mixings) if mixings else None), np.concatenate(y)

    def _start_gains(self) -> None:
        """Those with which the mean of the curves' own distributions gives each its signal."""
        points, cells = self.grid[:2]
        own = np.array([np.interp(points, m.grid.points, m.on_grid, 0, 0) for m in self.members])
        mean = cells * (own / (np.abs(own) @ np.abs(cells) + 1e-300)[:, None]).sum(axis=0)
        overlaps = np.empty(self.forms.shape)
        for row, member, signal in zip(overlaps, self.members, self.signals, strict=True):
            pull = member.plain_weight**2 * signal
            row[:] = member.application.kernel(member.curve.x, points) @ pull / (signal @ pull)
        self.gains = np.ones(len(own))
        for _ in range(20):
            shown = np.abs((overlaps * self.seen) @ mean) + 1e-300
            self.gains *= shown.max() / shown
            self.gains /= self.gains.max()

    def settled(self, constraints: Sequence[Constraint]) -> Learned:
        """The problem at the gains that fit best."""
        self._start_gains()
        noise, changes = self.curve.noise, self._changes()
        final = self._weighting([member.trial for member in self.members])
        alone = self._weighting([member.plain for member in self.members])
        plain = Trial(self, design_for(self, constraints), noise, *alone)
        is_mixed = final[0].mixing is not None
        for step in range(_MOST_STEPS):
            trial = plain.under(noise, *final) if is_mixed else plain
            if any(member.trial.plain for member in self.members):
                trial.plain = plain
            # The share of each curve's signal that the distribution leaves unexplained.
            lacking = trial.usual.x[-len(changes) :] @ changes
            if np.abs(lacking).max() < _SETTLED or step == _MOST_STEPS - 1:
                break
            self.gains = self.gains / np.clip(1 - lacking, 0.2, 5.0)
            plain = Trial(self, design_for(self, constraints), noise, *alone)
        self.unexplained = float(np.abs(lacking).max())
        return Learned(plain, trial, False)

    def analysed(self, constraints: Sequence[Constraint]) -> Analysis:
        return self._analysis(self.settled(constraints))

    def _analysis(self, found: Learned) -> Analysis:
        self._trial = found.final
        return Analysis(self, found.final.design, found, self.members)

    def _departures(self) -> list[float]:
        """How far the closest fit of all is from each curve's own, as a share of its signal."""
        found = []
        for member, part in zip(self.members, self.slices, strict=True):
            measured, modulus = member.application.as_measured, member.application.modulus
            own, weight = measured(member.trial.closest), ~member.is_spike
            size = np.abs(own - measured(0 * own)).max() if modulus is None else modulus
            found.append(
                float(np.abs(weight * (measured(self._trial.closest[part]) - own) / size).max())
            )
        return found

    def _agreement(self) -> float:
        """The p value of an F test against a distribution for each curve."""
        from scipy.special import fdtrc

        own, trial = [member.reference for member in self.members], self._trial
        if (spare := sum(reference.spare for reference in own)) < FEWEST_SPARE:
            return math.nan
        _, kept, mixing = trial.weighting
        left = trial.left * kept if mixing is None else mixing.whitened(trial.left[None], kept)[0]
        excess = np.array([left[part] @ left[part] for part in self.slices])
        excess -= self.factors**2 * [reference.best.variance for reference in own]
        # Bounds hold some of each curve's freedoms at zero, where they are not counted.
        dof = [max(trial.reference.spare - spare, 0.0) + len(own), *(r.best.dof + 1 for r in own)]
        statistics = np.append(excess.sum(), excess).clip(0) / dof / self.unit**2
        # One curve that is off would be lost among many, so each is tested too.
        whole, *each = fdtrc(dof, spare, statistics).tolist()
        return float(min(1.0, 2 * whole, 2 * len(own) * min(each)))

    def about(self, k: int) -> dict[str, Any]:
        """What is particular to one curve."""
        return {"gain": float(self.seen[k, 0])}

    def shared_summary(self, analysis: Solved) -> dict[str, Any]:
        return self.lead.summary(analysis)

    def summary(self, analysis: Solved) -> dict[str, Any]:
        every = zip(self.names, self.members, self._departures(), strict=True)
        curves = [
            {"name": name, "n": len(own.curve.y), **self.about(k)}
            | {"law": own.noise.law_name, "correlation": own.noise.correlation.kind}
            | {"scale": own.scale, "departure": departure}
            for k, (name, own, departure) in enumerate(every)
        ]
        return self.shared_summary(analysis) | {"agreement_p": self._agreement(), "curves": curves}

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        p, curves = analysis.summary["agreement_p"], analysis.summary["curves"]
        worst = max(curves, key=lambda curve: curve["departure"])
        if p < _DISAGREE_P and worst["departure"] > self.least_departure:
            yield Finding(
                "curves-disagree",
                f"No one distribution fits all the curves ({chance(math.log(p + 1e-300))}). It "
                f"misses {worst['name']} by {worst['departure']:.1%} of its signal. {self.causes}. "
                "Peaks may then be false, so invert each curve alone too.",
            )
        elif self.unexplained > 0.1:
            yield Finding(
                "not-converged",
                "The curves' gains did not settle, so the peaks' shares are unsure. Invert each "
                "curve alone too.",
            )
