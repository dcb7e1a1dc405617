"""A picture while it is decoded, and the notation of docs/format.md."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

TRAINED = files("percodec") / "trained"
PLANAR, DC, TEMPLATE, MATCH, COPY, FROM_LUMA = 0, 1, 35, 36, 37, 38
WITH_RESIDUAL, NO_RESIDUAL, SKIPPED = 1, 3, 5  # the kinds of inter CU


def clip(value, low, high):
    return min(max(value, low), high)


def class_of(value, starts):
    return bisect_right(starts, value) - 1


def direction(mode):
    return mode if mode <= DC else 2 + mode // 4 if mode < TEMPLATE else 11 if mode < FROM_LUMA else 12


@cache
def _z_order(x, y):
    return int(f"{x >> 2:b}", 4) + 2 * int(f"{y >> 2:b}", 4)


@dataclass
class Place:
    """The properties of a 4x4 luma area. Sizes are log2."""

    cu: int = 0
    part: int = 0
    tu: int = 0
    bypass: int = 0
    qp: int = 0
    mode: int = 0
    half: int = 0
    choice: int = 0
    vector: tuple = (0, 0)
    chroma_mode: int = 0
    chroma_flags: tuple = (0, 0)
    skipped: int = 0
    activity: int = 0
    has_levels: int = 0  # in luma
    inter: int = 0  # the kind
    motion: tuple | None = None


class Picture:
    def __init__(self, sequence, coded, references, seen):
        self.sequence, self.header, self.tools, self.seen = sequence, coded.header, sequence.extensions, seen
        self.order, self.references, lists = coded.position.order, references, coded.header.lists
        self.is_predicted, self.logits = bool(lists[0]), None  # as they are at its end
        self.collocated = coded.header.collocated and self.reference(*coded.header.collocated)
        distances = [abs(self.order - entries[0]) for entries in lists if entries]
        self.span = min(min(distances).bit_length() - 1, 5) if distances else 6
        self.width, self.height = sequence.coded_width, sequence.coded_height
        self.chroma, self.depth = int(sequence.format.chroma), sequence.format.bit_depth
        self.sx, self.sy = int(self.chroma in (1, 2)), int(self.chroma == 1)
        self.shifts = [(0, 0), (self.sx, self.sy), (self.sx, self.sy)][: 3 if self.chroma else 1]
        self.planes = [np.zeros((self.height >> sy, self.width >> sx), np.int64) for sx, sy in self.shifts]
        self.places = [[Place() for _ in range(self.width // 4)] for _ in range(self.height // 4)]
        self.sao, self.strengths = {}, {}  # by the CTU's column and row, and the plane

    def reference(self, side, index):
        return self.references[self.header.lists[side][index]]

    def distance(self, side, index):
        return self.order - self.header.lists[side][index]

    def at(self, x, y):
        return self.places[y >> 2][x >> 2]

    def set(self, x, y, n, **properties):
        for row in self.places[y >> 2 :][: 1 << n - 2]:
            for place in row[x >> 2 :][: 1 << n - 2]:
                vars(place).update(properties)

    def neighbours(self, x, y, grid=1):
        """L and A; or with a grid of 8, L8 and A8."""
        found = [self.at(u & -grid, v & -grid) for u, v in ((x - 1, y), (x, y - 1)) if u >= 0 and v >= 0]
        return (found[0], found[-1]) if found else (Place(), Place())

    def near(self, x, y):
        left, above = self.neighbours(x, y)
        return left.activity + above.activity + 1 >> 1

    def available(self, x, y, u, v):
        """Whether (u, v) is available to the block at (x, y)."""
        if not (0 <= u < self.width and 0 <= v < self.height):
            return False
        n = self.sequence.ctu_log2
        own, other, mask = (y >> n, x >> n), (v >> n, u >> n), (1 << n) - 1
        if other == own:
            return _z_order(u & mask, v & mask) < _z_order(x & mask, y & mask)
        return other < own and not (self.sequence.wavefronts and other[1] - own[1] > own[0] - other[0])

    def luma(self, x, y, size):
        return self.planes[0][y : y + size, x : x + size]

    def clipped(self, samples):
        return np.clip(samples, 0, (1 << self.depth) - 1)

    def grey(self, size):
        return np.full((size, size), 1 << self.depth - 1)

    def chroma_qp(self, index):
        """Table 8-10."""
        if self.chroma != 1:
            return min(index, 51)
        middle = (29, 30, 31, 32, 33, 33, 34, 34, 35, 35, 36, 36, 37, 37)
        return index if index < 30 else middle[index - 30] if index <= 43 else index - 6
