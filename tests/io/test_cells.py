"""Cells that hold more than a number: units, errors, remarks and spaces."""

import numpy as np
import pytest

import steadfit as sf
from steadfit.io.units import factor
from steadfit.tools.read import as_table

NAN = np.nan
X, Y = [0.5, 2, 30], [1.5, 2.5, 3.5]


def only_signal(reading):
    (curve,) = (curve for curve in reading.curves if curve.role == "signal")
    return curve


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("c,unit,v\n500,nM,1.5\n0.002,mM,2.5\n30,uM,3.5\n", "'c' is read as numbers in uM"),
        ("c,v,c unit\n500,1.5,nM\n2,2.5,\u00b5M\n30,3.5,umol/L\n", "numbers in umol/L"),
        ("c,unit,v\n500,nM,1.5\n2,UM,2.5\n30,um.,3.5\n", "numbers in uM"),
        ("# Made: today\nc, v\n500 nM, 1.5 +- 1\n2 uM, 2.5 +- 1\n30 uM, 3.5 +- 1\n", "in uM"),
        ("c,,v\n500,ng/mL,1.5\n2,mg/L,2.5\n30,ug/mL,3.5\n", "numbers in ug/mL"),
        ("c,v,Units\n0.5,1500,mV\n2,2.5,V\n30,3.5,V\n", "'v' is read as numbers in V"),
        ("c,v,sd,unit\n0.5,1500,9,mV\n2,2.5,1,V\n30,3.5,1,V\n", "'sd' is read as numbers in V"),
        ("c,v,sex\n0.5,1.5,M\n2,2.5,F\n30,3.5,M\n", ""),
        ("c,v\n30 s,1.5\n2 min,2.5\n30min,3.5\n", "numbers in min"),
        ("c,v\n,\n500 nM,1.5 mV\n2 uM,2.5 mV\n30 uM,3.5 mV\n", "'v' is read as numbers in mV"),
        ("c,v\n500 nM,1.5%\n2 uM,2.5%\n30 uM,3.5%\n", "numbers in uM"),
        ("c;v\n0,5 uM;1,5\n2 uM;2,5\n30 uM;3,5\n", "numbers in uM"),
        ("name,c,v\na,500 nM,1.5\nb,2 uM,2.5\nc,30 uM,3.5\n", "numbers in uM"),
        ("c,v\nmin,mV\n30 s,1.5\n2,2.5\n30,3.5\n", "numbers in min"),
        ("c,v,bath\n0.5,1.5,25 \u00b0C\n2,2.5,25 \u00b0C\n30,3.5,37 \u00b0C\n", "a condition"),
        ("c v\n500 nM 1.5\n2 uM 2.5\n30 uM 3.5\n", "numbers in uM"),
        ("500 nM 1.5\n2 uM 2.5\n30 uM 3.5\n", "numbers in uM"),
        ("c,v\n0.5,1.5 \u00b1 0.1\n2,2.5+/-0.2\n30,3.5\n", "are the column 'v error'"),
        ("c;v\n0,5;1,5 \u00b1 0,1\n2;2,5 \u00b1 0,2\n30;3,5 \u00b1 0,2\n", "'v error'"),
        ("c v\n0.5 1.5 \u00b1 0.1\n2 2.5 +- 0.2\n30 3.5 \u00b10.2\n", "'v error'"),
        ("c,v\n0.5,1.5 # first, of 3\n2,2.5\n30,3.5#late\n", "the # on: lines 2 and 4"),
        ("c,v\n0.5,1.5,# first\n2,2.5,# second\n30,3.5\n", "the # on: lines 2 and 3"),
        ("c v # in uM\n0.5 1.5 # run 1 2\n2 2.5 #again\n30 3.5 # 7\n", "lines 2, 3 and 4"),
        ("name,c,v\nrun #a,0.5,1.5\nrun 2 # b,2,2.5\n7,30,3.5\n", "'name'"),
        ("name c v\nwild type 0.5 1.5\nblank 2 2.5\nno enzyme at all 30 3.5\n", "'name'"),
        ("name c v\nstd 1 0.5 1.5\nstd 2 2 2.5\nstd 3 30 3.5\n", "'name'"),
        ("enzyme c v\nmut 1 0.5 1.5\nmut 2 2 2.5\nmut 3 30 3.5\n", "'enzyme'"),
        ("enzyme c v\nwt 0.5 1.5\nmut 2 2 2.5\nother 3 30 3.5\n", "'enzyme'"),
        ("Sample name c v\nstd 1 0.5 1.5\nstd 2 2 2.5\nstd 3 30 3.5\n", "'Sample name'"),
        ("c name v\n0.5 wild type 1.5\n2 blank 2.5\n30 std 3 3.5\n", "'name'"),
        ("c v note\n0.5 1.5 lamp on\n2 2.5\n30 3.5 stirred 2 times\n", "'note'"),
        ("wild type 0.5 1.5\nblank 2 2.5\nno enzyme 30 3.5\n", "no header"),
        ("v,c\n1.5,0.5\n2.5,2\n3.5,30\n".replace("v", "y"), ""),
        ("y,x1,x2\n1.5,0.5,7\n2.5,2,9\n3.5,30,8\n", ""),
        ("X1,X2,Y\n0.5,7,1.5\n2,9,2.5\n30,8,3.5\n", ""),
    ],
)
def test_the_numbers_that_are_meant(read, content, note):
    reading = read(content)
    curve = only_signal(reading)
    assert (list(curve.x), list(curve.y)) == (X, Y)
    assert note in " ".join(reading.notes)


