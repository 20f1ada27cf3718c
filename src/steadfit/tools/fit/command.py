"""What the command `fit` does beyond `fit_many`: stacks as files, tests, and unknowns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.options import abouts, taken
from steadfit.core.threads import Progress
from steadfit.data.plates import PlateOptions
from steadfit.fitting.many.maps import flags_of
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import check_output, writing
from steadfit.io.table import Table
from steadfit.report.batch_summary import BatchSummary
from steadfit.report.fit_summary import UnknownsSummary
from steadfit.report.layout import Summary
from steadfit.report.sections import MOST_IN_FULL, Report
from steadfit.stacks.sources import is_stack
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.differences import Difference, hypothesis
from steadfit.tools.fit.one_curve import fit_options
from steadfit.tools.fit.stack_files import fit_stack_file
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.fit.unknowns_file import unknown_rows, unknowns_in
from steadfit.tools.read import as_table, reading_of, tables_in
from steadfit.tools.results import TABLE_SUFFIXES, PathLike, Result, Tables, sheet_of
from steadfit.tools.view import Given

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUESTIONS = "Questions"
_MOST_ASKED = 400  # curves, since each is analysed in full
_ARRAYS, _GROUP = ".npz", ".zarr"


def _write_arrays(batch: Batch, path: str) -> None:
    arrays = {"ok": batch.ok, "codes": batch.codes, "flags": flags_of(batch.codes)}
    arrays |= {name: batch.fits.read(name) for name in ("n", "outliers", "rss", "scale")}
    for name in batch.values:
        arrays |= {f"values/{name}": batch.values[name], f"stderr/{name}": batch.stderr[name]}
    with writing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class Answered(Result):
    """A batch, with the answers to further questions about it."""

    batch: Batch
    tests: Sequence[Difference] = ()
    unknowns: UnknownsSummary | None = None

    @property
    def _answers(self) -> list[Summary]:
        return [*(test.describe() for test in self.tests), *filter(None, [self.unknowns])]

    @property
    def has_failed(self) -> bool:
        return bool((self.batch.status == "failed").all())

    def describe(self) -> Summary:
        return self.batch.describe()

    def summaries(self, outputs: Collection[str]) -> list[Summary]:
        own = [fit.describe() for fit in self.batch] if self.batch.is_few else [self.describe()]
        return [*own, *self.batch.remarks(), *self._answers]

    def notices(self, outputs: Collection[str]) -> Iterator[str]:
        if len(self.batch) > BatchSummary.MOST_LISTED and not {"json", "out"} & set(outputs):
            yield "\nFor each curve's values, add --out results.csv."
        if self.has_failed and "json" not in outputs and len(self.batch) <= MOST_IN_FULL:
            yield "The fit failed."
        elif self.has_failed:
            yield f"The fit failed. {self.batch[0].warnings[0].message}"

    def to_dict(self) -> dict[str, Any]:
        return self.batch.to_dict() | {
            "tests": [test.to_dict() for test in self.tests],
            "unknowns": self.unknowns.entries if self.unknowns else [],
        }

    def implied_settings(self) -> dict[str, Any]:
        return {"weights": self.batch.setup.options.weights}

    def tables(self) -> Tables:
        own, found = self.batch.tables(), self.unknowns
        return {**own, "out": lambda: sheet_of(unknown_rows(found.entries))} if found else own

    def write_table(self, name: str, path: PathLike) -> None:
        suffix = Path(path).suffix.lower()
        if suffix == _ARRAYS:
            _write_arrays(self.batch, self.writable(path))
        elif suffix != _GROUP:  # which was written as the fit went
            super().write_table(name, path)

    def figure(self) -> "Figure":
        return self.batch.figure(self._answers)

    def page(self) -> Report:
        return self.batch.page(self._answers)

    def save(self, path: PathLike) -> None:
        if not self.has_failed:
            (self.batch if len(self.batch) > 1 else self.batch[0]).save(self.writable(path))


def fit_options_in(given: Given) -> FitOptions:
    return fit_options({name: given.get(name) for name in abouts(FitOptions)})


def options_in(given: Given) -> tuple[FitOptions, BatchOptions, PlateOptions]:
    return fit_options_in(given), taken(BatchOptions, given), taken(PlateOptions, given)


def _is_group(path: str) -> bool:
    return Path(path).suffix.lower() == _GROUP


def check_out(path: str, inputs: Given, taken: Sequence[str]) -> None:
    arrays = (_ARRAYS, _GROUP) if any(map(is_stack, inputs["files"])) else ()
    check_output(path, TABLE_SUFFIXES + arrays, taken, is_folder=_is_group(path))


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except (OSError, ValueError):  # a formula may be too long for a path, or hold odd signs
        return False


def _fitted(files: Sequence[str], model: str, given: Given, progress: Progress) -> Batch:
    options, together, plate = options_in(given)
    x, y, out = given.get("x", []), given.get("y", []), given.get("out", "")
    if not any(map(is_stack, files)):
        tables = [table for file in files for table in tables_in(reading_of(file, given))]
        return fit_tables(tables, model, x, y, options, together, plate, progress)
    plate.refuse("a stack")
    if len(files) > 1 or y or together.by or "residuals" in given:
        raise InputError("A stack is fitted alone, and without --y, --by or --residuals.")
    group = out if _is_group(out) else None
    return fit_stack_file(files[0], model, x, options, together, group, progress)


def _unknowns(table: Table, batch: Batch) -> UnknownsSummary:
    setup = batch.setup
    x, level = next(iter(setup.predictors.values())), setup.options.level
    return UnknownsSummary(unknowns_in(table, batch), table.source, x, level, table.notes)


def run_fit(inputs: Given, given: Given, progress: Progress) -> Answered:
    files, model = inputs["files"], inputs["model"]
    if not files:
        raise InputError(
            'Give a file and then a model: steadfit fit data.csv "y = A*exp(-k*t) + b"'
        )
    if _is_file(model) and not _is_file(files[0]) and files[0] != "-" and not is_stack(files[0]):
        raise InputError(f"The file comes first, and then the model: steadfit fit {model} MODEL")
    asked = list(dict.fromkeys(given.get("test", ())))
    for text in asked:  # the questions are checked before any fit
        hypothesis(text)
    readings = as_table(given["unknowns"]) if "unknowns" in given else None
    batch = _fitted(files, model, given, progress)
    if (asked or readings) and len(batch) > _MOST_ASKED:
        raise InputError(
            f"--test and --unknowns take up to {_MOST_ASKED} curves, and there are "
            f"{len(batch)}. Choose some with --y or --where."
        )
    tests = [test for text in asked for test in batch.test(text)]
    return Answered(batch, tests, None if readings is None else _unknowns(readings, batch))
