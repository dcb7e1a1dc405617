"""A merge candidate is tilted to fit the vectors round a CU, by least squares. So nothing is sent for it."""

from typing import Annotated

from percodec.jit import I8, I64, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import clear
from percodec.tools.frame import Frame, motion_at, unit_at
from percodec.tools.predict.affine import FINE_BITS, Vector, add_affine, centre_of, has_slopes, vector_at
from percodec.tools.predict.parts import Part, has_motion
from percodec.tools.references import LISTS, UNUSED, Motion

# So many quarters of the CU right and down, from the sample above left of it.
_PLACES = (
    (0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (7, 0), (0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (0, 7),
    (-3, 2), (2, -3), (-3, -3), (6, -3), (-3, 6),
)  # fmt: skip
_PLACE, _PLACE_COUNT = table(I8, _PLACES), len(_PLACES)
_FEWEST = 3
_RIDGE_BITS = 7  # the ridge is the CU's area, less so many bits


class _Sums(Struct):
    """u and v are a neighbour's place from the CU's centre, and d is how far its vector is off."""

    count: int
    u: int
    v: int
    uu: int
    uv: int
    vv: int
    d: Annotated[Ptr[I64], 2]  # for each component
    du: Annotated[Ptr[I64], 2]
    dv: Annotated[Ptr[I64], 2]


@inline
def _observe(sums: _Sums, u: int, v: int, off: Vector) -> None:
    sums.count, sums.u, sums.v = sums.count + 1, sums.u + u, sums.v + v
    sums.uu, sums.uv, sums.vv = sums.uu + u * u, sums.uv + u * v, sums.vv + v * v
    for axis in range(2):
        sums.d[axis] += off[axis]
        sums.du[axis] += off[axis] * u
        sums.dv[axis] += off[axis] * v


@kernel
def _gather(sums: _Sums, frame: Frame, part: Part, motion: Motion, side: int) -> None:
    """Takes the neighbours that point into the same picture, and not so far off as to be another object."""
    centre, limit = centre_of(part), (8 + part.width) << (FINE_BITS - 4)
    for index in range(_PLACE_COUNT):
        x = part.x - 1 + _PLACE[2 * index] * part.width // 4
        y = part.y - 1 + _PLACE[2 * index + 1] * part.width // 4
        if not has_motion(frame, part, x, y) or motion_at(frame, x, y).index[side] != motion.index[side]:
            continue
        other = motion_at(frame, x, y)
        if not has_slopes(other.warps[side]):  # then its vector is truest in the middle of its CU
            size = 1 << unit_at(frame, x, y).cu_log2
            x, y = (x & -size) + size // 2, (y & -size) + size // 2
        there, own = vector_at(other, side, (x, y)), vector_at(motion, side, (x, y))
        off = there[0] - own[0], there[1] - own[1]
        if max(abs(off[0]), abs(off[1])) <= limit:
            _observe(sums, x - centre[0], y - centre[1], off)


@inline
def _nearest(numerator: int, denominator: int) -> int:
    return (numerator + denominator // 2) // denominator


@kernel
def _solve(sums: _Sums, axis: int, area: int) -> tuple[int, int, int]:
    """Returns the plane of one component: its value at the centre, and its slopes across and down."""
    count, ridge = sums.count, sums.count * sums.count * area >> _RIDGE_BITS
    uu, vv = count * sums.uu - sums.u * sums.u + ridge, count * sums.vv - sums.v * sums.v + ridge
    uv = count * sums.uv - sums.u * sums.v
    du, dv = count * sums.du[axis] - sums.d[axis] * sums.u, count * sums.dv[axis] - sums.d[axis] * sums.v
    determinant = uu * vv - uv * uv
    across, down = _nearest(vv * du - uv * dv, determinant), _nearest(uu * dv - uv * du, determinant)
    return _nearest(sums.d[axis] - across * sums.u - down * sums.v, count), across, down


@kernel
def fit_to_neighbours(motion: Motion, frame: Frame, part: Part) -> None:
    """The part is a whole CU."""
    sums, area = stack(_Sums, 1), part.width * part.height
    for side in range(LISTS):
        clear(sums, 1)
        if motion.index[side] != UNUSED:
            _gather(sums[0], frame, part, motion, side)
        if sums[0].count >= _FEWEST:
            x, y = _solve(sums[0], 0, area), _solve(sums[0], 1, area)
            add_affine(motion, side, centre_of(part), (x[0], y[0]), (x[1], y[1]), (x[2], y[2]))
