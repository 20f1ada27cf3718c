"""Parameters that are plain angles, as the tilt of an ellipse is."""

import math

from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ONE, Node, evaluate, substitute, walk

WAVES = ("sin", "cos", "tan")


def turns_in(root: Node) -> dict[str, float]:
    """The size of a whole turn, such as 360, for each that stands only and alone in waves."""
    turns: dict[str, float] = {}
    waves = []
    for node in walk([root]):
        if node.op in WAVES and not node.columns and len(node.params) == 1:
            (name,) = node.params
            slope = derivative(node.args[0], name)
            if not slope.params and (size := abs(float(evaluate(slope, {})))) > 0:
                turns[name] = max(turns.get(name, 0.0), math.tau / size)
                waves.append(node)
    elsewhere = substitute(root, dict.fromkeys(waves, ONE)).params if waves else ()
    return {name: turn for name, turn in turns.items() if name not in elsewhere}
