"""Whether a parameter differs between populations, with the repeat as the unit.

Each repeat's pull on a mean gives back an estimate of its own. Those are analysed with a random
effect for each repeat. That is the paired t test where every repeat has both curves, the unpaired
one where none has, and the analysis of variance in blocks for more curves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.fit import Fit
from steadfit.fitting.nested import FTest
from steadfit.fitting.repeats.errors import PopulationCovariance
from steadfit.formula.graph import param

_LEAST_SHARE = 0.02  # of an even one, for a repeat that is to count
_SPAN = 12.0  # of the logarithm of the ratio of the two variances


class _Means(NamedTuple):
    deviance: float
    values: Floats
    covariance: Floats
    dof: float


class _Blocks(NamedTuple):
    """Estimates, each of a curve and in a repeat."""

    values: Floats
    weights: Floats
    curves: Ints
    repeats: Ints

    def means(self, ratio: float) -> _Means:
        """For this variance between repeats, over that of an estimate of weight 1."""
        count = int(self.curves.max()) + 1
        columns = np.column_stack([np.eye(count)[self.curves], self.values])
        weighted, totals = columns * self.weights[:, None], np.bincount(self.repeats, self.weights)
        sums = np.zeros((len(totals), count + 1))
        np.add.at(sums, self.repeats, weighted)
        cross = columns.T @ weighted - sums.T * (ratio / (1 + ratio * totals)) @ sums
        inverse, dof = np.linalg.inv(cross[:-1, :-1]), len(self.values) - count
        values = inverse @ cross[:-1, -1]
        squares = max(float(cross[-1, -1] - values @ cross[:-1, -1]), 1e-300)
        logs = np.log1p(ratio * totals).sum() - np.linalg.slogdet(inverse)[1]
        return _Means(dof * math.log(squares) + logs, values, inverse * squares / dof, dof)

    def likeliest(self) -> _Means:
        """By REML, in which the repeats' variance may be negative, as in the paired test."""
        from scipy.optimize import minimize_scalar

        totals = np.bincount(self.repeats, self.weights)
        paired = len(self.values) - len(totals) - int(self.curves.max())
        if paired < 1:
            return self.means(0.0)

        def at(place: float) -> _Means:
            return self.means(math.expm1(place) / totals.max())

        best = minimize_scalar(lambda place: at(place).deviance, bounds=(-_SPAN, _SPAN)).x
        # Satterthwaite's rule: the variance is uncertain by its size, and by the ratio.
        found, near = at(best), [at(best - 0.01), at(best + 0.01)]
        bend = (near[0].deviance + near[1].deviance - 2 * found.deviance) / 1e-4
        spreads = [own.covariance.trace() - own.covariance.mean(axis=0).sum() for own in near]
        slope = math.log(spreads[1] / spreads[0]) / 0.02
        dof = 1 / (1 / found.dof + slope**2 / bend) if bend > 1e-4 else paired
        return found._replace(dof=round(max(dof, paired), 2))


