"""Vectors of 16 numbers for compiled code, with arithmetic and comparisons lane by lane.

They become LLVM's own vector types, which it fits to whatever registers the processor has. Left
to itself, LLVM takes only as many lanes as the widest type fills and cannot pack flags into bits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_INDEX, _BITS = ir.IntType(32), ir.IntType(WIDTH)


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


_MASK = Lanes(types.boolean)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(given, Lanes):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    number = context.cast(builder, value, given, wanted.element)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, WIDTH)(None))


def _common(*given: Any) -> Lanes | None:
    vectors = {each for each in given if not isinstance(each, types.Number)}
    only = vectors.pop() if len(vectors) == 1 else None
    return only if isinstance(only, Lanes) else None


def _define(function: Any, emit: Any, result: Lanes | None = None) -> None:
    @type_callable(function)
    def type_it(_: Any) -> Any:
        return lambda a, b: _common(a, b) and (result or _common(a, b))

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    @lower_builtin(function, types.Number, Lanes)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = _common(*signature.args)
        assert wanted
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair, wanted) for pair in pairs))


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, lambda builder, a, b: builder.or_(a, b))
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), _MASK)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), _MASK)
_define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), _MASK)
_define(operator.xor, lambda builder, a, b: builder.xor(a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    vector = context.get_value_type(Lanes(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [values[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """WIDTH elements of a contiguous array. Bytes give a mask of those that are not 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature, values), align=1)
        if array.dtype != types.uint8:
            return loaded
        return builder.icmp_unsigned("!=", loaded, loaded.type(None))

    return (_MASK if array.dtype == types.uint8 else Lanes(array.dtype))(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, first: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), emit


@intrinsic
def convert(_: Any, vector: Any, precision: Any) -> Any:
    """From float32 to float64 or back."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        change = builder.fpext if vector.element == types.float32 else builder.fptrunc
        return change(values[0], context.get_value_type(signature.return_type))

    return Lanes(precision.instance_type)(vector, precision), emit


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """As numpy.where. Two plain numbers give lanes of the first one's type."""
    result = _common(a, b) or Lanes(a)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (a, b), strict=True)
        return builder.select(values[0], *(_as_lanes(context, builder, *p, result) for p in pairs))

    return result(_MASK, a, b), emit


@intrinsic
def store_first(_: Any, array: Any, first: Any, vector: Any, count: Any) -> Any:
    """Store `count` lanes, since what lies beyond may be another thread's. A mask gives bytes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, value = _address(context, builder, signature, values), values[2]
        if array.dtype == types.uint8:
            value = builder.zext(value, ir.VectorType(ir.IntType(8), WIDTH))
        whole = builder.icmp_signed("==", values[3], values[3].type(WIDTH))
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(value, address, align=1)
            with otherwise, cgutils.for_range(builder, values[3]) as loop:
                start = builder.bitcast(address, value.type.element.as_pointer())
                builder.store(
                    builder.extract_element(value, loop.index), builder.gep(start, [loop.index])
                )

    kind = _MASK if array.dtype == types.uint8 else Lanes(array.dtype)
    return types.void(array, types.intp, kind, types.intp), emit


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """One number in every lane, in single precision."""
    result = Lanes(types.float32)
    return result(number), lambda context, builder, __, values: _as_lanes(
        context, builder, values[0], number, result
    )


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane's number, in double precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(
            builder, builder.extract_element(*values), vector.element, types.float64
        )

    return types.float64(vector, types.intp), emit


def _from_llvm(operation: str) -> Any:
    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, name = values[0].type, f"llvm.{operation}.v{WIDTH}f{vector.element.bitwidth}"
            function = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(kind, [kind]), name
            )
            return builder.call(function, values)

        return vector(vector), emit

    return apply


magnitude, floor = _from_llvm("fabs"), _from_llvm("floor")


@intrinsic
def negate(_: Any, mask: Any) -> Any:
    return _MASK(_MASK), lambda _, builder, __, values: builder.xor(
        values[0], values[0].type([1] * WIDTH)
    )


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _INDEX(lane)) for lane in range(WIDTH)]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return vector.element(vector), emit


@intrinsic
def to_bits(_: Any, mask: Any) -> Any:
    return types.uint16(_MASK), lambda _, builder, __, values: builder.bitcast(values[0], _BITS)


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(_MASK))

    return _MASK(types.uint16), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line. Only a hint, so the index may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, values), byte)
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # read, level 2, data

    return types.void(array, types.intp), emit
