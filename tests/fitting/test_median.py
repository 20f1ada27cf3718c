import itertools
import math

import numpy as np
import papamichael
import pytest
import regions
from scipy import stats
from scipy.optimize import brentq
from support import DECAY, codes, message, noisy_decay, values

import steadfit as sf
from steadfit.fitting.inference.regions import sign_probabilities
from steadfit.fitting.subsets import choose_subsets

# Each of the paper's equations, cross-multiplied by hand: the columns, then the right side.
BY_HAND = {
    "i": lambda x, y: [x**2, -x * y, -np.sqrt(x) * y, y],
    "ii": lambda x, y: [y, x * y, x**2 * y, x * (1 - x)],
    "iii": lambda x, y: [x, x**3, -x * y, -(x**5) * y, y],
    "iv": lambda x, y: [x**0, x**2, -x * y, -(x**2) * y, -(x**3) * y, y],
    "v": lambda x, y: [x * y, x**2 * y, x * (1 - x)],
}
S = np.geomspace(0.2, 20, 12)


@pytest.mark.parametrize("noise", ["relative:0.002", "relative:0.05"])
@pytest.mark.parametrize("name", BY_HAND)
def test_equals_a_brute_force_median(name, noise):
    data = papamichael.simulated(name, noise)
    rows = np.column_stack(BY_HAND[name](data.x, data.y))
    subsets = np.array(list(itertools.combinations(rows, rows.shape[1] - 1)))
    expected = np.median(np.linalg.solve(subsets[:, :, :-1], subsets[:, :, -1:]), axis=0).ravel()
    result = sf.fit(papamichael.EQUATIONS[name][0], data.x, data.y, method="median")
    assert list(values(result).values()) == pytest.approx(expected, rel=1e-7)
    assert (
        f"All {len(subsets)} subsets were solved through the formula's linear form" in result.reason
    )


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_numerical_solves_equal_a_brute_force_median(unit):
    t = np.arange(10.0) ** 1.3
    y = np.random.default_rng(0).normal(2 * np.exp(-0.15 * t) + 1, 0.005)
    found, e = [], np.exp
    for (t0, t1, t2), (y0, y1, y2) in zip(
        itertools.combinations(t, 3), itertools.combinations(y, 3), strict=True
    ):
        k = brentq(
            lambda k, a=t0, b=t1, c=t2, r=(y0 - y1) / (y1 - y2): (
                (e(-k * a) - e(-k * b)) / (e(-k * b) - e(-k * c)) - r
            ),
            -1,
            3,
        )
        height = (y0 - y1) / (e(-k * t0) - e(-k * t1))
        found.append([height, k / unit, y0 - height * e(-k * t0)])
    result = sf.fit(DECAY, t * unit, y, method="median")
    assert list(values(result).values()) == pytest.approx(np.median(found, axis=0), rel=1e-6)
    assert "numerically" in result.reason


def test_for_a_line_it_is_theil_and_sen():
    t, y = noisy_decay(spikes=[3, 9])
    result, peer = sf.fit("line", t, y, method="median"), stats.theilslopes(y, t)
    assert result.params["slope"].value == pytest.approx(peer.slope)


def test_replicates_and_singular_subsets_are_counted():
    x = np.repeat([0, 1, 2, 4, 8.0], 2)
    y = x / (2 + x) * np.random.default_rng(0).normal(1, 0.02, 10)
    result = sf.fit("michaelis-menten", x, y, method="median")
    tally = result.to_dict()["subsets"]
    assert [tally[key] for key in ("tried", "replicates", "singular", "solved")] == [45, 5, 16, 24]
    assert values(result) == pytest.approx({"Vmax": 1, "Km": 2}, rel=0.1)


def test_many_subsets_are_sampled_evenly_and_by_seed():
    chosen = choose_subsets(50, 4, 20_000, 0)
    assert (np.diff(chosen, axis=1) > 0).all()
    assert np.bincount(chosen.ravel()) == pytest.approx(1600, rel=0.1)
    t, y = noisy_decay(n=200, noise=0.002)
    first, again, other = (sf.fit(DECAY, t, y, method="median", seed=seed) for seed in (0, 0, 1))
    assert values(first) == values(again) != values(other)
    assert "seeded sample of 20000" in first.reason


