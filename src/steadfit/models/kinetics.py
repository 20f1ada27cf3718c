"""A reaction scheme, or differential equations, as a model."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Struct, floats, ints
from steadfit.formula.chance import Chance
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import Node, const, data, exp, log, param, substitute
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role
from steadfit.formula.scheme import Reaction
from steadfit.formula.sizes import Size
from steadfit.formula.structure import linear_parameters
from steadfit.models.contract import Evaluator, Instance, Model
from steadfit.models.kinetics_machine import (
    Exponential,
    SchemeRun,
    by_exponential,
    number_nodes,
    run_scheme,
)
from steadfit.models.rate_tape import Course, Rates, new_flow, planned
from steadfit.models.tape import Program, make_program
from steadfit.models.tape_machine import BLOCK
from steadfit.numerics.first_order import exponential_room
from steadfit.numerics.mass_action import flow_of, new_network
from steadfit.numerics.radau import integrate, new_stepper


class System(NamedTuple):
    """Species are parameters in `signal` and `rates`, and columns are data."""

    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    initial: tuple[Node, ...]  # of each species
    signal: Node
    amounts: tuple[float, float]  # the least and the most that a starting amount is likely to be
    rates: tuple[Node, ...] = ()  # of each species, in place of reactions
    sizes: tuple[tuple[str, Size], ...] = ()  # of the parameters, with those
    courses: tuple[tuple[str, Course], ...] = ()  # the columns in those that are no predictors
    origin: float = 0.0  # the time of the starting values

    @property
    def inputs(self) -> list[Node]:
        return [*self.initial, *(reaction.constant for reaction in self.reactions), *self.rates]

    def with_values(self, new: Mapping[Node, Node]) -> "System":
        return _with_values(self, tuple(new.items())) if new else self

    @property
    def orders(self) -> dict[str, int]:
        """The parameters that are rate constants, each with the order of its reaction."""
        plain = (r for r in self.reactions if r.constant.op == "param")
        return {r.constant.name: len(r.reactants) for r in plain}

    @property
    def positive(self) -> list[str]:
        """The parameters that are rate constants or starting amounts."""
        inputs = () if self.rates else self.inputs
        return list(dict.fromkeys(node.name for node in inputs if node.op == "param"))


@functools.lru_cache(maxsize=256)
def _with_values(system: System, pairs: tuple[tuple[Node, Node], ...]) -> System:
    new = dict(pairs)
    reactions = (r._replace(constant=substitute(r.constant, new)) for r in system.reactions)
    return system._replace(
        reactions=tuple(reactions),
        initial=tuple(substitute(node, new) for node in system.initial),
        signal=substitute(system.signal, new),
        rates=tuple(substitute(node, new) for node in system.rates),
    )


@functools.lru_cache(maxsize=128)
def _setting(inputs: tuple[Node, ...], kinetic: tuple[str, ...], order: tuple[str, ...]) -> Program:
    slopes = [derivative(node, name) for name in kinetic for node in inputs]
    return make_program([*inputs, *slopes], order, hoist=False)


def _species_columns(species: Sequence[str]) -> dict[str, int]:
    """To the signal's tape a species is a column. No user's column holds a null character."""
    return {f"\0{i}": i for i in range(len(species))}


@functools.lru_cache(maxsize=128)
def _signal(root: Node, species: tuple[str, ...], order: tuple[str, ...]) -> Program:
    """The signal, its derivatives by the parameters, and those by the tape's own columns."""
    columns = _species_columns(species)
    as_data = {param(species[i]): data(column) for column, i in columns.items()}
    outputs = [root, *(derivative(root, name) for name in order)]
    for column in make_program([substitute(root, as_data)], order, hoist=False).inputs:
        i = columns.get(column.name)
        outputs.append(root if i is None else derivative(root, species[i]))
    return make_program([substitute(o, as_data) for o in outputs], order, hoist=False)


@functools.lru_cache(maxsize=128)
def _sized_recipe(
    sizes: tuple[tuple[str, Size | None, bool], ...], predictors: tuple[str, ...], origin: float
) -> Recipe:
    """Each parameter comes with its size, if it has a unit, and with whether it is logged."""
    chance, time, draws = Chance(predictors), data(predictors[0]), []
    for _, size, is_logged in sizes:
        if size is None:
            draw = chance.uniform(-0.7, 1.2)
        else:
            draw = chance.uniform(math.log(size.least) - 1.6, math.log(size.most) + 1.6)
            draw = draw + chance.either(0.7, 0, chance.uniform(-4, 4))
        if size and size.power:
            point, partner = (one.x[time] - origin for one in chance.pair())
            draw = draw + size.power * log(point + 0.1 * abs(partner - point))
        draws.append(draw if is_logged else exp(draw) * chance.flip(0.35))
    roles = dict.fromkeys((name for name, _, _ in sizes), Role.RATE)
    return Recipe(tuple(draws), chance.columns, (), roles)


