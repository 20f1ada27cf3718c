"""The guards, and a server that is killed or out of room. Each request is to the test's own."""

import contextlib
import itertools
import json
import os
import secrets
import signal
import stat
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from asking import request, sent, started

from steadfit.app.guard import MOST_BYTES, MOST_PROJECT_BYTES

KEY = "0123456789abcdef"
posix = pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")


def edit(address, key, patch):
    body = {"key": secrets.token_hex(8), "patch": patch, "is_first": True}
    return sent(address, f"project/{key}/edit", body)


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.1)
    raise AssertionError("it never came")


def with_long_work(address, key):
    """The analysis `slow` takes minutes, and `quick` does not."""
    y = np.exp(-np.arange(500) / 80)[:, None] + np.random.default_rng(0).normal(0, 0.02, (500, 300))
    lines = (",".join(f"{v:.4f}" for v in (t, *row)) for t, row in enumerate(y))
    text = "\n".join([",".join(["t", *(f"y{k}" for k in range(300))]), *lines])
    edit(address, key, {"title": "long"})
    data = {"name": "d.csv"} | sent(address, f"project/{key}/data", text.encode())
    common = {"tool": "fit", "files": {"files": ["kd"]}}
    analyses = {
        "slow": common | {"texts": {"model": ["exp3"]}, "options": {"ci": "bootstrap"}},
        "quick": common | {"texts": {"model": ["exp1"]}, "options": {"y": ["y7"]}},
    }
    return edit(address, key, {"data": {"kd": data}, "analyses": analyses})


def test_it_listens_on_loopback_and_forbids_outside_content(server):
    status, page, headers = request(server.address, "")
    assert server.listener.getsockname()[0] == "127.0.0.1"
    assert status == 200 and b"<title>steadfit" in page
    policy = headers["content-security-policy"]
    assert "default-src 'none'; script-src 'self';" in policy and "connect-src 'self';" in policy
    assert b"BokehJS" in request(server.address, "bokeh.min.js")[1]


@pytest.mark.parametrize("path", ["/", "/wrong/", "/%C3%A9/"])
@pytest.mark.parametrize(("route", "body"), [("", None), ("projects", None), ("open", b"1,2")])
def test_a_request_without_the_token_is_refused(server, path, route, body):
    assert request(server.address, route, body, path=path)[0] == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "example.invalid"},
    ],
)
def test_another_origin_or_host_is_refused(server, headers):
    assert request(server.address, "open", b"1,2", headers)[0] == 403


def test_a_body_over_the_limit_or_of_unknown_length_is_refused(server):
    for route, most in ((f"project/{KEY}/data", MOST_BYTES), ("open", MOST_PROJECT_BYTES)):
        assert request(server.address, route, b"", {"Content-Length": most + 1})[0] == 413
    assert request(server.address, "open", b"", {"Transfer-Encoding": "chunked"})[0] == 411


@pytest.mark.parametrize("route", ["ask", "edit"])
@pytest.mark.parametrize("body", ["", "[]", '{"key": 1}', '{"kind": "init__"}', '{"patch": 1}'])
def test_a_malformed_request_is_refused(server, route, body):
    assert request(server.address, f"project/{KEY}/{route}", body)[0] == 400


@pytest.mark.parametrize("key", ["..", "%2e%2e", "..%2fup", "a", KEY.upper(), f"{KEY}%00"])
def test_no_request_names_a_path(server, key):
    before = set(server.folder.parent.glob("*.sqlite")), set(server.folder.glob("*.sqlite"))
    body = json.dumps({"key": "1", "patch": {}, "is_first": True})
    assert request(server.address, f"project/{key}/edit", body)[0] in (400, 404)
    assert request(server.address, "../server.py")[0] == 404
    assert before == (
        set(server.folder.parent.glob("*.sqlite")),
        set(server.folder.glob("*.sqlite")),
    )


def test_edits_from_many_tabs_at_once_are_all_kept(server):
    key, cells = secrets.token_hex(8), [f"{row},1" for row in range(40)]
    patches = [{"data": {"kd": {"name": "d", "cells": {"0": {cell: "1"}}}}} for cell in cells]
    with ThreadPoolExecutor(8) as tabs:
        list(tabs.map(lambda patch: edit(server.address, key, patch), patches))
    assert {*sent(server.address, f"project/{key}")["state"]["data"]["kd"]["cells"]["0"]} == {
        *cells
    }


