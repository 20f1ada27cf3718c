"""The one exception that users are meant to see."""

import importlib
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message names the cause, the place and the way out."""

    __module__ = "steadfit"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A "Did you mean" sentence with a leading space, or nothing if no name is close."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined as in a sentence, cut short after `most`."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) > 1:
        return f"{', '.join(words[:-1])} and {words[-1]}"
    return "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def require(package: str, extra: str, purpose: str) -> None:
    """Refuses a feature whose optional package is not installed."""
    try:
        importlib.import_module(package)
    except ImportError:
        raise InputError(
            f'{purpose} needs {package}. Install it with: pip install "steadfit[{extra}]"'
        ) from None
