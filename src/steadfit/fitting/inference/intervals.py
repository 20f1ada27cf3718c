"""Intervals of the kind that was asked for, each computed once."""

import math
from typing import Any

import numpy as np

from steadfit.core import workers
from steadfit.core.findings import Finding
from steadfit.fitting.errors.covariance import Covariance, MedianCovariance
from steadfit.fitting.errors.quantity import Quantity, parameter
from steadfit.fitting.inference import regions
from steadfit.fitting.inference.bootstrap import bootstrap_interval, resample
from steadfit.fitting.inference.global_fit import SharedCovariance
from steadfit.fitting.inference.profile import Profile, vague_parameters
from steadfit.fitting.subsets import Exact

KINDS = ("profile", "wald", "bootstrap", *regions.KINDS)
_MOST_FOR_OWN_PROFILES = 24  # curves of a global fit: each profile refits them all
_MOST_PEAKS = 8


class Intervals:
    def __init__(self, covariance: Covariance, threads: int | None) -> None:
        self.covariance, self.optimum, self.threads = covariance, covariance.optimum, threads
        self.whole = covariance.whole if isinstance(covariance, SharedCovariance) else None
        # The curves of a global fit have their resamples and their shared profiles in common.
        self.known: dict[Any, Any] = self.whole.cache if self.whole else {}

    @property
    def is_exact(self) -> bool:
        """Residuals as small as rounding leave no room for curvature, and nothing to refit."""
        return not self.optimum.noise.is_known and self.covariance.scale <= self.optimum.rounding

    def region(self, kind: str, level: float) -> regions.Region:
        if (kind, level) not in self.known:
            exact = Exact(self.optimum.problem, self.optimum.solution.values)
            self.known[kind, level] = regions.Region(exact, kind, level, self.covariance.stderr)
        return self.known[kind, level]

    def findings(self, kind: str, level: float) -> list[Finding]:
        if kind not in regions.KINDS or self.is_exact:
            return []
        return list(self.region(kind, level).findings())

    def _is_shared(self, quantity: Quantity) -> bool:
        if self.whole is None:
            return not quantity.expression.params
        shared = self.whole.problem.shared
        return quantity.expression.params <= {quantity.order[j] for j in shared}

    def _key(self, quantity: Quantity, *more: Any) -> tuple[Any, ...]:
        return None if self._is_shared(quantity) else self.covariance.place, quantity, *more

    def of(self, quantity: Quantity, kind: str, level: float) -> tuple[float, float]:
        """An end that the data do not limit is infinite. No end lies beyond a bound."""
        key = self._key(quantity, kind, level)
        if (ends := self.known.get(key)) is None:
            with np.errstate(all="ignore"):
                low, high = self._unbounded(quantity, kind, level)
            if (j := quantity.position) is not None:
                least, most = self.optimum.problem.lower.item(j), self.optimum.problem.upper.item(j)
                low, high = min(max(low, least), most), max(min(high, most), least)
            ends = self.known[key] = float(low), float(high)
        return ends

    def _mapped(self, quantity: Quantity, kind: str, level: float) -> tuple[float, float] | None:
        """A monotonic function of one parameter has that parameter's interval, mapped."""
        if quantity.position is not None or len(quantity.expression.params) != 1:
            return None
        (name,) = quantity.expression.params
        ends = self.of(parameter(name, quantity.order), kind, level)
        centre = self.optimum.solution.values[quantity.order.index(name)]
        low, high = quantity.mapped(*np.array([centre, *ends])[:, None])[:, 0]
        return None if math.isnan(low) else (low, high)

    def _can_profile(self, quantity: Quantity) -> bool:
        """Not where that would refit very many curves, or many peaks, for each of them."""
        peaks = self.optimum.problem.model.peaks
        if peaks and len(peaks.each) * (len(self.whole.curves) if self.whole else 1) > _MOST_PEAKS:
            return False
        if self.whole is None:
            return True
        is_affordable = len(self.whole.curves) <= _MOST_FOR_OWN_PROFILES
        is_own = quantity.position is not None and is_affordable
        return self.whole.method not in ("lad", "median") and (is_own or self._is_shared(quantity))

    def _unbounded(self, quantity: Quantity, kind: str, level: float) -> tuple[float, float]:
        covariance = self.covariance
        value = quantity.at(self.optimum.solution.values)
        if not math.isfinite(value):
            return math.nan, math.nan
        stderr = covariance.error_of_quantity(quantity)
        if not math.isfinite(stderr):
            return -math.inf, math.inf
        j = quantity.position
        if j is not None and len(covariance.flat) and (ends := covariance.jump_limits(j, level)):
            return ends
        half = covariance.quantile(level) * stderr
        if kind == "wald" or self.is_exact or stderr == 0:
            return value - half, value + half
        if kind == "bootstrap":
            if "resamples" not in self.known:
                self.known["resamples"] = resample(covariance, self.threads)
            resamples = self.known["resamples"][:, covariance.place].T
            return bootstrap_interval(covariance, resamples, quantity, level)
        if mapped := self._mapped(quantity, kind, level):
            return mapped
        if kind in regions.KINDS:
            return self.region(kind, level).interval(quantity)
        if isinstance(covariance, MedianCovariance):
            return covariance.interval(quantity, level)
        if not self._can_profile(quantity):
            return value - half, value + half
        if self.whole:
            with workers.working_with(workers.threads(self.threads)):
                low, high = self._profiled(quantity, level)
        else:
            low, high = self._profiled(quantity, level)
        # Toward infinity the formula loses its digits, which ends a profile as the data never do.
        if j in covariance.runaway and not 0.2 * half < (high if value > 0 else -low) < 5 * half:
            return (low, math.inf) if value > 0 else (-math.inf, high)
        return low, high

    def _profile(self, quantity: Quantity, level: float) -> Profile:
        if (key := self._key(quantity, level)) not in self.known:
            self.known[key] = Profile(self.covariance, quantity, level)
        return self.known[key]

    def _profiled(self, quantity: Quantity, level: float) -> tuple[float, float]:
        """A shared quantity heeds only shared parameters, so that all curves agree on it."""
        order, is_shared = quantity.order, self._is_shared(quantity)
        vague = [parameter(order[j], order) for j in vague_parameters(self.covariance, level)]
        trails = [
            end.trail
            for other in vague
            if self._can_profile(other) and (self._is_shared(other) or not is_shared)
            for end in self._profile(other, level).ends
        ]
        profile = self._profile(quantity, level)
        if not trails:
            return profile.ends[0].value, profile.ends[1].value
        feasible = np.concatenate(trails)
        return profile.farthest(-1, feasible), profile.farthest(1, feasible)
