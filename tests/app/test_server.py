"""The guards, and the answers behind the page. Every request goes to the test's own server."""

import contextlib
import csv
import http.client
import io
import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from support import DECAY, noisy_decay, write_columns

from steadfit.app.forms import form_of, tools
from steadfit.app.guard import MOST_BYTES
from steadfit.app.recipes import command_line
from steadfit.cli.main import steadfit
from steadfit.tools.examples import examples

DECAYS, DOSES, RELAXATION, SPECTRA = examples()
LONG = {
    "name": "long.csv",
    "text": "s,x,y\n"
    + "".join(f"{s},{x},{k * x + x % 2}\n" for s, k in (("a", 2), ("b", 3)) for x in range(8)),
}
PLATE = {
    "name": "plate.csv",
    "text": "t,A1,A2,A3\n"
    + "".join(
        f"{t},{t % 2 / 50},{min(t, 7) + t % 3 / 20},{min(2 * t, 14) - t % 3 / 20}\n"
        for t in range(12)
    ),
}


def request(address, route, body=None, headers=(), path=None):
    parts = urlsplit(address)
    with contextlib.closing(http.client.HTTPConnection(parts.hostname, parts.port)) as connection:
        method = "GET" if body is None else "POST"
        connection.request(method, (path or parts.path) + route, body, dict(headers))
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def ask(server, example, model="", tool="fit", place=0, download=None, **options):
    sent = request(server.address, f"upload?name={example['name']}", example["text"].encode())
    question = {"tool": tool, "model": model, "options": options, "place": place}
    question |= {"file": json.loads(sent[1])["file"], "download": download}
    content = request(server.address, "ask", json.dumps(question))[1]
    return content if download else json.loads(content)


def test_it_listens_on_loopback_and_forbids_outside_content(server):
    status, page, headers = request(server.address, "")
    assert server.listener.getsockname()[0] == "127.0.0.1"
    assert status == 200 and b"<title>steadfit" in page
    assert "default-src 'none'" in headers["content-security-policy"]


@pytest.mark.parametrize("path", ["/", "/wrong/", "/%C3%A9/"])
@pytest.mark.parametrize(("route", "body"), [("", None), ("page.js", None), ("upload", b"1,2")])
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
    assert request(server.address, "upload", b"1,2", headers)[0] == 403


def test_a_body_over_the_limit_or_of_unknown_length_is_refused(server):
    assert request(server.address, "upload", b"", {"Content-Length": MOST_BYTES + 1})[0] == 413
    assert request(server.address, "upload", b"", {"Transfer-Encoding": "chunked"})[0] == 411


@pytest.mark.parametrize("body", ["", "[]", '{"file": 1}', '{"file": "", "tool": "comfa"}'])
def test_a_malformed_question_is_refused(server, body):
    assert request(server.address, "ask", body)[0] == 400


@pytest.mark.parametrize(
    ("tool", "name"),
    [
        ("fit", "scheduler"),
        ("fit", "layout"),
        *(("invert", name) for name in ("matrix", "prior", "reference", "fractions")),
        *(("pls", name) for name in ("distances", "similarities")),
    ],
)
def test_no_option_names_a_file(server, decay_file, tool, name):
    answer = ask(server, DECAYS, "exp1", tool, **{name: str(decay_file)})
    assert f"does not take --{name}" in answer["error"]["message"]


def test_a_matrix_takes_a_fitted_response(server):
    path = Path(__file__).parents[2] / "examples" / "pump_probe.csv"
    example = {"name": path.name, "text": path.read_text()}
    assert "error" not in ask(server, example, "exp3", irf="gaussian:3", method="ls", ci="wald")


def test_no_other_path_is_read(server, decay_file):
    assert (
        "names the column" in ask(server, DECAYS, "exp1", irf=str(decay_file))["error"]["message"]
    )
    inverted = ask(server, DECAYS, tool="invert", irf=str(decay_file))
    assert "names the column" in inverted["error"]["message"]
    assert "error" in ask(server, {"name": str(decay_file), "text": ""}, "exp1")
    assert request(server.address, "../server.py")[0] == 404


@pytest.mark.parametrize("tool", ["fit", "invert", "pls"])
def test_every_field_is_a_flag_of_the_command(tool):
    flags = {parameter.name for parameter in steadfit.commands[tool].params}
    assert {field["name"] for field in form_of(*tools()[tool])["fields"]} <= flags


