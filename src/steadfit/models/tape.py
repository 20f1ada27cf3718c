"""Flattens expressions into a tape, so that a new formula needs no compilation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steadfit.core.machine import c_address
from steadfit.core.native import Floats, Ints, floats
from steadfit.formula.graph import ONE, ZERO, Node, Special, apply, const, log, param, walk, where
from steadfit.formula.integral import Integral
from steadfit.formula.special import VOIGT_PARTS
from steadfit.models import tape_machine as machine
from steadfit.models.routines import IntegralCode, joined, new_routines
from steadfit.models.tape_machine import BLOCK, Routine, Tape

_LARGEST_UNROLLED_POWER = 16
_NO_ARRAY = -1
_IN_C = ("asinh", "acosh", "atanh")
_NO_ROUTINE = Routine()


@dataclass(frozen=True)
class Program:
    """A tape's code, which any number of threads may share."""

    code: Ints
    n_scalar: int
    ends: Ints
    numbers: Floats
    n_params: int
    inputs: tuple[Node, ...]  # the expression that each data column must hold
    n_registers: int
    routines: tuple[str | IntegralCode, ...]  # special functions by name, and integrals

    def new_tape(self, capacity: int) -> Tape:
        return Tape(
            code=self.code,
            n_scalar=self.n_scalar,
            ends=self.ends,
            numbers=self.numbers.copy(),
            n_params=self.n_params,
            columns=floats(len(self.inputs) * capacity),
            n_columns=len(self.inputs),
            column_stride=capacity,
            registers=floats(self.n_registers * BLOCK),
            routine=joined(new_routines(self.routines)) if self.routines else _NO_ROUTINE,
        )


class _Scaled(NamedTuple):
    """An array times a number. The product is put off, since most instructions do it free."""

    array: int
    factor: Node = ONE


