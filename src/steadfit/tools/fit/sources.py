"""The tables that `fit` takes from its files. With a layout, endpoint plates become one of them."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from steadfit.core.errors import InputError, listing
from steadfit.core.inputs import note_again
from steadfit.core.names import likeness
from steadfit.data.binding import ModelLike
from steadfit.data.plates import PlateOptions, is_kinetic
from steadfit.data.well_tables import READ, readings_table
from steadfit.io.plate_map import read_plate_maps
from steadfit.io.plates.finder import Plate
from steadfit.io.table import Table
from steadfit.models.named import NAMED_MODELS
from steadfit.tools.read import Reading, as_table, read, tables_in

_OF_A_DOSE = re.compile(r"(?i)[ei]c50|\bk[md]\b")


def table_of_unknowns(data: Any, plate: PlateOptions) -> Table | None:
    if data is not None and plate.is_assay:
        raise InputError(
            "With --standards or --normalize, unknowns must stand in the same table as their "
            "plate's other wells. Put them there and give --standards, without --unknowns."
        )
    return None if data is None else as_table(data)


def _is_against_layout(model: ModelLike, x: Sequence[str], plate: PlateOptions) -> bool:
    """For a file that has both endpoint plates and a curve for each well."""
    if plate.window or plate.is_assay:
        return plate.is_assay
    if x:
        layout = next(iter(read_plate_maps(plate.layout or "").values()))
        return likeness(x[0]) in map(likeness, layout.columns)
    named = NAMED_MODELS.get(model.strip().lower()) if isinstance(model, str) else None
    return bool(_OF_A_DOSE.search(named.formula if named else str(model)))


def _is_wanted(plate: Plate, wanted: Sequence[str]) -> bool:
    return bool({likeness(plate.name), likeness(plate.read)} & {*map(likeness, wanted)})


def _reads(reading: Reading, y: Sequence[str], asked: Sequence[str]) -> list[Plate]:
    """What a program has calculated is taken only by name, or for want of anything else."""
    if not y:
        raw = [own for own in reading.plates if own.role == "raw" or _is_wanted(own, asked)]
        return raw or reading.plates
    for name in (name for name in y if not any(_is_wanted(own, [name]) for own in reading.plates)):
        reads = dict.fromkeys(own.read or own.name for own in reading.plates)
        raise InputError(
            f"--y names '{name}', which is no read of {reading.source}. Its reads are "
            f"{listing(map(repr, reads))}."
        )
    return [own for own in reading.plates if _is_wanted(own, y)]


def with_plates_listed(
    sources: Sequence[Any],
    model: ModelLike,
    x: Sequence[str],
    y: Sequence[str],
    where: Mapping[str, list[str]] | None,
    plate: PlateOptions,
) -> list[Any]:
    """The same sources, or one table for all where they are endpoint plates with a layout."""
    if plate.layout is None:
        return list(sources)
    opened = [read(own) if isinstance(own, str | os.PathLike) else own for own in sources]
    readings = [own for own in opened if isinstance(own, Reading) and own.plates]
    has_curves = any(own.written and any(map(is_kinetic, tables_in(own))) for own in readings)
    if not readings or (has_curves and not _is_against_layout(model, x, plate)):
        return opened
    if others := [own for own in opened if not any(own is reading for reading in readings)]:
        name = getattr(others[0], "source", "a table")
        raise InputError(
            f"{readings[0].source} holds endpoint plates, but {name} has none. Fit them apart."
        )
    y = [name for name in y if name != "reading"]
    asked = [v for name, values in (where or {}).items() if likeness(name) == READ for v in values]
    table = readings_table([(own.source, _reads(own, y, asked)) for own in readings])
    notes: list[str] = []
    for own in readings:
        note_again(own.input_files)
        taken = _reads(own, y, asked)
        notes += own.plate_notes
        if not y and (idle := {p.read or p.name: None for p in own.plates if p not in taken}):
            names = listing(map(repr, idle), 6)
            notes.append(f"Not used, being calculated by the reader: {names}. --y chooses a read.")
    return [table.remarked(*dict.fromkeys(notes))]
