"""A matrix of data in the singular vectors of its two kernels.

The idea is that of Venkataramanan, Song and Hürlimann, IEEE Trans. Signal Process. 50 (2002) 1017.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints, Mask

PRECISION = 1e-6  # products of singular values below this share of the largest are dropped
MOST_COORDINATES = 2500
_BLOCK = 4096  # missing cells at a time


def singular_vectors(kernel: Floats) -> tuple[Floats, Floats]:
    """The left ones that matter, and their values as shares of the largest.

    The Gram matrix is ten times as quick as an SVD of thousands of echoes. It leaves the weakest
    vectors orthogonal to only four digits, which one Cholesky factor mends.
    """
    squares, right = np.linalg.eigh(kernel.T @ kernel)
    kept = np.flatnonzero(squares > PRECISION**2 * squares[-1])[::-1]
    values = np.sqrt(squares[kept])
    left = kernel @ (right[:, kept] / values)
    return left @ np.linalg.inv(np.linalg.cholesky(left.T @ left)).T, values / values[0]


@dataclass(frozen=True)
class Compression:
    """The misfit of a model M in the two bases is |data - pack(M)|^2, plus a constant."""

    bases: tuple[Floats, Floats]
    pairs: tuple[Ints, Ints]  # of singular vectors that are kept, strongest first
    strengths: Floats  # the product of each pair's singular values
    data: Floats
    mix: Floats | None = None  # allows for missing cells and for free terms

    @classmethod
    def of(cls, kernels: list[Floats], y: Floats, kept: Mask) -> Self:
        """Each kernel has a row for each point. Both they and `y` are weighted."""
        (first, down), (second, across) = map(singular_vectors, kernels)
        products = np.outer(down, across)
        order = np.argsort(-products, axis=None)[: np.count_nonzero(products > PRECISION)]
        if len(order) > MOST_COORDINATES:
            raise InputError(
                f"These kernels keep {len(order)} independent numbers of the matrix, and a map "
                f"can use {MOST_COORDINATES}. Use a coarser --grid."
            )
        a, b = np.divmod(order, len(across))
        if kept.all():
            return cls((first, second), (a, b), products[a, b], (first.T @ y @ second)[a, b])
        data, gram = (first.T @ np.where(kept, y, 0.0) @ second)[a, b], np.eye(len(a))
        rows, columns = np.nonzero(~kept)
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            lost = first[rows[block]][:, a] * second[columns[block]][:, b]
            gram -= lost.T @ lost
        values, vectors = np.linalg.eigh(gram)
        roots, vectors = np.sqrt(values[values > 1e-9]), vectors[:, values > 1e-9]
        mix = roots[:, None] * vectors.T
        return cls((first, second), (a, b), products[a, b], data @ vectors / roots, mix)

    def mixed(self, values: Floats) -> Floats:
        return values if self.mix is None else self.mix @ values

    def pack(self, matrix: Floats) -> Floats:
        return self.mixed(matrix[self.pairs])

    def unpack(self, values: Floats) -> Floats:
        """The transpose of `pack`."""
        matrix = np.zeros([basis.shape[1] for basis in self.bases])
        matrix[self.pairs] = values if self.mix is None else values @ self.mix
        return matrix

    def coefficient(self, term: Floats, model: Floats) -> float:
        """How much of a term best makes up what the model leaves."""
        packed = self.pack(term)
        return float(packed @ (self.data - self.pack(model)) / (packed @ packed or 1.0))

    def freed(self, term: Floats) -> Self:
        """With any multiple of this term free of cost."""
        unit = self.pack(term)
        unit = unit / (np.linalg.norm(unit) or 1.0)
        mix = np.eye(len(unit)) if self.mix is None else self.mix
        data = self.data - unit * (unit @ self.data)
        return replace(self, data=data, mix=mix - np.outer(unit, unit @ mix))
