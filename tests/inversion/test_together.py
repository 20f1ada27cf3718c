"""One distribution for several curves, and Mie's scattering. All but the last test simulate."""

import miepython
import numpy as np
import pytest
from support import SHARED

import steadfit as sf
from steadfit.inversion.applications.optics import form_factors, mie_factors

FILES = sorted((SHARED.parent / "spectra" / "angles").glob("*.ASC"))
ANGLES, INTERCEPTS, LAGS = [40, 70, 100, 140], [0.7, 0.9, 0.8, 0.6], np.geomspace(4e-6, 0.5, 110)
WATER = {"wavelength": 633, "refractive_index": 1.33, "temperature": 298.15, "viscosity": 0.89}
K = 2 * np.pi * 1.33 / 633


def correlations(radii, index=1.59, rotation=0.0, noise=(0.001,) * 4, seed=0):
    """Of spheres with equal volumes. Without an index each size has the same light."""
    radii, rows, rng = np.array(radii, float), [], np.random.default_rng(seed)
    for angle, intercept, sd in zip(ANGLES, INTERCEPTS, noise, strict=True):
        light, cosine = np.ones(len(radii)), np.cos(np.radians(angle))
        if index:  # per particle: the cross section times the normalized phase function
            for k, r in enumerate(radii):
                section = miepython.efficiencies_mx(index / 1.33, K * r)[1] * r**2
                light[k] = (
                    section * miepython.i_per(index / 1.33, K * r, cosine, norm="one")[0] / r**3
                )
        q = 2e9 * K * np.sin(np.radians(angle / 2))
        rates = q**2 * 1.380649e-23 * 298.15 / (6 * np.pi * 0.89e-12 * radii) + rotation
        field = np.exp(-np.outer(LAGS, rates)) @ light / light.sum()
        rows.append(intercept * field**2 + rng.normal(0, sd, len(LAGS)))
    return np.array(rows)


def together(g, **options):
    return sf.invert(LAGS, g, kernel="dls", angle=ANGLES, together=True, **WATER | options)


def required(result):
    return [(peak.mean, peak.fraction) for peak in result.peaks if peak.required]


def test_without_together_each_curve_takes_its_own_angle(run_json, tmp_path):
    g = correlations([100])
    each = sf.invert(LAGS, g, kernel="dls", angle=ANGLES, **WATER)
    np.testing.assert_allclose([one.summary["rh_cumulant_nm"] for one in each], 100, rtol=0.02)
    path = tmp_path / "g.csv"
    np.savetxt(path, np.c_[LAGS, g.T], delimiter=",", header="lag (s),a,b,c,d", comments="")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in WATER.items()]
    flags += ["--angle", "40,70", "--angle", "100", "--angle", "140"]
    entries = run_json("invert", path, "--kernel", "dls", *flags)["inversions"]
    np.testing.assert_allclose([e["summary"]["rh_cumulant_nm"] for e in entries], 100, rtol=0.02)


