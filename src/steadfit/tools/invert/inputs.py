"""What an inversion is given beside its curve: a matrix, a prior, constraints, a reference set."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.kernel_source import Floats
from steadfit.inversion.applications.dichroism import References
from steadfit.inversion.problem import Constraint
from steadfit.inversion.setup import InvertOptions
from steadfit.io.table import Table, as_floats
from steadfit.tools.read import as_table

_FEWEST_REFERENCES = 4


def _whole(table: Table, names: Sequence[str]) -> Floats:
    """A row for each of these columns, which may have no gaps."""
    for name in names:
        if len(gaps := np.flatnonzero(~np.isfinite(table.columns[name]))):
            raise InputError(
                f"The column '{name}' of {table.source} has no number on "
                f"{table.name_rows(gaps)}. Fill it in."
            )
    return np.array([table.columns[name] for name in names])


def _finite(value: Any, name: str, dimensions: int) -> Floats:
    array = as_floats(value, name)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        shape = "a list" if dimensions == 1 else "a matrix"
        raise InputError(f"{name} must be {shape} of finite numbers, not of shape {array.shape}.")
    return array


def _matrix(given: Any) -> Floats:
    if not isinstance(given, str | PathLike):
        return _finite(given, "The kernel's matrix", 2)
    table = as_table(given)
    return _whole(table, table.numeric_names()).T


def _prior(given: Any) -> Floats:
    """The values, or a row of grid points above them."""
    if not isinstance(given, str | PathLike):
        return _finite(given, "prior", 1)
    table = as_table(given)
    names = ["grid", "solution"] if {"grid", "solution"} <= set(table.columns) else None
    names = names or table.numeric_names()
    if len(names) not in (1, 2):
        raise InputError(
            f"A prior is one column of values, or a grid and its values, but {table.source} has "
            f"{listing(map(repr, names)) or 'no numbers'}."
        )
    values = _whole(table, names)
    return values[0] if len(names) == 1 else values[:, np.argsort(values[0])]


def _references(options: InvertOptions) -> References:
    if options.reference is None or options.fractions is None:
        raise InputError(
            "Secondary structure needs a reference set. Give its spectra with --reference and its "
            "structures with --fractions."
        )
    spectra, structures = as_table(options.reference), as_table(options.fractions)
    wavelength, *names = spectra.columns
    label, *classes = structures.columns
    rows = {name: row for row, name in enumerate(structures.cells.get(label, ()))}
    for name in options.leave_out or ():
        if name not in names:
            raise InputError(
                f"--leave-out names '{name}', which is not in {spectra.source}."
                f"{suggestion(name, names)}"
            )
    names = [name for name in names if name not in (options.leave_out or ())]
    if unknown := [name for name in names if name not in rows]:
        raise InputError(
            f"{structures.source} has no row for {listing(map(repr, unknown), 3)}."
            f"{suggestion(unknown[0], rows)} Its first column must name the proteins of "
            f"{spectra.source}."
        )
    if len(names) < _FEWEST_REFERENCES or not classes:
        raise InputError(
            f"A reference set needs at least {_FEWEST_REFERENCES} proteins and one class of "
            "structure."
        )
    fractions = _whole(structures, classes)[:, [rows[name] for name in names]]
    if fractions.min() < 0 or fractions.max() > 100:
        raise InputError(f"{structures.source} must hold fractions or percentages of each class.")
    values = _whole(spectra, [wavelength, *names])
    values = values[:, np.argsort(values[0])]
    percent = 100.0 if fractions.max() > 1.5 else 1.0
    return References(names, values[0], values[1:], classes, fractions / percent)


def with_inputs_read(options: InvertOptions) -> InvertOptions:
    if not (options.kernel is None or isinstance(options.kernel, str) or callable(options.kernel)):
        options = replace(options, kernel=None, matrix=options.kernel)
    if options.matrix is not None:
        options = replace(options, matrix=_matrix(options.matrix))
    if options.prior is not None:
        options = replace(options, prior=_prior(options.prior))
    return replace(options, reference=_references(options)) if options.kernel == "cd" else options


def constraints_from(given: Any, is_equality: bool) -> list[Constraint]:
    """From a matrix and its limits."""
    if given is None:
        return []
    plural, noun = ("equalities", "equality") if is_equality else ("inequalities", "inequality")
    try:
        matrix, limits = given
    except (TypeError, ValueError):
        message = f"{plural} is a pair: a matrix, and a limit for each of its rows."
        raise InputError(message) from None
    matrix = _finite(np.atleast_2d(as_floats(matrix, plural)), f"The first of {plural}", 2)
    limits = _finite(np.atleast_1d(as_floats(limits, plural)), f"The second of {plural}", 1)
    if len(limits) not in (1, len(matrix)):
        raise InputError(f"{plural} has {len(matrix)} rows, but {len(limits)} limits.")
    limits = np.broadcast_to(limits, len(matrix))
    return [
        Constraint(f"{noun} {i}", row, float(limits[i]), is_equality)
        for i, row in enumerate(matrix)
    ]
