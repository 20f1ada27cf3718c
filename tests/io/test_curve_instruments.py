import json
import random
import re

import numpy as np
import pytest
from curve_exports import (
    CLOCK,
    CURVE_EXPORTS,
    GEN5,
    WARM,
    X,
    Y,
    gen5_block,
    jcamp,
    line,
    prism,
    prism_archive,
    prism_table,
    prodata,
    rows,
    softmax,
)
from support import SHARED, needs_shared

from steadfit import InputError
from steadfit.io.instruments import prism_archive as archives
from steadfit.io.reading import read_content, read_file

EXPECTED = SHARED / "instruments" / "expected.json"


def tables(text):
    return read_content(CURVE_EXPORTS.get(text, text).encode(), "export").tables


def signals(table):
    return [name for name in list(table.columns)[1:] if name not in table.auxiliary]


def notes(table):
    return " ".join(table.notes)


def assert_the_decay(table):
    assert next(iter(table.columns.values())) == pytest.approx(X)
    assert table.columns[signals(table)[0]] == pytest.approx(Y)


@needs_shared
@pytest.mark.parametrize(
    "case",
    json.loads(EXPECTED.read_text()) if EXPECTED.exists() else [{"file": "absent"}],
    ids=lambda case: case["file"],
)
def test_real_exports(case):
    (table,) = read_file(EXPECTED.with_name(case["file"])).tables
    x, y = next(iter(table.columns.values())), table.columns[signals(table)[0]]
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    assert (len(signals(table)), len(y)) == (case["curves"], case["points"])
    ends = [case[key] for key in ("first_x", "last_x", "first_y", "last_y")]
    assert [x[0], x[-1], y[0], y[-1]] == pytest.approx(ends, rel=1e-9)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("cp1252", "\r\n"), ("utf-16", "\n"), ("utf-8-sig", "\r")]
)
@pytest.mark.parametrize("name", CURVE_EXPORTS)
def test_each_format(name, encoding, newline):
    opened = read_content(CURVE_EXPORTS[name].replace("\n", newline).encode(encoding), "export")
    assert opened.format == name.partition(":")[0]
    assert_the_decay(opened.tables[0])


@pytest.mark.parametrize("separator", ["\t", ";"])
@pytest.mark.parametrize("name", [n for n in CURVE_EXPORTS if not re.search("JCAMP|spots", n)])
def test_decimal_commas(name, separator):
    text = CURVE_EXPORTS[name].replace("," if "ProData" in name else "\t", separator)
    declaration, end, rest = text.rpartition("?>")
    assert_the_decay(tables(declaration + end + re.sub(r"(?<=\d)\.(?=\d)", ",", rest))[0])


@pytest.mark.parametrize("name", [n for n, text in CURVE_EXPORTS.items() if "\t" in text])
def test_commas_between_cells(name):
    assert_the_decay(tables(CURVE_EXPORTS[name].replace("\t", ","))[0])


