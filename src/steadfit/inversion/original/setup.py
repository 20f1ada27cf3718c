"""From CONTIN's controls to the grid, the kernel, the linear problem and any simulated data."""

import math
from typing import Any

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion.applications.optics import form_factors, signed_root
from steadfit.inversion.problem import (
    Constraint,
    Grid,
    Problem,
    differences,
    spaced,
    trapezoid,
    with_baselines,
)

_UNDERFLOW = math.log(1e35)
GRID_NAMES = {1: "molecular weight", 2: "rate", 3: "radius", 4: "g"}
_MODULUS, _MULTIPLIER, _USUAL_SEED = 2**31 - 1, 16807, 30171


class ControlError(ValueError):
    """Controls that do not go together. Whoever read the deck knows the card's line."""

    def __init__(self, name: str, subscript: int, problem: str) -> None:
        super().__init__(problem)
        self.card = name, subscript


class Controls:
    """`c["NG"]` and `c["RUSER", 15]`. What the program overwrites, later data sets inherit."""

    def __init__(self, values: dict[str, Any], overwritten: dict[tuple[str, int], Any]) -> None:
        self.values, self.overwritten = values, overwritten

    def __getitem__(self, key: str | tuple[str, int]) -> Any:
        if isinstance(key, str):
            return self.values[key]
        return self.overwritten.get(key, self.values[key[0]][key[1] - 1])

    def __setitem__(self, key: tuple[str, int], value: Any) -> None:
        self.overwritten[key] = value


def _simpson(size: int) -> Floats:
    """For a step of 1. With an even number of points the last interval is a trapezoid."""
    odd = size - 1 + size % 2
    cells = np.zeros(size)
    cells[: odd - 1 : 2] += 1 / 3
    cells[1:odd:2] += 4 / 3
    cells[2:odd:2] += 1 / 3
    if odd < size:
        cells[-2:] += 0.5
    return cells


def grid_of(c: Controls, given: Floats | None) -> Grid:
    if given is not None:
        if not ((np.diff(given) > 0).all() or (np.diff(given) < 0).all()):
            raise ControlError("IGRID", 0, "the grid that is read in must only rise or only fall.")
        return Grid(given, trapezoid(given), False, False)
    (low, high), size, is_log = c["GMNMX"], c["NG"], c["IGRID"] == 2
    if is_log and min(low, high) <= 0:
        raise ControlError("GMNMX", 1 + (low > 0), "with IGRID 2, both GMNMX must be above zero.")
    if low == high:
        raise ControlError("GMNMX", 2, "the two GMNMX, the ends of the grid, must differ.")
    points = spaced(low, high, size, is_log)
    step = (math.log(high / low) if is_log else high - low) / (size - 1)
    cells = [np.ones(size), trapezoid(points), step * _simpson(size) * (points if is_log else 1)]
    return Grid(points, cells[c["IQUAD"] - 1], is_log, False)


def prepare(c: Controls, y: Floats | None) -> Floats | None:
    """Sets the kernel's constants, which are the original's, and turns g2 into g1."""
    if not c["DOUSIN"]:
        return y
    kind, wavelength = c["IUSER", 10], c["RUSER", 16]
    if wavelength:
        sine = math.sin(8.726646e-3 * c["RUSER", 17])
        c["RUSER", 20] = 1.256637e8 * c["RUSER", 15] * sine / wavelength
    if kind < 4:
        if kind == 3 and wavelength and c["RUSER", 19] <= 0:
            raise ControlError("RUSER", 19, "a radius needs the viscosity, RUSER(19), above zero.")
        radius = 7.323642e-16 * c["RUSER", 18] / (c["RUSER", 19] or 1.0)
        factor = (c["RUSER", 18], 1.0, radius)[kind - 1]
        c["RUSER", 21] = factor * c["RUSER", 20] * c["RUSER", 20] if wavelength else 1.0
        c["RUSER", 22] = (c["RUSER", 22], 1.0, -1.0)[kind - 1]
    if y is None or not c["RUSER", 10]:
        return y
    return signed_root(y / c["RUSER", 10] - 1 if c["RUSER", 10] > 0 else y)


class Kernel:
    """F(g) g^m exp(-B t g^p)."""

    def __init__(self, c: Controls, grid: Grid) -> None:
        self.c, self.grid = c, grid
        if not (c["RUSER", 21] and c["RUSER", 22]):
            raise ControlError(
                "IUSER",
                10,
                f"the kernel does not change with t or g, since B is {c['RUSER', 21]:g} and p is "
                f"{c['RUSER', 22]:g}. Check RUSER(15) to RUSER(22).",
            )

    @lazy
    def _form_factors(self) -> Floats:
        c, (points, _, is_log, _) = self.c, self.grid
        if not (c["LUSER", 3] and c["RUSER", 16] > 0):
            return np.ones(len(points))
        return form_factors(points, is_log, c["RUSER", 20], max(c["RUSER", 24], 0), c["IUSER", 18])

    def __call__(self, t: Floats, g: Floats) -> Floats:
        c, order = self.c, np.argsort(self.grid.points)
        power = (1, 0, 3, c["RUSER", 23])[c["IUSER", 10] - 1]
        exponent = c["RUSER", 21] * np.outer(g ** c["RUSER", 22], t)
        size = np.interp(g, self.grid.points[order], self._form_factors[order]) * g**power
        values = np.where(exponent >= _UNDERFLOW, 0.0, size[:, None] * np.exp(-exponent))
        if not np.abs(values).max(initial=0.0) < 1e130:
            raise ControlError("GMNMX", 1, "the kernel overflows on this grid. Check it, and t.")
        return values


