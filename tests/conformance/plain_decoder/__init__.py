"""A slow decoder of native streams, written from docs/format.md and H.265.

It takes only the container reader from percodec. It assumes that the stream is valid.
"""

import io

import numpy as np
from tools import lossless_reference

from percodec.bitstream.reader import read_stream

from .filters import deblock, restore, sample_offsets
from .output import convert
from .picture import Picture
from .syntax import SliceReader


def _lossless(data, shapes, depth):
    return [np.array(plane) for plane in lossless_reference.decode(data, shapes, depth)]


def _visible_planes(sequence, coded, seen):
    format = sequence.format
    if sequence.extensions.lossless:
        return _lossless(coded.substreams[0], format.plane_shapes, format.bit_depth)
    picture = Picture(sequence, coded.header, seen)
    SliceReader(picture).read(coded.substreams)
    for plane in range(len(picture.planes)):
        if coded.header.deblock:
            deblock(picture, plane)
        sample_offsets(picture, plane)
    if picture.tools.restoration or picture.tools.deep_restoration:
        restore(picture)
    left, _, top, _ = sequence.margins
    return [
        samples[top >> sy :, left >> sx :][:rows, :columns]
        for samples, (sx, sy), (rows, columns) in zip(
            picture.planes, picture.shifts, format.plane_shapes, strict=False
        )
    ]


def decode(data, seen):
    """Yields each picture's planes, with alpha last, and their depth. Adds what the slices use to `seen`."""
    for unit in read_stream(io.BytesIO(data)):
        coded, source = unit.sequence.format, unit.sequence.source
        planes = convert(_visible_planes(unit.sequence, unit.coded, seen), coded, source)
        if source.alpha:
            planes += _lossless(unit.coded.alpha, source.plane_shapes[:1], source.bit_depth)
        yield planes, source.bit_depth
