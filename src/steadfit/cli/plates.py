"""What `fit` does with --layout, --blank and --window."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from steadfit.api.batch import Batch
from steadfit.api.curves import Curve
from steadfit.api.plate_results import draw_plates, window_entries
from steadfit.api.plates import Plate, PlateOptions, plate_curves
from steadfit.api.rates import Trace, traces_of, windowed
from steadfit.cli.common import flags_of
from steadfit.core.errors import InputError
from steadfit.core.options import abouts, checked, flag
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.report.layout import Summary
from steadfit.report.plate_summary import WindowSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

plate_flags = flags_of(PlateOptions)


class Wells:
    """Takes its own options out of the command's flags, and remembers what became of each well."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self.options = checked(PlateOptions, {key: flags.pop(key) for key in abouts(PlateOptions)})
        self.given = {key: v for key, v in asdict(self.options).items() if v is not None}
        self.inputs = [self.options.layout] if self.options.layout else []
        self.entry: dict[str, Any] = {}
        self.summaries: list[Summary] = []
        self._curves: list[Curve] = []
        self._plates: list[Plate] = []
        self._traces: list[Trace] = []

    def refuse(self, what: str) -> None:
        for name in self.given:
            raise InputError(f"{flag(name)} does not go with {what}. Leave it out.")

    def curves(
        self,
        tables: Sequence[Table],
        model: str,
        x: Sequence[str],
        y: Sequence[str],
        by: Sequence[str],
        options: FitOptions,
    ) -> list[Curve]:
        self._curves, self._plates = plate_curves(tables, model, x, y, by, options, self.options)
        if self.options.window:
            self._curves, self._traces = windowed(self._curves, self.options.window)
            self.entry = {"windows": window_entries(self._curves, self._traces)}
            self.summaries = [WindowSummary(self.options.window, self.entry["windows"])]
        return self._curves

    def plot(self, batch: Batch, path: str | None) -> "Figure":
        if not self.given:
            return batch.plot(path)
        traces = self._traces or [t for k, c in enumerate(self._curves) for t in traces_of(c, k)]
        return draw_plates(batch, self._curves, self._plates, traces, path)
