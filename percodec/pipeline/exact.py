"""Gives the plane coder what it needs in a clip: headers, the pictures' order, and a motion search."""

from __future__ import annotations

from collections.abc import Sequence as Planes
from dataclasses import replace

import numpy as np

from percodec.bitstream.extensions import InterPictures
from percodec.bitstream.params import P_SLICE, Inter, Position, Sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.lookahead.motion import search_levels
from percodec.encoder.lookahead.pyramid import PYRAMID_KERNELS
from percodec.encoder.lookahead.source import Source, match
from percodec.jit import array_of
from percodec.picture import Chroma, Format, Plane
from percodec.threads import Progress
from percodec.tools import lossless
from percodec.tools.lossless.matching import Vectors
from percodec.tools.planes import fill_margins

SEARCH_KERNELS = (fill_margins, *PYRAMID_KERNELS, search_levels)

_SEARCH_DEPTH = 8


def chained(sequence: Sequence) -> Sequence:
    """Lets each picture of a lossless sequence refer to the one before it."""
    extensions = replace(sequence.extensions, inter=InterPictures(), tied_checks=True)
    return replace(sequence, extensions=extensions, inter=Inter(buffers=2, sets=(((-1, True),),)))


def chained_plan(index: int, order: int) -> Plan:
    if not order:
        return Plan(index=index)
    position = Position(order=order, key=False, kept=(order - 1,))
    return Plan(index=index, position=position, type=P_SLICE, lists=((order - 1,), ()))


def encode_exactly(
    planes: Planes[Plane], previous: Planes[Plane] | None, bit_depth: int, progress: Progress | None = None
) -> bytes:
    if previous is None:
        return lossless.encode_planes(planes, bit_depth, progress)
    return lossless.encode_after(
        planes, previous, bit_depth, lambda: _search(planes[0], previous[0]), progress
    )


def _search(plane: Plane, previous: Plane) -> Vectors:
    """The search takes fewer depths than the plane coder, so both planes are scaled to one that it does."""
    format = Format(width=plane.shape[1], height=plane.shape[0], chroma=Chroma.MONO, bit_depth=_SEARCH_DEPTH)
    depth = int(max(plane.max(), previous.max())).bit_length()
    own, other = (
        Source(((each.astype(np.int32) << _SEARCH_DEPTH >> depth).astype(np.int16),), format)
        for each in (plane, previous)
    )
    quarters = array_of(match(own, other, fades=False).field.vectors)
    return (np.stack([quarters["y"], quarters["x"]], -1).astype(np.int32) + 2) >> 2
