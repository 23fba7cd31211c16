"""Tables, records and constants for Numba. Each is one pointer or nothing, and its shape is part of its type."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.core.utils import pysignature
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
)

from hivcal.lanes import layout
from hivcal.lanes.kernel import Constants
from hivcal.lanes.layout import Dimensions, Layout, Shape, size_of

UNSIZED = (0,)


class Storage(types.Type):
    """A pointer to numbers, which `shape` arranges as a table or a record."""

    def __init__(self, number: types.Type, shape: Any) -> None:
        self.number, self.shape = number, shape
        label = f"record {shape.size}, {id(shape):x}" if isinstance(shape, Layout) else f"table {shape}"
        super().__init__(f"{label} of {number}")

    @property
    def is_table(self) -> bool:
        return not isinstance(self.shape, Layout)


class Fixed(types.Dummy):
    """A layout, a table's dimensions or a set of constants. It exists only while the code is compiled."""

    def __init__(self, value: Layout | Constants | Dimensions) -> None:
        self.value = value
        super().__init__(f"{type(value).__name__} {id(value):x}")


@register_model(Storage)
class StorageModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Storage) -> None:
        super().__init__(manager, kind, manager.lookup(kind.number).get_value_type().as_pointer())


register_model(Fixed)(models.OpaqueModel)
for _kind in Layout, Constants, Dimensions:
    typeof_impl.register(_kind)(lambda value, context: Fixed(value))
lower_constant(Fixed)(lambda context, builder, kind, value: context.get_dummy_value())


def _part(number: types.Type, shape: Shape) -> types.Type:
    return number if shape == () else Storage(number, (shape,) if isinstance(shape, int) else shape)


def _offset(builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value | int) -> ir.Value:
    return builder.gep(pointer, [ir.IntType(64)(offset) if isinstance(offset, int) else offset], inbounds=True)


def _read(builder: ir.IRBuilder, address: ir.Value, kind: types.Type) -> ir.Value:
    return address if isinstance(kind, Storage) else builder.load(address, align=8)


@infer_getattr
class RecordFields(AttributeTemplate):
    key = Storage

    def generic_resolve(self, record: Storage, name: str) -> types.Type | None:
        known = not record.is_table and name in record.shape.shapes
        return _part(record.number, record.shape.shapes[name]) if known else None


@lower_getattr_generic(Storage)
def _get_field(context: Any, builder: ir.IRBuilder, record: Storage, pointer: ir.Value, name: str) -> ir.Value:
    address = _offset(builder, pointer, record.shape.offsets[name])
    return _read(builder, address, _part(record.number, record.shape.shapes[name]))


