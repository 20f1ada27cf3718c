"""Inversions in the app."""

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.data.exclusions import left_out
from steadfit.inversion.applications.kernels import KERNELS
from steadfit.inversion.setup import kind_of
from steadfit.io.units import with_unit
from steadfit.noise.noise import KINDS
from steadfit.report.charts import marks
from steadfit.report.charts.marks import DATA, Mark, Panel
from steadfit.report.charts.tracing import traced
from steadfit.report.inversion_figure import Picture
from steadfit.report.inversion_units import density_label, grid_label, printed
from steadfit.report.style import BLUE, INK, SERIES, wants_log_axis
from steadfit.stacks.sources import is_stack
from steadfit.tools.invert.inputs import curve_of
from steadfit.tools.invert.many import Job as Task
from steadfit.tools.invert.many import with_angles
from steadfit.tools.invert.one_curve import with_file_settings
from steadfit.tools.invert.response import instrument_of, timed
from steadfit.tools.invert.result import Inversion, Inversions
from steadfit.tools.invert.run import jobs_in
from steadfit.tools.read import Reading, reading_of
from steadfit.tools.view import Call, Form, Given, Job, Part, Slider, View, keys_of, named_by

_NEIGHBOURS = 3


def _left_out(task: Task, keys: np.ndarray, result: Inversion) -> list[Mark]:
    """As the kernel prepares its points, which may turn their phase or their sign."""
    record, options, choice = task.record, task.options, replace(task.choice, exclude=None)
    if not task.choice.exclude:
        return []
    is_out = left_out(record.table, task.choice.exclude, record.binding)
    record = record if options.irf is None else timed(record)
    curve = curve_of(record, choice, bool(kind_of(options).channels))[0]
    if options.irf is not None:
        curve = curve._replace(instrument=instrument_of(record, choice)[0])
    application = kind_of(options)(curve, with_file_settings(options, record.settings, []))
    x, rows = application.curve.x, application.curve.rows
    y, chosen = np.array(application.as_measured(application.curve.y)), is_out[rows]
    if application.curve.channel is None:  # a wild point may have decided the sign of the rest
        shown = dict(zip(result.points.rows.tolist(), result.points.y.tolist(), strict=True))
        both = np.flatnonzero([row in shown for row in rows.tolist()])
        for k in np.flatnonzero(chosen):
            near = both[np.argsort(np.abs(both - k))[:_NEIGHBOURS]]
            y[k] *= -1 if y[near] @ [shown[row] for row in rows[near].tolist()] < 0 else 1
    return marks.left_out(x, y, named_by(task.choice.exclude, keys)[1][rows], chosen)


def _points(picture: Picture, y: np.ndarray, keys: np.ndarray | None, role: str = "") -> list[Mark]:
    channel = np.zeros(len(y), int) if picture.channel is None else picture.channel
    looks = [(SERIES[k % len(SERIES)], name) for k, name in enumerate(picture.channels)]
    drawn = [
        mark
        for k, look in enumerate(looks or [(INK, "")])
        for mark in marks.keyed(
            picture.x, y, keys, (channel == k) & ~picture.is_spike, *look, role=role
        )
    ]
    return [*drawn, *marks.flagged(picture.x, y, keys, picture.is_spike, "spike")]


def _distribution(result: Inversion, picture: Picture) -> list[Panel]:
    if result.summary.get("classes"):
        return [panel | {"height": 2.2} for panel in traced(result.draw)]
    low, high = result.solution - result.stderr, result.solution + result.stderr
    band = marks.band(result.grid, low, high, BLUE, "± standard error")
    drawn = [band, marks.line(result.grid, result.solution, BLUE, "distribution")]
    labels = grid_label(picture.entry), density_label(picture.entry)
    return [marks.panel(*labels, drawn, 2.2, log_x=picture.is_log, zero=True)]


def _panels(result: Inversion, keys: np.ndarray | None, crosses: list[Mark]) -> list[Panel]:
    picture = result.picture()
    entry, apart = picture.entry, picture.apart()
    is_decay = picture.is_log and picture.x.min() >= 0  # on as many decades as its distribution
    names = picture.channels or ["fit"]
    lines = [
        marks.line(own.x, own.fitted, SERIES[k % len(SERIES)], name)
        for k, (own, name) in enumerate(zip(apart, names, strict=False))
    ]
    y_name = "Re Z and Im Z" if entry["kernel"] == "drt" else picture.y_name
    fit = marks.panel(
        with_unit(entry["x"], printed(result.x_unit)),
        with_unit(y_name, result.y_unit),
        [*_points(picture, picture.y, keys, DATA), *crosses, *lines],
        1.5,
        log_x=bool(is_decay) or wants_log_axis(picture.x),
        log_y=entry["kernel"] == "saxs",
    )
    label = "residual" if entry["weights"] == "even" else "weighted residual"
    residuals = _points(picture, picture.residuals, keys)
    below = marks.panel("", label, residuals, 1.1, zero=True, same_x=True)
    return [*_distribution(result, picture), fit, below]


