"""Applies the options that concern parameters: fixed values, starts, bounds and derived values."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.native import Floats
from steadfit.data.binding import Binding
from steadfit.data.curves import Curves
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import Node, const, param, substitute
from steadfit.formula.parser import parse
from steadfit.models.callback import CallbackModel, UserFunction
from steadfit.models.contract import Model
from steadfit.models.expression import expression_model
from steadfit.noise.noise import Noise

_NO_BOUND = (-math.inf, math.inf)

Builder = Callable[[tuple[str, ...], Mapping[str, float]], Model]  # from the free and the fixed


class Parameters(NamedTuple):
    model: Model
    fixed: dict[str, float]
    start: Floats
    lower: Floats
    upper: Floats
    derived: dict[str, Node]

    def problem(self, curves: Curves, noise: Noise, seed: int = 0) -> Problem:
        return Problem(self.model, curves, noise, self.start, self.lower, self.upper, seed)


def _check_names(names: Iterable[str], flag: str, binding: Binding) -> None:
    for name in names:
        if name not in binding.names:
            is_data = name in binding.predictors or name in binding.left.columns
            raise InputError(
                f"{flag} names '{name}', which is {'a column here, ' if is_data else ''}not a "
                "parameter."
                f"{suggestion(str(name), binding.names)} The parameters are "
                f"{listing(binding.names)}."
            )


@functools.lru_cache(maxsize=128)
def _with_fixed(root: Node, fixed: tuple[tuple[str, float], ...]) -> Node:
    return substitute(root, {param(name): const(value) for name, value in fixed})


def _model(
    binding: Binding,
    fixed: Mapping[str, float],
    predictors: tuple[str, ...],
    x: Floats,
    build: Builder | None,
) -> Model:
    free = tuple(name for name in binding.names if name not in fixed)
    if not free:
        raise InputError(
            "There is nothing to fit: "
            f"{'every parameter is fixed' if fixed else 'every name in the formula is a column'}. "
            "Leave one parameter free."
        )
    if build:
        return build(free, fixed)
    if binding.right is not None:
        root = _with_fixed(binding.right, tuple(fixed.items())) if fixed else binding.right
        return expression_model(root, free, predictors)
    assert binding.function is not None
    return CallbackModel(UserFunction(binding.function, binding.names, fixed), predictors, x)


@functools.lru_cache(maxsize=128)
def _derived(
    formulas: tuple[tuple[str, str], ...],
    names: tuple[str, ...],
    fixed: tuple[tuple[str, float], ...],
) -> dict[str, Node]:
    derived: dict[str, Node] = {}
    for name, text in formulas:
        formula = parse(text)
        if name in names or formula.left is not None:
            raise InputError(
                f'--derive needs a new name and one formula, as in "half=log(2)/k", '
                f"not {name}={text}."
            )
        for unknown in sorted(formula.right.params - {*names, *derived}):
            raise InputError(
                f"--derive {name} uses '{unknown}', which is not a parameter."
                f"{suggestion(unknown, names)} The parameters are {listing(names)}."
            )
        earlier = {param(known): node for known, node in derived.items()}
        derived[name] = _with_fixed(substitute(formula.right, earlier), fixed)
    return derived


def parameters_for(
    binding: Binding,
    options: FitOptions,
    predictors: tuple[str, ...],
    x: Floats,
    build: Builder | None = None,
) -> Parameters:
    """`predictors` name the rows of x. `build` makes the model of a reaction scheme."""
    if options.initial and not build:
        raise InputError(
            '--initial is for a reaction scheme, such as "A -> B: k". For a parameter of a '
            "formula, use --start or --fix."
        )
    start, fixed, bounds = options.start or {}, dict(options.fix or {}), options.bound or {}
    formulas = options.derive or {}
    _check_names(start, "--start", binding)
    _check_names(fixed, "--fix", binding)
    _check_names(bounds, "--bound", binding)
    for name, value in fixed.items():
        low, high = bounds.get(name, _NO_BOUND)
        if name in start or not low <= value <= high:
            other = "--start" if name in start else "a --bound that excludes that value"
            raise InputError(f"{name} has both --fix and {other}. Keep one.")
    if named := binding.named:
        for name, held in named.held.items():
            if name not in (*fixed, *start, *bounds):
                fixed[name] = held(x[0][np.isfinite(x[0])]) if callable(held) else held
        bounds, formulas = {**named.bounds, **bounds}, {**named.derived, **formulas}
    for name, (low, high) in bounds.items():
        if not low <= start.get(name, low) <= high:
            raise InputError(
                f"The start {name}={start[name]:g} lies outside its bounds, {low:g} to {high:g}. "
                "Move the start, or set another --bound."
            )
    model = _model(binding, fixed, predictors, x, build)
    values = np.array([start.get(name, math.nan) for name in model.order])
    lower, upper = np.array([bounds.get(name, _NO_BOUND) for name in model.order]).T
    derived = _derived(tuple(formulas.items()), binding.names, tuple(fixed.items()))
    return Parameters(model, fixed, values, lower, upper, derived)
