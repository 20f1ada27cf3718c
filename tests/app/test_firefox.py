"""A smoke test in Firefox, over WebDriver BiDi, which it speaks by itself."""

import contextlib
import itertools
import json
import os
import re
import shutil
import subprocess
import time

import pytest
from app import PLACE

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
# It would otherwise call home.
SETTINGS = 'user_pref("network.proxy.type", 1); user_pref("network.dns.disabled", true);'
SETTLED = 'document.querySelector(\'#work[aria-busy="false"] #words\')?.innerText ?? ""'


class Session:
    def __init__(self, socket):
        self.socket, self.numbers, self.errors = socket, itertools.count(), []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])
        self.context = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        self.socket.send(json.dumps({"id": next(self.numbers), "method": method, "params": params}))
        while (answer := json.loads(self.socket.recv(120)))["type"] == "event":
            self.errors += [answer["params"]["text"]] * (answer["params"]["level"] == "error")
        assert answer["type"] == "success", answer
        return answer["result"]

    def value(self, expression):
        asked = {"target": {"context": self.context}, "awaitPromise": True}
        found = self.send("script.evaluate", expression=f"JSON.stringify({expression})", **asked)
        assert found["type"] == "success", found
        return json.loads(found["result"].get("value", "null"))

    def until(self, expression, words=""):
        for _ in range(3000):
            if (found := self.value(expression)) and words in str(found):
                return found
            time.sleep(0.1)
        raise AssertionError(f"{expression} never gave {words!r}: {self.errors}")

    def act(self, kind, *actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self.send("input.performActions", context=self.context, actions=[source])

    def click(self, x, y):
        presses = ({"type": f"pointer{way}", "button": 0} for way in ("Down", "Up"))
        self.act("pointer", {"type": "pointerMove", "x": round(x), "y": round(y)}, *presses)

    def click_on(self, node):
        box = self.until(f"{node}?.getBoundingClientRect()")
        self.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def type(self, text):
        self.act("key", *({"type": f"key{w}", "value": c} for c in text for w in ("Down", "Up")))


@pytest.fixture
def firefox(tmp_path):
    if not FIREFOX:
        give_up = pytest.fail if os.environ.get("STEADFIT_NEEDS_BROWSER") else pytest.skip
        give_up("this test needs firefox-esr on PATH")
    from websockets.sync.client import connect

    (tmp_path / "user.js").write_text(SETTINGS)
    command = [FIREFOX, "--headless", "--profile", tmp_path, "--remote-debugging-port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=os.environ | {"HOME": str(tmp_path)}, **pipes) as process:
        try:
            found = next(filter(None, (re.search(r"ws://\S+", line) for line in process.stdout)))
            with connect(f"{found[0]}/session", proxy=None) as socket:
                yield (session := Session(socket))
                with contextlib.suppress(Exception):
                    session.send("browser.close")
        finally:
            process.terminate()


def test_from_the_private_file_to_a_click_and_a_typed_cell(firefox, server):
    size = {"width": 1280, "height": 720}
    firefox.send("browsingContext.setViewport", context=firefox.context, viewport=size)
    with server.opener() as address:
        firefox.send("browsingContext.navigate", context=firefox.context, url=address)
        time.sleep(0.5)  # a script cannot run while the page is being left
        firefox.until(
            'document.querySelector("#welcome:not([hidden]) #examples button")?.innerText'
        )
    firefox.click_on('document.querySelector("#examples button")')
    firefox.until(SETTLED, "60 points")
    firefox.click(*firefox.value(f'({PLACE})("20:signal")'))
    firefox.until(SETTLED, "59 points")
    firefox.click_on('document.querySelector("#tabs button:nth-child(2)")')
    cells = (
        'document.querySelector("#sheet .table > *")?.shadowRoot.querySelectorAll(".slick-cell.l2")'
    )
    firefox.until(f"({SETTLED}) && {cells}?.length")
    firefox.click_on(f"{cells}[3]")
    firefox.type("n/a\ue007")  # which is Enter
    firefox.until(SETTLED, "58 points from simulated-decay (edited).csv")
    assert firefox.errors == []
