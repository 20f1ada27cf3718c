"""A sum of exponentials convolved with a Gaussian response, whose place and width are fitted."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, floats
from steadfit.formula.chance import Chance
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ZERO, Node, data, evaluate, substitute
from steadfit.formula.modes import Decay
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role
from steadfit.formula.structure import linear_parameters, total
from steadfit.models.contract import Evaluator, Instance, Model
from steadfit.models.gaussian_machine import Smearing, run_smeared
from steadfit.models.tape import Program, make_program

TIME_ZERO, WIDTH = "t0", "irf_sigma"
LABEL = "curve\xa0label"  # a predictor that is no column

_HIGHEST_DEGREE = 6


def chirp_degree(irf: object) -> int | None:
    """Of `gaussian` or `gaussian:3`. None for a measured response, or for none."""
    if not (found := isinstance(irf, str) and re.fullmatch(r"(?i)\s*gaussian\s*(?::(.*))?", irf)):
        return None
    degree = "0" if found[1] is None else found[1].strip()
    if not degree.isdecimal() or int(degree) > _HIGHEST_DEGREE:
        raise InputError(
            f"--irf {irf} needs the degree of the chirp after its colon, from 0 to "
            f"{_HIGHEST_DEGREE}, as in gaussian:3."
        )
    return int(degree)


def smeared_decays(delays: Floats, rates: Floats, width: float) -> Floats:
    """A row for each rate. With a width of 0 there is no response."""
    from scipy.special import log_ndtr

    k = rates[:, None]
    begun = log_ndtr(delays / width - k * width) if width else 0.0
    return np.asarray(np.exp(k * (k * width**2 / 2 - delays) + begun))


class Pulse(NamedTuple):
    """Time zero is a polynomial in (label - middle)/reach."""

    zero: tuple[Node, ...]  # its coefficients, from the constant up
    width: Node
    middle: float = 0.0
    reach: float = 1.0

    @property
    def params(self) -> frozenset[str]:
        return self.width.params.union(*(term.params for term in self.zero))

    def with_values(self, new: Mapping[Node, Node]) -> "Pulse":
        if not new:
            return self
        zero = tuple(substitute(term, new) for term in self.zero)
        return self._replace(zero=zero, width=substitute(self.width, new))

    def zero_at(self, label: float) -> Node:
        place = (label - self.middle) / self.reach
        return total([term * place**power for power, term in enumerate(self.zero)])


class GaussianModel(Model):
    """The predictors are the time, and `LABEL` where time zero depends on the curve."""

    def __init__(
        self, decay: Decay, pulse: Pulse, names: tuple[str, ...], predictors: tuple[str, ...]
    ) -> None:
        self.decay, self.pulse = decay, pulse
        self.in_rates = frozenset[str]().union(*(mode.rate.params for mode in decay.modes))
        others = [name for name in names if name not in self.in_rates | pulse.params]
        linear = linear_parameters(decay.written(predictors[0]), others)
        super().__init__(names, linear, predictors)

    def __reduce__(self) -> tuple[Any, ...]:
        return gaussian_model, (self.decay, self.pulse, self.names, self.predictors)

    def spec(self) -> dict[str, Any]:
        return super().spec() | {
            "kind": "gaussian-response",
            "modes": [list(map(to_text, mode)) for mode in self.decay.modes],
            "background": to_text(self.decay.background),
            "zero": list(map(to_text, self.pulse.zero)),
            "width": to_text(self.pulse.width),
            "labels": [self.pulse.middle, self.pulse.reach],
        }

    @lazy
    def program(self) -> Program:
        amplitudes, rates = zip(*self.decay.modes, strict=True)
        inputs = [*amplitudes, *rates, *self.pulse.zero, self.pulse.width, self.decay.background]
        slopes = [derivative(node, name) for name in self.order for node in inputs]
        return make_program([*inputs, *slopes], self.order, hoist=False)

    def _is_a_rate(self, name: str) -> bool:
        """And no lifetime."""
        speed = total([mode.rate for mode in self.decay.modes])
        values = {own: 1 + 0.37 * j for j, own in enumerate(self.names)}
        return bool(evaluate(derivative(speed, name), values) >= 0)

    def why_at_bound(self, name: str, side: str) -> str:
        if self.pulse.width.name == name and side == "upper":
            return "The response would be wider than the data, or than --bound. Include the rise."
        if self.pulse.width.name == name:
            return "The rise falls between two times, so fix the width at a small value."
        if name in self.in_rates and (side == "upper") == self._is_a_rate(name):
            return (
                "If no --bound holds it, this part is too fast for the times and has the shape of "
                "the response, as scattered light or a coherent artefact has."
            )
        return ""

    @lazy
    def recipe(self) -> Recipe:
        chance, time = Chance(self.predictors), data(self.predictors[0])
        start, rise = (one.x[time] for one in chance.pair())
        draws, roles = [], {}
        for name in self.nonlinear:
            if name in self.pulse.width.params:
                draws.append(abs(rise - start) * chance.log_uniform(0.03, 0.7))
            elif name in self.pulse.params:
                is_first = name in self.pulse.zero[0].params
                draws.append(start + chance.uniform(0, 0.3) * (rise - start) if is_first else ZERO)
                roles[name] = Role.LOCATION
            elif name in self.in_rates:
                point, partner = (one.x[time] for one in chance.pair())
                lifetime = abs(partner - point) * chance.log_uniform(0.3, 3)
                draws.append(1 / lifetime if self._is_a_rate(name) else lifetime)
                roles |= {name: Role.RATE} if self._is_a_rate(name) else {}
            else:
                size = chance.either(0.7, 1, chance.log_uniform(0.1, 100))
                draws.append(chance.uniform(0.05, 0.95) * size)
        of_pulse = self.pulse.width.params | self.pulse.zero[0].params
        groups = [frozenset([name]) for name in self.nonlinear if name not in self.pulse.params]
        groups += [of_pulse] if len(of_pulse) > 1 else []
        return Recipe(tuple(draws), chance.columns, tuple(groups), roles)

    def new_instance(self, capacity: int) -> "_Instance":
        return _Instance(self, max(capacity, 1))


@functools.lru_cache(maxsize=64)
def gaussian_model(
    decay: Decay, pulse: Pulse, names: tuple[str, ...], predictors: tuple[str, ...]
) -> GaussianModel:
    """All curves of a matrix get one model, and so share its plan and its workspace."""
    return GaussianModel(decay, pulse, names, predictors)


class _Instance(Instance):
    def __init__(self, model: GaussianModel, capacity: int) -> None:
        self.pulse, count = model.pulse, len(model.decay.modes)
        by_point = "times", "labels", "delays", "places", "pulse", "by_zero", "by_width", "spare"
        self.state = Smearing(
            tape=model.program.new_tape(1),
            inputs=floats((2 * count + len(self.pulse.zero) + 2) * (1 + len(model.order))),
            n_modes=count,
            n_terms=len(self.pulse.zero),
            n_linear=len(model.linear),
            capacity=capacity,
            known=floats(count + 1),
            shapes=floats(count * capacity),
            by_rate=floats(count * capacity),
            **{name: floats(capacity) for name in by_point},
        )
        super().__init__(Evaluator(evaluate=run_smeared, context=self.state))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        self.state.times[: len(rows)] = x[0]
        if len(x) > 1:
            self.state.labels[: len(rows)] = (x[1] - self.pulse.middle) / self.pulse.reach
