"""The result of a fit."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding, status_of
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.core.options import confidence_level
from steadfit.core.rows import IN_MEMORY, RowNames
from steadfit.data.binding import Binding
from steadfit.fitting.analysis import SIDE_BY_SIDE, Analysis
from steadfit.fitting.estimators import MEDIAN_PER_SIGMA
from steadfit.fitting.median import regions
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import EVEN, Problem, Solution
from steadfit.fitting.uncertainty.bands import band
from steadfit.formula.graph import Node, const
from steadfit.io.table import as_floats
from steadfit.models.named import NAMED_MODELS
from steadfit.report.fit_summary import FitSummary
from steadfit.report.layout import Printable
from steadfit.report.plain import plain
from steadfit.tools.fit.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from steadfit.tools.fit.differences import Difference
    from steadfit.tools.fit.unknowns import Unknown


class Setup(NamedTuple):
    """What a result knows of the user's words."""

    model: str
    formula: str
    response: str
    names: tuple[str, ...]  # all parameters, the fixed ones too
    predictors: dict[str, str]  # the column behind each, in the formula's order
    fixed: dict[str, float]
    derived: dict[str, Node]
    findings: tuple[Finding, ...]  # about the input
    options: FitOptions
    source: str = IN_MEMORY
    lines: Ints | None = None
    positions: Ints | None = None  # of the rows in their file, where they are a part of it
    units: Mapping[str, str] = {}  # of columns, for the axes


def setup_for(
    binding: Binding, fixed: dict[str, float], derived: dict[str, Node], options: FitOptions
) -> Setup:
    predictors = dict(zip(binding.predictors, binding.columns, strict=True))
    return Setup(
        binding.text,
        binding.formula,
        binding.response,
        binding.names,
        predictors,
        fixed,
        derived,
        binding.findings,
        options,
    )


