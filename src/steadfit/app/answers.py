"""Answers the page's questions about one file, and remembers the last result."""

import contextlib
import json
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.app import recipes
from steadfit.app.files import about_file, preview
from steadfit.app.forms import Given, excluded_in, given_in, part_of
from steadfit.app.tools import TOOLS, Outcome, Task
from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.core.options import checked
from steadfit.core.threads import Progress
from steadfit.formula.parser import parse
from steadfit.formula.scheme import is_scheme
from steadfit.io.options import ReadOptions
from steadfit.io.reading import read_content
from steadfit.models.named import NAMED_MODELS
from steadfit.report.plain import plain
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.read import Reading

_FIGURES = (stem + suffix for stem in ("figure", "curves") for suffix in FIGURE_SUFFIXES)
DOWNLOADS = ("report.html", "table.csv", "table.xlsx", *_FIGURES)


class Upload(NamedTuple):
    name: str
    checksum: str
    content: bytes


class Question(NamedTuple):
    tool: str
    model: str
    options: dict[str, Any]
    place: int
    download: str | None


class Answer(NamedTuple):
    content: bytes
    is_file: bool = False


def _for_drawing(values: Floats) -> Floats:
    """Six digits of each value, or of the range if that is less. All 17 are slow to write."""
    finite = values[np.isfinite(values)]
    with np.errstate(all="ignore"):
        size = np.minimum(np.abs(values), np.ptp(finite) if len(finite) else 0)
        scale = 10 ** (5 - np.floor(np.log10(size)))
        rounded = np.round(values * scale) / scale
    return np.where(np.isfinite(rounded), rounded, values)


def _listed(array: Any) -> Any:
    """Only panels hold arrays. Taking each number through `plain` costs as much as the fit."""
    if array.dtype.kind != "f" or not array.ndim:
        return array.tolist() if array.ndim else plain(array)
    array = _for_drawing(array)
    return array.tolist() if np.isfinite(array).all() else plain(array)


def as_json(content: dict[str, Any]) -> Answer:
    return Answer(json.dumps(content, default=_listed, allow_nan=False).encode())


def _problem(error: InputError, given: Given, model: str) -> dict[str, Any]:
    """The message, and the field that it belongs beside."""
    message = str(error)
    if place := re.search(r" at character (\d+) of the ", message):
        first = message.partition("\n")[0]
        try:
            if model and model.lower() not in NAMED_MODELS:
                parse(model)
        except InputError as own:
            if str(own) == message or is_scheme(model):
                return {"message": first, "field": "model", "position": int(place[1]) - 1}
        typed = (name for name in ("kernel", "derive", "weights") if name in given)
        return {"message": first, "field": next(typed, None)}
    named = [name.replace("-", "_") for name in re.findall(r"--([a-z][a-z-]*)", message)]
    blamed = (name for name in named if name in given or name in ("y", "kernel"))
    return {"message": message, "field": next(blamed, None)}


class Desk:
    def __init__(self) -> None:
        self._read: tuple[Any, Reading] | None = None
        self._last: Outcome | None = None

    def _reading(self, upload: Upload, given: Given) -> Reading:
        options = checked(ReadOptions, part_of(given, ReadOptions))
        key = upload.name, upload.checksum, options
        if self._read is None or self._read[0] != key:
            self._read = key, Reading(read_content(upload.content, upload.name, options))
        return self._read[1]

    def _download(self, outcome: Outcome, place: int, name: str) -> bytes:
        if name == "report.html":
            command, task = recipes.command_line(outcome.words(place)), outcome.task
            return outcome.report(place).html(command, {task.file: task.checksum}).encode()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            (outcome.write_table if path.stem == "table" else outcome.write_figure)(place, path)
            return path.read_bytes()

    def answer(self, upload: Upload, question: Question, progress: Progress) -> Answer:
        shown: dict[str, Any] = {}
        given: Given = {}
        model = question.model.strip() if question.tool == "fit" else None
        reading = None
        try:
            given = given_in(question.tool, question.options)
            reading = self._reading(upload, given)
            shown = about_file(reading, question.tool)
            if model == "":
                return as_json(shown | {"preview": preview(reading, given)})
            task = Task(question.tool, upload.name, upload.checksum, model, given)
            if self._last is None or self._last.task != task:
                self._last = TOOLS[task.tool](task, reading, progress)
            outcome = self._last
            place = question.place if 0 <= question.place < len(outcome.names) else 0
            shown |= {"curves": outcome.names, "place": place}
            if question.download:
                return Answer(self._download(outcome, place, question.download), is_file=True)
            with np.errstate(all="ignore"):
                shown["result"] = outcome.view(place) | {
                    "excluded": excluded_in(given),
                    "command": recipes.command_line(outcome.words(place)),
                    "python": outcome.python(place),
                }
        except InputError as error:
            shown["error"] = _problem(error, given, model or "")
            if reading is not None and question.tool != "pls":
                with contextlib.suppress(InputError):  # the first error is the one to tell
                    shown["preview"] = preview(reading, given)
        return as_json(shown)
