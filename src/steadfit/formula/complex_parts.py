"""A complex expression in real parameters, rewritten as its real and imaginary parts."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from steadfit.core.errors import InputError
from steadfit.formula.graph import ONE, ZERO, Node, apply, data, exp, less, log, sign, walk, where
from steadfit.formula.structure import is_sum, terms, total

UNIT = "1j"  # no name can be spelled so
J = data(UNIT)
CHANNEL = "imaginary\xa0part"  # a predictor: 0 for a reading's real part, and 1 for the other
_LONGEST_PRODUCT = 8


class Parts(NamedTuple):
    real: Node
    imag: Node = ZERO


def is_complex(node: Node | None) -> bool:
    return node is not None and UNIT in node.columns


def _times(z: Parts, w: Parts) -> Parts:
    return Parts(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


def _over(z: Parts, w: Parts) -> Parts:
    if w.imag is ZERO:
        return Parts(z.real / w.real, z.imag / w.real)
    if w.real is ZERO:
        return Parts(z.imag / w.imag, -z.real / w.imag)
    above, square = _times(z, Parts(w.real, -w.imag)), w.real * w.real + w.imag * w.imag
    return Parts(above.real / square, above.imag / square)


def _modulus(z: Parts) -> Node:
    if z.real is ZERO or z.imag is ZERO:
        return abs(z.real + z.imag)
    return apply("sqrt", z.real * z.real + z.imag * z.imag)


def _angle(z: Parts) -> Node:
    """By the half angle, whose tangent loses no digits on either side of the plane."""
    if z.real is ZERO:
        return sign(z.imag) * (math.pi / 2)
    near = 2 * apply("atan", z.imag / (_modulus(z) + abs(z.real)))
    return where(less(z.real, 0), sign(z.imag) * math.pi - near, near)


def _polar(size: Node, angle: Node) -> Parts:
    return Parts(size * apply("cos", angle), size * apply("sin", angle))


def _log(z: Parts) -> Parts:
    return Parts(log(_modulus(z)), _angle(z))


def _sqrt(z: Parts) -> Parts:
    large = apply("sqrt", (_modulus(z) + abs(z.real)) / 2)
    if z.real is ZERO:
        return Parts(large, sign(z.imag) * large)
    small, is_left = abs(z.imag) / (2 * large), less(z.real, 0)
    return Parts(where(is_left, small, large), sign(z.imag) * where(is_left, large, small))


def _power(z: Parts, w: Parts) -> Parts:
    if w.imag is not ZERO:
        exponent = _times(w, _log(z))
        return _polar(exp(exponent.real), exponent.imag)
    count = abs(w.real.value)
    if w.real.op == "const" and count in range(1, _LONGEST_PRODUCT + 1):
        product = functools.reduce(_times, [z] * int(count))
        return product if w.real.value > 0 else _over(Parts(ONE), product)
    return _polar(_modulus(z) ** w.real, w.real * _angle(z))


def _expm1(z: Parts) -> Parts:
    real = apply("expm1", z.real) * apply("cos", z.imag) - 2 * apply("sin", z.imag / 2) ** 2
    return Parts(real, exp(z.real) * apply("sin", z.imag))


def _tanh(z: Parts) -> Parts:
    """From the exponential that decays, so that a diffusion element never overflows."""
    side = sign(z.real)
    less_one = _expm1(Parts(-2 * side * z.real, -2 * side * z.imag))
    ratio = _over(less_one, Parts(2 + less_one.real, less_one.imag))
    return Parts(-side * ratio.real, -side * ratio.imag)


def _turned(z: Parts, quarters: int) -> Parts:
    """Times 1j, or over it."""
    return Parts(-quarters * z.imag, quarters * z.real)


def _sin(z: Parts, function: str = "sin", other: str = "cos", side: int = 1) -> Parts:
    cosh = (exp(z.imag) + exp(-z.imag)) / 2
    sinh = (apply("expm1", z.imag) - apply("expm1", -z.imag)) / 2
    return Parts(apply(function, z.real) * cosh, side * apply(other, z.real) * sinh)


def _atan(z: Parts) -> Parts:
    above, below = (_log(Parts(1 + side * z.imag, -side * z.real)) for side in (1, -1))
    return _turned(Parts((above.real - below.real) / 2, (above.imag - below.imag) / 2), 1)


def _where(condition: Parts, z: Parts, w: Parts) -> Parts:
    holds = condition.real if condition.imag is ZERO else _modulus(condition)
    return Parts(where(holds, z.real, w.real), where(holds, z.imag, w.imag))


_RULES: dict[str, Callable[..., Parts]] = {
    "add": lambda z, w: Parts(z.real + w.real, z.imag + w.imag),
    "sub": lambda z, w: Parts(z.real - w.real, z.imag - w.imag),
    "neg": lambda z: Parts(-z.real, -z.imag),
    "mul": _times,
    "div": _over,
    "pow": _power,
    "sqrt": _sqrt,
    "abs": lambda z: Parts(_modulus(z)),
    "exp": lambda z: _polar(exp(z.real), z.imag),
    "expm1": _expm1,
    "log": _log,
    "log1p": lambda z: _log(Parts(1 + z.real, z.imag)),
    "sin": _sin,
    "cos": lambda z: _sin(z, "cos", "sin", -1),
    "tan": lambda z: _turned(_tanh(_turned(z, 1)), -1),
    "tanh": _tanh,
    "atan": _atan,
    "where": _where,
}


def _all_parts(root: Node) -> dict[Node, Parts]:
    """As in NumPy, a root or a logarithm is complex only if its argument holds 1j."""
    found = {J: Parts(ZERO, ONE)}
    for node in (node for node in walk([root]) if node is not J):
        args = [found[arg] for arg in node.args]
        takes_branch = node.op in ("sqrt", "pow", "log") and is_complex(node.args[0])
        if not is_complex(node):
            found[node] = Parts(node)
        elif all(arg.imag is ZERO for arg in args) and not takes_branch:
            found[node] = Parts(apply(node.op, *(arg.real for arg in args)))
        elif node.op in _RULES:
            found[node] = _RULES[node.op](*args)
        else:
            what = "A comparison" if node.op in ("less", "equal") else f"The function {node.op}"
            raise InputError(
                f"{what} takes only real numbers, and here it is given 1j. Apply it to real(...), "
                "imag(...) or abs(...)."
            )
    return found


@functools.lru_cache(maxsize=128)
def parts_of(root: Node) -> Parts:
    return _all_parts(root)[root]


def modulus(root: Node) -> Node:
    return _modulus(parts_of(root)) if is_complex(root) else abs(root)


def angle(root: Node) -> Node:
    return _angle(parts_of(root))


def conjugate(root: Node) -> Node:
    return parts_of(root).real - J * parts_of(root).imag


def _is_turn(node: Node) -> bool:
    """Whether it is the exponential of sums and products with 1j."""
    inner = (own for own in walk(node.args) if is_complex(own) and own is not J)
    return node.op == "exp" and all(
        own.op in ("add", "sub", "neg", "mul") or (own.op == "div" and not is_complex(own.args[1]))
        for own in inner
    )


def phases_in(root: Node) -> set[str]:
    """The parameters that are angles, as in exp(1j*phi)."""
    angles = (parts_of(node.args[0]).imag for node in walk([root]) if _is_turn(node))
    parts = (part for angle in angles for term in terms(angle) for part in (term, -term))
    return {part.name for part in parts if part.op == "param"}


def size_like(root: Node) -> Node:
    """A real expression that changes where the complex one does, for the recipe to read.

    A sum of a real and an imaginary term is as large as their hypotenuse, and a turn is a wave.
    """
    parts, new = _all_parts(root), {J: ONE}

    def like(node: Node) -> Node:
        if node in new or not is_complex(node):
            return new.get(node, node)
        if is_sum(node):
            sides: tuple[list[Node], ...] = [], [], []
            for term in terms(node):
                own = parts_of(term)
                sides[0 if own.imag is ZERO else 1 if own.real is ZERO else 2].append(like(term))
            real, imaginary, rest = map(total, sides)
            is_split = sides[0] and sides[1]
            both = apply("sqrt", real**2 + imaginary**2) if is_split else real + imaginary
            new[node] = both + rest
        elif _is_turn(node):
            new[node] = exp(parts[node.args[0]].real) * apply("cos", parts[node.args[0]].imag)
        else:
            new[node] = apply(node.op, *map(like, node.args))
        return new[node]

    return like(root)
