"""The command line and the Python that repeat what the page shows."""

import math
import os
import re
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.options import About, flag
from steadfit.data.options import Excluded
from steadfit.data.replicates import Replicates
from steadfit.io.table import Table
from steadfit.tools.tool import READING, Call, Given, Tool

_WIDTH = 70


def arguments(tool: str, file: str, model: str | None, given: Given) -> list[str]:
    words = ["steadfit", tool, f"./{file}" if file.startswith("-") else file]
    if model is not None:
        words.append(f" {model}" if model.startswith("-") else model)
    for name, value in given.items():
        for item in value if isinstance(value, list) else [value]:
            words += [flag(name)] if item is True else [flag(name), item]
    return words


def _for_windows(word: str) -> str:
    """Its shells take ^, >, brackets and commas for their own, even in a word with no space."""
    return word if re.fullmatch(r"[\w./:=-]+", word) else '"' + word.replace('"', '""') + '"'


def command_line(words: Sequence[str], is_windows: bool = os.name == "nt") -> str:
    return " ".join(map(_for_windows if is_windows else shlex.quote, words))


def _literal(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(end if math.isfinite(end) else None for end in value)
    return value


def _rows_on(tables: Sequence[Table], lines: Sequence[int]) -> list[int]:
    first, *others = (
        list(lines) if t.lines is None else np.flatnonzero(np.isin(t.lines, lines)).tolist()
        for t in tables
    )
    if any(other != first for other in others):
        raise InputError(
            "--exclude would leave out other rows of each table, since they begin on "
            "different lines. Choose one table with --sheet."
        )
    return first


def _by_position(excluded: Excluded, tables: Sequence[Table]) -> list[int | tuple[int, str]]:
    """Python counts rows, and not lines."""
    items: list[int | tuple[int, str]] = [*_rows_on(tables, excluded.rows)]
    for column, lines in excluded.cells.items():
        having = [table for table in tables if column in Replicates(table).view.columns]
        items += [(row, column) for row in _rows_on(having or tables, lines)]
    return items


def _keyword(name: str, value: Any, about: About, tables: Sequence[Table]) -> str:
    converted = about.convert(value, name)
    if name == "exclude":
        value = _by_position(converted, tables)
    elif isinstance(converted, dict | int | float):
        value = _literal(converted)
    elif name in ("x", "y", "by") and len(value) == 1:
        value = value[0]
    return f"{name}={value!r}"


def _call(function: str, items: Sequence[str]) -> str:
    line = f"steadfit.{function}({', '.join(items)})"
    lines = "".join(f"    {item},\n" for item in items)
    return line if len(line) <= _WIDTH else f"steadfit.{function}(\n{lines})"


def python_call(tool: Tool, file: str, model: str | None, call: Call, place: int) -> str:
    keywords = {
        name: _keyword(name, value, tool.options[name].about, call.tables)
        for name, value in call.options.items()
    }
    reading = [keywords.pop(name) for name in READING if name in keywords]
    data = f"steadfit.read({', '.join([repr(file), *reading])})" if reading else repr(file)
    own = [*([] if model is None else [repr(model)]), f"data={data}", *keywords.values()]
    code = f"import steadfit\n\nresult = {_call(call.function, own)}\nprint(result)\n"
    return f"{code}print(result[{place}])\n" if call.is_indexed else code
