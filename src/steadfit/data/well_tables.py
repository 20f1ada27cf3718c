"""Endpoint plates and their layouts as one long table, with a row for each well and read."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.kernel_source import Floats
from steadfit.core.names import likeness
from steadfit.core.rows import WELL, Cell
from steadfit.io.censored import with_limits
from steadfit.io.plate_map import PlateMap
from steadfit.io.plates.finder import Plate
from steadfit.io.plates.lists import NAMES_PLATE
from steadfit.io.table import Limits, Table, as_floats, distinct
from steadfit.io.wells import NAMES_WELLS, well_name, well_of

PLATE, READ, READING = "plate", "read", "reading"
READS = "reads"  # among a table's settings: the `Origin` of each row


class Origin(NamedTuple):
    source: str
    name: str  # as `read` gives it


def _plates_and_reads(plates: Sequence[Plate]) -> list[tuple[str, str]]:
    """Within one file. A read that comes again on no named plate is of another plate."""
    seen: Counter[tuple[str, str]] = Counter()
    totals, names = Counter((own.plate, own.read) for own in plates), []
    has_twins = any(count > 1 for (plate, _), count in totals.items() if not plate)
    for own in plates:
        seen[key := (own.plate, own.read)] += 1
        if own.plate:
            names.append((own.plate, f"{own.read} ({seen[key]})" if seen[key] > 1 else own.read))
        else:
            names.append((f"plate {seen[key]}" if has_twins else "", own.read))
    reads = {read for _, read in names} - {""}
    if len(reads) == 1 and len({plate for plate, _ in names}) == len(names):
        return [(plate, min(reads)) for plate, _ in names]  # a title above the first plate
    return names


def _text(cells: Sequence[str]) -> Floats:
    return np.full(len(cells), np.nan)


def readings_table(files: Sequence[tuple[str, Sequence[Plate]]]) -> Table:
    """From each file's name and plates, with the columns plate, read, well and reading."""
    stems = [PurePath(source).stem for source, _ in files]
    stems = stems if len(set(stems)) == len(stems) else distinct(source for source, _ in files)
    rows, origins = [], []
    for stem, (source, plates) in zip(stems, files, strict=True):
        names = _plates_and_reads(plates)
        is_alone = len({plate for plate, _ in names}) == 1
        for own, (plate, read) in zip(plates, names, strict=True):
            label = plate or stem
            if len(files) > 1:
                label = stem if is_alone or not plate else f"{stem}: {plate}"
            cells = {well: repr(number) for well, number in own.wells.items()} | own.gaps
            order = sorted(cells, key=lambda well: well_of(well) or ())
            rows += [(label, read or READING, well, cells[well]) for well in order]
            origins += [Origin(source, own.name)] * len(order)
    texts = dict(zip((PLATE, READ, WELL, READING), map(list, zip(*rows, strict=True)), strict=True))
    numbers = {name: _text(cells) for name, cells in texts.items()}
    numbers[READING] = as_floats(texts[READING], READING)
    source = files[0][0] if len(files) == 1 else f"{len(files)} files"
    table = Table(source, numbers, texts, settings={READS: origins})
    return _with_limits_by_read(table)


def _with_limits_by_read(table: Table) -> Table:
    """An overflow's limit comes from the readings of its own read."""
    limits, reads = Limits.none(table.n_rows), np.array(table.cells[READ])
    for read in dict.fromkeys(table.cells[READ]):
        rows = np.flatnonzero(reads == read)
        part = table.only(rows)
        own = with_limits(
            Table("", {READING: part.columns[READING]}, {READING: part.texts(READING)})
        )
        limits.value[rows], limits.side[rows] = own.limits_of(READING)
        table = table.remarked(*own.notes)
    return table._replace(limits={READING: limits}) if limits.side.any() else table


def well_column(table: Table) -> str | None:
    named = (name for name in table.cells if NAMES_WELLS.fullmatch(name))
    return next((n for n in named if all(map(well_of, set(table.cells[n]) - {""}))), None)


def _number_in(label: str) -> str:
    found = re.search(r"(\d+)\D*$", label)
    return str(int(found[1])) if found else label


def paired_plates(labels: Sequence[str], named: Sequence[str]) -> dict[str, str]:
    """The layout's name for each plate: by name, by the number in it, or else by position."""

    def whole(label: str) -> str:
        return likeness(re.sub(r"\.(txt|[ct]sv|xlsx?|ods|asc)$", "", label))

    ways = whole, lambda label: whole(label.rpartition(": ")[2]), _number_in
    found: dict[str, str] = {}
    for key in ways:
        left = [label for label in labels if label not in found]
        free = [name for name in named if name not in found.values()]
        # P1 is not Q1, but 1 may be either.
        if key is _number_in:
            free = [name for name in free if re.fullmatch(r"(?i)(p(late)?[ _#]*)?\d+", name)]
        ours, theirs = Counter(map(key, left)), Counter(map(key, free))
        by_key = {key(name): name for name in free if theirs[key(name)] == ours[key(name)] == 1}
        found |= {label: by_key[key(label)] for label in left if key(label) in by_key}
    counting = [str(k) for k in range(1, len(labels) + 1)]
    if not found and sorted(map(_number_in, named)) == sorted(counting):
        in_order = sorted(named, key=lambda name: int(_number_in(name)))
        return dict(zip(labels, in_order, strict=True))
    return found or (
        dict(zip(labels, named, strict=True)) if len(labels) == len(named) == 1 else {}
    )


