"""Holds what the encoder gives for each frame, and what it may be asked to add."""

from __future__ import annotations

from dataclasses import dataclass, field

from percodec.bitstream.params import SLICE_LETTERS
from percodec.encoder.rate.misses import FREE
from percodec.picture import Packet, Picture
from percodec.pipeline.statistics import Quality


@dataclass(frozen=True, kw_only=True)
class Extras:
    """These are worked out for each frame besides its bytes."""

    quality: bool = False
    counts: bool = True  # of blocks
    reconstruction: bool = False
    grain: bool = True  # whether that has its synthetic grain
    maps: tuple[str, ...] = ()  # of maps.NAMES


@dataclass(frozen=True, kw_only=True)
class EncodedFrame(Packet):
    """It adds to a packet what the log and the other outputs need of it."""

    type: int  # of its slice
    layer: int
    lists: tuple[tuple[int, ...], ...]  # the indices of its reference pictures
    qp: int
    seconds: float
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of block sizes and modes
    held_by: str = FREE  # what kept its QP from following a budget
    score: float | None = None  # by the metric of a quality target
    scene_qp: float | None = None  # the QP that the target led to, before this picture's offset
    quality: Quality | None = None
    reconstruction: Picture | None = None
    maps: dict[str, Picture] = field(default_factory=dict)

    @property
    def letter(self) -> str:
        return SLICE_LETTERS[self.type]