class InversionView(View):
    """Maps and series are shown as any result is."""

    def __init__(self, result: object, inputs: Given, given: Given) -> None:
        super().__init__(result, inputs, given)
        self.each = list(result) if isinstance(result, Inversions) else []
        self.names = [one.curve for one in self.each]
        if len({one.source for one in self.each}) > 1:
            self.names = [f"{one.source}: {one.curve}" for one in self.each]
        self.statuses = [one.status for one in self.each]

    @lazy
    def _tasks(self) -> Sequence[Task]:
        files = self.inputs["files"]
        if not self.each or any(map(is_stack, files)):
            return []
        return with_angles(jobs_in([reading_of(file, self.given) for file in files], self.given))

    def _keys(self, task: Task) -> np.ndarray | None:
        """Records that have one name in one file cannot be told apart."""
        names = Counter((own.record.table.source, own.record.name) for own in self._tasks)
        if names[task.record.table.source, task.record.name] > 1:
            return None
        tables = {
            (own.record.table.source, own.record.table.name): own.record.table
            for own in self._tasks
        }
        return keys_of(task.record.table, task.record.binding.response, list(tables.values()))

    def panels(self, place: int, together: bool) -> list[Panel]:
        if not self.each:
            return super().panels(place, together)
        result, crosses = self.each[place], list[Mark]()
        name = result.source, result.curve
        tasks = [own for own in self._tasks if (own.record.table.source, own.record.name) == name]
        each = [self._keys(task) for task in (self._tasks if result.members else tasks)]
        known = [keys for keys in each if keys is not None]
        if not each or len(known) < len(each):
            return _panels(result, None, [])
        with contextlib.suppress(InputError):  # a point may be left out since it cannot be used
            if not result.members:
                crosses = _left_out(tasks[0], known[0], result)
        return _panels(result, np.concatenate(known)[result.points.rows], crosses)

    def parts(self, place: int) -> list[Part]:
        if not isinstance(self.result, Inversions) or len(self.result.inversions) == 1:
            return super().parts(place)
        every = Part(
            f"All {len(self.result.inversions)} curves", [*self.result.describe().blocks()]
        )
        return [Part(self.names[place], [*self.each[place].describe().blocks()]), every]

    def slider(self, place: int) -> Slider | None:
        if not self.each:
            return None
        result = self.each[place]
        stops = sorted({result.alpha, *(step.alpha for step in result.scan)})
        return Slider("alpha", "Smoothing", result.alpha, stops)

    def taken(self, place: int) -> Mapping[str, Sequence[str]]:
        if not self.each:
            return {}
        result = self.each[place]
        y = result.curve if len(self.each) == 1 else "all"
        return {"x": [result.x_name], "y": [y], "kernel": [result.kernel]}

    def call(self) -> Call | None:
        """The function takes one curve, a series, or curves together."""
        is_one = len(self.inputs["files"]) == 1 and len(self.each) < 2
        if any(map(is_stack, self.inputs["files"])) or not (is_one or self.given.get("together")):
            return None
        return Call("invert", tables=[task.record.table for task in self._tasks])


def _for_a_kernel(reading: Reading) -> Given | None:
    """An impedance is more often fitted by a circuit."""
    kernels = {table.settings.get("kernel") for table in reading.written}
    return {} if kernels - {None, "drt"} else None


FORM = Form(
    {
        "invert": Job(
            "Distribution of rates or sizes",
            "CONTIN, for decays, light scattering, NMR, SAXS and impedance",
            ("kernel", "x", "y", "together"),
            suits=_for_a_kernel,
            ask=(
                "Say what kind of data these are: laplace for any decay, or t2, dls, saxs or drt.",
                ["kernel"],
            ),
        ),
        "structure": Job(
            "Secondary structure from CD",
            "A protein's spectrum against reference spectra",
            ("reference", "fractions", "y_unit", "x", "y"),
            {"kernel": "cd"},
            is_common=False,
        ),
    },
    InversionView,
    {
        "kernel": "Kind of data",
        "alpha": "Smoothing",
        "together": "One for all curves",
        "irf": "Response",
        "method": "Estimator",
        "sigma": "Errors of y",
        "range": "Range of x",
        "exclude": "Leave out",
    },
    {"x": "automatic", "y": "automatic", "weights": "automatic", "kernel": "pick or type one"},
    {"kernel": [*KERNELS, "t1-t2", "t2-t2", "d-t2"], "weights": list(KINDS)},
    has_curves=True,
    has_records=True,
)