def test_errors_in_a_cell_can_weight_the_fit(read):
    reading = read("t,y\n1,2.1 \u00b1 0.1\n2,3.9 \u00b1 0.2\n3,6.3 \u00b1 0.4\n4,n.d.\n")
    np.testing.assert_array_equal(reading.curves[1].y, [0.1, 0.2, 0.4, NAN])
    slope = sf.fit("y = a*t", data=reading, sigma="y error", method="ls").params["a"].value
    assert slope == pytest.approx((210 + 195 + 118.125) / (100 + 100 + 56.25))


@pytest.mark.parametrize(
    ("content", "x", "note"),
    [
        ("c,unit,v\n1,uM,1\n2,mg/mL,2\n3,uM,3\n", [1, 2, 3], "do not convert"),
        ("c,unit,v\n0,,1\n2,,2\n3,nM,3\n4,uM,3\n", [0, NAN, 0.003, 4], "no unit on line 3"),
        ("c,unit,v\n1,uM,1\n2,see,2\n3,nM,3\n4,uM,3\n", [1, NAN, 0.003, 4], "on line 3"),
        ("c,v\n30,1\n1 h,2\n2 h,3\n4 h,3\n", [NAN, 1, 2, 4], "no unit on line 2"),
        ("c,v\n10,1\n1 h,2\n20,3\n30,3\n", [10, NAN, 20, 30], "('1 h'): line 3"),
    ],
)
def test_no_unit_is_guessed(read, content, x, note):
    reading = read(content)
    np.testing.assert_array_equal(reading.curves[0].x, x)
    assert note in " ".join(reading.notes)


def test_one_unit_throughout_reaches_the_axis(read):
    assert read("c,unit,v\n1,uM,1\n2,uM,2\n").curves[0].x_unit == "uM"


def test_names_that_look_like_amounts_stay_names(read):
    table = as_table(read("cpd,a,b\n1A,1,2\n2A,2,3\n3C,3,5\n"))
    assert (table.numeric_names(), table.labels(None)) == (["a", "b"], ["1A", "2A", "3C"])


def test_a_label_is_spaced_as_a_header_is(read):
    table = as_table(read("name,a\u00a0b\na\u00a0b,1\nc  d,2\n"))
    assert (list(table.columns), table.labels(None)) == (["name", "a b"], ["a b", "c d"])


def test_labels_that_shift_the_columns_are_refused(read):
    with pytest.raises(sf.InputError, match="quotes around a label"):
        read("name kind c v\nwild type a 1 1.5\nblank b 2 2.5\nstd c 3 3.5\n")


@pytest.mark.parametrize(
    ("unit", "target", "expected"),
    [("h", "min", 60), ("mM", "mol/L", 1e-3), ("g/dL", "mg/ml", 10), ("mm", "m", 1e-3)],
)
def test_factors(unit, target, expected):
    assert float(factor(unit, target)) == expected
    assert factor(unit, "V") is None
