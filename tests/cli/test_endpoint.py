"""Endpoint plates with a layout: blanks, percent of controls, Z' and heat maps."""

import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import steadfit as sf
from steadfit.data.plate_controls import wild

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "simulated_endpoint.py"))
grid, DOSES, IC50 = EXAMPLE["grid"], EXAMPLE["DOSES"], EXAMPLE["IC50"]
LAYOUT, PERCENT = EXAMPLE["screen_layout"](), ("--normalize", "dead:DMSO")
QUICK = "--method", "ls"


def plate(seed=0, gain=1.0):
    """As the file rounds it."""
    readings = EXAMPLE["screen_plate"](np.random.default_rng(seed), gain)
    return np.array([[float(f"{value:.5g}") for value in row] for row in readings])


def percent(readings):
    low, high = readings[:, 11].mean(), readings[:, 0].mean()
    return 100 * (readings - low) / (high - low)


def values(found, name="ec50"):
    return [fit["params"][name]["value"] for fit in found["fits"]]


def notes(found):
    return " ".join(warning["message"] for warning in found["fits"][0]["warnings"])


@pytest.fixture
def files(tmp_path):
    """The arguments for these plates by their titles, in one file."""

    def arguments(plates, layout=LAYOUT, model="4pl"):
        (tmp_path / "export.csv").write_text("".join(grid(*own) for own in plates.items()))
        (tmp_path / "map.csv").write_text(layout)
        return "fit", tmp_path / "export.csv", model, "--layout", tmp_path / "map.csv"

    return arguments


def test_percent_of_controls_and_z_prime_are_the_textbook_ones(files, run_json):
    plates = {"Plate 1": plate(), "Plate 2": plate(1, 0.4)}
    found = run_json(*files(plates), *PERCENT, *QUICK)
    assert [fit["curve"] for fit in found["fits"]] == [f"sample={name}" for name in IC50]
    y = np.concatenate([percent(own)[2:4, 1:11].ravel() for own in plates.values()])
    peer = curve_fit(
        lambda x, b, t, c, h: b + (t - b) / (1 + (x / c) ** h), np.tile(DOSES, 4), y, [0, 100, 2, 1]
    )[0]
    assert [values(found, name)[1] for name in ("top", "ec50")] == pytest.approx(peer[1:3], 1e-4)
    for entry, (name, own) in zip(found["plates"], plates.items(), strict=True):
        high, low = own[:, 0], own[:, 11]
        z = 1 - 3 * (high.std(ddof=1) + low.std(ddof=1)) / (high.mean() - low.mean())
        assert (entry["name"], entry["z_prime"]) == (name, pytest.approx(z))
        assert (len(entry["wells"]), entry["wells"]["B3"]) == (96, own[1, 2])
        assert entry["values"]["B3"] == pytest.approx(percent(own)[1, 2])


def test_a_wild_control_is_left_out_unless_least_squares_is_asked_for(files, run_json):
    readings = plate()
    clean = run_json(*files({"": readings}), *PERCENT)
    readings[3, 0] = 2500
    found, textbook = (run_json(*files({"": readings}), *PERCENT, *more) for more in ((), QUICK))
    assert values(found, "top") == pytest.approx(values(clean, "top"), rel=0.02)
    assert min(values(textbook, "top")) > 108
    (entry,) = found["plates"]
    assert entry["outliers"] == ["D1"]
    assert entry["z_prime"] > 0.7 > 0 > entry["z_prime_of_all"] == textbook["plates"][0]["z_prime"]
    assert "well D1" in notes(found)


@pytest.mark.parametrize("n", [3, 4, 8, 16])
def test_sound_controls_are_seldom_called_wild(n):
    samples = 100 + 5 * np.random.default_rng(n).standard_normal((1000, n))
    assert np.mean([wild(own, 100, 5).any() for own in samples]) < 0.01
    samples[:, 0] = 20
    assert np.mean([wild(own, 100, 5)[0] for own in samples]) > 0.9


def test_one_bad_plate_does_not_stop_the_rest(files, run, run_json):
    flat = np.random.default_rng(0).normal(2000, 100, (8, 12))
    alone = run_json(*files({"Plate 1": plate()}), *PERCENT, *QUICK)
    found = run_json(*files({"Plate 1": plate(), "Plate 2": flat}), *PERCENT, *QUICK)
    assert values(found) == pytest.approx(values(alone))
    assert "do not differ" in found["plates"][1]["left_out"]
    assert "Left out 'Plate 2'" in notes(found)
    refusal = run(*files({"Plate 2": flat}), *PERCENT)
    assert refusal.exit_code == 2
    assert "do not differ" in refusal.stderr
    assert "leave out --normalize" in refusal.stderr


