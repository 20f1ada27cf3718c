"""Standard errors of the parameters, and of anything computed from them."""

import functools
import itertools
import math

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.engine.covariance import biweight_factor, sparsity
from steadfit.fitting.engine.tukey import tukey_factor
from steadfit.fitting.errors.jumps import jump_limits
from steadfit.fitting.errors.optimum import Diagnostics, Optimum, frozen
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.objective import CurveObjective, Objective, objective_of
from steadfit.fitting.subsets import Exact, Vertices
from steadfit.formula.recipe import Role
from steadfit.noise.noise import Noise
from steadfit.noise.tails import SD_PER_SCALE, student_factor

_INVOLVED = 1e-5  # the share in a direction of no effect from which a quantity is undetermined
_LOST = 1e3  # an error over its value
_NO_DIRECTIONS = np.zeros((0, 0))


def _errors_come_from_scatter(method: str, noise: Noise) -> bool:
    """For the estimators whose errors depend on the noise's shape, unless sigmas state it."""
    is_stated = noise.is_known and noise.family.is_quadratic
    return method == "median" or (method in ("lad", "tukey") and not is_stated)


def error_factor(
    method: str,
    noise: Noise,
    scale: float,
    residual: Floats,
    robust_weight: Floats | None,
    kept: Mask,
    rank: int,
) -> float:
    """What turns the errors for noise of size 1 into standard errors, for this estimator."""
    size, from_scatter = 1.0 if noise.is_known else scale, _errors_come_from_scatter(method, noise)
    residual, n = np.ascontiguousarray(residual), len(residual)
    if method == "lad":
        return sparsity(residual, n, rank, np.empty(n)) if from_scatter else math.sqrt(math.pi / 2)
    if robust_weight is not None and noise.tails != "normal":
        dof = max(int(kept.sum()) - rank, 1)
        return student_factor(np.sqrt(robust_weight), len(kept), scale / SD_PER_SCALE, dof)
    if (
        robust_weight is None
        or method == "ls"
        or (method == "mm" and not noise.family.is_quadratic)
    ):
        return size
    if from_scatter:
        return tukey_factor(residual, n, scale, rank)
    return size * biweight_factor(np.sqrt(robust_weight), kept.astype(np.int64), len(kept))


def standard_errors(gradients: Floats, lengths: Floats, roots: Floats) -> Floats:
    """Of quantities with their gradients in rows: the largest that any root of a covariance gives.

    The roots are for parameters times `lengths`. Both may be given for each row.
    """
    directions = gradients / lengths
    size = np.abs(directions).max(axis=1)
    directions = directions / np.where(size > 0, size, 1.0)[:, None]
    pulls = directions[:, None, None, :] @ roots
    return np.asarray(np.sqrt((pulls * pulls).sum(axis=(2, 3)).max(axis=1)) * size)


@functools.lru_cache(maxsize=1024)
def student_quantile(dof: float, level: float) -> float:
    from scipy.special import ndtri, stdtrit

    tail = (1 + level) / 2
    return float(ndtri(tail) if dof == math.inf else stdtrit(np.maximum(dof, 1), tail))


