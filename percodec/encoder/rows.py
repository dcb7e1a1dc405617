"""Runs the search over a picture's rows of CTUs, on as many threads as the picture allows."""

from dataclasses import replace
from functools import partial

from percodec.bitstream.params import Sequence
from percodec.encoder.control.headers import WAVEFRONT_AREA
from percodec.encoder.control.plan import Plan
from percodec.encoder.inter.partition import search_inter_ctus
from percodec.encoder.inter.state import InterObjective, new_inter_search
from percodec.encoder.search.partition import search_ctus
from percodec.encoder.state import Objective, Search
from percodec.jit import kernel, stack
from percodec.syntax.qp import QpGroup, has_levels, settle_qp, start_qp_group
from percodec.threads import Progress
from percodec.tools.frame import HEVC_CTU_LOG2, Frame, quadrant, unit_at
from percodec.tools.layout import layout_of
from percodec.tools.wavefront import RowCoder, each_ctu

_LEAD = 2  # CTUs, which is as far right as a merge candidate or a photograph's thin template looks
_NARROWEST = 512  # samples that a row of CTUs covers


def _is_searched_in_waves(sequence: Sequence, plan: Plan) -> bool:
    """In a stream without wavefronts, the pictures that all later ones wait for are still searched so.

    So is every large reference picture. Only the estimates of bits differ, which costs far less than real
    wavefronts do.
    """
    is_large = sequence.format.width * sequence.format.height >= WAVEFRONT_AREA
    is_awaited = plan.is_awaited or (plan.referenced and is_large)
    looks_far = plan.screen or sequence.extensions.template or sequence.ctu_log2 < HEVC_CTU_LOG2
    is_wide = sequence.ctu_grid[0] << sequence.ctu_log2 >= _NARROWEST
    return is_awaited and is_wide and not (sequence.wavefronts or looks_far)


@kernel
def _settle_quadtree(group: QpGroup, frame: Frame, x: int, y: int, log2: int) -> None:
    unit = unit_at(frame, x, y)
    if log2 == max(frame.sequence.qp_group_log2, unit.cu_log2):
        start_qp_group(group, frame, x, y)
    if unit.cu_log2 == log2:
        if not group.coded and has_levels(frame, x, y, log2):
            group.qp, group.coded = unit.qp, True
        settle_qp(frame, x, y, log2, group.qp)
    for index in range(4 if unit.cu_log2 < log2 else 0):
        part_x, part_y = quadrant(x, y, log2, index)
        if part_x < frame.sequence.width and part_y < frame.sequence.height:
            _settle_quadtree(group, frame, part_x, part_y, log2 - 1)


@kernel
def settle_qps(frame: Frame) -> None:
    """Gives CUs without levels the QPs that a decoder derives in one substream, which the filters need."""
    group, log2 = stack(QpGroup, 1)[0], frame.sequence.ctu_log2
    group.qp = frame.slice.qp
    for y in range(0, frame.sequence.height, 1 << log2):
        for x in range(0, frame.sequence.width, 1 << log2):
            _settle_quadtree(group, frame, x, y, log2)


def search_rows(
    frame: Frame,
    sequence: Sequence,
    plan: Plan,
    objective: Objective,
    inter: InterObjective | None,
    threads: int,
    progress: Progress | None,
) -> None:
    """Leaves every choice in the frame."""

    def new_coder() -> partial[None]:
        if inter is None:
            return partial(search_ctus, Search(objective=objective), frame)
        return partial(search_inter_ctus, Search(objective=objective), new_inter_search(inter), frame)

    in_waves = _is_searched_in_waves(sequence, plan)
    whole = None if sequence.wavefronts or in_waves else new_coder()

    def start_row(row: int) -> RowCoder:
        return partial(whole or new_coder(), row)

    if not in_waves:
        each_ctu(frame, threads, start_row, progress)
        return
    frame.work.assign(ctus=layout_of(replace(sequence, wavefronts=True)).ctus)
    each_ctu(frame, threads, start_row, progress, _LEAD)
    frame.work.assign(ctus=layout_of(sequence).ctus)
    if frame.sequence.qp_group_log2:
        settle_qps(frame)
