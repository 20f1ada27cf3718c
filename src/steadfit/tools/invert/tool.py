"""The tools invert and contin."""

from steadfit.core.errors import InputError
from steadfit.core.options import taken
from steadfit.core.threads import Progress, in_threads
from steadfit.fitting.options import FitOptions
from steadfit.inversion.setup import InvertOptions
from steadfit.tools.invert.contin import DeckRuns, run_deck
from steadfit.tools.invert.inputs import Record, records_in
from steadfit.tools.invert.map_result import InversionMaps
from steadfit.tools.invert.map_run import invert_maps, map_kernels
from steadfit.tools.invert.one_curve import invert_record
from steadfit.tools.invert.result import Failure, Inversion, Inversions
from steadfit.tools.invert.run import SHARED, split_options
from steadfit.tools.invert.view import FORM
from steadfit.tools.read import reading_of, tables_in
from steadfit.tools.tool import (
    READING,
    Given,
    Input,
    Kind,
    Tool,
    X,
    columns,
    options_of,
    outputs,
)

_OUTPUTS = outputs("out", "residuals", "plot", "report", "save")


def _attempt(job: tuple[Record, InvertOptions, FitOptions]) -> Inversion | Failure:
    try:
        result = invert_record(*job)
    except InputError as error:
        return Failure(job[0].name, job[0].table.source, str(error))
    result.to_dict()  # so that the checks, too, are made on all cores
    return result


def _invert_all(inputs: Given, given: Given, progress: Progress) -> Inversions | InversionMaps:
    """A curve that cannot be inverted does not stop the others."""
    readings = [reading_of(file, given) for file in inputs["files"]]
    if kernels := map_kernels(given, readings):
        return invert_maps(kernels, given, readings, progress)
    jobs, x, y = [], given.get("x", []), given.get("y", [])
    for reading in readings:
        tables = tables_in(reading)
        options, choice = split_options(given, tables[0])
        jobs += [(record, options, choice) for record in records_in(tables, options, x, y, choice)]
    outcomes = list(progress(in_threads(_attempt, jobs, choice.threads), len(jobs)))
    if all(isinstance(outcome, Failure) for outcome in outcomes):
        raise InputError(outcomes[0].message)
    return Inversions(outcomes)


INVERT = Tool(
    "invert",
    "Find the distribution behind a decay or a pattern.",
    [
        "steadfit invert decay.csv --kernel laplace --plot rates.png",
        "steadfit invert sample.ASC --kernel dls --basis volume",
        "steadfit invert protein.dat --kernel saxs",
        "steadfit invert matrix.csv --kernel t1-t2 --plot map.png",
        'steadfit invert blurred.csv --kernel "exp(-(x - g)^2/8)" --grid 0:50:101',
    ],
    "Find the smoothest distribution that fits the data, by Provencher's CONTIN method, and say "
    "which of its peaks the data require. Settings come from the file, and flags override them.",
    [Input("files", Kind.TABLE, "FILE...", repeats=True)],
    {
        **options_of(InvertOptions),
        "x": X,
        "y": columns("The signal, or a record by its name or number; by default each in turn."),
        **options_of(FitOptions, SHARED),
        **READING,
        **_OUTPUTS,
    },
    _invert_all,
    form=FORM,
)


def _contin(inputs: Given, given: Given, progress: Progress) -> DeckRuns:
    taken(FitOptions, given, ["threads"])  # only checked: each data set needs the one before
    return run_deck(inputs["deck"])


CONTIN = Tool(
    "contin",
    "Run an input deck of the original CONTIN.",
    [
        "steadfit contin sample.in",
        "steadfit contin sample.in --out distribution.csv --plot distribution.png",
    ],
    "Run a deck of CONTIN 2DP, with the original's scan of alpha and its choice.",
    [Input("deck", Kind.DECK)],
    {**options_of(FitOptions, ["threads"]), **_OUTPUTS},
    _contin,
)
