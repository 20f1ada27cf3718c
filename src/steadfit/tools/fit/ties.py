"""Parameters that --fix ties to others or to columns, and values that differ by curve."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.data.binding import Binding
from steadfit.data.splitting import Curve
from steadfit.fitting.options import FitOptions
from steadfit.formula.graph import Node, data, param, substitute
from steadfit.formula.spelling import in_known_names

_POSITIVE = (0.0, np.inf)  # as the rates of a scheme are anyway


def _in_free_names(ties: Mapping[str, Node]) -> dict[str, Node]:
    graph = graphlib.TopologicalSorter({name: node.params & {*ties} for name, node in ties.items()})
    found: dict[Node, Node] = {}
    try:
        for name in graph.static_order():
            found[param(name)] = substitute(ties[name], found)
    except graphlib.CycleError as error:
        circle = " from ".join(reversed(error.args[1]))
        raise InputError(
            f"The ties of --fix form a circle: {circle}. Leave one of them free."
        ) from None
    return {name: found[param(name)] for name in ties}


def ties_of(options: FitOptions, names: Sequence[str]) -> dict[str, Node]:
    """Each in parameters that are not tied. A --bound or a --start brings in a new one."""
    known = [*names, *(options.bound or ()), *(options.start or ())]
    ties = {name: in_known_names(text, known).right for name, text in options.ties.items()}
    for name, node in ties.items():
        for unknown in sorted(node.params - {*known}):
            raise InputError(
                f"--fix {name} uses '{unknown}', which is neither a parameter nor a column."
                f"{suggestion(unknown, names)} To make it a new parameter, give it a --bound, as "
                f"in {unknown}=0:"
            )
        is_bounded = (options.bound or {}).get(name, _POSITIVE) != _POSITIVE
        if name in (options.start or ()) or is_bounded:
            raise InputError(f"{name} is tied by --fix, so it takes no --start or --bound.")
    return _in_free_names(ties)


def as_condition(binding: Binding, name: str, value: Node, columns: Sequence[str]) -> Binding:
    """With this parameter given by columns, which become predictors."""
    assert binding.right is not None
    value = substitute(value, {param(column): data(column) for column in columns})
    new = tuple(column for column in columns if column not in binding.predictors)
    return binding._replace(
        right=substitute(binding.right, {param(name): value}),
        names=tuple(own for own in binding.names if own != name),
        predictors=binding.predictors + new,
        columns=binding.columns + new,
    )


def _with_columns(curve: Curve, is_joint: bool) -> Curve:
    """A value that is the same all along a curve that is fitted alone is simply fixed."""
    table, binding, options, _ = curve
    assert isinstance(options, FitOptions)
    for name, text in options.ties.items():
        node = in_known_names(text, [*binding.names, *table.columns]).right
        columns = sorted(node.params & table.columns.keys() - ({*binding.names} - {name}))
        if not columns or name not in binding.names:
            continue
        rest = {other: own for other, own in options.ties.items() if other != name}
        values = np.unique(table.numbers(columns[0], "--fix"))
        if not is_joint and node.name and len(values := values[np.isfinite(values)]) == 1:
            options = replace(options, ties=rest, fix={**(options.fix or {}), name: values.item()})
        elif binding.right is None or binding.function:
            raise InputError(f"--fix {name} may differ within a fit only for a formula.")
        else:
            binding, options = (
                as_condition(binding, name, node, columns),
                replace(options, ties=rest),
            )
    return curve._replace(binding=binding, options=options)


def _with_own_values(curve: Curve, place: int, count: int, is_joint: bool) -> Curve:
    table, options = curve.table, curve.options
    assert isinstance(options, FitOptions)
    start, ties = dict(options.start or {}), dict(options.ties)
    for (option, name), values in options.each.items():
        if len(values) != count:
            raise InputError(
                f"--{option} {name} has {len(values)} values for {counted(count, 'curve')}. Give "
                "one for all, or one for each."
            )
        if option == "start":  # which a global fit's own search improves on anyway
            start[name] = float(np.median(values)) if is_joint else values[place]
        elif name not in curve.binding.names:
            names = listing(curve.binding.names)
            raise InputError(f"--fix names '{name}', which is not among the parameters {names}.")
        else:
            table = table._replace(
                columns=table.columns | {name: np.full(table.n_rows, values[place])}
            )
            ties[name] = name
    return curve._replace(
        table=table, options=replace(options, start=start or None, ties=ties, each={})
    )


def with_conditions(curves: Sequence[Curve], is_joint: bool) -> list[Curve]:
    """Each with its own of the values that --fix and --start give by a list or by a column."""
    found = list(curves)
    for place, curve in enumerate(curves):
        options = curve.options
        if not isinstance(options, FitOptions):
            continue
        if implied := {name: name for name in curve.binding.conditions}:
            curve = curve._replace(options=replace(options, ties={**implied, **options.ties}))
        if options.each:
            curve = _with_own_values(curve, place, len(curves), is_joint)
        found[place] = (
            _with_columns(curve, is_joint) if implied or options.each or options.ties else curve
        )
    return found
