"""Light scattering: what four angles together resolve, and what they must not invent."""

import miepython
import numpy as np
from measuring import count_asked, headline, on_all_cores, percent, say, table
from peak_intervals import TIMES, multi_tau

import steadfit as sf

ANGLES, INTERCEPTS, LAGS = (40, 70, 100, 140), (0.7, 0.9, 0.8, 0.6), 8 * TIMES["dls"]
WATER = {"wavelength": 633, "refractive_index": 1.33, "temperature": 298.15, "viscosity": 0.89}
LATEX, WAVENUMBER = 1.59, 2 * np.pi * 1.33 / 633
PAIR = (150, 240)  # radii in nm, of equal volumes
SAMPLES = {"150 and 240 nm": (PAIR, 0.03), "190 nm": ((190,), 0.03), "190 nm, broad": ((190,), 0.2)}


def decays(radii, width, angle, rotation=0.0, index=LATEX):
    """The rates, and their shares of the light, of spheres in log-normal peaks."""
    z = np.linspace(-3, 3, 25)
    sizes, volumes = (
        np.outer(radii, np.exp(width * z)).ravel(),
        np.tile(np.exp(-(z**2) / 2), len(radii)),
    )
    cosine, q = np.cos(np.radians(angle)), 2e9 * WAVENUMBER * np.sin(np.radians(angle / 2))
    each = [
        miepython.i_per(index / 1.33, WAVENUMBER * r, cosine, norm="wiscombe")[0] for r in sizes
    ]
    light = volumes / sizes**3 * each
    rates = q**2 * 1.380649e-23 * 298.15 / (6 * np.pi * 0.89e-3 * sizes * 1e-9)
    return rates + rotation, light / light.sum()


def measured(rates, shares, intercept, noise, rng):
    """With independent noise, or by a correlator that counts the photons of a Gaussian field."""
    if noise == "independent":
        field = np.exp(-np.outer(LAGS, rates)) @ shares
        return intercept * field**2 + rng.normal(0, 0.001, len(LAGS))
    size, step = 2**19, LAGS[0]
    few = np.linspace(np.log(rates.min()), np.log(rates.max()), 8)
    spread = [np.interp(np.log(rates), few, own) @ shares for own in np.eye(len(few))]
    cosines, power = np.cos(2 * np.pi * np.arange(size) / size), np.zeros(size)
    for ratio, share in zip(np.exp(-step * np.exp(few)), spread, strict=True):
        power += share * (1 - ratio**2) / (1 - 2 * ratio * cosines + ratio**2)
    field = np.fft.ifft(np.sqrt(power * size / 2) * rng.standard_normal(2 * size).view(complex))
    light = np.sqrt(intercept) * (np.abs(field) ** 2 - 1) + 1
    return multi_tau(rng.poisson(0.5 * light).astype(float))


def curves(truths, noise, seed):
    rng = np.random.default_rng(seed)
    return [
        measured(*truth, own, noise, rng) for truth, own in zip(truths, INTERCEPTS, strict=True)
    ]


def inverted(g, angle, index=LATEX):
    options = {"angle": angle, "together": np.ndim(g) == 2, "particle_index": index, **WATER}
    return sf.invert(LAGS, g, kernel="dls", **options)


def required(result):
    return [peak.mean for peak in result.peaks if peak.required]


def is_pair(means):
    return len(means) == 2 and np.abs(np.log(np.divide(means, PAIR))).max() < 0.1


def resolution(count):
    truths, found = [decays(PAIR, 0.03, angle) for angle in ANGLES], []
    for seed in range(count):
        g = curves(truths, "independent", seed)
        results = [inverted(g, ANGLES), *map(inverted, g, ANGLES)]
        found.append([is_pair(required(result)) for result in results])
    return np.mean(found, axis=0)


def verdicts(name, noise, index, rotation, count, true=LATEX):
    truths, found = [decays(*SAMPLES[name], angle, rotation, true) for angle in ANGLES], []
    for seed in range(count):
        result = inverted(curves(truths, noise, seed), ANGLES, index)
        means, codes = required(result), [warning.code for warning in result.warnings]
        found.append(
            (len(means) > 1, is_pair(means), "curves-disagree" in codes, result.status == "ok")
        )
    return (
        name,
        noise,
        true,
        index or "none",
        rotation,
        count,
        *map(percent, np.mean(found, axis=0)),
    )


def main(count):
    together, *alone = resolution(count)
    headline(
        f"Four angles together resolve latex spheres of {PAIR[0]} and {PAIR[1]} nm in radius in "
        f"{together:.0%} of {count} trials, and the best single angle in {max(alone):.0%}."
    )
    say("Percent of trials with just two required peaks, each within 10% of its radius.")
    table(("together", *(f"{angle} deg" for angle in ANGLES)), [map(percent, [together, *alone])])
    pair, one, broad = SAMPLES
    of_latex = [
        *((name, "independent", index, 0, count) for name in SAMPLES for index in (LATEX, None)),
        *((name, "correlator", LATEX, 0, count // 2) for name in (one, broad)),
        (pair, "independent", 2.4, 0, count // 2),
        (one, "independent", LATEX, 20, count // 2),
    ]
    cases = [(*case, LATEX) for case in of_latex]
    cases += [
        (own, "independent", None, 0, count // 2, n) for own in (pair, broad) for n in (1.52, 1.8)
    ]
    say("Rotation adds the same rate, per second, at every angle.")
    table(
        (
            "sample",
            "noise",
            "true index",
            "index given",
            "rotation",
            "trials",
            "several required",
            "pair resolved",
            "`curves-disagree`",
            "ok",
        ),
        on_all_cores(verdicts, cases),
    )


if __name__ == "__main__":
    main(count_asked(20))
