"""The trees of 7.3.8, with the changes of docs/format/syntax.md. Each block is built once it is read."""

from dataclasses import dataclass, field

import numpy as np

from percodec.bitstream.extensions import Extensions

from . import modes
from .bins import Bins, starting_model
from .inter_syntax import InterReader
from .levels import learned_levels, standard_levels
from .picture import COPY, TEMPLATE, WITH_RESIDUAL, direction
from .prediction import predict
from .residuals import residual

MODE_IN_422 = (
    0, 1, 2, 2, 2, 2, 3, 5, 7, 8, 10, 12, 13, 15, 17, 18, 19, 20,
    21, 22, 23, 23, 24, 24, 25, 25, 26, 27, 27, 28, 28, 29, 29, 30, 31, *range(35, 43),
)  # fmt: skip


@dataclass
class Block:
    """A transform block. x and y count its plane's samples."""

    plane: int
    x: int
    y: int
    n: int
    mode: int
    home: object  # the Place
    a: int
    skips: int
    cb: dict = field(default_factory=dict)  # for Cr, the levels of Cb
    changes: list = field(default_factory=list)
    matches: list = field(default_factory=list)
    skipped: int = 0
    transform: int = 0
    rotation: int = 0

    @property
    def size(self):
        return 1 << self.n

    @property
    def family(self):
        if self.rotation:
            return 4
        return 2 if self.skipped or self.home.bypass else 1 if self.plane else 3 if self.transform else 0


def quarters(x, y, n):
    return [(x + (i << n - 1), y + (j << n - 1)) for j in (0, 1) for i in (0, 1)]


