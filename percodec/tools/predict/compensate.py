"""From an inter CU's motions to its prediction. The encoder and the decoder share this."""

from percodec.jit import Ptr, kernel
from percodec.tools.frame import Frame
from percodec.tools.planes import Planes
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.parts import Part, paint_motion, set_slots
from percodec.tools.predict.wedges import paint_wedge, predict_wedge
from percodec.tools.references import Motion


@kernel
def place_motion(frame: Frame, part: Part, motions: Ptr[Motion], wedge: int) -> None:
    """Puts a part's motion in the frame; or with `Unit.wedge` its two, each with both merge indices."""
    if wedge:
        motions[1].merge, motions[1].second_merge = motions[0].merge, motions[0].second_merge
        set_slots(motions[0], frame)
        set_slots(motions[1], frame)
        paint_wedge(frame, part, motions, wedge - 1)
    else:
        paint_motion(frame, part, motions[0])


@kernel
def compensate(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motions: Ptr[Motion], wedge: int
) -> None:
    """Follows `place_motion`. `targets` and `strides` are as for `predict_part`."""
    if wedge:
        predict_wedge(targets, strides, frame, part, motions, wedge - 1)
    else:
        predict_part(targets, strides, frame, part, motions[0], frame.sequence.planes)
