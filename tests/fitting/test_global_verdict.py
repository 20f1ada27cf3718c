"""A global fit as a whole: its verdict, the noise that its curves share, and `compare --share`."""

import numpy as np
import pytest
from scipy import optimize
from support import codes, write_columns
from whole_fits import RATES, covered, decays, flagged, spectra, times, trial, with_common

import steadfit as sf

X, RANDOM = np.linspace(0, 30, 25), np.random.default_rng
TRUE = np.array([400, 700, 1000, 250, 30, 20, 60, 10, 0.15])  # amplitudes, offsets and the rate


def curves_at(p):
    return p[:4, None] * np.exp(-p[8] * X) + p[4:8, None]


def shaken(kind="offset", drift=0.0, seed=0):
    random = RANDOM(seed)
    return with_common(kind, 3, drift, curves_at(TRUE), random) + random.normal(0, 8, (4, len(X)))


def dense(ys, kind, rho, drift, prior=None):
    """Generalized least squares with the whole covariance: the values, and their errors."""
    p, kernel = TRUE, drift ** np.abs(np.subtract.outer(*[np.tile(np.arange(len(X)), 4)] * 2))
    scale = 1.0
    for _ in range(8):
        loading = curves_at(p).ravel() if kind == "common-factor" else np.ones(ys.size)
        common = np.outer(loading, loading) / np.mean(loading**2) * kernel
        white = np.linalg.inv(np.linalg.cholesky((1 - rho) * np.eye(ys.size) + rho * common))

        def left(q, white=white, scale=scale):
            known = [(q[8] - prior[0]) / prior[1] * scale] if prior else []
            return np.append(white @ (ys - curves_at(q)).ravel(), known)

        found = optimize.least_squares(left, p, "3-point", x_scale=TRUE, ftol=1e-14, xtol=1e-14)
        p, scale = found.x, np.linalg.norm(found.fun[: ys.size]) / np.sqrt(ys.size - 9)
    return p, scale * np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def decay(ys, **options):
    return sf.fit_many("A*exp(-k*x) + b", X, ys, share="k", **options)


def flat(by_name):
    return [*by_name["A"], *by_name["b"], by_name["k"][0]]


@pytest.mark.parametrize("kind", ["common", "common-factor"])
@pytest.mark.parametrize("drift", [0.0, 0.8])
def test_named_common_noise_gives_generalized_least_squares(kind, drift):
    ys = shaken("offset" if kind == "common" else "factor", drift)
    batch = decay(ys, method="ls", correlation=f"{kind}:0.8:{drift}")
    values, errors = dense(ys, kind, 0.8, drift)
    assert flat(batch.values) == pytest.approx(values, rel=1e-5)
    assert flat(batch.stderr) == pytest.approx(errors, rel=1e-3)
    assert np.ptp(batch.shared["k"].ci) == pytest.approx(2 * 1.986 * errors[8], rel=0.01)


def test_a_prior_counts_beside_common_noise():
    ys = shaken()
    batch = decay(ys, method="ls", correlation="common:0.9", fix={"k": "0.16+-0.004"})
    values, errors = dense(ys, "common", 0.9, 0.0, (0.16, 0.004))
    assert np.abs((flat(batch.values) - values) / errors).max() < 0.1
    assert flat(batch.stderr) == pytest.approx(errors, rel=0.03)


def test_a_free_share_maximizes_the_restricted_likelihood():
    ys, columns = shaken(), np.kron(np.eye(4), np.column_stack([X**0, np.exp(-0.15 * X)]))

    def cost(rho):
        covariance = (1 - rho) * np.eye(100) + rho * np.kron(np.ones((4, 4)), np.eye(25))
        pulls = np.linalg.solve(covariance, columns)
        left = ys.ravel() - columns @ np.linalg.solve(columns.T @ pulls, ys.ravel() @ pulls)
        logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(columns.T @ pulls)[1]
        return 92 * np.log(left @ np.linalg.solve(covariance, left)) + logs

    noise = decay(ys, method="ls", correlation="common")[0].noise
    assert noise.rho == pytest.approx(optimize.minimize_scalar(cost, bounds=(0, 0.99)).x, abs=0.01)


