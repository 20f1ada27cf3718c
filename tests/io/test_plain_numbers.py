"""The compiled scanner against Python's own `float`."""

import random

import numpy as np
import pytest

from steadfit.io import plain_numbers
from steadfit.io.plain_numbers import Dialect, plain_rows


def scanned(text, separator, mark, width):
    """The rows of the text, or None if one is odd. Rows of ones follow it."""
    ones = f"\n{separator.join(['1.00000000'.replace('.', mark)] * width)}" * 8
    scan = plain_rows((text + ones).encode(), 0, Dialect(separator, mark, width))
    columns = scan.columns[:, :-8]
    assert (scan.columns[:, -8:-4] == 1).all()
    return None if np.isnan(columns[0]).any() else columns


@pytest.fixture(autouse=True)
def only_compiled(monkeypatch):
    monkeypatch.setattr(plain_numbers, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(plain_numbers, "_BLOCK", 10_000)
    monkeypatch.setattr(plain_numbers, "_by_numpy", None)


@pytest.mark.parametrize("style", ["%.6g", "%.17g", "%.18e", "%+.25E", "%14.4e "])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_every_bit_is_right(style, separator, mark):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(5000, 3)) * 10.0 ** rng.integers(-200, 12, (5000, 3))
    cells = [[style % value for value in row] for row in numbers]
    text = "\n".join(separator.join(row) for row in cells).replace(".", mark)
    found = scanned(text, separator, mark, 3)
    np.testing.assert_array_equal(found.T, np.array(cells, float))


def test_what_it_accepts_float_accepts():
    rng, accepted = random.Random(0), 0
    ties = ["9007199254740993", "9007199254740993.0000000000000000000001", "1" + "0" * 30]
    for cell in [*ties, *("".join(rng.choices("019.e-+ ", k=5)) for _ in range(20000))]:
        if (found := scanned(f"{cell},1", ",", ".", 2)) is not None:
            assert found[0, 0] == float(cell), cell
            accepted += 1
    assert accepted > 1000


@pytest.mark.parametrize("text", ["1,2\n3", "1,2\n3,4,5", "1,2\n\n3,4", "1,2\n3,", "1,2\n3,1e999"])
def test_an_odd_row_is_left_to_the_full_reader(text):
    assert scanned(text, ",", ".", 2) is None
