"""The unit of work: encode, decode, check and score one run of frames. Any worker can do it."""

from __future__ import annotations

import io
import itertools
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

from percodec.errors import PercodecError
from percodec.media.common import temporary_space
from percodec.perception.display import Display
from percodec.picture import Picture
from percodec.pipeline.plugins import load_plugins
from percodec.settings import Settings
from percodec.study.clips import Clip
from percodec.study.coding import CodingReport, OwnCodec, checked
from percodec.study.measuring import like, measure, to_rgb
from percodec.study.metrics import METRICS
from percodec.study.outside import Scores
from percodec.study.peer_coding import PeerCodec
from percodec.study.peers import AnyPeer

PREVIEW_SIZE = (1280, 768)

Recipe = Settings | tuple[AnyPeer, float]  # a peer comes with its level


@dataclass(kw_only=True)
class Record:
    """Holds what is stored of a run, beside its stream."""

    coded: CodingReport
    size: int
    decode_seconds: float
    scorer: str  # the digest of what made the scores
    metrics: list[str]  # those asked for; some may have no score
    scores: list[Scores]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Task:
    key: str
    clip: Clip  # just the frames of this run
    count: int
    recipe: Recipe
    metrics: tuple[str, ...]
    display: Display
    scorer: str
    metric_files: dict[str, str]  # that define the user's own metrics
    wants_preview: bool
    earlier: tuple[bytes, Record] | None = None  # a stream that only lacks scores


@dataclass(frozen=True, kw_only=True)
class Result:
    record: Record
    stream: bytes
    preview: bytes | None


Outcome = Result | str  # text says why it failed


def perform(task: Task) -> Outcome:
    try:
        with (
            temporary_space("the frames to code"),
            tempfile.TemporaryDirectory(prefix="percodec-") as scratch,
        ):
            return _perform(task, Path(scratch))
    except Exception as error:
        return explain(error)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) if isinstance(error, PercodecError) else f"{type(error).__name__}: {error}"


def codec_for(clip: Clip, recipe: Recipe, scratch: Path) -> OwnCodec | PeerCodec:
    return OwnCodec(clip, recipe) if isinstance(recipe, Settings) else PeerCodec(clip, *recipe, scratch)


def _perform(task: Task, scratch: Path) -> Result:
    load_plugins(file for name, file in task.metric_files.items() if name not in METRICS)
    codec, warnings = codec_for(task.clip, task.recipe, scratch), list[str]()
    earlier = task.earlier[1] if task.earlier else None
    stream, coded = (
        (task.earlier[0], task.earlier[1].coded) if task.earlier else codec.encode(warnings.append)
    )
    kept = earlier if earlier and earlier.scorer == task.scorer else None
    done = kept.metrics if kept else []
    missing = [name for name in task.metrics if name not in done]
    with task.clip.open() as source:
        pictures = checked(codec.decode(stream, coded), coded.hashes, task.count)
        first = next(pictures)
        pairs = zip(source, itertools.chain([first], pictures), strict=True)
        scores = measure(pairs, missing, display=task.display)
    record = Record(
        coded=coded,
        size=len(stream),
        decode_seconds=earlier.decode_seconds if earlier else codec.decode_seconds,
        scorer=task.scorer,
        metrics=done + missing,
        scores=[old | new for old, new in zip(kept.scores, scores, strict=True)] if kept else scores,
        warnings=earlier.warnings if earlier else warnings,
    )
    shown = preview(like(first, source.format)) if task.wants_preview else None
    return Result(record=record, stream=stream, preview=shown)


def centre(image: Image.Image, width: int, height: int) -> Image.Image:
    width, height = min(width, image.width), min(height, image.height)
    left, top = (image.width - width) // 2, (image.height - height) // 2
    return image.crop((left, top, left + width, top + height))


def preview(picture: Picture) -> bytes:
    """Returns a PNG of the middle, for the report's viewer."""
    file, image = io.BytesIO(), Image.fromarray(np.ascontiguousarray(to_rgb([picture])[0]))
    centre(image, *PREVIEW_SIZE).save(file, "PNG", compress_level=1)
    return file.getvalue()
