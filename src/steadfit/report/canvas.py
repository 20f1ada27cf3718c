"""The figure that users get. Importing this imports matplotlib."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.08,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "legend.edgecolor": "#CCCCCC",
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "steadfit",
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """matplotlib's settings while one of our figures is made or saved."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _PowerOfTen(ScalarFormatter):
    """An axis's common factor as journals print it, and not as 1e-4."""

    def get_offset(self) -> str:
        text = super().get_offset().replace("\N{MINUS SIGN}", "-")
        return re.sub(r"^1e(-?\d+)$", r"$\\times 10^{\1}$", text)


class Canvas(Figure):
    """Needs no pyplot, whose global state a library should not touch."""

    def finish(self) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PowerOfTen())

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Text stays editable, also when users save the figure themselves."""
        with styled():
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()
