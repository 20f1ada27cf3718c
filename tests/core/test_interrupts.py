"""Ctrl-C ends long compiled work, and leaves nothing behind that changes a later answer."""

import _thread
import signal
import sys
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
import pytest

import steadfit as sf
from steadfit.core import interrupts
from steadfit.core.threads import check_cancelled, in_threads

X = np.linspace(0, 68, 4000)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))
PEAKS = np.exp(-(((X[:, None] - np.arange(1, 68)) / 0.3) ** 2)).sum(axis=1) + NOISE
T = np.linspace(0, 5, 60)
DECAY = 2 * np.exp(-T) + NOISE[:60] + (np.arange(60) == 7)


def gaussians(count):
    return " + ".join(f"a{i}*exp(-((x - c{i})/w{i})^2)" for i in range(count))


# Each is short at a size of 2, which compiles it, and takes very long at a size of 67.
WORK = {
    "fit": lambda size: sf.fit(gaussians(size), X, PEAKS),
    "threads": lambda size: sf.fit_many(
        gaussians(size), data={"x": X, "a": PEAKS, "b": PEAKS[::-1]}, threads=2
    ),
    "scheme": lambda size: sf.fit(
        "A + B <-> C: k1, k2; C + B <-> D: k3, k4; D + A -> E: k5; y = c*C + d*D + e*E"
        if size > 2
        else "A + B -> C: k; y = c*C",
        X[:: 134 // size],
        PEAKS[:: 134 // size],
        initial={"A": 1, "B": 2},
    ),
    "invert": lambda size: sf.invert(
        X, PEAKS, kernel="exp(-(x - g)^2*9)", grid=(0, 68, 14 * size, "linear"), alpha="gcv"
    ),
}


@pytest.fixture
def ctrl_c(monkeypatch):
    def report_others(dropped, report=sys.unraisablehook):
        # Python drops a Ctrl-C that lands in a callback of the collector, and Hypothesis has one.
        if dropped.exc_type is not KeyboardInterrupt:
            report(dropped)

    monkeypatch.setattr(sys, "unraisablehook", report_others)
    # A shell makes its background jobs ignore Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", WORK)
def test_ctrl_c_ends_long_work(name, ctrl_c):
    WORK[name](2)
    has_ended, threads = threading.Event(), threading.active_count()

    def press():  # again and again, since one may be dropped
        while not has_ended.wait(1.5):
            ctrl_c()

    user, started = threading.Thread(target=press), time.process_time()
    user.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            WORK[name](67)
    finally:
        has_ended.set()
        user.join()
    assert time.process_time() - started < 10
    assert threading.active_count() <= threads


@pytest.mark.parametrize("is_batch", [False, True])
def test_an_interrupt_at_any_step_leaves_the_next_answer_right(is_batch, monkeypatch):
    formula = f"y = 0*{int(is_batch)} + height*exp(-rate*x)"  # so that its workspace is new
    monkeypatch.setattr(interrupts, "_MOST_WORK", 1)

    def answer():
        result = sf.fit_many(formula, T, [DECAY])[0] if is_batch else sf.fit(formula, T, DECAY)
        return result.to_dict()

    def interrupt_once():
        if next(countdown, None) == 0:
            raise KeyboardInterrupt

    expected, heard = answer(), 0
    monkeypatch.setattr(interrupts, "check_cancelled", interrupt_once)
    for step in range(0, 120, 3):
        countdown = iter(range(step, -1, -1))
        try:
            assert answer() == expected
        except KeyboardInterrupt:
            heard += 1
        countdown = iter(())
        assert answer() == expected
    assert heard > 20


def test_the_workers_of_a_worker_are_cancelled_too():
    started, cancelled = threading.Barrier(3), []

    def inner(chunk):
        started.wait(60)
        with pytest.raises(CancelledError):
            for _ in range(6000):
                check_cancelled()
                time.sleep(0.01)
        cancelled.append(chunk)

    def outer(is_first):
        if is_first:
            started.wait(60)
            raise KeyboardInterrupt
        return list(in_threads(inner, "ab", 2))

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(outer, [True, False], 2))
    assert sorted(cancelled) == ["a", "b"]
