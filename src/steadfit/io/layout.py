"""Where a table lies among a file's rows: its header, its units, its first row and its last."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.numbers import is_number, parse_column
from steadfit.io.options import NO_HEADER
from steadfit.io.rows import BLANK, GAP, VALUE, WORD, Row
from steadfit.io.table import NoTableError
from steadfit.io.units import amount_in, is_unit

SUMMARY = re.compile(
    r"(mean|average|avg|sum|total|median|min(imum)?|max(imum)?|s\.?d|st(an)?d(ard)?\.? ?dev\w*|"
    r"sem|%? ?(cv|rsd) ?%?|count|variance|slope|intercept|r\^?[2\u00b2]|mittelwert|summe|moyenne)"
    r"( ?\(.*\))?[.:]?",
    re.IGNORECASE,
)
_DIGIT_FIRST = re.compile(r"(?m)^[-+]?[.,]?\d")
LABEL = re.compile(r"|name|sample.*|id|label|well|compound|spectrum", re.IGNORECASE)
_MOST_CAPTIONS, _LONGEST_REPORT, _RUN_OF_DATA = 4, 5000, 5


class Shape(NamedTuple):
    """What the rows of data are like."""

    filled: list[int]  # the columns that mostly hold something
    numeric: list[int]  # those that mostly hold values
    usual: int  # values in a row
    key: int  # the first filled column, which holds x or the labels

    def is_full(self, row: Row) -> bool:
        return row.n_values >= self.usual and not row.is_comment

    def could_head(self, row: Row) -> bool:
        """Whether it has enough names. That of the first column may lack, as may replicates'."""
        named = [j for j in self.filled if row.cells[j : j + 1] not in ([], [""])]
        is_whole = named in (self.filled, self.filled[1:])
        return bool(named) and (is_whole or len(named) >= max(2, len(self.filled) / 5))

    def is_named_by(self, row: Row) -> bool:
        return all(row.kinds[j : j + 1].strip() for j in self.filled[1:])

    def words_in(self, row: Row) -> int:
        """Where values are usual. An empty corner counts, as above wavelengths."""
        kinds = row.kinds.ljust(max(*self.filled, *self.numeric) + 1)
        has_corner = self.key in self.numeric and kinds[self.key] == BLANK
        return sum(kinds[j] == WORD for j in self.numeric) + has_corner

    def could_be_data(self, row: Row) -> bool:
        key = "".join(row.cells[self.key :][:1])
        are_pairs = bool(re.fullmatch(f"({WORD}{VALUE} *){{2,}}", row.kinds))
        are_pairs &= self.key in self.numeric and row.width > max(self.filled) + 2
        is_setting = key.endswith((":", "=")) or (
            not is_number(key) and (len(row.cells) <= max(self.filled) or are_pairs)
        )
        return bool(row.n_values) and not row.is_comment and not is_setting

    def is_wordy(self, row: Row) -> bool:
        kinds = {row.kinds[j] for j in self.numeric if j < row.width}
        return WORD in kinds and not row.n_values and self.could_head(row)

    def holds_data(self, row: Row, width: int) -> bool:
        """As opposed to a footer."""
        kinds = row.kinds.ljust(width)
        if row.is_comment or SUMMARY.fullmatch(next(filter(None, row.cells))):
            return False
        if WORD in kinds[width:] or (kinds[self.key] == WORD and self.key in self.numeric):
            return False
        own = [kinds[j] for j in self.numeric if j < len(kinds)]
        if kinds[self.key] == WORD and VALUE not in own and GAP not in own:
            return len(row.cells) >= width > 1 and row.cells[self.key].count(" ") < 2
        return VALUE in kinds or GAP in own


class Layout(NamedTuple):
    shape: Shape
    start: int  # positions among the rows
    header: int | None = None
    units: int | None = None


def _shape(head: Sequence[Row], source: str) -> Shape:
    rows = [row for row in head if row.n_values and not row.is_comment]
    if not rows:
        raise NoTableError(
            f"{source} has no rows of numbers. It needs a header, then a row for each point."
        )
    # Settings above a short table may outnumber its rows, but hold one number each.
    counts = Counter(row.n_values for row in rows)
    has_pairs = sum(n for count, n in counts.items() if count > 1) >= max(2, counts[1] / 20)
    usual = max(counts, key=lambda count: (count > 1 or not has_pairs, counts[count]))
    full = [row.kinds for row in rows if row.n_values >= usual]
    columns = ["".join(kinds) for kinds in itertools.zip_longest(*full, fillvalue=BLANK)]
    filled = [j for j, kinds in enumerate(columns) if 2 * kinds.count(BLANK) <= len(kinds)]
    numeric = [j for j in filled if columns[j].count(VALUE) >= columns[j].count(WORD)]
    everywhere = [j for j, kinds in enumerate(columns) if VALUE in kinds]
    return Shape(filled or everywhere, numeric or everywhere, usual, (filled or everywhere)[0])


