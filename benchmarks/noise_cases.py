"""Designs and kinds of noise with a known truth, and the fit that is told the noise."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

RHO = 0.8
SHARED = 2.5  # the error that replicates have in common, over their own


class Design(NamedTuple):
    model: str
    curve: Callable
    truth: dict
    x: np.ndarray
    name: str  # the parameter of interest


def _logistic(x, bottom, top, ec50, hill):
    return bottom + (top - bottom) / (1 + (x / ec50) ** hill)


_LOGISTIC = "bottom + (top - bottom)/(1 + (x/ec50)^hill)"
_DRUG_TIMES = np.array([0.08, 0.17, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 24])
DESIGNS = {
    "enzyme8": Design(
        "V*x/(K + x)",
        lambda x, v, k: v * x / (k + x),
        {"V": 50, "K": 3},
        0.25 * 2.0 ** np.arange(8),
        "K",
    ),
    "dose10x2": Design(
        _LOGISTIC,
        _logistic,
        {"bottom": 300, "top": 9000, "ec50": 1.5e-7, "hill": 1.1},
        np.repeat(1e-9 * 3.0 ** np.arange(10), 2),
        "ec50",
    ),
    "drug14": Design(
        "a1*exp(-k1*x) + a2*exp(-k2*x)",
        lambda x, a1, k1, a2, k2: a1 * np.exp(-k1 * x) + a2 * np.exp(-k2 * x),
        {"a1": 900, "k1": 2.5, "a2": 100, "k2": 0.15},
        _DRUG_TIMES,
        "k2",
    ),
    "decay100": Design(
        "A*exp(-k*x) + b",
        lambda x, a, k, b: a * np.exp(-k * x) + b,
        {"A": 800, "k": 0.12, "b": 8},
        np.linspace(0, 50, 100),
        "k",
    ),
    "power12": Design(
        "a*x^b", lambda x, a, b: a * x**b, {"a": 20, "b": 0.75}, np.geomspace(1, 3000, 12), "b"
    ),
    "peak60": Design(
        "h*exp(-0.5*((x - c)/w)^2) + b",
        lambda x, h, c, w, b: h * np.exp(-0.5 * ((x - c) / w) ** 2) + b,
        {"h": 1200, "c": 5.2, "w": 0.9, "b": 40},
        np.linspace(0, 10, 60),
        "w",
    ),
    "line6x3": Design(
        "a + b*x",
        lambda x, a, b: a + b * x,
        {"a": 15, "b": 9},
        np.repeat([1.0, 3, 10, 30, 60, 100], 3),
        "b",
    ),
    "rise30": Design(
        "A*(1 - exp(-k*x))",
        lambda x, a, k: a * (1 - np.exp(-k * x)),
        {"A": 600, "k": 0.3},
        np.linspace(0.3, 15, 30),
        "k",
    ),
    "dose10x3": Design(
        _LOGISTIC,
        _logistic,
        {"bottom": 60, "top": 1500, "ec50": 2.0, "hill": -0.9},
        np.repeat(np.geomspace(0.01, 300, 10), 3),
        "ec50",
    ),
    # These were written after the learner's priors and thresholds were set.
    "growth24": Design(
        "K/(1 + exp(-r*(x - m)))",
        lambda x, k, r, m: k / (1 + np.exp(-r * (x - m))),
        {"K": 2000, "r": 0.45, "m": 9},
        np.linspace(0, 23, 24),
        "r",
    ),
    "oral12": Design(
        "A*(exp(-ke*x) - exp(-ka*x))",
        lambda x, a, ke, ka: a * (np.exp(-ke * x) - np.exp(-ka * x)),
        {"A": 1100, "ke": 0.12, "ka": 1.4},
        np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24]),
        "ke",
    ),
    "lorentz200": Design(
        "h/(1 + ((x - c)/w)^2) + b",
        lambda x, h, c, w, b: h / (1 + ((x - c) / w) ** 2) + b,
        {"h": 900, "c": 3.0, "w": 1.5, "b": 25},
        np.linspace(-12, 18, 200),
        "h",
    ),
    "binding8x2": Design(
        "B*x/(K + x) + s*x",
        lambda x, b, k, s: b * x / (k + x) + s * x,
        {"B": 800, "K": 2.0, "s": 4.0},
        np.repeat(np.geomspace(0.2, 60, 8), 2),
        "K",
    ),
}
NOISES = ("even", "heavy", "relative", "mixed", "counts", "shared", "drift")


class Setting(NamedTuple):
    """Arrays have a row for each trial."""

    design: Design
    x: np.ndarray
    y: np.ndarray
    blunders: np.ndarray  # each one's point, or -1
    sd: np.ndarray
    root: np.ndarray  # of the correlation
    is_heavy: bool


def setting(name, noise, has_blunder, count):
    """Noise that replicates share needs some, so a design without them is measured twice."""
    design = DESIGNS[name]
    random = np.random.default_rng(zlib.crc32(f"{name} {noise} {has_blunder}".encode()))
    is_single = len(np.unique(design.x)) == len(design.x)
    x = np.repeat(design.x, 2) if noise == "shared" and is_single else design.x
    clean, n = design.curve(x, *design.truth.values()), len(x)
    top = clean.max()
    if noise == "counts" and top < 500:  # at least as many as an instrument would collect
        scaled = {key: 20 * v if key == "V" else v for key, v in design.truth.items()}
        design, clean, top = design._replace(truth=scaled), 20 * clean, 20 * top
    sd = {
        "relative": 0.08 * clean,
        "mixed": np.hypot(0.007 * top, 0.06 * clean),
        "counts": np.sqrt(clean),
        "heavy": np.full(n, 0.015 * top),
    }.get(noise, np.full(n, 0.025 * top))
    correlation = np.eye(n)
    if noise == "drift":
        correlation = RHO ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    if noise == "shared":
        correlation = (np.eye(n) + SHARED**2 * np.equal.outer(x, x)) / (1 + SHARED**2)
    root = np.linalg.cholesky(correlation)
    z = random.standard_t(3, (count, n)) if noise == "heavy" else random.normal(size=(count, n))
    y = random.poisson(clean, (count, n)) + 0.0 if noise == "counts" else clean + sd * (z @ root.T)
    blunders = random.integers(1, n - 1, count) if has_blunder else np.full(count, -1)
    if has_blunder:
        sizes = random.uniform(8, 20, count) * random.choice([-1, 1], count) * sd[blunders]
        sizes *= np.sqrt(3) if noise == "heavy" else 1
        if noise == "counts":
            sizes = np.round(np.where(clean[blunders] < np.abs(sizes), np.abs(sizes), sizes))
        y[np.arange(count), blunders] += sizes
        y = np.abs(y) if noise == "counts" else y
    return Setting(design, x, y, blunders, sd, root, noise == "heavy")


def told_values(own):
    """The parameter of interest by maximum likelihood at the true noise, without the blunder.

    Levenberg-Marquardt runs on all trials at once, from the truth and in multiples of it.
    """
    design, truth = own.design, np.array(list(own.design.truth.values()), float)
    whiten = solve_triangular(own.root, np.diag(1 / own.sd), lower=True)
    # To leave a point out is to project out the direction in which it alone moves the residuals.
    free = whiten.T[own.blunders] * (own.blunders >= 0)[:, None]
    free /= np.maximum(np.linalg.norm(free, axis=1, keepdims=True), 1e-300)

    def residuals(shares):
        left = (own.y - design.curve(own.x, *(shares * truth).T[:, :, None])) @ whiten.T
        return left - free * (left * free).sum(axis=1, keepdims=True)

    def cost(left):
        return (4 * np.log1p(left**2 / 3) if own.is_heavy else left**2).sum(axis=1)

    count, unit = len(own.y), np.eye(len(truth))
    shares, damping = np.ones((count, len(truth))), np.ones(count)
    with np.errstate(all="ignore"):
        for _ in range(30):
            left = residuals(shares)
            slopes = np.stack([(left - residuals(shares + 1e-7 * e)) / 1e-7 for e in unit], axis=1)
            weighted = slopes * (4 / (3 + left**2))[:, None] if own.is_heavy else slopes
            gram = weighted @ slopes.mT + damping[:, None, None] * unit
            trial = shares + np.linalg.solve(gram, weighted @ left[:, :, None])[:, :, 0]
            is_better = cost(residuals(trial)) <= cost(left)
            shares[is_better] = trial[is_better]
            damping = np.clip(damping * np.where(is_better, 0.3, 5), 1e-9, 1e12)
    return (shares * truth)[:, list(design.truth).index(design.name)]
