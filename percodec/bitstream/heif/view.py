"""Which part of a coded picture a HEIF file shows, and which way up."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from percodec.bitstream.heif.boxes import Box, damaged, unsupported
from percodec.bitstream.heif.items import Item
from percodec.media import convert
from percodec.picture import Chroma, Format, Picture, Plane

TRANSFORMS = ("clap", "irot", "imir")  # the order that ISO/IEC 23000-22 requires


@dataclass(frozen=True)
class View:
    """A crop, then quarter turns anticlockwise, then a mirror."""

    left: int
    top: int
    width: int
    height: int
    turns: int = 0
    mirror: int | None = None  # 0 exchanges top and bottom, 1 left and right

    def _grid(self, coded: Format) -> Format:
        """Subsampled chroma cannot be moved exactly, so it is first brought to luma's size."""
        is_moved = self.left or self.top or self.turns or self.mirror is not None
        if is_moved and coded.chroma.shift_x:
            return replace(coded, chroma=Chroma.YUV444, siting=None)
        return coded

    def format(self, coded: Format) -> Format:
        if self.turns % 2:
            aspect = 1 / coded.aspect if coded.aspect else None
            return replace(self._grid(coded), width=self.height, height=self.width, aspect=aspect)
        return replace(self._grid(coded), width=self.width, height=self.height)

    def apply(self, picture: Picture) -> Picture:
        grid = self._grid(picture.format)
        shapes = replace(grid, width=self.width, height=self.height).plane_shapes
        planes = zip(convert(picture, grid).planes, shapes, strict=True)
        cropped = (plane[self.top :, self.left :][:rows, :columns] for plane, (rows, columns) in planes)
        return Picture(self.format(picture.format), tuple(map(self._turned, cropped)))

    def _turned(self, plane: Plane) -> Plane:
        for _ in range(self.turns):
            plane = plane.T[::-1]
        return plane[:: -1 if self.mirror == 0 else 1, :: -1 if self.mirror == 1 else 1].copy()


def read_view(item: Item, coded: Format) -> View:
    extent = item.required("ispe")
    extent.version(0)
    if (extent.number(4), extent.number(4)) != (coded.width, coded.height):
        raise damaged(f"its stated size is not that of the coded picture, {coded.width}x{coded.height}")
    boxes = list(item.properties(*TRANSFORMS))
    kinds = [box.kind for box in boxes]
    if kinds != [kind for kind in TRANSFORMS if kind in kinds]:
        raise unsupported(f"transforms in the order {', '.join(kinds)}")
    view = View(0, 0, coded.width, coded.height)
    for box in boxes:
        if box.kind == "clap":
            view = _aperture(box, coded)
        elif box.kind == "irot":
            view = replace(view, turns=box.number(1) & 3)
        else:
            view = replace(view, mirror=box.number(1) & 1)
    return view


def _aperture(box: Box, coded: Format) -> View:
    terms = [(box.number(4, signed=True), box.number(4)) for _ in range(4)]
    if not all(denominator for _, denominator in terms):
        raise damaged("its crop divides by zero")
    width, height, right, down = (Fraction(*pair) for pair in terms)
    left, top = right + (coded.width - width) / 2, down + (coded.height - height) / 2
    view = View(math.floor(left), math.floor(top), round(width), round(height))
    for start, length, whole in ((view.left, view.width, coded.width), (view.top, view.height, coded.height)):
        if not 0 <= start < start + length <= whole:
            raise damaged("its crop lies outside the picture")
    return view
