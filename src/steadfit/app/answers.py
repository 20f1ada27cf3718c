"""Answers the page's questions about one file, and remembers the last result."""

import contextlib
import json
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.app import recipes
from steadfit.app.forms import about_file, given_in, offered, preview, takes_model, tools
from steadfit.core.errors import InputError
from steadfit.core.inputs import InputFile, recording
from steadfit.core.kernel_source import Floats
from steadfit.core.options import taken
from steadfit.core.threads import Progress
from steadfit.formula.parser import parse
from steadfit.formula.scheme import is_scheme
from steadfit.io.options import ReadOptions
from steadfit.io.reading import read_content
from steadfit.models.named import NAMED_MODELS
from steadfit.report.plain import plain
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.read import Reading
from steadfit.tools.results import write_report
from steadfit.tools.tool import Given, Kind, Tool, View, excluded_in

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


def _inputs(tool: Tool, reading: Reading, model: str | None) -> Given:
    """The upload is the table, and what is typed is the text."""
    values = [model if own.kind == Kind.TEXT else reading for own in tool.inputs]
    return {own.name: [v] if own.repeats else v for own, v in zip(tool.inputs, values, strict=True)}


def _download(view: View, place: int, name: str, upload: Upload, command: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if path.stem == "report":
            file = InputFile(upload.name, "", sha256=upload.checksum)
            write_report(view.whole(place).made_from([file]), path, command)
        elif path.stem == "table":
            view.whole(place).write_table("out", path)
        else:
            (view.whole if path.stem == "curves" else view.part)(place).plot(path)
        return path.read_bytes()


class Desk:
    def __init__(self) -> None:
        self._tools = tools()
        self._read: tuple[Any, Reading] | None = None
        self._last: tuple[Any, View] | None = None

    def _reading(self, upload: Upload, given: Given) -> Reading:
        options = taken(ReadOptions, given)
        key = upload.name, upload.checksum, options
        if self._read is None or self._read[0] != key:
            self._read = (
                key,
                Reading(read_content(upload.content, upload.name, options), upload.name),
            )
        return self._read[1]

    @recording(sealed=True)
    def answer(self, upload: Upload, question: Question, progress: Progress) -> Answer:
        shown: dict[str, Any] = {}
        given: Given = {}
        tool, form = self._tools[question.tool]
        model = question.model.strip() if takes_model(tool) else None
        reading = None
        try:
            given = given_in(offered(tool, form), question.options)
            reading = self._reading(upload, given)
            shown = about_file(reading, form)
            if model == "":
                return as_json(shown | {"preview": preview(reading, given)})
            task = tool.name, upload.name, upload.checksum, model, given
            if self._last is None or self._last[0] != task:
                self._last = task, form.view(_inputs(tool, reading, model), given, progress)
            view = self._last[1]
            place = question.place if 0 <= question.place < len(view.names) else 0
            shown |= {"curves": view.names, "place": place}
            call = view.call(place)
            words = recipes.arguments(tool.name, upload.name, model, call.options)
            command = recipes.command_line(words)
            if question.download:
                content = _download(view, place, question.download, upload, command)
                return Answer(content, is_file=True)
            with np.errstate(all="ignore"):
                shown["result"] = view.shown(place) | {
                    "excluded": excluded_in(given),
                    "command": command,
                    "python": recipes.python_call(tool, upload.name, model, call, place),
                }
        except InputError as error:
            shown["error"] = _problem(error, given, model or "")
            if reading is not None and form.has_curves:
                with contextlib.suppress(InputError):  # the first error is the one to tell
                    shown["preview"] = preview(reading, given)
        return as_json(shown)
