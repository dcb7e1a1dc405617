"""The hypothetical reference decoder's buffer of coded pictures (Annex C), and what a stream says of it."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.bits import BitWriter

RATE_UNIT, SIZE_UNIT = 64, 16  # at bit_rate_scale and cpb_size_scale 0

_CLOCK = 90_000  # of the initial delays, in Hz
_START = Fraction(9, 10)  # how full the buffer is when the first picture is due
_OUTPUT_DELAY_BITS = 8


class Timing(NamedTuple):
    """When a picture leaves the buffer, and when it is shown."""

    removal: int = 1  # frames after the last key frame before it
    output: int = 0  # frames after that
    level: float = 0  # bits in the buffer just before; only a key frame says so


@dataclass(frozen=True)
class Buffer:
    """It fills at `rate` until it is full, and each frame takes one picture out."""

    rate: int  # bit/s, in whole RATE_UNITs
    size: int  # bits, in whole SIZE_UNITs
    frame_rate: Fraction
    key_interval: int

    @property
    def inflow(self) -> float:
        """Bits a frame."""
        return float(self.rate / self.frame_rate)

    @property
    def full(self) -> float:
        return self._signalled(self.size)

    @property
    def start(self) -> float:
        return self._signalled(float(self.size * _START))

    def after(self, level: float, bits: float, *, key: bool) -> float:
        """The level when the next picture is due."""
        return min(self.room(level, key=key) - bits + self.inflow, self.full)

    def room(self, level: float, *, key: bool) -> float:
        """A key frame states the level, which rounds it down."""
        return self._signalled(level) if key else level

    def _ticks(self, bits: float) -> int:
        return int(round(bits * _CLOCK / self.rate, 6))

    def _signalled(self, bits: float) -> float:
        return self._ticks(bits) * self.rate / _CLOCK

    @property
    def _delay_bits(self) -> tuple[int, int, int]:
        """Of the initial delays, of the removal delay, and of the output delay."""
        # An open key frame may be coded up to a GOP further from the last one than it is shown.
        return (
            self._ticks(self.size).bit_length(),
            min(self.key_interval.bit_length() + 1, 32),
            _OUTPUT_DELAY_BITS,
        )

    def write_parameters(self, bits: BitWriter, sub_layers: int) -> None:
        """hrd_parameters() (E.2.2)."""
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
        """buffering_period() (D.2.2)."""
        initial, removal, _ = self._delay_bits
        bits.ue(0)  # bp_seq_parameter_set_id
        bits.u(2, 0)  # irap_cpb_params_present_flag, concatenation_flag
        bits.u(removal, 0)  # au_cpb_removal_delay_delta_minus1
        bits.u(initial, self._ticks(timing.level))
        bits.u(initial, self._ticks(self.size) - self._ticks(timing.level))

    def write_delays(self, bits: BitWriter, timing: Timing) -> None:
        """Their part of pic_timing() (D.2.3)."""
        _, removal, output = self._delay_bits
        bits.u(removal, (timing.removal - 1) % (1 << removal))
        bits.u(output, timing.output)
