"""Whole streams whose lossless planes, or alpha, are coded given an earlier picture."""

import io
from dataclasses import replace

import numpy as np
import pytest
from skimage import data as pictures

import percodec
from percodec import Chroma, Format, Picture, StreamError
from percodec.bitstream import nal
from percodec.bitstream.params import I_SLICE, P_SLICE
from percodec.bitstream.reader import read_stream
from percodec.pipeline.decoding import decode_stream, decode_units


def clip(frames, size=(50, 38), depth=8, chroma=Chroma.YUV420, **more):
    """A pan, with every third frame shown twice."""
    format = Format(width=size[0], height=size[1], bit_depth=depth, chroma=chroma, **more)
    scene = (pictures.camera()[100:, 200:].astype(np.int32) * 257 >> 16 - depth).astype(
        np.uint8 if depth <= 8 else np.uint16
    )

    def view(time, number, shape):
        return scene[9 * number :, 2 * (time - time // 3) :][: shape[0], : shape[1]].copy()

    shapes = list(enumerate(format.plane_shapes))
    return [
        Picture(
            format,
            tuple(view(time, *each) for each in shapes),
            view(time, 3, size[::-1]) if format.alpha else None,
        )
        for time in range(frames)
    ]


def encoded(frames, threads=1, **choices):
    return b"".join(percodec.encode_frames(frames, threads=threads, **choices))


def decoded(data, **choices):
    return [frame.picture for frame in decode_stream(io.BytesIO(data), **choices)]


def samples(frames):
    return [[plane.tolist() for plane in (*each.planes, each.alpha) if plane is not None] for each in frames]


def units(data):
    return list(read_stream(io.BytesIO(data)))


@pytest.mark.parametrize("depth", range(1, 17))
def test_each_format_comes_back_whatever_the_threads(depth):
    kinds = [{"chroma": chroma} for chroma in Chroma] + [{"chroma": Chroma.YUV444, "rgb": True}]
    for turn, size in enumerate([(1, 1), (2, 19), (33, 1), (17, 16), (51, 35)]):
        frames = clip(5, size, depth, alpha=turn % 2 == depth % 2, **kinds[(turn + depth) % 5])
        data = encoded(frames, lossless=True)
        assert data == encoded(frames, 3, lossless=True)
        assert samples(decoded(data, threads=1 + turn % 3)) == samples(frames)


def test_key_frames_come_at_the_interval_and_seeking_starts_from_one():
    frames = clip(8, alpha=True)
    data, alone = (encoded(frames, lossless=True, keyint=keyint) for keyint in (3, 1))
    assert [unit.coded.type for unit in units(data)] == [I_SLICE, P_SLICE, P_SLICE] * 2 + [I_SLICE, P_SLICE]
    assert not units(alone)[0].sequence.extensions.inter and len(data) < 0.8 * len(alone)
    for first in range(8):
        assert samples(decoded(data, first=first)) == samples(frames[first:])
    parts = encoded(frames[:3], lossless=True) + encoded(frames[3:], lossless=True)
    assert samples(decoded(parts)) == samples(frames)


def test_damage_lasts_until_the_next_key_frame():
    frames = clip(7, alpha=True)
    data = bytearray(encoded(frames, lossless=True, keyint=4))
    starts = [at for at in range(len(data)) if data.startswith(nal.START_CODE, at)]
    data[starts[2] + 30] ^= 0x10
    with pytest.raises(StreamError, match="frame 1"):
        decoded(data)
    assert samples(decoded(data, keep_going=True)) == samples([frames[0]] * 4 + frames[4:])


@pytest.mark.parametrize("lossless", [True, False])
def test_what_does_not_change_costs_almost_nothing(lossless):
    first, *later = units(encoded(clip(1, (96, 64), alpha=True) * 4, lossless=lossless, preset="fast"))
    assert len(first.coded.alpha) > 1000 and [len(unit.coded.alpha) for unit in later] == [1] * 3
    assert not lossless or max(unit.size for unit in later) < 24


@pytest.mark.parametrize("choices", [{}, {"low_delay": True}, {"lossless": True}])
def test_alpha_is_exact_after_any_reference_and_after_an_opaque_one(choices):
    frames = clip(9, (48, 40), alpha=True)
    for index in (0, 4):
        frames[index].alpha[:] = 255
    data = encoded(frames, 2, preset="fast", **choices)
    assert [each.alpha.tolist() for each in decoded(data)] == [each.alpha.tolist() for each in frames]
    sizes = [
        sum(len(unit.coded.alpha) for unit in units(stream))
        for stream in (data, encoded(frames, lossless=True, keyint=1))
    ]
    assert sizes[0] < 0.8 * sizes[1]


def test_exact_alpha_follows_lossy_alpha_as_that_decodes():
    frames = clip(2, (96, 64), alpha=True)
    frames[1].alpha[:] = 255 * (np.arange(96) > 40)
    data = encoded(frames, preset="fast", alpha_qp=20)
    assert [unit.lossy_alpha is None for unit in units(data)] == [False, True]
    np.testing.assert_array_equal(decoded(data)[1].alpha, frames[1].alpha)


def test_drawing_on_a_decoded_frame_spoils_no_later_one():
    frames = clip(4, alpha=True)
    stream = decode_stream(io.BytesIO(encoded(frames, lossless=True)), threads=1)
    for frame, source in zip(stream, frames, strict=True):
        assert samples([frame.picture]) == samples([source])
        for plane in (*frame.picture.planes, frame.picture.alpha):
            plane[:] = 0


def test_alpha_after_a_picture_of_another_depth_is_refused():
    first, second = units(encoded(clip(2, depth=10, alpha=True), lossless=True))
    other = replace(second.sequence, source=replace(second.sequence.source, bit_depth=8))
    _, frame = decode_units([first, replace(second, sequence=other)], threads=1)
    assert "another format" in str(frame.fault)
