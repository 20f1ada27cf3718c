"""Dimensional analysis: which parameters carry the units of the response, and to what power."""

from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.formula.graph import Node, walk
from steadfit.formula.structure import factors, is_product, is_sum, terms


def _equations(
    root: Node, names: Sequence[str], columns: Sequence[str]
) -> tuple[list[Floats], int]:
    """Rows whose dimension must be none, the most trusted first, and the number of unknowns.

    A row holds multiples of the unknown dimensions, then of those of y and of each predictor.
    """
    nodes = walk([root])
    # x^n has a dimension that no fixed power describes, so it counts as an unknown of its own.
    odd = [n for n in nodes if n.op == "pow" and not is_product(n) and n.args[0].op != "const"]
    unknowns = len(names) + len(odd)
    basis = np.eye(unknowns + 1 + len(columns))
    none = np.zeros(len(basis))
    dimension: dict[Node, Floats] = {}
    sums: list[Floats] = []
    arguments: list[Floats] = []
    for node in nodes:
        if node.op == "param":
            dimension[node] = basis[names.index(node.name)]
        elif node.op == "data":
            dimension[node] = basis[unknowns + 1 + columns.index(node.name)]
        elif node in odd:
            dimension[node] = basis[len(names) + odd.index(node)]
        elif is_product(node):
            dimension[node] = sum((p * dimension[f] for f, p in factors(node).powers.items()), none)
        elif is_sum(node) or node.op in ("where", "abs"):
            parts = node.args[-2:]
            # A number other than 1, such as 273.15, may carry any unit.
            telling = [a for a in parts if a.op != "const" or abs(a.value) == 1]
            telling.sort(key=lambda a: not any(t.params for t in terms(a)))
            dimension[node] = dimension[telling[0]] if telling else none
            sums += [dimension[a] - dimension[node] for a in telling[1:]]
        else:
            dimension[node] = none
            if node.args and node.op not in ("log", "less", "equal"):
                arguments.append(dimension[node.args[-1]])
    return [dimension[root] - basis[unknowns], *sums[::-1], *arguments], unknowns


def response_powers(root: Node, names: Sequence[str], columns: Sequence[str]) -> dict[str, float]:
    """The parameters whose unit is a power of the response's unit alone."""
    rows, unknowns = _equations(root, names, columns)
    # Gauss-Jordan elimination that passes over any equation that contradicts the earlier ones.
    pivots: dict[int, Floats] = {}
    for row in rows:
        reduced = row - sum((row[j] * pivot for j, pivot in pivots.items()), np.zeros(len(row)))
        j = int(np.argmax(np.abs(reduced[:unknowns])))
        if abs(reduced[j]) > 1e-9:
            reduced = reduced / reduced[j]
            pivots = {k: pivot - pivot[j] * reduced for k, pivot in pivots.items()} | {j: reduced}
    return {
        names[j]: -float(row[unknowns])
        for j, row in sorted(pivots.items())
        if j < len(names) and list(np.flatnonzero(np.abs(row) > 1e-9)) == [j, unknowns]
    }
