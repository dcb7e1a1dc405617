"""What the headers of a stream say, whichever syntax carried them."""

from __future__ import annotations

from dataclasses import dataclass

from percodec.bitstream.extensions import Extensions
from percodec.picture import Format

MAX_QP = 51
MAX_QP_OFFSET = 12  # of chroma, either way
MAX_FILTER_OFFSET = 6  # of deblocking, likewise


def lowest_qp(bit_depth: int) -> int:
    return -6 * max(bit_depth - 8, 0)


@dataclass(frozen=True)
class ScalingLists:
    """The intra lists of 7.3.4, indexed [log2 size - 2][plane]."""

    # Row by row: 16 factors for 4x4 blocks, 64 for the others. As in 7.4.5, the
    # 32x32 chroma entries (4:4:4 only) always equal the 16x16 ones.
    factors: tuple[tuple[tuple[int, ...], ...], ...]
    dc: tuple[tuple[int, ...], ...]  # for 4x4 and 8x8, equal to the first factor


@dataclass(frozen=True, kw_only=True)
class Sequence:
    """What holds for a run of pictures: the SPS and PPS, or the native header."""

    format: Format  # of the coded samples, at the visible size
    source: Format  # what went in, and so what the decoder gives back
    native: bool = False
    extensions: Extensions = Extensions()
    margins: tuple[int, int, int, int] = (0, 0, 0, 0)  # coded, not shown: left, right, top, bottom
    ctu_log2: int = 6
    min_cu_log2: int = 3
    min_tu_log2: int = 2
    max_tu_log2: int = 5
    max_tu_depth: int = 2  # max_transform_hierarchy_depth_intra
    strong_smoothing: bool = True
    sign_hiding: bool = True
    transform_skip: bool = True
    transquant_bypass: bool = False
    qp_group_log2: int | None = None  # Log2MinCuQpDeltaSize; None for one QP a picture
    cb_qp_offset: int = 0
    cr_qp_offset: int = 0
    scaling_lists: ScalingLists | None = None
    sao: bool = True
    wavefronts: bool = False

    @property
    def coded_width(self) -> int:
        """A multiple of the smallest CU, as is the height."""
        return self.margins[0] + self.format.width + self.margins[1]

    @property
    def coded_height(self) -> int:
        return self.margins[2] + self.format.height + self.margins[3]


@dataclass(frozen=True, kw_only=True)
class SliceHeader:
    """What may change from picture to picture. A picture is one slice."""

    qp: int
    cb_qp_offset: int = 0  # added to the sequence's
    cr_qp_offset: int = 0
    sao_luma: bool = False
    sao_chroma: bool = False
    deblock: bool = True
    beta_offset_div2: int = 0
    tc_offset_div2: int = 0


@dataclass(frozen=True)
class CodedPicture:
    """One picture's header and arithmetic-coded data, without emulation prevention bytes."""

    header: SliceHeader
    substreams: tuple[bytes, ...]  # one per CTU row with wavefronts, else one; each ends in its stop bit
    alpha: bytes = b""  # native streams only
