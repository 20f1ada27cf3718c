"""Finds x among a plain table's columns, or says why the table is no curve."""

import itertools
import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.native import Floats
from steadfit.io.roles import PREDICTOR, x_first
from steadfit.io.table import AXIS, AsideNote, Table
from steadfit.io.wells import fit_a_plate, well_of

_UNIT = r"(?:\W.*|_.*)?"
_TIME = re.compile(
    r"(?i:((r|avg|average|elapsed|total|test|step|run|rel(ative)?|corrected|meas\w*|kinetic|"
    r"experiment)\W{0,2}_?)?(time|zeit|temps|elapsed|sec(ond)?s|min(ute)?s|hours))"
    rf"{_UNIT}|t{_UNIT}|T ?[(\[/] ?(m?s|sec|min|h)\b.*"
)
# What an instrument sweeps. Of several, x is the first here.
_SWEPT = [
    re.compile(r"(?i)freq.*|f ?[(\[/] ?[kM]?Hz.*"),
    re.compile(rf"(?i)(wave ?(length|number)|wellenl\w+|lambda|\u03bb|raman shift){_UNIT}|nm"),
    re.compile(rf"(?i)(shear rate|lag|tau){_UNIT}"),
    re.compile(r"q(\W.*)?|Q\W*(1/|.{1,3}-1).*"),
    _TIME,
    re.compile(rf"(?i)(\w+\W+)?(potential|voltage|ewe){_UNIT}|E ?[(\[/] ?m?V.*"),
    re.compile(r"(?i)cycle([ _]?(n[or]\.?|number))?"),
]
_NAMES_A_PLACE = re.compile(
    r"(?i)(well|row|col(umn)?|spot|position|plate|flow ?cell|tube|vial|peak|line|sample|index|id)"
    r"([ _]?(id|name|n[or]\.?|number|#))?"
)
_NAMES_A_SIGNAL = re.compile(
    r"(?i)(abs(orbance)?|od ?\d*|a\d{3}|signal|intensity|fluorescence|luminescence|r[fl]u|result)\b"
)
_NAMES_PEAKS = re.compile(r"(?i)peak|rt\b|r(et(ention)?)?\W{0,2}time")
_COUNTS = re.compile(
    r"(?i)(index|row|point|pt|n[or]|#|reading|read|cycle|scan|step|segment|loop|frame|record|"
    r"sample|well|mode|flag|status|state|range|error)\.?([ _]?(n[or]\.?|num(ber)?|id|index|#))?"
)
_DILUTIONS = (1.5, 2, 2.5, 3, 10**0.5, 4, 5, 10)
_FEWEST_CHANNELS, _ENOUGH_TO_JUDGE = 16, 20_000


def is_ordered(values: Floats) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _is_round(values: Floats) -> bool:
    some = values[np.isfinite(values)][:100].tolist()
    return sum(float(f"{value:.2g}") == value for value in some) > 0.8 * len(some)


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    slack = 0.05 if len(steps) > 5 else 0.02  # a few readings may be nearly even by chance
    return bool((np.abs(steps / np.median(steps) - 1) < slack).mean() > 0.8)


def _is_dilution_series(values: Floats) -> bool:
    sizes = np.sort(np.abs(values[values != 0]))
    ratios = sizes[1:] / sizes[:-1]
    return any((np.abs(ratios / usual - 1) < 0.01).all() for usual in _DILUTIONS)


def is_chosen(values: Floats) -> bool:
    """Whether they are in order and were set, not measured: even steps, dilutions, or round."""
    if len(values) < 4 or not is_ordered(values):
        return False
    with np.errstate(all="ignore"):
        return _is_even(values) or _is_round(values) or _is_dilution_series(values)


def _known(table: Table, name: str) -> Floats:
    values = table.columns[name][:_ENOUGH_TO_JUDGE]
    return values[np.isfinite(values)]


def _is_swept(values: Floats) -> bool:
    """Whether they run one way, but for a few turns or new starts."""
    signs = np.sign(np.diff(values))
    signs = signs[signs != 0]
    if len(signs) < 2:
        return False
    against = min((signs > 0).mean(), (signs < 0).mean())
    repeats = len(np.unique(values)) <= len(values) / 2
    return bool((signs[1:] != signs[:-1]).mean() < 0.1 or (repeats and against <= 1 / 3))


def _counts(values: Floats) -> bool:
    """1, 2, 3 and so on, which may start again."""
    steps = np.diff(values)
    return len(steps) > 1 and bool(((steps == 1) | (values[1:] == values[0])).all() and steps.any())


def _holds(values: Floats) -> bool:
    """A flag or a condition, which stays as it is for rows on end."""
    return len(values) > 2 and bool((np.diff(values) == 0).mean() > 0.6)


