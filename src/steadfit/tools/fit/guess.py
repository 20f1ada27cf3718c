"""The usual models that a curve looks like, for a user who has not named one yet."""

import contextlib
import re

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats
from steadfit.report.style import wants_log_axis
from steadfit.tools.curves import plain_curves
from steadfit.tools.fit.compare import compare
from steadfit.tools.fit.result import FitResult
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.view import Given

_MOST_POINTS, _MOST_OFFERED = 300, 4
_IN_DOUBT = 0.005  # the share of its weight that a model keeps if it is not borne out
_DOSE = re.compile(r"(?i)dose|conc|drug|compound|inhib|agonist|\b[munpµ\u03bc]M\b")
_RATE = re.compile(r"(?i)slope|rate|veloc|^v0?\b")
_SUBSTRATE = re.compile(r"(?i)substrate|^\[?s\]?(\b|_)")


def _candidates(name: str, response: str, x: Floats) -> list[str]:
    """What x is called, and how it is spaced, say more than a few points can."""
    if _SUBSTRATE.search(name) and x.min() >= 0:
        return ["michaelis-menten", "hill", "substrate-inhibition"]
    if _DOSE.search(name) and _RATE.search(response) and x.min() >= 0:
        return ["michaelis-menten", "4pl", "substrate-inhibition", "line"]
    if re.match(r"(?i)log", name) or (x.min() > -13 and x.max() < -2):  # of a molar dose
        return ["log-4pl", "line"]
    if _DOSE.search(name) and wants_log_axis(x):
        return ["4pl", "line"]
    usual = ["line", "exp1", "exp2", "boltzmann", "gaussian", "lorentzian", "damped-sine"]
    return [*usual, "michaelis-menten", "4pl"] if x.min() >= 0 else usual


def _is_borne_out(fit: FitResult, x: Floats) -> bool:
    """The tail of a step or of a peak can pass for any bend, so its middle must be in view."""
    middles = (own.value for name, own in fit.params.items() if name in ("x50", "center"))
    low, high = np.quantile(x, [0.05, 0.95])
    return fit.status == "ok" and all(low < middle < high for middle in middles)


def likely_models(reading: Reading, given: Given) -> list[str]:
    """By `compare`, on the first curve."""
    table, binding, *_ = plain_curves(tables_in(reading), given)[0]
    x, y = (table.columns[name] for name in (binding.columns[0], binding.response))
    rows = np.flatnonzero(np.isfinite(x + y))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    with contextlib.suppress(InputError):
        if len(rows) > 2:
            models = _candidates(binding.columns[0], binding.response, x[rows])
            found = compare(models, x[rows], y[rows])
            weights = {
                name: (found.weights[name] or 0) * (1 if _is_borne_out(fit, x[rows]) else _IN_DOUBT)
                for name, fit in found.fits.items()
            }
            return sorted(weights, key=lambda name: -weights[name])[:_MOST_OFFERED]
    return []