class SliceReader:
    def __init__(self, picture):
        self.picture, self.sequence, self.tools = picture, picture.sequence, picture.tools
        self.seen = picture.seen

    def read(self, substreams):
        picture, n, wavefronts = self.picture, self.sequence.ctu_log2, self.sequence.wavefronts
        columns, rows, stored = -(-picture.width >> n), -(-picture.height >> n), None
        for row in range(rows):
            if row == 0 or wavefronts:
                self.bins = Bins(
                    substreams[row], self.tools.entropy, picture.header.qp, stored or starting_model(picture)
                )
                self.qp = picture.header.qp
                self.seen.add(("stored contexts", bool(stored), bool(self.tools.entropy)))
            for column in range(columns):
                self.sao(column, row)
                if self.tools.restoration or self.tools.deep_restoration:
                    self.strengths(column, row)
                self.quadtree(column << n, row << n, n)
                if column == 1:
                    stored = self.bins.model.copy()
                self.bins.terminate((column, row) == (columns - 1, rows - 1))
            if wavefronts and row < rows - 1:
                self.bins.terminate(True)
        picture.logits = self.bins.model

    def sao(self, column, row):
        """7.3.8.3. Keeps the type, the band position or edge class, and the offsets."""
        picture, bins, header = self.picture, self.bins, self.picture.header
        planes = [p for p in range(len(picture.planes)) if (header.sao_chroma if p else header.sao_luma)]
        for other in (column - 1, row), (column, row - 1):
            if planes and min(other) >= 0 and bins.bin("sao_merge"):
                picture.sao |= {(column, row, plane): picture.sao[*other, plane] for plane in planes}
                self.seen.add("SAO merge")
                return
        position = 0
        for plane in planes:
            if plane < 2:
                kind = 1 + bins.bypass() if bins.bin("sao_type") else 0
            offsets = [bins.unary((1 << min(picture.depth, 10) - 5) - 1) for _ in range(4 if kind else 0)]
            if kind == 1:
                offsets, position = [bins.signed(offset) for offset in offsets], bins.bypass(5)
            elif kind == 2:
                offsets[2:] = -offsets[2], -offsets[3]
                position = bins.bypass(2) if plane < 2 else position
            picture.sao[column, row, plane] = kind, position, offsets
            self.seen.add(("SAO", plane > 0, kind))

    def strengths(self, column, row):
        known = self.picture.strengths
        for plane in range(len(self.picture.planes)):
            before = known.get((column - 1, row, plane), known.get((column, row - 1, plane), 2))
            first = 12 * (plane > 0) + 3 * before
            strength = self.bins.unary(3, lambda i, first=first: self.bins.bin("strength", first + i))
            known[column, row, plane] = strength
            self.seen.add(("strength", strength))

    def split_hints(self, x, y, t, s):
        sizes = [max((p.tu if t else p.part) - 2, 0) for p in self.picture.neighbours(x, y)]
        by_activity = "split by size and activity", t, s, self.picture.near(x, y)
        return ("split by size and neighbours' sizes", t, s, *sizes), by_activity

    def quadtree(self, x, y, n):
        picture, group = self.picture, self.sequence.qp_group_log2
        split = n > self.sequence.min_cu_log2
        if split and x + (1 << n) <= picture.width and y + (1 << n) <= picture.height:
            deeper = (x > 0 and picture.at(x - 1, y).cu < n) + (y > 0 and picture.at(x, y - 1).cu < n)
            hints = self.split_hints(x, y, 0, n - 3)
            if picture.is_predicted:
                hints = InterReader(self.bins, picture, x, y, n).split_hints()
            split = self.bins.bin("split_cu", deeper, *hints)
        if group and (n == group or (n > group and not split)):  # 8.6.1
            ctu = 1 << self.sequence.ctu_log2
            left = picture.at(x - 1, y).qp if x % ctu else self.qp
            above = picture.at(x, y - 1).qp if y % ctu else self.qp
            self.qp, self.delta_is_due = left + above + 1 >> 1, True
        if not split:
            self.coding_unit(x, y, n)
            return
        for u, v in quarters(x, y, n):
            if u < picture.width and v < picture.height:
                self.quadtree(u, v, n - 1)

    def coding_unit(self, x, y, n):
        picture, bins, sequence = self.picture, self.bins, self.sequence
        bypass = sequence.transquant_bypass and bins.bin("bypass")
        self.shape = picture.is_predicted and InterReader(bins, picture, x, y, n).read()
        picture.set(x, y, n, cu=n, bypass=bypass)
        if not self.shape:
            self.intra_modes(x, y, n)
        if picture.at(x, y).inter <= WITH_RESIDUAL:
            self.transform_tree(x, y, n, [[1], [1]] if picture.chroma else [[], []])
        picture.set(x, y, n, qp=self.qp)
        self.seen |= {("CU", n), ("bypass", bypass, bool(bins.entropy))}

    def intra_modes(self, x, y, n):
        picture, bins, sequence = self.picture, self.bins, self.sequence
        four = n == sequence.min_cu_log2 and not bins.bin("part_mode", 0, *self.split_hints(x, y, 0, 0))
        parts, part, near = quarters(x, y, n) if four else [(x, y)], n - four, picture.near(x, y)
        picture.set(x, y, n, part=part)
        if self.tools == Extensions():
            for (u, v), flag in [(place, bins.bin("probable")) for place in parts]:
                picture.set(u, v, part, mode=modes.listed_mode(bins, picture, u, v, flag))
        else:
            for u, v in parts:
                picture.set(u, v, part, **modes.luma_mode(bins, picture, u, v, part, near))
        if picture.chroma == 3:
            for u, v in parts:
                picture.set(u, v, part, chroma_mode=modes.chroma_mode(bins, picture, u, v))
        elif picture.chroma:
            picture.set(x, y, n, chroma_mode=modes.chroma_mode(bins, picture, x, y))
        self.seen.add(("four parts", four, picture.chroma))
        if picture.is_predicted:
            self.seen.add(("intra mode among inter CUs", max(picture.at(x, y).mode, 34)))

    def chroma_flags(self, x, y, n, split, parent):
        """For Cb and Cr, a list with the flag of each block."""
        picture, flags = self.picture, [[], []]
        place, count = picture.at(x, y), 2 if picture.chroma == 2 and (n == 3 or not split) else 1
        for index in (0, 1):
            w, f = (
                index and 1 + any(flags[0]),
                sum(p.chroma_flags[index] for p in picture.neighbours(x, y, 8)),
            )
            hints = (
                ("cbf_chroma by plane and near flags", w, f, place.chroma_mode > COPY),
                ("cbf_chroma by size and activity", n - 2, picture.near(x, y)),
            )
            for _ in range(count):
                flags[index].append(any(parent[index]) and self.bins.bin("cbf_chroma", place.cu - n, *hints))
        return flags

    def transform_tree(self, x, y, n, flags):
        picture, sequence, place = self.picture, self.sequence, self.picture.at(x, y)
        deepest = sequence.inter.max_tu_depth if place.inter else sequence.max_tu_depth
        split = n > sequence.max_tu_log2 or n > place.part
        if place.inter and self.shape != "2Nx2N" and deepest == 0 and n == place.cu:
            split = True
            self.seen.add("split with the parts")
        if not split and n > sequence.min_tu_log2 and place.part - n < deepest:
            split = self.bins.bin("split_tu", 5 - n, *self.split_hints(x, y, 1, n - 3))
            self.seen.add(("TU split", split, bool(self.tools.entropy)))
        if picture.chroma == 3 or (picture.chroma and n > 2):
            flags = self.chroma_flags(x, y, n, split, flags)
        if split:
            for u, v in quarters(x, y, n):
                self.transform_tree(u, v, n - 1, flags)
            return
        self.luma_unit(x, y, n, any(flags[0] + flags[1]))
        if picture.chroma == 3 or (picture.chroma and n > 2):
            self.chroma_unit(x, y, n, flags)
        elif picture.chroma and x & 4 and y & 4:
            self.chroma_unit(x - 4, y - 4, 3, flags)

    def weight_changes(self):
        bins, changes = self.bins, [0] * self.tools.template.candidates
        for k in range(len(changes) if bins.bin("weight") else 0):
            magnitude = bins.unary(3, lambda i: bins.bin("weight", 1 + i))
            changes[k] = bins.signed(magnitude + (bins.golomb(0) if magnitude == 3 else 0))
            self.seen.add(("weight change", min(magnitude, 3)))
        return changes

    def qp_delta(self):
        bins, offset = self.bins, 6 * (self.picture.depth - 8)
        magnitude = bins.unary(5, lambda i: bins.bin("qp_delta", i > 0))
        delta = bins.signed(magnitude + (bins.golomb(0) if magnitude == 5 else 0))
        self.qp, self.delta_is_due = (self.qp + delta + offset) % (52 + offset) - offset, False
        self.seen.add(("QP delta", min(magnitude, 5)))

    def luma_unit(self, x, y, n, has_chroma):
        picture, place, near = self.picture, self.picture.at(x, y), self.picture.near(x, y)
        picture.set(x, y, n, tu=n)
        by_mode = "cbf_luma by size and direction", n - 2, direction(place.mode)
        coded = (place.inter and n == place.cu and not has_chroma) or self.bins.bin(
            "cbf_luma", n == place.cu, ("cbf_luma by size and activity", n - 2, near), by_mode
        )
        picture.set(x, y, n, has_levels=coded)
        block = Block(0, x, y, n, place.mode, place, near, sum(p.skipped for p in picture.neighbours(x, y)))
        if place.mode == TEMPLATE and self.tools.template.combiner == 1:
            block.changes = self.weight_changes()
        if self.sequence.qp_group_log2 and self.delta_is_due and (coded or has_chroma):
            self.qp_delta()
        self.block(block, coded)

    def chroma_unit(self, x, y, n, flags):
        picture, home = self.picture, self.picture.at(x, y)
        picture.set(x, y, n, chroma_flags=(flags[0][0], flags[1][0]))
        mode = MODE_IN_422[home.chroma_mode] if picture.chroma == 2 else home.chroma_mode
        n, levels = n - picture.sx, {}
        for plane in (1, 2):
            for k, coded in enumerate(flags[plane - 1]):
                top = (y >> picture.sy) + (k << n)
                block = Block(plane, x >> picture.sx, top, n, mode, home, home.activity, 2 * home.skipped)
                block.cb = levels.get(k, {})
                levels[k] = self.block(block, coded)

    def block(self, block, coded):
        picture = self.picture
        levels = self.levels(block) if coded else {}
        area = np.s_[block.y : block.y + block.size, block.x : block.x + block.size]
        samples = picture.planes[block.plane][area] if block.home.inter else predict(picture, block)
        if coded:
            samples = picture.clipped(samples + residual(picture, block, levels, self.qp))
        picture.planes[block.plane][area] = samples
        return levels

    def levels(self, block):
        picture, bins, tools, bypass = self.picture, self.bins, self.tools, block.home.bypass
        chroma, n, way = block.plane > 0, block.n, direction(block.mode)
        if self.sequence.transform_skip and not bypass and (n == 2 or tools.large_skip):
            by_skips = "skip by plane, size and skips nearby", chroma, n - 2, block.skips
            block.skipped = bins.bin("skip", chroma, by_skips, ("skip by plane and direction", chroma, way))

        def transform_bin(i):
            by_size = "transform bin by size and activity", i, n - 2, block.a >> 2
            return bins.bin("transform_bin", i, ("transform bin by direction", i, way), by_size)

        if tools.secondary_transforms and block.family == 0:
            node = 1
            for _ in range(4):
                by_mode = (
                    "transform node by size and mode",
                    n - 2,
                    38 if block.home.inter else block.mode,
                    node,
                )
                node += node + bins.bin(
                    "transform_node",
                    0,
                    by_mode,
                    ("transform node by size and activity", n - 2, block.a, node),
                )
            block.rotation, block.transform = divmod(node - 16, 4)
        elif tools.sine_transforms and block.family == 0:
            block.transform = bins.unary(3, transform_bin)
        if tools.entropy:
            levels, total = learned_levels(bins, block, tools.trellis and not bypass)
            activity = min((256 * total >> 2 * n).bit_length() + 1, 11)
            self.seen.add(("escape", max(map(abs, levels.values())) >= 68))
        else:
            hiding = self.sequence.sign_hiding and not bypass
            levels, activity = standard_levels(bins, block, picture, hiding), 0
        if not chroma:
            picture.set(block.x, block.y, n, skipped=block.skipped, activity=activity)
        return levels
