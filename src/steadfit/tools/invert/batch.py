"""The inversion of every curve in some files."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.threads import Progress, in_threads
from steadfit.fitting.options import FitOptions
from steadfit.inversion.options import InvertOptions
from steadfit.tools.invert.records import Record, records_in
from steadfit.tools.invert.result import Inversion
from steadfit.tools.invert.run import invert_record, split_options
from steadfit.tools.read import Reading, tables_in


class Inversions(NamedTuple):
    results: list[Inversion]
    entries: list[dict[str, Any]]  # as in the JSON, with the curves that failed


def _attempt(
    job: tuple[Record, InvertOptions, FitOptions],
) -> tuple[Inversion | InputError, dict[str, Any]]:
    try:
        result = invert_record(*job)
    except InputError as error:
        record = job[0]
        return error, {
            "curve": record.name,
            "source": record.table.source,
            "status": "failed",
            "warnings": [Finding("failed", str(error))._asdict()],
        }
    return result, result.to_dict()


def invert_all(
    readings: Iterable[Reading],
    x: Sequence[str],
    y: Sequence[str],
    given: Mapping[str, Any],
    progress: Progress,
) -> Inversions:
    """A curve that cannot be inverted does not stop the others."""
    jobs = []
    for tables in map(tables_in, readings):
        options, choice = split_options(given, tables[0])
        jobs += [(record, options, choice) for record in records_in(tables, options, x, y, choice)]
    outcomes = list(progress(in_threads(_attempt, jobs, choice.threads), len(jobs)))
    results = [result for result, _ in outcomes if isinstance(result, Inversion)]
    if not results and isinstance(first := outcomes[0][0], InputError):
        raise first
    return Inversions(results, [entry for _, entry in outcomes])
