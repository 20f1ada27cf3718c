"""What the residuals of a finished global fit have in common, and what that adds to its errors."""

import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent
from steadfit.fitting.problem import Problem
from steadfit.fitting.whole.basis import Basis, Layout
from steadfit.fitting.whole.descent import against_own_noise, loading_of
from steadfit.fitting.whole.patterns import (
    DRIFT,
    Pattern,
    Patterns,
    Residuals,
    evened,
    in_common_noise,
)
from steadfit.fitting.whole.source import (
    Likelihood,
    Posterior,
    Precision,
    Size,
    Source,
    agreement,
    normalized,
    roughness,
)
from steadfit.noise.censoring import drawn_beyond
from steadfit.noise.correlation import COMMON_KINDS, SERIAL, whiten
from steadfit.noise.noise import Noise

LEVEL = math.log(0.03)  # of the verdict. The tests overlap, so it errs less often than that.
_ROUGH, _AGREEING = 2.5, 0.0  # standard deviations
_WORTH_WIDENING, _PLAIN_SOURCE = 4.0, 10.0  # twice a log likelihood ratio
_MOST_SOURCES = 3


class Review:
    """`problem` has the weights as they settled, but for the `robust` ones.

    The errors are in the coordinates of `independent_triangles`. With `learns`, they allow for
    common noise that the fit did not, and such noise is no fault where it is white.
    """

    def __init__(
        self,
        problem: Problem,
        values: Floats,
        robust: Floats,
        asked: Noise,
        rounding: float,
        learns: bool,
    ) -> None:
        self.problem, self.noise, self.asked = problem, problem.noise, asked
        self.layout, self.rounding, self.learns = Layout(problem.curves), rounding, learns
        self._descent, self._values = Descent(problem), values
        self.is_finite = self._descent.at(values).cost < math.inf
        self._plain = self._residuals(robust)
        self.residuals = self._whitened(self._plain)

    def _residuals(self, robust: Floats) -> Residuals:
        stack, curves = self._descent.stack, self.problem.curves
        fitted, y, gain = stack.fitted, curves.y, stack.gain * np.sqrt(robust)
        if (sd := curves.limit_sd) is not None and curves.censored is not None:
            random = np.random.default_rng(self.problem.seed)
            drawn = drawn_beyond((y - fitted) / sd, curves.censored, random)
            y = np.where(curves.censored, fitted + sd * drawn, y)
        gain = np.nan_to_num(gain, posinf=0.0)
        if not self.noise.correlation.is_common:  # a blank curve would pass for a precise one
            squares = self.layout.by_curve(((y - fitted) * gain) ** 2)
            gain *= self.layout.spread(squares > self.layout.sizes * self.rounding**2)
        return Residuals(
            self.layout, stack.slopes * gain, stack.n_own, (y - fitted) * gain, gain, fitted
        )

    def _whitened(self, own: Residuals) -> Residuals:
        if not self.noise.correlation.code:
            return own
        whitener, n = self._descent.solver.whitener, self.problem.n
        columns = np.vstack([own.slopes, own.values])
        whiten(whitener, columns, n, len(columns), np.arange(n, dtype=np.int64), own.gain, n)
        return own._replace(slopes=columns[:-1], values=columns[-1])

    @lazy
    def basis(self) -> Basis:
        return Basis(self.layout, self.residuals.slopes, self.residuals.n_own)

    @lazy
    def _with_priors(self) -> Basis:
        """For the errors. The tests are of the data alone."""
        if not self.problem.priors:
            return self.basis
        rows = against_own_noise(self.problem).prior_rows(self._values[0])
        slopes = np.hstack([self.residuals.slopes, rows[:, self._descent.stack.order].T])
        return Basis(self.layout, slopes, self.residuals.n_own)

    @property
    def independent_triangles(self) -> Floats:
        """Each curve's R, were there no common noise."""
        return self._with_priors.triangles

    def _for_errors(self, found: Likelihood) -> Source:
        source = found.source
        return Source(self._with_priors, source.loading) if self.problem.priors else source

    @lazy
    def _dof(self) -> int:
        return int(np.count_nonzero(self.residuals.gain)) - self.basis.rank

    @property
    def _has_noise(self) -> bool:
        return self.is_finite and self._dof >= 4 and self.layout.count > 1

    def _loadings(self) -> list[Floats]:
        return [loading_of(k, self.residuals.fitted, self.residuals.gain) for k in COMMON_KINDS]

    def _patterns(self, own: Residuals, least: float) -> Patterns:
        family = self.noise.family
        if is_counted := not family.is_quadratic:  # one expected less than twice is far from normal
            room = np.minimum(own.fitted - family.least_mean, family.most_mean - own.fitted)
            own = own.scaled(np.clip(room * own.gain / math.sqrt(2), 0, 1))
        even = own if least else evened(own, self.rounding, is_counted)
        basis = self.basis if even.slopes is self.residuals.slopes else None
        return Patterns(even, max(least, self.rounding**2, is_counted), basis)

    def _own_loading(self, patterns: Patterns) -> list[Floats]:
        """As the first singular vector has it, where that stands out."""
        if not (patterns.can_tell and patterns.leading[0] < math.log(1e-3)):
            return []
        gain, evened_gain = self.residuals.gain, patterns.own.gain
        sizes = self.layout.spread(patterns.leading[1]) / np.where(gain, evened_gain, np.inf)
        return [normalized(sizes, gain)]

    @lazy
    def _fitted_source(self) -> tuple[Likelihood, Size] | None:
        """The common noise that the fit allowed for."""
        kind, rho, _, drift = correlation = self.noise.correlation
        if not correlation.is_common:
            return None
        source = Source(self.basis, loading_of(kind, self.residuals.fitted, self.residuals.gain))
        found = Likelihood(source, self.basis.left(self.residuals.values), max(self._dof, 1))
        found.squares = found.squares or 1e-300
        return found, found.at(max(rho / (1 - rho), 1e-12), drift)

    def _less(self, found: Likelihood, size: Size, left: Floats) -> Floats:
        return self.basis.left(left - found.source.moved(found.effect(size)))

    def _is_misfit_alone(self) -> Iterator[Pattern]:
        """A learned correlation may be no more than the trace of one missing component."""
        correlation = self.noise.correlation
        if correlation.code == SERIAL and "correlation" in self.asked.learns:
            plain = self._patterns(self._plain, 0.0)
            if plain.can_tell:
                left, spent = plain.left, plain.basis.rank + self.layout.count
                lag = left[1:] @ left[:-1] / plain.squares
                lag = (lag - plain.explained) / (1 - plain.explained) + spent / len(left)
                yield from [plain.strongest] if lag * math.sqrt(len(left)) < 1.5 else ()

    @lazy
    def _found(self) -> tuple[Pattern, list[Likelihood]]:
        """The strongest pattern, and the sources that the fit did not allow for."""
        if not self._has_noise:
            return Pattern(0.0), []
        left, least, found = self.basis.left(self.residuals.values), 0.0, [Pattern(0.0)]
        sources: list[Likelihood] = []
        if fitted := self._fitted_source:
            is_named = self.asked.correlation.is_held
            is_drift = fitted[1].drift and not is_named
            found.append(Pattern(-math.inf, DRIFT) if is_drift else in_common_noise(*fitted))
            left, least = self._less(*fitted, left), fitted[1].variance
        patterns = self._patterns(self.residuals._replace(values=left), least)
        if fitted or not (self.learns and self.layout.is_table and len(self.layout.x) > 4):
            return min(*found, patterns.strongest, *self._is_misfit_alone()), []
        for _ in range(_MOST_SOURCES):
            loadings = [*self._loadings(), *self._own_loading(patterns)]
            each = (Likelihood(Source(self.basis, own), left, self._dof) for own in loadings)
            promising = [own for own in each if own.is_promising]
            source = max(promising, key=lambda own: own.merit, default=None)
            if source is None or max(source.sizes).gain < _WORTH_WIDENING:
                break
            # Small counts are so skewed that their likelihood says little.
            needed = _AGREEING if self.noise.family.is_quadratic else _ROUGH
            if agreement(source.source, left, max(source.sizes).drift) < needed:
                break
            sources.append(source)
            rough = roughness(self.layout, source.source.loading, left)
            if source.chosen.drift and (rough > _ROUGH or source.chosen.gain > _PLAIN_SOURCE):
                # A smooth one is more likely a component, so any other pattern speaks first.
                found.append(Pattern(-math.inf if rough > _ROUGH else LEVEL - 1e-9, DRIFT))
            if not source.is_noise(rough, _ROUGH):
                break
            found.append(in_common_noise(source, source.chosen))
            left, least = self._less(source, source.chosen, left), source.chosen.variance
            own = evened(self.residuals._replace(values=left), self.rounding, False)
            patterns = self._patterns(own, least)
        return min(*found, patterns.strongest, *self._is_misfit_alone()), sources

    @property
    def misfit(self) -> Pattern | None:
        with np.errstate(all="ignore"):
            return pattern if (pattern := self._found[0]).log_p < LEVEL else None

    def _spread(self, source: Source, size: Size) -> Floats:
        """Of generalized least squares, for each curve, where the own noise has variance 1."""
        solved = Posterior(source, size.ratio, size.drift).solve(source.followed.T)
        return np.asarray(np.eye(len(self.basis.columns)) + source.squares_of(solved))

    @lazy
    def triangles(self) -> Floats:
        """Under the fit's common noise: a root of the information on each curve's parameters."""
        assert self._fitted_source
        found, size = self._fitted_source
        roots = np.linalg.cholesky(self._spread(self._for_errors(found), size) / (1 + size.ratio))
        return np.asarray(np.linalg.solve(roots, self.independent_triangles))

    def covariances(self, variance: float) -> Floats | None:
        """For each curve, on average over the plausible drifts; None if nothing is common.

        `variance` is what the errors took for that of independent noise.
        """
        if not self._has_noise:
            return None
        if self._fitted_source:
            return self._with_doubt(*self._fitted_source)
        with np.errstate(all="ignore"):
            sources = self._found[1]
        added = []
        for found in sources:
            source, nothing = self._for_errors(found), np.zeros(len(self.layout.x))
            for share, size in found.plausible():
                solved = Precision(size.ratio, size.drift, nothing).solve(source.followed.T)
                added.append(share * size.variance * source.squares_of(solved))
        return sum(added) + variance * np.eye(len(self.basis.columns)) if added else None

    def _with_doubt(self, found: Likelihood, used: Size) -> Floats:
        source, effect, parts = self._for_errors(found), found.effect(used), []
        for share, size in [(1.0, used)] if self.asked.correlation.is_held else found.plausible():
            move = source.by_curve(source.followed @ (found.effect(size) - effect)[:, None])
            parts.append(share * (size.variance * self._spread(source, size) + move @ move.mT))
        return np.asarray(sum(parts))
