"""The curves that an inversion takes from a file, a table or arrays."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.findings import Finding
from steadfit.data.binding import Binding
from steadfit.data.points import columns_named, points_for
from steadfit.data.splitting import bindings_for
from steadfit.fitting.options import FitOptions
from steadfit.inversion.applications.base import Curve
from steadfit.inversion.setup import InvertOptions, kind_of
from steadfit.io.table import Table
from steadfit.io.units import time_unit
from steadfit.tools.curves import STAND_IN, one_curve

FEWEST_POINTS = 5
_IMAGINARY = re.compile(r"(im|imag|imaginary)(\b|_).*", re.IGNORECASE)
_ERRORS = re.compile(
    r"column 3|d_?i\b|.*(err|sig|sd\b|std|dev|unc|\u03c3|\u0394)|[es]$", re.IGNORECASE
)
_RESOLUTION = re.compile(r"column 4|(d|sig(ma)?)_?q", re.IGNORECASE)
_ECHOES_FOR_T1 = 4


class Record(NamedTuple):
    table: Table
    binding: Binding

    @property
    def name(self) -> str:
        return self.table.name or self.binding.response

    @property
    def settings(self) -> dict[str, Any]:
        x = self.binding.columns[0]
        unit = self.table.units.get(x) or time_unit(x)
        return {**self.table.settings, **({"x_unit": unit} if unit else {})}


def _recovery(tables: Sequence[Table]) -> Table:
    """The first echoes of each decay in a T1-T2 series, against the delay before it."""
    columns = {"time": np.array([table.settings["recovery_delay"] for table in tables])}
    for name in ("signal", "imaginary"):
        columns[name] = np.array([table.columns[name][:_ECHOES_FOR_T1].mean() for table in tables])
    note = f"The recovery is the mean of the first {_ECHOES_FOR_T1} echoes after each delay."
    return tables[0]._replace(columns=columns, name="", notes=(note,))


def _with_companion(table: Table, role: str | None, choice: FitOptions, y: Sequence[str]) -> Table:
    """In a plain table, some kernels know a column for the errors or the imaginary part."""
    names = [name for name in table.numeric_names() if name not in y]
    if role == "imaginary":
        found, others = list(filter(_IMAGINARY.fullmatch, names)), []
    elif role == "sigma" and choice.sigma is None:
        found = [name for name in list(table.columns)[2:3] if name in names and _ERRORS.match(name)]
        others = list(filter(_RESOLUTION.match, names))
    else:
        return table
    if table.settings or not found:
        return table
    part = "the errors" if role == "sigma" else "the imaginary part"
    return table._replace(
        settings={role: found[0]},
        auxiliary=(*table.auxiliary, found[0], *others),
        notes=(*table.notes, f"The column '{found[0]}' is taken as {part} of the signal."),
    )


def records_in(
    tables: list[Table],
    options: InvertOptions,
    x: Sequence[str],
    y: Sequence[str],
    choice: FitOptions,
) -> list[Record]:
    """`y` names columns, or the records of an instrument's file, by name or by number."""
    if options.matrix is not None and len(tables[0].columns) == 1:
        columns = {"point": np.arange(1.0, tables[0].n_rows + 1)} | tables[0].columns
        tables = [tables[0]._replace(columns=columns)]
    if options.kernel == "t1" and "recovery_delay" in tables[0].settings:
        tables = [_recovery(tables)]
    if len(tables) > 1 and y:
        named = {str(k): t for k, t in enumerate(tables, 1)} | {t.name: t for t in tables}
        if unknown := [name for name in y if name not in named]:
            raise InputError(
                f"--y names '{unknown[0]}', which is no record of {tables[0].source}. Give a name, "
                f"such as '{tables[0].name}', or a number from 1 to {len(tables)}."
            )
        tables, y = [named[name] for name in y], []
    tables = [_with_companion(table, kind_of(options).companion, choice, y) for table in tables]
    return [
        Record(table, binding)
        for table in tables
        for binding in bindings_for(STAND_IN, table, x, y, choice)
    ]


def record_of_arrays(x: Any, y: Any, choice: FitOptions) -> Record:
    if y is None or x is None:
        raise InputError(
            "Give x and y, as in invert(x, y, kernel=...), or a file or table as data."
        )
    is_complex = np.iscomplexobj(y)
    table, binding = one_curve(STAND_IN, x, np.real(y) if is_complex else y, None, choice)
    if is_complex:
        columns = table.columns | {"imaginary": np.array(np.imag(y), float).ravel()}
        table = table._replace(columns=columns, settings={"imaginary": "imaginary"})
    return Record(table, binding)


def curve_of(record: Record, choice: FitOptions) -> tuple[Curve, list[Finding]]:
    table, binding = record
    if "sigma" in table.settings and choice.sigma is None and choice.weights is None:
        choice = replace(choice, sigma=table.settings["sigma"])
    imaginary = table.columns.get(table.settings.get("imaginary", ""))
    if imaginary is not None and not np.isfinite(imaginary).all():
        y = np.where(np.isfinite(imaginary), table.columns[binding.response], np.nan)
        table = table._replace(columns=table.columns | {binding.response: y})
    points = points_for(table, binding, choice)
    used, own = [*binding.columns, binding.response, *columns_named(choice)], points.curve
    findings = [*points.findings, *table.findings(used)]
    x_name, y_name = binding.columns[0], binding.response
    if (distinct := len(np.unique(own.x[0]))) < FEWEST_POINTS:
        advice = " ".join(f.message for f in points.findings) or "Check the data and --range."
        raise InputError(
            f"Too few points: {record.name} in {table.source} has "
            f"{counted(distinct, 'usable value')} of {x_name}, and an inversion needs "
            f"{FEWEST_POINTS}. {advice}"
        )
    imaginary = None if imaginary is None else imaginary[own.rows]
    arrays, has_range = (own.x[0], own.y, own.rows, own.weight), choice.range is not None
    curve = Curve(*arrays, points.noise, imaginary)
    return curve._replace(x_name=x_name, y_name=y_name, has_range=has_range), findings
