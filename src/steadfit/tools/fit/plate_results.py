"""Gathers what is said and drawn of each well."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from steadfit.data.plates import Plate, PlateOptions
from steadfit.data.splitting import Curve
from steadfit.data.windows import Trace
from steadfit.io.units import with_unit
from steadfit.io.wells import well_name, well_of
from steadfit.report.batch_figure import Panel, PlateDrawing
from steadfit.tools.fit.fits import Fits

_MOST_PLATES = 8


class Wells(NamedTuple):
    """What became of each well."""

    window: str | None = None
    has_blank: bool = False
    windows: Sequence[dict[str, Any]] = ()  # their JSON entries
    drawings: Sequence[PlateDrawing] = ()  # none unless each trace is one well of a plate
    plates: Sequence[dict[str, Any]] = ()  # the JSON entries of endpoint plates


def _window_entry(curve: Curve, trace: Trace) -> dict[str, Any]:
    window = trace.window
    x = trace.x[window.used] if window else trace.x[:0]
    return {
        "curve": curve.name,
        "source": curve.table.source,
        "trace": trace.name,
        "n": len(x),
        "start": x[0] if window else None,
        "end": x[-1] if window else None,
        **{key: getattr(window, key, None) for key in ("slope", "stderr", "lag", "slowdown")},
        "bubbles": trace.x[window.bubbles].tolist() if window else [],
        "left_out": trace.is_left_out,
    }


def _panel(trace: Trace, fits: Fits, plate: Plate, row: int, column: int) -> Panel:
    result, window = fits.result_at(trace.curve), trace.window
    fitted, is_outlier = np.full(len(trace.x), np.nan), np.zeros(len(trace.x), bool)
    if window:
        x, y = trace.x[window.used], trace.y[window.used]
        fitted[window.used], is_outlier = y.mean() + window.slope * (x - x.mean()), window.bubbles
    elif not trace.is_left_out:
        fitted = trace.y - result.residuals[trace.rows]
        is_outlier = np.isin(trace.rows, result.outlier_rows)
    values = [value for value in plate.labels.get(trace.name, {}).values() if value is not None][1:]
    label = " ".join(value if isinstance(value, str) else f"{value:.3g}" for value in values)
    sample = next((value for value in values if isinstance(value, str)), "")
    is_doubtful = trace.is_left_out or result.status != "ok"
    return Panel(row, column, label, sample, trace.x, trace.y, fitted, is_outlier, is_doubtful)


def _drawings(
    fits: Fits, curves: Sequence[Curve], plates: Sequence[Plate], traces: list[Trace]
) -> list[PlateDrawing]:
    drawings, x_name = [], curves[0].binding.columns[0]
    rows = [well_name((row, 0))[:-1] for row in range(32)]
    for plate in plates:
        table = plate.table
        own = [t for t in traces if curves[t.curve].table.source == table.source]
        if table.name:
            own = [t for t in own if f"{curves[t.curve].name}: ".startswith(f"{table.name}: ")]
        wells = {well_of(trace.name): trace for trace in own}
        if None in wells or len(wells) < len(own) or len(plates) > _MOST_PLATES:
            return []
        panels = [_panel(trace, fits, plate, *well) for well, trace in wells.items() if well]
        for name, y in plate.blanks.items():
            x = table.columns[x_name]
            read = np.isfinite(x + y)
            unused, none = np.full(read.sum(), np.nan), np.zeros(read.sum(), bool)
            if well := well_of(name):
                panels.append(Panel(*well, "blank", "", x[read], y[read], unused, none))
        if any(len(trace.x) for trace in own):
            title = ": ".join(filter(None, (PurePath(table.source).name, table.name)))
            x_label = with_unit(x_name, table.units.get(x_name))
            drawings.append(PlateDrawing(title, x_label, rows, panels))
    return drawings


def wells_of(
    fits: Fits,
    curves: Sequence[Curve],
    plates: Sequence[Plate],
    traces: list[Trace],
    options: PlateOptions,
) -> Wells:
    windows = [_window_entry(curves[t.curve], t) for t in traces] if options.window else ()
    drawings = _drawings(fits, curves, plates, traces) if options.given else ()
    return Wells(options.window, any(plate.blanks for plate in plates), windows, drawings)
