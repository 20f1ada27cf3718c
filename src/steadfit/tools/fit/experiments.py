"""Ties a scheme or differential equations to tables: what is observed, and how each run starts."""

import copy
import functools
import re
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.options import number
from steadfit.data.binding import Binding
from steadfit.data.exclusions import check_excluded, fitted_columns, for_curve, with_cells_spelled
from steadfit.data.options import DataOptions
from steadfit.data.points import columns_aside, columns_named
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import columns_meant, split_by, tables_with
from steadfit.fitting.options import FitOptions
from steadfit.formula.differential import never_moving, parse_system, start_name, state_meant
from steadfit.formula.graph import ZERO, Node, const, data, evaluate, param, substitute
from steadfit.formula.scheme import (
    clauses_of,
    expression,
    refuse_idle_steps,
    refuse_stray_terms,
    split_outside,
)
from steadfit.formula.sizes import Size, likely_sizes
from steadfit.io.table import Table
from steadfit.models.kinetics import System
from steadfit.models.members import one_of
from steadfit.models.rate_tape import Course
from steadfit.tools.curves import Chosen
from steadfit.tools.fit.states import course_of, size_of, starts_off_zero

# Predictors that are no columns. Their hard spaces keep them apart from those.
TIME, OBSERVED, INITIAL = "the\xa0time", "signal\xa0number", "initial\xa0"
EXPERIMENT = "experiment\xa0number"
_LONGEST_WAIT = 5  # from an unwritten time 0 to the data, in lengths of the data


class Trace(NamedTuple):
    """One observed column of one experiment."""

    table: Table
    binding: Binding  # to the time alone
    options: DataOptions
    labels: dict[str, Any]
    observed: str  # a species or a mixture
    experiment: int

    def column(self, name: str) -> tuple[Floats, Floats]:
        """The times, and a column's values at them."""
        return self.table.columns[self.binding.columns[0]], self.table.numbers(name, "The model")


@functools.lru_cache(maxsize=128)
def _sizes(
    system: System, signals: tuple[float, ...], columns: tuple[tuple[str, float], ...]
) -> tuple[tuple[str, Size], ...]:
    """Of the parameters, from those of what is observed and of the columns."""
    shown = (substitute(system.signal, {data(OBSERVED): const(k)}) for k in range(len(signals)))
    rates, initial = (
        dict(zip(system.species, n, strict=True)) for n in (system.rates, system.initial)
    )
    seen, known = list(zip(shown, signals, strict=True)), dict(columns)
    return tuple(likely_sizes(rates, initial, seen, known, (TIME, known[TIME])).items())


