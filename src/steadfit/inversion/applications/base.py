"""What an application supplies, with the answers that hold for most."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.peaks import Moments
from steadfit.inversion.problem import (
    Constraint,
    Grid,
    Solution,
    Span,
    differences,
    grid_over,
    spaced,
)
from steadfit.inversion.settings import Settings
from steadfit.inversion.system import System
from steadfit.noise.correlation import Correlation
from steadfit.noise.noise import EVEN, Noise

_WIDE = 20  # a grid whose ends differ by this factor is logarithmic unless told otherwise


class Instrument(NamedTuple):
    decays: Callable[[Floats, Floats], Floats]  # at x, as it shows them: a row for each rate
    zero: float  # the time of its pulse
    shortest: float  # of the lifetimes that it tells apart


class Curve(NamedTuple):
    """Finite points in order of x, one channel after the other."""

    x: Floats
    y: Floats
    rows: Ints  # each point's place among the rows as given
    weight: Floats | None = None  # 1 / sigma
    noise: Noise = EVEN
    imaginary: Floats | None = None
    x_name: str = "x"
    y_name: str = "y"
    has_range: bool = False  # whether the user chose the range of x
    x_unit: str = ""  # as the file writes it
    y_unit: str = ""
    instrument: Instrument | None = None
    channel: Ints | None = None  # the part, or the curve, that each point belongs to

    @property
    def has_known_sigmas(self) -> bool:
        """Weights that come from a preliminary fit are too rough to count as known."""
        return self.noise.is_known and not self.noise.follows_signal

    def only(self, chosen: Any) -> "Curve":
        parts: list[Any] = [part[chosen] if isinstance(part, np.ndarray) else part for part in self]
        return Curve(*parts)


class Extra(NamedTuple):
    """An unknown beside the distribution, which is not penalized."""

    name: str
    column: Floats  # what one unit of it adds to each point
    is_signed: bool


class Solved(Protocol):
    """What an application reads of its finished analysis."""

    curve: Curve
    system: System
    noise: Noise
    chosen: Solution
    scale: float
    on_grid: Floats  # the distribution as it was solved for
    solution: Floats  # and as it is reported
    covariance_root: Floats
    baseline: tuple[float, float] | None
    extras: dict[str, tuple[float, float]]  # each with its standard error
    parts: list[slice]
    peaks: list[Moments]
    is_spike: np.ndarray

    @property
    def members(self) -> Sequence["Solved"]: ...
    @property
    def plain_weight(self) -> Floats: ...
    @property
    def fitted(self) -> Floats: ...
    @property
    def residuals(self) -> Floats: ...
    @property
    def summary(self) -> dict[str, Any]: ...
    @property
    def is_required(self) -> list[bool | None]: ...
    @property
    def noise_covariance(self) -> Floats | None: ...


class Application:
    """A subclass prepares `curve` when it is made, and says what it did in `notes`."""

    name: str
    own_options: tuple[str, ...] = ()  # which kernels that do not list them refuse
    refused_options: tuple[str, ...] = ()  # of those that kernels have in common
    companion: str | None = None  # a column that it takes beside y: imaginary or sigma
    unit_of_arrays: str | None = None  # of x, where no file can say
    grid_name, grid_unit = "g", ""
    is_log: ClassVar[bool | None] = None
    ends: tuple[int, int] = (5, 5)  # the zeros assumed beyond the grid
    has_open_ends: tuple[bool, bool] = (True, True)  # whether a peak could lie beyond each
    has_peaks, is_signed = True, False
    baseline: str | None = None  # free or positive
    rule = "prob1"
    makes_series = False  # whether x alone gives its grid and its points, and nothing is converted
    variant: Hashable = None  # which curves of a series have the same kernel
    judges_misfit = False  # whether its own findings replace the general tests of the misfit
    # Instruments' noise is seldom independent, so a misfit must be this share of the signal.
    least_misfit = 0.003
    is_correlator = False  # whether the curve is a root, whose square has `covariances`
    has_geometric_means = False  # of its peaks
    order = 2  # of the differences that are penalized
    n_curves = 1
    channels: Sequence[str] = ()  # their names
    modulus: Floats | None = None  # of complex readings, which a noise law follows in both parts
    least_noise: Floats | None = None  # of each reading: finer detail shows only the grid
    misfit_advice = "Try --baseline or a wider --grid, or --signed if part of the signal grows."

    def __init__(self, curve: Curve, options: Settings) -> None:
        self.curve, self.options = curve, options
        self.notes: list[Finding] = []

    def kernel(self, x: Floats, g: Floats) -> Floats:
        """A new array, with a row for each g."""
        raise NotImplementedError

    def default_span(self) -> Span:
        raise InputError("This kernel needs a grid: add --grid LO:HI:N.")

    def grid_from(self, given: Span | Floats) -> Grid:
        if isinstance(given, Span):
            low, high, size, spacing = given
            is_log = low > 0 and (high >= _WIDE * low if self.is_log is None else self.is_log)
            is_log = is_log if spacing is None else spacing == "log"
            if is_log and low <= 0:
                raise InputError(f"A logarithmic --grid must start above zero, not at {low:g}.")
            points = spaced(low, high, size, is_log)
        else:
            points = given
            is_log = bool(points[0] > 0) and _unevenness(np.log(points)) < _unevenness(points)
        if self.options.measure == "log" and not is_log:
            raise InputError("--measure log needs a logarithmic grid, as in --grid 0.1:100:60:log.")
        return grid_over(points, is_log, is_log and self.options.measure != "linear")

    @lazy
    def grid(self) -> Grid:
        given = self.options.grid
        return self.grid_from(self.default_span() if given is None else given)

    def roughness(self, size: int, order: int, zeros: tuple[int, int]) -> Floats:
        return differences(size, order, zeros)

    def flank_shifts(self, solution: Floats, parts: Sequence[slice]) -> Floats:
        """By peak, how far the component behind it may be from its log mean and its area, where
        components are known to reach beyond their peaks."""
        return np.zeros((len(parts), 2))

    def extras(self) -> list[Extra]:
        kind = self.baseline
        if self.options.baseline is not None:
            kind = (kind or "free") if self.options.baseline else None
        return [Extra("baseline", np.ones(len(self.curve.y)), kind == "free")] if kind else []

    def constraints(self) -> list[Constraint]:
        """Over the grid."""
        return []

    def prior(self) -> Floats | None:
        prior: Floats | None = self.options.prior
        return prior

    def own_alpha(self, penalty_factor: float) -> float:
        """For an application whose `rule` is its own."""
        raise NotImplementedError

    def conversion(self, solution: Floats) -> Floats | None:
        """Factors that turn the solution into what is reported."""
        return None

    def covariances(
        self, solution: Floats, fitted: Floats, kept: Mask, correlation: Correlation
    ) -> Floats:
        """Matrices, some sum of which is the covariance of a correlator's readings."""
        raise NotImplementedError

    def knowing(self, weight: Floats) -> "Application | None":
        """Another that knows these weights, if its grid would depend on them."""
        return None

    def as_measured(self, values: Floats) -> Floats:
        """From the values that are fitted to those that the instrument gave."""
        return values

    def summary(self, analysis: Solved) -> dict[str, Any]:
        return {}

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        return iter(())


def _unevenness(places: Floats) -> float:
    steps = np.diff(places)
    return float(steps.std() / steps.mean())
