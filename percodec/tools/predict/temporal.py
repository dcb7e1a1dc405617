"""Vectors taken from a reference picture's own motion (8.5.3.2.8), and what a picture keeps for that."""

from percodec.jit import Ptr, inline, kernel
from percodec.tools.frame import MODE_SKIP, Frame, Unit, is_inter, motion_at, reference_of, unit_at
from percodec.tools.predict.affine import Vector, set_affine, warped_vector
from percodec.tools.predict.parts import Part
from percodec.tools.references import LISTS, STORED_LOG2, UNUSED, Motion, Reference, StoredMotion, set_vector

_STORED = 1 << STORED_LOG2
MAX_VECTOR = 32767


@inline
def _scaled(component: int, factor: int) -> int:
    magnitude = (abs(component * factor) + 127) >> 8
    return max(-magnitude, -MAX_VECTOR - 1) if component * factor < 0 else min(magnitude, MAX_VECTOR)


@inline
def _scale_factor(distance: int, wanted: int) -> int:
    """Returns it in 256ths (8-179 to 8-183)."""
    distance, wanted = min(max(distance, -128), 127), min(max(wanted, -128), 127)
    inverse = (16384 + (abs(distance) >> 1)) // abs(distance)
    return min(max((wanted * (inverse if distance > 0 else -inverse) + 32) >> 6, -4096), 4095)


@kernel
def scale_vector(x: int, y: int, distance: int, wanted: int) -> tuple[int, int]:
    """From one distance in picture order to another."""
    if distance == wanted:
        return x, y
    factor = _scale_factor(distance, wanted)
    return _scaled(x, factor), _scaled(y, factor)


@inline
def _times(x: int, y: int, factor: int) -> Vector:
    return (x * factor + 128) >> 8, (y * factor + 128) >> 8


@kernel
def _scale_affine(
    motion: Motion, side: int, stored: StoredMotion, taken: int, factor: int, place: Vector
) -> None:
    """Takes a stored side with its slopes, and scales it about a place."""
    warp = stored.warps[taken]
    x, y = warped_vector(stored.x[taken], stored.y[taken], warp, place)
    across, down = _times(warp.xx, warp.yx, factor), _times(warp.xy, warp.yy, factor)
    set_affine(motion, side, place, _times(x, y, factor), across, down)


@inline
def stored_at(frame: Frame, reference: Reference, x: int, y: int) -> StoredMotion:
    stride = (frame.sequence.width + _STORED - 1) >> STORED_LOG2
    return reference.motion[(y >> STORED_LOG2) * stride + (x >> STORED_LOG2)]


@kernel
def _take_collocated(motion: Motion, frame: Frame, x: int, y: int, side: int, index: int) -> bool:
    """8.5.3.2.9."""
    stored = stored_at(frame, frame.references[frame.slice.collocated], x, y)
    taken = side if frame.slice.collocated_side == UNUSED else frame.slice.collocated_side
    taken = taken if stored.distance[taken] else 1 - taken
    reference = reference_of(frame, side, index)
    if not stored.distance[taken] or stored.long_term[taken] != reference.long_term:
        return False
    wanted = stored.distance[taken] if reference.long_term else reference.distance
    vector_x, vector_y = scale_vector(stored.x[taken], stored.y[taken], stored.distance[taken], wanted)
    set_vector(motion, side, index, vector_x, vector_y)
    if frame.tools.affine:
        factor = _scale_factor(stored.distance[taken], wanted)
        _scale_affine(motion, side, stored, taken, factor, (x, y))
    return True


@kernel
def take_temporal(motion: Motion, frame: Frame, part: Part, side: int, index: int) -> bool:
    """Sets one side of `motion`, from below the part's right corner or else from its centre, if it can."""
    if frame.slice.collocated == UNUSED:
        return False
    right, bottom, sequence = part.x + part.width, part.y + part.height, frame.sequence
    same_row = bottom >> sequence.ctu_log2 == part.y >> sequence.ctu_log2
    inside = same_row and right < sequence.width and bottom < sequence.height
    if inside and _take_collocated(motion, frame, right, bottom, side, index):
        return True
    return _take_collocated(motion, frame, part.x + part.width // 2, part.y + part.height // 2, side, index)


@inline
def _store_cu(stored: StoredMotion, frame: Frame, unit: Unit, motion: Motion) -> None:
    stored.cu_log2, stored.skipped = unit.cu_log2, unit.pred_mode == MODE_SKIP
    for side in range(LISTS):
        if motion.index[side] != UNUSED:
            reference = frame.references[motion.slot[side]]
            stored.x[side], stored.y[side] = motion.x[side], motion.y[side]
            stored.warps[side] = motion.warps[side]
            stored.distance[side], stored.long_term[side] = reference.distance, reference.long_term


@kernel
def store_motion(field: Ptr[StoredMotion], frame: Frame) -> None:
    """`field` starts as zeros."""
    for y in range(0, frame.sequence.height, _STORED):
        for x in range(0, frame.sequence.width, _STORED):
            if is_inter(unit_at(frame, x, y)):
                _store_cu(field[0], frame, unit_at(frame, x, y), motion_at(frame, x, y))
            field += 1
