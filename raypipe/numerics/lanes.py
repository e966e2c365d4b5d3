"""Several numbers in the lanes of one vector register, as a type that kernels can compute with.

Arithmetic and comparison act on each lane alone, with the rounding of a plain number, so a lane's bits depend neither
on its neighbours nor on the processor. A plain number beside lanes stands for itself in every lane. LLVM splits a
vector that is wider than the processor's.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from raypipe.numerics.kernel import kernel

Lanes = Any  # numbers
Mask = Any  # a truth for each lane

# A vector is 64 bytes of single precision, or 32 of double, which is as many coefficients as a cubic has.
SINGLE_LANES, DOUBLE_LANES = 16, 4
# One that is loaded as `wide` is 64 bytes of double precision.
WIDE_LANES = 8
_COUNTS = {types.float32: SINGLE_LANES, types.float64: DOUBLE_LANES}
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Lanes({element} x {count})")

    @property
    def truths(self) -> "_Vector":
        return _Vector(types.boolean, self.count)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), kind.count))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _in_lanes(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.element), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, vector.count), None))


def _define(symbol: Any, generate: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    """Give lanes one of Python's operators of two operands."""

    @type_callable(symbol)
    def typed(context: Any) -> Any:
        def result(one, other):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba matches the signature)
            vector = _vector_among(one, other)
            return vector.truths if compares and vector else vector

        return result

    def lowered(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vector = _vector_among(*signature.args)
        one, other = (_in_lanes(context, builder, *each, vector) for each in zip(operands, signature.args, strict=True))
        return generate(builder, one, other)

    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(symbol, *kinds)(lowered)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.lt, lambda builder, one, other: builder.fcmp_ordered("<", one, other), compares=True)
_define(operator.le, lambda builder, one, other: builder.fcmp_ordered("<=", one, other), compares=True)
_define(operator.gt, lambda builder, one, other: builder.fcmp_ordered(">", one, other), compares=True)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`where(mask, chosen, otherwise)`, as numpy's. Either of the two may be a plain number."""
    vector = _vector_among(chosen, otherwise) or _Vector(chosen, mask.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = zip(arguments[1:], (chosen, otherwise), strict=True)
        return builder.select(arguments[0], *(_in_lanes(context, builder, *each, vector) for each in choices))

    return vector(mask, chosen, otherwise), generate


@intrinsic
def in_all_lanes(typing: Any, number: Any) -> Any:
    vector = _Vector(number, _COUNTS[number])
    return vector(number), lambda context, builder, _, given: _in_lanes(context, builder, given[0], number, vector)


@intrinsic
def four_lanes(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """`four_lanes(a, b, c, d)`, in double precision."""
    vector = _Vector(types.float64, DOUBLE_LANES)

    def generate(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        lanes = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for index, number in enumerate(numbers):
            lanes = builder.insert_element(lanes, number, _INDEX(index))
        return lanes

    return vector(*[types.float64] * DOUBLE_LANES), generate


def _of_each_lane(name: str) -> Any:
    @intrinsic
    def function(typing: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = arguments[0].type
            own_name = f"llvm.{name}.v{lanes.count}f{lanes.element.bitwidth}"
            return builder.call(
                get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), own_name), arguments
            )

        return lanes(lanes), generate

    return function


root, magnitude = _of_each_lane("sqrt"), _of_each_lane("fabs")


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Vector) -> Any:
    array = signature.args[0]
    start = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), context.get_value_type(lanes).as_pointer())


def _loaded(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments, signature.return_type), align=4)


@intrinsic
def load_lanes(typing: Any, array: Any, index: Any) -> Any:
    """`load_lanes(array, index)`: the numbers from a flat index on. The array must have a whole vector from there."""
    return _Vector(array.dtype, _COUNTS[array.dtype])(array, types.int64), _loaded


@intrinsic
def load_wide(typing: Any, array: Any, index: Any) -> Any:
    """As `load_lanes`, of `WIDE_LANES` numbers."""
    return _Vector(array.dtype, WIDE_LANES)(array, types.int64), _loaded


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(mask.count)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], bits), bits(0))

    return types.boolean(mask), generate


@intrinsic
def store_lanes(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store_lanes(array, index, lanes)`, the reverse of `load_lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes), align=4)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """`lane(lanes, index)`: one of the numbers."""
    return lanes.element(lanes, types.int64), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def as_bits(typing: Any, mask: Any) -> Any:
    """`as_bits(mask)`: a mask of single-precision lanes as an integer, with the first lane in its lowest bit."""
    return types.uint16(mask), lambda _, builder, __, given: builder.bitcast(given[0], ir.IntType(SINGLE_LANES))


@intrinsic
def as_mask(typing: Any, bits: Any) -> Any:
    """The reverse of `as_bits`."""
    mask = _Vector(types.boolean, SINGLE_LANES)
    return mask(types.uint16), lambda context, builder, _, given: builder.bitcast(
        given[0], context.get_value_type(mask)
    )


@kernel(inline=True)
def sum_of_four(lanes: Lanes) -> float:
    return (lane(lanes, 0) + lane(lanes, 1)) + (lane(lanes, 2) + lane(lanes, 3))


@kernel(inline=True)
def lesser(one: Lanes, other: Lanes) -> Lanes:
    """In each lane. It is the first if either is NaN. The second may be a plain number."""
    return where(other < one, other, one)


@kernel(inline=True)
def greater(one: Lanes, other: Lanes) -> Lanes:
    return where(other > one, other, one)
