"""A table of named columns, from a file or from Python."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.native import Floats, Ints
from steadfit.core.rows import IN_MEMORY, RowNames
from steadfit.io.numbers import is_gap

AXIS = re.compile(
    r"(?i)(t|time|zeit|temps|elapsed|x|q|ph|dose|lag|nm|cycle|\u03bb)(\b|_)|"
    r"wave|wellenl|lambda|conc|temp|freq|\[.+\]"
)
_INDEX = re.compile(r"(?i)column 1|unnamed: 0|index|row|no\.?|nr\.?|#|echo|point")
_MOST_GAP_NOTES = 8


class NoTableError(InputError):
    """There is nothing to fit here, so a workbook's next sheet is tried."""


class AsideNote(str):
    """Says that some `columns` are no signals. It is beside the point once one is put to use."""

    columns: Sequence[str] = ()

    def about(self, columns: Sequence[str]) -> "AsideNote":
        self.columns = columns
        return self


class Table(NamedTuple):
    source: str  # for messages: a file's name, or "the data"
    columns: dict[str, Floats]  # NaN where a cell is not a number
    cells: Mapping[str, Sequence[str]]  # of columns with text in them
    lines: Ints | None = None  # each row's line in the file
    notes: tuple[str, ...] = ()  # what was skipped or assumed
    name: str = ""  # of the record, where a file holds several
    units: Mapping[str, str] = {}
    auxiliary: tuple[str, ...] = ()  # columns that are neither x nor a signal
    settings: Mapping[str, Any] = {}  # by the names of options, in their units
    groups: Mapping[str, str] = {}  # for each column that is a replicate, the name of its curve
    positions: Ints | None = None  # of its rows among the file's, where it is a part of one
    as_curves: "Table | None" = None  # what is fitted or inverted, if that is not this table
    seems: str = ""  # what it seems to be if it is no curve, so that its x must be named
    next_x: str = ""  # the column that gave way to x, and is x again if that has another use

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def name_rows(self) -> RowNames:
        return RowNames(self.lines)

    def noted(self, notes: Sequence[str]) -> "Table":
        """With these notes ahead of its own."""
        curves = self.as_curves and self.as_curves.noted(notes)
        return self._replace(notes=(*notes, *self.notes), as_curves=curves)

    def remarked(self, *notes: str) -> "Table":
        """With these notes after its own."""
        return self._replace(notes=(*self.notes, *notes))

    def findings(self, used: Collection[str] = ()) -> list[Finding]:
        """The notes, for a result that makes use of these columns."""
        return [
            Finding("file-note", str(note))
            for note in self.notes
            if not (isinstance(note, AsideNote) and any(name in used for name in note.columns))
        ]

    def only(self, rows: Ints) -> "Table":
        places = rows.tolist() if self.cells else []
        return self._replace(
            columns={name: values[rows] for name, values in self.columns.items()},
            cells={name: [texts[row] for row in places] for name, texts in self.cells.items()},
            lines=None if self.lines is None else self.lines[rows],
            as_curves=None,
            positions=rows if self.positions is None else self.positions[rows],
        )

    def numeric_names(self) -> list[str]:
        """The columns that hold more numbers than text."""
        return [
            name
            for name, values in self.columns.items()
            if (count := np.isfinite(values).sum()) and count > len(self.words(name))
        ]

    def curve_names(self) -> list[str]:
        """With the columns of numbers, the empty ones of the same series, such as a failed well."""
        numeric = dict.fromkeys(self.numeric_names())
        if len(numeric) == len(self.columns):
            return list(numeric)
        kinds = {name: re.sub(r"^[A-P]\d+$|\d+", "0", name) for name in self.columns}
        series = Counter(kinds[name] for name in list(numeric)[1:] if name not in self.auxiliary)
        return [
            name
            for name in self.columns
            if name in numeric or (series[kinds[name]] > 1 and not self.words(name))
        ]

    def words(self, name: str) -> list[str]:
        """A column's cells that are neither numbers nor gaps."""
        cells = self.cells.get(name)
        rows = np.flatnonzero(~np.isfinite(self.columns[name])).tolist() if cells else []
        return [cells[row] for row in rows if cells and cells[row] and not is_gap(cells[row])]

    def gap_notes(self) -> list[str]:
        """Which columns hold no numbers, and where the others have gaps."""
        numeric = dict.fromkeys(self.numeric_names())
        others = listing((repr(name) for name in self.columns if name not in numeric), 6)
        notes = [f"Text or empty, and so no curve: {others}."] if others else []
        gaps = {n: np.flatnonzero(~np.isfinite(self.columns[n])) for n in numeric}
        gaps = {name: rows for name, rows in gaps.items() if len(rows)}
        for name, rows in list(gaps.items())[:_MOST_GAP_NOTES]:
            texts = {self.cells[name][row][:20]: None for row in rows[:1000] if name in self.cells}
            cause = listing(map(repr, filter(None, texts)), 4)
            what = f"gaps ({cause})" if cause else "gaps"
            notes.append(f"'{name}' has {what}: {self.name_rows(rows)}.")
        more = listing(map(repr, list(gaps)[_MOST_GAP_NOTES:]), 6)
        return [*notes, f"There are gaps also in {more}."] if more else notes

    def numbers_the_rows(self, name: str) -> bool:
        """Whether a column is only an index, such as pandas and R write."""
        values = self.columns[name]
        has_header = name != "column 1" or "column 2" not in self.columns
        is_unnamed = has_header and _INDEX.fullmatch(name)
        return bool(is_unnamed and values[0] in (0, 1) and (np.diff(values) == 1).all())

    def texts(self, name: str) -> list[str]:
        return list(self.cells.get(name) or [f"{value:.15g}" for value in self.columns[name]])

    def labels(self, name: str | None) -> list[str] | None:
        """A name for each row: from this column, else from the first whose text mostly differs."""
        wordy = (n for n in self.cells if not np.isfinite(self.columns[n]).any())
        name = name or next((n for n in wordy if 2 * len(set(self.cells[n])) > self.n_rows), None)
        return None if name is None else self.texts(name)

    def require(self, name: str, named_by: str) -> None:
        if name not in self.columns:
            raise InputError(
                f"{named_by} names the column '{name}', which is not in {self.source}."
                f"{suggestion(name, self.columns)} The columns are "
                f"{listing(map(repr, self.columns))}."
            )

    def numbers(self, name: str, named_by: str) -> Floats:
        self.require(name, named_by)
        values = self.columns[name]
        if not np.isfinite(values).any():
            row, text = next(((i, c) for i, c in enumerate(self.cells.get(name, ())) if c), (0, ""))
            found = f"on {self.name_rows([row])} it holds {text[:40]!r}" if text else "it is empty"
            raise InputError(
                f"The column '{name}' of {self.source} has no numbers: {found}. "
                "Choose another column, or write plain numbers in it."
            )
        return values


