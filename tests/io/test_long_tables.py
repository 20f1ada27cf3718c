"""The quick way through a long table gives just what the full reader does."""

import random
import re

import numpy as np
import pytest
from dialects import as_text

from steadfit import InputError
from steadfit.io import delimited, plain_numbers, rows
from steadfit.io import text as text_module
from steadfit.io.reading import read_content

ODD = ["", "# paused", "7,n.d.", "#N/A,3", "8,", "9", "7,2.5 # bubble", '7,"2.5"', "7,1e999"]
ODD += [
    "7,2.5,1",
    "t,y",
    "Mean,4",
    "lamp off",
    "7,1.5D+00",
    '7,"a\nb"',
    "7,3 +- 1",
    "7,2 µM",
    "7,3\r8,4",
]
ENDS = ["", "\n\n", "The end\n", "\nMean,3\nSD,1\n", "\nslope,intercept\n-1,5.5\n", ",\n" * 9]


def outcome(content):
    try:
        tables = read_content(content, "file").tables
    except InputError as error:
        return str(error)
    return [
        (t.columns, t.lines, " ".join(t.notes), t.gap_notes(), t.auxiliary, t.labels(None))
        for t in tables
    ]


@pytest.fixture
def compare(monkeypatch):
    """Reads a text both ways, in some encoding. Says whether the quick way got through."""
    monkeypatch.setattr(plain_numbers, "_WORTH_COMPILING", 100)
    monkeypatch.setattr(plain_numbers, "_BLOCK", 500)
    monkeypatch.setattr(rows, "_MOST_TO_JUDGE", 12)
    monkeypatch.setattr(
        text_module, "_OPENING", re.compile(text_module._OPENING.pattern.replace(b"1000", b"30"))
    )
    monkeypatch.setattr(text_module, "_LEAST_OPENING", 100)
    monkeypatch.setattr(text_module, "_LEAST_LONG", 100)
    long_block = delimited._Parser.long_block

    def both_ways(text, seed):
        blocks, rng = [], random.Random(seed)
        text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        content = text.encode(rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))

        def watched(*arguments):
            blocks.append(long_block(*arguments))
            return blocks[-1]

        monkeypatch.setattr(delimited._Parser, "long_block", watched)
        quick = outcome(content)
        monkeypatch.setattr(delimited._Parser, "long_block", lambda *_: None)
        np.testing.assert_equal(quick, outcome(content), f"seed {seed}")
        return any(blocks)

    return both_ways


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_odd_rows_are_read_as_in_a_short_table(separator, mark, compare):
    was_quick = []
    for seed in range(60):
        rng = random.Random(seed)
        lines = as_text([[k / 4, round(rng.gauss(0, 1), 5)] for k in range(120)]).splitlines()
        for _ in range(rng.randrange(4)):
            lines.insert(rng.randrange(120), rng.choice(ODD))
        text = "Run 7 at 4 °C\nt,y\n" + "\n".join(lines) + "\n" + rng.choice(ENDS)
        was_quick.append(compare(text.translate(str.maketrans(",.", separator + mark)), seed))
    assert sum(was_quick) > 35


LABELS = [
    ["wt", "Müller  2", "3A5"],
    ["001", "01", "1"],
    ['"a b"', '"c"', "5 uM"],
    ["nM", "uM", "mM"],
]
ODD_LABELS = ["", "Mean", "# note", "n.d.", "1.5", "-", "007", '"a""b"', "x" * 300, "a#b", " b "]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_labels_are_read_as_in_a_short_table(separator, compare):
    was_quick = []
    for seed in range(60):
        rng = random.Random(seed)
        labels, place = rng.choice(LABELS), rng.choice([0, 0, 1, 2])
        body = [[str(k % 40), f"{rng.gauss(0, 1):.5f}"] for k in range(120)]
        for k, row in enumerate(body):
            row.insert(place, labels[k // 40])
        for _ in range(rng.randrange(3)):
            rng.choice(body)[rng.choice([place, place, 0, 1])] = rng.choice(ODD_LABELS)
        header = ["t", "y"]
        header.insert(place, "sample")
        text = "".join(separator.join(row) + "\n" for row in [header, *body])
        was_quick.append(compare(text + rng.choice(ENDS[:3]), seed))
    assert sum(was_quick) > 40