class SchemeModel(Model):
    """The first predictor is the time. The parameters in `logged` stand for their logarithms.

    Written rates with a `logged` of any length serve a search, and are integrated roughly.
    """

    is_searched = True

    def __init__(
        self,
        system: System,
        names: Sequence[str],
        predictors: Sequence[str],
        logged: Sequence[str] | None = None,
        like: "SchemeModel | None" = None,
    ) -> None:
        self.system, self.logged = system, logged
        self._solved = system.with_values({param(k): exp(param(k)) for k in logged or ()})
        used = frozenset[str]().union(*(node.params for node in system.inputs))
        self.like = like  # the model whose order of parameters this one keeps
        kinetic = tuple(name for name in names if name in used)
        self.kinetic: tuple[str, ...] = like.kinetic if like else kinetic
        others = [name for name in names if name not in self.kinetic]
        linear = like.linear if like else linear_parameters(system.signal, others)
        super().__init__(names, linear, predictors, last=self.kinetic)
        self.is_first_order = {len(r.reactants) for r in system.reactions} == {1}
        self.is_costly = self.mixes_units = bool(system.rates)
        self.is_rough = bool(system.rates) and logged is not None
        self.precision, self.accuracy = (1e-9, 0.0) if self.is_first_order else (1e-7, 1e-6)
        self.accuracy *= 100 if self.is_rough else 1

    def __reduce__(self) -> tuple[Any, ...]:
        return SchemeModel, (self.system, self.names, self.predictors, self.logged, self.like)

    def spec(self) -> dict[str, Any]:
        species, reactions, initial, signal, amounts, rates, sizes, courses, origin = self.system
        spec = super().spec() | {"initial": dict(zip(species, map(to_text, initial), strict=True))}
        if rates:
            return spec | {
                "kind": "differential",
                "rates": dict(zip(species, map(to_text, rates), strict=True)),
                "signal": to_text(signal),
                "origin": origin,
                "sizes": {name: list(size) for name, size in sizes},
                "courses": {name: course._asdict() for name, course in courses},
            }
        return spec | {
            "kind": "scheme",
            "reactions": [r._asdict() | {"constant": to_text(r.constant)} for r in reactions],
            "signal": to_text(signal),
            "amounts": amounts,
        }

    @lazy
    def rates(self) -> Rates:
        time = data(self.predictors[0])  # which the integrator counts from the origin
        system = self._solved.with_values({time: time + self.system.origin})
        return planned(
            system.species, system.rates, self.predictors[0], tuple(dict(system.courses))
        )

    @lazy
    def setting(self) -> Program:
        inputs = tuple(self._solved.inputs)
        if self.system.rates:
            inputs = (*self._solved.initial, *self.rates.constants, *self.rates.switches)
        return _setting(inputs, self.kinetic, self.order)

    @lazy
    def signal(self) -> Program:
        return _signal(self._solved.signal, self.system.species, self.order)

    @lazy
    def recipe(self) -> Recipe:
        """Each step takes about as long as some point is late, at an amount like the first ones."""
        if self.system.rates:
            sizes, logged = dict(self.system.sizes), self.logged or ()
            each = tuple((name, sizes.get(name), name in logged) for name in self.nonlinear)
            return _sized_recipe(each, self.predictors, self.system.origin)
        system, chance = self.system, Chance(self.predictors)
        time, (least, most) = data(self.predictors[0]), system.amounts
        draws = []
        for name in self.nonlinear:
            amount = chance.log_uniform(0.5 * least, 2 * most)
            pair = chance.pair()
            late = pair.point.x[time] + 0.1 * abs(pair.partner.x[time] - pair.point.x[time])
            rate = chance.log_uniform(0.2, 5) * chance.either(0.7, 1, chance.log_uniform(0.03, 100))
            rate = rate / late
            if name in system.orders:
                draw = rate * amount ** (1.0 - system.orders[name])
            elif name in system.positive:
                draw = chance.either(0.5, amount, abs(pair.point.y) + 0.01 * amount)
            else:
                size = chance.either(0.3, 1, chance.either(0.5, rate, amount))
                draw = chance.either(0.8, size, rate / amount) * chance.log_uniform(0.03, 30)
                draw = draw * chance.flip(0.15)
            draws.append(log(draw) if name in (self.logged or ()) else draw)
        roles = dict.fromkeys(self.nonlinear, Role.RATE)
        return Recipe(tuple(draws), chance.columns, (), roles)

    def why_no_value(self) -> str:
        if not self.system.rates:
            return super().why_no_value()
        return (
            "The integration failed for all values that were tried: a state grows without limit, "
            "or a rate has no value. Check the equations and --initial, or give a --start."
        )

    def is_near_its_limit(self, params: Floats, x: Floats) -> bool:
        fast = [*self.system.orders, *(k for k, s in self.system.sizes if s.power < 0)]
        faster = np.where(np.isin(self.order, fast), 100 * params, params)
        return bool(np.isnan(self.values(faster, x)).any())

    def new_instance(self, capacity: int) -> "_Instance":
        return _Instance(self, max(capacity, 1))


