"""What an inversion is given: its curves, and a matrix, a prior, constraints or a reference set."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.names import place_of
from steadfit.data.binding import Binding
from steadfit.data.points import columns_aside, columns_named, points_for
from steadfit.data.splitting import bindings_for, columns_meant
from steadfit.fitting.options import FitOptions
from steadfit.inversion.applications.base import Curve
from steadfit.inversion.applications.dichroism import References
from steadfit.inversion.problem import Constraint
from steadfit.inversion.settings import SECONDS
from steadfit.inversion.setup import InvertOptions, kind_of
from steadfit.io.table import Table, as_floats
from steadfit.io.units import factor, time_unit
from steadfit.tools.curves import STAND_IN, one_curve
from steadfit.tools.invert.parts import with_parts
from steadfit.tools.read import as_table

_FEWEST_REFERENCES = 4
FEWEST_POINTS = 5
IMAGINARY = re.compile(r"(im|imag|imaginary)(\b|_).*", re.IGNORECASE)
_ERRORS = re.compile(
    r"column 3|d_?i\b|.*(err|sig|sd\b|std|dev|unc|\u03c3|\u0394)|[es]$", re.IGNORECASE
)
_RESOLUTION = re.compile(r"column 4|(d|sig(ma)?)_?q", re.IGNORECASE)
_ECHOES_FOR_T1 = 4


def unit_of_time(table: Table, x: str) -> str | None:
    """From the file's own unit or else from the end of the header."""
    written = table.units.get(x) or time_unit(x) or re.split(r"[(\[/_ ,]", x.rstrip(")] "))[-1]
    if written == x or (size := factor(written, "s")) is None:
        return None
    return next((unit for unit, own in SECONDS.items() if float(size) == own), written)


class Record(NamedTuple):
    table: Table
    binding: Binding

    @property
    def name(self) -> str:
        return self.table.name or self.binding.response

    @property
    def settings(self) -> dict[str, Any]:
        unit = unit_of_time(self.table, self.binding.columns[0])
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
    if choice.y_imag:
        name = table.require(choice.y_imag, "--y-imag")
        settings = {**table.settings, "imaginary": name}
        return table._replace(settings=settings, auxiliary=(*table.auxiliary, name))
    names = [name for name in table.numeric_names() if name not in columns_meant(table, y, "--y")]
    if role == "imaginary":
        found, others = list(filter(IMAGINARY.fullmatch, names)), []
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


def _record_named(tables: Sequence[Table], name: str) -> Table:
    names, source = [table.name for table in tables], tables[0].source
    if name.isdecimal() and 1 <= int(name) <= len(tables) and names.count(name) != 1:
        return tables[int(name) - 1]
    if (place := place_of(name, names, "--y", source, first=1)) is None:
        raise InputError(
            f"--y names '{name}', which is no record of {source}. Give a name, such as "
            f"'{names[0]}', or a number from 1 to {len(tables)}."
        )
    return tables[place]


def leading(tables: Sequence[Table]) -> Table:
    """The one that says what a file is for, as a spectrum does after the open circuit before it."""
    return next((table for table in tables if "kernel" in table.settings), tables[0])


def _spectra(
    tables: Sequence[Table], x: Sequence[str], y: Sequence[str], choice: FitOptions
) -> list[Record]:
    spectra = [table for table in tables if table.settings.get("kernel") == "drt"] or tables
    others = [repr(table.name) for table in tables if not any(table is own for own in spectra)]
    if len(spectra) > 1 and y and not choice.y_imag:
        spectra, y, others = [_record_named(spectra, name) for name in y], [], []
    records = []
    for table in spectra:
        imaginary = table.require(choice.y_imag, "--y-imag") if choice.y_imag else ""
        named = [table.require(name, "--x") for name in x], [table.require(n, "--y") for n in y]
        own, frequency, real = with_parts(table, *named, imaginary, columns_aside(choice, table))
        if others:
            own = own.remarked(f"Passed over what holds no impedance: {listing(others, 4)}.")
        (binding,) = bindings_for(STAND_IN, own, frequency, real, replace(choice, y_imag=None))
        records.append(Record(own, binding))
    return records


