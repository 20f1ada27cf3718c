"""Secondary structure from circular dichroism, after Provencher and Gloeckner (1981).

A spectrum is a mixture of reference spectra, with coefficients that sum to one and are drawn toward
equality. The same mixture of the references' structures is the answer.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion.applications.base import Application, Curve, Solved
from steadfit.inversion.problem import Constraint, Grid
from steadfit.inversion.settings import Settings

_MRE_PER_DELTA_EPSILON = 3298.2
_FROM_MILLIDEGREES = (
    "For --y-unit mre, multiply millidegrees by the mean residue mass / (10 * path in cm * mg/mL)."
)
_AN_ANGLE = re.compile(r"(?i)mdeg|millideg|\bm\u00b0")
_PER_RESIDUE = re.compile(r"(?i)(?<![a-z])mre(?![a-z])|mean residue ellip|deg\b.*dmol")
_SCALED = re.compile(r"10\W{0,3}[3-6\u00b3]|1000|[eE][-+]?\d")
_FEWEST_POINTS = 10
_FAMILIES = {
    "helix": ("heli", "alpha", "\u03b1"),
    "turn": ("turn",),
    "sheet": ("sheet", "strand", "beta", "\u03b2", "parallel"),
}
_POOR_FIT = 0.25  # the misfit's share of the spectrum
_LIKELIER_INVERTED = 2.0  # times nearer to the references


class References(NamedTuple):
    names: list[str]
    wavelengths: Floats  # rising
    spectra: Floats  # a row for each protein
    classes: list[str]
    fractions: Floats  # a row for each class


def _family(name: str) -> str | None:
    words = name.lower()
    return next((f for f, signs in _FAMILIES.items() if any(s in words for s in signs)), None)


def _penalty(analysis: Solved) -> float:
    return analysis.chosen.alpha * analysis.system.penalty_factor


class Dichroism(Application):
    name, grid_name, rule = "cd", "protein", "references"
    own_options = ("reference", "fractions", "leave_out", "y_unit")
    refused_options = ("grid", "measure", "splines", "order", "ends", "prior", "total", "peaks")
    has_peaks, has_open_ends, is_signed = False, (False, False), True
    judges_misfit, least_misfit = True, math.inf

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        if isinstance(options.alpha, str):
            raise InputError(
                "The misfit of a spectrum cannot choose alpha, so the references do. Leave out "
                "--alpha, or give a number."
            )
        header = f"{curve.y_unit}; {curve.y_name}"
        is_stated = _PER_RESIDUE.search(header) and not _SCALED.search(header)
        y_unit = options.y_unit or ("mre" if is_stated else None)
        if y_unit is None:
            if _AN_ANGLE.search(header) and not _PER_RESIDUE.search(header):
                raise InputError(f"'{curve.y_name}' is in millidegrees. {_FROM_MILLIDEGREES}")
            message = (
                "The spectrum was taken as delta epsilon per residue; --y-unit changes that. An "
                "error in the unit or the concentration changes the fractions, and may not show."
            )
            self.notes.append(Finding("no-unit", message))
        self.references: References = options.reference
        if np.abs(self.references.spectra).max() > 300:
            spectra = self.references.spectra / _MRE_PER_DELTA_EPSILON
            self.references = self.references._replace(spectra=spectra)
            message = "By their size, the reference spectra are mean residue ellipticities."
            self.notes.append(Finding("file-note", message))
        low, high = self.references.wavelengths[[0, -1]]
        inside = (curve.x >= low) & (curve.x <= high)
        if inside.sum() < _FEWEST_POINTS:
            raise InputError(
                f"The spectrum runs from {curve.x[0]:g} to {curve.x[-1]:g}, and the references "
                f"from {low:g} to {high:g}. They need at least {_FEWEST_POINTS} wavelengths in "
                "common."
            )
        if not inside.all():
            message = f"Used only the wavelengths of the references, {low:g} to {high:g}."
            self.notes.append(Finding("rows-skipped", message))
        self.curve = curve.only(inside)
        self.unit = _MRE_PER_DELTA_EPSILON if y_unit == "mre" else 1.0
        self._check_size()

    def _check_size(self) -> None:
        sizes = np.abs(self.kernel(self.curve.x, self.grid.points)).max(axis=1)
        size = float(np.quantile(np.abs(self.curve.y), 0.98))
        if not sizes.min() / 10 < size < 2 * sizes.max():
            raise InputError(
                f"The spectrum reaches {size:.3g}, but the references reach {sizes.min():.3g} to "
                f"{sizes.max():.3g} in its unit. Check --y-unit. {_FROM_MILLIDEGREES}"
            )

    @lazy
    def grid(self) -> Grid:
        size = len(self.references.names)
        return Grid(np.arange(1.0, size + 1), np.ones(size), False, False)

    def kernel(self, x: Floats, g: Floats) -> Floats:
        known = self.references
        return self.unit * np.array([np.interp(x, known.wavelengths, row) for row in known.spectra])

    def constraints(self) -> list[Constraint]:
        found = [Constraint("the coefficients' sum of 1", self.grid.cells, 1.0, True)]
        for name, row in zip(self.references.classes, self.references.fractions, strict=True):
            found.append(Constraint(f"a fraction of {name} that is not negative", row, 0.0, False))
        return found

    def prior(self) -> Floats:
        return self.grid.cells / len(self.grid.cells)

    def _weighted(self, spectra: Floats) -> Floats:
        return spectra if self.curve.weight is None else spectra * self.curve.weight

    @lazy
    def _basis(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean of the weighted references, and the SVD of their departures from it."""
        spectra = self._weighted(self.kernel(self.curve.x, self.grid.points))
        centre = spectra.mean(axis=0)
        return centre, *np.linalg.svd(spectra - centre, full_matrices=False)

    @lazy
    def _trials(self) -> tuple[Floats, Floats, Floats]:
        """Penalties and, with each reference told from the others, its errors and its leverage.

        Coefficients that sum to one make this ridge regression with an intercept, whose errors
        left out one at a time have a closed form.
        """
        _, left, values, _ = self._basis
        fractions = self.references.fractions
        fractions = fractions - fractions.mean(axis=1, keepdims=True)
        penalties = values[0] * np.geomspace(1e-3, 1, 46)
        kept = values**2 / (values**2 + penalties[:, None] ** 2)
        fitted = ((fractions @ left) * kept[:, None]) @ left.T
        leverage = kept @ (left**2).T + 1 / len(left)
        return penalties, (fitted - fractions) / (1 - leverage[:, None]), leverage / (1 - leverage)

    def own_alpha(self, penalty_factor: float) -> float:
        """There are more references than independent points, so the misfit cannot choose alpha."""
        penalties, errors, _ = self._trials
        return float(penalties[np.argmin((errors**2).sum(axis=(1, 2)))]) / penalty_factor

    def _nearest_trial(self, analysis: Solved) -> int:
        return int(np.argmin(np.abs(np.log(self._trials[0] / _penalty(analysis)))))

    def summary(self, analysis: Solved) -> dict[str, Any]:
        known, errors = self.references, self._trials[1][self._nearest_trial(analysis)]
        fractions = np.maximum(known.fractions @ analysis.solution, 0.0)
        found: dict[str, Any] = {"rms_error": {}}
        for family in ("helix", "sheet", "turn"):
            members = np.array([_family(name) == family for name in known.classes])
            is_known = 1.0 if members.any() else math.nan
            found[family] = is_known * float(fractions @ members)
            found["rms_error"][family] = is_known * math.sqrt(np.mean((members @ errors) ** 2))
        left = analysis.residuals[~analysis.is_spike]
        misfit = np.linalg.norm(left) / np.linalg.norm(self.curve.y)
        classes = dict(zip(known.classes, fractions.tolist(), strict=True))
        return found | {"classes": classes, "nrmsd": float(misfit), "proteins": known.names}

    def _leverage(self, y: Floats, penalty: float) -> float:
        """That of this spectrum, were it one more reference: its distance from the rest."""
        centre, _, values, right = self._basis
        away = self._weighted(y) - centre
        explained = (right @ away) ** 2 @ (values**2 / (values**2 + penalty**2))
        return float(away @ away - explained) / penalty**2

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        y, penalty = np.where(analysis.is_spike, analysis.fitted, self.curve.y), _penalty(analysis)
        usual = self._trials[2][self._nearest_trial(analysis)]
        # One odd reference must not excuse every spectrum that is as far out.
        limit = min(1.5 * usual.max(), 3 * np.quantile(usual, 0.9))
        if self._leverage(y, penalty) > _LIKELIER_INVERTED * self._leverage(-y, penalty):
            yield Finding(
                "unlike-references",
                "Turned upside down, this spectrum would be much more like the references. Check "
                "its sign.",
            )
        elif analysis.chosen.objective / penalty**2 > limit:  # its leverage, with the constraints
            yield Finding(
                "unlike-references",
                "This spectrum is much further from the references than they are from each other. "
                "Check its unit and the concentration.",
            )
        if (misfit := analysis.summary["nrmsd"]) > _POOR_FIT:
            yield Finding(
                "lack-of-fit",
                f"The references miss this spectrum by {misfit:.0%} of its size. Check the "
                "concentration, the baseline, and that the set has proteins of its kind.",
            )
