"""`--report` for every command."""

import hashlib
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from support import DECAY, noisy_decay, write_columns

from steadfit.fitting.estimators import METHODS

EXAMPLES = Path(__file__).parents[2] / "examples"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces, self.links = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture
def report(run, tmp_path):
    def call(*arguments, status=0, **keywords):
        outcome = run(*arguments, "--report", tmp_path / "page.html", **keywords)
        assert outcome.exit_code == status, outcome.stderr
        page = Page(tmp_path / "page.html")
        assert all(link.startswith("data:") for link in page.links)
        assert page.tags.count("script") == 1
        return page

    return call


def test_a_fit_in_order(report, run, run_json, decay_file):
    page = report("fit", decay_file, DECAY)
    parts = ["Verdict", "std error", "Figure", "side by side", "Flagged", "Methods", "To repeat"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert re.search(r"Flagged points line t y .*? 6 .* 19 .* Methods", page.text)
    assert "2 points of 60 were outliers" in page.text
    assert "Ann. Stat. 15 (1987)" in page.text
    assert hashlib.sha256(decay_file.read_bytes()).hexdigest() in page.text
    command = shlex.split(page.pieces[page.pieces.index("Command") + 2])
    assert run_json(*command[1:])["fits"] == run_json("fit", decay_file, DECAY)["fits"]


def test_standard_input_has_a_checksum(report, decay_file):
    content = decay_file.read_bytes()
    assert hashlib.sha256(content).hexdigest() in report("fit", "-", DECAY, input=content).text


def test_a_batch_lists_the_doubtful_first_and_text_stays_text(report, tmp_path):
    t, name = noisy_decay()[0], "<script>alert($1$)</script>"
    curves = {f"w{seed}": noisy_decay(seed)[1] for seed in range(5)}
    noise = np.random.default_rng(0).normal(size=len(t))
    page = report("fit", write_columns(tmp_path / "a.csv", t=t, **curves, **{name: noise}), "exp1")
    assert f"outliers warnings {name} doubtful" in page.text
    assert "360 points in 6 curves" in page.text


def test_a_failed_fit_has_a_report(report, decay_file):
    assert "failed" in report("fit", decay_file, "y = log(-a^2 - 1 - t^2)", status=1).text


def test_a_stack(report, tmp_path):
    stack = np.array([noisy_decay(seed)[1] for seed in range(12)]).reshape(3, 4, -1)
    stack[1, 1] = np.nan
    np.save(tmp_path / "a.npy", stack)
    page = report("fit", tmp_path / "a.npy", "exp1", "--x", "0:59")
    assert page.tags.count("img") == 2
    assert "profile intervals" in page.text
    assert "Fit of a.npy" in page.text


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["compare", "decay.csv", "exp1", "line"], "Schwarz"),
        (["invert", "two_rates.csv", "--kernel", "laplace"], "probability of 0.5"),
        (["contin", "simulated.in"], "input deck"),
        (["pls", "spectra.csv", "--y", "protein", "--preprocess", "snv"], "Preprocessing (snv)"),
    ],
)
def test_other_commands(report, arguments, expected):
    command, name, *rest = arguments
    page = report(command, EXAMPLES / name, *rest)
    assert expected in page.text
    assert "img" in page.tags


def test_a_report_never_replaces_an_input(run, decay_file):
    path = decay_file.rename(decay_file.with_suffix(".html"))
    assert "would replace an input" in run("fit", path, DECAY, "--report", path).stderr


def test_schemes_are_compared_and_reported(report, tmp_path):
    t, noise = np.linspace(0, 10, 30), np.random.default_rng(0).normal(0, 0.01, (2, 30))
    a = 0.25 + 0.75 * np.exp(-0.8 * t)
    path = write_columns(tmp_path / "a.csv", t=t, A=a + noise[0], B=1 - a + noise[1])
    schemes = ["A -> B: k1", "A <-> B: k1, k2"]
    page = report("compare", path, *schemes, "--initial", "A=1")
    assert f"The model {schemes[1]} was fitted to 60 points" in page.text
    assert "60 points in 2 curves" in report("fit", path, schemes[1], "--initial", "A=1").text


def test_the_methods_say_what_was_left_out_before_the_curves_were_made(report, tmp_path):
    t = np.tile(np.arange(20.0), 3)
    kinds, noise = np.repeat(["a", "b", "c"], 20), np.random.default_rng(0).normal(0, 0.1, (2, 60))
    file = write_columns(tmp_path / "in.csv", kind=kinds, t=t, u=t + noise[0], v=t + noise[1])
    chosen = ["--where", "kind=a", "--where", "kind=b", "--exclude", "3,4", "--exclude", "7:u"]
    text = report("fit", file, "line", "--by", "kind", "--window", "initial", *chosen).text
    assert "left out 2 rows and 1 point." in text
    assert "Only rows with kind equal to a or b were used." in text
    assert "from the initial straight part" in text


@pytest.mark.parametrize("method", METHODS)
def test_every_estimator_has_a_global_fit_and_its_words(method, report):
    arguments = EXAMPLES / "treatment.csv", "line", "--range", "0:5", "--method", method
    assert "shared intercept" in report("fit", *arguments, "--share", "intercept").text
