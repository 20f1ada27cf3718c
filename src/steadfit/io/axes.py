"""What an x is like: the names that it goes by, and values that were set and not measured."""

import re
from collections import Counter

import numpy as np

from steadfit.core.native import Floats
from steadfit.io.roles import x_first
from steadfit.io.table import AXIS, Table

ENOUGH_TO_JUDGE = 20_000  # rows

_UNIT = r"(?:\W.*|_.*)?"
NAMES_TIME = re.compile(
    r"(?i:((r|avg|average|elapsed|total|test|step|run|rel(ative)?|corrected|meas\w*|kinetic|"
    r"experiment)\W{0,2}_?)?(time|zeit|temps|elapsed|sec(ond)?s|min(ute)?s|hours))"
    rf"{_UNIT}|t{_UNIT}|T ?[(\[/] ?(m?s|sec|min|h)\b.*"
)
NAMES_DOSE = re.compile(rf"(?i:(log\W*)?(conc\w*|dose)){_UNIT}|[mnpu\u00b5\u03bc]M")
NAMES_SIGNAL = re.compile(
    r"(?i:abs(orbance)?|od ?\d*|signal|intensity|fluorescence|luminescence|r[fl]u|counts|result|"
    r"response|amplitude|value)\b|[A-P]\d+$"
)
_NAMES_AGE = re.compile(r"(?i)(age|days?|weeks?|years?)\b")
# What an experiment sweeps. Of several, x is the first here.
NAMES_SWEPT = [
    re.compile(r"(?i)freq.*|f ?[(\[/] ?[kM]?Hz.*"),
    re.compile(rf"(?i:wave ?(length|number)|wellenl\w+|lambda|\u03bb|raman shift){_UNIT}|nm"),
    re.compile(rf"(?i)(shear rate|lag|tau){_UNIT}"),
    re.compile(r"q(\W.*)?|Q\W*(1/|.{1,3}-1).*"),
    NAMES_TIME,
    re.compile(rf"(?i)(\w+\W+)?(potential|voltage|ewe){_UNIT}|E ?[(\[/] ?m?V.*"),
    re.compile(r"(?i)cycle([ _]?(n[or]\.?|number))?"),
    NAMES_DOSE,
]
_DILUTIONS = (1.5, 2, 2.5, 3, 10**0.5, 4, 5, 10)


def is_named_as_x(name: str) -> bool:
    return bool(AXIS.match(name) or _NAMES_AGE.match(name)) or any(
        kind.fullmatch(name[:80]) for kind in NAMES_SWEPT
    )


def offered_in(table: Table) -> list[str]:
    """x, then the signals."""
    return x_first(name for name in table.numeric_names() if name not in table.auxiliary)


def first_values(table: Table, name: str) -> Floats:
    """Enough to judge a column by, without its gaps."""
    values = table.columns[name][:ENOUGH_TO_JUDGE]
    return values[np.isfinite(values)]


def is_ordered(values: Floats) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _is_round(values: Floats) -> bool:
    some = values[np.isfinite(values)][:100].tolist()
    return sum(float(f"{value:.2g}") == value for value in some) > 0.8 * len(some)


def _are_alike(steps: Floats) -> bool:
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
        return _are_alike(np.diff(values)) or _is_round(values) or _is_dilution_series(values)


def is_regular(values: Floats) -> bool:
    """Whether most steps, up or down, are of one size or of one ratio."""
    with np.errstate(all="ignore"):
        scales = (values, np.log(np.abs(values))) if len(values) > 3 else ()
        return any(_are_alike(np.abs(np.diff(own))) for own in scales)


def is_swept(values: Floats) -> bool:
    """Whether they run one way, but for a few turns or new starts."""
    signs = np.sign(np.diff(values))
    signs = signs[signs != 0]
    if len(signs) < 2:
        return False
    against = min((signs > 0).mean(), (signs < 0).mean())
    repeats = len(np.unique(values)) <= len(values) / 2
    return bool((signs[1:] != signs[:-1]).mean() < 0.1 or (repeats and against <= 1 / 3))


def is_count(values: Floats) -> bool:
    """1, 2, 3 and so on, which may start again."""
    steps = np.diff(values)
    return len(steps) > 1 and bool(((steps == 1) | (values[1:] == values[0])).all() and steps.any())


def is_held(values: Floats) -> bool:
    """Like a flag or a condition, which stays as it is for rows on end."""
    return len(values) > 2 and bool((np.diff(values) == 0).mean() > 0.6)


def is_replicated(values: Floats) -> bool:
    """Whether most levels were taken equally often, and more than once."""
    counts = Counter(np.unique(values, return_counts=True)[1].tolist())
    usual, how_many = max(counts.items(), key=lambda pair: pair[1], default=(0, 0))
    return usual > 1 and how_many > max(2, 0.7 * counts.total())


def is_set(values: Floats) -> bool:
    """Like doses, in any order."""
    levels = np.unique(values)
    is_series = is_chosen(levels) or (len(levels) == 3 and _is_round(levels))
    # Any count below 100 is a round number, so that proves little unless they span a wide range.
    is_narrow = is_series and not is_swept(values) and 0 < levels[-1] < 3 * levels[0]
    return is_replicated(values) or (is_series and not is_narrow)
