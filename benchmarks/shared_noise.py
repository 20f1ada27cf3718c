"""Curves that share a parameter, under each kind of noise, and a fit that is told that noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import steadfit as sf

NOISES = (
    "even", "proportional", "mixed", "counted", "overdispersed", "heavy", "drifting", "shared",
    "one noisy curve",
)  # fmt: skip
_DRIFT, _COMMON, _STUDENT = 0.8, 0.85, 3


class Design(NamedTuple):
    model: str
    x: np.ndarray
    curves: Callable  # of x, a row of values for each curve, and the shared values
    own: np.ndarray
    shared: dict[str, float]  # the first is the one that is judged

    def can_show(self, noise):
        levels = len(np.unique(self.x))
        return {"drifting": levels >= 30, "shared": levels < len(self.x)}.get(noise, True)

    @property
    def truth(self):
        return self.curves(self.x, self.own.T[:, :, None], *self.shared.values())

    def fit(self, ys, **options):
        if "->" not in self.model:
            return sf.fit_many(self.model, self.x, ys, share=list(self.shared), **options)
        table = {"t": self.x} | dict(zip("ABC", ys, strict=True))
        return sf.fit(self.model, data=table, initial={"A": 1000}, **options)


def _decays(count, x):
    own = np.column_stack([np.linspace(400, 1000, count), np.linspace(30, 15, count)])
    return Design(
        "A*exp(-k*x) + b", x, lambda x, own, k: own[0] * np.exp(-k * x) + own[1], own, {"k": 0.1}
    )


def _by_hill(x, own, hill, bottom, top):
    return bottom + (top - bottom) / (1 + (own[0] / x) ** hill)


def _by_ec50(x, own, ec50, hill):
    return own[0] + (own[1] - own[0]) / (1 + (ec50 / x) ** hill)


def _chain(t, own, k2, k1):
    a, b = np.exp(-k1 * t), k1 / (k1 - k2) * (np.exp(-k2 * t) - np.exp(-k1 * t))
    return 1000 * np.array([a, b, 1 - a - b])


_DOSES = np.repeat(np.geomspace(0.01, 100, 8), 2)
DESIGNS = {
    "4 decays": _decays(4, np.linspace(0, 40, 40)),
    "50 short decays": _decays(50, np.linspace(0, 40, 10)),
    "Hill slope": Design(
        "4pl",
        _DOSES,
        _by_hill,
        np.geomspace(0.2, 5, 5)[:, None],
        {"hill": 1.3, "bottom": 40, "top": 1000},
    ),
    "EC50": Design(
        "4pl",
        _DOSES,
        _by_ec50,
        np.array([[30, 600], [40, 800], [50, 1000.0]]),
        {"ec50": 1.0, "hill": 1.3},
    ),
    "scheme": Design(
        "A -> B: k1; B -> C: k2",
        np.linspace(0.5, 12, 30),
        _chain,
        np.zeros((3, 0)),
        {"k2": 0.2, "k1": 0.4},
    ),
}


def correlation_of(noise, x):
    """Among the points of one curve."""
    if noise == "drifting":
        return _DRIFT ** np.abs(np.subtract.outer(*[np.arange(len(x))] * 2))
    is_shared = (noise == "shared") * np.equal.outer(x, x)
    return np.where(np.eye(len(x)), 1.0, _COMMON * is_shared)


def sd_of(noise, truth):
    """For signals of up to about 1000."""
    laws = {
        "proportional": 0.06 * truth,
        "mixed": np.hypot(5, 0.05 * truth),
        "counted": np.sqrt(truth),
        "overdispersed": np.sqrt(4 * truth),
    }
    sd = laws.get(noise, np.full(truth.shape, 20.0))
    sd[:1] *= 5 if noise == "one noisy curve" else 1
    return sd


def readings(noise, x, truth, random):
    """`truth` has a row for each curve."""
    if noise == "counted":
        return random.poisson(truth).astype(float)
    if noise == "overdispersed":
        return random.poisson(random.gamma(truth / 3, 3)).astype(float)
    if noise == "heavy":
        return truth + sd_of(noise, truth) * random.standard_t(_STUDENT, truth.shape)
    colour = np.linalg.cholesky(correlation_of(noise, x))
    return truth + sd_of(noise, truth) * (random.standard_normal(truth.shape) @ colour.T)


def with_blunders(ys, sd, count, random):
    """Of 8 to 20 standard deviations, on inner points. Also gives where they are."""
    hit = np.zeros(ys.shape, bool)
    hit[random.permutation(len(ys))[:count], random.integers(1, ys.shape[1] - 1, count)] = True
    return ys + hit * np.round(sd * random.uniform(8, 20, ys.shape)), hit


def told(design, noise, ys, hit):
    """Gauss and Newton from the truth, at the true covariance and without the blunders."""
    sd, size = sd_of(noise, design.truth), design.own.size
    whitening = np.zeros((*ys.shape, ys.shape[1]))
    for c, kept in enumerate(~hit):
        root = np.linalg.cholesky(correlation_of(noise, design.x)[np.ix_(kept, kept)])
        whitening[c][np.ix_(kept, kept)] = np.linalg.inv(root) / sd[c, kept]

    def residuals(p):
        own = p[:size].reshape(design.own.shape).T[:, :, None]
        return (whitening @ (ys - design.curves(design.x, own, *p[size:]))[:, :, None]).ravel()

    p = np.append(design.own, list(design.shared.values())).astype(float)
    for _ in range(12 if noise == "heavy" else 4):
        left = residuals(p)
        slopes = np.array([left - residuals(p + step) for step in np.diag(1e-6 * p)]).T
        root = (_STUDENT + left**2) ** -0.5 if noise == "heavy" else np.ones(len(left))
        pulls = slopes * root[:, None]
        p += 1e-6 * p * np.linalg.solve(pulls.T @ pulls, (left * root) @ pulls)
    return p[size]


class Figures(NamedTuple):
    cover: float
    error_ratio: float
    good_dropped: float  # the share of trials
    doubtful: float  # the share of curves


def figures(name, noise, blunders, trials, **options):
    design, random = DESIGNS[name], np.random.default_rng(7)
    (judged, truth), rows = next(iter(design.shared.items())), []
    for _ in range(trials):
        ys = readings(noise, design.x, design.truth, random)
        ys, hit = with_blunders(ys, sd_of(noise, design.truth), blunders, random)
        batch = design.fit(ys, **options)
        found = batch.shared[judged]
        rows.append(
            (
                found.ci[0] <= truth <= found.ci[1],
                any(not hit[c, list(one.outliers)].all() for c, one in enumerate(batch)),
                np.mean(batch.status != "ok"),
                abs(found.value - truth),
                abs(told(design, noise, ys, hit) - truth),
            )
        )
    cover, dropped, doubtful = np.mean(rows, axis=0)[:3].tolist()
    ours, best = np.quantile(np.array(rows)[:, 3:], 0.8, axis=0).tolist()
    return Figures(cover, ours / best, dropped, doubtful)
