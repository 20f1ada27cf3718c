"""Expressions as a graph in which equal subexpressions are one node."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

Operand: TypeAlias = "Node | float"


def _chain(a: Any, b: Any) -> Any:
    """A product in a derivative. Zero times infinity is zero: the curve has levelled off there."""
    product = np.multiply(a, b)
    return np.where(np.isnan(product), 0.0, product)


def _special(name: str) -> Callable[[Any], Any]:
    def function(a: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a)

    return function


class Elementary(NamedTuple):
    """A function of one argument. Kernels call C's of the same name, unless they have their own."""

    values: Callable[[Any], Any]  # for arrays
    slope: Callable[["Node", "Node"], "Node"]  # from the argument and the function's own value
    is_step: bool = False  # from one level to another, around zero


class Special(str):
    """An operation that brings its own rules, and that a tape hands to a routine."""

    values: Callable[..., Any]  # for arrays
    slopes: Callable[..., Sequence["Node"]]  # by each argument, from the value and the arguments
    like: Callable[..., "Node"]  # an elementary function of like scales, for drawing starts


def _bell(a: "Node") -> "Node":
    return 2 / math.sqrt(math.pi) * exp(-(a * a))


ELEMENTARY = {
    "exp": Elementary(np.exp, lambda a, value: value),
    "expm1": Elementary(np.expm1, lambda a, value: exp(a)),
    "log": Elementary(np.log, lambda a, value: 1 / a),
    "log1p": Elementary(np.log1p, lambda a, value: 1 / (1 + a)),
    "sqrt": Elementary(np.sqrt, lambda a, value: 0.5 / value),
    "abs": Elementary(np.abs, lambda a, value: sign(a)),
    "sin": Elementary(np.sin, lambda a, value: apply("cos", a)),
    "cos": Elementary(np.cos, lambda a, value: -apply("sin", a)),
    "tan": Elementary(np.tan, lambda a, value: 1 + value * value),
    "asin": Elementary(np.arcsin, lambda a, value: 1 / apply("sqrt", 1 - a * a)),
    "atan": Elementary(np.arctan, lambda a, value: 1 / (1 + a * a), is_step=True),
    "tanh": Elementary(np.tanh, lambda a, value: 1 - value * value, is_step=True),
    "erf": Elementary(_special("erf"), lambda a, value: _bell(a), is_step=True),
    "erfc": Elementary(_special("erfc"), lambda a, value: -_bell(a), is_step=True),
}
# What each operation is in NumPy.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "chain": _chain,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    **{name: function.values for name, function in ELEMENTARY.items()},
    "less": lambda a, b: np.less(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
}


def _values(op: str) -> Callable[..., Any]:
    return op.values if isinstance(op, Special) else _OPERATIONS[op]


_LAST_DIGIT = 2.0**-52


class Node:
    """A constant, a parameter, a data column, or an operation on other nodes.

    Build nodes with the functions below and the arithmetic operators, never directly.
    """

    __slots__ = ("__weakref__", "args", "columns", "depth", "name", "op", "params", "value")

    def __init__(self, op: str, args: "tuple[Node, ...]", name: str, value: float) -> None:
        self.op = op
        self.args = args
        self.name = name
        self.value = value
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        params = [name] if op == "param" else []
        columns = [name] if op == "data" else []
        self.params: frozenset[str] = frozenset(params).union(*(arg.params for arg in args))
        self.columns: frozenset[str] = frozenset(columns).union(*(arg.columns for arg in args))

    def __reduce__(self) -> tuple[Any, ...]:
        return _intern, (self.op, self.args, self.name, self.value)

    def __repr__(self) -> str:
        if self.args:
            return f"{self.op}({', '.join(map(repr, self.args))})"
        return self.name or repr(self.value)

    def is_number(self, value: float) -> bool:
        return self.op == "const" and self.value == value

    def __add__(self, other: Operand) -> "Node":
        return apply("add", self, other)

    def __radd__(self, other: float) -> "Node":
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> "Node":
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> "Node":
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> "Node":
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> "Node":
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> "Node":
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> "Node":
        return apply("pow", self, other)

    def __neg__(self) -> "Node":
        return apply("neg", self)

    def __abs__(self) -> "Node":
        return apply("abs", self)


_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_lock = threading.Lock()


def _intern(op: str, args: tuple[Node, ...] = (), name: str = "", value: float = 0.0) -> Node:
    key = (op, *map(id, args), name, repr(value))
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node(op, args, name, value)
    return node


