"""A long table of endpoint readings as curves, by its layout, controls and standards."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.kernel_source import Ints
from steadfit.data import standards
from steadfit.data.assay_columns import (
    PLATES,
    READS,
    REPEATS,
    SAMPLE,
    absent,
    is_incidental,
    names_in,
    parts_of,
    rows_called,
    rows_with,
)
from steadfit.data.assay_curves import Roles, samples_apart, with_x_first
from steadfit.data.binding import ModelLike
from steadfit.data.control_errors import with_errors_of_controls
from steadfit.data.curves import Mask
from steadfit.data.exclusions import check_excluded, in_wells
from steadfit.data.labels import groups_in
from steadfit.data.normalizing import (
    Block,
    Checked,
    Controls,
    Correction,
    named_as_controls,
    rescaled,
)
from steadfit.data.options import DataOptions, Excluded
from steadfit.data.plates import PlateOptions, is_kinetic
from steadfit.data.points import chosen_rows, columns_named
from steadfit.data.repeats import is_asked_for
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve, bindings_for, columns_meant, curves_in
from steadfit.data.standards import Unknowns
from steadfit.data.well_tables import READING, well_column, with_layout
from steadfit.data.well_tables import READS as ORIGINS
from steadfit.io.no_curve import ENDPOINT
from steadfit.io.plate_map import PlateMap, read_plate_maps
from steadfit.io.table import AsideNote, Table
from steadfit.io.wells import well_of, wells_in

_BLANK = re.compile(r"(?i)blanks?|blk")
_YES = ("yes", "y", "true", "1", "x")


class Assay(NamedTuple):
    """What became of one table. Rows are those of `raw`, and so are the curves' positions."""

    raw: Table
    table: Table  # less the blanks, or in percent
    controls: Controls | None
    blanks: Mask | None
    checked: list[Checked]
    curves: list[Curve]
    unknowns: list[Unknowns]


class Request(NamedTuple):
    model: ModelLike
    x: Sequence[str]
    y: Sequence[str]
    by: Sequence[str]
    options: DataOptions
    plate: PlateOptions
    is_robust: bool


def _members(table: Table, name: str) -> list[str]:
    """The columns behind a response, which may be a group of replicates or one of them."""
    grouped = [n for n, group in table.groups.items() if name in (group, f"{group} (all)")]
    return grouped or [name if name in table.columns else name.removesuffix(" (1)")]