@pytest.mark.parametrize(
    ("layout", "more", "said"),
    [
        (LAYOUT, ("--normalize", "dead:DMS0"), "Did you mean 'DMSO'"),
        (LAYOUT, ("--normalize", "dead"), "LOW:HIGH"),
        (LAYOUT, ("--blank", "medium"), "not in"),
        (LAYOUT, ("--window", "initial"), "leave it out"),
        (LAYOUT, ("--exclude", "3"), "Name wells"),
        (LAYOUT, ("--y", "OD600"), "no read"),
        ("well,sample\nA1:H12,a\n", (), "called concentration"),
        ("well,sample,dose\nI1:P24,a,1\n", (), "has no readings"),
        ("plate,well,dose\nleft,A1,1\nright,A1,2\n", (), "Use these names"),
    ],
)
def test_bad_input_is_told_its_cause(files, run, layout, more, said):
    outcome = run(*files({"OD450": plate()}, layout), *more)
    assert outcome.exit_code == 2
    assert said in " ".join(outcome.stderr.split())


def test_blanks_are_subtracted_plate_by_plate(files, run_json):
    layout = LAYOUT.replace("dead", "Blank")
    found = run_json(
        *files({"Plate 1": plate(), "Plate 2": plate() + 5000}, layout), "--by", "plate", *QUICK
    )
    assert values(found, "bottom")[:4] == pytest.approx(values(found, "bottom")[4:], abs=1)
    assert found["plates"][0]["blank"] == pytest.approx(plate()[:, 11].mean())
    assert "Not fitted" in notes(found)


def test_controls_give_z_prime_unasked(files, run_json):
    asked, unasked = (run_json(*files({"": plate()}), *more, *QUICK) for more in (PERCENT, ()))
    assert unasked["plates"][0]["z_prime"] == pytest.approx(asked["plates"][0]["z_prime"])
    assert values(unasked) == pytest.approx(values(asked), 1e-4)
    assert min(values(unasked, "top")) > 3e4


def test_reads_are_never_pooled(files, run_json):
    titles = [f"Plate {k} {nm} nm" for k in (1, 2) for nm in (450, 620)]
    arguments = *files({title: plate(k) for k, title in enumerate(titles)}), *QUICK
    found = run_json(*arguments, "--where", "sample=beta")
    assert [(fit["curve"], fit["n"]) for fit in found["fits"]] == [
        (f"sample=beta, read={nm} nm", 40) for nm in (450, 620)
    ]
    for choice in (("--y", "620 nm"), ("--where", "read=620 nm")):
        assert values(run_json(*arguments, *choice))[1] == pytest.approx(values(found)[1])


def test_wells_that_differ_in_any_column_are_not_replicates(files, run_json):
    lines = [
        f"A{c}:B{c},drug,{x},HeLa,{c}\nC{c}:D{c},drug,{x},HEK,{c}" for c, x in enumerate(DOSES, 2)
    ]
    found = run_json(
        *files({"": plate()}, "well,compound,uM,cells,step\n" + "\n".join(lines)), *QUICK
    )
    assert values(found) == pytest.approx([IC50["alpha"], IC50["beta"]], rel=0.25)


def test_controls_may_be_named_among_the_doses(files, run, run_json):
    doses = (f"C{c}:D{c},{x}" for c, x in enumerate(DOSES, 2))
    arguments = files({"": plate()}, "\n".join(["well,dose", "A1:H1,DMSO", "A12:H12,dead", *doses]))
    assert values(run_json(*arguments, *PERCENT), "top") == pytest.approx([100], abs=5)
    assert "Give --layout" in " ".join(run(*arguments[:3], *PERCENT).stderr.split())


def as_grids(names):
    """A layout for each plate, in which row A has the one sample."""
    head = "," + ",".join(map(str, range(2, 12)))
    doses = "concentration" + head + "\nA," + ",".join(map(str, DOSES)) + "\n\n"
    return doses + "".join(f"Plate {k}\nsample{head}\nA{f',{name}' * 10}\n\n" for k, name in names)


def as_list(names):
    rows = (f"{k},A{c},{name},{x}" for k, name in names for c, x in enumerate(DOSES, 2))
    return "\n".join(["plate,well,sample,concentration", *rows])


@pytest.mark.parametrize("written", [as_list, as_grids])
def test_each_file_takes_its_own_layout(tmp_path, written):
    paths = [tmp_path / f"run_{k}.csv" for k in (10, 2)]
    for path, readings in zip(paths, (plate(), plate()[::-1]), strict=True):
        path.write_text(grid("", readings))
    (tmp_path / "map.csv").write_text(written([(2, "delta"), (10, "alpha")]))
    batch = sf.fit_many("4pl", data=paths, layout=tmp_path / "map.csv", fix={"hill": -1})
    for name in ("alpha", "delta"):
        assert batch[name].params["ec50"].value == pytest.approx(IC50[name], rel=0.4)
    assert [entry["source"] for entry in batch.plates] == list(map(str, paths))


