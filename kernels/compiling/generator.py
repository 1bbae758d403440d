"""Making a kernel's machine code with Numba, behind an entry that reads its arguments' words."""

import ctypes
import os
from collections.abc import Iterator
from itertools import count
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types

from . import object_files
from .arguments import DATA, SHAPE, STRIDES
from .dispatchers import dispatcher
from .source import Source
from .unsigned_array import UnsignedArray

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}
_RETURNS = {
    types.none: "",
    types.boolean: "?",
    types.int32: "i",
    types.int64: "q",
    types.float64: "d",
    types.complex128: "dd",
}
_WORD = ir.IntType(64)


def generate(source: Source, signature: tuple) -> object_files.Object:
    """Compile a kernel, or raise TypeError if its code would not run without Numba."""
    compiler, array = dispatcher(source, False), UnsignedArray if source.unsigned else types.Array
    kinds = tuple(_numba_type(kind, array) for kind in signature)
    compiler.compile(kinds)
    result, llvm = compiler.overloads[kinds], object_files.llvm()
    module = llvm.parse_assembly(compiler.inspect_llvm(kinds))
    entry = f"feederflow_{os.urandom(16).hex()}"
    module.link_in(llvm.parse_assembly(str(_entry(result, entry))))
    # Numba's names are unique only within the process that compiled them.
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != entry:
            symbol.linkage = "internal"
    for function in module.functions:
        name = function.name
        if function.is_declaration and not name.startswith("llvm.") and not _is_in_c_library(name):
            raise TypeError(f"{source.function.__qualname__} needs {name} of Numba's runtime.")
    code = object_files.target_machine(*object_files.host()[1:]).emit_object(module)
    return object_files.Object(entry, _RETURNS[types.unliteral(result.signature.return_type)], code)


def _is_in_c_library(name: str) -> bool:
    return hasattr(ctypes.CDLL(None), name)


def _numba_type(kind: Any, array: Any) -> Any:
    if isinstance(kind, type):
        return _NUMBERS[kind]
    if len(kind) == 2:
        return types.BaseTuple.from_types([_numba_type(own, array) for own in kind[1]], kind[0])
    dtype, dimensions, is_contiguous = kind
    return array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A")


def _entry(result: Any, name: str) -> Any:
    """Return a module with `int32 name(words, result)`, which gives 1 if the kernel raised."""
    context, call = result.target_context, result.signature
    module = context.create_module(name)
    shape = ir.FunctionType(ir.IntType(32), [_WORD.as_pointer(), cgutils.voidptr_t])
    entry = ir.Function(module, shape, name)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [_WORD(place)])) for place in count())
    values = [_argument(context, builder, kind, words) for kind in call.args]
    callee = context.declare_function(module, result.fndesc)
    status, value = context.call_conv.call_function(
        builder, callee, call.return_type, call.args, values
    )
    if call.return_type != types.none:
        value = context.get_value_as_data(builder, call.return_type, value)
        builder.store(value, builder.bitcast(entry.args[1], value.type.as_pointer()), align=1)
    if object_files.checks_bounds():
        with builder.if_then(status.is_user_exc):
            info = builder.load(status.excinfoptr)
            pickled = [builder.extract_value(info, field) for field in (0, 1)]
            pair = cgutils.make_anonymous_struct(builder, pickled)
            builder.store(pair, builder.bitcast(entry.args[1], pair.type.as_pointer()), align=1)
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_argument(context, builder, member, words) for member in cast(Any, kind)]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, types.Array):
        return _array(context, builder, kind, next(words))
    if kind == types.complex128:
        parts = [builder.bitcast(next(words), ir.DoubleType()) for _ in range(2)]
        return cgutils.make_anonymous_struct(builder, parts)
    if kind == types.boolean:
        return builder.trunc(next(words), ir.IntType(1))
    return builder.bitcast(next(words), context.get_value_type(kind))


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    def word(base: Any, place: int) -> Any:
        return builder.load(builder.gep(builder.inttoptr(base, _WORD.as_pointer()), [_WORD(place)]))

    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    context.populate_array(
        array,
        data=builder.inttoptr(word(address, DATA), item.as_pointer()),
        shape=[word(word(address, SHAPE), axis) for axis in range(kind.ndim)],
        strides=[word(word(address, STRIDES), axis) for axis in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(item),
        meminfo=None,
    )
    return array._getvalue()
