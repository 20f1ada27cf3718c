"""A reaction scheme as a model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, floats, ints
from steadfit.formula.chance import Chance
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import Node, const, data, exp, log, param, substitute
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role
from steadfit.formula.scheme import Reaction
from steadfit.formula.structure import linear_parameters
from steadfit.models.contract import Evaluator, Instance, Model
from steadfit.models.kinetics_machine import SchemeRun, run_scheme
from steadfit.models.tape import Program, make_program
from steadfit.models.tape_machine import BLOCK
from steadfit.numerics.first_order import exponential_room
from steadfit.numerics.mass_action import new_network
from steadfit.numerics.radau import new_stepper


class System(NamedTuple):
    """Species are parameters in `signal`, and columns are data."""

    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    initial: tuple[Node, ...]  # of each species
    signal: Node
    amounts: tuple[float, float]  # the least and the most that a starting amount is likely to be

    @property
    def inputs(self) -> list[Node]:
        return [*self.initial, *(reaction.constant for reaction in self.reactions)]

    def with_values(self, new: Mapping[Node, Node]) -> "System":
        reactions = (r._replace(constant=substitute(r.constant, new)) for r in self.reactions)
        return self._replace(
            reactions=tuple(reactions),
            initial=tuple(substitute(node, new) for node in self.initial),
            signal=substitute(self.signal, new),
        )

    @property
    def orders(self) -> dict[str, int]:
        """The parameters that are rate constants, each with the order of its reaction."""
        plain = (r for r in self.reactions if r.constant.op == "param")
        return {r.constant.name: len(r.reactants) for r in plain}

    @property
    def positive(self) -> list[str]:
        """The parameters that are rate constants or starting amounts."""
        return list(dict.fromkeys(node.name for node in self.inputs if node.op == "param"))


class SchemeModel(Model):
    """The first predictor is the time. The parameters in `logged` stand for their logarithms."""

    is_searched = True

    def __init__(
        self,
        system: System,
        names: Sequence[str],
        predictors: Sequence[str],
        logged: Sequence[str] = (),
        like: "SchemeModel | None" = None,
    ) -> None:
        self.system, self.logged = system, tuple(logged)
        self._solved = system.with_values({param(name): exp(param(name)) for name in logged})
        used = frozenset[str]().union(*(node.params for node in system.inputs))
        self.like = like  # the model whose order of parameters this one keeps
        kinetic = tuple(name for name in names if name in used)
        self.kinetic: tuple[str, ...] = like.kinetic if like else kinetic
        others = [name for name in names if name not in self.kinetic]
        linear = like.linear if like else linear_parameters(system.signal, others)
        super().__init__(names, linear, predictors, last=self.kinetic)
        # To the signal's tape a species is a column. No user's column holds a null character.
        self.species_columns = {f"\0{i}": i for i in range(len(system.species))}
        self.is_first_order = all(len(r.reactants) == 1 for r in system.reactions)
        self.precision, self.accuracy = (1e-9, 0.0) if self.is_first_order else (1e-7, 1e-6)

    def __reduce__(self) -> tuple[Any, ...]:
        return SchemeModel, (self.system, self.names, self.predictors, self.logged, self.like)

    def spec(self) -> dict[str, Any]:
        species, reactions, initial, signal, amounts = self.system
        return super().spec() | {
            "kind": "scheme",
            "initial": dict(zip(species, map(to_text, initial), strict=True)),
            "reactions": [r._asdict() | {"constant": to_text(r.constant)} for r in reactions],
            "signal": to_text(signal),
            "amounts": amounts,
        }

    @lazy
    def setting(self) -> Program:
        inputs = self._solved.inputs
        slopes = [derivative(node, name) for name in self.kinetic for node in inputs]
        return make_program([*inputs, *slopes], self.order, hoist=False)

    @lazy
    def signal(self) -> Program:
        """The signal, its derivatives by the parameters, and those by the tape's own columns."""
        root, species = self._solved.signal, self.system.species
        as_data = {param(species[i]): data(column) for column, i in self.species_columns.items()}
        outputs = [root, *(derivative(root, name) for name in self.order)]
        for column in make_program([substitute(root, as_data)], self.order, hoist=False).inputs:
            i = self.species_columns.get(column.name)
            outputs.append(root if i is None else derivative(root, species[i]))
        return make_program([substitute(o, as_data) for o in outputs], self.order, hoist=False)

    @lazy
    def recipe(self) -> Recipe:
        """Each step takes about as long as some point is late, at an amount like the first ones."""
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
            draws.append(log(draw) if name in self.logged else draw)
        roles = dict.fromkeys(self.nonlinear, Role.RATE)
        return Recipe(tuple(draws), chance.columns, (), roles)

    def is_near_its_limit(self, params: Floats, x: Floats) -> bool:
        faster = np.where(np.isin(self.order, list(self.system.orders)), 100 * params, params)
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


class _Instance(Instance):
    def __init__(self, model: SchemeModel, capacity: int) -> None:
        self.model, system = model, model.system
        species, m, p = system.species, len(model.kinetic), len(model.order)
        change = [
            [r.products.count(s) - r.reactants.count(s) for s in species] for r in system.reactions
        ]
        reactants = [list(map(species.index, r.reactants)) for r in system.reactions]
        net = new_network(reactants, np.array(change, float), m)
        columns = [node.name for node in model.signal.inputs]
        self.state = SchemeRun(
            net=net,
            stepper=new_stepper(net, m),
            room=exponential_room(net.n if model.is_first_order else 0, m),
            is_first_order=model.is_first_order,
            setting=model.setting.new_tape(capacity),
            signal=model.signal.new_tape(BLOCK),
            p=p,
            m=m,
            seen=np.array([model.species_columns.get(name, -1) for name in columns], np.int64),
            given=floats(len(columns) * capacity),
            capacity=capacity,
            times=floats(capacity),
            amounts=floats(capacity * net.n * (1 + m)),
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
        keys = np.array([np.maximum(x[0], 0), *(by_name[c.name] for c in model.setting.inputs)])
        usable = np.flatnonzero(np.isfinite(keys).all(axis=0))
        order = usable[np.lexsort(keys[:, usable])]
        is_new = np.diff(keys[:, order], prepend=np.nan) != 0
        new_node, new_experiment = is_new.any(axis=0), is_new[1:].any(axis=0)
        new_experiment[:1] = True
        run.experiment[:n], run.node[:n], run.known[:] = -1, 0, 0
        run.experiment[order] = np.cumsum(new_experiment) - 1
        run.node[order] = np.cumsum(new_node) - 1
        times, starts = keys[0, order[new_node]], run.node[order[new_experiment]]
        run.times[: len(times)], run.n_experiments = times, len(starts)
        run.starts[: len(starts) + 1] = [*starts, len(times)]
