"""A Format, coded as its differences from another. See docs/format/container.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.validate import (
    INTERLACE_TAGS,
    MAX_METADATA_BYTES,
    MAX_METADATA_ENTRIES,
    MAX_RATIO_TERM,
)
from percodec.picture import Chroma, Format

_Metadata = tuple[tuple[str, bytes], ...]
_NAME_BYTES = 4


class _Code(NamedTuple):
    write: Callable[[BitWriter, Any], None]
    read: Callable[[BitReader], Any]


def _choice(name: str, *values: object) -> _Code:
    last = len(values) - 1
    return _Code(
        lambda bits, value: bits.u(last.bit_length(), values.index(value)),
        lambda bits: values[bits.within(name, bits.u(last.bit_length()), 0, last)],
    )


def _code_point(name: str) -> _Code:
    return _Code(BitWriter.ue, lambda bits: bits.ue(name, 255))


def write_ratio(bits: BitWriter, ratio: Fraction | None) -> None:
    bits.ue(ratio.numerator if ratio else 0)
    if ratio:
        bits.ue(ratio.denominator - 1)


def read_ratio(bits: BitReader) -> Fraction | None:
    numerator = bits.ue("a numerator", MAX_RATIO_TERM)
    return Fraction(numerator, bits.ue("a denominator", MAX_RATIO_TERM - 1) + 1) if numerator else None


def _write_metadata(bits: BitWriter, metadata: _Metadata) -> None:
    bits.ue(len(metadata))
    for name, content in metadata:
        bits.raw(name.encode("ascii"))
        bits.ue(len(content))
        bits.raw(content)


def _read_metadata(bits: BitReader) -> _Metadata:
    return tuple(
        (bits.raw(_NAME_BYTES).decode("latin-1"), bits.raw(bits.ue("a metadata size", MAX_METADATA_BYTES)))
        for _ in range(bits.ue("the number of metadata entries", MAX_METADATA_ENTRIES))
    )


# Every field of Format but its size, in stream order.
_CODES = {
    "chroma": _choice("the chroma format", *Chroma),
    "bit_depth": _choice("the bit depth", *range(1, 17)),
    "rgb": _choice("rgb", False, True),
    "alpha": _choice("alpha", False, True),
    "full_range": _choice("the range", None, False, True),
    "primaries": _code_point("the colour primaries"),
    "transfer": _code_point("the transfer function"),
    "matrix": _code_point("the colour matrix"),
    "siting": _choice("the chroma siting", None, *range(6)),
    "frame_rate": _Code(write_ratio, read_ratio),
    "aspect": _Code(write_ratio, read_ratio),
    "interlace": _choice("the interlace tag", *INTERLACE_TAGS),
    "metadata": _Code(_write_metadata, _read_metadata),
}


def write_format(bits: BitWriter, format: Format, base: Format) -> None:
    if bits.flag(format != base):
        for name, code in _CODES.items():
            if bits.flag(getattr(format, name) != getattr(base, name)):
                code.write(bits, getattr(format, name))


def read_format(bits: BitReader, base: Format) -> Format:
    if not bits.flag():
        return base
    return replace(base, **{name: code.read(bits) for name, code in _CODES.items() if bits.flag()})
