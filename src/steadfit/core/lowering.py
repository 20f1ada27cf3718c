"""Writes a kernel's statements, as Numba has read them, as a module for LLVM.

Numba's own typing and lowering provide for arrays, objects, exceptions and reference counts. A
kernel has none, and they would take most of the first run's wait.

Only numbers and pointers exist at run time. Tuples, ranges, slices and functions are taken apart
here, as Python objects that hold `Value`s.
"""

import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.instructions import ONE, ZERO, Value, Writer, constant, llvm_type
from steadfit.core.kernel_source import KernelSource

_NUMBERS = (bool, int, float)
_UNASSIGNED = constant(False)  # so far: a later turn of a loop may assign it


def _in_order(blocks: Mapping[int, Any]) -> list[int]:
    """Reverse postorder, in which each value is defined before it is used."""
    seen = set()

    def after(label: int) -> Iterator[int]:
        if label not in seen:
            seen.add(label)
            for target in reversed(blocks[label].terminator.get_targets()):
                yield from after(target)
            yield label

    return list(after(min(blocks)))[::-1]


def _known(value: Any) -> Any:
    """Of what is known while compiling."""
    if isinstance(value, tuple):
        return tuple(map(_known, value))
    return constant(value) if isinstance(value, int | float) else value


def _is_phi(statement: Any) -> bool:
    return type(statement).__name__ == "Assign" and getattr(statement.value, "op", "") == "phi"


def _wider(one: Any, other: Any) -> Any:
    """The kind that can hold both."""
    if type(one) is type(other) is tuple:
        return tuple(_wider(*pair) for pair in zip(one, other, strict=True))
    if one in _NUMBERS and other in _NUMBERS:
        return max(one, other, key=_NUMBERS.index)
    if one != other:
        raise TypeError(f"a variable holds both {one} and {other}")
    return one


def _kind(value: Any) -> Any:
    return tuple(map(_kind, value)) if type(value) is tuple else value.kind


class _Counter(NamedTuple):
    """Of a loop over a range."""

    address: Value
    stop: Value
    step: Value


