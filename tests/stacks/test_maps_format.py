"""The stored format steadfit-maps. The archive is of version 1, and is never written again.

It holds `curves.npy`, which is simulated, and `maps.zarr`, which `write_maps` made from that.
"""

import shutil
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import zarr

import steadfit as sf
from steadfit.fitting.codes import CODES
from steadfit.stacks.stores import ZarrStore

X = np.arange(40.0)
QUANTITIES = ("A", "k", "half")
FIGURES = ("n", "outliers", "rss", "scale", "flags")
MAPS = {*FIGURES, *(f"{kind}/{name}" for kind in ("values", "stderr") for name in QUANTITIES)}
BITS = {
    "failed": 1,
    "unidentifiable": 2,
    "at-bound": 4,
    "not-converged": 8,
    "lack-of-fit": 16,
    "rival-minimum": 32,
    "other-doubt": 64,
    "unequal-noise": 128,
}


def write_maps(curves, out, model="A*exp(-k*x)"):
    options = {"derive": {"half": "log(2)/k"}, "bound": {"k": (0, 1)}}
    plain = {"weights": "even", "tails": "normal", "correlation": "none"}
    return sf.fit_many(model, X, curves, out=out, **options, **plain)


def arrays_in(path):
    members = zarr.open_group(path, mode="r").members(max_depth=None)
    return {name: array[...] for name, array in members if isinstance(array, zarr.Array)}


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("maps-version-1.zip"), tmp_path)
    return tmp_path / "maps.zarr"


@pytest.fixture
def curves(old):
    """2 exp(-0.1 x), so with a spike, so with gaps; nothing, a rise, and a wave on the decay."""
    return np.load(old.with_name("curves.npy"))


def test_version_1_opens_whole(old, curves):
    about, maps = zarr.open_group(old, mode="r").attrs, arrays_in(old)
    assert set(about) == {"format", "format_version", "version", "run"}
    assert (about["format"], about["format_version"]) == ("steadfit-maps", 1)
    run = about["run"]
    assert set(run) == {"model", "options", "x", "weights", "version", "shape", "blocks"}
    assert (run["shape"], run["blocks"], run["x"]) == ([2, 3], [1, 1], [X.tolist()])
    assert set(maps) == MAPS | {"done"}
    assert {maps[name].shape for name in MAPS} == {(2, 3)}
    assert maps["done"].tolist() == [zlib.crc32(curve) for curve in curves.reshape(6, -1)]
    assert np.all(abs(maps["values/k"][0] - 0.1) < 3 * maps["stderr/k"][0])
    assert maps["values/half"][0] == pytest.approx(np.log(2) / maps["values/k"][0])
    assert (maps["n"][0].tolist(), maps["outliers"][0].tolist()) == ([40, 40, 37], [0, 1, 0])
    assert maps["flags"][0].tolist() == [0, 0, 0]
    assert all(maps["flags"][1] & [BITS["failed"], BITS["at-bound"], BITS["lack-of-fit"]])
    assert np.isnan(maps["values/k"][1, 0])


def test_a_new_run_replaces_it_with_the_same(old, curves):
    about, maps = dict(zarr.open_group(old, mode="r").attrs), arrays_in(old)
    write_maps(curves, old)
    new_about, new_maps = zarr.open_group(old, mode="r").attrs, arrays_in(old)
    assert set(new_about) >= set(about)
    assert (new_about["format"], new_about["format_version"]) == ("steadfit-maps", 1)
    assert set(new_about["run"]) >= set(about["run"])
    for name, values in maps.items():
        assert new_maps[name].dtype == values.dtype, name
        # The doubtful curves of the second row have since gained warnings, and wider errors.
        rows = slice(1) if name == "flags" or name.startswith("stderr") else slice(None)
        rtol = 1e-4 if values.dtype.kind == "f" else 0
        if rtol:  # the spike's curve was a biweight, and is now least squares of the rest
            assert new_maps[name][0, 1] == pytest.approx(values[0, 1], rel=0.05), name
            new_maps[name][0, 1] = values[0, 1]
        np.testing.assert_allclose(new_maps[name][rows], values[rows], rtol=rtol, err_msg=name)
    rise, wave = BITS["at-bound"] + BITS["lack-of-fit"], BITS["lack-of-fit"] + BITS["other-doubt"]
    assert new_maps["flags"][1].tolist() == [BITS["failed"], rise, wave]
    assert {code: 1 << CODES.index(code) for code in BITS} == BITS


