"""Decides which names in a model are data and which are parameters."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.formula.complex_parts import is_complex
from steadfit.formula.graph import Node, data, param, substitute
from steadfit.formula.parser import Formula, parse
from steadfit.formula.printer import quoted, to_text
from steadfit.formula.scheme import is_scheme
from steadfit.formula.spelling import understood
from steadfit.formula.structure import linear_parameters, terms
from steadfit.formula.tracing import trace
from steadfit.io.no_curve import no_curve
from steadfit.io.roles import x_first
from steadfit.io.table import Table
from steadfit.models.implicit import UNKNOWN
from steadfit.models.named import NAMED_MODELS, NamedModel
from steadfit.models.sums import as_named, sum_in

ModelLike = str | Callable[..., Any]

_WELL = re.compile(r"[A-P]\d{1,2}")


class Binding(NamedTuple):
    """A model tied to columns."""

    text: str  # as the user gave it
    right: Node | None  # None for a function that cannot be traced
    names: tuple[str, ...]  # the parameters
    predictors: tuple[str, ...]  # as the model calls them
    columns: tuple[str, ...]  # the column behind each predictor
    left: Node  # in the names of columns
    named: NamedModel | None = None
    function: Callable[..., Any] | None = None
    findings: tuple[Finding, ...] = ()
    spelled: str = ""  # a formula as it was understood
    imaginary: str = ""  # the column of the response's imaginary part
    conditions: tuple[str, ...] = ()  # parameters that columns of their names give

    def noted(self, *findings: Finding) -> "Binding":
        return self._replace(findings=self.findings + findings)

    @property
    def is_implicit(self) -> bool:
        """If so, `right` is the difference of the two sides, with the response as `UNKNOWN`."""
        return self.right is not None and UNKNOWN in self.right.params

    @property
    def response(self) -> str:
        return self.left.name or to_text(self.left)

    @property
    def formula(self) -> str:
        if self.named:
            return f"{quoted(self.response)} = {self.named.shown}"
        return self.spelled or self.text


def _formula(
    text: str, taken: Sequence[str] = (), table: Table | None = None
) -> tuple[Formula, NamedModel | None]:
    if is_scheme(text):
        raise InputError(
            "A differential equation or a reaction scheme cannot be used here. Give it to fit, "
            "with the curves in a table."
        )
    name = text.strip().lower()
    if name in NAMED_MODELS:
        return parse(NAMED_MODELS[name].formula), NAMED_MODELS[name]
    if total := sum_in(text):
        return parse(as_named(total).formula), as_named(total)
    advice = suggestion(name, NAMED_MODELS)
    if re.fullmatch(r"[\w-]+", name) and (advice or "-" not in name) and name not in ("x", "t"):
        raise InputError(
            f"There is no model called '{text}'.{advice} `steadfit models` lists them, or write a "
            'formula such as "y = A*exp(-k*x) + b".'
        )
    return understood(text, table.columns if table else (), taken, is_table=bool(table)), None


def _as_data(node: Node, columns: Mapping[str, str]) -> Node:
    return _renamed(node, tuple(columns.items()))


@functools.lru_cache(maxsize=128)
def _renamed(node: Node, columns: tuple[tuple[str, str], ...]) -> Node:
    return substitute(node, {param(name): data(column) for name, column in columns})


def _bound(
    text: str, formula: Formula, named: NamedModel | None, columns: Mapping[str, str], left: Node
) -> Binding:
    """`columns` gives the column behind each name that is data."""
    names = tuple(n for n in formula.names if n in formula.right.params and n not in columns)
    if named:
        names = tuple(named.parameters)
    right = _as_data(formula.right, {name: name for name in columns})
    binding = Binding(text, right, names, tuple(columns), tuple(columns.values()), left, named)
    notes = (Finding("name-clash", note) for note in formula.notes)
    return binding._replace(spelled=formula.text).noted(*notes)


def _implicit(formula: Formula, response: str) -> Formula:
    """With both sides on the right."""
    assert formula.left is not None
    equation = substitute(formula.left - formula.right, {param(response): param(UNKNOWN)})
    return replace(formula, left=param(response), right=equation)


def _is_constant(formula: Formula) -> bool:
    """As in y = c. With more names than one, a predictor's is more likely to be misspelled."""
    return formula.right.op == "param"


def _parameter_names(function: Callable[..., Any], given: Sequence[str]) -> tuple[str, ...]:
    try:
        arguments = [*inspect.signature(getattr(function, "pyfunc", function)).parameters.values()]
    except (TypeError, ValueError):
        arguments = []
    names = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    del names[:1]  # which is x
    if any(a.kind is a.VAR_POSITIONAL for a in arguments):
        names += [name for name in given if name not in names]
    if not names:
        raise InputError(
            "A model function takes x and then its parameters, as in f(x, A, k). "
            "If it takes *params, give a start for each: a list, or a dict that names them."
        )
    return tuple(names)


