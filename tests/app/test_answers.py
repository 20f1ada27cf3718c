"""What the page is told: points that are left out, changed cells, charts, remedies and errors."""

import base64
import csv
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from curve_exports import prism, prism_table
from scipy import stats
from sitting import commands, marks, rows, said
from support import DECAY, noisy_decay

import steadfit as sf
from steadfit.app.forms import form_of, tools
from steadfit.app.recipes import command_lines
from steadfit.app.remedies import Remedies
from steadfit.cli.main import steadfit

T, Y = noisy_decay()


def text_of(**columns):
    lines = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *lines, ""])


TWO = text_of(t=T, a=Y, b=noisy_decay(1)[1])
DOSES = np.array([0, 0.01, 0.1, 0.3, 1, 3, 10, 100])
REPS = 5 + 90 / (1 + DOSES) + np.random.default_rng(0).normal(0, 2, (3, 8))
REPLICATES = text_of(dose=DOSES, rep1=REPS[0], rep2=REPS[1], rep3=REPS[2])


def workbook(**sheets):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        for name, text in sheets.items():
            page = book.add_worksheet(name)
            for i, row in enumerate(csv.reader(io.StringIO(text))):
                page.write_row(i, 0, row if i == 0 else map(float, row))
    return content.getvalue()


def crosses(answer, panel=0):
    return [key for mark in marks(answer, panel, is_out=True) for key in mark["keys"]]


def count(answer):
    blocks = (block for part in answer["result"]["parts"] for block in part["blocks"])
    return int(re.search(r"(\d+) points", " ".join(said(b) for b in blocks if "parts" in b))[1])


@pytest.mark.parametrize("tool", tools())
def test_every_option_of_a_command_is_a_field_but_for_outputs_and_clusters(tool):
    form, flags = form_of(tools()[tool]), {own.name for own in steadfit.commands[tool].params}
    names = {own["name"] for own in (*form["fields"], *form["inputs"])}
    outputs = {"json", "out", "residuals", "plot", "report", "save", "contours"}
    assert names == flags - outputs - {"scheduler"}
    for job in form["jobs"].values():
        assert {*job["front"], *job["preset"], *job["ask"][1]} <= names


def test_a_point_belongs_to_its_column(desk):
    key = desk.analyse("fit", [desk.add("d.csv", TWO)], ["exp1"], y=["a"])
    assert (count(answer := desk.leave_out(key, "7:a")), crosses(answer)) == (59, ["7:a"])
    desk.change(key, options={"y": ["b"]})
    assert (count(answer := desk.ask(key)), crosses(answer), answer["idle"]) == (60, [], 1)
    assert "--exclude" not in commands(answer)[0]
    desk.change(key, options={"y": None})
    assert [count(desk.ask(key, place=place)) for place in (0, 1)] == [59, 60]


def test_a_point_belongs_to_its_sheet(desk):
    key = desk.analyse("fit", [desk.add("d.xlsx", workbook(one=TWO, two=TWO))], ["exp1"])
    assert desk.leave_out(key, "7:a")["data"]["sheets"] == ["one", "two"]
    for sheet, points in [("two", 60), ("one", 59)]:
        desk.change(key, options={"sheet": sheet})
        assert count(desk.ask(key)) == points


def test_a_point_stays_out_when_another_file_joins_its_own(desk):
    first, second = (desk.add(name, text_of(t=T, y=Y)) for name in ("d.csv", "e.csv"))
    desk.leave_out(key := desk.analyse("fit", [first], ["exp1"]), "7:y")
    desk.change(key, files={"files": [second, first]})
    assert [count(desk.ask(key, place=place)) for place in (0, 1)] == [60, 59]


@pytest.mark.parametrize(("tool", "options"), [("fit", {}), ("invert", {"kernel": "laplace"})])
@pytest.mark.parametrize("is_one_file", [False, True])
def test_a_point_belongs_to_its_table(desk, run_json, tool, options, is_one_file):
    text = text_of(t=T, y=Y)
    texts = (
        {"d.csv": f"first\n{text}\nsecond\n{text}"}
        if is_one_file
        else {"d.csv": text, "e.csv": text}
    )
    key = desk.analyse(tool, [desk.add(*own) for own in texts.items()], ["exp1"], **options)
    panel = int(tool == "invert")
    point = marks(desk.ask(key, place=1), panel, role="data")[-1]["keys"][5]
    assert point in ("7:e.csv: y", "71:table 2: y")
    answer = desk.leave_out(key, point)
    assert [count(desk.ask(key, place=place)) for place in (0, 1)] == [60, 59]
    assert crosses(desk.ask(key, place=1), panel) == [point]
    for name, own in texts.items():
        Path(name).write_text(own)
    printed = run_json(*commands(answer)[0])
    assert [own["n"] for own in printed.get("fits") or printed["inversions"]] == [60, 59]