def _is_constant(values: Floats, x: Floats) -> bool:
    """Also a setting that stands beside the header, where there is no x."""
    first = values[:100][np.isfinite(values[:100])]
    if not len(first) or np.ptp(first):
        return False
    known = values[np.isfinite(values) & np.isfinite(x)]
    return not len(known) or (len(known) >= max(10, len(x) / 2) and not np.ptp(known))


def _is_replicated(values: Floats) -> bool:
    """Whether most levels were taken equally often, and more than once."""
    counts = Counter(np.unique(values, return_counts=True)[1].tolist())
    usual, how_many = counts.most_common(1)[0]
    return usual > 1 and how_many > max(2, 0.7 * counts.total())


def _is_set(values: Floats) -> bool:
    """Like doses, in any order."""
    levels = np.unique(values)
    is_series = is_chosen(levels) or (len(levels) == 3 and _is_round(levels))
    # Any count below 100 is a round number, so that proves little unless they span a wide range.
    is_narrow = is_series and not _is_swept(values) and 0 < levels[-1] < 3 * levels[0]
    return _is_replicated(values) or (is_series and not is_narrow)


def _gives_way(table: Table, first: str, swept: str, n_others: int) -> bool:
    """Whether the first column is a counter, a flag or a signal, beside one that was swept."""
    own, other = _known(table, first), _known(table, swept)
    is_counter = bool(_COUNTS.fullmatch(first))
    if AXIS.match(first) and not is_counter:
        return first.lower().startswith("temp") and not (_is_swept(own) or _is_set(own))
    if not n_others:  # then the time may be the response
        return not _is_set(own) and (is_chosen(other) or len(other) >= 10) and not is_counter
    if _holds(own):
        return is_counter or not is_ordered(other) or not is_chosen(np.unique(own))
    return is_counter or _counts(own) or is_chosen(other) or not _is_set(own)


def _with_swept_x(table: Table, offered: list[str]) -> Table:
    x, *others = offered
    named = (n for kind in _SWEPT for n in offered if kind.fullmatch(n[:80]))
    swept = [name for name in dict.fromkeys(named) if _is_swept(_known(table, name))]
    is_open = x not in swept[:1] and (x not in swept or bool(_COUNTS.fullmatch(x)))
    is_open = is_open and x not in ("x", *table.levels) and not PREDICTOR.fullmatch(x)
    ahead, notes = [], []
    if swept and is_open and _gives_way(table, x, swept[0], len(others) - 1):
        x, ahead = swept[0], offered[: offered.index(swept[0])]
        note = f"x is '{x}', and not the first column, '{offered[0]}'. --x chooses another."
        notes.append(AsideNote(note).about([offered[0]]))
        order = [x, *(name for name in table.columns if name != x)]
        table = table._replace(
            columns={n: table.columns[n] for n in order}, next_x=offered[0], unsure_x=""
        )

    along, kinds = (
        _known(table, x),
        {name: re.sub(r"^[A-P]\d+$|\d+", "0", name) for name in offered},
    )
    series = Counter(kinds.values())
    # One of a series stays a curve, however dull, and so does one of a frame or along a row.
    alone = {name for name in offered if series[kinds[name]] == 1 and table.lines is not None}

    def is_no_signal(name: str) -> bool:
        if name in swept and _TIME.fullmatch(name[:80]):
            return x in swept or (_is_swept(along) and not _holds(along))
        if name not in ahead and not _COUNTS.fullmatch(name[:80]):
            return name in alone and _is_constant(table.columns[name], table.columns[x])
        values = _known(table, name)
        return _counts(values) or (_holds(values) and bool((values == values.round()).all()))

    aside = [name for name in offered if name != x and is_no_signal(name)]
    if aside and len(aside) < len(others):
        names = listing(map(repr, aside), 6)
        note = f"Taken as counters, flags, constants or times and not as a signal: {names}."
        notes.append(AsideNote(note).about(aside))
        table = table._replace(auxiliary=(*table.auxiliary, *aside))
    if ahead and _holds(first := _known(table, ahead[0])) and not is_ordered(along) and first.any():
        note = f"x starts again with each '{ahead[0]}'. --by '{ahead[0]}' keeps those curves apart."
        notes.append(AsideNote(note).about(ahead[:1]))
    return table.remarked(*notes) if notes else table


def _as_histogram(table: Table, name: str) -> Table:
    """A single column of counts, or of readings that follow each other, against its channels."""
    values = _known(table, name)
    if len(table.columns) > 1 or len(values) < _FEWEST_CHANNELS or AXIS.match(name):
        return table
    with np.errstate(all="ignore"):
        is_smooth = np.var(np.diff(values)) < np.var(values)
    if not (is_smooth or ((values == values.round()) & (values >= 0)).all()):
        return table
    x = "channel" if name != "channel" else "point"
    note = f"There is one column, so x is '{x}', which counts its rows from 1."
    return table._replace(columns={x: np.arange(1.0, table.n_rows + 1)} | table.columns).remarked(
        note
    )


