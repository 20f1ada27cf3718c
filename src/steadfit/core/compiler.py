"""The one door to Numba: turns a kernel into object code. Imported only when the cache misses.

Numba reads the bytecode into statements, `lowering` writes those for LLVM, and LLVM optimizes them.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core import bytecode, interpreter, ssa
from numba.core.compiler_lock import global_compiler_lock

from steadfit.core import machine
from steadfit.core.kernel_source import KernelSource
from steadfit.core.lowering import lowered


class _Interpreter(interpreter.Interpreter):  # type: ignore[misc]
    def post_process(self, peepholes: Any, statements: Any) -> Any:
        """Those are for lists, dicts and `with`."""
        return statements


def _blocks(kernel: KernelSource) -> Any:
    """Of statements in which each variable is assigned once, by their labels."""
    with global_compiler_lock:
        identity = bytecode.FunctionIdentity.from_function(kernel.function)
        statements = _Interpreter(identity).interpret(bytecode.ByteCode(identity))
        return ssa.reconstruct_ssa(statements).blocks


def optimized_module(kernel: KernelSource) -> Any:
    """The kernel as optimized LLVM code, whose one public symbol is the kernel's name."""
    target = machine.target_machine()
    module = llvm.parse_assembly(lowered(kernel, _blocks(kernel)))
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_unrolling = kernel.is_vectorized
    passes = llvm.create_pass_builder(target, tuning)
    passes.getModulePassManager().run(module, passes)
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
