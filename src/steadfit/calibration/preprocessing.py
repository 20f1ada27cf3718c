"""Treatments of spectra, and the scaling of columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats


class Step(NamedTuple):
    name: str  # snv, msc or savgol
    numbers: tuple[int, ...] = ()  # savgol's window, order and derivative
    reference: Floats | None = None  # msc's, once it is learnt
    breaks: tuple[int, ...] = ()  # the columns at which a new stretch of the spectrum starts

    def __str__(self) -> str:
        return f"{self.name}:{','.join(map(str, self.numbers))}" if self.numbers else self.name


def _apply(step: Step, x: Floats) -> Floats:
    if step.name == "savgol":
        from scipy.signal import savgol_filter

        window, order, derivative = step.numbers
        parts = np.split(x, step.breaks, axis=1)
        if window > (fewest := min(part.shape[1] for part in parts)):
            raise InputError(
                f"{step} needs {window} columns in each stretch of the spectrum, and one has "
                f"{fewest}."
            )
        return np.hstack([savgol_filter(part, window, order, derivative, axis=1) for part in parts])
    x = x - x.mean(axis=1, keepdims=True)
    if step.reference is None:
        return x / np.sqrt(np.einsum("ij,ij->i", x, x) / (x.shape[1] - 1))[:, None]
    level = step.reference.mean()
    shape = step.reference - level
    return x / (x @ shape / (shape @ shape))[:, None] + level


def treated(
    x: Floats, steps: Sequence[Step], weights: Floats | None = None
) -> tuple[Floats, list[Step]]:
    """With the steps as learnt from the weighted rows. A flat spectrum comes out as NaN."""
    learnt = []
    for step in steps:
        if step.name == "msc" and step.reference is None:
            step = step._replace(reference=np.average(x, axis=0, weights=weights))
        with np.errstate(all="ignore"):
            x = _apply(step, x)
        learnt.append(step)
    return x, learnt


def spreads(x: Floats) -> Floats:
    """Each column's standard deviation, or infinity for a constant one, which then drops out."""
    sizes = np.abs(x).max(axis=0)
    shares = (x / np.where(sizes > 0, sizes, 1.0)).std(axis=0, ddof=1)
    return np.where(shares > 1e-14, shares * sizes, np.inf)
