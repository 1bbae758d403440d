"""All the objects of one class of OpenDSS, read a property at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...conductors import Conductors
from ..rows import Matrix, Place
from .engine import Engine

_SET = 0


class Objects:
    """The objects in the order of their definition. A column has a value for each of them."""

    def __init__(self, engine: Engine, kind: str, places: dict[str, Place] | None = None) -> None:
        self.engine, self.kind = engine, kind
        lib, number = engine.lib, engine.class_numbers[kind]
        count = lib.Obj_GetCount(engine.context, number)
        listed = lib.Obj_GetListPointer(engine.context, number)
        self.handles: list[Any] = engine.ffi.unpack(listed, count) if count else []
        names = places or [engine.text(lib.Obj_GetName(each)).lower() for each in self.handles]
        if count != len(names):
            raise ValueError(f"defines {len(names)} of the class {kind}, and OpenDSS has {count}")
        self.names, self.places = np.array(list(names), object), list((places or {}).values())
        self._batch = engine.ffi.new("void*[]", self.handles), count
        self._columns: dict[tuple[str, str, int], np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.handles)

    def numbers(self, name: str, winding: int = 0) -> np.ndarray:
        """Return a property that is a number, a choice or a flag.

        For that of a transformer's winding, give its number. One without it gives its last.
        """
        if ("numbers", name, winding) not in self._columns:
            self._select(winding)
            self._columns["numbers", name, winding] = self.present_numbers(name)
        return self._columns["numbers", name, winding]

    def present_numbers(self, name: str) -> np.ndarray:
        """Return a property as it is now, where `numbers` keeps what it was at the first call."""
        engine, at = self.engine, self._number_of(name)
        if engine.types[self.kind, name].startswith("Double"):
            return engine.array(np.float64, engine.lib.Batch_GetFloat64, *self._batch, at)
        return engine.array(np.int32, engine.lib.Batch_GetInt32, *self._batch, at)

    def texts(self, name: str, winding: int = 0) -> np.ndarray:
        """Return any property as OpenDSS writes it, in lower case."""
        if ("texts", name, winding) not in self._columns:
            self._select(winding)
            self._columns["texts", name, winding] = self._present_texts(name)
        return self._columns["texts", name, winding]

    def _present_texts(self, name: str) -> np.ndarray:
        engine, at, kind = self.engine, self._number_of(name), self.engine.types[self.kind, name]
        if kind == "MappedStringEnum":
            codes = self.present_numbers(name)
        elif kind == "DSSObjectReference":
            codes = engine.array(np.uintp, engine.lib.Batch_GetObject, *self._batch, at)
        else:
            return np.array(engine.texts(engine.lib.Batch_GetAsString, *self._batch, at), object)
        # Many share one choice or one object, so each text is asked for once.
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
        batch = engine.ffi.new("void*[]", [self.handles[first] for first in firsts.tolist()])
        texts = engine.texts(engine.lib.Batch_GetAsString, batch, len(firsts), at)
        return np.array(texts, object)[which]

    def listed(self, at: int, name: str) -> np.ndarray:
        """Return one object's list of numbers."""
        fill = self.engine.lib.Obj_GetFloat64Array
        return self.engine.array(np.float64, fill, self.handles[at], self._number_of(name))

    def turns(self, name: str) -> np.ndarray:
        """Return when in each object's definition a property was last set; 0 for never."""
        fill = self.engine.lib.Batch_GetPropSeq
        turns = self.computed("turns", lambda _: self.engine.array(np.int32, fill, *self._batch))
        return turns.reshape(len(self), -1)[:, self._number_of(name)]

    def computed(self, name: str, compute: Callable[["Objects"], np.ndarray]) -> np.ndarray:
        """Return a column that is no property, and compute it only once."""
        if ("computed", name, 0) not in self._columns:
            self._columns["computed", name, 0] = compute(self)
        return self._columns["computed", name, 0]

    def _select(self, winding: int) -> None:
        if winding and (self.present_numbers("wdg") != (wanted := self._windings(winding))).any():
            self._set_each("wdg", wanted)

    def _set_each(self, name: str, values: np.ndarray) -> None:
        pointer = self.engine.ffi.from_buffer("int32_t[]", values)
        self.engine.lib.Batch_Int32Array(*self._batch, self._number_of(name), _SET, pointer, 0)
        self.engine.check()

    def recompute(self) -> None:
        """Have each object derive its state anew, as it does at the end of any edit."""
        self._set_each("class", self.present_numbers("class"))

    def _windings(self, winding: int) -> np.ndarray:
        return np.minimum(self.numbers("windings"), winding).astype(np.int32)

    def _number_of(self, name: str) -> int:
        return self.engine.properties[self.kind].names.index(name) + 1

    def set_all(self, name: str, value: str) -> None:
        """Set a property that names another object."""
        self.engine.lib.Batch_SetString(*self._batch, self._number_of(name), value.encode(), 0)
        self.engine.check()

    def counts(self, what: str) -> np.ndarray:
        """Return the number of `Phases`, `Conductors` or `Terminals`."""
        function = getattr(self.engine.lib, f"Alt_CE_Get_Num{what}")
        return self.computed(what, lambda _: np.array(list(map(function, self.handles)), int))

    def open_conductors(self) -> dict[int, list[set[int]]]:
        """Return, for each object that has any, the open conductors (from 0) of each terminal."""
        is_open, found = self.engine.lib.Alt_CE_IsOpen, {}
        terminals, sizes = self.counts("Terminals"), self.counts("Conductors")
        for terminal in range(terminals.max(initial=0)):
            having = np.flatnonzero(terminals > terminal).tolist()
            for at in [at for at in having if is_open(self.handles[at], terminal + 1, 0)]:
                opened = found.setdefault(at, [set() for _ in range(terminals[at])])
                opened[terminal] = {
                    n for n in range(sizes[at]) if is_open(self.handles[at], terminal + 1, n + 1)
                }
        return found

    def connect(self, at: int) -> None:
        """Enable an object and close its conductors, so that OpenDSS gives it its admittances."""
        lib, handle = self.engine.lib, self.handles[at]
        if not self.numbers("enabled")[at]:
            lib.Obj_SetInt32(handle, self._number_of("enabled"), True, 0)
        for terminal in range(1, self.counts("Terminals")[at] + 1):
            for conductor in range(1, self.counts("Conductors")[at] + 1):
                if lib.Alt_CE_IsOpen(handle, terminal, conductor):
                    lib.Alt_CE_Close(handle, terminal, conductor)

    def terminals(self) -> list[np.ndarray]:
        """Return, for each terminal, the bus and its nodes as the script wrote them."""
        count = self.counts("Terminals").max(initial=0)
        if self.kind == "transformer":
            return [self.texts("bus", winding + 1) for winding in range(count)]
        return [self.texts(f"bus{terminal + 1}") for terminal in range(count)]

    def nodes(self, at: int) -> list[Conductors]:
        """Return the nodes of each terminal of an object, once the circuit's matrix is built."""
        engine, size = self.engine, self.counts("Conductors")[at]
        order = engine.array(np.int32, engine.lib.Alt_CE_Get_NodeOrder, self.handles[at])
        return list(map(tuple, order.reshape(-1, size).tolist()))

    def admittances_s(self, index: np.ndarray, size: int) -> Matrix:
        """Return (object, conductor, conductor) for objects with `size` conductors in all."""
        ffi, lib = self.engine.ffi, self.engine.lib
        pointer, filled = ffi.new("double**"), ffi.new("int32_t[4]")
        fill, buffer, length = lib.Alt_CE_Get_YPrim, ffi.buffer, 2 * size * size
        data = bytearray()
        try:
            for at in index.tolist():
                fill(pointer, filled, self.handles[at])
                if filled[0] != length:
                    raise ValueError(f"leaves {self.kind}.{self.names[at]} without admittances")
                data += buffer(pointer[0], 8 * length)
        finally:
            lib.DSS_Dispose_PDouble(pointer)
        return np.frombuffer(data, np.complex128).reshape(-1, size, size).transpose(0, 2, 1)

    def default_text(self, name: str) -> str:
        """Return what a property is unless set. This adds an object, so build no matrix after."""
        return self.computed("defaults", Objects._defaults)[self._number_of(name) - 1]

    def _defaults(self) -> np.ndarray:
        engine, lib = self.engine, self.engine.lib
        # No script can give this name, since it holds every kind of quote.
        blank = lib.Obj_New(engine.context, engine.class_numbers[self.kind], b")]}\"'", 0, 1)
        engine.check()
        batch, names = engine.ffi.new("void*[]", [blank]), engine.properties[self.kind].names
        # Lists and results are not there before the object's first edit has ended.
        is_plain = [engine.types[self.kind, name] in _PLAIN_TYPES for name in names]
        return np.array(
            [
                engine.texts(lib.Batch_GetAsString, batch, 1, at)[0] if plain else ""
                for at, plain in enumerate(is_plain, 1)
            ],
            object,
        )


_PLAIN_TYPES = ("Double", "Integer", "Boolean", "String", "MappedStringEnum", "MappedIntEnum")
