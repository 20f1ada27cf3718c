"""Clock times and dates as seconds."""

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.io.options import ReadOptions

_HOUR, _DAY = 3600.0, 86400.0
_EPOCH = datetime.datetime(2000, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = (
    r"(?P<sign>-)?(?:(?P<days>\d{1,5})(?:\.| days?,? ))?(?P<a>\d{1,6}):(?P<b>[0-5]\d)"
    r"(?::(?P<c>[0-5]\d))?(?P<fraction>[.,]\d{1,12})? ?(?P<half>[ap]m)?"
)
_CLOCK = re.compile(_TIME, re.IGNORECASE | re.ASCII)
_DATE = re.compile(
    r"(?P<p>\d{1,4})(?P<mark>[-/. ])(?P<q>\d\d?|[a-z]{3})(?P=mark)(?P<r>\d{4}|\d\d?)"
    rf"(?:(?:T|,? +){_TIME}(?:Z|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d))?)?",
    re.IGNORECASE | re.ASCII,
)


_NEAR_DAY_ZERO = re.compile(r"(1899(?=-12-3)|190[04](?=-0[12]))-(\d\d)-(\d\d)(?:[ T]([\d:.]+)Z?)?")
_MONTH_AHEAD = re.compile(rf"({'|'.join(_MONTHS)})[a-z]*\.? (\d\d?),? (?=\d{{4}})", re.IGNORECASE)


def _date(text: str) -> re.Match[str] | None:
    ahead = _MONTH_AHEAD.match(text)
    return _DATE.fullmatch(f"{ahead[2]} {ahead[1]} {text[ahead.end() :]}" if ahead else text)


def is_date(text: str) -> bool:
    found = _date(text)
    return bool(found and (found["mark"] != " " or found["q"].isalpha()))


def is_time(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text)) or is_date(text)


def _seconds(found: re.Match[str], begins_with_hours: bool) -> float:
    first, second = int(found["a"]), int(found["b"])
    if found["half"]:
        first = first % 12 + (12 if found["half"].lower() == "pm" else 0)
    if found["c"] or found["half"] or found["days"] or begins_with_hours:
        total = first * _HOUR + second * 60 + int(found["c"] or 0)
    else:
        total = first * 60.0 + second
    total += int(found["days"] or 0) * _DAY + float(f"0.{(found['fraction'] or '.')[1:]}")
    return -total if found["sign"] else total


def _as_duration(text: str) -> str:
    """A spreadsheet keeps a day and six hours as 1900-01-01 06:00, and shows it so unless told."""
    if not (found := _NEAR_DAY_ZERO.fullmatch(text)):
        return text
    year, month, day = map(int, found.groups()[:3])
    days = 0 if year == 1899 else 31 * (month - 1) + day - (year == 1904)
    return f"{days}.{found[4] or '0:00:00'}"


def duration(text: str) -> float:
    """From h:mm:ss, mm:ss or d.hh:mm:ss. NaN for anything else."""
    found = _CLOCK.fullmatch(_as_duration(text.strip()))
    return _seconds(found, False) if found else math.nan


def _is_day_first(dates: list[re.Match[str]], place: str, options: ReadOptions) -> bool:
    open_ones = [d for d in dates if len(d["p"]) < 3 and d["q"].isdigit()]
    if options.dates or not open_ones:
        return options.dates != "month-first"
    years = {d["r"] for d in open_ones if len(d["r"]) < 3 and d["mark"] != "."}
    if len(years) > len({(d["p"], d["q"]) for d in open_ones}):
        raise InputError(
            f"In {place}, {open_ones[0][0]} could have the year first. If so, save the years "
            "with four digits. If not, add --dates day-first or --dates month-first."
        )
    day_first = any(int(d["p"]) > 12 or d["mark"] == "." for d in open_ones)
    month_first = any(int(d["q"]) > 12 for d in open_ones)
    if day_first != month_first:
        return day_first
    if not day_first and len({(d["p"], d["q"], d["r"]) for d in dates}) == 1:
        return True  # one day throughout, so the order changes no difference
    raise InputError(
        f"In {place}, {open_ones[0][0]} could have the day or the month first. Say which with "
        "--dates day-first or --dates month-first."
    )


