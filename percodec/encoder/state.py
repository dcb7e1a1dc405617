"""What the search works with. A cost is in bits: the rate, plus the distortion over lambda."""

from typing import Annotated

from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.jit import F32, I16, I32, Ptr, Struct, inline
from percodec.perception.measures import Compare, Weigh
from percodec.syntax.coding_tree import Substream
from percodec.tools.frame import (
    CTU_AREA,
    HEVC_CTU,
    MAX_AREA,
    MAX_CTU,
    MAX_PLANES,
    MAX_TU,
    Frame,
    Unit,
    Vision,
)
from percodec.tools.reconstruct import Block
from percodec.tools.rectangles import MAX_SPLITS
from percodec.tools.transform import KINDS
from percodec.tools.tx_sizes import ALL_TX_AREA

NO_COST = 1e30  # of a choice that is not open
SIZES = 8  # entries in a table by log2 of the block size
HADAMARD_AREA = 64
HADAMARD_ONE = 64  # a weight of 1
COMPENSATED_AREA = MAX_PLANES * CTU_AREA
SNAPSHOT_AREA = HEVC_CTU * HEVC_CTU


class Effort(Struct):
    """How hard to look; `control/effort.py` has the presets."""

    finalists: Annotated[Ptr[I16], SIZES]  # modes that go from the rough search to full RDO
    rough_margin: float  # but only those within this factor of the best rough cost
    refined: int  # coarse angles whose neighbours are tried
    chroma_finalists: int
    split_bits: float  # a CU whose levels take no more bits than this is not split
    parts_bits: float  # likewise the smallest CU, into four parts; `split_bits` counts if it is more
    size_gap: int  # if set, no CU is tried that is so many sizes larger than both its neighbours
    tu_split_bits: float  # likewise a transform block
    transform_bits: float  # other luma transforms are tried for a block whose levels take this many bits
    rectangle_bits: float  # a luma block is tried in halves if its levels take more than this
    end_bits: float  # the last level of a block must lower its distortion by this much
    recounts: bool  # whether the levels that the trellis or RDOQ chose are counted again, exactly
    pairs: int  # with secondary transforms: the pairs of a mode and a transform that go from a guess to RDO
    pair_bits: float  # but only those within this of the best guess
    exact: bool  # luma's trials are compared by their reconstructions, and not by the quantiser's estimates
    half_angles: bool
    skips_always: bool  # try transform skip with every mode, and not only with one that takes the lead
    copies: int  # finalists of the thin template, and as many of block copy
    copy_bits: float  # neither is searched where an angle's rough cost is below this
    template_bits: float  # likewise for Jin's template
    copy_reach: int  # of the full search for block copies, in samples
    qp_tries: int  # other QPs tried for each quantisation group
    match_bits: float  # charged to a block of the thin template, since it makes the decoder search
    network_bits: float  # the restoration filter is left off in 64x64 samples where it saves fewer
    rdoq: bool
    rdoq_skip: bool


class Original(Struct):
    """One plane of the source, and what an error in it costs."""

    samples: Ptr[I16]
    shift_x: int
    shift_y: int
    scale: float  # 1 / lambda
    flat: bool
    weights: Annotated[Ptr[F32], KINDS * ALL_TX_AREA]  # by transform and coefficient, relative to `scale`
    rough_weights: Annotated[Ptr[I16], SIZES * HADAMARD_AREA]  # their roots, by Hadamard coefficient
    rough_scale: float
    smooth_weight: float  # of the low frequencies
    blur: float  # the outer taps of a three-tap filter whose response is about the weights


class Importance(Struct):
    """What multiplies distortion."""

    planes: Annotated[Ptr[F32], MAX_PLANES]
    tilt: F32  # added to luma's for fine errors, and taken off for coarse ones
    roots: Annotated[Ptr[F32], MAX_PLANES]  # of `planes`


