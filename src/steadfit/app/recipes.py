"""The command line and the Python that repeat what the page shows."""

import contextlib
import math
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steadfit.app.runs import Done, Run
from steadfit.core.errors import InputError
from steadfit.core.options import About
from steadfit.data.exclusions import column_meant
from steadfit.data.options import Excluded
from steadfit.data.replicates import Replicates
from steadfit.io.table import Table
from steadfit.tools.tool import READING, Kind
from steadfit.tools.view import Call

_WIDTH = 70


def _for_powershell(word: str) -> str:
    """It ends a word that begins with a dash at a dot, and takes typographic quotes for plain."""
    if re.fullmatch(r"--[a-z-]+|[A-Za-z_][\w./=-]*|\d+(\.\d+)?", word):
        return word
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"


def _for_cmd(word: str) -> str:
    """It has no way to pass a line break, and expands % even within quotes."""
    if re.fullmatch(r"[\w./:=-]+", word):
        return word
    word = re.sub(r"\s*\n\s*", "; ", word).replace('"', '""')
    return '"' + word.replace("%", '"^%"') + '"'


SHELLS: dict[str, Callable[[str], str]] = {
    "bash or zsh": lambda word: (
        shlex.quote(word) if word[:1] != "=" else f"'='{shlex.quote(word[1:])}"
    ),
    "PowerShell": _for_powershell,
    "Command Prompt": _for_cmd,
}


def command_lines(commands: Sequence[Sequence[str]]) -> dict[str, str]:
    return {
        shell: "\n".join(" ".join(map(quote, words)) for words in commands)
        for shell, quote in SHELLS.items()
    }


def _literal(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(end if math.isfinite(end) else None for end in value)
    return value


def _rows_on(tables: Sequence[Table], lines: Sequence[int]) -> list[int]:
    each = [
        list(lines) if t.lines is None else np.flatnonzero(np.isin(t.lines, lines)).tolist()
        for t in tables
    ]
    if lines and (not each or any(other != each[0] for other in each)):
        raise InputError("These lines are other rows of each table.")
    return each[0] if lines else []


def _by_position(excluded: Excluded, tables: Sequence[Table]) -> list[Any]:
    """Python counts rows, and not lines."""
    items: list[Any] = [*_rows_on(tables, excluded.rows)]
    for column, lines in excluded.cells.items():
        views = (Replicates(table).view for table in tables)
        having = [view for view in views if column_meant(view, column) in view.columns]
        items += [(row, column) for row in _rows_on(having or tables, lines)]
    return [*items, *excluded.wells]


def _keyword(name: str, value: Any, about: About, tables: Sequence[Table]) -> str:
    converted = about.convert(value, name)
    is_numbers = isinstance(converted, dict) and all(
        isinstance(own, float | int) or (type(own) is tuple and name == "bound")
        for own in converted.values()
    )
    if name == "exclude":
        value = _by_position(converted, tables)
    elif isinstance(converted, int | float) or (is_numbers and type(converted) is dict):
        value = _literal(converted)
    elif name in ("x", "y", "by") and isinstance(value, list) and len(value) == 1:
        value = value[0]
    return f"{name}={value!r}"


def _call(function: str, items: Sequence[str]) -> str:
    line = f"steadfit.{function}({', '.join(items)})"
    lines = "".join(f"    {item},\n" for item in items)
    return line if len(line) <= _WIDTH else f"steadfit.{function}(\n{lines})"


def _python(run: Run, call: Call) -> str:
    keywords = {
        name: _keyword(name, value, run.tool.options[name].about, call.tables)
        for name, value in run.given.items()
        if name not in call.then
    }
    reading = [keywords.pop(name) for name in READING if name in keywords]
    files = [repr(file.name) for file in run.main]
    files = (
        [f"steadfit.read({', '.join([file, *reading])})" for file in files] if reading else files
    )
    items = [repr(run.inputs[own.name]) for own in run.tool.inputs if own.kind == Kind.TEXT]
    if files:
        items.append(f"data={files[0]}" if len(files) == 1 else f"data=[{', '.join(files)}]")
    lines = [
        "import steadfit",
        "",
        f"result = {_call(call.function, [*items, *keywords.values()])}",
    ]
    lines.append("print(result)")
    for name in call.then:
        lines += [f"print(result.{name}({text!r}))" for text in run.given.get(name, ())]
    return "\n".join(lines) + "\n"


def python_of(done: Done) -> str | None:
    """None where no one call does the same."""
    with contextlib.suppress(InputError):
        if call := done.view.call():
            return _python(done.run, call)
    return None
