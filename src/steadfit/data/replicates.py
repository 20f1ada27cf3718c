"""Replicates: the columns of one group, stacked into one curve."""

import re
from collections.abc import Sequence

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.kernel_source import Floats
from steadfit.core.rows import Cell
from steadfit.data.binding import Binding
from steadfit.data.complex_data import in_parts
from steadfit.io.table import Limits, Table
from steadfit.io.wells import well_of

_REPEAT = re.compile(r" \(\d+\)$")  # what tells equal headers apart


def _family(table: Table, name: str) -> list[str]:
    """A column, and the later ones with the same header."""
    return [other for other in table.columns if name in (other, _REPEAT.sub("", other))]


class Replicates:
    """A model is bound to `view`, in which each group is one column. `stacked` gives its points."""

    def __init__(self, table: Table) -> None:
        self.members: dict[str, list[str]] = {}
        self.view = table
        if not table.groups:
            return
        groups = {
            name: f"{group} (all)" if group in table.columns.keys() - table.groups else group
            for name, group in table.groups.items()
            if name in table.columns and name not in table.auxiliary
        }
        # The first of equal headers gives its name to the group.
        names = {
            name: f"{name} (1)" if groups.get(name) == name else name for name in table.columns
        }
        columns: dict[str, Floats] = {}
        units, limits = (
            dict(table.units),
            {names[n]: own for n, own in table.limits.items() if n in names},
        )
        for name, values in table.columns.items():
            if group := groups.get(name):
                self.members.setdefault(group, []).append(names[name])
                columns[group] = np.where(np.isnan(values), columns.get(group, values), values)
                units.setdefault(group, table.units.get(name, ""))
                if name in table.limits:  # so that a group of limits alone still counts as numbers
                    limits.setdefault(group, table.limits[name])
            columns[names[name]] = values
        self.view = table._replace(
            columns=columns,
            cells={names[name]: texts for name, texts in table.cells.items()},
            units=units,
            limits=limits,
            auxiliary=(*table.auxiliary, *(names[name] for name in groups)),
            groups={},
        )

    def offered(self, chosen: Sequence[str]) -> Table:
        """The view without the wells of a group, so that the A1 of a formula is a parameter."""
        wells = {n for names in self.members.values() for n in names if well_of(n)} - set(chosen)
        columns = {name: values for name, values in self.view.columns.items() if name not in wells}
        return self.view._replace(columns=columns)

    def _partners(self, name: str, members: list[str]) -> list[str]:
        """The column that goes with each replicate: its own sigma, if one follows it."""
        if len(self.members.get(name, ())) == len(members):
            return self.members[name]
        place = {column: k for k, column in enumerate(self.view.columns)}
        family = _family(self.view, name)
        beside = [
            min((c for c in family if place[c] > place[member]), key=place.__getitem__, default="")
            for member in members
        ]
        return beside if all(beside) and len(set(beside)) == len(members) else [name] * len(members)

    def stacked(self, table: Table, binding: Binding, named: Sequence[str] = ()) -> Table:
        """`table` is the view or some of its rows. `named` are other columns to keep."""
        real, imaginary = (self.members.get(n, [n]) for n in (binding.response, binding.imaginary))
        if binding.imaginary and len(real) != len(imaginary):
            raise InputError(
                f"'{binding.response}' has {counted(len(real), 'column')} and "
                f"'{binding.imaginary}' has {len(imaginary)}, so they cannot be paired. Name one "
                "column of each."
            )
        partners = dict(zip(real, imaginary, strict=False))
        return in_parts(self._stacked(table, binding, named), binding, partners)

    def _stacked(self, table: Table, binding: Binding, named: Sequence[str]) -> Table:
        used = [*sorted(binding.left.columns), *binding.columns, binding.imaginary]
        group = next((name for name in used if name in self.members), None)
        if group is None:
            return table
        members = self.members[group]
        sources = {
            name: self._partners(name, members)
            for name in dict.fromkeys([*used, *self._others(), *named])
            if name in table.columns
        }
        for name in sources.keys() & self.members.keys():
            if len(self.members[name]) != len(members):
                raise InputError(
                    f"'{group}' has {len(members)} replicates and '{name}' has "
                    f"{len(self.members[name])}, so they cannot be paired. Name one column of "
                    f"each, such as '{self.members[name][0]}'."
                )
        rows = np.arange(table.n_rows) if table.positions is None else table.positions
        numbers, noun = (rows, "row") if table.lines is None else (table.lines, "line")
        cells = [Cell(number, member, noun) for member in members for number in numbers.tolist()]
        return table._replace(
            columns={
                name: np.concatenate([table.columns[part] for part in parts])
                for name, parts in sources.items()
            },
            cells={
                name: [text for part in parts for text in table.texts(part)]
                for name, parts in sources.items()
                if table.cells.keys() & parts
            },
            limits={
                name: Limits.joined(map(table.limits_of, parts))
                for name, parts in sources.items()
                if table.limits.keys() & parts
            },
            lines=np.array(cells, object),
            positions=np.tile(rows, len(members)),
        )

    def _others(self) -> list[str]:
        """The columns that an option may name: all but the replicates."""
        own = {*self.members, *(name for names in self.members.values() for name in names)}
        return [name for name in self.view.columns if name not in own]
