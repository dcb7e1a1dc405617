"""Tells text and graphics from photographs."""

import numpy as np

from percodec.picture import Plane

_AREA = 8
_MAX_ROWS = 96  # of areas that are looked at
_CONTRAST = 40  # 8-bit grey levels from an area's darkest to its lightest
_FLAT_SHARE = 0.2  # of an area's samples that equal the one to the left and the one above
_SHARP_SHARE = 0.3


def is_screen_content(luma: Plane, bit_depth: int) -> bool:
    """Drawn pictures have strong edges right beside exactly flat ground. Cameras all but never do."""
    rows, columns = len(luma) // _AREA, luma.shape[1] // _AREA
    areas = luma[: rows * _AREA, : columns * _AREA].reshape(rows, _AREA, columns, _AREA)
    areas = areas[:: rows // _MAX_ROWS + 1]
    if not areas.size:
        return False
    contrasty = areas.max(1).max(-1) - areas.min(1).min(-1) > _CONTRAST << (bit_depth - 8)
    inner = areas[:, 1:, :, 1:]
    equal = (inner == areas[:, 1:, :, :-1]) & (inner == areas[:, :-1, :, 1:])
    flat = equal.sum(1, np.uint8).sum(-1) > _FLAT_SHARE * (_AREA - 1) ** 2
    return bool((contrasty & flat).sum() > _SHARP_SHARE * contrasty.sum())
