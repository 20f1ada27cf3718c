"""A model in which a derived quantity takes the place of one parameter, so it can be profiled."""

import math
from collections.abc import Callable

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Struct, floats, kernel
from steadfit.formula.graph import Node
from steadfit.formula.recipe import Recipe, Role
from steadfit.models.contract import EVALUATED, Arguments, Evaluator, Instance, Model, Result
from steadfit.models.expression import program_with_slopes
from steadfit.models.tape_machine import Tape, run_tape
from steadfit.numerics.linear import fill, subtract_multiple


class _Substitution(Struct):
    inner: Evaluator
    quantity: Tape
    p: int
    pivot: int  # the parameter that is replaced
    last: float  # its last good value, from which the next solve starts
    fitted: float  # from which it starts again if that fails
    lower: float
    upper: float
    params: Floats
    slopes: Floats  # the quantity, then its derivatives


@kernel
def _solve_for_pivot(state: _Substitution, target: float, start: float, rows: Ints) -> int:
    """Newton's method, halving each step that does not get closer."""
    best = start
    miss = math.inf
    step = 0.0
    for _ in range(200):
        value = min(max(best + step, state.lower), state.upper)
        state.params[state.pivot] = value
        run_tape(state.quantity, state.params, rows, 1, state.p, state.slopes, 1)
        if abs(target - state.slopes[0]) < miss:
            best = value
            miss = abs(target - state.slopes[0])
            step = (target - state.slopes[0]) / state.slopes[1 + state.pivot]
            if abs(step) <= 1e-12 * abs(value) or miss <= 1e-14 * abs(target):
                state.last = value
                return 1
        else:
            step *= 0.5
    return 0


@kernel
def _evaluate(
    state: _Substitution,
    params: Floats,
    rows: Ints,
    n: int,
    n_slopes: int,
    out: Floats,
    stride: int,
) -> int:
    pivot = state.pivot
    for j in range(state.p):
        state.params[j] = params[j]
    if not (
        _solve_for_pivot(state, params[pivot], state.last, rows)
        or _solve_for_pivot(state, params[pivot], state.fitted, rows)
    ):
        fill(out, math.nan, n)
        return EVALUATED
    inner = state.inner
    status = inner.evaluate(inner.context, state.params, rows, n, n_slopes, out, stride)
    if n_slopes > pivot:
        through = out[(1 + pivot) * stride :]
        for i in range(n):
            through[i] /= state.slopes[1 + pivot]
        for j in range(n_slopes):
            if j != pivot:
                subtract_multiple(out[(1 + j) * stride :], state.slopes[1 + j], through, n)
    return status


class SubstitutedModel(Model):
    """`span` is the replaced parameter's lower bound, best value and upper bound."""

    def __init__(
        self, inner: Model, quantity: Node, pivot: int, span: tuple[float, float, float]
    ) -> None:
        linear = () if quantity.params & set(inner.linear) else inner.linear
        super().__init__(inner.order, linear, inner.predictors)
        self.inner = inner
        self.program = program_with_slopes(quantity, inner.order)
        self.pivot = pivot
        self.span = span

    @property
    def recipe(self) -> Recipe:
        return self.inner.recipe

    @lazy
    def roles(self) -> dict[str, Role]:
        return self.inner.roles

    def new_instance(self, capacity: int) -> "_SubstitutedInstance":
        return _SubstitutedInstance(self, capacity)


class _SubstitutedInstance(Instance):
    def __init__(self, model: SubstitutedModel, capacity: int) -> None:
        self.inner = model.inner.new_instance(capacity)
        lower, fitted, upper = model.span
        p = len(model.order)
        self.state = _Substitution(
            inner=self.inner.evaluator,
            quantity=model.program.new_tape(1),
            p=p,
            pivot=model.pivot,
            fitted=fitted,
            lower=lower,
            upper=upper,
            params=floats(p),
            slopes=floats(p + 1),
        )
        super().__init__(Evaluator(evaluate=_evaluate, context=self.state))
        self.evaluator = self.unwatched  # the inner model is watched

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        self.inner.load(x, rows, given_x)
        self.state.last = self.state.fitted

    def run(self, kernel: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        return self.inner.run(kernel, *arguments)


def pivot_of(instance: Instance) -> float:
    """The value that the replaced parameter had when the model was last evaluated."""
    assert isinstance(instance, _SubstitutedInstance)
    return instance.state.last