@lower_setattr_generic(Storage)
def _set_field(context: Any, builder: ir.IRBuilder, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    if record.shape.shapes[name] != ():
        raise AttributeError(f"{name} is a table: set its entries one by one")
    value = context.cast(builder, args[1], given, record.number)
    builder.store(value, _offset(builder, args[0], record.shape.offsets[name]), align=8)


def _member(context: Any, value: Any) -> types.Type:
    return types.literal(value) if isinstance(value, int) else context.resolve_value_type(value)


@infer_getattr
class ConstantMembers(AttributeTemplate):
    key = Fixed

    def generic_resolve(self, fixed: Fixed, name: str) -> types.Type | None:
        return _member(self.context, getattr(fixed.value, name)) if hasattr(fixed.value, name) else None


@lower_getattr_generic(Fixed)
def _get_member(context: Any, builder: ir.IRBuilder, fixed: Fixed, dummy: ir.Value, name: str) -> ir.Value:
    value = getattr(fixed.value, name)
    return context.get_constant_generic(builder, types.unliteral(_member(context.typing_context, value)), value)


def operation(function: Any, *kinds: Any, signature_of: Any) -> Any:
    """Register the decorated generator for `function`. `signature_of` sees whole-number constants as literals."""
    python_signature = pysignature(signature_of)

    class Template(AbstractTemplate):
        key = function
        prefer_literal = True

        def generic(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> Any:
            if len(args) + len(kws) != len(kinds):
                return None
            ordered = python_signature.bind(*args, **kws).args
            if not all(kind is types.Any or isinstance(arg, kind) for arg, kind in zip(ordered, kinds, strict=True)):
                return None
            signature = signature_of(*ordered)
            return signature.replace(pysig=python_signature) if signature else None

    infer_global(function, types.Function(Template))
    return lower_builtin(function, *kinds)


def _indices(index: types.Type) -> tuple[types.Type, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _entry(table: Storage, index: types.Type) -> types.Type | None:
    """What `table[index]` is: a number, or with fewer indices a smaller table."""
    indices = _indices(index)
    if table.is_table and len(indices) <= len(table.shape) and all(isinstance(i, types.Integer) for i in indices):
        return _part(table.number, table.shape[len(indices) :])
    return None


def _locate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    table, index = signature.args[:2]
    values = cgutils.unpack_tuple(builder, args[1]) if isinstance(index, types.BaseTuple) else [args[1]]
    address = args[0]
    for axis, (kind, value) in enumerate(zip(_indices(index), values, strict=True)):
        is_known = isinstance(kind, types.IntegerLiteral) and table.shape != UNSIZED
        if is_known and not 0 <= kind.literal_value < table.shape[axis]:
            raise IndexError(f"index {kind.literal_value} is outside a table of shape {table.shape}")
        stride = ir.IntType(64)(size_of(table.shape[axis + 1 :]))
        address = _offset(builder, address, builder.mul(context.cast(builder, value, kind, types.int64), stride))
    return address


def _getting(table: Storage, index: types.Type) -> Any:
    entry = _entry(table, index)
    return entry(table, index) if entry else None


def _setting(table: Storage, index: types.Type, value: types.Type) -> Any:
    return types.none(table, index, table.number) if _entry(table, index) == table.number else None


@operation(operator.getitem, Storage, types.Any, signature_of=_getting)
def _get_entry(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return _read(builder, _locate(context, builder, signature, args), signature.return_type)


@operation(operator.setitem, Storage, types.Any, types.Any, signature_of=_setting)
def _set_entry(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    builder.store(args[2], _locate(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@operation(len, Storage, signature_of=lambda table: types.int64(table) if table.is_table else None)
def _length(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return ir.IntType(64)(signature.args[0].shape[0])


def _shape(kind: types.Type) -> Any:
    """The shape that a constant stands for, or None."""
    if isinstance(kind, Fixed):
        return kind.value if isinstance(kind.value, Layout) else tuple(kind.value)
    sizes = _indices(kind)
    return tuple(n.literal_value for n in sizes) if all(isinstance(n, types.IntegerLiteral) for n in sizes) else None


def _viewing(memory: Storage, offset: types.Type, shape: types.Type) -> Any:
    return Storage(memory.number, _shape(shape))(memory, types.int64, shape) if _shape(shape) else None


def _rest(memory: Storage, offset: types.Type) -> Any:
    return Storage(memory.number, UNSIZED)(memory, types.int64)


@operation(layout.view, Storage, types.Integer, types.Any, signature_of=_viewing)
@operation(layout.tail, Storage, types.Integer, signature_of=_rest)
def _view(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return _offset(builder, args[0], args[1])


@operation(layout.flat, Storage, signature_of=lambda whole: _part(whole.number, size_of(whole.shape))(whole))
def _flat(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return args[0]


def _scratch(shape: types.Type, like: Storage) -> Any:
    return Storage(like.number, _shape(shape))(shape, like) if _shape(shape) else None


@operation(layout.scratch, types.Any, Storage, signature_of=_scratch)
def _allocate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    number, size = context.get_value_type(signature.return_type.number), size_of(signature.return_type.shape)
    with builder.goto_entry_block():
        stack = builder.alloca(ir.ArrayType(number, size))
    return builder.bitcast(stack, number.as_pointer())


@operation(layout.zeros, types.Any, Storage, signature_of=_scratch)
def _zeros(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    pointer, size = _allocate(context, builder, signature, args), size_of(signature.return_type.shape)
    number = context.get_value_type(signature.return_type.number)
    cgutils.memset(builder, pointer, ir.IntType(64)(size * context.get_abi_sizeof(number)), 0)
    return pointer
