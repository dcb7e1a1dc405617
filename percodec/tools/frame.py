"""A picture while it is coded: its samples, its levels, and what was chosen for each 4x4 unit."""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.entropy.cabac import Contexts, Model
from percodec.jit import F32, I8, I16, I32, U8, Ptr, Struct, inline, kernel, table

MAX_TU_LOG2 = 5
MAX_TU = 1 << MAX_TU_LOG2
BLOCK_SIZES = (4, 8, 16, 32)
MAX_AREA = MAX_TU * MAX_TU
MAX_CTU = 64
MAX_PLANES = 3
MARGIN = 64  # samples round a plane, so that vectors may overshoot

# Tables with a value for each coefficient of each block size hold the sizes one after another.
ALL_SIZES_AREA = 16 + 64 + 256 + 1024
SIZE_START = table(I32, [0, 0, 0, 16, 80, 336])  # by log2 of the size

MONO, YUV420, YUV422, YUV444 = range(4)

# Prediction modes: H.265's 35, then ours.
PLANAR, DC, HORIZONTAL, DIAGONAL, VERTICAL, LAST_ANGLE = 0, 1, 10, 18, 26, 34
HEVC_MODES = 35
TEMPLATE, MATCH, COPY = 35, 36, 37  # Jin's template matching, the thin one, and block copy
FROM_LUMA = 38  # chroma only; the first of LUMA_MODELS
LUMA_MODELS = 3

LUMA_BIT, CHROMA_BITS = 0b1, 0b11110  # as `block_bit` gives them


class Unit(Struct):
    """The choices that cover one 4x4 luma area. Chroma's are kept in a block's top left unit."""

    cu_log2: U8
    tu_log2: U8
    four_parts: U8  # PART_NxN
    bypass: U8
    mode: U8
    chroma_mode: U8  # before the 4:2:2 mapping
    qp: I8
    coded: U8  # the coded block flags, one `block_bit` each
    transform_skip: U8  # the transform skip flags, likewise
    transform: U8  # luma's, as an index of `reconstruct.LUMA_TRANSFORMS`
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
    factors: Annotated[Ptr[U8], ALL_SIZES_AREA]  # ScalingFactor


class Planes(Struct):
    """Further planes, laid out as the frame's."""

    luma: Ptr[I16]
    blue: Ptr[I16]
    red: Ptr[I16]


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
    network: int


class SlicePart(Struct):
    """What holds for the slice that is being coded, as in `params.SliceHeader`."""

    qp: int
    beta_offset: int
    tc_offset: int
    model: Model
    initial: Ptr[Contexts]  # of the learned model


class WorkPart(Struct):
    """The choices, which nothing needs once the picture is done."""

    units: Ptr[Unit]
    unit_stride: int
    blank: Unit
    extras: Ptr[I16]  # parameters too long for a Unit, laid out as luma is
    sao: Ptr[Sao]  # by `ctu_entry`
    strengths: Ptr[U8]  # of the restoration filter, likewise
    row_contexts: Ptr[Contexts]  # what each wavefront row hands to the next


class Frame(Struct):
    """The parts go by how long they last. They are embedded, so that a kernel takes one argument."""

    sequence: SequencePart
    tools: ToolsPart
    slice: SlicePart
    layers: Annotated[Ptr[Layer], MAX_PLANES]
    work: WorkPart


def new_planes(shapes: Iterable[tuple[int, ...]]) -> list[Any]:
    """Zeros, as views with margins all round.

    They share one allocation, since a large one gets huge pages, and so far fewer page faults.
    """
    padded = [(height + 2 * MARGIN, _padded_width(width), width) for height, width in shapes]
    room, planes = np.zeros(sum(rows * stride for rows, stride, _ in padded), np.int16).data, []
    for rows, stride, width in padded:
        own = np.frombuffer(room[: rows * stride], np.int16)  # so that bounds checks keep to this plane
        planes.append(own.reshape(rows, stride)[MARGIN:-MARGIN, MARGIN : MARGIN + width])
        room = room[own.size :]
    return planes


def new_plane(height: int, width: int) -> NDArray[Any]:
    return np.asarray(new_planes([(height, width)])[0])


def stride_of(plane: NDArray[Any]) -> int:
    return int(plane.strides[0] // plane.itemsize)


def _padded_width(width: int) -> int:
    stride = (width + 2 * MARGIN + 31) // 32 * 32
    return stride + 32 * (stride % 512 == 0)  # rows a power of two apart fight over the same cache lines


@inline
def plane_of(planes: Planes, plane: int) -> Ptr[I16]:
    return planes.luma if plane == 0 else planes.blue if plane == 1 else planes.red


@inline
def ctu_entry(frame: Frame, column: int, row: int) -> int:
    """Where a CTU starts in an array that has an entry for each plane of each CTU."""
    return MAX_PLANES * (row * frame.sequence.columns + column)


@inline
def ctu_area(frame: Frame, layer: Layer, column: int, row: int) -> tuple[int, int, int, int]:
    """Left, top, right and bottom, in the plane's samples."""
    width, height = (
        1 << (frame.sequence.ctu_log2 - layer.shift_x),
        1 << (frame.sequence.ctu_log2 - layer.shift_y),
    )
    left, top = column * width, row * height
    return left, top, min(left + width, layer.width), min(top + height, layer.height)


@inline
def block_bit(plane: int, half: int) -> int:
    """`half` is 1 for the lower of the two chroma blocks of a 4:2:2 transform unit."""
    return 1 << (plane + 2 * half)


@inline
def unit_at(frame: Frame, x: int, y: int) -> Unit:
    return frame.work.units[(y >> 2) * frame.work.unit_stride + (x >> 2)]


@kernel
def paint(frame: Frame, x: int, y: int, log2: int, unit: Unit) -> None:
    """Sets all units of a block."""
    count, stride = 1 << (log2 - 2), frame.work.unit_stride
    row = frame.work.units + (y >> 2) * stride + (x >> 2)
    for _ in range(count):
        for column in range(count):
            row[column] = unit
        row += stride


@inline
def quadrant(x: int, y: int, log2: int, index: int) -> tuple[int, int]:
    """The corner of one quarter of a block, in coding order."""
    return x + ((index & 1) << (log2 - 1)), y + ((index >> 1) << (log2 - 1))


_SPREAD_BITS = table(U8, [int(f"{value:b}", 4) for value in range(MAX_CTU // 4)])


@inline
def _z_order(x: int, y: int, mask: int) -> int:
    return _SPREAD_BITS[(x & mask) >> 2] + 2 * _SPREAD_BITS[(y & mask) >> 2]


@inline
def is_coded(frame: Frame, x: int, y: int, other_x: int, other_y: int) -> bool:
    """Whether the block at (x, y) may use another luma position (6.4.1).

    With wavefronts, each row of CTUs can only be relied on to lead the next by one.
    """
    if other_x < 0 or other_y < 0 or other_x >= frame.sequence.width or other_y >= frame.sequence.height:
        return False
    log2 = frame.sequence.ctu_log2
    right, up = (other_x >> log2) - (x >> log2), (y >> log2) - (other_y >> log2)
    if up:
        return up > 0 and (right <= up or not frame.sequence.wavefronts)
    if right:
        return right < 0
    mask = (1 << log2) - 1
    return _z_order(other_x, other_y, mask) < _z_order(x, y, mask)
