"""Inversion: how often the intervals of peaks hold the truth, and the range of Dmax."""

import functools

import numpy as np
from measuring import count_asked, digits, headline, on_all_cores, percent, say, table
from scipy.signal import lfilter
from scipy.special import j1

import steadfit as sf

TIMES = {
    "laplace": np.geomspace(0.002, 20, 120),
    "t2": 0.01 * np.arange(1, 601),
    # A multi-tau correlator's: 16 lags, then 8 for each doubling of the channels.
    "dls": 2e-6
    * np.concatenate([np.arange(1, 17), *(2**k * np.arange(9, 17) for k in range(1, 13))]),
}
RATES = {"laplace": (1, 20), "t2": (1, 15), "dls": (500, 7500)}
AREAS = (0.6, 0.4)
INTERCEPT, CHANNEL = 0.8, 2e-6


def lines(kernel, width):
    """Two log-normal peaks as rates and amounts, with a row for each peak."""
    z = np.linspace(-4, 4, 17 if width else 1)
    shares = np.exp(-(z**2) / 2)
    return np.outer(RATES[kernel], np.exp(width * z)), np.outer(AREAS, shares / shares.sum())


def truth(kernel, width):
    rates, amounts = lines(kernel, width)
    places = 1 / rates if kernel == "t2" else rates
    return (places * amounts).sum(axis=1) / AREAS, np.array(AREAS)


def exact(kernel, width):
    rates, amounts = lines(kernel, width)
    decay = np.exp(-np.outer(TIMES[kernel], rates)) @ amounts.ravel()
    return INTERCEPT * decay**2 if kernel == "dls" else decay


def multi_tau(counts):
    """g2 - 1 at the lags of TIMES, normalized symmetrically."""
    found, lags = [], range(1, 17)
    while len(found) < len(TIMES["dls"]):
        for k in lags:
            early, late = counts[:-k], counts[k:]
            found.append(early @ late * len(late) / (early.sum() * late.sum()) - 1)
        counts, lags = counts[::2] + counts[1::2], range(9, 17)
    return np.array(found)


def photons(width, rng, size=2**19):
    """One second of a correlator: a Gaussian field, its intensity, and Poisson counts of that."""
    spectrum, field = field_spectrum(width, size), rng.standard_normal(2 * size).view(complex)
    light = np.abs(np.fft.ifft(spectrum * field)) ** 2
    # A steady background lowers the intercept.
    share = np.sqrt(INTERCEPT)
    return multi_tau(rng.poisson(0.5 * (share * light + 1 - share)).astype(float))


@functools.cache
def field_spectrum(width, size):
    rates, amounts = lines("dls", width)
    cosines, power = np.cos(2 * np.pi * np.arange(size) / size), np.zeros(size)
    for ratio, amount in zip(np.exp(-CHANNEL * rates.ravel()), amounts.ravel(), strict=True):
        power += amount * (1 - ratio**2) / (1 - 2 * ratio * cosines + ratio**2)
    return np.sqrt(power * size / 2)


@functools.cache
def runs(width, count=240):
    """The errors of many runs of one second. They are more than the lags, so that their sums with
    random weights have nearly the covariance of the true errors."""
    rng = np.random.default_rng(7)
    found = np.array([photons(width, rng) for _ in range(count)])
    return (found - found.mean(axis=0)) / np.sqrt(count - 1)


def noisy(kernel, width, noise, level, rng):
    """For a correlator, `level` is the length of the run in seconds."""
    y = exact(kernel, width)
    if noise == "correlator":
        errors = runs(width)
        return y + rng.standard_normal(len(errors)) @ errors / np.sqrt(level)
    z = rng.standard_normal(len(y) + 50)
    if noise == "drift":
        z = lfilter([0.6], [1, -0.8], z)
    return y + level * z[50:] * (y if noise == "proportional" else 1)


def spiked(kernel, width, noise, level, y, rng):
    """4% of the points move by 10 to 50 standard deviations, up or down."""
    y, places = y.copy(), rng.choice(len(y), round(0.04 * len(y)), replace=False)
    sd = level * (exact(kernel, width) if noise == "proportional" else np.ones(len(y)))
    if noise == "correlator":
        sd = np.linalg.norm(runs(width), axis=0) / np.sqrt(level)
    y[places] += sd[places] * rng.uniform(10, 50, len(places)) * rng.choice([-1, 1], len(places))
    return y


def nearest_peaks(result, means):
    """For each true peak, the largest within a factor of 2.5, or None."""
    near = ([p for p in result.peaks if abs(np.log(p.mean / mean)) < 0.92] for mean in means)
    return [max(peaks, key=lambda peak: peak.area, default=None) for peaks in near]


def figures(result, means):
    """By peak, mean or area, and value, standard error, low end and high end."""
    return np.array(
        [
            [[p.mean, p.mean_stderr, *p.mean_ci], [p.area, p.area_stderr, *p.area_ci]]
            if p
            else np.full((2, 4), np.nan)
            for p in nearest_peaks(result, means)
        ]
    )


def inverted(kernel, y, **options):
    return sf.invert(TIMES[kernel], y, kernel=kernel, **options)


def coverage(kernel, width, noise, level, count):
    """Of means and of areas: the share covered, and the half width over the least that would do."""
    rng, (means, areas) = np.random.default_rng(11), truth(kernel, width)
    results = [inverted(kernel, noisy(kernel, width, noise, level, rng)) for _ in range(count)]
    value, error, low, high = np.moveaxis([figures(r, means) for r in results], -1, 0)
    true = np.column_stack([means, areas])
    off = np.nan_to_num(np.abs(value - true), nan=np.inf)
    ratios = np.nanmedian(high - low, axis=0) / 2 / np.quantile(off, 0.95, axis=0, method="lower")
    return (
        ((low <= true) & (true <= high)).mean(axis=(0, 1)),
        (off <= 1.96 * error).mean(),
        ratios.mean(),
        np.mean([r.status == "ok" for r in results]),
    )


