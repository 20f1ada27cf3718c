"""The one look of all figures. matplotlib is imported only when one is drawn."""

import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

# Mostly Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#000000", "#999999", "#882255")
INK, GREY, PALE = "#333333", "#777777", "#D9D9D9"
MARKERS = "osD^vP*<"
CURVE = 3  # the zorder of a result's own curves

_MOST_VECTOR_POINTS = 5000
_MOST_PIXELS = 8e6
# Without the date, the same fit gives the same file.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LABEL_SIZE = 8  # points, as are all lengths in placing a label
_GAPS = (5, 16, 30, 48)
_SIDES = ((0, 1), (-1, 1), (1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, -1))


@contextmanager
def new_figure(width: float, height: float) -> Iterator["Figure"]:
    """In inches."""
    from steadfit.report.canvas import Canvas, styled

    with styled():
        figure = Canvas((width, height), layout="constrained")
        yield figure
        figure.finish()


@contextmanager
def borrowed(axes: Any) -> Iterator["Figure"]:
    """A user's axes, which keep their own style, and keep in view what they already show."""
    from matplotlib.axes import Axes

    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one Axes of matplotlib, not {type(axes).__name__}.")
    before = axes.viewLim.get_points().T.copy() if axes.has_data() else ()
    axes.autoscale(True)
    yield axes.figure.figure
    for name, old, new in zip("xy", before, axes.viewLim.get_points().T.copy(), strict=False):
        is_log = getattr(axes, f"get_{name}scale")() == "log"
        ends = sorted(
            (end for end in (*old, *new) if end > 0 or not is_log), reverse=bool(old[0] > old[1])
        )
        axes.set(**{f"{name}lim": (ends[0], ends[-1])})


def write_figure(figure: "Figure", target: Path | IO[bytes], kind: str, dpi: float = 200) -> None:
    dpi = min(dpi, math.sqrt(_MOST_PIXELS / figure.get_size_inches().prod()))
    figure.savefig(target, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))


def literal(text: str) -> str:
    """Users' text, in which a dollar sign does not start mathematics."""
    return text.replace("$", r"\$")


def wrapped(text: str, width: int, most_lines: int = 3) -> str:
    """A title. A formula without spaces breaks at its operators, and loses its backticks."""
    text = text.replace("`", "")
    words = [re.sub(r"(?<=[)\w])(?=[+*/])", " ", w) if len(w) > width else w for w in text.split()]
    filled = textwrap.fill(
        " ".join(words), width, max_lines=most_lines, placeholder=" …", break_on_hyphens=False
    )
    return literal(filled)


