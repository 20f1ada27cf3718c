"""A report as one HTML file, which works offline and prints well."""

import base64
import hashlib
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from steadfit.core.version import VERSION
from steadfit.report.layout import STYLE, Block, Grid, Line, html_of
from steadfit.report.numbers import general
from steadfit.report.style import write_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_DRAWING = 600_000  # bytes; a figure of more points is a picture
_MOST_AXES = 30  # and so is one of more panels
_JUDGEMENTS = ("Verdict", "Warning")
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:60rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.5rem;margin:0 0 1rem;overflow-wrap:anywhere}
h2{font-size:1.1rem;margin:2rem 0 .6rem;border-bottom:1px solid #ddd;break-after:avoid}
.heading{display:block;margin-top:.8em}.labelled .heading{margin:0}
tr,img,.labelled{break-inside:avoid}p:has(.heading){break-after:avoid}
img{max-width:100%;height:auto}
th button{all:unset;cursor:pointer}th button:focus-visible{outline:2px solid #0072b2}
th[aria-sort=ascending]:after{content:" \\25b2"}th[aria-sort=descending]:after{content:" \\25bc"}
@media screen{.sortable{max-height:46rem}.sortable th{position:sticky;top:0;background:#fff}}
@page{margin:16mm}
@media print{body{margin:0;padding:0;font-size:9.5pt}h2{margin-top:1.2rem}
img{zoom:.75;max-height:29cm;object-fit:contain;object-position:left}
.sortable{font-size:7.5pt}th button{display:contents}
.steadfit .wide{overflow:visible}.steadfit .wide :is(th,td):not(.right){white-space:normal}}
"""
_SCRIPT = """
for (const button of document.querySelectorAll("th button")) button.onclick = () => {
  const head = button.parentNode, body = head.closest("table").tBodies[0];
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = row => row.cells[head.cellIndex].textContent;
  body.append(...[...body.rows].sort((a, b) => !text(a) - !text(b) || sign * (
    text(a) - text(b) || text(a).localeCompare(text(b), "en", {numeric: true}))));
};
"""


class Section(NamedTuple):
    title: str
    parts: Sequence["Block | Figure"]


def grid_of(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Grid:
    """With numbers to the right, in five digits."""

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return general(cell, 5) if math.isfinite(cell) else ""
        return "" if cell is None else str(cell)

    table = list(rows)
    first = table[0] if table else header
    sides = "".join("<" if isinstance(cell, str) else ">" for cell in first)
    return Grid(header, [[text(cell) for cell in row] for row in table], sides)


def _image(figure: "Figure", title: str) -> str:
    for kind in ["svg"] * (len(figure.axes) <= _MOST_AXES) + ["png"]:
        medium = kind.replace("svg", "svg+xml")
        content = io.BytesIO()
        write_figure(figure, content, kind)
        source = f"data:image/{medium};base64,{base64.b64encode(content.getvalue()).decode()}"
        if content.tell() < _LARGEST_DRAWING:
            break
    width = round(100 * figure.get_figwidth())
    return f'<img alt="{escape(title)}" width="{width}" src="{source}">'


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"] * bool(section.title)
    parts += [
        html_of(part) if isinstance(part, Line | Grid) else _image(part, section.title)
        for part in section.parts
    ]
    return "\n".join(parts) * bool(section.parts)


def verdict_first(blocks: Iterable[Block]) -> list[Block]:
    """A terminal shows the verdict last, where the eye is. A page shows it below the heading."""
    every = list(blocks)
    verdict = [block for block in every if isinstance(block, Line) and block.label in _JUDGEMENTS]
    rest = [block for block in every if block not in verdict]
    return [*rest[:2], *verdict, *rest[2:]]


class Report(NamedTuple):
    title: str
    sections: Sequence[Section]

    def html(self, command: str, checksums: Mapping[str, str]) -> str:
        """`checksums` gives each input's SHA-256 by its name."""
        origin = [Line(command, "heading", "Command")] if command else []
        origin.append(Line(f"steadfit {VERSION}", label="Version"))
        origin += [
            Line(f"{name}, SHA-256 {sum_}", label="Input") for name, sum_ in checksums.items()
        ]
        body = "\n".join(map(_section, [*self.sections, Section("To repeat it", origin)]))
        digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
        policy = (
            "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
            f"script-src 'sha256-{digest}'"
        )
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>\n'
            f'<style>{STYLE}{_STYLE}</style></head>\n<body class="steadfit">\n'
            f"<h1>{escape(self.title)}</h1>\n{body}\n"
            f"<script>{_SCRIPT}</script></body></html>\n"
        )
