import itertools

import numpy as np
import pytest
from answers import TIMES as T
from answers import false_alarms
from scipy import optimize, stats
from shared_noise import readings
from support import DECAY, SHARED, needs_shared, write_columns

import steadfit as sf
from steadfit.tools.fit.differences import differences

NOISE = 0.02 * np.random.default_rng(3).standard_normal((3, len(T)))
Y = np.exp(-np.array([[0.3], [0.36], [0.3]]) * T) + 0.1 + NOISE


def curves(tmp_path, ys):
    return write_columns(tmp_path / "curves.csv", t=T, **dict(zip("uvw", ys, strict=False)))


def squares(spread_out, start, ys=Y[:2], weight=1.0):
    """SciPy's least sum. `spread_out` turns the free values into each curve's A, k and b."""

    def residuals(p):
        pairs = zip(spread_out(p), ys, strict=True)
        return np.concatenate([(a * np.exp(-k * T) + b - y) * weight for (a, k, b), y in pairs])

    return 2 * optimize.least_squares(residuals, start, xtol=1e-13, ftol=1e-13).cost


def apart(gap):
    return lambda p: [(p[0], p[1], p[2]), (p[3], p[1] + gap, p[4])]


@needs_shared
def test_prisms_example(run_json):
    path = SHARED / "instruments" / "prism_exponential_decay.pzfx"
    (test,) = run_json("fit", path, "exp1", "--test", "k1", "--method", "ls")["tests"]
    assert (test["parameter"], test["df"]) == ("k1", [1, 68])
    assert test["statistic"] == pytest.approx(49.4, abs=0.05)
    assert test["difference"] == pytest.approx(0.3042 - 0.0893, abs=1e-4)


@pytest.mark.parametrize(("flags", "weight"), [((), 1.0), (("--weights", "1/t"), T**-0.5)])
def test_two_curves_against_scipy(flags, weight, tmp_path, run_json):
    path = curves(tmp_path, Y[:2])
    (test,) = run_json("fit", path, DECAY, "--test", "k", "--method", "ls", *flags)["tests"]
    free = squares(lambda p: [p[:3], p[3:]], [1, 0.3, 0.1] * 2, weight=weight)

    def f(gap):
        return (squares(apart(gap), [1, 0.3, 0.1, 1, 0.1], weight=weight) / free - 1) * 72

    assert test["statistic"] == pytest.approx(f(0))
    assert test["p"] == pytest.approx(stats.f.sf(f(0), 1, 72), rel=1e-4)
    assert [f(end) for end in test["ci"]] == pytest.approx([stats.f.isf(0.05, 1, 72)] * 2, rel=1e-3)


def test_beside_a_shared_parameter(tmp_path, run_json):
    flags = "--share", "b", "--test", "k", "--test", "b=0.1", "--test", "A=1", "--method", "ls"
    k, b, *amplitudes = run_json("fit", curves(tmp_path, Y[:2]), DECAY, *flags)["tests"]
    start = [1, 0.3, 1, 0.3, 0.1]
    free = squares(lambda p: [(p[0], p[1], p[4]), (p[2], p[3], p[4])], start)
    tied = [
        squares(lambda p: [(p[0], p[1], p[4]), (p[2], p[1], p[4])], start),
        squares(lambda p: [(p[0], p[1], 0.1), (p[2], p[3], 0.1)], start),
        squares(lambda p: [(1, p[1], p[4]), (p[2], p[3], p[4])], start),
        squares(lambda p: [(p[0], p[1], p[4]), (1, p[3], p[4])], start),
    ]
    found = [test["statistic"] for test in (k, b, *amplitudes)]
    assert found == pytest.approx((np.array(tied) / free - 1) * 73, rel=1e-5)
    assert k["df"] == [1, 73]


def test_three_curves(tmp_path, run, run_json):
    command = "fit", curves(tmp_path, Y), DECAY, "--test", "k", "--method", "ls"
    (test,) = run_json(*command)["tests"]
    free = squares(lambda p: p.reshape(3, 3), [1, 0.3, 0.1] * 3, Y)
    tied = squares(lambda p: [(p[c], p[6], p[c + 3]) for c in range(3)], [0.5] * 7, Y)
    assert test["df"] == [2, 108]
    assert test["statistic"] == pytest.approx((tied / free - 1) * 54)
    assert [e["ci"][0] > 0 for e in test["from_first"]] == [True, False]
    assert "k differs between u, v and w" in run(*command).stdout


def test_a_slope_against_a_value_is_the_t_test():
    y = 0.01 * T + NOISE[0]
    line, test = stats.linregress(T, y), sf.fit("a + b*x", T, y, method="ls").test("b=0.009")
    assert test.statistic == pytest.approx(((line.slope - 0.009) / line.stderr) ** 2)
    half = stats.t.isf(0.025, 37) * line.stderr
    assert test.ci == pytest.approx(line.slope - 0.009 + np.array([-half, half]), abs=1e-7)


