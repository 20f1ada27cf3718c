"""Numbers rounded to their uncertainty."""

import math

_MOST_DIGITS = 12


def _power(value: float) -> int:
    return int(f"{value:.{_MOST_DIGITS}e}".partition("e")[2])


def _is_usable(error: float | None) -> bool:
    return error is not None and 0 < error < math.inf


def general(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    mantissa, _, power = f"{value + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(power)}" if power else mantissa


def rounded(value: float | None, error: float | None, like: float | None = None) -> str:
    """To the second digit of the error, in the same notation as `like`."""
    if value is None or error is None or not math.isfinite(value) or not _is_usable(error):
        return general(value, 6)
    size = _power(max(abs(value if like is None else like), error))
    last = max(_power(float(f"{error:.1e}")) - 1, size - _MOST_DIGITS + 1)
    if value == 0 and not -4 < size < 6:
        return "0"
    if abs(value) < 10.0**last and ((like is None and last > 0) or not -4 < size < 6):
        return general(value, 2)  # or it would be all zeros
    if abs(value) > 10.0 ** min(size + 4, 300):
        return general(value, 3)
    if -4 < size < 6:
        return f"{round(value, -last) + 0.0:.{max(0, -last)}f}"
    decimals = max(0, size - last)
    return f"{round(value / 10.0**size, decimals) + 0.0:.{decimals}f}e{size}"


def error_text(value: float | None, error: float | None) -> str:
    if value is not None and error is not None and 0 < error < 1e-10 * abs(value):
        return general(error, 2)
    return rounded(error, error, value)


def with_error(value: float | None, error: float | None) -> str:
    text = rounded(value, error)
    return text if error is None or math.isnan(error) else f"{text} ± {error_text(value, error)}"


def interval(ends: list[float | None], value: float | None, error: float | None) -> str:
    """Each end to the digit that its distance from the value deserves. None is an open end."""
    if value is None:
        return "-"

    def end(limit: float) -> str:
        if limit and abs(limit) < 0.1 * min(abs(value), error or 0):
            return general(limit, 2)
        return rounded(limit, min(error, abs(limit - value) or error) if error else None, value)

    low, high = ends
    if low is None:
        return "no limits" if high is None else f"at most {end(high)}"
    return f"at least {end(low)}" if high is None else f"{end(low)} to {end(high)}"
