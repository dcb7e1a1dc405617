"""What the plane coder keeps: the last rows, and all that it has learnt."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I32, U16, Ptr, Struct
from percodec.tools.lossless.blocks import Blocks, Shape, shifts_of
from percodec.tools.lossless.coder import NUMBER_COUNTERS

# Each row has a line of samples and a line of errors for every plane. Two blank planes come first,
# and stand in for the earlier planes that the first ones lack.
ROWS, BLANK_PLANES, MARGIN = 3, 2, 3
MAX_PLANES = 4

_PLACES = {  # down, right
    "C": (0, 0), "W": (0, -1), "N": (-1, 0), "E": (0, 1), "NW": (-1, -1), "NE": (-1, 1), "WW": (0, -2),
    "NN": (-2, 0), "NWW": (-1, -2), "NEE": (-1, 2), "NNW": (-2, -1), "NNE": (-2, 1), "WWW": (0, -3),
    "NNEE": (-2, 2), "S": (1, 0), "SW": (1, -1), "SE": (1, 1), "EE": (0, 2), "SS": (2, 0),
}  # fmt: skip
# A term is a sample (s) or an error (e), how many planes back, and a place. e0C is still zero.
# A tap is a term less another: differences of close neighbours are little correlated, so they learn fast.
TAPS = {
    "s0W": "s0N", "s0N": "s0NW", "s0NW": "s0W", "s0NE": "s0N", "s0WW": "s0W", "s0NN": "s0N",
    "s0NWW": "s0NW", "s0NEE": "s0NE", "s0NNW": "s0NW", "s0NNE": "s0NE", "s0WWW": "s0WW", "s0NNEE": "s0NNE",
    "s1C": "s1W", "s1W": "s1N", "s1N": "s1C", "s1NW": "s1W", "s1NE": "s1N", "s1E": "s1C", "s1WW": "s1W",
    "s1NN": "s1N", "s2C": "s2W", "s2W": "s2N", "s2N": "s2C", "s2NW": "s2W", "s2NE": "s2N", "s2E": "s2C",
    "e0W": "e0C", "e0N": "e0C", "e0NE": "e0C", "e1C": "e0C", "e2C": "e0C", "e0C": "e0C",
}  # fmt: skip
# Further terms, from the previous picture (p), round the place that the block's vector points at.
PAST_TAPS = {
    "p0C": "p0W", "p0W": "p0NW", "p0N": "p0C", "p0NW": "p0N", "p0NE": "p0N", "p0E": "p0C", "p0S": "p0C",
    "p0SW": "p0S", "p0SE": "p0S", "p0WW": "p0W", "p0NN": "p0N", "p0EE": "p0E", "p0SS": "p0S",
    "p1C": "p1W", "p1W": "p1N", "p1N": "p1C",
}  # fmt: skip
# The surroundings by which a sample is remembered, the widest first.
PATTERNS = (
    [term for term in TAPS if term[0] == "s"],
    ["s0W", "s0N", "s0NW", "s0NE", "s1C", "s1W", "s1N", "s2C"],
    ["s1C", "s2C"],
)
TERMS, PAST_TERMS, ORDERS = len(TAPS), len(PAST_TAPS), len(PATTERNS)
OFFERS = ORDERS + 1  # the previous picture makes one too
PAST_MARGIN, STRIP_LOG2 = 2, 4

FRACTION = 4  # bits of a prediction, and of an error, below the sample's unit
LEVELS = 64  # of the expected error
_MAX_SLOT_BITS = 16


class SampleModel(Struct):
    """Of one plane."""

    top: int  # the largest sample
    samples: Ptr[U16]
    weights: Annotated[Ptr[I32], TERMS]
    past: Ptr[U16]  # the previous picture's samples, with margins
    past_weights: Annotated[Ptr[I32], PAST_TERMS]
    strip_weights: Ptr[I32]  # added to those: a set for each upright strip, since motion differs by place
    flag: int  # this plane's, among a block's
    memory: Ptr[I32]  # for each order and slot: a check, the hits in a row, and a sample
    history: int  # whether the last two samples were found in the memory
    offers: Annotated[Ptr[I32], OFFERS * 512]  # counters, as are the next two
    by_level: Annotated[Ptr[I32], LEVELS * 4 * NUMBER_COUNTERS]
    by_detail: Annotated[Ptr[I32], LEVELS // 2 * 64 * NUMBER_COUNTERS]


class Guess(Struct):
    """What is known of the sample in hand."""

    prediction: int
    centre: int  # the prediction, rounded
    level: int
    crossing: int  # the size of the errors at this place in the earlier planes
    energy: int  # of the taps
    past: int  # the previous picture's sample, or -1
    likeness: int  # how well that picture has matched round about, from 0 to 3
    refusals: int
    refused: Annotated[Ptr[I32], OFFERS]


class Window(Struct):
    """The last rows of planes of one shape."""

    width: int
    height: int
    planes: int
    line: int  # the step from a line to the next
    row: int
    slot_bits: int
    values: Ptr[I32]
    offsets: Annotated[Ptr[I32], TERMS]
    has_past: bool  # if not, the next five are unused
    blocks: Blocks
    shift_x: int
    shift_y: int
    past_row: int
    past_offsets: Annotated[Ptr[I32], PAST_TERMS]
    guess: Guess
    models: Annotated[Ptr[SampleModel], MAX_PLANES]


def new_window(planes: list[tuple[NDArray[np.uint16], int]]) -> Window:
    """For planes, each with its largest sample."""
    height, width = planes[0][0].shape
    line: int = width + 2 * MARGIN
    row: int = 2 * line * (BLANK_PLANES + len(planes))
    slot_bits = min((height * width).bit_length() + 1, _MAX_SLOT_BITS)

    def offset(term: str) -> int:
        down, right = _PLACES[term[2:]]
        return down * row + right + (int(term[0] == "e") - 2 * int(term[1])) * line

    window = Window(width=width, height=height, planes=len(planes), line=line, row=row, slot_bits=slot_bits)
    window.assign(values=np.zeros(ROWS * row, np.int32), offsets=[offset(term) for term in TAPS])
    for index, (plane, top) in enumerate(planes):
        window.models[index].assign(top=top, samples=plane, memory=np.zeros(ORDERS << slot_bits, np.int32))
    return window


def add_past(window: Window, planes: dict[int, NDArray[np.uint16]], blocks: Blocks, first: Shape) -> None:
    """`planes` are the previous picture's, by their numbers. `first` is the shape of plane 0."""
    shape = window.height + 2 * PAST_MARGIN, window.width + 2 * PAST_MARGIN
    past = np.zeros((1 + len(planes), *shape), np.uint16)  # a blank plane comes first
    for index, (number, plane) in enumerate(planes.items()):
        past[1 + index] = np.pad(plane, PAST_MARGIN, "edge")
        model, strips = window.models[index], -(-window.width >> STRIP_LOG2)
        model.assign(past=past[1 + index, PAST_MARGIN:, PAST_MARGIN:], flag=1 << number)
        model.assign(strip_weights=np.zeros(strips * PAST_TERMS, np.int32))
    places = ((int(term[1]), *_PLACES[term[2:]]) for term in PAST_TAPS)
    offsets = [(down - back * shape[0]) * shape[1] + right for back, down, right in places]
    shift_y, shift_x = shifts_of((window.height, window.width), first)
    window.assign(has_past=True, blocks=blocks, shift_x=shift_x, shift_y=shift_y)
    window.assign(past_row=shape[1], past_offsets=offsets)
