"""What --fix and --bound may say beyond numbers: an error, a tie, a list, an order."""

import graphlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.options import by_name, flag, number, several, span
from steadfit.fitting.problem import Prior, Problem
from steadfit.formula.parser import parse

_PLUS_MINUS = re.compile(r"\+/?-|±")
_SIGN = re.compile(r"([<>])=?")


class Known(NamedTuple):
    """A value with its standard deviation."""

    mean: float
    sd: float


class Each(tuple[float, ...]):
    """A value for each curve."""

    __slots__ = ()


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def numbers(value: Any, name: str) -> float | Each:
    """One, or a list such as 1,2,5."""
    is_text = isinstance(value, str)
    items = value.split(",") if is_text else np.ravel(np.array(value, object)).tolist()
    if len(items) < 2:
        return number(items[0] if items else value, name)
    return Each(number(item, name) for item in items)


def _known(text: str, name: str) -> Known:
    mean, error = (part.strip() for part in _PLUS_MINUS.split(text, 1))
    centre = number(mean, name)
    sd = abs(centre) * number(error[:-1], name) / 100 if error[-1:] == "%" else number(error, name)
    if not sd > 0:
        raise InputError(f"{flag(name)} needs an error above zero, as in 1+-0.05, not {text!r}.")
    return Known(centre, sd)


def fixed_value(value: Any, name: str) -> float | Known | Each | str:
    """Text that is none of the others is a formula in parameters or columns."""
    if isinstance(value, Known) or not isinstance(value, str):
        return value if isinstance(value, Known) else numbers(value, name)
    if _PLUS_MINUS.search(value) and _is_number(_PLUS_MINUS.split(value)[0]):
        return _known(value, name)
    if not value.strip() or all(map(_is_number, value.split(","))):
        return numbers(value, name)
    if parse(value).left is not None:
        raise InputError(f"{flag(name)} needs a number or one formula, not {value!r}.")
    return value


def _inequalities(text: str) -> list[tuple[str, Any]]:
    """A chain such as k1>k2>0. A pair of names has the greater first, and no span."""
    terms = [part.strip() for part in _SIGN.split(text)]
    found: list[tuple[str, Any]] = []
    for left, sign, right in zip(terms[::2], terms[1::2], terms[2::2], strict=False):
        high, low = (left, right) if sign == ">" else (right, left)
        if not all(own.isidentifier() or _is_number(own) for own in (high, low)) or high == low:
            raise InputError(
                f"--bound takes an order of parameters or numbers, as in k1>k2, not {text!r}. For "
                "more, name the difference: --fix k1=2*k2+d --bound d=0:"
            )
        if _is_number(low) or _is_number(high):
            found.append((high, (low, None)) if _is_number(low) else (low, (None, high)))
        else:
            found.append((f"{high}>{low}", None))
    return found


def bounds(value: Any, name: str) -> dict[str, Any]:
    """Spans by name. An order is a key such as k1>k2, with None."""
    found: dict[str, Any] = {}
    items = [{k: v} for k, v in value.items()] if hasattr(value, "items") else several(value)
    for item in items:
        text = str(next(iter(item))) if isinstance(item, Mapping) else item
        if isinstance(text, str) and _SIGN.search(text):
            for key, ends in _inequalities(text):
                known = found.get(key, (None, None))
                both = ends and [
                    a if b is None else b for a, b in zip(known or (), ends, strict=True)
                ]
                found[key] = both and span(both, name)
            continue
        for key, ends in by_name(span)(item if isinstance(item, Mapping) else [item], name).items():
            if key in found:
                raise InputError(f"{flag(name)} is given twice for {key}. Keep one.")
            found[key] = ends
    return found


def _place(problem: Problem, name: str, option: str) -> int:
    model = problem.model
    if name not in model.index:
        raise InputError(
            f"{option} names '{name}', which is no free parameter.{suggestion(name, model.names)} "
            f"Those are {listing(model.names)}."
        )
    return model.index[name]


def _refuse_impossible(problem: Problem) -> None:
    order, least = problem.model.order, dict(enumerate(problem.lower.tolist()))
    below: dict[int, set[int]] = {}
    for high, low in problem.orders:
        below.setdefault(high, set()).add(low)
    try:
        rising = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError as error:
        circle = " < ".join(order[j] for j in error.args[1])
        raise InputError(f"The orders of --bound form a circle: {circle}. Leave one out.") from None
    for high in rising:
        for low in below.get(high, ()):
            least[high] = max(least[high], least[low])
            if least[low] >= problem.upper[high]:
                raise InputError(
                    f"{order[high]}>{order[low]} cannot hold, since the bounds keep {order[high]} "
                    f"below {problem.upper[high]:g} and {order[low]} above {least[low]:g}."
                )


def with_knowledge(
    problem: Problem, known: Mapping[str, Known], orders: Sequence[tuple[str, str]]
) -> Problem:
    priors = tuple(Prior(_place(problem, name, "--fix"), *own) for name, own in known.items())
    for j, mean, *_ in priors:
        if not problem.lower[j] <= mean <= problem.upper[j]:
            raise InputError(
                f"--fix puts {problem.model.order[j]} at {mean:g}, outside its bounds, "
                f"{problem.lower[j]:g} to {problem.upper[j]:g}. Change one of them."
            )
    pairs = [[_place(problem, name, "--bound") for name in pair] for pair in orders]
    problem = problem._replace(priors=priors, orders=tuple((high, low) for high, low in pairs))
    _refuse_impossible(problem)
    return problem
