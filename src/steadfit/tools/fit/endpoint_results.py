"""What is said and drawn of each endpoint plate."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from steadfit.core.kernel_source import Floats
from steadfit.data.assays import Assay
from steadfit.data.normalizing import Checked
from steadfit.data.well_tables import READS, well_column
from steadfit.io.plates.finder import UNNAMED
from steadfit.io.wells import well_name, well_of
from steadfit.report.plain import plain
from steadfit.tools.fit.fits import Fits


def _residuals(
    assay: Assay, fits: Fits, first: int
) -> tuple[dict[str, Floats], set[tuple[str, int]]]:
    """For each column of readings, by row; and the cells that are outliers."""
    n, outliers = assay.table.n_rows, set()
    found = {name: np.full(n, np.nan) for own in assay.checked for name in own.block.columns}
    for place, curve in enumerate(assay.curves, first):
        result, rows = fits.result_at(place), curve.table.positions
        column = next((name for name in curve.binding.left.columns if name in found), None)
        if column and rows is not None and len(set(rows.tolist())) == len(rows):
            found[column][rows] = result.residuals
            outliers |= {(column, row) for row in rows[result.outlier_rows].tolist()}
    return found, outliers


def _entry(
    assay: Assay, checked: Checked, residuals: Floats, outliers: Sequence[int]
) -> dict[str, Any]:
    block, raw, controls = checked.block, assay.raw, assay.controls
    column, values = block.columns[0], assay.table.columns[block.columns[0]]
    places = raw.cells.get(well_column(raw) or "")
    names = {r: well_name(w) for r in block.rows.tolist() if places and (w := well_of(places[r]))}
    if len(set(names.values())) < len(names) or block.columns[1:]:
        names = {}  # no well has just one reading

    def by_well(numbers: Floats) -> dict[str, float]:
        return {well: numbers[row] for row, well in names.items() if np.isfinite(numbers[row])}

    for mask in () if checked.fault or controls is None else controls.rows:
        own = block.rows[mask[block.rows]]
        if np.isfinite(usual := values[np.setdiff1d(own, checked.wild)]).any():
            residuals[own] = values[own] - np.nanmean(usual)
    source, name = raw.source, block.name or PurePath(raw.source).stem
    if READS in raw.settings:
        source, name = raw.settings[READS][block.rows[0]]
    wells, texts = by_well(raw.columns[column]), raw.cells.get(column)
    entry = {
        "name": name,
        "source": source,
        "label": block.name or (PurePath(source).stem if name == UNNAMED else name),
        "wells": wells,
        "gaps": {w: texts[r] for r, w in names.items() if w not in wells and texts and texts[r]},
        "values": by_well(values),
        "residuals": by_well(residuals),
        "unit": assay.table.units.get(column, ""),
        "outliers": [names[row] for row in sorted({*checked.wild, *outliers}) if row in names],
        "blank": checked.blank,
        "left_out": checked.fault,
    }
    if controls and checked.levels:
        pairs = zip(controls.names, checked.levels, strict=True)
        entry["controls"] = [{"name": name, **level._asdict()} for name, level in pairs]
        entry |= {"z_prime": checked.z_prime, "z_prime_of_all": checked.z_prime_of_all}
    return entry


def _entries(assays: Sequence[Assay], fits: Fits) -> Iterator[dict[str, Any]]:
    first = 0
    for assay in assays:
        has_wells = well_column(assay.raw) is not None
        if has_wells or assay.controls or assay.blanks is not None:
            residuals, outliers = _residuals(
                assay._replace(curves=assay.curves * has_wells), fits, first
            )
            for checked in assay.checked:
                column = checked.block.columns[0]
                rows = [row for name, row in outliers if name == column]
                yield _entry(assay, checked, residuals[column], rows)
        first += len(assay.curves)


def plates_of(assays: Sequence[Assay], fits: Fits) -> list[dict[str, Any]]:
    """The JSON's entry for each plate and read."""
    return list(plain(list(_entries(assays, fits))))