class _Steps:
    def __init__(self, table: Table, request: Request, maps: Mapping[str, PlateMap]) -> None:
        self.request, self.given = request, request.plate
        self.split: list[str] = []  # the columns that tell standard curves apart
        if table.seems == ENDPOINT and not (maps or well_column(table)):
            raise InputError(
                f"{table.source} is an endpoint plate, which does not say what is in its wells. "
                "Give --layout with each well's sample and concentration."
            )
        table = table._replace(positions=None, as_curves=None, seems="")
        self.is_named, self.source = np.ones(table.n_rows, bool), table.source
        self.described: list[str] = []  # the layout's columns
        if maps:
            table, self.described, self.is_named = with_layout(table, maps)
            self.source = next(iter(maps.values())).source
        self.table = table
        self.labels = self.described or [name for name in table.cells if not is_incidental(name)]
        self.by = [table.require(name, "--by") for name in request.by]
        self.is_standard, self.told_by = np.zeros(table.n_rows, bool), list[str]()
        if self.given.standards:
            found = standards.standards_in(table, self.given.standards, self.labels, self.source)
            self.is_standard, self.told_by = found
            if is_asked_for(request.options, table):
                raise InputError(
                    "With --standards each plate has its own curve, so --repeat does not apply. "
                    "Leave it out; --share gives the curves parameters in common."
                )
            for name in set(self.by) & set(self.told_by):
                raise InputError(
                    f"--by {name} would part the samples from their standards. Leave it out."
                )
        self.is_left, self.is_chosen = self._chosen()
        self.blanks = self._blanks()
        self.controls = self._controls(self.given.normalize) if self.given.normalize else None

    def _chosen(self) -> tuple[Mask, Mask]:
        """The rows that --exclude leaves, and those of them that --where takes.

        Choosing some unknowns does not drop the standards.
        """
        table, options = self.table, self.request.options
        excluded, is_left = options.exclude or Excluded(), self.is_named
        if excluded and self.described and ORIGINS in table.settings:
            excluded, is_left = Excluded(), is_left & ~in_wells(table, excluded)
        whole = DataOptions(
            exclude=Excluded([*excluded.rows, *excluded.wells], excluded.by_line, ())
        )
        check_excluded(whole.exclude, [(table, [])])
        nothing = np.zeros(table.n_rows)
        is_left = is_left & chosen_rows(table, nothing, whole)
        is_chosen = is_left.copy()
        for name, wanted in (options.where or {}).items():
            own = chosen_rows(table, nothing, DataOptions(where={name: wanted}))
            is_about_unknowns = not (own & self.is_standard).any() and not self._tells_plates(name)
            is_chosen &= own | (self.is_standard & is_about_unknowns)
        if not is_chosen.any():
            raise InputError("No row is left to fit. Check --where and --exclude.")
        return is_left, is_chosen

    def _tells_plates(self, name: str) -> bool:
        return any(pattern.fullmatch(name) for pattern in (PLATES, READS))

    def _called(self, name: str, flag: str) -> Mask:
        if found := rows_called(self.table, self.labels, name):
            self.told_by += [column for column in found if column not in self.told_by]
            return np.asarray(np.any(list(found.values()), axis=0) & self.is_left)
        column, wells = well_column(self.table), wells_in(name)
        if (
            column
            and (is_own := np.array([well_of(w) in wells for w in self.table.cells[column]])).any()
        ):
            return is_own
        raise absent(self.table, self.labels, name, flag, self.source)

    def _blanks(self) -> Mask | None:
        """Without a layout, only those that are asked for."""
        table, name = self.table, self.given.blank
        if name is not None and not (self.described and name.lower() == "blank"):
            return self._called(name, "--blank")
        found = np.zeros(table.n_rows, bool)
        for column in self.described:
            found |= rows_with(table, column, set(filter(_BLANK.fullmatch, table.texts(column))))
            if column.lower() == "blank":
                found |= np.array([text.lower() in _YES for text in table.texts(column)])
        if name is not None and not found.any():
            raise absent(table, self.labels, name, "--blank", self.source)
        return found & self.is_left if found.any() else None

    def _controls(self, names: tuple[str, str]) -> Controls:
        low, high = (self._called(name, "--normalize") for name in names)
        return Controls(names, (low, high))

    def _candidates(self) -> Ints:
        """The rows that may be fitted."""
        if self.given.standards:
            return np.flatnonzero(self.is_chosen & self.is_standard)
        aside = [*(self.controls.rows if self.controls else ()), self.blanks]
        is_aside = np.any([~self.is_chosen, *(own for own in aside if own is not None)], axis=0)
        if is_aside.all():
            raise InputError(f"Only blanks and controls are left of {self.source}. Add samples.")
        return np.flatnonzero(~is_aside)

    def _bind(self, rows: Ints) -> None:
        request, named = self.request, columns_meant(self.table, self.request.x, "--x")
        options = replace(request.options, where=None)
        roles = Roles(
            named[:1], [*self.by, *columns_named(options, self.table)], self.described, self.source
        )
        self.table = with_x_first(self.table, rows, roles, bool(self.given.standards))
        self.y = list(request.y)
        if ORIGINS in self.table.settings:
            self.y = [READING]
        elif self.described and not self.y:
            view = Replicates(self.table).view
            own = (n for n in view.numeric_names() if n not in (*self.described, *view.auxiliary))
            self.y = list(own)
        view = Replicates(self.table.only(rows)).view
        bindings = bindings_for(request.model, view, request.x, self.y, options)
        self.x = list(bindings[0].columns)
        names = dict.fromkeys(n for own in bindings for n in sorted(own.left.columns - {*self.x}))
        self.responses = {name: _members(self.table, name) for name in names}
        used = {*self.x, *columns_named(options, self.table), *self.table.groups}
        used |= {name for own in self.responses.values() for name in own}
        self.free = [name for name in self.table.columns if name not in used]

    def _blocks(self) -> list[Block]:
        """Each read of each plate of which any row is chosen."""
        table, rows = self.table, np.flatnonzero(self.is_left)
        by = [name for name in table.columns if self._tells_plates(name) and name not in self.x]
        if not self.described:  # plate 1 of one day is not that of the next
            by += [name for name in table.columns if REPEATS.fullmatch(name) and name not in self.x]
        if self.given.standards:
            free = [name for name in self.free if name not in self.told_by]
            self.split = standards.plate_columns(
                table, np.flatnonzero(self.is_chosen), self.is_standard, self.x, self.by, free
            )
            by = by if self.described else self.split
        if self.controls and not self.described:
            masks = self.controls.rows
            by += [
                name
                for name in self.by
                if all(m[part].any() for part in parts_of(table, [*by, name], rows) for m in masks)
            ]
        by = [name for name in dict.fromkeys(by) if len(parts_of(table, [name], rows)) > 1]
        blocks = []
        for own in parts_of(table, by, np.arange(table.n_rows)):
            pairs = ((name, table.only(own[:1]).texts(name)[0]) for name in by)
            names = [f"{name} {text}" if text.isdigit() else text for name, text in pairs]
            if self.is_chosen[own].any():
                for response, columns in self.responses.items():
                    name = " ".join([*names, response] if len(self.responses) > 1 else names)
                    blocks.append(Block(name, own, columns))
        return blocks

    def _unasked_controls(self, rows: Ints) -> Controls | None:
        """For Z': a pair such as pos and neg, or else the only two samples with no x."""
        table = self.table
        names = named_as_controls(names_in(table, self.described))
        if not names and not self.given.standards and self.described:
            lacking = table.only(rows[np.isnan(table.columns[self.x[0]][rows])])
            words = names_in(lacking, [n for n in self.described if SAMPLE.fullmatch(n)])
            own = next(iter(words.values()), []) if lacking.n_rows else []
            names = (own[0], own[1]) if len(own) == 2 else None
        return self._controls(names) if names else None

    def _curves(self, table: Table, rows: Ints, by: Sequence[str], y: Sequence[str]) -> list[Curve]:
        request, excluded = self.request, self.request.options.exclude
        cells = excluded and Excluded(
            (i for i in excluded if isinstance(i, tuple)), excluded.by_line
        )
        options = replace(request.options, where=None, exclude=cells or None)
        notes = (n for n in table.notes if not (isinstance(n, AsideNote) and {*n.columns} <= {*by}))
        table = table._replace(notes=tuple(notes))
        return curves_in([table.only(rows)], request.model, request.x, y, by, options)

    def _unknowns(self, table: Table, rows: Ints, curves: Sequence[Curve]) -> list[Unknowns]:
        naming = standards.naming_of(
            table, rows, self.is_standard, self.x[0], self.split, self.free
        )
        is_unknown = ~self.is_standard if self.blanks is None else ~(self.is_standard | self.blanks)
        firsts = [c.table.positions[0] for c in curves if c.table.positions is not None]
        found = []
        for own in parts_of(table, self.split, rows):
            others = own[is_unknown[own]]
            places = [k for k, row in enumerate(firsts) if row in own]
            for k in places:
                readings = self.responses[min(curves[k].binding.left.columns - {*self.x})]
                found.append(Unknowns(table, naming, others, readings, k))
            if not places:
                title = groups_in(table, self.split, own)[0][0].title
                every = [column for columns in self.responses.values() for column in columns]
                found.append(Unknowns(table, naming, others, every, None, title))
        return found

    def run(self) -> Assay:
        rows = self._candidates()
        if self.given.standards and not len(rows):
            raise InputError("--where and --exclude leave none of the standards. Check them.")
        self._bind(rows)
        if self.given.standards:
            self.table = standards.with_stock_diluted(self.table, self.is_standard, self.x[0])
            standards.refuse_no_curve(self.table, rows, self.x, self.source)
        controls = self.controls or self._unasked_controls(rows)
        alike = [name for name in self.described or self.x if name in (*self.free, *self.x)]
        correction = Correction(
            self.blanks, alike, controls, bool(self.controls), self.request.is_robust
        )
        table, checked = correction.applied(self.table, self._blocks())
        is_sound = np.zeros(table.n_rows, bool)
        for own in checked:
            is_sound[own.block.rows] |= not own.fault
            table = rescaled(table, own.block, 0.0, np.nan) if own.fault else table
        rows, by, notes = rows[is_sound[rows]], self.by, list[str]()
        if not self.given.standards:
            names = self.described or [*filter(SAMPLE.fullmatch, self.free), *self.told_by]
            offered = [n for n in self.free if n in names or READS.fullmatch(n)]
            by, rows, notes = samples_apart(table, rows, self.x, by, offered)
        elif added := [name for name in self.split if name not in self.by]:
            by = self.split
            notes = [
                f"Each {listing(map(repr, added))} has its own standard curve, off which its "
                "samples are read."
            ]
        curves = self._curves(table.remarked(*notes), rows, by, self.y)
        if self.controls and not self.given.standards:  # whose unknowns have the same controls
            curves = [with_errors_of_controls(curve, checked) for curve in curves]
        chosen = np.flatnonzero(self.is_chosen)
        unknowns = self._unknowns(table, chosen, curves) if self.given.standards else []
        return Assay(self.table, table, controls, self.blanks, checked, curves, unknowns)


def is_assay(tables: Sequence[Table], plate: PlateOptions) -> bool:
    """Whether they are long tables of endpoint readings, and not a curve for each well."""
    are_listed = all(well_column(table) and not is_kinetic(table) for table in tables)
    if not (plate.is_assay or (plate.layout and are_listed)):
        return False
    if plate.window or (plate.layout and not are_listed):
        option = "--normalize" if plate.normalize else "--standards"
        if not plate.is_assay:
            raise InputError(
                f"--window needs a column for each well, and {tables[0].source} has a row for "
                "each. For an endpoint plate, leave it out."
            )
        raise InputError(
            f"{option} needs one reading for each well, in a plate or beside a column called well. "
            f"For a kinetic read, write the rates with --out, and fit those with {option}."
        )
    return True


def assays_in(tables: Sequence[Table], request: Request) -> list[Assay]:
    layout = request.plate.layout
    maps = read_plate_maps(layout) if layout else {}
    return [_Steps(table, request, maps).run() for table in tables]
