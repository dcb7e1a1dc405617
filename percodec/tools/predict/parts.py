"""The prediction blocks of an inter CU, and the motion of their neighbours."""

from percodec.jit import U8, Struct, inline, kernel, table
from percodec.tools.availability import is_coded
from percodec.tools.frame import Frame, is_inter, unit_at
from percodec.tools.references import LISTS, UNUSED, Motion

SHAPE_NAMES = ("2Nx2N", "2NxN", "Nx2N", "NxN", "2NxnU", "2NxnD", "nLx2N", "nRx2N")  # Table 7-10
PART_2Nx2N, PART_2NxN, PART_Nx2N, PART_NxN, PART_2NxnU, PART_2NxnD, PART_nLx2N, PART_nRx2N = range(8)
SHAPES = len(SHAPE_NAMES)

# Where each shape is cut, in quarters of the CU from the left and from the top; 4 is not at all.
_CUT_X, _CUT_Y = table(U8, [4, 4, 2, 2, 4, 4, 1, 3]), table(U8, [4, 2, 4, 2, 1, 3, 4, 4])


class Part(Struct):
    """One prediction block, in luma samples."""

    x: int
    y: int
    width: int
    height: int
    index: int  # in its CU
    shape: int
    cu_x: int
    cu_y: int
    cu_log2: int


@inline
def part_count(shape: int) -> int:
    return 1 if shape == PART_2Nx2N else 4 if shape == PART_NxN else 2


@inline
def is_stacked(shape: int) -> bool:
    """Whether its two parts lie one above the other."""
    return _CUT_X[shape] == 4 and _CUT_Y[shape] != 4


@inline
def is_side_by_side(shape: int) -> bool:
    return _CUT_X[shape] != 4 and _CUT_Y[shape] == 4


@kernel
def place_part(part: Part, x: int, y: int, log2: int, shape: int, index: int) -> None:
    """From its CU's corner and size."""
    size, cut_x, cut_y = 1 << log2, _CUT_X[shape] << (log2 - 2), _CUT_Y[shape] << (log2 - 2)
    right, lower = index & 1 if cut_x < size else 0, index >> 1 if cut_x < size else index
    part.x, part.width = x + right * cut_x, size - cut_x if right else cut_x
    part.y, part.height = y + lower * cut_y, size - cut_y if lower else cut_y
    part.index, part.shape, part.cu_x, part.cu_y, part.cu_log2 = index, shape, x, y, log2


@inline
def allows_bidirectional(part: Part) -> bool:
    """8x4 and 4x8 blocks may use only one list."""
    return part.width + part.height != 12


@kernel
def has_motion(frame: Frame, part: Part, x: int, y: int) -> bool:
    """Whether a luma position next to the part has motion that it may use (6.4.2)."""
    if (x - part.cu_x | y - part.cu_y) >> part.cu_log2 == 0:
        return y < part.y + part.height  # below it lies a later part
    return is_coded(frame, part.cu_x, part.cu_y, x, y) and is_inter(unit_at(frame, x, y))


@kernel
def set_slots(motion: Motion, frame: Frame) -> None:
    for side in range(LISTS):
        index = motion.index[side]
        motion.slot[side] = UNUSED if index == UNUSED else frame.slice.lists[side].slots[index]


@kernel
def paint_motion(frame: Frame, part: Part, motion: Motion) -> None:
    set_slots(motion, frame)
    stride = frame.work.unit_stride
    row = frame.work.motion + (part.y >> 2) * stride + (part.x >> 2)
    for _ in range(part.height >> 2):
        for column in range(part.width >> 2):
            row[column] = motion
        row += stride
