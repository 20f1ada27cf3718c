"""A cache of the preparation that repeated fits of one model to plain arrays share.

Preparing a fit takes several times as long as solving it. Anything unusual, and every error,
is prepared in full. Either way the same problem comes out.
"""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.kernel_source import Floats, Ints
from steadfit.core.native import kernel
from steadfit.core.options import checked
from steadfit.data.binding import Binding, bind_to_arrays
from steadfit.data.curves import SAFE_SIZE, Curves
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.scheme import is_scheme
from steadfit.formula.tracing import is_self_contained
from steadfit.models.sums import sum_in
from steadfit.noise.names import is_formula, named_noise
from steadfit.noise.noise import UNKNOWN, Noise
from steadfit.tools.fit.doses import fitted_with_doses
from steadfit.tools.fit.one_curve import is_faithful
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.setup import Parameters, Setup, parameters_for

_SETTINGS = ("method", "ci", "level", "seed", "threads", "weights", "tails", "correlation")


@dataclass(slots=True)
class _Plan:
    binding: Binding
    setup: Setup
    parameters: Parameters
    noise: Noise
    limits: dict[str, tuple[int, float, float]]  # each parameter's position and bounds
    rows: Ints
    needs_check: bool  # of a traced function against its expression
    is_stable: bool  # so that one check is enough


@functools.lru_cache(maxsize=64)
def _plan(model: Any, n: int, fix: Any, bound: Any, *settings: Hashable) -> _Plan | None:
    if is_scheme(model):
        return None
    given = dict(zip(_SETTINGS, settings, strict=True))
    held = {"fix": fix and dict(fix), "bound": bound and dict(bound)}
    options = checked(FitOptions, given | held)
    noise = named_noise(options.weights) or UNKNOWN
    if (
        is_formula(options.weights)
        or not noise.family.is_quadratic
        or options.shape_flag
        or not options.has_only_numbers
    ):
        return None
    binding = bind_to_arrays(model, 1, ())
    if binding.right is None or not binding.left.name or (binding.named and binding.named.held):
        return None
    if binding.named and sum_in(model):
        return None
    parameters = parameters_for(binding, options, binding.predictors, np.zeros((1, 0)))
    lower, upper = parameters.lower.tolist(), parameters.upper.tolist()
    limits = {name: (j, lower[j], upper[j]) for name, j in parameters.model.index.items()}
    if n <= len(limits) or parameters.orders:
        return None
    setup, rows = parameters.setup(binding, options), np.arange(n, dtype=np.int64)
    is_traced, noise = binding.function is not None, options.shaped(noise)
    return _Plan(
        binding, setup, parameters, noise, limits, rows, is_traced, is_self_contained(model)
    )


@kernel
def _is_ready(x: Floats, y: Floats, n: int) -> int:
    """Whether x is in order, nothing is missing, and y needs no other unit."""
    largest = 0.0
    for i in range(n):
        largest = max(largest, abs(y[i]))
        if not (abs(y[i]) < SAFE_SIZE and abs(x[i]) < math.inf and x[max(i - 1, 0)] <= x[i]):
            return 0
    return largest > 1 / SAFE_SIZE


def quick_fit(
    model: Any, x: Any, y: Any, start: Any, fix: Any, bound: Any, *settings: Any
) -> FitResult | None:
    """`settings` are the values of `_SETTINGS`, in order."""
    if type(x) is not np.ndarray or type(y) is not np.ndarray or x.ndim != 1 or x.shape != y.shape:
        return None
    try:
        n = len(y)
        fix, bound = fix and tuple(fix.items()), bound and tuple(bound.items())
        plan = _plan(model, n, fix, bound, *settings)
        x, y = x[None].copy(), y.copy()
        if plan is None or not _is_ready(x, y, n):
            return None
        fitted, _, values, lower, upper, *_ = plan.parameters
        if start is not None:
            values = values.copy()
            for name, value in start.items():
                j, low, high = plan.limits[name]
                if not low < value < high:
                    return None
                values[j] = value
    except (InputError, AttributeError, KeyError, TypeError, ValueError):
        return None
    options, curve = plan.setup.options, Curves(x, y, None, plan.rows, x)
    problem = Problem(fitted, curve, plan.noise, values, lower, upper, options.seed)
    result = FitResult(*fitted_with_doses(plan.setup, problem))
    if result.fit.failure:  # some row may be impossible
        return None
    if plan.needs_check:
        if not is_faithful(result, plan.binding):
            return None
        plan.needs_check = not plan.is_stable
    return result