def distinct(names: Iterable[str]) -> list[str]:
    """Names that repeat are numbered."""
    taken: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        candidate = name
        while candidate in taken:
            repeats[name] += 1
            candidate = f"{name} ({repeats[name] + 1})"
        taken[candidate] = None
    return list(taken)


def _number_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def as_floats(values: Any, name: str) -> Floats:
    """Any array of real numbers as doubles. Masked, missing and textual entries become NaN."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data, name))
    if isinstance(values, np.ndarray) and values.dtype == object and values.size:
        values = values.tolist()
    if isinstance(values, list | tuple) and any(
        issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, values))
    ):
        values = [as_floats(row, name) for row in values]  # or NumPy would drop the rows' masks
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    if array.dtype.kind in "cmM":
        kind = "complex numbers" if array.dtype.kind == "c" else "dates or durations"
        raise InputError(
            f"{name} holds {kind}. Turn them into real numbers in a unit of your choice."
        )
    return np.array([_number_or_nan(v) for v in array.ravel()]).reshape(array.shape)


def _frame_columns(data: Any, with_index: bool) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The named levels of a data frame's index, and its columns."""
    import narwhals.stable.v2 as nw
    from narwhals.exceptions import NarwhalsError

    try:
        frame = nw.from_native(data, eager_only=True)
    except (TypeError, NarwhalsError) as error:
        raise InputError(f"Cannot take this {type(data).__name__} as a table: {error}") from None
    levels = {}
    if with_index and (index := nw.maybe_get_index(frame)) is not None:
        names = [name for name in index.names if name is not None and name not in frame.columns]
        levels = {name: nw.from_native(index.to_frame()).get_column(name) for name in names}
    columns = {column.name: column.to_numpy() for column in frame.iter_columns()}
    return {name: level.to_numpy() for name, level in levels.items()}, columns


def _with_axes(table: Table, extras: Mapping[str, Any]) -> Table:
    """With these columns, of an index or of times, as numbers. None is taken for a signal."""
    columns, units, notes = dict(table.columns), {}, []
    for name, values in extras.items():
        if values.dtype.kind == "M":
            origin = np.fmin.reduce(values)
            values = values - origin
            notes.append(f"'{name}' is in seconds from {origin}.")
        if values.dtype.kind == "m":
            values, units[name] = values / np.timedelta64(1, "s"), "s"
        columns[name] = as_floats(values, name)
    first, others = next(iter(columns)), table.numeric_names()
    is_named_as_x = first in units or AXIS.match(first)
    is_x = len(others) == 1 or (is_named_as_x and not any(map(AXIS.match, others)))
    aside = tuple(name for name in extras if not (is_x and name == first))
    return table._replace(columns=columns, units=units, notes=tuple(notes), auxiliary=aside)


def table_of(data: Any, with_index: bool = False) -> Table:
    """From a mapping of columns, a data frame or a structured array.

    Times and a named index are numbers for curves, and only labels for samples.
    """
    index: dict[Any, Any] = {}
    if names := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in names}
    elif not isinstance(data, Mapping) and hasattr(type(data), "columns"):
        index, data = _frame_columns(data, with_index)
    if not isinstance(data, Mapping) or not data:
        given = "an empty table" if isinstance(data, Mapping) else type(data).__name__
        raise InputError(
            f"data must be a file's path, a data frame or a dict of columns, not {given}."
        )
    columns, cells, extras = {}, {}, {}
    for key, values in {**index, **data}.items():
        name, array = str(key), np.asarray(values)
        if array.ndim != 1:
            raise InputError(
                f"The column '{name}' must be one list of values, not of shape {array.shape}."
            )
        if len(array) and (key in index or array.dtype.kind in "mM"):
            extras[name] = array
        is_text = key in index or array.dtype.kind in "cmM"
        columns[name] = np.full(len(array), np.nan) if is_text else as_floats(values, name)
        if is_text or array.dtype.kind not in "fiu":
            cells[name] = [str(value) for value in array]
    if len({len(column) for column in columns.values()}) > 1:
        lengths = listing(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"The columns differ in length: {lengths}. Pad the short ones with NaN.")
    table = Table(IN_MEMORY, columns, cells)
    return table._replace(as_curves=_with_axes(table, extras)) if extras else table
