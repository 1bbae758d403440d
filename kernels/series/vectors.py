"""The LLVM vectors behind `lanes`, which is imported only to compile."""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from ..compiling.memory_hints import emit_prefetch
from .lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


class _Lanes(types.Type):
    """The Numba type of a value for each lane: in one part if real, and two if complex."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes({parts})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    """How LLVM holds that type: a vector for each part."""

    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


_REALS, _PHASORS = _Lanes(1), _Lanes(2)


def _is_complex(kind: Any) -> bool:
    return kind in (_PHASORS, types.complex128)


def _split(builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return a value's real part, and its imaginary part if it has one, as vectors."""
    if isinstance(kind, _Lanes):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    scalars = [builder.extract_value(value, k) for k in (0, 1)] if _is_complex(kind) else [value]
    firsts = [builder.insert_element(_VECTOR(None), x, ir.IntType(32)(0)) for x in scalars]
    return [builder.shuffle_vector(first, first, _INDICES(None)) for first in firsts]


def _join(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, parts, _VECTOR)


def _generator(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a formula, which takes the builder and each argument as a list of vectors."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        split = [_split(builder, *argument) for argument in zip(call.args, values, strict=True)]
        result = formula(builder, *split)
        return _join(builder, result) if isinstance(result, list) else result

    return generate


def _sum(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _difference(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fsub(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSED) for x, y in product(a, b)]
    if len(terms) < 4:
        return terms
    return _difference(builder, terms[:1], terms[3:]) + _sum(builder, terms[1:2], terms[2:3])


def _quotient(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fdiv(x, b[0]) for x in a]


def _define(
    symbol: Any, formula: Callable[..., Any], allowed: Callable[[bool, bool], bool]
) -> None:
    kinds, cases = (_REALS, _PHASORS, types.float64, types.complex128), []
    for a, b in product(kinds, kinds):
        in_vectors = isinstance(a, _Lanes) or isinstance(b, _Lanes)
        if in_vectors and allowed(_is_complex(a), _is_complex(b)):
            cases.append(signature(_PHASORS if _is_complex(a) or _is_complex(b) else _REALS, a, b))
    template = type("Template", (ConcreteTemplate,), {"cases": cases, "unsafe_casting": False})
    cast(Any, infer_global(symbol))(template)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *pair)(_generator(formula))


_define(operator.add, _sum, operator.eq)
_define(operator.sub, _difference, operator.eq)
_define(operator.mul, _product, lambda a, b: True)
_define(operator.truediv, _quotient, lambda a, b: not b)


def _unary(result: Any, formula: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (result(a), _generator(formula)))


def _binary(result: Any, formula: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (result(a, b), _generator(formula)))


def _call(builder: Any, name: str, *vectors: Any) -> list[Any]:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return [builder.call(function, vectors)]


def _choose(builder: Any, test: str, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered(test, b[0], a[0]), b[0], a[0])]


def _larger(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _choose(builder, ">", a, b)


def _smaller(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _choose(builder, "<", a, b)


def _across(combine: Callable[..., Any]) -> Any:
    def formula(builder: Any, a: list[Any]) -> Any:
        distance = LANES
        while distance := distance // 2:
            swap = _INDICES([lane ^ distance for lane in range(LANES)])
            a = combine(builder, a, [builder.shuffle_vector(a[0], a[0], swap)])
        return builder.extract_element(a[0], ir.IntType(32)(0))

    return _unary(types.float64, formula)


def _bits(builder: Any, test: str, a: list[Any], b: list[Any]) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(test, a[0], b[0]), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _squared(builder: Any, z: list[Any]) -> list[Any]:
    return _sum(builder, *(_product(builder, [part], [part]) for part in z))


def _known(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered("==", a[0], a[0]), a[0], _VECTOR(None))]


def _address(context: Any, builder: Any, call: Any, values: Any, checked: bool = True) -> Any:
    """Point at the vector of the array `values[0]` at the leading indices `values[1]`."""
    array_kind, index_kind = call.args[:2]
    pairs = [(values[1], index_kind)]
    if kinds := getattr(index_kind, "types", None):
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds, strict=True))
    array = context.make_array(array_kind)(context, builder, values[0])
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    shape = cgutils.unpack_tuple(builder, array.shape)
    if checked and context.enable_boundscheck:
        # The vectors reach to the end of the last axes.
        last = [cgutils.intp_t(1), cgutils.intp_t(LANES - 1)][len(index) - array_kind.ndim :]
        for within, size in zip(index + last, shape, strict=True):
            cgutils.do_boundscheck(context, builder, within, size)
    offset = index[0]
    for size, within in zip(shape[1:], index[1:], strict=False):
        offset = builder.add(builder.mul(offset, size), within)
    parts = array_kind.ndim - len(index)
    vectors = builder.bitcast(array.data, _VECTOR.as_pointer())
    return builder.gep(vectors, [builder.mul(offset, offset.type(parts))])


def _fits(array: Any, index: Any, kind: _Lanes) -> bool:
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == count + kind.parts


def _loader(kind: _Lanes) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        first = _address(context, builder, call, values)
        places = [builder.gep(first, [ir.IntType(32)(part)]) for part in range(kind.parts)]
        return _join(builder, [builder.load(place, align=8) for place in places])

    return intrinsic(
        lambda typing, array, index: _fits(array, index, kind) and (kind(array, index), generate)
    )


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        first = _address(context, builder, call, values)
        for part, vector in enumerate(_split(builder, value, values[2])):
            builder.store(vector, builder.gep(first, [ir.IntType(32)(part)]), align=8)

    fits = _fits(array, index, _PHASORS if _is_complex(value) else _REALS)
    return (types.void(array, index, value), generate) if fits else None


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        first = _address(context, builder, call, values, checked=False)
        for part in range(2):
            emit_prefetch(builder, builder.gep(first, [ir.IntType(32)(part)]))

    return (types.void(array, index), generate) if _fits(array, index, _PHASORS) else None


prefetch: Any = intrinsic(_prefetch)
reals, phasors = _loader(_REALS), _loader(_PHASORS)
store: Any = intrinsic(_store)
spread = _unary(_REALS, lambda builder, x: x)
real = _unary(_REALS, lambda builder, z: z[:1])
imag = _unary(_REALS, lambda builder, z: z[1:])
phasor = _binary(_PHASORS, lambda builder, x, y: x + y)
conj = _unary(_PHASORS, lambda builder, z: [z[0], builder.fneg(z[1])])
squared = _unary(_REALS, _squared)
root = _unary(_REALS, lambda builder, x: _call(builder, "sqrt", *x))
magnitude = _unary(_REALS, lambda builder, x: _call(builder, "fabs", *x))
power = _binary(_REALS, lambda builder, x, y: _call(builder, "pow", *x, *y))
known = _unary(_REALS, _known)
larger, smaller = _binary(_REALS, _larger), _binary(_REALS, _smaller)
largest, smallest, total = _across(_larger), _across(_smaller), _across(_sum)
above = _binary(types.int64, lambda builder, x, y: _bits(builder, ">", x, y))
equal = _binary(types.int64, lambda builder, x, y: _bits(builder, "==", x, y))
count_bits: Any = intrinsic(
    lambda typing, bits: (types.int64(bits), lambda _, builder, call, x: builder.ctpop(x[0]))
)
