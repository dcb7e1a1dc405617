"""pred_weight_table() (7.3.6.3)."""

from __future__ import annotations

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.params import Weights
from percodec.picture import Chroma, Format

MAX_WEIGHT_LOG2 = 7
MAX_WEIGHT_CHANGE = 127


def _offset_scale(format: Format, precise: bool) -> tuple[int, int]:
    """How far a coded offset is shifted, and half of its range."""
    shift = 0 if precise else format.bit_depth - 8
    return shift, 1 << (format.bit_depth - 1 - shift)


def _expected_offset(weight: int, log2: int, half: int) -> int:
    """Of chroma: the one that leaves grey as it is (7-56)."""
    return half - (half * weight >> log2)


def read_weights(bits: BitReader, format: Format, sizes: tuple[int, ...], *, precise: bool) -> Weights:
    """`precise` is high_precision_offsets_enabled_flag."""
    has_chroma, (shift, half) = format.chroma is not Chroma.MONO, _offset_scale(format, precise)
    luma_log2 = chroma_log2 = bits.ue("luma_log2_weight_denom", MAX_WEIGHT_LOG2)
    if has_chroma:
        chroma_log2 += bits.se("delta_chroma_log2_weight_denom", -luma_log2, MAX_WEIGHT_LOG2 - luma_log2)

    def weight(log2: int) -> int:
        return (1 << log2) + bits.se("a weight's change", -MAX_WEIGHT_CHANGE - 1, MAX_WEIGHT_CHANGE)

    def luma() -> tuple[int, int]:
        return weight(luma_log2), bits.se("luma_offset", -half, half - 1) << shift

    def chroma() -> tuple[int, int]:
        own = weight(chroma_log2)
        change = bits.se("delta_chroma_offset", -4 * half, 4 * half - 1)
        offset = _expected_offset(own, chroma_log2, half) + change
        return own, min(max(offset, -half), half - 1) << shift

    lists = []
    for size in sizes:
        flags = [bits.flag() for _ in range(size)], [has_chroma and bits.flag() for _ in range(size)]
        entries = (
            (
                luma() if of_luma else (1 << luma_log2, 0),
                *(chroma() if of_chroma else (1 << chroma_log2, 0) for _ in "uv"),
            )
            for of_luma, of_chroma in zip(*flags, strict=True)
        )
        lists.append(tuple(entries))
    return Weights((luma_log2, chroma_log2), tuple(lists))


def write_weights(bits: BitWriter, format: Format, weights: Weights) -> None:
    has_chroma, (shift, half) = format.chroma is not Chroma.MONO, _offset_scale(format, False)
    luma_log2, chroma_log2 = weights.log2
    bits.ue(luma_log2)
    if has_chroma:
        bits.se(chroma_log2 - luma_log2)
    for entries in weights.entries:
        of_luma = [bits.flag(luma != (1 << luma_log2, 0)) for luma, *_ in entries]
        of_chroma = [
            has_chroma and bits.flag(set(chroma) != {(1 << chroma_log2, 0)}) for _, *chroma in entries
        ]
        for (luma, *chroma), with_luma, with_chroma in zip(entries, of_luma, of_chroma, strict=True):
            if with_luma:
                bits.se(luma[0] - (1 << luma_log2))
                bits.se(luma[1] >> shift)
            for weight, offset in chroma if with_chroma else ():
                bits.se(weight - (1 << chroma_log2))
                bits.se((offset >> shift) - _expected_offset(weight, chroma_log2, half))
