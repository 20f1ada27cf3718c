"""The result of a fit."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, overload

from steadfit.core.options import confidence_level
from steadfit.tools.fit.differences import Difference, differences
from steadfit.tools.fit.drawing import draw_fits
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.storage import save_fit
from steadfit.tools.fit.unknowns import Unknown, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(FittedCurve):
    """Made by `fit` and `load`. Intervals, checks and other estimators are computed on first use.

    Arrays have one entry for each row as given, with NaN for rows that were not used.
    """

    __module__ = "steadfit"

    @overload
    def solve(self, y: float, *, level: float | None = None) -> Unknown: ...

    @overload
    def solve(self, y: Iterable[Any], *, level: float | None = None) -> list[Unknown]: ...

    def solve(self, y: Any, *, level: float | None = None) -> Unknown | list[Unknown]:
        """The x that gives the reading y, with an interval for the curve's error and the noise.

        A list gives an answer for each item, and an item that is a list holds one sample's
        replicates. Readings are as measured, also where the formula's left side is log(y).
        """
        level = self.setup.options.level if level is None else confidence_level(level, "level")
        return solve(self, y, level)

    def test(self, hypothesis: str) -> Difference:
        """Whether a parameter differs from a value, as in `test("hill=1")`."""
        return differences([(self.setup.response, self)], hypothesis)[0]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Data, curve, bands and outliers, with the residuals below. Saved if a path is given."""
        return draw_fits([self], path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, for `load` and `steadfit predict`."""
        save_fit(self, os.fspath(path))
