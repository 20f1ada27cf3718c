"""The matrix of a map and its two axes: from arrays, an instrument's series, or a plain table."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.native import Floats
from steadfit.core.rows import IN_MEMORY
from steadfit.data.splitting import columns_meant
from steadfit.inversion.maps.axes import Measured, Ticks, is_named, profiles
from steadfit.io.axes import is_ordered
from steadfit.io.numbers import is_number, parse_column
from steadfit.io.table import Table, as_floats, complex_parts, is_complex_array
from steadfit.io.units import factor, name_and_unit
from steadfit.tools.invert.inputs import FEWEST_POINTS, IMAGINARY, unit_of_time
from steadfit.tools.read import Reading, as_table, read

_UNNAMED = re.compile(r"(?i)column \d+|unnamed.*|index|nan|")
_LABEL = re.compile(
    r"(\D*?)([-+]?[.,]?\d(?:[\d.,]|\s\d{3})*(?:[eE][-+]?\d+)?) ?(\D\S*)?(?: \(\d+\))?"
)
_COMMA = re.compile(r",(?!\d{3}\b)|\..*,")  # one that cannot part thousands
_NAMES = {
    "t1": re.compile(r"(?i).*(delay|recov|invers|satur|wait)|t[iw1]\b|t[iw1]_"),
    "t2": re.compile(r"(?i).*(echo|cpmg)|t[e2]\b|t[e2]_"),
    "d": re.compile(r"(?i)b(\b|_)|b.?val"),
}
_LAYOUTS = (
    "A map needs a matrix with one axis down its first column, the other across its first row and "
    "a name in the corner, or a long table with two columns of x and one of the signal."
)


def opened(data: Any) -> Any:
    """So that a file is read once, whichever way it is then used."""
    return read(data) if isinstance(data, str | os.PathLike) else data


def is_series(data: Any) -> bool:
    """Whether it is an instrument's decays after several delays."""
    tables = data.written if isinstance(data, Reading) else []
    return len(tables) > 1 and all("recovery_delay" in table.settings for table in tables)


def _signal(values: Any) -> Any:
    if not is_complex_array(values):
        return as_floats(values, "y")
    real, imaginary = complex_parts(values, "y")
    return _joined(real, imaginary)


def _joined(real: Floats, imaginary: Floats) -> Any:
    return real + 1j * np.where(np.isfinite(imaginary), imaginary, np.nan)


def matrix_of_arrays(x: Any, y: Any, kernels: Sequence[Any]) -> Measured:
    if y is None or (y := _signal(y)).ndim != 2:
        raise InputError(
            "A map needs a matrix as y, as in invert((delays, echoes), Y, kernel=...)."
        )
    if x is None and all(isinstance(kernel, np.ndarray) for kernel in kernels):
        x = [np.arange(1.0, len(kernel) + 1) for kernel in kernels]
    is_pair = (isinstance(x, tuple | list) or np.ndim(x) == 2) and len(x) == 2
    axes = [as_floats(own, "x") for own in x] if is_pair else []
    if not axes or any(own.ndim != 1 for own in axes):
        raise InputError(
            "A map needs two lists as x, as in invert((delays, echoes), Y, kernel=...)."
        )
    first, second = (
        Ticks(own, unit="s" if is_named(kernel, "t1", "t2") else "")
        for own, kernel in zip(axes, kernels, strict=True)
    )
    measured, (rows, columns) = Measured((first, second), y, IN_MEMORY), map(len, axes)
    if y.shape == (rows, columns):
        return measured
    if y.shape == (columns, rows):
        note = "y has a row for each value of the second x, so it was transposed."
        return measured._replace(y=y.T).noted(note)
    raise InputError(
        f"The axes have {rows} and {columns} values, but y has {counted(len(y), 'row')} of "
        f"{y.shape[1]}. It needs a row for each value of the first, and a column for each of the "
        "second."
    )


def _of_series(tables: Sequence[Table], kernels: Sequence[Any]) -> Measured:
    delays = Ticks(np.array([table.settings["recovery_delay"] for table in tables]), "delay", "ms")
    y = np.array([_joined(table.columns["signal"], table.columns["imaginary"]) for table in tables])
    echoes = Ticks(tables[0].columns["time"], "echo time", "ms")
    measured = Measured((delays, echoes), y, tables[0].source)
    return measured.turned() if is_named(kernels[1], "t1") else measured


