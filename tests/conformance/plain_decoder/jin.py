"""docs/format/jin.md."""

from functools import cache

import numpy as np

from .arithmetic import LEVEL_SCALE, LN2, cosine_matrix, exp2, exp2_singles, log2, log2_singles, single, total
from .picture import TEMPLATE
from .searches import candidates, rank


def _template_offsets(block):
    return [(-block.size, 0)] * (block.x > 0) + [(0, -block.size)] * (block.y > 0)


def _neighbours(block):
    return [(block.x + i, block.y + j) for i, j in _template_offsets(block)]


def _mean(values):
    """Python's own `sum` makes up for rounding, from 3.12."""
    return float(np.cumsum(values)[-1]) / len(values)


def _spectrum(samples, depth):
    size = len(samples)
    matrix, s = cosine_matrix(size), size.bit_length() - 1 + depth - 9
    return single(matrix @ (samples @ matrix.T + (1 << s - 1) >> s)) * (2**s / (4096 * size))


@cache
def _frequency_and_gain(vision, size):
    j, i = np.indices((size, size))
    u, v = i / (2 * size * (vision.pixel_width / 1e6)), j / (2 * size * (vision.pixel_height / 1e6))
    square = np.maximum(u * u + v * v, 1e-12)
    sine = 2 * u * v / square
    alphas = np.array([exp2(k / 2) / size for k in range(3)])[np.sign(i) + np.sign(j)]
    oblique = 0.7 + (1 - 0.7) * (1 - sine * sine)
    gain = 256 / (2 * alphas * (vision.luminance_range / 100) * oblique)
    return log2_singles(single(np.maximum(square, 1))) * 0.5, log2_singles(single(gain))


def _thresholds(picture, size, maskers):
    vision, jnd, g = picture.tools.vision, picture.tools.jnd, 1 << picture.depth - 8
    zeta, grey, magnitude = jnd.zeta / 1024 if jnd else 1, 128, 128 / size
    if spectra := [_spectrum(picture.luma(*corner, size), picture.depth) for corner in maskers]:
        magnitude = _mean([total(abs(f)) / (size * size * g) for f in spectra])
        grey = _mean([float(f[0, 0]) / (size * g) for f in spectra])
    background = max(grey, 1) if vision.local_luminance else 1
    luminance = log2(vision.min_luminance / 1000 + vision.luminance_range / 100 * background / 256)
    dim = min(luminance - log2(300), 0)
    floor = luminance + (1 - 0.649) * max(log2(13.45) - luminance, 0) + log2(zeta / 94.7)
    peak, steepness = log2(6.78) + 0.182 * dim, 3.125 * exp2(0.0706 * dim) * 0.3010299956639812
    frequency, gain = _frequency_and_gain(vision, size)
    d = frequency - peak
    t = gain + floor + d * d * steepness
    t = t + np.maximum(log2(magnitude) - t, 0) * 0.6
    thresholds = exp2_singles(np.minimum(t, 40) + (picture.depth - 8))
    dc = 17 * (1 - exp2(log2(grey / 127) / 2)) + 3 if grey <= 127 else 3 * (grey - 127) / 128 + 3
    thresholds[0, 0] = zeta * dc * g
    return thresholds


def _step(qp):
    return LEVEL_SCALE[qp % 6] << (qp + 24) // 6


def jnd_steps(picture, block, qp):
    masking, g = picture.tools.jnd.masking, 1 << picture.depth - 8
    maskers = block.matches if masking != 1 else []
    if not maskers or masking == 2:
        maskers = maskers + _neighbours(block)
    if block.home.inter:
        maskers = [(block.x, block.y)]
        picture.seen.add("masked by its prediction")
    gain = _step(qp) / _step(picture.tools.inter.jnd_qp) if picture.tools.inter else 1
    picture.seen.add(("masking", masking, block.mode == TEMPLATE))
    picture.seen.add(("local luminance", picture.tools.vision.local_luminance))
    steps = _thresholds(picture, block.size, maskers) * (2 * gain)
    return (np.clip(steps, np.float32(0.625 * g), np.float32(32768 * g)) * 1024 + 0.5).astype(np.int64)


def _ssim(a, b, depth):
    peak = (1 << depth) - 1
    ma, mb = int(a.sum()) / a.size, int(b.sum()) / a.size
    means = ma * ma + mb * mb
    variances = int((a * a + b * b).sum()) / a.size - means
    covariance = int((2 * a * b).sum()) / a.size - 2 * ma * mb
    c1, c2 = 0.0001 * peak * peak, 0.0009 * peak * peak
    return (2 * ma * mb + c1) * (covariance + c2) / ((means + c1) * (variances + c2))


def _term(picture, a, b, thresholds):
    template, g = picture.tools.template, 1 << picture.depth - 8
    if template.metric == 2:
        return int(((a - b) ** 2).sum()) / (a.size * g * g)
    if template.metric == 3:
        return int(abs(a - b).sum()) / (a.size * g)
    if template.metric == 1:
        return _ssim(a, b, picture.depth)
    r = _spectrum(a - b, picture.depth) / thresholds
    return _ssim(a, b, picture.depth) / max(template.gamma / 1000 * (log2(total(r * r)) * LN2 / 2), 0.02)


def _matches(picture, block):
    """Scores and corners, best first."""
    template, size, offsets = picture.tools.template, block.size, _template_offsets(block)
    most, reach = 1 if template.combiner == 3 else template.candidates, template.reach * size
    corners = candidates(picture, block, reach, reach, reach, size)
    if template.shortlist:
        g = max(size // 8, 1)
        grid = range(g // 2, size, g)
        probes = [(i + column, j + row) for i, j in offsets for row in grid for column in grid]
        corners = rank(picture, block, corners, probes, max(template.shortlist, most))
    thresholds = _thresholds(picture, size, _neighbours(block)) if template.metric == 0 else None
    own, matches = [picture.luma(*corner, size) for corner in _neighbours(block)], []
    for u, v in corners:
        theirs = [picture.luma(u + i, v + j, size) for i, j in offsets]
        mean = _mean([_term(picture, a, b, thresholds) for a, b in zip(own, theirs, strict=True)])
        quality = single(mean if template.metric < 2 else 1 / (1 + mean)).item()
        matches.insert(sum(score >= quality for score, _ in matches), (quality, (u, v)))
        del matches[most:]
    return matches


def template_matching(picture, block):
    template, matches = picture.tools.template, _matches(picture, block)
    block.matches, count = [corner for _, corner in matches], len(matches)
    if not matches:
        picture.seen.add("template without matches")
        return picture.grey(block.size)
    picture.seen |= {("combiner", template.combiner), ("metric", template.metric, template.shortlist > 0)}
    blocks = np.array([picture.luma(*corner, block.size) for corner in block.matches])
    if template.combiner == 2:
        blocks.sort(0)
        return blocks[(count - 1) // 2] + blocks[count // 2] + 1 >> 1
    q = np.array([max(score, 1e-9) for score, _ in matches])
    weights = (q / np.cumsum(q)[-1] * 4096).astype(np.int64)
    if template.combiner == 1:
        changes = np.array(block.changes[:count])
        weights += 4096 * changes - changes.sum() * weights >> 3
    weights[0] = 4096 - weights[1:].sum()
    return picture.clipped(np.tensordot(weights, blocks, 1) + 2048 >> 12)
