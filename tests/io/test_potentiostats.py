import numpy as np
import pytest
from exports import EXPORTS, X, Y, biologic, gamry

from steadfit import InputError

E = np.linspace(-0.2, 0.6, 40)
TRACE = {"T s": X, "Vf V vs. Ref.": E, "Im A": Y, "IERange #": 0 * X + 6}
FLAGS = {"mode": 2, "ox/red": np.arange(40) % 2, "error": 0}


def axes(reading):
    return [(c.x_name, c.name) for c in reading.curves if c.role == "signal"]


@pytest.mark.parametrize(
    ("tag", "expected"),
    [
        ("CV", [("Vf", "Im")]),
        ("POTENTIODYNAMIC", [("Vf", "Im")]),
        ("CHRONOA", [("T", "Im")]),
        ("CHRONOP", [("T", "Vf")]),
        ("CORPOT", [("T", "Vf")]),
        ("GALVANODYNAMIC", [("Im", "Vf")]),
        ("OUR_SCRIPT", [("T", "Vf"), ("T", "Im")]),
    ],
)
def test_gamry_takes_what_was_measured_for_the_signal(tag, expected, read):
    reading = read(gamry(tag, CURVE=TRACE))
    assert axes(reading) == expected
    assert {c.name for c in reading.curves if c.role == "auxiliary"} >= {"Pt", "IERange"}


def test_gamry_cycles_after_an_open_circuit(read):
    text = gamry("CV", OCVCURVE={"T s": X, "Vf V": Y}, CURVE1=TRACE, CURVE2=TRACE)
    assert axes(read(text)) == [("T", "OCVCURVE: Vf"), ("Vf", "CURVE1: Im"), ("Vf", "CURVE2: Im")]
    first = read(text, sheet="CURVE2").curves[0]
    assert (first.x_unit, first.unit, first.x) == ("V", "A", pytest.approx(E))
    with pytest.raises(InputError, match="cut short: it ends in OCVCURVE"):
        read(text.partition("CURVE1")[0])


def test_gamry_impedance_keeps_its_signs(read):
    columns = {"Time s": range(40), "Freq Hz": X, "Zreal ohm": Y, "Zimag ohm": -Y, "Zmod ohm": Y}
    reading = read(gamry("EISPOT", ZCURVE=columns) + "EXPERIMENTABORTED\tTOGGLE\tT\tAborted\n")
    assert axes(reading) == [("Freq", "Zreal"), ("Freq", "Zimag")]
    assert reading.curves[1].y == pytest.approx(-Y)
    assert "The experiment was aborted." in reading.notes


@pytest.mark.parametrize("name", ["Gamry", "ZPlot"])
def test_fewer_points_than_planned(name, read):
    whole = EXPORTS[name][0]
    assert "planned" not in " ".join(read(whole).notes)
    shorter = "".join(whole.splitlines(keepends=True)[:-5])
    assert "35 of the 40 points that were planned" in " ".join(read(shorter).notes)


@pytest.mark.parametrize("technique", ["Some Technique", ""])
@pytest.mark.parametrize(
    ("control", "expected"),
    [
        ({"control/V": E}, [("Ewe/V", "<I>/mA")]),
        ({"control/V": np.repeat([0.1, 0.5], 20)}, [("time/s", "<I>/mA")]),
        ({"mode": 1, "control/mA": 2}, [("time/s", "Ewe/V")]),
        ({"mode": np.repeat([1, 2], 20)}, [("time/s", "Ewe/V"), ("time/s", "<I>/mA")]),
    ],
)
def test_biologic_tells_the_experiment_by_its_control(technique, control, expected, read):
    columns = FLAGS | {"time/s": X, "Ewe/V": E, "<I>/mA": Y} | control
    assert axes(read(biologic(technique, columns))) == expected


def test_biologic_with_impedance_in_some_rows(read):
    impedance = {"freq/Hz": np.where(X > 100, X, 0), "Re(Z)/Ohm": Y, "-Im(Z)/Ohm": 2 * Y}
    text = biologic("Modulo Bat", FLAGS | {"mode": 1, "time/s": X, "Ewe/V": E} | impedance)
    assert len(read(text, sheet="DC").curves[0].x) == 40
    real, imaginary, *_ = read(text, sheet="impedance").curves
    assert (real.x_unit, real.unit, imaginary.name) == ("Hz", "Ohm", "-Im(Z)/Ohm")
    assert imaginary.y == pytest.approx(2 * Y[X > 100])


def test_biologic_with_dates_for_times(read):
    stamps = ["12/31/2025 23:59:59.5000", "01/01/2026 00:00:01.0000", "01/02/2026 00:00:01.0000"]
    text = "mode\terror\ttime/s\tEwe/V\n" + "".join(f"3\t0\t{stamp}\t0.5\n" for stamp in stamps)
    assert read(text).curves[0].x.tolist() == [0, 1.5, 86401.5]


def test_biologic_names_the_export_to_make(read):
    with pytest.raises(InputError, match=r"as text \(\.mpt\)"):
        read(b"BIO-LOGIC MODULAR FILE\x1a" + bytes(100))
