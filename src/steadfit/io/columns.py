"""A header's cells as names, and the cells below them as columns of numbers."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.clock import is_date, is_time, seconds_in
from steadfit.io.numbers import is_gap, parse_column
from steadfit.io.options import ReadOptions
from steadfit.io.roles import TIME
from steadfit.io.table import Table, distinct, has_codes


def titles_in(header: Sequence[str]) -> list[str]:
    """A name over several columns, as merged cells leave it, is the name of each."""
    titles = [" ".join(cell.split()) for cell in header]
    titles[0] = re.sub(r"^(#+|%|//)\s*(?=[^\s#])", "", titles[0])
    named = [j for j, title in enumerate(titles) if title][1:]
    spans = set(np.diff([*named, len(titles)]).tolist())
    if len(spans) == 1 and (span := spans.pop()) > 1:
        titles[named[0] :] = [titles[j] for j in named for _ in range(span)]
    return titles


def names_for(titles: Sequence[str], offset: int = 0) -> list[str]:
    return distinct(title or f"column {k}" for k, title in enumerate(titles, offset + 1))


def _mostly_times(cells: Sequence[str]) -> bool:
    sample = list(itertools.islice((cell for cell in cells if cell and not is_gap(cell)), 50))
    return 2 * sum(map(is_time, sample)) > len(sample)


def _labels_runs(cells: Sequence[str]) -> bool:
    """Whether a column tells runs of rows apart, as the sample's name does in a long table."""
    changes = sum(a != b for a, b in itertools.pairwise(cells))
    return 0 < changes < min(len(set(cells)), len(cells) / 3)


def with_times(table: Table, options: ReadOptions) -> Table:
    """Clock times and dates as seconds. They are x if they come first and tell rows apart."""
    timed = [name for name, cells in table.cells.items() if _mostly_times(cells)]
    if not timed:
        return table
    names, numeric, cells = list(table.columns), table.numeric_names(), dict(table.cells)
    if timed[1:] and is_date(cells[timed[0]][0]) and not is_date(cells[timed[1]][0]):
        cells[timed[1]] = list(map(" ".join, zip(cells[timed[0]], cells[timed[1]], strict=True)))
        del timed[0]
    ahead = [n for n in numeric if names.index(n) < names.index(timed[0])]
    is_x = all(map(table.numbers_the_rows, ahead)) and not any(map(TIME.match, numeric))
    columns, notes, units = dict(table.columns), list(table.notes), dict(table.units)
    aside = list(table.auxiliary)
    has_runs = any(_labels_runs(table.texts(name)) for name in names[:20] if name not in timed)
    for name in timed:
        is_x = is_x and name == timed[0] and len(set(cells[name])) > 2
        title, place = f"{name} {units.get(name, '')}", f"the column '{name}' of {table.source}"
        try:
            columns[name], origin = seconds_in(cells[name], title, place, options, has_runs)
        except InputError as error:
            if is_x and (len(numeric) - len(ahead) < 2 or TIME.match(name)):
                raise
            notes.append(f"'{name}' is left as text. {error}")
            continue
        units[name] = "s"
        if origin:
            table = table._replace(origins={**table.origins, name: origin})
        notes.append(f"'{name}' is read as seconds{f' since {origin}' if origin else ''}.")
        if not is_x:
            aside.append(name)
    return table._replace(columns=columns, notes=tuple(notes), units=units, auxiliary=tuple(aside))


def table_from(
    source: str, cells: Mapping[str, Sequence[str]], lines: Sequence[int], mark: str
) -> Table:
    columns = {name: parse_column(texts, mark) for name, texts in cells.items()}
    kept = {  # spaced as headers are, since a label may name another file's column
        name: [" ".join(cell.split()) for cell in cells[name]]
        for name in cells
        if not np.isfinite(columns[name]).all() or has_codes(cells[name])
    }
    return Table(source, columns, kept, np.array(lines, np.int64))


def _taken(table: Table, names: Mapping[str, str]) -> Table:
    """The columns that are `names`' values, under its keys."""
    return table._replace(
        columns={new: table.columns[old] for new, old in names.items()},
        cells={new: table.cells[old] for new, old in names.items() if old in table.cells},
        units={new: table.units[old] for new, old in names.items() if old in table.units},
    )


def side_by_side(
    table: Table, titles: Sequence[str], above: Sequence[str]
) -> Iterator[tuple[Table, dict[str, str]]]:
    """Curves that each have an x of their own are a table each. With each column's title."""
    names = list(table.columns)
    used = [j for j, name in enumerate(names) if titles[j] or any(table.cells.get(name, "."))]
    starts = [j for j in used if titles[j] and titles[j] == titles[used[0]]]
    if len(starts) < 2 or min(np.diff([*starts, len(names)])) < 2:
        starts = [0]
    is_used = set(used).__contains__
    for number, (start, end) in enumerate(itertools.pairwise([*starts, len(names)]), 1):
        places = zip(names_for(titles[start:end], start), range(start, end), strict=True)
        own = {name: j for name, j in places if is_used(j)}
        part = _taken(table, {name: names[j] for name, j in own.items()})
        if len(starts) > 1:
            rows = zip(*map(part.texts, own), strict=True)
            count = max((i for i, row in enumerate(rows, 1) if any(row)), default=1)
            label = "".join(above[start : start + 1]) or f"{list(own)[-1]} {number}"
            part = part.only(np.arange(count))._replace(name=label)
        yield part, {name: titles[j] for name, j in own.items()}
