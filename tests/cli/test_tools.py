"""What the shells do for any tool: a new one is one definition, and no input is written over."""

import hashlib
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from sitting import Sitting, commands, said
from support import write_columns

import steadfit as sf
from steadfit.app.forms import form_of, tools
from steadfit.core.options import number, option, taken
from steadfit.io.saved import Format
from steadfit.report.listings import Verbatim
from steadfit.report.style import new_figure
from steadfit.tools import catalog
from steadfit.tools.read import as_table, reading_of
from steadfit.tools.results import Result
from steadfit.tools.tool import (
    READING,
    Input,
    Kind,
    Tool,
    options_of,
    outputs,
    plain_option,
)

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class SumOptions:
    times: float = option(1.0, number, "NUMBER", "Multiply by this.", group="Sums")


@dataclass(frozen=True, repr=False)
class Sums(Result):
    FORMAT = Format("toy-sums", 1)

    sums: dict[str, float]

    def describe(self):
        return Verbatim(f"The sums are {self.sums}")

    def to_dict(self):
        return {"sums": self.sums}

    def tables(self):
        return {"out": lambda: (["column", "sum"], self.sums.items())}

    def figure(self):
        with new_figure(3, 2) as figure:
            figure.subplots().bar(list(self.sums), list(self.sums.values()))
        return figure


def sums_of(data, given):
    times, table = taken(SumOptions, given).times, as_table(given.get("other", data))
    return Sums({name: times * float(values.sum()) for name, values in table.columns.items()})


SUMS = Tool(
    "sums",
    "Add up each column.",
    ["steadfit sums table.csv"],
    "Add up each column of a table.",
    [Input("file", Kind.TABLE)],
    {
        **options_of(SumOptions),
        "other": plain_option("COL|FILE", "Add these up instead.", "Sums"),
        **READING,
        **outputs("out", "plot", "report", "save"),
    },
    lambda inputs, given, _: sums_of(reading_of(inputs["file"], given), given),
)
TABLE = "a,b\n1,2\n3,4\n5,6\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "t.csv").write_text(TABLE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def listed(monkeypatch):
    """The one line that a new tool adds outside its own file."""
    monkeypatch.setitem(catalog.TOOLS, "sums", __name__)


def test_one_definition_makes_a_command_with_all_outputs(folder, listed, run):
    line = "t.csv --times 2 --json --out o.csv --plot p.svg --report r.html --save s.json"
    printed = json.loads(run("sums", *line.split()).stdout)
    assert printed["sums"] == json.loads(Path("s.json").read_text())["sums"] == {"a": 18, "b": 24}
    assert (printed["settings"]["files"], printed["settings"]["times"]) == (["t.csv"], 2)
    assert Path("o.csv").read_text() == "column,sum\na,18.0\nb,24.0\n"
    assert "<svg" in Path("p.svg").read_text()
    assert hashlib.sha256(Path("t.csv").read_bytes()).hexdigest() in Path("r.html").read_text()
    refused = run("sums", "t.csv", "--out", "t.csv")
    assert "would replace an input" in refused.stderr
    assert "Add up each column." in run("--help").stdout


def test_the_same_definition_makes_a_page_that_opens_no_path(folder, listed):
    desk = Sitting(folder / "projects")
    key = desk.analyse("sums", [desk.add("u.csv", TABLE)], times="2")
    form, shown = form_of(tools()["sums"]), desk.ask(key)
    assert (form["fields"][0]["name"], list(form["jobs"])) == ("times", ["sums"])
    assert "18.0" in said(shown["result"]["parts"][0]["blocks"][0])
    assert commands(shown) == [["sums", "u.csv", "--times", "2"]]
    assert desk.ask(key, "output", name="out", suffix=".csv").splitlines()[1] == b"a,18.0"
    assert desk.ask(key, "picture")["address"].startswith("data:image/svg")
    desk.change(key, options={"other": str(folder / "t.csv")})
    assert "opens no file" in said(desk.ask(key)["error"])


def test_neither_shell_names_a_tool():
    names = "|".join(name for name in catalog.TOOLS if name != "models")
    shells = [*ROOT.glob("src/steadfit/cli/*.py"), *ROOT.glob("src/steadfit/app/**/*.*")]
    sources = {p.name: p.read_text(encoding="utf-8") for p in shells if p.suffix != ".pyc"}
    assert len(sources) > 15
    assert [name for name, text in sources.items() if re.search(f'"({names})"', text)] == []


def test_a_fit_waits_for_no_other_tool(folder):
    code = "import sys, steadfit.cli.main as m; m.steadfit.commands['fit']; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "steadfit.tools.fit.tool" in loaded
    assert {"steadfit.inversion", "steadfit.calibration", "cattrs"}.isdisjoint(loaded)


def with_irf():
    t = np.arange(64.0)
    pulse = np.exp(-((t - 8) ** 2) / 4)
    counts = np.random.default_rng(0).poisson(300 * np.convolve(pulse, np.exp(-t / 9))[:64] + 5)
    write_columns(Path("side.csv"), t=t, prompt=1000 * pulse)
    sf.fit("exp1", t, counts, irf="side.csv", method="ls")  # the file may be kept from this
    return sf.fit_many("exp1", data={"t": t, "a": counts, "b": counts}, irf="side.csv", method="ls")


def with_prior():
    write_columns(Path("side.csv"), grid=[0.01, 1000], solution=[0.1, 0.1])
    return sf.invert(data="two_rates.csv", kernel="laplace", prior="side.csv")


def with_layout():
    Path("side.csv").write_text("well,sample\nA1,a\nA2,b\n")
    data = {"t": np.arange(6.0), "A1": [0, 1, 2, 3.1, 4, 5], "A2": [0, 2, 4.1, 6, 8, 10]}
    return sf.fit_many("line", data=data, layout="side.csv")


