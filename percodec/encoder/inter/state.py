"""What the search in P and B pictures works with, beside `state.Search`."""

from typing import Annotated

from percodec.bitstream.params import MAX_REFERENCES
from percodec.encoder.state import COMPENSATED_AREA, SIZES, Snapshot
from percodec.jit import I16, Ptr, Struct
from percodec.syntax.qp import QpGroup
from percodec.tools.frame import MAX_CTU, Unit
from percodec.tools.references import Motion

MAX_PARTS = 2  # four 8x8 parts are never tried: four 8x8 CUs do as well
SEED_LOG2 = 4


class InterEffort(Struct):
    """How hard to look; `control/effort.py` has the presets. A margin is a factor on the best rough cost."""

    merges: int  # merge candidates that get a full trial as a skip
    residual_merges: int  # and how many of those with a residual too
    margin: float  # for any full trial
    shape_margin: float  # for that of a CU in two parts
    settled_bits: float  # a skip that costs no more than this for each 8x8 area ends the search of its CU
    whole_bits: float  # after the search for vectors, likewise for the search of shapes
    split_bits: float  # and for that of smaller CUs
    search_range: int  # in samples
    patience: int  # rounds of the widening search that may find nothing better
    reference_margin: float  # for a reference picture to be searched in fractions of a sample
    bi_rounds: int  # of refining one vector while the other stays
    shapes: int  # how many of H.265's are open: 1 is whole CUs, 3 adds halves, and 8 quarters too
    intra_margin: float  # for intra prediction to be tried
    explores: bool  # whether every full trial splits transforms, and not only the winner's


class Vector(Struct):
    x: I16
    y: I16


class Candidate(Struct):
    """One way to predict a CU."""

    shape: int
    motions: Annotated[Ptr[Motion], MAX_PARTS]
    rough: float  # its bits, and its weighted SATD in bits


class Choice(Struct):
    """The best way to code a CU that has been found so far."""

    candidate: Candidate
    unit: Unit
    cost: float
    samples: Annotated[Ptr[I16], COMPENSATED_AREA]  # of a CU without a residual; another is in `snapshot`
    snapshot: Snapshot


class InterObjective(Struct):
    """What is the same for the whole picture."""

    effort: InterEffort
    seeds: Ptr[Vector]  # the lookahead's vectors, by 16x16 area, list and entry
    seed_entries: int  # the others' are scaled from the first's
    seed_columns: int  # 0 if there are none
    seed_rows: int


class InterSearch(Struct):
    """One thread's state."""

    objective: InterObjective
    group: QpGroup  # as the syntax will find it
    rough_scale: float  # bits for a unit of SATD, in the CU in hand
    # What each size of CU found in each reference picture. It starts the search of its parts and children.
    vectors: Annotated[Ptr[Vector], SIZES * MAX_REFERENCES]
    best: Choice
    motions: Annotated[Ptr[Motion], SIZES * MAX_CTU * MAX_CTU // 16]  # put aside with `Search.cu_snapshots`
