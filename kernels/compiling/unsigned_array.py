"""Arrays whose indices are never negative. Numba's own test each index, to count from the end."""

import operator
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model


class UnsignedArray(types.Array):
    """The Numba type of such an array."""

    def __init__(self, dtype: Any, ndim: int, layout: Any) -> None:
        super().__init__(dtype, ndim, layout, name=f"unsigned({dtype}, {ndim}d, {layout})")

    def copy(self, *arguments: Any, **changes: Any) -> "UnsignedArray":  # pyright: ignore[reportIncompatibleMethodOverride]
        plain = super().copy(*arguments, **changes)
        return UnsignedArray(plain.dtype, plain.ndim, plain.layout)

    @property
    def key(self) -> tuple:
        return *super().key, "unsigned"

    @property
    def mangling_args(self) -> Any:
        return "Unsigned", super().mangling_args[1]


register_model(UnsignedArray)(models.ArrayModel)


def _unsigned(context: Any, builder: Any, kind: Any, index: Any) -> tuple[Any, Any]:
    if isinstance(kind, types.Integer):
        return types.uintp, context.cast(builder, index, kind, types.intp)
    if not isinstance(kind, types.BaseTuple):
        return kind, index
    members = zip(kind.types, cgutils.unpack_tuple(builder, index), strict=True)  # pyright: ignore[reportAttributeAccessIssue]
    kinds, indices = zip(*(_unsigned(context, builder, *member) for member in members), strict=True)
    kind = types.Tuple(kinds)
    return kind, context.make_tuple(builder, kind, indices)


def _as_numba_does(function: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        array, kind = call.args[:2]
        kind, index = _unsigned(context, builder, kind, values[1])
        plain = types.Array(array.dtype, array.ndim, array.layout)
        numbas = context.get_function(function, call.return_type(plain, kind, *call.args[2:]))
        return numbas(builder, (values[0], index, *values[2:]))

    return lower


for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, UnsignedArray, _index)(_as_numba_does(operator.getitem))
    lower_builtin(operator.setitem, UnsignedArray, _index, types.Any)(
        _as_numba_does(operator.setitem)
    )
