"""Secondary transforms: trained rotations of a luma block's lowest coefficients.

A separable transform spreads a slanting edge over many coefficients, and a rotation gathers it into a few.
It acts on coefficients counted in steps, so it needs no scaling list of its own. Each set of intra modes has
three rotations for each primary transform. Modes past the diagonal use their mirror images'.
A rectangle uses those of the square of its shorter side, for the mode that it has when squeezed to that.
"""

from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec import trained
from percodec.jit import I16, I32, I64, U8, OneOf, Ptr, aligned_zeros, inline, kernel, stack, table
from percodec.jit.vector import LANES, cast, load, load_pairs, pair_dot, repeat_pair, splat, store
from percodec.tools.frame import DC, DIAGONAL, FROM_LUMA, HEVC_MODES, Frame, Unit, is_inter
from percodec.tools.predict.intra import ANGLES
from percodec.tools.quantise import scaling_of
from percodec.tools.transform import COEFFICIENT_MAX, COEFFICIENT_MIN
from percodec.tools.tx_sizes import SIDES_OF, height_log2, width_log2

PRIMARIES = 4  # as in `reconstruct.LUMA_TRANSFORMS`
ROTATIONS = 3
TRANSFORMS = PRIMARIES * (1 + ROTATIONS)  # a unit's transform is its primary + PRIMARIES * its rotation
MATRIX_BITS = 10
# How many coefficients are rotated: in a 4x4 block, and in any other.
SMALL_SUPPORT, SUPPORT = LANES, 3 * LANES
SUPPORTS = (SMALL_SUPPORT, SUPPORT, SUPPORT)  # of each group of sizes: 4, 8, and larger
Support = Annotated[int, OneOf(SMALL_SUPPORT, SUPPORT)]
_SUPPORT_SIDE = 10  # rows and columns that hold it

_ANGLE_SETS = (0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 5, 6, 6, 7, 7, 8, 8)  # of modes 2 to 18
COPIED_SET = DC + 2 + _ANGLE_SETS[-1]  # for any block that is predicted from another
SETS = COPIED_SET + 1
_OWN_SETS = [DC + 1 + each for each in _ANGLE_SETS]
SET_OF_MODE = table(U8, [0, 1, *_OWN_SETS, *_OWN_SETS[-2::-1], *[COPIED_SET] * (FROM_LUMA - HEVC_MODES)])
MIRRORED_PRIMARY = table(U8, [0, 1, 3, 2])

_GROUP_START = table(I32, np.cumsum([0, *(SETS * PRIMARIES * ROTATIONS * n * n for n in SUPPORTS)]))


def support_places(size: int) -> NDArray[np.intp]:
    """The first places of a flat block, diagonal by diagonal from the lower left."""
    y, x = np.divmod(np.arange(size * size), size)
    return np.resize(np.lexsort((x, x + y)), SUPPORT)


def _places(width: int, height: int) -> list[NDArray[np.intp]]:
    """Returns them as they are, and mirrored."""
    y, x = np.divmod(support_places(min(width, height)), min(width, height))
    return [y * width + x, x * width + y]


def _squeezed_mode(mode: int, width: int, height: int) -> int:
    """Returns the mode whose slope is nearest, or the lower of two. Slopes are counted in 256ths."""
    if not DC < mode < HEVC_MODES:
        return mode
    upright = mode >= DIAGONAL
    slope = 8 * ANGLES[mode] * height // width if upright else 8 * ANGLES[mode] * width // height
    if slope < -256:  # it has turned past the diagonal
        upright, slope = not upright, 256 * 256 // slope
    modes = range(DIAGONAL, HEVC_MODES) if upright else range(DC + 1, DIAGONAL + 1)
    return min(modes, key=lambda other: abs(8 * ANGLES[other] - slope))


_PLACES = table(I16, [_places(*sides) for sides in SIDES_OF])
_SQUEEZED_MODE = table(
    U8, [[_squeezed_mode(mode, *sides) for mode in range(FROM_LUMA)] for sides in SIDES_OF]
)


def split_groups(numbers: NDArray[np.int16]) -> list[NDArray[np.int16]]:
    """The trained file, as matrices by set, primary and rotation. A row is a basis function."""
    starts = [_GROUP_START[group] for group in range(1, len(SUPPORTS))]
    parts = zip(np.split(numbers, starts), SUPPORTS, strict=True)
    return [part.reshape(SETS, PRIMARIES, ROTATIONS, count, count) for part, count in parts]


