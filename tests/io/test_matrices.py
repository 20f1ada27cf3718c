"""A matrix of time against wavelength is the same curves, whichever way round it is saved."""

import numpy as np
import pytest

import steadfit as sf

TIMES, NM = np.array([-0.5, 0, 0.25, 1, 4, 30]), np.array([400.5, 450, 500, 550, 600])
Y = np.random.default_rng(0).normal(size=(5, 6)).round(4)


def text_of(corner, top, side, cells, separator="\t"):
    rows = [[corner, *top], *([head, *row] for head, row in zip(side, cells, strict=True))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def check(reading):
    assert [float(curve.name.replace(",", ".")) for curve in reading.curves] == list(NM)
    np.testing.assert_array_equal(reading.curves[0].x, TIMES)
    np.testing.assert_array_equal([curve.y for curve in reading.curves], Y)


@pytest.mark.parametrize(
    "text",
    [
        text_of("", TIMES, NM, Y),
        text_of("", TIMES, NM, Y, " "),
        "," + text_of("nm", TIMES, NM, Y, ",").replace("\n", "\n,")[:-1],
        text_of("0", TIMES, NM, Y, ","),
        text_of("nm/ps", TIMES, NM, Y, ";").replace(".", ","),
        "A title\n# a comment\n" + text_of("wavelength", TIMES, NM, Y, ",") + "\nSolvent: water\n",
    ],
)
def test_transpose_reads_along_the_rows(tmp_path, text):
    (path := tmp_path / "matrix.txt").write_text(text)
    check(sf.read(path, transpose=True))


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "Time explicit\nIntervalnr 6\n" + text_of("", TIMES, NM, Y),
        "Wavelength explicit\nintervalnr 5\n" + text_of("", NM, TIMES, Y.T, " "),
    ],
)
def test_a_file_of_glotaran_says_how_it_runs(tmp_path, text, transpose):
    (path := tmp_path / "matrix.ascii").write_text(f"Header\nA comment\n{text}")
    check(sf.read(path, transpose=transpose))


def test_a_short_row_is_refused(tmp_path):
    text = text_of("", TIMES, NM, Y, " ").replace(f" {Y[2, 3]}", "")
    (path := tmp_path / "matrix.txt").write_text(text)
    with pytest.raises(sf.InputError, match="Line 4"):
        sf.read(path, transpose=True)
    path.write_text(f"a\nb\nTime explicit\nIntervalnr 6\n{text}")
    with pytest.raises(sf.InputError, match="line 8"):
        sf.read(path)
