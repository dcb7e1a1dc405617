"""Teaches numba the pointers, structs and tables of memory.py."""

from __future__ import annotations

import hashlib
import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import lower_constant, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model, typeof_impl

from percodec.jit.memory import CACHE_LINE, CHECKED, POINTER_WORDS, Layout, Table
from percodec.jit.target import FAULT

BYTE, WORD = ir.IntType(8), ir.IntType(64)
ADDRESS = BYTE.as_pointer()
_SPARE_BYTES = 1 << 18  # more than any one access: where checked accesses that fail are sent


class PointerType(types.Type):
    def __init__(self, element: Layout) -> None:
        self.element = element
        self.kind = str(element.of.__name__ if element.kind == "struct" else element.of)
        super().__init__(f"Ptr[{self.kind}]")

    @property
    def key(self) -> Any:
        return self.element


class StructType(types.Type):
    def __init__(self, cls: Any) -> None:
        self.cls = cls
        super().__init__(cls.__name__)

    @property
    def key(self) -> Any:
        return self.cls


class VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vec[{element} x {lanes}]")


def llvm_number(number: Any) -> Any:
    if isinstance(number, types.Float):
        return ir.FloatType() if number.bitwidth == 32 else ir.DoubleType()
    return ir.IntType(1 if number == types.boolean else number.bitwidth)


def _model(numba_type: Any, llvm_type: Any) -> None:
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, front: Any) -> None:
            super().__init__(manager, front, llvm_type(front))

    register_model(numba_type)(Model)


POINTER = ir.ArrayType(ADDRESS, POINTER_WORDS) if CHECKED else ADDRESS
_model(PointerType, lambda _: POINTER)
_model(StructType, lambda _: ADDRESS)
_model(VectorType, lambda vector: ir.VectorType(llvm_number(vector.element), vector.lanes))


@cache
def numba_type(layout: Layout) -> Any:
    """The type of a value once it is loaded."""
    match layout.kind:
        case "none":
            return types.none
        case "number":
            return {"f": types.float64, "b": types.boolean}.get(layout.of.kind, types.int64)
        case "vector":
            return VectorType(from_dtype(layout.of), layout.count)
        case "pointer" | "array":
            return PointerType(layout.of)
        case "struct":
            return StructType(layout.of)
        case "tuple":
            return types.Tuple([numba_type(part) for part in layout.of])
    *arguments, result = map(numba_type, layout.of)
    return types.ExternalFunctionPointer(result(*arguments), get_pointer=None)


def shared_variable(module: Any, name: str, value: Any, constant: bool = False) -> Any:
    """The address of a variable that all kernels of an object file share."""
    if name not in module.globals:
        variable = ir.GlobalVariable(module, value.type, name)
        variable.initializer, variable.linkage, variable.global_constant = value, "weak_odr", constant
        variable.align = CACHE_LINE
    return module.globals[name].bitcast(ADDRESS)


def set_fault(builder: Any) -> None:
    flag = builder.module.globals.get(FAULT) or ir.GlobalVariable(builder.module, WORD, FAULT)
    builder.store(WORD(1), flag)


