"""Writing pictures to the kind of file that a name asks for."""

from __future__ import annotations

import os
from dataclasses import replace

from percodec import suffixes
from percodec.errors import MediaError, SettingsError
from percodec.media import planar, png, semiplanar, y4m
from percodec.media.animation import loop_count
from percodec.media.colour import convert
from percodec.media.common import PathName, Warn, describe, python_warning, require_pyav
from percodec.media.matrices import BT601, IDENTITY
from percodec.media.numbered import Pattern, parse_pattern
from percodec.media.output import Output, is_stdout, open_output
from percodec.media.policy import video_losses
from percodec.media.sink import Sink
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture

_UNWRITTEN = suffixes.FORMATS - {".png", ".apng", ".webp", ".y4m", ".mkv"}


class _VideoSink(Sink):
    _output: Output

    def __init__(self, name: str, format: Format, is_y4m: bool, warn: Warn) -> None:
        self._is_y4m, self._warn, self._is_retimed = is_y4m, warn, False
        self._layout = layout if (layout := suffixes.suffix_of(name)[1:]) in semiplanar.DEPTHS else None
        self._stored = self._stored_as(format)
        if self._layout and (format.chroma > Chroma.YUV420 or format.bit_depth > self._stored.bit_depth):
            warn(f"{name} holds {describe(self._stored)}, and the pictures are {describe(format)}")
        self._previous: Format | None = None
        if format.alpha and not self._stored.alpha and name != os.devnull:
            warn(f"{name} cannot hold the alpha plane, which is left out; write .png to keep it")
        if (lost := video_losses(format, is_y4m=is_y4m)) and name != os.devnull:
            warn(f"{name} cannot hold the {lost}; state them to the next program, or write .png")
        super().__init__(open_output(name))

    def _stored_as(self, format: Format) -> Format:
        stored = _stored_format(format, self._is_y4m)
        return semiplanar.stored_format(stored, self._layout) if self._layout else stored

    def _write(self, picture: Picture) -> None:
        format, name = picture.format, self._output.name
        if (format.width, format.height) != (self._stored.width, self._stored.height):
            if self._is_y4m:
                raise MediaError(
                    f"{name}: frame {self.count} is {describe(format)}, and Y4M cannot change size; "
                    "write .yuv or frame_%04d.png"
                )
            self._stored = self._stored_as(format)
        if self._previous is not None and describe(format) != describe(self._previous):
            self._warn(
                f"{name}: frame {self.count} is {describe(format)}, stored as {describe(self._stored)}"
            )
        self._previous = format
        if picture.duration and not self._is_retimed and name != os.devnull:
            self._is_retimed = True
            self._warn(f"{name} has one frame rate, so the frames' own durations are lost; write .mkv")
        stored = convert(picture, self._stored)
        if self._is_y4m:
            self._output.write(y4m.FRAME_LINE if self.count else y4m.header(self._stored) + y4m.FRAME_LINE)
        (semiplanar if self._layout else planar).write_frame(self._output, stored)


def _stored_format(format: Format, is_y4m: bool) -> Format:
    if png.is_rgb(format) or (is_y4m and format.matrix == IDENTITY):
        format = replace(format, rgb=False, matrix=BT601, full_range=True)
    if not is_y4m:
        return replace(format, alpha=False)
    depth = min(depth for depth in y4m.depths(format.chroma) if depth >= format.bit_depth)
    alpha = format.alpha and format.chroma is Chroma.YUV444 and depth == 8
    return replace(format, bit_depth=depth, alpha=alpha, matrix=UNSPECIFIED)


class _PngSink(Sink):
    _output: Output

    def _write(self, picture: Picture) -> None:
        if self.count:
            raise _one_picture_only(self._output.name)
        self._output.write(png.encode(picture))


def _one_picture_only(name: str) -> SettingsError:
    return SettingsError(f"{name} holds one picture, and there are more; write frame_%04d.png, .apng or .y4m")


class _NumberedSink(Sink):
    """Each file is complete in itself, so it is committed at once. Numbers start at 1, as ffmpeg's do."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(None)
        self._pattern = pattern
        if not os.path.isdir(pattern.folder or os.curdir):
            raise MediaError(f"cannot write in {pattern.folder}: no such folder; create it first")

    def _write(self, picture: Picture) -> None:
        _write_file(self._pattern.path(self.count + 1), png.encode(picture))


class _DoubtfulSink(_NumberedSink):
    """One picture gets the very name, and several are numbered. So the first waits for a second."""

    def __init__(self, name: str, pattern: Pattern, warn: Warn) -> None:
        super().__init__(pattern)
        self._name, self._warn = name, warn
        self._first: bytes | None = None

    def _write(self, picture: Picture) -> None:
        if not self.count:
            self._first = png.encode(picture)
            return
        if self._first is not None:
            self._warn(f"there are several pictures, so {self._name} numbers them: {self._pattern.path(1)}")
            self._write_first(self._pattern.path(1))
        super()._write(picture)

    def _write_first(self, path: str) -> None:
        data, self._first = self._first, None
        if data is not None:
            _write_file(path, data)

    def commit(self) -> None:
        self._write_first(self._name)

    def discard(self) -> None:
        self._first = None


def _write_file(path: str, data: bytes) -> None:
    with open_output(path) as output:
        output.write(data)


def check_sink_name(name: str) -> None:
    suffix = suffixes.suffix_of(name)
    if suffix in _UNWRITTEN or (suffixes.is_other_layout(suffix) and suffix[1:] not in semiplanar.DEPTHS):
        raise SettingsError(
            f"cannot write pictures as {suffix} ({name}); use .png, .webp, .y4m, .yuv or .mkv"
        )


def open_sink(
    path: PathName,
    format: Format,
    *,
    count: int | None = None,
    warn: Warn = python_warning,
    suffix: str | None = None,
) -> Sink:
    """Open .y4m, .png, frame_%04d.png or "-" (Y4M on standard output). Any other name gets raw YUV.

    `count`, the number of pictures to come if known, lets a name that cannot hold them fail at once.
    `suffix` stands in for the name's own.
    """
    name = os.fspath(path)
    suffix = suffix or suffixes.suffix_of(name)
    check_sink_name(name if suffix == suffixes.suffix_of(name) else f"NAME{suffix}")
    is_animation = loop_count(format) is not None
    if suffix == ".mkv":
        require_pyav(f"writing {name}")
        from percodec.media.movie.lossless import MkvSink

        return MkvSink(open_output(name), format, warn)
    if suffix == ".png" and (pattern := parse_pattern(name)) and not (pattern.is_doubtful and is_animation):
        return _DoubtfulSink(name, pattern, warn) if pattern.is_doubtful else _NumberedSink(pattern)
    if suffix in (".apng", ".webp") or (suffix == ".png" and is_animation):
        from percodec.media.animation_sinks import ApngSink, WebpSink  # only an animation pays for the import

        return WebpSink(name, format, warn) if suffix == ".webp" else ApngSink(name, format)
    if suffix != ".png":
        return _VideoSink(name, format, suffix == ".y4m" or (is_stdout(name) and not suffix), warn)
    if count is not None and count > 1:
        raise _one_picture_only(name)
    return _PngSink(open_output(name))