def _layouts(
    labels: Sequence[str], maps: Mapping[str, PlateMap], source: str
) -> tuple[dict[str, str], list[str]]:
    """The key among `maps` of each plate that has one, and notes."""
    if "" in maps:
        return dict.fromkeys(labels, ""), []
    pairs, layout = paired_plates(labels, list(maps)), next(iter(maps.values())).source
    if not pairs:
        raise InputError(
            f"{layout} names the plates {listing(map(repr, maps), 8)}, but those of {source} are "
            f"{listing(map(repr, labels), 8)}. Use these names, or number them in this order."
        )
    notes = []
    plain = {name: {likeness(name), f"plate{likeness(name)}"} for name in maps}
    if unlike := [f"'{n}' is '{own}'" for own, n in pairs.items() if likeness(own) not in plain[n]]:
        notes.append(f"Of the plates in {layout}, {listing(unlike, 12)}.")
    if lost := [repr(label) for label in labels if label not in pairs]:
        notes.append(f"Left out the plates that {layout} does not name: {listing(lost)}.")
    if idle := [repr(name) for name in maps if name not in pairs.values()]:
        notes.append(f"There are no readings for these plates of {layout}: {listing(idle)}.")
    return pairs, notes


def _places(plates: Sequence[str], wells: Sequence[str]) -> list[str]:
    is_one = len(set(plates)) == 1
    return [w if is_one else f"{w} of {p}" for p, w in zip(plates, wells, strict=True)]


def _unmatched(
    plates: Sequence[str], wells: Sequence[str], layouts: Mapping[str, PlateMap], source: str
) -> list[str]:
    """Notes on the wells that only the readings or only the layout have."""
    read = dict.fromkeys((p, w) for p, w in zip(plates, wells, strict=True) if p in layouts)
    named = {(p, well_name(w)): None for p, layout in layouts.items() for w in layout.wells}
    layout = next(iter(layouts.values())).source

    def shown(pairs: Sequence[tuple[str, str]]) -> str:
        counts = Counter(well for _, well in pairs)
        names = (w if counts[w] == len(layouts) else f"{w} of {p}" for p, w in pairs)
        return listing(dict.fromkeys(names), 12)

    absent, omitted = [p for p in named if p not in read], [p for p in read if p not in named]
    if all(
        2 * sum(p == plate for p, _ in absent) > len(own.wells) for plate, own in layouts.items()
    ):
        raise InputError(
            f"{layout} names {shown(absent)}, for which {source} has no readings. Its wells are "
            f"{listing(dict.fromkeys(wells), 6)}. Correct the layout, or remove those wells."
        )
    notes = [f"{layout} names wells that have no readings: {shown(absent)}."] if absent else []
    if omitted:
        count = counted(len(omitted), "well")
        notes.append(f"Left out {count} that {layout} does not name: {shown(omitted)}.")
    return notes


def with_layout(table: Table, maps: Mapping[str, PlateMap]) -> tuple[Table, list[str], np.ndarray]:
    """A table that has a column of wells, with the layout's columns ahead of its own.

    Then come the names of those columns, and a mask of the rows that the layout describes.
    """
    places = [well_of(text) for text in table.cells[well_column(table) or WELL]]
    wells = [well_name(well) if well else "" for well in places]
    column = next(filter(NAMES_PLATE.fullmatch, table.columns), None)
    plates = table.texts(column) if column else [PurePath(table.source).stem] * table.n_rows
    pairs, notes = _layouts(list(dict.fromkeys(plates)), maps, table.source)
    first = next(iter(maps.values()))
    notes += _unmatched(plates, wells, {p: maps[key] for p, key in pairs.items()}, table.source)
    contents = [
        maps[pairs[plate]].wells.get(well) if well and plate in pairs else None
        for plate, well in zip(plates, places, strict=True)
    ]
    columns, cells, units = {}, dict(table.cells), dict(table.units)
    for given in first.columns:
        name = f"{given} (layout)" if given in table.columns else given
        values = [(own or {}).get(given, "") for own in contents]
        columns[name] = np.array([v if isinstance(v, float) else np.nan for v in values])
        if not all(isinstance(value, float) for value in values):
            cells[name] = [v if isinstance(v, str) else f"{v:.15g}" for v in values]
        units |= {name: first.units[given]} if first.units.get(given) else {}
    added, columns = list(columns), columns | table.columns
    if column and "" not in maps:
        cells[column] = plates = [pairs.get(plate, plate) for plate in plates]
        columns[column] = _text(plates)
    if table.lines is None:
        named = enumerate(_places(plates, wells), 1)
        table = table._replace(lines=np.array([Cell(k, name, WELL) for k, name in named], object))
    table = table._replace(columns=columns, cells=cells, units=units, seems="")
    is_named = np.array([own is not None for own in contents])
    return table.remarked(*first.notes, *notes), added, is_named
