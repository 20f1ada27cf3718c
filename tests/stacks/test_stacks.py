"""Arrays on disk, interrupted runs, and real worker processes on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time

import dask.array
import numpy as np
import pytest
import zarr
from batches import CASES, T
from distributed import Client, Event, LocalCluster

import steadfit as sf
from steadfit.core import workers
from steadfit.fitting.options import BatchOptions
from steadfit.stacks import cluster
from steadfit.stacks.cluster import Cancellation
from steadfit.stacks.sources import block_shape
from steadfit.tools.fit.one_curve import fit_options
from steadfit.tools.fit.stack_fits import fits_of, stack_of

MODEL = CASES["decay"].model
STACK = CASES["decay"].curves(1200, 0.05)[0].reshape(30, 40, 90).astype(np.float32)
# A shell makes its background jobs ignore Ctrl-C, and their children inherit that.
HEEDING_CTRL_C = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "from steadfit.cli.main import main; main()"
)


@pytest.fixture(scope="module")
def known():
    return sf.fit_many(MODEL, T, STACK)


@pytest.fixture
def stored(tmp_path):
    zarr.create_array(
        tmp_path / "in.zarr", data=STACK, chunks=(4, 16, 45), attributes={"x": T.tolist()}
    )
    return tmp_path / "in.zarr"


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as found,
    ):
        yield found


def same(batch, known):
    for name in known.values:
        assert np.array_equal(batch.values[name], known.values[name])
        assert np.array_equal(batch.stderr[name], known.stderr[name])
    assert np.array_equal(batch.status, known.status)


def with_a_mishap(source, out, scheduler, mishap, **options):
    def progress(steps, count):
        progress.count = count
        for number, step in enumerate(steps):
            if number == 2:
                mishap()
            yield step

    stack, together = (
        stack_of(MODEL, T, source, fit_options(options)),
        BatchOptions(scheduler=scheduler),
    )
    return sf.Batch(fits_of(stack, together, out, progress)), progress.count


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("form", ["npy", "fortran", "mapped", "zarr", "dask"])
def test_each_kind_of_stack(form, known, stored, tmp_path):
    path = tmp_path / "in.npy"
    np.save(path, np.asfortranarray(STACK) if form == "fortran" else STACK)
    forms = {
        "mapped": np.load(path, mmap_mode="r"),
        "zarr": stored,
        "dask": dask.array.from_zarr(stored),
    }
    batch = sf.fit_many(MODEL, T, forms.get(form, path))
    same(batch, known)
    assert batch[7, 9].params["k"].value == known.values["k"][7, 9]


def test_blocks_stay_small_whatever_the_stack():
    for shape in ((10**9, 90), (4, 10**5, 10**4, 256)):
        assert np.prod(block_shape(np.broadcast_to(0.0, shape), 10**9)) * shape[-1] <= 2**18


def test_the_command_writes_maps(known, stored, tmp_path, run):
    for name in ("maps.zarr", "maps.npz", "maps.csv"):
        outcome = run(
            "fit", stored, MODEL, "--out", tmp_path / name, "--plot", tmp_path / "maps.png"
        )
        assert "1200 curves (30 x 40)" in outcome.stdout
    with np.load(tmp_path / "maps.npz") as arrays:
        for maps in (arrays, zarr.open_group(tmp_path / "maps.zarr")):
            assert np.array_equal(maps["values/k"][...], known.values["k"])
    assert (tmp_path / "maps.csv").read_text("utf-8").splitlines()[42].startswith("1,1,")
    assert (
        "holds no results"
        in run("fit", tmp_path / "maps.zarr/values/k", "line", "--out", stored).stderr
    )


@pytest.mark.parametrize("is_on_cluster", [False, True])
def test_a_stopped_run_resumes(is_on_cluster, known, stored, tmp_path, request):
    out, scheduler = (
        tmp_path / "maps.zarr",
        request.getfixturevalue("client") if is_on_cluster else None,
    )
    with pytest.raises(KeyboardInterrupt):
        with_a_mishap(stored, out, scheduler, interrupt, threads=1)
    assert not out.exists()
    for model, options, what in (("exp1", {}, "model"), (MODEL, {"method": "ls"}, "options")):
        with pytest.raises(sf.InputError, match=f"its {what} has changed"):
            sf.fit_many(model, T, stored, out=out, **options)
    array = zarr.open_array(stored)
    array[...] = STACK + 1
    with pytest.raises(sf.InputError, match="its input has changed"):
        sf.fit_many(MODEL, T, stored, out=out)
    array[...] = STACK
    batch, count = with_a_mishap(stored, out, scheduler, lambda: None)
    same(batch, known)
    assert count <= len(zarr.open_array(out / "done")[...]) - 3


def test_a_worker_is_killed(client, known, stored, tmp_path):
    victim = min(client.run(os.getpid).values())
    batch, _ = with_a_mishap(
        stored, tmp_path / "maps.zarr", client, lambda: os.kill(victim, signal.SIGTERM)
    )
    same(batch, known)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_arrays_in_memory_on_a_cluster(client, known):
    same(sf.fit_many(MODEL, T, STACK, scheduler=client.scheduler.address), known)
    same(sf.fit_many(MODEL, T, dask.array.from_array(STACK, (8, 40, 30)), scheduler=client), known)


def test_a_local_cluster_from_the_command(known, stored, tmp_path):
    command = [
        "fit",
        stored,
        MODEL,
        "--scheduler",
        "local",
        "--threads",
        "2",
        "--out",
        tmp_path / "maps.zarr",
    ]
    outcome = subprocess.run(
        [sys.executable, "-m", "steadfit", *command], capture_output=True, text=True
    )
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert np.array_equal(zarr.open_array(tmp_path / "maps.zarr/values/k")[...], known.values["k"])


def test_an_input_is_never_replaced_with_its_group(tmp_path):
    out = tmp_path / "maps.zarr"
    sf.fit_many(MODEL, T, STACK[:3], out=out)
    with pytest.raises(sf.InputError, match="would replace an input"):
        sf.fit_many("line", T[:40], out / "values/k", out=out)
    assert sf.fit_many(MODEL, T, STACK[:2], out=out).values["k"].shape == (2, 40)
    assert list(tmp_path.iterdir()) == [out]


def test_a_cancelled_task_hears_of_it(client):
    def wait(started, heard):
        stop = Cancellation()
        started.set()
        while not stop.is_set():
            time.sleep(0.01)
        heard.set()

    started, heard = Event(client=client), Event(client=client)
    future = client.submit(wait, started, heard)
    assert started.wait(60)
    assert not heard.is_set()
    client.cancel([future])
    assert heard.wait(60)


def test_no_scheduler_there(monkeypatch, tmp_path):
    monkeypatch.setattr("steadfit.stacks.cluster._CONNECTING", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(sf.InputError, match="Cannot reach a Dask scheduler"):
            address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
            sf.fit_many(MODEL, T, STACK[0], scheduler=address, out=tmp_path / "maps.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send")
def test_ctrl_c_leaves_no_half_written_result(known, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).standard_normal((100_000, 90)))
    command = ["fit", tmp_path / "noise.npy", "exp3", "--out", tmp_path / "maps.zarr"]
    with subprocess.Popen(
        [sys.executable, "-c", HEEDING_CTRL_C, *command], stderr=subprocess.PIPE
    ) as process:
        while not (tmp_path / "maps.zarr.partial").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["maps.zarr.partial", "noise.npy"]


def test_a_series_of_inversions_is_the_same_on_a_cluster(client):
    t = np.geomspace(0.01, 10, 60)
    y = np.exp(-t / np.linspace(0.5, 1, 40)[:, None])
    y += np.random.default_rng(0).normal(0, 0.003, y.shape)
    there, here = (sf.invert(t, y, kernel="t2", scheduler=own) for own in (client, None))
    np.testing.assert_allclose(there.solution, here.solution, atol=1e-5)


def coupled_fits(**options):
    """With spikes and a law, with limits, with repeats, and of a reaction scheme."""
    random, t = np.random.default_rng(0), np.linspace(0, 8, 30)
    exact = random.uniform(1, 3, (6, 1)) * np.exp(-0.5 * t) + 0.2
    y = exact * (1 + 0.03 * random.standard_normal(exact.shape))
    y[2, 7] += 1
    long = {"t": np.tile(t, 6), "y": y.ravel(), "day": np.repeat(list("abcdef"), 30)}
    chain = {"t": t, "A": y[0] - 0.2, "B": y[0, 0] - y[0] + 0.01 * random.standard_normal(30)}
    for model, data in (
        ("A*exp(-k*x) + b", {"x": t, "y": y, "share": "k", "ci": "wald"}),
        ("A*exp(-k*t) + b", {"data": long, "repeat": "day", "method": "ls", "ci": "wald"}),
        (
            "A -> B: k",
            {"data": chain, "initial": {"A": y[0, 0] - 0.2}, "method": "ls", "ci": "wald"},
        ),
    ):
        batch = sf.fit_many(model, **data, **options)
        yield [batch.values["k"][0], batch.stderr["k"][0], batch.n_outliers.sum()]


def test_threads_do_not_change_a_fit_that_couples_its_curves(monkeypatch):
    alone, threads = list(coupled_fits(threads=1)), workers.threads
    monkeypatch.setattr(workers, "threads", lambda n: threads(n)._replace(least_seconds=0.0))
    np.testing.assert_allclose(list(coupled_fits(threads=3)), alone, rtol=1e-6)


def test_a_global_fit_is_the_same_on_a_cluster_that_loses_a_worker(client, monkeypatch):
    t, calls, original = np.linspace(0, 8, 30), [], cluster.on_cluster
    y = np.arange(1.0, 7)[:, None] * np.exp(-0.5 * t)
    y += np.random.default_rng(0).normal(0, 0.02, y.shape)
    victim = min(client.run(os.getpid).values())

    def on_cluster(*arguments):
        for outcome in original(*arguments):
            calls.append(outcome)
            if len(calls) == 3:
                os.kill(victim, signal.SIGTERM)
            yield outcome

    monkeypatch.setattr(cluster, "on_cluster", on_cluster)
    monkeypatch.setattr(cluster, "_WORTH_SENDING", 0.0)
    options = {"share": "k", "method": "ls", "start": {"k": 0.4}}
    there, here = (
        sf.fit_many("A*exp(-k*x)", t, y, **options, scheduler=own) for own in (client, None)
    )
    assert len(calls) > 6
    np.testing.assert_allclose(there.values["A"], here.values["A"], rtol=1e-7)
    assert there.shared["k"].stderr == pytest.approx(here.shared["k"].stderr)
    client.wait_for_workers(2)
