"""Profiles of small-angle scattering, with X-rays or neutrons: q, I and the error of I."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.io.instruments.curves import finished, stray_lines
from steadfit.io.instruments.export import Export, Format, is_value, marked_by, values
from steadfit.io.table import NoTableError, Table

_NAMES = ("q", "I", "error", "dq")
_NIST_NAMES = (*_NAMES, "mean q", "shadow factor")
_CANSAS_NAMES = {"Q": "q", "I": "I", "Idev": "error", "Qdev": "dq", "Qmean": "mean q"}
_CANSAS_NAMES |= {"Shadowfactor": "shadow factor", "dQw": "slit width", "dQl": "slit length"}
_PER_ANGSTROM = "1/Å"
_PER_NANOMETRE = {_PER_ANGSTROM: 10.0, "1/nm": 1.0, "1/cm": 1e-7, "1/m": 1e-9}

_RAW = r"(?m)^(?:[# \t]*Q[ \t]+I\(Q\)[ \t]+Error[ \t]*$|Sample description:|### DATA:)"
_SASVIEW = r"(?m)^<X>[ \t,]+<Y>"
_NIST = r"(?m)^(?:The 6 columns are|MON CNT +LAMBDA|Data columns (?:are )?Qx)"
# Two lines of text, the counts, a line of flags, and the Fortran format of the rows.
_RKH = r"\A.*\n.*\n(?: +\d+){7} *\n(?: +\d+){4} *\n *\d *\(.*\)"
# Two lines of text, eight whole numbers of which the first is the count, and ten constants.
_PDH = r"\A.*\n.*\n *\d+(?: +-?\d+){7} *\n(?: *[-+\d.E]+(?: +[-+\d.E]+){4} *(?:\n|$)){2}"
_HEADER_LINES = 5  # of both


def _per_length(unit: str) -> str:
    """From `1/A` of canSAS, or `n_m^-1` of Anton Paar."""
    unit = unit.replace("u_", "µ").replace("_", "").strip()
    found = re.fullmatch(r"1/(\w+)|(\w+)\^?-1", unit)
    length = found and (found[1] or found[2])
    return unit if not length else _PER_ANGSTROM if length in ("A", "angstrom") else f"1/{length}"


def _profile(
    export: Export,
    columns: dict[str, Floats],
    lines: Sequence[int] | None,
    units: tuple[str, str] = ("", ""),
) -> Table:
    """Programs write errors of zero where they have none."""
    columns = {n: c for n, c in columns.items() if n in _NAMES[:2] or np.isfinite(c).any()}
    has_errors = "error" in columns and (columns["error"] > 0).any()
    named = {"q": units[0], "dq": units[0], "I": units[1], "error": units[1]}
    return export.table(
        columns,
        None if lines is None else np.array(lines, np.int64),
        {"kernel": "saxs", "sigma": "error" if has_errors else ""},
        units={name: unit for name, unit in named.items() if unit and name in columns},
        auxiliary=tuple(columns)[2:],
    )


def _cells(line: str) -> list[str]:
    """Commas divide cells only where spaces do not."""
    cells = line.replace(", ", " ").split()
    return cells[0].split(",") if len(cells) == 1 else cells


def _is_row(line: str, fewest: int) -> bool:
    cells = _cells(line)
    return (
        len(cells) >= fewest
        and is_value(cells[0])
        and all(re.match(r"(?i)[-+]?([.,]?\d|nan|inf)", cell) for cell in cells[1:fewest])
    )


def _rows(export: Export, start: int, stop: int, fewest: int = 3) -> list[int]:
    """The lines from the first row of numbers to the last. Any other among them becomes a gap."""
    full = [i + 1 for i in range(start, stop) if _is_row(export.lines[i], fewest)]
    if not full:
        raise export.damaged("it has no rows of q and I")
    lines = [line for line in range(full[0], full[-1] + 1) if export.lines[line - 1].strip()]
    # Rows are as long as each other, so one that stops short at the file's end was cut.
    last, width = len(export.lines), len(_cells(export.lines[full[0] - 1]))
    if stop == last and last - lines[-1] <= 1 and is_value(export.lines[-1].lstrip()[:1]):
        export.require_width(last, _cells(export.lines[-1])[:width], width)
    export.require_whole_ending(lines)
    return lines


def _from_lines(
    export: Export,
    lines: Sequence[int],
    units: tuple[str, str] = ("", ""),
    names: Sequence[str] = _NAMES,
) -> Table:
    columns = export.transposed([_cells(export.lines[line - 1]) for line in lines], len(names))
    return _profile(export, dict(zip(names, map(values, columns), strict=True)), lines, units)


def _raw(export: Export) -> list[Table]:
    """From ATSAS, and from BioXTAS RAW, which has the count on a line of its own."""
    lines = _rows(export, 0, len(export.lines))
    header = "\n".join(export.lines[: lines[0] - 1])
    stated = re.search(r"(?m)^[# ]*(\d{1,9}) *$", header.partition("### DATA:")[2])
    declared = int(stated[1]) if stated else 0
    # If the settings still follow, rows were taken out on purpose.
    if not export.goes_on_after(lines[-1]):
        export.require_count(len(lines), declared)
    table = _from_lines(export, lines, names=_NAMES[:3])
    note = f"The file declares {declared} points, and has {len(lines)}."
    return [table.remarked(note) if len(lines) < declared else table]


def _gnom(export: Export) -> list[Table]:
    start = export.after(r"\s*S\s+J EXP\s+ERROR", "table of the data")
    stop = export.after(r".*Distance distribution", "distance distribution")
    # Rows of two cells hold only the fit, carried on to q = 0.
    lines = [line for line in _rows(export, start, stop) if _is_row(export.lines[line - 1], 3)]
    return [_from_lines(export, lines, names=_NAMES[:3])]


def _sasview(export: Export) -> list[Table]:
    start = export.after(_SASVIEW, "header")
    return [_from_lines(export, _rows(export, start, len(export.lines), 2))]


def _nist(export: Export) -> list[Table]:
    """Reduced by the macros of NIST. Two lines of its header name the numbers below them."""
    if export.find("Data columns (are )?Qx") is not None:
        raise NoTableError(
            f"{export.source} is a detector's image, with I against Qx and Qy. Average it to a "
            "profile of I against q."
        )
    names = export.find("The 6 columns are")
    labels = (i for i, line in enumerate(export.lines) if line.startswith(("MON CNT", "BCENT")))
    start = max(labels, default=-2) + 2 if names is None else names + 1
    units = re.findall(r"\((1/\w+)\)", "" if names is None else export.lines[names])
    q_unit, i_unit, *_ = [*map(_per_length, units), "", ""]
    lines = _rows(export, start, len(export.lines), 2)
    return [_from_lines(export, lines, (q_unit or _PER_ANGSTROM, i_unit), _NIST_NAMES)]


def _counted_rows(export: Export, declared: int) -> tuple[list[int], list[str]]:
    """The rows below a header of five lines, and a note on any beyond the count."""
    stop = export.find(r"\s*<", _HEADER_LINES)
    lines = _rows(export, _HEADER_LINES, len(export.lines) if stop is None else stop, 2)
    export.require_count(len(lines), declared)
    if not declared:
        return lines, []
    return lines[:declared], stray_lines(lines[declared:], f"beyond the {declared} it declares")


def _rkh(export: Export) -> list[Table]:
    """From ISIS: COLETTE and Mantid. Of all its rows, the header gives a range as good."""
    count, *_, first, last, _ = (int(cell[:12]) for cell in export.lines[2].split())
    lines, notes = _counted_rows(export, count)
    if 1 < first <= last <= len(lines) or 1 == first <= last < len(lines):
        notes.append(f"The header marks only the points {first} to {last} as good.")
    return [_from_lines(export, lines, (_PER_ANGSTROM, "")).remarked(*notes)]


def _pdh(export: Export) -> list[Table]:
    """Glatter's format. Anton Paar adds XML with the units."""
    lines, notes = _counted_rows(export, int(export.lines[2].split()[0][:12]))
    units = {}
    if (start := export.text.find("\n<?xml")) >= 0:
        for column in export.xml(start).findall("column"):
            units[column.get("key")] = _per_length(column.findtext("value[@key='unit']", ""))
    both = units.get("X", ""), units.get("Y", "")
    return [_from_lines(export, lines, both, _NAMES[:3]).remarked(*notes)]


