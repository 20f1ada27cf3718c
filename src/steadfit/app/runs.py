"""An analysis as the command that it stands for: files in a folder, and options as typed."""

import contextlib
import hashlib
import json
import re
import shutil
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any, Generic, NamedTuple, TypeVar

from steadfit.app.files import File, Maker, file_of, named_apart, sources, stored_file
from steadfit.app.forms import data_input, given_in, offered, takes_file, tools
from steadfit.app.left_out import as_options, points_in, tables_of
from steadfit.app.project import Analysis, Data, Project, file_name
from steadfit.core.errors import InputError
from steadfit.core.inputs import InputFile, note_input, recording, sealed
from steadfit.core.options import Typed, flag, several, taken
from steadfit.core.threads import Progress
from steadfit.data.exclusions import NoSuchPointError
from steadfit.io.instruments.relaxometers import PARAMETERS
from steadfit.io.options import ReadOptions
from steadfit.io.workbook import is_workbook
from steadfit.stacks.sources import is_stack
from steadfit.tools.read import Reading, reading_of
from steadfit.tools.tool import Given, Kind, Output, Tool
from steadfit.tools.view import View

_Value = TypeVar("_Value")
_MOST_KEPT = 12


class _Recent(Generic[_Value]):
    """The values that were last asked for."""

    def __init__(self, forget: Callable[[_Value], object] = id) -> None:
        self._values: OrderedDict[Hashable, _Value] = OrderedDict()
        self._forget = forget

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._values:
            self._values[key] = make()
        self._values.move_to_end(key)
        if len(self._values) > _MOST_KEPT:
            self._forget(self._values.popitem(last=False)[1])
        return self._values[key]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=vars).encode()).hexdigest()


class Run(NamedTuple):
    tool: Tool
    inputs: Given
    given: Given
    files: Sequence[File]
    folder: Path

    @property
    def main(self) -> list[File]:
        """The files of its data."""
        own = data_input(self.tool)
        names = several(self.inputs[own.name] or ()) if own else []
        by_name = {file.name: file for file in self.files}
        return [by_name[name] for name in names]

    @property
    def need(self) -> str | None:
        """The first input that it still lacks."""
        every = self.tool.inputs
        needed = (own for own in every if own.is_required or data_input(self.tool))
        return next((own.name for own in needed if not self.inputs.get(own.name)), None)

    def commands(self) -> list[Sequence[str]]:
        """The words of its command, after those of the commands that write its files."""
        words = ["steadfit", self.tool.name]
        for own in self.tool.inputs:
            texts = several(self.inputs[own.name] or ())
            words += [f" {text}" if text.startswith("-") else text for text in texts]
        for name, value in self.given.items():
            for item in several(value):
                words += [flag(name)] if item is True else [flag(name), item]
        return [*(own for file in self.files if file.maker for own in file.maker.commands), words]

    @contextlib.contextmanager
    def entered(self) -> Iterator[dict[str, InputFile]]:
        """Where its files are, and no other can be read."""
        with (
            contextlib.chdir(self.folder),
            sealed([f.name for f in self.files]),
            recording() as read,
        ):
            yield read


class Done(NamedTuple):
    run: Run  # with the points that are left out among its options
    view: View
    left_out: Sequence[str]  # those that applied

    def written(
        self, option: str, suffix: str, write: Callable[..., object] | None = None
    ) -> bytes:
        """What an output option writes. A folder comes as a zip archive."""
        output = self.run.tool.options.get(option)
        if not isinstance(output, Output):
            raise InputError(f"This analysis has no output '{option}'.")
        with tempfile.TemporaryDirectory(dir=self.run.folder.parent) as folder, self.run.entered():
            path = Path(folder, "output" if output.is_folder else file_name(f"output{suffix}"))
            (write or output.write)(self.view.result, str(path), "")
            if output.is_folder:
                path = Path(shutil.make_archive(f"{folder}/packed", "zip", path))
            if not path.exists():
                raise InputError("The analysis failed, so there is nothing to save.")
            return path.read_bytes()


