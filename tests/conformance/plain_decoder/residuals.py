"""docs/format/residuals.md, and scaling and transformation (8.6)."""

import numpy as np

from percodec.bitstream.scaling import inter_lists

from .arithmetic import LEVEL_SCALE, cosine_matrix, exp2_singles, log2_singles, sine_matrix, single
from .jin import jnd_steps
from .picture import TRAINED, class_of, clip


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
    lists, side = inter_lists(lists) if block.home.inter else lists, min(block.size, 8)
    y, x = np.indices((block.size, block.size)) * side // block.size
    factors = np.array(lists.factors[block.n - 2][block.plane], np.int64)[side * y + x]
    factors[0, 0] = lists.dc[block.n - 2][block.plane]
    picture.seen.add("inter scaling list" if block.home.inter else ("scaling list", block.n))
    return factors


def _steps(picture, block, qp):
    if picture.tools.jnd and block.plane == 0 and not block.skipped:
        return jnd_steps(picture, block, qp)
    offset = 6 * (picture.depth - 8)
    if block.plane:
        name = "cb_qp_offset" if block.plane == 1 else "cr_qp_offset"
        qp += getattr(picture.sequence, name) + getattr(picture.header, name)
        qp = picture.chroma_qp(clip(qp, -offset, 57))
    qp += offset
    return _factors(picture, block) * LEVEL_SCALE[qp % 6] << qp // 6


def _rotation(picture, block):
    """docs/format/secondary.md: the rows and columns of the support, and the matrix."""
    mirrored, group = 19 <= block.mode <= 34, min(block.n - 2, 2)
    places = sorted(np.ndindex(block.size, block.size), key=lambda p: (sum(p), p[0]))[:48]
    x, y = np.transpose(places)
    mode = 36 - block.mode if mirrored else block.mode
    primary = (0, 1, 3, 2)[block.transform] if mirrored else block.transform
    numbers = np.load(TRAINED / "secondary_transforms.npy")
    table = np.split(numbers, [144 * 16**2, 144 * (16**2 + 48**2)])[group].reshape(12, 4, 3, len(x), len(x))
    own_set = 11 if block.home.inter else class_of(mode, (0, 1, 2, 4, 6, 8, 10, 11, 13, 15, 17, 35))
    picture.seen |= {
        ("rotation", block.n, mirrored),
        ("rotation set", own_set),
        ("rotation of inter", bool(block.home.inter)),
    }
    return (x, y) if mirrored else (y, x), table[own_set, primary, block.rotation - 1]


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
    scaled = values * steps + (1 << s - 1) >> s
    if block.rotation:
        places, matrix = _rotation(picture, block)
        scaled[places] = (
            values[places] @ matrix * np.broadcast_to(steps, values.shape)[places] + (1 << s + 9) >> s + 10
        )
    values = np.clip(scaled, -32768, 32767)
    if block.skipped:
        values <<= 5 + block.n
        picture.seen.add(("skip", block.n))
    else:
        transform = block.transform
        if not tools.sine_transforms:
            transform = int(block.plane == 0 and size == 4 and not block.home.inter)
        columns = (sine_matrix if transform in (1, 3) else cosine_matrix)(size)
        rows = (sine_matrix if transform in (1, 2) else cosine_matrix)(size)
        values = np.clip(columns.T @ values + 64 >> 7, -32768, 32767) @ rows
        picture.seen.add(("transform", transform, block.n))
    return values + (1 << 19 - picture.depth) >> 20 - picture.depth
