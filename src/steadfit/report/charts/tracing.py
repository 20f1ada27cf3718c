"""The marks of a panel that matplotlib has drawn, so that any result's main panel is a chart."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.report.charts import marks
from steadfit.report.charts.marks import BAND, Mark, Panel
from steadfit.report.style import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 96 / 72  # in a point
_MARKERS = {"x": "x", "D": "diamond", "s": "square", "^": "triangle", "v": "inverted_triangle"}


def _plain(text: object) -> str:
    return " ".join(str(text).replace(r"\$", "$").split())


def _look(artist: Any, colour: Any) -> tuple[str, str]:
    from matplotlib.colors import to_hex

    label = str(artist.get_label() or "")
    return to_hex(colour), "" if label.startswith("_") else _plain(label)


def _in_data(axes: "Axes", transform: Any, rings: Sequence[Any]) -> tuple[Any, Any]:
    """One after the other, with NaN between."""
    to_data, gap = transform - axes.transData, np.full((1, 2), np.nan)
    parts = [own for ring in rings if len(ring) for own in (to_data.transform(ring), gap)]
    x, y = np.vstack([np.empty((0, 2)), *parts[:-1]]).T
    return x, y


def _rings(path: Any) -> list[Any]:
    if path.codes is None:
        return [path.vertices]
    starts = np.flatnonzero(path.codes == path.MOVETO)
    return list(np.split(path.vertices, starts[1:]))


def _of_line(axes: "Axes", line: Any) -> Iterator[Mark]:
    x, y = _in_data(axes, line.get_transform(), [line.get_xydata()])
    look, alpha = _look(line, line.get_color()), line.get_alpha() or 1.0
    if line.get_linestyle() != "None":
        width, is_dashed = _PIXELS * line.get_linewidth(), line.get_linestyle() != "-"
        yield marks.line(x, y, *look, width=width, is_dashed=is_dashed, alpha=alpha)
    if line.get_marker() != "None" and line.get_markevery() is None:
        marker, size = _MARKERS.get(line.get_marker(), "circle"), _PIXELS * line.get_markersize()
        yield marks.points(x, y, *look, marker=marker, size=size, alpha=alpha)


def _of_collection(axes: "Axes", own: Any) -> Iterator[Mark]:
    from matplotlib.collections import PathCollection

    own.update_scalarmappable()
    faces, edges = own.get_facecolor(), own.get_edgecolor()
    colours = faces if len(faces) else edges
    if isinstance(own, PathCollection):
        x, y = _in_data(axes, own.get_offset_transform(), [np.ma.filled(own.get_offsets(), np.nan)])
        each = np.resize(colours, (len(x), 4))
        size = _PIXELS * float(np.sqrt(own.get_sizes()[0]))
        marker = "x" if np.size(own.get_paths()[0].vertices) == 8 else "circle"
        for colour in np.unique(each, axis=0):
            rows, look = (each == colour).all(axis=1), _look(own, colour)
            yield marks.points(x[rows], y[rows], *look, marker=marker, size=size, alpha=colour[3])
        return
    for k, path in enumerate(own.get_paths() if len(colours) else ()):
        x, y = _in_data(axes, own.get_transform(), _rings(path))
        colour = colours[k % len(colours)]
        if len(faces):
            role = BAND if own.get_array() is None else ""
            yield marks.shape(x, y, *_look(own, colour), alpha=colour[3], role=role)
        else:
            yield marks.line(x, y, *_look(own, colour), width=1.0, alpha=colour[3])


def _of_patch(axes: "Axes", patch: Any) -> Iterator[Mark]:
    x, y = _in_data(axes, patch.get_transform(), _rings(patch.get_path()))
    if patch.get_fill():
        yield marks.shape(
            x, y, *_look(patch, patch.get_facecolor()), alpha=patch.get_facecolor()[3]
        )
    else:
        yield marks.line(x, y, *_look(patch, patch.get_edgecolor()))


def _of_text(axes: "Axes", text: Any) -> Iterator[Mark]:
    """An annotation goes to the point that it is about."""
    is_note = hasattr(text, "xy")
    if not is_note or text.xycoords == "data":
        transform = axes.transData if is_note else text.get_transform()
        x, y = _in_data(axes, transform, [np.array([text.xy if is_note else text.get_position()])])
        words = _plain(text.get_text().replace("\n", ", "))
        yield marks.texts(x, y, [words], _look(text, text.get_color())[0])


def _axis(axes: "Axes", name: str) -> Panel:
    from matplotlib.ticker import FixedLocator

    axis, (low, high) = getattr(axes, f"{name}axis"), getattr(axes, f"get_{name}lim")()
    is_log = axis.get_scale() == "log" or (axis.get_scale() == "symlog" and -low < 1e-2 * high)
    found: Panel = {f"{name}_label": _plain(axis.get_label_text()), f"log_{name}": is_log}
    if axis.get_scale() != "symlog":
        found[f"{name}_range"] = [low, high]
    if isinstance(axis.get_major_locator(), FixedLocator):
        places = axis.get_majorticklocs()
        labels = map(_plain, axis.get_major_formatter().format_ticks(places))
        found[f"{name}_ticks"] = list(zip(places.tolist(), labels, strict=True))
    return found


def traced(draw: Callable[["Axes"], None]) -> list[Panel]:
    """None of a heat map, or of axes within axes, whose figure is then shown as a picture."""
    from matplotlib.collections import QuadMesh

    with new_figure(6.4, 4.8) as figure:
        draw(axes := figure.subplots())
        has_mesh = axes.images or any(isinstance(own, QuadMesh) for own in axes.collections)
        if has_mesh or len(figure.axes) > 1:
            return []
        axes.autoscale_view()
        if legend := axes.get_legend():  # which may name what has no label of its own
            names = dict(zip(legend.legend_handles, legend.get_texts(), strict=True))
            _label_by_colour(axes, {h: text.get_text() for h, text in names.items()})
        kinds: list[tuple[Any, Any]] = [
            (_of_patch, axes.patches),
            (_of_collection, axes.collections),
            (_of_line, axes.lines),
            (_of_text, axes.texts),
        ]
        artists = [(artist, read) for read, own in kinds for artist in own]
        artists.sort(key=lambda pair: pair[0].get_zorder())
        found = [mark for artist, read in artists for mark in read(axes, artist)]
        title = _plain(axes.get_title("left"))
        return [marks.panel("", "", found, title=title) | _axis(axes, "x") | _axis(axes, "y")]


def _label_by_colour(axes: "Axes", names: dict[Any, str]) -> None:
    def colour(artist: Any) -> str:
        own = artist.get_color() if hasattr(artist, "get_xydata") else artist.get_facecolor()
        return _look(artist, own[0] if np.ndim(own) > 1 else own)[0] if len(own) else ""

    artists = [*axes.lines, *axes.patches]
    taken = {artist.get_label() for artist in (*artists, *axes.collections)}
    by_colour = {colour(handle): name for handle, name in names.items() if name not in taken}
    for artist in artists:
        if str(artist.get_label()).startswith("_") and colour(artist) in by_colour:
            artist.set_label(by_colour[colour(artist)])
