"""An inversion's noise in the user's words, as a fit has it."""

import numbers
from collections.abc import Iterator
from typing import Any

from steadfit.core.options import flag
from steadfit.data.exclusions import in_lines
from steadfit.data.options import Excluded
from steadfit.fitting.options import FitOptions
from steadfit.inversion.analysis import Analysis
from steadfit.io.table import Table
from steadfit.noise.found import FoundNoise
from steadfit.noise.laws import Mixed


def _sizes(analysis: Analysis) -> dict[str, float]:
    noise, scale, sizes = analysis.noise, analysis.scale, {}
    if noise.correlation.kind != "none":
        sizes["rho"] = noise.correlation.rho
    if noise.law_name == "poisson":
        sizes["dispersion"] = scale**2
    if noise.law_name in ("relative", "mixed"):
        sizes["share"] = scale
    if isinstance(noise.law, Mixed):
        sizes["floor"] = scale * noise.law.floor * noise.law.top
        if noise.law.side:
            sizes["origin"] = noise.law.origin
    return sizes


def _weights(analysis: Analysis, choice: FitOptions) -> Iterator[str]:
    """An array has no flag, and stays as it was given."""
    noise = analysis.noise
    if isinstance(choice.sigma, str | numbers.Real):
        yield from (flag("sigma"), str(choice.sigma))
        if choice.relative_sigma:
            yield flag("relative_sigma")
    elif choice.weights is not None:
        yield from (flag("weights"), choice.weights)
    elif "law" in analysis.curve.noise.learns:
        yield from (flag("weights"), noise.law.text if noise.law else noise.law_name)


def _exclusions(table: Table, choice: FitOptions, spikes: list[int]) -> Iterator[str]:
    given = in_lines(choice.exclude or Excluded(), table.lines, table.positions)
    lines = {item for item in given if isinstance(item, int)}
    numbers = table.positions if table.lines is None else table.lines
    lines.update(spikes if numbers is None else (int(numbers[row]) for row in spikes))
    if lines:
        yield from (flag("exclude"), ",".join(map(str, sorted(lines))))
    for cell in (item for item in given if isinstance(item, tuple)):
        yield from (flag("exclude"), f"{cell[0]}:{cell[1]}")


def found_noise(
    analysis: Analysis, table: Table, choice: FitOptions, is_nameable: bool
) -> FoundNoise:
    """Unless it `is_nameable`, no estimator by name gives its values, and the flags ask again."""
    application, noise = analysis.application, analysis.noise
    method = application.options.method
    has_learned = method == "auto" and not application.judges_misfit
    learned: list[str] = [
        p for p in ("law", "correlation") if has_learned and p in application.curve.noise.learns
    ]
    flags, spikes = [flag("method"), method], list[int]()
    if is_nameable:
        flags = [flag("method"), "mm" if method == "mm" else "ls", *_weights(analysis, choice)]
        flags += [flag("correlation"), noise.correlation.text]
        spikes = [] if method == "mm" else analysis.curve.rows[analysis.is_spike].tolist()
    flags += _exclusions(table, choice, spikes)
    sizes: dict[str, Any] = _sizes(analysis)
    return FoundNoise(noise.law_name, noise.tails, noise.correlation.kind, flags, learned, **sizes)
