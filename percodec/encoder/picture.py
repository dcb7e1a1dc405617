"""Encodes one picture: the search, then the loop filters, then the slice data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.cabac import Cabac
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.encoder import report
from percodec.encoder.goal import new_goal
from percodec.encoder.partition import search_ctus
from percodec.encoder.plan import plan_slice
from percodec.encoder.restoration import choose_strengths
from percodec.encoder.sao import Errors, choose_sao, gather_sao_errors
from percodec.encoder.state import Goal, Search
from percodec.encoder.write import write_ctus, write_slice
from percodec.jit import array_of, prepare
from percodec.picture import Plane
from percodec.settings import Settings
from percodec.tools import filters
from percodec.tools.deblock import deblock_row
from percodec.tools.frame import Frame, new_plane
from percodec.tools.quantise import plane_qp
from percodec.tools.rows import Progress, each_ctu, each_row
from percodec.tools.sao import OFF, sao_row
from percodec.tools.setup import new_frame


@dataclass(frozen=True, eq=False)
class EncodedPicture:
    coded: CodedPicture
    planes: tuple[Plane, ...]  # the reconstruction, at the coded size
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of blocks, by size and by mode
    prediction: Plane | None = None  # of luma
    blocks: dict[str, NDArray[Any]] | None = None  # for each 4x4 unit
    frame: Frame | None = None  # every choice, for the scripts that fit tables


def compile_all() -> None:
    prepare(search_ctus, write_ctus, deblock_row, sao_row, gather_sao_errors, choose_sao, plane_qp)


def _search(frame: Frame, goal: Goal, threads: int, progress: Progress | None) -> None:
    whole = None if frame.wavefronts else Search(goal=goal)

    def start_row(row: int) -> Callable[[int, int], None]:
        return partial(search_ctus, whole or Search(goal=goal), frame, row)

    each_ctu(frame.rows, frame.columns, threads, start_row, progress)


def _choose_sao(frame: Frame, goal: Goal, threads: int) -> None:
    """Leaves it on only for the planes that use it, and only if it pays over the whole picture."""
    errors: Any = np.zeros((frame.rows, frame.columns, 3), Errors.dtype)
    each_row(frame.rows, threads, partial(gather_sao_errors, errors, goal, frame))
    for plane in range(frame.planes):
        frame.layers[plane].sao = True
    cabac = Cabac()
    pays = sum(choose_sao(errors, cabac, frame, row) for row in range(frame.rows)) < 0
    used = (array_of(frame.sao)["kind"] != OFF).any((0, 1))
    for plane in range(frame.planes):
        frame.layers[plane].sao = pays and used[plane]


def _restore(frame: Frame, goal: Goal, threads: int) -> None:
    corrections, cabac = filters.estimate_corrections(frame, threads), Cabac()
    for plane, values in enumerate(corrections):
        for row in range(frame.rows):
            choose_strengths(values, goal, frame, cabac, plane, row)
    filters.apply_corrections(frame, corrections, threads)


def encode_picture(
    planes: tuple[Plane, ...],
    sequence: Sequence,
    settings: Settings,
    *,
    threads: int = 1,
    progress: Progress | None = None,
    inspect: bool = False,
) -> EncodedPicture:
    """`planes` are in the sequence's coded format, at the visible size."""
    compile_all()
    header = plan_slice(settings, sequence)
    frame = new_frame(sequence, header)
    goal = new_goal(planes, frame, sequence, settings)
    row_threads = threads if sequence.wavefronts else 1
    _search(frame, goal, row_threads, progress)
    prediction: Any = None
    if inspect:
        prediction = new_plane(frame.height, frame.width)
        report.predict_picture(prediction, frame)
    if header.deblock:
        filters.deblock(frame, threads)
    if sequence.sao:
        _choose_sao(frame, goal, threads)
        filters.apply_sao(frame, threads)
    if frame.restoration:
        _restore(frame, goal, threads)
    substreams, bits = write_slice(frame, row_threads)
    header = replace(header, sao_luma=frame.layers[0].sao, sao_chroma=frame.layers[1].sao)
    return EncodedPicture(
        coded=CodedPicture(header, substreams),
        planes=filters.planes_of(frame),
        bits=bits,
        counts=report.count_blocks(frame),
        prediction=prediction,
        blocks=report.block_maps(frame) if inspect else None,
        frame=frame if inspect else None,
    )
