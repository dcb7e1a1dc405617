"""One transform block, from its unit's choices to its samples. The encoder and the decoder share this."""

from typing import Annotated

from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.jit import I16, I32, I64, U8, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import LANES, cast, load, store
from percodec.tools.blocks import add_residual, copy_rows
from percodec.tools.frame import (
    FROM_LUMA,
    HEVC_MODES,
    LINE_MODELS,
    MATCH,
    MAX_AREA,
    PLANAR,
    TEMPLATE,
    YUV422,
    Frame,
    Unit,
    block_bit,
    is_inter,
)
from percodec.tools.jnd import Masker, add_masker, clear_masker, jnd_steps
from percodec.tools.predict.copying import copy_chroma, find_thin_matches, predict_match
from percodec.tools.predict.cross_plane import predict_across
from percodec.tools.predict.from_luma import predict_from_luma
from percodec.tools.predict.intra import Border, gather_border, predict_finely, predict_intra
from percodec.tools.predict.matching import Ranking
from percodec.tools.predict.template import add_neighbours, combine, find_matches
from percodec.tools.quantise import LOWEST_QP, dequantise, flat_step, qp_steps
from percodec.tools.rectangles import gather_rectangle_border, luma_tx_size
from percodec.tools.secondary import PRIMARIES, scale_support
from percodec.tools.transform import BASES, DCT, DST, SINE, SKIP, inverse
from percodec.tools.tx_sizes import height_log2, mean_log2, tx_size_of, width_log2

MASKINGS = ("candidates", "neighbours", "both")  # where E(|X|) comes from
CANDIDATES, NEIGHBOURS, BOTH = range(len(MASKINGS))

LUMA_TRANSFORMS = table(U8, [DCT, DST, SINE, BASES * SINE])
TRELLIS_STEP_BITS = 6

_MODE_IN_422 = table(U8, [  # Table 8-3
    0, 1, 2, 2, 2, 2, 3, 5, 7, 8, 10, 12, 13, 15, 17, 18, 19, 20,
    21, 22, 23, 23, 24, 24, 25, 25, 26, 27, 27, 28, 28, 29, 29, 30, 31,
])  # fmt: skip


class Block(Struct):
    """A transform block, and what has been worked out about its surroundings."""

    plane: int
    half: int
    x: int  # in the plane's own samples
    y: int
    tx_size: int
    log2: int  # its `mean_log2`
    width: int
    height: int
    area: int
    stride: int
    offset: int  # of its first sample, in any array of the plane
    compensated: Ptr[I16]  # in an inter CU, its prediction
    compensated_stride: int
    border: Border
    searched: bool  # whether `matches` has been made yet
    matches: Ranking
    matched: bool  # likewise for `thin_matches`
    thin_matches: Ranking
    changes: Annotated[Ptr[I16], MAX_CANDIDATES]  # to the weights, with the WS combiner
    steps_for: int  # what `steps` were derived for; -1 for nothing yet
    steps: Annotated[Ptr[I32], MAX_AREA]


@inline
def _place(block: Block, frame: Frame, plane: int, half: int, x: int, y: int, tx_size: int) -> None:
    layer, across, down = frame.layers[plane], width_log2(tx_size), height_log2(tx_size)
    block.plane, block.half, block.tx_size, block.log2 = plane, half, tx_size, mean_log2(tx_size)
    block.width, block.height, block.area = 1 << across, 1 << down, 1 << (across + down)
    block.x, block.y = x >> layer.shift_x, (y >> layer.shift_y) + (half << down)
    block.stride = layer.stride
    block.offset = block.y * layer.stride + block.x
    block.steps_for = -1


@kernel
def place_block(block: Block, frame: Frame, plane: int, half: int, x: int, y: int, log2: int) -> None:
    """Places a square. x and y are the luma position of the transform unit; log2 is of the block itself."""
    _place(block, frame, plane, half, x, y, tx_size_of(log2, log2))


@inline
def open_block(block: Block, frame: Frame, plane: int, half: int, x: int, y: int, log2: int) -> None:
    """Places a block of an intra CU, and gathers what it is predicted from."""
    place_block(block, frame, plane, half, x, y, log2)
    block.searched = block.matched = False
    gather_border(block.border, frame, plane, block.x, block.y, block.width)


@kernel
def open_rectangle(block: Block, frame: Frame, unit: Unit, x: int, y: int) -> None:
    """Does the same for the luma block of a unit that has splits, in an intra CU or an inter one."""
    _place(block, frame, 0, 0, x, y, luma_tx_size(unit, unit.splits))
    if not is_inter(unit):
        gather_rectangle_border(block.border, frame, unit, x, y)


@inline
def block_mode(frame: Frame, plane: int, unit: Unit) -> int:
    if plane == 0:
        return unit.mode
    mapped = frame.sequence.chroma == YUV422 and unit.chroma_mode < HEVC_MODES
    return _MODE_IN_422[unit.chroma_mode] if mapped else unit.chroma_mode


@inline
def transform_kind(frame: Frame, block: Block, unit: Unit) -> int:
    if unit.bypass or unit.transform_skip & block_bit(block.plane, block.half):
        return SKIP
    if block.plane:
        return DCT
    if frame.tools.sine_transforms:
        return LUMA_TRANSFORMS[unit.transform % PRIMARIES]
    return DST if block.width == 4 and not is_inter(unit) else DCT


@inline
def is_rotated(frame: Frame, block: Block, unit: Unit) -> bool:
    return block.plane == 0 and unit.transform >= PRIMARIES and transform_kind(frame, block, unit) != SKIP


