"""Named, fixed-size storage for kernels, as it behaves uncompiled. `llvm_memory` gives its compiled form.

A table is an array of numbers whose shape is known when it is compiled. A record is a set of named numbers, tables
and records. Both are views of one stretch of memory.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from hivcal.errors import unknown

Table: TypeAlias = Any
Shape: TypeAlias = "int | tuple[int, ...] | Layout"  # () is a single number
Shapes: TypeAlias = "dict[str, Shape]"


class Layout:
    """The fields of a record: `Layout(growth=(), contact=(6, 6))`."""

    def __init__(self, **fields: Shape) -> None:
        self.shapes = {name: (shape,) if isinstance(shape, int) else shape for name, shape in fields.items()}
        self.offsets: dict[str, int] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.offsets[name] = self.size
            self.size += size_of(shape)

    def offset(self, record: str, field: str) -> int:
        """Where a field of an inner record starts."""
        inner = self.shapes[record]
        if not isinstance(inner, Layout):
            raise TypeError(f"{record} is not a record")
        return self.offsets[record] + inner.offsets[field]

    def __repr__(self) -> str:
        return f"Layout({self.shapes})"


class Dimensions(tuple[int, ...]):
    """A table's shape, for `zeros` and `view`, where it can't be written out as whole numbers."""


def size_of(shape: Shape) -> int:
    if isinstance(shape, Layout):
        return shape.size
    return shape if isinstance(shape, int) else math.prod(shape)


class Record:
    """Reads and writes a layout's fields by name."""

    def __init__(self, layout: Layout, memory: np.ndarray) -> None:
        self.__dict__.update(_layout=layout, _memory=memory)

    def __getattr__(self, name: str) -> Any:
        if name not in self._layout.shapes:
            raise AttributeError(f"{unknown('name', name, self._layout.shapes)}")
        shape, offset = self._layout.shapes[name], self._layout.offsets[name]
        return self._memory[offset] if shape == () else view(self._memory, offset, shape)

    def __setattr__(self, name: str, value: float) -> None:
        if self._layout.shapes.get(name) != ():
            raise AttributeError(f"{name} is not a number of this record")
        self._memory[self._layout.offsets[name]] = value


class _Strict(np.ndarray):
    """Compiled code doesn't count from the end, so a negative index is an error here too."""

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_from_start(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(_from_start(index), value)


def _from_start(index: Any) -> Any:
    if any(isinstance(i, int | np.integer) and i < 0 for i in (index if isinstance(index, tuple) else [index])):
        raise IndexError(f"the index {index} is negative")
    return index


def view(memory: Table, offset: int, shape: Shape) -> Any:
    """The table or record that starts `offset` numbers into `memory`."""
    stretch = memory[offset : offset + size_of(shape)]
    return Record(shape, stretch) if isinstance(shape, Layout) else stretch.reshape(shape).view(_Strict)


def tail(memory: Table, offset: int) -> Table:
    """The memory from `offset` on."""
    return memory[offset:]


def flat(storage: Table | Record) -> Table:
    """All the numbers of a table or record, as a table of one dimension."""
    return storage._memory if isinstance(storage, Record) else storage.reshape(-1)


def zeros(shape: Shape, like: Table | Record) -> Any:
    """A scratch table or record that holds the same kind of number as `like`. It lasts until the kernel returns."""
    return view(np.zeros(size_of(shape)), 0, shape)


def scratch(shape: Shape, like: Table | Record) -> Any:
    """Like `zeros`, but it saves the time of clearing. Each entry must be set before it is read."""
    return view(np.full(size_of(shape), np.nan), 0, shape)
