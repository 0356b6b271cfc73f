"""Records of arrays and numbers that kernels take by address.

numba would pass a tuple of arrays as hundreds of separate words, at every call from one function
to another. That is slow to run, and slower still to compile.
"""

import array
import struct
import zlib
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any, Self, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from tbsim.solvers.kernels import lanes

_WORD = ir.IntType(64)
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean}


class PackedType(types.Type):  # type: ignore[misc]
    """numba's type of a record. An array takes a word for its address, and one for each axis."""

    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        self.kinds = kinds
        sizes = [1 + getattr(kind, "ndim", 0) for kind in kinds.values()]
        self.offsets = {field: sum(sizes[:index]) for index, field in enumerate(kinds)}
        super().__init__(f"{name}{zlib.crc32(str(kinds).encode()):x}")


@cache
def _type_of(name: str, fields: tuple[str, ...], forms: tuple[Any, ...]) -> PackedType:
    def kind(form: Any) -> Any:
        if not isinstance(form, tuple):
            return _NUMBERS.get(form, form)
        item = lanes.LANES if form[0] == lanes.DTYPE else numba.from_dtype(form[0])
        return types.Array(item, form[1], "C")

    return PackedType(name, dict(zip(fields, map(kind, forms), strict=True)))


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Packed:
    """A frozen dataclass of contiguous arrays, floats, ints, bools and other such records."""

    _entries: dict[str, tuple[Any, tuple[int, ...]]]
    _address: int
    _numba_type_: PackedType

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)

    def __post_init__(self) -> None:
        self._pack({field: self._entry(field, value) for field, value in vars(self).items()})

    def _entry(self, field: str, value: Any) -> tuple[Any, tuple[int, ...]]:
        """A field's form and its words. None holds the place of a record that is yet to come."""
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError(f"{field} is not contiguous.")
            return (value.dtype, value.ndim), (value.__array_interface__["data"][0], *value.shape)
        if isinstance(value, Packed):
            return value._numba_type_, (value._address,)
        if (kind := self.__annotations__[field]) is float:
            return float, struct.unpack("q", struct.pack("d", value))
        return (int, (0,)) if value is None else (kind, (int(value),))

    def _pack(self, entries: dict[str, tuple[Any, tuple[int, ...]]]) -> None:
        forms, words = zip(*entries.values(), strict=True)
        table = array.array("q", chain(*words))
        kind, address = _type_of(type(self).__name__, tuple(entries), forms), table.buffer_info()[0]
        vars(self).update(_entries=entries, _words=table, _address=address, _numba_type_=kind)

    def replace(self, **changes: Any) -> Self:
        """A record that shares the other fields."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self) | changes)
        copy._pack(self._entries | {name: self._entry(name, new) for name, new in changes.items()})
        return copy


register_model(PackedType)(lambda m, kind: models.PrimitiveModel(m, kind, _WORD.as_pointer()))


@unbox(PackedType)  # type: ignore[untyped-decorator]
def _unbox(_: Any, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = PackedType

    def generic_resolve(self, record: PackedType, field: str) -> Any:
        return record.kinds.get(field)


@lower_getattr_generic(PackedType)  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, record: PackedType, table: Any, field: str) -> Any:
    def word(index: int, kind: Any = _WORD) -> Any:
        place = builder.gep(table, [_WORD(record.offsets[field] + index)])
        value = builder.load(builder.bitcast(place, kind.as_pointer()))
        # The table never changes, which lets LLVM move its loads out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    kind = record.kinds[field]
    if kind == types.boolean:
        return builder.trunc(word(0), ir.IntType(1))
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    item = context.get_data_type(kind.dtype)
    shape, size = [word(1 + axis) for axis in range(kind.ndim)], context.get_abi_sizeof(item)
    strides = [_WORD(size)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(kind)(context, builder)
    data = word(0, item.as_pointer())
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return view._getvalue()
