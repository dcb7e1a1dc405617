"""The primitives of vector.py, as LLVM IR. Only `pair_dot` names a processor's own instructions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin

from percodec.jit.lower_memory import WORD, VectorType, address_of, advance, llvm_number, tagged, typing_rule
from percodec.jit.target import has

_INT32 = ir.IntType(32)
_PAIR_DOTS = {  # by lanes: the feature that x86 needs, and its instruction
    8: ("sse2", "llvm.x86.sse2.pmadd.wd"),
    16: ("avx2", "llvm.x86.avx2.pmadd.wd"),
    32: ("avx512bw", "llvm.x86.avx512.pmaddw.d.512"),
}
_primitive = intrinsic(prefer_literal=True)


def _returns(result: Any, arguments: Iterable[Any], emit: Callable[..., Any]) -> Any:
    """What numba wants of an intrinsic. `emit` takes the builder and the argument values."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = emit(builder, *values)
        return context.get_dummy_value() if result == types.none else value

    return result(*arguments), lower


def _shuffle(builder: Any, first: Any, order: Iterable[int], second: Any = None) -> Any:
    lanes = list(order)
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INT32, len(lanes))(lanes))


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Vectors of one length, and a power of two of them, end to end."""
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, range(2 * a.type.count), b) for a, b in pairs]
    return parts[0]


def _convert(builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Between number types, for a scalar or a vector."""
    goal = llvm_number(target)
    if isinstance(value.type, ir.VectorType):
        goal = ir.VectorType(goal, value.type.count)
    if value.type == goal:
        return value
    signed = getattr(source, "signed", False)
    wider = getattr(source, "bitwidth", 1) < target.bitwidth
    if isinstance(source, types.Float):
        step = (
            (builder.fpext if wider else builder.fptrunc)
            if isinstance(target, types.Float)
            else builder.fptosi
        )
    elif isinstance(target, types.Float):
        step = builder.sitofp if signed else builder.uitofp
    else:
        step = (builder.sext if signed else builder.zext) if wider else builder.trunc
    return step(value, goal)


def _spread(builder: Any, value: Any, source: Any, vector: Any) -> Any:
    """A scalar in every lane; a vector as it is."""
    if isinstance(source, VectorType):
        return value
    scalar = _convert(builder, value, types.unliteral(source), vector.element)
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, single, [0] * vector.lanes)


def _common(*operands: Any) -> Any:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    rest = [
        operand for operand in operands if not isinstance(operand, VectorType | types.Number | types.Boolean)
    ]
    return vectors.pop() if len(vectors) == 1 and not rest else None


def _compare(builder: Any, symbol: str, element: Any, first: Any, second: Any) -> Any:
    if isinstance(element, types.Float):
        return builder.fcmp_ordered(symbol, first, second)
    return (builder.icmp_signed if getattr(element, "signed", False) else builder.icmp_unsigned)(
        symbol, first, second
    )


