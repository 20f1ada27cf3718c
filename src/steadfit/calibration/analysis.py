"""One response: its fit, its model for predictions, and the costlier checks when asked for."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.calibration import regression, validation
from steadfit.calibration.options import PlsOptions
from steadfit.calibration.samples import Columns, Samples
from steadfit.calibration.spaces import LARGEST, SMALLEST, row_dots
from steadfit.calibration.validation import Folds
from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask

USUAL_COMPONENTS = 10
_ROUNDING = 1e-11
_RARE = 0.01  # the share of ordinary new samples that each limit may flag


class Prediction(NamedTuple):
    value: Floats
    low: Floats
    high: Floats
    leverage: Floats
    x_residual: Floats  # the distance from the model's plane; NaN if that cannot be known
    outside: Mask


class Model(NamedTuple):
    response: str
    n: int
    mean: float
    components: int
    slopes: Floats  # on each score, also beyond `components`
    rotations: Floats  # a row for each score, which it makes of the coordinates
    loadings: Floats  # a row for each component in use
    overlaps: Floats  # of the loadings with each other
    noise: float  # the standard deviation of a new sample at the centre, less that of the mean
    most_leverage: float
    most_x_residual: float

    def values(self, z: Floats, components: int | None = None) -> Floats:
        count = components or self.components
        return self.mean + z @ (self.slopes[:count] @ self.rotations[:count])

    def predict(self, z: Floats, squares: Floats, level: float) -> Prediction:
        from scipy.special import stdtrit

        scores = z @ self.rotations[: self.components].T
        value = self.mean + scores @ self.slopes[: self.components]
        leverage = 1 / self.n + row_dots(scores, scores)
        left = squares - row_dots(scores, 2 * z @ self.loadings.T - scores @ self.overlaps)
        x_residual = np.sqrt(np.maximum(left, 0.0))
        dof = max(1, self.n - self.components - 1)
        half = stdtrit(dof, (1 + level) / 2) * self.noise * np.sqrt(1 + leverage)
        outside = (leverage > self.most_leverage) | (x_residual > self.most_x_residual)
        return Prediction(value, value - half, value + half, leverage, x_residual, outside)


def fitted_components(
    samples: Samples, y: Floats, method: str, wanted: int
) -> regression.Components:
    """As many of those wanted as the rank supports."""
    space = samples.space
    most = min(wanted, space.n - 1, space.width)
    found = regression.components(space, y[None], np.ones((1, space.n)), method, most, True)
    count = int(found.scores[0].any(axis=1).sum())
    return regression.Components(*(part[0, :count] for part in found))


def _refuse_extreme_units(samples: Samples, y: Floats, name: str) -> None:
    x_size, y_size = math.sqrt(np.abs(samples.space.squares).max()), float(np.ptp(y))
    if x_size < SMALLEST:
        raise InputError(
            f"No predictor varies by more than {SMALLEST:g}, so there is nothing to fit. Check "
            "the columns and their unit."
        )
    if y_size < SMALLEST or not SMALLEST <= y_size / x_size <= LARGEST:
        raise InputError(
            f"{name} varies by {y_size:.2g} and the predictors by {x_size:.2g}. Each, and their "
            f"quotient, must be from {SMALLEST:g} to {LARGEST:g}. Choose other units."
        )


class Analysis:
    def __init__(
        self,
        name: str,
        samples: Samples,
        y: Floats,
        folds: Folds,
        groups: Ints | None,
        options: PlsOptions,
    ) -> None:
        _refuse_extreme_units(samples, y, name)
        self.name, self.samples, self.y, self.n = name, samples, y, len(y)
        self.folds, self.groups, self.options = folds, groups, options
        self.is_fixed = options.method == "ls" or options.components is not None
        usual = self.n if options.method == "ls" else USUAL_COMPONENTS
        self.wanted = options.components or options.max_components or usual
        found = fitted_components(samples, y, options.method, self.wanted)
        self.scores, self.slopes, self.duals = found
        if not len(self.slopes):
            raise InputError(
                f"No predictor varies with {name}, so there is nothing to fit. Check the columns."
            )
        self.recipe = validation.Recipe(samples, y, options.method, len(self.slopes))
        self.held_out = validation.cross_validate(self.recipe, folds)
        self.rmsecv: Floats = np.sqrt(self.held_out.squares.mean(axis=0))
        self.q2: Floats = 1 - self.rmsecv**2 / y.var()
        squares = self.held_out.squares
        self.components = len(self.slopes) if self.is_fixed else validation.fewest_good(squares)
        self.used = self.scores[: self.components]

    @lazy
    def fitted(self) -> Floats:
        """By sample and number of components."""
        return self.y.mean() + np.cumsum(self.scores.T * self.slopes, axis=1)

    @lazy
    def rss(self) -> Floats:
        return ((self.y[:, None] - self.fitted) ** 2).sum(axis=0)

    @lazy
    def _images(self) -> Floats:
        """The scores times C."""
        return self.samples.space.product(np.ones((1, self.n)))(self.scores)[0]

    @lazy
    def _overlaps(self) -> Floats:
        return self._images @ self.scores.T

    @lazy
    def x_explained(self) -> Floats:
        return np.cumsum(np.diag(self._overlaps)) / self.samples.space.squares.sum()

    @lazy
    def rotations(self) -> Floats:
        return self.samples.directions(self.duals)

    @lazy
    def usual_scores(self) -> Floats:
        """By sample and component, for weight vectors of length 1, as other programs give them."""
        if self.options.method != "pls":
            return self.scores.T * np.sqrt(np.diag(self._overlaps))
        # With y the residual before a cycle, w is X'y scaled, and its score is what is new in Xw.
        before = self.y - np.column_stack([np.full(self.n, self.y.mean()), self.fitted[:, :-1]]).T
        before = before / np.where(self.slopes, self.slopes, np.inf)[:, None]
        return self.scores.T * np.sqrt(np.abs(row_dots(before, self._images)))

    @lazy
    def leverage(self) -> Floats:
        return 1 / self.n + (self.used**2).sum(axis=0)

    @lazy
    def x_residual(self) -> Floats:
        h = self.components
        inside = self.used * (2 * self._images[:h] - self._overlaps[:h, :h] @ self.used)
        return np.sqrt(np.maximum(self.samples.space.squares - inside.sum(axis=0), 0.0))

    @lazy
    def x_residual_left_out(self) -> Floats:
        """A sample draws the plane toward itself, as it does a regression line."""
        return self.x_residual / np.maximum(1 - self.leverage, 0.02)

    @lazy
    def is_full_rank(self) -> bool:
        return bool(self.x_explained[self.components - 1] > 1 - 1e-12)

    def _limits(self) -> tuple[float, float]:
        """Hotelling's for the leverage, and Box's scaled chi-square for the residual in X."""
        from scipy.special import chdtri, fdtri

        n, h = self.n, self.components
        leverage = 1 / n + h * (n + 1) / (n * (n - h)) * float(fdtri(h, n - h, 1 - _RARE))
        # With few samples that limit is so wide that plain extrapolation would pass.
        highest = float(self.leverage.max())
        leverage = min(leverage, 1.5 * highest / max(1 - highest, 0.02))
        unit = float(self.samples.space.squares.mean())
        squares = self.x_residual_left_out**2 / unit
        mean, variance = float(squares.mean()) + _ROUNDING, float(squares.var()) + _ROUNDING**2
        residual = variance / (2 * mean) * float(chdtri(2 * mean**2 / variance, _RARE))
        return leverage, math.sqrt(unit * residual)

    @lazy
    def model(self) -> Model:
        n, h = self.n, self.components
        if self.is_full_rank and n > h + 1 and not self.folds.is_grouped:  # plain least squares
            noise = math.sqrt(self.rss[h - 1] / (n - h - 1))
        else:
            noise = math.sqrt(self.nested_squares.mean() / (1 + self.leverage.mean()))
        return Model(
            self.name,
            n,
            float(self.y.mean()),
            h,
            self.slopes,
            self.rotations,
            self.samples.directions(self.used),
            self._overlaps[:h, :h],
            noise,
            *self._limits(),
        )

    @property
    def prediction_vector(self) -> Floats:
        """Equation 18: a new sample's covariances with the training samples, times this."""
        return self.slopes[: self.components] @ self.duals[: self.components]

    @lazy
    def coefficients(self) -> Floats:
        """These, the intercept and VIP mean something only for a table of predictors."""
        frame, h = self.samples.frame, self.components
        slopes = self.slopes[:h] @ self.rotations[:h]
        spread = frame.spread if isinstance(frame, Columns) else None
        return slopes if spread is None else slopes / spread

    @property
    def intercept(self) -> float:
        return float(self.y.mean() - self.coefficients @ self.samples.frame.mean)

    @lazy
    def vip(self) -> Floats:
        # The weight vectors are orthogonal, and the first k span what the first k rotations do.
        weights = np.linalg.qr(self.rotations[: self.components].T)[0]
        explained = self.slopes[: self.components] ** 2
        return np.sqrt(len(weights) * (weights**2 @ explained) / explained.sum())

    @lazy
    def nested_squares(self) -> Floats:
        if self.is_fixed or self.recipe.most == 1:
            return self.held_out.squares[:, -1]
        return validation.nested_squares(self.recipe, self.folds, self.held_out, self.options.seed)

    @property
    def nested_q2(self) -> float:
        return float(1 - self.nested_squares.mean() / self.y.var())

    @lazy
    def scrambling_p(self) -> float:
        seed = self.options.seed
        return validation.scrambling_p(self.recipe, self.folds, self.groups, self.is_fixed, seed)

    @lazy
    def bootstrap(self) -> validation.Bootstrap | None:
        count, seed = self.options.bootstrap, self.options.seed
        if not count:
            return None
        return validation.bootstrap(self.recipe, self.components, count, self.groups, seed)