def shortened(name: str, most: int) -> str:
    """Both ends stay, since names often differ only in their last characters."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def heading(figure: "Figure | SubFigure", *lines: str) -> None:
    width = round(11.5 * figure.bbox.width / figure.dpi)
    text = "\n".join(wrapped(line, width, 2) for line in lines)
    figure.suptitle(text, x=0.01, ha="left", size=10.5)


def series(count: int, taken: int = 0) -> Sequence[Any]:
    """Distinct colours for a few things, after those that are `taken`, and a gradient for many."""
    from matplotlib import colormaps

    if count <= len(SERIES):
        return [SERIES[(taken + k) % len(SERIES)] for k in range(count)]
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def curves_on(axes: "Axes") -> int:
    """How many an earlier result has drawn there, each in a colour of its own."""
    return sum(line.get_zorder() == CURVE for line in axes.lines)


def dots(axes: "Axes", x: Any, y: Any, colour: Any, among: int = 0, **look: Any) -> Any:
    """The more points there are in the axes (`among`), the smaller. `colour` may be values."""
    count = among or len(x)
    size = 22 if count <= 100 else 12 if count <= 400 else 5 if count <= 2500 else 2
    look |= {"c" if isinstance(colour, np.ndarray) else "color": colour}
    return axes.scatter(x, y, size, linewidths=0, rasterized=count > _MOST_VECTOR_POINTS, **look)


def crosses(axes: "Axes", x: Floats, y: Floats, label: str | None = None) -> None:
    """Points that the answer does not rest on."""
    if len(x):
        size = 30 if len(x) <= 30 else 14
        axes.scatter(x, y, size, VERMILION, marker="x", linewidths=1.2, label=label, zorder=4)


def off_scale(axes: "Axes", x: Floats, y: Floats, edge: float) -> None:
    """Far outliers sit at the edge as triangles, so that the other residuals can be seen."""
    for side, marker in ((1, "^"), (-1, "v")):
        far = x[side * y > edge]
        axes.scatter(far, np.full(len(far), side * edge), 28, VERMILION, marker=marker, lw=0)


def shade(axes: "Axes", x: Floats, ends: Any, colour: Any, alpha: float, label: str = "") -> None:
    axes.fill_between(x, *ends, color=colour, alpha=alpha, linewidth=0, label=label, zorder=0.5)


def _decimal(value: float, _: Any) -> str:
    return f"{value:g}"


def wants_log_axis(x: Floats, least_ratio: float = 100) -> bool:
    """Whether x is spread more evenly on a logarithmic axis, as doses are."""
    positive = np.unique(x[x > 0])
    if len(positive) < 4 or x.min() < 0 or positive[-1] <= least_ratio * positive[0]:
        return False
    return bool(np.median(positive) < max(0.12, 1.2 / least_ratio**0.5) * positive[-1])


def logarithmic_x(axes: "Axes", x: Floats) -> None:
    """A dose of zero keeps its place, on a short linear stretch."""
    from matplotlib.ticker import LogLocator, NullFormatter, SymmetricalLogLocator

    low, high = float(x[x > 0].min()), float(x.max())
    if x.min() > 0:
        axes.set_xscale("log")
    else:
        edge = 10.0 ** math.floor(math.log10(1.1 * low))
        axes.set_xscale("symlog", linthresh=edge, linscale=0.4)
        axes.set_xlim(-0.3 * edge, 1.4 * high)
        axes.xaxis.set_minor_locator(SymmetricalLogLocator(None, list(range(2, 10)), edge, 10))
    if x.min() > 0 and high < 30 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if 2e-4 < low < high < min(5e4, 3e5 * low):
        axes.xaxis.set_major_formatter(_decimal)
    if high > 3 * low:
        axes.xaxis.set_minor_formatter(NullFormatter())


class Label(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = INK


def _ink(axes: "Axes") -> Floats:
    """Places along each line and at each dot, in pixels."""
    parts = [axes.transData.transform(np.asarray(c.get_offsets(), float)) for c in axes.collections]
    for line in axes.lines:
        corners = line.get_transform().transform(np.asarray(line.get_xydata(), float))
        if len(corners):
            steps = np.linspace(0, len(corners) - 1, max(2000, len(corners)))
            parts.append(np.stack([np.interp(steps, range(len(c)), c) for c in corners.T], 1))
    return np.vstack([np.empty((0, 2)), *parts])


def name_points(axes: "Axes", labels: Iterable[Label]) -> None:
    """Names beside points, clear of each other and of what is drawn, once the axes have limits.

    Earlier labels choose first; one with no room is omitted.
    """
    axes.autoscale_view()
    points = 72 / axes.figure.dpi
    ink, frame = _ink(axes) * points, axes.bbox.get_points() * points
    taken: list[tuple[Floats, Floats]] = []
    labels = list(labels)
    anchors = axes.transData.transform(np.reshape([own[:2] for own in labels], (-1, 2))) * points
    for number, (label, anchor) in enumerate(zip(labels, anchors, strict=True)):
        lines = label.text.split("\n")
        half = _LABEL_SIZE * np.array([0.31 * max(map(len, lines)), 0.62 * len(lines)]) + 1
        free = []
        for gap, side in itertools.product(_GAPS, _SIDES):
            middle = anchor + np.multiply(side, half + gap / np.hypot(*side))
            is_inside = (frame[0] <= middle - half).all() and (middle + half <= frame[1]).all()
            # Without a line to its point, a label must be nearest to that point.
            nearest = np.hypot(*(anchors - middle).T).argmin()
            is_clear = is_inside and (gap > _GAPS[0] or nearest == number)
            if is_clear and not any((abs(middle - m) < half + h).all() for m, h in taken):
                free.append((int((abs(ink - middle) < half).all(1).sum()), gap, middle))
        if not free:
            continue
        _, gap, middle = min(free, key=lambda place: place[0])
        taken.append((middle, half))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
        axes.annotate(
            literal(label.text),
            label[:2],
            tuple(middle - anchor),
            textcoords="offset points",
            arrowprops=leader if gap > _GAPS[0] else None,
            ha="center",
            va="center",
            size=_LABEL_SIZE,
            color=label.colour,
        ).set_in_layout(False)
