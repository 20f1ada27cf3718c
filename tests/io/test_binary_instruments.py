import random
import sys

import numpy as np
import pytest
from binary_exports import ABSORBANCE, BINARY_EXPORTS, REFERENCE, SAMPLE, X, Y, opus, ptu, sdt, spc
from curve_exports import prism_archive

import steadfit as sf
from steadfit import InputError
from steadfit.io.instruments.export import Export
from steadfit.io.reading import FORMATS, read_content


def content_of(name):
    return BINARY_EXPORTS[name][1]()


def curves(reading):
    return {curve.name: curve.y.tolist() for curve in reading.curves}


@pytest.mark.parametrize("name", BINARY_EXPORTS)
def test_each_format(name, read, capfd):
    reading = read(content_of(name))
    first = reading.curves[0]
    assert (reading.format, first.x.tolist(), first.y.tolist()) == (name, X.tolist(), Y.tolist())
    assert first.x_unit == {"Bruker OPUS": "1/cm", "SPC": "s"}.get(name, "ns")
    assert capfd.readouterr() == ("", "")
    export = Export(content_of(name), "export")
    assert [f.name for f in FORMATS if f.is_binary and f.recognizes(export)] == [name]


@pytest.mark.parametrize("name", BINARY_EXPORTS)
def test_the_extra_is_named(name, read, monkeypatch):
    content = content_of(name)
    monkeypatch.setitem(sys.modules, BINARY_EXPORTS[name][0], None)
    with pytest.raises(InputError, match=r"steadfit\[instruments\]"):
        read(content)


@pytest.mark.parametrize("name", BINARY_EXPORTS)
def test_a_file_cut_short(name):
    content = content_of(name)
    for end in [*range(60, len(content), len(content) // 25), len(content) - 1]:
        with pytest.raises(InputError, match="cut short"):
            read_content(content[:end], "export")


@pytest.mark.parametrize("name", BINARY_EXPORTS)
def test_damage_ends_in_whole_tables_or_a_refusal(name):
    rng, whole, outcomes = random.Random(name), content_of(name), set()
    for _ in range(200):
        content = bytearray(whole)
        for _ in range(rng.choice([1, 2, 8])):
            at = rng.randrange(min(len(content), rng.choice([64, 900])))
            content[at : at + 2] = rng.choice([b"\0\0", b"\xff\x7f", b"\xfc\xff", rng.randbytes(2)])
        try:
            tables = read_content(bytes(content), "export").tables
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(len(set(map(len, table.columns.values()))) == 1 for table in tables)
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("header", ["pK", "nM", "K", "M"])
def test_text_is_no_spc(header, encoding, read):
    text = f"{header},rate\n" + "".join(f"{k},{k * k}\n" for k in range(20))
    assert read(text.encode(encoding), encoding=encoding).format == "table"


def test_an_archive_is_no_spc():
    export = Export(prism_archive(), "export")
    found = [known.name for known in FORMATS if known.is_binary and known.recognizes(export)]
    assert found == ["GraphPad Prism archive"]


def test_sdt_leaves_out_empty_curves(read):
    reading = read(sdt([Y, 0 * Y], 2 * Y))
    assert curves(reading) == {"curve 1": Y.tolist(), "curve 3": (2 * Y).tolist()}
    assert reading.notes == ["Passed over 1 curve without counts."]


def test_sdt_sums_a_packed_image(read):
    reading = read(sdt([300 * Y] * 4, kind=0x1060, side=2))
    assert curves(reading) == {"curve 1": (1200 * Y).tolist()}
    assert "sum over all pixels" in reading.notes[0]


def test_a_lifetime_with_the_response_in_the_same_file(read):
    response = np.round(5000 * np.exp(-(((X - 2) / 0.4) ** 2)))
    decay = np.convolve(response, np.exp(-X / 2.5))[: len(X)] + 20
    reading = read(sdt(np.random.default_rng(0).poisson(decay), response))
    result = sf.fit("exp1", data=reading, y="curve 1", irf="curve 2")
    assert 1 / result.params["k1"].value == pytest.approx(2.5, rel=0.03)


def test_ptu_has_a_curve_for_each_detector(read):
    found = curves(read(ptu({1: Y, 3: 2 * Y})))
    assert found == {"detector 2": Y.tolist(), "detector 4": (2 * Y).tolist()}


def test_opus_takes_the_latest_result(read):
    reading = read(opus((ABSORBANCE, 2 * Y), (REFERENCE, 3 * Y), (ABSORBANCE, Y)))
    assert curves(reading) == {"Absorbance": Y.tolist()}
    assert "Reference Spectrum and an earlier Absorbance" in reading.notes[0]


def test_opus_without_a_result(read):
    assert curves(read(opus((SAMPLE, Y), (REFERENCE, 3 * Y)))) == {"Sample Spectrum": Y.tolist()}


def test_spc_with_several_curves_and_uneven_x(read):
    reading = read(spc(Y, -Y, x=X**2))
    assert curves(reading) == {"Absorbance 0": Y.tolist(), "Absorbance 10": (-Y).tolist()}
    assert reading.curves[0].x.tolist() == (X**2).tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ptu({0: Y}, mode=2), "T2 mode"),
        (b"PQHISTO\0" + bytes(99), r"\.phu"),
        (b"\0M\5\0" + bytes(300), "old format of SPC"),
    ],
    ids=["T2", "PHU", "old SPC"],
)
def test_kinds_that_are_not_read(content, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content)
