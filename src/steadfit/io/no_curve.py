"""Tells a list of samples and their results from a curve."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.io.axes import (
    ENOUGH_TO_JUDGE,
    NAMES_SIGNAL,
    NAMES_TIME,
    first_values,
    is_chosen,
    is_count,
    is_named_as_x,
    is_ordered,
    is_regular,
    is_replicated,
    is_set,
    is_swept,
    offered_in,
)
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit
from steadfit.io.wells import fit_a_plate, well_of

ENDPOINT = "an endpoint plate"
_SAMPLES, _WELLS = "a list of samples and their results", "a list of a plate's wells"
_NAMES_PLACE = re.compile(
    r"(?i)(well|row|col(umn)?|spot|position|plate|flow ?cell|tube|vial|peak|line|sample|index|"
    r"id|barcode)([ _]?(id|name|n[or]\.?|number|#))?"
)
_NAMES_PEAKS = re.compile(r"(?i)peak\W*(#|n[or]|$)|rt\b|r(et(ention)?)?\W{0,2}time")
_LONG = 32  # rows


def _are_wells(cells: Collection[str], fewest: int = 6) -> bool:
    wells = [well for cell in cells if (well := well_of(cell))]
    return len(wells) == len(cells) >= fewest and fit_a_plate(wells)


def _numbers_places(table: Table, x: str) -> bool:
    """As wells, vials and samples are numbered. A position in millimetres is an x."""
    if not _NAMES_PLACE.fullmatch(x):
        return False
    levels = np.unique(first_values(table, x))
    is_scale = is_regular(levels) and np.diff(levels).min() > 1
    return bool((levels == levels.round()).all() and not is_scale)


def _is_stamped(table: Table) -> bool:
    """Whether its times were dates or times of day."""
    return any(" is read as seconds since " in note for note in table.notes)


def _is_like_x(table: Table, x: str, is_busy: bool) -> bool:
    """Amid much text, as in a program's list of results, the values alone prove little."""
    values = first_values(table, x)
    if _numbers_places(table, x) or len(values) < 2:
        return False
    is_numbering = is_count(values) and is_busy and not name_and_unit(x)[1]
    if len(values) == table.n_rows > 2 and is_ordered(values) and not is_numbering:
        return True
    if not is_busy:
        return is_named_as_x(x) or is_set(values) or (len(values) > 5 and is_swept(values))
    if is_named_as_x(x):
        return is_set(values) or is_swept(values)
    is_designed = is_replicated(values) or is_chosen(values)
    return is_designed and len(values) > table.n_rows / 2 and not is_count(np.unique(values))


def _by_its_header(table: Table, offered: Sequence[str], texts: Sequence[str]) -> str:
    x = offered[0]
    if _are_wells(offered[:200], 3) and not is_set(first_values(table, x)):
        return "a plate's wells, with no times"
    if x.lower() in ("row", "col", "column") and {"row", "well row"} & {*map(str.lower, texts)}:
        return _WELLS
    if (
        _NAMES_PEAKS.match(x)
        and (not is_chosen(first_values(table, x)) or x.lower().startswith("peak"))
        and any(re.match(r"(?i)(peak )?area", name) for name in offered)
    ):
        return "a list of peaks"
    is_listing = len(offered) > 2 and (texts or not is_count(np.sort(first_values(table, x))))
    return _SAMPLES if is_listing and _numbers_places(table, x) else ""


def _by_its_labels(table: Table, offered: Sequence[str], texts: Sequence[str]) -> str:
    x, count = offered[0], min(table.n_rows, ENOUGH_TO_JUDGE)
    columns = (set(itertools.islice(table.cells[name], count)) - {""} for name in texts)
    labels = [own for own in columns if 2 * len(own) > count]  # which tell the rows apart
    is_busy, is_plate = len(texts) > 2, any(map(_are_wells, labels))
    is_stamp = _is_stamped(table) and x in table.cells
    is_stamp = is_stamp or (x.lower() == "time" and "date" in map(str.lower, table.columns))
    is_planned = is_regular(values := first_values(table, x))
    if (
        is_stamp
        and not is_planned
        and (len(texts) > 5 or (labels and (is_busy or len(offered) > 3)))
    ):
        return "a log of samples and their results"
    is_when_read = NAMES_TIME.fullmatch(x[:80]) and len(np.unique(values)) > 0.9 * count
    if is_plate and is_when_read and (values != values.round(1)).any():
        return _WELLS
    is_listing = is_busy or is_plate or (len(offered) > 2 and (labels or len(texts) > 1))
    is_listing = is_listing or bool(labels and NAMES_SIGNAL.match(x))
    if not is_listing or _is_like_x(table, x, is_busy):
        return ""
    return _WELLS if is_plate else _SAMPLES


def seeming(table: Table) -> str:
    """What a table is, if its first numbers are only one of its results. Else nothing."""
    offered, numeric = offered_in(table), set(table.numeric_names())
    texts = [name for name, cells in table.cells.items() if name not in numeric and any(cells)]
    if len(offered) < 2 or offered[0] in table.levels:
        return ""
    if table.n_rows == 1:
        return "one sample's results"
    if kind := _by_its_header(table, offered, texts):
        return kind
    return _by_its_labels(table, offered, texts) if texts and offered[0] != "x" else ""


def has_x(table: Table) -> bool:
    """Whether it is surely a curve, where other tables may be settings, logs and results."""
    curves = table.as_curves or table
    x, *signals = offered_in(curves) or [""]
    if curves.seems or not signals or curves.n_rows < 3 or _is_stamped(curves):
        return False
    values = first_values(curves, x)
    if is_named_as_x(x):
        return is_swept(values) or is_set(values)
    has_name = not re.fullmatch(r"(column )?\d+", x)
    is_planned = has_name and is_set(values) and (is_ordered(values) or is_replicated(values))
    is_like_x = is_planned or (len(values) >= _LONG and is_swept(values) and not x.isdigit())
    return is_like_x and not _numbers_places(curves, x) and not NAMES_SIGNAL.match(x)


def no_curve(table: Table) -> str:
    """Why a table that `seems` to be something else is not fitted."""
    if table.seems == ENDPOINT:
        return (
            f"{table.source} is an endpoint plate, with one reading for each well and no x. "
            "`steadfit read` shows the wells. To fit them, give --layout. If the numbers across "
            "the top are x, write its name, such as Time, in the corner. If a column is x, name "
            "it with --x."
        )
    return (
        f"{table.source} seems to be {table.seems}, and no column is like an x. If one is, name it "
        f"with --x. The columns of numbers are {listing(map(repr, table.numeric_names()), 8)}."
    )