class Runner:
    """Remembers the last files, readings and results, by all that they depend on."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._files, self._readings = _Recent[File](), _Recent[Reading]()
        self._folders, self._done = _Recent[Path](shutil.rmtree), _Recent[Done]()

    def turn_to(self, project: Project, blob: Callable[[str], bytes], progress: Progress) -> None:
        self.project, self._blob, self._progress = project, blob, progress
        self._open: list[str] = []

    def analysis(self, key: str) -> Analysis:
        found = self.project.analyses.get(key)
        if found is None or found.removed:
            raise InputError("That analysis was removed. Undo that, or choose other data.")
        if found.tool not in tools():
            raise InputError(f"This steadfit has no tool '{found.tool}'. Upgrade steadfit.")
        return found

    def _derived(self, data: Data, key: str) -> File:
        if data.source in self._open:
            raise InputError(f"{data.name} is a result of this analysis, so it cannot be its data.")
        try:
            done = self.done(data.source)
        except InputError as error:
            cause = re.sub(r"--(?=[a-z])", "", str(error))  # the flags are not this analysis's
            raise InputError(
                f"{data.name} comes from an analysis with no result: {cause}"
            ) from None
        name, run = file_name(data.name), done.run
        *earlier, last = run.commands()
        maker = Maker([*earlier, [*last, flag(data.output), name]], sources(run.files))

        def make() -> File:
            return file_of(key, name, done.written(data.output, PurePath(name).suffix))

        task = _digest(key, maker.commands, [file.digest for file in run.files])
        return self._files.get(task, make)._replace(maker=maker)

    def file(self, key: str) -> File:
        data = self.project.data.get(key)
        if data is None or data.removed:
            name = data.name if data else "A file of this analysis"
            raise InputError(f"{name} was removed from the project. Undo that, or choose another.")
        if data.source:
            return self._derived(data, key)
        return self._files.get(
            _digest(key, data),
            lambda: stored_file(key, data, self._blob(data.blob) if data.blob else b""),
        )

    def _with_companions(self, keys: Sequence[str]) -> list[File]:
        """An instrument's settings go with the files that they were dropped with."""
        every = self.project.data
        drops = {every[key].drop for key in keys if key in every} - {""}
        beside = [k for k, own in every.items() if own.name == PARAMETERS and own.drop in drops]
        wanted = dict.fromkeys([*keys, *(key for key in beside if not every[key].removed)])
        return named_apart(map(self.file, wanted))

    def _folder(self, files: Sequence[File]) -> Path:
        def make() -> Path:
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
            for file in files:
                (folder / file.name).write_bytes(file.content)
            return folder

        return self._folders.get(tuple((file.name, file.digest) for file in files), make)

    def run_of(self, analysis: Analysis) -> Run:
        tool = tools()[analysis.tool]
        given, known = dict(given_in(tool, analysis.options)), offered(tool)
        places = [own.name for own in tool.inputs if own.kind != Kind.TEXT]
        places += [name for name, about in known.items() if takes_file(name, about)]
        chosen = {name: analysis.files.get(name, ()) for name in places}
        files = self._with_companions([key for keys in chosen.values() for key in keys])
        # An empty sheet or layout is as none.
        names = {file.key: file.name for file in files if file.content.strip()}
        values = {name: [names[k] for k in keys if k in names] for name, keys in chosen.items()}
        for own in (own for own in tool.inputs if own.kind == Kind.TEXT):
            values[own.name] = list(filter(None, map(str.strip, analysis.texts.get(own.name, ()))))
        inputs = {
            own.name: values[own.name] if own.repeats else next(iter(values[own.name]), None)
            for own in tool.inputs
        }
        for name in (name for name in places if name in known and values[name]):
            given[name] = Typed(values[name]) if known[name].repeats else values[name][0]
        return Run(tool, inputs, given, files, self._folder(files))

    def run(self, key: str) -> Run:
        self._open.append(key)
        try:
            return self.run_of(self.analysis(key))
        finally:
            self._open.pop()

    def reading(self, run: Run, file: File, given: Given | None = None) -> Reading | None:
        """None for what the tool does not read as a table."""
        own, given = data_input(run.tool), run.given if given is None else given
        is_other = file.name.lower().endswith((".sdf", ".sd"))
        with run.entered():
            if not own or not own.kind & Kind.TABLE or is_other or is_stack(file.name):
                return None
            digests = [other.digest for other in run.files if other.name == PARAMETERS]
            key = file.name, file.digest, taken(ReadOptions, given), *digests
            return self._readings.get(key, lambda: reading_of(file.name, given))

    def tables(self, run: Run) -> dict[str, str]:
        """Those to which its left-out points belong."""
        readings: dict[str, Reading | None] = {}
        for file in run.main:
            with contextlib.suppress(InputError):
                if run.tool.form.has_records or is_workbook(file.content):
                    readings[file.name] = self.reading(run, file)
        files = ((file, readings.get(file.name)) for file in run.main)
        return tables_of(files, run.given, run.tool.form.has_records)

    def left_out(self, key: str, run: Run) -> dict[str, tuple[str, str]]:
        return points_in(self.analysis(key).left_out, self.tables(run))

    def _finished(self, run: Run, keys: list[str]) -> Done:
        """Points of other columns stay in the project, for when those are fitted again."""
        while True:
            excluded = Typed([*run.given.get("exclude", ()), *as_options(keys)])
            own = run._replace(given={**run.given, **({"exclude": excluded} if excluded else {})})
            try:
                with own.entered() as read:
                    for file in run.files:
                        note_input(file.name, file.content)
                    result = run.tool.run(own.inputs, own.given, self._progress)
                    known = {file.name: file.digest for file in run.files}
                    result.made_from(f._replace(sha256=known[f.name]) for f in read.values())
                    return Done(own, run.tool.form.view(result, own.inputs, own.given), keys)
            except NoSuchPointError as error:
                idle = {
                    ":".join(map(str, i)) if isinstance(i, tuple) else str(i) for i in error.items
                }
                if idle.isdisjoint(keys):
                    raise
                keys = [key for key in keys if key not in idle]

    def done(self, key: str, run: Run | None = None) -> Done:
        run = run or self.run(key)
        if run.need:
            raise InputError(f"It still needs its {run.need}.")
        keys = sorted(self.left_out(key, run)) if "exclude" in run.tool.options else []
        digests = [(file.name, file.digest) for file in run.files]
        task = _digest(run.tool.name, run.inputs, run.given, digests, keys, str(run.folder))
        done = self._done.get(task, lambda: self._finished(run, keys))
        return done._replace(run=done.run._replace(files=run.files))
