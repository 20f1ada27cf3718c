"""Leave-one-out beside ikpls, and how often pure noise passes for a model."""

import contextlib
import io
import sys
import tracemalloc

import numpy as np
from speed import seconds

import steadfit as sf


def spectra(n, m, seed=0):
    """Twenty sources of falling strength, with noise and an offset."""
    rng = np.random.default_rng(seed)
    amounts = rng.standard_normal((n, 20)) * 0.8 ** np.arange(20)
    x = amounts @ rng.standard_normal((20, m)) + 0.05 * rng.standard_normal((n, m)) + 3
    return x, amounts @ rng.standard_normal(20) + 0.05 * rng.standard_normal(n)


def ours(data):
    return sf.pls(*data, max_components=10, cv="loo").rmsecv


def by_ikpls(algorithm):
    from ikpls.fast_cross_validation.numpy import PLS

    def rmsecv(data):
        x, y = data
        model = PLS(algorithm, scale_X=False, scale_Y=False)
        with contextlib.redirect_stdout(io.StringIO()):
            errors = model.cross_validate(
                x,
                y,
                10,
                np.arange(len(y)),
                lambda true, found: (found - true).ravel(),
                n_jobs=1,
                verbose=0,
            )
        return np.sqrt(np.mean(np.array(list(errors.values())) ** 2, axis=0))

    return rmsecv


def speed():
    print("| samples x predictors | time | peer | time | ratio | memory / X | with all checks |")
    print("| --- " * 7 + "|")
    for n, m, name, peer in (
        (100, 20_000, "ikpls, algorithm 1", by_ikpls(1)),
        (2000, 200, "ikpls, algorithm 2", by_ikpls(2)),
        (500, 50_000, "`X @ X.T`", lambda data: data[0] @ data[0].T),
    ):
        data = spectra(n, m)
        if "ikpls" in name:
            assert np.allclose(ours(data), peer(data), rtol=1e-6)
        theirs, mine = (seconds([call], [data], count)[0] for call, count in ((peer, 3), (ours, 9)))
        (whole,) = seconds([lambda data: sf.pls(*data).status], [data], 1)
        tracemalloc.start()
        ours(data)
        share = tracemalloc.get_traced_memory()[1] / data[0].nbytes
        tracemalloc.stop()
        print(
            f"| {n} x {m} | {1e3 * mine:.3g} ms | {name} | {1e3 * theirs:.0f} ms | "
            f"{theirs / mine:.3g}x | {share:.2f} | {whole:.2g} s |"
        )


def noise(count):
    rng = np.random.default_rng(1)
    results = (
        sf.pls(rng.standard_normal((30, 2000)), rng.standard_normal(30)) for _ in range(count)
    )
    rows = [(r.scrambling_p <= 0.05, r.status == "ok", r.q2.max(), r.nested_q2) for r in results]
    passed, ok, best, nested = np.mean(rows, axis=0)
    print(
        f"\nOf {count} responses of pure noise (30 samples, 2,000 predictors), {passed:.1%} pass "
        "the "
        f"scrambling test and {ok:.1%} are called ok. The mean of the best q2 is {best:.3f}, and "
        "of "
        f"the nested q2 {nested:.3f}."
    )


if __name__ == "__main__":
    speed()
    noise(int(sys.argv[1]) if sys.argv[1:] else 1000)
