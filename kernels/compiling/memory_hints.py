"""LLVM's prefetch instruction, as a Numba intrinsic."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_FOR_READING, _INTO_NEAREST_CACHE, _DATA = 0, 3, 1


def emit_prefetch(builder: Any, pointer: Any) -> None:
    word = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    builder.call(function, [address, *map(word, (_FOR_READING, _INTO_NEAREST_CACHE, _DATA))])


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        data = context.make_array(call.args[0])(context, builder, values[0]).data
        emit_prefetch(builder, builder.gep(data, [values[1]]))

    return types.void(array, types.int64), generate


prefetch: Any = intrinsic(_prefetch)