def const(value: float) -> Node:
    return _intern("const", value=float(value))


def param(name: str) -> Node:
    return _intern("param", name=name)


def data(name: str) -> Node:
    return _intern("data", name=name)


ZERO = const(0)
ONE = const(1)


def _simplified(op: str, a: Node, b: Node) -> Node | None:
    """The result of a binary operation, where an operand makes it trivial."""
    if op in ("add", "sub") and b.is_number(0):
        return a
    if op in ("add", "sub") and a.is_number(0):
        return b if op == "add" else -b
    if op in ("mul", "chain") and (a.is_number(0) or b.is_number(0)):
        return ZERO
    if op in ("mul", "chain", "div", "pow") and b.is_number(1):
        return a
    if op in ("mul", "chain") and a.is_number(1):
        return b
    if op == "div" and a.is_number(0):
        return ZERO
    if op == "pow" and b.is_number(0):
        return ONE
    return None


def apply(op: str, *operands: Operand) -> Node:
    """The node for an operation, with constants folded."""
    args = tuple(a if isinstance(a, Node) else const(a) for a in operands)
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(_values(op)(*(np.float64(arg.value) for arg in args)))
    if op == "chain" and any(arg.op == "const" and math.isfinite(arg.value) for arg in args):
        op = "mul"
    if op == "neg" and args[0].op == "neg":
        return args[0].args[0]
    if op == "where" and (args[0].op == "const" or args[1] is args[2]):
        return args[1] if args[0].value else args[2]
    simple = _simplified(op, *args) if len(args) == 2 else None
    return _intern(op, args) if simple is None else simple


def exp(a: Operand) -> Node:
    return apply("exp", a)


def log(a: Operand) -> Node:
    return apply("log", a)


def less(a: Operand, b: Operand) -> Node:
    return apply("less", a, b)


def where(condition: Operand, a: Operand, b: Operand) -> Node:
    return apply("where", condition, a, b)


def sign(a: Node) -> Node:
    """-1 below zero, else 1."""
    return where(less(a, 0), -1, 1)


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node once, each after its operands."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(waiting[::-1])
        else:
            done[stack.pop()] = None
    return list(done)


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    new: dict[Node, Node] = {}
    for node in walk([root]):
        if node in replacements:
            new[node] = replacements[node]
        else:
            new[node] = apply(node.op, *(new[a] for a in node.args)) if node.args else node
    return new[root]


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """The expression's value in NumPy, from a number or an array for each name."""
    if not root.args:
        return values[root.name] if root.name else root.value
    done: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            if node.args:
                done[node] = _values(node.op)(*(done[arg] for arg in node.args))
            else:
                done[node] = values[node.name] if node.name else node.value
    return done[root]


def rounding_error(root: Node, values: Mapping[str, Any]) -> Any:
    """About how far rounding moves its value: each operation's last digit, followed to the root."""
    nodes, error = list(walk([root])), 0.0
    with np.errstate(all="ignore"):
        exact = evaluate(root, values)
        for moved in (node for node in nodes if node.args):
            done: dict[Node, Any] = {}
            for node in nodes:
                own = (
                    _values(node.op)(*map(done.get, node.args))
                    if node.args
                    else evaluate(node, values)
                )
                done[node] = own * (1 + 4 * _LAST_DIGIT) if node is moved else own
            error = np.fmax(error, np.abs(done[root] - exact) / 4)
    return error


def _unary(op: str) -> Callable[[Node], Node]:
    return lambda a: apply(op, a)


# The elementary functions. Those that are not operations are written in terms of the others.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: _unary(name) for name in ELEMENTARY},
    "ln": log,
    "log10": lambda a: log(a) / math.log(10),
    "log2": lambda a: log(a) / math.log(2),
    "acos": lambda a: math.pi / 2 - apply("asin", a),
    "sinh": lambda a: (apply("expm1", a) - apply("expm1", -a)) / 2,
    "cosh": lambda a: (exp(a) + exp(-a)) / 2,
    "min": lambda a, b: where(less(b, a), b, a),
    "max": lambda a, b: where(less(a, b), b, a),
    "where": where,
}
COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": less,
    ">": lambda a, b: less(b, a),
    "<=": lambda a, b: 1 - less(b, a),
    ">=": lambda a, b: 1 - less(a, b),
    "==": lambda a, b: apply("equal", a, b),
    "!=": lambda a, b: 1 - apply("equal", a, b),
}
