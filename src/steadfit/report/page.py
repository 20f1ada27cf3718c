"""A report as one HTML file, which works offline and prints well."""

import base64
import hashlib
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from steadfit.core.version import VERSION
from steadfit.report.layout import Block, Grid, Line
from steadfit.report.numbers import general
from steadfit.report.style import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_DRAWING = 600_000  # bytes; a figure of more points is a picture
_VERDICTS = ("ok", "doubtful", "failed")
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:60rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.5rem;margin:0 0 1rem;overflow-wrap:anywhere}
h2{font-size:1.1rem;margin:2rem 0 .6rem;border-bottom:1px solid #ddd;break-after:avoid}
p{margin:.3rem 0;overflow-wrap:anywhere}code{font:600 .95em ui-monospace,monospace}
.labelled{display:grid;grid-template-columns:7rem 1fr}.label,.faint,th{color:#595959}
.ok,.doubtful,.failed{font-weight:600}.ok{color:#00704f}.doubtful{color:#9a5b00}
.failed{color:#b3261e}.wide{overflow-x:auto;margin:.7rem 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.15rem 1.2rem .15rem 0;text-align:left;white-space:nowrap}.right{text-align:right}
th{font-weight:500;border-bottom:1px solid #bbb}tr,img{break-inside:avoid}
th button{all:unset;cursor:pointer}th button:focus-visible{outline:2px solid #0072b2}
th[aria-sort=ascending]:after{content:" \\25b2"}th[aria-sort=descending]:after{content:" \\25bc"}
img{max-width:100%;height:auto}
@media print{body{margin:0;font-size:10pt}.wide{overflow:visible}td{white-space:normal}}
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


class Sortable(NamedTuple):
    grid: Grid


class Section(NamedTuple):
    title: str
    parts: Sequence["Block | Sortable | Figure"]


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


def _table(grid: Grid, is_sortable: bool) -> str:
    sides = [' class="right"' * (side == ">") for side in grid.align]
    name = "<button>{}</button>" if is_sortable else "{}"
    head = "".join(
        f"<th{side}>{name.format(escape(cell))}</th>"
        for cell, side in zip(grid.header, sides, strict=True)
    )
    rows = (
        "".join(f"<td{side}>{escape(cell)}</td>" for cell, side in zip(row, sides, strict=True))
        for row in grid.rows
    )
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="wide">{table}</div>'


def _line(line: Line) -> str:
    text = escape(line.text)
    text = f"<code>{text}</code>" if line.tone == "heading" else text
    text = f'<span class="{line.tone}">{text}</span>' if line.tone else f"<span>{text}</span>"
    if line.label.strip():
        return f'<p class="labelled"><span class="label">{escape(line.label)}</span> {text}</p>'
    return f"<p>{text}</p>" * bool(line.text)


def _image(figure: "Figure", title: str) -> str:
    for kind, medium, undated in (("svg", "svg+xml", {"Date": None}), ("png", "png", None)):
        content = io.BytesIO()
        with styled():
            figure.savefig(content, format=kind, dpi=160, metadata=undated)
        source = f"data:image/{medium};base64,{base64.b64encode(content.getvalue()).decode()}"
        if content.tell() < _LARGEST_DRAWING:
            break
    width = round(100 * figure.get_figwidth())
    return f'<img alt="{escape(title)}" width="{width}" src="{source}">'


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"] * bool(section.title)
    for part in section.parts:
        if isinstance(part, Line):
            parts.append(_line(part))
        elif isinstance(part, Grid | Sortable):
            parts.append(_table(part, False) if isinstance(part, Grid) else _table(part.grid, True))
        else:
            parts.append(_image(part, section.title))
    return "\n".join(parts) * bool(section.parts)


def verdict_first(blocks: Iterable[Block]) -> list[Block]:
    """A terminal shows the verdict last, where the eye is. A page shows it below the heading."""
    every = list(blocks)
    verdict = [
        block
        for block in every
        if isinstance(block, Line) and (block.tone in _VERDICTS or block.label == "Warning")
    ]
    rest = [block for block in every if block not in verdict]
    return [*rest[:2], *verdict, *rest[2:]]


class Report(NamedTuple):
    title: str
    sections: Sequence[Section]

    def html(self, command: str, checksums: Mapping[str, str]) -> str:
        """`checksums` gives each input's SHA-256 by its name."""
        origin = [Line(command, "heading", "Command"), Line(f"steadfit {VERSION}", label="Version")]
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
            f"<style>{_STYLE}</style></head>\n<body><h1>{escape(self.title)}</h1>\n{body}\n"
            f"<script>{_SCRIPT}</script></body></html>\n"
        )