@pytest.mark.parametrize(
    ("model", "options", "y"),
    [
        ("log(a) = c - k*t", {"range": ":20"}, np.log(Y[5])),
        ("S -> P: k; a = s*S + c", {"initial": ["S=1"]}, Y[5]),
        ("exp1", {"y": ["a"], "blank": "b"}, Y[5] - noisy_decay(1)[1][5]),
    ],
)
def test_a_left_out_point_is_drawn_as_the_others_were(desk, model, options, y):
    key = desk.analyse("fit", [desk.add("d.csv", TWO)], [model], **options)
    (cross,) = marks(desk.leave_out(key, "7:a"), is_out=True)
    assert (cross["x"], cross["y"]) == ([T[5]], [pytest.approx(y, abs=1e-5)])


def test_a_left_out_count_is_drawn_as_a_proportion(desk):
    key = desk.analyse(
        "fit", [desk.add("mortality.csv")], ["dead = 1/(1 + (m/dose)^b)"], out_of="20"
    )
    (dots,) = marks(desk.ask(key), role="data")
    (cross,) = marks(desk.leave_out(key, dots["keys"][3]), is_out=True)
    assert cross["y"] == [dots["y"][3]]


@pytest.mark.parametrize("kind", ["upside down", "magnitudes", "turned"])
def test_a_left_out_point_of_a_t1_curve_has_the_sign_of_its_neighbours(desk, kind):
    t = np.geomspace(0.001, 5, 32)
    y = 1 - 2 * np.exp(-t / 0.3) + np.random.default_rng(0).normal(0, 0.003, 32)
    columns = {
        "upside down": {"y": -y},
        "magnitudes": {"y": np.abs(y)},
        "turned": {"y": y * np.cos(2), "imaginary": y * np.sin(2)},
    }
    key = desk.analyse("invert", [desk.add("d.csv", text_of(t=t, **columns[kind]))], kernel="t1")
    (cross,) = marks(desk.leave_out(key, "5:y"), 1, is_out=True)
    assert cross["y"] == [pytest.approx(y[3], abs=1e-3)]


def test_a_well_is_left_out_of_its_own_plate(desk, run_json):
    subprocess.run([sys.executable, "simulated_endpoint.py"], check=True)
    files = {"layout": [desk.add("doses.csv")]}
    key = desk.analyse("fit", [desk.add("viability.csv")], ["4pl"], files, normalize="dead:DMSO")
    before = desk.ask(key)
    dots = marks(before, role="data")[0]
    answer = desk.leave_out(key, well := dots["keys"][2])
    assert re.fullmatch(r"[A-H]\d+ of Plate \d", well)
    assert (count(answer), crosses(answer)) == (count(before) - 1, [well])
    assert marks(answer, is_out=True)[0]["y"] == [pytest.approx(dots["y"][2], rel=1e-5)]
    assert run_json(*commands(answer)[0])["fits"][0]["n"] == count(answer)


def test_the_points_beyond_a_window_are_still_drawn(desk):
    text = text_of(t=range(12), y=[min(t, 7) + t % 3 / 20 for t in range(12)])
    answer = desk.ask(desk.analyse("fit", [desk.add("d.csv", text)], ["line"], window="initial"))
    (used,), (unused,) = marks(answer, role="data"), marks(answer, label="not fitted")
    assert sorted(used["x"] + unused["x"]) == list(range(12)) and 11 in unused["x"]


@pytest.mark.parametrize(
    ("name", "content", "typed"),
    [
        ("d.csv", TWO.encode(), "0.25"),
        ("d.csv", TWO.replace(",", ";").replace(".", ",").encode("utf-16"), "0,25"),
        ("d.txt", f"# a remark, µ\n\n{TWO.replace(',', '  ')}".encode("cp1252"), "0.25"),
        ("d.xlsx", workbook(one=TWO, two=TWO), "0.25"),
    ],
    ids=["plain", "German", "spaces", "workbook"],
)
def test_a_changed_cell_changes_that_point_alone(desk, name, content, typed):
    data = desk.add(name, content)
    sheet = desk.ask(data, "sheet")
    row = [own[:1] for own in sheet["rows"]].index(["t"]) + 6
    desk.edit(data={data: {"separator": sheet["separator"], "cells": {"0": {f"{row},1": typed}}}})
    key = desk.analyse("fit", [data], ["exp1"])
    (need,) = desk.ask(key)["result"]["needs"]
    assert need == {"name": name.replace(".", " (edited)."), "is_made": True}
    Path(need["name"]).write_bytes(desk.ask(key, "data"))
    a, b = sf.read(need["name"]).curves
    assert a.y == pytest.approx(np.where(T[5] == T, 0.25, Y), 1e-14)
    assert b.y == pytest.approx(noisy_decay(1)[1], 1e-14)
    assert desk.ask(data, "sheet")["rows"][row][1] == typed


