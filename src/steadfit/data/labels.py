"""A column as labels: the rows that have one, and the groups that they make."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.kernel_source import Ints
from steadfit.core.names import look_alikes, one_form, spelling
from steadfit.data.curves import Mask
from steadfit.io.numbers import is_gap
from steadfit.io.table import Table, as_floats, has_codes
from steadfit.io.times import counted_from, times_in

_RESOLUTION = 1e-6  # seconds
_MOST_SAID = 4  # sets of labels that look alike
_LIKE_A_CLONE = re.compile(r"\d+[DE]\d+")  # 2E10 among 3A5 and 1C4 is no number


class _Labels(NamedTuple):
    places: Ints  # for each row, that of its label
    texts: list[str]  # each as it is first spelled
    values: list[str | float]  # numbers, where they are no more than that


def _labels(table: Table, name: str) -> _Labels:
    """Those that differ only in Unicode form are one."""
    numbers, cells = table.columns[name], table.cells.get(name)
    if cells:
        written = {text: place for place, text in enumerate(dict.fromkeys(cells))}
        places = np.fromiter(map(written.__getitem__, cells), np.int64, len(numbers))
        firsts = np.unique(places, return_index=True)[1]
        spellings = list(written)
    else:
        _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
        spellings = [f"{number:.15g}" for number in numbers[firsts].tolist()]
    forms: dict[str, int] = {}
    same = [forms.setdefault(one_form(text), k) for k, text in enumerate(spellings)]
    kept, renumbered = np.unique(np.array(same, np.int64), return_inverse=True)
    pairs = [(spellings[k], numbers[firsts[k]].item()) for k in kept.tolist()]
    has_words = any(math.isnan(n) and text and not is_gap(text) for text, n in pairs)
    is_text = name in table.origins or has_codes(spellings if cells else ())
    values = [
        text if is_text or math.isnan(n) or (has_words and _LIKE_A_CLONE.fullmatch(text)) else n
        for text, n in pairs
    ]
    return _Labels(renumbered[places], [text for text, _ in pairs], values)


def labels_in(table: Table, name: str) -> list[str]:
    """For each row, with one spelling for those that differ only in Unicode form."""
    places, texts, _ = _labels(table, name)
    return [texts[place] for place in places.tolist()]


def numbered_labels(table: Table, name: str) -> tuple[tuple[str, ...], Ints]:
    """The labels, and each row's place among them. Numbers are in order, and text as it comes."""
    if name not in table.cells:
        numbers, places = np.unique(table.columns[name], return_inverse=True)
        return tuple(f"{number:.15g}" for number in numbers.tolist()), places
    places, texts, _ = _labels(table, name)
    return tuple(texts), places


def likeness_notes(name: str, labels: Sequence[str]) -> list[str]:
    alike = [listing(map(repr, some), 6) for some in look_alikes(labels)]
    more = f"; and {len(alike) - _MOST_SAID} more sets" if alike[_MOST_SAID:] else ""
    note = (
        f"Labels in '{name}' that differ only in case or spaces are separate groups: "
        f"{'; '.join(alike[:_MOST_SAID])}{more}. If they mean the same, spell them alike."
    )
    return [note] if alike else []


def _moment(table: Table, column: str, wanted: str) -> float | None:
    """On the axis of a column of dates, however the date is written."""
    with contextlib.suppress(InputError):
        if wanted not in table.cells.get(column, ()) and (times := times_in([wanted], column)):
            return float(times.in_unit(counted_from(table.origins[column]), column)[0])
    return None


def _matching(table: Table, column: str, labels: _Labels, wanted: str, flag: str) -> Mask:
    places, texts, values = labels
    if column in table.origins and (moment := _moment(table, column, wanted)) is not None:
        return np.asarray(np.abs(table.columns[column] - moment) < _RESOLUTION)
    as_number = table.columns[column] == as_floats([wanted], column)[0]
    found = np.unique(places[as_number]).tolist()
    if found and not any(isinstance(values[k], str) for k in found):
        return np.asarray(as_number)
    source = f"'{column}' of {table.source}"
    if column in table.cells and (meant := spelling(wanted, texts, flag, source)) in texts:
        return np.asarray(places == texts.index(meant))
    return np.asarray(as_number & (len(found) == 1))  # 1 for 001, unless there is a 01 too


def matching_rows(table: Table, column: str, wanted: list[str], flag: str) -> Mask:
    column = table.require(column, flag)
    labels, chosen = _labels(table, column), np.zeros(table.n_rows, bool)
    for value in wanted:
        if not (found := _matching(table, column, labels, value, flag)).any():
            raise InputError(
                f"{flag} {column}={value} matches no row of {table.source}."
                f"{suggestion(value, labels.texts)} The column holds {listing(labels.texts)}."
            )
        chosen |= found
    return chosen


def passed_over(table: Table, where: Mapping[str, list[str]] | None) -> list[str]:
    """Notes on the labels that --where leaves out, though they look like one that it takes."""
    notes = []
    for name, wanted in (where or {}).items():
        if (column := table.require(name, "--where")) in table.cells:
            places, texts, _ = _labels(table, column)
            taken = {
                texts[k] for k in np.unique(places[matching_rows(table, column, wanted, "--where")])
            }
            alike = {text for some in look_alikes(texts) if taken & set(some) for text in some}
            if others := listing(map(repr, sorted(alike - taken)), 6):
                notes.append(
                    f"--where {column} leaves out {others}, which it would take but for case or "
                    "spaces. If they mean the same, spell them alike."
                )
    return notes


class Group(NamedTuple):
    rows: Ints
    title: str
    labels: dict[str, Any]


def groups_in(table: Table, by: Sequence[str], rows: Ints) -> tuple[list[Group], list[str]]:
    """Among these rows, in the order of their first. With notes on labels that look alike."""
    columns = {name: _labels(table, name) for name in by}
    keys = np.array([labels.places[rows] for labels in columns.values()])
    order = np.lexsort(keys)
    ends = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    groups = []
    for own in sorted(np.split(rows[order], ends) if len(rows) else [], key=lambda own: own[0]):
        found = {name: (labels, labels.places[own[0]]) for name, labels in columns.items()}
        title = ", ".join(f"{name}={labels.texts[k]}" for name, (labels, k) in found.items())
        groups.append(Group(own, title, {n: labels.values[k] for n, (labels, k) in found.items()}))
    notes = [
        note
        for (name, labels), places in zip(columns.items(), keys, strict=True)
        for note in likeness_notes(name, [labels.texts[k] for k in np.unique(places).tolist()])
    ]
    return groups, notes