def _bind_function(
    function: Callable[..., Any], columns: tuple[str, ...], response: str, given: Sequence[str]
) -> Binding:
    names = _parameter_names(function, given)
    predictors = tuple(f"{column}_" if column in names else column for column in columns)
    text = f"{getattr(function, '__name__', 'f')}({', '.join(['x', *names])})"
    right = trace(function, predictors, names)
    return Binding(text, right, names, predictors, columns, data(response), None, function)


@functools.lru_cache(maxsize=128)
def _bind_text_to_arrays(
    text: str, count: int, taken: tuple[str, ...], unset: tuple[str, ...] = ()
) -> Binding:
    formula, named = _formula(text, taken)
    if (written := formula.left) is not None:
        on_left = written.params - {"x", "t", formula.variable}
        on_left -= {f"x{j}" for j in range(1, count + 1)}
        if len(on_left) == 1 and on_left <= formula.right.params:
            formula = _implicit(formula, min(on_left))
        elif on_left - {"y"} and "y" in formula.names and written.args:
            formula = _implicit(formula, "y")
    used = formula.right.params
    numbered = tuple(f"x{j}" for j in range(1, count + 1))
    unnamed = (
        numbered
        if count > 1
        else (formula.variable or ("t" if used & {"x", "t"} == {"t"} else "x"),)
    )
    predictors = named.predictors if named else unnamed
    if not named and not used >= set(predictors) and len(unset) == count:
        predictors = unset
    if len(predictors) != count:
        raise InputError(
            f"{text} needs x with one row for each of {listing(predictors)}, not {count}."
        )
    if not used >= set(predictors) and not _is_constant(formula):
        expected = "x or t" if count == 1 else listing(numbered)
        raise InputError(
            f"The formula must call its predictor {expected}, but it has only "
            f"{listing(formula.names) or 'numbers'}. "
            "Rename it, or give the columns by name: data={'S': ..., 'v': ...}."
        )
    left = formula.left or param("y")
    response = left.params - set(predictors)
    if len(response) != 1 or response & used - {"y"}:
        raise InputError(
            "The left side must be a function of one response that is not on the right side, "
            f"as in y or log(y), not {to_text(left)}."
        )
    left = _as_data(left, {name: name for name in left.params})
    return _bound(text, formula, named, {name: name for name in predictors}, left)


def bind_to_arrays(
    model: ModelLike,
    count: int,
    given: Sequence[str],
    taken: Sequence[str] = (),
    *,
    unset_is_x: bool = False,
) -> Binding:
    """For `count` predictors without names. `given` are the names in start and fix.

    `taken` are those that any other option uses for parameters.
    """
    taken = (*given, *taken)
    if isinstance(model, str) and unset_is_x:
        formula = _formula(model, taken)[0]
        unset = [name for name in formula.names if name in formula.right.params - set(given)]
        if len(unset) > count and not {"x", "t", "x1"} & set(unset):
            raise InputError(
                f"No value is set for {listing(unset)}. Give each but the predictor with --set."
            )
        return _bind_text_to_arrays(model, count, taken, tuple(unset))
    if isinstance(model, str):
        return _bind_text_to_arrays(model, count, taken)
    columns = ("x",) if count == 1 else tuple(f"x{j}" for j in range(1, count + 1))
    return _bind_function(_callable(model), columns, "y", given)


def _callable(model: object) -> Callable[..., Any]:
    if not callable(model):
        kind = type(model).__name__
        raise InputError(f"The model must be a formula, a model's name or a function, not {kind}.")
    return model