class FitResult(Printable):
    """Made by `fit` and `load`. Intervals, checks and other estimators are computed on first use.

    Arrays have one entry for each row as given, with NaN for rows that were not used.
    """

    __module__ = "steadfit"

    def __init__(self, setup: Setup, problem: Problem, solution: Solution) -> None:
        self.setup = setup
        options = setup.options
        self.fit = Analysis(
            problem, solution, options.method, RowNames(setup.lines), options.threads
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return FitResult, (self.setup, self.fit.problem, self.fit.solution)

    @lazy
    def params(self) -> dict[str, Estimate]:
        """Each parameter's `value`, `stderr` and `ci`, in the formula's order."""
        setup, analysis = self.setup, self.fit
        fixed, options = setup.fixed, setup.options
        return {
            name: Estimate(analysis, options, const(fixed[name]) if name in fixed else name)
            for name in setup.names
        }

    @lazy
    def derived(self) -> dict[str, Estimate]:
        setup = self.setup
        return {
            name: Estimate(self.fit, setup.options, node) for name, node in setup.derived.items()
        }

    @property
    def method(self) -> str:
        """The estimator behind the values."""
        return self.fit.solution.method

    @property
    def reason(self) -> str | None:
        """Why "auto" chose that estimator, or which subsets "median" used."""
        return self.fit.reason

    @lazy
    def methods(self) -> dict[str, "FitResult"]:
        """With "auto", the fits by "ls", "lad" and "mm"."""
        setup, analysis = self.setup, self.fit
        if setup.options.method != "auto" or analysis.failure:
            return {}
        return {
            method: FitResult(
                setup._replace(options=setup.options.with_method(method)),
                analysis.problem,
                analysis.by_method(method).solution,
            )
            for method in SIDE_BY_SIDE
        }

    @property
    def status(self) -> str:
        """One of "ok", "doubtful" and "failed". `warnings` says why."""
        if self.fit.failure:
            return "failed"
        return status_of(self.warnings)

    @property
    def warnings(self) -> list[Finding]:
        """Each has a `code` and a `message`."""
        own = [*self._unit_findings(), *self.fit.findings, *self._region_findings()]
        return [*own, *self.setup.findings]

    def _unit_findings(self) -> list[Finding]:
        named, problem = NAMED_MODELS.get(self.setup.model.strip().lower()), self.fit.problem
        if named is None or not self.n or problem.x.min() >= named.least_x[0]:
            return []
        column = self.setup.predictors["x"]
        return [
            Finding("wrong-units", f"{column} goes down to {problem.x.min():g}. {named.least_x[1]}")
        ]

    def _region_findings(self) -> list[Finding]:
        options = self.setup.options
        if options.ci not in regions.KINDS or self.fit.failure:
            return []
        if self.fit.intervals.is_exact:
            return []
        return list(self.fit.intervals.region(options.ci, options.level).findings())

    @property
    def level(self) -> float:
        """The intervals' confidence level. For signs and runs it is the level really attained."""
        options = self.setup.options
        if options.ci not in regions.KINDS:
            return options.level
        return regions.Rule.of(options.ci, max(self.n, 1), options.level).level

    @property
    def outliers(self) -> list[int]:
        """Positions among the rows as given, from zero."""
        positions = self.setup.positions
        return self._outliers if positions is None else positions[self._outliers].tolist()

    @property
    def _outliers(self) -> list[int]:
        kept = self.fit.solution.kept
        return [] if kept is None else sorted(self.fit.problem.rows[~kept].tolist())

    @property
    def n(self) -> int:
        """The number of points used, outliers included."""
        return len(self.fit.problem.y)

    @property
    def dof(self) -> int:
        """The points less the parameters that the data determine."""
        analysis = self.fit
        return max(
            0,
            self.n - (len(analysis.solution.values) if analysis.failure else analysis.spread.rank),
        )

    @property
    def rss(self) -> float:
        """The plain sum of squared residuals, outliers included."""
        return float(np.sum(self.residuals[self.fit.problem.rows] ** 2)) if self.n else math.nan

    @property
    def chi2(self) -> float | None:
        """The weighted sum of squares, or the deviance for counts; None without weights."""
        analysis = self.fit
        if analysis.failure or analysis.problem.weighting == EVEN:
            return None
        return analysis.spread.optimum.squares

    @property
    def scale(self) -> float:
        """The noise's standard deviation, outliers aside; with weights, as a multiple of sigma."""
        return math.nan if self.fit.failure else self.fit.spread.scale

    @property
    def r2(self) -> float:
        """The share of the variance that the curve explains: weighted, and outliers aside."""
        if self.fit.failure:
            return math.nan
        optimum = self.fit.spread.optimum
        y, fitted = self.fit.problem.y[optimum.kept], optimum.fitted[optimum.kept]
        weight = optimum.weight[optimum.kept]
        weight = weight / weight.max()
        whole = np.linalg.norm((y - np.average(y, weights=weight**2)) * weight)
        return (
            float(1 - (np.linalg.norm((y - fitted) * weight) / whole) ** 2) if whole else math.nan
        )

    def _by_row(self, values: Floats | float) -> Floats:
        problem = self.fit.problem
        spread_out = np.full(problem.given_x.shape[1], np.nan)
        spread_out[problem.rows] = values
        return spread_out

    @property
    def residuals(self) -> Floats:
        """Measured minus fitted, on the scale of the formula's left side."""
        analysis = self.fit
        return self._by_row(
            np.nan if analysis.failure else analysis.problem.y - analysis.spread.optimum.fitted
        )

    @property
    def fitted(self) -> Floats:
        """The curve at each point, on the scale of the formula's left side."""
        analysis = self.fit
        return self._by_row(np.nan if analysis.failure else analysis.spread.optimum.fitted)

    @property
    def weights(self) -> Floats:
        """How much the estimator trusts each point, from 0 to 1."""
        analysis = self.fit
        if analysis.failure:
            return self._by_row(np.nan)
        if self.method == "lad":
            size, usual = np.abs(analysis.spread.optimum.residual), MEDIAN_PER_SIGMA * self.scale
            return self._by_row(np.divide(usual, size, out=np.ones(self.n), where=size > usual))
        return self._by_row(1.0 if analysis.solution.trust is None else analysis.solution.trust)

    @property
    def correlation(self) -> Floats:
        """In the order of `params`; NaN for a parameter that is fixed or undetermined."""
        index, names = self.fit.problem.model.index, self.setup.names
        matrix = np.full((len(names), len(names)), np.nan)
        if not self.fit.failure:
            free = [i for i, name in enumerate(names) if name in index]
            inner = [index[names[i]] for i in free]
            matrix[np.ix_(free, free)] = self.fit.spread.correlation[np.ix_(inner, inner)]
        return matrix

    @property
    def covariance(self) -> Floats:
        """In the order of `params`; zero for a fixed parameter, NaN for an undetermined one."""
        errors = np.array([estimate.stderr for estimate in self.params.values()])
        with np.errstate(over="ignore"):
            matrix = self.correlation * np.outer(errors, errors)
        held = [estimate.fixed for estimate in self.params.values()]
        matrix[held, :] = matrix[:, held] = 0.0
        return np.asarray(matrix)

    def _predictor_rows(self, x: Any) -> tuple[Floats, tuple[int, ...]]:
        """New x in the model's own layout, and the shape that the answer should have."""
        if self.fit.failure:
            raise InputError(f"This fit failed, so it has no curve. {self.fit.failure.message}")
        columns = self.setup.predictors
        keys = x if isinstance(x, Mapping) else getattr(x, "columns", None)
        if keys is not None:
            found = [
                next((k for k in pair if k in keys), None)
                for pair in zip(columns.values(), columns, strict=True)
            ]
            parts = [as_floats(x[key], "x") for key in found if key is not None]
        else:
            array = as_floats(x, "x")
            is_by_column = array.ndim == 2 and len(array) != len(columns)
            parts = (
                [array]
                if len(columns) == 1
                else list(np.atleast_1d(array.T if is_by_column else array))
            )
        try:
            by_name = dict(zip(columns, np.broadcast_arrays(*parts), strict=True))
        except ValueError:
            raise InputError(
                f"x must give values of equal length for {listing(columns.values())}."
            ) from None
        rows = np.array([by_name[name] for name in self.fit.problem.model.predictors])
        return rows.reshape(len(rows), -1), rows.shape[1:]

    def predict(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """The fitted curve at x, on the scale of the formula's left side.

        Give several predictors by name, or in rows in the formula's order.
        """
        rows, shape = self._predictor_rows(x)
        analysis = self.fit
        return analysis.problem.model.values(analysis.solution.values, rows).reshape(shape)[()]

    def band(
        self,
        x: ArrayLike | Mapping[str, ArrayLike],
        *,
        level: float | None = None,
        prediction: bool = False,
    ) -> tuple[Floats, Floats]:
        """The lower and upper limits of the curve at x, or with `prediction` of a new reading."""
        rows, shape = self._predictor_rows(x)
        level = self.setup.options.level if level is None else confidence_level(level, "level")
        low, high = band(self.fit.spread, rows, level, prediction)
        return low.reshape(shape)[()], high.reshape(shape)[()]

    @overload
    def solve(self, y: float, *, level: float | None = None) -> "Unknown": ...

    @overload
    def solve(self, y: Iterable[Any], *, level: float | None = None) -> "list[Unknown]": ...

    def solve(self, y: Any, *, level: float | None = None) -> "Unknown | list[Unknown]":
        """The x that gives the reading y, with an interval for the curve's error and the noise.

        A list gives an answer for each item, and an item that is a list holds one sample's
        replicates. Readings are as measured, also where the formula's left side is log(y).
        """
        from steadfit.tools.fit.unknowns import solve

        level = self.setup.options.level if level is None else confidence_level(level, "level")
        return solve(self, y, level)

    def test(self, hypothesis: str) -> "Difference":
        """Whether a parameter differs from a value, as in `test("hill=1")`."""
        from steadfit.tools.fit.differences import differences

        return differences([(self.setup.response, self)], hypothesis)[0]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Data, curve, bands and outliers, with the residuals below. Saved if a path is given."""
        from steadfit.tools.fit.drawing import draw_fits

        return draw_fits([self], path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, for `load` and `steadfit predict`."""
        from steadfit.tools.fit.storage import save_fit

        save_fit(self, os.fspath(path))

    def to_dict(self) -> dict[str, Any]:
        """The fit as `--json` gives it, with None for NaN and infinity."""
        setup, analysis = self.setup, self.fit
        shape = analysis.noise_shape
        correlation = self.correlation
        entry = {
            "curve": setup.response,
            "source": setup.source,
            "formula": setup.formula,
            "predictors": setup.predictors,
            **{
                key: getattr(self, key)
                for key in ("method", "reason", "status", "n", "dof", "rss", "chi2", "scale")
            },
            "r2": self.r2,
            "level": self.level,
            "subsets": analysis.solution.subsets and analysis.solution.subsets._asdict(),
            "noise_power": analysis.solution.power,
            "noise_shape": shape and shape._asdict(),
            "params": {name: estimate.entry(True) for name, estimate in self.params.items()},
            "derived": {name: estimate.entry(True) for name, estimate in self.derived.items()},
            "correlation": {
                name: dict(zip(setup.names, row.tolist(), strict=True))
                for name, row in zip(setup.names, correlation, strict=True)
            },
            "outliers": self.outliers,
            "warnings": [finding._asdict() for finding in self.warnings],
            "methods": {
                method: {"params": {name: e.entry(False) for name, e in other.params.items()}}
                for method, other in self.methods.items()
            },
        }
        return dict(plain(entry))

    def describe(self) -> FitSummary:
        setup = self.setup
        outliers = RowNames(setup.lines)(self._outliers, most=30)
        weighting = self.fit.problem.weighting
        return FitSummary(self.to_dict(), outliers, weighting, setup.options.ci, self.level)
