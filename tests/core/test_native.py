import os
import subprocess
import sys

import numpy as np
import pytest

from steadfit.core import linker
from steadfit.core.compiler import optimized_module
from steadfit.core.native import Floats, Struct, floats, kernel
from steadfit.numerics import linear, vector_math
from steadfit.numerics.linear import dot

USE_A_KERNEL = (
    "import sys, numpy; from steadfit.numerics.linear import dot; "
    "print(dot(numpy.ones(3), numpy.ones(3), 3), 'numba' in sys.modules)"
)


class Account(Struct):
    count: int
    total: float
    entries: Floats


@kernel
def add_up(account: Account, first: int) -> None:
    tail = account.entries[first:]
    account.total = dot(tail, tail, account.count - first)
    tail[0] = -1.0


def use_a_kernel(cache):
    environment = os.environ | {"STEADFIT_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", USE_A_KERNEL],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split(), done.stderr


def test_python_and_kernels_share_a_struct():
    account = Account(count=4, entries=np.arange(4.0))
    add_up(account, 2)
    assert account.total == 13
    assert account.entries.tolist() == [0, 1, -1, 3]


@pytest.mark.parametrize("array", [np.arange(4), floats(8)[::2], np.zeros(4, np.float32)])
def test_an_array_of_the_wrong_layout_never_reaches_a_kernel(array):
    with pytest.raises(TypeError, match="contiguous"):
        linear.dot(array, array, 4)


def test_compiles_once_and_again_only_if_the_cache_is_damaged(tmp_path):
    assert use_a_kernel(tmp_path) == (["3.0", "True"], linker.COMPILING + "\n")
    assert use_a_kernel(tmp_path) == (["3.0", "False"], "")
    (stored,) = tmp_path.rglob("*.o")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert use_a_kernel(tmp_path)[0] == ["3.0", "True"]


def test_a_cache_folder_that_cannot_be_made_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    assert use_a_kernel(tmp_path / "file" / "cache")[0][0] == "3.0"


def test_the_cache_key_follows_constants_from_other_files(monkeypatch):
    before = linker._cache_file(vector_math.exp_into)
    monkeypatch.setattr(vector_math, "_LN2_LOW", 0.0)
    assert linker._cache_file(vector_math.exp_into) != before


@pytest.mark.parametrize(
    "loop", [vector_math.exp_into, vector_math.log_into, vector_math.sine_into, linear.dot]
)
def test_hot_loops_use_vector_instructions(loop):
    assert " x double>" in str(optimized_module(loop))


def test_structs_of_one_name_stay_apart():
    from steadfit.core.compiler import _numba_type

    one, other = (
        type(Struct)("Same", (Struct,), {"__module__": module, "__annotations__": {module: int}})
        for module in ("a", "b")
    )
    assert _numba_type(one) != _numba_type(other)
