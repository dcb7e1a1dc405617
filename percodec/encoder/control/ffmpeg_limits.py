"""Keeps standard streams out of the corners where ffmpeg departs from H.265. docs/decoding.md lists them."""

from percodec.bitstream.params import MAX_QP, Sequence
from percodec.picture import Chroma, Format

_HIGHEST_AT_12_BITS = 49  # where ffmpeg's tables of steps end
_LAG_IN_420 = 6  # of chroma's QP behind its index, at the top of Table 8-10
_NO_LIMIT = 2 * MAX_QP


def highest_luma_qp(coded: Format, *, native: bool) -> int:
    return _HIGHEST_AT_12_BITS if coded.bit_depth == 12 and not native else MAX_QP


def highest_chroma_index(coded: Format, *, native: bool) -> int:
    """Bounds luma's QP plus a chroma offset. In 4:2:0, ffmpeg deblocks as if it were never above 57."""
    if native or coded.chroma is Chroma.MONO:
        return _NO_LIMIT
    if coded.chroma is Chroma.YUV420:
        return highest_luma_qp(coded, native=False) + _LAG_IN_420
    return _HIGHEST_AT_12_BITS if coded.bit_depth == 12 else _NO_LIMIT


def highest_block_qp(sequence: Sequence, slice_offsets: tuple[int, int] = (0, 0)) -> int:
    coded, native = sequence.format, sequence.native
    blue, red = (max(offset, 0) for offset in slice_offsets)  # deblocking goes by the sequence's alone
    offset = max(sequence.cb_qp_offset + blue, sequence.cr_qp_offset + red)
    return min(highest_luma_qp(coded, native=native), highest_chroma_index(coded, native=native) - offset)


def allows_chroma_sao(sequence: Sequence, *, deblock: bool, lossless_cus: bool) -> bool:
    """In subsampled chroma, ffmpeg filters some lossless CUs, and errs in deblocked CTUs of 16."""
    if sequence.native or not sequence.format.chroma.shift_x:
        return True
    return not lossless_cus and not (deblock and sequence.ctu_log2 == 4)