def spike_shifts(kernel, noise, level, count, width=0.4):
    """How often a mean or an area moves by less than its error, and the spikes that are found."""
    rng, (means, _) = np.random.default_rng(12), truth(kernel, width)
    rows = []
    for _ in range(count):
        y = noisy(kernel, width, noise, level, rng)
        wild = spiked(kernel, width, noise, level, y, rng)
        clean, result = inverted(kernel, y), inverted(kernel, wild)
        value, error, low, high = np.moveaxis(figures(clean, means), -1, 0)
        shift = np.abs(figures(result, means)[..., 0] - value)
        found = np.isin(np.flatnonzero((wild != y) & np.isfinite(result.fitted)), result.outliers)
        within = (shift <= error).mean(), (shift <= (high - low) / 2).mean()
        rows.append((*within, found.mean(), bool(clean.outliers)))
    return np.mean(rows, axis=0)


Q = np.linspace(0.008, 0.35, 250)
COSINES = (np.arange(300) + 0.5) / 300


def ball(z):
    return 3 * (np.sin(z) - z * np.cos(z)) / z**3


def cylinder(radius, length):
    across, along = np.outer(Q, radius * np.sqrt(1 - COSINES**2)), np.outer(Q, length * COSINES)
    amplitude = 2 * j1(across) / across * np.sinc(along / (2 * np.pi))
    return (amplitude**2).mean(axis=1), np.hypot(2 * radius, length)


def ellipsoid(across, along):
    radii = np.sqrt(across**2 + (along**2 - across**2) * COSINES**2)
    return (ball(np.outer(Q, radii)) ** 2).mean(axis=1), 2 * max(across, along)


def dumbbell(radius, apart):
    return ball(Q * radius) ** 2 * (1 + np.sinc(Q * apart / np.pi)) / 2, apart + 2 * radius


BODIES = {
    "sphere": lambda: ellipsoid(30, 30),
    "ellipsoid": lambda: ellipsoid(15, 24),
    "rod": lambda: cylinder(10, 100),
    "short cylinder": lambda: cylinder(15, 40),
    "disc": lambda: cylinder(40, 15),
    "dumbbell": lambda: dumbbell(15, 50),
}


def profile(body, level, rng):
    """Its errors are `level` at the smallest angles, and fall as those of counts do."""
    y, dmax = BODIES[body]()
    sigma = level * np.sqrt((y + 0.05) / 1.05 * Q[0] / Q)
    return y + sigma * rng.standard_normal(len(Q)), sigma, dmax


def extents(body, level, count):
    rng, rows = np.random.default_rng(13), []
    for _ in range(count):
        y, sigma, dmax = profile(body, level, rng)
        found = sf.invert(Q, y, kernel="saxs", sigma=sigma).summary
        rows.append(np.array([found["dmax"], *found["dmax_range"]]) / dmax)
    _, low, high = np.transpose(rows)
    held = percent(np.mean((low <= 1) & (high >= 1)))
    return body, level, *(f"{ratio:.2f}" for ratio in np.median(rows, axis=0)), held


NOISES = [("even", 1e-4), ("even", 1e-3), ("even", 1e-2), ("proportional", 0.01), ("drift", 2e-3)]
CORRELATORS = [("even", 1e-4), ("even", 2e-3), *NOISES[3:], ("correlator", 10), ("correlator", 200)]
PEAKS = [(kernel, width) for kernel in ("laplace", "t2") for width in (0, 0.15, 0.4)]
SPIKED = [("even", 1e-3), ("proportional", 0.01), ("drift", 2e-3)]


def under_each_noise(kernel, width, count):
    """In one process, which simulates a correlator only once."""
    noises = CORRELATORS if kernel == "dls" else NOISES
    cases = [(kernel, width, *noise) for noise in noises]
    covered = [(*case, *coverage(*case, count)) for case in cases]
    spikes = [("even", 2e-3), ("correlator", 200)] if kernel == "dls" else SPIKED
    cases = [(kernel, *noise) for noise in spikes if width == 0.4]
    return covered, [(*case, *map(percent, spike_shifts(*case, count // 2))) for case in cases]


def main(count):
    peaks = [("dls", 0.4), ("dls", 0), *PEAKS]
    found = on_all_cores(under_each_noise, [(*case, count) for case in peaks])
    rows = [row for covered, _ in found for row in covered]
    shares = np.array([row[4] for row in rows])
    headline(
        f"The 95% intervals of peaks' means and areas cover in {percent(shares.mean())}% of "
        f"trials, and in {percent(shares.min())}% in the worst of {len(rows)} designs."
    )
    say(f"Percent of {count} trials with two peaks each.")
    table(
        ("kernel", "sigma", "noise", "level", "means", "areas", "by stderr", "width", "ok"),
        [
            (*case, *map(percent, (*covered, plain)), digits(ratio, 2), percent(ok))
            for *case, covered, plain, ratio, ok in rows
        ],
    )
    say(f"With 4% spikes, in percent of {count // 2} trials.")
    table(
        ("kernel", "noise", "level", "within stderr", "within interval", "found", "false alarms"),
        [row for _, spikes in found for row in spikes],
    )
    bodies = [(body, level, count // 10) for body in BODIES for level in (0.003, 0.05)]
    say(f"Dmax over the truth, as the median of {count // 10} trials.")
    table(("body", "noise", "Dmax", "low", "high", "holds it, %"), on_all_cores(extents, bodies))


if __name__ == "__main__":
    main(count_asked(100))
