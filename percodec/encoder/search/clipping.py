"""Finds levels that did not fit 16 bits although the search split their blocks as far as it could."""

from percodec.encoder.quantise.rdoq import MAX_IDEAL
from percodec.jit import array_of
from percodec.tools.frame import MODE_INTER, Frame

_AT_THE_LIMIT = MAX_IDEAL - 4  # RDOQ, the trellis and sign hiding may each lower a level a little


def needs_higher_qp(frame: Frame) -> bool:
    """Of a frame that has been searched. JND steps do not go by the QP, so their plane does not count."""
    for plane in range(bool(frame.tools.jnd), frame.sequence.planes):
        layer = frame.layers[plane]
        levels = array_of(layer.levels)
        if max(levels.max(), -levels.min()) >= _AT_THE_LIMIT:
            rows, columns = (abs(levels) >= _AT_THE_LIMIT).nonzero()
            units = array_of(frame.work.units)[rows << layer.shift_y >> 2, columns << layer.shift_x >> 2]
            if (units["pred_mode"] <= MODE_INTER).any():  # under the other modes lie levels of lost trials
                return True
    return False
