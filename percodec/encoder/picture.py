"""Encodes one picture: the search, then the loop filters, then the slice data."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from percodec.bitstream.hashes import update_crc
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.encoder import report
from percodec.encoder.control.headers import plan_slice
from percodec.encoder.cost.objective import new_objective
from percodec.encoder.loop.filters import row_distortion, run_filters
from percodec.encoder.loop.restoration import choose_strengths, weigh_corrections
from percodec.encoder.loop.sao import choose_sao, gather_sao_errors
from percodec.encoder.search.copy_search import link_repeats
from percodec.encoder.search.partition import search_ctus
from percodec.encoder.state import Objective, Search
from percodec.encoder.write import write_ctus, write_slice
from percodec.jit import prepare
from percodec.perception.masking import area_variances
from percodec.picture import Plane
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.frame import Frame
from percodec.tools.jnd import set_up_vision, thresholds
from percodec.tools.loop import filters
from percodec.tools.loop.deblock import deblock_rows
from percodec.tools.loop.restoration import estimate_rows, restore_rows
from percodec.tools.loop.sao import sao_rows
from percodec.tools.planes import new_plane
from percodec.tools.quantise import curve_factors, plane_qp
from percodec.tools.setup import new_frame
from percodec.tools.wavefront import RowCoder, each_ctu


@dataclass(frozen=True, eq=False)
class EncodedPicture:
    coded: CodedPicture
    planes: tuple[Plane, ...]  # the reconstruction, at the coded size
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of blocks, by size and by mode
    prediction: Plane | None = None  # of luma
    blocks: dict[str, NDArray[Any]] | None = None  # for each 4x4 unit
    frame: Frame | None = None  # every choice, for the scripts that fit tables


def compile_all(sequence: Sequence | None = None) -> None:
    """The kernels that a sequence needs, or all."""
    kernels: list[Any] = [search_ctus, write_ctus, deblock_rows, plane_qp]
    if sequence is None or sequence.sao:
        kernels += [sao_rows, gather_sao_errors, choose_sao]
    if sequence is None or sequence.extensions.restoration:
        kernels += [estimate_rows, restore_rows, weigh_corrections, choose_strengths]
    if sequence is None:
        kernels += [
            row_distortion,
            area_variances,
            link_repeats,
            curve_factors,
            set_up_vision,
            thresholds,
            update_crc,
            report.predict_picture,
        ]
    prepare(*kernels)


def _search(frame: Frame, objective: Objective, threads: int, progress: Progress | None) -> None:
    whole = None if frame.sequence.wavefronts else Search(objective=objective)

    def start_row(row: int) -> RowCoder:
        return partial(search_ctus, whole or Search(objective=objective), frame, row)

    each_ctu(frame, threads, start_row, progress)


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
    compile_all(sequence)
    header = plan_slice(settings, sequence)
    frame = new_frame(sequence, header)
    objective = new_objective(planes, frame, sequence, settings)
    _search(frame, objective, threads, progress)
    prediction: Any = None
    if inspect:
        prediction = new_plane(frame.sequence.height, frame.sequence.width)
        report.predict_picture(prediction, frame)
    header = run_filters(frame, objective, sequence, header, settings, threads)
    substreams, bits = write_slice(frame, threads)
    return EncodedPicture(
        coded=CodedPicture(header, substreams),
        planes=filters.planes_of(frame),
        bits=bits,
        counts=report.count_blocks(frame),
        prediction=prediction,
        blocks=report.block_maps(frame) if inspect else None,
        frame=frame if inspect else None,
    )
