"""What a container hands to the decoder."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import BinaryIO, NamedTuple


class CodedSequence(NamedTuple):
    """A bare stream is one of these. In a movie, each edit or splice starts another."""

    stream: BinaryIO
    first: int = 0  # the index of the first frame that is shown
    end: int | None = None  # and that after the last, if more are coded
    durations: Sequence[Fraction | None] = ()  # of the frames from `first` on, if the container has them
