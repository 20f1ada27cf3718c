import pytest
from exports import EXPORTS, X, cansas, cansas_data, profile

from steadfit import InputError

RAW = "### DATA:\n#\n# 40\n#   Q   I(Q)   Error\n"


@pytest.mark.parametrize("name", ["canSAS XML", "ISIS RKH", "NIST SANS", "PDH", "SasView text"])
def test_only_the_intensity_is_a_signal(name, read):
    reading = read(EXPORTS[name][0], sheet=1)
    assert [curve.name for curve in reading.curves if curve.role == "signal"] == ["I"]
    assert reading.to_dict()["tables"][0]["settings"] == {"kernel": "saxs", "sigma": "error"}


def test_errors_of_zero_are_no_weights(read):
    reading = read(EXPORTS["ISIS RKH"][0].replace("  0.01\n", "  0\n"))
    assert reading.to_dict()["tables"][0]["settings"] == {"kernel": "saxs"}


def test_raw_declares_its_points(read):
    shorter = RAW + "".join(profile().splitlines(keepends=True)[:30])
    with pytest.raises(InputError, match="cut short: it has 30 of its 40 points"):
        read(shorter)
    assert read(f"{shorter}\n### HEADER:\n").notes == ["The file declares 40 points, and has 30."]
    assert read(RAW + profile()).notes == []


def test_rows_beyond_the_count_are_named(read):
    reading = read(EXPORTS["ISIS RKH"][0] + "6000 1 1\n")
    assert len(reading.curves[0].x) == 40
    assert "1 line beyond the 40" in reading.notes[0]


def test_cansas_has_a_table_for_each_set_of_data(read):
    reading = read(cansas(a=cansas_data() + cansas_data(), b=cansas_data(10 * X, "1/nm")))
    found = [(c.name, c.x_unit, c.unit) for c in reading.curves if c.role == "signal"]
    assert found == [("a 1: I", "1/Å", "1/cm"), ("a 2: I", "1/Å", "1/cm"), ("b: I", "1/nm", "1/cm")]


def test_cansas_brings_points_to_one_unit(read):
    text = cansas(a=cansas_data())
    assert read(text.replace('"1/A">5000.0', '"1/nm">50000')).curves[0].x == pytest.approx(X)
    with pytest.raises(InputError, match="'deg' where '1/Å' is expected, at point 40"):
        read(text.replace('"1/A">5000.0', '"deg">5'))


def test_cansas_expands_no_entities(read):
    with pytest.raises(InputError, match="DOCTYPE"):
        read(EXPORTS["canSAS XML"][0].replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'))


def test_a_detectors_image_is_no_profile(read):
    with pytest.raises(InputError, match="detector's image"):
        read("Data columns are Qx - Qy - I(Qx,Qy)\n" + profile())
