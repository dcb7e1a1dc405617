"""A picture while it is coded: its samples, its levels, and what was chosen for each 4x4 unit."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import Contexts, Model
from percodec.bitstream.params import MAX_REFERENCES
from percodec.jit import F32, I8, I16, I32, I64, U8, Ptr, Struct, inline, kernel, table
from percodec.tools.references import LISTS, Motion, Reference, ReferenceList
from percodec.tools.tx_sizes import ALL_TX_AREA

MAX_TU_LOG2 = 5
MAX_TU = 1 << MAX_TU_LOG2
BLOCK_SIZES = (4, 8, 16, 32)
MAX_AREA = MAX_TU * MAX_TU
MAX_CTU = 128
HEVC_CTU_LOG2 = 6  # of H.265's largest
HEVC_CTU = 1 << HEVC_CTU_LOG2
CTU_AREA = MAX_CTU * MAX_CTU
MAX_PLANES = 3


# Tables with a value for each coefficient of each block size hold the sizes one after another.
ALL_SIZES_AREA = 16 + 64 + 256 + 1024
SIZE_START = table(I32, [0, 0, 0, 16, 80, 336])  # by log2 of the size

MONO, YUV420, YUV422, YUV444 = range(4)

# How a CU is predicted. The last three are by motion: with a transform tree, without one, and skipped.
MODE_INTRA, MODE_PCM, MODE_INTER, MODE_NO_RESIDUAL, MODE_SKIP = range(5)

# Intra prediction modes: H.265's 35, then ours.
PLANAR, DC, HORIZONTAL, DIAGONAL, VERTICAL, LAST_ANGLE = 0, 1, 10, 18, 26, 34
HEVC_MODES = 35
TEMPLATE, MATCH, COPY = 35, 36, 37  # Jin's template matching, the thin one, and block copy
FROM_LUMA = 38  # chroma only; the first of LUMA_MODELS
LINE_MODELS, LUMA_MODELS = 3, 5  # straight lines come first, then those of `cross_plane.py`

LUMA_BIT, CHROMA_BITS = 0b1, 0b11110  # as `block_bit` gives them


class Unit(Struct):
    """The choices that cover one 4x4 luma area. Chroma's are kept in a block's top left unit."""

    cu_log2: U8
    tu_log2: U8
    splits: U8  # the binary splits from the transform unit to its luma block here; see `rectangles.py`
    pred_mode: U8
    four_parts: U8  # PART_NxN, in an intra CU
    shape: U8  # PartMode, in an inter CU
    bypass: U8  # also set where the loop filters must leave a PCM block alone
    mode: U8  # DC, unless the CU is MODE_INTRA
    chroma_mode: U8  # before the 4:2:2 mapping
    qp: I8
    coded: U8  # the coded block flags, one `block_bit` each
    transform_skip: U8  # the transform skip flags, likewise
    transform: U8  # luma's, as one of `secondary.TRANSFORMS`
    variant: U8  # of an angle: 1 for half way to the next; of MATCH: which candidate
    activity: U8  # how much luma's levels hold, for the contexts of later blocks
    dx: I16  # where MATCH and COPY take their samples from
    dy: I16


class Sao(Struct):
    """One plane of one CTU."""

    merge: U8
    kind: U8
    position: U8  # the first band, or the edge class
    offsets: Annotated[Ptr[I8], 4]


class Ctu(Struct):
    """Where a CTU stands among slices, tiles and substreams; `layout.py` works it out."""

    slice: I32  # dependent segments count as part of their slice
    tile: I32
    opens: U8  # a substream
    contexts: U8  # where the entropy model comes from: KEPT, RESET or FROM_ROW_ABOVE
    saves: U8  # its contexts, for the next wavefront row
    ends_segment: U8
    ends_substream: U8


KEPT, RESET, FROM_ROW_ABOVE = range(3)


class SliceFilters(Struct):
    deblock: bool
    across: bool  # slice_loop_filter_across_slices_enabled_flag
    beta_offset: I8
    tc_offset: I8


class Layer(Struct):
    """One plane. All arrays of a plane share its stride."""

    samples: Ptr[I16]
    levels: Ptr[I16]  # a block's quantised coefficients lie where its samples do
    stride: int
    width: int
    height: int
    shift_x: int
    shift_y: int
    qp_offset: int
    deblock_qp_offset: int
    sao: bool
    factors: Annotated[Ptr[U8], 2 * ALL_TX_AREA]  # ScalingFactor: for intra CUs, then for inter


class Vision(Struct):
    """The JND model's tables, made by `jnd.set_up_vision`. Logarithms are to base 2."""

    min_luminance: float
    luminance_range: float
    local_luminance: bool
    zeta: float
    log_frequency: Annotated[Ptr[F32], ALL_SIZES_AREA]
    log_gain: Annotated[Ptr[F32], ALL_SIZES_AREA]


