"""What the headers of a stream say, whichever syntax carried them."""

from __future__ import annotations

from dataclasses import dataclass

from percodec.bitstream.extensions import Extensions, PictureExtensions
from percodec.picture import Format

MAX_QP = 51
MAX_QP_OFFSET = 12  # of chroma, either way
MAX_FILTER_OFFSET = 6  # of deblocking, likewise
MAX_REFERENCES = 16  # pictures that are kept, and entries in a list
MAX_MERGE_CANDIDATES = 5

B_SLICE, P_SLICE, I_SLICE = range(3)
SLICE_LETTERS = "BPI"

# Each picture's difference in order from the present one, and whether that is predicted from it. The
# negative differences come first, then the positive, each from the nearest on.
ReferenceSet = tuple[tuple[int, bool], ...]


def lowest_qp(bit_depth: int) -> int:
    return -6 * max(bit_depth - 8, 0)


@dataclass(frozen=True)
class ScalingLists:
    """The lists of 7.3.4 for intra CUs, indexed [log2 size - 2][plane]."""

    # Row by row: 16 factors for 4x4 blocks, 64 for the others. As in 7.4.5, the
    # 32x32 chroma entries (4:4:4 only) always equal the 16x16 ones.
    factors: tuple[tuple[tuple[int, ...], ...], ...]
    dc: tuple[tuple[int, ...], ...]  # for 4x4 and 8x8, equal to the first factor
    inter: ScalingLists | None = None  # those for inter CUs, unless they are the standard's defaults


@dataclass(frozen=True, kw_only=True)
class Inter:
    """Holds what a sequence says of prediction between pictures. The defaults are for one that has none."""

    buffers: int = 1  # pictures that a decoder holds at once, the present one included
    reorder: int = 0  # pictures that may come before another in coding order, and after it in display order
    layers: int = 1  # temporal sub-layers
    max_tu_depth: int = 0  # max_transform_hierarchy_depth_inter
    amp: bool = False
    temporal_motion: bool = False
    merge_log2: int = 2  # Log2ParMrgLevel
    weighted_p: bool = False
    weighted_b: bool = False
    order_bits: int = 4  # of the picture order count that a slice sends
    list_sizes: tuple[int, int] = (1, 1)  # the usual ones; a slice says if its own differ
    sets: tuple[ReferenceSet, ...] = ()  # that slices may name, or predict theirs from
    cabac_init: bool = False  # whether slices may swap their initial contexts


@dataclass(frozen=True, kw_only=True)
class Pcm:
    """Coding units that hold their samples as they are."""

    luma_depth: int
    chroma_depth: int
    min_log2: int
    max_log2: int
    filtered: bool  # by the loop filters


@dataclass(frozen=True, kw_only=True)
class Tiles:
    widths: tuple[int, ...]  # in CTUs
    heights: tuple[int, ...]
    filter_across: bool


@dataclass(frozen=True, kw_only=True)
class Sequence:
    """Holds what is settled for a run of pictures: the SPS and PPS, or the native header."""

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
    inter: Inter = Inter()
    constrained_intra: bool = False
    pcm: Pcm | None = None
    tiles: Tiles | None = None

    @property
    def coded_width(self) -> int:
        """A multiple of the smallest CU, as is the height."""
        return self.margins[0] + self.format.width + self.margins[1]

    @property
    def coded_height(self) -> int:
        return self.margins[2] + self.format.height + self.margins[3]

    @property
    def ctu_grid(self) -> tuple[int, int]:
        """Columns and rows."""
        return -(-self.coded_width >> self.ctu_log2), -(-self.coded_height >> self.ctu_log2)


@dataclass(frozen=True)
class Weights:
    """Weighted prediction (7.4.7.3): a sample becomes sample * weight / 2^log2 + offset."""

    log2: tuple[int, int]  # for luma and for chroma
    # Indexed [list][entry][plane]: the weight, and the offset in samples of the coded depth.
    entries: tuple[tuple[tuple[tuple[int, int], ...], ...], ...]


@dataclass(frozen=True, kw_only=True)
class SliceHeader:
    """Holds what may change from slice to slice. Our encoder makes a picture one slice."""

    qp: int
    cb_qp_offset: int = 0  # added to the sequence's
    cr_qp_offset: int = 0
    sao_luma: bool = False
    sao_chroma: bool = False
    deblock: bool = True
    beta_offset_div2: int = 0
    tc_offset_div2: int = 0
    filter_across: bool = False  # the edges between this slice and earlier ones
    type: int = I_SLICE
    lists: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())  # each reference picture, by its order
    collocated: tuple[int, int] | None = None  # the list and the entry that temporal candidates come from
    merge_candidates: int = MAX_MERGE_CANDIDATES
    mvd_l1_zero: bool = False
    cabac_init: bool = False  # swaps the initial contexts of P and B slices
    weights: Weights | None = None
    extensions: PictureExtensions = PictureExtensions()  # native streams only


@dataclass(frozen=True)
class Segment:
    """Holds one slice segment."""

    header: SliceHeader
    substreams: tuple[bytes, ...]
    address: int = 0  # of its first CTU, row by row
    dependent: bool = False


@dataclass(frozen=True, kw_only=True)
class Position:
    """Says where a picture stands among the others."""

    order: int = 0  # the picture order count
    key: bool = True  # decoding can start here
    open: bool = False  # a key frame whose leading pictures refer past it (CRA), or one of those (RASL)
    leading: bool = False  # it follows a key frame in coding order, and is shown before it
    layer: int = 0  # the temporal sub-layer
    kept: tuple[int, ...] = ()  # the orders of the pictures that this or a later one refers to
    long_term: tuple[int, ...] = ()  # some of those


@dataclass(frozen=True)
class CodedPicture:
    """Holds one picture's headers and arithmetic-coded data, without emulation prevention bytes."""

    header: SliceHeader  # of the first slice, as are the substreams
    substreams: tuple[bytes, ...]  # one per CTU row with wavefronts, else one; each ends in its stop bit
    alpha: bytes = b""  # native streams only
    position: Position = Position()
    further: tuple[Segment, ...] = ()

    @property
    def segments(self) -> tuple[Segment, ...]:
        return Segment(self.header, self.substreams), *self.further

    @property
    def references(self) -> tuple[int, ...]:
        """The orders of the pictures that it is predicted from."""
        lists = (entries for segment in self.segments for entries in segment.header.lists)
        return tuple(dict.fromkeys(order for entries in lists for order in entries))

    @property
    def type(self) -> int:
        return min(segment.header.type for segment in self.segments)
