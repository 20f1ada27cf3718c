"""Blanks and percent of controls in a long table, plate by plate."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.kernel_source import Floats, Ints
from steadfit.data.assay_columns import is_incidental, parts_of
from steadfit.data.curves import Mask
from steadfit.data.plate_controls import Level, differ, spread_of, wild, z_prime
from steadfit.io.table import Table


class Controls(NamedTuple):
    names: tuple[str, str]  # of 0% and of 100%
    rows: tuple[Mask, Mask]


class Block(NamedTuple):
    """One read of one plate."""

    name: str
    rows: Ints
    columns: Sequence[str]  # of its readings, which are replicates if they are several


class Checked(NamedTuple):
    """What a block's blanks and controls say."""

    block: Block
    blank: float = math.nan  # their mean, as read
    levels: Sequence[Level] = ()  # of the two controls, less the blank
    z_prime: float = math.nan
    z_prime_of_all: float = math.nan  # with the wild wells
    wild: Sequence[int] = ()  # rows
    fault: str = ""  # why it cannot be used


def _readings(table: Table, block: Block, rows: Ints) -> Floats:
    return np.concatenate([table.columns[column][rows] for column in block.columns])


def _wild_rows(block: Block, rows: Ints, is_wild: Mask) -> list[int]:
    return [int(row) for row in np.tile(rows, len(block.columns))[is_wild]]


def _blank_keys(table: Table, blanks: Ints, others: Ints, columns: Sequence[str]) -> list[str]:
    """Where the blanks differ in a column, as in concentration, a well takes those like itself."""
    keys = []
    for column in columns:
        texts = np.array(table.texts(column))
        own = set(texts[blanks]) - {"", "nan"}
        if len(own) > 1 and own & set(texts[others]) and not is_incidental(column):
            keys.append(column)
    return keys


def _blank_levels(
    table: Table, block: Block, is_blank: Mask, columns: Sequence[str], is_robust: bool
) -> tuple[Floats, Checked]:
    """What to subtract from each of the block's rows. It is NaN where no blank is like a row."""
    blanks, levels = block.rows[is_blank[block.rows]], np.full(table.n_rows, np.nan)
    keys = _blank_keys(table.only(block.rows), *_split(is_blank[block.rows]), columns)
    texts = [np.array(table.texts(key)) for key in keys]
    everything = _readings(table, block, block.rows)
    window = np.ptp(everything[np.isfinite(everything)]) if np.isfinite(everything).any() else 0.0
    left_out: list[int] = []
    for rows in parts_of(table, keys, block.rows):
        own = blanks
        for text in texts:
            own = own[np.isin(text[own], ("", "nan", text[rows[0]]))]
        readings = _readings(table, block, own)
        # Beside the weakest samples, a blank matters long before it is a tenth of the window.
        is_wild = wild(readings, window / 10) & is_robust
        left_out += _wild_rows(block, own, is_wild)
        levels[rows] = Level.of(readings[~is_wild]).mean
    found = levels[block.rows]
    fault = "" if np.isfinite(found).any() else "it has no blank with a reading"
    return found, Checked(block, Level.of(levels[blanks]).mean, wild=left_out, fault=fault)


def _split(chosen: Mask) -> tuple[Ints, Ints]:
    return np.flatnonzero(chosen), np.flatnonzero(~chosen)


def _with_controls(table: Table, checked: Checked, controls: Controls, is_robust: bool) -> Checked:
    block = checked.block
    rows = [block.rows[own[block.rows]] for own in controls.rows]
    readings = [_readings(table, block, own) for own in rows]
    for name, own in zip(controls.names, readings, strict=True):
        if not np.isfinite(own).any():
            return checked._replace(fault=f"it has no reading of '{name}'")
    window = float(np.nanmedian(readings[1]) - np.nanmedian(readings[0]))
    levels, left_out = [], list(checked.wild)
    for places, values, other in zip(rows, readings, readings[::-1], strict=True):
        is_wild = wild(values, window, spread_of(other)) & is_robust
        levels.append(Level.of(values[~is_wild]))
        left_out += _wild_rows(block, places, is_wild)
    fault = ""
    if not differ(*levels):
        each = (
            f"'{name}' reads {level.mean:.4g}" + (f" ± {level.sd:.2g}" if level.n > 1 else "")
            for name, level in zip(controls.names, levels, strict=True)
        )
        fault = f"its controls do not differ beyond their scatter ({listing(each)})"
    both = z_prime(*levels), z_prime(*map(Level.of, readings))
    return Checked(block, checked.blank, levels, *both, sorted(set(left_out)), fault)


def rescaled(table: Table, block: Block, zero: Floats | float, unit: float) -> Table:
    """Its readings and their limits. A unit of NaN makes gaps of both."""

    def changed(given: Floats) -> Floats:
        values = given.copy()
        values[block.rows] = (values[block.rows] - zero) / unit
        return values

    columns = {name: changed(table.columns[name]) for name in block.columns}
    limits = {name: table.limits[name].mapped(changed) for name in columns if name in table.limits}
    return table._replace(columns=table.columns | columns, limits={**table.limits, **limits})


