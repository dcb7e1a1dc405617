"""Reference picture sets (7.3.7). Intra pictures use none, but their headers may still list them."""

from __future__ import annotations

from dataclasses import dataclass

from percodec.bitstream.bits import BitReader

_MAX_REFERENCES = 16
_MAX_DELTA = (1 << 15) - 1

_Set = tuple[int, ...]  # differences in picture order: the negative ones, then the positive, nearest first


@dataclass(frozen=True)
class References:
    """What the SPS says that shapes the header of a slice that is not IDR."""

    order_bits: int
    reorders: bool
    short_term: tuple[_Set, ...]
    long_term: int | None  # how many the SPS lists; None if the stream has none at all
    temporal_motion: bool


def read_references(bits: BitReader, order_bits: int, reorders: bool) -> References:
    sets: tuple[_Set, ...] = ()
    for _ in range(bits.ue("num_short_term_ref_pic_sets", 64)):
        sets += (_read_set(bits, sets, in_slice=False),)
    long_term = None
    if bits.flag():
        long_term = bits.ue("num_long_term_ref_pics_sps", 32)
        bits.u(long_term * (order_bits + 1))
    return References(order_bits, reorders, sets, long_term, bits.flag())


def skip_slice_references(bits: BitReader, references: References) -> None:
    """From short_term_ref_pic_set_sps_flag to slice_temporal_mvp_enabled_flag."""
    if bits.flag():
        _read_index(bits, "short_term_ref_pic_set_idx", len(references.short_term))
    else:
        _read_set(bits, references.short_term, in_slice=True)
    if references.long_term is not None:
        listed = bits.ue("num_long_term_sps", references.long_term) if references.long_term else 0
        for index in range(listed + bits.ue("num_long_term_pics", _MAX_REFERENCES)):
            if index < listed:
                _read_index(bits, "lt_idx_sps", references.long_term)
            else:
                bits.u(references.order_bits + 1)
            if bits.flag():
                bits.ue("delta_poc_msb_cycle_lt")
    if references.temporal_motion:
        bits.flag()


def _read_index(bits: BitReader, name: str, count: int) -> int:
    return bits.within(name, bits.u(max(0, count - 1).bit_length()), 0, count - 1)


def _read_set(bits: BitReader, earlier: tuple[_Set, ...], *, in_slice: bool) -> _Set:
    if earlier and bits.flag():  # predicted from another set (7-61, 7-62)
        base = earlier[-1 - (bits.ue("delta_idx_minus1", len(earlier) - 1) if in_slice else 0)]
        shift = (-1 if bits.flag() else 1) * (bits.ue("abs_delta_rps_minus1", _MAX_DELTA) + 1)
        deltas = [delta + shift for delta in (*base, 0) if bits.flag() or bits.flag()]
    else:
        deltas = []
        counts = [bits.ue(f"num_{side}_pics", _MAX_REFERENCES) for side in ("negative", "positive")]
        for sign, count in zip((-1, 1), counts, strict=True):
            delta = 0
            for _ in range(count):
                delta += sign * (bits.ue("delta_poc_minus1", _MAX_DELTA) + 1)
                deltas.append(delta)
                bits.flag()  # used_by_curr_pic_flag
    result = tuple(sorted(filter(None, deltas), key=lambda delta: (delta > 0, abs(delta))))
    bits.within("the size of a reference picture set", len(result), 0, _MAX_REFERENCES)
    return result
