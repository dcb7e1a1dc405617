"""The default limit admits what the shipped configs write, and bounds the decoder's memory."""

import tracemalloc

import numpy as np
import pytest
from codec import sweep

import percodec
from percodec import Chroma, Format, Settings
from percodec.bitstream.validate import DEFAULT_MAX_PIXELS, check_area
from percodec.encoder.control.effort import PRESETS
from percodec.encoder.control.headers import plan_sequence


@pytest.mark.parametrize("content", ["photo", "screen"])
@pytest.mark.parametrize("preset", PRESETS)
def test_shipped_configs_are_within_the_default_limit(root, preset, content):
    names = {path.stem for path in (root / "configs").glob("*.cfg")}
    assert {"default", "hevc", "paper_wq"} < names
    for name in names:
        width, height = (16384, 16384) if name in ("default", "hevc") else (8192, 4320)
        format, settings = (
            Format(width=width, height=height),
            Settings.from_config(name, preset=preset, content=content),
        )
        check_area(
            plan_sequence(settings, format, format, screen=settings.content == "screen"), DEFAULT_MAX_PIXELS
        )


def peak_bytes(width, height, **choices):
    def corner(rng, shape):
        plane = np.full(shape, 0.5)
        plane[:32, :32] = sweep.photo(rng, (32, 32))
        return plane

    picture = sweep.make_picture(corner, width, height, Chroma.YUV444, 12)
    data, _ = sweep.round_trip(picture, {"preset": "fast", "wavefronts": True, "sao": True} | choices)
    tracemalloc.start()
    try:
        list(percodec.decode_frames(data, threads=1))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_at_most_40_bytes_a_pixel_with_margins():
    assert peak_bytes(768, 768) < 40 * (768 + 128) ** 2


def test_wavefront_rows_add_no_memory():
    assert peak_bytes(32, 4096, max_cu_size=16) < 40 * (32 + 128) * (4096 + 128)