def _ticks(values: Floats, header: str, table: Table, unit: str = "") -> Ticks:
    name, written = name_and_unit(header.strip())
    unit = unit or unit_of_time(table, header.strip()) or table.units.get(header) or written
    return Ticks(values, "" if _UNNAMED.fullmatch(name) or is_number(name) else name, unit)


def _labels(texts: Sequence[str], table: Table, side: str) -> tuple[Floats, str, str]:
    """The numbers in labels such as 10, 10 ms or delay=10, with their name and their unit."""
    found = [_LABEL.fullmatch(text.strip()) for text in texts]
    parts = [own.groups("") for own in found if own]
    if len(parts) < len(texts):
        text = texts[found.index(None)]
        raise InputError(f"The {side} of {table.source} has {text!r} among its numbers. {_LAYOUTS}")
    names, numbers, units = zip(*parts, strict=True)
    joined = "".join(numbers)
    values = parse_column(
        numbers, "," if "." not in joined or any(map(_COMMA.search, numbers)) else "."
    )
    sizes = [1 if unit == units[-1] else factor(unit, units[-1]) for unit in units]
    is_count = (np.diff(values) == 1).all() and values[0] in (0, 1) and names[0] and not units[0]
    is_unsure = "," in joined and not is_ordered(values) and len(set(units)) == 1
    if None in sizes or np.isnan(values).any() or len(set(names)) > 1 or is_count or is_unsure:
        raise InputError(
            f"The {side} of {table.source} has {listing(map(repr, texts), 3)}, which are not "
            f"clearly the values of an axis. {_LAYOUTS}"
        )
    unit = unit_of_time(table, f"x ({units[-1]})") or units[-1]
    return values * np.array(sizes, float), names[0].strip(" =_:"), unit


def _of_matrix(table: Table) -> Measured:
    corner, *names = table.columns
    down, rows = table.columns[corner], slice(None)
    if all(map(_UNNAMED.fullmatch, table.columns)):  # the reader took the first row for data
        top, rows = [table.texts(name)[0] for name in names], slice(1, None)
        has_corner = (
            not np.nan_to_num(down[0]) and table.columns[names[0]][0] < table.columns[names[-1]][0]
        )
    else:
        top, has_corner = names, not is_number(corner) or not re.search("[1-9]", corner)
    if not has_corner:
        raise InputError(f"The first row of {table.source} does not seem to be an axis. {_LAYOUTS}")
    across, label, unit = _labels(top, table, "first row")
    down = (
        down[rows]
        if np.isfinite(down).any()
        else _labels(table.texts(corner), table, "first column")[0]
    )
    first, _, second = corner.partition("\\")
    own_unit = unit_of_time(table, corner) if corner in table.units else ""
    ticks = _ticks(down, first, table, own_unit or ""), _ticks(across, second or label, table, unit)
    y = np.column_stack([table.columns[name][rows] for name in names])
    notes = [note for note in table.notes if "header" not in note]
    return Measured(
        ticks, y, table.source, notes=tuple(table._replace(notes=tuple(notes)).findings())
    )


