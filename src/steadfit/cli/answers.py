"""The questions that `fit` answers beyond the parameters: --test and --unknowns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from steadfit.cli.common import TABLES, option, together
from steadfit.core.errors import InputError
from steadfit.io.output import write_rows
from steadfit.report.answers import UnknownsSummary
from steadfit.report.layout import Summary
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.differences import hypothesis
from steadfit.tools.fit.unknowns_file import unknown_rows, unknowns_in
from steadfit.tools.read import as_table

_MOST_CURVES = 400  # each is analysed in full

question_flags: Callable[[Callable[..., None]], Callable[..., None]] = together(
    option(
        "--test",
        group="Questions",
        multiple=True,
        metavar="k|hill=1",
        help="Does this parameter differ between the curves, or from this value?",
    ),
    option(
        "--unknowns",
        group="Questions",
        metavar="FILE",
        help="Read x off the curve for each reading in this file. --out then writes these.",
    ),
)


class Answers(NamedTuple):
    entry: dict[str, Any]
    summaries: Sequence[Summary]
    wrote_out: bool = False


class Questions:
    """Takes its own options out of the command's flags, and checks them before any fit."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self.tests: list[str] = list(dict.fromkeys(flags.pop("test")))
        file = flags.pop("unknowns")
        self.inputs: list[str] = [] if file is None else [file]
        for text in self.tests:
            hypothesis(text)
        self.table = None if file is None else as_table(file)

    def answered(self, batch: Batch, out: str | None) -> Answers:
        entry: dict[str, Any] = {"tests": [], "unknowns": []}
        if not self.tests and self.table is None:
            return Answers(entry, [])
        if len(batch) > _MOST_CURVES:
            raise InputError(
                f"--test and --unknowns take up to {_MOST_CURVES} curves, and there are "
                f"{len(batch)}. Choose some with --y or --where."
            )
        tests = [test for text in self.tests for test in batch.test(text)]
        entry["tests"] = [test.to_dict() for test in tests]
        summaries: list[Summary] = [test.describe() for test in tests]
        if self.table is None:
            return Answers(entry, summaries)
        unknowns = entry["unknowns"] = unknowns_in(self.table, batch)
        setup, notes = batch._contents.setup, self.table.notes
        x = next(iter(setup.predictors.values()))
        summaries.append(
            UnknownsSummary(unknowns, self.table.source, x, setup.options.level, notes)
        )
        if not out or not out.lower().endswith(TABLES):
            return Answers(entry, summaries)
        write_rows(out, unknown_rows(unknowns))
        return Answers(entry, summaries, wrote_out=True)
