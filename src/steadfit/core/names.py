"""Names as people type them: of columns, sheets, records, curves and labels."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence

from steadfit.core.errors import InputError, listing, suggestion

# These say something: 10² is not 102.
_TELLING = ("<super>", "<sub>", "<fraction>", "<circle>")


class UnknownNameError(InputError, KeyError):
    """From `result[name]`."""

    __str__ = InputError.__str__


def one_form(text: str) -> str:
    """The same for texts that differ only in Unicode form, as the micro sign and mu do."""
    if text.isascii():
        return text
    letters = (
        c if unicodedata.decomposition(c).startswith(_TELLING) else unicodedata.normalize("NFKC", c)
        for c in text
    )
    return unicodedata.normalize("NFC", "".join(letters))


def likeness(text: str) -> str:
    """The same also for those that differ in case or spaces."""
    return "".join(one_form(text).casefold().split())


def places_of(wanted: str, names: Collection[str]) -> list[int]:
    """Of the best matches: exact, else but for the form, else but for case and spaces."""
    for key in (str, one_form, likeness):
        own = key(wanted)
        if places := [place for place, name in enumerate(names) if key(name) == own]:
            return places
    return []


def place_of(
    wanted: str, names: Collection[str], named_by: str, source: str, first: int | None = None
) -> int | None:
    """Of the one that is meant, or None. If a number will do too, they count from `first`."""
    places, names = places_of(wanted, names), list(names)
    if len(places) < 2:
        return next(iter(places), None)
    if first is None:
        choices, advice = (repr(names[k]) for k in places), "Write it as it is spelled there."
    else:
        choices, advice = (f"{names[k]!r} (number {k + first})" for k in places), "Give its number."
    raise InputError(
        f"{named_by} names '{wanted}', which fits {len(places)} in {source}: "
        f"{listing(choices, 8)}. {advice}"
    )


def spelling(wanted: str, names: Collection[str], named_by: str, source: str) -> str:
    """The name that is meant, among `names` that all differ. If none is, `wanted` itself."""
    place = None if wanted in names else place_of(wanted, names, named_by, source)
    return wanted if place is None else list(names)[place]


def place_among(wanted: str, curves: Sequence[Sequence[str]]) -> int:
    """For `result[name]`, where each curve is known by several names, the fullest first."""
    owners = [place for place, names in enumerate(curves) for _ in names]
    every = [name for names in curves for name in names]
    places = sorted({owners[k] for k in places_of(wanted, every)})
    if len(places) == 1:
        return places[0]
    if places:
        choices = listing((f"{curves[place][0]!r} at {place}" for place in places), 8)
        raise UnknownNameError(
            f"'{wanted}' fits {len(places)} curves: {choices}. Give a fuller name, or a position."
        )
    known = listing((repr(names[0]) for names in curves), 8)
    raise UnknownNameError(
        f"No curve is called '{wanted}'.{suggestion(wanted, every)} They are {known}."
    )


def look_alikes(labels: Iterable[str]) -> list[list[str]]:
    """The sets of labels that differ only in case or spaces."""
    found: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        found.setdefault(likeness(label), []).append(label)
    return [alike for alike in found.values() if len(alike) > 1]
