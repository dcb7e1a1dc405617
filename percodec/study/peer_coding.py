"""Takes a run of frames to a peer's format, through its encoder and decoder, and back."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from percodec.errors import PercodecError
from percodec.media import Warn, convert
from percodec.media.common import describe, sample_type
from percodec.picture import Chroma, Picture
from percodec.study.clips import Clip
from percodec.study.coding import CodingReport, resized
from percodec.study.peers import DECODED, SOURCE, STREAM, AnyPeer

_PEER_STEP = 2  # some peers cannot crop to an odd size, so those pictures are padded


class PeerCodec:
    def __init__(self, clip: Clip, peer: AnyPeer, level: float, scratch: Path) -> None:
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
        format, frames = self._padded, 0
        with (self._scratch / SOURCE).open("wb") as file:
            for picture in pictures:
                file.write(_raw(resized(convert(picture, self._visible), format.width, format.height)))
                frames += 1
        seconds, sizes = self._peer.encode(self._scratch, format, frames, self._level)
        return (self._scratch / STREAM).read_bytes(), seconds, sizes

    def decode(self, stream: bytes, coded: CodingReport) -> Iterator[Picture]:
        joined = io.BytesIO(stream)
        for size in coded.files:
            yield from self._decode_file(joined.read(size))

    def _decode_file(self, stream: bytes) -> Iterator[Picture]:
        format = self._padded
        (self._scratch / STREAM).write_bytes(stream)
        self.decode_seconds += self._peer.decode(self._scratch, format)
        kind = np.dtype(sample_type(format.bit_depth)).newbyteorder("<")
        sizes = [rows * columns for rows, columns in format.plane_shapes]
        if (self._scratch / DECODED).stat().st_size % (sum(sizes) * kind.itemsize):
            raise PercodecError(f"the peer's decoder did not write raw frames of {describe(format)}")
        with (self._scratch / DECODED).open("rb") as file:
            while len(samples := np.fromfile(file, kind, sum(sizes))) == sum(sizes):
                parts = samples.reshape(-1, 3).T if format.rgb else np.split(samples, np.cumsum(sizes)[:-1])
                planes = tuple(p.reshape(shape) for p, shape in zip(parts, format.plane_shapes, strict=True))
                yield resized(Picture(format, planes), self._visible.width, self._visible.height)


def _raw(picture: Picture) -> bytes:
    planes = [np.stack(picture.planes, axis=-1)] if picture.format.rgb else picture.planes
    return b"".join(plane.astype(plane.dtype.newbyteorder("<")).tobytes() for plane in planes)
