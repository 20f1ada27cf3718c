"""Cells that are limits, from a file to the points of a fit."""

import numpy as np
import pandas as pd
import pytest
from support import codes, message

import steadfit as sf
from steadfit.io.reading import read_content

ROWS = [(1, 8.1), (2, 6.2), (3, 3.9), (4, 2.1), (5, 1.25)]


def table_in(text):
    (table,) = read_content(text.encode(), "a.csv").tables
    return table.as_curves or table


def last_limit(table, name):
    own = table.limits[name]
    return int(own.side[-1]), pytest.approx(own.value[-1])


def with_last(cell, head="x,y", unit=""):
    return "\n".join([head, *(f"{x},{y}{unit}" for x, y in ROWS), f"6,{cell}"])


@pytest.mark.parametrize(
    ("cell", "side", "value"),
    [
        ("<0.5", -1, 0.5),
        ("< 0.5", -1, 0.5),
        ("<=5e-1", -1, 0.5),
        ("\u2264 0.5", -1, 0.5),
        ("<-2", -1, -2),
        (">9", 1, 9),
        ("\u22659.5", 1, 9.5),
        *((word, 1, 8.1) for word in ("OVRFLW", "OVER", "Overflow", "#SAT", "Range?", ">ULOQ")),
        *((word, -1, 1.25) for word in ("BLQ", "<LOD", "< LLOQ", "BDL")),
    ],
)
def test_a_cell_gives_its_side_and_its_value(cell, side, value):
    table = table_in(with_last(cell))
    assert last_limit(table, "y") == (side, value)
    assert np.isnan(table.columns["y"][-1])
    is_word = not any(map(str.isdigit, cell))
    assert any("is taken as" in note for note in table.notes) == is_word


def test_decimal_commas_and_thousands():
    commas = with_last("< 0.5").replace(",", ";").replace(".", ",")
    assert last_limit(table_in(commas), "y") == (-1, 0.5)
    assert last_limit(table_in(commas.replace("< 0,5", "<1,125")), "y") == (-1, 1.125)
    assert last_limit(table_in('x,y\n1,120\n2,480\n3,910\n4,">1,000"'), "y") == (1, 1000)


def test_a_limit_takes_the_unit_of_its_column():
    assert last_limit(table_in(with_last("<500 nM", unit=" uM")), "y") == (-1, 0.5)
    assert last_limit(table_in(with_last("<500 nM", head="x,y (uM)")), "y (uM)") == (-1, 0.5)
    beside = with_last("<500,nM", head="x,y,unit", unit=",uM")
    assert last_limit(table_in(beside), "y") == (-1, 0.5)
    assert not table_in(with_last("<5 kg", unit=" uM")).limits


def test_an_overflow_is_above_the_largest_reading_of_the_plate():
    plate = "t,A1,A2,A3\n0,0.1,1.1,OVER\n1,0.2,2.3,OVER\n2,0.4,3.4,OVER\n3,OVER,OVER,OVER"
    table = table_in(plate)
    assert [last_limit(table, well) for well in ("A1", "A2", "A3")] == [(1, 3.4)] * 3
    stated = table_in(plate.replace("3.4", ">4"))
    assert last_limit(stated, "A1") == (1, 4)
    doses = table_in("t,dilution,od\n0,1000,0.1\n1,1000,1.2\n2,100,2.5\n3,100,OVER")
    assert last_limit(doses, "od") == (1, 2.5)


def test_a_word_for_too_little_is_below_its_own_columns_smallest_reading_but_for_zero():
    table = table_in("t,c1,c2\n0,0,0\n1,40,0.4\n2,20,0.2\n3,BLQ,BLQ")
    assert [last_limit(table, name) for name in ("c1", "c2")] == [(-1, 20), (-1, 0.2)]


def test_a_column_of_limits_is_numbers_and_one_of_age_groups_is_not():
    table = table_in("t,c,age\n1,2.5,<18\n2,<1,<18\n3,<1,>65\n4,<1,>65\n5,<1,>65")
    assert table.numeric_names() == ["t", "c"]


def test_frames_lists_and_arrays_agree_with_a_file(tmp_path):
    (path := tmp_path / "a.csv").write_text(with_last("<0.5"))
    x, y = [*range(1, 7)], [*(y for _, y in ROWS), "<0.5"]
    expected = sf.fit("line", data=path)
    assert expected.limits == {"below": 1, "above": 0}
    for result in (
        sf.fit("line", x, y),
        sf.fit("line", np.array(x, float), np.array(y, object)),
        sf.fit("line", {"x": x}, pd.Series(y)),
        sf.fit("line", data=pd.DataFrame({"x": x, "y": y})),
        sf.fit("line", data=pd.read_csv(path)),
        sf.fit_many("line", x, np.array([y, y], object))[1],
        sf.fit_many("line", x, [y, y])[1],
    ):
        assert result.limits == expected.limits
        assert result.predict(9.0) == pytest.approx(expected.predict(9.0))


@pytest.mark.parametrize(
    ("left", "side", "value"), [("log(y)", -1, np.log(0.5)), ("1/y", 1, 2), ("-y", 1, -0.5)]
)
def test_a_left_side_carries_the_limit_and_may_turn_it(left, side, value):
    data = {"x": range(1, 7), "y": [*(y for _, y in ROWS), "<0.5"]}
    points = sf.fit(f"{left} = a + b*x", data=data, method="ls").points
    assert (points.censored[-1], points.y[-1]) == (side, pytest.approx(value))


@pytest.mark.parametrize("layout", [None, "well,sample\nA1,wt\nA2,wt\nA3,blank"])
def test_blanks_and_replicates_carry_limits(tmp_path, layout):
    rows = [f"{x},{y},{y + 0.2},0.25" for x, y in ROWS]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,A1,A2,A3", *rows, "6,<0.5,<0.75,0.25"]))
    (where := tmp_path / "layout.csv").write_text(layout or "")
    given = {"layout": where} if layout else {"blank": "A3"}
    found = [result.points for result in sf.fit_many("line", data=path, **given)]
    assert [v for own in found for v in own.y[own.censored < 0]] == pytest.approx([0.25, 0.5])


def test_a_limit_in_x_and_an_unclear_word_stay_gaps():
    x, y = map(list, zip(*ROWS, strict=True))
    result = sf.fit("line", data={"x": ["<1", *x], "y": [9, *y]})
    assert (result.n, codes(result).count("rows-skipped")) == (5, 1)
    assert "only in the response" in message(result, "rows-skipped")
    result = sf.fit("line", data={"x": [*x, 6], "y": [*y, "ND"]})
    assert result.n == 5
    assert "as in <0.1" in message(result, "rows-skipped")
