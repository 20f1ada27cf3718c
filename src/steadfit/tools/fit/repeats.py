"""Repeats in the user's words, and the fits that cannot take them."""

from collections.abc import Collection
from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.fitting.fit import Fit
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import evaluate
from steadfit.models.sums import sum_in
from steadfit.tools.fit.setup import Prepared, Setup, positions_of


def _pooled(setup: Setup, problem: Problem, why: str) -> tuple[Setup, Problem]:
    if (repeats := problem.curves.repeats) is None:
        return setup, problem
    if setup.options.repeat is not None:
        raise InputError(f"--repeat cannot be used here: {why}")
    setup = setup._replace(
        findings=tuple(finding for finding in setup.findings if finding.code != "repeats-found"),
        groupings={**setup.groupings, repeats.column: repeats},
    )
    return setup, problem._replace(curves=problem.curves._replace(repeats=None))


def pooled(curves: Prepared, why: str) -> list[tuple[Setup, Problem]]:
    """Without the repeats that were found unasked. The verdict then says whether they differ."""
    return [_pooled(setup, problem, why) for setup, problem in curves]


def with_repeats_of_others(curves: Prepared) -> Prepared:
    """A column that is the repeats of some curves is so for all, also where it has two labels."""
    found = (own.curves.repeats for _, own in curves if own.curves.repeats)
    if (first := next(found, None)) is None:
        return curves
    notes = [f for setup, _ in curves for f in setup.findings if f.code == "repeats-found"][:1]
    alone = f"It has only one '{first.column}', so its errors count its points, and no repeats."

    def alike(setup: Setup, problem: Problem) -> tuple[Setup, Problem]:
        groupings = dict(setup.groupings)
        if problem.curves.repeats or not notes:
            return setup, problem
        if (own := groupings.pop(first.column, None)) is None:
            return setup.noted([Finding("file-note", alone)]), problem
        rest = (
            f for f in setup.findings if f.code != "file-note" or repr(own.column) not in f.message
        )
        setup = setup._replace(groupings=groupings, findings=(*notes, *rest))
        return setup, problem._replace(curves=problem.curves._replace(repeats=own))

    return [alike(*curve) for curve in curves]


def alike_in_repeats(curves: Prepared) -> Prepared:
    """Curves that are fitted together or compared have the same column of repeats, or none."""
    columns = {own.column if (own := problem.curves.repeats) else None for _, problem in curves}
    return curves if len(columns) == 1 else pooled(curves, "only some of the curves have them.")


def sharing_in_repeats(setup: Setup, problem: Problem) -> Problem:
    """Of one curve on its own."""
    if not problem.curves.repeats or not setup.options.share:
        return problem
    stems = total.stems if (total := sum_in(setup.model)) else ()
    names = [name for name in setup.options.share if name not in stems]
    return problem._replace(shared=tuple(positions_of(names, "--share", setup, problem)))


def between_of(fit: Fit, limited: Collection[str]) -> dict[str, float]:
    own, model = fit.solution.population, fit.problem.model
    sizes = {name: float(own.between[model.index[name]]) for name in model.names} if own else {}
    return {name: size for name, size in sizes.items() if size > 0 and name not in limited}


def values_by_repeat(
    setup: Setup, fit: Fit, limited: Collection[str]
) -> dict[str, dict[str, float]]:
    if (own := fit.solution.population) is None:
        return {}
    rows = (dict(zip(fit.problem.model.order, row, strict=True)) for row in own.values.tolist())
    tied = setup.tied.items()
    whole = (
        setup.fixed | row | {n: float(evaluate(node, row)) for n, node in tied} for row in rows
    )
    pairs = zip(own.names, whole, strict=False)
    return {
        label: {name: row[name] for name in setup.names if name not in limited}
        for label, row in pairs
    }


def repeats_entry(setup: Setup, fit: Fit, limited: Collection[str]) -> dict[str, Any]:
    """What a fit of repeats adds to the JSON."""
    own, repeats, index = (
        fit.solution.population,
        fit.problem.curves.repeats,
        fit.problem.model.index,
    )
    if repeats is None:
        return {}
    between = between_of(fit, limited)
    return {
        "repeat": repeats.column,
        "between": between,
        "log_normal": [name for name in between if own and own.is_log[index[name]]],
        "repeats": values_by_repeat(setup, fit, limited),
    }