def from_a_stack():
    np.save("side.npy", np.arange(8.0) + np.random.default_rng(0).normal(0, 0.1, (3, 8)))
    return sf.fit_many("line", np.arange(8.0), "side.npy")


MADE_FROM = {
    "fit": ("decay.csv", lambda: sf.fit("exp1", data="decay.csv")),
    "reading": ("decay.csv", lambda: sf.fit("exp1", data=sf.read("decay.csv"))),
    "pickle": ("decay.csv", lambda: pickle.loads(pickle.dumps(sf.fit("exp1", data="decay.csv")))),
    "method": ("decay.csv", lambda: sf.fit("exp1", data="decay.csv").methods["ls"]),
    "batch": ("treatment.csv", lambda: sf.fit_many("exp1", data="treatment.csv")),
    "curve": ("treatment.csv", lambda: sf.fit_many("exp1", data="treatment.csv")[1]),
    "each": ("treatment.csv", lambda: next(iter(sf.fit_many("exp1", data="treatment.csv")))),
    "comparison": ("decay.csv", lambda: sf.compare(["exp1", "line"], data="decay.csv")),
    "compared": ("decay.csv", lambda: sf.compare(["exp1", "line"], data="decay.csv").fits["line"]),
    "inversion": ("two_rates.csv", lambda: sf.invert(data="two_rates.csv", kernel="laplace")),
    "calibration": ("spectra.csv", lambda: sf.pls(data="spectra.csv", y="protein")[0]),
    "spectrum": ("decay.csv", lambda: sf.spectrum(data="decay.csv")),
    "irf": ("side.csv", with_irf),
    "prior": ("side.csv", with_prior),
    "layout": ("side.csv", with_layout),
    "stack": ("side.npy", from_a_stack),
}


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
@pytest.mark.parametrize("kind", MADE_FROM)
def test_no_writer_replaces_an_input(kind, folder):
    name, make = MADE_FROM[kind]
    result, source = make(), folder / name
    before = source.read_bytes()
    (folder / "elsewhere").mkdir()
    os.chdir("elsewhere")
    Path("link.svg").symlink_to(source)
    Path("link.html").hardlink_to(source)
    writers = {"link.svg": result.plot, "link.html": result.report, f"../{name}": result.save}
    for path, write in writers.items():
        with pytest.raises(sf.InputError, match="would replace an input"):
            write(path)
    assert source.read_bytes() == before
    result.save(name)  # here that name is another file
    assert Path(name).exists()


@pytest.mark.parametrize(
    ("line", "make"),
    [
        ("fit decay.csv exp1", MADE_FROM["fit"][1]),
        ("fit treatment.csv exp1", MADE_FROM["batch"][1]),
        ("compare decay.csv exp1 line", MADE_FROM["comparison"][1]),
        ("invert two_rates.csv --kernel laplace", MADE_FROM["inversion"][1]),
        ("pls spectra.csv --y protein", MADE_FROM["calibration"][1]),
    ],
)
def test_a_result_in_python_has_the_report_and_the_tables_of_the_command(line, make, run, folder):
    run(*line.split(), "--report", "a.html", "--out", "out.csv", "--residuals", "residuals.csv")
    result = make()
    for name in ("out", "residuals"):
        result.write_table(name, "own.csv")
        assert Path("own.csv").read_bytes() == Path(f"{name}.csv").read_bytes()
    result.report("b.html")
    by_command, from_python = (
        Path(n).read_text("utf-8").splitlines() for n in ("a.html", "b.html")
    )
    assert from_python == [text for text in by_command if f"steadfit {line}" not in text]
    assert any("SHA-256" in text for text in from_python)


def test_a_report_gives_no_checksum_of_a_file_that_has_changed(folder):
    result = sf.invert(data="two_rates.csv", kernel="laplace")
    Path("two_rates.csv").write_text(TABLE)
    result.report("r.html")
    assert "the file has changed" in Path("r.html").read_text("utf-8")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
@pytest.mark.parametrize("words", [["models"], ["models", "--json"], ["--help"]])
def test_a_full_disk_or_a_closed_pipe_gives_no_traceback(words):
    def run_into(output):
        command = [sys.executable, "-m", "steadfit", *words]
        return subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)

    with Path("/dev/full").open("w") as full:
        outcome = run_into(full)
    assert outcome.returncode == 2
    assert re.fullmatch("Error: Cannot write the output: .*\n", outcome.stderr)
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as closed:
        assert run_into(closed).stderr == ""


def test_the_options_of_a_fit_come_in_the_order_of_the_work(run):
    shown = run("fit", "--help").stdout
    marks = ["Choosing data:", "Parameters:", "--start", "--irf", "Noise:", "--method", "--sigma"]
    places = [shown.index(mark, shown.index("Choosing data:")) for mark in marks]
    assert places == sorted(places)
    fields = [field["name"] for field in form_of(tools()["fit"])["fields"]]
    assert fields.index("start") < fields.index("method") < fields.index("weights")


@pytest.mark.parametrize("file", ["binding.csv", "stack.npy"])
def test_the_intervals_for_a_table_have_a_progress_bar(folder, run, monkeypatch, file):
    noise = np.random.default_rng(0).normal(0, 0.01, (6, 30))
    np.save("stack.npy", np.exp(-np.arange(30) / 8) + noise)
    bars = []

    def bar(outcomes, count):
        bars.append(count)
        return outcomes

    monkeypatch.setattr("steadfit.cli.commands._with_progress_bar", bar)
    assert run("fit", file, "exp1").exit_code == 0
    assert len(bars) == 1
    assert run("fit", file, "exp1", "--out", "o.csv").exit_code == 0
    assert len(bars) == 3