def _past_settings(head: Sequence[Row]) -> int:
    """Where plain numbers begin below named settings, which may hold several numbers each."""
    for i, row in enumerate(head):
        if row.is_comment or not row.n_values:
            below = [other for other in head[i + 1 : i + 3] if other.n_values > 1]
            if [(other.kinds[0], other.width) for other in below] == [(WORD, row.width)] * 2:
                break  # a header over labelled rows
        elif WORD not in row.kinds and row.n_values > 1:
            is_set_off = i and (not head[i - 1].n_values or head[i - 1].width > row.width)
            is_run = [other.kinds for other in head[i : i + 3]] == [row.kinds] * 3
            return i if is_set_off and is_run else 0
        elif row.kinds.strip()[0] == VALUE and row.n_values > max(1, row.kinds.count(WORD)):
            break
    return 0


def _first_full(head: Sequence[Row], shape: Shape) -> int:
    """A few rows of numbers before a header are settings, not data."""
    runs: list[list[int]] = [[]]
    for i, row in enumerate(head):
        if shape.is_full(row):
            runs[-1].append(i)
        elif runs[-1] and shape.is_wordy(row) and not row.is_comment:
            runs.append([])
    longest = max(map(len, runs))
    return next(run for run in runs if len(run) >= min(3, longest))[0]


def _numbers_are_names(head: Sequence[Row], first: int, shape: Shape) -> bool:
    """Wavelengths run in order, and are far from the readings below them."""
    top, rest = head[first], [row for row in head[first + 1 :] if shape.is_full(row)][:30]
    if not rest:
        return False
    is_word = [top.kinds[j : j + 1] == WORD for j in range(max(shape.filled) + 1)]
    if any(is_word[j] and all(r.kinds[j : j + 1] == VALUE for r in rest) for j in shape.filled):
        return True
    keys = [row.cells[shape.key] for row in (top, *rest) if row.width > shape.key]
    if is_word[shape.key] and not amount_in(keys[0]) and all(map(amount_in, keys[1:])):
        return True
    places = [j for j in shape.numeric if top.kinds[j : j + 1] == VALUE][:200]
    cells = [
        r.cells[j].replace(",", ".") if j < r.width else "" for r in (top, *rest) for j in places
    ]
    with np.errstate(all="ignore"):
        values = parse_column(cells, ".").reshape(len(rest) + 1, -1)
        steps = np.diff(values[0])
        if not len(steps) or not ((steps > 0).mean() > 0.9 or (steps < 0).mean() > 0.9):
            return False
        if shape.key not in shape.numeric and LABEL.fullmatch(top.cells[shape.key]):
            return True
        low, high = np.fmin.reduce(values[1:]), np.fmax.reduce(values[1:])
        if len(rest) < 3:  # too few to show a column's range
            low, high = np.fmin.reduce(low), np.fmax.reduce(high)
        is_far = np.maximum(values[0] - high, low - values[0]) > 1.5 * (high - low)
        is_even = np.abs(steps / np.median(steps) - 1) < 0.3
    return bool(len(steps) > 2 and is_even.mean() > 0.8 and is_far.mean() > 0.5)


def _share_of_units(row: Row) -> float:
    cells = [cell for cell in row.cells[:200] if cell]
    return sum(map(is_unit, cells)) / len(cells)


def _are_units(row: Row, names: Row, shape: Shape) -> bool:
    return (
        not row.is_comment
        and not row.n_values
        and _share_of_units(row) >= max(0.5, _share_of_units(names))
        and (_share_of_units(row) > 0.5 or is_unit(next(filter(None, row.cells))))  # not t, A
        and row.width <= names.width <= 2 * max(row.width, max(shape.filled) + 1)
        and not any(name.endswith(":") for name in names.cells)
    )


def _given(head: Sequence[Row], line: int, source: str) -> Layout:
    if line == NO_HEADER:
        shape = _shape(head, source)
        return Layout(shape, next(i for i, r in enumerate(head) if r.n_values and not r.is_comment))
    if not head or head[0].line != line:
        raise InputError(f"--header names line {line}, but that line of {source} holds nothing.")
    shape = _shape(head[1:], f"{source} below line {line}")
    return Layout(shape, 2, 0, 1) if _are_units(head[1], head[0], shape) else Layout(shape, 1, 0)


