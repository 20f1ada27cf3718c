"""Distances or similarities between samples, from a square matrix or from pairs."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.api.fit import as_table
from steadfit.api.sample_tables import Roster
from steadfit.core.errors import InputError, suggestion
from steadfit.core.native import Floats
from steadfit.io.table import Table, as_floats


def _from_pairs(table: Table, values: Floats, n: int) -> Floats:
    ends = values[:, :2]
    wrong = np.flatnonzero(~np.isin(ends, np.arange(1, n + 1)).all(axis=1))
    if len(wrong):
        raise InputError(
            f"On {table.name_rows(wrong[:1])} of {table.source}, i and j must be rows from 1 to "
            f"{n}, "
            f"not {ends[wrong[0], 0]:g} and {ends[wrong[0], 1]:g}."
        )
    i, j = ends.T.astype(int) - 1
    matrix = np.full((n, n), np.nan)
    matrix[i, j] = values[:, 2]
    if len(twice := np.flatnonzero(np.isfinite(values[:, 2]) & (matrix[i, j] != values[:, 2]))):
        raise InputError(
            f"The pair on {table.name_rows(twice[:1])} of {table.source} comes again with another "
            "value. Keep one."
        )
    return matrix


def _from_table(table: Table, n: int, labels: Sequence[str] | None) -> Floats:
    names = [
        name
        for name in table.columns
        if np.isfinite(table.columns[name]).any() or not any(table.cells.get(name, "."))
    ]
    values = np.array([table.columns[name] for name in names]).T.reshape(table.n_rows, -1)
    if (
        len(names) == 3
        and (n != 3 or (values[:, :2] >= 1).all())
        and not (n == 3 and np.allclose(values, values.T))
    ):
        return _from_pairs(table, values, n)
    # Samples that are known by number leave a row and a column of those numbers.
    values = values[int(len(values) == n + 1) :, int(len(names) == n + 1) :]
    for own in (list(table.columns)[-n:], table.texts(next(iter(table.columns)))):
        if labels and values.shape == (n, n) and len(set(own) & set(labels)) > n / 2:
            return _in_order(values, own, labels, table.source)
    return values


def _in_order(values: Floats, own: Sequence[str], labels: Sequence[str], source: str) -> Floats:
    if absent := [label for label in labels if label not in own]:
        raise InputError(f"{source} has no sample '{absent[0]}'.{suggestion(absent[0], own)}")
    order = [own.index(label) for label in labels]
    return values[np.ix_(order, order)] if len(set(order)) == len(order) else values


def relations_of(given: Any, n: int, roster: Roster, is_distance: bool) -> Floats:
    noun = "distance" if is_distance else "similarity"
    if isinstance(given, str | os.PathLike):
        source, matrix = os.fspath(given), _from_table(as_table(given), n, roster.row_names.labels)
    else:
        source, matrix = "the matrix", as_floats(given, noun)
        own, labels = [str(name) for name in getattr(given, "columns", ())], roster.row_names.labels
        if labels and matrix.shape == (n, n) and set(own) & set(labels):
            matrix = _in_order(matrix, own, labels, source)
    if matrix.shape != (n, n):
        raise InputError(
            f"There are {n} samples, but {source} has the shape {matrix.shape}. It must be {n} by "
            f"{n}, or have rows of i, j and the {noun}."
        )
    if not np.triu(matrix, 1).any() or not np.tril(matrix, -1).any():  # a triangle, and zeros
        matrix = matrix + matrix.T - np.diag(np.diag(matrix))
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if is_distance:
        np.fill_diagonal(matrix, np.nan_to_num(np.diag(matrix)))
    needed = np.zeros((n, n), bool)
    needed[np.ix_(np.union1d(roster.train, roster.test), roster.train)] = True
    size = np.abs(matrix[np.isfinite(matrix)]).max(initial=0.0)
    with np.errstate(invalid="ignore"):
        faults = {
            "is missing. Give every pair": ~(np.abs(matrix) < 1e50),
            "is {:g} one way and {:g} the other. The matrix must be symmetric": np.abs(
                matrix - matrix.T
            )
            > 1e-5 * size,
            "is {:g}, which cannot be. Perhaps these are --similarities": is_distance
            & ((matrix < 0) | (np.eye(n) * matrix > 1e-5 * size)),
        }
    for problem, places in faults.items():
        for i, j in np.argwhere(places & needed)[:1]:
            raise InputError(
                f"In {source}, the {noun} between samples {i + 1} and {j + 1} "
                f"{problem.format(matrix[i, j], matrix[j, i])}."
            )
    if not is_distance and not np.diag(matrix)[roster.train].any():
        raise InputError(
            f"In {source}, each sample's similarity to itself is 0. Perhaps these are --distances."
        )
    return (matrix + matrix.T) / 2