class Covariance:
    """With `widen`, errors allow for the doubt about the noise, and for what the checks find."""

    place = 0  # of this curve in the objective
    is_coupled = False

    def __init__(self, optimum: Optimum, widen: bool) -> None:
        self.optimum, self.widen = optimum, widen
        self.rank = p = optimum.p
        self._unit_errors = optimum.unit_errors.tolist()
        self.flat = _NO_DIRECTIONS  # in which the curve does not change
        self.is_plain = True  # whether the root is the inverse that the kernel has left
        if optimum.problem.priors:
            rows = optimum.problem.prior_rows(optimum.solution.values)[:, :p] / self.lengths
            self.invert(np.asarray(np.linalg.qr(np.vstack([optimum.triangle[:p, :p], rows]), "r")))
        elif not sum(self._unit_errors) < 1 / optimum.problem.model.precision:
            self.invert(optimum.triangle[:p, :p])

    def invert(self, triangle: Floats) -> None:
        _, sizes, directions = np.linalg.svd(triangle)
        felt = sizes > self.optimum.problem.model.precision
        self.rank, self.is_plain = int(felt.sum()), False
        self.root = directions.T / np.where(felt, sizes, np.inf)
        self.flat = directions[~felt]

    @lazy
    def lengths(self) -> Floats:
        lengths = self.optimum.lengths[:-1]
        return np.array([own if own > 0 else 1.0 for own in lengths.tolist()])

    @lazy
    def root(self) -> Floats:
        """For noise of 1 and a Jacobian with columns of length 1, it is root @ root.T."""
        return self.optimum.inverse

    @lazy
    def residuals(self) -> Diagnostics:
        return Diagnostics(
            self.optimum, self.rank, False, self.root if self.widen else None, self.widen
        )

    @lazy
    def objective(self) -> Objective:
        optimum, solution = self.optimum, self.optimum.solution
        problem = frozen(optimum.problem, solution.method, optimum.weight, solution.robust_weight)
        return objective_of(problem, solution.values[None], solution.method == "lad")

    @property
    def scale(self) -> float:
        """The noise's standard deviation, outliers aside, in units of sigma."""
        optimum = self.optimum
        if optimum.solution.scale is not None:
            return optimum.solution.scale
        return math.sqrt(optimum.squares / (optimum.n - self.rank))

    @property
    def reading_scale(self) -> float:
        """What a new reading's sigma is multiplied by."""
        return math.sqrt(self.dispersion) if self.optimum.noise.is_known else self.scale

    @property
    def dispersion(self) -> float:
        """Of counts that scatter more than their family allows, if `auto` has evidence of it."""
        is_asked = self.widen and not self.optimum.noise.family.is_quadratic
        return self.residuals.dispersion if is_asked else 1.0

    @property
    def dof(self) -> float:
        """For Student's t; infinite where the noise is known."""
        optimum, method = self.optimum, self.optimum.solution.method
        m = optimum.n if method in ("lad", "median") else int(np.count_nonzero(optimum.is_reading))
        is_known = optimum.noise.is_known and not _errors_come_from_scatter(method, optimum.noise)
        if self.dispersion > 1:
            return self.residuals.dispersion_dof
        return math.inf if is_known else m - self.rank

    @lazy
    def error_factor(self) -> float:
        optimum, solution = self.optimum, self.optimum.solution
        if solution.method == "ls" and optimum.noise.tails == "normal":
            return self.reading_scale
        weights = solution.robust_weight, optimum.kept
        residual, noise = optimum.residual, optimum.noise
        return error_factor(solution.method, noise, self.scale, residual, *weights, self.rank)

    @property
    def widening(self) -> float:
        """For correlated residuals."""
        return self.residuals.widening if self.widen else 1.0

    @lazy
    def roots(self) -> Floats:
        """Of the ordinary covariance, and then of those that allow for more."""
        others = self.residuals.sandwiches if self.widen else []
        roots = [self.error_factor * self.root, *others]
        if (widening := self.widening) != 1:
            roots = [root * widening for root in roots]
        if self.widen and (doubt := self.optimum.solution.doubt):
            roots.append(doubt.root * self.lengths[:, None])
        return self.with_sway(np.array(roots))

    def with_sway(self, roots: Floats) -> Floats:
        """Each cause that moves all points at once is one more column of each root. Among limits,
        the doubt about the size of the noise is one."""
        sway = self.optimum.solution.sway
        causes = self.common if sway is None else np.vstack([self.common, sway])
        if not len(causes):
            return roots
        return np.dstack([roots, np.tile((causes * self.lengths).T, (len(roots), 1, 1))])

    @lazy
    def common(self) -> Floats:
        """A row for each systematic error of the points: how far it moves the values."""
        curves = self.optimum.curves
        if not self.widen or curves.systematic is None:
            return np.zeros((0, self.optimum.p))
        return self.objective.moves(curves.systematic)[:, 0]

    @lazy
    def _variances(self) -> Floats:
        """By each of the roots, of the parameters times `lengths`."""
        return np.asarray(np.vecdot(self.roots, self.roots))

    @property
    def uneven_widening(self) -> float:
        """The most that any parameter's error gains from the doubt about the noise."""
        variances = self._variances
        return math.sqrt((variances / variances[0]).max()) if len(variances) > 1 else 1.0

    def jump_limits(self, j: int, level: float) -> tuple[float, float] | None:
        """If parameter j places a jump that the data show. The limit is Siegmund's, of 1988."""
        optimum, model = self.optimum, self.optimum.problem.model
        is_jump = not optimum.lengths[j] and model.roles.get(model.order[j]) is Role.LOCATION
        if not is_jump or self.is_coupled or optimum.solution.method == "median":
            return None
        objective, _, noise = self.rivals()
        rise = -2 * math.log(1 - math.sqrt(level)) * (noise * self.widening) ** 2
        return jump_limits(objective, j, rise)

    @lazy
    def stderr_list(self) -> list[float]:
        """NaN for a parameter that the data do not determine."""
        optimum = self.optimum
        if self.is_plain and not self.widen and optimum.solution.sway is None:
            factor, lengths = self.error_factor, optimum.lengths.tolist()
            return [factor * unit / lengths[j] for j, unit in enumerate(self._unit_errors)]
        if self.is_plain:
            errors: list[float] = (np.sqrt(self._variances.max(axis=0)) / self.lengths).tolist()
            if sum(errors) < math.inf:
                return errors
        errors = self.error_of(np.eye(optimum.p)).tolist()
        for j in range(optimum.p if len(self.flat) else 0):
            if limits := self.jump_limits(j, 0.95):
                errors[j] = (limits[1] - limits[0]) / math.sqrt(12)  # even between them
        return errors

    @lazy
    def stderr(self) -> Floats:
        return np.array(self.stderr_list)

    @lazy
    def looseness(self) -> list[float]:
        """Each parameter's error over its value."""
        pairs = zip(self.stderr_list, self.optimum.solution.values.tolist(), strict=True)
        return [error / abs(value) if value else error * math.inf for error, value in pairs]

    @lazy
    def is_loose(self) -> bool:
        """Whether any nonlinear parameter's error is larger than its value."""
        return any(own > 1 for own in self.looseness[len(self.optimum.problem.model.linear) :])

    @lazy
    def runaway(self) -> list[int]:
        """Parameters that have run off together toward zero and infinity, to some limiting curve.

        A value that is near zero by chance is also far below its error, but alone in that.
        """
        values, model = self.optimum.solution.values, self.optimum.problem.model
        pairs = enumerate(zip(values.tolist(), self.stderr_list, strict=True))
        lost = [j for j, (value, error) in pairs if error > _LOST * abs(value) > 0]
        if len(lost) < 2 or lost[-1] < len(model.linear):
            return []
        is_tied = np.abs(self.correlation[np.ix_(lost, lost)]) > 0.9999
        return list(itertools.compress(lost, is_tied.sum(axis=1) > 1))

    def error_of(self, gradients: Floats) -> Floats:
        """Standard errors of quantities, from their gradients in rows."""
        errors = standard_errors(gradients, self.lengths, self.roots)
        if len(self.flat):
            lost = standard_errors(gradients, self.lengths, self.flat.T[None])
            whole = standard_errors(gradients, self.lengths, np.eye(self.optimum.p)[None])
            errors[lost > _INVOLVED * whole] = np.nan
        return errors

    def error_of_new(self, gradients: Floats) -> Floats:
        """As `error_of`, for the curve that a new reading would belong to."""
        return self.error_of(gradients)

    def error_of_quantity(self, quantity: Quantity) -> float:
        values = self.optimum.solution.values
        if (j := quantity.position) is not None:
            return self.stderr_list[j]
        gradient = quantity.gradient(values)
        if not np.isfinite(quantity.value(values)) or not np.isfinite(gradient).all():
            return math.nan
        return float(self.error_of(gradient[None])[0])

    def unit_error_of(self, gradient: Floats) -> float:
        """The error that a rise of 1 in the objective corresponds to."""
        return math.hypot(*(gradient / self.lengths).dot(self.root).tolist())

    def plain_error_of(self, gradient: Floats) -> float:
        """The standard error with no allowance for what the checks found, nor for priors."""
        if places := [own.place for own in self.optimum.problem.priors]:
            pulls, known = (
                (gradient / self.lengths) @ self.root,
                np.linalg.qr(self.root[places].T)[0],
            )
            return self.error_factor * math.hypot(*pulls - known @ (pulls @ known))
        return self.error_factor * self.unit_error_of(gradient)

    @lazy
    def correlation(self) -> Floats:
        root = self.root if self.optimum.solution.sway is None else self.roots[0]
        pairs = zip(np.vecdot(root, root).tolist(), self.stderr_list, strict=True)
        sizes = [[math.nan if math.isnan(e) or not own else math.sqrt(own)] for own, e in pairs]
        rows = root / sizes
        return np.minimum(np.maximum(rows.dot(rows.T), -1.0), 1.0)

    @lazy
    def _quantiles(self) -> dict[float, float]:
        return {}

    def quantile(self, level: float) -> float:
        if level not in self._quantiles:
            self._quantiles[level] = student_quantile(self.dof, level)
        return self._quantiles[level]

    def rivals(self) -> tuple[Objective, list[Floats], float]:
        """The objective on which other minima compete, their starts, and the noise's size in it."""
        optimum, objective = self.optimum, self.objective
        if objective.is_lad:
            objective = CurveObjective(objective.problem.only(optimum.kept), objective.values)
        starts = [start[None] for start in optimum.solution.rivals]
        return objective, starts, max(self.reading_scale, optimum.rounding)


