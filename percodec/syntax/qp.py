"""A QP for each quantisation group (7.3.8.14, 8.6.1)."""

from percodec.bitstream.entropy.cabac import BAD_VALUE, Cabac, code_bin, code_golomb, code_sign
from percodec.bitstream.entropy.contexts import QP_DELTA
from percodec.bitstream.params import MAX_QP
from percodec.jit import Struct, kernel
from percodec.tools.frame import Frame, quadrant, unit_at

_UNARY_BINS = 5


class QpGroup(Struct):
    qp: int  # of the latest CU: the predicted QP, until a delta is coded
    coded: bool


@kernel
def start_qp_group(group: QpGroup, frame: Frame, x: int, y: int) -> None:
    mask = (1 << frame.sequence.ctu_log2) - 1
    left = unit_at(frame, x - 1, y).qp if x & mask else group.qp
    above = unit_at(frame, x, y - 1).qp if y & mask else group.qp
    group.qp, group.coded = (left + above + 1) >> 1, False


@kernel
def code_qp(cabac: Cabac, frame: Frame, group: QpGroup, qp: int) -> None:
    depth_offset = 6 * (frame.sequence.bit_depth - 8)
    span = MAX_QP + 1 + depth_offset
    delta = (qp - group.qp + span // 2) % span - span // 2
    magnitude = 0
    while magnitude < _UNARY_BINS and code_bin(cabac, QP_DELTA + (magnitude > 0), abs(delta) > magnitude):
        magnitude += 1
    if magnitude == _UNARY_BINS:
        magnitude += code_golomb(cabac, abs(delta) - _UNARY_BINS, 0)
    delta = code_sign(cabac, magnitude, delta)
    if not -(span // 2) <= delta < span // 2:
        cabac.fault = BAD_VALUE
    group.qp, group.coded = (group.qp + delta + depth_offset) % span - depth_offset, True


@kernel
def _has_luma_levels(frame: Frame, x: int, y: int, log2: int) -> bool:
    coded = 0
    for unit_y in range(y, y + (1 << log2), 4):
        for unit_x in range(x, x + (1 << log2), 4):
            coded |= unit_at(frame, unit_x, unit_y).coded
    return coded != 0


@kernel
def has_levels(frame: Frame, x: int, y: int, log2: int) -> bool:
    """Of a CU. The first such CU in a group sends the QP."""
    unit = unit_at(frame, x, y)
    found = unit.coded != 0 or (unit.splits > 0 and _has_luma_levels(frame, x, y, unit.tu_log2))
    for index in range(4 if unit.tu_log2 < log2 else 0):
        part_x, part_y = quadrant(x, y, log2, index)
        found = found or has_levels(frame, part_x, part_y, log2 - 1)
    return found


@kernel
def settle_qp(frame: Frame, x: int, y: int, log2: int, qp: int) -> None:
    """A CU without levels sends no QP, so the encoder's units too must take the derived one."""
    for unit_y in range(y, y + (1 << log2), 4):
        for unit_x in range(x, x + (1 << log2), 4):
            unit_at(frame, unit_x, unit_y).qp = qp