@pytest.mark.parametrize(("kind", "name"), [("offset", "common"), ("factor", "common-factor")])
def test_common_noise_is_found_and_its_flags_give_the_same_values(kind, name, tmp_path, run_json):
    ys = shaken(kind, seed=3)
    ys[1, 7] += 400
    ys[2, 11] = np.nan
    path = write_columns(tmp_path / "d.csv", x=X, **dict(zip("uvwz", ys, strict=True)))
    found = run_json(*(command := ("fit", path, "exp1", "--share", "k1")))
    noise = found["fits"][0]["noise"]
    assert (found["verdict"], noise["correlation"], noise["drift"]) == ("ok", name, 0)
    assert [len(fit["outliers"]) for fit in found["fits"]] == [0, 1, 0, 0]
    again = run_json(*command, *noise["flags"])
    assert again["shared"]["k1"]["value"] == pytest.approx(found["shared"]["k1"]["value"], rel=1e-6)


def test_all_that_refits_knows_the_common_noise(tmp_path):
    usual, resampled = (decay(shaken(), ci=ci) for ci in ("wald", "bootstrap"))
    ends = usual.shared["k"].ci
    assert resampled.shared["k"].ci == pytest.approx(ends, abs=0.06 * np.ptp(ends))
    (test,) = usual.test(f"k={ends[1]}")
    assert test.p == pytest.approx(0.05, abs=0.02)
    usual.save(tmp_path / "b.json")
    loaded = sf.load(tmp_path / "b.json")
    assert (loaded.verdict, loaded[0].noise) == ("ok", usual[0].noise)
    assert loaded.test(f"k={ends[1]}")[0].p == pytest.approx(test.p)


@pytest.mark.parametrize("common", [("offset", 2, 0), ("spectrum", 1, 0), ("factor", 2, 0.9)])
def test_shared_values_are_covered_under_common_noise(common):
    cover, ok, _ = covered(16, 40, "even", common, 6)
    assert cover >= 0.8
    assert ok >= 0.8 or common[2]


@pytest.mark.parametrize(
    "call",
    [
        lambda: sf.fit("exp1", X, shaken()[0], correlation="common"),
        lambda: sf.fit_many("exp1", X, shaken(), correlation="common:0.5"),
        lambda: decay(shaken(), correlation="common", tails="heavy"),
        lambda: decay(shaken()[:1], correlation="common"),
        lambda: decay(shaken(), correlation="common:0.5:2"),
    ],
)
def test_common_noise_needs_a_global_fit(call):
    with pytest.raises(sf.InputError, match="correlation"):
        call()


def test_a_faint_component_is_flagged_and_a_right_model_is_not():
    assert flagged(10, 40, "even", True, 10) >= 0.9
    assert flagged(10, 40, "even", False, 10) <= 0.1


def test_no_curve_is_ok_while_the_whole_is_not(tmp_path):
    batch = trial(30, 40, "even", RANDOM(0), third=True)
    assert batch.verdict == batch.to_dict()["verdict"] == "doubtful"
    assert batch.warnings["global-misfit"].all()
    assert np.mean(["lack-of-fit" in codes(one) for one in batch]) < 0.5
    assert "doubtful as a whole" in repr(batch)
    batch.save(tmp_path / "b.json")
    assert sf.load(tmp_path / "b.json").verdict == "doubtful"


def test_only_a_global_fit_has_a_verdict():
    apart = sf.fit_many("exp1", X, shaken())
    assert apart.verdict is None
    assert "verdict" not in apart.to_dict()
    assert decay(np.full((3, len(X)), np.nan)).verdict == "failed"


@pytest.mark.parametrize("case", ["own x", "gaps", "limits", "shaken"])
def test_a_missing_component_shows_in_any_layout(case):
    for third, verdict in ((0, "ok"), (0.05, "doubtful")):
        random = RANDOM(1)
        x = np.sort(random.uniform(0, 30, (20, 30))) if case == "own x" else np.tile(X, (20, 1))
        sizes = random.uniform(300, 1000, (20, 1))
        ys = sizes * np.exp(-0.15 * x) + third * 1000 * np.exp(-0.7 * x) * random.normal(
            1, 1, (20, 1)
        )
        ys += random.normal(0, 8, x.shape) + (case == "shaken") * random.normal(0, 15, x.shape[1])
        if case == "gaps":
            ys[random.random(x.shape) < 0.15] = np.nan
        table = {"x": x.ravel(), "y": ys.ravel().tolist(), "well": np.repeat(range(20), x.shape[1])}
        if case == "limits":
            table["y"] = [y if y > 10 else "<10" for y in table["y"]]
        assert sf.fit_many("A*exp(-k*x)", data=table, by="well", share="k").verdict == verdict


