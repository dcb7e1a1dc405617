"""Models the hypothetical reference decoder's buffer (Annex C), and writes what a stream says of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.bits import BitWriter

RATE_UNIT, SIZE_UNIT = 64, 16  # at bit_rate_scale and cpb_size_scale 0

_CLOCK = 90_000  # of the initial delays, in Hz
_START = Fraction(9, 10)  # how full the buffer is when the first picture is due
_OUTPUT_DELAY_BITS = 8
_FINE_RATE = Fraction(360_000)  # ticks a second; milliseconds and the frames of film and TV are whole ticks
_FINE_DELAY_BITS = 32


class Timing(NamedTuple):
    """It says when a picture leaves the buffer, and when it is shown."""

    removal: int = 1  # ticks after the last key frame before it
    output: int = 0  # ticks after that
    level: float = 0  # bits in the buffer just before; only a key frame says so


@dataclass(frozen=True)
class Buffer:
    """It fills at `rate` until it is full, and each picture is taken out when it is decoded."""

    rate: int  # bit/s, in whole RATE_UNITs
    size: int  # bits, in whole SIZE_UNITs
    frame_rate: Fraction
    key_interval: int
    is_variable: bool = False  # frames have durations of their own, so the clock must tick finely
    is_stated: bool = True  # the stream has the HRD's parameters and times

    @property
    def tick_rate(self) -> Fraction:
        return _FINE_RATE if self.is_variable else self.frame_rate

    def ticks(self, seconds: float) -> int:
        """Returns a frame's duration on the HRD's clock. It rounds up, so the HRD never gets fewer bits."""
        return max(math.ceil(round(seconds * float(_FINE_RATE), 6)), 1) if self.is_variable else 1

    def counted(self, seconds: float) -> float:
        """Returns how long the buffer fills in a frame. A stream that states one rate keeps to that too."""
        has_one_rate = self.is_stated and not self.is_variable
        return min(seconds, float(1 / self.frame_rate)) if has_one_rate else seconds

    @property
    def full(self) -> float:
        return self._signalled(self.size)

    @property
    def start(self) -> float:
        return self._signalled(float(self.size * _START))

    def after(self, level: float, bits: float, interval: float, *, key: bool) -> float:
        """Returns the level when the next picture is due, `interval` seconds later."""
        return min(self.room(level, key=key) - bits + self.rate * interval, self.full)

    def room(self, level: float, *, key: bool) -> float:
        """A key frame states the level, which rounds it down."""
        return self._signalled(level) if key else level

    def _delay(self, bits: float) -> int:
        return int(round(bits * _CLOCK / self.rate, 6))

    def _signalled(self, bits: float) -> float:
        return self._delay(bits) * self.rate / _CLOCK

    @property
    def _delay_bits(self) -> tuple[int, int, int]:
        """Returns the lengths of the initial delays, of the removal delay, and of the output delay."""
        initial = self._delay(self.size).bit_length()
        if self.is_variable:
            return initial, _FINE_DELAY_BITS, _FINE_DELAY_BITS
        # An open key frame may be coded up to a GOP further from the last one than it is shown.
        return initial, min(self.key_interval.bit_length() + 1, 32), _OUTPUT_DELAY_BITS

    def write_parameters(self, bits: BitWriter, sub_layers: int) -> None:
        """Writes hrd_parameters() (E.2.2)."""
        bits.u(3, 0b100)  # for whole NAL units, and not for sub-pictures
        bits.u(8, 0)  # bit_rate_scale, cpb_size_scale
        for length in self._delay_bits:
            bits.u(5, length - 1)
        for _ in range(sub_layers):
            bits.u(3, 0)  # no fixed picture rate, no low_delay_hrd_flag
            bits.ue(0)  # cpb_cnt_minus1
            bits.ue(self.rate // RATE_UNIT - 1)
            bits.ue(self.size // SIZE_UNIT - 1)
            bits.flag(False)  # cbr_flag

    def write_period(self, bits: BitWriter, timing: Timing) -> None:
        """Writes buffering_period() (D.2.2)."""
        initial, removal, _ = self._delay_bits
        bits.ue(0)  # bp_seq_parameter_set_id
        bits.u(2, 0)  # irap_cpb_params_present_flag, concatenation_flag
        bits.u(removal, 0)  # au_cpb_removal_delay_delta_minus1
        bits.u(initial, self._delay(timing.level))
        bits.u(initial, self._delay(self.size) - self._delay(timing.level))

    def write_delays(self, bits: BitWriter, timing: Timing) -> None:
        """Writes their part of pic_timing() (D.2.3)."""
        _, removal, output = self._delay_bits
        bits.u(removal, (timing.removal - 1) % (1 << removal))
        bits.u(output, min(timing.output, (1 << output) - 1))