def records_in(
    tables: list[Table],
    options: InvertOptions,
    x: Sequence[str],
    y: Sequence[str],
    choice: FitOptions,
) -> list[Record]:
    """`y` names columns, or the records of an instrument's file, by name or by number."""
    if options.kernel == "drt":
        return _spectra(tables, x, y, choice)
    if options.matrix is not None and len(tables[0].columns) == 1:
        columns = {"point": np.arange(1.0, tables[0].n_rows + 1)} | tables[0].columns
        tables = [tables[0]._replace(columns=columns)]
    if options.kernel == "t1" and "recovery_delay" in tables[0].settings:
        tables = [_recovery(tables)]
    if len(tables) > 1 and y:
        tables, y = [_record_named(tables, name) for name in y], []
    role = kind_of(options).companion
    if choice.y_imag and role != "imaginary":
        raise InputError("--y-imag is for the kernels drt, t1 and t2. Leave it out.")
    tables = [_with_companion(table, role, choice, y) for table in tables]
    choice = replace(choice, y_imag=None) if choice.y_imag else choice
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
    if choice.y_imag:
        raise InputError("y_imag names a column of data. With arrays, give y as complex numbers.")
    is_complex = np.iscomplexobj(y)
    table, binding = one_curve(STAND_IN, x, np.real(y) if is_complex else y, None, choice)
    if is_complex:
        columns = table.columns | {"imaginary": np.array(np.imag(y), float).ravel()}
        table = table._replace(columns=columns, settings={"imaginary": "imaginary"})
    return Record(table, binding)


def curve_of(
    record: Record, choice: FitOptions, has_parts: bool = False
) -> tuple[Curve, list[Finding]]:
    """Where both parts of complex readings are fitted, a formula of weights sees the modulus."""
    table, binding = record
    if "sigma" in table.settings and choice.sigma is None and choice.weights is None:
        choice = replace(choice, sigma=table.settings["sigma"])
    imaginary = table.columns.get(table.settings.get("imaginary", ""))
    if imaginary is not None and not np.isfinite(imaginary).all():
        y = np.where(np.isfinite(imaginary), table.columns[binding.response], np.nan)
        table = table._replace(columns=table.columns | {binding.response: y})
    real = table.columns[binding.response]
    if has_parts and imaginary is not None:
        table = table._replace(
            columns=table.columns | {binding.response: np.hypot(real, imaginary)}
        )
    points = points_for(table, binding, choice)
    used, own = [*binding.columns, binding.response, *columns_named(choice, table)], points.curve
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
    arrays, has_range = (own.x[0], real[own.rows], own.rows, own.weight), choice.range is not None
    curve = Curve(*arrays, points.noise, imaginary)
    curve = curve._replace(x_unit=table.units.get(x_name, ""), y_unit=table.units.get(y_name, ""))
    return curve._replace(x_name=x_name, y_name=y_name, has_range=has_range), findings


def _whole(table: Table, names: Sequence[str]) -> Floats:
    """A row for each of these columns, which may have no gaps."""
    for name in names:
        if len(gaps := np.flatnonzero(~np.isfinite(table.columns[name]))):
            raise InputError(
                f"The column '{name}' of {table.source} has no number on "
                f"{table.name_rows(gaps)}. Fill it in."
            )
    return np.array([table.columns[name] for name in names])


def finite_array(value: Any, name: str, dimensions: int) -> Floats:
    array = as_floats(value, name)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        shape = "a list" if dimensions == 1 else "a matrix"
        raise InputError(f"{name} must be {shape} of finite numbers, not of shape {array.shape}.")
    return array


def _matrix(given: Any) -> Floats:
    if not isinstance(given, str | PathLike):
        return finite_array(given, "The kernel's matrix", 2)
    table = as_table(given)
    return _whole(table, table.numeric_names()).T


def _prior(given: Any) -> Floats:
    """The values, or a row of grid points above them."""
    if not isinstance(given, str | PathLike):
        return finite_array(given, "prior", 1)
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
    left_out = [spectra.spelled(name, "--leave-out") for name in options.leave_out or ()]
    for name in left_out:
        if name not in names:
            raise InputError(
                f"--leave-out names '{name}', which is not in {spectra.source}."
                f"{suggestion(name, names)}"
            )
    names = [name for name in names if name not in left_out]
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
    matrix = finite_array(np.atleast_2d(as_floats(matrix, plural)), f"The first of {plural}", 2)
    limits = finite_array(np.atleast_1d(as_floats(limits, plural)), f"The second of {plural}", 1)
    if len(limits) not in (1, len(matrix)):
        raise InputError(f"{plural} has {len(matrix)} rows, but {len(limits)} limits.")
    limits = np.broadcast_to(limits, len(matrix))
    return [
        Constraint(f"{noun} {i}", row, float(limits[i]), is_equality)
        for i, row in enumerate(matrix)
    ]