def _operator(function: Any, on_signed: str, on_floats: str = "", on_unsigned: str = "") -> None:
    compares = on_signed[0] in "<>=!"

    def rule(first: Any, second: Any) -> Any:
        vector = _common(first, second)
        return vector and (VectorType(types.boolean, vector.lanes) if compares else vector)(first, second)

    def lower(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        first, second = (_spread(builder, *pair, vector) for pair in zip(values, signature.args, strict=True))
        if compares:
            return _compare(builder, on_signed, vector.element, first, second)
        if isinstance(vector.element, types.Float):
            return getattr(builder, on_floats)(first, second)
        unsigned = on_unsigned and not vector.element.signed
        return getattr(builder, on_unsigned if unsigned else on_signed)(first, second)

    typing_rule(function, rule)
    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(lower)


for _name, *_steps in (
    ("add", "add", "fadd"), ("sub", "sub", "fsub"), ("mul", "mul", "fmul"), ("truediv", "sdiv", "fdiv"),
    ("lshift", "shl"), ("rshift", "ashr", "", "lshr"), ("and", "and_"), ("or", "or_"), ("xor", "xor"),
):  # fmt: skip
    _operator(getattr(operator, f"__{_name}__"), *_steps)
    _operator(getattr(operator, f"__i{_name}__"), *_steps)
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _operator(getattr(operator, _name), _symbol)


def _extreme(symbol: str) -> Any:
    """`min` or `max`, for scalars too: numba's own are slow to compile."""

    @intrinsic
    def pick(_typing: Any, first: Any, second: Any) -> Any:
        vector = _common(first, second)
        if vector is None:
            real = isinstance(first, types.Float) or isinstance(second, types.Float)
            first = second = types.float64 if real else types.int64

        def emit(builder: Any, a: Any, b: Any) -> Any:
            if vector:
                a, b = _spread(builder, a, first, vector), _spread(builder, b, second, vector)
            return builder.select(_compare(builder, symbol, vector.element if vector else first, a, b), a, b)

        return _returns(vector or first, (first, second), emit)

    return pick


@intrinsic
def _absolute(_typing: Any, value: Any) -> Any:
    element = getattr(value, "element", value)

    def emit(builder: Any, x: Any) -> Any:
        negated = builder.fneg(x) if isinstance(element, types.Float) else builder.sub(x.type(None), x)
        return builder.select(_compare(builder, ">", element, x, negated), x, negated)

    return _returns(value, (value,), emit)


BUILTINS = {"min": _extreme("<"), "max": _extreme(">"), "abs": _absolute}


def _vector_at(pointer: Any, lanes: int) -> Any:
    return VectorType(from_dtype(pointer.element.dtype), lanes)


def _typed_address(builder: Any, pointer: Any, vector: Any) -> Any:
    address = address_of(builder, pointer, vector.lanes * vector.element.bitwidth // 8)
    return builder.bitcast(address, ir.VectorType(llvm_number(vector.element), vector.lanes).as_pointer())


def _loaded(builder: Any, pointer: Any, vector: Any) -> Any:
    return tagged(builder.load(_typed_address(builder, pointer, vector), align=1), vector.element.name)


def _store(builder: Any, pointer: Any, vector: Any, value: Any) -> None:
    tagged(builder.store(value, _typed_address(builder, pointer, vector), 1), vector.element.name)


@_primitive
def load(_typing: Any, source: Any, lanes: Any) -> Any:
    vector = _vector_at(source, lanes.literal_value)
    return _returns(vector, (source, lanes), lambda b, p, _: _loaded(b, p, vector))


@_primitive
def load_pairs(_typing: Any, source: Any, pairs: Any) -> Any:
    vector = _vector_at(source, 2 * pairs.literal_value)
    return _returns(vector, (source, pairs), lambda b, p, _: _loaded(b, p, vector))


@intrinsic
def store(_typing: Any, target: Any, value: Any) -> Any:
    vector = _vector_at(target, value.lanes)

    def emit(builder: Any, pointer: Any, x: Any) -> None:
        _store(builder, pointer, vector, _convert(builder, x, value.element, vector.element))

    return _returns(types.none, (target, value), emit)


def _row_starts(builder: Any, pointer_type: Any, pointer: Any, stride: Any, rows: int) -> list[Any]:
    return [
        advance(builder, pointer_type, pointer, builder.mul(stride, WORD(index))) for index in range(rows)
    ]


@_primitive
def load_rows(_typing: Any, source: Any, stride: Any, rows: Any, columns: Any) -> Any:
    row, count = _vector_at(source, columns.literal_value), rows.literal_value

    def emit(builder: Any, pointer: Any, step: Any, *_: Any) -> Any:
        starts = _row_starts(builder, source, pointer, step, count)
        return _joined(builder, [_loaded(builder, start, row) for start in starts])

    return _returns(_vector_at(source, count * row.lanes), (source, types.int64, rows, columns), emit)


@_primitive
def store_rows(_typing: Any, target: Any, stride: Any, rows: Any, value: Any) -> Any:
    count = rows.literal_value
    row = _vector_at(target, value.lanes // count)

    def emit(builder: Any, pointer: Any, step: Any, _rows: Any, x: Any) -> None:
        x = _convert(builder, x, value.element, row.element)
        for index, start in enumerate(_row_starts(builder, target, pointer, step, count)):
            _store(
                builder, start, row, _shuffle(builder, x, range(index * row.lanes, (index + 1) * row.lanes))
            )

    return _returns(types.none, (target, types.int64, rows, value), emit)


@intrinsic
def gather(_typing: Any, source: Any, indices: Any) -> Any:
    single = _vector_at(source, 1)

    def emit(builder: Any, pointer: Any, places: Any) -> Any:
        result = ir.VectorType(llvm_number(single.element), indices.lanes)(ir.Undefined)
        for lane in range(indices.lanes):
            place = _convert(
                builder, builder.extract_element(places, _INT32(lane)), indices.element, types.int64
            )
            loaded = _loaded(builder, advance(builder, source, pointer, place), single)
            result = builder.insert_element(result, builder.extract_element(loaded, _INT32(0)), _INT32(lane))
        return result

    return _returns(_vector_at(source, indices.lanes), (source, indices), emit)


@_primitive
def splat(_typing: Any, value: Any, element: Any, lanes: Any) -> Any:
    vector = VectorType(element.instance_type, lanes.literal_value)
    return _returns(vector, (value, element, lanes), lambda b, x, *_: _spread(b, x, value, vector))


@_primitive
def ramp(_typing: Any, element: Any, lanes: Any) -> Any:
    vector = VectorType(element.instance_type, lanes.literal_value)
    values = ir.VectorType(llvm_number(vector.element), vector.lanes)(list(range(vector.lanes)))
    return _returns(vector, (element, lanes), lambda *_: values)


@intrinsic
def cast(_typing: Any, value: Any, element: Any) -> Any:
    vector = VectorType(element.instance_type, value.lanes)
    return _returns(vector, (value, element), lambda b, x, _: _convert(b, x, value.element, vector.element))


@intrinsic
def reinterpret(_typing: Any, value: Any, element: Any) -> Any:
    lanes = value.lanes * value.element.bitwidth // element.instance_type.bitwidth
    vector = VectorType(element.instance_type, lanes)
    goal = ir.VectorType(llvm_number(vector.element), vector.lanes)
    return _returns(vector, (value, element), lambda b, x, _: b.bitcast(x, goal))


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    vector = _common(chosen, other)

    def emit(builder: Any, condition: Any, a: Any, b: Any) -> Any:
        return builder.select(
            condition, _spread(builder, a, chosen, vector), _spread(builder, b, other, vector)
        )

    return _returns(vector, (mask, chosen, other), emit)


@intrinsic
def fused(_typing: Any, first: Any, second: Any, added: Any) -> Any:
    vector = _common(first, second, added)

    def emit(builder: Any, *values: Any) -> Any:
        spread = [
            _spread(builder, *pair, vector) for pair in zip(values, (first, second, added), strict=True)
        ]
        kind, name = spread[0].type, f"llvm.fma.v{vector.lanes}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name), spread
        )

    return _returns(vector, (first, second, added), emit)


def _reduction(value: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    result = types.float64 if isinstance(value.element, types.Float) else types.int64

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            x = combine(
                builder, _shuffle(builder, x, range(half)), _shuffle(builder, x, range(half, 2 * half))
            )
        return _convert(builder, builder.extract_element(x, _INT32(0)), value.element, result)

    return _returns(result, (value,), emit)


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    real = isinstance(value.element, types.Float)
    return _reduction(value, lambda builder, a, b: builder.fadd(a, b) if real else builder.add(a, b))


@intrinsic
def lowest(_typing: Any, value: Any) -> Any:
    return _reduction(
        value, lambda builder, a, b: builder.select(_compare(builder, "<", value.element, a, b), a, b)
    )


@intrinsic
def mask_bits(_typing: Any, mask: Any) -> Any:
    return _returns(types.int64, (mask,), lambda b, x: b.zext(b.bitcast(x, ir.IntType(mask.lanes)), WORD))


@intrinsic
def pair_dot(_typing: Any, first: Any, second: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        widths = [
            lanes for lanes, (feature, _) in _PAIR_DOTS.items() if has(feature) and lanes <= first.lanes
        ]
        if widths and first.lanes.bit_count() == 1:
            return _pair_dot_on_x86(builder, a, b, max(widths))
        products = builder.mul(*(_convert(builder, x, types.int16, types.int32) for x in (a, b)))
        return builder.add(*(_shuffle(builder, products, range(start, first.lanes, 2)) for start in (0, 1)))

    return _returns(VectorType(types.int32, first.lanes // 2), (first, first), emit)


def _pair_dot_on_x86(builder: Any, first: Any, second: Any, lanes: int) -> Any:
    """LLVM would find this instruction itself, but not once it has reordered the sums round it."""
    kind = ir.FunctionType(ir.VectorType(_INT32, lanes // 2), [ir.VectorType(ir.IntType(16), lanes)] * 2)
    function = cgutils.get_or_insert_function(builder.module, kind, _PAIR_DOTS[lanes][1])
    pieces = (range(start, start + lanes) for start in range(0, first.type.count, lanes))
    parts = [builder.call(function, [_shuffle(builder, x, own) for x in (first, second)]) for own in pieces]
    return _joined(builder, parts)


@_primitive
def repeat_pair(_typing: Any, source: Any, pairs: Any) -> Any:
    def emit(builder: Any, pointer: Any, _pairs: Any) -> Any:
        word = builder.load(_typed_address(builder, pointer, VectorType(types.int32, 1)), align=1)
        words = _shuffle(builder, tagged(word, source.kind), [0] * pairs.literal_value)
        return builder.bitcast(words, ir.VectorType(ir.IntType(16), 2 * pairs.literal_value))

    return _returns(VectorType(types.int16, 2 * pairs.literal_value), (source, pairs), emit)


@intrinsic
def interleave(_typing: Any, first: Any, second: Any) -> Any:
    order = [lane // 2 + lane % 2 * first.lanes for lane in range(2 * first.lanes)]
    return _returns(
        VectorType(first.element, len(order)), (first, first), lambda b, x, y: _shuffle(b, x, order, y)
    )


def _reordered(arguments: tuple[Any, ...], order: list[int]) -> Any:
    return _returns(
        VectorType(arguments[0].element, len(order)), arguments, lambda b, x, *_: _shuffle(b, x, order)
    )


@_primitive
def swap(_typing: Any, value: Any, distance: Any) -> Any:
    return _reordered((value, distance), [lane ^ distance.literal_value for lane in range(value.lanes)])


@_primitive
def permute(_typing: Any, value: Any, order: Any) -> Any:
    return _reordered((value, order), [lane.literal_value for lane in order])


@intrinsic
def lookup(_typing: Any, value: Any, indices: Any) -> Any:
    def emit(builder: Any, x: Any, places: Any) -> Any:
        places, result = builder.and_(places, places.type([value.lanes - 1] * value.lanes)), x
        for lane in map(_INT32, range(value.lanes)):
            chosen = builder.extract_element(x, builder.extract_element(places, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return _returns(value, (value, indices), emit)


@intrinsic
def transpose(_typing: Any, value: Any) -> Any:
    side = math.isqrt(value.lanes)
    return _reordered((value,), [lane % side * side + lane // side for lane in range(value.lanes)])


@intrinsic
def bit_length(_typing: Any, value: Any) -> Any:
    return _returns(types.int64, (types.int64,), lambda b, x: b.sub(WORD(64), b.ctlz(x, cgutils.false_bit)))
