"""The limits of a formula's left side, from those of its columns."""

import numpy as np

from steadfit.core.errors import InputError
from steadfit.data.binding import Binding
from steadfit.data.curves import Mask
from steadfit.data.options import DataOptions
from steadfit.formula.graph import evaluate
from steadfit.io.table import Limits, Table


def at_limits(table: Table, binding: Binding) -> Table:
    """With the limits of the response's columns in place of their gaps."""
    own = {name: table.limits[name] for name in binding.left.columns & table.limits.keys()}
    filled = {n: np.where(own[n].side, own[n].value, table.columns[n]) for n in own}
    return table._replace(columns=table.columns | filled)


def response_limits(table: Table, binding: Binding) -> Limits:
    """1/y turns a side. Where two columns' limits pull both ways, as in a ratio, there is none."""
    columns, (below, above) = at_limits(table, binding).columns, np.zeros((2, table.n_rows), bool)
    is_lost = np.zeros(table.n_rows, bool)
    for name in binding.left.columns & table.limits.keys():
        own = table.limits[name]
        side = own.mapped(lambda v, name=name: evaluate(binding.left, columns | {name: v})).side  # type: ignore[misc]
        below, above = below | (side < 0), above | (side > 0)
        is_lost |= (own.side != 0) & (side == 0)
    side = (above.astype(np.int64) - below) * ~is_lost
    return Limits(np.where(side, evaluate(binding.left, columns), np.nan), side)


def refuse_limits(table: Table, binding: Binding, options: DataOptions, is_limit: Mask) -> None:
    """Where the fit as it was asked for has no likelihood for them."""
    obstacle = "A complex fit" if binding.imaginary else options.obstacle_to_limits()
    if obstacle and is_limit.any():
        rows, name = np.flatnonzero(is_limit), min(binding.left.columns & table.limits.keys())
        advice = "Leave" if binding.imaginary else "Leave that option out, or leave"
        raise InputError(
            f"{obstacle} cannot take readings that are only limits, as '{name}' has on "
            f"{table.name_rows(rows)} of {table.source}. {advice} those rows out with --exclude, "
            "which can bias the fit."
        )
