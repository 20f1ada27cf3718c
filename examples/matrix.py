"""Simulates a pump-probe experiment with a chirp, and fits it with no starting values."""

import numpy as np
from scipy.special import log_ndtr

import steadfit as sf

RATES, WIDTH = (0.5, 0.06, 0.012), 0.06  # per ps, and ps


def smeared(delay, rate, width):
    return np.exp(rate * (rate * width**2 / 2 - delay) + log_ndtr(delay / width - rate * width))


def simulated(seed=0, n_times=120, n_wavelengths=40, chirp=1.0, noise=2e-4):
    """A table of A -> B -> C -> ground state, and the spectra of A, B and C."""
    time = np.append(np.linspace(0, 2.5, n_times // 2), np.geomspace(2.6, 600, -(-n_times // 2)))
    nm = np.linspace(400, 800, n_wavelengths).round(2)
    u = (nm - 600) / 200
    delay = time - (1.2 + chirp * (0.45 * u - 0.25 * u**2 + 0.1 * u**3))[:, None]

    def band(middle, width):
        return 0.01 * np.exp(-(((nm - middle) / width) ** 2))

    spectra = np.array([band(700, 70), band(610, 50) + band(420, 40), 0.6 * band(760, 90)])
    spectra -= band(520, 35)
    k1, k2, k3 = RATES
    e1, e2, e3 = (smeared(delay, rate, WIDTH) for rate in RATES)
    third = e1 / (k2 - k1) / (k3 - k1) + e2 / (k1 - k2) / (k3 - k2) + e3 / (k1 - k3) / (k2 - k3)
    amounts = np.array([e1, k1 * (e2 - e1) / (k1 - k2), k1 * k2 * third])
    y = (spectra[:, :, None] * amounts).sum(axis=0)
    y += np.random.default_rng(seed).normal(0, noise, y.shape)
    return {"time (ps)": time} | {f"{w:g} nm": row for w, row in zip(nm, y, strict=True)}, spectra


if __name__ == "__main__":
    table, _ = simulated()
    print(sf.fit_many("exp3", data=table, irf="gaussian:3"))
