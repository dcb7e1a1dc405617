"""Writes a frame's choices as slice data."""

import numpy as np

from percodec.bitstream.entropy.cabac import SYNTAX_KINDS, WRITE
from percodec.jit import array_of, kernel
from percodec.syntax.coding_tree import Substream, code_ctu, start_ctu
from percodec.tools.frame import Frame
from percodec.tools.wavefront import RowCoder, each_ctu

_MAX_SAMPLE_BYTES = 8  # more than the longest code of a level, with all that comes with it


@kernel
def write_ctus(stream: Substream, frame: Frame, row: int, first: int, end: int) -> None:
    for column in range(first, end):
        start_ctu(stream, frame, column, row)
        code_ctu(stream, frame, column, row)


def _make_room(stream: Substream, room: int) -> None:
    cabac = stream.cabac
    if cabac.position + room > cabac.length:
        data = np.empty(2 * cabac.position + room, np.uint8)
        if cabac.position:
            data[: cabac.position] = array_of(cabac.data)[: cabac.position]
        cabac.assign(data=data, length=len(data))


def write_slice(frame: Frame, threads: int) -> tuple[tuple[bytes, ...], dict[str, int]]:
    """The substreams, and their bits by kind of syntax."""
    substreams: dict[int, bytes] = {}
    tallies = np.zeros((frame.sequence.rows, len(SYNTAX_KINDS)), np.int64)
    whole = Substream()

    def start_row(row: int) -> RowCoder:
        stream = Substream() if frame.sequence.wavefronts else whole
        cabac = stream.cabac
        cabac.direction = WRITE

        def write(first: int, end: int) -> None:
            _make_room(
                stream,
                (end - first) * frame.sequence.planes * _MAX_SAMPLE_BYTES << 2 * frame.sequence.ctu_log2,
            )
            write_ctus(stream, frame, row, first, end)
            if end == frame.sequence.columns and (
                frame.sequence.wavefronts or row == frame.sequence.rows - 1
            ):
                substreams[row] = array_of(cabac.data)[: cabac.position].tobytes()
                tallies[row] = array_of(cabac.tally)

        return write

    each_ctu(frame, threads, start_row)
    bits = dict(zip(SYNTAX_KINDS, tallies.sum(0).tolist(), strict=True))
    return tuple(substreams[row] for row in sorted(substreams)), bits
