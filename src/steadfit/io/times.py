"""Python's dates and durations as seconds, whichever library holds them."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.io.clock import duration, is_date, is_time, seconds_in
from steadfit.io.options import GUESSED

SECONDS = "s"
GAPS = ("", "None", "nan", "NaT", "<NA>", "--")  # as the libraries print them
RETYPE = "In Python, give it a type of dates or durations."
_SINCE, _DAY = " since ", 86400.0
_NO_SECONDS = "durations, but the fit is not known to be in seconds"
_KINDS = {"M": datetime.date | np.datetime64, "m": datetime.timedelta | np.timedelta64}


class Times(NamedTuple):
    seconds: Floats
    origin: str = ""  # of dates and times of day: the earliest, in ISO 8601

    def note(self, name: str) -> str:
        return f"'{name}' is read as seconds{_SINCE if self.origin else ''}{self.origin}."

    def in_unit(self, unit: str, name: str) -> Floats:
        """On the axis of a fit whose x has this unit, as `counted_from` wrote it."""
        unit, _, origin = unit.partition(_SINCE)
        if unit != SECONDS or (self.origin and not origin):
            lack = "dates, but the fit has no date to count from" if self.origin else _NO_SECONDS
            raise InputError(f"{name} holds {lack}. Give numbers in the unit of its x.")
        if not self.origin:
            return self.seconds
        mismatch = f"The fit counts from {origin}, and {name} begins at {self.origin}."
        if not (is_date(self.origin) or is_date(origin)):  # which may be on the next day
            shift = duration(self.origin) - duration(origin)
            return self.seconds + shift + _DAY * (shift < -_DAY / 2)
        if is_date(self.origin) != is_date(origin):
            raise InputError(f"{mismatch} Give both a date, or neither.")
        own, theirs = map(datetime.datetime.fromisoformat, (self.origin, origin))
        if (own.tzinfo is None) != (theirs.tzinfo is None):
            raise InputError(f"{mismatch} Give both a time zone, or neither.")
        return self.seconds + (own - theirs).total_seconds()


def counted_from(origin: str) -> str:
    """The unit of dates, which also says where its zero is."""
    return f"{SECONDS}{_SINCE}{origin}"


def _in_utc(value: Any) -> Any:
    if hasattr(value, "to_numpy"):  # pandas has nanoseconds
        return value.to_numpy()
    is_zoned = getattr(value, "tzinfo", None) is not None
    return value.astimezone(datetime.UTC).replace(tzinfo=None) if is_zoned else value


def _from_objects(array: np.ndarray, name: str) -> tuple[np.ndarray, Any] | None:
    """With the zone of the earliest. None unless there are more times than other things."""
    types = set(map(type, array.flat))
    if not any(issubclass(t, _KINDS["M"] | _KINDS["m"]) or hasattr(t, "start_time") for t in types):
        return None
    items = [getattr(item, "start_time", item) for item in array.flat]  # a period is its start
    given = {k: item for k, item in enumerate(items) if str(item) not in GAPS}
    for kind, types_of_kind in _KINDS.items():
        own = {k: item for k, item in given.items() if isinstance(item, types_of_kind)}
        if 2 * len(own) <= len(given):
            continue
        zones = [getattr(item, "tzinfo", None) for item in own.values()]
        if 0 < zones.count(None) < len(zones):
            raise InputError(f"Only some dates of {name} have a time zone. Give all one, or none.")
        known = np.array([np.array(_in_utc(item), f"{kind}8") for item in own.values()])
        whole = np.full(array.size, "NaT", known.dtype)
        whole[list(own)] = known
        return whole.reshape(array.shape), zones[int(np.argmin(known))]
    return None


def _unwrapped(values: Any) -> tuple[np.ndarray, Any]:
    """In UTC, with the zone if a column of a data frame has one."""
    if type(values).__module__.partition(".")[0] not in ("numpy", "builtins"):
        import narwhals.stable.v2 as nw

        native = values.to_series() if hasattr(values, "nlevels") else values  # an index
        series = nw.from_native(native, series_only=True, pass_through=True)
        if isinstance(series, nw.Series) and getattr(series.dtype, "time_zone", None):
            in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            return in_utc.to_numpy(), getattr(series.min(), "tzinfo", None)
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "mM":
        return np.where(values.mask, np.array("NaT", values.dtype), values.data), None
    return np.asarray(values), None


def typed_times(values: Any, name: str) -> Times | None:
    """None unless they are dates or durations. Dates count from the earliest, as in a file."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OmM":
        return None
    try:
        array, zone = _unwrapped(values)
    except ValueError:  # rows of different lengths
        return None
    if array.dtype == object:
        array, zone = _from_objects(array, name) or (array, None)
    if array.dtype.kind not in "mM":
        return None
    if np.isnat(array).all():
        return Times(np.full(array.shape, np.nan))
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"{name} holds durations of no fixed length. Give them in days.")
        return Times(np.asarray(array / np.timedelta64(1, "s")))
    earliest = np.fmin.reduce(array, axis=None).astype("M8[us]")
    if not isinstance(origin := earliest.item(), datetime.datetime):
        raise InputError(f"{name} holds the date {earliest}, which is out of range. Correct it.")
    if zone is not None:
        origin = origin.replace(tzinfo=datetime.UTC).astimezone(zone)
    return Times(np.asarray((array - earliest) / np.timedelta64(1, "s")), origin.isoformat(" "))


def times_in(values: Any, name: str) -> Times | None:
    """`typed_times`, or else times of day and text that a file's reader would take for times."""
    if times := typed_times(values, name):
        return times
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OU":
        return None
    first = (
        next(iter(values), None) if np.iterable(values) and not isinstance(values, str) else values
    )
    if not isinstance(first, str | datetime.time) or not is_time(str(first)):
        return None
    array = np.asarray(values, str)
    try:
        seconds, origin = seconds_in(array.ravel().tolist(), "", name, GUESSED)
    except InputError as error:
        raise InputError(f"{error} {RETYPE}") from None
    return Times(seconds.reshape(array.shape), origin)
