"""Holds a standard stream's headers to the clauses of H.265, which decoders seldom enforce.

It reads them through ffmpeg's trace, and shares no code with percodec. It knows one slice to a picture, and
short-term references in their default order.
"""

import re
import subprocess
from dataclasses import dataclass
from fractions import Fraction

RADL, RASL, IDR, IDR_N_LP, CRA, VPS, SPS, PPS = (6, 7), (8, 9), (19, 20), 20, 21, 32, 33, 34
B_SLICE, I_SLICE = 0, 2

# Tables A.8 and A.9, by general_level_idc: MaxLumaPs, MaxLumaSr, and MaxBR in each tier.
LEVELS = {
    30: (36_864, 552_960, [128]),
    60: (122_880, 3_686_400, [1_500]),
    63: (245_760, 7_372_800, [3_000]),
    90: (552_960, 16_588_800, [6_000]),
    93: (983_040, 33_177_600, [10_000]),
    120: (2_228_224, 66_846_720, [12_000, 30_000]),
    123: (2_228_224, 133_693_440, [20_000, 50_000]),
    150: (8_912_896, 267_386_880, [25_000, 100_000]),
    153: (8_912_896, 534_773_760, [40_000, 160_000]),
    156: (8_912_896, 1_069_547_520, [60_000, 240_000]),
    180: (35_651_584, 1_069_547_520, [60_000, 240_000]),
    183: (35_651_584, 2_139_095_040, [120_000, 480_000]),
    186: (35_651_584, 4_278_190_080, [240_000, 800_000]),
}


class Unit(dict):
    """A NAL unit's fields by name, with the absent ones 0; and `fields`, which has them all in order."""

    def __init__(self, fields):
        super().__init__(fields)
        self.fields = fields

    def __missing__(self, name):
        return 0


def units_of(exe, data):
    # Only a transport stream takes 11-bit video, whose size ffmpeg cannot learn.
    arguments = "-nostats -f hevc -i pipe:0 -c copy -bsf:v trace_headers,setts=ts=N*90000 -f mpegts -"
    result = subprocess.run([exe, *arguments.split()], input=data, capture_output=True, timeout=60)
    log = result.stderr.decode()
    assert result.returncode == 0, log[-400:]
    texts = log[log.index("Packet:") :].split("forbidden_zero_bit")[1:]
    rows = (re.findall(r" (\w+)(?:\[\d+\])* +[01]+ = (-?\d+)$", text, re.M) for text in texts)
    return [Unit([(name, int(value)) for name, value in row]) for row in rows]


def reference_sets(unit, earlier=()):
    """Returns a unit's own sets (7.4.8). Each maps a difference in order to whether it is used."""
    sets, fields = list(earlier), iter(unit.fields)

    def take():
        return next(fields)[1]

    for name, value in fields:
        if name == "num_negative_pics":
            own = {}
            for sign, count in ((-1, value), (1, take())):
                delta = 0
                for _ in range(count):
                    delta += sign * (take() + 1)
                    own[delta] = take()
            sets.append(own)
        elif name == "inter_ref_pic_set_prediction_flag" and value:
            base = sets[-1 - (take() if earlier else 0)]
            shift, own = (1 - 2 * take()) * (take() + 1), {}
            for delta in (*sorted(base, key=lambda delta: (delta > 0, abs(delta))), 0):
                if ((used := take()) or take()) and delta + shift:
                    own[delta + shift] = used
            sets.append(own)
    return sets[len(earlier) :]


@dataclass
class Picture:
    header: Unit
    pps: Unit
    order: int  # PicOrderCntVal
    anchor: int  # that of prevTid0Pic
    kept: dict  # the reference picture set: for each order, whether it is used

    @property
    def type(self):
        return self.header["nal_unit_type"]

    @property
    def layer(self):
        return self.header["nuh_temporal_id_plus1"] - 1

    @property
    def collocated(self):
        """The order of the collocated picture (8.3.4), if there is one."""
        header = self.header
        if header["slice_type"] == I_SLICE or not header["slice_temporal_mvp_enabled_flag"]:
            return None
        is_second = header["slice_type"] == B_SLICE and not header["collocated_from_l0_flag"]
        used = [order for order, is_used in self.kept.items() if is_used]
        used.sort(key=lambda order: ((order > self.order) != is_second, abs(order - self.order)))
        return used[header["collocated_ref_idx"] % len(used)]


