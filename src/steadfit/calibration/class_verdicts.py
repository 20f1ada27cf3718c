"""Whether a model tells its classes apart, and which of them it does not."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from steadfit.calibration import verdicts
from steadfit.calibration.classification import ClassAnalysis, balanced_accuracy
from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Ints, Mask

_WEAK, _GOOD = 0.4, 0.8  # shares of the way from chance to no errors
_FEW, _OFTEN_MISSED, _UNLIKELY = 5, 0.7, 0.01


def _why_not(analysis: ClassAnalysis) -> str:
    """Empty if it predicts."""
    chance = 1 / len(analysis.y)
    if verdicts.can_scramble(analysis) and analysis.scrambling_p > verdicts.SIGNIFICANCE:
        return f"does no better than with scrambled classes (p = {analysis.scrambling_p:.2g})"
    if analysis.accuracy_interval[0] <= chance:
        return f"is not clearly better than guessing, which gets {chance:.0%} right"
    return ""


def _gain(analysis: ClassAnalysis) -> float:
    chance = 1 / len(analysis.y)
    return (balanced_accuracy(analysis.confusion) - chance) / (1 - chance)


def verdict(analysis: ClassAnalysis) -> str:
    if _why_not(analysis):
        return "does not predict"
    gain = _gain(analysis)
    return f"predicts {'weakly' if gain < _WEAK else 'roughly' if gain < _GOOD else 'well'}"


def misfits(analysis: ClassAnalysis) -> dict[str, Mask]:
    own = (analysis.nested_probabilities * analysis.y.T).sum(axis=1)
    return {"class": own < _UNLIKELY / len(analysis.y), **verdicts.misfits_in_x(analysis)}


def _test_worse(analysis: ClassAnalysis, tested: Ints) -> Iterator[Finding]:
    from scipy.special import bdtrc

    n, sizes = int(tested.sum()), analysis.confusion.sum(axis=1)
    wrong = n - int(np.trace(tested))
    expected = tested.sum(axis=1) @ (1 - np.diag(analysis.confusion) / (sizes + 1)) / max(n, 1)
    if wrong > 2 * n * expected and bdtrc(wrong - 1, n, expected) < 0.01:
        yield Finding(
            "test-worse",
            f"{wrong} of {n} test samples are classed wrongly, where cross-validation promised "
            f"about {n * expected:.0f}. They differ from the training set, or that holds near "
            "copies.",
        )


def _about_classes(analysis: ClassAnalysis) -> Iterator[Finding]:
    names, confusion = analysis.response.names, analysis.confusion
    right = np.diag(confusion) / confusion.sum(axis=1)
    if missed := [
        f"'{n}' ({own:.0%})" for n, own in zip(names, right, strict=True) if own < _OFTEN_MISSED
    ]:
        message = f"These classes are often missed, with this share right: {listing(missed, 6)}."
        yield Finding("classes-confused", message)
    if few := [
        repr(n) for n, own in zip(names, analysis.independent, strict=True) if own < _FEW - 0.5
    ]:
        message = f"With under {_FEW} independent samples, little is known of {listing(few, 6)}."
        yield Finding("small-classes", message)


def findings_of(
    analysis: ClassAnalysis, tested: Ints, name: Callable[[Iterable[int]], str]
) -> Iterator[Finding]:
    """`tested` is the confusion of the test set."""
    if reason := _why_not(analysis):
        yield Finding("no-prediction", f"The model of {analysis.name} {reason}. Do not use it.")
    else:
        if _gain(analysis) < _WEAK:
            share, chance = balanced_accuracy(analysis.confusion), 1 / len(analysis.y)
            message = f"The model gets only {share:.0%} right, and guessing gets {chance:.0%}."
            yield Finding("weak-prediction", message)
        yield from _about_classes(analysis)
    yield from _test_worse(analysis, tested)
    yield from verdicts.about_design(analysis, misfits(analysis), name)