@pytest.mark.parametrize(
    "name", [n for n in CURVE_EXPORTS if re.match("Applied|Aviv|SoftMax|Graph|JCAMP|JASCO", n)]
)
def test_a_file_cut_short(name):
    text = CURVE_EXPORTS[name]
    with pytest.raises(InputError, match="cut short"):
        tables(text[: len(text) * 7 // 10])


@pytest.mark.parametrize("name", ["BioTek Gen5: spectra", "Tecan: scan", "Beckman AUC scan"])
def test_a_last_line_cut_short(name):
    with pytest.raises(InputError, match="cut short"):
        tables(CURVE_EXPORTS[name][:-12])


def test_prodata_groups_repeats_by_cell():
    (table,) = tables("Applied Photophysics ProDataCSV")
    assert table.groups == {f"Cell {c} Repeat {r}": f"Cell {c}" for c in (1, 2) for r in (0, 1)}
    assert table.columns["Cell 2 Repeat 1"] == pytest.approx(2 * Y + 1)
    assert table.auxiliary == tuple(f"HV {name}" for name in table.groups)
    assert (table.units["Time"], table.units["Cell 1 Repeat 0"]) == ("s", "mdeg")


def test_prodata_with_repeats_in_rows():
    data = "".join(line(*row, between=",") for row in (["", *X], [0, *Y], [1, *2 * Y]))
    (table,) = tables(prodata(["Repeat", "Wavelength"], ["CD"], f"CD\nRepeat,Wavelength\n{data}"))
    assert_the_decay(table)
    assert table.groups == {"Repeat 0": "CD", "Repeat 1": "CD"}


def test_horiba_gives_the_width_of_a_channel():
    (table,) = tables(CURVE_EXPORTS["Horiba TCSPC"].replace(": 5.5E-02ns", " = 55 ps"))
    assert table.settings["channel_width"] == pytest.approx(0.055)
    assert table.auxiliary == ("Prompt",)


def test_aviv_has_a_table_for_each_scan():
    first, second = tables("Aviv CD")
    assert (first.name, second.name, second.auxiliary) == ("Scan_1", "Scan_2", ("CD_Dynode",))
    assert second.columns["CD_Signal"] == pytest.approx(2 * Y)


def test_softmax_notes_what_it_skips():
    (table,) = tables("SoftMax Pro")
    assert (signals(table), table.name, table.lines[0]) == (["A1", "A2"], "", 7)
    assert "1 empty column: A3" in notes(table)


def test_softmax_plates_at_two_wavelengths():
    first, second = tables("SoftMax Pro: plates")
    assert (first.name, second.name) == ("P 405 nm", "P 650 nm")
    assert (signals(first), signals(second)) == (["A1", "A2", "B1"], ["A1", "B1"])
    assert second.columns["B1"] == pytest.approx(7 * Y)


def test_softmax_wavelengths_one_below_another():
    body = f"Time\tTemperature\tA1\n{rows(CLOCK, WARM, Y)}\n{rows(CLOCK, WARM, 2 * Y)}"
    first, second = tables(softmax("TimeFormat", body, wavelengths="405 650"))
    assert_the_decay(first)
    assert second.columns["A1"] == pytest.approx(2 * Y)


def test_softmax_spectra_of_some_rows():
    pictures = "".join(line(x, 25, y) + line("", "", 1) + "\n" for x, y in zip(X, Y, strict=True))
    body = f"\tTemperature\t5\n{pictures}"
    (table,) = tables(softmax("PlateFormat", body, "Spectrum", "", "384", "3\t2"))
    assert_the_decay(table)
    assert (signals(table), table.units["Wavelength"]) == (["C5", "D5"], "nm")


def test_gen5_overflow_and_a_run_stopped_early():
    (table,) = tables("BioTek Gen5")
    assert np.isnan(table.columns["A2"][0])
    assert (table.cells["A2"][0], len(table.cells["A2"])) == ("OVRFLW", 8)
    assert table.auxiliary == ("Temperature",)
    assert "2 rows without readings" in notes(table)


def test_gen5_plates_reads_and_a_large_plate_in_parts():
    plate = gen5_block("600", A1=Y) + gen5_block("600", P24=2 * Y) + gen5_block("GFP", A1=3 * Y)
    found = tables(GEN5 + plate + GEN5.replace("Plate 1", "Plate 2") + plate)
    assert [t.name for t in found] == [f"Plate {k} {r}" for k in (1, 2) for r in ("600", "GFP")]
    assert [signals(table) for table in found] == [["A1", "P24"], ["A1"]] * 2


def test_gen5_on_a_sheet_without_its_preamble():
    (table,) = tables(gen5_block("600", A1=Y).replace("\n", "\n\t"))
    assert_the_decay(table)


def test_grouped_digits_are_not_taken_for_decimals():
    with pytest.raises(InputError, match="thousands separator"):
        tables(GEN5 + gen5_block("GFP", A1=["12,345"] * 8))


@pytest.mark.parametrize("name", [name for name in CURVE_EXPORTS if name.startswith("Tecan")])
def test_tecan_has_only_wells_for_signals(name):
    (table,) = tables(name)
    assert signals(table) == ["A1", "A2"]
    assert table.columns["A2"][:-1] == pytest.approx(2 * Y[:-1])


def test_prism_replicates_and_excluded_values():
    (table,) = tables("GraphPad Prism")
    assert table.groups == {"Control 1": "Control", "Control 2": "Control"}
    assert np.flatnonzero(np.isfinite(table.columns["Control 2"])).tolist() == [2, 3, 4, 5]
    assert "1 value excluded" in notes(table)
    assert "'Bars'" in notes(table)


def test_prism_means_are_not_replicates():
    (table,) = tables(prism(prism_table("Means", X, "SDN", A=[Y, Y / 10, [3] * 8])))
    assert (signals(table), table.auxiliary, table.groups) == (["A"], ("A SD", "A N"), {})


def test_prism_with_empty_columns_and_two_tables():
    sheets = (prism_table(name, X, A=[Y], B=[[], [], []]) for name in ("One", "Two"))
    assert [(t.name, signals(t)) for t in tables(prism(*sheets))] == [
        ("One", ["A"]),
        ("Two", ["A"]),
    ]


def test_prism_expands_no_entities():
    text = CURVE_EXPORTS["GraphPad Prism"].replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>')
    with pytest.raises(InputError, match="DOCTYPE"):
        tables(text)


def test_a_prism_archive():
    (table,) = read_content(prism_archive(), "a.prism").tables
    assert_the_decay(table)
    assert np.flatnonzero(np.isnan(table.columns["Control 2"])).tolist() == [1, 2]
    assert table.groups == {"Control 1": "Control", "Control 2": "Control"}


@pytest.mark.parametrize("change", [{"document.json": []}, {"data/tables/t/data.csv": "1,2,3\n"}])
def test_a_prism_archive_of_another_layout(change):
    with pytest.raises(InputError, match=r"as \.pzfx"):
        read_content(prism_archive(change), "a.prism")


def test_a_prism_archive_is_unpacked_within_a_limit(monkeypatch):
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 300)
    with pytest.raises(InputError, match="unpack"):
        read_content(prism_archive(), "a.prism")


@pytest.mark.parametrize(
    "data",
    [
        "30 10 20 30 30 30 -5 50",
        "30 1E1,2.0e+01,30\n120 30 30 -5 5E1",
        "30 10,0 20,0 30,0 30,0 30,0 -5,0 50,0",
        "30+10+20+30+30+30-5+50",
        "30A0B0C0C0C0eE0",
        "30A0B0C0UeE0",
        "30A0J0J0%%l5N5\n210E0",
        "30A0J0T\n90C0%Tl5N5\n210E0",
        "30A0J0T\n90C0Ul5N5\n210@",
    ],
)
def test_jcamp_forms_of_digits(data):
    (table,) = tables(jcamp(data, 7))
    assert table.columns["Absorbance"].tolist() == [10, 20, 30, 30, 30, -5, 50]
    assert table.notes == ()


@pytest.mark.parametrize(
    ("data", "n", "sign"),
    [
        ("30A0J0\n60B1J0", 3, "does not repeat"),
        ("30A0J0", 3, "2 points"),
        ("30A0s99999999999", 3, "cannot be decoded"),
        ("30A0s99999999999", 10**12, "limit"),
    ],
)
def test_jcamp_checks(data, n, sign):
    with pytest.raises(InputError, match=sign):
        tables(jcamp(data, n))


@pytest.mark.parametrize(
    "data", ["30 E1 E2 E3 E4", "30E1 E2\n90E3 E4", "30E1E2E3E4", "30E1\n60E2\n90E3\n120E4"]
)
def test_jcamp_takes_a_squeezed_e_for_five(data):
    assert tables(jcamp(data, 4))[0].columns["Absorbance"].tolist() == [51, 52, 53, 54]


@pytest.mark.parametrize(("stated", "is_noted"), [(0.1, False), (0.104, False), (10, True)])
def test_jcamp_checks_the_first_y(stated, is_noted):
    text = jcamp("30 10 20 30", 3, factor=0.01).replace("##NP", f"##FIRSTY={stated}\n##NP")
    assert ("FIRSTY" in notes(tables(text)[0])) == is_noted


def test_jcamp_counts_its_blocks():
    (table,) = tables(f"##TITLE=all\n##BLOCKS=3\n{CURVE_EXPORTS['JCAMP-DX']}##END=\n")
    assert "1 of its 3 blocks" in notes(table)


def test_jcamp_tuples_of_any_symbols():
    (table,) = tables(
        "##TITLE=t\n##NTUPLES=KINETICS\n##VAR_NAME=TIME,\tSIGNAL,\tHEAT\n##SYMBOL=T,\tI,\tH\n"
        "##UNITS=MILLISECONDS,,\n##FACTOR=1,2,10\n##DATA TABLE=(TIH..TIH), XYPOINTS\n"
        "1,5,3 2,6,4\n##END NTUPLES=KINETICS\n##END=\n"
    )
    found = {name: column.tolist() for name, column in table.columns.items()}
    assert found == {"Time": [1, 2], "Signal": [10, 12], "HEAT": [30, 40]}
    assert (table.units, table.auxiliary) == ({"Time": "ms"}, ("HEAT",))


def test_prism_turns_a_cv_into_a_deviation():
    (table,) = tables(prism(prism_table("Means", X, "CVN", A=[Y, [10] * 8, [3] * 8])))
    assert table.columns["A SD"] == pytest.approx(Y / 10)


@pytest.mark.parametrize(("form", "is_elapsed"), [("numbers", False), ("date", True)])
def test_prism_says_when_x_is_elapsed_time(form, is_elapsed):
    text = CURVE_EXPORTS["GraphPad Prism"].replace("</XColumn>", "</XColumn><XAdvancedColumn/>")
    assert ("elapsed" in notes(tables(text.replace("numbers", form))[0])) == is_elapsed


def test_a_prism_archive_with_a_series_for_x():
    change = {
        "data/sets/x.json": {"title": "t", "replicates": [{"startValue": 30, "interval": 30}]},
        "data/tables/t/data.csv": rows("abcdefgh", Y, 2 * Y, between=","),
    }
    assert_the_decay(read_content(prism_archive(change), "a.prism").tables[0])


def test_jcamp_linked_blocks():
    peaks = jcamp("1,5,0.1; 2,7,0.2", 2, "PEAK TABLE=(XYW..XYW)", "peaks")
    first, second = tables(f"##TITLE=all\n##BLOCKS=2\n{CURVE_EXPORTS['JCAMP-DX']}{peaks}##END=\n")
    assert_the_decay(first)
    assert (second.name, second.columns["Absorbance"].tolist()) == ("peaks", [5, 7])
    assert second.auxiliary == ("Peak width",)


def test_jcamp_pages_share_a_table():
    (table,) = tables("JCAMP-DX: pages")
    assert signals(table) == ["Real N=1", "Imag N=2"]
    assert table.columns["Imag N=2"] == pytest.approx(2 * Y)


def test_jasco_series_have_their_voltages_beside_them():
    (table,) = tables("JASCO: series")
    assert (signals(table), table.auxiliary) == (["20", "40"], ("HT 20", "HT 40"))
    assert (table.units["Wavelength"], table.units["HT 40"]) == ("nm", "V")
    assert table.columns["HT 40"] == pytest.approx(Y + 310)


def test_jasco_series_have_a_table_for_each_other_channel():
    cd, absorbance = tables(CURVE_EXPORTS["JASCO: series"].replace("HT [V]", "Abs"))
    assert (cd.name, absorbance.name, signals(absorbance)) == ("CD", "Abs", ["20", "40"])


def test_a_jasco_series_without_its_last_channel():
    with pytest.raises(InputError, match="cut short: it has 1 of its 2 channels"):
        tables(CURVE_EXPORTS["JASCO: series"].partition("Channel 2")[0])


def mutated(text, rng):
    pieces = re.split(r"(\W)", text)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(pieces))
        odd = ["", "\n", "\t", ",", '"', "1e999", "nan", "-1", "9" * 30, "s9999999", "²", ":"]
        pieces[at : at + rng.choice([0, 1, 1, 9])] = [rng.choice(rng.choice([odd, pieces]))]
    return "".join(pieces[: rng.choice([None, None, None, rng.randrange(len(pieces))])])


@pytest.mark.parametrize("name", CURVE_EXPORTS)
def test_mutations_end_in_whole_tables_or_a_refusal(name):
    rng = random.Random(name)
    for _ in range(150):
        try:
            found = tables(mutated(CURVE_EXPORTS[name], rng))
        except InputError:
            continue
        for table in found:
            parts = [*table.columns.values(), *table.cells.values()]
            parts += [] if table.lines is None else [table.lines]
            assert {len(part) for part in parts} == {table.n_rows}
            assert {*table.auxiliary, *table.groups, *table.units} <= set(table.columns)
