"""Says when each picture is decoded, from the durations of the frames.

A picture is decoded when the frame that lies `reorder` places before its own place is shown. Containers
keep to that too, and the decoder then holds as many pictures as it would at a constant rate.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from percodec.bitstream.hevc.hrd import Buffer, Timing


class Turn(NamedTuple):
    """These are the times of one place in coding order, in seconds."""

    time: float = 0  # at which its picture is decoded
    interval: float = 0  # until the next one is, for which the buffer fills
    duration: float = 0  # of the frame that has this place in display order, which a bitrate goes by


@dataclass(frozen=True)
class Clock:
    """It stands at one place in coding order."""

    time: float = 0
    behind: Sequence[float] = ()  # the durations of the `reorder` frames before this place
    since_key: int = 1  # the HRD's ticks since the last key frame was decoded

    @classmethod
    def starting(cls, reorder: int, duration: float, buffer: Buffer | None) -> Clock:
        """Returns it at the start of a clip whose first frame has that duration."""
        return cls(behind=(min(duration, float(1 / buffer.frame_rate)) if buffer else duration,) * reorder)

    def advanced(self, duration: float, buffer: Buffer | None, *, key: bool) -> tuple[Turn, Clock]:
        """Takes the duration of the frame with this place, and returns its turn and the next clock."""
        interval, *behind = *self.behind, duration
        ticks = buffer.ticks(interval) if buffer else 1
        turn = Turn(self.time, buffer.counted(interval) if buffer else interval, duration)
        return turn, Clock(self.time + turn.interval, tuple(behind), ticks if key else self.since_key + ticks)

    def timing(self, ahead: int, coming: Iterable[float], buffer: Buffer) -> Timing:
        """Times a picture that is shown `ahead` places after this one. `coming` has the next durations."""
        waits = islice(chain(self.behind, coming), len(self.behind) + ahead)
        return Timing(self.since_key, sum(map(buffer.ticks, waits)))