@pytest.mark.parametrize(
    ("example", "model", "options"),
    [
        (DECAYS, DECAY[4:], {"exclude": ["5,9-11"], "fix": ["b=0.05"], "bound": ["k=0:"]}),
        (DECAYS, "-A*exp(-k*t) + b", {"method": "lad", "range": "2:", "header": "1"}),
        (DOSES, "4pl", {"exclude": ["4", "6:compound B"], "sigma": "2.5"}),
        (DOSES, "4pl", {"share": ["hill"]}),
        (LONG, "line", {"by": ["s"], "exclude": ["12"]}),
        (PLATE, "line", {"blank": "A1", "window": "initial"}),
        (PLATE, "line", {"y": ["A2"], "exclude": ["3:A2", "4:A3"]}),
    ],
)
def test_the_command_and_the_python_give_the_same_fit(
    server, run_json, tmp_path, monkeypatch, example, model, options
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / example["name"]).write_text(example["text"])
    answer = ask(server, example, model, place=1, **options)
    shown, place, names = answer["result"], answer["place"], {}
    exec(shown["python"], names)
    in_python = names["result"][place] if len(answer["curves"]) > 1 else names["result"]
    by_command = run_json(*shlex.split(shown["command"])[1:])["fits"][place]
    assert by_command["params"] == in_python.to_dict()["params"]
    printed = " ".join(str(in_python).split())
    for row in next(block["rows"] for block in shown["summary"] if "rows" in block):
        assert " ".join(row).strip() in printed


def test_a_command_for_windows_quotes_what_its_shells_would_take():
    words = ["steadfit", "fit", "a b.csv", "A->B:k", "--weights", "1/x^2", "--fix", "k=1"]
    assert command_line(words, is_windows=True) == (
        'steadfit fit "a b.csv" "A->B:k" --weights "1/x^2" --fix k=1'
    )


def test_a_point_that_is_left_out_of_a_part_is_still_drawn(server):
    panel = ask(server, LONG, "line", place=1, by=["s"], exclude=["12"])["result"]["panels"][0]
    assert [panel["left_out"][key] for key in ("line", "x", "y")] == [[12], [2], [6]]
    assert 12 not in panel["points"]["line"]


@pytest.mark.parametrize(
    ("model", "tool", "options"),
    [
        ("line", "fit", {}),
        ("A -> B: k; y = s*B", "fit", {"initial": ["A=1"]}),
        ("", "invert", {"kernel": "laplace"}),
    ],
)
def test_a_cell_is_left_out_of_its_own_curve_alone(server, model, tool, options):
    for place, (column, crosses) in enumerate([("A2", [5]), ("A3", [])]):
        answer = ask(server, PLATE, model, tool, place, y=["A2", "A3"], exclude=["5:A2"], **options)
        (panel,) = (own for own in answer["result"]["panels"] if own.get("is_data"))
        assert panel["left_out"]["line"] == crosses
        assert panel["points"]["column"] == [column] * (12 - len(crosses))


def test_the_points_beyond_a_window_are_still_drawn(server):
    panel = ask(server, PLATE, "line", y=["A2"], window="initial")["result"]["panels"][0]
    assert 11 in panel["unused"]["x"]
    assert sorted(panel["points"]["x"] + panel["unused"]["x"]) == list(range(12))


def test_the_preview_follows_the_chosen_columns(server):
    (panel,) = ask(server, LONG, x=["y"], y=["x"], by=["s"])["preview"]["panels"]
    assert [curve["points"]["x"][2] for curve in panel["curves"]] == [4, 6]


def test_spectra_suggest_a_calibration_and_traces_in_time_do_not(server):
    assert ask(server, SPECTRA)["suggestion"] == {"tool": "pls", "options": {"y": ["protein"]}}
    header, *rows = SPECTRA["text"].replace("protein", "t").splitlines()
    rows = [f"{t},{row.partition(',')[2]}" for t, row in enumerate(rows)]
    assert ask(server, {"name": "t.csv", "text": "\n".join([header, *rows])})["suggestion"] is None


def test_an_error_names_its_field(server):
    error = ask(server, DECAYS, "A*exp(-k 2)")["error"]
    assert (error["field"], error["position"]) == ("model", 9)
    assert ask(server, DECAYS, "exp1", fix=["b=none"])["error"]["field"] == "fix"
    assert ask(server, DECAYS, "exp1", weights="1/(x")["error"]["field"] == "weights"


def test_a_header_is_no_formula_in_the_table(server, tmp_path):
    t, y = noisy_decay()
    text = write_columns(tmp_path / "d.csv", **{"t": t, "=1+2": y}).read_text()
    table = ask(server, {"name": "d.csv", "text": text}, "exp1", download="table.csv")
    assert next(csv.DictReader(io.StringIO(table.decode())))["curve"] == "'=1+2"


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_the_command_serves_until_it_is_interrupted():
    command = [sys.executable, "-m", "steadfit", "app", "--no-browser"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        text=True,
        # A job in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert request(process.stdout.readline().split()[-1], "")[0] == 200
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_a_port_in_use_is_explained(server, run):
    outcome = run("app", "--no-browser", "--port", urlsplit(server.address).port)
    assert outcome.exit_code == 2 and "Cannot listen on port" in outcome.stderr