class _TableBinder:
    """`x` and `y` are the columns chosen with --x and --y. `aside` hold sigmas or labels."""

    def __init__(
        self, table: Table, x: Sequence[str], y: Sequence[str], aside: Sequence[str]
    ) -> None:
        for flag, names in (("--x", x), ("--y", y)):
            for name in names:
                table.numbers(name, flag)
        if both := set(x) & set(y):
            raise InputError(f"--x and --y both name '{min(both)}'. Choose two different columns.")
        self.table, self.x, self.y = table, x, y
        self.by_lower_case = {column.lower(): column for column in table.columns}
        self.signals = [n for n in table.curve_names() if n not in (*aside, *table.auxiliary)]
        is_x_taken = next(iter(table.columns)) not in self.signals or next(iter(table.columns)) in y
        if is_x_taken and table.next_x not in ("", *aside, *self.signals):
            self.signals.insert(0, table.next_x)
        elif len(self.signals) > 2 and table.numbers_the_rows(self.signals[0]):
            del self.signals[0]

    def x_columns(self, count: int, responses: Sequence[str]) -> list[str]:
        free = x_first(name for name in self.signals if name not in (*responses, *self.x))
        if len(self.x) > count:
            raise InputError(
                f"--x names {len(self.x)} columns, but the model has a place for {count}."
            )
        return [*self.x, *free][:count]

    def responses(self, used: Sequence[str], count: int) -> list[str]:
        responses = list(self.y) or [
            n for n in self.signals if n not in (*used, *self.table.levels)
        ]
        if not responses or len(used) < count:
            if self.table.seems:
                raise InputError(no_curve(self.table))
            self.table.refuse_unsure_x()
            texts = [name for name in self.table.columns if name not in self.table.numeric_names()]
            raise InputError(
                f"The model needs {count + 1} columns of numbers, but {self.table.source} has only "
                f"{listing(map(repr, self.signals)) or 'none'} to offer."
                + (f" Write plain numbers in {listing(map(repr, texts))}." if texts else "")
            )
        return responses

    def function(self, function: Callable[..., Any], given: Sequence[str]) -> list[Binding]:
        columns = self.x_columns(max(1, len(self.x)), self.y)
        responses = self.responses(columns, 1)
        return [_bind_function(function, tuple(columns), name, given) for name in responses]

    def named(
        self, text: str, formula: Formula, named: NamedModel, given: Sequence[str]
    ) -> list[Binding]:
        count, numeric = len(named.predictors), self.table.numeric_names()
        conditions = tuple(
            n for n in named.conditions.split() if n in numeric and n not in (*self.x, *self.y)
        )
        if len(others := [name for name in self.signals if name not in conditions]) > count:
            self.signals = others
        # One of the two columns that the curve itself needs is no condition.
        conditions = tuple(n for n in conditions if n not in (*self.signals, *given))
        notes = [
            Finding("file-note", f"The column '{name}' gives {name}, so that is not fitted.")
            for name in conditions
        ]
        # A column with the name of a second predictor, such as I, is that predictor.
        own = [n for n in named.predictors[1:] if n in self.signals and n not in (*self.x, *self.y)]
        own = own[: max(0, count - len(self.x))]
        chosen = self.x_columns(count - len(own), [*self.y, *own]) + own
        responses = self.responses(chosen, count)
        columns = dict(zip(named.predictors, chosen, strict=True))
        found = (_bound(text, formula, named, columns, data(name)) for name in responses)
        return [own._replace(conditions=conditions).noted(*notes) for own in found]

    def is_predictor(self, name: str, formula: Formula, responses: Sequence[str]) -> bool:
        """Whether a name on the right side, which is also a column, means that column."""
        if name in responses:
            return False
        if name in formula.quoted or name in self.x:
            return True
        wells = [column for column in self.signals if _WELL.fullmatch(column)]
        if name in wells and len(wells) > 1 and (not responses or set(responses) & set(wells)):
            return False
        if responses or name in self.x_columns(max(1, len(self.x)), ()):
            return True
        # Every other column is a response in turn, unless the formula plainly needs it as data.
        others = set(self.signals) - formula.right.params - set(self.x_columns(1, ()))
        if name not in self.signals:
            return True
        return bool(others) and not linear_parameters(formula.right, [name])

    def unknown_in(self, formula: Formula) -> str:
        """The response, if the formula is an implicit equation."""
        left, columns = formula.left, {*self.table.columns, "y"}
        if left is None or (left.op == "param" and left.name not in formula.right.params):
            return ""
        names = [name for name in formula.names if name not in self.x]
        on_left = [name for name in names if name in left.params and name in columns]
        has_parameters = bool(left.params - columns) or not left.params
        chosen = [name for name in names if name in self.y] or (["y"] if "y" in names else [])
        if has_parameters:
            return chosen[0] if len(chosen) == 1 else ""
        if not on_left or not formula.right.params >= set(on_left):
            return ""
        if len(found := [name for name in chosen if name in on_left] or on_left) > 1:
            raise InputError(
                f"{listing(found)} stand on both sides of the equation. Name the response with --y."
            )
        return found[0]

    def formula(self, text: str, formula: Formula) -> list[Binding]:
        table = self.table
        formula = _implicit(formula, unknown) if (unknown := self.unknown_in(formula)) else formula
        for name in sorted(formula.quoted):
            table.require(name, "The formula", is_exact=True)
        if (
            is_complex(formula.right)
            and formula.left
            and formula.left.name not in ("", *table.columns)
        ):
            formula = replace(formula, left=None)  # as Z, of which the columns are the parts
        left = formula.left or param("y")
        y_is_open = "y" in left.params and ("y" not in table.columns or bool(self.y))
        is_open = formula.left is None or y_is_open
        stated = [n for n in formula.names if n in left.params and not (is_open and n == "y")]
        for name in stated:
            if name not in table.columns and set(stated) & set(table.columns):
                raise InputError(
                    f"The left side has {name}, which is not a column of {table.source}."
                    f"{suggestion(name, table.columns)} If it is a parameter of an implicit "
                    "equation, name the response with --y."
                )
            table.numbers(table.require(name, "The left side of the formula", is_exact=True), "")
        if not left.params:
            raise InputError(
                "The left side of the formula must name the response, as in y = A*exp(-k*x)."
            )
        if not is_open and set(self.y) - set(stated):
            raise InputError(
                "The left side and --y name different responses. Write y = ... to use --y."
            )
        on_right = [name for name in formula.names if name in formula.right.params]
        known = list(self.y) if is_open else [n for n in stated if n not in on_right] or stated
        in_table = (name for name in on_right if name in table.columns)
        columns = {name: name for name in in_table if self.is_predictor(name, formula, known)}
        alias = next((name for name in (formula.variable, "x", "t") if name in on_right), None)
        is_wanted = is_open or self.x or formula.variable or not columns
        if alias and alias not in table.columns and is_wanted:
            behind = [n for n in self.x_columns(max(1, len(self.x)), known) if n not in columns]
            columns = dict(zip([alias], behind, strict=False)) | columns
        if not columns and _is_constant(formula) and formula.right.name not in known:
            columns = {name: name for name in self.x_columns(1, known) if name not in on_right}
        if not columns:
            raise self.no_predictor(on_right, known)
        if unused := [name for name in self.x if name not in columns.values()]:
            raise InputError(
                f"--x names '{unused[0]}', but the formula does not use it. Write "
                f"{quoted(unused[0])} in it."
            )
        for column in columns.values():
            table.numbers(column, "The formula")
        own = {name: name for name in stated}
        responses = self.responses([*columns.values(), *stated], 1) if is_open else [""]
        lefts = [_as_data(left, {"y": response} | own) for response in responses]
        bindings = [_bound(text, formula, None, columns, side) for side in lefts]
        return [binding.noted(*self.clashes(binding)) for binding in bindings]

    def no_predictor(self, names: Sequence[str], responses: Sequence[str]) -> InputError:
        others = [column for column in self.table.columns if column not in responses]
        hints = [f" For {name}:{hint}" for name in names if (hint := suggestion(name, others))]
        besides = " other than the response" if set(names) & set(responses) else ""
        return InputError(
            "The formula has no predictor: no name on its right side "
            f"({listing(names) or 'it has none'}) is a column of {self.table.source}{besides}."
            f"{''.join(hints[:1])} The columns are {listing(map(repr, self.table.columns))}; "
            "x stands for the first."
        )

    def refuse_guess(self, binding: Binding) -> None:
        """A table that is no curve is fitted only against a column that the user chose."""
        pairs = zip(binding.predictors, binding.columns, strict=True)
        is_guessed = binding.named or binding.function or any(a != b for a, b in pairs)
        is_settled = self.x or (self.y and len(set(self.signals) - set(self.y)) == 1)
        if self.table.seems and is_guessed and not is_settled:
            raise InputError(no_curve(self.table))

    def clashes(self, binding: Binding) -> tuple[Finding, ...]:
        by_lower_case = self.by_lower_case
        messages = [
            f"{name} is taken as a parameter, though there is a column '{column}'. "
            + (
                "For an implicit equation, write the response on the left side too."
                if column in binding.left.columns
                else f"If you meant the column, write `{column}`, with the backticks."
            )
            for name in binding.names
            if (column := name if name in self.table.columns else by_lower_case.get(name.lower()))
            and not _WELL.fullmatch(column)
            and (column == name or column not in binding.left.columns)
        ]
        offsets = [term.name for term in terms(binding.right)] if binding.right else []
        offsets = [] if binding.is_implicit else offsets
        messages += [
            f"{name} is a column, so it is added as data and not fitted. To fit it, give it "
            "another name."
            for name in binding.predictors[1:]
            if name in offsets
        ]
        return tuple(Finding("name-clash", message) for message in messages)


def bind_to_table(
    model: ModelLike,
    table: Table,
    x: Sequence[str],
    y: Sequence[str],
    aside: Sequence[str],
    given: Sequence[str],
    taken: Sequence[str] = (),
) -> list[Binding]:
    """One binding for each response."""
    binder = _TableBinder(table, x, y, aside)
    if isinstance(model, str):
        formula, named = _formula(model, (*given, *taken), table)
        found = (
            binder.named(model, formula, named, given) if named else binder.formula(model, formula)
        )
    else:
        found = binder.function(_callable(model), given)
    binder.refuse_guess(found[0])
    return found
