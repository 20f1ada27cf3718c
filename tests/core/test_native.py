import os
import subprocess
import sys
from types import FunctionType

import numpy as np
import pytest

from steadfit.cli.main import _expanded
from steadfit.core import kernel_cache, linker, machine
from steadfit.core.compiler import optimized_module
from steadfit.core.kernel_source import Floats
from steadfit.core.native import Struct, floats, kernel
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


def use_a_kernel(cache, first=""):
    environment = os.environ | {"STEADFIT_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", first + USE_A_KERNEL],
        env=environment,
        capture_output=True,
        encoding="utf-8",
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


def test_a_read_only_cache_is_read(tmp_path):
    use_a_kernel(tmp_path)
    # Modes do not hold back an administrator, so the disk's refusal is put in by hand.
    read_only = (
        "import pathlib\n"
        "def refuse(*_, **__): raise OSError(30, 'Read-only file system')\n"
        "pathlib.Path.touch = pathlib.Path.write_bytes = refuse\n"
    )
    assert use_a_kernel(tmp_path, read_only) == (["3.0", "False"], "")


SHARE = """
import sys, time
from steadfit.core import kernel_cache, precompiler
from steadfit.numerics.linear import dot
precompiler.core_count = lambda: 2
precompiler.share([dot.name] * 8)
for _ in range(1200):
    if kernel_cache.read(kernel_cache.file_name(dot)):
        break
    time.sleep(0.1)
"""


def test_a_kernel_from_a_worker_process_is_used(tmp_path):
    assert use_a_kernel(tmp_path, SHARE) == (["3.0", "False"], "")


def test_a_worker_that_cannot_start_costs_only_time(tmp_path):
    broken = SHARE.replace("1200", "0").replace(
        "import sys,", "import sys; sys.executable += '_'; import"
    )
    assert use_a_kernel(tmp_path, broken) == (["3.0", "True"], linker.COMPILING + "\n")


def test_the_cache_key_follows_constants_from_other_files(monkeypatch):
    before = kernel_cache.file_name(vector_math.exp_into)
    monkeypatch.setattr(vector_math, "_LN2_LOW", 0.0)
    assert kernel_cache.file_name(vector_math.exp_into) != before


def test_a_kernel_that_moves_to_another_module_is_compiled_anew():
    """The object file holds the kernel under its full name."""
    moved = FunctionType(dot.function.__code__, dot.function.__globals__)
    moved.__annotations__ = dot.function.__annotations__
    names = []
    for moved.__module__ in ("here", "there"):
        names.append(kernel_cache.file_name(kernel(moved)))
    assert names[0] != names[1]


def test_a_compiler_that_fails_names_the_way_out(monkeypatch):
    @kernel
    def never_compiled(a: float) -> float:
        return a

    monkeypatch.setitem(sys.modules, "steadfit.core.compiler", None)
    with pytest.raises(linker.KernelError, match=r'never_compiled.*\n.*pip install "numba=='):
        never_compiled(1.0)


def test_a_system_that_forbids_compiled_code_is_named(monkeypatch, run):
    def refuse(*_):
        raise PermissionError(13, "cannot allocate executable memory")

    monkeypatch.setattr(machine, "load", refuse)
    monkeypatch.setattr(linker, "_addresses", {})
    monkeypatch.setattr("steadfit.tools.fit.tool.ModelList", lambda _: linker.link(dot))
    outcome = run("models")
    assert outcome.exit_code == 1
    assert outcome.stderr.startswith("Error: This system will not run compiled code")


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("a*x", ["a*x"]),
        ("*.csv", ["b1.csv", "b[1].csv"]),
        ("a*", ["assay.xlsx"]),
        ("b[1].*", ["b[1].csv"]),
        ("b[1].csv", ["b[1].csv"]),
        ("*.txt", ["*.txt"]),
    ],
)
def test_on_windows_wildcards_expand_but_formulas_do_not(word, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("assay.xlsx", "b1.csv", "b[1].csv"):
        (tmp_path / name).touch()
    assert _expanded(word) == meant


@pytest.mark.parametrize(
    "loop", [vector_math.exp_into, vector_math.log_into, vector_math.sine_into, linear.dot]
)
def test_hot_loops_use_vector_instructions(loop):
    assert " x double>" in str(optimized_module(loop))