def _moment(found: re.Match[str], is_day_first: bool) -> float:
    name = found["q"].lower()
    try:
        day, month = int(found["p"]), int(name) if name.isdigit() else _MONTHS.index(name) + 1
        year = int(found["r"])
        if len(found["p"]) == 4:
            year, day = day, year
        elif name.isdigit() and not is_day_first:
            day, month = month, day
        if year < 100:
            year += 2000 if year < 69 else 1900
        seconds = (datetime.date(year, month, day) - datetime.date(2000, 1, 1)).days * _DAY
    except ValueError:
        return math.nan
    if found["zone"]:
        offset = abs(int(found["zone"])) * _HOUR + int(found["minutes"]) * 60
        seconds += offset if found["zone"][0] == "-" else -offset
    return seconds + (_seconds(found, True) if found["a"] else 0.0)


def _in_iso(found: re.Match[str], seconds: float) -> str:
    """A date whose `_moment` is known, in a form that has only one reading."""
    moment = _EPOCH + datetime.timedelta(seconds=seconds)
    is_zoned = found["zone"] or found[0].upper().endswith("Z")
    return moment.replace(tzinfo=datetime.UTC if is_zoned else None).isoformat(" ")


def _begins_with_hours(
    times: list[re.Match[str]], title: str, place: str, options: ReadOptions
) -> bool:
    short = [t for t in times if not (t["c"] or t["half"] or t["days"])]
    if options.clock or not short:
        return options.clock == "h:m"
    if re.search(r"\bh\w*:m\w*\b(?!:)", title, re.IGNORECASE):
        return True
    if re.search(r"\bm\w*:s", title, re.IGNORECASE) or any(t["fraction"] for t in short):
        return False
    if len(short) < len(times) and all(t["c"] for t in times[len(short) :]):
        return False  # a stopwatch shows hours only once it reaches them
    raise InputError(
        f"In {place}, {short[-1][0]} could be hours and minutes, or minutes and seconds. Say "
        "which with --clock h:m or --clock m:s."
    )


def through_midnight(seconds: Floats) -> Floats:
    """With a day added wherever a clock of 24 hours has come round."""
    known = seconds[np.isfinite(seconds)]
    steps = np.diff(known)
    if not (steps > 0).any() or known.max() >= _DAY:
        return seconds
    wraps = (steps < -_DAY / 2) & (steps + _DAY <= max(_HOUR, 3 * np.median(steps[steps > 0])))
    unwrapped = seconds.copy()
    unwrapped[np.isfinite(seconds)] += _DAY * np.append(0, np.cumsum(wraps))
    return unwrapped


def seconds_in(
    cells: Sequence[str], title: str, place: str, options: ReadOptions, has_runs: bool = False
) -> tuple[Floats, str]:
    """A column's seconds, and the time that they count from if that is not zero.

    In a table that `has_runs`, times that count from zero may begin again.
    """
    cells = list(map(_as_duration, cells))
    are_dates = 2 * sum(map(is_date, cells)) > sum(map(is_time, cells))
    matches = [(_date if are_dates else _CLOCK.fullmatch)(cell) for cell in cells]
    found = [match for match in matches if match]
    if are_dates:
        order = _is_day_first(found, place, options)
        seconds = np.array([_moment(m, order) if m else np.nan for m in matches])
    else:
        hours = _begins_with_hours(found, title, place, options)
        seconds = np.array([_seconds(m, hours) if m else np.nan for m in matches])
        is_elapsed = any(match["days"] for match in found) or bool((seconds >= _DAY).any())
        if is_elapsed or (has_runs and seconds[0] == 0):
            return seconds, ""
        seconds = through_midnight(seconds)
    if np.isnan(seconds).all():
        return seconds, ""
    start = np.nanmin(seconds)
    is_time_of_day = max(_HOUR, np.nanmax(seconds) - start) < start < _DAY
    if are_dates:
        return (seconds - start).round(6), _in_iso(found[0], float(start))
    if is_time_of_day or any(match["half"] for match in found):
        return (seconds - start).round(6), (
            _EPOCH + datetime.timedelta(seconds=float(start))
        ).time().isoformat()
    return seconds, ""
