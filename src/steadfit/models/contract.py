"""What the solver needs from a model, whatever is behind it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

from steadfit.core.interrupts import Watch, is_interrupted
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.formula.complex_parts import CHANNEL
from steadfit.formula.peaks import Peaks
from steadfit.formula.recipe import Recipe, Role

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

EVALUATED = 0
INTERRUPTED = 1  # the fit must stop; a model that merely has no value here writes NaN instead


class Context(Struct):
    """A model's own state. Each kind of model has its own struct in this place."""


class Evaluator(Struct):
    """`evaluate(context, params, rows, n_rows, n_slopes, out, stride) -> status`

    writes the model's values at `rows`, which ascend, to out[:n_rows], and its derivative by
    parameter j to out[(1 + j) * stride:], for each j below n_slopes. Linear parameters come first.
    """

    evaluate: Callable[[Context, Floats, Ints, int, int, Floats, int], int]
    context: Context


class _Watched(Struct):
    inner: Evaluator
    watch: Watch


@kernel
def _evaluate_unless_interrupted(
    model: _Watched, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    if is_interrupted(model.watch, (n + 16) * (1 + n_slopes)):
        return INTERRUPTED
    return model.inner.evaluate(model.inner.context, params, rows, n, n_slopes, out, stride)


class Instance(ABC):
    """A model with room for one thread's work."""

    def __init__(self, unwatched: Evaluator) -> None:
        self.unwatched = unwatched

    @lazy
    def watch(self) -> Watch:
        return Watch(first_work=2**12)  # little, since one evaluation may integrate an ODE

    @lazy
    def evaluator(self) -> Evaluator:
        """For kernels that evaluate the model many times, so that Ctrl-C can end them."""
        context = _Watched(inner=self.unwatched, watch=self.watch)
        return Evaluator(evaluate=_evaluate_unless_interrupted, context=context)

    @abstractmethod
    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        """Take the predictors, one to a row. `x` is `given_x[:, rows]`."""

    def run(self, kernel: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """Call a kernel that evaluates the model, and raise whatever the model raised."""
        return kernel(*arguments)


class Model(ABC):
    """The Python side of the contract: what the search can know about the parameters."""

    is_compiled = True
    is_searched = False  # whether a full start comes from the model's own search, on all curves
    is_costly = False  # whether the general search would take too long, among wild values
    mixes_units = False  # whether the curves of one fit may be quantities of different kinds
    is_smeared = False  # whether the curve is too smooth to follow a spike, whatever its values
    accuracy = 0.0  # of the values as a share of the signal, where it is worse than rounding
    precision = 1e-11  # of the derivatives: a smaller effect of a parameter counts as none

    def __init__(
        self,
        names: Sequence[str],
        linear: Sequence[str],
        predictors: Sequence[str],
        last: Sequence[str] = (),
    ) -> None:
        self.names = tuple(names)  # as the user wrote them
        self.linear = tuple(linear)
        self.nonlinear = (*(name for name in names if name not in (*linear, *last)), *last)
        self.order = self.linear + self.nonlinear  # as the solver holds them
        self.index = {name: j for j, name in enumerate(self.order)}
        self.predictors = tuple(predictors)
        self.has_parts = CHANNEL in predictors  # whether the last chooses a complex value's part

    @property
    @abstractmethod
    def recipe(self) -> Recipe:
        """How to draw candidate starts."""

    @lazy
    def peaks(self) -> Peaks | None:
        """Where they are so many that they are placed one at a time, and no recipe is drawn."""
        return None

    @lazy
    def roles(self) -> dict[str, Role]:
        return self.recipe.roles

    @property
    def turns(self) -> dict[str, float]:
        """A whole turn of each parameter that is a plain angle."""
        return {}

    @lazy
    def groups(self) -> tuple[frozenset[str], ...]:
        """Nonlinear parameters that belong to one part of the curve."""
        return self.recipe.groups

    @abstractmethod
    def new_instance(self, capacity: int) -> Instance: ...

    def spec(self) -> dict[str, Any]:
        """The plain data that models/specs.py makes it of. A Python function has only its names."""
        return {"kind": "function", "parameters": self.names, "predictors": self.predictors}

    def why_no_value(self) -> str:
        """A likely cause, where no parameters give a finite curve and the model knows of one."""
        return ""

    def why_at_bound(self, name: str, side: str) -> str:
        """A likely cause and its remedy, where the model knows of one."""
        return ""

    def is_near_its_limit(self, params: Floats, x: Floats) -> bool:
        """Whether the numerical method, and not the data, would soon stop these from growing."""
        return False

    def in_general(self, x: Floats) -> tuple["Model", Floats]:
        """The model that also holds for the other curves of a global fit, with x in its terms."""
        return self, x

    def _table(self, params: Floats, x: Floats, n_slopes: int) -> Floats:
        n = x.shape[1]
        out = np.full((1 + n_slopes, n), np.nan)
        instance = self.new_instance(n)
        rows = np.arange(n, dtype=np.int64)
        instance.load(x, rows, x)
        instance.run(_evaluate, instance.unwatched, params, rows, n, n_slopes, out.ravel())
        return out

    def values(self, params: Floats, x: Floats) -> Floats:
        """The model at any x."""
        return np.asarray(self._table(params, x, 0)[0])

    def curve(self, params: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The model at any x, and its derivatives, one to a row."""
        out = self._table(params, x, len(params))
        return out[0], np.where(np.isfinite(out[1:]), out[1:], 0.0)


@kernel
def _evaluate(model: Evaluator, params: Floats, rows: Ints, n: int, p: int, out: Floats) -> int:
    return model.evaluate(model.context, params, rows, n, p, out, n)