def test_spikes_do_not_hide_a_difference(tmp_path, run_json):
    spiked = Y[1:].copy()
    spiked[0, [20, 31]] += 0.7
    spiked[1, [7, 12]] += 0.7
    clean, robust, plain = (
        run_json("fit", curves(tmp_path, ys), DECAY, "--test", "k", *flags)["tests"][0]
        for ys, flags in ((Y[1:], ()), (spiked, ()), (spiked, ("--method", "ls")))
    )
    assert (robust["n_outliers"], robust["df"]) == (4, [1, 68])
    assert robust["difference"] == pytest.approx(clean["difference"], abs=0.01)
    assert robust["p"] < 0.05 < plain["p"]


def test_unequal_noise_gives_welchs_test(tmp_path, run_json):
    ys = T * np.array([[0.01], [0.015]]) + NOISE[1:] * [[1], [5]]
    command = "fit", curves(tmp_path, ys), "y = a + b*t", "--test", "b"
    (test,) = run_json(*command, "--weights", "even", "--correlation", "none")["tests"]
    lines = [stats.linregress(T, y) for y in ys]
    variances = np.array([line.stderr**2 for line in lines])
    expected = (lines[1].slope - lines[0].slope) ** 2 / variances.sum()
    assert test["statistic"] == pytest.approx(expected, rel=1e-4)
    assert test["df"][1] == pytest.approx(37 * variances.sum() ** 2 / sum(variances**2), abs=0.06)
    (default,) = run_json(*command)["tests"]  # its errors allow for other kinds of noise too
    assert 0.7 < default["statistic"] / expected < 1.0001
    assert default["df"][1] == pytest.approx(test["df"][1], rel=0.1)


def test_an_undetermined_parameter_gets_no_p():
    test = sf.fit("a*c*x", T, T + NOISE[0]).test("a=1")
    assert np.isnan(test.p)
    assert "do not determine a" in repr(test)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--test k2", "not a parameter"),
        ("--test tau1", "derived"),
        ("--test b --fix b=0", "is fixed"),
        ("--test k1 --share k1", "is shared"),
        ("--test k1 --y u", "only one"),
        ("--test k1=fast", "fast"),
        ("--test k1=", "takes a parameter"),
        ("--test k1=5 --bound k1=0:1", "outside the bounds"),
    ],
)
def test_bad_questions_are_refused(flags, said, tmp_path, run):
    outcome = run("fit", curves(tmp_path, Y[:2]), "exp1", *flags.split())
    assert outcome.exit_code == 2
    assert said in outcome.stderr


def test_a_fast_rate_is_not_matched_with_the_other_curves_slow_one(tmp_path, run_json):
    t, random = np.linspace(0, 30, 60), np.random.default_rng(0)
    u, v = (
        np.exp(-fast * t) + np.exp(-slow * t) + random.normal(0, 0.01, 60)
        for fast, slow in ((2, 0.4), (0.4, 0.05))
    )
    path = write_columns(tmp_path / "two.csv", t=t, u=u, v=v)
    (test,) = run_json("fit", path, "exp2", "--test", "k1")["tests"]
    assert test["p"] < 1e-6
    assert test["ci"][0] < -1.6 < test["ci"][1]


def test_a_batch_tests_as_the_command_does(run_json, tmp_path):
    (entry,) = run_json("fit", curves(tmp_path, Y[:2]), DECAY, "--test", "k")["tests"]
    (found,) = sf.fit_many(DECAY, T, Y[:2]).test("k")
    assert found.statistic == pytest.approx(entry["statistic"], 1e-4)


@pytest.mark.parametrize(
    "noises",
    [
        ("proportional", "even"),
        ("overdispersed", "mixed"),
        ("heavy", "heavy"),
        ("drifting", "even"),
        ("shared", "shared"),
    ],
)
def test_p_holds_its_level_whatever_noise_each_curve_has(noises):
    assert false_alarms(noises, 50) <= 0.12


def test_each_curve_keeps_its_own_noise():
    """For lines, F is the squared difference over its variance, by each line's own errors."""
    random, x = np.random.default_rng(0), np.repeat(np.linspace(1, 100, 20), 3)
    named = {
        "shared": {"correlation": "replicates"},
        "counted": {"weights": "poisson"},
        "heavy": {"tails": "heavy"},
    }
    results = {
        noise: sf.fit("a + b*x", x, readings(noise, x, 9 * x[None], random)[0], method="ls", **own)
        for noise, own in named.items()
    }
    errors = {noise: result.params["b"].stderr for noise, result in results.items()}
    errors["counted"] *= results["counted"].scale  # in a test, the scatter sets the noise
    for u, v in itertools.combinations(results, 2):
        (test,) = differences([(u, results[u]), (v, results[v])], "b")
        gap = results[v].params["b"].value - results[u].params["b"].value
        assert test.difference == pytest.approx(gap, rel=1e-3)
        assert test.statistic == pytest.approx(gap**2 / (errors[u] ** 2 + errors[v] ** 2), rel=0.02)