def test_with_no_solvable_subset_it_fails():
    assert "singular" in message(sf.fit("a*x + b*x", S, S**2, method="median"), "failed")


@pytest.mark.parametrize("ci", ["profile", "wald", "bootstrap"])
def test_its_intervals_hold_the_truth(ci):
    study = sf.simulate(
        "michaelis-menten",
        set={"Vmax": 1, "Km": 2},
        grid=S,
        noise=0.02,
        method="median",
        ci=ci,
        trials=12 if ci == "bootstrap" else 150,
    )
    assert all(
        row["coverage"] >= (0.75 if ci == "bootstrap" else 0.88) for row in study.to_dict()["table"]
    )


def test_tables_1_and_2():
    assert 100 * sign_probabilities(10) == pytest.approx(papamichael.PRINTED_SIGNS, abs=0.05)
    assert 100 * sign_probabilities(9) == pytest.approx(papamichael.PRINTED_RUNS, abs=0.01)
    result = sf.fit("michaelis-menten", S[:10], S[:10] / (1 + S[:10]), ci="signs", level=0.6)
    assert result.level == pytest.approx(672 / 1024)  # four to six plus signs


@pytest.mark.parametrize("kind", ["signs", "runs"])
@pytest.mark.parametrize(
    ("case", "trials"), [("Michaelis-Menten, 14 points", 150), ("exponential, 16 points", 40)]
)
def test_regions_hold_the_truth_under_skewed_noise(case, trials, kind):
    stated, held, _ = regions.coverage(case, kind, 0.8, trials)
    assert held >= stated >= 0.8


@pytest.mark.parametrize("seed", range(5))
def test_the_limits_of_a_runs_region_match_a_fine_grid(seed):
    x = np.arange(16.0) - 7.5
    y = np.random.default_rng(seed).normal(1 + 0.5 * x, 1)
    result = sf.fit("a + b*x", x, y, ci="runs", level=0.8)
    a, b = np.meshgrid(np.linspace(-4, 6, 701), np.linspace(-1, 2, 701))
    runs = 1 + np.count_nonzero(np.diff(y > a[..., None] + b[..., None] * x), axis=-1)
    inside = stats.binom.cdf(runs - 1, 15, 0.5) > 0.2
    for name, grid in (("a", a), ("b", b)):
        low, high = result.params[name].ci
        assert low <= grid[inside].min() < low + 0.15 * (high - low)
        assert high >= grid[inside].max() > high - 0.15 * (high - low)


def test_too_few_points_leave_a_region_open_and_a_wrong_model_leaves_it_empty():
    few = sf.fit("line", S[:4], S[:4] ** 1.1, ci="signs")
    assert (few.level, few.params["slope"].ci, "open-region" in codes(few)) == (
        1,
        (-math.inf, math.inf),
        True,
    )
    x = np.arange(40.0)
    wrong = sf.fit("line", x, x**2, ci="runs")
    assert any("region is empty" in warning.message for warning in wrong.warnings)


def test_the_direct_linear_plot():
    y = np.random.default_rng(0).normal(S / (2 + S), 0.02)
    titles = [
        axes.get_title("left")
        for axes in sf.fit("michaelis-menten", S, y, method="median", ci="runs").plot().axes
    ]
    assert "Direct linear plot" in titles


def test_blanks_and_a_far_origin_change_nothing():
    y = np.random.default_rng(0).normal(S / (2 + S), 0.01)
    with_blanks = sf.fit(
        "michaelis-menten", np.append([0, 0], S), np.append([0.01, -0.02], y), method="median"
    )
    assert values(with_blanks) == pytest.approx(
        values(sf.fit("michaelis-menten", S, y, method="median"))
    )
    assert with_blanks.to_dict()["subsets"]["singular"] == 24
    near, far = (
        sf.fit("line", np.arange(12.0) + shift, y, method="median").params["slope"].value
        for shift in (0, 1.7e9)
    )
    assert far == pytest.approx(near, rel=1e-5)
