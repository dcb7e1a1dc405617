"""From the settings to a sequence's structure in time, and what its headers must say of that."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple, TypeGuard

from percodec.bitstream.hevc.levels import level_buffers
from percodec.bitstream.hevc.references import MAX_SETS, reference_set
from percodec.bitstream.params import B_SLICE, MAX_REFERENCES, P_SLICE, Inter, Sequence
from percodec.encoder.control.effort import preset_for
from percodec.encoder.control.gop import (
    CLOSED_KEY,
    KEY_OFFSET,
    NOT_A_KEY,
    OPEN_KEY,
    Pyramid,
    Structure,
    Tabled,
    buffers_and_reordering,
    order_span,
    timed_buffers,
)
from percodec.encoder.control.plan import HM_INTRA_FACTOR, Plan
from percodec.encoder.control.quality import quality
from percodec.errors import SettingsError
from percodec.picture import ASSUMED_RATE, Format
from percodec.settings import Settings
from percodec.settings.gop_table import GopRow

NO_LIMIT = 1 << 62
_KEY_SECONDS = 10
_LOW_DELAY_OFFSETS = (5, 4, 5, 1)


class KeyTimer(NamedTuple):
    """It counts the frames and the seconds from a key frame on, and says when the next one is due."""

    keyint: int | None
    frames: int = 0
    seconds: Fraction = Fraction()

    def is_due(self, duration: Fraction) -> bool:
        """Says whether the next frame, which lasts so long, must be a key frame."""
        if self.keyint is not None:
            return 0 < self.keyint <= self.frames
        # A frame that outlasts the interval on its own would gain nothing by being one.
        overruns = self.frames > 1 and duration <= _KEY_SECONDS < self.seconds + duration
        return overruns or self.seconds >= _KEY_SECONDS

    def after(self, duration: Fraction) -> "KeyTimer":
        return KeyTimer(self.keyint, self.frames + 1, self.seconds + duration)


def key_interval(settings: Settings, format: Format) -> int:
    """Returns the most frames from one key frame to the next, if the frame rate gives their durations."""
    if settings.keyint is None:
        return max(int(_KEY_SECONDS * (format.frame_rate or ASSUMED_RATE)), 2)
    return settings.keyint if settings.keyint > 0 else NO_LIMIT


def refresh_of(settings: Settings) -> int | None:
    """The kind of the intra pictures after the first, unless they are closed key frames."""
    if not settings.gop_rows or settings.refresh_type == CLOSED_KEY:
        return None
    return OPEN_KEY if settings.refresh_type == OPEN_KEY else NOT_A_KEY


def _low_delay_type(settings: Settings) -> str:
    """Avoids B slices in a standard stream: ffmpeg takes them for reordering, and mistimes a bare stream."""
    return "B" if (settings.native if settings.low_delay_b is None else settings.low_delay_b) else "P"


def _low_delay_rows(kind: str, references: int) -> tuple[GopRow, ...]:
    """Each picture refers to the one before, and to the latest of the finer ones that end a GOP."""
    size, rows = len(_LOW_DELAY_OFFSETS), []
    for order, offset in enumerate(_LOW_DELAY_OFFSETS, 1):
        older = (-order - size * back for back in range(references))
        deltas = tuple(dict.fromkeys((-1, *older)))[:references]
        rows.append(GopRow(kind, order, offset, HM_INTRA_FACTOR, 0, 0, 0, references, deltas))
    return tuple(rows)


def _is_timed(settings: Settings) -> bool:
    """Tells whether the stream says when each picture is shown."""
    return settings.max_rate is not None and not settings.native


def may_chain(structure: Structure, sequence: Sequence) -> TypeGuard[Pyramid]:
    """Tells whether GOPs may be coded in display order, as those of a screen are in a native stream."""
    return isinstance(structure, Pyramid) and sequence.extensions.block_copy


def structure_for(settings: Settings, sequence: Sequence) -> Structure:
    references = settings.references or preset_for(settings, screen=sequence.extensions.block_copy).references
    if settings.gop_rows:
        qp = quality(settings, sequence.format).qp
        return Tabled(settings.gop_rows, qp, lambda_from_qp=settings.lambda_from_qp, key_offset=0)
    if settings.low_delay:
        rows = _low_delay_rows(_low_delay_type(settings), references)
        return Tabled(rows, settings.qp, lambda_from_qp=True, key_offset=KEY_OFFSET)
    buffers = MAX_REFERENCES if sequence.native else level_buffers(sequence, settings.level, settings.tier)
    size = min(
        settings.max_gop, 1 << (buffers - 2), 1 << (key_interval(settings, sequence.format) - 2).bit_length()
    )
    room = buffers - _is_timed(settings)  # one more picture may wait for its time
    return Pyramid(size, references, min(room, size.bit_length() + max(references, 1)))


def _run(structure: Structure, lengths: list[int], refresh: int | None = None) -> list[list[Plan]]:
    """GOPs of these lengths after a key frame. The last but one ends in `refresh`."""
    gops, start = [[structure.key_frame()]], 0
    for place, length in enumerate(lengths, 1):
        gops.append(structure.gop(start, length, refresh if place == len(lengths) - 1 else None))
        start += length
    return gops


def _rehearsals(structure: Structure, refresh: int | None) -> Iterator[list[Plan]]:
    """Yields runs of pictures that between them need all that a real one may."""
    whole = structure.size
    lengths = range(1, whole + 1) if isinstance(structure, Tabled) else (whole,)
    for before, length in product((0, structure.settled), lengths):
        start = [whole] * before
        runs = [_run(structure, [*start, length])]  # the end of a clip
        if refresh is not None:
            runs.append(_run(structure, [*start, length, whole], refresh))
        yield from ([plan for gop in gops for plan in gop] for gops in runs)


def with_inter(sequence: Sequence, settings: Settings, *, long: bool) -> Sequence:
    """`long` says that there is at least one whole GOP, whose reference sets are then worth listing."""
    structure = structure_for(settings, sequence)
    runs = list(_rehearsals(structure, refresh_of(settings)))
    needs, plans = [buffers_and_reordering(run) for run in runs], [plan for run in runs for plan in run]
    buffers, reorder = (max(values) for values in zip(*needs, strict=True))
    if _is_timed(settings):
        buffers = max(buffers, *(timed_buffers(run, reorder) for run in runs))
    if may_chain(structure, sequence):
        buffers = structure.buffers
    if buffers > MAX_REFERENCES:
        raise SettingsError(
            f"the GOP table needs {buffers} pictures at once, and H.265 allows {MAX_REFERENCES}"
        )
    typical = _run(structure, [structure.size] * structure.settled)[-1]
    sets = dict.fromkeys(reference_set(plan.position, plan.references) for plan in typical if long)
    size = max(len(plan.lists[0]) for plan in typical)
    # The P slices of low delay stand in for B slices, and so follow their setting too.
    weighs_p = settings.weighted_p or (settings.weighted_b and settings.low_delay and not settings.gop_rows)
    inter = Inter(
        buffers=buffers,
        reorder=reorder,
        layers=1 + max(plan.position.layer for plan in plans),
        max_tu_depth=min(settings.inter_tu_levels - 1, sequence.ctu_log2 - sequence.min_tu_log2),
        amp=settings.amp,
        temporal_motion=settings.temporal_motion > 0,
        merge_log2=min(settings.merge_log2, sequence.ctu_log2),
        weighted_p=weighs_p and any(plan.type == P_SLICE for plan in plans),
        weighted_b=settings.weighted_b and any(plan.type == B_SLICE for plan in plans),
        order_bits=max(max(order_span(run, reorder) for run in runs).bit_length() + 1, Inter.order_bits),
        list_sizes=(size, size),
        sets=tuple(sets)[:MAX_SETS],
    )
    if sequence.native:
        inter = replace(inter, layers=Inter.layers, order_bits=Inter.order_bits, sets=())
        return replace(sequence, inter=inter)
    return replace(sequence, inter=inter, constrained_intra=settings.constrained_intra)
