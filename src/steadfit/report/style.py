"""The one look of all figures. matplotlib is imported only when one is drawn."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
SERIES = (BLUE, "#E69F00", GREEN, "#CC79A7", "#56B4E9", "#000000", "#999999", "#882255")
INK, GREY = "#333333", "#8C8C8C"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "steadfit",
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def literal(text: str) -> str:
    """Users' text, in which a dollar sign does not start mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: "Figure", path: Path) -> None:
    # Without the date, the same fit gives the same file.
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(path.suffix.lower())
    with styled():
        figure.savefig(path, dpi=160, metadata=undated)


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """Shows in a notebook without pyplot, whose global state a library should not touch."""

        def _repr_png_(self) -> bytes:
            buffer = io.BytesIO()
            with styled():
                self.savefig(buffer, format="png", dpi=110)
            return buffer.getvalue()

    return NotebookFigure((width, height), layout="constrained")
