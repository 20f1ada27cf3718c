"""The linear mixed model, from each repeat's triangle. A repeat's deviations are eliminated with a
row of penalty each, so the work is in proportion to the number of repeats.
"""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask, kernel
from steadfit.numerics.linear import copy, fill

_MOST_REACH = 1e7  # of a deviation, in errors within its repeat: beyond, the triangles lose digits
_WIDEST_LOG = 4.0  # standard deviation of a logarithm
_FAINTEST = 1e-100  # of an effect on the curves, whose inverse square must stay finite
_MOST_HALVINGS = 5
_DOUBTED = 3.0  # standard errors


@kernel
def _add_row(triangle: Floats, k: int, row: Floats) -> None:
    """By Givens's rotations."""
    for i in range(k):
        if row[i] != 0.0:
            own = triangle[i * k :]
            length = math.sqrt(own[i] * own[i] + row[i] * row[i])
            cosine, sine = (own[i] / length, row[i] / length) if length != 0.0 else (1.0, 0.0)
            for j in range(i, k):
                own[j], row[j] = cosine * own[j] + sine * row[j], cosine * row[j] - sine * own[j]


@kernel
def _eliminate(
    triangles: Floats,
    places: Ints,
    count: int,
    p: int,
    spreads: Floats,
    full: Floats,
    roots: Floats,
    reduced: Floats,
    size: int,
    row: Floats,
) -> float:
    """`full` gets each unit's R for its deviations, means and residuals, below rows of penalty."""
    k, logs = 2 * p + 1, 0.0
    for c in range(count):
        own, root, product = full[c * k * k :], roots[c * p * p :], 1.0
        for j in range(p):
            own[j * k + j] = 1.0
        for i in range(p + 1):
            copy(row[p:], triangles[(c * (p + 1) + i) * (p + 1) :], p + 1)
            for j in range(p):
                row[j] = row[p + j] * spreads[j]
            _add_row(own, k, row)
        for i in range(p, k):
            fill(row, 0.0, size)
            for j in range(p):
                row[places[c * p + j]] = own[i * k + p + j]
            row[size - 1] = own[i * k + 2 * p]
            _add_row(reduced, size, row)
        for i in range(p):
            for j in range(i, p):
                known = spreads[i] if i == j else 0.0
                for between in range(i, j):
                    known -= root[i * p + between] * own[between * k + j]
                root[i * p + j] = known / own[j * k + j]
            product *= own[i * k + i]
        logs += 2.0 * math.log(product)
    return logs


class Linearized(NamedTuple):
    """A unit is one repeat of one curve. Its parameters are means plus deviations."""

    triangles: Floats  # by unit: R of its Jacobian, and of its residuals at no deviation
    places: Ints  # of each unit's parameters among the means
    is_free: Mask  # by mean: whether no bound holds it
    is_log: Mask  # by parameter
    n: int
    variance: float | None  # of the noise, unless the residuals are to give it
    least_squares: float  # below it they are rounding
    precision: float


