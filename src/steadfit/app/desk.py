"""Answers the page's questions about a project. Each kind of question is a method of `Desk`."""

import io
import itertools
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.app import answers, recipes
from steadfit.app.files import sources
from steadfit.app.layouts import plates_of
from steadfit.app.project import project_of
from steadfit.app.runs import Runner
from steadfit.app.store import Store
from steadfit.app.suggestions import analyses_for
from steadfit.core.errors import InputError
from steadfit.core.options import taken
from steadfit.core.threads import Progress
from steadfit.io.options import ReadOptions
from steadfit.io.reading import read_content
from steadfit.io.sheets import rows_of_table, sheets_in
from steadfit.report.charts.figure import chart_figure
from steadfit.report.charts.look import Look, styled
from steadfit.report.plain import plain
from steadfit.report.sections import data_url
from steadfit.report.style import FIGURE_SUFFIXES, write_figure
from steadfit.tools.results import Figure, Result, write_report

KINDS = (
    *("result", "table", "picture", "plates", "guess", "onward", "sheet", "suggest"),
    *("chart", "output", "data"),  # which give files
)
_MOST_CELLS = 2_000_000  # that the page is sent
_SIZES, _PRINT = (200, 4000), 400  # of a saved chart, in pixels on screen and in dots to an inch


@dataclass(frozen=True)
class Question:
    project: str
    kind: str
    item: str = ""  # the key of an analysis, or of data
    place: int = 0  # of a curve, or of a sheet
    name: str = ""  # of a table, an output or a sheet
    suffix: str = ""
    keys: Sequence[str] = ()
    options: Mapping[str, str] = field(default_factory=dict)  # for reading a sheet, or the shell
    look: Look = field(default_factory=Look)
    size: tuple[float, float] = (640, 480)
    with_data: bool = True


class Answer(NamedTuple):
    content: bytes
    is_file: bool = False


