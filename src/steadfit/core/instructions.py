"""What a kernel can do with numbers, arrays and structs, written as LLVM's instructions."""

import math
import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from steadfit.core.kernel_source import Floats, Ints, c_name

_LLVM_TYPES = {int: "i64", float: "double", bool: "i1", None: "void", type(None): "void"}
_ELEMENTS = {Floats: float, Ints: int}
_CASTS = {
    (bool, int): "zext",
    (bool, float): "uitofp",
    (int, float): "sitofp",
    (float, int): "fptosi",
}
# For ints and for floats. Any comparison with NaN is false, but for "unequal".
_INSTRUCTIONS: dict[Any, tuple[str | None, str | None]] = {
    operator.add: ("add nsw", "fadd"),
    operator.sub: ("sub nsw", "fsub"),
    operator.mul: ("mul nsw", "fmul"),
    operator.truediv: (None, "fdiv"),
    operator.and_: ("and", None),
    operator.or_: ("or", None),
    operator.xor: ("xor", None),
    operator.lshift: ("shl", None),
    operator.rshift: ("ashr", None),
}
_COMPARISONS: dict[Any, tuple[str, str]] = {
    operator.lt: ("slt", "olt"),
    operator.le: ("sle", "ole"),
    operator.gt: ("sgt", "ogt"),
    operator.ge: ("sge", "oge"),
    operator.eq: ("eq", "oeq"),
    operator.ne: ("ne", "une"),
}
_KNOWN_TO_LLVM = ("sqrt", "exp", "log", "log10", "sin", "cos", "pow", "copysign", "fabs")
_FROM_C = ("expm1", "log1p", "tanh", "atanh", "erfc", "hypot")
_OF_TWO = (math.pow, math.copysign, math.hypot)
_MATH = {getattr(math, name): f"llvm.{name}.f64" for name in _KNOWN_TO_LLVM}
_MATH |= {getattr(math, name): name for name in _FROM_C}

# No array lies within a struct. Told so, LLVM keeps fields in registers while a loop writes.
_FIELD, _ELEMENT = "!tbaa !3", "!tbaa !4"
_ALIASING = (
    '!0 = !{!"memory"}',
    '!1 = !{!"field", !0}',
    '!2 = !{!"element", !0}',
    "!3 = !{!1, !1, i64 0}",
    "!4 = !{!2, !2, i64 0}",
)


def llvm_type(kind: Any) -> str:
    return _LLVM_TYPES.get(kind, "ptr")


@dataclass(slots=True)
class Value:
    """A register or a constant. Its kind is bool, or any annotation that a kernel may have."""

    kind: Any
    name: str

    def __str__(self) -> str:
        return f"{llvm_type(self.kind)} {self.name}"


def constant(number: float) -> Value:
    if isinstance(number, float):
        return Value(float, "0x" + struct.pack(">d", number).hex())
    return Value(bool if isinstance(number, bool) else int, str(int(number)))


ZERO, ONE = constant(0), constant(1)


