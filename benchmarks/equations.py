"""Differential equations with no start, beside SciPy from a good one."""

import numpy as np
from measuring import count_asked, ms, on_all_cores, table, times
from schemes import timed
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import steadfit as sf


def epidemic(_, y, b, g):
    return -b * y[0] * y[1], b * y[0] * y[1] - g * y[1], g * y[1]


def food_chain(_, y, a, b, c, d, f):
    return y[0] * (a - b * y[1]), y[1] * (b * y[0] - c - d * y[2]), y[2] * (d * y[1] - f)


def pathway(_, y, vmax, km, k1, k2):
    flux = vmax * y[0] / (km + y[0])
    return -flux, flux - k1 * y[1] + k2 * y[2], k1 * y[1] - k2 * y[2]


# The equations, the same for SciPy, the truth, the starting values, and the times.
CASES = {
    "epidemic": (
        "dS/dt = -b*S*I; dI/dt = b*S*I - g*I; dR/dt = g*I",
        epidemic,
        {"b": 1.7e-3, "g": 0.45},
        {"S": 999, "I": 1, "R": 0},
        np.linspace(0.5, 25, 50),
    ),
    "food chain": (
        "dU/dt = U*(a - b*V); dV/dt = V*(b*U - c - d*W); dW/dt = W*(d*V - f)",
        food_chain,
        {"a": 1.0, "b": 0.2, "c": 0.6, "d": 0.1, "f": 0.52},
        {"U": 8, "V": 3, "W": 4},
        np.linspace(0.4, 20, 50),
    ),
    "saturable pathway": (
        "v = Vmax*A/(Km + A); dA/dt = -v; dB/dt = v - k1*B + k2*C; dC/dt = k1*B - k2*C",
        pathway,
        {"Vmax": 2.0, "Km": 3.0, "k1": 0.5, "k2": 0.15},
        {"A": 10, "B": 0, "C": 0},
        np.linspace(0.4, 20, 50),
    ),
}


def curves(name, values, tolerance):
    _, rates, _, initial, t = CASES[name]
    accuracy = {"rtol": tolerance, "atol": 0.01 * tolerance}
    start = list(initial.values())
    return solve_ivp(rates, (0, t[-1]), start, "LSODA", t, args=tuple(values), **accuracy).y


def readings(name, seed):
    exact = curves(name, CASES[name][2].values(), 1e-10)
    return exact + 0.01 * exact.max() * np.random.default_rng(seed).normal(size=exact.shape)


def ours(name, y, **options):
    text, _, _, initial, t = CASES[name]
    data = {"t": t} | dict(zip(initial, y, strict=True))
    result = sf.fit(text, data=data, initial=initial, **options)
    return result, [estimate.stderr for estimate in result.params.values()]


def theirs(name, y):
    """From 20% off. LSODA gets rtol 1e-7, and differences wide enough for that."""
    start = [value * (1.2, 0.8)[j % 2] for j, value in enumerate(CASES[name][2].values())]
    found = least_squares(
        lambda values: (curves(name, values, 1e-7) - y).ravel(),
        start,
        x_scale=start,
        diff_step=1e-5,
    )
    return 2 * found.cost


def speed(name):
    y = readings(name, 0)
    ours(name, y)
    own, (result, _) = timed(lambda: ours(name, y, method="ls"), 7)
    other, their_rss = timed(lambda: theirs(name, y), 3)
    assert result.rss.sum() <= their_rss * (1 + 1e-4)
    return name, ms(own), ms(other), times(other / own), ms(timed(lambda: ours(name, y), 3)[0])


def is_found(name, seed):
    y = readings(name, seed)
    return ours(name, y, method="ls")[0].rss.sum() <= theirs(name, y) * (1 + 1e-4)


def recovery(name, count):
    return f"{sum(on_all_cores(is_found, [(name, seed) for seed in range(count)]))} of {count}"


if __name__ == "__main__":
    table(
        ("three states", "steadfit", "SciPy", "ratio", "by default", "as low as SciPy"),
        [(*speed(name), recovery(name, count_asked(20))) for name in CASES],
    )
