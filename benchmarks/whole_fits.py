"""The verdict on a global fit as a whole, and its errors under noise that all curves share."""

import numpy as np
from measuring import count_asked, on_all_cores, percent, say, table
from scipy.optimize import least_squares
from scipy.signal import lfilter

import steadfit as sf

RATES = {"k1": 1 / 10, "k2": 1 / 100}
MODEL = "A1*exp(-k1*x) + A2*exp(-k2*x) + b"
SIZES = ((5, 30), (5, 300), (20, 100), (100, 30), (100, 300))
LAWS = ("even", "relative", "counts")


def times(points):
    return np.append(0, np.geomspace(1, 500, points - 1))


def decays(x, rates):
    return np.array([*np.exp(-np.outer(rates, x)), np.ones(len(x))])


def spectra(curves, random):
    """Smooth over the curves: the two amplitudes and the background."""
    place = np.linspace(0, 1, curves)[:, None]
    return (0.4 + np.exp(-(((place - random.uniform(0, 1, 3)) / 0.3) ** 2))) * [1000, 1000, 100]


def sd_of(law, truth):
    return {"even": 10 + 0 * truth, "relative": 0.02 * truth, "counts": np.sqrt(truth)}[law]


def misfit(x, truth, sd):
    """The chi-square that the model leaves of these curves, with no noise."""

    def left(logs):
        columns, y = decays(x, np.exp(logs)).T / sd[:, :, None], (truth / sd)[:, :, None]
        basis = np.linalg.qr(columns)[0]
        return (y - basis @ (basis.mT @ y)).ravel()

    return 2 * least_squares(left, np.log(list(RATES.values())), xtol=1e-4).cost


def with_third(x, truth, law, random):
    """Of any lifetime and spectrum, and just so strong that it leaves 3 times the root of all."""
    lifetime = np.exp(random.uniform(np.log(3), np.log(1000)))
    spectrum = np.cos(random.uniform(0, 6) * np.linspace(0, 1, len(truth)) + random.uniform(0, 6))
    third, size = np.outer(spectrum, np.exp(-x / lifetime)), 30.0
    for _ in range(4):
        left = misfit(x, truth + size * third, sd_of(law, np.abs(truth + size * third)))
        size *= np.sqrt(3 * np.sqrt(truth.size) / left)
    is_sound = 0.95 < left / 3 / np.sqrt(truth.size) < 1.05 and (truth + size * third).min() > 10
    return truth + size * third if is_sound else with_third(x, truth, law, random)


def readings(law, truth, random):
    if law == "counts":
        return random.poisson(truth).astype(float)
    return truth + sd_of(law, truth) * random.standard_normal(truth.shape)


def with_common(kind, size, drift, truth, random):
    """`size` is 1 for an offset of 10 or a factor of 1%. A spectrum is an offset by curve."""
    steps = random.standard_normal(truth.shape[1] + 300) * np.sqrt(1 - drift**2)
    course = size * lfilter([1], [1, -drift], steps)[300:]
    slope = np.linspace(-10, 20, len(truth))[:, None]
    return truth + course * {"offset": 10, "factor": 0.01 * truth, "spectrum": slope}[kind]


def trial(curves, points, law, random, third=False, common=None, **options):
    x = times(points)
    truth = spectra(curves, random) @ decays(x, list(RATES.values()))
    truth = with_third(x, truth, law, random) if third else truth
    truth = with_common(*common, truth, random) if common else truth
    ys = readings(law, truth, random)
    return sf.fit_many(MODEL, x, ys, share=list(RATES), **{"ci": "wald", **options})


def flagged(curves, points, law, third, trials):
    random = np.random.default_rng([curves, points, LAWS.index(law)])
    return np.mean(
        [trial(curves, points, law, random, third).verdict != "ok" for _ in range(trials)]
    )


def covered(curves, points, law, common, trials):
    """The shares of the shared values that are covered, of ok fits, and of those that name it."""
    random, rows = np.random.default_rng([curves, points]), []
    for _ in range(trials):
        batch = trial(curves, points, law, random, common=common)
        found = sorted(batch.shared.values(), key=lambda own: -own.value)
        hits = [own.ci[0] <= k <= own.ci[1] for own, k in zip(found, RATES.values(), strict=True)]
        is_named = batch[0].noise.correlation.startswith("common")
        rows.append((np.mean(hits), batch.verdict == "ok", is_named))
    return np.mean(rows, axis=0)


COMMON = {
    "offset": (20, 60, "even", ("offset", 1, 0)),
    "faint offset": (20, 60, "even", ("offset", 0.2, 0)),
    "offset on 3 curves": (3, 60, "even", ("offset", 2, 0)),
    "factor, on counts": (10, 60, "counts", ("factor", 3, 0)),
    "offset with a spectrum": (20, 60, "even", ("spectrum", 1, 0)),
    "drifting offset": (20, 60, "even", ("offset", 1, 0.9)),
    "drifting factor": (20, 60, "even", ("factor", 2, 0.9)),
}


def _verdicts(scale):
    # The largest design is slow, so it has fewer trials.
    cases = [
        (*size, law, max(1, scale // (4 if size == SIZES[-1] else 1)))
        for size in SIZES
        for law in LAWS
    ]
    shares = on_all_cores(flagged, [(*own[:3], third, own[3]) for own in cases for third in (1, 0)])
    shares, trials = (
        np.reshape(shares, (-1, len(LAWS), 2)),
        np.reshape([own[3] for own in cases], (-1, len(LAWS))),
    )
    rows = [
        [f"{curves} x {points}", count.sum(), *map(percent, own.mean(axis=0))]
        for (curves, points), own, count in zip(SIZES, shares, trials, strict=True)
    ]
    overall = np.average(shares.reshape(-1, 2), axis=0, weights=trials.ravel())
    rows.append(["all", trials.sum(), *map(percent, overall)])
    table(["curves x points", "trials", "flagged, with a third decay (%)", "without (%)"], rows)


def _coverage(trials):
    found = on_all_cores(covered, [(*own, trials) for own in COMMON.values()])
    rows = [[name, *map(percent, own)] for name, own in zip(COMMON, found, strict=True)]
    rows.append(["all", *map(percent, np.mean(found, axis=0))])
    header = ["common noise", "covered (%)", "ok (%)", "in the fit's noise (%)"]
    table(header, rows)
    say(f"Each row has {trials} trials, with two shared rates in each.")


if __name__ == "__main__":
    _verdicts(scale := count_asked(6))
    _coverage(4 * scale)
