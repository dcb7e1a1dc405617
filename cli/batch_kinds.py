"""With --out-dir, pictures and videos come mixed, and each input's content decides what it may become."""

from __future__ import annotations

import os
from contextlib import closing, suppress

from percodec import suffixes
from percodec.errors import PercodecError, SettingsError
from percodec.media import magic
from percodec.media.animation import loop_count
from percodec.media.animation_reader import is_animated
from percodec.media.reader import Input
from percodec.picture import Format
from percodec.pipeline.decode import decode_file
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.samples import shown_format
from percodec.settings import Settings

from .batch_plan import Batch, Plan
from .console import Console
from .jobs import DecodeJob


def _head(path: str) -> bytes:
    """A pipe gives nothing, since reading would take its data."""
    if not os.path.isfile(path):
        return b""
    with closing(Input(path)) as file:
        return file.head


def is_clip(path: str) -> bool:
    """Tells a video or an animation from a still picture."""
    with suppress(PercodecError):  # a bad file is reported in its turn
        if magic.is_ours(head := _head(path)):
            return len(_first_formats(path, count=2)) > 1
        kind = magic.identify(path, head)
        return kind in (None, "Y4M", magic.MOVIE) or is_animated(path, str(kind))
    return True


def suits(path: str, settings: Settings) -> bool:
    """A still picture makes no movie, and a movie makes a HEIF file only with `-f 1`."""
    if suffixes.is_movie(settings.bitstream_file):
        return is_clip(path)
    with suppress(PercodecError):
        return not (settings.container == "heif" and settings.frames != 1 and magic.is_movie(_head(path)))
    return True


def report_unsuited(planned: Plan, settings: Settings, console: Console) -> None:
    """Inputs that are passed over get a warning, or an error if no other is left."""
    if not planned.passed_over:
        return
    first, *others = planned.passed_over
    names = f"{first} and {len(others)} more" if others else first
    if settings.container == "heif":
        message = f"a HEIF file holds no video, so this skips {names}; code videos with --suffix .mp4"
    else:
        message = f"a still picture makes no movie, so this skips {names}; code pictures with --suffix .heic"
    if not planned.pairs:
        raise SettingsError(message)
    console.warn(message)


def decoded_suffix(path: str, job: DecodeJob, batch: Batch) -> str:
    """PNG holds a picture or an animation, APNG other RGB frames exactly, and Y4M video."""
    if len(batch.suffixes) == 1:
        return batch.suffixes[0]
    asked = {"skip": job.skip, "count": min(job.frames or 2, 2), "max_pixels": job.max_pixels}
    formats = _first_formats(path, **asked) if os.path.isfile(path) else []
    if batch.suffixes:
        return batch.suffixes[len(formats) > 1]
    if len(formats) > 1 and loop_count(formats[0]) is None:
        return ".apng" if formats[0].rgb else ".y4m"
    return ".png"


def _first_formats(path: str, **asked: int | None) -> list[Format]:
    """The headers give those of the frames that are asked for, or of as many as there are."""
    frames = decode_file(path, Monitor(warn=lambda _: None), headers_only=True, keep_going=True, **asked)
    with suppress(PercodecError, OSError):  # a bad file is reported in its turn
        return [shown_format(frame.unit) for frame in frames if frame.unit]
    return []
