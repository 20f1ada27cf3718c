"""Columns with different headers as replicates, and a file as the cells of a sheet."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import steadfit as sf
from steadfit.io.replicates import likely_replicates
from steadfit.io.sheets import content_of, sheets_in

X = np.arange(8.0)
Y = 2 * X + np.random.default_rng(0).normal(0, 0.1, (4, 8))


@pytest.fixture
def written(tmp_path):
    def write(header):
        rows = np.column_stack([X, *Y[: header.count(";")]])
        np.savetxt(tmp_path / "d.csv", rows, delimiter=";", header=header, comments="")
        return tmp_path / "d.csv"

    return write


@pytest.mark.parametrize(
    ("header", "groups", "names"),
    [
        ("t;rep1;rep2;rep3;rep4", ["rep1,rep2,REP3, rep4"], ["replicates"]),
        ("t;wt rep1;wt rep2;ko_1;ko_2", ["wt rep1,wt rep2", "ko_1,ko_2"], ["wt", "ko"]),
        ("t;a;b;c, d;e=f", ["one=a,b", "two=c, d,e=f"], ["one", "two"]),
    ],
)
def test_each_group_is_one_line_through_all_its_points(written, run_json, header, groups, names):
    flags = [word for group in groups for word in ("--replicates", group)]
    fits = run_json("fit", written(header), "line", "--method", "ls", *flags)["fits"]
    assert [fit["curve"] for fit in fits] == names
    for fit, own in zip(fits, np.split(Y, len(names)), strict=True):
        slope = np.polyfit(np.tile(X, len(own)), own.ravel(), 1)[0]
        assert fit["params"]["slope"]["value"] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("OD;OD;OD;OD;dose", []),
        ("rep1;rep2;rep3;rep4;dose", ["--replicates", "rep1,rep2,rep3,rep4"]),
        ("a;b;c;d;amount", ["--replicates", "a,b,c,d"]),
    ],
)
def test_a_replicate_in_the_first_column_is_not_x(tmp_path, run_json, header, flags):
    rows = np.column_stack([*Y, X])
    np.savetxt(tmp_path / "d.csv", rows, delimiter=";", header=header, comments="")
    (found,) = run_json("fit", tmp_path / "d.csv", "line", "--method", "ls", *flags)["fits"]
    slope = np.polyfit(np.tile(X, 4), Y.ravel(), 1)[0]
    assert found["params"]["slope"]["value"] == pytest.approx(slope)


def test_python_takes_lists_and_bad_groups_are_refused(written):
    path = written("t;a;b;c")
    assert [own.group for own in sf.read(path, replicates={"wt": ["a", "c"]}).curves] == [
        "wt",
        "b",
        "wt",
    ]
    for groups, words in [
        (["a,z"], "the columns of"),
        (["a"], "two columns"),
        (["a,b", "b,c"], "already"),
    ]:
        with pytest.raises(sf.InputError, match=words):
            sf.read(path, replicates=groups)


@pytest.mark.parametrize(
    ("header", "sizes"),
    [
        ("t;rep1;rep2;rep3", [3]),
        ("t;WT_a;WT_b;KO (1);KO (2)", [2, 2]),
        ("t;Y1;Y2", [2]),
        ("t;A1;A2;B1;B2", []),
        ("t;compound A;compound B", []),
        ("t;day 1;day 7", []),
        ("t;400;410;420", []),
    ],
)
def test_which_headers_look_like_replicates(written, header, sizes):
    assert list(map(len, likely_replicates(sf.read(written(header)).written[0]))) == sizes


words = st.text('ab1,;" µ', max_size=5).map(lambda text: " ".join(text.split()))
cells = st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 4)), words, max_size=6)


@given(cells, st.sampled_from(",;\t"))
def test_changed_cells_read_back_and_the_others_stay(changes, separator):
    text = "# a title\nt,y\n\n1,2.50\n".replace(",", separator).encode()
    (before,) = sheets_in(text, "d", separator)
    (after,) = sheets_in(content_of([before.changed(changes)]), "d", separator, "utf-8")

    def by_place(sheet):
        return {(i, j): c for i, row in enumerate(sheet.rows()) for j, c in enumerate(row) if c}

    assert by_place(after) == {k: v for k, v in (by_place(before) | changes).items() if v}
