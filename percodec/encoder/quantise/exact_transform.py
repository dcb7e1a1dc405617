"""At the lowest QPs, the forward transform is the true inverse of the decoder's.

H.265's matrices are not quite orthogonal. With their transposes, a block with an edge from black to white
comes back wrong by up to 1% of the range, however small the steps are.
"""

import numpy as np

from percodec.jit import F32, I16, Ptr, inline, kernel, stack, table
from percodec.jit.vector import LANES, load, store
from percodec.perception.matrices import transform
from percodec.tools.frame import ALL_SIZES_AREA, MAX_AREA, SIZE_START, Unit
from percodec.tools.transform import BASES, basis

_FINE_BELOW_QP = 10  # whose step is about that error, at any bit depth


def _inverses(transposed: bool) -> Ptr[F32]:
    """They are scaled to give coefficients with the energy of the residual."""
    scaled = (basis(which, size) / (64 * size**0.5) for which in range(BASES) for size in (4, 8, 16, 32))
    return table(F32, np.concatenate([np.linalg.inv(m.T if transposed else m).ravel() for m in scaled]))


_DOWN, _ACROSS = _inverses(True), _inverses(False)


@inline
def has_fine_steps(unit: Unit) -> bool:
    return unit.qp < _FINE_BELOW_QP


@kernel
def exact_forward(coefficients: Ptr[F32], residual: Ptr[I16], log2: int, kind: int) -> None:
    """This takes the place of `tools.transform.forward`, for any kind but SKIP."""
    samples = stack(F32, MAX_AREA)
    for i in range(0, 1 << 2 * log2, LANES):
        store(samples + i, load(residual + i, LANES))
    down = _DOWN + kind // BASES * ALL_SIZES_AREA + SIZE_START[log2]
    across = _ACROSS + kind % BASES * ALL_SIZES_AREA + SIZE_START[log2]
    transform(coefficients, down, samples, across, 1 << log2)
