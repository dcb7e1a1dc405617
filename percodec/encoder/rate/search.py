"""Finds the one QP at which a picture, or a short clip, has a wanted size."""

import math
from collections.abc import Callable

from percodec.bitstream.params import MAX_QP

SIZE_TOLERANCE = 0.02  # beyond which there is a warning
_SLACK = 0.015  # the search ends this far under the target or nearer, since a size is often a limit
_SLOPE = -0.11  # of ln(size) against QP: sizes halve about every 6
_QP_DECIMALS = 2
_MAX_TRIALS = 14


def search(
    size_at: Callable[[float], float], target: float, start: float, lowest: float
) -> dict[float, float]:
    """Tries QPs until a size is just under `target`, or none can be. Returns the size at each QP tried."""
    sizes: dict[float, float] = {}
    aim = target * (1 - _SLACK / 2)
    qp = min(max(start, lowest), MAX_QP)
    while qp not in sizes and len(sizes) < _MAX_TRIALS:
        sizes[qp] = size_at(qp)
        if target * (1 - _SLACK) <= sizes[qp] <= target:
            break
        qp = min(max(round(_next_qp(sizes, aim), _QP_DECIMALS), lowest), MAX_QP)
    return sizes


def _next_qp(sizes: dict[float, float], aim: float) -> float:
    error = {qp: math.log(size / aim) for qp, size in sizes.items()}
    large = max((qp for qp in error if error[qp] > 0), default=None)
    small = min((qp for qp in error if error[qp] <= 0), default=None)
    if large is not None and small is not None:
        # Kept off the ends, so that the bracket shrinks even where the size moves in steps.
        part = error[large] / (error[large] - error[small])
        margin = 0.05 if len(sizes) < 5 else 0.4
        return large + (small - large) * min(max(part, margin), 1 - margin)
    *earlier, last = error
    slope = (error[last] - error[earlier[-1]]) / (last - earlier[-1]) if earlier else _SLOPE
    return last - error[last] / min(slope, _SLOPE / 10)


def best_qp(sizes: dict[float, float], target: float) -> float:
    under = [qp for qp, size in sizes.items() if target * (1 - SIZE_TOLERANCE) <= size <= target]
    return min(under or sizes, key=lambda qp: abs(sizes[qp] - target))


def why_not(sizes: dict[float, float], best: float, target: float) -> str:
    if min(sizes.values()) > target:
        cause = f"even QP {max(sizes):g}, the coarsest tried, needs more; scale the input down"
    elif max(sizes.values()) < target:
        cause = f"even QP {min(sizes):g}, the finest tried, needs fewer; consider --lossless"
    else:
        cause = f"the size jumps past it near QP {best:g}"
    return f"the stream has {sizes[best]:.0f} bytes, not within 2% of the {target:.0f} asked for: {cause}"