def _as_percent(table: Table, names: Sequence[str]) -> Table:
    groups = [table.groups.get(name, name) for name in names]
    return table._replace(units={**table.units, **dict.fromkeys([*names, *groups], "%")})


class Correction(NamedTuple):
    blanks: Mask | None
    alike: Sequence[str]  # the columns in which a well's blanks may have to match it
    controls: Controls | None
    is_percent: bool  # otherwise the controls only give Z'
    is_robust: bool

    def _one(self, table: Table, block: Block) -> tuple[Table, Checked]:
        checked, names = Checked(block), self.controls and self.controls.names
        if self.blanks is not None:
            zero, checked = _blank_levels(table, block, self.blanks, self.alike, self.is_robust)
            if checked.fault and not self.is_percent:
                return table, checked
            # A percent is the same with or without one blank for all wells.
            table = table if checked.fault else rescaled(table, block, zero, 1.0)
        if self.controls is None or not names:
            return table, checked
        checked = _with_controls(table, checked, self.controls, self.is_robust)
        if checked.fault or not self.is_percent:
            return table, checked._replace(fault=checked.fault if self.is_percent else "")
        low, high = (level.mean for level in checked.levels)
        return rescaled(table, block, low, (high - low) / 100), checked

    def applied(self, table: Table, blocks: Sequence[Block]) -> tuple[Table, list[Checked]]:
        """A block with a fault keeps its readings, and is to be left out."""
        found = []
        for block in blocks:
            changed, checked = self._one(table, block)
            table = table if checked.fault else changed
            found.append(checked)
        if all(checked.fault for checked in found):
            raise InputError(self._faults(found, table.source, "Cannot use")[0])
        if self.is_percent:
            table = _as_percent(table, [name for block in blocks for name in block.columns])
        return table.remarked(*self._notes(table, found)), found

    def _faults(self, found: Sequence[Checked], source: str, verb: str) -> list[str]:
        faults = [f"{_name(own, source)}, since {own.fault}" for own in found if own.fault]
        advice = "Check the wells of the blanks."
        if self.is_percent:
            advice = "Check the names and the wells of the controls, or leave out --normalize."
        more = f"; and {len(faults) - 6} more" if faults[6:] else ""
        return [f"{verb} {'; '.join(faults[:6])}{more}. {advice}"] if faults else []

    def _notes(self, table: Table, found: Sequence[Checked]) -> list[str]:
        used, source = [own for own in found if not own.fault], table.source
        notes = self._faults(found, source, "Left out")
        each = "its plate's" if found[1:] else "the"
        if any(math.isfinite(own.blank) for own in used):
            notes.append(f"Subtracted from each reading the mean of {each} blanks.")
        if self.controls and self.is_percent:
            low, high = self.controls.names
            how = ", plate by plate" if found[1:] else ""
            notes.append(f"Readings are in percent, from '{low}' as 0 to '{high}' as 100{how}.")
        if rows := sorted({row for own in used for row in own.wild}):
            notes.append(
                f"Left out of the means of blanks and controls, as far from their replicates: "
                f"{table.name_rows(rows)}. --method ls keeps them."
            )
        if self.controls and (rows := _unread(table, used, self.controls)):
            notes.append(
                f"Controls with no number are not in the means: {table.name_rows(rows)}. If they "
                "overflowed, the means are too low; read the plate with less gain."
            )
        if poor := [_name(own, source) for own in used if own.z_prime < 0]:
            notes.append(f"The controls overlap, with Z' below 0, on {listing(poor, 8)}.")
        return notes + _reversed(used, source)


def _name(checked: Checked, source: str) -> str:
    return f"'{checked.block.name}'" if checked.block.name else source


def _unread(table: Table, used: Sequence[Checked], controls: Controls) -> list[int]:
    """The rows of controls that have some text in place of a number."""
    is_control = np.logical_or(*controls.rows)
    return [
        row
        for own in used
        for name in own.block.columns
        for row in own.block.rows[is_control[own.block.rows]].tolist()
        if name in table.cells and table.cells[name][row] and np.isnan(table.columns[name][row])
    ]


def _reversed(used: Sequence[Checked], source: str) -> list[str]:
    rising: dict[bool, list[str]] = {}
    for own in (own for own in used if own.levels):
        rising.setdefault(own.levels[1].mean > own.levels[0].mean, []).append(_name(own, source))
    if len(rising) < 2:
        return []
    fewer = min(rising.values(), key=len)
    return [
        f"The controls are in the other order on {listing(fewer, 8)} than on the rest. Check that "
        "the plate was not turned round."
    ]


_PAIRS = ("neg(ative)?", "pos(itive)?"), ("low?", "hi(gh)?"), ("min(imum)?", "max(imum)?")


def named_as_controls(names: Mapping[str, Sequence[str]]) -> tuple[str, str] | None:
    """Of the words in some columns, the one pair such as pos and neg."""
    words = list(dict.fromkeys(word for own in names.values() for word in own))
    for pair in _PAIRS:
        patterns = (rf"(?i)((control|ctrl)[ _.-]*)?{one}[ _.-]*(control|ctrl|c)?" for one in pair)
        low, high = ([w for w in words if re.fullmatch(own, w)] for own in patterns)
        if len(low) == len(high) == 1:
            return low[0], high[0]
    return None
