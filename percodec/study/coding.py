"""Encodes and decodes a run of frames by percodec, on one thread and timed."""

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

import numpy as np

from percodec.containers.choice import plain_container
from percodec.errors import StreamError
from percodec.media import Warn
from percodec.media.output import Memory
from percodec.picture import Picture
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encoding import Encoder, Extras
from percodec.pipeline.monitor import Monitor
from percodec.settings import Settings
from percodec.study.clips import Clip

_WARM_UP_SIDE, _WARM_UP_FRAMES = 16, 3  # enough for a frame that is predicted from two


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
            for frame in encoding.frames(Extras(reconstruction=True, grain=False)):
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
        encoder = Encoder(corners, settings.replace(qp=settings.qp) if settings.finds_qp else settings, 1)
        stream = b"".join(frame.data for frame in encoder.frames()) + encoder.finish()
        list(decode_stream(io.BytesIO(stream), threads=1))

    def decode(self, stream: bytes, coded: CodingReport) -> Iterator[Picture]:
        start = time.thread_time()
        depth = self._settings.output_bit_depth
        for frame in decode_stream(io.BytesIO(stream), threads=1, bit_depth=depth, grain=0):
            self.decode_seconds += time.thread_time() - start
            assert frame.picture is not None
            yield frame.picture
            start = time.thread_time()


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
