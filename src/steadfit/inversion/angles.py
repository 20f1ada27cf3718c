"""Light scattering at several angles, of which each weighs the sizes by its own form factor.

By intensity, the distribution is the mean over the angles of each one's shares of the light.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.applications.base import Solved
from steadfit.inversion.applications.light_scattering import LightScattering
from steadfit.inversion.problem import Constraint, Grid, Span
from steadfit.inversion.settings import Settings
from steadfit.inversion.together import Together

_PER_DECADE, _FEWEST, _MOST = 90, 60, 160
_MARGIN = 3.0  # by which the grid passes the sizes that any angle shows
_CLEARLY = 4.0  # in deviance, by which a form factor must fit better than a plainer one
_USUAL_INDICES = (1.45, 1.59)  # of silica and protein, and of polystyrene
_FIRST_MINIMUM = 4.49  # of a sphere's form factor, in q R
_SMALL = 0.5  # a size parameter below which Mie's theory changes nothing
_OWN = ("rh_cumulant_nm", "rh_cumulant_stderr_nm", "pdi", "rate_cumulant", "intercept")


class Shape(NamedTuple):
    name: str  # of the form factor
    particle_index: complex | None = None


class Angles(Together):
    least_departure = 0.0025
    lead: LightScattering

    def __init__(
        self, members: Sequence[Analysis], names: Sequence[str], options: Settings
    ) -> None:
        super().__init__(members, names, options)
        self.lead.choose_axis()  # for its refusals, since no curve alone had all the options
        self.angles = [member.application.options.angle for member in members]
        self.has_angles = len(set(self.angles)) > 1
        if self.has_angles and self.grid_name == "rate":
            raise InputError(
                "Decay rates differ from angle to angle, so --together needs radii. Give "
                "--wavelength, --refractive-index, --temperature, --viscosity and --x-unit, and "
                "leave out --axis rate."
            )
        self.amplitudes = np.array([np.abs(own.on_grid) @ own.grid.cells for own in members])
        if self.has_angles:
            self.causes = (
                "The particles may not be spheres, may rotate or interact, or the light may be "
                f"scattered more than once. {'Check' if options.particle_index else 'Give'} "
                "--particle-index, and check the angles"
            )

    def _shared_grid(self) -> Grid:
        """Finer than for one angle, since form factors change faster with size than decays do."""
        whole = super()._shared_grid()
        if self.options.grid is not None:
            return whole
        ends = []
        for member in self.members:
            light = np.cumsum(np.abs(member.on_grid) * member.grid.cells)
            ends += member.grid.points[np.searchsorted(light / light[-1], [1e-3, 0.999])].tolist()
        low, high = (
            max(min(ends) / _MARGIN, whole.points[0]),
            min(max(ends) * _MARGIN, whole.points[-1]),
        )
        size = round(_PER_DECADE * math.log10(high / low))
        return self.lead.grid_from(Span(low, high, min(max(size, _FEWEST), _MOST), "log"))

    def _forms(self, shape: Shape) -> Floats:
        """Mie's series is summed once for all angles that have the same light."""
        forms, lights = np.ones(self.forms.shape), dict[tuple[Any, Any], list[int]]()
        for k, member in enumerate(self.members if shape.name != "none" else ()):
            own = member.application.options
            lights.setdefault((own.wavelength, own.refractive_index), []).append(k)
        for places in lights.values():
            light = copy.copy(self.members[places[0]].application)
            assert isinstance(light, LightScattering)
            light.options = replace(
                light.options, wall=self.options.wall, particle_index=shape.particle_index
            )
            forms[places] = light.form_at(
                self.grid, tuple(self.angles[k] or math.nan for k in places)
            )
        return forms

    def _shapes(self) -> list[Shape]:
        """Those that the options leave open, the plainest first."""
        options, flat, spheres = self.options, Shape("none"), Shape("rayleigh-gans-debye")
        if self.grid_name != "radius":
            return [flat]
        if options.particle_index:
            return [Shape("mie", options.particle_index)]
        if options.basis in ("volume", "number"):
            return [spheres]
        if not self.has_angles:
            return [flat]
        solvent, wavelength = options.refractive_index or 1.0, options.wavelength or math.nan
        radius = max(own.summary["rh_cumulant_nm"] for own in self.members)
        if math.tau * solvent * radius / wavelength < _SMALL:
            return [flat, spheres]
        return [flat, spheres, *(Shape("mie", n) for n in _USUAL_INDICES if n > solvent + 0.05)]

    def analysed(self, constraints: Sequence[Constraint]) -> Analysis:
        """Where the options do not say how the sizes scatter, the data choose."""
        least = math.inf
        for shape in self._shapes():
            self.forms = self._forms(shape)
            found = self.settled(constraints)
            deviance = found.final.reference.best.variance / self.unit**2
            if deviance < least - _CLEARLY or least == math.inf:
                least, best = deviance, (found, shape, self.forms, self.gains, self.unexplained)
        found, self.shape, self.forms, self.gains, self.unexplained = best
        self.lead.form = self.mean_form
        return self._analysis(found)

    def about(self, k: int) -> dict[str, Any]:
        own = self.members[k].summary
        return {"angle": self.angles[k]} | {key: own[key] for key in _OWN}

    def shared_summary(self, analysis: Solved) -> dict[str, Any]:
        return {"basis": self.options.basis or "intensity", "form_factor": self.shape.name}

    def _large_peaks(self, analysis: Solved) -> list[float]:
        q = max(
            own.application.q
            for own in self.members
            if isinstance(own.application, LightScattering)
        )
        pairs = zip(analysis.peaks, analysis.is_required, strict=True)
        means = [peak.mean for peak, is_required in pairs if is_required or peak.fraction > 0.05]
        return [mean for mean in means if mean * q * 1e-9 > _FIRST_MINIMUM]

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        yield from super().findings(analysis)
        yield from self.lead.faint_peaks(analysis)
        if self.shape.name != "none" and len(large := self._large_peaks(analysis)) > 2:
            yield Finding(
                "aliased-sizes",
                f"The peaks at {listing(f'{mean:.3g}' for mean in large)} nm lie among the minima "
                "of the form factor, where other sizes scatter much alike, so some may be false. "
                "Add angles, above all smaller ones.",
            )
        if self.has_angles and self.shape.name != "none" and not self.options.particle_index:
            index = self.shape.particle_index
            kind = f"index {index.real:g}" if index else "low contrast"
            yield Finding(
                "form-factor",
                f"The angles were weighed as for spheres of {kind}. A wrong choice can split a "
                "peak, so give --particle-index if you know it.",
            )
