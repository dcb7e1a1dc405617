"""docs/format/bins.md, and the arithmetic decoder of 9.3."""

import re
from collections import defaultdict
from functools import cache
from itertools import accumulate

import numpy as np

from .picture import TRAINED, clip

_LAST = "110 110 124 125 140 153 125 127 140 109 111 143 127 111 79 108 123 63"
_STANDARD = {
    "sao_merge": "153", "sao_type": "200", "split_cu": "139 141 157", "bypass": "154", "part_mode": "184",
    "probable": "184", "chroma_mode": "63", "split_tu": "153 138 138", "cbf_luma": "111 141",
    "cbf_chroma": "94 138 182 154 154", "qp_delta": "154 154", "skip": "139 139",
    "last_x": _LAST, "last_y": _LAST, "sub_block": "91 171 134 141",
    "significant": "111 111 125 110 110 94 124 108 124" + " 107 125 141 179 153 125" * 3
    + " 140 139 182 182 152 136 152 136 153" + " 136 139 111" * 2,
    "greater1": "140 92 137 138 140 152 138 139 153 74 149 92 139 107 122 152 140 179 166 182 140 227 122"
    " 197",
    "greater2": "138 153 136 167 152 152",
}  # fmt: skip
_ADDED = {
    "template_flag": 3, "weight": 4, "match_flag": 1, "match_choice": 16, "copy_flag": 1, "known_vector": 6,
    "vector": 5, "mode_bin": 3, "half_angle": 3, "chroma_bin": 7, "transform_bin": 3, "end_bin": 3, "sign": 1,
    "strength": 24,
}  # fmt: skip
_LATER = {
    "cu_skip": 3, "pred_mode": 1, "part_shape": 3, "root_cbf": 1, "merge_flag": 1, "merge_idx": 4,
    "inter_pred_idc": 5, "ref_idx": 2, "mvp_flag": 1, "mvd_greater": 2, "mvd_length": 6, "transform_node": 1,
    "cross_plane_bin": 2,
}  # fmt: skip
_P_LAST = "125 110 94 110 95 79 125 111 110 78 110 111 111 95 94 108 123 108"
_B_LAST = "125 110 124 110 95 94 125 111 111 79 125 126 111 111 79 108 123 93"
_IN_P = {
    "sao_type": "185", "split_cu": "107 139 126", "part_mode": "154", "probable": "154", "chroma_mode": "152",
    "split_tu": "124 138 94", "cbf_luma": "153 111", "cbf_chroma": "149 107 167 154 154",
    "last_x": _P_LAST, "last_y": _P_LAST, "sub_block": "121 140 61 154",
    "significant": "155 154 139 153 139 123 123 63 153" + " 166 183 140 136 153 154" * 3
    + " 170 153 123 123 107 121 107 121 167" + " 151 183 140" * 2,
    "greater1": "154 196 196 167 154 152 167 182 182 134 149 136 153 121 136 137 169 194 166 167 154 167 137"
    " 182",
    "greater2": "107 167 91 122 107 167",
    "cu_skip": "197 185 201", "pred_mode": "149", "part_shape": "139 154 154", "root_cbf": "79",
    "merge_flag": "110", "merge_idx": "122 154 154 154", "inter_pred_idc": "95 79 63 31 31",
    "ref_idx": "153 153", "mvp_flag": "168", "mvd_greater": "140 198",
}  # fmt: skip
_IN_B = _IN_P | {
    "sao_type": "160", "probable": "183", "split_tu": "224 167 122", "cbf_chroma": "149 92 167 154 154",
    "last_x": _B_LAST, "last_y": _B_LAST,
    "significant": "170 154 139 153 139 123 123 63 124" + " 166 183 140 136 153 154" * 3
    + " 170 153 138 138 122 121 122 121 167" + " 151 183 140" * 2,
    "greater1": "154 196 167 167 154 152 167 182 182 134 149 136 153 121 136 122 169 208 166 167 154 152 167"
    " 182",
    "greater2": "107 167 91 107 107 167",
    "pred_mode": "134", "merge_flag": "154", "merge_idx": "137 154 154 154", "mvd_greater": "169 198",
}  # fmt: skip
_IN_I = _STANDARD | {name: "154 " * count for name, count in (_ADDED | _LATER).items()}
FIRST = dict(zip(_IN_I, accumulate((len(each.split()) for each in _IN_I.values()), initial=0), strict=False))
# By slice_type.
INITIAL = [list(map(int, " ".join((_IN_I | changes).values()).split())) for changes in (_IN_B, _IN_P, {})]