def baselines(c: Controls, n: int) -> Floats:
    if c["IUSER", 2] <= 0:
        return np.ones((c["NLINF"], n))
    is_first = np.arange(n) < c["IUSER", 2]
    return np.array([is_first, ~is_first], float)[: c["NLINF"]]


def _penalty(c: Controls, expected: Floats | None, is_new: bool) -> tuple[Floats, Floats]:
    size, order = c["NG"], c["NORDER"]
    if order >= 0:
        for end in (1, 2):
            c["NENDZ", end] = min(max(c["NENDZ", end], 0), order)
        rows = differences(size, order, (c["NENDZ", 1], c["NENDZ", 2]))
        if not len(rows):
            raise ControlError("NORDER", 0, f"NORDER {order} needs more than {size} grid points.")
        return rows, np.zeros(len(rows))
    places = [("RUSER", c["IUSER", 1] + j) for j in range(size)]
    if places[0][1] >= 1 and places[-1][1] <= len(c["RUSER"]):
        if is_new and expected is not None:
            c.overwritten.update(zip(places, expected, strict=False))
        expected = np.array([c[place] for place in places])
    if expected is None or len(expected) != size:
        problem = "no expected solution of this size has been read. Make LUSER(1) false."
        raise ControlError("LUSER", 1, problem)
    return np.eye(size), expected


def problem_of(
    c: Controls, kernel: Kernel, t: Floats, y: Floats, expected: Floats | None, is_new: bool
) -> Problem:
    points, cells, size, extra = *kernel.grid[:2], c["NG"], c["NLINF"]
    columns = np.vstack([kernel(t, points) * cells[:, None], baselines(c, len(t))])
    if not columns[:size].any():
        raise ControlError("GMNMX", 1, "the kernel is zero over the whole grid. Check it, and t.")
    penalty, target = _penalty(c, expected, is_new)
    ends = with_baselines(np.eye(size)[[-1, 0]], extra)
    equalities = (
        Constraint("the last value, RUSER(1)", ends[0], c["RUSER", 1], True),
        Constraint("the first value, RUSER(2)", ends[1], c["RUSER", 2], True),
        Constraint("the area, RUSER(6)", with_baselines(cells, extra), c["RUSER", 6], True),
    )
    if c["NEQ"] >= size:
        raise ControlError("NEQ", 0, f"NEQ must be below NG, which is {size}.")
    is_signed = np.repeat([not c["NONNEG"], not c["DOUSNQ"]], [size, extra])
    penalty = with_baselines(penalty, extra)
    return Problem(columns, y, size, penalty, target, is_signed, equalities[: c["NEQ"]])


def normal_numbers(seed: int, count: int) -> Floats:
    state = seed if 0 < seed < _MODULUS else _USUAL_SEED
    uniform = np.empty(count + count % 2)
    for i in range(len(uniform)):
        state = state * _MULTIPLIER % _MODULUS
        uniform[i] = state / _MODULUS
    radius, angle = np.sqrt(-2 * np.log(uniform[::2])), math.tau * uniform[1::2]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()[:count]


def simulated(c: Controls, kernel: Kernel, t: Floats, weights: Floats | None) -> Floats:
    terms = range(1, c["IUSER", 11] + 1)
    if not terms:
        raise ControlError("SIMULA", 0, "a simulation needs the number of its terms in IUSER(11).")
    places = np.array([c["RUSER", 23 + 2 * i] for i in terms])
    amplitudes = np.array([c["RUSER", 24 + 2 * i] for i in terms])
    if c["IWT"] == 5:
        amplitudes *= amplitudes.sum() / (amplitudes @ kernel(np.zeros(1), places))
    levels = np.array([c["RUSER", 41 + i] for i in range(c["NLINF"])])
    y = amplitudes @ kernel(t, places) + levels @ baselines(c, len(t))
    noise = c["RUSER", 3] * normal_numbers(c["IUSER", 3], len(t))
    if c["IWT"] == 5:
        y = signed_root(y**2 + noise * np.sqrt(1 + y**2))
    elif weights is not None:
        y = y + noise / np.sqrt(np.where(weights > 0, weights, np.inf))
    else:
        y = y + noise * y ** ((c["IWT"] - 1) / 2)
    if not np.isfinite(y).all():
        raise ControlError("SIMULA", 0, "the simulated y is not a number. Check RUSER(25) and on.")
    return y