class CurveModel(SchemeModel):
    """One curve of a scheme, along which the predictors in `held` do not change."""

    def __init__(self, general: SchemeModel, held: Mapping[str, float], time: str) -> None:
        self.general, self.held = general, held
        first, *others = general.predictors
        new = {data(name): const(value) for name, value in held.items()} | {data(first): data(time)}
        predictors = [time, *(name for name in others if name not in held)]
        super().__init__(general.system.with_values(new), general.names, predictors, like=general)

    def __reduce__(self) -> tuple[Any, ...]:
        return CurveModel, (self.general, self.held, self.predictors[0])

    def spec(self) -> dict[str, Any]:
        scheme, time = self.general.spec(), self.predictors[0]
        return {"kind": "scheme-curve", "scheme": scheme, "held": self.held, "time": time}

    def in_general(self, x: Floats) -> tuple[Model, Floats]:
        own, held = iter(x), self.held
        rows = [
            np.full(x.shape[1], held[name]) if name in held else next(own)
            for name in self.general.predictors
        ]
        return self.general, np.array(rows)


@functools.lru_cache(maxsize=128)
def scheme_model(
    system: System,
    names: tuple[str, ...],
    predictors: tuple[str, ...],
    logged: tuple[str, ...] | None = None,
    like: SchemeModel | None = None,
) -> SchemeModel:
    """Planning takes longer than many a fit, so plans are kept, and their workspaces with them."""
    return SchemeModel(system, names, predictors, logged, like)


@functools.lru_cache(maxsize=128)
def curve_model(general: SchemeModel, held: tuple[tuple[str, float], ...], time: str) -> CurveModel:
    return CurveModel(general, dict(held), time)


class _Instance(Instance):
    def __init__(self, model: SchemeModel, capacity: int) -> None:
        self.model, system = model, model.system
        species, m, p = system.species, len(model.kinetic), len(model.order)
        solver: Struct
        if system.rates:
            flow = new_flow(model.rates, dict(system.courses), m, system.origin)
        else:
            steps = system.reactions
            change = [[r.products.count(s) - r.reactants.count(s) for s in species] for r in steps]
            reactants = [list(map(species.index, r.reactants)) for r in steps]
            net = new_network(reactants, np.array(change, float), m)
        if model.is_first_order:
            solver, inputs = Exponential(net=net, room=exponential_room(net.n, m)), net.inputs
        else:
            flow = flow if system.rates else flow_of(net)
            solver, inputs = new_stepper(flow, m, model.is_rough), flow.inputs
        seen = _species_columns(species)
        columns = [node.name for node in model.signal.inputs]
        self.state = SchemeRun(
            solve=by_exponential if model.is_first_order else integrate,
            solver=solver,
            n=len(species),
            inputs=inputs,
            size=len(inputs) // (1 + m),
            least_input=-math.inf if system.rates else 0.0,
            setting=model.setting.new_tape(capacity),
            signal=model.signal.new_tape(BLOCK),
            p=p,
            m=m,
            seen=np.array([seen.get(name, -1) for name in columns], np.int64),
            given=floats(len(columns) * capacity),
            capacity=capacity,
            times=floats(capacity),
            amounts=floats(capacity * len(species) * (1 + m)),
            known_at=floats(m),
            every_row=np.arange(BLOCK, dtype=np.int64),
            table=floats((1 + p + len(columns)) * BLOCK),
            **{name: ints(capacity + 1) for name in ("experiment", "node", "starts", "known")},
        )
        super().__init__(Evaluator(evaluate=run_scheme, context=self.state))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        model, run, n = self.model, self.state, x.shape[1]
        by_name = dict(zip(model.predictors, x, strict=True))
        for program, store in ((model.setting, run.setting.columns), (model.signal, run.given)):
            for c, node in enumerate(program.inputs):
                store[c * run.capacity :][:n] = by_name.get(node.name, 0.0)
        origin = (
            model.system.origin
        )  # before 0 nothing has happened, and before others it is unknown
        times = np.where(x[0] < origin, np.nan if origin else 0.0, x[0] - origin)
        keys = np.array([times, *(by_name[c.name] for c in model.setting.inputs)])
        run.known[:] = 0
        number_nodes(run, keys.ravel(), len(keys), np.lexsort(keys).astype(np.int64), n)
