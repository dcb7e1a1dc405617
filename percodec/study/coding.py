"""Encoding and decoding a run of frames, by percodec or by a peer, on one thread and timed."""

from __future__ import annotations

import hashlib
import io
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from percodec.containers.choice import plain_container
from percodec.errors import StreamError
from percodec.media import Warn, convert
from percodec.media.common import describe, sample_type
from percodec.media.output import Memory
from percodec.picture import ASSUMED_RATE, Chroma, Format, Picture
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encoding import Encoder, Extras
from percodec.pipeline.monitor import Monitor
from percodec.settings import Settings
from percodec.study import ffmpeg
from percodec.study.clips import Clip
from percodec.study.peers import KEY_SECONDS, Peer

_WARM_UP_SIDE, _WARM_UP_FRAMES = 16, 3  # enough for a frame that is predicted from two
_PEER_STEP = 2  # some peers cannot crop to an odd size, so those pictures are padded


@dataclass(kw_only=True)
class CodingReport:
    """Holds what is known of a stream once it is encoded."""

    seconds: float = 0.0  # of CPU time
    hashes: list[str] = field(default_factory=list)  # of each reconstruction; a peer gives none
    files: list[int] = field(default_factory=list)  # the sizes of the files that a peer's stream joins
    sizes: list[int] = field(default_factory=list)  # of each frame, in display order
    bits: dict[str, int] = field(default_factory=dict)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)


def add_counts(total: dict[str, dict[str, int]], more: dict[str, dict[str, int]]) -> None:
    for kind, counts in more.items():
        total[kind] = dict(Counter(total.get(kind)) + Counter(counts))


def picture_hash(picture: Picture) -> str:
    digest = hashlib.sha256()
    for plane in picture.planes if picture.alpha is None else (*picture.planes, picture.alpha):
        digest.update(np.ascontiguousarray(plane, "<u2").data)
    return digest.hexdigest()[:16]


def resized(picture: Picture, width: int, height: int) -> Picture:
    """Cropped, or padded with its edges, at the right and the bottom. Alpha is dropped."""
    format = replace(picture.format, width=width, height=height, alpha=False)
    planes = []
    for plane, (rows, columns) in zip(picture.planes, format.plane_shapes, strict=True):
        kept = plane[:rows, :columns]
        planes.append(np.pad(kept, ((0, rows - kept.shape[0]), (0, columns - kept.shape[1])), "edge"))
    return Picture(format, tuple(planes))


def _pictures(clip: Clip) -> Iterator[Picture]:
    with clip.open() as source:
        yield from source


class OwnCodec:
    def __init__(self, clip: Clip, settings: Settings) -> None:
        self._clip, self._settings = clip, settings
        self.decode_seconds = 0.0

    def encode(self, warn: Warn) -> tuple[bytes, CodingReport]:
        self._warm_up(self._settings)
        with ExitStack() as stack:
            output, start = Memory(), time.thread_time()
            pictures = Pictures(_pictures(self._clip), partial(_pictures, self._clip))
            container = plain_container(output, self._settings, warn)
            encoding = Encoding(pictures, container, Monitor(warn), stack, threads=1)
            # A first pass does the lookahead's work, so it counts. A search for one QP does not.
            coded = CodingReport(seconds=time.thread_time() - start if encoding.allocation else 0.0)
            shown, bits, start = {}, Counter[str](), time.thread_time()
            for frame in encoding.frames(Extras(reconstruction=True)):
                coded.seconds += time.thread_time() - start
                assert frame.reconstruction is not None
                shown[frame.index] = picture_hash(frame.reconstruction), len(frame.data)
                bits.update(frame.bits)
                add_counts(coded.counts, frame.counts)
                start = time.thread_time()
            if encoding.cut:
                raise encoding.cut
            encoding.finish()
        hashes, sizes = zip(*(shown[index] for index in sorted(shown)), strict=True)
        return output.take(), replace(coded, hashes=list(hashes), sizes=list(sizes), bits=dict(bits))

    def _warm_up(self, settings: Settings) -> None:
        """Keeps the loading and compiling of kernels out of the times."""
        with self._clip.open() as source:
            corners = [
                resized(each, _WARM_UP_SIDE, _WARM_UP_SIDE) for each in islice(source, _WARM_UP_FRAMES)
            ]
        encoder = Encoder(corners, settings.replace(qp=settings.qp) if settings.has_target else settings, 1)
        stream = b"".join(frame.data for frame in encoder.frames()) + encoder.finish()
        list(decode_stream(io.BytesIO(stream), threads=1))

    def decode(self, stream: bytes, coded: CodingReport) -> Iterator[Picture]:
        start = time.thread_time()
        for frame in decode_stream(io.BytesIO(stream), threads=1, bit_depth=self._settings.output_bit_depth):
            self.decode_seconds += time.thread_time() - start
            assert frame.picture is not None
            yield frame.picture
            start = time.thread_time()


