"""A native picture's check covers its references, so one from another clip is noticed."""

import io
from dataclasses import replace

import numpy as np
import pytest
from bitstream.samples import read
from conformance.plain_decoder.checks import verify_checks
from decoding import others

import percodec
from percodec import StreamError
from percodec.bitstream.native.checks import ReferenceCrcs
from percodec.bitstream.writer import StreamWriter
from percodec.pipeline.decoding import decode_stream

CHOICES = {
    "pyramid": {"preset": "fast"},
    "low delay": {"preset": "fast", "low_delay": True},
    "lossless": {"lossless": True},
    "capped": {"preset": "fast", "max_rate": 50, "frame_rate": 25},
}


def clip(seed, threads=1, **choices):
    """Nothing moves, so the predicted pictures are too small for a sample checksum, and much alike."""
    frame = np.random.default_rng(seed).integers(0, 256, (4, 6), np.uint8).repeat(8, 0).repeat(8, 1)
    return b"".join(percodec.encode_frames([frame] * 9, threads=threads, content="photo", **choices))


@pytest.mark.parametrize("name", CHOICES)
def test_no_frame_is_predicted_from_a_picture_of_another_clip(name):
    data, other = clip(1, **CHOICES[name]), clip(2, **CHOICES[name])
    (header, *own), (other_header, *foreign) = others.access_units(data), others.access_units(other)
    assert header == other_header
    pictures = read(data)
    assert pictures[-1].hash is None
    for count in range(1, len(own)):
        for parts in (foreign[:count] + own[count:], [*own[: count - 1], foreign[count - 1], *own[count:]]):
            mixed = (header + b"".join(parts)).replace(b"\0\0\0\1", b"\0\0\1")
            with pytest.raises(StreamError, match="checksum"):
                list(decode_stream(io.BytesIO(mixed)))
            origins = {picture.index: part in own for picture, part in zip(pictures, parts, strict=True)}
            for frame in others.decode(mixed, keep_going=True):
                if frame.unit and not frame.lost:
                    assert {origins[index] for index in frame.unit.references.values()} <= {
                        origins[frame.index]
                    }


@pytest.mark.parametrize("name", CHOICES)
def test_the_checks_are_as_specified_with_any_number_of_threads(name):
    data = clip(1, keyint=4, **CHOICES[name])
    verify_checks(data, read(data))
    assert clip(1, 3, keyint=4, **CHOICES[name]) == data


def test_tied_checks_take_no_more_bytes():
    pictures = read(clip(1, preset="fast"))
    tied = pictures[0].sequence
    untied = replace(tied, extensions=replace(tied.extensions, tied_checks=False))

    def units(sequence):
        writer, crcs, planes = StreamWriter(sequence), ReferenceCrcs(), [np.zeros((8, 8), np.int16)]
        return [
            writer.bytes_of(each.coded, writer.hash_of(each.coded, planes), place, crcs=crcs)
            for place, each in enumerate(pictures)
        ]

    assert list(map(len, units(tied)[1:])) == list(map(len, units(untied)[1:]))
    assert not set(units(tied)) & set(units(untied))