class Contrasts:
    """Of parameter j of these fits. `Nested` is its like for curves without repeats."""

    def __init__(self, fits: Sequence[Fit], j: int) -> None:
        self.fits, self.j = fits, j
        self.covariances = [
            f.covariance for f in fits if isinstance(f.covariance, PopulationCovariance)
        ]
        self.estimates = np.array([fit.solution.values[j] for fit in fits])
        self.populations = [covariance.population for covariance in self.covariances]
        is_log = all(own.is_log[j] for own in self.populations)
        self.is_log = is_log and bool((self.estimates * self.estimates[0] > 0).all())
        self._chain = 1 / self.estimates if self.is_log else np.ones(len(fits))
        self._scaled = np.log(np.abs(self.estimates)) if self.is_log else self.estimates
        dofs = [covariance.dof_within for covariance in self.covariances]
        self.dof = round(dofs[0] if self.populations[0].is_joint else sum(dofs), 0)

    @lazy
    def _blocks(self) -> _Blocks:
        parts, names = [], []
        for c, own in enumerate(self.populations):
            count = len(own.values)
            shares = own.parts[:count, self.j, self.j] / own.parts[:, self.j, self.j].sum()
            felt = np.flatnonzero(shares * count > _LEAST_SHARE * shares.sum())
            gaps = own.pulls[felt, self.j] * self._chain[c] / shares[felt]
            gaps -= np.average(gaps, weights=shares[felt])
            parts.append([gaps, shares[felt] / shares[felt].mean(), np.full(len(felt), c)])
            names += [own.names[k] for k in felt.tolist()]
        values, weights, curves = np.hstack(parts)
        return _Blocks(
            values, weights, curves.astype(int), np.unique(names, return_inverse=True)[1]
        )

    @property
    def design(self) -> str:
        """In words."""
        if len(self.fits) == 1:
            return f"The test counts {len(self.populations[0].values)} repeats."
        counts = np.bincount(self._blocks.repeats)
        paired, scale = int((counts > 1).sum()), ", on the scale of logarithms" * self.is_log
        how = "paired" if paired == len(counts) else f"{paired} of them paired"
        return f"The test counts {len(counts)} repeats, {how if paired else 'unpaired'}{scale}."

    @lazy
    def _means(self) -> _Means:
        if len(self._blocks.values) <= len(self.fits):
            return _Means(math.nan, self._scaled, np.full(self._by_noise.shape, np.nan), math.nan)
        found = self._blocks.likeliest()
        return found._replace(values=self._scaled + found.values)

    @lazy
    def _by_noise(self) -> Floats:
        """The covariance that the noise within the repeats alone would give."""
        roots = [own.root_within[self.j] for own in self.populations]
        if self.populations[0].is_joint:
            return np.asarray(np.inner(roots, roots) * np.outer(self._chain, self._chain))
        floors = [covariance.floor[self.j] for covariance in self.covariances]
        sizes = np.max([[root @ root for root in own] for own in (roots, floors)], axis=0)
        return np.diag(sizes * self._chain**2)

    def _kinds(self) -> list[tuple[Floats, float]]:
        """The repeats' scatter counts, unless they agree better than their noise allows."""
        return [(self._means.covariance, self._means.dof), (self._by_noise, self.dof)]

    def between_curves(self) -> FTest:
        contrasts, tests = np.diff(np.eye(len(self.fits)), axis=0), []
        gaps = contrasts @ self._means.values
        for covariance, dof in self._kinds():
            statistic = gaps @ np.linalg.solve(contrasts @ covariance @ contrasts.T, gaps)
            tests.append(_f_test(float(statistic) / len(gaps), len(gaps), dof))
        return max(tests, key=lambda test: test.p)

    def against_value(self, c: int, value: float) -> FTest:
        covariance, estimate = self.covariances[c], self.estimates[c]
        gap, side = abs(estimate - value), 1 if value > estimate else -1
        if covariance.population.is_log[self.j] and value / estimate > 0:
            gap = abs(estimate * math.log(value / estimate))
        kinds = covariance.kinds_of_error(np.eye(covariance.optimum.p)[self.j], side)
        tests = [
            _f_test((max(gap - bias, 0.0) / error) ** 2, 1, round(dof, 2))
            for error, dof, bias in kinds
            if error
        ]
        return max(tests, key=lambda test: test.p)

    def _region(self, c: int, base: int, level: float) -> Floats:
        """The rim of the two means' joint region, whose shadows are the intervals."""
        turns, pair, rims = np.linspace(0, math.tau, 2000), [c, base], []
        for covariance, dof in self._kinds():
            sizes, directions = np.linalg.eigh(covariance[np.ix_(pair, pair)])
            root = directions * np.sqrt(np.maximum(sizes, 0)) * student_quantile(dof, level)
            rims.append(self._means.values[pair, None] + root @ [np.cos(turns), np.sin(turns)])
        return np.hstack(rims)

    def scaled_gap(self, c: int, base: int, level: float) -> Floats:
        """The difference on the parameter's own scale, and the ends of its interval."""
        gaps, means = np.subtract(*self._region(c, base, level)), self._means.values
        return np.array([means[c] - means[base], gaps.min(), gaps.max()])

    @property
    def adjusted(self) -> Floats:
        """The estimates, had every curve been measured in every repeat."""
        values = self._means.values
        return np.exp(values) * np.sign(self.estimates) if self.is_log else values

    def interval(self, c: int, base: int | None, level: float) -> tuple[float, float]:
        """Of one curve's value, or of its difference from that of `base`."""
        if base is None:
            order = self.fits[c].problem.model.order
            return self.fits[c].intervals.of(Quantity(param(order[self.j]), order), "wald", level)
        rim = self._region(c, base, level)
        gaps = np.subtract(*(np.exp(rim) * np.sign(self.estimates[0]) if self.is_log else rim))
        return float(gaps.min()), float(gaps.max())


def _f_test(statistic: float, extra: int, dof: float) -> FTest:
    from scipy.special import fdtrc

    return FTest(statistic, (extra, dof), float(fdtrc(extra, min(dof, 1e9), statistic)))