def test_an_unfinished_run_of_another_release_is_named_and_kept(old, curves):
    partial = old.rename(old.with_name("maps.zarr.partial"))
    about = zarr.open_group(partial).attrs
    about["run"] |= {"version": "0.0.9", "options": {"since_renamed": True}}
    with pytest.raises(sf.InputError, match=r"unfinished run of steadfit 0\.0\.9, and this is"):
        write_maps(curves, old)
    assert set(arrays_in(partial)) == MAPS | {"done"}


def test_neither_run_is_lost_if_the_folder_cannot_be_renamed(old, curves, monkeypatch):
    """As on Windows, while another program has a file in it open."""
    rename = Path.rename

    def refuse(source, target):
        if source.suffix == ".partial":
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", refuse)
        with pytest.raises(sf.InputError, match=r"Access is denied\. The results are in"):
            write_maps(curves[0, :1], old)
    assert arrays_in(old)["n"].shape == (2, 3)
    assert write_maps(curves[0, :1], old).shape == (1,)
    assert sorted(path.name for path in old.parent.iterdir()) == ["curves.npy", "maps.zarr"]


def test_names_that_differ_only_in_case_never_share_a_map(old, curves):
    if old.with_name("MAPS.ZARR").exists():  # as on Windows and macOS
        with pytest.raises(sf.InputError, match="differs only in case"):
            write_maps(curves[0, :1], old, "K*exp(-k*x)")
    else:
        write_maps(curves[0, :1], old, "K*exp(-k*x)")
        maps = arrays_in(old)
        assert [*maps["values/K"], *maps["values/k"]] == pytest.approx([2, 0.1], rel=0.05)


def test_a_new_run_keeps_all_that_the_user_put_in_the_folder(old, curves):
    mine = ["notes.txt", "plots/a/1", "values/k/why.txt", "values/A/c/0/why.txt", "done/c/x/1"]
    group = zarr.open_group(old)
    group.create_array("values/mask", data=np.arange(6))
    group.attrs["sample"] = "liver"
    for name in mine:
        (old / name).parent.mkdir(parents=True, exist_ok=True)
        (old / name).write_text(name, "utf-8")
    (old / "empty").mkdir()
    for model in ("B*exp(-k*x)", "C*exp(-k*x)"):  # after a group without a list of arrays, and with
        write_maps(curves[0, :2], old, model)
        assert [(old / name).read_text("utf-8") for name in mine] == mine
    assert (old / "empty").is_dir()
    assert zarr.open_group(old).attrs["sample"] == "liver"
    assert zarr.open_array(old / "values/mask")[...].tolist() == list(range(6))
    found = {path.parent.name for path in old.glob("values/*/zarr.json")}
    assert found == {"C", "k", "half", "mask"}
    assert sorted(path.name for path in old.parent.iterdir()) == ["curves.npy", "maps.zarr"]
    with pytest.raises(sf.InputError, match="values/mask in it, which steadfit did not write"):
        write_maps(curves[0, :2], old, "mask*exp(-k*x)")


def test_files_in_the_folder_of_an_unfinished_run_are_kept(old, curves, monkeypatch):
    partial = old.with_name("maps.zarr.partial")

    def fail(*_):
        (partial / "notes.txt").write_text("new", "utf-8")
        raise failure

    (old / "notes.txt").write_text("old", "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(ZarrStore, "write", fail)
        with pytest.raises(failure := KeyboardInterrupt):
            write_maps(curves[0], old)
    write_maps(curves[0], old)
    assert {path.read_text("utf-8") for path in old.glob("notes.txt*")} == {"old", "new"}
    monkeypatch.setattr(ZarrStore, "write", fail)
    with pytest.raises(failure := sf.InputError):
        write_maps(curves[0], old)
    assert [path.name for path in partial.iterdir()] == ["notes.txt"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_a_group_is_written_through_a_link_and_keeps_its_mode(old, curves):
    link = old.with_name("link.zarr")
    link.symlink_to(old)
    old.chmod(0o700)
    write_maps(curves[0], link)
    assert link.is_symlink()
    assert arrays_in(old)["n"].shape == (3,)
    assert old.stat().st_mode & 0o777 == 0o700
