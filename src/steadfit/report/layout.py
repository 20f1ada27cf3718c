"""A summary is a list of blocks, which show as text in a terminal and as HTML elsewhere."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

WIDTH = 100
# For a notebook too, so it names no background and touches nothing outside its own element.
STYLE = """
.steadfit p{margin:.3em 0;overflow-wrap:anywhere}
.steadfit code{font:600 .95em ui-monospace,monospace}
.steadfit .labelled{display:grid;grid-template-columns:7.5em 1fr}
.steadfit :is(.caption,.faint){opacity:.75}.steadfit :is(.ok,.doubtful,.failed){font-weight:600}
.steadfit .ok{color:#00855f}.steadfit .doubtful{color:#ad6800}.steadfit .failed{color:#d1352b}
.steadfit .wide{overflow-x:auto;margin:.7em 0}
.steadfit .wide table{border-collapse:separate;border-spacing:0;margin:0;
font-variant-numeric:tabular-nums}
.steadfit .wide :is(th,td){padding:.15em 1.2em .15em 0;text-align:left;white-space:nowrap}
.steadfit .wide td:last-child:not(.right){white-space:normal}
.steadfit .wide th{font-weight:600;border-bottom:1px solid #999}
.steadfit .wide .right{text-align:right}
"""

Paint = Callable[[str, str], str]  # text and its tone: heading, faint, ok, doubtful or failed


class Line(NamedTuple):
    text: str
    tone: str = ""
    label: str = ""


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # < or > for each column
    is_sortable: bool = False  # by the script of a report


Block = Line | Grid


def _unpainted(text: str, tone: str) -> str:
    return text


def _printable(text: str) -> str:
    """Control characters in a column's name must not reach the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def _grid_lines(grid: Grid, paint: Paint) -> Iterator[str]:
    table = [[_printable(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for number, row in enumerate(table):
        cells = (
            f"{cell:{side}{width}}"
            for cell, side, width in zip(row, grid.align, widths, strict=True)
        )
        yield paint(f"  {'  '.join(cells)}".rstrip(), "" if number else "faint")


def _table(grid: Grid) -> str:
    sides = [' class="right"' * (side == ">") for side in grid.align]

    def row(tag: str, cells: Sequence[str], form: str = "{}") -> str:
        parts = (
            f"<{tag}{side}>{form.format(escape(cell))}</{tag}>"
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    head = row("th", grid.header, "<button>{}</button>" if grid.is_sortable else "{}")
    body = "".join(row("td", cells) for cells in grid.rows)
    table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f'<div class="wide{" sortable" * grid.is_sortable}">{table}</div>'


def html_of(block: Block) -> str:
    """For an element of the class "steadfit", under STYLE."""
    if isinstance(block, Grid):
        return _table(block)
    text = f"<code>{escape(block.text)}</code>" if block.tone == "heading" else escape(block.text)
    text = f'<span class="{block.tone}">{text}</span>'
    if block.label:
        return f'<p class="labelled"><span class="caption">{escape(block.label)}</span> {text}</p>'
    return f"<p>{text}</p>" * bool(block.text)


class Summary(ABC):
    @abstractmethod
    def blocks(self) -> Iterator[Block]: ...

    def text(self, paint: Paint = _unpainted, width: int = WIDTH) -> str:
        blocks = list(self.blocks())
        margin = max(
            (len(b.label) + 2 for b in blocks if isinstance(b, Line) and b.label), default=0
        )
        lines: list[str] = []
        for block in blocks:
            if isinstance(block, Grid):
                lines += ["", *_grid_lines(block, paint), ""]
                continue
            label = block.label.ljust(margin) if block.label else ""
            wrapped = textwrap.wrap(
                _printable(block.text),
                max(30, width - len(label)),
                break_on_hyphens=False,
                break_long_words=False,
            )
            for number, part in enumerate(wrapped or [""]):
                lines.append(
                    (" " * len(label) if number else paint(label, "faint"))
                    + paint(part, block.tone)
                )
        return "\n".join(lines).replace("\n\n\n", "\n\n").strip("\n")

    def html(self) -> str:
        body = f"<style>{STYLE}</style>{''.join(map(html_of, self.blocks()))}"
        # The other classes keep MathJax from reading a $ in a column's name.
        return f'<div class="steadfit tex2jax_ignore mathjax_ignore">{body}</div>'


class Printable(ABC):
    """A result that shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def describe(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.describe().text()

    def _repr_html_(self) -> str:
        return self.describe().html()
