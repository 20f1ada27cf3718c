"""Gathers what a figure of a fit shows."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from steadfit.api.plane import plane_of
from steadfit.api.result import FitResult
from steadfit.core.native import Floats
from steadfit.core.rows import cells_in
from steadfit.fitting.problem import EVEN, POISSON, POWER, RELATIVE
from steadfit.fitting.uncertainty.bands import band
from steadfit.fitting.verdicts.choice import FEWEST_FOR_A_HISTOGRAM
from steadfit.io.output import check_output, writing
from steadfit.io.units import with_unit
from steadfit.report.fit_figure import Drawing, Trace, fit_figure, wants_log_axis
from steadfit.report.style import FIGURE_SUFFIXES, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS = 8  # of the other predictors, each drawn as a curve of its own


def _grid(x: Floats) -> Floats:
    """Dense on the axis that will be used, and through every measured x."""
    positive = x[x > 0]
    fine = (
        np.geomspace(positive.min(), x.max(), 500)
        if wants_log_axis(x)
        else np.linspace(x.min(), x.max(), 500)
    )
    fine = np.append(fine, np.linspace(x.min(), fine[0], 60))  # from a dose of zero
    return np.union1d(fine, x[:: max(1, len(x) // 2000)])


def _traces(result: FitResult, levels: Floats, labels: list[str]) -> list[Trace]:
    analysis = result._analysis
    problem = analysis.problem
    level = result._setup.options.level
    if not problem.model.is_compiled:  # such a function may work only on its own x
        fitted = analysis.spread.optimum.fitted
        return [Trace("", problem.x[0], fitted)] if len(problem.x) == 1 else []
    grid = _grid(problem.x[0])
    traces = []
    for others, label in zip(levels.T, labels, strict=True):
        x = np.vstack([grid, np.repeat(others[:, None], len(grid), axis=1)])
        trace = Trace(label, grid, problem.model.values(analysis.solution.values, x))
        if len(labels) == 1:
            confidence, prediction = (
                band(analysis.spread, x, level, kind) for kind in (False, True)
            )
            trace = trace._replace(confidence=confidence, prediction=prediction)
            if analysis.asked == "auto" and result.outliers:
                plain_values = analysis.by_method("ls").solution.values
                trace = trace._replace(least_squares=problem.model.values(plain_values, x))
        traces.append(trace)
    return traces


def _drawing(result: FitResult, title: str) -> Drawing:
    setup, analysis = result._setup, result._analysis
    problem = analysis.problem
    columns = [setup.predictors[name] for name in problem.model.predictors]
    n = len(problem.y)
    drawing = Drawing(
        title,
        result.status,
        with_unit(columns[0], setup.units.get(columns[0])),
        with_unit(setup.response, setup.units.get(setup.response)),
        setup.options.level,
        problem.x[0],
        problem.y,
        np.zeros(n, int),
        np.zeros(n, bool),
        [],
    )
    if cells := cells_in(setup.lines):
        drawing = drawing._replace(replicate=np.array([cells[row].column for row in problem.rows]))
    if analysis.failure:
        return drawing
    optimum = analysis.spread.optimum
    levels, group = np.zeros((0, 1)), drawing.group
    if len(columns) > 1:
        levels, group = np.unique(problem.x[1:], axis=1, return_inverse=True)
    if levels.shape[1] <= min(_MOST_LEVELS, n // 2):
        labels = [
            ", ".join(f"{c} = {v:g}" for c, v in zip(columns[1:], values, strict=True))
            for values in levels.T
        ]
        drawing = drawing._replace(group=group.ravel(), traces=_traces(result, levels, labels))
    if not drawing.traces:
        ends = np.array([optimum.fitted.min(), optimum.fitted.max()])
        drawing = drawing._replace(
            x=optimum.fitted, x_label=f"fitted {setup.response}", traces=[Trace("", ends, ends)]
        )
    shape = analysis.noise_shape
    has_histogram = n >= FEWEST_FOR_A_HISTOGRAM and analysis.spread.residuals.is_noise
    return drawing._replace(
        is_outlier=~optimum.kept,
        residual=optimum.residual,
        residual_label="residual" if problem.weighting == EVEN else "weighted residual",
        scale=analysis.spread.scale if has_histogram else None,
        noise_grows=problem.weighting in (POISSON, RELATIVE, POWER),
        noise_shape=shape.shape if shape else "",
    )


def draw_fits(
    results: Sequence[FitResult], path: str | os.PathLike[str] | None, titles: Sequence[str] = ()
) -> "Figure":
    several_files = len({result._setup.source for result in results}) > 1
    titles = titles or [
        r._setup.formula
        if len(results) == 1
        else f"{r._setup.source}: " * several_files + r._setup.response
        for r in results
    ]

    def draw() -> "Figure":
        drawings = [_drawing(result, title) for result, title in zip(results, titles, strict=True)]
        is_alone = len(results) == 1 and not results[0]._analysis.failure
        return fit_figure(drawings, plane_of(results[0]) if is_alone else None)

    return delivered(draw, path)


def delivered(draw: Callable[[], "Figure"], path: str | os.PathLike[str] | None) -> "Figure":
    """The figure, which is also saved if a path is given."""
    if path is not None:
        check_output(os.fspath(path), FIGURE_SUFFIXES)
    with np.errstate(all="ignore"):
        figure = draw()
    if path is not None:
        with writing(os.fspath(path)) as partial:
            save_figure(figure, partial)
    return figure
