"""Vectors of eight doubles, which hold two 2×2 blocks. They pay only on processors with AVX-512."""

from __future__ import annotations

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from distlav.core.simd import DOUBLE, PAIR, QUAD, mix, operation, pointer_to

_OCTET = ir.VectorType(DOUBLE, 8)


@cache
def is_native() -> bool:
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


class _WideType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector8")


_WIDE = _WideType()


@register_model(_WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _OCTET)


@operation(_WIDE)
def zero(builder: Any) -> Any:
    return ir.Constant(_OCTET, None)


@operation(_WIDE)
def load(builder: Any, data: Any, row: Any) -> Any:
    """Rows `row` and `row + 1` of a contiguous array with four doubles a row."""
    address = builder.bitcast(pointer_to(builder, data, row, QUAD), _OCTET.as_pointer())
    return builder.load(address, align=8)


@operation(types.none)
def store(builder: Any, data: Any, row: Any, vector: Any) -> None:
    address = builder.bitcast(pointer_to(builder, data, row, QUAD), _OCTET.as_pointer())
    builder.store(vector, address, align=8)


@operation(_WIDE)
def repeat_pair(builder: Any, data: Any, pair: Any) -> Any:
    """Two doubles of an array, four times over."""
    loaded = builder.load(pointer_to(builder, data, pair, PAIR), align=8)
    return mix(builder, loaded, loaded, (0, 1) * 4)


@operation(_WIDE)
def swap_columns(builder: Any, vector: Any) -> Any:
    return mix(builder, vector, vector, (1, 0, 3, 2, 5, 4, 7, 6))


@operation(_WIDE)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    shape = ir.FunctionType(_OCTET, [_OCTET] * 3)
    fused = cgutils.get_or_insert_function(builder.module, shape, "llvm.fmuladd.v8f64")
    return builder.call(fused, [a, b, c])