def _listed(value: Any) -> Any:
    """Seven digits of each value, or of their range if that is less. All 17 are slow to write."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f" or not value.ndim:
        return value.tolist() if getattr(value, "ndim", 0) else plain(value)
    is_finite = np.isfinite(value)
    with np.errstate(all="ignore"):
        size = np.minimum(np.abs(value), np.ptp(value[is_finite]) if is_finite.any() else 0)
        scale = 10 ** (6 - np.floor(np.log10(size)))
        rounded = np.round(value * scale) / scale
    listed = np.where(np.isfinite(rounded), rounded, value).tolist()
    for k in np.flatnonzero(~is_finite).tolist():
        listed[k] = None
    return listed


def as_json(content: Any) -> Answer:
    return Answer(json.dumps(content, default=_listed, allow_nan=False).encode())


def refusal(message: str) -> Answer:
    return as_json({"error": {"parts": [message], "actions": []}})


def _place(question: Question, names: Sequence[str]) -> int:
    if question.name and question.name in names:
        return names.index(question.name)
    place = int(question.name) - 1 if question.name.isdecimal() else question.place
    return place if 0 <= place < len(names) else 0


class Desk:
    def __init__(self, store: Store, scratch: Path) -> None:
        self._store, self._runner = store, Runner(scratch)

    def answer(self, question: Question, progress: Progress) -> Answer:
        method: Callable[[Question], Any] = getattr(self, f"_{question.kind}")
        try:
            project = project_of(self._store.head(question.project).state)
            self._runner.turn_to(project, partial(self._store.blob, question.project), progress)
            found = method(question)
        except InputError as error:
            return refusal(str(error))
        except OSError as error:
            cause = f"Cannot use {self._store.folder}: {error.strerror or error}"
            return refusal(f"{cause}. If the disk is full, make room and try again.")
        return Answer(found, is_file=True) if isinstance(found, bytes) else as_json(found)

    def _result(self, question: Question) -> dict[str, Any]:
        return answers.shown(self._runner, question.item, question.place)

    def _table(self, question: Question) -> dict[str, Any]:
        done = self._runner.done(question.item)
        with done.run.entered():
            if (table := done.view.tables().get(question.name)) is None:
                raise InputError("This result has no such table.")
            header, rows = table.make()
            most = _MOST_CELLS // max(len(header), 1)
            first = [list(row) for row in itertools.islice(rows, most + 1)]
        return {"header": list(header), "rows": plain(first[:most]), "is_cut": len(first) > most}

    def _picture(self, question: Question) -> dict[str, Any]:
        done = self._runner.done(question.item)
        if not isinstance(done.view.result, Result):
            raise InputError("This result has no figure.")
        with done.run.entered():
            return {"address": data_url(done.view.result.plot())}

    def _plates(self, question: Question) -> dict[str, Any]:
        run = self._runner.run(question.item)
        readings = [own for file in run.main if (own := self._runner.reading(run, file))]
        with run.entered():
            return dict(plain(plates_of(readings, run.given.get("layout"))))

    def _guess(self, question: Question) -> dict[str, Any]:
        run = self._runner.run(question.item)
        reading = self._runner.reading(run, run.main[0]) if run.main else None
        with run.entered():
            guess = run.tool.form.guess
            return {"guessed": guess(reading, run.given) if guess and reading else []}

    def _onward(self, question: Question) -> dict[str, Any]:
        done = self._runner.done(question.item)
        with done.run.entered():
            return {"options": done.view.onward()}

    def _suggest(self, question: Question) -> dict[str, Any]:
        return {"analyses": analyses_for(self._runner, question.keys)}

    def _sheet(self, question: Question) -> dict[str, Any]:
        """What is not laid out in cells comes as the tables that were read, and is fixed."""
        file, data = self._runner.file(question.item), self._runner.project.data[question.item]
        if data.source and file.name.endswith(".json"):
            raise InputError("This is a model, which has no cells.")
        given = vars(data) if any(data.cells.values()) else question.options
        options = taken(ReadOptions, given, ["separator", "encoding"])
        try:
            sheets = sheets_in(file.content, file.name, options.separator, options.encoding)
            names = [sheet.name for sheet in sheets]
            is_fixed = bool(data.source) or data.wells is not None
            sheet = sheets[place := _place(question, names)]
            rows, count, separator = sheet.rows(_MOST_CELLS), len(sheet.lines), sheet.separator
        except InputError:
            tables = read_content(file.content, file.name, options).tables
            names, is_fixed, separator = [table.name for table in tables], True, "\t"
            place = _place(question, names)
            rows = rows_of_table(tables[place]) if tables else []
            count = len(rows)
        about = {"names": names, "place": place, "is_fixed": is_fixed, "is_cut": len(rows) < count}
        return about | {
            "file": file.name,
            "rows": rows,
            "separator": separator,
            "encoding": options.encoding,
        }

    def _figure(self, question: Question) -> "Figure | None":
        """As it is on screen, by the look and the size that the page sends."""
        done = self._runner.done(question.item)
        place, (width, height) = answers.place_in(done, question.place), question.size
        with done.run.entered(), np.errstate(all="ignore"):
            panels = styled(done.view.panels(place, question.look.together), question.look)
            return chart_figure(panels, *np.clip((width, height), *_SIZES)) if panels else None

    def _chart(self, question: Question) -> bytes:
        if question.suffix not in FIGURE_SUFFIXES or not (figure := self._figure(question)):
            raise InputError("There is no such chart to save.")
        with np.errstate(all="ignore"):
            write_figure(figure, content := io.BytesIO(), question.suffix[1:], _PRINT)
        return content.getvalue()

    def _output(self, question: Question) -> bytes:
        done = self._runner.done(question.item)
        if question.name != "report":
            return done.written(question.name, question.suffix)
        lines = recipes.command_lines(done.run.commands())
        command = lines.get(question.options.get("shell", "")) or next(iter(lines.values()))
        held = {file.name: file.content for file in sources(done.run.files) if question.with_data}
        chart = None if question.look == Look() else self._figure(question)
        return done.written(
            "report",
            ".html",
            lambda result, path, _: write_report(result, path, command, held, chart),
        )

    def _data(self, question: Question) -> bytes:
        """Of one item of data; or all that an analysis starts from, as an archive if several."""
        if question.item in self._runner.project.data:
            return self._runner.file(question.item).content
        files = sources(self._runner.run(question.item).files)
        if len(files) == 1:
            return files[0].content
        with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.writestr(file.name, file.content)
        return content.getvalue()
