"""An HEVC track to copy the parameters of, since PyAV can give a new track side data in no other way."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import av

from percodec.bitstream.heif.boxes import box, full_box


@contextmanager
def hevc_template(configuration: bytes, boxes: Mapping[str, bytes]) -> Iterator[av.VideoStream]:
    """Opens an MP4 that has only a sample entry. FFmpeg reads the size and colours from the parameter sets.

    `configuration` holds those, as an hvcC record or with start codes. Empty `boxes` are left out.
    """
    fields = struct.pack(">6xH16x2H46xHh", 1, 0, 0, 24, -1)  # of a VisualSampleEntry, with no size
    described = (box(kind, content) for kind, content in boxes.items() if content)
    entry = box("hvc1", fields, box("hvcC", configuration), *described)
    table = box("minf", box("stbl", full_box("stsd", (1).to_bytes(4), entry)))
    movie = box("moov", box("trak", box("mdia", full_box("hdlr", bytes(4), b"vide", bytes(13)), table)))
    with av.open(io.BytesIO(movie), "r", format="mov") as container:
        yield container.streams.video[0]
