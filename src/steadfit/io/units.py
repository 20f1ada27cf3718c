"""Units as headers give them."""

import re

_TIMES = {"s": "s", "sec": "s", "seconds": "s", "ms": "ms", "msec": "ms", "us": "us", "usec": "us"}
_TIMES |= {"\u00b5s": "us", "\u03bcs": "us", "ns": "ns"}


def time_unit(header: str) -> str | None:
    """From `Time (ms)`, `tau [us]`, `t/s` or `lag_s`."""
    found = re.search(r"(?:[(\[]\s*(\w+)\s*[)\]]|[/_ ,]\s*([^\W_]+))$", header)
    return _TIMES.get(found[1] or found[2]) if found else None
