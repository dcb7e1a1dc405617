"""The plane coder given a previous picture: exact, as its page specifies, and safe on bad data."""

import contextlib

import numpy as np
import pytest
from skimage import data as pictures
from tools import lossless_reference
from tools.test_lossless import KINDS, LAYOUTS, plane_of, split, text

from percodec.errors import MediaError, StreamError
from percodec.pipeline.exact import encode_exactly
from percodec.tools import lossless
from percodec.tools.lossless.blocks import MAX_VECTOR, grid_of

SUBSAMPLED = ([(35, 37), (18, 19), (18, 19)], [(18, 33), (18, 17), (18, 17)], [(1, 35), (1, 18), (1, 18)])


@pytest.fixture
def predicted(monkeypatch):
    """Keeps the encoder from coding a picture alone, which is smaller for most that are made up."""
    monkeypatch.setattr(lossless, "surely_helps", lambda *_: True)


def pair_of(shapes, depth, rng):
    """The lower right of each plane is new, and the rest has moved or stayed."""
    previous = [plane_of(rng.choice(KINDS), shape, depth, rng) for shape in shapes]
    step, planes = 2 * rng.integers(2), []
    for plane in previous:
        moved = np.roll(plane, -step * plane.shape[1] // shapes[0][1], 1)
        corner = moved[len(plane) // 2 :, plane.shape[1] // 2 :]
        corner[:] = plane_of(rng.choice(KINDS), corner.shape, depth, rng)
        planes.append(moved)
    choices = np.array(
        [(0, step), (0, step), (0, step), (-3, 5), (7, -40), (MAX_VECTOR, -MAX_VECTOR)], np.int32
    )
    return planes, previous, rng.choice(choices, grid_of(shapes[0]))


def round_trip(planes, previous, vectors, depth):
    if vectors is None:
        data = encode_exactly(planes, previous, depth)
    else:
        data = lossless.encode_after(planes, previous, depth, lambda: vectors)
    for plane, decoded in zip(planes, lossless.decode_after(data, previous, depth), strict=True):
        np.testing.assert_array_equal(decoded, plane, strict=True)
    return data


def assert_as_specified(planes, previous, vectors, depth):
    data = round_trip(planes, previous, vectors, depth)
    decoded = lossless_reference.decode_after(data, [plane.tolist() for plane in previous], depth)
    assert decoded == [plane.tolist() for plane in planes]
    return data[:1]


@pytest.mark.parametrize("depth", range(1, 17))
def test_every_depth_and_layout_is_exact(depth, predicted):
    rng = np.random.default_rng(depth)
    for shapes in (*LAYOUTS, *SUBSAMPLED, [(70, 90)]):
        planes, previous, vectors = pair_of(shapes, depth, rng)
        round_trip(planes, previous, vectors, depth)
        round_trip(planes, previous, None, depth)


@pytest.mark.parametrize("depth", [1, 8, 16])
def test_the_reference_decodes_made_up_planes(depth, predicted):
    rng = np.random.default_rng(depth)
    for shapes in SUBSAMPLED[:1] if depth == 16 else (*LAYOUTS[:4], *SUBSAMPLED):
        assert_as_specified(*pair_of(shapes, depth, rng), depth)


def test_the_reference_decodes_each_kind_of_data():
    photo, page = pictures.coffee()[100:, 200:], split(text()[:34, :50, 0])
    moved = split(photo[1:21, 2:36] + photo[:20, :34] % 2)
    assert assert_as_specified(moved, split(photo[:20, :34]), None, 8) == lossless.PREDICTED
    assert assert_as_specified(split(text()[3:37, :50, 0]), page, None, 8) == lossless.PREDICTED
    assert assert_as_specified(page, page, None, 8) == lossless.REPEATED
    assert assert_as_specified(split(photo[:34, :50, 0]), page, None, 8) == lossless.ALONE


def test_a_moving_photograph_with_fresh_noise_gains():
    rng, photo = np.random.default_rng(0), pictures.astronaut() // 2
    previous, planes = (
        split(photo[at : at + 128, 2 * at : 2 * at + 160] + rng.integers(0, 2, (128, 160, 3), np.uint8))
        for at in (50, 55)
    )
    assert len(round_trip(planes, previous, None, 8)) < 0.75 * len(lossless.encode_planes(planes, 8))


def test_only_what_changes_costs():
    previous = pictures.camera()
    plane = previous.copy()
    plane[200:204, 300:304] = 0
    assert len(round_trip([plane], [previous], None, 8)) < 250
    scrolled = previous[16:272]
    assert len(round_trip([scrolled], [previous[:256]], None, 8)) < 0.15 * len(
        lossless.encode_planes([scrolled], 8)
    )


def test_an_unrelated_picture_loses_a_byte_at_most():
    planes = [pictures.camera()[:200, :300]]
    for other in (text()[..., 0], pictures.coffee()[:200, :300, 1], np.zeros((200, 300), np.uint8)):
        assert len(round_trip(planes, [other], None, 8)) <= len(lossless.encode_planes(planes, 8)) + 1


def test_samples_outside_the_depth_are_refused():
    with pytest.raises(MediaError, match="10 bits"):
        encode_exactly([np.full((2, 2), 1024, np.uint16)], [np.zeros((2, 2), np.uint16)], 10)


def test_progress_adds_up():
    photo = pictures.camera()[:200, :300]
    for previous in (photo, np.roll(photo, 1, 0), text()[..., 0]):
        written, read = [], []
        lossless.decode_after(
            encode_exactly([photo], [previous], 8, written.append), [previous], 8, read.append
        )
        assert sum(written) == pytest.approx(1) and sum(read) == pytest.approx(1)


@pytest.mark.parametrize("depth", [1, 8, 12])
def test_bad_data_is_refused(depth, predicted):
    rng = np.random.default_rng(depth)
    planes, previous, vectors = pair_of([(18, 19), (9, 10), (9, 10)], depth, rng)
    data = round_trip(planes, previous, vectors, depth)
    cuts = [data[:end] for end in range(len(data))]
    flips = [data[:i] + bytes([byte ^ 1 << i % 8]) + data[i + 1 :] for i, byte in enumerate(data)]
    noise = [lossless.PREDICTED + rest for rest in (*map(rng.bytes, range(300)), bytes(500), b"\xff" * 500)]
    for bad in (*cuts, *noise, data + b"\0", lossless.REPEATED + b"\0"):
        with pytest.raises(StreamError, match="lossless data"):
            lossless.decode_after(bad, previous, depth)
    passed = []
    for at, bad in enumerate(flips):
        with contextlib.suppress(StreamError):
            lossless.decode_after(bad, previous, depth)
            passed.append(at)
    assert max(passed, default=0) < 12  # a flip among the vectors may give others that are as valid


def test_a_vector_out_of_range_is_bad_data(predicted):
    plane, vectors = pictures.camera()[:8, :8], np.array([[(0, MAX_VECTOR + 1)]], np.int32)
    data = lossless.encode_after([plane // 2], [plane], 8, lambda: vectors)
    with pytest.raises(StreamError, match="out of range"):
        lossless.decode_after(data, [plane], 8)
