"""Tells a plain table's signals from its auxiliary columns, and finds its replicates."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from steadfit.core.errors import listing
from steadfit.io.numbers import is_gap
from steadfit.io.table import Table

TIME = re.compile(r"(t|(elapsed )?time|date|zeit|temps|elapsed)(\b|_)", re.IGNORECASE)
_UNIT = r"\W*(?:[(\[/].*)?"
_ROLES = {
    "errors (--sigma weights by them)": re.compile(
        r"(.*[ _.(])?(s\.?d|s\.?e\.?m|st(an)?d(ard)?[ _.]*(dev|err)[a-z]*|stdev|errors?|err|"
        rf"sigma|uncertainty)([ _.]\w+)?{_UNIT}|(se|std|dy|[xy]err|\u03c3|\u00b1.*){_UNIT}",
        re.IGNORECASE,
    ),
    "temperature": re.compile(
        rf"((sample|cell|block|probe)[ _])?temp(eratur[ea]?)?([ _]\W?[ck])?{_UNIT}|"
        r"T ?[(\[/]? ?[\u00b0\u00ba].*",
        re.IGNORECASE,
    ),
    "detector voltage": re.compile(
        rf"(ht|hv|dynode|(pmt|detector|ht)[ _]voltage){_UNIT}", re.IGNORECASE
    ),
}
_CYCLE = re.compile(r"(cycle|read|scan|frame)( n[or]\.?)?", re.IGNORECASE)


def with_roles(table: Table, titles: Mapping[str, str]) -> Table:
    """`titles` are the headers before repeated ones were told apart."""
    rest = [name for name in table.numeric_names() if name not in table.auxiliary]
    aside, notes = list(table.auxiliary), list(table.notes)
    found: dict[str, list[str]] = {}
    if len(rest) > 2 and (
        table.numbers_the_rows(rest[0]) or (_CYCLE.fullmatch(rest[0]) and TIME.match(rest[1]))
    ):
        found["row numbers"] = [rest.pop(0)]
    for role, pattern in _ROLES.items():
        matching = {name for name in rest[1:] if pattern.fullmatch(titles[name][:80])}
        if matching and len(rest) - len(matching) > 1:
            found[role] = [name for name in rest if name in matching]
            rest = [name for name in rest if name not in matching]
    for role, names in found.items():
        aside += names
        notes.append(f"Taken as {role} and not as a signal: {listing(map(repr, names), 6)}.")
    curves = set(table.curve_names())
    lost = [
        name
        for name, cells in table.cells.items()
        if name not in curves
        and (np.isfinite(table.columns[name]).any() or all(is_gap(c) for c in cells if c))
    ]
    if lost:
        notes.append(f"Too few numbers to be taken as a signal: {listing(map(repr, lost), 6)}.")
    counts = Counter(titles[name] for name in rest[1:] if titles[name])
    groups = {name: titles[name] for name in rest[1:] if counts[titles[name]] > 1}
    if renamed := [name for name in table.columns if titles[name] not in ("", name)]:
        notes.append(f"Columns that repeat a header are called {listing(map(repr, renamed), 6)}.")
    return table._replace(auxiliary=tuple(aside), groups=groups, notes=tuple(notes))
