"""Applied Photophysics ProDataCSV: a block for each property and each setting of the outer
dimensions, whose rows and columns are the two inner ones."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple

from steadfit.core.errors import listing
from steadfit.io.instruments.curves import Column, assemble, finished
from steadfit.io.instruments.export import Export, Format, is_value, marked_by
from steadfit.io.table import Table

_UNITS = {"Time": "s", "Wavelength": "nm", "Temperature": "°C", "CircularDichroism": "mdeg"}
_UNITS |= {"HV": "V", "Voltage": "V"}
_HOUSEKEEPING = re.compile(r"\w*HV|Voltage|Count|SE|\w*Temperature|AC|DC")
_COUNTERS = ("Repeat", "Cell")

_Rows = list[list[str]]


class _Trace(NamedTuple):
    quantity: str
    place: dict[str, str]  # its value in each dimension but x
    x_name: str
    x: tuple[str, ...]
    y: Sequence[str]
    lines: list[int] | None


def _listed(export: Export, rows: _Rows, what: str) -> list[str]:
    start = export.after(f"Available {what}", f"list of {what.lower()}")
    return [row[0] for row in takewhile(bool, rows[start:])]


def _blocks(rows: _Rows, start: int, end: int) -> Iterator[tuple[_Rows, list[int]]]:
    """Each run of numbers, as the rows above it and its own indices."""
    heading: _Rows = []
    filled = (index for index in range(start, end) if rows[index])
    for is_numeric, run in groupby(filled, lambda index: is_value(rows[index][0])):
        if is_numeric:
            yield heading, list(run)
        else:
            heading = [rows[index] for index in run]


def _traces(export: Export, rows: _Rows, quantities: list[str], end: int) -> Iterator[_Trace]:
    dimensions = set(_listed(export, rows, "Dimensions"))
    quantity, known = "", set(quantities)
    for heading, indices in _blocks(rows, export.after("Data:", "data"), end):
        place = {row[0][:-1]: row[-1] for row in heading if row[0].endswith(":")}
        labels = next((row[1:] for row in heading if not row[0]), [])
        words = [word for row in heading if row[0][-1:] not in ("", ":") for word in row]
        # With one dimension, the property's name comes after that of x.
        if not labels and len(words) == 2 and words[0] in dimensions and words[1] in known:
            words.reverse()
        if len(words) == 2 + bool(labels):
            quantity = words.pop(0)
        if len(words) != 1 + bool(labels) or quantity not in known or words[0] not in dimensions:
            raise export.damaged(f"the numbers from line {indices[0] + 1} on have no heading")
        width = 1 + max(len(labels), 1)
        for index in indices:
            if len(rows[index]) > width:
                raise export.damaged(f"line {index + 1} has {len(rows[index])} cells, not {width}")
        x, *ys = export.transposed([rows[index] for index in indices], width)
        lines: list[int] | None = [index + 1 for index in indices]
        if len(labels) > 1 and words[1] not in _COUNTERS and (words[0] in _COUNTERS or len(x) == 1):
            words.reverse()
            x, labels, ys, lines = labels, list(x), list(zip(*ys, strict=True)), None
        x = tuple(x)
        for k, y in enumerate(ys):
            inner = {words[1]: labels[k]} if labels else {}
            yield _Trace(quantity, place | inner, words[0], x, y, lines)


def _label(trace: _Trace, dimensions: list[str]) -> str:
    if len(dimensions) == 1 and dimensions[0] not in _COUNTERS:
        return trace.place.get(dimensions[0], "")
    return " ".join(f"{name} {trace.place[name]}" for name in dimensions if name in trace.place)


def _table(export: Export, traces: list[_Trace], signal: str, varied: list[str]) -> Table:
    first = next((trace for trace in traces if trace.quantity == signal), traces[0])
    columns = [Column(first.x_name, first.x, _UNITS.get(first.x_name, ""))]
    unrepeated = [name for name in varied if name != "Repeat"]
    for trace in sorted(traces, key=lambda trace: trace.quantity != signal):
        label, unit = _label(trace, varied), _UNITS.get(trace.quantity, "")
        if trace.quantity != signal:
            columns.append(Column(f"{trace.quantity} {label}".strip(), trace.y, unit, True))
        else:
            group = (_label(trace, unrepeated) or signal) if "Repeat" in varied else ""
            columns.append(Column(label or signal, trace.y, unit, group=group))
    others = dict.fromkeys(trace.quantity for trace in traces if trace.quantity != signal)
    notes = [f"The signal is {signal}. Auxiliary: {listing(others)}."] if others else []
    return assemble(export, columns, first.lines, _label(first, unrepeated), notes)


def _read(export: Export) -> list[Table]:
    separator = re.search(r"(?m)^Available Dimensions: *([,;\t])", export.text)
    rows = export.rows(separator[1] if separator else ",")
    quantities = _listed(export, rows, "Properties")
    history = export.find("History:", export.after("Data:", "data"))
    traces = list(_traces(export, rows, quantities, history or len(rows)))
    if not traces:
        raise export.damaged("no numbers follow 'Data:'")
    found = list(dict.fromkeys(trace.quantity for trace in traces))
    is_whole = len(found) == len(quantities) and traces[-1].x == traces[0].x and traces[-1].y[-1]
    if history is None and not is_whole:
        raise export.damaged("it ends inside its data")
    signal = min(found, key=lambda q: (q != "CircularDichroism", bool(_HOUSEKEEPING.fullmatch(q))))
    varied = [
        name for name in traces[0].place if len({trace.place.get(name) for trace in traces}) > 1
    ]
    by_x: dict[tuple[str, tuple[str, ...]], list[_Trace]] = {}
    for trace in traces:
        by_x.setdefault((trace.x_name, trace.x), []).append(trace)
    tables = [_table(export, same_x, signal, varied) for same_x in by_x.values()]
    note = "The file has no history at its end, so it may be cut short."
    return finished(export, tables, [note] if history is None else [])


FORMATS = [Format("Applied Photophysics ProDataCSV", marked_by(r'\A\s*"?ProDataCSV\b'), _read)]