class Writer:
    """Collects the lines of one function."""

    def __init__(self, fast_math: Sequence[str]) -> None:
        self.lines: list[str] = []
        self._variables: list[str] = []
        self._declarations: dict[str, str] = {}
        self._flags = " ".join(fast_math)

    def module(self, name: str, arguments: Sequence[Value], result: Any) -> str:
        head = f'define {llvm_type(result)} @"{name}"({", ".join(map(str, arguments))}) nounwind {{'
        body = ["entry:", *self._variables, *self.lines, "}"]
        return "\n".join([head, *body, *self._declarations.values(), *_ALIASING])

    def _new(self, kind: Any, instruction: str) -> Value:
        value = Value(kind, f"%v{len(self.lines)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def cast(self, value: Value, kind: Any) -> Value:
        if value.kind == kind:
            return value
        if kind is bool:
            return self.binary(operator.ne, value, ZERO)
        if (value.kind, kind) not in _CASTS:
            raise TypeError(f"{value.kind} stands in place of {kind}")
        return self._new(kind, f"{_CASTS[value.kind, kind]} {value} to {llvm_type(kind)}")

    def reinterpret(self, value: Value, source: type, kind: type) -> Value:
        return self._new(kind, f"bitcast {self.cast(value, source)} to {llvm_type(kind)}")

    def _select(self, condition: Value, a: Value, b: Value) -> Value:
        return self._new(a.kind, f"select {condition}, {a}, {b}")

    def _alike(self, a: Value, b: Value, are_floats: bool = False) -> tuple[Value, Value]:
        kind = float if are_floats or float in (a.kind, b.kind) else int
        return self.cast(a, kind), self.cast(b, kind)

    def binary(self, function: Any, a: Value, b: Value) -> Value:
        if a.kind is b.kind is bool and function in (operator.and_, operator.or_, operator.xor):
            return self._new(bool, f"{_INSTRUCTIONS[function][0]} {a}, {b.name}")
        a, b = self._alike(a, b, function is operator.truediv)
        is_float = a.kind is float
        if function in _COMPARISONS:
            test = _COMPARISONS[function][is_float]
            return self._new(bool, f"{'fcmp' if is_float else 'icmp'} {test} {a}, {b.name}")
        if function is operator.pow and is_float:
            return self.builtin(math.pow, [a, b])
        if function in (operator.floordiv, operator.mod) and not is_float:
            return self._divmod(a, b)[function is operator.mod]
        if not (instruction := _INSTRUCTIONS.get(function, (None, None))[is_float]):
            raise TypeError(f"a kernel has no {function.__name__} for {a.kind.__name__}s")
        return self._new(a.kind, f"{instruction} {self._flags if is_float else ''} {a}, {b.name}")

    def _divmod(self, a: Value, b: Value) -> tuple[Value, Value]:
        """As Python's, but zeros for a divisor of 0. Processors trap on that, and may on -1."""
        traps = self._new(bool, f"icmp ule {self.binary(operator.add, b, ONE)}, 1")
        a = self._select(traps, self._new(int, f"mul {a}, {b.name}"), a)
        b = self._select(traps, ONE, b)
        whole, rest = (self._new(int, f"{way} {a}, {b.name}") for way in ("sdiv", "srem"))
        differ = self.binary(operator.lt, self.binary(operator.xor, rest, b), ZERO)
        is_above = self._select(differ, self.cast(rest, bool), differ)
        rest = self._select(is_above, self.binary(operator.add, rest, b), rest)
        return self.binary(operator.sub, whole, is_above), rest

    def unary(self, function: Any, a: Value) -> Value:
        if function is operator.not_:
            return self._new(bool, f"xor {self.cast(a, bool)}, true")
        if function is operator.invert and a.kind is int:
            return self.binary(operator.xor, a, constant(-1))
        if function is not operator.neg:
            raise TypeError(f"a kernel has no {function.__name__} for {a.kind.__name__}s")
        if a.kind is float:
            return self._new(float, f"fneg {self._flags} {a}")
        return self.binary(operator.sub, ZERO, a)

    def builtin(self, function: Any, arguments: Sequence[Value]) -> Value:
        first = arguments[0]
        if function in (bool, int, float):
            return self.cast(first, function)
        if function in (min, max) and len(arguments) == 2:  # the first, if either is NaN
            a, b = self._alike(first, arguments[1])
            beats = operator.lt if function is min else operator.gt
            return self._select(self.binary(beats, b, a), b, a)
        if function is abs and first.kind is not float:
            return self.builtin(max, [first, self.unary(operator.neg, first)])
        if function in (math.floor, math.ceil):
            return self.cast(self._of_floats(f"llvm.{function.__name__}.f64", arguments), int)
        name = _MATH.get(math.fabs if function is abs else function)
        if not name or len(arguments) != 1 + (function in _OF_TWO):
            raise TypeError(f"a kernel has no {function.__name__} of {len(arguments)} numbers")
        return self._of_floats(name, arguments)

    def _of_floats(self, name: str, arguments: Sequence[Value]) -> Value:
        return self.call_named(name, [float] * (len(arguments) + 1), arguments)

    def is_in_range(self, place: Value, stop: Value, step: Value) -> Value:
        below, above = (self.binary(test, place, stop) for test in (operator.lt, operator.gt))
        return self._select(self.binary(operator.gt, step, ZERO), below, above)

    def _call(self, callee: str, signature: Sequence[Any], arguments: Sequence[Value]) -> Value:
        *kinds, result = signature
        passed = ", ".join(str(self.cast(*pair)) for pair in zip(arguments, kinds, strict=True))
        instruction = f"call {llvm_type(result)} {callee}({passed})"
        if llvm_type(result) != "void":
            return self._new(result, instruction)
        self.lines.append(instruction)
        return Value(None, "")

    def call_named(self, name: str, signature: Sequence[Any], arguments: Sequence[Value]) -> Value:
        *kinds, result = map(llvm_type, signature)
        self._declarations[name] = f'declare {result} @"{name}"({", ".join(kinds)}) nounwind'
        return self._call(f'@"{name}"', signature, arguments)

    def call_pointer(self, pointer: Value, arguments: Sequence[Value]) -> Value:
        kinds, result = get_args(pointer.kind)
        return self._call(pointer.name, [*kinds, result], arguments)

    def call_at(self, address: Value, argument: Value) -> Value:
        pointer = self._new(Callable[[float], float], f"inttoptr {address} to ptr")
        return self.call_pointer(pointer, [argument])

    def variable(self, kind: Any) -> Value:
        """The address of room for one value, which LLVM will turn into a register."""
        address = Value(kind, f"%p{len(self._variables)}")
        self._variables.append(f"{address.name} = alloca {llvm_type(kind)}")
        return address

    def load(self, address: Value, *tags: str) -> Value:
        parts = f"load {llvm_type(address.kind)}", f"ptr {address.name}", *tags
        return self._new(address.kind, ", ".join(parts))

    def store(self, address: Value, value: Value, *tags: str) -> None:
        parts = f"store {self.cast(value, address.kind)}", f"ptr {address.name}", *tags
        self.lines.append(", ".join(parts))

    def tail(self, array: Value, start: Value) -> Value:
        if start.kind is float:
            raise TypeError("an index is a float")
        element = llvm_type(_ELEMENTS[array.kind])
        return self._new(array.kind, f"getelementptr {element}, {array}, {self.cast(start, int)}")

    def _element(self, array: Value, place: Value) -> Value:
        return Value(_ELEMENTS[array.kind], self.tail(array, place).name)

    def read_element(self, array: Value, place: Value) -> Value:
        return self.load(self._element(array, place), _ELEMENT)

    def write_element(self, array: Value, place: Value, value: Value) -> None:
        self.store(self._element(array, place), value, _ELEMENT)

    def _field(self, owner: Value, name: str) -> Value:
        kind = owner.kind.fields[name]
        offset = getattr(owner.kind, c_name(name, kind)).offset
        return self._new(kind, f"getelementptr i8, {owner}, i64 {offset}")

    def read_field(self, owner: Value, name: str) -> Value:
        return self.load(self._field(owner, name), _FIELD)

    def write_field(self, owner: Value, name: str, value: Value) -> None:
        if owner.kind.fields[name] not in (int, float):
            raise TypeError(
                f"a kernel may not assign {owner.kind.__name__}.{name}: it is no number"
            )
        self.store(self._field(owner, name), value, _FIELD)
