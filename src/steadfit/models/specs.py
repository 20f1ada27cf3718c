"""A model from the plain data that its `spec` gives. No code is taken from them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from steadfit.core.errors import InputError
from steadfit.formula.complex_parts import CHANNEL
from steadfit.formula.graph import Node, data, param, substitute
from steadfit.formula.modes import Decay, Mode, decay_in
from steadfit.formula.parser import parse
from steadfit.formula.scheme import Reaction
from steadfit.formula.sizes import Size
from steadfit.models.complex_model import ComplexModel, complex_model
from steadfit.models.contract import Model
from steadfit.models.convolved import LONGEST_PERIOD, ConvolvedModel, Response, convolved_model
from steadfit.models.expression import ExpressionModel, expression_model
from steadfit.models.gaussian import GaussianModel, Pulse, gaussian_model
from steadfit.models.implicit import UNKNOWN, Branch, ImplicitModel, implicit_model
from steadfit.models.kinetics import CurveModel, SchemeModel, System
from steadfit.models.members import MemberModel, member_model
from steadfit.models.rate_tape import Course

Spec = Mapping[str, Any]


class AbsentModel(Model):
    """It stands for a Python function, which no file holds."""

    is_compiled = False

    @property
    def recipe(self) -> NoReturn:
        self.new_instance(0)

    def new_instance(self, capacity: int) -> NoReturn:
        raise InputError(
            "This needs the model, which was a Python function that a saved fit does not hold. "
            "Fit again with the function, or write the model as a formula."
        )


def _names(spec: Spec) -> tuple[tuple[str, ...], tuple[str, ...]]:
    names, predictors = (tuple(map(str, spec[key])) for key in ("parameters", "predictors"))
    if not predictors or len(set(names)) < len(names) or len(set(predictors)) < len(predictors):
        raise ValueError("the model's names are not distinct")
    return names, predictors


def expression_in(text: str, parameters: Sequence[str], predictors: Sequence[str] = ()) -> Node:
    root = substitute(parse(text).right, {param(name): data(name) for name in predictors})
    if unknown := root.params - set(parameters):
        raise ValueError(f"{min(unknown)} is no parameter")
    return root


def _formula(spec: Spec) -> ExpressionModel:
    return expression_model(expression_in(spec["expression"], *_names(spec)), *_names(spec))


def _complex(spec: Spec) -> ComplexModel:
    if _names(spec)[1][-1] != CHANNEL:
        raise ValueError("the complex model has no parts")
    return complex_model(expression_in(spec["expression"], *_names(spec)), *_names(spec))


def _implicit(spec: Spec) -> ImplicitModel:
    (names, predictors), unknown = _names(spec), str(spec["unknown"])
    written = expression_in(spec["equation"], (*names, unknown), predictors)
    branch = Branch(*(float(spec[key]) for key in Branch._fields))
    if unknown in names or unknown not in written.params or abs(branch.orientation) != 1:
        raise ValueError("the equation has no unknown, or its root no sign")
    equation = substitute(written, {param(unknown): param(UNKNOWN)})
    return implicit_model(equation, names, predictors, branch)


def _convolved(spec: Spec) -> ConvolvedModel:
    start, width, shares = (spec["response"][key] for key in ("start", "width", "shares"))
    response = Response(float(start), float(width), np.array(shares, float))
    if response.shares.ndim != 1 or len(shares) < 8 or not 0 < width < np.inf:
        raise ValueError("the instrument's response has no channels")
    shift = None if spec["shift"] is None else float(spec["shift"])
    decay, period = _formula(spec["decay"]), float(spec.get("period", 0.0))
    is_sum = decay_in(decay.root, decay.predictors[0])
    if period and not (is_sum and 0 < period < LONGEST_PERIOD * width):
        raise ValueError("the laser's period does not suit its decay")
    return convolved_model(decay, response, shift, period)


def _gaussian_response(spec: Spec) -> GaussianModel:
    (names, predictors), (middle, reach) = _names(spec), map(float, spec["labels"])

    def node(text: str) -> Node:
        return expression_in(text, names)

    modes = tuple(Mode(node(amplitude), node(rate)) for amplitude, rate in spec["modes"])
    if not modes or not spec["zero"] or len(predictors) > 2 or not reach > 0:
        raise ValueError("the response has no decay, no time zero or no labels")
    pulse = Pulse(tuple(map(node, spec["zero"])), node(spec["width"]), middle, reach)
    return gaussian_model(Decay(modes, node(spec["background"])), pulse, names, predictors)


def _scheme(spec: Spec) -> SchemeModel:
    (names, predictors), species = _names(spec), tuple(spec["initial"])

    def node(text: str) -> Node:
        return expression_in(text, names, predictors)

    reactions = tuple(
        Reaction(tuple(step["reactants"]), tuple(step["products"]), node(step["constant"]))
        for step in spec["reactions"]
    )
    if not reactions or any({*r.reactants, *r.products} - set(species) for r in reactions):
        raise ValueError("the reactions do not match the species")
    initial = tuple(map(node, spec["initial"].values()))
    signal = expression_in(spec["signal"], (*names, *species), predictors)
    least, most = map(float, spec["amounts"])
    system = System(species, reactions, initial, signal, (least, most))
    return SchemeModel(system, names, predictors)


def _differential(spec: Spec) -> SchemeModel:
    (names, predictors), states = _names(spec), tuple(spec["rates"])
    courses = {
        name: Course(*(tuple(map(float, course[key])) for key in Course._fields))
        for name, course in spec["courses"].items()
    }
    for times, values in courses.values():
        if len(times) != len(values) or len(times) < 2 or not (np.diff(times) > 0).all():
            raise ValueError("an input's times do not ascend")
    initial = tuple(expression_in(spec["initial"][k], names, predictors[1:]) for k in states)
    columns = (*predictors, *courses)
    rates = tuple(expression_in(spec["rates"][k], (*names, *states), columns) for k in states)
    signal = expression_in(spec["signal"], (*names, *states), predictors)
    sizes = {name: Size(*map(float, size)) for name, size in spec["sizes"].items()}
    if not states or not all(0 < size.least <= size.most for size in sizes.values()):
        raise ValueError("the equations have no states, or their sizes are not positive")
    system = System(states, (), initial, signal, (1.0, 1.0), rates)
    system = system._replace(
        sizes=tuple(sizes.items()), courses=tuple(courses.items()), origin=float(spec["origin"])
    )
    return SchemeModel(system, names, predictors)


def _scheme_curve(spec: Spec) -> CurveModel:
    held = {name: float(value) for name, value in spec["held"].items()}
    general = (_differential if "rates" in spec["scheme"] else _scheme)(spec["scheme"])
    return CurveModel(general, held, str(spec["time"]))


def _member(spec: Spec) -> MemberModel:
    names, place = _names(spec)[0], int(spec["place"])
    each = [(own["expression"], tuple(map(str, own["predictors"]))) for own in spec["formulas"]]
    if not 0 <= place < len(each) or each[place][1] != _names(spec)[1]:
        raise ValueError("the model is none of its formulas")
    return member_model(tuple((expression_in(f, names, x), x) for f, x in each), names, place)


def _function(spec: Spec) -> AbsentModel:
    names, predictors = _names(spec)
    return AbsentModel(names, (), predictors)


_KINDS: dict[str, Callable[[Spec], Model]] = {
    "formula": _formula,
    "complex": _complex,
    "implicit": _implicit,
    "convolved": _convolved,
    "gaussian-response": _gaussian_response,
    "scheme": _scheme,
    "differential": _differential,
    "scheme-curve": _scheme_curve,
    "member": _member,
    "function": _function,
}


def model_from(spec: Spec) -> Model:
    return _KINDS[spec["kind"]](spec)