class Matching(Struct):
    """As `extensions.TemplateMatching`."""

    on: bool
    only: bool
    combiner: int
    metric: int
    candidates: int
    reach: int
    shortlist: int
    gamma: float


class Thin(Struct):
    """As `extensions.ThinTemplate`."""

    reach: int  # in samples; 0 without the tool
    choices: int
    smallest: int
    blended: int  # the number itself
    likeness: int


class PcmLimits(Struct):
    """As `params.Pcm`. Without the tool, no CU is small enough."""

    luma_depth: int
    chroma_depth: int
    min_log2: int
    max_log2: int
    filtered: bool


class SequencePart(Struct):
    """What holds for every picture of a sequence, as in `params.Sequence`."""

    width: int
    height: int
    columns: int  # of CTUs
    rows: int
    chroma: int
    planes: int
    bit_depth: int
    ctu_log2: int
    min_cu_log2: int
    min_tu_log2: int
    max_tu_log2: int
    max_tu_depth: int
    qp_group_log2: int  # 0 for one QP a slice
    strong_smoothing: bool
    sign_hiding: bool
    transform_skip: bool
    transquant_bypass: bool
    wavefronts: bool
    divided: bool  # into slices or tiles
    filter_across_tiles: bool
    constrained_intra: bool
    pcm: PcmLimits
    max_inter_tu_depth: int
    amp: bool
    merge_log2: int  # Log2ParMrgLevel


class ToolsPart(Struct):
    """The extensions of a native stream."""

    interleaved_modes: bool  # each part's intra mode is coded whole; H.265 sends all their flags first
    jnd: bool
    masking: int
    matching: Matching
    vision: Vision
    trellis_step: int  # 0 without the trellis
    fine_prediction: bool
    chroma_from_luma: bool
    sine_transforms: bool
    thin: Thin
    block_copy: bool
    max_skip_log2: int
    restoration: bool
    network: int  # by its place in `network.NETWORKS`; with the light one, a picture may take the deep one
    deep_from: int  # as in `DeepRestoration`
    jnd_step: int  # `flat_step` of the QP at which JND steps are zeta's; 0 if they ignore the QP
    bilateral: bool
    optical_flow: bool
    template_merge: bool
    secondary_transforms: bool
    rotations: Ptr[I16]  # `secondary.paired_matrices`, for the way back
    cross_plane: bool
    footage_logits: bool
    affine: bool
    long_deblocking: bool
    intra_splits: int  # as in `extensions.Rectangles`
    inter_splits: int


class SlicePart(Struct):
    """What holds for the slice that is being coded, as in `params.SliceHeader`."""

    type: int
    qp: int
    init_type: int  # of H.265's contexts (9.3.2.2)
    model: Model
    initial: Ptr[Contexts]  # of the learned model
    lists: Annotated[Ptr[ReferenceList], LISTS]
    weight_log2: Annotated[Ptr[U8], MAX_PLANES]
    weighted: bool
    span: int  # log2 of the distance to the nearest reference picture, below SPANS
    merge_candidates: int
    mvd_l1_zero: bool
    collocated: int  # the slot that temporal candidates come from, or UNUSED
    collocated_side: int  # which vector they take of two; UNUSED for that of the list being derived