# rangeTabLps by qRangeIdx and pStateIdx (Table 9-46), and transIdxLps (Table 9-47).
*RANGE_LPS, AFTER_LPS = (
    [int(word) for word in line.split()]
    for line in (
        """128 128 128 123 116 111 105 100 95 90 85 81 77 73 69 66 62 59 56 53 51 48 46 43 41 39 37 35 33 32
        30 29 27 26 24 23 22 21 20 19 18 17 16 15 14 14 13 12 12 11 11 10 10 9 9 8 8 7 7 7 6 6 6""",
        """176 167 158 150 142 135 128 122 116 110 104 99 94 89 85 80 76 72 69 65 62 59 56 53 50 48 45 43 41
        39 37 35 33 31 30 28 27 26 24 23 22 21 20 19 18 17 16 15 14 14 13 12 12 11 11 10 9 9 9 8 8 7 7""",
        """208 197 187 178 169 160 152 144 137 130 123 117 111 105 100 95 90 86 81 77 73 69 66 63 59 56 54 51
        48 46 43 41 39 37 35 33 32 30 29 27 26 25 23 22 21 20 19 18 17 16 15 15 14 13 12 12 11 11 10 10 9 9
        8""",
        """240 227 216 205 195 185 175 166 158 150 142 135 128 122 116 110 104 99 94 89 85 80 76 72 69 65 62
        59 56 53 50 48 45 43 41 39 37 35 33 31 30 28 27 25 24 23 22 21 20 19 18 17 16 15 14 14 13 12 12 11 11
        10 9""",
        """0 0 1 2 2 4 4 5 6 7 8 9 9 11 11 12 13 13 15 15 16 16 18 18 19 19 21 21 22 22 23 24 24 25 26 26 27
        27 28 29 29 30 30 30 31 32 32 33 33 33 34 34 35 35 35 36 36 36 37 37 37 38 38""",
    )
)


def wrapped(value):
    return (value + (1 << 31)) % (1 << 32) - (1 << 31)


def rate(code):
    return (2 + code % 2) << code // 2 + 2


@cache
def trained_logits(name):
    """By title and indices."""
    logits = defaultdict(int)
    for section in (TRAINED / f"{name}_logits.txt").read_text().split("# ")[1:]:
        heading, numbers = section.split("\n", 1)
        title, shape = heading.split(": ")
        indices = np.ndindex(*map(int, re.findall(r"\d+", shape)))
        for index, number in zip(indices, numbers.split(), strict=True):
            logits[title, *index] = 2048 * int(number)
    return logits


def initial_state(value, qp):
    """9.3.2.2: pStateIdx and valMps."""
    state = clip((((value >> 4) * 5 - 45) * clip(qp, 0, 51) >> 4) + ((value & 15) << 3) - 16, 1, 126)
    return (state - 64, 1) if state > 63 else (63 - state, 0)


def starting_model(picture):
    tools, header, entropy = picture.tools, picture.header, picture.tools.entropy
    if not entropy:
        return [initial_state(value, header.qp) for value in INITIAL[header.type]]
    own = trained_logits(
        "screen" if entropy.screen else "secondary" if tools.secondary_transforms else "photo"
    )
    if not picture.is_predicted:
        return own
    inherits = bool(picture.collocated and picture.collocated.is_predicted)
    picture.seen.add(("inherited logits", inherits, entropy.screen))
    return (
        picture.collocated.logits
        if inherits
        else own | trained_logits("inter") | (own if entropy.screen else {})
    )


class Bins:
    """One substream. `model` holds the logits or the states; a hint is a title followed by indices."""

    def __init__(self, data, entropy, qp, model):
        self.entropy, self.q, self.model = entropy, min(max(qp - 12, 0) // 5, 7), model.copy()
        self.bits = iter(np.unpackbits(np.frombuffer(data, np.uint8)).tolist())
        self.width, self.offset = 17 if entropy else 9, 0
        self.range = (1 << self.width) - 2
        for _ in range(self.width):
            self._shift()

    def _shift(self):
        self.last_bit = next(self.bits)
        self.offset = 2 * self.offset + self.last_bit

    def _in_top(self, share):
        found = self.offset >= self.range - share
        if found:
            self.offset, self.range = self.offset - (self.range - share), share
        else:
            self.range -= share
        while self.range < 1 << self.width - 1:
            self.range *= 2
            self._shift()
        return int(found)

    def decide(self, logit, rate):
        k = clip(logit + 1024 >> 11, -384, 384)
        rare = round(32768 / (1 + 2 ** (abs(k) / 32)))
        p = 32768 - rare if k > 0 else rare
        found = self._in_top(self.range * p >> 15)
        return found, (32768 * found - p) * rate + 2048 >> 12

    def learn(self, names, step):
        for name in names:
            self.model[name] = wrapped(self.model[name] + step)

    def bin(self, element, increment=0, *hints):
        context = FIRST[element] + increment
        if self.entropy:
            own = ("context", context), ("context by QP", self.q, context)
            logit = sum(self.model[name] for name in own + hints)
            found, step = self.decide(logit, 4 * rate(self.entropy.flag_rate))
            self.learn(hints, step)
            self.learn(own, step >> 2 if hints else step)
            return found
        state, likely = self.model[context]
        if self._in_top(RANGE_LPS[self.range >> 6 & 3][state]):
            self.model[context] = AFTER_LPS[state], likely if state else 1 - likely
            return 1 - likely
        self.model[context] = min(state + 1, 62), likely
        return likely

    def bypass(self, count=1):
        value = 0
        for _ in range(count):
            self._shift()
            found = self.offset >= self.range
            self.offset -= found * self.range
            value = 2 * value + found
        return value

    def terminate(self, expected):
        if expected:
            padding = list(self.bits)
            assert self.offset >= self.range - 2 and self.last_bit and len(padding) < 8 and not any(padding)
        else:
            assert not self._in_top(2)

    def unary(self, limit, read=None):
        """`read` takes the number of the bin. Without it they are bypass bins."""
        count = 0
        while count < limit and (read(count) if read else self.bypass()):
            count += 1
        return count

    def golomb(self, order):
        prefix = self.unary(20)
        return ((1 << prefix) - 1 << order) + self.bypass(prefix + order)

    def signed(self, magnitude):
        return -magnitude if magnitude and self.bypass() else magnitude