def test_mie_has_rayleighs_limit_and_that_of_low_contrast():
    radii, angles = np.geomspace(0.5, 120, 60), (30.0, 90.0, 150.0)
    np.testing.assert_allclose(mie_factors(radii, True, K, 1.2 + 0.3j, angles)[:, 0], 1, rtol=1e-3)
    for found, angle in zip(mie_factors(radii, True, K, 1.001, angles), angles, strict=True):
        q = 2 * K * np.sin(np.radians(angle / 2))
        np.testing.assert_allclose(found, form_factors(radii, True, q, 0.0), rtol=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_four_angles_resolve_a_pair_by_volume_that_none_does_alone(seed):
    g = correlations([150, 240], seed=seed)
    result = together(g, particle_index=1.59, basis="volume")
    assert result.status == "ok"
    np.testing.assert_allclose(required(result), [(150, 0.5), (240, 0.5)], rtol=0.12)
    for row, angle, own in zip(g, ANGLES, result.summary["curves"], strict=True):
        alone = sf.invert(LAGS, row, kernel="dls", angle=angle, **WATER)
        assert len(required(alone)) == 1
        assert own["rh_cumulant_nm"] == alone.summary["rh_cumulant_nm"]


def test_one_size_stays_one_and_each_angle_keeps_its_intercept_and_noise():
    noise = 0.004, 0.0005, 0.002, 0.001
    g = correlations([190], noise=noise)
    g[2, 40] += 0.1
    result = together(g, particle_index=1.59)
    ((mean, _),) = required(result)
    assert result.status == "ok" and mean == pytest.approx(190, rel=0.03)
    curves = result.summary["curves"]
    np.testing.assert_allclose([own["intercept"] for own in curves], INTERCEPTS, atol=0.01)
    np.testing.assert_allclose(np.log([own["scale"] for own in curves]), np.log(noise), atol=0.5)
    assert result.residuals[2, 40] == pytest.approx(0.1, abs=0.01)
    assert "row 40 (100 deg)" in str(result)


@pytest.mark.parametrize(
    ("index", "name"), [(None, "none"), (1.331, "rayleigh-gans-debye"), (1.59, "mie")]
)
def test_without_an_index_the_data_choose_the_form_factor(index, name):
    result = together(correlations([40, 260], index))
    assert result.status == "ok" and result.summary["form_factor"] == name
    np.testing.assert_allclose([mean for mean, _ in required(result)], [40, 260], rtol=0.07)


@pytest.mark.parametrize(("radii", "rotation", "index"), [([190], 20, 1.59), ([150, 240], 0, 2.4)])
def test_angles_that_no_distribution_fits_are_doubtful(radii, rotation, index):
    result = together(correlations(radii, rotation=rotation), particle_index=index)
    assert result.status == "doubtful" and result.warnings[0].code == "curves-disagree"


def test_large_spheres_come_back_or_are_doubted():
    result = together(correlations([300, 700]), particle_index=1.59)
    means = [mean for mean, _ in required(result)]
    assert result.status == "doubtful" or means == pytest.approx([300, 700], rel=0.05)


def test_mie_converts_to_volume_at_one_angle_with_either_sign_of_absorption():
    row, options = correlations([15, 60], 0.2 - 3.3j)[2], {"angle": 100, "basis": "volume", **WATER}
    found = [
        sf.invert(LAGS, row, kernel="dls", particle_index=n, **options)
        for n in (0.2 + 3.3j, "0.2-3.3i")
    ]
    np.testing.assert_array_equal(found[0].solution, found[1].solution)
    row = correlations([50, 250], noise=(0.0003,) * 4)[1]
    result = sf.invert(LAGS, row, kernel="dls", particle_index=1.59, **options | {"angle": 70})
    np.testing.assert_allclose([share for _, share in required(result)], 0.5, atol=0.1)


def test_columns_of_other_kernels_share_a_distribution_and_are_saved(run_json, tmp_path):
    t, rng = np.geomspace(0.002, 20, 80), np.random.default_rng(0)
    y = np.outer([1, 3, 0.5], 0.6 * np.exp(-t) + 0.4 * np.exp(-20 * t)) + rng.normal(
        0, 0.002, (3, 80)
    )
    np.savetxt(
        tmp_path / "a.csv", np.vstack([t, y]).T, delimiter=",", header="t,a,b,c", comments=""
    )
    outputs = ["--save", tmp_path / "a.json", "--report", tmp_path / "a.html"]
    (entry,) = run_json(
        "invert", tmp_path / "a.csv", "--kernel", "laplace", "--together", *outputs
    )["inversions"]
    found = [(peak["mean"], peak["area"]) for peak in entry["peaks"] if peak["required"]]
    np.testing.assert_allclose(found, [(1, 0.9), (20, 0.6)], rtol=0.05)
    gains = [own["gain"] for own in entry["summary"]["curves"]]
    np.testing.assert_allclose(gains, np.array([1, 3, 0.5]) / 1.5, rtol=0.01)
    loaded = sf.load(tmp_path / "a.json")
    assert loaded.to_dict() == entry
    np.testing.assert_allclose(loaded.fitted, y, atol=0.01)
    other = sf.invert(
        t, [y[0], np.exp(-3 * t) + rng.normal(0, 0.002, 80)], kernel="laplace", together=True
    )
    assert other.warnings[0].code == "curves-disagree"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angle": [40, 70]}, "2 values for 4 curves"),
        ({"viscosity": None}, "needs radii"),
        ({"particle_index": 1.33}, "scatter no light"),
        ({"particle_index": "latex"}, "needs a refractive index"),
        ({"y": correlations([100])[:3], "together": False}, "4 values for 3 curves"),
        ({"angle": [[40, 70], 100]}, "needs a finite number"),
        ({"y": correlations([100]).T}, "give y.T"),
        ({"y": correlations([100])[0], "together": False}, "4 values for one curve"),
    ],
)
def test_what_does_not_match_is_refused(options, message):
    given = {"y": correlations([100]), "angle": ANGLES, "together": True, **WATER}
    with pytest.raises(sf.InputError, match=message):
        sf.invert(LAGS, kernel="dls", **given | options)


@pytest.mark.skipif(not FILES, reason="the measured angles are not here")
def test_a_goniometers_files_give_one_size_within_the_instruments_own():
    result = sf.invert(data=FILES[::4], together=True)
    assert [own["angle"] for own in result.summary["curves"]] == [30, 70, 110, 150]
    assert 112 < max(result.peaks, key=lambda peak: peak.area).mean < 139
