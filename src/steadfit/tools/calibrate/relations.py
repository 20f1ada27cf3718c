"""Distances or similarities between samples, from a square matrix or from pairs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.calibration.spaces import LARGEST
from steadfit.core.errors import InputError, suggestion
from steadfit.core.kernel_source import Floats
from steadfit.io.table import Table, as_floats
from steadfit.tools.calibrate.sample_tables import Roster, is_table
from steadfit.tools.read import as_table


def _from_pairs(table: Table, values: Floats, n: int) -> Floats:
    ends = values[:, :2]
    wrong = np.flatnonzero(~np.isin(ends, np.arange(1, n + 1)).all(axis=1))
    if len(wrong):
        raise InputError(
            f"On {table.name_rows(wrong[:1])} of {table.source}, i and j must be rows from 1 to "
            f"{n}, not {ends[wrong[0], 0]:g} and {ends[wrong[0], 1]:g}."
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


def _from_table(
    table: Table, n: int, labels: Sequence[str] | None
) -> tuple[Floats, Sequence[str] | None]:
    """With the samples' names, if the table has any."""
    names = [
        name
        for name in table.columns
        if np.isfinite(table.columns[name]).any() or not any(table.cells.get(name, "."))
    ]
    values = np.array([table.columns[name] for name in names]).T.reshape(table.n_rows, -1)
    # Three columns are pairs, unless they may be the matrix of three samples.
    has_pairs = len(names) == 3 and (n != 3 or (values[:, :2] >= 1).all())
    if has_pairs and not (n == 3 and np.allclose(values, values.T)):
        return _from_pairs(table, values, n), None
    first = next(iter(table.columns))
    headings = [list(table.columns)[-n:]]
    # Samples that are known by number leave a row and a column of those numbers.
    top = [f"{value:.15g}" for value in values[0, -n:]]
    has_row = len(values) == n + 1 and _are_ids(top, labels)
    has_column = len(names) == n + 1 and _are_ids(table.texts(names[0])[-n:], labels)
    if has_row:
        headings.append(top)
    if has_column or first not in names:
        headings.append(table.texts(first)[-n:])
    values = values[int(has_row) :, int(has_column) :]
    headings = [own for own in headings if len(set(own)) == n and not is_headless(own)]
    if values.shape != (n, n) or not headings:
        return values, None
    for own in headings:
        if labels and len(set(own) & set(labels)) > n / 2:
            return _in_order(values, own, labels, table.source), labels
    own, numbers = headings[0], [str(k + 1) for k in range(n)]
    if own != numbers and set(own) == set(numbers):
        raise InputError(
            f"{table.source} numbers its samples out of order. Sort it, or name the column with "
            "these numbers in the table of responses with --id."
        )
    return values, own


def _are_ids(texts: Sequence[str], labels: Sequence[str] | None) -> bool:
    """Else they are the relations of a sample too many."""
    is_whole = all(re.fullmatch(r"\d+(\.0*)?", text) for text in texts)
    return len(set(texts)) == len(texts) and (is_whole or set(texts) == set(labels or ()))


def is_headless(names: Sequence[str]) -> bool:
    """Whether these are the names that the reader gives to columns without a header."""
    return all(re.fullmatch(r"column \d+", name) for name in names)


def _in_order(values: Floats, own: Sequence[str], labels: Sequence[str], source: str) -> Floats:
    if absent := [label for label in labels if label not in own]:
        raise InputError(f"{source} has no sample '{absent[0]}'.{suggestion(absent[0], own)}")
    order = [own.index(label) for label in labels]
    return values[np.ix_(order, order)] if len(set(order)) == len(order) else values


def _refuse_faults(matrix: Floats, needed: np.ndarray, is_distance: bool, subject: str) -> None:
    def refuse(is_faulty: np.ndarray, problem: str) -> None:
        for i, j in np.argwhere(is_faulty & needed)[:1]:
            problem = problem.format(matrix[i, j], matrix[j, i])
            raise InputError(f"{subject} between samples {i + 1} and {j + 1} {problem}.")

    refuse(~(np.abs(matrix) < LARGEST), "is missing. Give every pair")
    rounding = 1e-5 * np.abs(matrix[needed]).max()
    with np.errstate(invalid="ignore"):
        is_uneven = np.abs(matrix - matrix.T) > rounding
    refuse(is_uneven, "is {:g} one way and {:g} the other. The matrix must be symmetric")
    if is_distance:
        is_impossible = (matrix < 0) | (np.diag(np.diag(matrix)) > rounding)
        refuse(is_impossible, "is {:g}, which cannot be. Perhaps these are --similarities")


def relations_of(
    given: Any, n: int, roster: Roster, is_distance: bool
) -> tuple[Floats, Sequence[str] | None]:
    """The matrix in the order of the responses, and its own names for the samples."""
    noun, labels = "distance" if is_distance else "similarity", roster.row_names.labels
    if is_table(given) and not hasattr(given, "iloc"):
        table = as_table(given)
        source, (matrix, own) = table.source, _from_table(table, n, labels)
    else:
        source, matrix = "the matrix", as_floats(given, noun)
        own = [str(name) for name in getattr(given, "columns", ())]
        if labels and matrix.shape == (n, n) and set(own) & set(labels):
            matrix, own = _in_order(matrix, own, labels, source), labels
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
    _refuse_faults(matrix, needed, is_distance, f"In {source}, the {noun}")
    if not is_distance and not np.diag(matrix)[roster.train].any():
        raise InputError(
            f"In {source}, each sample's similarity to itself is 0. Perhaps these are --distances."
        )
    return (matrix + matrix.T) / 2, own