def test_long_work_holds_up_no_other_and_can_be_cancelled(server):
    with_long_work(server.address, key := secrets.token_hex(8))

    def ask(item, ticket):
        question = {"kind": "table", "item": item, "name": "Curves"}
        return sent(server.address, f"project/{key}/ask?ticket={ticket}", question)

    with ThreadPoolExecutor() as tabs:
        slow = tabs.submit(ask, "slow", "one")
        assert until(lambda: sent(server.address, "progress?ticket=one")["progress"])[1] > 1
        assert ask("quick", "two")["rows"][0][:2] == ["y7", "ok"]
        sent(server.address, "cancel?ticket=one", b"")
        assert slow.result() == {"cancelled": True}


@posix
def test_a_server_that_is_killed_amid_edits_and_a_fit_keeps_every_finished_edit(tmp_path):
    finished = []

    def work(address):
        with contextlib.suppress(OSError, HTTPException, ValueError):
            sent(
                address,
                f"project/{KEY}/ask?ticket=t",
                {"kind": "table", "item": "slow", "name": "Curves"},
            )

    def type_on(address):
        with contextlib.suppress(OSError, HTTPException, ValueError):
            for row in itertools.count():
                cells = {"0": {f"{row},{column}": "1" for column in range(50)}}
                edit(address, KEY, {"data": {"ks": {"name": "s.txt", "cells": cells}}})
                finished.append(row)

    with started(tmp_path) as first:
        before = with_long_work(first.address, KEY)["state"]
        threads = [threading.Thread(target=own, args=[first.address]) for own in (work, type_on)]
        threads[0].start()
        until(lambda: sent(first.address, "progress?ticket=t")["progress"])
        threads[1].start()
        until(lambda: len(finished) > 20)
        first.kill()
        for thread in threads:
            thread.join()
    until(lambda: not list(tmp_path.glob(".work-*")))  # the fit has ended with its server
    with started(tmp_path) as second:
        state = sent(second.address, f"project/{KEY}")["state"]
        assert len(state["data"].pop("ks")["cells"]["0"]) - 50 * len(finished) in (0, 50)
        assert state == before
        assert urlsplit(second.address).port == urlsplit(first.address).port
        assert request(first.address, "projects")[0] == 403
        second.send_signal(signal.SIGINT)
        assert second.wait(60) == 0 and not list(tmp_path.glob(".work-*"))


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the files of another process")
def test_a_full_disk_is_reported_and_the_last_good_copy_stays(tmp_path):
    import resource

    with started(tmp_path) as server:
        good = edit(server.address, KEY, {"title": "good"})
        (path,) = tmp_path.glob("*.sqlite")
        before, limits = path.read_bytes(), resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (len(before), limits[1]))
        large = json.dumps({"key": "large", "patch": {"title": "x" * 10**5}})
        for route, body in (("edit", large), ("data", bytes(10**5))):
            status, text, _ = request(server.address, f"project/{KEY}/{route}", body)
            assert status == 507 and b"disk may be full" in text
        assert sent(server.address, f"project/{KEY}") == good and path.read_bytes() == before
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, limits)
        assert len(sent(server.address, f"project/{KEY}/edit", large)["state"]["title"]) == 10**5


@posix
def test_the_browser_gets_a_private_file_and_not_the_token(tmp_path):
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/opened\n')
    browser.chmod(0o700)
    folder, opened = tmp_path / "projects", tmp_path / "opened"
    with started(folder, env=os.environ | {"BROWSER": str(browser)}) as server:
        words = until(lambda: opened.exists() and opened.read_text().strip())
        file = Path(url2pathname(urlsplit(words).path))
        assert words.startswith("file:") and server.address.split("/")[-2] not in words
        assert f"url={server.address}" in file.read_text()
        assert [stat.S_IMODE(own.stat().st_mode) for own in (file, folder)] == [0o600, 0o700]
        assert request(server.address, "")[0] == 200
        server.send_signal(signal.SIGINT)
        assert server.wait(60) == 0 and not file.exists()


def test_a_port_in_use_or_a_bad_folder_is_explained(server, run, tmp_path, decay_file):
    port = urlsplit(server.address).port
    assert "Cannot listen on" in run("app", "--projects", tmp_path, "--port", port).stderr
    assert "Cannot keep projects" in run("app", "--projects", decay_file / "below").stderr
