"""What is predicted, numbers or classes, and how predictions of each are scored and scrambled.

Classes are fitted as indicators, so their arrays have a first axis over the classes.
"""

from typing import NamedTuple

import numpy as np

from steadfit.calibration.discriminant import Rule, balanced, rule_for
from steadfit.core.native import Floats, Ints, Mask

_SURE = 1e-3  # a Brier score below which further components gain nothing


def summed(values: Floats, axes: int) -> Floats:
    """Over the classes, if there are more axes than this."""
    return values.sum(axis=0) if values.ndim > axes else values


class HeldOut(NamedTuple):
    """By sample and number of components: means over the fits that left the sample out."""

    errors: Floats
    squares: Floats

    @classmethod
    def of(cls, errors: Floats) -> "HeldOut":
        """Where each sample was left out once."""
        return cls(errors, errors**2)


class Numbers(NamedTuple):
    y: Floats

    @property
    def fewest(self) -> int:
        """Components."""
        return 1

    def losses(self, y: Floats, held_out: HeldOut) -> Floats:
        """By sample and number of components. `y` may be a part of its own, or many scrambles."""
        return held_out.squares

    def chance(self, y: Floats) -> Floats:
        """The mean loss of a model that knows nothing."""
        return y.var(axis=-1)

    def scrambled(self, groups: Ints | None, rng: np.random.Generator) -> Floats:
        """Samples of one group are alike, so a group's mean moves as a whole."""
        if groups is None:
            return rng.permutation(self.y)
        means = np.bincount(groups, self.y) / np.bincount(groups)
        return rng.permutation(means)[groups] + rng.permutation(self.y - means[groups])


def indicators(codes: Ints, count: int) -> Floats:
    return (codes == np.arange(count)[:, None]).astype(float)


def held_out_values(y: Floats, errors: Floats) -> Floats:
    """The predicted indicators, by number of components, sample and class."""
    return np.ascontiguousarray(np.moveaxis(y[..., None] - errors, (0, -1), (-1, -3)))


def rules_for(y: Floats, errors: Floats) -> Rule:
    """For 1, 2, ... components."""
    return rule_for(held_out_values(y, errors), y.T)


def is_pure(codes: Ints, groups: Ints) -> Mask:
    """By sample: whether all of its group are of its class."""
    table = np.zeros((groups.max() + 1, codes.max() + 1), bool)
    table[groups, codes] = True
    return (table.sum(axis=1) == 1)[groups]


class Classes(NamedTuple):
    codes: Ints  # each sample's place among the names
    names: list[str]
    are_numbers: bool = False

    @property
    def y(self) -> Floats:
        return indicators(self.codes, len(self.names))

    @property
    def fewest(self) -> int:
        """With fewer, which classes a model parts can hang on the one sample that is left out."""
        return len(self.names) - 1

    def losses(self, y: Floats, held_out: HeldOut) -> Floats:
        """Brier's score, with each class weighted alike. It is steadier than a count of errors."""
        values, members = (
            held_out_values(y, held_out.errors),
            np.moveaxis(y, 0, -1)[..., None, :, :],
        )
        scores = ((rule_for(values, members).probabilities(values) - members) ** 2).sum(axis=-1)
        return np.swapaxes(np.maximum(scores, _SURE) * balanced(members) * y.shape[-1], -1, -2)

    def chance(self, y: Floats) -> Floats:
        return np.full(y.shape[1:-1], 1 - 1 / len(y))

    def scrambled(self, groups: Ints | None, rng: np.random.Generator) -> Floats:
        """Groups of one class trade their classes. Other groups are shuffled within."""
        if groups is None:
            return indicators(rng.permutation(self.codes), len(self.names))
        codes, n = self.codes.copy(), len(groups)
        codes[np.argsort(groups)] = self.codes[np.lexsort((rng.permutation(n), groups))]
        pure = np.flatnonzero(is_pure(self.codes, groups))
        _, firsts, places = np.unique(groups[pure], return_index=True, return_inverse=True)
        codes[pure] = rng.permutation(self.codes[pure[firsts]])[places]
        return indicators(codes, len(self.names))


Response = Numbers | Classes
