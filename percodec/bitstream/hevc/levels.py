"""Tiers and levels (A.4): which one a stream is marked with, and whether its bit rate keeps to that."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.hevc.hrd import Buffer
from percodec.bitstream.params import Inter, Sequence
from percodec.errors import SettingsError


class _Limits(NamedTuple):
    area: int  # MaxLumaPs
    sample_rate: int  # MaxLumaSr
    bit_rates: tuple[int, ...]  # MaxBR of the Main tier, and of the High tier if there is one


# Tables A.8 and A.9, by general_level_idc.
_LIMITS = {
    30: _Limits(36_864, 552_960, (128,)),
    60: _Limits(122_880, 3_686_400, (1_500,)),
    63: _Limits(245_760, 7_372_800, (3_000,)),
    90: _Limits(552_960, 16_588_800, (6_000,)),
    93: _Limits(983_040, 33_177_600, (10_000,)),
    120: _Limits(2_228_224, 66_846_720, (12_000, 30_000)),
    123: _Limits(2_228_224, 133_693_440, (20_000, 50_000)),
    150: _Limits(8_912_896, 267_386_880, (25_000, 100_000)),
    153: _Limits(8_912_896, 534_773_760, (40_000, 160_000)),
    156: _Limits(8_912_896, 1_069_547_520, (60_000, 240_000)),
    180: _Limits(35_651_584, 1_069_547_520, (60_000, 240_000)),
    183: _Limits(35_651_584, 2_139_095_040, (120_000, 480_000)),
    186: _Limits(35_651_584, 4_278_190_080, (240_000, 800_000)),
}
_LEAST_BUFFER = 350  # MaxCPB of level 1; that of every other level equals its MaxBR
_LEVEL_4, _LEVEL_5, _LEVEL_5_1, _UNLIMITED = 120, 150, 153, 255  # the last is level 8.5


class Level(NamedTuple):
    idc: int
    high: bool = False  # general_tier_flag

    @property
    def number(self) -> str:
        return f"{round(self.idc / 30, 1):g}"

    @property
    def tier(self) -> str:
        return "high" if self.high else "main"

    def __str__(self) -> str:
        return self.number + " (High tier)" * self.high


def admissible_levels(sequence: Sequence, level: str | float | None, tier: str | None) -> list[Level]:
    """Returns those that suit the pictures and the settings. The first is the one that most decoders have."""
    idcs = [idc for idc in _LIMITS if _fits(sequence, idc)] + [_UNLIMITED]
    if level is not None:
        named = [idc for idc in idcs if level in (idc / 30, Level(idc).number, f"{idc / 30:.1f}")]
        if not named:
            raise SettingsError(
                f"level {level} does not fit {sequence.format.width}x{sequence.format.height} pictures at "
                f"this frame rate, CTU size and GOP: set Level to {Level(idcs[0]).number}, or to auto"
            )
        idcs = named
    main = [Level(idc) for idc in idcs]
    high = [Level(idc, True) for idc in idcs if idc >= _LEVEL_4]
    if tier is not None:
        return high if tier == "high" and high else main
    # Few devices go beyond level 5.1, so from there on the High tier comes before a higher level.
    return sorted(main + high, key=lambda each: max(each.idc, _LEVEL_5_1))


def level_buffers(sequence: Sequence, level: float | None, tier: str | None) -> int:
    """Returns how many pictures an encoder may keep at the named level, or else at the lowest that fits."""
    return _buffers(sequence, admissible_levels(replace(sequence, inter=Inter()), level, tier)[0].idc)


def _buffers(sequence: Sequence, idc: int) -> int:
    """maxDpbSize (A.4.2)."""
    share = sequence.coded_width * sequence.coded_height / _LIMITS[idc].area if idc in _LIMITS else 0
    return 16 if share <= 1 / 4 else 12 if share <= 1 / 2 else 8 if share <= 3 / 4 else 6


def holds(level: Level, buffer: Buffer, rate_factor: int) -> bool:
    """Tells whether a level allows that rate and size. `rate_factor` is the profile's CpbVclFactor."""
    if level.idc == _UNLIMITED:
        return True
    rate = _LIMITS[level.idc].bit_rates[level.high]
    return buffer.rate <= rate * rate_factor and buffer.size <= max(rate, _LEAST_BUFFER) * rate_factor


def _fits(sequence: Sequence, idc: int) -> bool:
    """A.4.1 and A.4.2."""
    limits, width, height = _LIMITS[idc], sequence.coded_width, sequence.coded_height
    return (
        width * height <= limits.area
        and max(width, height) ** 2 <= 8 * limits.area
        and width * height * (sequence.format.frame_rate or 0) <= limits.sample_rate
        and sequence.inter.buffers <= _buffers(sequence, idc)
        and (idc < _LEVEL_5 or sequence.ctu_log2 >= 5)
    )


class RateMeter:
    """Is told each picture's size, in coding order, and knows which levels the stream keeps to."""

    def __init__(self, frame_rate: Fraction | None, rate_factor: int) -> None:
        """`rate_factor` is the profile's CpbVclFactor, in which the limits are counted."""
        self._frame_rate, self._factor = float(frame_rate or 0), rate_factor
        self._bits = self._count = 0
        self._seconds = self._latest = 0.0  # the durations of all the pictures, and of the last
        # For each MaxBR: how far the stream is ahead of a channel of that rate, and the most that it was.
        self._backlog = {rate: 0.0 for limits in _LIMITS.values() for rate in limits.bit_rates}
        self._peak = dict(self._backlog)

    def add(self, size: int, duration: float | None = None) -> None:
        self._bits, self._count = self._bits + 8 * size, self._count + 1
        for rate, backlog in self._backlog.items() if self._frame_rate else ():
            self._backlog[rate] = max(backlog - rate * self._factor * self._latest, 0) + 8 * size
            self._peak[rate] = max(self._peak[rate], self._backlog[rate])
        self._latest = (duration or 1 / self._frame_rate) if self._frame_rate else 0
        self._seconds += self._latest

    @property
    def _mean(self) -> float:
        """Returns bit/s. One picture has no rate."""
        return self._bits / self._seconds if self._count > 1 and self._seconds else 0

    def keeps_to(self, level: Level) -> bool:
        if level.idc == _UNLIMITED:
            return True
        rate = _LIMITS[level.idc].bit_rates[level.high]
        buffer = max(rate, _LEAST_BUFFER) * self._factor
        return self._mean <= rate * self._factor and self._peak[rate] <= buffer

    def lowest(self, levels: list[Level]) -> Level:
        """The first that the stream keeps to, or else the last."""
        return next(filter(self.keeps_to, levels), levels[-1])

    def warnings(self, sequence: Sequence, level: Level, tier: str | None) -> list[str]:
        """Returns what is amiss with a stream that is marked `level`, where `tier` was asked for."""
        found = []
        if tier == "high" and not level.high:
            found.append(f"level {level} has no High tier, so the stream is marked Main; use Level 4 or more")
        if not self.keeps_to(level):
            allowed = _LIMITS[level.idc].bit_rates[level.high] * self._factor
            excess = f"has {self._mean / 1000:.0f} kbit/s" if self._mean > allowed else "has bursts of more"
            needed = self.lowest(admissible_levels(sequence, None, tier))
            found.append(
                f"level {level} allows {allowed / 1000:.0f} kbit/s, and the stream {excess}, so a hardware "
                f"decoder may stall; give --Level={needed.number}{' --Tier=high' * needed.high}, "
                "or lower the rate"
            )
        return found