@cache
def paired_matrices(*, forward: bool) -> NDArray[np.int16]:
    """With pairs of rows interleaved, as `rotate` takes them."""
    groups = split_groups(trained.read_array("secondary_transforms"))
    groups = [group.swapaxes(-1, -2) if forward else group for group in groups]
    paired = [each.reshape(-1, 2, each.shape[-1]).swapaxes(1, 2).ravel() for each in groups]
    return np.concatenate(paired, out=aligned_zeros(sum(map(len, paired)), np.int16))


@inline
def _group_of(tx_size: int) -> int:
    return min(min(width_log2(tx_size), height_log2(tx_size)) - 2, 2)


@inline
def support_of(tx_size: int) -> int:
    return SUPPORT if _group_of(tx_size) else SMALL_SUPPORT


@inline
def _is_mirrored(unit: Unit, tx_size: int) -> bool:
    return DIAGONAL < _SQUEEZED_MODE[tx_size * FROM_LUMA + unit.mode] < HEVC_MODES


@inline
def places_for(unit: Unit, tx_size: int) -> Ptr[I16]:
    return _PLACES + (2 * tx_size + _is_mirrored(unit, tx_size)) * SUPPORT


@inline
def matrix_start(unit: Unit, transform: int, tx_size: int) -> int:
    """In `paired_matrices`."""
    primary = (
        MIRRORED_PRIMARY[transform % PRIMARIES] if _is_mirrored(unit, tx_size) else transform % PRIMARIES
    )
    mode_set = COPIED_SET if is_inter(unit) else SET_OF_MODE[_SQUEEZED_MODE[tx_size * FROM_LUMA + unit.mode]]
    number = (mode_set * PRIMARIES + primary) * ROTATIONS + transform // PRIMARIES - 1
    return _GROUP_START[_group_of(tx_size)] + number * support_of(tx_size) * support_of(tx_size)


@kernel
def rotate(rotated: Ptr[I32], values: Ptr[I16], matrix: Ptr[I16], terms: int, count: Support) -> None:
    """Only the first `terms` values count. The sums fit, since a matrix keeps a vector's length."""
    first = second = third = splat(0, I32, LANES)
    for term in range(0, terms, 2):
        pair, rows = repeat_pair(values + term, LANES), matrix + term * count
        first += pair_dot(pair, load_pairs(rows, LANES))
        if count == SUPPORT:
            second += pair_dot(pair, load_pairs(rows + 2 * LANES, LANES))
            third += pair_dot(pair, load_pairs(rows + 4 * LANES, LANES))
    store(rotated, first)
    store(rotated + LANES, second)
    store(rotated + 2 * LANES, third)


@kernel
def scale_support(
    scaled: Ptr[I16], frame: Frame, unit: Unit, levels: Ptr[I16], stride: int, steps: Ptr[I32], tx_size: int
) -> int:
    """Replaces what `dequantise` made of the support. Returns how many rows and columns that spans."""
    places, count, terms = places_for(unit, tx_size), support_of(tx_size), 0
    values, rotated, own_steps = stack(I16, SUPPORT), stack(I32, SUPPORT), stack(I32, SUPPORT)
    across, down = width_log2(tx_size), height_log2(tx_size)
    for i in range(count):
        values[i] = levels[(places[i] >> across) * stride + (places[i] & ((1 << across) - 1))]
        own_steps[i], terms = steps[places[i]], i + 1 if values[i] else terms
    rotate(rotated, values, frame.tools.rotations + matrix_start(unit, unit.transform, tx_size), terms, count)
    factor, shift = scaling_of(1 << (across + down), frame.sequence.bit_depth + MATRIX_BITS)
    for i in range(0, count, LANES):
        value = cast(load(rotated + i, LANES), I64) * cast(load(own_steps + i, LANES), I64) * factor
        store(values + i, min(max((value + (1 << shift >> 1)) >> shift, COEFFICIENT_MIN), COEFFICIENT_MAX))
    for i in range(count):
        scaled[places[i]] = values[i]
    return min(1 << min(across, down), _SUPPORT_SIDE)
