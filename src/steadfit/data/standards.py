"""Tells the standards of a long table from its unknowns, and one sample from another."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.kernel_source import Ints
from steadfit.core.rows import wells_among
from steadfit.data.assay_columns import (
    DILUTION,
    PLATES,
    READS,
    SAMPLE,
    absent,
    count_levels,
    is_incidental,
    parts_of,
    rows_called,
)
from steadfit.data.curves import Mask
from steadfit.data.labels import labels_in, matching_rows
from steadfit.io.table import Table, as_floats

_FEWEST_LEVELS = 3
_NO_NAME = re.compile(r"(?i)|nan|unk(nowns?)?|samples?|test")
_RATIO = re.compile(r"(?i)(\S+?) ?(?:[:/]|in) ?(\S+)")
_FOLD = re.compile(r"(?i)[x\u00d7]? ?(.+?)[ -]?(?:x|\u00d7|fold)?")
_NEAT = ("", "nan", "-", "neat", "undiluted", "none")


class Naming(NamedTuple):
    """The columns that tell samples apart."""

    sample: Sequence[str] = ()  # the first is the name
    dilution: str | None = None
    known: str | None = None  # the x of samples for which it is known
    is_all_named: bool = True  # otherwise a word such as "unknown" is no name


class Unknowns(NamedTuple):
    """The rows that are read off one curve."""

    table: Table
    naming: Naming
    rows: Ints
    readings: Sequence[str]  # columns
    curve: int | None  # None for a plate with no standards
    title: str = ""  # of such a plate

    def samples(self) -> list[list[list[int]]]:
        """For each sample, the rows of each of its dilutions."""
        table, naming = self.table.only(self.rows), self.naming
        names = [labels_in(table, name) for name in naming.sample]
        known = labels_in(table, naming.known) if naming.known else [""] * table.n_rows
        factors = self.factors[self.rows]
        texts = table.texts(naming.dilution) if naming.dilution else [""] * table.n_rows
        found: dict[object, dict[object, list[int]]] = {}
        for k, row in enumerate(self.rows.tolist()):
            key = tuple(own[k] for own in names)
            dilution = texts[k] if np.isnan(factors[k]) else factors[k]
            sample = (*key, known[k]) if key and self._is_name(key[0]) else row
            found.setdefault(sample, {}).setdefault(dilution, []).append(row)
        samples = [list(dilutions.values()) for dilutions in found.values()]
        if not wells_among(self.table.lines) or not self.naming.sample:
            return samples
        # The order of a plate's wells is seldom that of its samples.
        called, factors = self.table.texts(self.naming.sample[0]), self.factors
        samples.sort(key=lambda sample: _counting(called[sample[0][0]]))
        return [sorted(sample, key=lambda rows: factors[rows[0]]) for sample in samples]

    @property
    def factors(self) -> np.ndarray:
        return dilutions_in(self.table, self.naming.dilution)

    def names(self, samples: Sequence[Sequence[Sequence[int]]]) -> list[str | None]:
        """Samples of one name are told apart by the further columns in which they differ."""
        firsts, wells = [sample[0][0] for sample in samples], wells_among(self.table.lines)
        columns = {name: self.table.texts(name) for name in self.naming.sample}
        (_, own), *others = columns.items() or [("", [""] * self.table.n_rows)]
        namesakes: dict[str, list[int]] = {}
        for row in firsts:
            namesakes.setdefault(own[row], []).append(row)

        def name(row: int) -> str | None:
            if not self._is_name(own[row]):
                return wells[row].column if wells else None
            telling = ((c, t) for c, t in others if len({t[r] for r in namesakes[own[row]]}) > 1)
            return ", ".join([own[row], *(f"{column}={texts[row]}" for column, texts in telling)])

        return list(map(name, firsts))

    def _is_name(self, text: str) -> bool:
        return text not in ("", "nan") if self.naming.is_all_named else not _NO_NAME.fullmatch(text)


def _counting(name: str) -> str:
    """By which S2 comes before S10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())


def _factor(text: str) -> float:
    if text.strip().lower() in _NEAT:
        return 1.0
    if ratio := _RATIO.fullmatch(text.strip()):
        part, whole = sorted(as_floats([ratio[1], ratio[2].replace(",", "")], "dilution"))
        return whole / part if part > 0 else np.nan
    fold = _FOLD.fullmatch(text.strip())
    return float(as_floats([fold[1] if fold else ""], "dilution")[0])


