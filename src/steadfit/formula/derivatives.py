"""Exact derivatives of an expression."""

from steadfit.formula.graph import ELEMENTARY, ONE, ZERO, Node, Special, apply, log, walk, where


def _chain(a: Node, b: Node) -> Node:
    return apply("chain", a, b)


def _of_power(node: Node, d_base: Node, d_exponent: Node) -> Node:
    base, exponent = node.args
    slope = base ** (exponent - 1) if exponent.op == "const" else _chain(node, 1 / base)
    return _chain(_chain(exponent, slope), d_base) + _chain(_chain(node, log(base)), d_exponent)


def _of_operation(node: Node, d: list[Node]) -> Node:
    args = node.args
    if isinstance(node.op, Special):
        return sum(map(_chain, node.op.slopes(node, *args), d), ZERO)
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *d)
        case "mul" | "chain":
            return _chain(d[0], args[1]) + _chain(args[0], d[1])
        case "div":
            return _chain(d[0] - _chain(node, d[1]), 1 / args[1])
        case "pow":
            return _of_power(node, *d)
        case "where":
            return where(args[0], d[1], d[2])
        case "less" | "equal":
            return ZERO
    return _chain(ELEMENTARY[node.op].slope(args[0], node), d[0])


def derivative(root: Node, name: str) -> Node:
    """The derivative with respect to a parameter."""
    found: dict[Node, Node] = {}
    for node in walk([root]):
        if name not in node.params:
            found[node] = ZERO
        elif node.op == "param":
            found[node] = ONE
        else:
            found[node] = _of_operation(node, [found[arg] for arg in node.args])
    return found[root]
