"""The one door to Numba: turns a kernel into object code. Imported only when the cache misses."""

import functools
import gc
import operator
from collections.abc import Callable
from types import FunctionType
from typing import Any, get_args, get_origin

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from steadfit.core import machine
from steadfit.core.kernel_source import Floats, Ints, KernelSource, c_name, fields_of


class _StructPointer(types.Type):  # type: ignore[misc]
    def __init__(self, struct: Any) -> None:
        self.struct = struct
        # Numba tells types apart by name, and two modules may have structs of one name.
        super().__init__(f"{struct.__module__}.{struct.__qualname__}*")


register_model(_StructPointer)(models.OpaqueModel)


@functools.cache
def _numba_type(kind: Any) -> Any:
    if get_origin(kind) is Callable:
        arguments, result = get_args(kind)
        return types.ExternalFunctionPointer(_signature((*arguments, result)), _no_constant_pointer)
    if fields_of(kind) is not None:
        return _StructPointer(kind)
    return {
        int: types.int64,
        float: types.float64,
        type(None): types.void,
        None: types.void,
        Floats: types.CPointer(types.float64),
        Ints: types.CPointer(types.int64),
    }[kind]


def _no_constant_pointer(function: object) -> int:
    raise TypeError("function pointers reach a kernel only through a struct")


def _signature(kinds: tuple[Any, ...]) -> Any:
    return _numba_type(kinds[-1])(*map(_numba_type, kinds[:-1]))


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _StructPointer

    def generic_resolve(self, pointer: _StructPointer, name: str) -> Any:
        fields = pointer.struct.fields
        return _numba_type(fields[name]) if name in fields else None


def _field_pointer(context: Any, builder: Any, struct: Any, value: Any, name: str) -> Any:
    offset = getattr(struct, c_name(name, struct.fields[name])).offset
    field_type = context.get_value_type(_numba_type(struct.fields[name]))
    return builder.bitcast(builder.gep(value, [cgutils.intp_t(offset)]), field_type.as_pointer())


@lower_getattr_generic(_StructPointer)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, pointer: Any, value: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, pointer.struct, value, name))


@lower_setattr_generic(_StructPointer)  # type: ignore[untyped-decorator]
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct = signature.args[0].struct
    if struct.fields[name] not in (int, float):
        raise TypeError(f"a kernel may not assign {struct.__name__}.{name}, which is not a number")
    value = context.cast(builder, arguments[1], signature.args[1], _numba_type(struct.fields[name]))
    builder.store(value, _field_pointer(context, builder, struct, arguments[0], name))


@templates.infer_global(operator.getitem)
class _TailType(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        pointer, index = arguments
        if isinstance(pointer, types.CPointer) and isinstance(index, types.SliceType):
            return pointer(pointer, index)
        return None


@lower_builtin(operator.getitem, types.CPointer, types.SliceType)  # type: ignore[untyped-decorator]
def _tail(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_helper(builder, signature.args[1], arguments[1]).start
    return builder.gep(arguments[0], [start])


def _conversion(instruction: str, source: Any, target: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), lower))


def _choice(comparison: str) -> Any:
    """A min or max of two numbers, which gives the first if either is NaN."""

    def resolve(typing_context: Any, a: Any, b: Any) -> Any:
        whole = isinstance(a, types.Integer) and isinstance(b, types.Integer)
        kind = types.int64 if whole else types.float64

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = builder.icmp_signed if whole else builder.fcmp_ordered
            first, second = arguments
            return builder.select(compare(comparison, second, first), second, first)

        return kind(kind, kind), lower

    return intrinsic(resolve)


def _call_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()]).as_pointer()
    return builder.call(builder.inttoptr(arguments[0], kind), arguments[1:])


# Numba's own int, min and max each compile a helper function, which is slow.
_INTRINSICS = {
    "float_bits": _conversion("bitcast", types.float64, types.int64),
    "bits_float": _conversion("bitcast", types.int64, types.float64),
    "call_at": intrinsic(lambda _, at, x: (types.float64(types.int64, types.float64), _call_at)),
    "int": _conversion("fptosi", types.float64, types.int64),
    "min": _choice("<"),
    "max": _choice(">"),
}