def _lowered_power(base: Node, exponent: Node) -> Node:
    """A power by cheaper operations, where the exponent or the base allows."""
    if base.op == "const" and base.value > 0:
        return apply("exp", exponent * log(base))
    power = exponent.value
    if exponent.op != "const" or abs(power) > _LARGEST_UNROLLED_POWER or power % 0.5:
        return base**exponent
    if power < 0:
        return 1 / _lowered_power(base, -exponent)
    if power <= 1:
        return apply("sqrt", base) if power == 0.5 else base
    half = const(max(power // 2, 1))
    return _lowered_power(base, half) * _lowered_power(base, exponent - half)


def _lowered(roots: Sequence[Node]) -> list[Node]:
    new: dict[Node, Node] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        if node.op == "pow":
            new[node] = _lowered_power(*args)
        elif node.op == "sinc":
            angle = math.pi * args[0]
            new[node] = where(apply("equal", angle, 0), 1, apply("sin", angle) / angle)
        else:
            new[node] = apply(node.op, *args) if args else node
    return [new[root] for root in roots]


class _Builder:
    def __init__(self, names: Sequence[str], inputs: Sequence[Node]) -> None:
        self.slots = {param(name): j for j, name in enumerate(names)}
        self.arrays = {node: _Scaled(j) for j, node in enumerate(inputs)}
        self.n_inputs = len(inputs)
        self.scalar_code: list[list[int]] = []
        self.array_code: list[list[int]] = []
        self.emitted: dict[tuple[int, ...], int] = {}
        self.routines: dict[tuple[str, tuple[Node, ...]], int] = {}

    def steps(self, node: Node) -> list[tuple[int, int, tuple[Node, ...]]]:
        """The routine, part and operands of each instruction that a special function takes."""
        name, part = node.op, 0
        if name in VOIGT_PARTS:
            name, part = VOIGT_PARTS[0], VOIGT_PARTS.index(name)
        is_new = (name, node.args) not in self.routines
        index = self.routines.setdefault((name, node.args), len(self.routines))
        if isinstance(name, Integral):
            handed = [(index, j, (arg,)) for j, arg in enumerate(node.args[2:], 1)]
            return [*handed, (index, 0, node.args[:2])]
        if not part:
            return [(index, 0, node.args)]
        return [*([(index, 0, node.args)] if is_new else []), (index, part, ())]

    def slot(self, root: Node) -> int:
        """Where the value of an expression without data is kept."""
        for node in () if root in self.slots else walk([root]):
            if node in self.slots:
                continue
            if _is_routine(node):
                for index, part, args in self.steps(node):
                    operands = [self.slots[arg] for arg in args] + [0] * (3 - len(args))
                    self.scalar_code.append(
                        [machine.ROUTINE, len(self.slots), *operands, index, part]
                    )
            elif node.args:
                sign = const(-1 if node.op in ("sub", "neg") else 1)
                s, t = {"neg": (sign, ZERO)}.get(node.op, (ONE, sign))
                operands = [self.slots[arg] for arg in node.args] + [0] * (3 - len(node.args))
                word = [*operands, self.slot(s), self.slot(t)]
                if node.op == "pow":  # its own slot first holds the logarithm
                    word[2] = len(self.slots)
                    self.scalar_code.append([machine.LOG, len(self.slots), *word])
                self.scalar_code.append([_operation(node.op), len(self.slots), *word])
            self.slots.setdefault(node, len(self.slots))
        return self.slots[root]

    def emit(self, op: int, *arrays: int, s: Node = ONE, t: Node = ZERO) -> int:
        return self.emit_word(op, arrays, self.slot(s), self.slot(t))

    def emit_word(self, op: int, arrays: Sequence[int], s: int, t: int) -> int:
        word = (op, *arrays, *[_NO_ARRAY] * (3 - len(arrays)), s, t)
        if word not in self.emitted:
            self.emitted[word] = self.n_inputs + len(self.array_code)
            self.array_code.append([op, self.emitted[word], *word[1:]])
        return self.emitted[word]

    def plain(self, node: Node) -> int:
        """The array that holds the node's own values."""
        if not node.columns:
            return self.emit(machine.FILL, s=node)
        array, factor = self.arrays[node]
        return array if factor is ONE else self.emit(machine.AFFINE, array, s=factor)

    def add(self, root: Node) -> None:
        for node in walk([root]):
            if node.args and node.columns and node not in self.arrays and self.is_ready(node):
                self.arrays[node] = self.operation(node)

    def is_ready(self, node: Node) -> bool:
        """False inside an input, whose parts are never needed."""
        return all(arg in self.arrays or not arg.columns for arg in node.args)

    def operation(self, node: Node) -> _Scaled:
        if _is_routine(node):
            for index, part, args in self.steps(node):
                array = self.emit_word(machine.ROUTINE, list(map(self.plain, args)), index, part)
            return _Scaled(array)
        if node.op in ("add", "sub"):
            return self.sum(node.args[0], node.args[1], 1 if node.op == "add" else -1)
        if node.op in ("mul", "chain", "div"):
            return self.product(node.op, *node.args)
        if node.op in ("neg", "exp"):
            array, factor = self.arrays[node.args[0]]
            if node.op == "neg":
                return _Scaled(array, -factor)
            return _Scaled(self.emit(machine.EXP, array, s=factor))
        arrays = list(map(self.plain, node.args))
        if node.op == "pow":
            arrays.append(self.emit(machine.LOG, arrays[0]))
        return _Scaled(self.emit(_operation(node.op), *arrays))

    def sum(self, left: Node, right: Node, sign: int) -> _Scaled:
        a, b = self.arrays.get(left), self.arrays.get(right)
        if a and b:
            array = self.emit(machine.COMBINE, a.array, b.array, s=a.factor, t=sign * b.factor)
            return _Scaled(array)
        if a:
            return _Scaled(self.emit(machine.AFFINE, a.array, s=a.factor, t=sign * right))
        b = self.arrays[right]
        return _Scaled(self.emit(machine.AFFINE, b.array, s=sign * b.factor, t=left))

    def product(self, op: str, left: Node, right: Node) -> _Scaled:
        a = self.arrays.get(left, _Scaled(_NO_ARRAY, left))
        b = self.arrays.get(right, _Scaled(_NO_ARRAY, right))
        factor = apply(op, a.factor, b.factor)
        if op == "div" and a.array == _NO_ARRAY:
            return _Scaled(self.emit(machine.RECIPROCAL, b.array), factor)
        if _NO_ARRAY in (a.array, b.array):
            return _Scaled(max(a.array, b.array), factor)
        return _Scaled(self.emit(_operation(op), a.array, b.array, s=factor))

    def output(self, root: Node, index: int) -> None:
        self.add(root)
        array, factor = self.arrays.get(root, _Scaled(_NO_ARRAY, root))
        op = machine.CHAIN_SCALE if root.op == "chain" else machine.AFFINE
        op = machine.FILL if array == _NO_ARRAY else op
        word = [op, -1 - index, array, _NO_ARRAY, _NO_ARRAY, self.slot(factor), self.slot(ZERO)]
        self.array_code.append(word)


def _is_routine(node: Node) -> bool:
    return isinstance(node.op, Special) and node.op not in _IN_C


def _operation(op: str) -> int:
    names = dict.fromkeys(("add", "sub"), "combine")
    names |= {"neg": "affine", "mul": "multiply", "div": "divide"}
    own = getattr(machine, names.get(op, op).upper(), None)
    return c_address(op) if own is None else int(own)


def _allocate(code: list[list[int]], n_inputs: int, one: int) -> tuple[list[list[int]], int]:
    """Give each array a register, and reuse it once the array is no longer read."""
    last_read = {array: index for index, word in enumerate(code) for array in word[2:5]}
    register = {_NO_ARRAY: 0} | {j: j for j in range(n_inputs)}
    free: list[int] = []
    count = max(n_inputs, 1)
    result: list[list[int]] = []
    for index, (op, target, *arrays, s, t) in enumerate(code):
        is_copy = target < 0 and op in (machine.AFFINE, machine.CHAIN_SCALE) and s == one
        if is_copy and index and arrays[0] == code[index - 1][1] and last_read[arrays[0]] == index:
            result[-1][1] = target  # the last instruction can write the output itself
            continue
        if target >= 0:
            register[target] = free.pop() if free else count
            count = max(count, register[target] + 1)
        written = register[target] if target >= 0 else target
        result.append([op, written, *(register[a] for a in arrays), s, t])
        free += [register[a] for a in set(arrays) if a >= n_inputs and last_read[a] == index]
    return result, count


def _unscaled(node: Node) -> Node:
    """Without its constant factors, which cost a tape nothing."""
    while node.op in ("neg", "mul") and sum(arg.op != "const" for arg in node.args) == 1:
        node = next(arg for arg in node.args if arg.op != "const")
    return node


def _inputs(roots: Sequence[Node], hoist: bool) -> list[Node]:
    nodes = walk(roots)
    if not hoist:
        return [node for node in nodes if node.op == "data"]
    used = [*roots, *(arg for node in nodes if node.params for arg in node.args)]
    return list(dict.fromkeys(_unscaled(node) for node in used if node.columns and not node.params))


def _routine_for(op: str) -> str | IntegralCode:
    if not isinstance(op, Integral):
        return op
    programs = (make_program(roots, op.names, hoist=False) for roots in ([op.body], op.marks))
    return IntegralCode(*(program.new_tape for program in programs))


def make_program(outputs: Sequence[Node], names: Sequence[str], *, hoist: bool) -> Program:
    """With `hoist`, all that depends on the data alone becomes an input, computed once."""
    roots = _lowered(outputs)
    inputs = _inputs(roots, hoist)
    builder = _Builder(names, inputs)
    for index, root in enumerate(roots):
        builder.output(root, index)
    array_code, n_registers = _allocate(builder.array_code, len(inputs), builder.slot(ONE))
    code = np.array(builder.scalar_code + array_code, np.int64)
    return Program(
        code=code.ravel(),
        n_scalar=len(builder.scalar_code),
        ends=np.flatnonzero(code[:, 1] < 0).astype(np.int64) + 1,
        numbers=np.array([node.value for node in builder.slots]),
        n_params=len(names),
        inputs=tuple(inputs),
        n_registers=n_registers,
        routines=tuple(_routine_for(op) for op, _ in builder.routines),
    )
