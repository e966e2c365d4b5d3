"""A hint to the processor that an array's element will soon be read."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` in a kernel. An index outside the array does no harm."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(target.make_array(array)(target, builder, arguments[0]).data, [arguments[1]])
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(address, pointer), number(0), number(3), number(1)])

    return types.void(array, index), generate
