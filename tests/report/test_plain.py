"""Numbers as JSON and summaries give them."""

import math
from types import MappingProxyType

import numpy as np
import pytest

from steadfit.report.phrases import rounded
from steadfit.report.plain import plain


def test_plain_values_are_strict_json_and_leave_the_original_alone():
    inner = {"a": math.inf, "b": np.float64(2), "c": (1, math.nan, np.int64(3)), "d": -0.5}
    found = plain(MappingProxyType({"inner": inner, "rows": np.array([[1.0, -np.inf]])}))
    assert found == {
        "inner": {"a": None, "b": 2, "c": [1, None, 3], "d": -0.5},
        "rows": [[1, None]],
    }
    assert type(found["inner"]["b"]) is float
    assert inner["a"] == math.inf


@pytest.mark.parametrize(
    ("error", "text"), [(0.0994, "1.235"), (0.0996, "1.23"), (0.1, "1.23"), (0.001, "1.2346")]
)
def test_an_error_that_rounds_up_to_a_power_of_ten_has_that_power(error, text):
    assert rounded(1.23456, error) == text