def tagged(access: Any, *kind: str) -> Any:
    """Tells LLVM that a load or store overlaps none of another kind, so values may stay in registers.

    That holds since kernels can neither cast a pointer nor point at a field.
    """
    module = access.module
    own = module.add_metadata([" ".join(kind), module.add_metadata(["percodec"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([own, own, WORD(0)]))
    return access


def make_pointer(builder: Any, start: Any, size: int) -> Any:
    if not CHECKED:
        return start
    return cgutils.pack_array(builder, [start, start, builder.gep(start, [WORD(size)])])


def advance(builder: Any, pointer_type: Any, pointer: Any, count: Any) -> Any:
    offset = builder.mul(count, WORD(pointer_type.element.dtype.itemsize))
    if not CHECKED:
        return builder.gep(pointer, [offset])
    return builder.insert_value(pointer, builder.gep(builder.extract_value(pointer, 0), [offset]), 0)


def within_bounds(builder: Any, pointer: Any, size: Any) -> Any:
    """Whether `size` bytes may be touched; if not, the fault flag is set."""
    start, low, high = (builder.ptrtoint(builder.extract_value(pointer, i), WORD) for i in range(3))
    inside = builder.and_(builder.icmp_signed(">=", start, low), builder.icmp_signed(">=", size, WORD(0)))
    inside = builder.and_(inside, builder.icmp_signed("<=", builder.add(start, size), high))
    with builder.if_then(builder.not_(inside), likely=False):
        set_fault(builder)
    return inside


def address_of(builder: Any, pointer: Any, size: int) -> Any:
    if not CHECKED:
        return pointer
    spare = shared_variable(builder.module, "spare", ir.ArrayType(BYTE, _SPARE_BYTES)(None))
    return builder.select(
        within_bounds(builder, pointer, WORD(size)), builder.extract_value(pointer, 0), spare
    )


def _stored_type(layout: Layout) -> Any:
    if layout.kind == "number":
        return types.uint8 if layout.of.kind == "b" else from_dtype(layout.of)
    return numba_type(layout)


def _read(context: Any, builder: Any, layout: Layout, address: Any, *kind: str) -> Any:
    if layout.kind == "struct":
        return address
    if layout.kind == "array":
        return make_pointer(builder, address, layout.dtype.itemsize)
    stored = _stored_type(layout)
    value = builder.load(builder.bitcast(address, context.get_value_type(stored).as_pointer()))
    return context.cast(builder, tagged(value, *kind), stored, numba_type(layout))


def _write(context: Any, builder: Any, layout: Layout, address: Any, value: Any, *kind: str) -> None:
    if layout.kind == "struct":
        cgutils.raw_memcpy(builder, address, value, WORD(layout.dtype.itemsize), 1)
    else:
        value = context.cast(builder, value, numba_type(layout), _stored_type(layout))
        tagged(builder.store(value, builder.bitcast(address, value.type.as_pointer())), *kind)


def typing_rule(function: Any, rule: Any) -> None:
    """`rule` maps argument types to a signature, or to None where it does not apply."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return rule(*arguments)

    infer_global(function)(Template)


def _indexed(pointer: Any, index: Any) -> bool:
    return isinstance(pointer, PointerType) and isinstance(index, types.Integer | types.Boolean)


typing_rule(operator.getitem, lambda p, i: numba_type(p.element)(p, types.int64) if _indexed(p, i) else None)
typing_rule(
    operator.setitem,
    lambda p, i, _: types.none(p, types.int64, numba_type(p.element)) if _indexed(p, i) else None,
)


def _element_address(builder: Any, pointer_type: Any, pointer: Any, index: Any) -> Any:
    return address_of(
        builder, advance(builder, pointer_type, pointer, index), pointer_type.element.dtype.itemsize
    )


@lower_builtin(operator.getitem, PointerType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = signature.args[0]
    return _read(context, builder, pointer.element, _element_address(builder, pointer, *values), pointer.kind)


@lower_builtin(operator.setitem, PointerType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = signature.args[0]
    address = _element_address(builder, pointer, *values[:2])
    _write(context, builder, pointer.element, address, values[2], pointer.kind)
    return context.get_dummy_value()


def _pointer_arithmetic(function: Any, sign: int) -> None:
    typing_rule(function, lambda p, i: p(p, types.int64) if _indexed(p, i) else None)

    @lower_builtin(function, PointerType, types.Integer)
    def lower(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return advance(builder, signature.args[0], values[0], builder.mul(values[1], WORD(sign)))


for _function, _sign in ((operator.add, 1), (operator.iadd, 1), (operator.sub, -1), (operator.isub, -1)):
    _pointer_arithmetic(_function, _sign)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: Any, name: str) -> Any:
        return numba_type(struct.cls.fields[name]) if name in struct.cls.fields else None


def _field_address(builder: Any, struct: Any, value: Any, name: str) -> Any:
    return builder.gep(value, [WORD(struct.cls.dtype.fields[name][1])])


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: Any, value: Any, name: str) -> Any:
    address = _field_address(builder, struct, value, name)
    return _read(context, builder, struct.cls.fields[name], address, struct.name, name)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    struct, given = signature.args
    field = struct.cls.fields[name]
    value = context.cast(builder, values[1], given, numba_type(field))
    _write(
        context, builder, field, _field_address(builder, struct, values[0], name), value, struct.name, name
    )


@typeof_impl.register(Table)
def _type_of_table(constants: Table, _context: Any) -> Any:
    return PointerType(Layout("number", constants.values.dtype))


@lower_constant(PointerType)
def _table(_context: Any, builder: Any, _type: Any, constants: Table) -> Any:
    content = constants.values.tobytes()
    name = "table." + hashlib.sha256(content).hexdigest()[:16]
    value = ir.Constant(ir.ArrayType(BYTE, len(content)), bytearray(content))
    return make_pointer(builder, shared_variable(builder.module, name, value, constant=True), len(content))


@intrinsic(prefer_literal=True)
def stack(_typing: Any, element: Any, count: Any) -> Any:
    from numba.np.numpy_support import as_dtype

    if not isinstance(count, types.IntegerLiteral):
        raise TypeError("stack() needs a number or the name of a constant, not an expression")
    named = element.instance_type
    layout = (
        Layout("struct", named.cls) if isinstance(named, StructType) else Layout("number", as_dtype(named))
    )
    size = layout.dtype.itemsize * count.literal_value

    def lower(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(BYTE, size))
        room.align = CACHE_LINE if size >= CACHE_LINE else 8
        return make_pointer(builder, builder.bitcast(room, ADDRESS), size)

    return PointerType(layout)(element, count), lower


def _on_runs(builder: Any, pointer_type: Any, pointers: Any, count: Any) -> tuple[list[Any], Any]:
    """Start addresses and length in bytes; a checked run that is out of bounds has no length."""
    size = builder.mul(count, WORD(pointer_type.element.dtype.itemsize))
    if not CHECKED:
        return list(pointers), size
    for pointer in pointers:
        size = builder.select(within_bounds(builder, pointer, size), size, WORD(0))
    return [builder.extract_value(pointer, 0) for pointer in pointers], size


@intrinsic
def copy(_typing: Any, target: Any, source: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        starts, size = _on_runs(builder, target, values[:2], values[2])
        cgutils.raw_memcpy(builder, *starts, size, 1)
        return context.get_dummy_value()

    return types.none(target, target, types.int64), lower


@intrinsic
def clear(_typing: Any, target: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        starts, size = _on_runs(builder, target, values[:1], values[1])
        cgutils.memset(builder, starts[0], size, 0)
        return context.get_dummy_value()

    return types.none(target, types.int64), lower


@intrinsic
def prefetch(_typing: Any, source: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = builder.extract_value(values[0], 0) if CHECKED else values[0]
        hints = [ir.IntType(32)(value) for value in (0, 3, 1)]  # to read, into every level, as data
        kind = ir.FunctionType(ir.VoidType(), [ADDRESS, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])
        return context.get_dummy_value()

    return types.none(source), lower