def dilutions_in(table: Table, column: str | None) -> np.ndarray:
    """What to multiply each row's x by, from 10, 1:10, 1/10, 10x, or 0.1 among other fractions.

    It is NaN where that is unclear.
    """
    if column is None:
        return np.ones(table.n_rows)
    texts, numbers = table.texts(column), table.columns[column]
    known = {text: _factor(text) for text in set(texts)}
    is_plain = np.isfinite(numbers) & np.array([":" not in text for text in texts])
    factors = np.where(is_plain, numbers, [known[text] for text in texts])
    factors[~(factors > 0)] = np.nan
    if (numbers[is_plain] > 1).any():
        return np.where(factors < 1, np.nan, factors)
    return np.where(factors < 1, 1 / factors, factors)


def standards_in(
    table: Table, given: Sequence[str], columns: Collection[str], source: str
) -> tuple[Mask, list[str]]:
    """Their rows, and the columns that say so. Each of `given` is NAME or COL=VALUE."""
    is_standard, named = np.zeros(table.n_rows, bool), dict[str, Mask]()
    for item in given:
        column, equals, value = (part.strip() for part in item.partition("="))
        found = rows_called(table, columns, item, is_numbered=True)
        if equals and not found:
            column = table.require(column, "--standards")
            found = rows_called(table, [column], value, is_numbered=True)
            found = found or {column: matching_rows(table, column, [value], "--standards")}
        if not found:
            raise absent(table, columns, item, "--standards", source)
        named |= found
        is_standard |= np.any(list(found.values()), axis=0)
    return is_standard, list(named)


def with_stock_diluted(table: Table, is_standard: Mask, x: str) -> Table:
    """Standards may be given as one stock and its dilutions."""
    rows, column = np.flatnonzero(is_standard), next(filter(DILUTION.fullmatch, table.columns), x)
    if column == x or count_levels(table, [x], rows) != 1:
        return table
    values = np.where(is_standard, table.columns[x] / dilutions_in(table, column), table.columns[x])
    note = f"The standards have one '{x}', so it is divided by their '{column}'."
    changed = table._replace(columns=table.columns | {x: values}).remarked(note)
    return changed if count_levels(changed, [x], rows) > 1 else table


def refuse_no_curve(table: Table, rows: Ints, x: Sequence[str], source: str) -> None:
    if count_levels(table, x, rows) < 2:
        raise InputError(
            f"The standards need at least two different numbers in '{x[0]}' of {source}. Give each "
            "its concentration, or name the column that has them with --x."
        )


def plate_columns(
    table: Table,
    rows: Ints,
    is_standard: Mask,
    x: Sequence[str],
    by: Sequence[str],
    free: Sequence[str],
) -> list[str]:
    """`by`, and those of the `free` columns whose values each have standards of their own."""

    def count_curves(columns: Sequence[str]) -> tuple[int, int]:
        parts = parts_of(table, columns, rows)
        levels = (count_levels(table, x, part[is_standard[part]]) for part in parts)
        return sum(count >= _FEWEST_LEVELS for count in levels), len(parts)

    chosen, standards = list(by), rows[is_standard[rows]]
    before, parts_before = count_curves(chosen)
    named = [name for name in free if PLATES.fullmatch(name) or READS.fullmatch(name)]
    for name in dict.fromkeys([*named, *free]):
        texts = table.texts(name)
        if name in chosen or is_incidental(name) or {texts[r] for r in standards} <= {"", "nan"}:
            continue
        curves, parts = count_curves([*chosen, name])
        is_plate = name in named and parts > parts_before and curves >= before
        if is_plate or (curves > before and 2 * curves > parts):
            chosen.append(name)
            before, parts_before = curves, parts
    return chosen


def naming_of(
    table: Table, rows: Ints, is_standard: Mask, x: str, by: Sequence[str], free: Sequence[str]
) -> Naming:
    """Unknowns are replicates only if they agree in every column that says what they are."""
    standards, others = rows[is_standard[rows]], rows[~is_standard[rows]]
    dilution = next(filter(DILUTION.fullmatch, free), None)
    count = len(parts_of(table, [*by, x], standards))
    words = [name for name in free if table.only(others).words(name)] if len(others) else []

    def describes(name: str) -> bool:
        """Numbers in which the standards' replicates differ are further readings."""
        if name in by or name == dilution or is_incidental(name):
            return False
        is_label = name in words or SAMPLE.fullmatch(name)
        return bool(is_label) or len(parts_of(table, [*by, x, name], standards)) == count

    def rank(name: str) -> tuple[bool, ...]:
        texts = table.texts(name)
        names = {texts[row] for row in others.tolist()}
        is_idle = all(map(_NO_NAME.fullmatch, names))
        return is_idle, not SAMPLE.fullmatch(name), name not in words

    return Naming(sorted(filter(describes, free), key=rank), dilution, x, False)
