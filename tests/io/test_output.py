"""No file is lost: links, modes, folders that cannot be written, and inputs."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import steadfit as sf
from steadfit.io.output import check_output, writing

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and pipes")
OUTPUTS = [
    ("--out", "a.csv"),
    ("--out", "a.xlsx"),
    ("--residuals", "a.csv"),
    ("--plot", "a.svg"),
    ("--report", "a.html"),
    ("--save", "a.json"),
]


@on_posix
@pytest.mark.parametrize(("flag", "name"), OUTPUTS)
def test_an_output_is_written_through_a_link_and_keeps_its_mode(flag, name, decay_file, run):
    real, link = decay_file.with_name("real"), decay_file.with_name(name)
    real.write_bytes(b"old")
    real.chmod(0o600)
    link.symlink_to(real)
    assert run("fit", decay_file, "exp1", flag, link).exit_code == 0
    assert link.is_symlink()
    assert real.stat().st_size > 100
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    assert set(decay_file.parent.iterdir()) == {decay_file, real, link}


@on_posix
def test_links_of_other_kinds_and_pipes_stay_what_they_are(tmp_path):
    (tmp_path / "one").touch()
    (tmp_path / "hard").hardlink_to(tmp_path / "one")
    (tmp_path / "dangling").symlink_to("two")
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    for name in ("hard", "dangling", "pipe"):
        check_output(tmp_path / name, ())
        with writing(tmp_path / name) as partial:
            partial.write_bytes(b"new")
    found = [(tmp_path / "one").read_bytes(), (tmp_path / "two").read_bytes(), os.read(reader, 9)]
    os.close(reader)
    assert found == [b"new"] * 3


@pytest.mark.parametrize(("flag", "name"), [*OUTPUTS, ("--out", "a.npz"), ("--out", "a.zarr")])
def test_a_read_only_folder_is_refused_before_the_work(flag, name, decay_file, run, monkeypatch):
    locked, touch = decay_file.with_name("locked"), Path.touch
    locked.mkdir()

    def refuse(path, **keywords):  # since modes do not hold back an administrator
        if path.parent == locked.resolve():
            raise OSError(30, "Read-only file system")
        touch(path, **keywords)

    monkeypatch.setattr(Path, "touch", refuse)
    if name.endswith((".npz", ".zarr")):
        np.save(decay_file := decay_file.with_suffix(".npy"), np.ones((3, 9)))
    # The fit itself would fail on this formula, with another message.
    outcome = run("fit", decay_file, "y = a*nothing(x)", flag, locked / name)
    assert outcome.exit_code == 2
    assert "Read-only file system" in outcome.stderr


def test_a_file_on_standard_input_is_not_replaced(decay_file):
    before = decay_file.read_bytes()
    command = [sys.executable, "-m", "steadfit", "fit", "-", "exp1", "--out", decay_file]
    with decay_file.open("rb") as file:
        outcome = subprocess.run(command, stdin=file, capture_output=True)
    assert outcome.returncode == 2
    assert b"would replace an input" in outcome.stderr
    assert decay_file.read_bytes() == before


def test_a_file_is_not_taken_for_a_folder(decay_file):
    with pytest.raises(sf.InputError, match="it is not a folder"):
        check_output(decay_file, (), is_folder=True)
