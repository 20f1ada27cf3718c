"""A plate's wells as curves: blanks are subtracted, and wells that are alike are replicates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.kernel_source import Floats
from steadfit.core.names import likeness, spelling
from steadfit.core.options import flag, one_of, option, path, several, text
from steadfit.data.binding import ModelLike
from steadfit.data.options import DataOptions
from steadfit.data.splitting import Curve, curves_in
from steadfit.io.plate_map import PlateMap, read_plate_map
from steadfit.io.table import Table, as_floats
from steadfit.io.wells import Well, fit_a_plate, well_name, well_of, wells_in
from steadfit.signals.traces import common_trace, smoothed

_GROUP, ASSAYS = "Plates", "Assays"
REMARK = re.compile(r"rep(licate)?|notes?|comments?|remarks?", re.IGNORECASE)
_YES, _NO = ("yes", "y", "true", "1", "x", "blank"), ("no", "n", "false", "0", "")

Contents = Mapping[str, str | float]


def _two_controls(value: Any, name: str) -> tuple[str, str]:
    parts = value.split(":") if isinstance(value, str) else several(value)
    names = [str(part).strip() for part in parts]
    if len(names) != 2 or not all(names) or likeness(names[0]) == likeness(names[1]):
        raise InputError(
            f"{flag(name)} needs the names of two different controls as LOW:HIGH, for 0% and "
            f"100%, not {value!r}."
        )
    return names[0], names[1]


def _standards(value: Any, name: str) -> list[str]:
    if hasattr(value, "items"):
        return [f"{column}={own}" for column, some in value.items() for own in several(some)]
    return [str(item) for item in several(value)]


@dataclass(frozen=True)
class PlateOptions:
    layout: str | None = option(
        None, path, "FILE", "A plate map, as grids or a list of wells.", group=_GROUP
    )
    blank: str | None = option(
        None, text, "NAME", "Subtract this sample, or wells such as A12:H12.", group=_GROUP
    )
    window: str | None = option(
        None,
        one_of("initial", "steepest"),
        "initial|steepest",
        "Fit a line to the straight part of each trace.",
        group=_GROUP,
    )
    normalize: tuple[str, str] | None = option(
        None,
        _two_controls,
        "LOW:HIGH",
        "Fit the percent between the means of these two controls, plate by plate.",
        group=ASSAYS,
    )
    standards: Sequence[str] | None = option(
        None,
        _standards,
        "NAME|COL=VALUE",
        "This sample is the standard curve, and the others are read off it. --out then writes "
        "these.",
        group=ASSAYS,
        repeats=True,
    )

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value not in (None, [])}

    @property
    def is_assay(self) -> bool:
        return bool(self.normalize or self.standards)

    def refuse(self, what: str) -> None:
        for name in self.given:
            raise InputError(f"{flag(name)} does not go with {what}. Leave it out.")


class Plate(NamedTuple):
    table: Table  # less the blank, without the wells that are not fitted
    labels: dict[str, dict[str, Any]]  # for each group and each well
    blanks: dict[str, Floats]
    n_averaged: int = 0  # the fewest blanks in the mean that a well has lost


def _signals(table: Table) -> list[str]:
    """With x, which comes first."""
    return [name for name in table.numeric_names() if name not in table.auxiliary]


def _shown(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def _is(value: str | float | None, wanted: str) -> bool:
    if isinstance(value, float):
        return bool(value == as_floats([wanted], "")[0])
    return value is not None and likeness(value) == likeness(wanted)


def _blank_wells(layout: PlateMap, name: str | None) -> list[Well]:
    flag = next((column for column in layout.columns if column.lower() == "blank"), "")
    found = []
    for well, contents in layout.wells.items():
        mark = str(contents.get(flag, "")).lower()
        if mark not in _YES + _NO:
            raise InputError(
                f"The column '{flag}' of {layout.source} says {contents[flag]!r} for "
                f"{well_name(well)}. Write yes for a blank, and no or nothing for other wells."
            )
        words = [v for c, v in contents.items() if isinstance(v, str) and c != flag]
        is_marked = mark in _YES and (name or "blank").lower() == "blank"
        if is_marked or any(_is(word, name or "blank") for word in words):
            found.append(well)
    if name is None or (found := found or wells_in(name)):
        return found
    names = {v: None for c in layout.wells.values() for v in c.values() if isinstance(v, str)}
    raise InputError(
        f"--blank names '{name}', which is no well and not in {layout.source}."
        f"{suggestion(name, names)} The names there are {listing(map(repr, names), 8) or 'none'}."
    )


class _Blanks:
    """Where the blanks differ in a column, as in concentration, a well takes those like itself."""

    def __init__(self, layout: PlateMap, wells: Sequence[Well], columns: Sequence[str]) -> None:
        self.layout, self.wells = layout, wells
        others = [contents for well, contents in layout.wells.items() if well not in wells]
        self.keys = []
        for column in columns:
            values = {layout.wells.get(well, {}).get(column) for well in wells} - {None}
            if len(values) > 1 and any(contents.get(column) in values for contents in others):
                self.keys.append(column)

    def of(self, well: Well) -> tuple[Well, ...]:
        own = self.layout.wells[well]

        def serves(blank: Well) -> bool:
            contents = self.layout.wells.get(blank, {})
            return all(contents.get(key) in (None, own.get(key)) for key in self.keys)

        if not (alike := tuple(filter(serves, self.wells))):
            wanted = ", ".join(f"{key}={_shown(own.get(key, ''))}" for key in self.keys)
            raise InputError(
                f"The blanks of {self.layout.source} differ in {listing(self.keys)}, and none has "
                f"{wanted}, as {well_name(well)} has. Add one, or leave those cells empty for "
                "blanks that serve all wells."
            )
        return alike


def is_kinetic(table: Table) -> bool:
    """Whether it has a column for each well."""
    return not table.seems and any(map(well_of, _signals(table)[1:]))


def is_whole_plate(table: Table) -> bool:
    """Whether its columns are surely wells, and not curves called y1, y2 and so on."""
    wells = list(filter(None, map(well_of, _signals(table))))
    return is_kinetic(table) and fit_a_plate(wells)


def _columns_by_well(table: Table) -> dict[Well, str]:
    found: dict[Well, str] = {}
    for name in _signals(table):
        if (well := well_of(name)) and found.setdefault(well, name) != name:
            raise InputError(
                f"'{found[well]}' and '{name}' of {table.source} are the same well. Rename one."
            )
    return found


def _require(wells: Sequence[Well], present: Sequence[Well], who: str, source: str) -> None:
    if absent := [well_name(well) for well in wells if well not in present]:
        known = listing(map(well_name, sorted(present)), 6)
        advice = f"Its wells are {known}. Correct the name, or remove it."
        if not present:
            advice = "It needs a column for each well, called A1, A2 and so on, or a row for each."
        raise InputError(
            f"{who} names {listing(absent, 8)}, for which {source} has no readings. {advice}"
        )


def _title(contents: Contents, columns: Sequence[str], taken: Sequence[str]) -> str:
    pairs = [(column, contents[column]) for column in columns if column in contents]
    bare = ", ".join(v if isinstance(v, str) else f"{c}={_shown(v)}" for c, v in pairs)
    return ", ".join(f"{c}={_shown(v)}" for c, v in pairs) if bare in taken else bare


def _plate(
    table: Table,
    layout: PlateMap,
    blanks: Sequence[Well],
    chosen: Sequence[Well],
    by_well: bool,
    time: str | None,
) -> Plate:
    """With the column of the `time`, the blank is smoothed where that does no harm."""
    names = _columns_by_well(table)
    _require(blanks, list(names), "The blank", table.name or table.source)
    carried = [column for column in layout.columns if column.lower() != "blank"]
    telling = [column for column in carried if not REMARK.fullmatch(column)]
    matching, traces = _Blanks(layout, blanks, telling), {}
    columns = {name: values for name, values in table.columns.items() if name not in names.values()}
    is_smoothed, limits = False, dict(table.limits)
    members: dict[Any, list[Well]] = {}
    for well in (well for well in chosen if well in names):
        columns[names[well]] = table.columns[names[well]]
        if blanks:
            if (own := matching.of(well)) not in traces:
                mean = traces[own] = common_trace(np.array([table.columns[names[b]] for b in own]))
                if time:
                    every = [table.columns[n] for w, n in names.items() if w not in blanks]
                    traces[own] = smoothed(table.numbers(time, "--x"), mean, np.array(every))
                    is_smoothed |= traces[own] is not mean
            columns[names[well]] = columns[names[well]] - traces[own]
            if names[well] in limits:
                limits[names[well]] = limits[names[well]].less(traces[own])
        key = tuple(layout.wells[well].get(column) for column in telling)
        members.setdefault(well if by_well or set(key) <= {None} else key, []).append(well)
    groups: dict[str, str] = {}
    labels: dict[str, dict[str, Any]] = {}
    for wells in members.values():
        taken = [*table.columns, *labels]
        title = "" if by_well else _title(layout.wells[wells[0]], telling, taken)
        for name, some in [*((names[well], [well]) for well in wells), (title, wells)]:
            labels[name] = {"wells": " ".join(map(well_name, some))} | {
                column: _joined([layout.wells[well].get(column) for well in some])
                for column in carried
            }
        groups |= {names[well]: title for well in wells if title}
    notes = [*layout.notes]
    if blanks:
        alike = f" with the same {listing(matching.keys)}" if matching.keys else ""
        kind = "smoothed mean" if is_smoothed else "mean"
        notes.append(
            f"Subtracted from each reading the {kind} of the blanks{alike}: "
            f"{listing(map(well_name, blanks), 12)}."
        )
    if missing := [n for well, n in names.items() if well not in (*layout.wells, *blanks)]:
        notes.append(
            f"Left out {counted(len(missing), 'well')} that {layout.source} does not name: "
            f"{listing(missing, 12)}."
        )
    others = [name for name in _signals(table) if name not in names.values()][1:]
    if others:
        notes.append(f"No wells, and so not fitted: {listing(map(repr, others), 6)}.")
    prepared = table._replace(
        columns=columns,
        cells={name: texts for name, texts in table.cells.items() if name in columns},
        limits={name: own for name, own in limits.items() if name in columns},
        auxiliary=(*table.auxiliary, *others),
        groups=groups,
        notes=(*table.notes, *notes),
    )
    own_traces = {names[well]: table.columns[names[well]] for well in blanks}
    return Plate(prepared, labels, own_traces, min(map(len, traces), default=0))


def _joined(values: Sequence[str | float | None]) -> str | float | None:
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    return " / ".join(map(_shown, distinct)) if len(distinct) > 1 else next(iter(distinct), None)


def _chosen_wells(layout: PlateMap, blanks: Sequence[Well], options: DataOptions) -> list[Well]:
    wells = [well for well in layout.wells if well not in blanks]
    for column, wanted in (options.where or {}).items():
        if column in layout.columns:
            held = {_shown(layout.wells[w].get(column, "")): None for w in wells}
            for value in wanted:
                if not any(_is(layout.wells[w].get(column), value) for w in wells):
                    raise InputError(
                        f"--where {column}={value} matches no well of {layout.source}."
                        f"{suggestion(value, held)} The column holds {listing(held, 8)}."
                    )
            wells = [w for w in wells if any(_is(layout.wells[w].get(column), v) for v in wanted)]
    if not wells:
        raise InputError("Every well is a blank, so none is left to fit. Check --blank.")
    return wells


def _less_a_column(table: Table, name: str) -> Plate:
    """With no layout, the blank is a column or a group of replicates."""
    name = spelling(
        name, table.columns | dict.fromkeys(table.groups.values()), "--blank", table.source
    )
    own = [column for column in table.columns if table.groups.get(column, column) == name] or [name]
    trace = common_trace(np.array([table.numbers(column, "--blank") for column in own]))
    x, *signals = _signals(table)
    if x in own:
        raise InputError(
            f"--blank names '{name}', which is the x of {table.source}. Name a signal."
        )
    prepared = table._replace(
        columns={n: v - trace if n in signals else v for n, v in table.columns.items()},
        limits={n: v.less(trace) if n in signals else v for n, v in table.limits.items()},
        auxiliary=(*table.auxiliary, *own),
        notes=(*table.notes, f"Subtracted '{name}' from each reading."),
    )
    return Plate(prepared, {}, {column: table.columns[column] for column in own}, len(own))


def _time(table: Table, x: Sequence[str], given: PlateOptions) -> str | None:
    return next(iter(x or _signals(table)), None) if given.window else None


def plate_curves(
    model: ModelLike,
    tables: Sequence[Table],
    x: Sequence[str],
    y: Sequence[str],
    by: Sequence[str],
    options: DataOptions,
    given: PlateOptions,
) -> tuple[list[Curve], list[Plate]]:
    if given.layout is None:
        name = given.blank
        plates = [
            _without_layout(table, name, _time(table, x, given)) if name else Plate(table, {}, {})
            for table in tables
        ]
        return curves_in([plate.table for plate in plates], model, x, y, by, options), plates
    layout = read_plate_map(given.layout)
    for source in dict.fromkeys(table.source for table in tables):
        present = {w for t in tables if t.source == source for w in _columns_by_well(t)}
        _require(list(layout.wells), list(present), layout.source, source)
    known = dict.fromkeys(["well", *layout.columns, *(n for t in tables for n in t.columns)])
    by = [spelling(name, known, "--by", layout.source) for name in by]
    asked = (options.where or {}).items()
    options = replace(
        options, where={spelling(k, known, "--where", layout.source): v for k, v in asked}
    )
    blanks = _blank_wells(layout, given.blank)
    chosen = _chosen_wells(layout, blanks, options)
    having = [table for table in tables if _columns_by_well(table).keys() & chosen]
    plates = [
        _plate(table, layout, blanks, chosen, "well" in by, _time(table, x, given))
        for table in having
    ]
    where = {k: v for k, v in (options.where or {}).items() if k not in layout.columns}
    options = replace(options, where=where or None)
    by = [name for name in by if name not in ("well", *layout.columns)]
    curves = []
    for plate in plates:
        spelled = {well_of(name): name for name in _columns_by_well(plate.table).values()}
        own = [spelling(name, plate.labels, "--y", layout.source) for name in y]
        own = [name if name in plate.labels else spelled.get(well_of(name), name) for name in own]
        for curve in curves_in([plate.table], model, x, own, by, options):
            if clash := set(curve.binding.names) & set(layout.columns):
                raise InputError(
                    f"'{min(clash)}' is a column of {layout.source}, which a formula cannot use. "
                    "Write the rates with --out, and fit those."
                )
            responses = curve.binding.left.columns & plate.labels.keys()
            labels = plate.labels[min(responses)] if responses else {}
            curves.append(curve._replace(labels=curve.labels | labels))
    return curves, plates


def _without_layout(table: Table, name: str, time: str | None) -> Plate:
    present = _columns_by_well(table)
    if not (blanks := wells_in(name)) or not present:
        return _less_a_column(table, name)
    _require(blanks, list(present), "--blank", table.source)
    layout = PlateMap(table.source, [], {well: {} for well in present}, [])
    return _plate(table, layout, blanks, _chosen_wells(layout, blanks, DataOptions()), True, time)
