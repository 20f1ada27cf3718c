"""Several formulas, each for its own data. A name that stands in two of them is one parameter."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import Finding
from steadfit.data.points import points_for
from steadfit.data.splitting import Curve, curves_in
from steadfit.fitting.coupled.members import common_starts
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.formula.complex_parts import is_complex
from steadfit.formula.graph import Node, param, substitute
from steadfit.formula.parser import names_in, syntax_of
from steadfit.formula.scheme import is_scheme
from steadfit.formula.syntax import Term
from steadfit.io.table import Table
from steadfit.models.contract import Model
from steadfit.models.members import member_model
from steadfit.tools.curves import Chosen
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.fits import ListedFits, labelled, shared_results
from steadfit.tools.fit.one_curve import with_origin
from steadfit.tools.fit.repeats import pooled
from steadfit.tools.fit.setup import Prepared, parameters_for, told_apart

Observation = tuple[set[str], str]  # the names on its left side, and its text


def _names(term: Term | None) -> set[str]:
    return set(names_in(term) if term else ())


def _observations(text: str) -> list[Observation]:
    """The statements that no later one uses, each behind the definitions that it needs."""
    statements, found = syntax_of(text).statements, []
    for k, (left, right) in enumerate(statements):
        if not any(_names(left) & _names(later.right) for later in statements[k + 1 :]):
            parts, wanted = [statements[k]], _names(right)
            for earlier in reversed(statements[:k]):
                if _names(earlier.left) & wanted:
                    parts, wanted = [earlier, *parts], wanted | _names(earlier.right)
            found.append((_names(left), "; ".join(map(str, parts))))
    return found


def has_several(model: Any) -> bool:
    """Whether it may be several formulas. Their left sides must be columns, too."""
    if not isinstance(model, str) or model.count("=") < 2 or is_scheme(model):
        return False
    try:
        return len(_observations(model)) > 1
    except InputError:  # which is said again where the columns are known
        return False


def formulas_for(model: Any, tables: Sequence[Table]) -> list[tuple[str, list[Table]]]:
    """Each with the tables that have its response. Those of one response take a table each."""
    found = _observations(model) if has_several(model) else []
    having = [[t for t in tables if left <= t.columns.keys()] for left, _ in found]
    if found and all(left == {"y"} for left, _ in found) and len(tables) > 1:
        having = [list(tables)] * len(found)
    if not found or not all(having) or not all(left for left, _ in found):
        return []
    paired = []
    for k, ((left, text), own) in enumerate(zip(found, having, strict=True)):
        if len(alike := [j for j, (other, _) in enumerate(found) if other == left]) > 1:
            if len(own) != len(alike):
                raise InputError(
                    f"{len(alike)} formulas give {listing(sorted(left))}, for "
                    f"{counted(len(own), 'table')}. Give a table for each, in their order, or name "
                    "each one's column on its left side."
                )
            paired.append((text, [own[alike.index(k)]]))
        else:
            paired.append((text, own))
    for table in (t for t in tables if not any(t is o for _, own in paired for o in own)):
        raise InputError(f"No formula has a column of {table.source} on its left side.")
    return paired


def _refuse(groups: Sequence[list[Curve]], options: FitOptions, together: BatchOptions) -> None:
    bindings = [group[0].binding for group in groups]
    if any(own.right is None or own.is_implicit or is_complex(own.right) for own in bindings):
        raise InputError("Several formulas must each be real, and solved for their response.")
    if options.irf is not None or options.sigma_x is not None:
        raise InputError("Several formulas go with neither --irf nor --sigma-x.")
    uses = Counter(name for own in bindings for name in own.names)
    common = [name for name, count in uses.items() if count > 1]
    if together.share and (apart := [name for name in common if name not in together.share]):
        raise InputError(
            f"A name in several formulas is one parameter, but --share lacks {listing(apart)}. "
            "Give each formula its own name for that, or leave out --share."
        )


def _prepared(text: str, groups: Sequence[list[Curve]], options: FitOptions) -> Prepared:
    names = tuple(dict.fromkeys(name for group in groups for name in group[0].binding.names))
    curves = list(itertools.chain(*groups))
    points = [points_for(table, binding, own) for table, binding, own, _ in curves]
    roots = [(own.binding.right, at.predictors) for own, at in zip(curves, points, strict=True)]
    distinct, prepared = list(dict.fromkeys(roots)), []
    for (table, binding, _, _), own, root in zip(curves, points, roots, strict=True):

        def build(free: tuple[str, ...], given: Mapping[str, Node], root: Any = root) -> Model:
            known = {param(name): node for name, node in given.items()}
            members = tuple((substitute(f, known), x) for f, x in distinct if f is not None)
            return member_model(members, free, distinct.index(root))

        whole = binding._replace(names=names, text=text)
        parameters = parameters_for(whole, options, own.predictors, own.curve.given_x, build)
        setup = parameters.setup(whole, options)._replace(formula=binding.formula)
        problem = parameters.problem(own.curve, own.noise, options.seed).normalized()
        if not problem.n:
            raise InputError(f"No usable point is left for {binding.response} in {table.source}.")
        prepared.append((with_origin(setup, table, binding, own), problem))
    prepared = told_apart(prepared, [curve.binding for curve in curves])
    return pooled(prepared, "several formulas take no repeats.")


def _started(curves: Prepared, method: str) -> Prepared:
    if not (starts := common_starts([problem for _, problem in curves], method)):
        return curves
    order, notes = curves[0][1].model.order, []
    for rival in starts[1:]:
        where = listing((f"{n} = {v:.4g}" for n, v in zip(order, rival, strict=True)), 6)
        message = f"Another minimum fits as well, with {where}. Choose with --start or --bound."
        notes.append(Finding("rival-minimum", message))
    return [(s.noted(notes), own._replace(start=starts[0], is_refit=True)) for s, own in curves]


def fit_formulas(text: str, chosen: Chosen, options: FitOptions, together: BatchOptions) -> Batch:
    """Their readings need not have one unit, so each curve has its own size of noise."""
    tables, x, y = chosen
    groups = [
        curves_in(own, formula, x, y, together.by or (), options)
        for formula, own in formulas_for(text, tables)
    ]
    _refuse(groups, options, together)
    curves = _started(_prepared(text, groups, options), options.method)
    names, noise = list(curves[0][1].model.names), together.noise
    noise = noise or (None if curves[0][1].noise.is_known else "per-curve")
    results = shared_results(curves, names, replace(together, share=names, noise=noise))
    labels = [curve.labels for group in groups for curve in group]
    return Batch(ListedFits(results, names), labelled(curves, labels))
