"""A second writer of H.265's headers (7.3), for the features that no encoder at hand uses."""

from dataclasses import dataclass

from percodec.bitstream import nal
from percodec.bitstream.bits import BitWriter
from percodec.bitstream.params import B_SLICE, I_SLICE, Sequence
from percodec.picture import Chroma

ORDER_BITS = 4  # the least, so that the low bits of an order are often ambiguous
_LOW = (1 << ORDER_BITS) - 1


@dataclass(frozen=True)
class Plan:
    """What the parameter sets say."""

    sequence: Sequence
    listed: tuple  # the SPS's long-term pictures: the low bits of an order, and whether it is used
    extra_bits: int
    extension: bool


def _index(bits, value, count):
    bits.u((count - 1).bit_length(), value)


def _profile_and_level(bits):
    bits.u(8, 4)  # range extensions
    bits.u(32, 1 << 27)
    bits.u(48, 0b1001 << 44)
    bits.u(8, 186)


def _ordering(bits, inter):
    bits.flag(True)
    for value in (15, inter.reorder, 0):
        bits.ue(value)


def vps(sequence):
    bits = BitWriter()
    bits.u(32, 0x0C01FFFF)
    _profile_and_level(bits)
    _ordering(bits, sequence.inter)
    bits.u(9, 0b100)  # one layer in one set, no timing and no extension
    return nal.pack(nal.VPS, bits.finish(), zero_byte=True)


def sps(plan):
    bits, sequence, format = BitWriter(), plan.sequence, plan.sequence.format
    bits.u(8, 1)
    _profile_and_level(bits)
    bits.ue(0)
    bits.ue(format.chroma)
    bits.u(format.chroma is Chroma.YUV444, 0)
    bits.ue(sequence.coded_width)
    bits.ue(sequence.coded_height)
    bits.flag(False)
    for value in (format.bit_depth - 8, format.bit_depth - 8, ORDER_BITS - 4):
        bits.ue(value)
    _ordering(bits, sequence.inter)
    for value in (
        *(sequence.min_cu_log2 - 3, sequence.ctu_log2 - sequence.min_cu_log2),
        *(sequence.min_tu_log2 - 2, sequence.max_tu_log2 - sequence.min_tu_log2),
        *(sequence.inter.max_tu_depth, sequence.max_tu_depth),
    ):
        bits.ue(value)
    for flag in (True, False, sequence.inter.amp, sequence.sao, False):  # the PPS has the scaling lists
        bits.flag(flag)
    bits.ue(0)  # num_short_term_ref_pic_sets
    bits.flag(True)
    bits.ue(len(plan.listed))
    for low, used in plan.listed:
        bits.u(ORDER_BITS, low)
        bits.flag(used)
    for flag in (True, sequence.strong_smoothing, False, False):
        bits.flag(flag)
    return nal.pack(nal.SPS, bits.finish(), zero_byte=True)


def _scaling_lists(bits, rng):
    """Each list is the default, a copy of an earlier one, or new."""
    for size in range(4):
        for matrix in range(2 if size == 3 else 6):
            if not bits.flag(rng.random() < 0.5):
                bits.ue(rng.randint(0, matrix))
                continue
            previous = 8
            if size > 1:
                previous = rng.randint(8, 40)
                bits.se(previous - 8)
            for factor in rng.choices(range(8, 40), k=64 if size else 16):
                bits.se(factor - previous)
                previous = factor


def pps(plan, rng):
    bits, sequence = BitWriter(), plan.sequence
    bits.u(4, 0b1111)  # both ids are 0; dependent segments and pic_output_flag are on
    bits.u(3, plan.extra_bits)
    bits.flag(sequence.sign_hiding)
    bits.u(4, 0b1111)  # cabac_init_present_flag, lists of one entry, and QP 26
    bits.flag(sequence.constrained_intra)
    bits.flag(sequence.transform_skip)
    if bits.flag(sequence.qp_group_log2):
        bits.ue(sequence.ctu_log2 - sequence.qp_group_log2)
    bits.se(sequence.cb_qp_offset)
    bits.se(sequence.cr_qp_offset)
    inter, tiles = sequence.inter, sequence.tiles
    for flag in (
        True,
        inter.weighted_p,
        inter.weighted_b,
        sequence.transquant_bypass,
        tiles,
        sequence.wavefronts,
    ):
        bits.flag(flag)
    if tiles:
        bits.ue(len(tiles.widths) - 1)
        bits.ue(len(tiles.heights) - 1)
        bits.flag(False)
        for size in (*tiles.widths[:-1], *tiles.heights[:-1]):
            bits.ue(size - 1)
        bits.flag(tiles.filter_across)
    bits.u(4, 0b1111)  # slices say where the filters reach, and may turn deblocking on
    if bits.flag(rng.random() < 0.7):
        _scaling_lists(bits, rng)
    bits.flag(True)  # lists_modification_present_flag
    bits.ue(inter.merge_log2 - 2)
    bits.flag(plan.extension)
    bits.flag(False)
    return nal.pack(nal.PPS, bits.finish(), zero_byte=True)