def test_a_prism_file_is_shown_as_a_sheet_that_reads_the_same(desk):
    content = prism(prism_table("one", T, wt=[Y, Y + 0.1], mutant=[2 * Y, 2 * Y + 0.1]))
    sheet = desk.ask(data := desk.add("d.pzfx", content), "sheet")
    copy = desk.add("d.txt", "".join("\t".join(row) + "\n" for row in sheet["rows"]))
    assert sheet["is_fixed"]
    one, other = (desk.ask(desk.analyse("fit", [own], ["exp1"])) for own in (data, copy))
    assert rows(one)[:3] == rows(other)[:3] and len(other["result"]["names"]) == 2


def test_replicates_are_offered_and_their_means_have_the_textbook_bars(desk):
    key = desk.analyse("fit", [desk.add("d.csv", REPLICATES)], ["4pl"])
    assert desk.ask(key)["data"]["replicates"] == [["rep1", "rep2", "rep3"]]
    desk.change(key, options={"replicates": ["rep1,rep2,rep3"]})
    sem = stats.sem(REPS)
    for kind, bar in {
        "sd": REPS.std(0, ddof=1),
        "sem": sem,
        "ci": stats.t.ppf(0.975, 2) * sem,
    }.items():
        desk.change(key, look={"means": kind})
        answer = desk.ask(key)
        (means,), (caps,) = (
            marks(answer, marker="circle", role="data"),
            marks(answer, marker="dash"),
        )
        assert means["y"] == pytest.approx(REPS.mean(0), 1e-5)
        assert caps["y"][8:] == pytest.approx(REPS.mean(0) + bar, 1e-5)
    assert (count(answer), answer["data"]["replicates"]) == (24, [])
    panel = answer["chart"]["panels"][0]
    assert panel["log_x"] and panel["x_ticks"][0] == [means["x"][0], "0"]


def test_curves_of_unlike_noise_all_have_residuals_in_deviations(desk):
    curve, noise = np.exp(-0.1 * T) + 0.02, np.random.default_rng(0).normal(0, 1, (2, len(T)))
    text = text_of(t=T, a=curve + 0.02 * noise[0], b=curve * (1 + 0.05 * noise[1]))
    answer = desk.ask(desk.analyse("fit", [desk.add("two.csv", text)], ["exp1"]))
    assert answer["chart"]["panels"][1]["y_label"] == "weighted residual"
    spreads = [np.std(mark["y"]) for mark in marks(answer, 1)]
    assert spreads == pytest.approx([1, 1], rel=0.3)


def test_a_table_of_classes_gets_its_response_and_a_series_for_each(desk, folder):
    (found,) = desk.ask(kind="suggest", keys=[key := desk.add("grains.csv")])["analyses"]
    assert (found["tool"], found["options"]) == ("pls", {"y": ["grain"]})
    points = marks(desk.ask(desk.analyse("pls", [key], y=["grain"])), kind="points")
    assert {"barley", "rye", "wheat"} <= {mark["label"] for mark in points}


def test_a_saved_chart_has_the_users_labels_axes_and_crosses(desk):
    text = TWO.replace("t,a,b", "t,a b,c")
    key = desk.analyse("fit", [desk.add("d.csv", text)], ["`a b` = A*exp(-k*t) + b"])
    desk.leave_out(key, "7:a b")
    look = {
        "panels": {"0": {"y_label": "F <b> $5$", "x_from": 2, "x_to": 4.5}},
        "names": {"fit": "ours"},
    }
    svg = desk.ask(key, "chart", suffix=".svg", look=look).decode()
    texts = re.findall(r"<text[^>]*>([^<]*)", svg)
    assert {"F &lt;b&gt; $5$", "ours", "left out", "4.5"} <= {*texts} and "20" not in texts
    assert "`" not in svg + desk.ask(key, "output", name="plot", suffix=".svg").decode()
    assert desk.ask(key, "chart", suffix=".pdf").startswith(b"%PDF")
    assert desk.ask(key, "chart", suffix=".png").startswith(b"\x89PNG")


