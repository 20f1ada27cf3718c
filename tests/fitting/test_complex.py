"""Complex models, against NumPy's complex arithmetic, SciPy and two real spectra."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from support import SHARED, needs_shared, values

import steadfit as sf
from steadfit.core.errors import InputError
from steadfit.formula.complex_parts import parts_of
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse

F = np.geomspace(0.1, 1e5, 50)
ARC = "R0 + R1/(1 + (2j*pi*x*tau)^n)"
TRUE = {"R0": 20.0, "R1": 900.0, "tau": 0.003, "n": 0.85}


def arc(f, R0, R1, tau, n):
    return R0 + R1 / (1 + (2j * np.pi * f * tau) ** n)


def spectrum(seed=0, *, share=0.0, sd=2.0, **changed):
    z, (a, b) = arc(F, **TRUE | changed), np.random.default_rng(seed).normal(size=(2, len(F)))
    return z + (share * np.abs(z) if share else sd) * (a + 1j * b)


def values_of(result):
    return [*values(result).values()]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(z)" for name in ("exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos")),
        *(f"{name}(z)" for name in ("tan", "tanh", "sinh", "cosh", "arctan", "abs", "conj")),
        *("real(z) + 1j*angle(z)", "imag(z*z)", "z**3", "z**-2", "z**b", "b**z", "z**z", "a/z"),
        *("sqrt(1j*a)", "(1j*a)**0.7", "tanh(400*z)", "where(a < 0, z, 2/z)"),
    ],
)
def test_the_parts_and_their_slopes_are_those_of_numpy(text):
    a, b = np.meshgrid([-2.1, -0.3, 0.4, 1.7], [0.2, 1.9] + [-0.6, -1.3] * ("b**z" not in text))
    parts = parts_of(parse(f"z = a + 1j*b; y = 0*z + {text}").right)

    def wanted(a):
        return eval(text, vars(np) | {"a": a, "b": b, "z": a + 1j * b})

    def found(real, imaginary):
        return evaluate(real, {"a": a, "b": b}) + 1j * evaluate(imaginary, {"a": a, "b": b})

    assert found(*parts) == pytest.approx(wanted(a), rel=1e-10)
    slope = found(*(derivative(part, "a") for part in parts))
    assert slope == pytest.approx((wanted(a + 1e-6) - wanted(a - 1e-6)) / 2e-6, rel=1e-5, abs=1e-7)


def test_least_squares_agrees_with_scipy():
    z = spectrum()
    peer = least_squares(lambda p: (arc(F, *p) - z).view(float), [*TRUE.values()], x_scale="jac")
    result = sf.fit(ARC, F, z, method="ls")
    assert values_of(result) == pytest.approx(peer.x, rel=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / 96)
    assert [e.stderr for e in result.params.values()] == pytest.approx(errors, rel=1e-2)
    assert result.fitted == pytest.approx(arc(F, *peer.x), rel=1e-5)
    assert result.residuals == pytest.approx(z - result.predict(F), abs=1e-8)
    low, high = result.band(10.0)
    assert low.imag < result.predict(10.0).imag < high.imag
    assert (result.status, result.dof, result.weights.shape) == ("ok", 96, F.shape)


def test_every_way_of_giving_them_gives_one_answer(tmp_path):
    z = spectrum(1)

    def opaque(f, R0, R1, tau, n):
        return arc(f, float(R0), R1, tau, n)

    columns = {"f": F, "re": z.real, "im": z.imag}
    pd.DataFrame({"f": F, "Re(Z)": z.real, "-Im(Z)": -z.imag}).to_csv(
        tmp_path / "z.csv", index=False
    )
    results = [
        sf.fit(arc, F, z),
        sf.fit(opaque, F, z),
        sf.fit(ARC, F.tolist(), z.tolist()),
        sf.fit(ARC, {"f": F}, z),
        sf.fit(ARC, [5.0, *F], [None, *z]),
        sf.fit(ARC.replace("2j", "2*j"), data={"f": F, "Zimag": z.imag, "Zreal": z.real}),
        sf.fit(ARC, data=pd.DataFrame({"f": F, "Z": z})),
        sf.fit(ARC, data=columns | {"other": F}, y="re", y_imag="im"),
        sf.fit(ARC.replace("2j", "2*j"), data=columns, y_imag="im"),
        sf.fit(f"Z = {ARC}", data=columns),
        sf.fit(ARC, data=tmp_path / "z.csv"),
        sf.fit_many(ARC, F, np.array([[spectrum(), z]]))[0, 1],
        sf.fit_many(ARC, data=columns | {"cell": ["a"] * 50}, by="cell")[0],
        sf.compare([ARC, "R0 + R1/(1 + 2j*pi*x*tau)"], F, z).fits[ARC],
    ]
    for result in results:
        assert values_of(result) == pytest.approx(values_of(sf.fit(ARC, F, z)), rel=1e-5)


@pytest.mark.parametrize(("law", "noise"), [("even", {}), ("relative", {"share": 0.01})])
def test_the_noise_is_learned_and_the_intervals_cover(law, noise):
    results = [sf.fit(ARC, F, spectrum(seed, **noise)) for seed in range(30)]
    assert sum(result.noise.law == law for result in results) >= 28
    assert sum(result.status == "ok" for result in results) >= 27
    misses = [
        (r.params[k].value - v) / r.params[k].stderr for r in results for k, v in TRUE.items()
    ]
    assert 0.75 < np.std(misses) < 1.25
    again = sf.fit(ARC, F, spectrum(0, **noise), method="ls", weights=results[0].noise.law)
    assert values_of(again) == pytest.approx(values_of(results[0]), rel=1e-4)


def test_spikes_and_gaps_are_named_by_their_rows():
    z = spectrum(share=0.01)
    z[[7, 30]] += [300, 90j]
    z[12] = complex(np.nan, np.nan)
    result = sf.fit(ARC, F, z, exclude=[3])
    assert (result.outliers, result.n) == ([7, 30], 96)
    assert values_of(result) == pytest.approx([*TRUE.values()], rel=0.02)
    assert np.flatnonzero(np.isnan(result.fitted)).tolist() == [3, 12]


def test_a_missing_element_is_seen_along_each_part():
    result = sf.fit(ARC, F, spectrum(sd=0.3) + 2j * np.pi * F * 1.5e-5)
    assert result.status == "doubtful"


def test_a_resonator_in_gigahertz():
    f, (a, b) = np.linspace(5.3e9, 5.302e9, 201), np.random.default_rng(2).normal(size=(2, 201))
    z = 0.8 * (1 - 2e4 / 3e4 * np.exp(0.3j) / (1 + 2j * 2e4 * (f / 5.3008e9 - 1)))
    model = "a*(1 - Q/Qc*exp(1j*phi)/(1 + 2j*Q*(x - f0)/f0))"
    found = sf.fit(model, f, z + 0.005 * (a + 1j * b)).params
    assert [found[k].value for k in ("Q", "Qc", "phi")] == pytest.approx([2e4, 3e4, 0.3], rel=0.02)
    assert found["f0"].value == pytest.approx(5.3008e9, rel=1e-6)


@pytest.mark.parametrize("frequency", [-100, -60, -3, 40])
def test_a_turn_keeps_its_direction(frequency):
    t, (a, b) = np.linspace(0, 1, 256), np.random.default_rng(0).normal(0, 0.02, (2, 256))
    z = np.exp((2j * np.pi * frequency - 4) * t) + a + 1j * b
    assert values_of(sf.fit("A*exp((2j*pi*f - r)*x)", t, z)) == pytest.approx(
        [1, frequency, 4], 0.03
    )


def test_the_other_convention_of_signs_gives_a_negative_time():
    z = (20 + 900 / (1 + 2j * np.pi * F * 0.003)).conj()
    result = sf.fit("R0 + R/(1 + 2j*pi*x*tau)", F, z, method="ls")
    assert values_of(result) == pytest.approx([20, 900, -0.003])


def test_replicates_pair_up_and_name_their_own_outliers(tmp_path, run_json):
    a, b = spectrum(0), spectrum(1)
    b[8] += 100j
    path = tmp_path / "z.csv"
    np.savetxt(path, np.c_[F, a.real, b.real, a.imag, b.imag], "%.8g", ",", header="f,re,re,im,im")
    path.write_text(path.read_text()[2:])
    result = sf.fit(ARC, data=path)
    assert (result.n, result.noise.flags[-1]) == (200, "10:im (2)")
    again = run_json("fit", path, ARC, *result.noise.flags)["fits"][0]
    assert again["params"]["tau"]["value"] == pytest.approx(result.params["tau"].value)
    low, high = sf.fit(ARC, F, spectrum(share=0.01)).band(10.0, prediction=True)
    assert (high - low).imag == pytest.approx((high - low).real, rel=0.1)


def test_a_stack_on_disk(tmp_path, run_json):
    np.save(tmp_path / "z.npy", [spectrum(0), spectrum(1)])
    np.save(tmp_path / "f.npy", F)
    found = run_json("fit", tmp_path / "z.npy", ARC, "--x", tmp_path / "f.npy")["fits"][1]
    wanted = sf.fit(ARC, F, spectrum(1)).params["tau"].value
    assert found["params"]["tau"]["value"] == pytest.approx(wanted)


def test_a_global_fit_is_saved_and_predicts(tmp_path, run):
    curves = [spectrum(k, share=0.01, R1=r) for k, r in enumerate((300.0, 900.0, 2000.0))]
    batch = sf.fit_many(ARC, F, curves, share=["n", "R0"])
    assert batch.values["R1"] == pytest.approx([300, 900, 2000], rel=0.01)
    assert batch[0].noise.law == "relative"
    batch[1].save(tmp_path / "fit.json")
    loaded = sf.load(tmp_path / "fit.json")
    assert loaded.predict(F) == pytest.approx(batch[1].fitted)
    for one in (batch, loaded):
        one.plot(tmp_path / "fit.png")
        one.report(tmp_path / "fit.html")
    (tmp_path / "new.csv").write_text("x\n10\n100\n")
    files = [str(tmp_path / name) for name in ("fit.json", "new.csv", "out.csv")]
    assert run("predict", *files[:2], "--out", files[2]).exit_code == 0
    table, wanted = pd.read_csv(files[2]), loaded.predict([10, 100])
    assert table["value"].tolist() == pytest.approx([*wanted.real, *wanted.imag])
    assert table["part"].tolist() == ["real"] * 2 + ["imaginary"] * 2


def test_a_real_function_of_a_complex_one_is_a_real_model():
    result = sf.fit("abs(A/(1 + 1j*x/corner))", F, np.abs(5 / (1 + 1j * F / 40)))
    assert values_of(result) == pytest.approx([5, 40])


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("a + b*x", {}, "Write 1j"),
        ("a*erf(1j*x*b)", {}, "erf takes only real"),
        ("log(y) = a + 1j*b*x", {}, "alone on its left"),
        (ARC, {"weights": "poisson"}, "for real readings"),
        (ARC, {"sigma_x": 1}, "for real readings"),
        (ARC, {"derive": {"z": "1j*R0"}}, "is complex"),
        ("dy/dx = 1j*k*y", {}, "complex|1j"),
    ],
)
def test_what_has_no_meaning_is_refused(model, options, cause):
    with pytest.raises(InputError, match=cause):
        sf.fit(model, F, spectrum(), **options)


def test_real_readings_do_not_pass_for_complex_ones():
    for fit, y in ((sf.fit, spectrum().real), (sf.fit_many, np.ones((3, 50)))):
        with pytest.raises(InputError, match="complex"):
            fit(ARC, F, y)
    with pytest.raises(InputError, match="complex"):
        sf.fit("line", data={"x": spectrum(), "y": F})
    with pytest.raises(InputError, match="Name x"):
        sf.fit(ARC, data={"im": F, "re": F, "f": F})
    with pytest.raises(InputError, match="one real part"):
        sf.fit(ARC, data={"f": F, "Zmod": F, "Zphz": F})
    with pytest.raises(InputError, match="complex"):
        sf.pls(data={"a": F, "b": F**2, "Z": spectrum()}, y="Z")
    with pytest.raises(InputError, match="must be real"):
        sf.invert(F, 1 / F, kernel="1/(1 + 1j*x*s)", grid=(1e-5, 1, 30))


@needs_shared
def test_the_battery_and_the_dummy_cell():
    f, real, imaginary = np.loadtxt(
        SHARED.parent / "spectra/battery_impedance.csv", delimiter=","
    ).T
    model = (
        "s = 2j*pi*x; Z = R0 + 1/(1/R1 + s*C1) + "
        "1/(1/(R2 + Z0*coth(sqrt(s*tau))/sqrt(s*tau)) + s*C2)"
    )
    result = sf.fit(model, f[imaginary < 0], (real + 1j * imaginary)[imaginary < 0])
    assert result.rss == pytest.approx(1.4031e-5, rel=1e-4)
    wanted = [0.016505, 0.0053358, 0.22039, 0.0091455, 0.14, 1262, 2.7653]
    assert values_of(result) == pytest.approx(wanted, rel=2e-3)
    cell = sf.fit("R0 + 1/(1/R1 + 2j*pi*x*C)", data=SHARED.parent / "spectra/dummy_cell.z")
    assert values_of(cell) == pytest.approx([29.1, 46.7, 10.4e-6], rel=4e-3)