@kernel
def search_once(block: Block, frame: Frame) -> None:
    if not block.searched:
        find_matches(block.matches, frame, block.x, block.y, block.width)
        block.searched = True


@kernel
def match_once(block: Block, frame: Frame) -> None:
    if not block.matched:
        find_thin_matches(block.thin_matches, frame, block.x, block.y, block.width)
        block.matched = True


@kernel
def _predict_by_copy(target: Ptr[I16], frame: Frame, block: Block, unit: Unit) -> None:
    """MATCH leaves its vector in the unit, for chroma to follow."""
    size = block.width
    if block.plane:
        predict_intra(target, frame, block.border, PLANAR, size)
        copy_chroma(target, frame, block.plane, block.x, block.y, size)
    elif unit.mode == MATCH:
        match_once(block, frame)
        predict_match(target, frame, block.thin_matches, block.offset, unit, size)
    else:
        origin = frame.layers[0].samples + block.offset + unit.dy * block.stride + unit.dx
        copy_rows(target, size, origin, block.stride, size, size)


@kernel
def predict(target: Ptr[I16], frame: Frame, block: Block, unit: Unit) -> None:
    mode = block_mode(frame, block.plane, unit)
    if is_inter(unit):
        copy_rows(target, block.width, block.compensated, block.compensated_stride, block.width, block.height)
    elif mode == TEMPLATE:
        search_once(block, frame)
        combine(
            target, frame, block.matches, frame.layers[0].samples + block.offset, block.changes, block.width
        )
    elif mode >= FROM_LUMA + LINE_MODELS:
        predict_across(
            target, frame, block.plane, block.x, block.y, mode - FROM_LUMA - LINE_MODELS, block.width
        )
    elif mode >= FROM_LUMA:
        predict_from_luma(target, frame, block.plane, block.x, block.y, mode - FROM_LUMA, block.width)
    elif mode >= MATCH:
        _predict_by_copy(target, frame, block, unit)
    elif frame.tools.fine_prediction:
        half = (
            unit.variant if block.plane == 0 or (mode == unit.mode and frame.sequence.chroma != YUV422) else 0
        )
        predict_finely(target, frame, block.border, 2 * mode + half, block.width, block.height)
    else:
        predict_intra(target, frame, block.border, mode, block.width)


@kernel
def _masked_steps(block: Block, frame: Frame, unit: Unit) -> None:
    masker = stack(Masker, 1)[0]
    clear_masker(masker)
    if is_inter(unit):  # its prediction is the best guess at the block, as Jin's candidates are
        add_masker(masker, block.compensated, block.compensated_stride, block.width, frame.sequence.bit_depth)
    elif unit.mode == TEMPLATE and frame.tools.masking != NEIGHBOURS:
        for index in range(block.matches.count):
            candidate = frame.layers[0].samples + block.offset + block.matches.offsets[index]
            add_masker(masker, candidate, block.stride, block.width, frame.sequence.bit_depth)
    if masker.blocks == 0 or (frame.tools.masking == BOTH and not is_inter(unit)):
        add_neighbours(masker, frame, block.x, block.y, block.width)
    gain = flat_step(unit.qp - LOWEST_QP) / frame.tools.jnd_step if frame.tools.jnd_step else 1.0
    jnd_steps(block.steps, frame.tools.vision, masker, block.width, frame.sequence.bit_depth, gain)


@kernel
def derive_steps(block: Block, frame: Frame, unit: Unit) -> None:
    """Follows `predict`. A block without a transform has no frequencies, so its steps are flat.

    (But for H.265's 4x4 blocks, which keep their scaling list.)
    """
    skipped = transform_kind(frame, block, unit) == SKIP
    wanted = 4 * (unit.qp & 0xFF) + 2 * skipped + (unit.mode == TEMPLATE)
    if block.steps_for == wanted:
        return
    block.steps_for = wanted
    if frame.tools.jnd and block.plane == 0 and not skipped:
        _masked_steps(block, frame, unit)
    else:
        flat = skipped and (block.width > 4 or frame.slice.model.learned)
        qp_steps(block.steps, frame, block.plane, block.tx_size, unit, flat)
    if frame.tools.trellis_step:
        for i in range(0, block.area, LANES):
            step = cast(load(block.steps + i, LANES), I64) * frame.tools.trellis_step
            store(block.steps + i, step >> TRELLIS_STEP_BITS)


@kernel
def add_levels(
    samples: Ptr[I16], frame: Frame, block: Block, unit: Unit, levels: Ptr[I16], stride: int
) -> None:
    """Turns a flat prediction into the reconstruction, with the block's present steps."""
    width, height, depth = block.width, block.height, frame.sequence.bit_depth
    scaled, residual = stack(I16, MAX_AREA), stack(I32, MAX_AREA)
    if unit.bypass:
        copy_rows(scaled, width, levels, stride, width, height)
        for i in range(0, block.area, LANES):
            store(residual + i, load(scaled + i, LANES))
    else:
        extent = dequantise(scaled, levels, stride, block.steps, width, height, depth)
        if is_rotated(frame, block, unit):
            side = scale_support(scaled, frame, unit, levels, stride, block.steps, block.tx_size)
            extent = max(extent[0], side), max(extent[1], side)
        inverse(residual, scaled, width, height, transform_kind(frame, block, unit), extent, depth)
    add_residual(samples, samples, residual, block.area, depth)