class _Lowering:
    """Where paths join, each leaves its value in a variable before it jumps. `kinds` has those
    variables, and learns of any path that brings a wider number than the first did."""

    def __init__(
        self, kernel: KernelSource, blocks: Mapping[int, Any], kinds: dict[str, Any]
    ) -> None:
        self.kernel, self.blocks, self.kinds = kernel, blocks, kinds
        self.writer = Writer(kernel.fast_math)
        self.arguments = [Value(kind, f"%a{k}") for k, kind in enumerate(kernel.signature[:-1])]
        self.values: dict[str, Any] = {}
        self.joins: dict[str, Any] = {}
        self.has_widened = False
        self.leaving: dict[int, list[tuple[str, Any]]] = {label: [] for label in blocks}
        for phi in (own for block in blocks.values() for own in block.body if _is_phi(own)):
            for label, value in zip(
                phi.value.incoming_blocks, phi.value.incoming_values, strict=True
            ):
                self.leaving[label].append((phi.target.name, value))

    def _room(self, kind: Any) -> Any:
        return tuple(map(self._room, kind)) if type(kind) is tuple else self.writer.variable(kind)

    def _put(self, room: Any, value: Any) -> None:
        if type(room) is tuple:
            for pair in zip(room, value, strict=True):
                self._put(*pair)
        else:
            self.writer.store(room, value)

    def _take(self, room: Any) -> Any:
        return tuple(map(self._take, room)) if type(room) is tuple else self.writer.load(room)

    def _of(self, variable: Any) -> Any:
        return self.values[variable.name]

    def module(self) -> str:
        order, lines = _in_order(self.blocks), self.writer.lines
        lines.append(f"br label %b{order[0]}")
        for label in order:
            lines.append(f"b{label}:")
            *body, last = self.blocks[label].body
            try:
                for statement in body:
                    self._run(statement)
                self._leave(label)
                lines.append(self._jump(statement := last))
            except (TypeError, ValueError, LookupError, AttributeError) as error:
                raise TypeError(f"near line {statement.loc.line}: {error!r}") from error
        return self.writer.module(self.kernel.name, self.arguments, self.kernel.signature[-1])

    def _leave(self, label: int) -> None:
        for name, variable in self.leaving[label]:
            value = self.values.get(getattr(variable, "name", ""))
            if isinstance(value, _Counter):  # which is the same on every path
                self.values[name] = value
            elif value is not None and value is not _UNASSIGNED:
                before = self.kinds.get(name)
                self.kinds[name] = _wider(before or _kind(value), _kind(value))
                is_used = name in self.joins or name in self.values
                self.has_widened |= is_used and self.kinds[name] != before
                self._put(self._join(name), value)

    def _join(self, name: str) -> Any:
        if name not in self.joins:
            self.joins[name] = self._room(self.kinds[name])
        return self.joins[name]

    def _jump(self, last: Any) -> str:
        match type(last).__name__:
            case "Jump":
                return f"br label %b{last.target}"
            case "Branch":
                condition = self.writer.cast(self._of(last.cond), bool)
                return f"br {condition}, label %b{last.truebr}, label %b{last.falsebr}"
            case "Return" if llvm_type(self.kernel.signature[-1]) == "void":
                return "ret void"
            case "Return":
                return f"ret {self.writer.cast(self._of(last.value), self.kernel.signature[-1])}"
        raise TypeError(f"a kernel cannot do this: {last}")

    def _run(self, statement: Any) -> None:
        writer, of = self.writer, self._of
        match type(statement).__name__:
            case "Assign" if _is_phi(statement):
                if (name := statement.target.name) in self.kinds:
                    self.values[name] = self._take(self._join(name))
                self.values.setdefault(name, _UNASSIGNED)
            case "Assign":
                self.values[statement.target.name] = self._value(statement.value)
            case "SetItem":
                writer.write_element(of(statement.target), of(statement.index), of(statement.value))
            case "SetAttr":
                writer.write_field(of(statement.target), statement.attr, of(statement.value))
            case _:
                raise TypeError(f"a kernel cannot do this: {statement}")

    def _value(self, source: Any) -> Any:
        match type(source).__name__:
            case "Var":
                return self._of(source)
            case "Arg":
                return self.arguments[source.index]
            case "Const" | "Global":
                return _known(source.value)
        return self._expression(source)

    def _expression(self, own: Any) -> Any:
        writer, of = self.writer, self._of
        match own.op:
            case "getattr" if isinstance(of(own.value), Value):
                return writer.read_field(of(own.value), own.attr)
            case "getattr":
                return _known(getattr(of(own.value), own.attr))
            case "binop":
                return writer.binary(own.fn, of(own.lhs), of(own.rhs))
            case "inplace_binop":
                return writer.binary(own.immutable_fn, of(own.lhs), of(own.rhs))
            case "unary":
                return writer.unary(own.fn, of(own.value))
            case "call" if not own.kws and own.vararg is None:
                return self._call(of(own.func), [of(argument) for argument in own.args])
            case "getitem" if isinstance(of(own.value), Value):
                return self._item(of(own.value), of(own.index))
            case "static_getitem":
                return of(own.value)[own.index]
            case "build_tuple":
                return tuple(map(of, own.items))
            case "cast" | "exhaust_iter":
                return of(own.value)
            case "getiter" if isinstance(span := of(own.value), slice):
                writer.store(counter := writer.variable(int), span.start)
                return _Counter(counter, span.stop, span.step)
            case "iternext":
                span = of(own.value)
                place = writer.load(span.address)
                writer.store(span.address, writer.binary(operator.add, place, span.step))
                return place, writer.is_in_range(place, span.stop, span.step)
            case "pair_first" | "pair_second":
                return of(own.value)[own.op == "pair_second"]
            case "null" | "undef":
                return _UNASSIGNED
        raise TypeError(f"a kernel cannot do this: {own}")

    def _item(self, array: Value, index: Value | slice) -> Value:
        if isinstance(index, Value):
            return self.writer.read_element(array, index)
        if index.stop is not None or index.step is not None:
            raise TypeError("an array has no length, so a slice has only a start")
        return self.writer.tail(array, index.start)

    def _call(self, function: Any, arguments: Sequence[Any]) -> Any:
        writer = self.writer
        if isinstance(function, KernelSource):
            return writer.call_named(function.name, function.signature, arguments)
        if isinstance(function, Value):
            return writer.call_pointer(function, arguments)
        match function.__name__, *arguments:
            case "slice", *_:
                return slice(*arguments)
            case "range", stop:
                return slice(ZERO, stop, ONE)
            case "range", start, stop, *step:
                return slice(start, stop, step[0] if step else ONE)
            case "float_bits", value:
                return writer.reinterpret(value, float, int)
            case "bits_float", value:
                return writer.reinterpret(value, int, float)
            case "call_at", address, value:
                return writer.call_at(address, value)
        return writer.builtin(function, arguments)


def lowered(kernel: KernelSource, blocks: Mapping[int, Any]) -> str:
    """`blocks` assign each variable once."""
    kinds: dict[str, Any] = {}
    while True:
        text = (attempt := _Lowering(kernel, blocks, kinds)).module()
        if not attempt.has_widened:
            return text
