"""The two predictors of a motion vector that is sent (8.5.3.2.6, 8.5.3.2.7)."""

from typing import Annotated

from percodec.jit import I32, Ptr, Struct, inline, kernel, stack
from percodec.tools.frame import Frame, motion_at
from percodec.tools.predict.affine import centre_of, rounded_vector
from percodec.tools.predict.parts import Part, has_motion
from percodec.tools.predict.temporal import scale_vector, take_temporal
from percodec.tools.references import LISTS, UNUSED, Motion, set_vector

PREDICTORS = 2
_NEIGHBOURS = 3  # the most on one edge


class Predictors(Struct):
    count: int
    x: Annotated[Ptr[I32], PREDICTORS]
    y: Annotated[Ptr[I32], PREDICTORS]


class _Edge(Struct):
    """The neighbours that have motion, to the left or above, in the order in which they are tried."""

    count: int
    motions: Annotated[Ptr[Motion], _NEIGHBOURS]


@kernel
def _flatten(motion: Motion, side: int, part: Part) -> None:
    """Leaves the vector that affine motion has at a part's centre."""
    x, y = rounded_vector(motion, side, centre_of(part), 2)
    set_vector(motion, side, motion.index[side], x, y)


@inline
def _look(edge: _Edge, frame: Frame, part: Part, x: int, y: int) -> None:
    if has_motion(frame, part, x, y):
        edge.motions[edge.count] = motion_at(frame, x, y)
        for side in range(LISTS if frame.tools.affine else 0):
            _flatten(edge.motions[edge.count], side, part)
        edge.count += 1


@inline
def _append(found: Predictors, x: int, y: int) -> None:
    found.x[found.count], found.y[found.count] = x, y
    found.count += 1


@kernel
def _add_first(found: Predictors, frame: Frame, edge: _Edge, side: int, slot: int, scaled: bool) -> bool:
    """The first vector into the same picture; or, if `scaled`, into any picture of the same kind."""
    wanted = frame.references[slot]
    for place in range(edge.count):
        motion = edge.motions[place]
        for step in range(LISTS):
            taken = side ^ step
            if motion.index[taken] == UNUSED:
                continue
            other = frame.references[motion.slot[taken]]
            if other.long_term == wanted.long_term if scaled else motion.slot[taken] == slot:
                distance = wanted.distance if wanted.long_term else other.distance
                x, y = scale_vector(motion.x[taken], motion.y[taken], distance, wanted.distance)
                _append(found, x, y)
                return True
    return False


@kernel
def vector_predictors(found: Predictors, frame: Frame, part: Part, side: int, index: int) -> None:
    """For the entry `index` of the list `side`."""
    left, above, slot = stack(_Edge, 1)[0], stack(_Edge, 1)[0], frame.slice.lists[side].slots[index]
    found.count = left.count = above.count = 0
    _look(left, frame, part, part.x - 1, part.y + part.height)
    _look(left, frame, part, part.x - 1, part.y + part.height - 1)
    _look(above, frame, part, part.x + part.width, part.y - 1)
    _look(above, frame, part, part.x + part.width - 1, part.y - 1)
    _look(above, frame, part, part.x - 1, part.y - 1)
    if not _add_first(found, frame, left, side, slot, False):
        _add_first(found, frame, left, side, slot, True)
    _add_first(found, frame, above, side, slot, False)
    if left.count == 0:  # only one of the two may be scaled
        _add_first(found, frame, above, side, slot, True)
    if found.count == PREDICTORS and found.x[0] == found.x[1] and found.y[0] == found.y[1]:
        found.count = 1
    temporal = stack(Motion, 1)[0]
    if found.count < PREDICTORS and take_temporal(temporal, frame, part, side, index):
        _flatten(temporal, side, part)
        _append(found, temporal.x[side], temporal.y[side])
    while found.count < PREDICTORS:
        _append(found, 0, 0)
