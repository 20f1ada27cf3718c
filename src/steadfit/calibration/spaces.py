"""The samples' covariance C = XX', in the forms in which SAMPLS can multiply by it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats

EPS = float(np.finfo(float).eps)
# Of the response, the predictors and their quotient, so that no square overflows or underflows.
SMALLEST, LARGEST = 1e-120, 1e120
_SMALL = 2**17  # entries; a larger X is never copied whole
_BLOCK = 2**18

# From rows of weighted residuals: their products with C and, if X is at hand, the lengths of X'y.
Product = Callable[[Floats], tuple[Floats, Floats | None]]


def unit_of(values: Floats) -> float:
    """A power of two near the largest, so that dividing by it changes no digit."""
    return math.ldexp(0.5, math.frexp(np.abs(values).max())[1])


def row_dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


class Centred:
    """X less its column means."""

    def __init__(self, x: Floats, mean: Floats | None = None) -> None:
        self.n, self.m = x.shape
        self.mean = np.ones(self.n) @ x / self.n if mean is None else mean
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

        def multiply(rows: Floats) -> tuple[Floats, Floats]:
            mixed = self.table.combined(rows)
            scaled = mixed if precisions is None else mixed * precisions
            lengths = np.sqrt(row_dots(mixed, scaled)) / size
            return self.table.projected(scaled), lengths

        return multiply

    def coordinates(self, weights: Floats) -> Floats:
        """The samples as points, with the distances that a fit with these weights sees."""
        precisions = self.precisions(weights[None])
        return self.table.x if precisions is None else self.table.x * np.sqrt(precisions)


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
        return lambda rows: (rows @ self.matrix, None)

    @lazy
    def accurate(self) -> Factors:
        assert self.table is not None
        return Factors(Centred(self.table.triangle().T.copy()))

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
