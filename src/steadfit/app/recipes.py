"""The command line and the Python that repeat what the page shows."""

import math
import os
import shlex
import subprocess
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.app.forms import OPTIONS, Given, offered
from steadfit.core.options import About, flag
from steadfit.io.table import Table


def arguments(tool: str, file: str, model: str | None, given: Given) -> list[str]:
    words = ["steadfit", tool, f"./{file}" if file.startswith("-") else file]
    if model is not None:
        words.append(f" {model}" if model.startswith("-") else model)
    for name, value in given.items():
        items = [",".join(value)] if name == "exclude" else value
        for item in items if isinstance(items, list) else [items]:
            words += [flag(name)] if item is True else [flag(name), item]
    return words


def command_line(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _literal(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(end if math.isfinite(end) else None for end in value)
    return value


def _keyword(name: str, value: Any, about: About, table: Table) -> str:
    converted = about.convert(value, name)
    if name == "exclude" and table.lines is not None:  # Python counts rows, and not lines
        value = np.flatnonzero(np.isin(table.lines, converted)).tolist()
    elif isinstance(converted, dict | int | float):
        value = _literal(converted)
    elif name in ("x", "y") and len(value) == 1:
        value = value[0]
    return f"{name}={value!r}"


def python_call(tool: str, file: str, model: str | None, given: Given, table: Table) -> str:
    known = offered(tool)
    keywords = {name: _keyword(name, value, known[name], table) for name, value in given.items()}
    reading = [repr(file), *(keywords.pop(name) for name in OPTIONS["read"] if name in keywords)]
    own = [*[repr(model)] * (model is not None), "data=data", *keywords.values()]
    return (
        f"import steadfit\n\ndata = steadfit.read({', '.join(reading)})\n"
        f"result = steadfit.{tool}({', '.join(own)})\nprint(result)\n"
    )


def python_through_command(words: Sequence[str]) -> str:
    """For what no single call on a file expresses, such as a fit with shared parameters."""
    return (
        "import json\nimport subprocess\nimport sys\n\n"
        f"command = [sys.executable, '-m', *{[*words, '--json']!r}]\n"
        "result = json.loads(subprocess.check_output(command))\nprint(result)\n"
    )
