"""What each command was asked to do, as its arguments say."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # pcdec starts without the table of settings
    from percodec.settings import Settings


@dataclass(frozen=True)
class EncodeJob:
    settings: Settings
    configs: tuple[str, ...]  # the files read, which no output may replace
    threads: int | None
    json_file: str | None
    config_file: str | None
    maps: dict[str, str]  # file by name of map
    resume: bool
    scheduler: str | None
    keep_going: bool


@dataclass(frozen=True, kw_only=True)
class DecodeJob:
    stream: str | None
    output: str | None
    bit_depth: int | None
    grain: int
    skip: int
    frames: int | None
    start: Fraction
    duration: Fraction | None
    format: str | None  # in place of the output's suffix
    play: bool
    info: bool
    keep_going: bool
    max_pixels: int | None
    max_memory: float | None
    threads: int | None
    json_file: str | None
