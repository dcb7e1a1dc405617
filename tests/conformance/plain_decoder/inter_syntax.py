"""An inter CU's header (7.3.8.5, 7.3.8.6, 7.3.8.9), with the changes of docs/format/inter.md."""

from . import motion as motions
from .compensation import compensate, signed_16
from .picture import DC, NO_RESIDUAL, SKIPPED, WITH_RESIDUAL

# Each part's corner and sides, in quarters of its CU.
SHAPES = {
    "2Nx2N": [(0, 0, 4, 4)],
    "2NxN": [(0, 0, 4, 2), (0, 2, 4, 2)],
    "Nx2N": [(0, 0, 2, 4), (2, 0, 2, 4)],
    "NxN": [(0, 0, 2, 2), (2, 0, 2, 2), (0, 2, 2, 2), (2, 2, 2, 2)],
    "2NxnU": [(0, 0, 4, 1), (0, 1, 4, 3)],
    "2NxnD": [(0, 0, 4, 3), (0, 3, 4, 1)],
    "nLx2N": [(0, 0, 1, 4), (1, 0, 3, 4)],
    "nRx2N": [(0, 0, 3, 4), (3, 0, 1, 4)],
}


class InterReader:
    """For one node of the coding quadtree."""

    def __init__(self, bins, picture, x, y, n):
        self.bins, self.picture, self.x, self.y, self.n = bins, picture, x, y, n
        self.kinds = [p.inter and p.inter + (p.cu < n) for p in picture.neighbours(x, y)]

    def by_span(self, w):
        return "inter bin by size and span", w, self.n - 3, self.picture.span

    def split_hints(self):
        return self.by_span(0), ("inter split by size and neighbours' kinds", self.n - 3, *self.kinds)

    def bin(self, w, element, increment=0):
        return self.bins.bin(
            element, increment, self.by_span(w), ("inter bin by neighbours' kinds", w, *self.kinds)
        )

    def read(self):
        """Predicts the CU and returns its shape, unless it is intra."""
        picture, x, y, n = self.picture, self.x, self.y, self.n
        skips = sum(picture.at(u, v).inter == SKIPPED for u, v in ((x - 1, y), (x, y - 1)) if min(u, v) >= 0)
        skipped = self.bin(1, "cu_skip", skips)
        if not skipped and self.bin(2, "pred_mode"):
            return None
        shape = "2Nx2N" if skipped else self.shape()
        for index, quarters in enumerate(SHAPES[shape]):
            i, j, width, height = (value << n - 2 for value in quarters)
            part = motions.Part(x + i, y + j, width, height, index, shape, (x, y, 1 << n))
            is_merged = skipped or self.bin(6 + (shape != "2Nx2N"), "merge_flag")
            motion = (
                motions.merged(picture, part, self.merge_index(skipped)) if is_merged else self.sent(part)
            )
            for u in range(part.x, part.x + width, 4):
                for v in range(part.y, part.y + height, 4):
                    picture.at(u, v).motion = motion
            compensate(picture, part, motion, is_merged)
        coded = not skipped and (
            (is_merged and shape == "2Nx2N") or self.bin(10 + (shape != "2Nx2N"), "root_cbf")
        )
        kind = SKIPPED if skipped else WITH_RESIDUAL if coded else NO_RESIDUAL
        picture.set(x, y, n, inter=kind, part=n, tu=n, mode=DC, chroma_mode=DC)
        picture.seen |= {
            ("shape", shape),
            ("inter CU", kind, bool(self.bins.entropy)),
            ("span", picture.span),
        }
        return shape

    def shape(self):
        if self.bin(3, "part_mode"):
            return "2Nx2N"
        stacked = self.bin(4, "part_shape")
        if self.n == self.picture.sequence.min_cu_log2:
            if not stacked and self.n > 3 and not self.bins.bin("part_shape", 1):
                return "NxN"
        elif self.picture.sequence.inter.amp and not self.bin(5, "part_shape", 2):
            return (("nLx2N", "nRx2N"), ("2NxnU", "2NxnD"))[stacked][self.bins.bypass()]
        return "2NxN" if stacked else "Nx2N"

    def merge_index(self, skipped):
        def further(i):
            return (
                self.bin(12 + 4 * skipped + i, "merge_idx", i)
                if self.bins.entropy or not i
                else self.bins.bypass()
            )

        index = self.bins.unary(self.picture.header.merge_candidates - 1, further)
        self.picture.seen.add(("merge index", index, self.picture.tools.template_merge))
        return index

    def difference(self):
        bins = self.bins
        flags = [bins.bin("mvd_greater") for _ in "xy"]
        values = []
        for size in [flag and 1 + bins.bin("mvd_greater", 1) for flag in flags]:
            if size == 2:
                prefix = bins.unary(
                    20, (lambda i: bins.bin("mvd_length", min(i, 5))) if bins.entropy else None
                )
                size = (2 << prefix) + bins.bypass(prefix + 1)
                self.picture.seen.add(("long difference", prefix > 5))
            values.append(bins.signed(size))
        return values

    def sent(self, part):
        picture, bins, header, sides = self.picture, self.bins, self.picture.header, [0]
        if header.lists[1]:
            depth = picture.sequence.ctu_log2 - self.n
            both = part.width + part.height != 12 and self.bin(8, "inter_pred_idc", depth)
            sides = [0, 1] if both else [self.bin(9, "inter_pred_idc", 4)]
        motion = [None, None]
        for side in sides:
            index = bins.unary(
                len(header.lists[side]) - 1, lambda i: bins.bin("ref_idx", i) if i < 2 else bins.bypass()
            )
            is_zero = side == 1 and len(sides) == 2 and header.mvd_l1_zero
            dx, dy = (0, 0) if is_zero else self.difference()
            x, y = motions.predictors(picture, part, side, index)[bins.bin("mvp_flag")]
            motion[side] = index, signed_16(x + dx), signed_16(y + dy)
            picture.seen |= {("reference", side, index), ("zero difference", is_zero)}
        return tuple(motion)