def _unit_of(point: Element, tag: str) -> str:
    cell = point.find(f"{{*}}{tag}")
    return "" if cell is None else _per_length(cell.get("unit", ""))


def _cansas_column(export: Export, points: Sequence[Element], tag: str, unit: str) -> Floats:
    """Each number has a unit of its own. All are brought to this one."""
    column = values([point.findtext(f"{{*}}{tag}", "").strip() for point in points])
    for k in np.flatnonzero(np.isfinite(column)).tolist() if unit else ():
        if (own := _unit_of(points[k], tag) or unit) != unit:
            if own not in _PER_NANOMETRE or unit not in _PER_NANOMETRE:
                raise InputError(
                    f"{export.source} gives {tag} in {own[:20]!r} where {unit[:20]!r} is expected, "
                    f"at point {k + 1}. Export it in one unit."
                )
            column[k] *= _PER_NANOMETRE[own] / _PER_NANOMETRE[unit]
    return column


def _cansas_table(export: Export, points: Sequence[Element], name: str) -> Table:
    q_unit, i_unit = (_unit_of(points[0], tag) if points else "" for tag in "QI")
    units = {"I": i_unit, "Idev": i_unit, "Shadowfactor": ""}
    columns = {
        label: _cansas_column(export, points, tag, units.get(tag, q_unit))
        for tag, label in _CANSAS_NAMES.items()
    }
    return _profile(export, columns, None, (q_unit, i_unit))._replace(name=name)


def _cansas(export: Export) -> list[Table]:
    """An entry for each sample, with a set of data for each detector or sector."""
    tables = []
    for entry in export.xml().findall("{*}SASentry"):
        title = " ".join(entry.findtext("{*}Title", "").split()) or entry.get("name", "")
        sets = entry.findall("{*}SASdata")
        for k, data in enumerate(sets, 1):
            name = f"{title} {data.get('name') or k}".strip() if len(sets) > 1 else title
            tables.append(_cansas_table(export, data.findall("{*}Idata"), name))
    return finished(export, tables)


FORMATS = [
    Format("canSAS XML", marked_by(r"\A\s*<", r"<(?:\w+:)?SASroot\b"), _cansas),
    Format("GNOM output", lambda export: "G N O M" in export.head[:400], _gnom),
    Format("ISIS RKH", marked_by(_RKH), _rkh),
    Format("NIST SANS", marked_by(r"\A(?!\s*<)", _NIST), _nist),
    Format("PDH", marked_by(_PDH), _pdh),
    Format("SasView text", marked_by(_SASVIEW), _sasview),
    Format("SAXS profile", marked_by(r"\A(?!\s*<)", _RAW), _raw),
]
