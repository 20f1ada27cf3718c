import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadfit import InputError
from steadfit.io.delimited import parse_tables
from steadfit.io.text import decode


def read(text):
    (table,) = parse_tables(text, "file")
    return table


@settings(max_examples=200)
@given(
    st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("   ", "."), (", ", ".")]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from([[], ["Run 7"], ["# made on 2020-01-01, by hand", ""]]),
    st.booleans(),
    st.integers(0, 99),
)
def test_dialects_read_alike(dialect, line_end, encoding, titles, has_units, seed):
    separator, mark = dialect
    numbers = np.random.default_rng(seed).normal(size=(5, 3)).round(4)
    rows = [
        ["t", "µ", "y"],
        *[["s", "V", "mV"]] * has_units,
        *([str(v).replace(".", mark) for v in row] for row in numbers),
    ]
    table = read(
        decode(line_end.join([*titles, *map(separator.join, rows), ""]).encode(encoding), "file")
    )
    assert list(table.columns) == ["t", "µ", "y"]
    np.testing.assert_array_equal(np.array(list(table.columns.values())).T, numbers)
    assert table.lines[0] == len(titles) + has_units + 2
    assert bool(table.notes) == bool(titles or has_units)


def test_gaps_stay_in_their_rows():
    table = read("x,y\n1,\n2,n.d.\n\n3,1.5\n#N/A,2.5\n5,3.5\n6,4\n7\n")
    assert np.isnan(table.columns["y"]).tolist() == [True, True, False, False, False, False, True]
    assert table.lines.tolist() == [2, 3, 5, 6, 7, 8, 9]


def test_headers_that_repeat_or_are_numbers():
    assert list(read("t,y,y\n1,2,3\n2,3,4\n").columns) == ["t", "y", "y (2)"]
    assert list(read("t,400,450\n1,2,3\n2,3,4\n").columns) == ["t", "400", "450"]
    assert list(read("# t y\n1 2\n2 3\n").columns) == ["t", "y"]


def test_grouped_thousands():
    assert read('x,y\n1,"1,234.5"\n2,"12,345"\n').columns["y"].tolist() == [1234.5, 12345]
    assert read("x;y\n1;1.234,5\n2;12.345\n").columns["y"].tolist() == [1234.5, 12345]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n2,3\n3,4,5\n", "Line 4 of file has 3 cells"),
        ("x\ty\n1\t1,234\n2\t2,345\n", "could be 1.234 or 1234"),
        ("x;y\n1;1,5\n2;2.5\n", "both decimal points"),
    ],
)
def test_refusals(text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)


@pytest.mark.parametrize("content", [b"PK\x03\x04abc", b"\x89PNG\0\0\0\rIHDR" + b"x" * 40])
def test_a_binary_file_is_named_as_such(content):
    with pytest.raises(InputError, match="not a text table"):
        decode(content, "file")


@settings(max_examples=500)
@given(st.text('x1.,; \t\n"#-e', max_size=30))
def test_any_text_gives_a_table_or_an_input_error(text):
    with contextlib.suppress(InputError):
        table = read(text)
        assert all(len(column) == len(table.lines) > 0 for column in table.columns.values())


def test_a_table_with_no_header():
    table = read("A title\n1,2\n3,\n5,6\n")
    assert list(table.columns) == ["column 1", "column 2"]
    assert table.lines.tolist() == [2, 3, 4]