class Elimination:
    """`ratios` are the variances between repeats, over that of the noise."""

    def __init__(self, model: Linearized, ratios: Floats) -> None:
        self.model, self.ratios = model, ratios
        count, p = model.places.shape
        size = len(model.is_free) + 1
        self._full, reduced = np.zeros((count, 2 * p + 1, 2 * p + 1)), np.zeros((size, size))
        self._own_roots, row = np.zeros((count, p, p)), np.empty(max(2 * p + 1, size))
        units = model.triangles, model.places, count, p, np.sqrt(ratios)
        # What integrating over the deviations adds to the deviance.
        self.log_det = _eliminate(*units, self._full, self._own_roots, reduced, size, row)
        self.roots = self._full[:, p:-1, p:-1]  # of each unit's information on its means
        self.is_finite = bool(np.isfinite(reduced).all())
        reduced = reduced if self.is_finite else np.zeros((size, size))
        lengths = np.hypot.reduce(np.abs(reduced[:, :-1]), axis=0)
        self._lengths = np.where((lengths > _FAINTEST) & model.is_free, lengths, np.inf)
        left, sizes, self._right = np.linalg.svd(reduced[:, :-1] / self._lengths, False)
        self._felt = sizes > model.precision
        self._sizes, self._pull = sizes, reduced[:, -1] @ left * self._felt
        rest = reduced[:, -1] - left @ self._pull
        self.squares = max(float(rest @ rest), model.least_squares)
        self.dof = max(model.n - int(self._felt.sum()), 1)
        self.variance = model.variance or self.squares / self.dof

    @lazy
    def restricted_deviance(self) -> float:
        """-2 log likelihood with the means integrated out too, less a constant."""
        is_known = self.model.variance is not None
        misfit = self.squares / self.variance if is_known else self.dof * math.log(self.variance)
        sizes = np.append(self._sizes[self._felt], self._lengths[np.isfinite(self._lengths)])
        return misfit + self.log_det + 2 * float(np.log(sizes).sum())

    @lazy
    def root(self) -> Floats:
        """Of the means' covariance, for noise of 1."""
        sizes = np.where(self._felt, self._sizes, np.inf)
        return np.asarray(self._right.T / sizes / self._lengths[:, None])

    @property
    def condition(self) -> float:
        """Of the means that the data determine."""
        return float(self._sizes[0] / self._sizes[self._felt].min(initial=1.0))

    @property
    def is_loose(self) -> Mask:
        """By mean: whether it takes part in a change that moves no curve."""
        return np.asarray((np.abs(self._right[~self._felt]) > 1e-5).any(axis=0))

    @lazy
    def blocks(self) -> Floats:
        """By unit, the covariance of its means."""
        places = self.model.places
        if places.shape[1] == len(self.root):  # one curve
            return np.asarray((self.root @ self.root.T)[np.ix_(places[0], places[0])])
        return np.asarray((self.root @ self.root.T)[places[:, :, None], places[:, None, :]])

    def step(self, damping: float = 0.0) -> Floats:
        """Of the means, by Levenberg and Marquardt."""
        sizes = np.where(self._felt, self._sizes, 1.0)
        return np.asarray(self._pull * sizes / (sizes**2 + damping) @ self._right / self._lengths)

    def _remainders(self, step: Floats) -> Floats:
        p = len(self.ratios)
        moved = self._full[:, :-1, p:-1] @ step[self.model.places][:, :, None]
        return np.asarray(self._full[:, :-1, -1:] - moved)

    def deviations(self, step: Floats) -> Floats:
        """The likeliest, once the means have made this step."""
        return np.asarray(self._own_roots @ self._remainders(step)[:, : len(self.ratios)])[:, :, 0]

    @lazy
    def residuals(self) -> Floats:
        """By unit: a column of independent numbers that say how it departs from the means."""
        return self._remainders(self.step())[:, len(self.ratios) :]

    @lazy
    def given_means(self) -> tuple[Floats, Floats]:
        """By unit: the root of its parameters' covariance, and how they follow the means."""
        p, root = len(self.ratios), self._own_roots
        return root, np.eye(p) - root @ self._full[:, :p, p:-1]

    @property
    def own_covariances(self) -> Floats:
        """Of each unit's parameters about their estimates, for noise of 1."""
        root, follows = self.given_means
        return np.asarray(root @ root.mT + follows @ self.blocks @ follows.mT)

    @lazy
    def _informations(self) -> tuple[Floats, Floats]:
        """By unit: on its means, and on how it deviates from their estimates."""
        information = self.roots.mT @ self.roots
        return information, information - information @ self.blocks @ information

    @property
    def is_doubted(self) -> Mask:
        """By parameter: whether its ratio is within some standard errors of zero."""
        fisher = (self._informations[1] ** 2).sum(axis=0) * np.outer(self.ratios, self.ratios) / 2
        return np.asarray(
            np.linalg.inv(fisher + 1e-9 * np.eye(len(fisher))).diagonal() > _DOUBTED**-2
        )

    def _scored(self, varies: Mask) -> Floats:
        """The ratios after one step of Fisher's scoring on the restricted likelihood."""
        model, ratios, (information, left) = self.model, self.ratios, self._informations
        traces = np.einsum("cjj->j", left)
        excess = ((self.roots.mT @ self.residuals)[:, :, 0] ** 2).sum(axis=0) / self.variance
        whole = np.einsum("cjj->j", information)
        free = varies & (traces > 1e-9 * whole + _FAINTEST) & ((ratios > 0) | (excess > traces))
        sizes = np.where(free, traces, np.inf)
        # Exact where the repeats are alike in design.
        fisher = ((left / np.outer(sizes**0.5, sizes**0.5)) ** 2).sum(axis=0)
        fisher *= np.sum(whole / sizes) / max(free.sum(), 1)
        share = 0.0 if model.variance else min(1 / self.dof, 0.9 * fisher.trace() / len(free) ** 2)
        fisher = fisher - share * np.outer(free, free)
        if not np.isfinite(fisher + (excess - traces) / sizes).all():
            return ratios
        change = np.linalg.lstsq(fisher, (excess - traces) / sizes, 1e-9)[0] * free
        # The noise's variance moves with them, which makes one step nearly enough.
        ratios = ratios + change / sizes / max(1 - share * change.sum(), 1e-3)
        reach = np.einsum("cij,cij->j", model.triangles, model.triangles)[:-1] / len(left)
        most = np.where(model.is_log, _WIDEST_LOG**2 / self.variance, np.inf)
        return np.asarray(np.clip(ratios, 0, np.minimum(most, _MOST_REACH**2 / reach)) * varies)

    def improved(self, varies: Mask, tolerance: float, share: float = 1.0) -> "Elimination":
        """With likelier ratios, if a step finds some that differ by more than `tolerance`."""
        wanted = self._scored(varies)
        for _ in range(_MOST_HALVINGS if np.isfinite(wanted).all() else 0):
            if (np.abs(wanted - self.ratios) <= tolerance * self.ratios).all():
                break
            found = Elimination(self.model, self.ratios + share * (wanted - self.ratios))
            if found.is_finite and found.restricted_deviance <= self.restricted_deviance:
                return found
            share /= 3
        return self

    def likeliest(self, varies: Mask) -> "Elimination":
        found = self
        for _ in range(20):
            found, last = found.improved(varies, 1e-2), found
            if last.restricted_deviance - found.restricted_deviance < 0.01:
                break
        return found
