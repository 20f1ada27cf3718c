"""Which columns hold an impedance: its frequency, its real part and its imaginary part."""

import re
from collections.abc import Sequence

from steadfit.core.errors import InputError, listing
from steadfit.data.complex_data import IMAGINARY, POLAR, REAL
from steadfit.io.table import Table, imaginary_name
from steadfit.io.units import name_and_unit

_FREQUENCY = re.compile(r"(?i).*freq|(f|omega|\u03c9|w)(\b|_)|.*(hz\b|rad/s)")
_MINUS = re.compile(r"(?i)[-\u2212]\s*|(neg|minus)[ _]?")
_OHMS = re.compile(r"(?i:ohms?)|[\u03a9\u2126]")


def _unit(table: Table, name: str) -> str:
    """From `Z' (ohm)`, `Re(Z)/Ohm` or `z_real_kohm`, but not from `Re(Z)`."""
    bracket = name_and_unit(re.sub(r"\(Z\)|\([ab]\)", "", name, flags=re.IGNORECASE))[1]
    ending = re.search(r"(?i)[/_ ,]\s*(\w?(ohms?|\u03a9|\u2126|hz)\b.*|rad/s)$", name)
    units = table.units.get(name), bracket, ending and ending[1]
    return _OHMS.sub("ohm", next((unit for unit in units if unit and unit != "-"), ""))


def _is_imaginary(name: str) -> bool:
    return bool(IMAGINARY.match(_MINUS.sub("", name, 1) if _MINUS.match(name) else name))


def _named(table: Table, names: Sequence[str], real: str, imaginary: str) -> tuple[str, str]:
    """Among `names`, those of the two parts that are not given."""
    reals = [real] if real else [name for name in names if REAL.match(name)]
    others = [imaginary] if imaginary else list(filter(_is_imaginary, names))
    rest = [name for name in names if name not in (*reals, *others)]
    if polar := [name for name in rest if POLAR.match(name.lstrip("-"))]:
        if not (reals and others):
            raise InputError(
                f"{table.source} seems to hold a modulus or a phase: {listing(map(repr, polar))}. "
                "Convert them to real and imaginary parts, or name those with --y and --y-imag."
            )
    elif len(rest) == (not reals) + (not others):  # only their order can tell
        reals, others = reals or rest[:1], others or rest[-1:]
    if len(reals) != 1 or len(others) != 1:
        every = listing(map(repr, filter(None, [real, imaginary, *names]))) or "nothing"
        raise InputError(
            "An impedance needs one real and one imaginary part, but beside the frequency "
            f"{table.source} has {every}. Name them with --y and --y-imag."
        )
    return reals[0], others[0]


def with_parts(
    table: Table, x: Sequence[str], y: Sequence[str], imaginary: str, aside: Sequence[str]
) -> tuple[Table, str, str]:
    """With the names of the frequency and of the real part. Its settings name the other part."""
    if len(x) > 1 or len(y) > 1:
        raise InputError("An impedance has one --x and one --y. Its imaginary part is --y-imag.")
    taken = {*x, *y, imaginary, *aside, *table.auxiliary, *map(imaginary_name, table.columns)}
    names = [name for name in table.numeric_names() if name not in taken]
    if not x:
        unnamed = [name for name in names if not (REAL.match(name) or _is_imaginary(name))]
        if not (x := [*filter(_FREQUENCY.match, unnamed), *unnamed][:1]):
            raise InputError(f"{table.source} has no column of frequencies. Name it with --x.")
        names.remove(x[0])
    real = y[0] if y else names[0] if len(names) == 1 and not imaginary else ""
    if not imaginary and imaginary_name(real) in table.columns:
        imaginary = imaginary_name(real)
    notes = [note for note in table.notes if not note.startswith("Read as")]
    is_given = real and imaginary
    real, imaginary = _named(table, [name for name in names if name != real], real, imaginary)
    units = {name: _unit(table, name) for name in (x[0], real)}
    is_complex = imaginary == imaginary_name(real)
    if not is_complex and (other := _unit(table, imaginary)) and units[real] not in ("", other):
        raise InputError(
            f"{real!r} is in {units[real]}, and {imaginary!r} in {other}. Convert one."
        )
    is_minus, columns = bool(_MINUS.match(imaginary)), dict(table.columns)
    if is_minus or not is_given:
        notes.append(
            f"The frequency is {x[0]!r}, the real part {real!r}, and the imaginary part "
            f"{'minus ' if is_minus else ''}{imaginary!r}. --x, --y and --y-imag choose others."
        )
    # Under a name of its own, since a complex column would ask for a complex formula.
    values = columns.pop(imaginary) if is_complex else columns[imaginary]
    columns["(imaginary)"] = -values if is_minus else values
    settings = {**table.settings, "imaginary": "(imaginary)"}
    changed = table._replace(columns=columns, settings=settings, notes=tuple(notes))
    return changed._replace(units={**table.units, **units}), x[0], real
