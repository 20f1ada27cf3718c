"""Finds x and the signals among a potentiostat's columns, whoever made it."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from steadfit.core.errors import listing
from steadfit.io.instruments.curves import Column, assemble
from steadfit.io.instruments.export import Export, values
from steadfit.io.table import Table

# Each quantity's names without their units, the best first.
_NAMES = {
    "time": ("t", "time", "elapsed time"),
    "potential": ("vstep", "vf", "ewe", "ecell", "e", "voltage", "potential"),
    "current": ("idif", "im", "i", "current"),
    "charge": ("q",),
    "frequency": ("freq", "frequency"),
    "real": ("zreal", "re(z)", "z'(a)", "z real", "zre"),
    "imaginary": ("zimag", "-im(z)", "im(z)", "z''(b)", "z imag", "zim"),
}


class Experiment(Enum):
    """What is set by the instrument, and so is not the signal."""

    POTENTIAL_SWEEP = auto()
    POTENTIAL_HELD = auto()
    CURRENT_SWEEP = auto()
    CURRENT_HELD = auto()  # at zero too, as on an open circuit
    CHARGE_COUNTED = auto()
    MIXED = auto()


# x, then the signals.
_AXES = {
    Experiment.POTENTIAL_SWEEP: ("potential", "current"),
    Experiment.POTENTIAL_HELD: ("time", "current"),
    Experiment.CURRENT_SWEEP: ("current", "potential"),
    Experiment.CURRENT_HELD: ("time", "potential"),
    Experiment.CHARGE_COUNTED: ("time", "charge"),
    Experiment.MIXED: ("time", "potential", "current"),
}
_IMPEDANCE = ("frequency", "real", "imaginary")
_LAST_RESORTS = (("time", "potential"), ("time", "current"), ("potential", "current"))


def is_swept(setpoints: Sequence[str]) -> bool:
    """A sweep moves on at most points, where steps and pulses keep to a few levels."""
    numbers = values(setpoints)
    return (
        2 * int(np.count_nonzero(np.diff(numbers))) > len(numbers) and len(np.unique(numbers)) > 4
    )


def _quantities(columns: Sequence[Column]) -> dict[str, int]:
    """The place of the column for each quantity that is there."""
    places: dict[str, int] = {}
    for place, column in enumerate(columns):
        name = re.sub("[<>]", "", column.name)
        for ending in (f"/{column.unit}", f"({column.unit})"):
            name = name.removesuffix(ending)
        places.setdefault(name.strip().lower(), place)
    found = {q: [places[name] for name in names if name in places] for q, names in _NAMES.items()}
    return {quantity: own[0] for quantity, own in found.items() if own}


def _table(
    export: Export, columns: Sequence[Column], lines: Sequence[int], name: str, axes: Sequence[int]
) -> Table:
    x, *signals = leading = [columns[place] for place in axes]
    rest = [c._replace(is_auxiliary=True) for place, c in enumerate(columns) if place not in axes]
    note = (
        f"Read as {listing(repr(c.name) for c in signals)} against {x.name!r}. "
        "--x and --y choose other columns."
    )
    return assemble(export, [*leading, *rest], lines, name, [note] if rest else [])


def tables_of(
    export: Export,
    columns: Sequence[Column],
    lines: Sequence[int],
    experiment: Experiment,
    name: str = "",
) -> list[Table]:
    """Where only some rows have a frequency, their impedance is a table of its own."""
    places, tables = _quantities(columns), []
    rows: list[int] = []
    if places.keys() >= set(_IMPEDANCE):
        rows = np.flatnonzero(values(columns[places["frequency"]].texts) > 0).tolist()
    is_mixed = 0 < len(rows) < len(lines)
    if is_mixed or not rows:
        choices = (_AXES[experiment], _AXES[Experiment.MIXED], *_LAST_RESORTS)
        axes = [places[q] for q in next((c for c in choices if places.keys() >= set(c)), ())]
        own_name = f"{name} DC".strip() if is_mixed else name
        empty = Table(export.source, {"x": np.empty(0)}, {}, name=name)
        tables.append(_table(export, columns, lines, own_name, axes) if axes else empty)
    if rows:
        own = [column._replace(texts=[column.texts[row] for row in rows]) for column in columns]
        axes = [places[quantity] for quantity in _IMPEDANCE]
        own_name = f"{name} impedance".strip() if is_mixed else name
        table = _table(export, own, [lines[row] for row in rows], own_name, axes)
        table = table._replace(settings={"kernel": "drt"})
        # A file that leads with the frequency is there for the impedance.
        tables.insert(len(tables) if axes[0] else 0, table)
    return tables
