"""Chooses the loop filters' parameters, and runs the filters."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from percodec.bitstream.entropy.cabac import Cabac
from percodec.bitstream.params import B_SLICE, MAX_FILTER_OFFSET, Sequence, SliceHeader
from percodec.encoder.control.effort import preset_for
from percodec.encoder.control.ffmpeg_limits import allows_chroma_sao
from percodec.encoder.control.plan import Plan
from percodec.encoder.cost.distortion import distortion, open_target
from percodec.encoder.loop.restoration import Worth, choose_strengths, mark_ctus, weigh_corrections
from percodec.encoder.loop.sao import Errors, choose_sao, gather_sao_errors
from percodec.encoder.state import Objective, Search
from percodec.jit import I16, array_of, kernel, stack
from percodec.settings import Settings
from percodec.threads import share
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import MAX_AREA, Frame, ctu_area
from percodec.tools.loop import filters
from percodec.tools.loop.sao import OFF
from percodec.tools.planes import fill_margins, new_plane
from percodec.tools.slices import set_filters

_JUDGED_LOG2 = 4
_JUDGED = 1 << _JUDGED_LOG2
_WEAKER = 3  # taken from both deblocking offsets at each try


@kernel
def row_distortion(search: Search, frame: Frame, row: int) -> float:
    """Measures the whole 16x16 luma blocks in a CTU row."""
    block, samples, summed = search.target.block, stack(I16, MAX_AREA), 0.0
    luma = frame.layers[0]
    _, top, _, bottom = ctu_area(frame, luma, 0, row)
    for y in range(top, bottom - _JUDGED + 1, _JUDGED):
        for x in range(0, frame.sequence.width - _JUDGED + 1, _JUDGED):
            open_target(search, frame, 0, 0, x, y, _JUDGED_LOG2)
            copy_rows(samples, _JUDGED, luma.samples + block.offset, block.stride, _JUDGED, _JUDGED)
            summed += distortion(search.objective, search.target, samples, frame.sequence.bit_depth)
    return summed


def _luma_distortion(frame: Frame, objective: Objective, threads: int) -> float:
    rows = range(frame.sequence.rows)
    return sum(share(lambda row: row_distortion(Search(objective=objective), frame, row), rows, threads))


def _deblock(frame: Frame, header: SliceHeader, threads: int) -> None:
    set_filters(frame, header)
    if header.deblock:
        filters.deblock(frame, threads)


def _weaker(header: SliceHeader) -> SliceHeader:
    if min(header.beta_offset_div2, header.tc_offset_div2) - _WEAKER < -MAX_FILTER_OFFSET:
        return replace(header, deblock=False, beta_offset_div2=0, tc_offset_div2=0)
    return replace(
        header,
        beta_offset_div2=header.beta_offset_div2 - _WEAKER,
        tc_offset_div2=header.tc_offset_div2 - _WEAKER,
    )


def _search_deblocking(frame: Frame, objective: Objective, header: SliceHeader, threads: int) -> SliceHeader:
    """Weakens it for as long as that helps. Tries it on a copy of luma alone."""
    layer, planes = frame.layers[0], frame.sequence.planes
    unfiltered, trial = array_of(layer.samples), new_plane(layer.height, layer.width)
    layer.assign(samples=trial)
    frame.sequence.planes = 1

    def cost(candidate: SliceHeader) -> float:
        trial[:] = unfiltered
        _deblock(frame, candidate, threads)
        return _luma_distortion(frame, objective, threads)

    best = cost(header)
    while header.deblock and (weaker := cost(_weaker(header))) < best:
        header, best = _weaker(header), weaker
    layer.assign(samples=unfiltered)
    frame.sequence.planes = planes
    return header


def _sao(frame: Frame, objective: Objective, threads: int, *, check: bool, chroma: bool) -> None:
    """Leaves it on only for the planes that use it, and only if it pays over the whole picture.

    Its search knows only squared error through a small filter; `check` lets the measure itself judge luma.
    """
    errors: Any = np.zeros(array_of(frame.work.sao).shape, Errors.dtype)
    for layer in (frame.layers[plane] for plane in range(frame.sequence.planes)):
        fill_margins(layer.samples, layer.stride, layer.width, layer.height)  # as the source's are
    share(partial(gather_sao_errors, errors, objective, frame), range(frame.sequence.rows), threads)
    if not chroma:
        errors[..., 1:] = np.zeros((), Errors.dtype)
    luma, unfiltered = frame.layers[0], filters.planes_of(frame)
    before = _luma_distortion(frame, objective, threads) if check else 0
    for with_luma in (True, False):
        if not with_luma:
            errors[..., 0] = np.zeros((), Errors.dtype)
        for plane, samples in enumerate(unfiltered):
            frame.layers[plane].assign(samples=samples, sao=with_luma or plane > 0)
        cabac = Cabac()
        pays = sum(choose_sao(errors, cabac, frame, row) for row in range(frame.sequence.rows)) < 0
        used = (array_of(frame.work.sao)["kind"] != OFF).any((0, 1))
        for plane in range(frame.sequence.planes):
            frame.layers[plane].sao = pays and used[plane]
        filters.apply_sao(frame, threads)
        if not (check and luma.sao and _luma_distortion(frame, objective, threads) > before):
            return


@dataclass
class _ChoosingChain(filters.FilterChain):
    frame: Frame
    objective: Objective
    sequence: Sequence
    header: SliceHeader
    threads: int
    searches: bool
    tries_sao: bool
    coded_share: float

    def deblock(self) -> None:
        if self.searches and self.header.deblock:
            self.header = _search_deblocking(self.frame, self.objective, self.header, self.threads)
        _deblock(self.frame, self.header, self.threads)

    def apply_sao(self) -> None:
        frame, sequence = self.frame, self.sequence
        if self.tries_sao:
            lossless_cus = sequence.transquant_bypass and bool(array_of(frame.work.units)["bypass"].any())
            chroma = allows_chroma_sao(sequence, deblock=self.header.deblock, lossless_cus=lossless_cus)
            _sao(frame, self.objective, self.threads, check=self.searches, chroma=chroma)
        self.header = replace(self.header, sao_luma=frame.layers[0].sao, sao_chroma=frame.layers[1].sao)

    def restore(self) -> None:
        frame, objective = self.frame, self.objective
        if mark_ctus(frame, self.coded_share):
            restorer = filters.Restorer(frame, self.threads)
            restorer.estimate()
            worths: Any = np.zeros(array_of(frame.work.strengths).shape, Worth.dtype)
            weigh = partial(weigh_corrections, worths, restorer.corrections, objective, frame)
            share(weigh, range(frame.sequence.rows), self.threads)
            choose_strengths(worths, objective, frame, Cabac())
            restorer.restore()


def run_filters(
    frame: Frame,
    objective: Objective,
    sequence: Sequence,
    header: SliceHeader,
    settings: Settings,
    plan: Plan,
    threads: int,
) -> SliceHeader:
    """Returns the header that says what was done."""
    preset = preset_for(settings, screen=plan.screen, plan=plan)
    matters = plan.type != B_SLICE or frame.slice.span >= preset.filters_from
    searches = settings.filter_search and preset.filter_search and matters
    sao = sequence.sao and bool(settings.sao or plan.screen or (matters and not plan.is_still))
    chain = _ChoosingChain(frame, objective, sequence, header, threads, searches, sao, preset.coded_share)
    chain.run()
    return chain.header