class Objective(Struct):
    """What is the same for the whole picture."""

    planes: Annotated[Ptr[Original], MAX_PLANES]
    importance: Ptr[Importance]  # for each 8x8 luma area
    importance_stride: int
    varies: bool  # whether it does from place to place
    qp: float  # at importance 1
    highest_qp: int
    rounding: Ptr[F32]  # added before a QP is rounded down, for each CTU
    repeats: Ptr[I32]  # for each luma position, the latest before it whose 8x8 source block is the same
    rotations: Ptr[I16]  # `secondary.paired_matrices`, for the way there
    force_bypass: bool
    ws_norm: int
    effort: Effort
    compares: bool
    compare: Compare
    compare_scale: float  # RDOQ and SAO still weigh squared error, so they keep HM's lambda
    compares_roughly: bool
    rough_compare: Compare
    weighs: bool
    weigh: Weigh
    weigh_scale: float
    vision: Vision


class Target(Struct):
    """The block that is being coded."""

    block: Block
    x: int  # of the transform unit, in luma samples
    y: int
    scale: float
    importance: float  # the mean, which is in the scale
    tilt: float  # as in Importance, but of the scale
    rough_scale: float
    flat: bool
    source: Annotated[Ptr[I16], MAX_AREA]
    weights: Annotated[Ptr[F32], MAX_AREA]  # bits per squared error, by coefficient
    rough_weights: Annotated[Ptr[I16], HADAMARD_AREA]


class Trial(Struct):
    """One way to code the target."""

    samples: Annotated[Ptr[I16], MAX_AREA]  # the prediction, or once `built` the reconstruction
    levels: Annotated[Ptr[I16], MAX_AREA]
    changes: Annotated[Ptr[I16], MAX_CANDIDATES]
    unit: Unit
    built: bool
    clipped: bool  # a level did not fit 16 bits, which a smaller transform may mend
    mode_bits: float
    bits: float  # those, and the coded block flag
    level_bits: float
    cost: float


class Snapshot(Struct):
    """Up to 64x64 samples of a frame, put aside while another way to code it is tried."""

    samples: Annotated[Ptr[I16], MAX_PLANES * SNAPSHOT_AREA]
    levels: Annotated[Ptr[I16], MAX_PLANES * SNAPSHOT_AREA]
    extras: Annotated[Ptr[I16], SNAPSHOT_AREA]
    units: Annotated[Ptr[Unit], SNAPSHOT_AREA // 16]


class Search(Struct):
    """One thread's state."""

    trials: Annotated[Ptr[Trial], 2]
    best: int  # which of the two
    target: Target
    stream: Substream
    objective: Objective
    level_bits: float  # of the blocks committed so far
    clipped: int  # how many of them are
    last_bits: Annotated[Ptr[F32], 2 * 2 * SIZES * MAX_TU]  # by chroma, axis, size and position
    cu_snapshots: Annotated[Ptr[Snapshot], SIZES]
    tu_snapshots: Annotated[Ptr[Snapshot], SIZES]
    split_snapshots: Annotated[Ptr[Snapshot], MAX_SPLITS]
    mode_snapshot: Snapshot
    group_snapshot: Snapshot
    chroma_cost: float  # of the latest intra CU
    qp_change: int  # from what masking gives
    is_inter: bool  # whether the CU in hand is predicted by motion
    compensated: Ptr[I16]  # if so its prediction, where `compensated_at` says


@inline
def compensated_at(samples: Ptr[I16], frame: Frame, plane: int, x: int, y: int) -> Ptr[I16]:
    """A luma position's place in a CTU's worth of prediction, whose rows are MAX_CTU apart."""
    layer = frame.layers[plane]
    row, column = (y & (MAX_CTU - 1)) >> layer.shift_y, (x & (MAX_CTU - 1)) >> layer.shift_x
    return samples + (plane * MAX_CTU + row) * MAX_CTU + column
