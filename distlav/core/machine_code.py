"""Loading a stored kernel to run it, without what only the compiler needs.

numba would import all its implementations, and parse each kernel's bitcode in case another is
compiled against it. That doubles the time and the memory that loading takes.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

from llvmlite import binding, ir
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys


def load_build(context: Any, build: tuple[Any, ...]) -> Any:
    """`build` is what `CompileResult._reduce` gave."""
    rtsys.initialize(context)
    (name, kind, (machine_code, bitcode)), function, *rest = build
    entries = (
        function.llvm_func_name,
        function.llvm_cpython_wrapper_name,
        function.llvm_cfunc_wrapper_name,
    )
    library = name, kind, (machine_code, _defining(entries))
    result = CompileResult._rebuild(context, library, function, *rest)
    result.library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
    return result


def _defining(symbols: Iterable[str]) -> bytes:
    """Bitcode from which numba learns that the machine code has these symbols."""
    module, byte = ir.Module(), ir.IntType(8)
    for symbol in symbols:
        ir.GlobalVariable(module, byte, symbol).initializer = byte(0)
    return binding.parse_assembly(str(module)).as_bitcode()
