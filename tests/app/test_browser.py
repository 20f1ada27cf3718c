"""The page in a real Chromium."""

import hashlib
import shlex
from pathlib import Path

import numpy as np
import pytest
from app import click_point
from support import DECAY, noisy_decay, write_columns

PATIENCE = 300_000  # ms; the first fit may have to compile
DROP = """(text) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "decay.csv"));
  document.dispatchEvent(new DragEvent("drop", { dataTransfer }));
}"""


@pytest.fixture
def page(browser, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    context = browser.new_context(
        viewport={"width": 1280, "height": 720}, permissions=["clipboard-read", "clipboard-write"]
    )
    page, errors, requests = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(server.address)
    page.wait_for_selector("#examples button")
    yield page
    context.close()
    assert not errors
    assert all(url.startswith((server.address, "blob:")) for url in requests)


def settled(page):
    page.wait_for_selector('#work[aria-busy="false"]', timeout=PATIENCE)
    return page.inner_text("#summary")


def example(page, title):
    page.get_by_role("button", name=title).click()
    return settled(page)


def downloaded(page, name):
    with page.expect_download(timeout=PATIENCE) as download:
        page.click("#save-data" if name == "data" else f'[data-download="{name}"]')
    download.value.save_as(download.value.suggested_filename)
    return Path(download.value.suggested_filename).read_bytes()


def copied(page, what):
    page.evaluate("document.querySelector('#status').textContent = ''")
    page.click(f"[data-copy={what}]")
    page.get_by_text("Copied.").wait_for()
    return page.evaluate("navigator.clipboard.readText()")


def assert_repeatable(page, run):
    """Each row of the page's tables is in the output of the copied command, and of the Python."""
    names = {}
    exec(copied(page, "python"), names)
    rows = page.locator("#summary tr").all_inner_texts()
    assert len(rows) > 1
    for output in (run(*shlex.split(copied(page, "command"))[1:]).stdout, str(names["result"])):
        printed = " ".join(output.split())
        assert [row for row in rows if " ".join(row.split()) not in printed] == []


def test_load_fit_leave_out_change_the_model_and_download(page, run, decay_file):
    page.evaluate(DROP, decay_file.read_bytes().decode())
    settled(page)
    assert "decay.csv: table, 1 curve" in page.inner_text("#reading")
    assert page.locator("#chart circle").count() == 60
    page.fill("#model", DECAY)
    assert "60 points" in settled(page)
    click_point(page, 6)
    assert "59 points" in settled(page)
    assert page.locator('.left-out[data-line="6"]').count() == 1
    page.select_option("#named", "exp1")
    assert "A1*exp(-k1*x)" in settled(page)
    page.get_by_label("Fix b").fill("0.05")
    page.get_by_label("Minimum of k1").fill("0")
    page.select_option("#option-method", "lad")
    assert "least absolute deviations" in settled(page)
    assert copied(page, "command") == (
        "steadfit fit decay.csv exp1 --exclude 6 --fix b=0.05 --bound k1=0: --method lad"
    )
    assert_repeatable(page, run)
    report = downloaded(page, "report.html").decode()
    assert hashlib.sha256(decay_file.read_bytes()).hexdigest() in report
    assert downloaded(page, "table.xlsx").startswith(b"PK")
    click_point(page, 6)
    assert "60 points" in settled(page)
    page.select_option("#named", "line")  # which has no b to fix
    assert "slope" in settled(page)


def test_an_error_is_marked_in_place_and_keeps_the_work(page):
    before = example(page, "two spikes")
    page.fill("#model", "signal = A*exp(-k 7) + b")
    assert settled(page) == before
    assert page.inner_text("mark") == "7"
    assert "Write * to multiply" in page.inner_text("#model-part [role=alert]")
    assert page.locator("[data-copy=command]").is_disabled()
    page.set_input_files("#file", {"name": "a.csv", "mimeType": "text/csv", "buffer": b"Hello"})
    assert "no rows of numbers" in page.locator("#refusal:visible").inner_text()
    page.click("#other")
    assert page.inner_text("#summary") == before
    page.click("[data-tool=invert]")
    page.click("#field-error .link", timeout=PATIENCE)  # where the command says --kernel
    assert page.evaluate("document.activeElement.id") == "option-kernel"


def test_the_keyboard_alone_leaves_out_a_point(page):
    while "A decay" not in page.evaluate(
        "document.activeElement.closest('button')?.innerText ?? ''"
    ):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    settled(page)
    for _ in range(60):
        if page.evaluate("document.activeElement.id") == "chart":
            break
        page.keyboard.press("Tab")
    for key in ("ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    assert "59 points" in settled(page)
    assert page.text_content("#command").endswith("--exclude 3")


def test_step_through_curves_and_share(page):
    assert "compound A against" in example(page, "Three dose")
    box = page.locator("#chart .other circle.group1").nth(8).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    assert "compound B against" in settled(page)
    page.get_by_label("Share hill").check()
    settled(page)
    hill = page.locator("#summary tr", has_text="hill").inner_text()
    page.click("#next")
    assert "compound C against" in settled(page)
    assert page.locator("#summary tr", has_text="hill").inner_text() == hill
    assert b"compound A" in downloaded(page, "figure.svg")  # as on the screen
    page.uncheck("#log_x")
    assert "200" in page.locator("#chart text").all_text_contents()


@pytest.mark.parametrize(
    ("title", "flag"), [("A distribution", "--alpha"), ("Protein from", "--components")]
)
def test_inversion_and_calibration_follow_their_sliders(page, run, title, flag):
    automatic = example(page, title)
    page.press("#slider", "ArrowRight")
    assert settled(page) != automatic
    assert flag in page.text_content("#command")
    downloaded(page, "data")
    assert_repeatable(page, run)
    assert b"<html" in downloaded(page, "report.html")
    page.click("#automatic")
    assert settled(page) == automatic


def test_pasted_text_stays_text_and_a_click_leaves_out_one_replicate(page, run):
    name = "<img src> <b>rate</b> $a$"
    rows = (f"{t}\t{y}\t{y + 0.1}" for t, y in zip(*noisy_decay(), strict=True))
    page.fill("#cells", "\n".join([f"t\t{name}\t{name}", *rows]))
    page.click("#use-cells")
    page.fill("#model", "exp1")
    assert name in settled(page)
    assert name in page.locator("#chart text").all_text_contents()
    assert page.locator("img, b:text-is('rate')").count() == 0
    click_point(page, f"6:{name} (2)")
    assert "119 points" in settled(page)
    assert page.locator("#chart .left-out[data-line]").get_attribute("data-line") == f"6:{name} (2)"
    assert b"<b>rate" not in downloaded(page, "report.html")
    downloaded(page, "data")
    assert_repeatable(page, run)
    click_point(page, f"6:{name} (2)")
    settled(page)
    page.keyboard.press("Enter")
    assert "119 points" in settled(page)
    page.keyboard.press("Enter")
    assert "120 points" in settled(page)


def test_long_work_shows_progress_and_can_be_cancelled(page, tmp_path):
    t = np.linspace(0, 59, 500)
    curves = {f"y{k}": noisy_decay(k, 500)[1].round(4) for k in range(60)}
    page.set_input_files("#file", write_columns(tmp_path / "many.csv", t=t, **curves))
    settled(page)
    page.get_by_text("Errors", exact=True).click()
    page.select_option("#option-ci", "bootstrap")
    page.fill("#model", "exp3")
    page.click("#cancel", timeout=PATIENCE)
    settled(page)
    assert "Cancelled" in page.inner_text("#status")
    page.fill("#model", "")
    page.select_option("#option-y", "y7")
    page.fill("#model", "exp1")
    assert "y7 against" in settled(page)
