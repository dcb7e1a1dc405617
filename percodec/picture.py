"""Pictures, and the description of their samples."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.integer[Any]]

ASSUMED_RATE = Fraction(25)  # frames a second, where one is needed and the source gave none; as in ffmpeg
MAX_SIDE = 32768
MAX_PIXELS = 16384 * 16384
CENTRE = 1  # a chroma siting, and the one that HEIF readers take for granted
UNSPECIFIED = 2  # H.273's code for unknown primaries, transfer or matrix
HDR10_PLUS_CODES = bytes.fromhex("b5 003c 0001 04")  # of ITU-T T.35, which open its message


class Chroma(IntEnum):
    """H.265's chroma_format_idc."""

    MONO = 0
    YUV420 = 1
    YUV422 = 2
    YUV444 = 3

    @property
    def shift_x(self) -> int:
        return int(self in (Chroma.YUV420, Chroma.YUV422))

    @property
    def shift_y(self) -> int:
        return int(self is Chroma.YUV420)

    @property
    def label(self) -> str:
        return ("400", "420", "422", "444")[self]


CHROMAS = {chroma.label: chroma for chroma in Chroma}


@dataclass(frozen=True, kw_only=True)
class Format:
    """Holds what a picture's samples mean. None stands for "the source did not say"."""

    width: int
    height: int
    chroma: Chroma = Chroma.YUV420
    bit_depth: int = 8
    rgb: bool = False  # the planes are R, G, B, and chroma is YUV444
    alpha: bool = False
    full_range: bool | None = None
    primaries: int = UNSPECIFIED  # these three are H.273 code points
    transfer: int = UNSPECIFIED
    matrix: int = UNSPECIFIED
    siting: int | None = None  # H.265's chroma_sample_loc_type: 0 left, 1 centre, 2 top left
    frame_rate: Fraction | None = None
    aspect: Fraction | None = None  # of one sample
    interlace: str = "p"  # Y4M's tag: p, t, b or ?
    metadata: tuple[tuple[str, bytes], ...] = ()  # (four-letter PNG chunk name, content)

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """Rows and columns of each plane but alpha. Subsampled sizes round up."""
        luma = (self.height, self.width)
        if self.chroma is Chroma.MONO:
            return (luma,)
        chroma = (-(-self.height >> self.chroma.shift_y), -(-self.width >> self.chroma.shift_x))
        return (luma, chroma, chroma)


class DynamicHdr(NamedTuple):
    """Holds the metadata by which a display maps one frame's tones."""

    hdr10_plus: bytes = b""  # an ITU-T T.35 message, from its country code on
    dolby_vision: bytes = b""  # an RPU, without its NAL header and emulation prevention


@dataclass(frozen=True, eq=False)
class Picture:
    """Holds one frame. Samples are uint8 up to 8 bits, and uint16 above."""

    format: Format
    planes: tuple[Plane, ...]
    alpha: Plane | None = None
    duration: Fraction | None = None  # in seconds, where the frame rate does not give it
    dynamic_hdr: DynamicHdr = DynamicHdr()  # noqa: RUF009

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """Gives what `percodec.decode` would: (H, W) grey, or (H, W, 2 to 4) with RGB and alpha."""
        if copy is False:
            raise ValueError("a Picture keeps its planes apart, so its array is always a copy")
        return np.array(import_module("percodec.media").to_array(self), dtype)  # that package needs this one


@dataclass(frozen=True, kw_only=True)
class Packet:
    """One coded frame, as a container takes it. Times are in seconds from the first frame."""

    data: bytes  # with the stream's headers, in the first packet
    index: int  # in display order
    key: bool  # decoding can start here
    starts_run: bool = False  # and no later packet is shown before it, or refers to an earlier one
    time: Fraction = Fraction()
    duration: Fraction = Fraction()
    tiles: tuple[bytes, ...] = ()  # of a HEIF picture, each a stream of its own; `data` joins them
    alpha_tiles: tuple[bytes, ...] = ()  # and those of its alpha