class PeerCodec:
    def __init__(self, clip: Clip, peer: Peer, level: float, scratch: Path) -> None:
        self._clip, self._peer, self._level, self._scratch = clip, peer, level, scratch
        with clip.open() as source:
            self._visible = format = peer.format_for(source.format)
        step = _PEER_STEP if format.chroma.shift_x else 1
        width, height = (
            -(-max(side, peer.least_side) // step) * step for side in (format.width, format.height)
        )
        self._padded = replace(format, width=width, height=height)
        self.decode_seconds = 0.0

    def encode(self, warn: Warn) -> tuple[bytes, CodingReport]:
        with self._clip.open() as source:
            kept, given = self._visible, source.format
            if given.alpha:
                warn("the peer does not code the alpha plane")
            if kept.bit_depth < given.bit_depth or Chroma.MONO < kept.chroma < given.chroma:
                warn(f"the peer codes {describe(given)} as {describe(kept)}")
            groups = ([picture] for picture in source) if self._peer.is_still else [source]
            streams, times, packets = zip(*map(self._encode_file, groups), strict=True)
        files = [len(stream) for stream in streams]
        sizes = files if self._peer.is_still else packets[0]
        return b"".join(streams), CodingReport(seconds=sum(times), files=files, sizes=sizes)

    def _encode_file(self, pictures: Iterable[Picture]) -> tuple[bytes, float, list[int]]:
        """Returns the stream, its time, and the sizes of its packets in display order."""
        format = self._padded
        # Raw samples have no colour description, so ffmpeg sees nothing to convert.
        with (self._scratch / "source").open("wb") as file:
            for picture in pictures:
                file.write(_raw(resized(convert(picture, self._visible), format.width, format.height)))
        size = f"{format.width}x{format.height}"
        layout = ("-f", "rawvideo", "-pix_fmt", _pixel_format(format), "-s", size)
        frame_rate = format.frame_rate or ASSUMED_RATE
        source = (*layout, "-framerate", frame_rate, "-i", "source")
        output = ["-stats_enc_post", "packets", "-stats_enc_post_fmt", "{pts} {size}"]
        if self._peer.predicts:
            output += ["-g", str(max(int(KEY_SECONDS * frame_rate), 2))]
        command = self._peer.encode_command(source, "stream", self._level, 1, *output)
        seconds = ffmpeg.run(command, folder=self._scratch).cpu_seconds
        lines = (self._scratch / "packets").read_text("ascii").splitlines()
        sizes = [size for _, size in sorted(tuple(map(int, line.split())) for line in lines)]
        return (self._scratch / "stream").read_bytes(), seconds, sizes

    def decode(self, stream: bytes, coded: CodingReport) -> Iterator[Picture]:
        joined = io.BytesIO(stream)
        for size in coded.files:
            yield from self._decode_file(joined.read(size))

    def _decode_file(self, stream: bytes) -> Iterator[Picture]:
        format = self._padded
        (self._scratch / "stream").write_bytes(stream)
        output = ("-f", "rawvideo", "-pix_fmt", _pixel_format(format), "decoded")
        command = self._peer.decode_command("stream", output, 1)
        self.decode_seconds += ffmpeg.run(command, folder=self._scratch).cpu_seconds
        kind = np.dtype(sample_type(format.bit_depth)).newbyteorder("<")
        sizes = [rows * columns for rows, columns in format.plane_shapes]
        with (self._scratch / "decoded").open("rb") as file:
            while len(samples := np.fromfile(file, kind, sum(sizes))) == sum(sizes):
                parts = samples.reshape(-1, 3).T if format.rgb else np.split(samples, np.cumsum(sizes)[:-1])
                planes = tuple(p.reshape(shape) for p, shape in zip(parts, format.plane_shapes, strict=True))
                yield resized(Picture(format, planes), self._visible.width, self._visible.height)


def _pixel_format(format: Format) -> str:
    if format.rgb:
        return "rgb24"
    layout = "gray" if format.chroma is Chroma.MONO else f"yuv{format.chroma.label}p"
    return layout if format.bit_depth == 8 else f"{layout}{format.bit_depth}le"


def _raw(picture: Picture) -> bytes:
    planes = [np.stack(picture.planes, axis=-1)] if picture.format.rgb else picture.planes
    return b"".join(plane.astype(plane.dtype.newbyteorder("<")).tobytes() for plane in planes)


def checked(pictures: Iterable[Picture], hashes: list[str], count: int) -> Iterator[Picture]:
    """Passes on exactly `count` decoded pictures, each equal to the encoder's reconstruction."""
    done = 0
    for picture in pictures:
        if done < count:
            if hashes and picture_hash(picture) != hashes[done]:
                raise StreamError(f"the decoder does not match the encoder in frame {done} of a run")
            yield picture
        done += 1
    if done != count:
        raise StreamError(f"the decoder gave {done} frames for {count}")
