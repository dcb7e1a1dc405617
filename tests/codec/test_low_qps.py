"""A lower QP is never much worse, although levels then outgrow the 16 bits that the syntax has for them."""

import random

import numpy as np
import pytest
from codec import sweep

from percodec import Chroma, Format, Picture, Settings
from percodec.encoder.control.effort import PRESETS
from percodec.media.common import sample_type
from percodec.pipeline.encoding import Encoder, Extras

KINDS = {
    "standard": ("hevc", {}),
    "scaling lists": ("hevc_perceptual", {}),
    "native": ("default", {}),
    "jnd": ("paper_wq", {}),
    "inter": ("hevc_low_delay", {}),
    "inter with scaling lists": ("hevc_perceptual", {"keyint": -1}),
    "large blocks only": ("hevc_low_delay", {"max_partition_depth": 1, "tu_levels": 1, "inter_tu_levels": 1}),
}


def flat(rng, shape):
    return np.full(shape, rng.choice([0, 1 / 16, 1]))


def disc(rng, shape):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    return (np.hypot(rows, columns) < rng.uniform(0.2, 0.45)) ^ (rng.random() < 0.5)


def cells(rng, shape):
    side = int(rng.choice([4, 8, 16]))
    return rng.integers(0, 2, shape).repeat(side, 0).repeat(side, 1)[: shape[0], : shape[1]]


def worst_error(pictures, settings):
    """The root mean square, in the worst plane of the worst frame."""
    return max(
        np.sqrt(np.mean((plane.astype(float) - source) ** 2))
        for frame in Encoder(pictures, settings, 1).frames(Extras(reconstruction=True))
        for plane, source in zip(frame.reconstruction.planes, pictures[frame.index].planes, strict=True)
    )


@pytest.mark.parametrize("bit_depth", [8, 10, 12])
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_lower_qp_is_never_much_worse(kind, preset, bit_depth):
    rng, (config, choices) = random.Random(f"{kind} {preset} {bit_depth}"), KINDS[kind]
    coded_depth = max(bit_depth, 10) if kind == "native" else bit_depth
    lowest, count = -6 * (coded_depth - 8), 2 if "hevc_low" in config or choices else 1
    slack = 0.75  # a picture that came out exact by luck may get the rounding of whole samples
    for content in (flat, disc, cells, sweep.noise):
        chroma, side = rng.choice(list(Chroma)), 16 if content is sweep.noise else 32
        pictures = [
            sweep.make_picture(content, side, side, chroma, bit_depth, rng.getrandbits(32))
            for _ in range(count)
        ]
        best = np.inf
        for qp in (12, *sorted(rng.sample(range(lowest + 1, 12), 2), reverse=True), lowest):
            error = worst_error(pictures, Settings.from_config(config, preset=preset, qp=qp, **choices))
            assert error < 1.5 * best + slack, (content.__name__, chroma, qp)
            best = min(best, error)


@pytest.mark.parametrize("bit_depth", [8, 10, 12])
@pytest.mark.parametrize("config", ["default", "hevc", "hevc_perceptual"])
def test_a_step_from_black_to_white_is_as_exact_as_the_quantiser_allows(config, bit_depth):
    """H.265's transforms are not quite orthogonal, and their transposes left errors of 1% of the range."""
    format = Format(width=64, height=32, chroma=Chroma.MONO, bit_depth=bit_depth)
    rows, columns = np.indices((32, 64))
    for qp in range(5, -6 * (bit_depth - 8) - 1, -4):
        step = 2 ** ((qp - 4) / 6 + bit_depth - 8)
        for is_white in (columns >= 24, rows >= 13):
            samples = (np.where(is_white, 1000, 20) << bit_depth >> 10).astype(sample_type(bit_depth))
            _, frame = sweep.round_trip(
                Picture(format, (samples,)), Settings.from_config(config, preset="fast", qp=qp)
            )
            assert abs(frame.reconstruction.planes[0].astype(int) - samples).max() <= 1 + 2 * step, qp


@pytest.mark.parametrize("preset", PRESETS)
def test_black_stays_black_at_the_lowest_qp(preset):
    picture = sweep.make_picture(lambda _, shape: np.full(shape, 256 / 4095), 64, 64, bit_depth=12)
    _, frame = sweep.round_trip(picture, {"profile": "hevc", "preset": preset, "qp": -24})
    assert all(abs(plane.astype(int) - 256).max() <= 1 for plane in frame.reconstruction.planes)
    assert frame.qp == -24


def test_a_hard_edge_keeps_60_db_below_qp_0():
    picture = sweep.make_picture(disc, 192, 128, Chroma.MONO)
    assert worst_error([picture], Settings(preset="fast", qp=-6)) < 255 / 10 ** (60 / 20)
