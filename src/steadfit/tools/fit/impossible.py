"""Rows at which a formula has no value whatever its parameters, as log(t) has none at t = 0."""

import functools

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.rows import RowNames
from steadfit.data.curves import Mask
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import Node, evaluate, walk
from steadfit.models.expression import ExpressionModel
from steadfit.tools.fit.setup import Setup

_PROBES = 400
_MOST_PLACES = 200


@functools.lru_cache(maxsize=128)
def _hazards(model: ExpressionModel) -> list[Node]:
    """Terms of the data alone, which are not finite wherever the data alone spoil the formula."""
    nodes, found = walk([model.root]), []
    for node in (node for node in nodes if node.columns and node.params):
        found += [arg for arg in node.args if arg.args and arg.columns and not arg.params]
        # As in a/x, log(k*x) and log(x/k).
        for inner in node.args[-1:] if node.op in ("div", "log") else ():
            parts = inner.args if inner.op in ("mul", "div") else [inner]
            found += [1 / part for part in parts if part.columns and not part.params]
    return found


def _impossible(model: ExpressionModel, x: Floats) -> Mask:
    columns = dict(zip(model.predictors, x, strict=True))
    is_suspect = np.zeros(x.shape[1], bool)
    for hazard in _hazards(model):
        is_suspect |= ~np.isfinite(evaluate(hazard, columns))
    if not 0 < np.count_nonzero(is_suspect) <= min(_MOST_PLACES, x.shape[1] // 2):
        return np.zeros(x.shape[1], bool)
    random, shape = np.random.default_rng(0), (len(model.order), _PROBES, 1)
    decades = random.uniform(-1, 1, shape) * np.linspace(0.3, 12, _PROBES)[:, None]
    probes = np.where(random.random(shape) < 0.3, -1, 1) * 10**decades
    values = dict(zip(model.order, probes, strict=True))
    found = evaluate(model.root, values | {n: own[is_suspect] for n, own in columns.items()})
    is_suspect[is_suspect] = ~np.isfinite(found).any(axis=0)
    return is_suspect


def without_impossible(setup: Setup, problem: Problem) -> tuple[Setup, Problem]:
    model, curve = problem.model, problem.curves
    if not isinstance(model, ExpressionModel) or not (is_out := _impossible(model, curve.x)).any():
        return setup, problem
    name, first = model.predictors[0], curve.x[0, is_out][0]
    message = (
        f"Left out {RowNames(setup.lines)(np.sort(curve.rows[is_out]))}: the formula has no value "
        f"at {setup.predictors[name]} = {first:g}, whatever its parameters."
    )
    findings = (*setup.findings, Finding("rows-skipped", message))
    return setup._replace(findings=findings), problem.only(~is_out)