def _long_term(bits, plan, position, used, held):
    """Returns them in the order of the header. `held` has the orders that the decoder may still hold."""
    entries = [(order & _LOW, order in used, order) for order in sorted(position.long_term, reverse=True)]
    groups = [[entry for entry in entries if (entry[:2] in plan.listed) == named] for named in (True, False)]
    for group in groups[not plan.listed :]:
        bits.ue(len(group))
    for group in groups:
        cycles = 0
        for low, is_used, order in group:
            if (low, is_used) in plan.listed:
                _index(bits, plan.listed.index((low, is_used)), len(plan.listed))
            else:
                bits.u(ORDER_BITS, low)
                bits.flag(is_used)
            restarts = (
                groups[0] and group is groups[1] and order == group[0][2]
            )  # ffmpeg needs the flag there
            if bits.flag(restarts or order % 3 == 0 or sum(other & _LOW == low for other in held) > 1):
                back = (position.order >> ORDER_BITS) - (order >> ORDER_BITS)
                bits.ue(back - cycles)
                cycles = back
    return [order for group in groups for *_, order in group]


def _reference_sets(bits, plan, position, used, held):
    """Returns RefPicListTemp for both lists."""
    short = sorted(set(position.kept) - set(position.long_term))
    before = [order for order in reversed(short) if order < position.order]
    after = [order for order in short if order > position.order]
    bits.u(ORDER_BITS, position.order & _LOW)
    bits.flag(False)
    bits.ue(len(before))
    bits.ue(len(after))
    for side in (before, after):
        for previous, order in zip([position.order, *side], side, strict=False):
            bits.ue(abs(order - previous) - 1)
            bits.flag(order in used)
    long = _long_term(bits, plan, position, used, held)
    return [[order for order in side + long if order in used] for side in (before + after, after + before)]


def _weights(bits, rng, has_chroma, lists):
    log2 = [rng.randint(0, 7) for _ in range(1 + has_chroma)]
    bits.ue(log2[0])
    if has_chroma:
        bits.se(log2[1] - log2[0])

    def value(limit, usual):
        return rng.choice([-limit, limit - 1]) if rng.random() < 0.05 else rng.randint(-usual, usual)

    for entries in lists:
        flags = [[bits.flag(rng.random() < 0.6) for _ in entries] for _ in log2]
        for entry in zip(*flags, strict=True):
            for chroma in [0] * entry[0] + [1] * 2 * sum(entry[1:]):
                bits.se(value(128, 1 << log2[chroma] >> 2))
                bits.se(value(512 if chroma else 128, 20))


def _prediction(bits, rng, sequence, header, candidates):
    lists = [entries for entries in header.lists if entries]
    bits.flag(True)
    for entries in lists:
        bits.ue(len(entries) - 1)
    for entries, own in zip(lists, candidates, strict=False):
        if len(own) > 1 and bits.flag(list(entries) != (own * 16)[: len(entries)]):
            for order in entries:
                _index(bits, own.index(order), len(own))
    if header.type == B_SLICE:
        bits.flag(header.mvd_l1_zero)
    bits.flag(header.cabac_init)
    if header.collocated:
        side, index = header.collocated
        bits.u(header.type == B_SLICE, header.type == B_SLICE and side == 0)
        if len(lists[side]) > 1:
            bits.ue(index)
    if sequence.inter.weighted_b if header.type == B_SLICE else sequence.inter.weighted_p:
        _weights(bits, rng, sequence.format.chroma is not Chroma.MONO, lists)
    bits.ue(5 - header.merge_candidates)


def _slice_fields(bits, rng, plan, coded, header, shown, held):
    sequence = plan.sequence
    bits.u(plan.extra_bits, rng.getrandbits(plan.extra_bits))
    bits.ue(header.type)
    bits.flag(shown)
    if not coded.position.key:
        candidates = _reference_sets(bits, plan, coded.position, coded.references, held)
        bits.flag(header.collocated)
    if sequence.sao:
        bits.flag(header.sao_luma)
        bits.u(sequence.format.chroma is not Chroma.MONO, header.sao_chroma)
    if header.type != I_SLICE:
        _prediction(bits, rng, sequence, header, candidates)
    for value in (header.qp - 26, header.cb_qp_offset, header.cr_qp_offset):
        bits.se(value)
    if bits.flag(header.deblock):
        bits.flag(False)
        bits.se(header.beta_offset_div2)
        bits.se(header.tc_offset_div2)
    if header.sao_luma or header.sao_chroma or header.deblock:
        bits.flag(header.filter_across)


def slice_unit(rng, plan, coded, segment, shown, held):
    bits, sequence, key = BitWriter(), plan.sequence, coded.position.key
    bits.flag(segment.address == 0)
    bits.u(key, 0)
    bits.ue(0)
    if segment.address:
        bits.flag(segment.dependent)
        _index(bits, segment.address, sequence.ctu_grid[0] * sequence.ctu_grid[1])
    if not segment.dependent:
        _slice_fields(bits, rng, plan, coded, segment.header, shown, held)
    if sequence.tiles or sequence.wavefronts:
        bits.ue(len(segment.substreams) - 1)
        if sizes := [len(nal.escape(substream)) for substream in segment.substreams[:-1]]:
            bits.ue((width := rng.choice([max(sizes).bit_length(), 32])) - 1)
            for size in sizes:
                bits.u(width, size - 1)
    if plan.extension:
        bits.ue(length := rng.randrange(4))
        bits.raw(rng.choice([bytes(length), rng.randbytes(length)]))
    payload = bits.finish() + b"".join(segment.substreams)
    return nal.pack(nal.IDR_N_LP if key else nal.TRAIL_R, payload, zero_byte=True)