def test_a_scheme_has_a_verdict():
    t, random = np.linspace(0.2, 12, 40), RANDOM(0)
    a, b = np.exp(-0.4 * t), 2 * (np.exp(-0.2 * t) - np.exp(-0.4 * t))
    for leak, verdict in ((0, "ok"), (0.03, "doubtful")):
        ys = np.array([a, b, (1 - a - b) * (1 - leak)]) + random.normal(0, 0.005, (3, 40))
        table = {"t": t} | dict(zip("ABC", ys, strict=True))
        assert sf.fit("A -> B: k1; B -> C: k2", data=table, initial={"A": 1}).verdict == verdict


def test_a_joint_fit_of_repeats_has_a_verdict():
    random, x = RANDOM(0), np.tile(X, 6)
    sizes = np.repeat(random.normal(100, 10, 6), len(X))
    table = {"x": x, "kind": np.repeat(["a", "b"], 75), "day": np.tile(np.repeat([1, 2, 3], 25), 2)}
    for second, verdict in ((0, "ok"), (0.5, "doubtful")):
        table["y"] = sizes * (np.exp(-0.1 * x) + second * np.exp(-x)) + random.normal(0, 1, 150)
        batch = sf.fit_many("A*exp(-k*x)", data=table, by="kind", repeat="day", share="k")
        assert batch.verdict == verdict
        assert batch.ok.any() == (verdict == "ok")


def test_compare_chooses_the_count_of_components(tmp_path, run_json):
    x, random = times(40), RANDOM(0)
    ys = spectra(6, random) @ decays(x, list(RATES.values())) + random.normal(0, 10, (6, 40))
    path = write_columns(tmp_path / "m.csv", x=x, **dict(zip("uvwyzq", ys, strict=True)))
    page = tmp_path / "c.html"
    found = run_json(
        "compare", path, "exp1", "exp2", "exp3", "--share", "k1,k2,k3", "--report", page
    )
    assert (found["best"], found["curves"], found["n"]) == ("exp2", 6, 240)
    assert [model["parameters"] for model in found["models"]] == [13, 20, 27]
    assert [model["fit"]["verdict"] for model in found["models"][:2]] == ["doubtful", "ok"]
    assert "240 points of 6 curves" in page.read_text()
    alone = sf.fit_many("exp2", x, ys, share="k1,k2", method="ls")
    assert found["models"][1]["squares"] == pytest.approx(alone.rss.sum())
    comparison = sf.compare(["line", "exp1", "exp2"], x, ys, share="k1,k2")
    comparison.save(tmp_path / "c.json")
    loaded = sf.load(tmp_path / "c.json")
    assert loaded.best == "exp2"
    assert loaded.fits["exp2"].shared["k1"].value == pytest.approx(alone.shared["k1"].value)
    with pytest.raises(sf.InputError, match="k9"):
        sf.compare(["exp1", "exp2"], x, ys, share="k9")


def test_compare_takes_groups_that_share_nothing():
    ys = curves_at(TRUE) + RANDOM(0).normal(0, 8, (4, len(X)))
    table = {"x": np.tile(X, 4), "y": ys.ravel(), "well": np.repeat(list("abcd"), len(X))}
    assert sf.compare(["line", "exp1", "exp2"], data=table, by="well").best == "exp1"


def test_compare_takes_schemes_in_several_experiments():
    t, random = np.tile(np.linspace(0.2, 12, 20), 2), RANDOM(0)
    a = 0.25 + 0.75 * np.exp(-0.4 * t) + random.normal(0, 0.01, 40)
    table = {"t": t, "A": a, "run": np.repeat(["p", "q"], 20)}
    schemes = ["A -> B: k1", "A <-> B: k1, k2"]
    assert sf.compare(schemes, data=table, by="run", initial={"A": 1}).best == schemes[1]
