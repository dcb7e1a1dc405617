"""Finds a prediction that the search has made already, since a CU often moves as a larger one does."""

from percodec.encoder.inter.state import (
    KEPT_CANDIDATES,
    SMALLEST_LOG2,
    Candidate,
    InterSearch,
)
from percodec.encoder.state import NO_COST
from percodec.jit import inline, kernel
from percodec.tools.frame import Frame
from percodec.tools.predict.inter import is_matched
from percodec.tools.predict.parts import PART_2Nx2N
from percodec.tools.references import Motion, same_motion

UNKNOWN = -1


@kernel
def find_known(inter: InterSearch, frame: Frame, motion: Motion, log2: int) -> int:
    """Looks among the candidates of the CUs in hand, from that size up. The result is for `known`."""
    for size in range(log2 - SMALLEST_LOG2, frame.sequence.ctu_log2 + 1 - SMALLEST_LOG2):
        cu = inter.cus[size]
        for index in range(cu.count):
            candidate = cu.candidates[index]
            other, is_whole = candidate.partition.motions[0], candidate.partition.shape == PART_2Nx2N
            is_alike = same_motion(other, motion) and is_matched(frame, other) == is_matched(frame, motion)
            if is_alike and is_whole and candidate.hoped < NO_COST:
                return size * KEPT_CANDIDATES + index
    return UNKNOWN


@inline
def known(inter: InterSearch, found: int) -> Candidate:
    return inter.cus[found // KEPT_CANDIDATES].candidates[found % KEPT_CANDIDATES]
