"""However a table is saved, it reads as the same numbers and gives the same answers."""

import numpy as np
import pytest
from dialects import WORKBOOKS, as_text, random_file

from steadfit.io.reading import read_content


@pytest.mark.parametrize("block", range(10))
def test_random_dialects_read_back(block):
    for seed in range(100 * block, 100 * block + 100):
        rng = np.random.default_rng(seed)
        count, width = rng.integers(5, 30), rng.integers(2, 6)
        numbers = (rng.normal(size=(count, width)) * 10.0 ** rng.integers(0, 6, width)).round(4)
        header, rows = ["t", "µ", "light in", "c", "d"][:width], numbers.tolist()
        if seed % 3 == 0:
            row = rng.integers(count)
            rows[row][-1], numbers[row, -1] = rng.choice(["#N/A", "n.d.", "OVRFLW"]), np.nan
        content, first_line = random_file(rng, header, rows)
        (table,) = read_content(content, f"file {seed}").tables
        assert list(table.columns) == header, seed
        found = np.array(list(table.columns.values())).T
        np.testing.assert_allclose(found, numbers, rtol=1e-12, err_msg=str(seed))
        assert table.lines[0] == first_line, seed


def decay():
    t = np.arange(40.0) * 30
    return t, 5000 * np.exp(-t / 250) + 200 + np.random.default_rng(1).normal(0, 9, 40)


def curve():
    return ["t", "y"], np.transpose(decay()).round(4).tolist()


def samples():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(20, 4))
    y = x @ [1, 2, 0, -1] + rng.normal(0, 0.1, 20)
    return ["a", "b", "c", "d", "y"], np.column_stack([x, y]).round(4).tolist()


JOBS = {
    "fit": (curve, ["exp1"], lambda d: [p["value"] for p in d["fits"][0]["params"].values()]),
    "invert": (curve, ["--kernel", "laplace"], lambda d: d["inversions"][0]["solution"]),
    "pls": (samples, ["--y", "y"], lambda d: d["q2"]),
}


@pytest.mark.parametrize("command", JOBS)
def test_every_form_gives_the_clean_answer(command, run_json, tmp_path):
    table, arguments, answer = JOBS[command]
    header, rows = table()
    forms = [as_text([header, *rows]).encode()]
    forms += [random_file(np.random.default_rng(seed), header, rows)[0] for seed in range(12)]
    sheets = {"About": [["Notes only"]], "Data": [["Run 7"], [], header, *rows, [], ["The end"]]}
    forms += [write(sheets, (3, 2)) for write in WORKBOOKS.values()]
    if command != "pls":
        for stamp in ("0:{:02d}:{:02d}", "2025-03-04 11:{:02d}:{:02d}", "14:{:02d}:{:02d}"):
            timed = [[stamp.format(*divmod(int(t), 60)), y] for t, y in rows]
            forms.append(as_text([header, *timed]).encode())
        forms += [as_text(rows).encode(), as_text([header, *rows, [9999, "n.d."]]).encode()]
    answers = []
    for content in forms:
        (tmp_path / "table").write_bytes(content)
        answers.append(answer(run_json(command, tmp_path / "table", *arguments)))
    for found in answers[1:]:
        np.testing.assert_allclose(found, answers[0], rtol=1e-7)
