"""A matrix of time against wavelength: speed and minimum, beside SciPy with variable projection."""

import sys
from pathlib import Path

import numpy as np
from measuring import ms, on_all_cores, percent, say, seconds, table, times
from scipy.optimize import least_squares
from scipy.special import erfc

import steadfit as sf

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from matrix import RATES, WIDTH, simulated


def by_scipy(time, labels, y, start):
    """The amplitudes and a background are projected out, of all curves at once."""
    u = (labels - labels.mean()) / (np.ptp(labels) / 2)

    def residuals(values):
        rates, width, zero = values[:3, None], values[3], values[4:]
        delay = (
            time - np.polynomial.polynomial.polyval(u if zero[1:].size else u[:1], zero)[:, None]
        )
        power = np.minimum(rates * (rates * width**2 / 2 - delay[:, None]), 700)
        basis = np.ones((len(delay), 4, len(time)))
        basis[:, :3] = np.exp(power) * erfc((rates * width - delay[:, None] / width) / 2**0.5) / 2
        if len(basis) == 1:
            q = np.linalg.qr(basis[0].T)[0]
            return (y - y @ q @ q.T).ravel()
        amplitudes = np.linalg.solve(basis @ basis.mT, basis @ y[:, :, None])
        return (y - (amplitudes * basis).sum(axis=1)).ravel()

    return 2 * least_squares(residuals, start, x_scale="jac").cost


def row(name, data, degree, start):
    curves = data.curves if isinstance(data, sf.Reading) else None
    columns = {c.name: c.y for c in curves} if curves else dict(list(data.items())[1:])
    time = curves[0].x if curves else next(iter(data.values()))
    labels = np.array([float(label.split()[0]) for label in columns])
    y, found = np.array(list(columns.values())), {}

    def ours(method):
        def fit(_):
            irf = f"gaussian:{degree}"
            found[method] = sf.fit_many("exp3", data=data, irf=irf, share="k1,k2,k3", method=method)
            return found[method].shared["k2"].stderr

        return fit

    def theirs(_):
        found["scipy"] = by_scipy(time, labels, y, start[: 5 + degree])

    plain, peer = seconds([ours("ls"), theirs], [None], 2)
    (default,) = seconds([ours("auto")], [None], 1)
    squares = f"{found['ls'].rss.sum() / found['scipy']:.4f}"
    return (
        name,
        ms(peer),
        ms(plain),
        times(peer / plain),
        squares,
        ms(default),
        times(peer / default),
    )


def covered(seed):
    data, spectra = simulated(seed, 90, 26)
    batch = sf.fit_many("exp3", data=data, irf="gaussian:3", ci="wald")
    truth = dict(zip(("k1", "k2", "k3"), RATES, strict=True))
    truth |= {"t0": 1.2, "t0_1": 0.45, "irf_sigma": WIDTH}
    shared = [batch.shared[n].ci[0] <= value <= batch.shared[n].ci[1] for n, value in truth.items()]
    pairs = zip(batch.spectra["species_associated"].values(), spectra, strict=True)
    misses = [np.abs(own["values"] - row) / own["stderr"] for own, row in pairs]
    return np.mean(shared[:3]), np.mean(shared[3:]), np.mean(np.array(misses) < 1.96)


def main():
    sf.fit_many("exp3", data=simulated()[0], irf="gaussian:3")  # which compiles
    start = [*np.multiply(RATES, [1.3, 0.8, 1.2]), 1.2 * WIDTH, 1.22, 0.42, -0.22, 0.08]
    rows = [
        row("simulated, with a cubic chirp", simulated(0, 335, 346)[0], 3, start),
        row("simulated, without a chirp", simulated(0, 335, 346, chirp=0)[0], 0, start),
    ]
    if sys.argv[1:] and (path := Path(sys.argv[1], "perylene_transient.ascii")).exists():
        # The rates and the width are those from which its authors start.
        start = [0.484, 0.0369, 0.0193, 0.0584, 1.37, 0.45, -0.3, 0.2]
        rows.append(row("perylene, with a cubic chirp", sf.read(path), 3, start))
    header = (
        "matrix",
        "SciPy",
        "`ls`",
        "ratio",
        "its sum of squares over SciPy's",
        "default",
        "ratio",
    )
    table(header, rows)
    trials = on_all_cores(covered, [(seed,) for seed in range(100)])
    rates, response, spectra = map(percent, np.mean(trials, axis=0))
    say(
        "In 100 trials of the default at 26 wavelengths and 90 times, 95% intervals hold the "
        f"rates in {rates}%, the response's parameters in {response}%, and the points of the "
        f"species' spectra in {spectra}%."
    )


if __name__ == "__main__":
    main()