def layout_of(head: Sequence[Row], header_line: int | None, source: str) -> Layout:
    """With a header's line, `head` begins there."""
    if header_line is not None:
        return _given(head, header_line, source)
    past = _past_settings(head)
    shape = _shape(head[past:], source)
    first = start = past + _first_full(head[past:], shape)
    # Rows with gaps or text may lie above the first full row, and so may a header with numbers.
    while start and shape.could_be_data(head[start - 1]):
        start -= 1
    names = [i for i in range(start) if shape.could_head(head[i])]
    names = [i for i in names if not head[i].is_comment] or names
    wordy = [i for i in names if shape.is_wordy(head[i])]
    is_headed = bool(wordy) and wordy[-1] >= start - 2 and shape.is_named_by(head[wordy[-1]])
    if not is_headed:
        mixed = [i for i in range(start, first) if shape.words_in(head[i])]
        mixed = [i for i in mixed if shape.is_named_by(head[i])]
        if mixed:
            key = shape.key
            is_keyed = {i: key in shape.numeric and head[i].kinds[key] != VALUE for i in mixed}
            top = max(mixed, key=lambda i: (shape.words_in(head[i]), i if is_keyed[i] else -i))
            return Layout(shape, top + 1, top)
        if _numbers_are_names(head, first, shape):
            return Layout(shape, first + 1, first)
    if not wordy:
        widths = {len(row.cells) for row in head[first : first + 5]}
        if first == start + 1 and len(widths) == 1 and len(head[start].cells) < min(widths):
            return Layout(shape, first)  # a count of points, or names without their corner
        plain = (i for i in range(start, first) if not shape.words_in(head[i]))
        return Layout(shape, next(plain, first))
    header = wordy[-1]
    for units in (header + 1, header, header - 1):  # Origin has a row of comments below the units
        is_full = units >= header or head[max(units - 1, 0)].width >= head[header].width - 1
        if (
            is_full
            and units - 1 in names
            and units < start
            and _are_units(head[units], head[units - 1], shape)
        ):
            return Layout(shape, max(header, units) + 1, units - 1, units)
    return Layout(shape, header + 1, header)


def _begins_a_table(rows: Sequence[Row], i: int, shape: Shape) -> bool:
    row = rows[i]
    if _DIGIT_FIRST.search("\n".join(row.cells)) or row.kinds.count(WORD) < 2 or row.is_comment:
        return False
    below = rows[i + 1 : i + 5]
    if shape.key in shape.numeric:
        count = sum(other.n_values > 1 and other.kinds.strip()[0] != WORD for other in below)
    else:
        count = sum(map(shape.is_full, below))
    return count > 1 and shape.is_wordy(row)


def summaries_in(body: Sequence[Row]) -> list[int]:
    """The lines of means, and of the statistics that go with them, between rows of data."""
    found = {row.line: row.cells[0].lower() for row in body if SUMMARY.fullmatch(row.cells[0])}
    return list(found) if any(name.startswith(("mean", "av")) for name in found.values()) else []


def _results_begin(rows: Sequence[Row], last: int, shape: Shape) -> int:
    """Numbers below a caption at a table's end are results: one row, or a few if set apart."""
    key = shape.key
    for i in range(last - 2, max(last - 5, 2), -1) if key in shape.numeric else ():
        row = rows[i]
        if row.kinds[key : key + 1] == WORD and not row.n_values and not row.is_comment:
            top = i
            while top and not rows[top - 1].n_values and not rows[top - 1].is_comment:
                top -= 1
            if i == last - 2 or (top and row.line - rows[top - 1].line > i - top + 1):
                return i
    return last


def _report_begins(rows: Sequence[Row], end: int, shape: Shape) -> int:
    """A method or a log below a table is mostly words, though some of its lines hold numbers."""
    if shape.key not in shape.numeric:
        return end
    first, run, n_wordy = end, 0, 0
    for i in range(end - 1, max(end - _LONGEST_REPORT, 0) - 1, -1):
        is_wordy = rows[i].kinds.strip()[:1] == WORD or not rows[i].n_values
        is_wordy = is_wordy and not _end_a_group(rows[max(i - 1, 0) : i + 1], shape)
        first, run, n_wordy = (i, 0, n_wordy + 1) if is_wordy else (first, run + 1, n_wordy)
        if run == _RUN_OF_DATA:
            return first if n_wordy > max(4, 0.7 * (end - first)) else end
    return end


def _end_a_group(rows: Sequence[Row], shape: Shape) -> bool:
    """Two rows of readings with one label, in a column whose other labels are numbers."""
    labels = {"".join(row.cells[shape.key :][:1]) for row in rows}
    are_full = all(row.n_values >= max(2, shape.usual - 1) and not row.is_comment for row in rows)
    return len(rows) == 2 and len(labels) == 1 and are_full and not SUMMARY.fullmatch(min(labels))


def parts_of(rows: list[Row], shape: Shape, width: int) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows below a header: the table's own, its footer, and those of further tables."""
    others = (i for i in range(1, len(rows)) if _begins_a_table(rows, i, shape))
    end = next(others, len(rows))
    last = _report_begins(rows, end, shape)
    for _ in range(_MOST_CAPTIONS):
        while last and not shape.holds_data(rows[last - 1], width):
            if _end_a_group(rows[max(last - 2, 0) : last], shape):
                break
            last -= 1
        if (caption := _results_begin(rows, last, shape)) == last:
            break
        last = caption
    return rows[:last], rows[last:end], rows[end:]
