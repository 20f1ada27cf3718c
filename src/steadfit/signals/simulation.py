"""Noise and spikes on a known curve, and the options that ask for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints
from steadfit.core.options import (
    by_name,
    choice,
    flag,
    number,
    one_of,
    option,
    several,
    span,
    text,
    whole_number,
)

_DESIGN, _NOISE, _STUDY = "Design", "Noise and interference", "Planning"
_LARGEST_GRID = 10**7


class Scatter(NamedTuple):
    """The noise that a simulation adds."""

    kind: str
    size: float


def _grid(value: Any, name: str) -> Floats:
    """`LO:HI:N`, `LO:HI:N:log`, a tuple of the same, or the values themselves."""
    parts = value.split(":") if isinstance(value, str) and ":" in value else value
    if not (isinstance(value, tuple) or parts is not value) or (len(parts) and np.ndim(parts[0])):
        try:
            grid = np.array(value.split(",") if isinstance(value, str) else value, float)
        except (TypeError, ValueError):
            grid = np.array([np.nan])
        if grid.ndim not in (1, 2) or not grid.size or not np.isfinite(grid).all():
            raise InputError(
                f"{flag(name)} needs LO:HI:N, LO:HI:N:log or a list of numbers, not {value!r}."
            )
        return grid
    if len(parts) < 3 or list(parts[3:]) not in ([], ["log"]):
        raise InputError(
            f"{flag(name)} needs LO:HI:N or LO:HI:N:log, not {value!r}. In Python, give other "
            "values as a list."
        )
    low, high = span([number(end, name) for end in parts[:2]], name)
    count = whole_number(2, _LARGEST_GRID)(parts[2], name)
    if len(parts) == 4 and low <= 0:
        raise InputError(f"A logarithmic {flag(name)} must start above zero, not at {low:g}.")
    return np.geomspace(low, high, count) if len(parts) == 4 else np.linspace(low, high, count)


def _noise(value: Any, name: str) -> Scatter:
    parts = value.split(":") if isinstance(value, str) else several(value)
    if not isinstance(value, str) and len(parts) == 1:
        parts = ["gauss", *parts]
    kind = one_of("gauss", "laplace", "poisson", "relative")(parts[0] if parts else "", name)
    if kind == "poisson":
        if len(parts) > 1:
            raise InputError("Poisson noise takes no size: the model's values are the mean counts.")
        return Scatter(kind, 1.0)
    if len(parts) != 2 or number(parts[1], name) < 0:
        raise InputError(
            f"{flag(name)} needs a standard deviation of zero or more, as in {kind}:0.02."
        )
    return Scatter(kind, float(parts[1]))


def _share(value: Any, name: str) -> float:
    share = number(value, name)
    if not 0 <= share <= 1:
        raise InputError(f"{flag(name)} is a fraction of the points, from 0 to 1, not {value}.")
    return share


def _sizes(value: Any, name: str) -> tuple[float, float]:
    parts = value.split(":") if isinstance(value, str) else several(value)
    sizes = [number(part, name) for part in parts]
    if len(sizes) not in (1, 2) or not 0 <= sizes[0] <= sizes[-1]:
        raise InputError(
            f"{flag(name)} needs a size, or sizes LO:HI, of zero or more, not {value!r}."
        )
    return sizes[0], sizes[-1]


def _texts(value: Any, name: str) -> list[str]:
    return [text(item, name) for item in several(value)]


@dataclass(frozen=True)
class SimulationOptions:
    set: Mapping[str, float] | None = option(
        None, by_name(number), "k=0.1", "A parameter's true value.", group=_DESIGN, repeats=True
    )
    grid: Floats | None = option(
        None,
        _grid,
        "LO:HI:N",
        "The values of x. Add :log for equal ratios, or list them: 1,2,5.",
        group=_DESIGN,
    )
    noise: Scatter | None = option(
        None,
        _noise,
        "KIND:SIZE",
        "gauss, laplace or relative with a standard deviation, or poisson.",
        group=_NOISE,
    )
    spikes: float = option(
        0.0, _share, "FRACTION", "Put spikes on this share of the points.", group=_NOISE
    )
    spike_size: tuple[float, float] = option(
        (0.2, 1.0), _sizes, "0.2:1", "Their heights, in units of the curve's range.", group=_NOISE
    )
    spike_side: str = choice("up", "up|down|both", "Which way they point.", group=_NOISE)
    add: list[str] | None = option(
        None,
        _texts,
        "FORMULA",
        'An interference that the model leaves out, such as "0.05*sin(x)".',
        group=_NOISE,
        repeats=True,
    )
    trials: int | None = option(
        None,
        whole_number(2, 10**6),
        "N",
        "Fit N such data sets, and report how each estimator does.",
        group=_STUDY,
    )
    method: list[str] | None = option(
        None,
        _texts,
        "NAME",
        "An estimator to try; by default all but median.",
        group=_STUDY,
        repeats=True,
    )

    def __post_init__(self) -> None:
        if self.grid is None:
            raise InputError("A simulation needs its values of x. Give --grid LO:HI:N.")
        if self.method and not self.trials:
            raise InputError("--method chooses the estimators for --trials, which is not given.")


def _noisy(signal: Floats, noise: Scatter | None, random: np.random.Generator) -> Floats:
    if noise is None:
        return signal.copy()
    if noise.kind == "poisson":
        return random.poisson(signal).astype(np.float64)
    if noise.kind == "laplace":
        return random.laplace(signal, noise.size / math.sqrt(2))
    return random.normal(signal, noise.size * (np.abs(signal) if noise.kind == "relative" else 1))


def measured(
    curve: Floats, interference: Floats, options: SimulationOptions, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """One data set, and the positions of its spikes."""
    y = _noisy(curve + interference, options.noise, random)
    rows = np.sort(random.choice(len(y), round(options.spikes * len(y)), replace=False))
    sides = {"up": [1.0], "down": [-1.0], "both": [1.0, -1.0]}[options.spike_side]
    full_scale = np.ptp(curve) or np.abs(curve).max() or 1.0
    heights = full_scale * random.uniform(*options.spike_size, len(rows))
    y[rows] += heights * random.choice(sides, len(rows))
    if options.noise and options.noise.kind == "poisson":
        y = np.maximum(np.round(y), 0)
    return y, rows
