"""The plane coder: exact, as its page specifies, smaller than PNG, and safe on bad data."""

import contextlib
import io
import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageDraw
from skimage import data as pictures
from tools import lossless_reference

from percodec.errors import MediaError, StreamError
from percodec.tools.lossless import decode_planes, encode_planes

KINDS = ("noise", "extremes", "ramp", "tiles", "flat", "sparse")
LAYOUTS = ([(1, 1)], [(1, 23)] * 3, [(19, 1)] * 2, [(9, 13)] * 4, [(11, 15), (6, 8), (6, 8)])


def plane_of(kind, shape, depth, rng):
    top = (1 << depth) - 1
    y, x = np.indices(shape)
    return {
        "noise": rng.integers(0, top + 1, shape),
        "extremes": np.where(rng.random(shape) < 0.9, top * ((x + y) % 2), rng.integers(0, top + 1, shape)),
        "ramp": ((3 * x + 2 * y) * top // 90 + rng.integers(0, 3, shape)).clip(0, top),
        "tiles": rng.integers(0, top + 1, (3, 4))[y % 3, x % 4] ^ (rng.random(shape) < 0.1),
        "flat": np.full(shape, rng.integers(top + 1)),
        "sparse": rng.choice(rng.integers(0, top + 1, 3), shape),
    }[kind].astype(np.uint8 if depth <= 8 else np.uint16)


def split(picture):
    return list(np.moveaxis(np.atleast_3d(picture), -1, 0))


def round_trip(planes, depth):
    data = encode_planes(planes, depth)
    for plane, decoded in zip(planes, decode_planes(data, [p.shape for p in planes], depth), strict=True):
        np.testing.assert_array_equal(decoded, plane, strict=True)
    return data


def assert_as_specified(planes, depth):
    decoded = lossless_reference.decode(round_trip(planes, depth), [p.shape for p in planes], depth)
    assert decoded == [plane.tolist() for plane in planes]


@pytest.mark.parametrize("depth", range(1, 17))
def test_every_depth_and_layout_is_exact(depth):
    rng = np.random.default_rng(depth)
    for shapes in (*LAYOUTS, [(70, 90)]):
        for kind in KINDS:
            round_trip([plane_of(rng.choice([kind, *KINDS]), shape, depth, rng) for shape in shapes], depth)


@pytest.mark.parametrize("depth", [1, 5, 8, 12, 16])
def test_the_reference_decodes_made_up_planes(depth):
    rng = np.random.default_rng(depth)
    for shapes in LAYOUTS[4:] if depth == 16 else LAYOUTS:
        assert_as_specified([plane_of(rng.choice(KINDS), shape, depth, rng) for shape in shapes], depth)


def text():
    image = Image.new("RGB", (300, 200), "white")
    for line in range(16):
        words = " ".join(np.random.default_rng(line).choice(["plane", "coder", "sample", "row"], 9))
        ImageDraw.Draw(image).text((2, 12 * line), words, ("navy", "black")[line % 2])
    return np.asarray(image)


def test_the_reference_decodes_a_photograph_and_text():
    assert_as_specified(split(pictures.coffee()[100:124, 200:232]), 8)
    assert_as_specified(split(text()[:30, :60]), 8)


def disc():
    return (255 * (90 - np.hypot(*np.indices((200, 300)) - 100.0)).clip(0, 1)).astype(np.uint8)


@pytest.mark.parametrize(
    "picture",
    [
        lambda: pictures.astronaut()[:256],
        lambda: np.asarray(Image.fromarray(pictures.coffee()[:200]).quantize(32).convert("RGB")),
        text,
        disc,
    ],
    ids=["photograph", "palette", "text", "alpha"],
)
def test_it_is_smaller_than_optimised_png(picture):
    samples, png = picture(), io.BytesIO()
    Image.fromarray(samples).save(png, "PNG", optimize=True)
    assert len(round_trip(split(samples), 8)) < 0.85 * png.tell()


def test_flat_alpha_and_unused_bits_cost_next_to_nothing():
    assert len(round_trip([np.full((2000, 2000), 255, np.uint8)], 8)) <= 6
    grey = pictures.camera()[:256, :256]
    assert len(round_trip([grey.astype(np.uint16) * 257], 16)) < 1.02 * len(encode_planes([grey], 8))


def test_samples_outside_the_depth_are_refused():
    for value in (-1, 1024):
        with pytest.raises(MediaError, match="10 bits"):
            encode_planes([np.full((2, 2), value, np.int16)], 10)


def test_progress_adds_up_and_can_cancel():
    planes = [np.tile(disc(), (2, 2)), np.zeros((200, 300), np.uint8), disc()]
    written, read = [], []
    decode_planes(encode_planes(planes, 8, written.append), [p.shape for p in planes], 8, read.append)
    assert written == read and sum(read) == pytest.approx(1) and max(read) < 0.2

    def cancel(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        encode_planes(planes, 8, cancel)


@pytest.mark.parametrize(("depth", "kind"), [(1, "noise"), (8, "tiles"), (8, "ramp"), (16, "extremes")])
def test_bad_data_is_refused(depth, kind):
    rng, shapes = np.random.default_rng(depth), [(5, 7)] * 3
    data = encode_planes([plane_of(kind, shape, depth, rng) for shape in shapes], depth)
    cuts = [data[:end] for end in range(len(data))]
    flips = [data[:i] + bytes([byte ^ 1 << i % 8]) + data[i + 1 :] for i, byte in enumerate(data)]
    noise = [rng.bytes(size) for size in range(1, 400, 10)]
    for bad in (*cuts, *flips, *noise, data + b"\0", bytes(500), b"\xff" * 500):
        with pytest.raises(StreamError, match="lossless data"):
            decode_planes(bad, shapes, depth)


def test_bad_data_for_a_large_picture_stops_soon():
    rng = np.random.default_rng(0)
    for data in (b"", bytes(64), b"\xff" * 64, rng.bytes(64), encode_planes([disc()] * 3, 8)):
        done = []
        with contextlib.suppress(StreamError):
            decode_planes(data, [(8192, 8192)] * 3, 8, done.append)
            pytest.fail("the data was accepted")
        assert len(done) < 20


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") == "1", reason="the checks are on already")
def test_no_access_is_out_of_bounds(root):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        os.path.dirname(__file__),
        "-k",
        "bad_data or every_depth",
    ]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
