"""The weights and chroma QPs of HDR pictures: by our model of the display, or by HM's two rules."""

import math

import numpy as np
from numpy.typing import NDArray

from percodec.media.matrices import BT2020, HDR_TRANSFERS
from percodec.perception.luminance import level_weights
from percodec.perception.masking import AREA
from percodec.picture import Format, Plane
from percodec.settings import Settings

# How much further a step of Cb and of Cr moves a colour than in BT.709, by the code of the primaries.
_CHROMA_GAINS = {BT2020: (1.14, 1.79), 11: (1.1, 1.29), 12: (1.1, 1.29)}
_BY_MEAN = 1  # of LumaLevelToDeltaQPMode


def is_modelled(settings: Settings, format: Format) -> bool:
    is_wanted = settings.hdr_model and settings.tune != "psnr" and not settings.lossless
    return is_wanted and format.transfer in HDR_TRANSFERS and format.bit_depth >= 8


def goes_by_level(settings: Settings, format: Format) -> bool:
    """Says whether a block's QP depends on its brightness."""
    return bool(settings.luma_qp_mode) or is_modelled(settings, format)


def _rounded(value: float) -> int:
    return int(value + math.copysign(0.5, value))


def wide_gamut_offsets(settings: Settings, format: Format, qp: float) -> tuple[int, ...]:
    """Returns what to add to the QP offsets of Cb and Cr."""
    if settings.wcg_enable:
        base = settings.wcg_qp_scale * qp + settings.wcg_qp_offset
        return tuple(
            min(_rounded(scale * base), 0) for scale in (settings.wcg_cb_scale, settings.wcg_cr_scale)
        )
    gains = _CHROMA_GAINS.get(format.primaries) if is_modelled(settings, format) and format.matrix else None
    return tuple(-round(6 * math.log2(gain)) for gain in gains) if gains else (0, 0)


def _by_hm(luma: Plane, settings: Settings, format: Format, group: int) -> NDArray[np.float64]:
    """HM gives each quantisation group the QP of its mean luma, or of its weighted maximum."""
    tops, lefts = (np.arange(0, side, group) for side in luma.shape)
    if settings.luma_qp_mode == _BY_MEAN:
        sums = np.add.reduceat(np.add.reduceat(luma, tops, 0, np.int32), lefts, 1)
        levels = sums / np.outer(np.diff(tops, append=len(luma)), np.diff(lefts, append=luma.shape[1]))
    else:
        levels = np.maximum.reduceat(np.maximum.reduceat(luma, tops, 0), lefts, 1) * settings.luma_qp_weight
    places = np.searchsorted(settings.luma_qp_levels, levels * 2.0 ** (10 - format.bit_depth) + 0.5, "right")
    factors = 2 ** (np.array((0, *settings.luma_qp_changes))[places] / 3)
    by_area = factors.repeat(group // AREA, 0).repeat(group // AREA, 1)
    return np.asarray(by_area[: len(luma) // AREA, : luma.shape[1] // AREA])


def importance_by_level(luma: Plane, settings: Settings, format: Format) -> NDArray[np.floating]:
    """Returns a factor on squared error for each area of masking. `format` has the mastering display."""
    if settings.luma_qp_mode:
        return _by_hm(luma, settings, format, 1 << settings.ctu_log2 - settings.qp_group_depth)
    weights = level_weights(format).take(luma[::2, ::2])
    return np.asarray(weights.reshape(len(luma) // AREA, AREA // 2, -1, AREA // 2).mean((1, 3)))
