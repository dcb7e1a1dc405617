"""docs/format/output.md."""

from fractions import Fraction

import numpy as np

WEIGHTS = {1: "0.2126 0.0722", 4: "0.3 0.11", 6: "0.299 0.114", 7: "0.212 0.087", 9: "0.2627 0.0593"}
HALF = Fraction(1, 2)


def _space(format):
    if format.rgb:
        return "RGB"
    if format.matrix == 0 and format.chroma == 3:
        return "GBR"
    return 6 if format.matrix in (0, 2, 5) else format.matrix


def _is_full(format):
    if format.rgb or format.full_range is None:
        return format.chroma == 0 or _space(format) in ("RGB", "GBR")
    return format.full_range


def _from_rgb(space, r, g, b):
    if space in ("RGB", "GBR"):
        return (r, g, b) if space == "RGB" else (g, b, r)
    if space == 8:
        return (r + 2 * g + b) / 4, (2 * g - r - b) / 4, (r - b) / 2
    kr, kb = map(Fraction, WEIGHTS[space].split())
    y = kr * r + (1 - kr - kb) * g + kb * b
    return y, (b - y) / (2 - 2 * kb), (r - y) / (2 - 2 * kr)


def _to_rgb(space, y, cb, cr):
    if space in ("RGB", "GBR"):
        return (y, cb, cr) if space == "RGB" else (cr, y, cb)
    if space == 8:
        return y - cb + cr, y + cb, y - cb - cr
    kr, kb = map(Fraction, WEIGHTS[space].split())
    r, b = y + (2 - 2 * kr) * cr, y + (2 - 2 * kb) * cb
    return r, (y - kr * r - kb * b) / (1 - kr - kb), b


def _zeros_and_units(format, full):
    s, peak = Fraction(2**format.bit_depth, 256), Fraction(2**format.bit_depth - 1)
    luma = (0, peak) if full else (16 * s, 219 * s)
    chroma = luma if _space(format) in ("RGB", "GBR") else (128 * s, peak if full else 224 * s)
    return [luma, chroma, chroma][: 3 if format.chroma else 1]


def _exact(samples, coded, source):
    """The output samples for one position's coded samples."""
    space, full = _space(source), _is_full(source)
    if not coded.rgb and not source.rgb:
        full = _is_full(coded) if source.full_range is None else full
        space = _space(coded) if source.matrix == 2 and _space(coded) != "GBR" else space
    scales = _zeros_and_units(coded, _is_full(coded))
    values = [(sample - zero) / unit for sample, (zero, unit) in zip(samples, scales, strict=True)]
    if coded.chroma == 0:
        values = values * 3 if space in ("RGB", "GBR") else [*values, 0, 0]
    elif space != _space(coded):
        values = _from_rgb(space, *_to_rgb(_space(coded), *values))
    return [zero + unit * v for v, (zero, unit) in zip(values, _zeros_and_units(source, full), strict=False)]


def _axes(format, plane):
    """Step and start, down and then across."""
    siting = format.siting or 0
    down = (2, (HALF, 0, 1)[siting // 2]) if plane and format.chroma == 1 else (1, 0)
    return down, (2, siting % 2 * HALF) if plane and format.chroma in (1, 2) else (1, 0)


def _filter_matrix(given, wanted, inputs, outputs):
    matrix, w = np.zeros((outputs, inputs), np.int64), 2 if wanted[0] > given[0] else 1
    if given == wanted:
        return 256 * np.eye(outputs, dtype=np.int64)
    for row in range(outputs):
        c = Fraction(wanted[0] * row + wanted[1] - given[1]) / given[0]
        for k in range(int(c) - 5, int(c) + 6):
            d = abs(k - c) / w
            twice = 3 * d**3 - 5 * d**2 + 2 if d < 1 else -(d**3) + 5 * d**2 - 8 * d + 4 if d < 2 else 0
            matrix[row, min(max(k, 0), inputs - 1)] += round(128 * twice / w)
    return matrix


def _resampled(samples, given, wanted, shape):
    down, across = map(_filter_matrix, given, wanted, samples.shape, shape)
    return down @ samples @ across.T + 128 >> 8


def convert(planes, coded, source):
    count, results = len(planes), []
    offsets = _exact([0] * count, coded, source)
    responses = [_exact([int(i == k) for i in range(count)], coded, source) for k in range(count)]
    for plane, (offset, shape) in enumerate(zip(offsets, source.plane_shapes, strict=True)):
        total = np.full(shape, round((offset + HALF) * 2**42), np.int64)
        for k, samples in enumerate(planes):
            if gain := round((responses[k][plane] - offset) * 2**34):
                total += gain * _resampled(samples, _axes(coded, k), _axes(source, plane), shape)
        results.append(np.clip(total >> 42, 0, 2**source.bit_depth - 1))
    return results
