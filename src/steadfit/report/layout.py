"""A summary is a list of blocks, which show as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

WIDTH = 100

Paint = Callable[[str, str], str]  # text and its tone: heading, faint, ok, doubtful or failed


class Line(NamedTuple):
    text: str
    tone: str = ""
    label: str = ""


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # < or > for each column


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


def _html(block: Block) -> str:
    if isinstance(block, Line):
        label = f"<b>{html.escape(block.label)}</b> " * bool(block.label)
        text = html.escape(block.text)
        return f"<div>{label}{f'<code>{text}</code>' if block.tone == 'heading' else text}</div>"
    sides = ["left" if side == "<" else "right" for side in block.align]
    rows = (
        "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        for tag, row in (("th", block.header), *(("td", row) for row in block.rows))
    )
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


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
        # The classes keep MathJax from reading a $ in a column's name.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, self.blocks()))}</div>'
        )


class Printable(ABC):
    """A result that shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
