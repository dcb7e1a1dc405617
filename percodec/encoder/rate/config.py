"""Works out from the settings what rate control must do for a whole clip."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.hevc.hrd import RATE_UNIT, SIZE_UNIT, Buffer
from percodec.bitstream.hevc.vui import as_signalled
from percodec.bitstream.native.annex import Annex
from percodec.bitstream.params import CodedPicture, Position, Sequence, lowest_qp
from percodec.bitstream.validate import substream_count
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control.gop import NOT_A_KEY
from percodec.encoder.control.headers import plan_slice
from percodec.encoder.control.plan import ALONE
from percodec.encoder.control.quality import quality
from percodec.encoder.control.structure import NO_LIMIT, key_interval, refresh_of
from percodec.encoder.rate.forecast import HEADERS, INTRA, KINDS, QPS, Curve
from percodec.errors import SettingsError
from percodec.picture import ASSUMED_RATE, DynamicHdr, Format
from percodec.settings import Settings

SEGMENT_SECONDS, SEGMENT_BUFFERS = 10, 3  # a segment lasts at least as long as either

_TYPICAL_BITS = 0.06  # a pixel, in a predicted clip at QP 32
# At most, in a blank intra picture and in a predicted one: for the picture, and for each CTU.
_BLANK_BITS, _SUBSTREAM_BITS = ((48, 8), (16, 2)), 24
_GRAIN_BYTES = (120, 50)  # about, for a picture of a standard stream and of a native one
_ROUNDING = 1e-6  # seconds, in a sum of durations
_SPARE = 1.2  # times what blank pictures need


@dataclass(frozen=True, kw_only=True)
class RateConfig:
    """It holds for a whole clip, which is parted into segments of whole runs.

    A segment never looks into another, and leaves the buffer as full as it found it, so each can be coded
    apart.
    """

    qp: float  # where no size is asked for, and the first guess where one is
    lowest_qp: float
    bitrate: float  # in bit/s, or 0
    buffer: Buffer | None
    segment: float  # the fewest seconds that it lasts
    live: bool  # no picture waits for a later one, so a segment goes on from where the last one ended
    predicts: bool
    preamble: int  # the bits that only the first picture has
    headers: tuple[int, int]  # about the bits of those of an intra picture, and of any other
    blanks: tuple[int, int]  # at least the slice data of a blank one of each

    def opens(self, time: float, opened: float) -> bool:
        """Says whether a run that is decoded at `time` starts a segment, if the last started at `opened`."""
        return not time or time - opened >= self.segment - _ROUNDING

    def header_bits(self, kinds: NDArray[Any]) -> NDArray[Any]:
        return np.where(kinds == INTRA, *self.headers)

    def least_bits(self, kinds: NDArray[Any], header_factor: float) -> NDArray[Any]:
        blanks = np.where(kinds == INTRA, *self.blanks)
        return np.asarray(max(header_factor, 1) * self.header_bits(kinds) + blanks)

    def sums(self, kinds: NDArray[Any], curves: Curve) -> Curve:
        """Adds up some pictures' curves by kind."""
        sums = np.zeros((KINDS, len(QPS)), np.int64)
        for kind in range(HEADERS):
            sums[kind] = curves[kinds == kind].sum(0)
        sums[HEADERS] = self.header_bits(kinds).sum()
        return sums


def frame_rate_of(settings: Settings, format: Format) -> Fraction:
    if format.frame_rate is None and (settings.bitrate or settings.max_rate):
        flag, other = ("--max-rate", "") if settings.max_rate else ("--bitrate", ", or --target-size")
        raise SettingsError(f"{flag} needs a frame rate, and the input has none; give -fr{other}")
    return format.frame_rate or ASSUMED_RATE


def guessed_qp(frame_bits: float, format: Format) -> int:
    """Returns a QP that is good enough for the lookahead, which must plan before anything is known."""
    doublings = math.log2(frame_bits / (_TYPICAL_BITS * format.width * format.height))
    return min(max(round(32 - 5 * doublings), 12), 44)


def buffer_for(settings: Settings, sequence: Sequence, *, is_variable: bool) -> Buffer | None:
    if settings.max_rate is None:
        return None
    format = sequence.format if sequence.native else as_signalled(sequence.format)
    rate, size = round(1000 * settings.max_rate), round(1000 * (settings.buffer_size or settings.max_rate))
    return Buffer(
        max(rate - rate % RATE_UNIT, RATE_UNIT),
        max(size - size % SIZE_UNIT, SIZE_UNIT),
        frame_rate_of(settings, format),
        NO_LIMIT if refresh_of(settings) == NOT_A_KEY else key_interval(settings, format),
        is_variable=is_variable,
        is_stated=not sequence.native,
    )


def config_for(
    settings: Settings,
    sequence: Sequence,
    writer: StreamWriter,
    buffer: Buffer | None,
    *,
    still: bool,
    dynamic_hdr: DynamicHdr,
) -> RateConfig:
    """`dynamic_hdr` is the first picture's, which stands for every picture's."""
    frame_rate, predicts = float(frame_rate_of(settings, sequence.format)), sequence.inter.buffers > 1
    ctus, rows = math.prod(sequence.ctu_grid), substream_count(sequence)
    empty = plan_slice(settings, sequence, ALONE), (b"\x80",) * rows
    planes = [np.zeros((8, 8), np.int16)] * len(sequence.format.plane_shapes)

    grain = b"\xff" * _GRAIN_BYTES[sequence.native] if settings.adds_grain else b""
    annex = Annex(grain=grain, dynamic_hdr=dynamic_hdr)

    def header_bits(index: int, position: Position) -> int:
        coded = CodedPicture(*empty, position=position)
        return 8 * len(writer.bytes_of(coded, writer.hash_of(coded, planes), index, annex=annex))

    first, key = header_bits(0, Position()), header_bits(0 if still else 1, Position())
    seconds = max(SEGMENT_SECONDS, SEGMENT_BUFFERS * buffer.size / buffer.rate if buffer else 0)
    intra, predicted = (own + each * ctus + _SUBSTREAM_BITS * rows for own, each in _BLANK_BITS)
    return RateConfig(
        qp=quality(settings, sequence.format).qp,
        lowest_qp=lowest_qp(sequence.format.bit_depth),
        bitrate=1000 * (settings.bitrate or 0),
        buffer=buffer,
        segment=max(int(seconds * frame_rate), 1) / frame_rate,
        live=settings.low_delay,
        predicts=predicts,
        preamble=max(first - key, 0),
        headers=(key, header_bits(1, Position(order=1, key=False)) if predicts else key),
        blanks=(intra, predicted),
    )


def check_room(config: RateConfig, buffer: Buffer, frame_rate: float) -> None:
    """Blank pictures must fit at that frame rate, with a little to spare."""
    key, other = _SPARE * config.least_bits(np.arange(2), 1)
    rate = frame_rate * other + (key - other) * max(frame_rate / buffer.key_interval, 1 / config.segment)
    size = config.preamble + 2 * key
    if buffer.rate < rate or buffer.size < size:
        raise SettingsError(
            f"even blank frames of this stream need --max-rate {math.ceil(rate / 1000) + 1} and "
            f"--buffer-size {math.ceil(size / 1000) + 1}; both count in kbit"
        )
