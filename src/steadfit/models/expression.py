"""A model that is an expression: a formula, or a Python function that could be traced."""

import contextlib
import functools
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.formula.angles import turns_in
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import Node, evaluate, walk
from steadfit.formula.integral import Integral
from steadfit.formula.parser import MAX_LENGTH, parse
from steadfit.formula.peaks import Peaks, peaks_in
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role, make_recipe
from steadfit.formula.structure import linear_parameters
from steadfit.models.contract import Evaluator, Instance, Model
from steadfit.models.tape import Program, make_program
from steadfit.models.tape_machine import run_tape

MANY_PEAKS = 3


class ExpressionModel(Model):
    """From `many_peaks` on, its peaks are placed one at a time."""

    def __init__(
        self,
        root: Node,
        names: tuple[str, ...],
        predictors: tuple[str, ...],
        many_peaks: int = MANY_PEAKS,
    ) -> None:
        super().__init__(names, linear_parameters(root, names), predictors)
        self.root, self.many_peaks = root, many_peaks
        self.program = program_with_slopes(root, self.order)

    def __reduce__(self) -> tuple[Any, ...]:
        return expression_model, (self.root, self.names, self.predictors, self.many_peaks)

    def spec(self) -> dict[str, Any]:
        """A traced loop may nest more deeply than a formula can, or double its text each turn."""
        sizes: dict[Node, int] = {}
        for node in walk([self.root]):
            sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
        with contextlib.suppress(InputError):
            if sizes[self.root] <= MAX_LENGTH and parse(text := to_text(self.root)):
                return super().spec() | {"kind": "formula", "expression": text}
        return super().spec()

    def why_no_value(self) -> str:
        if not any(isinstance(node.op, Integral) for node in walk([self.root])):
            return ""
        return (
            "No parameter values were found for which the model has a usable value at every "
            "point. Its integral may diverge, or swing too often to be worked out. Check the "
            "limits, and that the integrand has a value between them; or give a --start."
        )

    @lazy
    def recipe(self) -> Recipe:
        return make_recipe(self.root, self.linear, self.nonlinear, self.predictors)

    @lazy
    def peaks(self) -> Peaks | None:
        if len(self.predictors) > 1 or min(len(self.linear), len(self.nonlinear)) < self.many_peaks:
            return None
        peaks = peaks_in(self.root, self.names, self.linear, self.predictors[0])
        return peaks if len(peaks.each) >= self.many_peaks else None

    @lazy
    def background(self) -> "ExpressionModel":
        """All but its `peaks`."""
        return background_of(self, self.peaks) if self.peaks else self

    @lazy
    def roles(self) -> dict[str, Role]:
        centers = [peak.names[1] for peak in self.peaks.each] if self.peaks else []
        rest = self.background
        return (rest.recipe.roles if rest.nonlinear else {}) | dict.fromkeys(centers, Role.LOCATION)

    @property
    def turns(self) -> dict[str, float]:
        return turns_in(self.root)

    @lazy
    def groups(self) -> tuple[frozenset[str], ...]:
        own = [frozenset(peak.names[1:]) for peak in self.peaks.each] if self.peaks else []
        rest = self.background
        return *(rest.recipe.groups if rest.nonlinear else ()), *own

    def inputs_at(self, x: Floats) -> Floats:
        """The terms that depend on x alone. The last two axes are predictors, then points."""
        by_name = dict(zip(self.predictors, np.moveaxis(x, -2, 0), strict=True))
        inputs = np.empty((*x.shape[:-2], len(self.program.inputs), x.shape[-1]))
        for j, node in enumerate(self.program.inputs):
            inputs[..., j, :] = evaluate(node, by_name)
        return inputs

    def new_instance(self, capacity: int) -> "_TapeInstance":
        return _TapeInstance(self, capacity)


def program_with_slopes(root: Node, order: tuple[str, ...]) -> Program:
    return make_program([root, *(derivative(root, name) for name in order)], order, hoist=True)


@functools.lru_cache(maxsize=128)
def expression_model(
    root: Node, names: tuple[str, ...], predictors: tuple[str, ...], many_peaks: int = MANY_PEAKS
) -> ExpressionModel:
    """Planning a formula takes far longer than fitting it, so plans are kept."""
    return ExpressionModel(root, names, predictors, many_peaks)


def background_of(model: Model, peaks: Peaks) -> ExpressionModel:
    names = tuple(name for name in model.names if name in peaks.background.params)
    return expression_model(peaks.background, names, model.predictors)


class _TapeInstance(Instance):
    def __init__(self, model: ExpressionModel, capacity: int) -> None:
        self.model, inputs = model, model.program.inputs
        self.takes_x_as_it_is = tuple(node.name for node in inputs) == model.predictors
        tape = model.program.new_tape(capacity)
        self.columns = tape.columns.reshape(len(inputs), capacity)
        super().__init__(Evaluator(evaluate=run_tape, context=tape))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        self.columns[:, : len(rows)] = x if self.takes_x_as_it_is else self.model.inputs_at(x)