class MedianCovariance(Covariance):
    """Errors of the median method, from the subsets' own solutions.

    The share of subsets that fall below a value is a U-statistic, so the jackknife gives its
    variance with no refit. As for Sen's slope, the quantiles that far from one half are the limits.
    """

    def __init__(self, optimum: Optimum) -> None:
        super().__init__(optimum, widen=False)
        self.exact = Exact(optimum.problem, optimum.solution.values)
        self.is_plain, self.error_factor = False, 1.0
        self.__dict__.pop("root", None)  # that of least squares

    @lazy
    def vertices(self) -> Vertices:
        return self.exact.solutions()

    def _influence(self, estimates: Floats) -> Floats:
        """How leaving out each point moves the share of subsets above the median; scaled so that
        its length is the share's standard error."""
        points, n = self.vertices.points, self.optimum.n
        side = 0.5 * np.sign(estimates - np.median(estimates))
        held = np.bincount(points.ravel(), minlength=n)
        own = np.bincount(points.ravel(), np.repeat(side, points.shape[1]), n)
        shares = (side.sum() - own) / np.maximum(len(side) - held, 1)
        return np.asarray((shares - shares.mean()) * math.sqrt((n - 1) / n))

    def _limits(self, estimates: Floats, deviations: float) -> tuple[float, float]:
        reach = deviations * float(np.linalg.norm(self._influence(estimates)))
        # From three spare points on, the truth lies outside all solutions less often than 5%.
        if (reach >= 0.5 and self.dof < 3) or len(estimates) < 3:
            return -math.inf, math.inf
        low, high = np.quantile(estimates, np.clip([0.5 - reach, 0.5 + reach], 0, 1))
        return float(low), float(high)

    def interval(self, quantity: Quantity, level: float) -> tuple[float, float]:
        estimates = quantity.value(self.vertices.values.T)
        if not np.isfinite(estimates).all():  # as for the log of a rate that is at times negative
            value = float(quantity.value(self.optimum.solution.values))
            half = self.quantile(level) * self.error_of_quantity(quantity)
            return value - half, value + half
        return self._limits(estimates, self.quantile(level))

    @lazy
    def root(self) -> Floats:
        rows = []
        for estimates in self.vertices.values.T:
            influence = self._influence(estimates)
            size = float(np.linalg.norm(influence))
            deviations = min(1.5, 0.4 / size) if size else 1.0
            low, high = self._limits(estimates, deviations)
            error = (high - low) / (2 * deviations) if high < math.inf else math.nan
            rows.append(influence * (error / size if size else error))
        root = np.array(rows) * self.lengths[:, None]
        square = np.asarray(np.linalg.qr(np.nan_to_num(root).T, mode="r")).T
        return np.where(np.isnan(root).any(axis=1, keepdims=True), np.nan, square)
