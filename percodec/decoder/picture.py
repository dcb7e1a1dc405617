"""From a picture's substreams to its samples."""

from typing import Any

import numpy as np

from percodec.bitstream.entropy.cabac import FAULTS, READ
from percodec.bitstream.hashes import update_crc
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.decoder.ctu import decode_ctus
from percodec.errors import StreamError
from percodec.jit import array_of, prepare
from percodec.picture import Plane
from percodec.syntax.coding_tree import Substream
from percodec.threads import Progress
from percodec.tools.jnd import set_up_vision
from percodec.tools.loop import filters
from percodec.tools.loop.deblock import deblock_rows
from percodec.tools.loop.restoration import restore_rows
from percodec.tools.loop.sao import sao_rows
from percodec.tools.quantise import curve_factors
from percodec.tools.setup import new_frame
from percodec.tools.wavefront import RowCoder, each_ctu

_BY_TOOL = {"vision": set_up_vision, "curve": curve_factors, "restoration": restore_rows}


def compile_all(sequence: Sequence | None = None) -> None:
    """The kernels that a sequence needs, or all."""
    kernels: list[Any] = [decode_ctus, deblock_rows]
    if sequence is None or sequence.sao:
        kernels += [sao_rows]
    if sequence is None or not sequence.native:
        kernels += [update_crc]
    for tool, entry in _BY_TOOL.items():
        if sequence is None or getattr(sequence.extensions, tool):
            kernels += [entry]
    prepare(*kernels)


def _reader(data: bytes) -> Substream:
    stream = Substream()
    stream.cabac.assign(direction=READ, data=np.frombuffer(data, np.uint8), length=len(data))
    return stream


def decode_picture(
    sequence: Sequence, coded: CodedPicture, *, threads: int = 1, progress: Progress | None = None
) -> tuple[Plane, ...]:
    """The planes at the coded size. The headers must have passed `bitstream.validate`."""
    compile_all(sequence)
    frame = new_frame(sequence, coded.header)
    whole = _reader(coded.substreams[0])

    def start_row(row: int) -> RowCoder:
        stream = _reader(coded.substreams[row]) if sequence.wavefronts else whole

        def decode(first: int, end: int) -> None:
            if fault := decode_ctus(stream, frame, row, first, end):
                raise StreamError(f"{FAULTS[fault]} (CTU row {row})")

        return decode

    each_ctu(frame, threads, start_row, progress)
    if coded.header.deblock:
        filters.deblock(frame, threads)
    filters.apply_sao(frame, threads)
    if frame.tools.restoration and array_of(frame.work.strengths).any():
        filters.Restorer(frame, threads).restore()
    return filters.planes_of(frame)
