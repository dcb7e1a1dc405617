"""From the settings to the terms of rate control."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from percodec.bitstream.hevc.hrd import RATE_UNIT, SIZE_UNIT, Buffer, Timing
from percodec.bitstream.hevc.vui import as_signalled
from percodec.bitstream.params import CodedPicture, Position, Sequence, lowest_qp
from percodec.bitstream.validate import substream_count
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control.gop import NOT_A_KEY
from percodec.encoder.control.headers import plan_slice
from percodec.encoder.control.plan import ALONE
from percodec.encoder.control.quality import quality
from percodec.encoder.control.structure import NO_LIMIT, key_interval, refresh_of
from percodec.encoder.rate.terms import Terms
from percodec.errors import SettingsError
from percodec.picture import ASSUMED_RATE, Format
from percodec.pipeline.jobs import Setup
from percodec.settings import Settings

STRETCH_SECONDS, STRETCH_BUFFERS = 10, 3  # a stretch lasts at least as long as either

_TYPICAL_BITS = 0.06  # a pixel, in a predicted clip at QP 32
# At most, in a blank intra picture and in a predicted one: for the picture, and for each CTU.
_BLANK_BITS, _SUBSTREAM_BITS = ((48, 8), (16, 2)), 24
_SPARE = 1.2  # times what blank pictures need


def frame_rate_of(settings: Settings, format: Format) -> Fraction:
    if format.frame_rate is None and (settings.bitrate or settings.max_rate):
        flag, other = ("--max-rate", "") if settings.max_rate else ("--bitrate", ", or --target-size")
        raise SettingsError(f"{flag} needs a frame rate, and the input has none; give -fr{other}")
    return format.frame_rate or ASSUMED_RATE


def guessed_qp(frame_bits: float, format: Format) -> int:
    """Good enough for the lookahead, which must plan before anything is known."""
    return min(
        max(round(32 - 5 * math.log2(frame_bits / (_TYPICAL_BITS * format.width * format.height))), 12), 44
    )


def buffer_for(settings: Settings, sequence: Sequence) -> Buffer | None:
    if settings.max_rate is None:
        return None
    frame_rate = frame_rate_of(
        settings, sequence.format if sequence.native else as_signalled(sequence.format)
    )
    rate, size = round(1000 * settings.max_rate), round(1000 * (settings.buffer_size or settings.max_rate))
    has_keys = refresh_of(settings) != NOT_A_KEY
    return Buffer(
        max(rate - rate % RATE_UNIT, RATE_UNIT),
        max(size - size % SIZE_UNIT, SIZE_UNIT),
        frame_rate,
        key_interval(settings, sequence.format) if has_keys else NO_LIMIT,
    )


def terms_for(setup: Setup, writer: StreamWriter, buffer: Buffer | None, *, still: bool) -> Terms | None:
    settings, sequence = setup.settings, setup.sequence
    if not settings.has_rate_control:
        return None
    frame_rate, predicts = float(frame_rate_of(settings, sequence.format)), sequence.inter.buffers > 1
    empty = plan_slice(settings, sequence, ALONE), (b"\x80",) * substream_count(sequence)
    planes = [np.zeros((8, 8), np.int16)] * len(sequence.format.plane_shapes)

    def header_bits(index: int, position: Position) -> int:
        return 8 * len(writer.bytes_of(CodedPicture(*empty, position=position), planes, index, Timing()))

    first, key = header_bits(0, Position()), header_bits(not still, Position())
    ctus, rows = math.prod(sequence.ctu_grid), substream_count(sequence)
    seconds = max(STRETCH_SECONDS, STRETCH_BUFFERS * buffer.size / buffer.rate if buffer else 0)
    intra, predicted = (own + each * ctus + _SUBSTREAM_BITS * rows for own, each in _BLANK_BITS)
    terms = Terms(
        qp=quality(settings, sequence.format).qp,
        lowest_qp=lowest_qp(sequence.format.bit_depth),
        frame_rate=frame_rate,
        frame_bits=1000 * settings.bitrate / frame_rate if settings.bitrate else None,
        buffer=buffer,
        stretch=max(int(seconds * frame_rate), 1),
        live=settings.low_delay,
        predicts=predicts,
        preamble=max(first - key, 0),
        headers=(key, header_bits(1, Position(order=1, key=False)) if predicts else key),
        blanks=(intra, predicted),
    )
    if buffer:
        _check_room(terms, buffer)
    return terms


def _check_room(terms: Terms, buffer: Buffer) -> None:
    """Blank pictures must fit, with a little to spare."""
    key, other = (_SPARE * bits for bits in terms.least_bits(np.arange(2), 1))
    rate = terms.frame_rate * (other + (key - other) / min(buffer.key_interval, terms.stretch))
    size = terms.preamble + 2 * key
    if buffer.rate < rate or buffer.size < size:
        raise SettingsError(
            f"even blank frames of this stream need --max-rate {math.ceil(rate / 1000) + 1} and "
            f"--buffer-size {math.ceil(size / 1000) + 1}; both count in kbit"
        )
