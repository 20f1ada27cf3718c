"""Columns with different headers as replicates: those that --replicates names, and likely ones."""

import os
import re
from collections.abc import Sequence

from steadfit.core.errors import InputError, listing
from steadfit.io.axes import offered_in
from steadfit.io.table import Table
from steadfit.io.wells import well_of

_COUNTED = re.compile(r"(?i)(.*?)[\s_.:#(-]*(\d{1,2}|(?<=[\s_.:(-])[a-f])\)?")
_THINGS = re.compile(r"(?i)(compound|cpd|sample|drug|group|mutant|peak|ch(annel)?|conc|dose|[Akx])")
_WORD = re.compile(r"(?i)(^|[\s_.:(-]+)(rep(l(icate)?)?|repeat|trial|run|r|n)$")


def _columns(table: Table, text: str) -> list[str] | None:
    """A header may hold commas itself, so pieces are joined until they name a column."""
    found, pending = [], []
    for piece in text.split(","):
        pending.append(piece)
        if (name := table.spelled(",".join(pending).strip(), "--replicates")) in table.columns:
            found.append(name)
            pending = []
    return None if pending else found


def _title(columns: Sequence[str]) -> str:
    stem = os.path.commonprefix(columns).rstrip("0123456789")  # noqa: RUF071
    return _WORD.sub("", stem.rstrip(" _.:#(-")) or "replicates"


def _grouped(table: Table, text: str) -> Table | None:
    title, _, rest = text.partition("=")
    if (columns := _columns(table, text)) is not None:
        title = _title(columns)
        title = ", ".join(columns) if title in table.groups.values() else title
    elif (columns := _columns(table, rest)) is None:
        return None
    if len(set(columns)) < 2:
        raise InputError(f"--replicates needs two columns or more, as in a,b, not '{text}'.")
    for name in (name for name in columns if name in table.groups):
        raise InputError(
            f"'{name}' is already a replicate of '{table.groups[name]}'. Name it only once."
        )
    groups = {**table.groups, **dict.fromkeys(columns, title.strip())}
    x = [name for name in offered_in(table) if name not in groups][:1]  # which no replicate is
    return table._replace(
        columns={name: table.columns[name] for name in x if offered_in(table)[0] in groups}
        | table.columns,
        groups=groups,
        auxiliary=tuple(name for name in table.auxiliary if name not in columns),
    )


def with_replicates(tables: Sequence[Table], groups: Sequence[str], source: str) -> list[Table]:
    """Each group is made in every table that has its columns."""
    tables = list(tables)
    for text in groups:
        made = [_grouped(table.as_curves or table, text) for table in tables]
        if not any(made):
            names = (name for own in tables for name in (own.as_curves or own).columns)
            raise InputError(
                f"--replicates names '{text}', but the columns of {source} are "
                f"{listing(map(repr, dict.fromkeys(names)))}."
            )
        tables = [
            old if new is None else old._replace(as_curves=new) if old.as_curves else new
            for old, new in zip(tables, made, strict=True)
        ]
    return tables


def likely_replicates(table: Table) -> list[list[str]]:
    """Headers that differ only in a count, such as `rep1 rep2 rep3` or `wt_a wt_b`."""
    stems: dict[str, dict[str, str]] = {}
    for name in table.numeric_names()[1:]:
        is_free = name not in (*table.groups, *table.auxiliary) and not name.startswith("column ")
        if (
            is_free
            and (found := _COUNTED.fullmatch(name))
            and found[1]
            and not _THINGS.fullmatch(found[1])
        ):
            stems.setdefault(found[1], {})[name] = found[2].lower().lstrip("0")
    counts = [str(k) for k in range(1, 13)], list("abcdef")
    likely = [
        list(own)
        for own in stems.values()
        if len(own) > 1 and any([*own.values()] == usual[: len(own)] for usual in counts)
    ]
    # A1, A2 and B1, B2 are wells. Y1 and Y2 are what Prism calls its replicates.
    return [own for own in likely if not well_of(own[0]) or own[0][0] in "YyRr"]
