"""From how a motion is coded to its vectors."""

from percodec.jit import Ptr, inline, kernel, stack
from percodec.tools.frame import Frame
from percodec.tools.predict.affine import add_difference, has_difference
from percodec.tools.predict.amvp import Predictors, vector_predictors
from percodec.tools.predict.merge import MERGE_ROOM, merge_candidates
from percodec.tools.predict.parts import Part
from percodec.tools.predict.template_merge import ordered_candidates
from percodec.tools.references import LISTS, UNUSED, Motion, copy_side, drop_side


@kernel
def merge_list(found: Ptr[Motion], frame: Frame, part: Part, wanted: int) -> None:
    """Its first `wanted` entries. `found` has MERGE_ROOM."""
    if frame.tools.template_merge:
        ordered_candidates(found, frame, part)
    else:
        merge_candidates(found, frame, part, wanted)


@inline
def _add_predictors(motion: Motion, frame: Frame, part: Part) -> None:
    predictors = stack(Predictors, 1)[0]
    for side in range(LISTS):
        if motion.index[side] == UNUSED:
            drop_side(motion, side)
        else:
            vector_predictors(predictors, frame, part, side, motion.index[side])
            motion.x[side] = predictors.x[motion.predictor[side]] + motion.dx[side]  # wraps, as 8-194 asks
            motion.y[side] = predictors.y[motion.predictor[side]] + motion.dy[side]


@kernel
def derive_motion(motion: Motion, frame: Frame, part: Part) -> None:
    """8.5.3.2.1."""
    if motion.merge:
        found = stack(Motion, MERGE_ROOM)
        merge_list(found, frame, part, motion.merge)
        for side in range(LISTS):
            copy_side(motion, side, found[motion.merge - 1])
    else:
        _add_predictors(motion, frame, part)
    if has_difference(motion, 0):
        add_difference(motion, part)
