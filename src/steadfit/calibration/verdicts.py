"""Whether a calibration predicts, and which of its samples do not fit."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from steadfit.calibration.analysis import Analysis
from steadfit.calibration.spaces import Gram
from steadfit.core.errors import counted
from steadfit.core.findings import Finding
from steadfit.core.native import Floats

SIGNIFICANCE = 0.05
_WEAK, _GOOD = 0.3, 0.6  # in nested q2
_MOST_TO_COMPARE = 3000


def verdict(analysis: Analysis) -> str:
    q2 = analysis.nested_q2
    if q2 <= 0 or analysis.scrambling_p > SIGNIFICANCE:
        return "does not predict"
    return (
        "predicts weakly" if q2 < _WEAK else "predicts roughly" if q2 < _GOOD else "predicts well"
    )


def misfits(analysis: Analysis) -> dict[str, NDArray[np.bool_]]:
    """Samples far from the rest in the response, within the model's plane, and off it."""
    from scipy.special import stdtrit

    n, h = analysis.n, analysis.components
    limit = -float(stdtrit(max(2, (n - h - 1) / 2), 0.025 / n))
    errors = np.abs(analysis.held_out.errors[:, h - 1]) * np.sqrt(
        np.maximum(1 - analysis.leverage, 0.02)
    )
    floor = 1e-4 * math.sqrt(analysis.samples.space.squares.mean())
    off = np.log(analysis.x_residual_left_out + floor)
    off -= np.median(off)
    return {
        "y": errors > limit * 1.4826 * np.median(errors) + 1e-7 * analysis.y.std(),
        "leverage": analysis.leverage > max(3 * (h + 1) / n, min(0.2, 10 * (h + 1) / n)),
        "x": off > max(limit * 1.4826 * np.median(np.abs(off)), math.log(2)),
    }


def _has_replicates(analysis: Analysis) -> bool:
    """Whether most samples' nearest neighbour has the very same response, far beyond chance."""
    y, space = analysis.y, analysis.samples.space
    _, counts = np.unique(y, return_counts=True)
    if (
        analysis.folds.is_grouped
        or counts.max() == 1
        or len(y) > _MOST_TO_COMPARE
        or len(counts) < 6
    ):
        return False
    gram = space.matrix if isinstance(space, Gram) else space.table.gram()
    distances = space.squares - 2 * gram
    np.fill_diagonal(distances, np.inf)
    nearest = np.argmin(distances, axis=1)
    chance = float(counts @ (counts - 1)) / (len(y) * (len(y) - 1))
    return bool(np.mean(y[nearest] == y) > max(0.5, 3 * chance))


def findings_of(
    analysis: Analysis, test_errors: Floats, name: Callable[[Iterable[int]], str]
) -> Iterator[Finding]:
    q2, most, h = analysis.nested_q2, len(analysis.q2), analysis.components
    if verdict(analysis) == "does not predict":
        reason = (
            "predicts new samples no better than their mean does"
            if q2 <= 0
            else f"does no better than with scrambled responses (p = {analysis.scrambling_p:.2g})"
        )
        yield Finding("no-prediction", f"The model of {analysis.name} {reason}. Do not use it.")
    elif q2 < _WEAK:
        message = (
            f"The model explains only {q2:.0%} of the variance of {analysis.name} in new samples."
        )
        yield Finding("weak-prediction", message)
    if len(test_errors) >= 3:
        from scipy.special import fdtrc

        ratio = float(
            np.mean(test_errors**2) / (analysis.nested_squares.mean() + 1e-20 * analysis.y.var())
        )
        if ratio > 2 and fdtrc(len(test_errors), analysis.n - 1, ratio) < 0.01:
            yield Finding(
                "test-worse",
                f"The test set's error is {math.sqrt(ratio):.2g} times that of cross-validation. "
                "Its samples differ from the training set, or that holds near copies.",
            )
    if _has_replicates(analysis):
        yield Finding(
            "replicates",
            "Most samples have a near twin with the same response, so cross-validation flatters "
            "the "
            "model. Leave replicates out together with --cv-groups.",
        )
    phrases = {"y": "Poorly predicted", "leverage": "Of high leverage", "x": "Unlike the rest in X"}
    found = [
        f"{phrases[kind]}: {name(np.flatnonzero(m))}."
        for kind, m in misfits(analysis).items()
        if m.any()
    ]
    if found:
        yield Finding("unusual-samples", " ".join([*found, "They are in the model."]))
    options = analysis.options
    if most < (options.components or options.max_components or 0):
        message = f"The data support only {counted(most, 'component')}, not {analysis.wanted}."
        yield Finding("rank", message)
    elif h == analysis.wanted and not analysis.is_fixed and not analysis.is_full_rank:
        message = (
            f"The error still falls at {counted(h, 'component')}. Try a higher --max-components."
        )
        yield Finding("more-components", message)
