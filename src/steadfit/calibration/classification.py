"""A response of classes: PLS-DA, with its confusion from nested cross-validation."""

import math

import numpy as np

from steadfit.calibration.analysis import RARE, Analysis, Model
from steadfit.calibration.discriminant import Discriminant, reaches
from steadfit.calibration.responses import Classes, held_out_values, is_pure, rules_for
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints

_Z = 1.96


def confusion_of(true: Ints, found: Ints, count: int) -> Ints:
    """A row for each true class, and a column for each predicted one."""
    return np.bincount(true * count + found, minlength=count**2).reshape(count, count)


def balanced_accuracy(confusion: Ints) -> float:
    """The mean share that is right, over the classes that have samples."""
    sizes = confusion.sum(axis=1)
    return float(np.mean(np.diag(confusion)[sizes > 0] / sizes[sizes > 0]))


class ClassAnalysis(Analysis):
    response: Classes

    def _confusion(self, probabilities: Floats) -> Ints:
        return confusion_of(self.response.codes, probabilities.argmax(axis=1), len(self.y))

    @property
    def cv_accuracy(self) -> Floats:
        """Balanced, for 1, 2, ... components. The rules have seen every sample, so they flatter."""
        errors = self.held_out.errors
        found = rules_for(self.y, errors).probabilities(held_out_values(self.y, errors))
        return np.array([balanced_accuracy(self._confusion(own)) for own in found])

    @lazy
    def nested_probabilities(self) -> Floats:
        """By sample and class, from a model and a rule that were both made without the sample."""
        found = np.empty(self.y.T.shape)
        for left_out, trial, components, inner in self.rounds:
            used = slice(components - 1, components)
            rule = rules_for(self.y[:, ~left_out], inner.errors[..., used])
            values = held_out_values(self.y[:, left_out], trial.held_out.errors[:, left_out, used])
            found[left_out] = rule.probabilities(values)[0]
        return found

    @lazy
    def confusion(self) -> Ints:
        return self._confusion(self.nested_probabilities)

    @lazy
    def independent(self) -> Floats:
        """How many samples each class has, if a group within one class counts as one."""
        codes, groups = self.response.codes, self.groups
        if groups is None:
            return self.y.sum(axis=1)
        return self.y @ np.where(is_pure(codes, groups), 1 / np.bincount(groups)[groups], 1.0)

    @property
    def accuracy_interval(self) -> tuple[float, float]:
        """Wilson's, at 95%, for as many samples as would give the balanced mean its variance.

        Held-out errors are correlated, since each sample helps to class the others. Near chance
        that doubles the variance, so the samples count half.
        """
        n = len(self.y) ** 2 / (1 / self.independent).sum() / 2
        share = balanced_accuracy(self.confusion)
        middle = share + _Z**2 / (2 * n)
        half = _Z * math.sqrt(share * (1 - share) / n + _Z**2 / (4 * n**2))
        scale = 1 + _Z**2 / n
        return max(float(middle - half) / scale, 0.0), min(float(middle + half) / scale, 1.0)

    @lazy
    def model(self) -> Model:
        used, (_, names, are_numbers) = self.components - 1, self.response
        errors = self.held_out.errors
        rules, values = rules_for(self.y, errors), held_out_values(self.y, errors)
        limits = reaches(rules.at(used), values[used], self.y.T, RARE / 2)
        classes = Discriminant(names, are_numbers, self.y.mean(axis=1), rules, limits)
        return self._model(math.nan, math.nan)._replace(classes=classes)
