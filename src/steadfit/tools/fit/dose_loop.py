"""Dose-response curves in the compiled loop, which settles those that are plainly active.

Each of the others gets its own result, and its row of the maps from that.
"""

from functools import partial

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.core.threads import check_cancelled
from steadfit.fitting.codes import FAILED, LACK_OF_FIT, RINGING, SPOILING, UNEQUAL_NOISE
from steadfit.fitting.many.loop import Block, Loop
from steadfit.fitting.many.maps import Maps
from steadfit.fitting.potency.activity import ACTIVE, ACTIVITIES, is_plain
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse
from steadfit.report.phrases import reported
from steadfit.tools.fit.doses import fitted_with_doses, look_plain
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.setup import Setup

# A pattern in the residuals has no say in the activity of a curve that is well determined.
_UNSETTLING = SPOILING & ~(LACK_OF_FIT | UNEQUAL_NOISE | RINGING)


def _doses_of(loop: Loop, block: Block) -> Floats:
    """NaN in the gaps."""
    x = loop.problem.curves.x if block.x is None else block.x[:, 0]
    weight = 1.0 if block.weight is None else block.weight
    return np.where(np.isfinite(block.y * weight), x, np.nan)


def _only(block: Block, chosen: Mask) -> Block:
    """The loop passes over a curve that has no readings."""
    return block._replace(y=np.where(chosen[:, None], block.y, np.nan))


def result_in(loop: Loop, setup: Setup, problem: Problem, curve: Block) -> FitResult:
    """Of a block of one curve, and any model."""
    is_tried = not setup.doses or look_plain(setup, _doses_of(loop, curve), curve.y)[0]
    usual = partial(loop.fit_of, curve, problem) if is_tried else None
    return FitResult(*fitted_with_doses(setup, problem, usual))


def _are_settled(setup: Setup, maps: Maps, x: Floats) -> Mask:
    roles = setup.doses
    assert roles is not None
    values, errors = ({n: maps[f"{k}/{n}"] for n in setup.names} for k in ("values", "stderr"))
    is_upright = values[roles.top] > values.get(roles.bottom, 0.0)
    if not setup.activity_roles:
        return np.asarray(is_upright & (maps["codes"] & FAILED == 0))
    # The outliers may be the lowest or the highest doses.
    doses = np.sort(np.where(np.isfinite(roles.to_log(x)), x, np.nan), axis=1)
    rows, outliers = np.arange(len(x)), maps["outliers"]
    span = doses[rows, outliers], doses[rows, np.isfinite(doses).sum(axis=1) - 1 - outliers]
    is_ok = maps["codes"] & _UNSETTLING == 0
    return np.asarray(is_plain(roles, values, errors, span) & is_upright & is_ok)


def _effects(setup: Setup, maps: Maps, x: Floats) -> Floats:
    root = parse(setup.general_formula).right
    values = {name: maps[f"values/{name}"] for name in setup.names}
    first, last = (evaluate(root, values | {"x": end.reduce(x, 1)}) for end in (np.fmin, np.fmax))
    return np.array(last - first)


@np.errstate(all="ignore")
def dose_maps(loop: Loop, setup: Setup, block: Block, wants_ends: bool) -> Maps:
    """As `Loop.maps`. The figures gain `activity` and `effect`, and the intervals `reported`."""
    x = _doses_of(loop, block)
    maps = loop.maps(_only(block, look_plain(setup, x, block.y)), False)
    is_settled = _are_settled(setup, maps, x)
    if wants_ends:
        figures, maps = maps, loop.maps(_only(block, is_settled), True)
        for name in setup.quantities if setup.activity_roles else ():
            own = (figures[f"{kind}/{name}"].tolist() for kind in ("values", "stderr"))
            ends = (maps[f"{kind}/{name}"].tolist() for kind in ("low", "high"))
            maps[f"reported/{name}"] = np.array(list(map(reported, *own, *ends)), object)
    elif setup.activity_roles:
        maps["effect"] = _effects(setup, maps, x)
        maps["activity"] = np.full(len(x), ACTIVITIES.index(ACTIVE), np.uint8)
    for c in np.flatnonzero(~is_settled).tolist():
        check_cancelled()
        result = result_in(loop, setup, loop.problem_of(block.curve(c)), block.curve(c))
        for name, found in maps.items():
            found[c] = result.mapped(name)
    return maps