class WorkPart(Struct):
    """The choices, which nothing needs once the picture is done."""

    units: Ptr[Unit]
    motion: Ptr[Motion]  # laid out as the units; an intra picture has none
    unit_stride: int
    ctus: Ptr[Ctu]
    slices: Ptr[SliceFilters]
    blank: Unit
    extras: Ptr[I16]  # parameters too long for a Unit, laid out as luma is
    sao: Ptr[Sao]  # by `ctu_entry`
    strengths: Ptr[U8]  # of the restoration filter, likewise
    row_contexts: Ptr[Contexts]  # what each wavefront row hands to the next
    searched: Ptr[I64]  # for each row of CTUs, the work that thin templates have taken
    parsed: bool  # the units hold their final choices, as they do in a decoder


class Frame(Struct):
    """The parts go by how long they last. They are embedded, so that a kernel takes one argument."""

    sequence: SequencePart
    tools: ToolsPart
    slice: SlicePart
    layers: Annotated[Ptr[Layer], MAX_PLANES]
    references: Annotated[Ptr[Reference], MAX_REFERENCES]
    work: WorkPart


@inline
def ctu_entry(frame: Frame, column: int, row: int) -> int:
    """Where a CTU starts in an array that has an entry for each plane of each CTU."""
    return MAX_PLANES * (row * frame.sequence.columns + column)


@inline
def ctu_area(frame: Frame, layer: Layer, column: int, row: int) -> tuple[int, int, int, int]:
    """Left, top, right and bottom, in the plane's samples."""
    width = 1 << (frame.sequence.ctu_log2 - layer.shift_x)
    height = 1 << (frame.sequence.ctu_log2 - layer.shift_y)
    left, top = column * width, row * height
    return left, top, min(left + width, layer.width), min(top + height, layer.height)


@inline
def block_bit(plane: int, half: int) -> int:
    """`half` is 1 for the lower of the two chroma blocks of a 4:2:2 transform unit."""
    return 1 << (plane + 2 * half)


@inline
def unit_at(frame: Frame, x: int, y: int) -> Unit:
    return frame.work.units[(y >> 2) * frame.work.unit_stride + (x >> 2)]


@inline
def motion_at(frame: Frame, x: int, y: int) -> Motion:
    return frame.work.motion[(y >> 2) * frame.work.unit_stride + (x >> 2)]


@inline
def ctu_at(frame: Frame, x: int, y: int) -> Ctu:
    log2 = frame.sequence.ctu_log2
    return frame.work.ctus[(y >> log2) * frame.sequence.columns + (x >> log2)]


@inline
def is_inter(unit: Unit) -> bool:
    return unit.pred_mode >= MODE_INTER


@inline
def reference_of(frame: Frame, side: int, index: int) -> Reference:
    return frame.references[frame.slice.lists[side].slots[index]]


@kernel
def paint_area(frame: Frame, x: int, y: int, width: int, height: int, unit: Unit) -> None:
    stride = frame.work.unit_stride
    row = frame.work.units + (y >> 2) * stride + (x >> 2)
    for _ in range(height >> 2):
        for column in range(width >> 2):
            row[column] = unit
        row += stride


@inline
def paint(frame: Frame, x: int, y: int, log2: int, unit: Unit) -> None:
    """Sets all units of a square."""
    paint_area(frame, x, y, 1 << log2, 1 << log2, unit)


@inline
def quadrant(x: int, y: int, log2: int, index: int) -> tuple[int, int]:
    """The corner of one quarter of a block, in coding order."""
    return x + ((index & 1) << (log2 - 1)), y + ((index >> 1) << (log2 - 1))
