"""A CTU's sample adaptive offsets (7.3.8.3)."""

from percodec.bitstream.entropy.cabac import Cabac, code_bin, code_bits, code_sign, code_unary
from percodec.bitstream.entropy.contexts import SAO_MERGE, SAO_TYPE
from percodec.jit import Ptr, kernel
from percodec.jit.vector import copy
from percodec.tools.availability import has_above, has_left
from percodec.tools.frame import MAX_PLANES, Frame, Sao, ctu_entry
from percodec.tools.loop.sao import BAND, BAND_BITS, EDGE, FROM_ABOVE, FROM_LEFT, OFF, OWN, max_offset


@kernel
def code_sao_plane(cabac: Cabac, frame: Frame, planes: Ptr[Sao], plane: int) -> None:
    """Cr shares Cb's kind and edge class."""
    sao = planes[plane]
    if plane == 2:
        sao.kind = planes[1].kind
    elif code_bin(cabac, SAO_TYPE, sao.kind != OFF):
        sao.kind = BAND + code_bits(cabac, sao.kind == EDGE, 1)
    else:
        sao.kind = OFF
    if sao.kind == OFF:
        return
    for index in range(4):
        magnitude = code_unary(cabac, abs(sao.offsets[index]), max_offset(frame))
        negative = index >= 2 if sao.kind == EDGE else sao.offsets[index] < 0
        sao.offsets[index] = -magnitude if negative else magnitude
    if sao.kind == BAND:
        for index in range(4):
            sao.offsets[index] = code_sign(cabac, abs(sao.offsets[index]), sao.offsets[index])
        sao.position = code_bits(cabac, sao.position, BAND_BITS)
    else:
        sao.position = planes[1].position if plane == 2 else code_bits(cabac, sao.position, 2)


@kernel
def code_sao(cabac: Cabac, frame: Frame, column: int, row: int) -> None:
    planes = frame.work.sao + ctu_entry(frame, column, row)
    merge, x, y = OWN, column << frame.sequence.ctu_log2, row << frame.sequence.ctu_log2
    if has_left(frame, x, y) and code_bin(cabac, SAO_MERGE, planes[0].merge == FROM_LEFT):
        merge = FROM_LEFT
    elif has_above(frame, x, y) and code_bin(cabac, SAO_MERGE, planes[0].merge == FROM_ABOVE):
        merge = FROM_ABOVE
    if merge == OWN:
        for plane in range(frame.sequence.planes):
            if frame.layers[plane].sao:
                code_sao_plane(cabac, frame, planes, plane)
    else:
        copy(planes, planes - MAX_PLANES * (1 if merge == FROM_LEFT else frame.sequence.columns), MAX_PLANES)
    planes[0].merge = merge
