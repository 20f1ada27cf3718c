"""Decks of our own."""

import numpy as np
import pytest

from steadfit.inversion.original.setup import normal_numbers
from steadfit.io.deck import Cards

T = np.linspace(0.02, 4, 60)
TWO = 0.6 * np.exp(-T) + 0.4 * np.exp(-10 * T) + 1e-3 * np.random.default_rng(0).standard_normal(60)


def card(name, value, subscript=""):
    return f" {name:<6}{subscript:>5}{float(value):15.6E}\n"


def numbers(values):
    return "".join(
        f"{v:15.6E}" + "\n" * (i % 5 == 0 or i == len(values)) for i, v in enumerate(values, 1)
    )


def data_set(*controls, y=TWO, more=()):
    start = " OUR OWN\n" + card("GMNMX", 0.1, 1) + card("GMNMX", 100, 2)
    times = f" END\n NSTEND{60:5}{0.02:15.6E}{4:15.6E}\n"
    return start + "".join(controls) + times + numbers(y) + numbers(more)


@pytest.fixture
def deck(tmp_path):
    def write(text):
        (tmp_path / "deck.in").write_text(text)
        return tmp_path / "deck.in"

    return write


@pytest.fixture
def solved(deck, run_json):
    return lambda text: run_json("contin", deck(text))["datasets"]


@pytest.mark.parametrize(
    ("form", "text", "values"),
    [
        ("(3F8.6)", "  450999 .410113.3725221", [0.450999, 0.410113, 0.3725221]),
        ("(4E6.2)", " 1.5-3 1.D+2   1E3", [0.0015, 100, 10, 0]),
        ("(2(1X,F3.1))", "x1.5x2.5\nx3.5", [1.5, 2.5, 3.5]),
        ("(F3.0,(2X,F3.0))", "  1xx  2\nxx  3", [1, 2, 3]),
        ("(1P2E8.2)", "   15.00 1.5E+01", [1.5, 15]),
        ("(T4,I3/F4.1)", "xxx 12\n  15", [12, 1.5]),
    ],
)
def test_fortran_formats(form, text, values):
    assert Cards(text, "").array(len(values), form, "y") == pytest.approx(values)


def test_the_generator_is_the_minimal_standard():
    """Park and Miller (1988) give 1043618065 as the 10,000th number from a seed of 1."""
    cosine, sine = normal_numbers(1, 10_000)[-2:]
    assert np.arctan2(sine, cosine) / (2 * np.pi) % 1 == pytest.approx(1043618065 / (2**31 - 1))


def test_later_sets_inherit_and_simulate(solved):
    terms = (
        card("IUSER", 1, 11) + card("RUSER", 3, 25) + card("RUSER", 2, 26) + card("RUSER", 1e-3, 3)
    )
    text = data_set(card("LAST", -1), card("NG", 41))
    first, second = solved(text + data_set(card("LAST", 1), card("SIMULA", 1), terms, y=[]))
    assert len(first["chosen"]["grid"]) == len(second["chosen"]["grid"]) == 41
    assert second["simulated_y"] == pytest.approx(
        2 * np.exp(-3 * T) + 1e-3 * normal_numbers(30171, 60)
    )
    peak = max(second["chosen"]["peaks"], key=lambda peak: peak["area"])
    assert (peak["mean"], peak["area"]) == pytest.approx((3, 2), rel=0.01)


def test_a_clipped_end_condition_is_inherited(solved):
    first = data_set(card("LAST", -1), card("NORDER", 1))
    inherited = solved(first + data_set(card("LAST", 1), card("NORDER", 2)))[1]
    assert (
        inherited["scan"] == solved(data_set(card("NENDZ", 1, 1), card("NENDZ", 1, 2)))[0]["scan"]
    )


def test_an_expected_solution_and_a_given_alpha(solved):
    expected = np.linspace(0.01, 0.02, 31)
    (found,) = solved(
        data_set(card("NORDER", -1), card("IUSER", 100, 1), card("ALPST", 1e5, 2), more=expected)
    )
    assert (len(found["scan"]), found["chosen"]["alpha"]) == (7, 1e5)
    assert found["chosen"]["solution"] == pytest.approx(expected, rel=1e-4)


def test_every_alpha_of_a_fine_grid_is_solved(solved):
    (found,) = solved(data_set(card("NG", 100)))
    variances = [step["variance"] for step in sorted(found["scan"], key=lambda step: step["alpha"])]
    assert len(variances) == 12
    assert (np.diff(variances) > -1e-12).all()


def test_peak_constraints(solved):
    limits = card("NNSGN", 2, 2) + card("NSGN", 2, 1) + card("NSGN", 4, 2)
    (found,) = solved(data_set(limits, " LSIGN\n   -1    0    0    0   -1   10  -16   22\n"))
    one, two = found["peak_constrained"]
    assert (len(one["peaks"]), one["prob1"]) == (1, pytest.approx(1))
    assert [peak["mean"] for peak in two["peaks"]] == pytest.approx([1, 10], rel=0.1)
    assert two["objective"] >= found["chosen"]["objective"] * (1 - 1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            data_set(" NGG                 31.\n"),
            "Line 4 of {}, columns 2-7: 'NGG' is no control variable. Did you mean 'NG'?",
        ),
        (
            data_set(" NG                      21\n"),
            "columns 13-27: NG must be from 2 to 1000, not 0. Without a decimal point",
        ),
        (data_set(card("NONNEG", 0)), "columns 13-27: NONNEG must be 1."),
        (data_set(card("RUSER", 1, 600)), "columns 8-12"),
        (data_set(" IFORMY\n (5A4)\n"), "Line 5 of {}, columns 2-71"),
        (data_set(card("GMNMX", 0, 1)), "Line 4 of {}, columns 13-27: with IGRID 2"),
        (
            data_set(card("NEQ", 1), card("RUSER", -1, 1)),
            "Line 4 of {}, columns 13-27: These constraints contradict",
        ),
        (data_set(card("NINTT", 0)), "must be an NY card"),
        (data_set().replace("E-01", "E-0x", 3), "is not a number"),
        (data_set(y=TWO[:50]), "before all 60 values of y"),
        (data_set(card("LAST", -1)), "before the next data set"),
        ("\n", "is empty"),
    ],
    ids=range(12),
)
def test_faulty_decks(text, words, deck, run):
    outcome = run("contin", deck(text))
    assert outcome.exit_code == 2
    assert words.format(deck(text)) in outcome.stderr


def test_a_hopeless_fit_is_doubtful(solved):
    for text in (data_set(y=np.sin(3 * T)), data_set(card("GMNMX", 500, 1))):
        assert solved(text)[0]["status"] == "doubtful"


def test_outputs(deck, run, tmp_path):
    out, residuals, plot = (tmp_path / name for name in ("s.csv", "r.csv", "s.svg"))
    flags = "--out", out, "--residuals", residuals, "--plot", plot, "--threads", 2
    outcome = run("contin", deck(data_set()), *flags)
    assert out.read_text().startswith("grid,solution,stderr,amount,cumulative,grid_name,")
    assert residuals.read_text().startswith("x,measured,fit,residual,weight\n")
    assert outcome.stdout.count("chosen\n") == 1
    assert (len(out.read_text().splitlines()), len(residuals.read_text().splitlines())) == (32, 61)
    assert "PROB1" in plot.read_text()
