"""GraphPad Prism's archives (.prism): JSON that describes each sheet, and CSV with its cells."""

import csv
import io
import json
import zipfile
import zlib
from typing import Any

from steadfit.core.errors import InputError, listing
from steadfit.io.instruments.curves import finished
from steadfit.io.instruments.export import Export, Format
from steadfit.io.instruments.prism import EXCLUDED, DataSet, not_xy, xy_table
from steadfit.io.table import Table

MOST_UNPACKED_BYTES = 100_000_000
_MOST_SUBCOLUMNS = 4096
_BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_WRONG_SHAPE = (LookupError, TypeError, AttributeError, ValueError, OverflowError, csv.Error)


class _Archive:
    def __init__(self, export: Export) -> None:
        self.export, self._zip = export, zipfile.ZipFile(io.BytesIO(export.content))
        self._allowance = MOST_UNPACKED_BYTES

    def text(self, name: str) -> str:
        member = self._zip.getinfo(name)
        self._allowance -= member.file_size
        if self._allowance < 0:
            raise InputError(
                f"{self.export.source} unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB. "
                "Save the tables you need in a file of their own."
            )
        # Other methods than these are unpacked without regard to the size that is asked for.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile(name)
        with self._zip.open(member) as stream:
            return stream.read(member.file_size).decode("utf-8-sig")

    def json(self, name: str) -> Any:
        return json.loads(self.text(name))


def _title(described: Any) -> str:
    title = described.get("title") or ""
    return " ".join((title.get("string", "") if isinstance(title, dict) else title).split())


def _spans(text: Any) -> list[range]:
    """From `3`, `0~2` or several of these with commas between."""
    ends = [part.split("~") for part in str(text).split(",")]
    return [range(int(pair[0]), int(pair[-1]) + 1) for pair in ends]


def _subcolumns(data_set: Any, n_replicates: int) -> list[Any]:
    """What the file says about each subcolumn."""
    if data_set.get("replicates"):
        return list(data_set["replicates"])
    width = n_replicates if data_set.get("format") == "y_replicates" else 1
    described: dict[int, Any] = {}
    for entry in data_set.get("replicate ranges", ()):
        for span in _spans(entry["range"]):
            described |= dict.fromkeys(span[:_MOST_SUBCOLUMNS], entry.get("replicate", {}))
            width = max(width, span.stop)
    return [described.get(k, {}) for k in range(min(width, _MOST_SUBCOLUMNS))]


def _with_exclusions(texts: list[str], subcolumn: Any) -> list[str]:
    for entry in subcolumn.get("cellAttributes", ()):
        if "EXCLUDED" in entry.get("attributes", ()):
            for span in _spans(entry["rows"]):
                rows = slice(span.start, span.stop)
                texts[rows] = [text and EXCLUDED for text in texts[rows]]
    return [EXCLUDED if text.endswith("*") else text for text in texts]


def _table(archive: _Archive, title: str, table: Any) -> Table | None:
    """None if the cells do not match their description, for then none is sure of its column."""
    leading = [table[key] for key in ("rowTitlesDataSet", "xDataSet") if table.get(key)]
    described = [archive.json(f"data/sets/{uid}.json") for uid in (*leading, *table["dataSets"])]
    parts = [_subcolumns(one, int(table.get("replicatesCount", 1))) for one in described]
    text = archive.text(f"data/tables/{table['uid']}/data.csv")
    rows = list(csv.reader(io.StringIO(text, newline="")))
    width = sum(map(len, parts))
    if not table.get("xDataSet"):
        return None
    x_place, series = sum(map(len, parts[: len(leading) - 1])), parts[len(leading) - 1][0]
    if "interval" in series and max(map(len, rows), default=0) == width - 1:
        start, step = float(series["startValue"]), float(series["interval"])
        for k, row in enumerate(rows):
            row += [""] * (x_place - len(row))
            row.insert(x_place, f"{start + k * step:.15g}")
    if max(map(len, rows), default=width) != width:
        return None
    columns = iter(archive.export.transposed(rows, width))
    sets = []
    for one, own in zip(described, parts, strict=True):
        cells = [_with_exclusions([cell.strip() for cell in next(columns)], part) for part in own]
        sets.append(DataSet(_title(one), cells))
    x, *ys = sets[len(leading) - 1 :]
    layout = table.get("dataFormat", "y_single").removeprefix("y_").replace("_", "")
    row_titles = sets[0].subcolumns[0] if len(leading) == 2 else []
    is_dated = "dateTimeConversion" in described[len(leading) - 1]
    return xy_table(archive.export, title, x, ys, layout, row_titles, is_dated)


def _tables(archive: _Archive) -> list[Table]:
    tables, others, unclear = [], [], []
    for uid in archive.json("document.json")["sheets"].get("data", ()):
        sheet = archive.json(f"data/sheets/{uid}/sheet.json")
        title = _title(sheet)
        if sheet["table"].get("format") != "xy":
            others.append(title)
        elif (table := _table(archive, title, sheet["table"])) is not None:
            tables.append(table)
        else:
            unclear.append(repr(title))
    notes = not_xy(others)
    if unclear:
        notes.append(f"The layout of {listing(unclear)} is not known: save the file as .pzfx.")
    return finished(archive.export, tables, notes)


def _recognizes(export: Export) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(export.content)) as archive:
            return "document.json" in archive.namelist()
    except (*_BROKEN_ZIP, *_WRONG_SHAPE):
        return False


def _read(export: Export) -> list[Table]:
    try:
        return _tables(_Archive(export))
    except InputError:
        raise
    except _BROKEN_ZIP:
        raise export.damaged("its archive cannot be unpacked") from None
    except _WRONG_SHAPE:
        raise InputError(
            f"{export.source} is not laid out as the archives of GraphPad Prism (.prism) that "
            "can be read. In Prism, save it as .pzfx."
        ) from None


FORMATS = [Format("GraphPad Prism archive", _recognizes, _read, is_binary=True)]