def test_a_report_holds_its_data_unless_told_not_to(desk):
    key = desk.analyse("fit", [desk.add("decay.csv")], [DECAY])
    page = desk.ask(key, "output", name="report").decode()
    (held,) = re.findall(r'download="decay.csv" href="data:[^,]*,([^"]*)', page)
    assert base64.b64decode(held) == Path("decay.csv").read_bytes()
    assert "steadfit fit decay.csv" in page and str(desk.store.folder) not in page
    assert b"download=" not in desk.ask(key, "output", name="report", with_data=False)


def test_a_painted_layout_is_the_list_that_the_command_takes(desk):
    own = {"A1": {"sample": 'a, "b"', "concentration": "10 µM"}, "A2": {"sample": "blank"}}
    plate = "OD,1,2,3\nA,0.5,0.1,0.2\nB,0.3,0.4,0.6\n"
    files = {"layout": [desk.add("layout.csv", wells={"": own})]}
    shown = desk.ask(desk.analyse("fit", [desk.add("p.csv", plate)], ["4pl"], files), "plates")
    assert shown["layout"] == {"": own} and shown["shape"] == [8, 12]
    assert shown["reads"][0]["wells"]["B3"] == 0.6


@pytest.mark.parametrize(
    ("files", "jobs"),
    [
        (["decay.csv", "treatment.csv"], ["fit", "fit"]),
        (["spectra.csv"], ["calibrate"]),
        (["photons.csv"], ["lifetimes"]),
        (["simulated.in"], ["deck"]),
        (["plate.txt", "layout.csv"], ["rates"]),
        (["sera.csv", "elisa.csv"], ["endpoint"]),
        (["experiments.csv", "README.md"], ["fit", "fit"]),
    ],
)
def test_files_call_for_their_jobs(desk, files, jobs):
    for script in ("simulated_plate.py", "simulated_endpoint.py") * (
        {"plate.txt", "sera.csv"} & {*files} != set()
    ):
        exec(Path(script).read_text(), {"__name__": "__main__"})
    found = desk.ask(kind="suggest", keys=list(map(desk.add, files)))["analyses"]
    assert [own["job"] for own in found] == jobs
    assert ("layout" in found[0]["files"]) == (len(files) > len(jobs))


@pytest.mark.parametrize(
    ("columns", "model"),
    [
        ({"t": T, "y": Y}, "exp1"),
        ({"t": T, "y": Y - np.exp(-T / 10) + T / 50}, "line"),
        ({"t": T, "y": Y - np.exp(-T / 10) + np.exp(-(((T - 25) / 6) ** 2))}, "gaussian"),
        ({"dose": DOSES, "y": REPS[0]}, "4pl"),
    ],
)
def test_the_suggested_model_is_the_one_simulated(desk, columns, model):
    key = desk.analyse("fit", [desk.add("d.csv", text_of(**columns))])
    assert (answer := desk.ask(key))["need"] == "model" and marks(answer, role="data")
    assert desk.ask(key, "guess")["guessed"][0] == model


@pytest.mark.parametrize(
    ("text", "given", "actions"),
    [
        ("The weights are off. Try --weights power.", {}, [("weights", "power")]),
        ("Try --weights power.", {"weights": "power"}, []),
        (
            "For a better fit leave out --weights and --method.",
            {"method": "ls"},
            [("method", None)],
        ),
        ("Measure more, or see the fit of all points with --method ls.", {}, [("method", "ls")]),
        (
            "Hold it with --fix b=0, or use --relative-sigma.",
            {},
            [("fix", "b=0"), ("relative_sigma", True)],
        ),
        ("Give --repeat day.", {}, [("repeat", "day")]),
        ("Weigh it with --sigma and try again.", {}, []),
        ("Give it as in --fix k=2.", {}, []),
        ("Give --range LO:HI.", {}, []),
    ],
)
def test_a_remedy_is_a_button(text, given, actions):
    found = Remedies(tools()["fit"], given, ["day"]).message(text)
    assert [(own["option"], own["value"]) for own in found["actions"]] == actions
    assert "--" not in said(found)


def test_a_misfit_leads_to_the_comparison_and_the_verdict_comes_first(desk):
    blocks = desk.ask(desk.analyse("fit", [desk.add("decay.csv")], ["line"]))["result"]["parts"][0][
        "blocks"
    ]
    assert (blocks[0]["label"], blocks[0]["tone"]) == ("Verdict", "doubtful")
    assert {"tool": "compare", "job": "compare"} in [
        a for b in blocks for a in b.get("actions", ())
    ]


