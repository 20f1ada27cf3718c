"""The samples' covariance C = XX', in the forms in which SAMPLS can multiply by it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats

EPS = float(np.finfo(float).eps)
# Of the response, the predictors and their quotient, so that no square overflows or underflows.
SMALLEST, LARGEST = 1e-120, 1e120
_SMALL = 2**17  # entries; a larger X is never copied whole
_BLOCK = 2**18
_PRECISION = 32 * EPS  # of a stored value, which a spreadsheet cuts to 15 digits


class Products(NamedTuple):
    """For each row of weighted residuals."""

    values: Floats  # its product with C
    strength: Floats | None  # the length of X'y, if X is at hand
    noise: Floats  # how long the rounding of X alone could make that product


Product = Callable[[Floats], Products]


def unit_of(values: Floats) -> float:
    """A power of two near the largest, so that dividing by it changes no digit."""
    return math.ldexp(0.5, math.frexp(np.abs(values).max())[1])


def row_dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def rounding_of(mean: Floats) -> Floats:
    """The error of each column's values. Centring removes an offset, but not its rounding."""
    return _PRECISION * np.abs(mean)


class Centred:
    """X less its column means. `rounding` is that of the values from which X was worked out."""

    def __init__(
        self, x: Floats, mean: Floats | None = None, rounding: Floats | None = None
    ) -> None:
        self.n, self.m = x.shape
        self.mean = np.ones(self.n) @ x / self.n if mean is None else mean
        self.rounding = rounding_of(self.mean) if rounding is None else rounding
        self.x: Floats = x - self.mean if x.size <= _SMALL else x
        self._shift: Floats = np.zeros(self.m) if x.size <= _SMALL else self.mean

    def row_blocks(self) -> Iterator[tuple[slice, Floats]]:
        step = max(16, min(_BLOCK // self.m, self.n // 12))
        for start in range(0, self.n, step):
            rows = slice(start, start + step)
            yield rows, self.x[rows] - self._shift

    def column_blocks(self) -> Iterator[Floats]:
        """Each is valid only until the next."""
        step = min(max(_BLOCK // self.n, 4 * self.n), self.m // 4 + 1)
        step = self.m if self.x.size <= _SMALL else step
        block = np.empty((self.n, step))
        for start in range(0, self.m, step):
            part, shift = self.x[:, start : start + step], self._shift[start : start + step]
            yield np.subtract(part, shift, out=block[:, : part.shape[1]])

    def combined(self, rows: Floats) -> Floats:
        """rows @ X."""
        mixed = rows @ self.x
        if self._shift.any():
            for row, total in zip(mixed, rows.sum(axis=1), strict=True):
                row -= total * self._shift
        return mixed

    def projected(self, directions: Floats) -> Floats:
        """directions @ X'."""
        return directions @ self.x.T - (directions @ self._shift)[:, None]

    @lazy
    def squares(self) -> Floats:
        """Of each row."""
        return np.concatenate([row_dots(b, b) for _, b in self.row_blocks()])

    def noise_along(self, directions: Floats) -> Floats:
        """How long a score each direction could get from rounding alone."""
        unit = unit_of(self.rounding)
        moved = directions * (self.rounding / unit)
        return unit * np.sqrt(self.n * row_dots(moved, moved))

    @lazy
    def most_noise(self) -> float:
        """As `noise_along`, in the worst direction of length 1."""
        return float(math.sqrt(self.n) * self.rounding.max() + np.linalg.norm(self.rounding))

    def gram(self) -> Floats:
        total = np.zeros((self.n, self.n))
        for block in self.column_blocks():
            total += block @ block.T
        return total

    def triangle(self) -> Floats:
        """R of the QR factors of the taller of X and X'. It does not square the condition."""
        rows, columns = (b for _, b in self.row_blocks()), (b.T for b in self.column_blocks())
        kept = np.zeros((0, min(self.n, self.m)))
        for block in columns if self.m > self.n else rows:
            kept = np.vstack([kept, block])
            if len(kept) > 3 * kept.shape[1]:
                kept = np.asarray(np.linalg.qr(kept, mode="r"))
        return np.asarray(np.linalg.qr(kept, mode="r"))


class Factors:
    """C v as X (X'v), which keeps all the digits."""

    def __init__(self, table: Centred) -> None:
        self.table, self.n, self.width = table, table.n, table.m

    @property
    def squares(self) -> Floats:
        return self.table.squares

    def precisions(self, weights: Floats) -> Floats | None:
        """For each fit, a factor for each column's square."""
        return None

    def product(self, weights: Floats) -> Product:
        precisions = self.precisions(weights)
        size = math.sqrt(self.squares.sum()) or 1.0

        def multiply(rows: Floats) -> Products:
            mixed = self.table.combined(rows)
            scaled = mixed if precisions is None else mixed * precisions
            lengths = np.sqrt(row_dots(mixed, scaled)) / size
            return Products(self.table.projected(scaled), lengths, self.table.noise_along(scaled))

        return multiply

    def coordinates(self, weights: Floats) -> Floats:
        """The samples as points, with the distances that a fit with these weights sees."""
        precisions = self.precisions(weights[None])
        return self.table.x if precisions is None else self.table.x * np.sqrt(precisions)

    def noise_along(self, axes: Floats, weights: Floats) -> Floats:
        """For axes of those coordinates."""
        precisions = self.precisions(weights[None])
        return self.table.noise_along(axes if precisions is None else axes * np.sqrt(precisions))


class Rescaled(Factors):
    """With columns of unit variance, which each fit scales anew by its own samples."""

    @lazy
    def _squared(self) -> Floats:
        return self.table.x**2

    def precisions(self, weights: Floats) -> Floats:
        shares = weights / weights.sum(axis=1, keepdims=True)
        variance = shares @ self._squared - (shares @ self.table.x) ** 2
        return np.where(variance > 1e-11, 1 / np.maximum(variance, 1e-11), 0.0)


class Gram:
    """C itself, centred: the fast form. `table` is the X behind it, if there is one."""

    def __init__(self, matrix: Floats, table: Centred | None = None) -> None:
        self.matrix, self.table, self.n, self.width = matrix, table, len(matrix), len(matrix)
        self.squares = np.diag(matrix)

    def precisions(self, weights: Floats) -> None:
        return None

    def product(self, weights: Floats) -> Product:
        return lambda rows: Products(
            rows @ self.matrix, None, self._noise**2 * np.sqrt(row_dots(rows, rows))
        )

    @property
    def _noise(self) -> float:
        return 0.0 if self.table is None else self.table.most_noise

    def noise_along(self, axes: Floats, weights: Floats) -> Floats:
        return np.full(len(axes), self._noise)

    @lazy
    def accurate(self) -> Factors:
        assert self.table is not None
        rounding = np.full(self.n, self._noise / math.sqrt(self.n))
        return Factors(Centred(self.table.triangle().T.copy(), rounding=rounding))

    @lazy
    def _points(self) -> Floats:
        if self.table is not None:
            return self.accurate.table.x
        values, vectors = np.linalg.eigh(self.matrix)
        # Negative eigenvalues show how far rounding has moved the others.
        kept = values > max(self.n * EPS * values[-1], min(-3 * values[0], 1e-4 * values[-1]))
        return vectors[:, kept] * np.sqrt(values[kept])

    def coordinates(self, weights: Floats) -> Floats:
        return self._points


Space = Gram | Factors


def space_of(table: Centred) -> Space:
    return Gram(table.gram(), table) if table.m > table.n else Factors(table)