class _Unoptimized(JITCodeLibrary):  # type: ignore[misc]
    """Collects Numba's output as it is. Numba would optimize it three times, and we need one."""

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        for library in self._linking_libraries:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class _Pipeline(CompilerBase):  # type: ignore[misc]
    """Numba's passes, less those for closures, generators, literals and reference counts."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _MemoizedFunction(types.Function):  # type: ignore[misc]
    """Numba tries all its templates, those for arrays too, each time that it meets an operator."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self.signatures: dict[Any, Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        key = (*arguments, *dict(keywords).items())
        if key not in self.signatures:
            self.signatures[key] = super().get_call_type(context, arguments, keywords)
        return self.signatures[key]


register_model(_MemoizedFunction)(models.OpaqueModel)


class _TypingContext(typing.Context):  # type: ignore[misc]
    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        return _memoized(kind) if type(kind) is types.Function else kind


@functools.cache
def _memoized(function: Any) -> Any:
    return _MemoizedFunction(function.templates)


@functools.cache
def _target_context() -> Any:
    """A copy, so that the user's own Numba code compiles as it would without steadfit."""
    return cpu_target.target_context.subtarget(typing_context=_TypingContext())


def _entry_point(name: str, compiled: Any) -> Any:
    """A module with one C function, `name`, that calls the kernel. Kernels raise nothing."""
    context, inner = compiled.target_context, compiled.fndesc
    module = context.create_module(name)
    inner_type = context.call_conv.get_function_type(inner.restype, inner.argtypes)
    callee = ir.Function(module, inner_type, inner.llvm_func_name)
    arguments = [context.get_value_type(kind) for kind in inner.argtypes]
    entry_type = ir.FunctionType(context.get_value_type(inner.restype), arguments)
    entry = ir.Function(module, entry_type, name)
    builder = ir.IRBuilder(entry.append_basic_block())
    _, result = context.call_conv.call_function(
        builder, callee, inner.restype, inner.argtypes, entry.args
    )
    builder.ret(result)
    return module


def optimized_module(kernel: KernelSource) -> Any:
    """The kernel as optimized LLVM code, whose one public symbol is the kernel's name."""
    namespace = {**kernel.function.__globals__, **_INTRINSICS}
    for name, callee in kernel.callees.items():
        namespace[name] = types.ExternalFunction(callee.name, _signature(callee.signature))
    function = FunctionType(kernel.function.__code__, namespace)
    signature = _signature(kernel.signature)

    flags = Flags()
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_compile = True
    flags.no_rewrites = flags.forceinline = True
    flags.error_model = "numpy"
    flags.fastmath = set(kernel.fast_math)
    context = _target_context()
    library = _Unoptimized(context.codegen(), kernel.name)
    with global_compiler_lock:
        compiled = compile_extra(
            context.typing_context,
            context,
            function,
            signature.args,
            signature.return_type,
            flags,
            {},
            library=library,
            pipeline_class=_Pipeline,
        )
        library.add_ir_module(_entry_point(kernel.name, compiled))
        library.finalize()
        module = library._final_module
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != kernel.name:
                value.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_unrolling = kernel.is_vectorized
        passes = llvm.create_pass_builder(machine.target_machine(), tuning)
        passes.getModulePassManager().run(module, passes)
    # A warm start does not load Numba, so there such a call would crash.
    for declared in module.functions:
        if declared.is_declaration and ("numba" in declared.name or "NRT_" in declared.name):
            raise TypeError(f"it needs Numba's runtime, for {declared.name}")
    return module


def compile_kernel(kernel: KernelSource) -> bytes:
    """The kernel as an object file for this machine's processor."""
    was_collecting = gc.isenabled()
    gc.disable()  # Numba makes so many objects that collecting them takes a tenth of its time
    try:
        return bytes(machine.target_machine().emit_object(optimized_module(kernel)))
    finally:
        if was_collecting:
            gc.enable()
