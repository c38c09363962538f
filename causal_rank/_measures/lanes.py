"""A vector of 16 floats for numba kernels, which LLVM maps to the processor's registers.

numba's own vectoriser keeps such short loops in memory, at several times the cost.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cgutils import int32_t
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    """numba's name for the vector."""


_LANES = LanesType("Lanes")
register_model(LanesType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _VECTOR))


def _address(context: Any, builder: Any, array_type: Any, array: Any, slot: Any) -> Any:
    """A pointer to the ``slot``-th run of `WIDTH` values in a contiguous array."""
    array = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        n_slots = builder.sdiv(array.nitems, array.nitems.type(WIDTH))
        cgutils.do_boundscheck(context, builder, slot, n_slots)
    start = builder.gep(array.data, [builder.mul(slot, slot.type(WIDTH))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, slot: Any) -> Any:
    """Read one vector from an array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, slot: Any, lanes: Any) -> Any:
    """Write one vector to an array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(int32_t, len(lanes))(lanes))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _shuffle(
            builder, builder.insert_element(_VECTOR(None), *args, int32_t(0)), [0] * WIDTH
        )

    return _LANES(types.float64), emit


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """The largest value of any lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = args[0]
        half = WIDTH // 2
        while half:
            low, high = (_shuffle(builder, vector, [*range(i, i + half)]) for i in (0, half))
            vector = builder.select(builder.fcmp_ordered(">", low, high), low, high)
            half //= 2
        return builder.extract_element(vector, int32_t(0))

    return types.float64(_LANES), emit


@intrinsic
def less_bits(_: Any, first: Any, second: Any) -> Any:
    """An integer whose bit i says whether ``first`` is below ``second`` in lane i."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_LANES, _LANES), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(
        *args, cgutils.true_bit
    )


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(*args)


@intrinsic
def append_bits(_: Any, array: Any, size: Any, bits: Any, offset: Any) -> Any:
    """Append ``offset`` plus the position of each set bit to a uint32 array, and give its new size.

    A loop would end unpredictably. This has no branch, but needs `WIDTH` spare places.
    """
    # For each byte, the positions of its set bits, padded to 8.
    set_bits = b"".join(bytes(i for i in range(8) if byte >> i & 1).ljust(8) for byte in range(256))
    octet = ir.VectorType(int32_t, 8)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        target, size, bits, offset = args
        target = context.make_array(array)(context, builder, target)
        if context.enable_boundscheck:
            last = builder.add(size, size.type(WIDTH - 1))
            cgutils.do_boundscheck(context, builder, last, target.nitems)
        table = context.insert_const_bytes(builder.module, set_bits, "set_bits")
        table = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
        for shift in map(bits.type, range(0, WIDTH, 8)):
            byte = builder.and_(builder.lshr(bits, shift), bits.type(255))
            positions = builder.zext(builder.load(builder.gep(table, [byte]), align=1), octet)
            first = builder.trunc(builder.add(offset, shift), int32_t)
            first = builder.insert_element(octet(None), first, int32_t(0))
            end = builder.bitcast(builder.gep(target.data, [size]), octet.as_pointer())
            builder.store(builder.add(positions, _shuffle(builder, first, [0] * 8)), end, align=4)
            size = builder.add(size, builder.ctpop(byte))
        return size

    return types.int64(array, types.int64, types.int64, types.int64), emit


def _lanewise(operation: Callable[..., Any]) -> Any:
    """Make an intrinsic of two vectors from a function that emits its instructions."""

    def typed(_: Any, first: Any, second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, args: operation(builder, *args)

    return intrinsic(typed)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    """One of LLVM's own functions, on vectors that hold no NaN."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors, fastmath=("nnan",))


distance = _lanewise(lambda builder, a, b: _call(builder, "fabs", builder.fsub(a, b)))
# Not by a select: LLVM would store the result under a mask, which stalls the next load.
maximum = _lanewise(lambda builder, a, b: _call(builder, "maxnum", a, b))
minimum = _lanewise(lambda builder, a, b: _call(builder, "minnum", a, b))
subtract = _lanewise(lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def count_less(_: Any, count: Any, first: Any, second: Any) -> Any:
    """``count``, plus one in the lanes where ``first`` is below ``second``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        more = builder.fadd(args[0], _VECTOR([1.0] * WIDTH))
        return builder.select(builder.fcmp_ordered("<", *args[1:]), more, args[0])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def where_less(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``first`` is below ``second``, and ``otherwise`` in the rest."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit
