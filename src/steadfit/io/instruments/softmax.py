"""Molecular Devices SoftMax Pro: sections that close with ~End. A plate's section has a row for
each read (columns format) or a picture of the plate for each read (plate format)."""

import re
from collections.abc import Iterator
from itertools import pairwise
from string import ascii_uppercase
from typing import NamedTuple

from steadfit.core.errors import listing
from steadfit.io.instruments.curves import Column, finished, passed_over, stray_lines
from steadfit.io.instruments.export import Export, Format, is_value, marked_by, number, value
from steadfit.io.instruments.plates import plate_table, x_column
from steadfit.io.table import Table

_ROW_NAMES = [*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
_PLATE_ROWS = {"6": 2, "12": 3, "24": 4, "48": 6, "96": 8, "384": 16, "1536": 32}
_AXES = {"Kinetic": "Time", "Spectrum": "Wavelength"}
# The places of fields in a section's first line, counted from the one that says Raw or Reduced.
_WAVELENGTHS, _WELLS, _FIRST_ROW_IN_ABSORBANCE, _FIRST_ROW_OTHERWISE = 9, 12, 13, 22

_Rows = list[list[str]]


class _Plate(NamedTuple):
    fields: list[str]
    header: list[str]
    reads: list[int]  # the indices of the rows that begin with a time or a wavelength
    end: int

    def field(self, offset: int) -> str:
        raw = next((k for k, f in enumerate(self.fields[5:], 5) if f in ("Raw", "Reduced")), 6)
        return "".join(self.fields[raw + offset : raw + offset + 1])

    @property
    def first_well(self) -> int:
        return 2 if "".join(self.header[1:2]).startswith("Temp") else 1


def _side_by_side(plate: _Plate) -> list[dict[str, int]]:
    """For each wavelength, where its labels are in the header."""
    sets: list[dict[str, int]] = [{}]
    for position, label in enumerate(plate.header):
        if label and position >= plate.first_well:
            if label in sets[-1]:
                sets.append({})
            sets[-1][label] = position
    return sets


def _one_below_another(rows: _Rows, plate: _Plate) -> list[list[int]]:
    """For each wavelength, its reads: x starts again with each."""
    runs: list[list[int]] = [[]]
    for index in plate.reads:
        has_readings = len(rows[index]) > plate.first_well
        if runs[-1] and has_readings and value(rows[index][0]) == value(rows[runs[-1][0]][0]):
            runs.append([])
        runs[-1].append(index)
    return runs


def _picture_rows(export: Export, plate: _Plate) -> list[str]:
    """The names of the plate's rows, as each picture has them."""
    height = _PLATE_ROWS.get(plate.field(_WELLS))
    if height is None:
        raise export.damaged(f"the plate {plate.fields[1]!r} has no known number of wells")
    steps = {b - a for a, b in pairwise(plate.reads)}
    if len(steps) > 1:
        raise export.damaged(f"the reads of {plate.fields[1]!r} differ in their number of lines")
    step = min(steps, default=height + 1)
    offset = _FIRST_ROW_IN_ABSORBANCE if "Absorbance" in plate.fields[5:6] else _FIRST_ROW_OTHERWISE
    first, count = number(plate.field(offset)), number(plate.field(offset + 1))
    if count == step - 1 and 1 <= first <= height - count + 1:
        return _ROW_NAMES[int(first) - 1 :][: step - 1]
    return _ROW_NAMES[: min(height, step)]


def _tables(export: Export, rows: _Rows, plate: _Plate, stray: list[int]) -> Iterator[Table]:
    row_names = _picture_rows(export, plate) if plate.fields[3] == "PlateFormat" else [""]
    if plate.reads[-1] + len(row_names) > plate.end:
        raise export.damaged(f"the last read of {plate.fields[1]!r} lacks lines")
    used = {index + k for index in plate.reads for k in range(len(row_names))}
    for index in sorted(used):
        if len(rows[index]) > len(plate.header):
            raise export.damaged(f"line {index + 1} has more cells than its header")
    unused = (k for k in range(plate.reads[0], plate.end) if k not in used)
    stray += [k + 1 for k in unused if rows[k] and rows[k] != plate.header]

    parts: list[tuple[list[int], list[Column]]] = []
    for reads in _one_below_another(rows, plate):
        texts = [
            export.transposed([rows[index + k] for index in reads], len(plate.header))
            for k in range(len(row_names))
        ]
        leading = [x_column(_AXES[plate.fields[4]], texts[0][0])]
        if plate.first_well == 2:
            leading.append(Column("Temperature", texts[0][1], "°C", True))
        for labels in _side_by_side(plate):
            wells = [
                Column(row_name + label, row_texts[position])
                for row_name, row_texts in zip(row_names, texts, strict=True)
                for label, position in labels.items()
            ]
            parts.append((reads, leading + wells))
    names = [f"{wavelength} nm" for wavelength in plate.field(_WAVELENGTHS).split()]
    if len(set(names)) != len(parts) or len(names) != len(parts):
        names = [f"wavelength {k}" for k in range(1, len(parts) + 1)]
    for name, (reads, columns) in zip(names, parts, strict=True):
        title = f"{plate.fields[1]} {name}" if len(parts) > 1 else plate.fields[1]
        lines = [index + 1 for index in reads] if row_names == [""] else None
        yield plate_table(export, columns, lines, title, [])


def _sections(export: Export, rows: _Rows) -> Iterator[list[int]]:
    """The indices of each section's rows that are not empty, with its ~End."""
    section: list[int] = []
    for index in range(export.after(r'\s*"?##BLOCKS', "sections"), len(rows)):
        if rows[index]:
            section.append(index)
            if rows[index][0].startswith("~End"):
                yield section
                section = []
    if section and re.match("Plate:|Cuvette|Group:|Note:", rows[section[0]][0]):
        raise export.damaged(f"the section on line {section[0] + 1} has no ~End")


def _read(export: Export) -> list[Table]:
    separator = re.search(r"Plate:([\t,;])", export.text)
    rows = export.rows(separator[1] if separator else "\t")
    sections = list(_sections(export, rows))
    tables: list[Table] = []
    stray: list[int] = []
    others = []
    for first, *body in sections:
        fields = rows[first]
        reads = [index for index in body[1:] if is_value(rows[index][0])]
        is_plate = re.match("Plate:|Cuvette", fields[0]) and len(fields) > 4
        if is_plate and fields[4] in _AXES and reads:
            tables += _tables(export, rows, _Plate(fields, rows[body[0]], reads, body[-1]), stray)
            stray += [index + 1 for index in body[1:] if index < reads[0]]
        elif fields[0] != "Note:":
            kind = f" ({fields[4].lower()})" if is_plate else ""
            others.append(" ".join(fields[:2]).replace(":", "")[:40] + kind)
    notes = stray_lines(sorted(stray), "of reduced values")
    cause = f" without kinetic reads or spectra: {listing(others, 6)}"
    notes += passed_over(len(others), "section", cause)
    if len(sections) < number(export.head.partition("=")[2].partition("\n")[0].strip('\t ,;"')):
        notes.append("The file has fewer sections than it announces, so it may be cut short.")
    return finished(export, tables, notes)


FORMATS = [Format("SoftMax Pro", marked_by(r'\A\s*"?##BLOCKS *='), _read)]
