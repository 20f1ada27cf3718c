"""Dynamic light scattering: the square root of g2 - 1 is a sum of decays."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Mask
from steadfit.core.options import flag
from steadfit.inversion.applications import correlator
from steadfit.inversion.applications.base import Curve, Solved
from steadfit.inversion.applications.laplace import Laplace, log_span
from steadfit.inversion.applications.optics import (
    Cumulants,
    cumulants,
    form_factors,
    mie_factors,
    signed_root,
)
from steadfit.inversion.problem import Grid, Span
from steadfit.inversion.residuals import scatter
from steadfit.inversion.settings import SECONDS, Settings
from steadfit.noise.correlation import Correlation
from steadfit.noise.laws import Photon
from steadfit.noise.noise import Noise, robust_sd

_BOLTZMANN = 1.380649e-23  # J/K
_OPTICS = ("x_unit", "angle", "wavelength", "refractive_index")
_SOLVENT = ("temperature", "viscosity")
_AFTERPULSING = 1e-6  # s: before this, a correlation shows the detector as well as the sample
_DUST = 0.05  # of the light
_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.1, 3e4  # nm
_SETTLING_RADIUS = 1e4  # nm
# Noise can make a PDI negative, by a few errors. A misfit swells the error, so that has a limit.
_LEAST_PDIS, _PDI_ERRORS = (-0.5, -0.15), 2.5
_UNFINISHED = 0.02  # of the intercept
_FAINT = 0.02  # of the light
_NOTICEABLE = 0.002  # of the light
_LARGE = 0.2  # of a distribution by volume or number
_HIGHEST_INTERCEPT = 1.05  # it cannot pass 1, but for noise
_MOST_LAGS = 600  # for a full matrix of their covariances


def _time_to(share: float, x: Floats, root: Floats) -> float:
    """When the root of the correlation has fallen to this share of its start."""
    above = int(np.count_nonzero(root > share * np.median(root[:3])))
    return float(x[min(max(above, 1), len(x) - 1)])


class LightScattering(Laplace):
    name, baseline, least_misfit = "dls", "positive", 0.02
    own_options = (*_OPTICS, *_SOLVENT, "axis", "basis", "wall", "mass_law", "particle_index")
    unit_of_arrays = "s"
    makes_series = False

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        if curve.noise.follows_signal:
            raise InputError("A correlation function has its own weights. Leave out --weights.")
        self.second = SECONDS.get(options.x_unit or "", 1.0)
        self.choose_axis()
        self.offset = 0.0
        few = max(3, len(curve.y) // 10)
        start, end = np.median(curve.y[:few]), np.median(curve.y[-few:])
        # g2 - 1 cannot start above 1, and g2 cannot end below it.
        if start > 1.02 and end > 0.9 and (end < 1.1 or start < 1 + _HIGHEST_INTERCEPT):
            self.offset = 1.0
            sign = "levels off at 1" if end < 1.1 else "stays between 1 and 2"
            message = f"The curve {sign}, so it was taken as g2, and 1 was subtracted."
            self.notes.append(Finding("file-note", message))
        curve = curve._replace(y=curve.y - self.offset)
        if options.x_unit and not curve.has_range:
            curve = self._without_afterpulsing(curve)
        # The noise of the root depends on the fit, so given sigmas are only its other factor.
        noise = Noise.of(Photon(has_sigmas=curve.weight is not None))
        learns = curve.noise.learns - {"law"}
        noise = replace(noise, correlation=curve.noise.correlation, learns=learns)
        self.curve = curve._replace(y=signed_root(curve.y), noise=noise)
        if not curve.has_range and options.grid is None:
            self._drop_drift()
        self.is_correlator = len(self.curve.x) <= _MOST_LAGS

    def _lacking(self, names: tuple[str, ...]) -> list[str]:
        return [flag(name) for name in names if getattr(self.options, name) is None]

    def choose_axis(self) -> None:
        options = self.options
        for_radius = self._lacking(_OPTICS + _SOLVENT)
        by_size = options.basis in ("volume", "number") or options.wall is not None
        axis = options.axis or ("mass" if options.mass_law else "radius" if by_size else None)
        lacking = {"radius": for_radius, "mass": self._lacking((*_OPTICS, "mass_law"))}
        if needed := listing(lacking.get(axis or "", ())):
            raise InputError(f"A {axis} needs settings that the data do not give. Add {needed}.")
        if axis == "rate" and by_size:
            raise InputError("--basis and --wall need sizes, so they do not go with --axis rate.")
        if options.wall is not None and (axis != "radius" or options.basis in (None, "intensity")):
            raise InputError("--wall counts only for radii, with --basis volume or number.")
        if (index := options.particle_index) and abs(
            index - (options.refractive_index or 0)
        ) < 1e-3:
            raise InputError(
                "Particles with the solvent's refractive index scatter no light. --particle-index "
                "is the particles', and --refractive-index the solvent's."
            )
        self.grid_name = axis or ("rate" if for_radius else "radius")
        units = {"radius": "nm", "mass": "g/mol", "rate": "1/s" if options.x_unit else ""}
        self.grid_unit = units[self.grid_name]
        if for_radius and axis is None:
            message = f"The result is in decay rates. A radius would need {listing(for_radius)}."
            self.notes.append(Finding("no-optics", message))

    def _without_afterpulsing(self, curve: Curve) -> Curve:
        early = curve.x * self.second < _AFTERPULSING * (1 - 1e-6)
        later = curve.y[~early]
        # A decay so fast that it needs those lags keeps them.
        if not early.any() or len(later) < 10 or later[:3].max() < 0.7 * np.median(curve.y[early]):
            return curve
        message = (
            f"Left out {counted(int(early.sum()), 'lag')} below 1 us, where detectors leave "
            "artefacts. --range 0: keeps them."
        )
        self.notes.append(Finding("early-lags", message))
        return curve.only(~early)

    def _drop_drift(self) -> None:
        """Correlators run on for decades after the decay, and show only slow changes there."""
        x, root = self.curve[:2]
        y, decay = root * np.abs(root), _time_to(0.2, x, root)
        noise = robust_sd(scatter(y)[len(y) // 2 - 1 :])
        lasting = x[min(int(np.count_nonzero(y > 3 * noise)), len(x) - 1)]
        slowest = _LARGEST_RADIUS / (self.second * self.rate_times_radius) / 3
        slowest = slowest if self.options.x_unit and slowest > 0 else 3000 * decay
        late = x > max(min(max(100 * decay, 10 * lasting), slowest), 10 * decay)
        if late.any() and (~late).sum() >= 20:
            self.curve = self.curve.only(~late)
            message = f"Left out {counted(int(late.sum()), 'lag')} long after the decay."
            self.notes.append(Finding("late-lags", f"{message} --range 0: keeps them."))

    @lazy
    def q(self) -> float:
        """The scattering vector, in 1/m."""
        angle, wavelength, index = (getattr(self.options, name) or math.nan for name in _OPTICS[1:])
        return 4e9 * math.pi * index * math.sin(math.radians(angle) / 2) / wavelength

    @lazy
    def rate_times_radius(self) -> float:
        """In nm/s, by the law of Stokes and Einstein."""
        kelvin, viscosity = (getattr(self.options, name) or math.nan for name in _SOLVENT)
        return 1e12 * self.q**2 * _BOLTZMANN * kelvin / (6 * math.pi * viscosity)

    @lazy
    def _law(self) -> tuple[float, float]:
        """The factor and the power that turn g into a rate, per unit of x."""
        if self.grid_name == "mass" and self.options.mass_law:
            factor, power = self.options.mass_law
            return self.second * self.q**2 * 1e-4 * factor, -power
        if self.grid_name == "radius":
            return self.second * self.rate_times_radius, -1.0
        return self.second, 1.0

    def rates(self, g: Floats) -> Floats:
        return self._law[0] * g ** self._law[1]

    def default_span(self) -> Span:
        shortest = max(2 * self.times_seen()[0], _time_to(0.7, self.curve.x, self.curve.y) / 300)
        if self.grid_name == "radius":
            shortest = max(shortest, _SMALLEST_RADIUS / self._law[0])
        times = np.array([shortest, max(3 * self.curve.x[-1], 100 * shortest)])
        ends = (times * self._law[0]) ** (-1 / self._law[1])
        return log_span(ends.min(), ends.max())

    def form_at(self, grid: Grid, angles: tuple[float, ...]) -> Floats:
        """How much of the light that Rayleigh's law gives each size is seen, by angle."""
        options = self.options
        if self.grid_name != "radius":
            return np.ones((len(angles), len(grid.points)))
        assert options.refractive_index and options.wavelength
        wavenumber = math.tau * options.refractive_index / options.wavelength
        if options.particle_index:
            index = options.particle_index / options.refractive_index
            return mie_factors(grid.points, grid.is_log, wavenumber, index, angles)
        every = (2 * wavenumber * math.sin(math.radians(angle) / 2) for angle in angles)
        return np.array(
            [form_factors(grid.points, grid.is_log, q, options.wall or 0.0) for q in every]
        )

    @lazy
    def form(self) -> Floats:
        return np.asarray(self.form_at(self.grid, (self.options.angle or math.nan,))[0])

    def conversion(self, solution: Floats) -> Floats:
        """To shares of the basis. Inverting for intensity keeps the smoothing the same for all."""
        g, basis, wall = self.grid.points, self.options.basis, self.options.wall or 0.0
        factors = np.ones(len(g))
        if basis in ("volume", "number"):
            power = -1.0 if basis == "volume" else -2.0
            if self.grid_name == "mass":
                factors = g**power
            else:
                volume = g**3 - np.maximum(g - wall, 0.0) ** 3 * (wall > 0)
                factors = volume**power / self.form
        return factors / (float(np.abs(factors * solution) @ self.grid.cells) or 1.0)

    def covariances(
        self, solution: Floats, fitted: Floats, kept: Mask, correlation: Correlation
    ) -> Floats:
        given = self.curve.weight
        sd = np.sqrt(1 + fitted**2) if given is None else given.max() / given
        if correlation.is_held:
            return correlator.drift(sd, correlation.rho, kept)[None]
        rates, light = self.rates(self.grid.points), np.maximum(solution, 0) * self.grid.cells
        return correlator.covariances(self.curve.x, kept, sd, fitted**2, rates, light)

    def as_measured(self, values: Floats) -> Floats:
        return values * np.abs(values) + self.offset

    def _cumulants(self, analysis: Solved) -> Cumulants:
        kept = ~analysis.is_spike
        curve, covariance = self.curve.only(kept), analysis.noise_covariance
        if covariance is not None:
            gain = 2 * np.abs(analysis.fitted)
            covariance = (covariance * np.outer(gain, gain))[np.ix_(kept, kept)]
        return cumulants(curve.x * self.second, curve.y * np.abs(curve.y), covariance)

    def summary(self, analysis: Solved) -> dict[str, Any]:
        fit = self._cumulants(analysis)
        radius = self.rate_times_radius / fit.rate if self.options.x_unit else math.nan
        return {
            "rh_cumulant_nm": radius,
            "rh_cumulant_stderr_nm": radius * fit.rate_stderr / fit.rate,
            "pdi": fit.pdi,
            "rate_cumulant": fit.rate,
            "intercept": fit.intercept,
            "basis": self.options.basis or "intensity",
        }

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        first, last = analysis.fitted[[0, -1]] ** 2
        if (intercept := min(first, self._first_readings)) > _HIGHEST_INTERCEPT:
            yield Finding(
                "wrong-units",
                f"The intercept of g2 - 1 is {intercept:.3g}, and diffusion cannot take it above "
                "1. If these are counts or percent, scale them to g2 - 1 first. Otherwise dust or "
                "a few large particles crossed the beam: filter the sample, and measure again.",
            )
        if last > _UNFINISHED * first:
            yield Finding(
                "unfinished-decay",
                f"The correlation has not fully decayed: {last / first:.0%} of it is left at the "
                "last lag used. That points to dust, settling, too short a measurement, or counts "
                "that have not been divided by their baseline.",
            )
        elif analysis.baseline and analysis.baseline[0] ** 2 > _DUST**2 * first:
            yield Finding(
                "dust",
                f"About {analysis.baseline[0] / math.sqrt(first):.0%} of the light comes from "
                "something too slow for the grid, such as dust. It is the baseline, and is not in "
                "the shares.",
            )
        radius = analysis.summary["rh_cumulant_nm"]
        if radius < _SMALLEST_RADIUS / 2 or radius > _LARGEST_RADIUS:
            yield Finding(
                "wrong-units",
                f"A radius of {radius:.2g} nm is beyond light scattering. Check --x-unit and "
                "--viscosity.",
            )
        if sign := self._sign_of_settling(analysis):
            yield Finding(
                "not-diffusion",
                f"{sign}. The particles may be settling or flowing, and then the sizes do not "
                "hold. Filter or spin the sample, and measure again.",
            )
        yield from self._early_peaks(analysis)
        yield from self.faint_peaks(analysis)
        is_by_size = self.grid_name == "radius" and self.options.basis in ("volume", "number")
        if self.options.particle_index and not is_by_size:
            message = "At one angle, --particle-index counts only for radii by volume or number."
            yield Finding("file-note", message)

    def faint_peaks(self, analysis: Solved) -> Iterator[Finding]:
        if doubt := self._doubt_of_shares(analysis):
            advice = "Rely on the distribution by intensity."
            yield Finding("faint-peak", f"By {self.options.basis}, {doubt}. {advice}")

    @property
    def _first_readings(self) -> float:
        return float(np.median(self.curve.y[:3])) ** 2

    def _doubt_of_shares(self, analysis: Solved) -> str:
        """Volume and number magnify some sizes by many powers of ten, and their noise with them."""
        if self.options.basis in (None, "intensity"):
            return ""
        light, shares = np.abs([analysis.on_grid, analysis.solution]) * self.grid.cells
        for peak, part in zip(analysis.peaks, analysis.parts, strict=True):
            if light[part].sum() < _FAINT * light.sum() and peak.fraction > _LARGE:
                return (
                    f"the peak at {peak.mean:.3g} {self.grid_unit} has {peak.fraction:.0%}, but it "
                    f"gives under {_FAINT:.0%} of the light"
                )
        pairs = zip(analysis.peaks, analysis.is_required, strict=True)
        spare = [peak for peak, is_required in pairs if is_required is False]
        if (share := sum(peak.fraction for peak in spare)) > _LARGE:
            largest = max(spare, key=lambda peak: peak.fraction)
            return (
                f"{share:.0%} of the distribution is in peaks that the data do not require, above "
                f"all that at {largest.mean:.3g} {self.grid_unit}"
            )
        order = np.argsort(-self.conversion(analysis.on_grid))
        behind = np.interp(0.5, np.cumsum(shares[order]), np.cumsum(light[order])) / light.sum()
        if behind < _FAINT / 2:
            return f"half of the distribution rests on under {_FAINT / 2:.0%} of the light"
        return ""

    def _sign_of_settling(self, analysis: Solved) -> str:
        fit = self._cumulants(analysis)
        if fit.pdi < np.clip(-_PDI_ERRORS * fit.pdi_stderr, *_LEAST_PDIS):
            return f"The PDI is {fit.pdi:.2f}: the decay is steeper than diffusion allows"
        light = np.abs(analysis.on_grid) * self.grid.cells
        share = light[self.grid.points > _SETTLING_RADIUS].sum() / (light.sum() or 1.0)
        if self.grid_name == "radius" and share > 0.2:
            return f"{share:.0%} of the light comes from radii above {_SETTLING_RADIUS / 1e3:g} um"
        return ""

    def _early_peaks(self, analysis: Solved) -> Iterator[Finding]:
        light = np.abs(analysis.on_grid) * self.grid.cells
        first_lag = self.times_seen()[0]
        for peak, part in zip(analysis.peaks, analysis.parts, strict=True):
            share = light[part].sum() / light.sum()
            name = f"The peak at {peak.mean:.3g} {self.grid_unit}".rstrip()
            if share > _NOTICEABLE and self.rates(np.array(peak.mean)) * first_lag > 1 / 3:
                yield Finding(
                    "early-lags",
                    f"{name} shows only in the first few lags, so it may come from the detector.",
                )
