import re

import numpy as np
import pytest
from curve_exports import CURVE_EXPORTS
from exports import EXPORTS, X, Y, rows

from steadfit import InputError
from steadfit.io.instruments.export import Export
from steadfit.io.plates.programs import PROGRAMS
from steadfit.io.reading import FORMATS, read_file


def saved(tmp_path, text, encoding="latin-1", newline="\n", name="export.txt"):
    (tmp_path / name).write_text(text, encoding, newline=newline)
    return tmp_path / name


@pytest.mark.parametrize(
    ("encoding", "newline"), [("latin-1", "\r\n"), ("utf-16", "\n"), ("utf-8-sig", "\r")]
)
@pytest.mark.parametrize("name", EXPORTS)
def test_each_format(name, encoding, newline, tmp_path):
    text, unit, count, has_settings = EXPORTS[name]
    reading = read_file(saved(tmp_path, text, encoding, newline))
    assert (reading.format, len(reading.tables)) == (name, count)
    table = reading.tables[-1]
    x, y = list(table.columns)[:2]
    assert np.array([table.columns[x], table.columns[y]]) == pytest.approx(
        np.array([X, Y]), abs=1e-8
    )
    assert table.units.get(x) == unit
    known = (table.settings.get("angle"), table.settings.get("temperature"))
    assert known == (pytest.approx((90, 300)) if has_settings else (None, None))


@pytest.mark.parametrize("name", [n for n, (text, *_) in EXPORTS.items() if "\t" in text])
def test_decimal_commas(name, tmp_path):
    table = read_file(saved(tmp_path, re.sub(r"(?<=\d)\.(?=\d)", ",", EXPORTS[name][0]))).tables[0]
    assert list(table.columns.values())[1] == pytest.approx(Y, abs=1e-8)


SHOW_A_CUT = "ALV|LS|Brookhaven raw|Zetasizer export|GeoSpec|GNOM|canSAS|ISIS|PDH|Bio|VersaStudio$"


@pytest.mark.parametrize("ending", ["within a line", "after a line"])
@pytest.mark.parametrize("name", [name for name in EXPORTS if re.match(SHOW_A_CUT, name)])
def test_a_file_cut_short(name, ending, tmp_path):
    text = EXPORTS[name][0]
    text = text[: len(text) * 7 // 10]
    text = text if ending == "within a line" else text[: text.rindex("\n") + 1]
    with pytest.raises(InputError, match="cut short"):
        read_file(saved(tmp_path, text))


@pytest.mark.parametrize("name", ["NIST SANS", "SasView text", "Gamry", "ZPlot"])
def test_half_a_last_line(name, tmp_path):
    text, _, last = EXPORTS[name][0].rstrip().rpartition("\n")
    with pytest.raises(InputError, match="cut short"):
        read_file(saved(tmp_path, f"{text}\n{last[:3]}"))


@pytest.mark.parametrize("lost", [2, 5, 9])
@pytest.mark.parametrize("name", ["BioLogic", "Bruker minispec"])
def test_a_last_number_cut_short(name, lost, tmp_path):
    text = EXPORTS[name][0].rstrip()
    assert read_file(saved(tmp_path, text)).tables[0].n_rows == 40
    with pytest.raises(InputError, match="ends within a number"):
        read_file(saved(tmp_path, text[:-lost]))


@pytest.mark.parametrize("filler", ["\n", "\t\t\t\n", " \n"])
@pytest.mark.parametrize("name", EXPORTS)
def test_empty_lines_after_the_data(name, filler, tmp_path):
    opened = read_file(saved(tmp_path, EXPORTS[name][0] + filler * 4000))
    assert (opened.format, opened.tables[0].n_rows) == (name, 40)


def alv(mode, *channels):
    return f'ALV-7004/USB\nMode :\t"{mode}"\n\n"Correlation"\n{rows(X, *channels)}\n"Count Rate"\n'


@pytest.mark.parametrize(
    ("mode", "channels", "apart"),
    [
        ("A-CH0+1  C-CH0/1+1/0 ", (3 * Y, 3 * Y, Y / 2, 1.5 * Y), ("auto 1", "auto 2")),
        ("C-CH0/1+1/0 A-CH2", (Y, Y, 3 * Y, 0 * Y), ("auto 1",)),
        ("A-CH0+1  C-CH0/1+1/0 ", (Y, 0 * Y, 0 * Y, 0 * Y), ()),
        ("A-CH0+1 A-CH2+3", (Y / 2, Y, Y, 1.5 * Y), ()),
    ],
)
def test_alv_keeps_autocorrelations_apart(mode, channels, apart, tmp_path):
    (table,) = read_file(saved(tmp_path, alv(mode, *channels))).tables
    assert table.columns["g2-1"] == pytest.approx(Y)
    assert table.auxiliary == apart
    assert all(table.columns[name] == pytest.approx(3 * Y) for name in apart)


@pytest.mark.parametrize(
    ("name", "label", "with_unit"),
    [
        ("Zetasizer export", "]\t", "] (ms)\t"),
        ("Zetasizer clipboard", "Time", "Time (ms)"),
        ("Brookhaven CSV", "µs", "ms"),
    ],
)
def test_the_unit_of_the_lags(name, label, with_unit, tmp_path):
    opened = read_file(saved(tmp_path, EXPORTS[name][0].replace(label, with_unit)))
    assert (opened.format, opened.tables[0].units["lag"]) == (name, "ms")


def test_a_t1_t2_series(tmp_path, run_json):
    echoes, delays = np.arange(1, 201) * 0.5, np.geomspace(1, 3000, 12)
    signal = np.outer(1 - 2 * np.exp(-delays / 80), np.exp(-echoes / 12)) * np.exp(0.7j)
    parts = signal.view(float) + 1e-3 * np.random.default_rng(0).standard_normal((12, 400))
    path = saved(tmp_path, rows(*parts.T, between=","), name="T1IRT2.dat")
    with pytest.raises(InputError, match=r"acqu\.par"):
        read_file(path)
    settings = "echoTime = 500\nnrEchoes = 200\n"
    settings += 'tauSteps = 12\nminTau = 1\nmaxTau = 3000\nlogspace = "yes"\n'
    saved(tmp_path, settings, name="acqu.par")
    (whole,) = run_json("invert", path)["inversions"]
    assert whole["summary"]["log_mean_s"] == pytest.approx([0.08, 0.012], rel=0.05)
    decays = run_json("invert", path, "--kernel", "t2")["inversions"]
    (recovery,) = run_json("invert", path, "--kernel", "t1")["inversions"]
    means = [entry["summary"]["log_mean_s"] for entry in (decays[0], decays[11], recovery)]
    assert means == pytest.approx([0.012, 0.012, 0.08], rel=0.05)


def test_a_bad_line_in_a_profile_is_a_gap(tmp_path):
    lines = EXPORTS["SAXS profile"][0].splitlines()
    lines[5], lines[9] = "#" + lines[5], "nan nan nan"
    (table,) = read_file(saved(tmp_path, "\n".join(lines))).tables
    assert (table.n_rows, table.lines[np.isnan(table.columns["q"])].tolist()) == (40, [6, 10])


def test_no_file_is_recognized_by_two_formats():
    for text in [*CURVE_EXPORTS.values(), *(export[0] for export in EXPORTS.values())]:
        export = Export(text.encode(), "export")
        assert sum(bool(known.recognizes(export)) for known in [*FORMATS, *PROGRAMS]) == 1, text[
            :80
        ]
