"""How the default fit does when it is told nothing of the noise, beside one that is told all."""

import itertools
import warnings

import numpy as np
from measuring import count_asked, headline, on_all_cores, percent, say, table
from noise_cases import DESIGNS, NOISES, setting, told_values
from scipy.optimize import least_squares
from scipy.stats import t as student

import steadfit as sf

FEWEST_FOR_DRIFT = 30
SCIPY_TRIALS = 250
CORRELATED = ("shared", "drift")


def ours(own, y, blunder):
    """The value, and whether it is covered, far off though ok, trimmed, doubtful and plain."""
    result, truth = sf.fit(own.design.model, own.x, y), own.design.truth[own.design.name]
    estimate, is_ok = result.params[own.design.name], result.status == "ok"
    value, (low, high), noise = estimate.value, estimate.ci, result.noise
    is_far = is_ok and not 2 * low - value <= truth <= 2 * high - value
    is_trimmed = bool(set(result.outliers) - {blunder})
    is_plain = (noise.law, noise.tails, noise.correlation) == ("even", "normal", "none")
    return value, low <= truth <= high, is_far, is_trimmed, not is_ok, is_plain and not is_trimmed


def scipys(own, y):
    """From the truth, the value and coverage by plain squares, and by soft_l1 at a robust scale."""
    design = own.design
    truth, j = np.array(list(design.truth.values())), list(design.truth).index(design.name)
    dof, options, found = len(y) - len(truth), {"method": "lm"}, []
    for _ in range(2):
        fit = least_squares(
            lambda shares: design.curve(own.x, *shares * truth) - y, np.ones(len(truth)), **options
        )
        variance = np.linalg.pinv(fit.jac.T @ fit.jac)[j, j] * 2 * fit.cost / dof
        found += [
            fit.x[j] * truth[j],
            (fit.x[j] - 1) ** 2 <= student.ppf(0.975, dof) ** 2 * variance,
        ]
        scale = 1.4826 * np.median(np.abs(fit.fun))
        options = {"loss": "soft_l1", "f_scale": scale, "ftol": 1e-5, "max_nfev": 100}
    return found


def figures(name, noise, has_blunder, count, with_scipy=True):
    own = setting(name, noise, has_blunder, count)
    truth = own.design.truth[own.design.name]

    def error(values):
        return np.quantile(np.nan_to_num(np.abs(values - truth), nan=1e300), 0.8)

    best = told_values(own)
    told = error(best)
    rows = np.array([ours(own, *trial) for trial in zip(own.y, own.blunders, strict=True)])
    keys = ("cover", "far", "trimmed", "doubtful", "plain")
    found = dict(zip(keys, rows[:, 1:].mean(axis=0), strict=True))
    found |= {"error": error(rows[:, 0]) / told, "n": len(own.x)}
    if with_scipy:
        with warnings.catch_warnings(action="ignore"):
            rows = np.array([scipys(own, y) for y in own.y[:SCIPY_TRIALS]])
        for k, key in ((0, "scipy"), (2, "soft_l1")):
            found[key] = rows[:, k + 1].mean(), error(rows[:, k]) / error(best[:SCIPY_TRIALS])
    return found


def shortfalls(noise, has_blunder, found):
    """The figures that miss their targets."""
    n = found["n"]
    if noise == "drift" and n < FEWEST_FOR_DRIFT:
        return set()
    is_excused = n <= 8 and has_blunder and noise in ("relative", "mixed", "counts")
    misses = {
        "cover": found["cover"] < (0.89 if noise in CORRELATED else 0.92),
        "error": found["error"] > (1.4 if n <= 14 else 1.15) and not is_excused,
        "far": found["far"] > 0.01,
        "trimmed": found["trimmed"] > 0.05 and noise != "heavy",
        "doubtful": found["doubtful"] > (0.5 if noise == "drift" else 0.1),
        "plain": found["plain"] < 0.93 and noise == "even" and not has_blunder,
    }
    return {key for key, is_missed in misses.items() if is_missed}


def row(name, noise, has_blunder, found):
    missed = shortfalls(noise, has_blunder, found)
    cells = {key: percent(found[key]) for key in ("cover", "far", "trimmed", "doubtful", "plain")}
    cells = {"cover": cells["cover"], "error": f"{found['error']:.2f}"} | cells
    peers = [f"{100 * found[key][0]:.0f}, {found[key][1]:.2f}" for key in ("scipy", "soft_l1")]
    marked = (f"**{text}**" if key in missed else text for key, text in cells.items())
    return name, noise + " + blunder" * has_blunder, *marked, *peers


def main(count):
    settings = list(itertools.product(NOISES, DESIGNS, (False, True)))
    arguments = [(name, noise, has_blunder, count) for noise, name, has_blunder in settings]
    found = dict(zip(arguments, on_all_cores(figures, arguments), strict=True))
    held = {
        key: own for key, own in found.items() if key[1] != "drift" or own["n"] >= FEWEST_FOR_DRIFT
    }
    ratios = np.array([(own["error"], own["scipy"][1]) for own in held.values()])
    covers = np.array([(own["cover"], own["scipy"][0]) for own in held.values()])
    headline(
        f"Over {len(held)} designs and kinds of noise, the default's error is typically "
        f"{np.median(ratios[:, 0]):.2f} times that of a fit told the noise, and at most "
        f"{ratios[:, 0].max():.2f}; SciPy's is {np.median(ratios[:, 1]):.2f}, and up to "
        f"{ratios[:, 1].max():.0f}. Its 95% intervals cover in {covers[:, 0].min():.0%} or more; "
        f"SciPy's in as few as {covers[:, 1].min():.0%}."
    )
    even = np.mean([own["cover"] for key, own in found.items() if key[1] == "even"])
    missed = sum(bool(shortfalls(key[1], key[2], own)) for key, own in found.items())
    say(
        f"{count:,} trials each, of which SciPy fits {SCIPY_TRIALS}. On even noise the intervals "
        f"cover in {percent(even)}% on average. Bold figures miss their targets, in "
        f"{missed} of the {len(held)} settings that have any."
    )
    columns = ("cover", "error", "far off", "trimmed", "doubtful", "plain", "SciPy", "`soft_l1`")
    table(("design", "noise", *columns), [row(*key[:3], own) for key, own in found.items()])


if __name__ == "__main__":
    main(count_asked(1000))
