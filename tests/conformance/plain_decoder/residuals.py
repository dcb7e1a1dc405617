"""docs/format/residuals.md, and scaling and transformation (8.6)."""

import numpy as np

from .arithmetic import LEVEL_SCALE, cosine_matrix, exp2_singles, log2_singles, sine_matrix, single
from .jin import jnd_steps
from .picture import clip


def _curve(curve, n):
    v, u = single(np.indices((1 << n, 1 << n))) + 0.25
    octaves = log2_singles(u * u + v * v + u * v * (curve.oblique / 4)) * 0.5 + (curve.knee / 16 - n - 1)
    nearness = 1 / (exp2_singles(octaves * 2) * 9 + 1)
    above = np.maximum(octaves, 0)
    power = above * above * (curve.steepness / 128) - log2_singles(nearness * (curve.boost / 4) + 1) * 0.5
    return np.minimum(exp2_singles(power) * curve.luma_floor + 0.5, 255).astype(np.int64)


def _factors(picture, block):
    curve, lists = picture.tools.curve, picture.sequence.scaling_lists
    if block.skipped and (block.size > 4 or picture.tools.entropy):
        return 16
    if curve:
        return curve.chroma_floor if block.plane else _curve(curve, block.n)
    if not lists:
        return 16
    side = min(block.size, 8)
    y, x = np.indices((block.size, block.size)) * side // block.size
    factors = np.array(lists.factors[block.n - 2][block.plane], np.int64)[side * y + x]
    factors[0, 0] = lists.dc[block.n - 2][block.plane]
    picture.seen.add(("scaling list", block.n))
    return factors


def _steps(picture, block, qp):
    if picture.tools.jnd and block.plane == 0 and not block.skipped:
        return jnd_steps(picture, block)
    offset = 6 * (picture.depth - 8)
    if block.plane:
        name = "cb_qp_offset" if block.plane == 1 else "cr_qp_offset"
        qp += getattr(picture.sequence, name) + getattr(picture.header, name)
        qp = picture.chroma_qp(clip(qp, -offset, 57))
    qp += offset
    return _factors(picture, block) * LEVEL_SCALE[qp % 6] << qp // 6


def residual(picture, block, levels, qp):
    tools, size = picture.tools, block.size
    values = np.zeros((size, size), np.int64)
    for (x, y), level in levels.items():
        values[y, x] = level
    if block.home.bypass:
        return values
    steps, s = _steps(picture, block, qp), picture.depth + block.n - 5
    if tools.trellis:
        steps = steps * tools.trellis.step >> 6
    values = np.clip(values * steps + (1 << s - 1) >> s, -32768, 32767)
    if block.skipped:
        values <<= 5 + block.n
        picture.seen.add(("skip", block.n))
    else:
        transform = block.transform if tools.sine_transforms else int(block.plane == 0 and size == 4)
        columns = (sine_matrix if transform in (1, 3) else cosine_matrix)(size)
        rows = (sine_matrix if transform in (1, 2) else cosine_matrix)(size)
        values = np.clip(columns.T @ values + 64 >> 7, -32768, 32767) @ rows
        picture.seen.add(("transform", transform, block.n))
    return values + (1 << 19 - picture.depth) >> 20 - picture.depth
