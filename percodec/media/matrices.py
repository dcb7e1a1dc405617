"""The exact affine map between the samples of two formats (H.273, 8.3)."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from percodec.errors import MediaError
from percodec.picture import UNSPECIFIED, Chroma, Format

IDENTITY = 0  # the planes are G, B, R
BT709 = 1
BT601 = 6
YCGCO = 8
BT2020 = 9  # of non-constant luminance; also the code of its primaries
HDR_TRANSFERS = PQ, HLG = 16, 18
_RGB = -1  # the planes are R, G, B

# Kr and Kb in ten-thousandths, from H.273's table 4.
_LUMA_WEIGHTS = {1: (2126, 722), 4: (3000, 1100), 6: (2990, 1140), 7: (2120, 870), 9: (2627, 593)}

Matrix = list[list[Fraction]]


class Row(NamedTuple):
    """One target sample, before rounding: the offset plus each source plane's sample times its gain."""

    gains: tuple[Fraction, ...]
    offset: Fraction


def _space(format: Format) -> int:
    if format.rgb:
        return _RGB
    if format.matrix == IDENTITY and format.chroma is not Chroma.YUV444:
        return BT601
    return BT601 if format.matrix in (UNSPECIFIED, 5) else format.matrix  # 5 and 6 are one matrix


def is_full_range(format: Format) -> bool:
    """Where the source does not say, YCbCr has limited range, and grey and G, B, R have full range."""
    if format.rgb or format.full_range is not None:
        return format.rgb or bool(format.full_range)
    return format.chroma is Chroma.MONO or _space(format) == IDENTITY


def is_convertible(format: Format) -> bool:
    """The other matrices are not linear, or depend on the primaries."""
    return _space(format) in (_RGB, IDENTITY, YCGCO, *_LUMA_WEIGHTS)


def _from_rgb(space: int) -> Matrix:
    if space in (_RGB, IDENTITY):
        return [[Fraction(i == j) for i in range(3)] for j in ((0, 1, 2) if space == _RGB else (1, 2, 0))]
    if space == YCGCO:
        return [[Fraction(x, 4) for x in row] for row in ((1, 2, 1), (-1, 2, -1), (2, 0, -2))]
    if space not in _LUMA_WEIGHTS:
        raise MediaError(f"cannot convert colours with H.273 matrix {space}; write .yuv or .y4m instead")
    red, blue = (Fraction(weight, 10000) for weight in _LUMA_WEIGHTS[space])
    luma = [red, 1 - red - blue, blue]
    return [luma, *([((i == j) - luma[i]) / (2 - 2 * luma[j]) for i in range(3)] for j in (2, 0))]


def _inverse(m: Matrix) -> Matrix:
    def cofactor(i: int, j: int) -> Fraction:
        return m[i - 2][j - 2] * m[i - 1][j - 1] - m[i - 2][j - 1] * m[i - 1][j - 2]

    determinant = sum(m[0][j] * cofactor(0, j) for j in range(3))
    return [[cofactor(j, i) / determinant for j in range(3)] for i in range(3)]


def _levels(format: Format, full: bool) -> list[tuple[Fraction, Fraction]]:
    """For each plane, the code of zero and the number of codes in a unit."""
    step = Fraction(1 << format.bit_depth, 256)
    peak = Fraction((1 << format.bit_depth) - 1)
    luma = (Fraction(0), peak) if full else (16 * step, 219 * step)
    chroma = luma if _space(format) in (_RGB, IDENTITY) else (128 * step, peak if full else 224 * step)
    return [luma, chroma, chroma][: len(format.plane_shapes)]


def affine_map(source: Format, target: Format) -> list[Row]:
    """One row a target plane. From YCbCr to YCbCr, what the target leaves unsaid does not change."""
    space_in, space_out = _space(source), _space(target)
    full_in, full_out = is_full_range(source), is_full_range(target)
    if not target.rgb and not source.rgb:
        full_out = full_in if target.full_range is None else full_out
        if target.matrix == UNSPECIFIED and space_in != IDENTITY:
            space_out = space_in
    if source.chroma is Chroma.MONO:  # grey is the same in every matrix
        space_in = BT601 if space_out in (_RGB, IDENTITY) else space_out
    if space_in == space_out:
        mix = _from_rgb(_RGB)
    else:
        to_rgb, from_rgb = _inverse(_from_rgb(space_in)), _from_rgb(space_out)
        mix = [[sum((a[k] * to_rgb[k][i] for k in range(3)), Fraction()) for i in range(3)] for a in from_rgb]
    levels_in = _levels(source, full_in)
    rows = []
    for weights, (zero, unit) in zip(mix, _levels(target, full_out), strict=False):
        gains = tuple(weights[i] * unit / unit_in for i, (_, unit_in) in enumerate(levels_in))
        rows.append(Row(gains, zero - sum(gains[i] * zero_in for i, (zero_in, _) in enumerate(levels_in))))
    return rows
