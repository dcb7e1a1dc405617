"""Motion, and the reference pictures that it points into, as kernels see them."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import Contexts
from percodec.bitstream.params import MAX_REFERENCES
from percodec.jit import I8, I16, I32, U8, Ptr, Struct, inline
from percodec.jit.vector import clear
from percodec.tools.planes import Planes

LISTS = 2
UNUSED = -1  # as a reference index
STORED_LOG2 = 4  # a reference picture keeps one motion for each 16x16 area (8.5.3.2.8)
TERMS = 6  # of an affine difference: a shift in x and y, a zoom, a rotation, and two shears


class Warp(Struct):
    """Holds what affine motion adds to a vector, which is then the one at the picture's top left corner."""

    x: I16  # the fraction beyond the quarter sample
    y: I16
    xx: I16  # the slopes: how x grows with each column,
    xy: I16  # and with each row
    yx: I16
    yy: I16


class Motion(Struct):
    """Of one 4x4 luma area, for each list. A list that is not used has a zero vector."""

    x: Annotated[Ptr[I16], LISTS]  # in quarters of a luma sample
    y: Annotated[Ptr[I16], LISTS]
    index: Annotated[Ptr[I8], LISTS]  # in the slice's list
    slot: Annotated[Ptr[I8], LISTS]  # in `Frame.references`, which all slices of a picture share
    warps: Annotated[Ptr[Warp], LISTS]
    # How it is coded.
    merge: U8  # 1 + merge_idx, or 0
    predictor: Annotated[Ptr[U8], LISTS]  # mvp_lX_flag
    dx: Annotated[Ptr[I16], LISTS]  # the difference from the predictor
    dy: Annotated[Ptr[I16], LISTS]
    terms: Annotated[Ptr[I8], TERMS]  # the affine difference, which both lists take


class StoredMotion(Struct):
    """What later pictures know of a motion."""

    x: Annotated[Ptr[I16], LISTS]
    y: Annotated[Ptr[I16], LISTS]
    distance: Annotated[Ptr[I16], LISTS]  # in picture order, back to the reference; 0 for an unused list
    long_term: Annotated[Ptr[U8], LISTS]
    cu_log2: U8  # this and the next are hints for the entropy model; it is 0 for an intra CU
    skipped: bool
    warps: Annotated[Ptr[Warp], LISTS]


class Reference(Struct):
    """A picture that the present one is predicted from. Its margins repeat its edges."""

    planes: Planes
    motion: Ptr[StoredMotion]
    distance: int  # how far it lies before the present picture, in picture order
    long_term: bool
    has_contexts: bool
    contexts: Ptr[Contexts]  # as `store.StoredPicture` has them


class ReferenceList(Struct):
    count: int
    slots: Annotated[Ptr[I8], MAX_REFERENCES]
    weights: Annotated[Ptr[I32], 3 * MAX_REFERENCES]  # for each plane of each entry
    offsets: Annotated[Ptr[I32], 3 * MAX_REFERENCES]  # in samples


@inline
def set_vector(motion: Motion, side: int, index: int, x: int, y: int) -> None:
    """`side` is the list, 0 or 1."""
    motion.index[side], motion.x[side], motion.y[side] = index, x, y
    clear(motion.warps + side, 1)


@inline
def copy_side(motion: Motion, side: int, source: Motion) -> None:
    motion.index[side], motion.x[side], motion.y[side] = source.index[side], source.x[side], source.y[side]
    motion.warps[side] = source.warps[side]


@inline
def drop_side(motion: Motion, side: int) -> None:
    set_vector(motion, side, UNUSED, 0, 0)


@inline
def is_bidirectional(motion: Motion) -> bool:
    return motion.index[0] != UNUSED and motion.index[1] != UNUSED


@inline
def same_motion(first: Motion, second: Motion) -> bool:
    unlike = 0
    for side in range(LISTS):
        unlike |= first.x[side] ^ second.x[side] | first.y[side] ^ second.y[side]
        unlike |= first.index[side] ^ second.index[side]
        a, b = first.warps[side], second.warps[side]
        unlike |= a.x ^ b.x | a.y ^ b.y | a.xx ^ b.xx | a.xy ^ b.xy | a.yx ^ b.yx | a.yy ^ b.yy
    return unlike == 0