def _are_wells(cells: Collection[str], fewest: int = 6) -> bool:
    wells = [well for cell in cells if (well := well_of(cell))]
    return len(wells) == len(cells) >= fewest and fit_a_plate(wells)


def _is_like_x(table: Table, x: str, is_busy: bool) -> bool:
    """Amid much text, as in a program's list of results, the values alone prove little."""
    values = _known(table, x)
    is_named = bool(AXIS.match(x)) or any(kind.fullmatch(x[:80]) for kind in _SWEPT)
    if _NAMES_A_PLACE.fullmatch(x) or len(values) < 2:
        return False
    if not is_busy:
        return is_named or _is_set(values) or (len(values) > 5 and _is_swept(values))
    if is_named:
        return _is_set(values) or _is_swept(values)
    is_designed = _is_replicated(values) or is_chosen(values)
    return is_designed and len(values) > table.n_rows / 2 and not _counts(np.unique(values))


def _is_stamped(table: Table) -> bool:
    """Whether its times were dates or times of day."""
    return any(" is read as seconds since " in note for note in table.notes)


def _seeming(table: Table, offered: list[str]) -> str:
    """What a table is, if its rows are samples and its first numbers only one of their results."""
    numeric = set(table.numeric_names())
    x, texts = offered[0], [n for n in table.cells if n not in numeric and any(table.cells[n])]
    if len(offered) > 1 and table.n_rows == 1:
        return "one sample's results"
    if _are_wells(offered[:200], 3) and not _is_set(_known(table, x)):
        return "a plate's wells, with no times"
    if x.lower() in ("row", "col", "column") and {"row", "well row"} & {*map(str.lower, texts)}:
        return "a list of a plate's wells"
    if _NAMES_PEAKS.match(x) and any(re.match(r"(?i)(peak )?area", name) for name in offered):
        return "a list of peaks"
    if len(offered) > (2 if texts else 3) and _NAMES_A_PLACE.fullmatch(x):
        return "a list of samples and their results"
    if not texts or x == "x" or len(offered) < 2:
        return ""
    count = min(table.n_rows, _ENOUGH_TO_JUDGE)
    columns = (set(itertools.islice(table.cells[name], count)) - {""} for name in texts)
    labels = [own for own in columns if 2 * len(own) > count]
    is_busy, is_plate = len(texts) > 2, any(map(_are_wells, labels))
    is_stamp = _is_stamped(table) and x in table.cells
    is_stamp = is_stamp or (x.lower() == "time" and "date" in map(str.lower, table.columns))
    if is_stamp and (len(texts) > 5 or (labels and (is_busy or len(offered) > 3))):
        return "a log of samples and their results"
    if is_plate and _TIME.fullmatch(x[:80]) and len(np.unique(table.columns[x])) > 0.9 * count:
        return "a list of a plate's wells"
    is_listing = is_busy or is_plate or (len(offered) > 2 and (labels or len(texts) > 1))
    is_listing = is_listing or bool(labels and _NAMES_A_SIGNAL.match(x))
    if not is_listing or _is_like_x(table, x, is_busy):
        return ""
    return "a list of a plate's wells" if is_plate else "a list of samples and their results"


def _offered(table: Table) -> list[str]:
    return x_first(name for name in table.numeric_names() if name not in table.auxiliary)


def with_x_found(table: Table, is_vouched: bool = False) -> Table:
    """The table as it is written, with its curves beside it if they differ from that.

    One that `is_vouched` for by the user is never taken for a list of results.
    """
    curves = given = table.as_curves or table
    if not (offered := _offered(curves)):
        return table
    if len(offered) == 1:
        curves = _as_histogram(curves, offered[0])
    elif (curves := _with_swept_x(curves, offered)) is not given:
        offered = _offered(curves)
    if not is_vouched and (seeming := _seeming(curves, offered)):
        curves = curves._replace(seems=seeming)
    return table if curves is given else table._replace(as_curves=curves)


def has_x(table: Table) -> bool:
    """Whether it is surely a curve, where other tables may be settings, logs and results."""
    curves = table.as_curves or table
    x, *signals = _offered(curves) or [""]
    if curves.seems or not signals or curves.n_rows < 3:
        return False
    values = _known(curves, x)
    is_named = AXIS.match(x) or any(kind.fullmatch(x[:80]) for kind in _SWEPT)
    is_long = len(values) >= 2 * _FEWEST_CHANNELS and not _NAMES_A_PLACE.fullmatch(x)
    is_like_x = _is_swept(values) or (is_named and _is_set(values))
    return bool(
        (is_named or (is_long and not _counts(values))) and is_like_x and not _is_stamped(curves)
    )


def no_curve(table: Table) -> str:
    """Why a table that `seems` to be something else is not fitted."""
    return (
        f"{table.source} seems to be {table.seems}, and no column is like an x. If one is, name it "
        f"with --x. The columns of numbers are {listing(map(repr, table.numeric_names()), 8)}."
    )
