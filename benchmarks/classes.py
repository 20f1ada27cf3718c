"""Classes of noise, of unequal size and of olive oils, and `--preprocess auto` on real spectra."""

import sys
from pathlib import Path

import numpy as np
from measuring import digits, on_all_cores, percent, say, table
from sklearn.cross_decomposition import PLSRegression

import steadfit as sf

NOISE = {  # the independent samples of each class, the readings of each, and the trials
    "30 and 30": ((30, 30), 1, 300),
    "48 and 12": ((48, 12), 1, 60),
    "three of 20": ((20, 20, 20), 1, 60),
    "15 and 15, each read twice, unannounced": ((15, 15), 2, 100),
}
FIXED = [
    [],
    ["snv"],
    ["msc"],
    ["savgol:11,2,0"],
    ["savgol:11,2,1"],
    ["savgol:21,2,1"],
    ["savgol:11,2,2"],
    ["savgol:21,2,2"],
    ["snv", "savgol:11,2,1"],
]
RESPONSES = {"gasoline.csv": ["octane"], "corn_m5.csv": ["moisture", "oil", "protein", "starch"]}
SPLITS = 30


def labels(sizes):
    return np.repeat(list("abcdefgh")[: len(sizes)], sizes)


def on_noise(sizes, readings, seed):
    """Half of a replicate's variance is its sample's."""
    rng, y = np.random.default_rng(seed), np.repeat(labels(sizes), readings)
    x = np.repeat(rng.standard_normal((sum(sizes), 5000)), readings, axis=0)
    result = sf.pls(x + rng.standard_normal(x.shape) if readings > 1 else x, y)
    predicts = all(warning.code != "no-prediction" for warning in result.warnings)
    return predicts, result.status == "ok", result.balanced_accuracy


def noise():
    rows = []
    for name, (sizes, readings, count) in NOISE.items():
        trials = on_all_cores(on_noise, [(sizes, readings, seed) for seed in range(count)])
        rows.append((name, count, *map(percent, np.mean(trials, axis=0))))
    say("Classes of pure noise, with 60 rows and 5,000 columns, in percent:")
    table(("classes", "trials", "said to predict", "ok", "balanced accuracy"), rows)


def on_unequal(seed):
    rng = np.random.default_rng(seed)
    y, new_y = labels((50, 10)), labels((200, 200))
    x, new = (rng.standard_normal((len(own), 1000)) for own in (y, new_y))
    x[y == "b", :30] += 1
    new[new_y == "b", :30] += 1
    result = sf.pls(x, y)
    peer = PLSRegression(result.components, scale=False).fit(x, y == "b").predict(new) > 0.5
    right = np.array([result.predict(new) == new_y, peer == (new_y == "b")])
    return *right.reshape(4, -1).mean(axis=1), result.balanced_accuracy


def unequal():
    large, small, *peer, quoted = np.mean(on_all_cores(on_unequal, [(k,) for k in range(50)]), 0)
    say(
        f"With classes of 50 and 10 samples and 1,000 columns, {percent(large)}% and "
        f"{percent(small)}% of their new samples are classed rightly, and the quoted balanced "
        f"accuracy is {percent(quoted)}%. scikit-learn's PLS with a threshold of 0.5 gets "
        f"{percent(peer[0])}% and {percent(peer[1])}%."
    )


def on_split(path, seed):
    """By response: the test error of each fixed choice, that of auto, and auto's nested error."""
    header, data = path.read_text().split("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1)
    y, x = np.split(data, [len(RESPONSES[path.name])], axis=1)
    assert header.startswith(",".join(RESPONSES[path.name]))
    train = np.random.default_rng(seed).permutation(len(x)) < 0.75 * len(x)
    errors = []
    for steps in (*FIXED, "auto"):
        result = sf.pls(x[train], y[train], preprocess=steps)
        found = result.predict(x[~train]).reshape(y[~train].shape)
        errors.append(np.sqrt(np.mean((found - y[~train]) ** 2, axis=0)))
    return np.array([*errors, [one.nested_rmse for one in result]]).T


def preprocessing(folder):
    rows = []
    for file, names in RESPONSES.items():
        trials = on_all_cores(on_split, [(folder / file, seed) for seed in range(SPLITS)])
        for name, (*fixed, auto, nested) in zip(names, np.mean(trials, axis=0), strict=True):
            best = f"`{' '.join(FIXED[np.argmin(fixed)]) or 'none'}`"
            errors = map(digits, (fixed[0], min(fixed), auto, nested))
            rows.append((name, best, *errors, f"{auto / min(fixed):.3f}"))
    say(
        f"Test errors of near-infrared calibrations, in the mean over {SPLITS} random splits that "
        f"keep a quarter aside. The best of {len(FIXED)} fixed choices is picked with hindsight."
    )
    header = "response", "best fixed choice", "none", "best", "`auto`", "quoted by `auto`"
    table((*header, "`auto` / best"), rows)


def oils(path):
    data, rows = sf.read(path, transpose=True), []
    for name, options in {
        "default": {},
        "`--preprocess auto`": {"preprocess": "auto"},
        "`--cv-groups none`, which parts the duplicates": {"cv_groups": "none"},
    }.items():
        result = sf.pls(data=data, y="Wavenumbers", **options)  # the header of the countries
        right = np.trace(result.confusion) / result.n
        rows.append(
            (name, result.to_dict()["cv"], *map(percent, (result.balanced_accuracy, right)))
        )
    say("Sixty olive oils from four countries, each measured twice, in percent:")
    table(("options", "validation", "balanced accuracy", "spectra classed rightly"), rows)


def main():
    noise()
    unequal()
    for folder in map(Path, sys.argv[1:2]):
        root = folder if (folder / "spectra").is_dir() else folder.parent
        preprocessing(root / "pls" / "nir")
        oils(root / "spectra" / "olive_oils.csv")


if __name__ == "__main__":
    main()
