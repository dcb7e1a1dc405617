"""What the search in P and B pictures works with, beside `state.Search`."""

from typing import Annotated

import numpy as np

from percodec.bitstream.params import MAX_REFERENCES
from percodec.encoder.state import COMPENSATED_AREA, SIZES, Snapshot
from percodec.jit import F32, I16, Ptr, Struct, aligned_empty, inline
from percodec.syntax.qp import QpGroup
from percodec.tools.frame import CTU_AREA, Unit
from percodec.tools.references import LISTS, Motion

MAX_PARTS = 2  # four 8x8 parts are never tried: four 8x8 CUs do as well
KEPT_CANDIDATES = 6  # of one CU
SEED_LOG2 = 4  # the lookahead has a vector for each 16x16 area
LONGEST_VECTOR = 4095  # samples, so that any two vectors have a difference that can be sent
SMALLEST_LOG2, CU_SIZES = 3, 5
# A prediction is judged in blocks of one size. Else a CU would be split merely to have it judged otherwise.
JUDGED_LOG2 = 4

# The steps in the search of a CU that may be left out, in their order. `gains.py` decides.
STEPS = 8
MERGES, VECTORS, SHAPES, SPLIT, RESIDUAL, RIVAL, TRANSFORMS, INTRA = range(STEPS)
CLUES = 32


class InterEffort(Struct):
    """How hard to look; `control/effort.py` has the presets. A margin is a factor on the best rough cost."""

    price: float  # of time: the bits that a millisecond of search must be expected to save
    listed: int  # merge candidates that are looked at
    refines: bool  # whether rough costs are of predictions with bilateral matching and optical flow
    merges: int  # further merge candidates that are judged, after the first of the list
    rivals: int  # further candidates that may be tried with a residual, after the likeliest
    margin: float  # for a candidate to be judged
    shape_margin: float  # for a CU in two parts
    search_range: int  # in samples
    patience: int  # rounds of the widening search that may find nothing better
    reference_margin: float  # for a reference picture to be searched in fractions of a sample
    fractions: int  # after the flow has been followed: 1 tries the quarter samples round it, 2 the halves too
    bi_rounds: int  # of refining one vector while the other stays
    shapes: int  # how many of H.265's are open: 1 is whole CUs, 3 adds halves, and 8 quarters too
    affine_bits: float  # an affine difference is sought for a CU whose outlook is above this
    intra_margin: float  # for intra prediction to be tried


class Vector(Struct):
    x: I16
    y: I16


class Partition(Struct):
    """One way to predict a CU."""

    shape: int
    motions: Annotated[Ptr[Motion], MAX_PARTS]


class Costs(Struct):
    """Says what a prediction's error costs in one block, over all planes."""

    unsent: F32  # without a residual
    hoped: F32  # a guess, with one
    peak: F32  # its largest coefficient, if that is not sent


class Candidate(Struct):
    """A partition that has been predicted and judged."""

    partition: Partition
    bits: float  # of its header
    unsent: float  # its cost without a residual
    hoped: float  # a guess at its cost with one
    peak: float  # what its largest coefficient costs if it is not sent
    is_tried: bool  # with a residual
    unit: Unit  # without one
    blocks: Annotated[Ptr[Costs], CTU_AREA >> 2 * JUDGED_LOG2]  # by their place in the CTU
    samples: Ptr[I16]  # in `InterSearch.predictions`


class Lesson(Struct):
    """What came of the steps of one CU, for `scripts/fit_gains.py`."""

    is_wanted: bool  # then every step is taken
    asked: Annotated[Ptr[I16], STEPS]
    clues: Annotated[Ptr[F32], STEPS * CLUES]
    before: Annotated[Ptr[F32], STEPS]  # the cost that the step set out to lower
    outlook: F32
    by_motion: F32
    whole: F32
    split: F32


class Cu(Struct):
    """A coding unit under search."""

    x: int
    y: int
    log2: int
    qp: int
    qp_bits: float  # what sending it would take, if the CU gets a residual
    rough: float  # the lowest rough cost; NO_COST until a step needs one
    first_bits: float  # of the first merge candidate
    count: int
    candidates: Annotated[Ptr[Candidate], KEPT_CANDIDATES]
    leader: int  # the candidate with the lowest cost, known or hoped
    outlook: float  # that cost
    plain: int  # the best candidate without a residual
    coded: int  # the best with one, which is in `InterSearch.coded`
    coded_cost: float
    level_bits: float  # its share of that
    split: float  # the cost of four smaller CUs, which are in the frame
    is_put_aside: bool  # or else in `InterSearch.aside`
    described: int  # the candidate that the clues tell of
    clues: Annotated[Ptr[F32], CLUES]
    lesson: int  # its place in `InterObjective.lessons`, or -1


class InterObjective(Struct):
    """What is the same for the whole picture."""

    effort: InterEffort
    networks: Ptr[F32]  # `gains.networks`
    seeds: Ptr[Vector]  # the lookahead's vectors, by 16x16 area, list and entry
    seed_entries: int  # the others' are scaled from the first's
    seed_columns: int  # 0 if there are none
    seed_rows: int
    lessons: Ptr[Lesson]  # by 8x8 area and size
    has_lessons: bool


class InterSearch(Struct):
    """One thread's state."""

    objective: InterObjective
    group: QpGroup  # as the syntax will find it
    rough_scale: float  # bits for a unit of SATD, in the CU in hand
    # What each size of CU found in each reference picture. It starts the search of its parts and children.
    vectors: Annotated[Ptr[Vector], SIZES * MAX_REFERENCES]
    cus: Annotated[Ptr[Cu], CU_SIZES]  # the one in hand, and those that it is part of
    predictions: Ptr[I16]  # room for those of all their candidates
    coded: Annotated[Ptr[Snapshot], 4]
    aside: Annotated[Ptr[Snapshot], 4]
    aside_motions: Annotated[Ptr[Motion], CTU_AREA // 16]


def new_inter_search(objective: InterObjective) -> InterSearch:
    room = aligned_empty(CU_SIZES * KEPT_CANDIDATES * COMPENSATED_AREA, np.int16)
    return InterSearch(objective=objective, predictions=room)


@inline
def whole_cost(cu: Cu) -> float:
    """The lowest that is known, in one CU predicted by motion."""
    return min(cu.candidates[cu.plain].unsent, cu.coded_cost)


@inline
def seed_at(objective: InterObjective, x: int, y: int, side: int, entry: int) -> Vector:
    row = min(y >> SEED_LOG2, objective.seed_rows - 1)
    column = min(x >> SEED_LOG2, objective.seed_columns - 1)
    area = row * objective.seed_columns + column
    return objective.seeds[(LISTS * area + side) * objective.seed_entries + entry]
