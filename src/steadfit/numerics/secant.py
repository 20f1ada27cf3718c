"""The part of a least-squares Hessian that Gauss-Newton leaves out, learned from the steps.

After Dennis, Gay and Welsch (1981). Without it, large residuals make the steps swing for long.
"""

import numpy as np

from steadfit.core.native import Floats


class Secant:
    """Its arguments are the triangles R of the Jacobian and the residuals, before and after."""

    def __init__(self, size: int) -> None:
        self.term, self.is_better = np.zeros((size, size)), False

    def learn(self, before: Floats, after: Floats, step: Floats, gain: float) -> None:
        """`gain` is the decrease of the sum of squares along `step`."""
        downhill, moved = before[:, -1] @ before[:, :-1], before[:, :-1] @ step
        change = downhill - after[:, -1] @ after[:, :-1]
        plain, extra, bend = (
            2 * downhill @ step - moved @ moved,
            step @ self.term @ step,
            change @ step,
        )
        if not (np.isfinite(change).all() and np.isfinite(gain) and bend > 0):
            self.is_better = False
            return
        self.is_better = bool(abs(plain - extra - gain) <= abs(plain - gain))
        both = before[:, :-1].T @ moved + after[:, :-1].T @ (after[:, :-1] @ step)
        wanted = change - both / 2
        self.term *= min(1.0, abs(float(wanted @ step / extra))) if extra else 1.0
        miss, along = wanted - self.term @ step, change / bend
        self.term += (
            np.outer(miss, along) + np.outer(along, miss) - miss @ step * np.outer(along, along)
        )