def _of_long_table(
    table: Table, x: Sequence[str], y: Sequence[str], offered: list[str]
) -> Measured:
    imaginary = [name for name in offered if IMAGINARY.fullmatch(name) and name not in (*x, *y)]
    rest = [name for name in offered if name not in (*x, *y, *imaginary)]
    x, y = (x, y or rest) if x else (rest[:2], y or rest[2:])
    if len(x) != 2 or len(y) != 1:
        raise InputError(
            f"Name the two axes of {table.source} with --x, given twice, and its signal with --y. "
            f"The columns are {listing(map(repr, table.columns))}."
        )
    signal: Any = table.numbers(y[0], "--y")
    if imaginary:
        signal = _joined(signal, table.columns[imaginary[0]])
    columns = [table.numbers(name, "--x") for name in x]
    if len(gaps := np.flatnonzero(~np.isfinite(columns).all(axis=0))):
        raise InputError(f"{table.source} has no x on {table.name_rows(gaps)}. Fill it in.")
    (down, i), (across, j) = (np.unique(own, return_inverse=True) for own in columns)
    if len(down) * len(across) > 2 * len(signal):
        raise InputError(
            f"'{x[0]}' and '{x[1]}' of {table.source} make no grid: they have {len(down)} and "
            f"{len(across)} values in {len(signal)} rows. {_LAYOUTS}"
        )
    cells = i * len(across) + j
    if (counts := np.bincount(cells)).max() > 1:
        twins = table.name_rows(np.flatnonzero(cells == counts.argmax()))
        raise InputError(
            f"{table.source} has the same two x on {twins}. Average them, or keep one."
        )
    matrix = np.full((len(down), len(across)), np.nan, signal.dtype)
    matrix[i, j] = signal
    ticks = _ticks(down, x[0], table), _ticks(across, x[1], table)
    measured = Measured(
        ticks, matrix, table.source, y[0], tuple(table.findings([*x, *y, *imaginary[:1]]))
    )
    note = "The column '{}' is taken as the imaginary part of the signal."
    return measured.noted(note.format(imaginary[0])) if imaginary else measured


def _recovers(profile: Floats) -> bool:
    """Whether it ends further from zero than a decay would."""
    few = max(1, len(profile) // 5)
    start, end = np.median(profile[:few]), np.median(profile[-few:])
    return bool(abs(end) > abs(start) or (start * end < 0 and abs(end) > 0.3 * abs(start)))


def has_recovery_across(measured: Measured, kernels: Sequence[Any]) -> bool:
    """Whether the signal plainly decays along the axis of t1, and recovers along the other."""
    if not any(is_named(kernel, "t1") for kernel in kernels):
        return False
    own = measured.turned() if is_named(kernels[1], "t1") else measured
    y = own.y
    if np.iscomplexobj(y):
        y = (y * np.exp(-0.5j * np.angle(np.nansum(y**2)))).real
    rows, columns = (np.argsort(ticks.x) for ticks in own.ticks)
    down, across = profiles(y[rows][:, columns])
    falls = np.abs(down[-max(1, len(down) // 5) :]).max() < 0.3 * np.abs(down[:2]).min()
    return bool(falls and _recovers(across))


def _oriented(measured: Measured, kernels: Sequence[Any]) -> Measured:
    """Files have their echoes down as often as across. Names tell, or the signal, or the counts."""
    if not all(is_named(kernel, *_NAMES) for kernel in kernels) or kernels[0] == kernels[1]:
        return measured
    straight, crossed = (
        sum(
            bool(_NAMES[kernel].match(own.name)) for kernel, own in zip(kernels, ticks, strict=True)
        )
        for ticks in (measured.ticks, measured.ticks[::-1])
    )
    if straight != crossed:
        return measured.turned() if crossed > straight else measured
    if "t1" in kernels:
        is_crossed, reason = has_recovery_across(measured, kernels), "the signal recovers along it"
    else:
        counts = dict(zip(kernels, measured.y.shape, strict=True))
        is_crossed, reason = counts["d"] > counts["t2"], "it is the shorter (name it b to be sure)"
    role = "the delays" if "t1" in kernels else "b"
    which = "second" if (kernels[0] in ("t1", "d")) == is_crossed else "first"
    note = f"The file's {which} axis is taken as {role}, since {reason}."
    if is_crossed:
        return measured.turned().noted(note)
    return measured if "t1" in kernels else measured.noted(note)


def matrix_in(data: Any, x: Any, y: Any, kernels: Sequence[Any]) -> Measured:
    if is_series(data):
        if x or y:
            raise InputError("This file says what its axes are. For a map, leave out --x and --y.")
        return _of_series(data.written, kernels)
    table = as_table(data)
    x, y = columns_meant(table, x, "--x"), columns_meant(table, y, "--y")
    offered = [name for name in table.numeric_names() if name not in table.auxiliary]
    if len(x) == 2:
        return _of_long_table(table, x, y, offered)
    if len(table.columns) > FEWEST_POINTS and not (x or y):
        return _oriented(_of_matrix(table), kernels)
    if len(offered) < 3:
        raise InputError(
            f"{table.source} has {counted(len(offered), 'column')} of numbers. {_LAYOUTS}"
        )
    return _oriented(_of_long_table(table, x, y, offered), kernels)
