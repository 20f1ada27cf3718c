"""Reaction schemes on simulated data: speed beside SciPy, and recovery with no start."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import steadfit as sf

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from mechanism import BINDING, ENZYME

TRIALS = 8


def timed(call, repeats):
    best = np.inf
    for _ in range(repeats):
        started = time.process_time()
        answer = call()
        best = min(best, time.process_time() - started)
    return best, answer


def speed(name, case):
    """From the same start. SciPy gets LSODA at rtol 1e-7, and differences wide enough for that."""
    data = case.simulated()
    start = {k: v * (2, 0.5)[j % 2] for j, (k, v) in enumerate(case.truth.items())}

    def ours(**options):
        result = sf.fit(case.scheme, data=data, initial=case.initial, **options)
        return result.rss, [estimate.stderr for estimate in result.params.values()]

    def theirs():
        values = list(start.values())
        found = least_squares(
            lambda p: case.curves(p, 1e-7) - data["signal"],
            values,
            x_scale=values,
            diff_step=1e-4,
            bounds=(0, np.inf),
        )
        return 2 * found.cost

    ours(start=start, method="ls")
    own, (rss, _) = timed(lambda: ours(start=start, method="ls"), 5)
    other, their_rss = timed(theirs, 2)
    searched, robust = timed(lambda: ours(method="ls"), 1)[0], timed(ours, 1)[0]
    print(
        f"{name}: {1e3 * own:.1f} ms, SciPy {1e3 * other:.0f} ms, ratio {other / own:.0f} "
        f"(RSS {rss:.6g} and {their_rss:.6g}); no start {searched:.2f} s, robust {robust:.2f} s"
    )
    return other / own


def recovery(name, case):
    found = covered = 0
    for seed in range(TRIALS):
        result = sf.fit(
            case.scheme, data=case.simulated(seed), initial=case.initial, method="ls", seed=seed
        )
        misses = [abs(e.value - case.truth[k]) / e.stderr for k, e in result.params.items()]
        found += all(miss < 4 for miss in misses)
        covered += sum(miss < 1.96 for miss in misses)
    print(
        f"{name}, no start: {found} of {TRIALS} fits have every constant within 4 standard errors; "
        f"{covered} of {TRIALS * len(case.truth)} values are within 1.96"
    )


if __name__ == "__main__":
    cases = {"binding and isomerization": BINDING, "stiff enzyme": ENZYME}
    ratios = [speed(*pair) for pair in cases.items()]
    for pair in cases.items():
        recovery(*pair)
    sys.exit(min(ratios) < 20)
