"""From predicted class indicators to a class: a linear discriminant with equal priors.

It is learnt from held-out predictions. Fitted ones lie near 0 and 1 whatever the data, and new
samples fall back toward the largest class, so a threshold set on them would favour that class.
Arrays end in the axes sample and class. Any before those count separate rules.
"""

from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats

_LEAST_Q2 = 1e-6
_RIDGE = 0.05  # else the slight differences between the folds' models would count as evidence
_NOWHERE = 1e3  # the centre of a class that has no sample


def _turned(a: Floats) -> Floats:
    return np.swapaxes(a, -1, -2)


class Rule(NamedTuple):
    centres: Floats  # a row for each class
    whitening: Floats

    def squares(self, values: Floats) -> Floats:
        """Mahalanobis distances from each class, squared."""
        points, centres = values @ self.whitening, self.centres @ self.whitening
        own = (points**2).sum(axis=-1)[..., None] + (centres**2).sum(axis=-1)[..., None, :]
        return own - 2 * points @ _turned(centres)

    def probabilities(self, values: Floats) -> Floats:
        squares = self.squares(values)
        odds = np.exp((squares.min(axis=-1, keepdims=True) - squares) / 2)
        return odds / odds.sum(axis=-1, keepdims=True)

    def at(self, place: int) -> "Rule":
        return Rule(self.centres[place], self.whitening[place])


def balanced(members: Floats) -> Floats:
    """A weight for each sample, with the same total for each class and a sum of 1."""
    weights = (members / np.maximum(members.sum(axis=-2, keepdims=True), 1)).sum(axis=-1)
    return weights / weights.sum(axis=-1, keepdims=True)


def _never_reversed(centres: Floats, counts: Floats) -> Floats:
    """Leaving a sample out moves the model away from it. Where classes do not differ, a rule could
    learn to read the predictions backward, and would pass validation but fail on new samples."""
    roots = np.sqrt(counts)
    mean = _turned(counts) @ centres / counts.sum(axis=-2, keepdims=True)
    between = roots * (centres - mean) / _turned(roots)
    values, vectors = np.linalg.eigh((between + _turned(between)) / 2)
    lacking = (vectors * np.maximum(_LEAST_Q2 - values, 0)[..., None, :]) @ _turned(vectors)
    return centres + lacking * _turned(roots) / roots


def rule_for(values: Floats, members: Floats) -> Rule:
    """`members` has a 1 for each sample's class."""
    n, count = members.shape[-2:]
    sizes = members.sum(axis=-2)[..., None]
    counts = np.maximum(sizes, 1)
    centres = _turned(members) @ values / counts
    residuals = values - members @ centres
    within = _turned(residuals * balanced(members)[..., None]) @ residuals * n / max(n - count, 1)
    within = within + np.eye(count) * (_RIDGE * within + 1e-8)
    whitening = _turned(np.linalg.inv(np.linalg.cholesky(within)))
    return Rule(np.where(sizes > 0, _never_reversed(centres, counts), _NOWHERE), whitening)


def reaches(rule: Rule, values: Floats, members: Floats, rare: float) -> Floats:
    """For each class, the squared distance that only this share of its samples would exceed."""
    from scipy.special import fdtri

    (n, count), sizes = members.shape, members.sum(axis=0)
    own = (rule.squares(values) * members).sum(axis=0) / sizes
    return np.maximum(own, count - 1) * (1 + 1 / sizes) * fdtri(count - 1, n - count, 1 - rare)


class Discriminant(NamedTuple):
    """What a model of classes has beyond its regression."""

    names: list[str]
    are_numbers: bool
    shares: Floats  # of the training samples, which are the indicators' means
    rules: Rule  # for 1, 2, ... components
    reaches: Floats

    @property
    def labels(self) -> list[str] | list[float]:
        """As the user gave them."""
        if not self.are_numbers:
            return list(self.names)
        return [int(number) if number.is_integer() else number for number in map(float, self.names)]
