"""The public functions on files, which do what the commands do."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from numpy.typing import ArrayLike

from percodec.api.feeder import Feeder
from percodec.api.functions import Config, prepared
from percodec.containers.choice import open_container
from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import check_distinct
from percodec.media.animation import duration_of
from percodec.media.common import PathName, python_warning
from percodec.media.span import Span
from percodec.peekable import Peekable
from percodec.picture import Picture
from percodec.pipeline.decode import Decoding
from percodec.pipeline.decode_files import FileDecoding
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encode_files import FileEncoding
from percodec.pipeline.frames import Extras
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.statistics import Totals
from percodec.settings import Settings
from percodec.settings.by_name import check_stream_name, settings_for
from percodec.settings.config_file import Entry, read_config
from percodec.settings.table import SPECS
from percodec.suffixes import HEIF

Progress = Callable[[int, int | None], object]  # told the frames that are done, and about how many there are
Time = float | str | Fraction


@dataclass(frozen=True, kw_only=True)
class EncodeResult:
    frames: int
    duration: float  # in seconds
    bytes: int  # of the file
    video_bytes: int  # without the other tracks
    kbps: float  # of the video
    quality: dict[str, float]  # means over the frames, as in the command's JSON summary
    scenes: list[dict[str, float]]  # with a quality target: the first frame, frames, QP and score of each
    settings: Settings  # they reproduce the stream


@dataclass(frozen=True, kw_only=True)
class DecodeResult:
    frames: int
    duration: float  # in seconds
    errors: list[str]  # the damage that `keep_going` went past


def _settings(config: Config, changes: dict[str, Any], target: PathName) -> Settings:
    """The target's suffix chooses the kind of stream, as in pcenc."""
    name = os.fspath(target)
    changes = changes | {"bitstream_file": name}
    if isinstance(config, Settings):
        settings = config.replace(**changes, **{"container": "heif"} if name.lower().endswith(HEIF) else {})
    else:
        entries = [] if config is None else read_config(config)
        settings = settings_for([*entries, *(Entry(*pair) for pair in changes.items())], python_warning)
    check_stream_name(name, settings)
    check_distinct([settings.input_file], [name, settings.recon_file])
    return settings


def _result(encoding: Encoding, totals: Totals) -> EncodeResult:
    """Ends the encode, and returns its figures."""
    size, scores = encoding.finish(), encoding.scores
    return EncodeResult(
        frames=totals.frames,
        duration=float(totals.duration),
        bytes=size,
        video_bytes=size - encoding.other_size,
        kbps=totals.kbps(size - encoding.other_size),
        quality=totals.means() | ({scores.metric: scores.mean} if scores else {}),
        scenes=[scene.facts() for scene in scores.scenes] if scores else [],
        settings=encoding.settings,
    )


def encode_file(
    source: PathName,
    target: PathName,
    config: Config = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    keep_going: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    **settings: Any,
) -> EncodeResult:
    """Write what `pcenc source target` does. Keywords such as `qp=27` or `crop="640:360:0:0"` are settings.

    `progress` is called in this thread after each frame. A cut input raises MediaError, once its whole
    frames are in the target.
    """
    chosen, totals = _settings(config, settings | {"input_file": source}, target), Totals()
    with ExitStack() as stack:
        files = FileEncoding(
            chosen,
            Monitor(python_warning),
            stack,
            maps={},
            keep_going=keep_going,
            resume=resume,
            scheduler=scheduler,
        )
        encoding = files.start(threads)
        for frame in stack.enter_context(closing(files.frames(encoding, quality=True))):
            totals.add(frame, frame.quality)
            if progress is not None:
                progress(totals.frames, files.source.expected)
        result = _result(encoding, totals)
    if encoding.cut:
        raise MediaError(f"{encoding.cut}; {encoding.cut.outcome.format(frames=totals.frames)}")
    return result


def decode_file(
    source: PathName,
    target: PathName,
    *,
    start: Time = 0,
    duration: Time | None = None,
    first: int = 0,
    frames: int | None = None,
    format: str | None = None,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    max_memory: float | str | None = None,
    grain: int = 100,
    keep_going: bool = False,
    progress: Progress | None = None,
) -> DecodeResult:
    """Write what `pcdec source target` does. `first` and `frames` choose among those from `start` on.

    `progress` is called in this thread after each frame. Damage raises StreamError, once the whole frames
    before it are in the target.
    """
    if format not in (None, "y4m", "yuv", "mkv"):
        raise SettingsError(f"the format must be y4m, yuv or mkv, not {format!r}")
    check_distinct([source], [target])
    asked = Decoding(
        span=Span(SPECS["start"].take(start), SPECS["duration"].take(duration)),
        skip=SPECS["frame_skip"].take(first, "first"),
        count=SPECS["frames"].take(frames, "frames"),
        keep_going=keep_going,
        threads=threads,
        bit_depth=bit_depth,
        max_pixels=max_pixels,
        max_memory=SPECS["max_memory"].take(max_memory),
        grain=grain,
    )
    count, seconds, errors = 0, Fraction(), []
    with ExitStack() as stack:
        files = FileDecoding(
            os.fspath(source), os.fspath(target), Monitor(python_warning), stack, asked, format
        )
        try:
            for frame in stack.enter_context(closing(files.frames())):
                errors += [str(frame.fault)] if frame.fault else []
                if frame.picture is not None:
                    count, seconds = count + 1, seconds + duration_of(frame.picture)
                    if progress is not None:
                        progress(count, asked.count)
        except StreamError:
            files.commit()
            raise
    return DecodeResult(frames=count, duration=float(seconds), errors=errors)


class Writer:
    """Codes frames into a file, one at a time. The file appears when it is closed without an error.

    It takes the settings of `encode_file`. `result` holds the figures afterwards.
    """

    def __init__(
        self, target: PathName, config: Config = None, *, threads: int | None = None, **settings: Any
    ) -> None:
        self._settings, self._threads = _settings(config, settings, target), threads
        self.result: EncodeResult | None = None
        self._feeder: Feeder | None = Feeder(self._steps)

    def _steps(self, frames: Iterator[Any]) -> Generator[None, None, None]:
        settings, totals, pictures = self._settings, Totals(), Peekable(prepared(frames, self._settings))
        if (first := pictures.peek()) is None:
            raise MediaError("there is no picture to code")
        with ExitStack() as stack:
            container = stack.enter_context(open_container(settings, first.format, None, python_warning))
            encoding = Encoding(
                Pictures(pictures), container, Monitor(python_warning), stack, threads=self._threads
            )
            for frame in stack.enter_context(closing(encoding.frames(Extras(quality=True)))):
                totals.add(frame, frame.quality)
                yield
            self.result = _result(encoding, totals)

    def write(self, picture: Picture | ArrayLike) -> None:
        """Take the next frame, which is copied. A bad one may be refused only at a later call."""
        if self._feeder is None:
            raise MediaError(f"{self._settings.bitstream_file} is closed, and takes no more frames")
        try:
            self._feeder.put(picture)
        except BaseException:
            self._end(is_wanted=False)
            raise

    def close(self) -> None:
        """Code the frames that are left, and give the file its name."""
        self._end(is_wanted=True)

    def _end(self, *, is_wanted: bool) -> None:
        feeder, self._feeder = self._feeder, None
        if feeder is not None:
            feeder.end(is_wanted=is_wanted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._end(is_wanted=kind is None)
