"""Writes an expression as a formula that the parser reads back."""

from steadfit.formula.complex_parts import UNIT, J
from steadfit.formula.graph import Node, param, walk
from steadfit.formula.integral import Integral
from steadfit.formula.tokens import INFINITE, is_name

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(1, 6)
_INFIX = {
    "less": (" < ", 0),
    "equal": (" == ", 0),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("^", _POWER),
}


def quoted(name: str) -> str:
    return (
        name
        if name.isidentifier() and is_name(name) and name not in ("pi", *INFINITE)
        else f"`{name}`"
    )


def _leaf(node: Node) -> tuple[str, int]:
    if node is J:
        return UNIT, _ATOM
    if node.name:
        return quoted(node.name), _ATOM
    text = repr(node.value).removesuffix(".0").replace("inf", "1/0").replace("nan", "log(-1)")
    return text, _PRODUCT if "/" in text else _SIGN if text[0] == "-" else _ATOM


def _integral(op: Integral, node: Node) -> str:
    low, high, *operands = node.args
    taken = node.params | node.columns
    name = next(z for z in ("z" + "_" * k for k in range(len(taken) + 1)) if z not in taken)
    parts = op.integrand(param(name), operands), param(name), low, high
    return f"integral({', '.join(map(to_text, parts))})"


def to_text(root: Node) -> str:
    written: dict[Node, tuple[str, int]] = {}

    def operand(node: Node, least: int) -> str:
        text, strength = written[node]
        return text if strength >= least else f"({text})"

    for node in walk([root]):
        if not node.args:
            written[node] = _leaf(node)
        elif isinstance(node.op, Integral):
            written[node] = _integral(node.op, node), _ATOM
        elif node.op == "neg":
            written[node] = f"-{operand(node.args[0], _POWER)}", _SIGN
        elif node.op in _INFIX:
            symbol, strength = _INFIX[node.op]
            left = operand(node.args[0], strength + (strength in (0, _POWER)))
            written[node] = f"{left}{symbol}{operand(node.args[1], strength + 1)}", strength
        else:
            written[node] = f"{node.op}({', '.join(operand(a, 0) for a in node.args)})", _ATOM
    return written[root][0]