def test_an_error_names_its_field_and_the_points_are_still_drawn(desk):
    def error(model, **options):
        answer = desk.ask(desk.analyse("fit", [data], [model], **options))
        assert marks(answer, role="data")
        return answer["error"]

    data = desk.add("decay.csv")
    assert [error("A*exp(-k 2)")[key] for key in ("field", "position")] == ["model", 9]
    assert error("exp1", fix=["b=none"])["field"] == "fix"
    assert error("exp1", weights="1/(x")["field"] == "weights"


@pytest.mark.parametrize(
    ("tool", "name"),
    [
        *(("fit", name) for name in ("scheduler", "layout", "unknowns", "out")),
        *(("invert", name) for name in ("matrix", "prior", "reference", "fractions")),
        *(("pls", name) for name in ("distances", "similarities")),
    ],
)
def test_no_option_names_a_file_or_a_machine(desk, folder, tool, name):
    key = desk.analyse(tool, [desk.add("decay.csv")], ["exp1"], **{name: str(folder / "decay.csv")})
    assert f"does not take --{name}" in said(desk.ask(key)["error"])


def test_no_other_text_reaches_a_path(desk, folder):
    np.save("s.npy", np.ones((2, 60)))
    data, stack = desk.add("photons.csv"), desk.add("s.npy")

    def errors(path):
        asked = [
            desk.analyse("fit", [data], ["exp1"], irf=path),
            desk.analyse("invert", [data], irf=path),
            desk.analyse("fit", [stack], ["exp1"], x=[path]),
            desk.analyse("fit", [data], [path]),
        ]
        return [said(desk.ask(key)["error"]).replace(Path(path).stem, "") for key in asked]

    assert errors(str(folder / "decay.csv")) == errors(str(folder / "nonsu.csv"))


@pytest.mark.parametrize(
    "name", ["../../up.csv", "/top.csv", "-", "..", "a\\b:c.csv", "x" * 999, "numba.py"]
)
def test_a_name_leads_to_no_other_folder(desk, tmp_path, name):
    desk.edit(data={(data := desk.add("decay.csv")): {"name": name}})
    answer = desk.ask(desk.analyse("fit", [data], ["exp1"]))
    (written,) = (path for path in tmp_path.rglob(answer["result"]["needs"][0]["name"]))
    assert written.parent.parent == desk.store.folder / "scratch" and written.suffix != ".py"


def test_a_header_is_no_formula_in_the_table(desk):
    key = desk.analyse("fit", [desk.add("d.csv", text_of(**{"t": T, "=1+2": Y}))], ["exp1"])
    table = desk.ask(key, "output", name="out", suffix=".csv").decode()
    assert next(csv.DictReader(io.StringIO(table)))["curve"] == "'=1+2"


WORDS = [
    *(
        "a b (edited).csv",
        "A->B: k; y = `a b`*$x",
        " -A*exp(-k*t)",
        "it's \u2019s",
        "1/x^2",
        "5,7:µ",
    ),
    *(
        "--fix",
        "b=-0.5",
        "-0.5:",
        "1e3",
        "0x10",
        "1kb",
        "@a",
        "=a",
        "50%",
        "a\nb",
        'a"b',
        "~",
        "*",
        "#1",
    ),
]


@pytest.mark.parametrize(("shell", "program"), [("bash or zsh", "bash"), ("PowerShell", "pwsh")])
def test_a_shell_gets_the_words_back(shell, program, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not on the PATH")
    Path("echo.py").write_text("import sys; print(ascii(sys.argv[1:]))")
    line = command_lines([[sys.executable, "echo.py", *WORDS]])[shell]
    Path("run.ps1").write_text(f"& {line}" if program == "pwsh" else line, encoding="utf-8")
    printed = subprocess.check_output([program, "run.ps1"], text=True)
    assert printed.strip() == ascii(WORDS)


def test_the_shells_of_windows_get_quotes_around_what_they_would_take():
    lines = command_lines(
        [["steadfit", "a b.csv", "A->B:k", "--weights", "1/x^2", "it's 5%", "k=1"]]
    )
    assert lines["PowerShell"] == "steadfit 'a b.csv' 'A->B:k' --weights '1/x^2' 'it''s 5%' k=1"
    assert (
        lines["Command Prompt"] == 'steadfit "a b.csv" "A->B:k" --weights "1/x^2" "it\'s 5"^%"" k=1'
    )
