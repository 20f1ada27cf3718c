"""The fit of all curves in some tables. The command, the app and `fit_many` all come here."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from steadfit.core.threads import Progress, unwatched
from steadfit.data.binding import ModelLike
from steadfit.data.plates import Plate, PlateOptions, plate_curves
from steadfit.data.splitting import Curve
from steadfit.data.windows import Trace, traces_of, windowed
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.formula.scheme import is_scheme
from steadfit.io.table import Table
from steadfit.report.layout import Summary
from steadfit.report.plain import plain
from steadfit.report.plate_summary import WindowSummary
from steadfit.tools.fit.batch import Batch, Contents
from steadfit.tools.fit.curves import fit_curves
from steadfit.tools.fit.plate_results import draw_plates, window_entries
from steadfit.tools.fit.schemes import fit_scheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlateBatch(Batch):
    """Remembers what became of each well."""

    def __init__(
        self,
        contents: Contents,
        curves: Sequence[Curve],
        plates: Sequence[Plate],
        traces: list[Trace],
        window: str | None,
    ) -> None:
        super().__init__(contents)
        self._curves, self._plates, self._traces, self._window = curves, plates, traces, window

    def _remarks(self) -> list[Summary]:
        if not self._window:
            return []
        return [WindowSummary(self._window, window_entries(self._curves, self._traces))]

    def to_dict(self) -> dict[str, Any]:
        windows = {"windows": window_entries(self._curves, self._traces)} if self._window else {}
        return super().to_dict() | dict(plain(windows))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Each well as a small panel."""
        batch, name = Batch(self._contents), None if path is None else os.fspath(path)
        return draw_plates(batch, self._curves, self._plates, self._traces, name)


def _traced(curves: list[Curve], plate: PlateOptions) -> tuple[list[Curve], list[Trace]]:
    if plate.window:
        return windowed(curves, plate.window)
    wells = curves if plate.given else []
    return curves, [trace for k, curve in enumerate(wells) for trace in traces_of(curve, k)]


def fit_tables(
    tables: Sequence[Table],
    model: ModelLike,
    x: Sequence[str],
    y: Sequence[str],
    options: FitOptions,
    together: BatchOptions,
    plate: PlateOptions,
    progress: Progress = unwatched,
) -> Batch:
    choices: dict[str, Any] = {"where": options.where, "exclude": options.exclude}
    if is_scheme(model):
        plate.refuse("a reaction scheme")
        batch = fit_scheme(tables, str(model), x, y, options, together)
    else:
        curves, plates = plate_curves(tables, model, x, y, together.by or (), options, plate)
        curves, traces = _traced(curves, plate)
        contents = fit_curves(curves, together, progress)
        is_plate = bool(plate.given)
        batch = (
            PlateBatch(contents, curves, plates, traces, plate.window)
            if is_plate
            else Batch(contents)
        )
        choices |= {"window": plate.window, "blank": any(own.blanks for own in plates)}
    batch._choices = choices
    return batch
