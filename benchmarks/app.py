"""How quickly the app's page follows a click, a zoom and a scroll, in Chromium."""

import shutil
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measuring import table

from steadfit.app.server import LocalServer

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
PATIENCE = 300_000  # ms; the first fit may have to compile
# Measured in the page. The task after an animation frame runs when that frame has been painted.
STOPWATCH = """() => {
  const work = document.querySelector("#work");
  window.elapsed = new Promise((resolve, reject) => addEventListener("click", (click) => {
    setTimeout(() => reject(new Error("The click led to no answer.")), 15_000);
    new MutationObserver((_, observer) => {
      if (work.ariaBusy === "true") return;
      observer.disconnect();
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - click.timeStamp)));
    }).observe(work, { attributeFilter: ["aria-busy"] });
  }, { once: true, capture: true }));
}"""
FRAMES = """async (what) => {
  const { chart } = document.querySelector("#chart"), times = [];
  const port = what !== "zoom" && document.querySelector(`#${what} .table > *`).shadowRoot
    .querySelector(".slick-viewport-top.slick-viewport-right");
  for (let k = 0; k < 30; k++) {
    const began = performance.now();
    if (port) port.scrollBy(what === "sheet" ? 120 : 0, 230);
    else chart.plots[0].zoom(k % 20 < 10 ? 0.8 : 1.25, {}, ["x"]);
    if (port) await new Promise(requestAnimationFrame);
    else await Promise.all(chart.plots.map((plot) => plot.painted()));
    await new Promise((resolve) => setTimeout(resolve));
    times.push(performance.now() - began);
  }
  return times;
}"""
PLACE = """(key) => {
  const { chart } = document.querySelector("#chart");
  return chart.placeOf(chart.find(key));
}"""


def chromium_path():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)


@contextmanager
def serving(folder):
    server = LocalServer(Path(folder))
    thread = threading.Thread(target=server.serve_page)
    thread.start()
    try:
        yield server
    finally:
        server.should_exit = True
        thread.join()


def settled(page):
    """The words of the answer, once nothing is being worked out or drawn."""
    idle = 'body:not([aria-busy="true"]) #work[aria-busy="false"]'
    page.wait_for_selector(idle, timeout=PATIENCE)
    return page.inner_text("#words")


def click_point(page, key):
    page.mouse.click(*page.evaluate(PLACE, key))


def opened(page, address, columns, model):
    rows = (",".join(f"{v:.6g}" for v in row) for row in zip(*columns.values(), strict=True))
    content = "\n".join([",".join(columns), *rows]).encode()
    page.goto(address)
    page.wait_for_selector("#examples button")
    page.set_input_files("#file", {"name": "d.csv", "mimeType": "text/csv", "buffer": content})
    settled(page)
    page.select_option("#job", label="Fit a curve")
    page.fill("#model", model)
    assert "Verdict" in settled(page)


def decay(count, seed=0):
    t = np.linspace(0, 60, count)
    return t, np.exp(-0.1 * t) + 0.05 + np.random.default_rng(seed).normal(0, 0.02, count)


def refit_times(page, address, count, model, spikes):
    t, y = decay(count)
    y += np.exp(-t) * (model == "exp2")
    y[5 : 5 + count // 25 * spikes : count // 25] += 0.4
    opened(page, address, {"t": t, "y": y}, model)
    times = []
    for line in np.linspace(8, count - 2, 23).astype(int):
        page.evaluate(STOPWATCH)
        click_point(page, f"{line}:y")
        times.append(page.evaluate("window.elapsed"))
    assert page.inner_text("#left-out") == f"Put back all {len(times)}"
    return times[3:]


def frame_times(page, tab, what):
    page.click(f'#tabs button:text-is("{tab}")')
    settled(page)
    return page.evaluate(FRAMES, what)


def measured(page, address):
    for count, model, spikes in [
        (60, "y = A*exp(-k*t) + b", 0),
        (60, "exp1", 2),
        (1000, "exp1", 20),
        (1000, "exp2", 20),
    ]:
        times = refit_times(page, address, count, model, spikes)
        yield f"a click on one of {count:,} points, `{model}`, {spikes} outliers", times
    opened(page, address, dict(zip("ty", decay(100_000), strict=True)), "exp1")
    yield "a step of zoom, 100,000 points", frame_times(page, "Chart", "zoom")
    yield "a scroll of their sheet", frame_times(page, "Data", "sheet")
    wells = {f"{chr(65 + k // 24)}{k % 24 + 1}": decay(60, k)[1] for k in range(384)}
    opened(page, address, {"t": decay(60)[0]} | wells, "exp1")
    yield "a scroll of the table of 384 curves", frame_times(page, "Table", "table")
    yield "a scroll of their sheet", frame_times(page, "Data", "sheet")
    page.click('#tabs button:text-is("Chart")')
    times = []
    for _ in range(12):
        page.evaluate(STOPWATCH)
        page.click("#next")
        times.append(page.evaluate("window.elapsed"))
    yield "a step to the next of those curves", times[2:]


def main():
    from playwright.sync_api import sync_playwright

    with (
        tempfile.TemporaryDirectory() as folder,
        serving(folder) as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        rows = [
            (name, f"{np.median(times):.0f} ms", f"{max(times):.0f} ms")
            for name, times in measured(page, server.address)
        ]
        browser.close()
    table(("until it is painted", "median", "slowest"), rows)


if __name__ == "__main__":
    main()
