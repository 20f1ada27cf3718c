"""The flags that give a fit's values again, with nothing left to learn."""

import itertools
import numbers
from collections.abc import Iterable, Iterator

from steadfit.core.options import flag
from steadfit.core.rows import cells_in
from steadfit.data.exclusions import in_lines
from steadfit.fitting.fit import Fit
from steadfit.fitting.inference import regions
from steadfit.fitting.problem import Problem, Solution
from steadfit.noise.families import BINOMIAL
from steadfit.tools.fit.setup import Setup

_Place = tuple[str, int]  # a column, or none for the whole line; and the line, or else the row


def _places(setup: Setup, rows: Iterable[int]) -> set[_Place]:
    known, cells = setup.positions if setup.lines is None else setup.lines, cells_in(setup.lines)
    return {
        (cells[row].column if cells else setup.column, row if known is None else int(known[row]))
        for row in rows
    }


def _outliers(setup: Setup, problem: Problem, solution: Solution) -> set[_Place]:
    """Only least squares leaves them out. The other estimators have their own ways."""
    if solution.method != "ls" or solution.kept is None:
        return set()
    return _places(setup, problem.curves.rows[~solution.kept].tolist())


def _all_outliers(setup: Setup, fit: Fit) -> set[_Place] | None:
    """Of all curves that the values rest on. None if --exclude would take other points too."""
    whole, population = fit.whole, fit.solution.population
    if population and population.is_joint and fit.asked == "auto":
        return None  # those of the other curves are not at hand
    if whole is None or not setup.peers:
        return _outliers(setup, fit.problem, fit.solution)
    if "outliers" not in whole.cache:
        curves = list(zip(setup.peers, whole.curves, whole.solutions, strict=True))
        places = set().union(*itertools.starmap(_outliers, curves))
        kept = (
            _places(own, problem.curves.rows[one.kept_of(problem.n)].tolist())
            for own, problem, one in curves
        )
        whole.cache["outliers"] = (
            places if not places or all(map(places.isdisjoint, kept)) else None
        )
    found: set[_Place] | None = whole.cache["outliers"]
    return found


def _left_out(setup: Setup) -> set[_Place]:
    """By the user."""
    if not setup.options.exclude:
        return set()
    excluded = in_lines(setup.options.exclude, setup.lines, setup.positions)
    cells = {(column, row) for column, rows in excluded.cells.items() for row in rows}
    return {("", row) for row in excluded.rows} | cells


def _stretches(lines: list[int]) -> Iterator[str]:
    for _, pairs in itertools.groupby(enumerate(lines), lambda pair: pair[1] - pair[0]):
        run = [str(line) for _, line in pairs]
        yield from run if len(run) < 4 else [f"{run[0]}-{run[-1]}"]


def _exclusions(places: set[_Place]) -> Iterator[str]:
    for column, own in itertools.groupby(sorted(places), lambda place: place[0]):
        lines = ",".join(_stretches([line for _, line in own]))
        yield from ("--exclude", f"{lines}:{column}" if column else lines)


def _weights(setup: Setup, fit: Fit) -> Iterator[str]:
    """An array has no flag, and stays as it was given."""
    noise, options = fit.noise, setup.options
    if noise.law_name != "given" and noise.family is not BINOMIAL:
        yield from ("--weights", noise.law.text if noise.law else noise.law_name)
        return
    for name in ("weights", "sigma", "out_of"):
        if isinstance(given := getattr(options, name), str | numbers.Real):
            yield from (flag(name), str(given))
            yield from ["--relative-sigma"] * options.relative_sigma


def flags_of(setup: Setup, fit: Fit) -> list[str]:
    """They are added to the command that gave the fit. Where no estimator by name can give its
    values, they ask for the same again."""
    noise, outliers = fit.noise, _all_outliers(setup, fit)
    left_out = _left_out(setup)
    errors = fit.problem.curves.errors_in_x
    if fit.failure or setup.is_window or outliers is None or (errors and not errors.has_sigma_y):
        return ["--method", fit.asked, *_exclusions(left_out)]
    flags = ["--method", fit.solution.method, *_weights(setup, fit)]
    flags += ["--tails", noise.tails, "--correlation", noise.correlation.text]
    if setup.options.ci in regions.KINDS and (noise.tails != "normal" or noise.correlation.code):
        flags += ["--ci", "profile"]  # the others refuse such noise
    if (repeats := fit.problem.curves.repeats) and setup.options.repeat is None:
        flags += ["--repeat", repeats.column]
    if fit.whole and noise.correlation.is_common and not setup.options.share:  # as in a scheme
        flags += ["--share", ",".join(fit.problem.model.order[j] for j in fit.whole.problem.shared)]
    if fit.whole and not noise.is_pooled:
        flags += ["--noise", "per-curve"]
    return [*flags, *_exclusions(left_out | outliers)]