def sequences_of(units):
    """Returns each coded video sequence as its VPS, its SPS and its pictures in decoding order (8.3.1)."""
    sequences, latest, anchor = [], {}, 0
    for unit in units:
        if (kind := unit["nal_unit_type"]) >= VPS:
            latest[kind, unit["pps_pic_parameter_set_id"]] = unit
            continue
        sps, order, kept = latest[SPS, 0], 0, {}
        if kind in IDR:
            sequences.append((latest[VPS, 0], sps, []))
            anchor = 0
        else:
            cycle, low = 16 << sps["log2_max_pic_order_cnt_lsb_minus4"], unit["slice_pic_order_cnt_lsb"]
            step = low - anchor % cycle
            order = anchor + step + (cycle if step <= -cycle // 2 else -cycle if step > cycle // 2 else 0)
            listed = reference_sets(sps)
            is_listed = unit["short_term_ref_pic_set_sps_flag"]
            own = listed[unit["short_term_ref_pic_set_idx"]] if is_listed else reference_sets(unit, listed)[0]
            kept = {order + delta: used for delta, used in own.items()}
        picture = Picture(unit, latest[PPS, unit["slice_pic_parameter_set_id"]], order, anchor, kept)
        sequences[-1][2].append(picture)
        if picture.layer == 0 and kind not in RADL + RASL and (kind % 2 or kind in IDR):
            anchor = order
    return sequences


# Each of the following yields pairs of a rule and whether it holds.


def parameter_rules(vps, sps, pictures):
    spare, reorder = sps["sps_max_dec_pic_buffering_minus1"], sps["sps_max_num_reorder_pics"]
    yield "7.4.3.2.1: the reordering fits the buffers", reorder <= spare
    yield "7.4.3.2.1: the VPS has as many buffers", spare <= vps["vps_max_dec_pic_buffering_minus1"]
    yield "7.4.3.2.1: the VPS reorders as much", reorder <= vps["vps_max_num_reorder_pics"]
    sets = [*reference_sets(sps), *(picture.kept for picture in pictures)]
    yield "7.4.8: a reference picture set fits the buffers", max(map(len, sets)) <= spare
    yield (
        "7.4.2.2: TemporalId is declared",
        all(p.layer <= sps["sps_max_sub_layers_minus1"] for p in pictures),
    )
    depth, chroma = 8 + sps["bit_depth_luma_minus8"], sps["chroma_format_idc"]
    if (profile := sps["general_profile_idc"]) < 4:
        yield (
            "A.3.2 to A.3.4: the format suits the profile",
            chroma == 1 and depth <= (10 if profile == 2 else 8),
        )
        yield "A.3.4: a still picture is alone", profile != 3 or (len(pictures), spare) == (1, 0)
    else:
        deepest = min([16, *(n for n in (8, 10, 12) if sps[f"general_max_{n}bit_constraint_flag"])])
        flags = ("max_monochrome", "max_420chroma", "max_422chroma")
        widest = min([3, *(n for n, name in enumerate(flags) if sps[f"general_{name}_constraint_flag"])])
        yield "A.3.5: the format suits the profile", depth <= deepest and chroma <= widest


def level_rules(sps, pictures):
    level, tier = sps["general_level_idc"], sps["general_tier_flag"]
    if level == 255:
        return
    most_area, most_samples, rates = LEVELS[level]
    width, height = sps["pic_width_in_luma_samples"], sps["pic_height_in_luma_samples"]
    area = width * height
    yield "A.4.1: the picture fits", area <= most_area and max(width, height) ** 2 <= 8 * most_area
    yield "A.4.1: the level has the tier", tier < len(rates)
    ctu_log2 = (
        3 + sps["log2_min_luma_coding_block_size_minus3"] + sps["log2_diff_max_min_luma_coding_block_size"]
    )
    yield "A.4.1: the CTU's size", (5 if level >= 150 else 4) <= ctu_log2 <= 6
    yield "A.4.1: NumPicTotalCurr", all(sum(picture.kept.values()) <= 8 for picture in pictures)
    quarters = -(-4 * area // most_area)
    yield "A.4.2: maxDpbSize", sps["sps_max_dec_pic_buffering_minus1"] < {1: 16, 2: 12, 3: 8}.get(quarters, 6)
    if sps["vui_time_scale"]:
        rate = Fraction(sps["vui_time_scale"], sps["vui_num_units_in_tick"])
        yield "A.4.2: the sample rate", area * rate <= most_samples
    if sps["nal_hrd_parameters_present_flag"] and sps["general_profile_idc"] < 4:  # CpbNalFactor is 1100
        yield (
            "A.4.2: MaxBR",
            (sps["bit_rate_value_minus1"] + 1) << (6 + sps["bit_rate_scale"]) <= 1100 * rates[tier],
        )
        size = (sps["cpb_size_value_minus1"] + 1) << (4 + sps["cpb_size_scale"])
        yield "A.4.1: MaxCPB", size <= 1100 * max(rates[tier], 350)


def slice_rules(sps, picture):
    header, pps = picture.header, picture.pps
    qp = 26 + pps["init_qp_minus26"] + header["slice_qp_delta"]
    yield "7.4.7.1: SliceQpY", -6 * sps["bit_depth_luma_minus8"] <= qp <= 51
    for plane in ("cb", "cr"):
        total = pps[f"pps_{plane}_qp_offset"] + header[f"slice_{plane}_qp_offset"]
        yield "7.4.7.1: the sum of chroma offsets", abs(total) <= 12
    is_intra, is_predicted = header["slice_type"] == I_SLICE, any(picture.kept.values())
    yield "7.4.7.2: a P or B slice has a reference picture", is_intra or is_predicted
    if picture.type in (*IDR, CRA):
        yield (
            "7.4.2.2: an IRAP picture is intra, in layer 0",
            is_intra and not (is_predicted or picture.layer),
        )


def order_rules(sps, pictures):
    orders = [picture.order for picture in pictures]
    place_of, reorder = {order: place for place, order in enumerate(orders)}, sps["sps_max_num_reorder_pics"]
    yield "8.3.1: each picture has an order of its own", len(place_of) == len(orders)
    key = fence = 0  # the places of the last IRAP picture, and of the last one that shuts out earlier motion
    held, is_trailing = {}, False
    for place, picture in enumerate(pictures):
        order, kept, is_leading = picture.order, picture.kept, picture.type in RADL + RASL
        yield "8.3.2: what is kept was kept before", set(kept) <= set(held)
        yield (
            "8.3.2: no reference is of a higher layer",
            all(held.get(o, 0) <= picture.layer for o in kept if kept[o]),
        )
        if is_leading:
            yield "7.4.2.2: a leading picture comes first", order < orders[key] and not is_trailing
            yield "7.4.2.2: IDR_N_LP has no leading picture", pictures[key].type != IDR_N_LP
        elif place:
            yield "7.4.2.2: it follows the IRAP picture", order > orders[key]
            yield (
                "8.3.2: it keeps nothing from before the IRAP picture",
                min(kept, default=order) >= orders[key],
            )
        if picture.type == CRA:
            yield "7.4.2.2: all before a CRA picture is shown before it", order > max(orders[:place])
            key = place
        is_trailing = not is_leading and place > key
        if picture.collocated is not None:
            yield (
                "7.4.7.1: no motion crosses a picture without it",
                place_of.get(picture.collocated, 0) >= fence,
            )
        if not (picture.layer or picture.header["slice_temporal_mvp_enabled_flag"]):
            fence = place
        yield "7.4.3.2.1: sps_max_num_reorder_pics", sum(other > order for other in orders[:place]) <= reorder
        # At a steady rate, a picture is shown when the one `reorder` places after its own is decoded.
        unshown = {other for other in orders[:place] if other + reorder >= place}
        near = (order, picture.anchor, *kept, *unshown)
        half = 8 << sps["log2_max_pic_order_cnt_lsb_minus4"]
        yield "C.4: the orders in use span under half of MaxPicOrderCntLsb", max(near) - min(near) < half
        waiting = {other for other in orders[:place] if other > min(orders[place:])}
        yield "C.4: the buffers hold all", len(waiting | set(kept)) <= sps["sps_max_dec_pic_buffering_minus1"]
        held = {other: held[other] for other in kept if other in held} | {order: picture.layer}


def breaches(exe, data):
    """Returns the rules that a stream breaks. It must start with an IDR picture."""
    rules = []
    for vps, sps, pictures in sequences_of(units_of(exe, data)):
        rules += [
            *parameter_rules(vps, sps, pictures),
            *level_rules(sps, pictures),
            *order_rules(sps, pictures),
        ]
        rules += [rule for picture in pictures for rule in slice_rules(sps, picture)]
    assert rules, "the stream has no picture"
    return sorted({rule for rule, holds in rules if not holds})
