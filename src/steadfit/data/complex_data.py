"""Complex readings: two columns of a table, stacked into one curve of real parts and imaginary."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.rows import Cell, cells_in
from steadfit.data.binding import Binding
from steadfit.formula.complex_parts import CHANNEL, J, is_complex
from steadfit.formula.graph import param, substitute
from steadfit.io.table import Limits, Table, imaginary_name

REAL = re.compile(r"(?i)(\w_?)?re(al)?(?![a-z])|\w'(?!')")
IMAGINARY = re.compile(r"(?i)[-\u2212]?((\w_?)?im(ag(inary)?)?(?![a-z])|\w(''|\"))")
POLAR = re.compile(r"(?i)\||\w?_?(mod|mag|abs|amp|phase|phz|phi|angle|arg|theta)")


def _unit_in(binding: Binding, taken: Sequence[str]) -> str:
    letters = () if binding.function else "jiJI"
    return next((name for name in letters if name in binding.names and name not in taken), "")


def _real_and_imaginary(names: Sequence[str]) -> tuple[str, str] | None:
    """Where their names say so."""
    orders = itertools.permutations(names) if len(names) == 2 else ()
    return next(((a, b) for a, b in orders if REAL.match(a) and IMAGINARY.match(b)), None)


def _with_unit(binding: Binding, taken: Sequence[str]) -> Binding:
    """Where the data are complex and the formula has no 1j, its j or i is that."""
    if binding.right is None or is_complex(binding.right):
        return binding
    if binding.named:
        raise InputError(
            "The response is complex, which only a formula with 1j fits. For anything else, take "
            "its real part or its modulus."
        )
    if not (name := _unit_in(binding, taken)):
        raise InputError(
            f"The response is complex, but {binding.text} is real. Write 1j for the imaginary "
            "unit, as in R0 + R/(1 + 1j*w*tau), or fit the real part or the modulus alone."
        )
    right = substitute(binding.right, {param(name): J})
    binding = binding._replace(right=right, names=tuple(n for n in binding.names if n != name))
    return binding.noted(Finding("name-clash", f"{name} is the imaginary unit here, 1j."))


def with_imaginary(binding: Binding, column: str, taken: Sequence[str]) -> Binding:
    if not binding.left.name or binding.is_implicit:
        raise InputError(
            "A complex model needs the response alone on its left side, and not on its right. "
            "Write it as y = ..."
        )
    if column in (binding.response, *binding.columns):
        raise InputError(f"--y-imag names '{column}', which the model uses already.")
    if column.startswith(("-", "\u2212")):
        binding = binding.noted(Finding("file-note", f"The imaginary part is minus '{column}'."))
    predictors, columns = (*binding.predictors, CHANNEL), (*binding.columns, CHANNEL)
    binding = _with_unit(binding, taken)
    return binding._replace(predictors=predictors, columns=columns, imaginary=column)


def paired(
    bindings: list[Binding], table: Table, column: str | None, taken: Sequence[str]
) -> list[Binding]:
    """With the imaginary parts, where the data or the model are complex. `column` is --y-imag."""
    first, responses = bindings[0], [binding.response for binding in bindings]
    for name in (name for name in first.columns if imaginary_name(name) in table.columns):
        raise InputError(f"'{name}' holds complex numbers, which only the response may.")
    own = [imaginary_name(name) for name in responses]
    if column is None and all(name in table.columns for name in own):
        return [with_imaginary(*pair, taken) for pair in zip(bindings, own, strict=True)]
    named = _real_and_imaginary(responses)
    if column is None and not (is_complex(first.right) or (named and _unit_in(first, taken))):
        return bindings
    x = first.columns[0]
    if column is None and (REAL.match(x) or IMAGINARY.match(x)):
        raise InputError(f"{x!r} would be x, but it seems to be a part of y. Name x with --x.")
    if column is None and len(bindings) == 2 and (named or not any(map(POLAR.match, responses))):
        real, imaginary = named or responses
        note = "The real part is {!r}, and the imaginary part {!r}. --y and --y-imag choose others."
        first = bindings[responses.index(real)]
        first = first.noted(Finding("file-note", note.format(real, imaginary)))
        return [with_imaginary(first, imaginary, taken)]
    if column is None or len(bindings) > 1:
        raise InputError(
            f"A complex model needs one real part and one imaginary part, but the response is "
            f"{listing(map(repr, responses))}. Name them with --y and --y-imag; in Python, y may "
            "be a complex array."
        )
    table.numbers(column := table.spelled(column, "--y-imag"), "--y-imag")
    return [with_imaginary(first, column, taken)]


def in_parts(table: Table, binding: Binding, partners: Mapping[str, str] | None = None) -> Table:
    """Each row twice. The response holds the real parts, and then the imaginary ones.

    `partners` has the imaginary column of each replicate.
    """
    if not (imaginary := binding.imaginary):
        return table
    real, n = binding.response, table.n_rows
    side = -1 if imaginary.startswith(("-", "\u2212")) else 1
    rows = np.arange(n) if table.positions is None else table.positions
    numbers, noun = (rows, "row") if table.lines is None else (table.lines, "line")
    cells = cells_in(table.lines) or [Cell(number, real, noun) for number in numbers.tolist()]
    names = ((partners or {}).get(cell.column, imaginary) for cell in cells)
    cells += [Cell(c, name, c.noun) for c, name in list(zip(cells, names, strict=True))]
    columns = {name: np.tile(values, 2) for name, values in table.columns.items()}
    columns[real] = np.append(table.columns[real], side * columns.pop(imaginary)[:n])
    columns[CHANNEL] = np.repeat([0.0, 1.0], n)
    texts = {name: [*own, *own] for name, own in table.cells.items() if name != imaginary}
    if table.cells.keys() & {real, imaginary}:
        texts[real] = [*table.texts(real), *table.texts(imaginary)]
    limits = {n: Limits.joined([own, own]) for n, own in table.limits.items() if n in columns}
    return table._replace(
        limits=limits,
        columns=columns,
        cells=texts,
        lines=np.array(cells, object),
        positions=np.tile(rows, 2),
    )
