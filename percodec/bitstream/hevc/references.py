"""Reference picture sets (7.3.7), and the lists that are made of them (8.3.2, 8.3.4)."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.params import MAX_REFERENCES, Position, ReferenceSet

MAX_SETS = 64
_MAX_DELTA = (1 << 15) - 1

LongTerm = tuple[tuple[int, bool], ...]  # the low bits of each order, and whether it is predicted from


@dataclass(frozen=True)
class Kept:
    """The reference pictures that a slice names, by their orders."""

    short_term: tuple[tuple[int, bool], ...] = ()  # with whether the picture is predicted from it
    long_term: tuple[tuple[int, bool], ...] = ()


def as_set(entries: Iterable[tuple[int, bool]]) -> ReferenceSet:
    return tuple(sorted(entries, key=lambda entry: (entry[0] > 0, abs(entry[0]))))


def reference_set(position: Position, used: Collection[int]) -> ReferenceSet:
    return as_set((order - position.order, order in used) for order in position.kept)


def candidates(order: int, kept: Kept, side: int) -> list[int]:
    """RefPicListTemp, before it repeats: list 0 starts with the past, and list 1 with the future."""
    used = [other for other, is_used in kept.short_term if is_used]
    nearest = sorted(used, key=lambda other: ((other > order) != side, abs(other - order)))
    return nearest + [other for other, is_used in kept.long_term if is_used]


def read_index(bits: BitReader, name: str, count: int) -> int:
    return bits.within(name, bits.u(max(0, count - 1).bit_length()), 0, count - 1)


def read_sets(bits: BitReader) -> tuple[ReferenceSet, ...]:
    sets: tuple[ReferenceSet, ...] = ()
    for _ in range(bits.ue("num_short_term_ref_pic_sets", MAX_SETS)):
        sets += (_read_set(bits, sets, in_slice=False),)
    return sets


def read_long_term(bits: BitReader, order_bits: int) -> LongTerm | None:
    """Those that the SPS lists; None if the stream has none at all."""
    if not bits.flag():
        return None
    return tuple((bits.u(order_bits), bits.flag()) for _ in range(bits.ue("num_long_term_ref_pics_sps", 32)))


def read_slice_set(bits: BitReader, sets: tuple[ReferenceSet, ...]) -> ReferenceSet:
    if bits.flag():
        return sets[read_index(bits, "short_term_ref_pic_set_idx", len(sets))]
    return _read_set(bits, sets, in_slice=True)


def read_slice_long_term(
    bits: BitReader, listed: LongTerm, order: int, order_bits: int, held: Collection[int]
) -> LongTerm:
    """With whole orders. An entry that gives only the low bits is looked up among the `held` pictures."""
    named = bits.ue("num_long_term_sps", len(listed)) if listed else 0
    entries, cycles, mask = [], 0, (1 << order_bits) - 1
    for index in range(named + bits.ue("num_long_term_pics", MAX_REFERENCES)):
        if index < named:
            low, used = listed[read_index(bits, "lt_idx_sps", len(listed))]
        else:
            low, used = bits.u(order_bits), bits.flag()
        cycles = 0 if index == named else cycles  # 7-52
        if bits.flag():
            cycles += bits.ue("delta_poc_msb_cycle_lt")
            entries.append(((order & ~mask) - (cycles << order_bits) + low, used))
        else:
            entries.append((next((other for other in held if other & mask == low), low), used))
    return tuple(entries)


def _read_set(bits: BitReader, earlier: tuple[ReferenceSet, ...], *, in_slice: bool) -> ReferenceSet:
    entries = []
    if earlier and bits.flag():  # predicted from another set (7-61, 7-62)
        base = earlier[-1 - (bits.ue("delta_idx_minus1", len(earlier) - 1) if in_slice else 0)]
        shift = (-1 if bits.flag() else 1) * (bits.ue("abs_delta_rps_minus1", _MAX_DELTA) + 1)
        for delta, _ in (*base, (0, True)):
            if ((used := bits.flag()) or bits.flag()) and delta + shift:
                entries.append((delta + shift, used))
    else:
        counts = [bits.ue(f"num_{side}_pics", MAX_REFERENCES) for side in ("negative", "positive")]
        for sign, count in zip((-1, 1), counts, strict=True):
            delta = 0
            for _ in range(count):
                delta += sign * (bits.ue("delta_poc_minus1", _MAX_DELTA) + 1)
                entries.append((delta, bits.flag()))
    bits.within("the size of a reference picture set", len(entries), 0, MAX_REFERENCES)
    return as_set(entries)


def write_sets(bits: BitWriter, sets: tuple[ReferenceSet, ...]) -> None:
    bits.ue(len(sets))
    for index, own in enumerate(sets):
        bits.extend(_shortest(own, sets[:index], in_slice=False))


def write_slice_set(bits: BitWriter, own: ReferenceSet, sets: tuple[ReferenceSet, ...]) -> None:
    if bits.flag(own in sets):
        bits.u((len(sets) - 1).bit_length(), sets.index(own))
    else:
        bits.extend(_shortest(own, sets, in_slice=True))


@lru_cache(maxsize=256)
def _shortest(own: ReferenceSet, earlier: tuple[ReferenceSet, ...], *, in_slice: bool) -> BitWriter:
    """A set's bits: whole, or predicted from an earlier set."""
    ways = [_whole(own, bool(earlier))]
    for back, base in enumerate(earlier[::-1] if in_slice else earlier[-1:]):
        deltas = [*(delta for delta, _ in base), 0]
        for shift in sorted({own[0][0] - delta for delta in deltas} - {0}) if own else ():
            if all(delta - shift in deltas for delta, _ in own):
                ways.append(_predicted(own, deltas, shift, back if in_slice else None))
    return min(ways, key=len)


def _whole(own: ReferenceSet, may_predict: bool) -> BitWriter:
    bits = BitWriter()
    bits.u(may_predict, 0)
    sides = [[entry for entry in own if (entry[0] > 0) == later] for later in (False, True)]
    for side in sides:
        bits.ue(len(side))
    for side in sides:
        previous = 0
        for delta, used in side:
            bits.ue(abs(delta - previous) - 1)
            bits.flag(used)
            previous = delta
    return bits


def _predicted(own: ReferenceSet, deltas: list[int], shift: int, back: int | None) -> BitWriter:
    bits, uses = BitWriter(), dict(own)
    bits.flag(True)
    if back is not None:
        bits.ue(back)
    bits.flag(shift < 0)
    bits.ue(abs(shift) - 1)
    for delta in deltas:
        if not bits.flag(uses.get(delta + shift)):
            bits.flag(delta + shift in uses)
    return bits