def test_a_list_a_frame_and_a_long_table_give_the_same_as_grids(files, run_json, tmp_path):
    plates = {"Plate 1": plate(), "Plate 2": plate(1, 0.4)}
    wanted = values(run_json(*files(plates), *PERCENT, *QUICK), "top")
    cells = [(name, r, c) for name in plates for r in range(8) for c in range(12)]
    wells = {
        "plate": [int(name[-1]) for name, _, _ in cells],
        "well": [f"{'ABCDEFGH'[r]}{c + 1:02}" for _, r, c in cells],
        "signal": [plates[name][r, c].item() for name, r, c in cells],
    }
    long = wells | {
        "drug": [{0: "DMSO", 11: "dead"}.get(c, list(IC50)[r // 2]) for _, r, c in cells],
        "dose": [DOSES[c - 1].item() if 0 < c < 11 else None for _, _, c in cells],
    }
    for columns, more in ((wells, {"layout": tmp_path / "map.csv"}), (long, {})):
        with (tmp_path / "list.csv").open("w", newline="") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        for data in (columns, tmp_path / "list.csv"):
            batch = sf.fit_many("4pl", data=data, normalize=("dead", "DMSO"), method="ls", **more)
            assert batch.values["top"] == pytest.approx(wanted, 1e-4)
            assert [len(entry["wells"]) for entry in batch.plates] == [96, 96]


@pytest.mark.parametrize("controls", ["dead:DMSO", "DMSO:dead"])
def test_limits_become_percent_too(files, run_json, tmp_path, controls):
    readings = plate()
    arguments = *files({"": readings}), "--normalize", controls, "--where", "sample=beta", *QUICK
    whole = run_json(*arguments)
    readings[2:4, 1:11][readings[2:4, 1:11] < 5000] = -1
    (tmp_path / "export.csv").write_text(grid("", readings).replace(",-1", ",<5000"))
    found = run_json(*arguments)
    assert found["fits"][0]["n"] == 20
    assert values(found) == pytest.approx(values(whole), rel=0.3)
    assert values(found, "bottom") == pytest.approx(values(whole, "bottom"), abs=10)


def test_three_plates_are_repeats(files, run_json):
    arguments = files({f"Plate {k}": plate(k, 1 / k) for k in (1, 2, 3)})
    found = run_json(*arguments, *PERCENT, "--where", "sample=beta")
    assert len(found["fits"][0]["repeats"]) == 3
    assert values(found) == pytest.approx([IC50["beta"]], rel=0.15)
    assert all(abs(entry["residuals"]["C5"]) < 10 for entry in found["plates"])


def test_other_options_work_on_the_wells(files, run_json):
    chosen = "--where", "sample=alpha", "--where", "sample=beta"
    found = run_json(*files({"": plate()}), *PERCENT, *chosen, "--share", "hill", "--test", "ec50")
    assert found["shared"]["hill"]["value"] == pytest.approx(-1, abs=0.2)
    assert found["tests"][0]["p"] < 1e-6


def test_an_outlier_is_named_by_its_well_and_drawn_there(files, run, tmp_path):
    readings = plate()
    readings[2, 4] += 15000
    out = {
        name: tmp_path / f"o.{end}"
        for name, end in (("residuals", "csv"), ("report", "html"), ("save", "json"))
    }
    flags = [word for name, path in out.items() for word in (f"--{name}", path)]
    assert "well C5" in run(*files({"": readings}), "--where", "sample=beta", *flags).stdout
    with out["residuals"].open(encoding="utf-8-sig") as file:
        assert [row["well"] for row in csv.DictReader(file) if row["outlier"] == "1"] == ["C5"]
    assert "Readings and residuals" in out["report"].read_text(encoding="utf-8")
    loaded = sf.load(out["save"])
    assert "well C5" in repr(loaded[0])
    shown, residuals = (axes.images[0].get_array() for axes in loaded.plot().axes if axes.images)
    np.testing.assert_array_equal(shown, readings)
    assert residuals[2, 4] == pytest.approx(15000, rel=0.2)


def test_a_well_is_left_out_of_one_plate_or_of_all(files, run, run_json):
    line = files({"Plate 1": plate(0), "Plate 2": plate(1)})
    usual = run_json(*line, "--method", "ls")["fits"][0]["n"]
    for well, fewer in (("a05 of Plate 2", 1), ("A5", 2)):
        assert run_json(*line, "--exclude", well)["fits"][0]["n"] == usual - fewer
    assert "but the wells are A1 of Plate 1" in run(*line, "--exclude", "A5 of Plate 3").stderr
    assert "Name wells" in run(*line, "--exclude", "5").stderr
