"""The forward way through a secondary transform."""

from percodec.encoder.state import Search
from percodec.jit import F32, I16, I32, Ptr, inline, kernel, stack
from percodec.tools.frame import Unit
from percodec.tools.quantise import STEP_ONE
from percodec.tools.secondary import MATRIX_BITS, SUPPORT, matrix_start, places_for, rotate, support_of

FRACTION = 64  # of a step, while coefficients are rotated
MOST_VALUE = 32767


@inline
def rotate_forward(rotated: Ptr[I32], values: Ptr[I16], search: Search, unit: Unit, transform: int) -> None:
    tx_size = search.target.block.tx_size
    matrix = search.objective.rotations + matrix_start(unit, transform, tx_size)
    rotate(rotated, values, matrix, support_of(tx_size), support_of(tx_size))


@kernel
def rotate_coefficients(coefficients: Ptr[F32], search: Search, unit: Unit) -> None:
    """They come back scaled by the steps of their new places, so the quantiser need not know."""
    block, values, rotated = search.target.block, stack(I16, SUPPORT), stack(I32, SUPPORT)
    places, count = places_for(unit, block.tx_size), support_of(block.tx_size)
    for i in range(count):
        value = coefficients[places[i]] * (FRACTION * STEP_ONE) / block.steps[places[i]]
        values[i] = int(min(max(value, -MOST_VALUE), MOST_VALUE))
    rotate_forward(rotated, values, search, unit, unit.transform)
    for i in range(count):
        coefficients[places[i]] = rotated[i] * block.steps[places[i]] / (FRACTION * STEP_ONE << MATRIX_BITS)
