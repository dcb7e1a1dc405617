"""Encodes one picture: the search, then the loop filters, then the slice data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from percodec.bitstream.hashes import update_crc
from percodec.bitstream.params import I_SLICE, CodedPicture, Sequence, SliceHeader
from percodec.encoder import report
from percodec.encoder.control.effort import inter_effort_for
from percodec.encoder.control.headers import plan_slice
from percodec.encoder.control.plan import ALONE, Plan
from percodec.encoder.control.quality import quality
from percodec.encoder.cost.objective import fill_importance, new_objective
from percodec.encoder.inter.gains import networks
from percodec.encoder.inter.partition import search_inter_ctus
from percodec.encoder.inter.state import InterEffort, InterObjective
from percodec.encoder.lookahead.planner import LOOKAHEAD_KERNELS
from percodec.encoder.loop.filters import row_distortion, run_filters
from percodec.encoder.loop.restoration import choose_strengths, mark_ctus, weigh_corrections
from percodec.encoder.loop.sao import choose_sao, gather_sao_errors
from percodec.encoder.rows import search_rows, settle_qps
from percodec.encoder.search.clipping import needs_higher_qp
from percodec.encoder.search.copy_search import link_repeats
from percodec.encoder.search.partition import search_ctus
from percodec.encoder.write import write_ctus, write_slice
from percodec.jit import prepare
from percodec.media.colour import COLOUR_KERNELS
from percodec.perception.contrast import add_detail
from percodec.perception.masking import MASKING_KERNELS
from percodec.picture import Plane
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.dither import dither_plane
from percodec.tools.frame import Frame
from percodec.tools.jnd import set_up_vision, thresholds
from percodec.tools.loop.deblock import deblock_rows
from percodec.tools.loop.long_deblock import long_deblock_rows
from percodec.tools.loop.restoration import estimate_rows, restore_rows
from percodec.tools.loop.sao import sao_rows
from percodec.tools.planes import fill_margins, new_plane
from percodec.tools.quantise import curve_factors, plane_qp
from percodec.tools.setup import new_frame
from percodec.tools.slices import set_lists, set_references
from percodec.tools.store import STORE_KERNELS, StoredPicture, store_picture


@dataclass(frozen=True, eq=False)
class EncodedPicture:
    coded: CodedPicture
    stored: StoredPicture  # the reconstruction
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of blocks, by size and by mode
    prediction: Plane | None = None  # of luma
    blocks: dict[str, NDArray[Any]] | None = None  # for each 4x4 unit
    frame: Frame | None = None  # every choice, for the scripts that fit tables


_ALWAYS = (search_ctus, write_ctus, deblock_rows, plane_qp, fill_importance)
_FOR_SAO = (sao_rows, gather_sao_errors, choose_sao)
_FOR_RESTORATION = (mark_ctus, estimate_rows, restore_rows, weigh_corrections, choose_strengths)
_FOR_INTER = (search_inter_ctus, settle_qps, *STORE_KERNELS, *LOOKAHEAD_KERNELS, report.predict_inter_cus)
_FOR_SOME = (
    row_distortion, *MASKING_KERNELS, add_detail, fill_margins, link_repeats, curve_factors, set_up_vision,
    thresholds, update_crc, report.predict_picture, dither_plane,
    long_deblock_rows, *COLOUR_KERNELS,
)  # fmt: skip


def compile_all(*, inter: bool = True) -> None:
    """In one batch, in which the small kernels compile while the search is optimised."""
    prepare(*_ALWAYS, *_FOR_SAO, *_FOR_RESTORATION, *_FOR_SOME, *(_FOR_INTER if inter else ()))


def _start_inter(
    frame: Frame,
    header: SliceHeader,
    effort: InterEffort,
    plan: Plan,
    references: Mapping[int, StoredPicture],
) -> InterObjective:
    set_references(frame, plan.position, references)
    set_lists(frame, header, plan.position, list(references))
    inter = InterObjective(effort=effort, networks=networks(screen=plan.screen))
    if plan.lessons is not None:
        inter.assign(lessons=plan.lessons, has_lessons=True)
    if plan.seeds is not None:
        rows, columns, _, entries = plan.seeds.shape
        inter.assign(seeds=plan.seeds, seed_rows=rows, seed_columns=columns, seed_entries=entries)
    return inter


def encode_picture(
    planes: tuple[Plane, ...],
    sequence: Sequence,
    settings: Settings,
    plan: Plan = ALONE,
    references: Mapping[int, StoredPicture] | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
    inspect: bool = False,
    counts: bool = False,
) -> EncodedPicture:
    """`planes` are in the sequence's coded format, at the visible size. `references` go by order."""
    compile_all(inter=sequence.inter.buffers > 1)
    header = plan_slice(settings, sequence, plan)
    frame = new_frame(sequence, header)
    objective = new_objective(planes, frame, sequence, settings, plan)
    inter = None
    if plan.type != I_SLICE:
        effort = inter_effort_for(settings, plan, quality(settings, sequence.format).qp)
        inter = _start_inter(frame, header, effort, plan, references or {})
    search_rows(frame, sequence, plan, objective, inter, threads, progress)
    if needs_higher_qp(frame):
        coarser = replace(plan, qp_offset=plan.qp_offset + 3)
        return encode_picture(
            planes, sequence, settings, coarser, references, threads=threads, inspect=inspect, counts=counts
        )
    prediction: Any = None
    if inspect:
        prediction = new_plane(frame.sequence.height, frame.sequence.width)
        report.predict_picture(prediction, frame)
        if inter:
            report.predict_inter_cus(prediction, frame)
    header = run_filters(frame, objective, sequence, header, settings, plan, threads)
    substreams, bits = write_slice(frame, threads)
    return EncodedPicture(
        coded=CodedPicture(header, substreams, position=plan.position),
        stored=store_picture(frame, referenced=plan.referenced),
        bits=bits,
        counts=report.count_blocks(frame) if counts else {},
        prediction=prediction,
        blocks=report.block_maps(frame) if inspect else None,
        frame=frame if inspect else None,
    )
