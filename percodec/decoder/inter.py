"""Builds the CTUs of P and B slices. They have their own program, so that stills compile none of it."""

from percodec.decoder.ctu import build_blocks, parse_ctu
from percodec.jit import kernel, stack
from percodec.syntax.coding_tree import Substream
from percodec.tools.frame import MODE_NO_RESIDUAL, Frame, Unit, is_inter, motion_at, quadrant, unit_at
from percodec.tools.planes import Planes
from percodec.tools.predict.derive import derive_motion
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.parts import Part, paint_motion, part_count, place_part
from percodec.tools.reconstruct import Block
from percodec.tools.references import Motion


@kernel
def _compensate(frame: Frame, x: int, y: int, unit: Unit) -> None:
    """Puts a CU's prediction in the picture."""
    part, motions, targets = stack(Part, 1)[0], stack(Motion, 1), stack(Planes, 1)[0]
    luma, chroma = frame.layers[0], frame.layers[1]
    for index in range(part_count(unit.shape)):
        place_part(part, x, y, unit.cu_log2, unit.shape, index)
        motions[0] = motion_at(frame, part.x, part.y)
        derive_motion(motions[0], frame, part)
        paint_motion(frame, part, motions[0])
        chroma_offset = (part.y >> chroma.shift_y) * chroma.stride + (part.x >> chroma.shift_x)
        targets.luma = luma.samples + part.y * luma.stride + part.x
        targets.blue, targets.red = chroma.samples + chroma_offset, frame.layers[2].samples + chroma_offset
        predict_part(targets, (luma.stride, chroma.stride), frame, part, motions[0], frame.sequence.planes)


@kernel
def build_cus(frame: Frame, block: Block, x: int, y: int, log2: int) -> None:
    if x >= frame.sequence.width or y >= frame.sequence.height:
        return
    unit = unit_at(frame, x, y)
    if unit.cu_log2 < log2:
        for index in range(4):
            part_x, part_y = quadrant(x, y, log2, index)
            build_cus(frame, block, part_x, part_y, log2 - 1)
        return
    if is_inter(unit):
        _compensate(frame, x, y, unit)
    if unit.pred_mode < MODE_NO_RESIDUAL:
        build_blocks(frame, block, x, y, log2)


@kernel
def decode_inter_ctus(stream: Substream, frame: Frame, row: int, first: int, end: int) -> int:
    """Returns the reader's fault."""
    block, log2 = stack(Block, 1)[0], frame.sequence.ctu_log2
    for column in range(first, end):
        if not parse_ctu(stream, frame, column, row):
            break
        build_cus(frame, block, column << log2, row << log2, log2)
    return stream.cabac.fault
