"""A file with a curve along the last axis of an array, and the x of those curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.inputs import names_a_file
from steadfit.core.native import Floats
from steadfit.core.options import number, span
from steadfit.stacks import sources
from steadfit.tools.read import as_table


def _x_from(given: str, n: int) -> Floats:
    if ":" in given and not names_a_file(given):
        ends = given.split(":")
        if ends[2:] not in ([], [str(n)]):
            raise InputError(f"--x {given} must be LO:HI, for the {n} points of each curve.")
        return np.linspace(*span([number(end, "x") for end in ends[:2]], "x"), n)
    if sources.is_stack(given):
        array = sources.opened(given)
        return array if len(array.shape) > 1 else sources.read(array, ())[0]  # type: ignore[no-any-return]
    table = as_table(given)
    numeric = table.numeric_names()
    names = [name for name in numeric if not table.numbers_the_rows(name)] or numeric
    if len(names) != 1:
        found = listing(map(repr, names))
        raise InputError(f"--x needs a file with one column, but {given} has {found}.")
    return table.columns[names[0]]


def opened_stack(path: str, x: Sequence[str] | None) -> tuple[Any, Any, list[Finding]]:
    """The x, the curves, and a note if x was assumed. `x` is what --x says."""
    y, findings = sources.opened(path), []
    if len(y.shape) < 2:
        raise InputError(
            f"{path} has the shape {y.shape}. A stack has a curve along its last axis for each row."
        )
    own = getattr(y, "attrs", {}).get("x")
    if not x and own is None:
        message = "x is taken as 0, 1, 2 and so on. Give it with --x LO:HI or --x FILE."
        findings.append(Finding("no-unit", message))
    values = _x_from(x[0], y.shape[-1]) if x else np.arange(y.shape[-1]) if own is None else own
    return values, y, findings
