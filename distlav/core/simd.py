"""Vectors of four doubles for kernels: a 2×2 block, or one number from each of four meters.

numba's vectoriser gives up on indexed loads, so the kernels spell their vectors out. LLVM maps
them to whatever the processor has. Nothing here checks bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

DOUBLE = ir.DoubleType()
PAIR, QUAD = ir.VectorType(DOUBLE, 2), ir.VectorType(DOUBLE, 4)
_INT = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector4")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, QUAD)


def operation(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *values)`. An array arrives as a pointer to its data."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = []
            unpacked = cgutils.unpack_tuple(builder, packed[0])
            for kind, value in zip(signature.args[0], unpacked, strict=True):
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.intp)
                values.append(value)
            outcome = emit(builder, *values)
            return context.get_dummy_value() if outcome is None else outcome

        def declare(typing_context: Any, *arguments: Any) -> Any:
            return returns(types.StarArgTuple.from_types(arguments)), generate

        declare.__name__, declare.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(declare)

    return define


def pointer_to(builder: Any, data: Any, index: Any, unit: Any) -> Any:
    return builder.gep(builder.bitcast(data, unit.as_pointer()), [index])


def mix(builder: Any, a: Any, b: Any, lanes: tuple[int, ...]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes)))


@operation(_VECTOR)
def load(builder: Any, data: Any, row: Any) -> Any:
    """Row `row` of a contiguous array with four doubles a row."""
    return builder.load(pointer_to(builder, data, row, QUAD), align=8)


@operation(types.none)
def store(builder: Any, data: Any, row: Any, vector: Any) -> None:
    builder.store(vector, pointer_to(builder, data, row, QUAD), align=8)


@operation(_VECTOR)
def load_pairs(builder: Any, data: Any, first: Any, second: Any) -> Any:
    """Two complex numbers, or two rows of two doubles, side by side."""
    pairs = (builder.load(pointer_to(builder, data, k, PAIR), align=8) for k in (first, second))
    return mix(builder, next(pairs), next(pairs), (0, 1, 2, 3))


@operation(types.none)
def store_pairs(builder: Any, data: Any, first: Any, second: Any, vector: Any) -> None:
    for row, lanes in ((first, (0, 1)), (second, (2, 3))):
        pair = mix(builder, vector, vector, lanes)
        builder.store(pair, pointer_to(builder, data, row, PAIR), align=8)


@operation(types.none)
def add_rows_to_pair(builder: Any, data: Any, row: Any, block: Any) -> None:
    """Add both rows of a block to one row of two doubles."""
    top, bottom = (mix(builder, block, block, lanes) for lanes in ((0, 1), (2, 3)))
    address = pointer_to(builder, data, row, PAIR)
    total = builder.fadd(builder.load(address, align=8), builder.fadd(top, bottom))
    builder.store(total, address, align=8)


@operation(types.none)
def prefetch(builder: Any, data: Any, row: Any) -> None:
    """Ask for a row of four doubles that will be needed soon."""
    address = builder.bitcast(pointer_to(builder, data, row, QUAD), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to read, to keep, of data


@operation(types.none)
def keep_rolled(builder: Any) -> None:
    """Stop LLVM from unrolling the loop around this call. It costs no instruction.

    An unrolled loop has two exits to mispredict, and most of ours run only a few times.
    """
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder.call(nothing, [], attrs=("convergent",))


@operation(_VECTOR)
def vector(builder: Any, *numbers: Any) -> Any:
    """A vector of four doubles, or of one repeated."""
    built = ir.Constant(QUAD, ir.Undefined)
    for k in range(4):
        built = builder.insert_element(built, numbers[k % len(numbers)], _INT(k))
    return built


@operation(types.float64)
def lane(builder: Any, vector: Any, k: Any) -> Any:
    return builder.extract_element(vector, k)


@operation(_VECTOR)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    shape = ir.FunctionType(QUAD, [QUAD] * 3)
    fused = cgutils.get_or_insert_function(builder.module, shape, "llvm.fmuladd.v4f64")
    return builder.call(fused, [a, b, c])


@operation(_VECTOR)
def clip(builder: Any, x: Any, limit: Any) -> Any:
    """The nearest point of [-limit, limit]."""
    x = builder.select(builder.fcmp_ordered("<", x, limit), x, limit)
    lowest = builder.fneg(limit)
    return builder.select(builder.fcmp_ordered(">", x, lowest), x, lowest)


@operation(types.UniTuple(types.uint64, 2))
def wide_product(builder: Any, a: Any, b: Any) -> Any:
    """The high and the low word of the 128-bit product of two integers."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    words = (builder.lshr(product, wide(64)), product)
    return cgutils.pack_array(builder, [builder.trunc(word, a.type) for word in words])


@operation(types.intp)
def lowest_bit(builder: Any, word: Any) -> Any:
    """The place of the lowest bit that is set, or else 64."""
    return builder.cttz(word, cgutils.false_bit)


def _shuffle(*lanes: int) -> Any:
    """An operation that picks lanes: 0 to 3 from its first vector, 4 to 7 from its last."""
    return operation(_VECTOR)(lambda builder, *given: mix(builder, given[0], given[-1], lanes))


# A block [[a, b], [c, d]] is the vector (a, b, c, d).
transpose = _shuffle(0, 2, 1, 3)
swap_columns = _shuffle(1, 0, 3, 2)
swap_rows = _shuffle(2, 3, 0, 1)
diagonal_twice = _shuffle(0, 3, 0, 3)
off_diagonal_twice = _shuffle(1, 2, 1, 2)
top_row_twice = _shuffle(0, 1, 0, 1)
bottom_row_twice = _shuffle(2, 3, 2, 3)
top_row_doubled = _shuffle(0, 0, 1, 1)
bottom_row_doubled = _shuffle(2, 2, 3, 3)
top_rows = _shuffle(0, 1, 4, 5)
bottom_rows = _shuffle(2, 3, 6, 7)
# These two split a pair of complex vectors into real and imaginary parts, and join them again.
even_lanes = _shuffle(0, 4, 2, 6)
odd_lanes = _shuffle(1, 5, 3, 7)


def _define_arithmetic(python_operator: Any, instruction: str) -> None:
    apply = operation(_VECTOR)(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def combine(a, b):  # type: ignore[no-untyped-def]
        return apply(a, b)

    combine.__qualname__ = instruction  # its symbol, which builds from different processes share

    @overload(python_operator, jit_options={"forceinline": True})
    def _on_vectors(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return combine if a == b == _VECTOR else None


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