class Design:
    def __init__(self, text: str, chosen: Chosen, by: Sequence[str], options: FitOptions) -> None:
        tables, x, y = chosen
        if len(x) > 1:
            raise InputError(f"--x names {len(x)} columns, but a scheme takes only the time.")
        self.text, self.x, self.y, self.by, self.options = text, x, y, by, options
        self.scheme = scheme = parse_system(text)
        self.n_tables = len(tables)
        self.initial: dict[str, Node] = {}
        self.listed: dict[str, list[float]] = {}  # an amount for each experiment
        names = list(dict.fromkeys([*scheme.names, *self._read_initial()]))
        self.signals = {name: param(name) for name in scheme.species} | scheme.mixtures
        self.signals |= {
            k: v for k, v in scheme.definitions.items() if v.params & {*scheme.species}
        }
        inputs = [*self.initial.values(), *(r.constant for r in scheme.reactions), *scheme.rates]
        self.kinetic = set[str]().union(*(node.params for node in inputs)) - {*scheme.species}
        self.traces: list[Trace] = []
        self.n_experiments = 0
        fitted = [(group.view, self._add(group, names)) for group in tables_with(tables, y)]
        if not self.traces:
            raise InputError("No row is left to fit. Check --where and --exclude.")
        check_excluded(options.exclude, fitted)
        times = {trace.binding.columns[0] for trace in self.traces}
        responses = {trace.binding.response for trace in self.traces}
        columns = {name for trace in self.traces for name in trace.table.columns} - responses
        self.clocks = [n for n in names if n in times or (n in ("t", "x") and n not in columns)]
        self.clocks = [n for n in self.clocks if n in times or n == "t" or n not in self.kinetic]
        self.origin = self._origin() if scheme.rates else 0.0
        if scheme.rates:
            self.clocks = [n for n in names if n in (*times, scheme.time)]
            names += self._fit_open_starts({*names, *columns, *self.signals})
        self.conditions = [n for n in names if n in columns and n not in self.clocks]
        self.observed = list(dict.fromkeys(trace.observed for trace in self.traces))
        used = self.kinetic.union(*(self.signals[name].params for name in self.observed))
        self.names = tuple(n for n in names if n in used - {*self.clocks, *self.conditions})
        self._check(responses, columns)
        self.courses = {name: own for name in self.conditions if (own := self._courses(name))}
        shown = set[str]().union(*(self.signals[name].params for name in self.observed))
        self.conditions = [n for n in self.conditions if n in shown or n not in self.courses]

    def _note(self, message: str) -> None:
        note = Finding("file-note", message)
        self.traces = [t._replace(binding=t.binding.noted(note)) for t in self.traces]

    def _origin(self) -> float:
        """The time of the starting values: 0, unless it is written, or none is and 0 is far off."""
        if self.scheme.origin:
            return self.scheme.origin
        times = np.concatenate([t.table.columns[t.binding.columns[0]] for t in self.traces])
        low, high = self.options.range or (-np.inf, np.inf)
        every = times[np.isfinite(times)]
        times = every[(low <= every) & (every <= high)]
        if not len(times) or 0 <= (first := float(times.min())) <= np.ptp(times):
            return 0.0
        if not self.initial:
            return first
        state = next(iter(self.initial))
        # As with calendar years. A search over so long an empty stretch is slow and finds nothing.
        if self.scheme.origin is None and 0 < _LONGEST_WAIT * np.ptp(every) < every.min():
            raise InputError(
                f"The data begin at {self.scheme.time} = {first:g}, far from 0, so it is not clear "
                f"when the starting values hold. Among the equations, write {state}({first:g}) = "
                f"... to start with the data, or {state}(0) = ... to start at 0."
            )
        if first > 0:
            self._note(
                f"The starting values are at {self.scheme.time} = 0, long before the data. To "
                f"start with those, write {state}({first:g}) = ... among the equations."
            )
        return 0.0

    def _fit_open_starts(self, taken: set[str]) -> list[str]:
        """A state starts at 0 unless it could not. Gives the parameters for those."""
        scheme, seen = self.scheme, [self.signals[trace.observed].name for trace in self.traces]
        unset = [state for state in scheme.species if state not in self.initial]
        is_alone = len(scheme.species) == 1 and not scheme.rates[0].params & {*self.clocks}
        chosen = []
        for state in unset:
            own = (t for t, shown in zip(self.traces, seen, strict=True) if shown == state)
            columns = (trace.column(trace.binding.response) for trace in own)
            series = [(times - self.origin, y) for times, y in columns]
            is_of_second_order = state.endswith("'") or f"{state}'" in scheme.species
            if is_of_second_order or starts_off_zero(series, is_alone):
                chosen.append(state)
        at_zero = [state for state in unset if state not in chosen]
        chosen += never_moving(scheme, at_zero, seen) if at_zero else []
        for state in chosen:
            name = start_name(state)
            while name in taken:
                name += "_"
            self.initial[state] = param(name)
            self.kinetic.add(name)
        if unset:
            starts = [f"{k} starts at {self.initial.get(k, ZERO).name or 0}" for k in unset]
            when = f" when {scheme.time} = {self.origin:g}" if self.origin else ""
            self._note(f"With no --initial, {listing(starts)}{when}.")
        return [self.initial[state].name for state in unset if state in chosen]

    def _courses(self, name: str) -> list[Course]:
        """For each experiment, if the column is in a rate and changes as the time goes on."""
        if not self.scheme.rates or any(name in node.params for node in self.initial.values()):
            return []
        traces = {trace.experiment: trace for trace in self.traces}
        found = [course_of(*traces[e].column(name)) for e in sorted(traces)]
        courses = [course for course in found if course]
        if name not in self.kinetic or not any(np.ptp(course.values) for course in courses):
            return []
        if len(courses) < len(found):
            raise InputError(
                f"{name} changes with the time in some experiments, and has several values at one "
                "time in others. Tell all experiments apart with --by."
            )
        self._note(f"{name} changes with the time, and is taken as straight between its rows.")
        return courses

    def apart(self) -> list["Design"]:
        """A design for each experiment."""
        groups: dict[int, list[Trace]] = {}
        for trace in self.traces:
            groups.setdefault(trace.experiment, []).append(trace._replace(experiment=0))
        designs = [copy.copy(self) for _ in groups]
        for own, (e, traces) in zip(designs, groups.items(), strict=True):
            own.traces, own.n_experiments = traces, 1
            own.courses = {name: courses[e : e + 1] for name, courses in self.courses.items()}
        return designs

    def _read_initial(self) -> Iterator[str]:
        species = self.scheme.species
        given = {state_meant(name): text for name, text in (self.options.initial or {}).items()}
        defined = {param(name): node for name, node in self.scheme.definitions.items()}
        for name, text in {**self.scheme.initial, **given}.items():
            if name not in species:
                raise InputError(
                    f"--initial names '{name}', which is not a species."
                    f"{suggestion(name, species)} The species are {listing(species)}."
                )
            if len(parts := split_outside(text, ",")) > 1:
                self.listed[name] = [number(part, "initial") for part in parts]
                self.initial[name] = data(INITIAL + name)
                continue
            formula = expression(text, f"--initial {name}")
            node = substitute(formula.right, defined)
            if node.params & set(species):
                raise InputError(
                    f"--initial {name}={text} uses a species. Give a number, a column or a new "
                    f"parameter, as in {name}={name}0."
                )
            self.initial[name] = node
            yield from (name for name in formula.names if name not in self.scheme.definitions)
        refuse_idle_steps(self.scheme, [k for k, node in self.initial.items() if node is not ZERO])

    def _time(self, table: Table, free: list[str]) -> str:
        for name in columns_meant(table, self.x, "--x"):
            table.numbers(name, "--x")
            return name
        timely = [name for name in free if re.fullmatch(r"t|(?i:time)\b.*", name)]
        timely = [self.scheme.time] if self.scheme.time in table.columns else timely
        if not timely:
            table.refuse_unsure_x()
        taken = {*self.kinetic, *columns_meant(table, self.y, "--y")}
        found = timely or [name for name in free if name not in taken]
        if not found:
            raise InputError(f"{table.source} has no column for the time. Name it with --x.")
        return found[0]

    def _only_signal(self) -> str:
        """What any column shows, where one differential equation leaves no choice."""
        states = [name for name in self.signals if not name.endswith("'")]
        return states[0] if self.scheme.rates and len(states) == 1 else ""

    def _responses(self, table: Table, free: list[str]) -> tuple[dict[str, str], list[str]]:
        """What each column observes, and those columns that are each an experiment of its own."""
        x, y = columns_meant(table, self.x, "--x"), columns_meant(table, self.y, "--y")
        for name in y:
            table.numbers(name, "--y")
        named = {n: n for n in y or table.columns if n in self.signals and n not in x}
        loose = [name for name in self.scheme.mixtures if name not in table.columns]
        others = [name for name in y if name not in named]
        if not self.y and "y" in loose:
            loose, others = ["y"], free
        elif not self.scheme.mixtures and not named and (only := self._only_signal()):
            loose, others = [only], y or free
        if others and len(loose) != 1:
            raise InputError(
                f"--y names '{others[0]}', which is neither a species nor a signal of the scheme. "
                f"Say what it shows, with one clause such as y = a*{self.scheme.species[-1]}."
            )
        if not named and not others:
            hints = (suggestion(name, free) for name in [*loose, *self.scheme.species])
            raise InputError(
                f"No species is observed: none of {listing(self.signals)} is a column of "
                f"{table.source}.{next(filter(None, hints), '')} The columns are "
                f"{listing(map(repr, table.columns))}. Name a species after its column, or add a "
                f"clause such as y = a*{self.scheme.species[-1]}, where y is each other column."
            )
        if len(others) > 1 and named and self.listed:
            raise InputError(
                f"It is not clear to which experiment {listing(named)} of {table.source} belongs. "
                "Put each experiment in its own file, or tell them apart with --by."
            )
        for name in named:
            table.numbers(name, "The scheme")
        return named | dict.fromkeys(others, "".join(loose)), others

    def _unused(self, table: Table, unused: list[str]) -> tuple[Finding, ...]:
        if self.y or not unused:
            return ()
        for column in unused:
            for name in (name for name in self.signals if name not in table.columns):
                likeness = SequenceMatcher(None, name.lower(), column.lower()).ratio()
                is_longer = len(column) > len(name) + 1
                if likeness == 1 or (likeness > 0.8 and len(name) > 3 and not is_longer):
                    raise InputError(
                        f"The scheme has {name}, and {table.source} has the column '{column}'. "
                        "Spell them alike, or if they differ, name the observed columns with --y."
                    )
        message = f"Not in the scheme, and so not fitted: {listing(map(repr, unused))}."
        return (Finding("file-note", message),)

    def _add(self, group: Replicates, names: list[str]) -> list[str]:
        """Gives the columns that are fitted."""
        table = group.view
        for state in self.scheme.species if f"d{self.scheme.time}" in table.columns else ():
            if f"d{state}" in table.columns and state not in table.columns:
                ratio = f"(d{state})/(d{self.scheme.time})"
                raise InputError(
                    f"d{state}/d{self.scheme.time} is a derivative, but both are columns of "
                    f"{table.source} too. For their ratio write {ratio}, or else rename them."
                )
        by = columns_meant(table, self.by, "--by")
        aside = {*table.auxiliary, *by, *columns_aside(self.options, table), *self.signals}
        free = [name for name in table.numeric_names() if name not in aside]
        if len(free) > 1 and table.numbers_the_rows(free[0]):
            del free[0]
        time = self._time(table, free)
        needed = [*columns_named(self.options, table), *names]
        free = [name for name in free if name not in (time, *needed, *table.levels)]
        responses, separate = self._responses(table, free)
        findings = self._unused(table, [name for name in free if name not in responses])
        findings += tuple(
            Finding(
                "name-clash",
                f"{name} is taken as a parameter, though there is a column '{column}'. If you "
                "meant the column, spell them alike.",
            )
            for name in names
            for column in free
            if name.lower() == column.lower()
        )
        parts, options = split_by(table, by, with_cells_spelled(self.options, table))
        timed = Binding(self.text, None, (), (time,), (time,), ZERO, findings=findings)
        timed = timed._replace(
            spelled="; ".join(clauses_of(self.text)) if "\n" in self.text else ""
        )
        fitted: list[str] = []
        for part, labels in parts:
            for column, observed in responses.items():
                binding = timed._replace(left=data(column))
                title = f"{part.name}: {column}" if part.name and len(responses) > 1 else part.name
                own = group.stacked(part._replace(name=title), binding, needed)
                place = self.n_experiments + (separate.index(column) if column in separate else 0)
                fitted += (columns := fitted_columns(own, binding))
                trace = Trace(own, binding, for_curve(options, columns), labels, observed, place)
                self.traces.append(trace)
            self.n_experiments += max(1, len(separate))
        return fitted

    def _check(self, responses: set[str], columns: set[str]) -> None:
        refuse_stray_terms(self.scheme, [*columns, *self.clocks])
        steady = set[str]().union(*(node.params for node in self.initial.values()))
        steady = steady if self.scheme.rates else self.kinetic
        for name in sorted((steady & {*self.clocks}) | (self.kinetic & responses)):
            raise InputError(
                f"{name} is {'the time' if name in self.clocks else 'an observed column'}, so it "
                "cannot be in a rate constant or a starting amount. Use another name."
            )
        for name in (name for name in self.scheme.mixtures if name not in self.observed):
            if not self.y:
                raise InputError(
                    f"The scheme defines {name}, which is not a column.{suggestion(name, columns)} "
                    f"The other columns are {listing(map(repr, sorted(columns)))}."
                )
        for name, amounts in self.listed.items():
            if len(amounts) != self.n_experiments:
                raise InputError(
                    f"--initial {name} has {len(amounts)} amounts for "
                    f"{counted(self.n_experiments, 'experiment')}. Give one for all, or one for "
                    "each file, group of --by or column of y, in their order."
                )

    @property
    def predictors(self) -> tuple[str, ...]:
        listed = [INITIAL + name for name in self.listed] + ([EXPERIMENT] if self.courses else [])
        return (TIME, OBSERVED, *self.conditions, *listed)

    def x_of(self, trace: Trace) -> Floats:
        """The predictors at every row. A column that holds one value need not repeat it."""
        table = trace.table
        rows: list[Any] = [table.columns[trace.binding.columns[0]]]
        rows.append(self.observed.index(trace.observed))
        for name in self.conditions:
            values = table.numbers(name, "The scheme")
            known = np.unique(values[np.isfinite(values)])
            rows.append(known[0] if len(known) == 1 else values)
        rows += [amounts[trace.experiment] for amounts in self.listed.values()]
        rows += [trace.experiment] if self.courses else []
        return np.array(np.broadcast_arrays(*rows), float)

    def _differential(self, system: System, x: Floats, y: Floats) -> System:
        known = {name: size_of(values) for name, values in zip(self.predictors, x, strict=True)}
        known[TIME] = size_of(x[0] - self.origin)
        courses, inputs = dict[str, Course](), dict[Node, Node]()
        for name, each in self.courses.items():
            own = {f"{name}\xa0{e}": course for e, course in enumerate(each)}
            inputs[data(name)] = one_of(list(map(data, own)), EXPERIMENT)
            known[name] = size_of(np.concatenate([course.values for course in each]))
            courses |= own
        held = {param(name): const(value) for name, value in (self.options.fix or {}).items()}
        signals = tuple(size_of(y[x[1] == k]) for k in range(len(self.observed)))
        sizes = _sizes(system.with_values(held), signals, tuple(known.items()))
        rates = system.with_values(inputs).rates
        system = system._replace(rates=rates, sizes=sizes, origin=self.origin)
        return system._replace(courses=tuple(courses.items()))

    def system(self, x: Floats, y: Floats) -> System:
        """For these points, of all curves."""
        scheme, signal = self.scheme, one_of([self.signals[k] for k in self.observed], OBSERVED)
        initial = tuple(self.initial.get(name, ZERO) for name in scheme.species)
        system = System(scheme.species, scheme.reactions, initial, signal, (1.0, 1.0), scheme.rates)
        columns = {name: name for name in (*self.conditions, *self.courses)}
        columns |= dict.fromkeys(self.clocks, TIME)
        system = system.with_values({param(name): data(own) for name, own in columns.items()})
        if scheme.rates:
            return self._differential(system, x, y)
        known: dict[str, Any] = dict(zip(self.predictors, x, strict=True))
        known |= self.options.fix or {}
        amounts = []
        for name, node in self.initial.items():
            if node.params <= known.keys():
                amounts.append(values := np.atleast_1d(evaluate(node, known)))
                if not (values >= 0).all():
                    raise InputError(
                        f"{name} would start at {values[~(values >= 0)][0]:g}. Give --initial an "
                        "amount of 0 or more."
                    )
        sizes = np.concatenate([*amounts, []])
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        sizes = sizes if len(sizes) else np.array([np.quantile(np.abs(y), 0.9) or 1.0])
        return system._replace(amounts=(sizes.min(), sizes.max()))
