"""Each native tool is used, and saves bytes at equal PSNR, on a picture of the kind that it is for."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skimage.color
import skimage.data
from codec import clips, sweep
from scipy import ndimage

import percodec
from percodec import Chroma, Format, Picture, Settings
from percodec.bitstream.reader import read_stream
from percodec.encoder.control import headers
from percodec.encoder.control.effort import PRESETS
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.cost.reuse import importance_by_reuse
from percodec.encoder.picture import encode_picture
from percodec.jit import array_of
from percodec.tools.frame import COPY, FROM_LUMA, HEVC_MODES, LINE_MODELS, MATCH

QPS = range(22, 35, 3)


def four_photographs():
    """Their middles, side by side. A gain of 1% is lost in the search's noise on one small crop."""
    pictures = (getattr(skimage.data, name)() for name in ("astronaut", "chelsea", "coffee", "rocket"))
    return np.hstack([rgb[len(rgb) // 2 - 64 :, rgb.shape[1] // 2 - 96 :][:128, :192] for rgb in pictures])


def photograph(rgb, chroma):
    colours = skimage.color.rgb2ycbcr(rgb).round().astype(np.uint8)
    step = 1 << chroma.shift_x
    planes = (colours[..., 0], colours[::step, ::step, 1], colours[::step, ::step, 2])
    format = Format(width=rgb.shape[1], height=len(rgb), chroma=chroma)
    return Picture(format, tuple(plane.copy() for plane in planes))


def strokes(rng, shape):
    """Drawn marks that never repeat."""
    return np.where(rng.random(shape) < 0.03, 0.1, 0.9)


PICTURES = {
    "photo": photograph(skimage.data.astronaut()[288:416, 96:256], Chroma.YUV420),
    "full colour": photograph(four_photographs(), Chroma.YUV444),
    "grain": sweep.make_picture(lambda rng, shape: rng.normal(0.5, 0.08, shape), 96, 96, Chroma.MONO),
    "brick": sweep.make_picture(lambda *_: skimage.data.brick()[:160, :160] / 255, 160, 160, Chroma.MONO),
    "gravel": sweep.make_picture(lambda *_: skimage.data.gravel()[:128, :128] / 255, 128, 128, Chroma.MONO),
    "text": sweep.make_picture(sweep.text, 128, 96, Chroma.MONO),
    "marks": sweep.make_picture(strokes, 96, 96, Chroma.MONO),
}


def coded_luma(units):
    return units[units["coded"] & 1 > 0]


# The picture, other settings, and the sign that the tool was used.
TOOLS = {
    "learned_entropy": ("photo", {"trellis": False}, lambda frame, _: frame.slice.model.learned),
    "trellis": ("grain", {}, lambda frame, _: frame.tools.trellis_step),
    "fine_prediction": ("brick", {}, lambda _, units: units["variant"][units["mode"] < HEVC_MODES].any()),
    "chroma_from_luma": ("photo", {}, lambda _, units: (units["chroma_mode"] >= FROM_LUMA).any()),
    "cross_plane": (
        "full colour",
        {},
        lambda _, units: (units["chroma_mode"] >= FROM_LUMA + LINE_MODELS).any(),
    ),
    "secondary_transforms": ("photo", {}, lambda _, units: len(set(coded_luma(units)["transform"])) > 12),
    "sine_transforms": (
        "gravel",
        {"secondary_transforms": False},
        lambda _, units: set(coded_luma(units)["transform"]) == {0, 1, 2, 3},
    ),
    "rectangles": ("brick", {"preset": "slow"}, lambda _, units: len(np.unique(units["splits"])) > 4),
    "restoration": ("photo", {}, lambda frame, _: array_of(frame.work.strengths).any()),
    "thin_template": ("text", {"block_copy": False}, lambda _, units: (units["mode"] == MATCH).any()),
    "block_copy": ("text", {"thin_template": False}, lambda _, units: (units["mode"] == COPY).any()),
    "large_skip": (
        "marks",
        {"content": "screen"},
        lambda _, units: units["transform_skip"][units["tu_log2"] > 2].any(),
    ),
}


@cache
def points(name, settings):
    """The PSNR of all samples and the log of the size, by rising quality."""
    picture, found = PICTURES[name], []
    for qp in QPS[::-1]:
        data, frame = sweep.round_trip(picture, settings.replace(qp=qp))
        pairs = zip(frame.reconstruction.planes, picture.planes, strict=True)
        errors = np.concatenate([(ours.astype(int) - source).ravel() for ours, source in pairs])
        found.append((10 * np.log10(255**2 / max(np.mean(errors**2), 1e-3)), np.log(len(data))))
    return np.transpose(found)


def mean_gap(first, second):
    """Of the second curve's y over the first's, across the x that they share."""
    low, high = max(first[0].min(), second[0].min()), min(first[0].max(), second[0].max())
    assert low < high
    shared = np.linspace(low, high)
    return np.mean(np.interp(shared, *second) - np.interp(shared, *first))


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tool_is_used_and_saves_bytes(tool):
    name, others, is_used = TOOLS[tool]
    picture, on = PICTURES[name], Settings.from_config("default", tune="psnr", qp=QPS[0], **others)
    off = on.replace(**{tool: False})
    for settings in (on, off):
        sequence = plan_sequence(
            settings,
            picture.format,
            picture.format,
            screen=is_screen(settings, picture.planes[0], picture.format.bit_depth),
        )
        frame = encode_picture(picture.planes, sequence, settings, inspect=True).frame
        assert bool(is_used(frame, array_of(frame.work.units))) == (settings is on)
    ratio = np.exp(mean_gap(points(name, off), points(name, on)))
    assert ratio < 0.995


def moving_gravel(places):
    """`places` gives, for a time, where in the photograph each sample comes from."""
    photo, format = skimage.data.gravel(), Format(width=128, height=128, chroma=Chroma.MONO)
    grid = np.indices((128, 128)) - 64
    planes = (ndimage.map_coordinates(photo, places(grid, time) + 256, prefilter=False) for time in range(9))
    return [Picture(format, (plane,)) for plane in planes]


def turning(grid, time):
    """The motion changes within every block, and goes on evenly from the past to the future."""
    turned = (grid[1] + 1j * grid[0]) * np.exp(0.025j * time)
    return np.array([turned.imag, turned.real])


def patches(grid, time):
    """Ragged patches move in four ways, so a block's neighbours offer it different vectors."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), (0, 8, 8))
    return grid + time * np.where(noise > 0, 2, -1)


INTER_TOOLS = {"bilateral": turning, "optical_flow": turning, "template_merge": patches, "affine": turning}


@cache
def clip_points(motion, tool):
    """This is as `points`, with no inter tool but `tool`, since they share their gains."""
    clip, found = moving_gravel(motion), []
    tools = {name: name == tool for name in INTER_TOOLS}
    for qp in (36, 31, 26):
        data, frames = clips.round_trip(clip, Settings(tune="psnr", qp=qp, restoration=False, **tools))
        pairs = zip(clips.shown(frames), clip, strict=True)
        error = np.mean([(ours.planes[0] - source.planes[0].astype(float)) ** 2 for ours, source in pairs])
        found.append((10 * np.log10(255**2 / error), np.log(len(data))))
    return np.transpose(found)


@pytest.mark.parametrize("tool", INTER_TOOLS)
def test_each_inter_tool_saves_bytes(tool):
    motion = INTER_TOOLS[tool]
    ratio = np.exp(mean_gap(clip_points(motion, None), clip_points(motion, tool)))
    assert ratio < 0.985


def test_large_ctus_save_the_bits_of_headers_in_a_pan():
    photo, format = skimage.data.moon(), Format(width=384, height=384, chroma=Chroma.MONO)
    clip, found = [Picture(format, (photo[t : t + 384, 2 * t : 2 * t + 384].copy(),)) for t in range(9)], []
    for large in (False, True):
        _, frames = clips.round_trip(clip, Settings(qp=38, content="photo", large_ctus=large))
        predicted = [frame for frame in frames if frame.index]
        assert any("128" in frame.counts["cu_sizes"] for frame in predicted) == large
        found.append(sum(frame.bits["partition"] + frame.bits["motion"] for frame in predicted))
    assert found[1] < 0.8 * found[0]


def test_the_footage_logits_save_bytes_where_the_new_tools_are_used(monkeypatch):
    with_them = clip_points(turning, "affine")
    own = headers.extensions_for
    monkeypatch.setattr(headers, "extensions_for", lambda *given: replace(own(*given), footage_logits=False))
    assert np.exp(mean_gap(clip_points.__wrapped__(turning, "affine"), with_them)) < 0.995


@pytest.mark.parametrize(("preset", "splits"), [("medium", False), ("slow", True)])
def test_a_picture_has_split_flags_only_if_its_search_tries_rectangles(preset, splits):
    data = percodec.encode(PICTURES["photo"], qp=30, preset=preset)
    (unit,) = read_stream(io.BytesIO(data))
    assert unit.sequence.extensions.rectangles
    assert unit.coded.header.extensions.rectangles == splits


def test_the_first_of_a_screens_repeated_blocks_counts_for_more():
    luma, rng = np.zeros((128, 128), np.int16), np.random.default_rng(0)
    letter, luma[8:16, 96:104] = rng.integers(1, 256, (2, 8, 8))
    luma[32:40, :] = np.arange(128)  # stripes repeat too, but an angle predicts them
    for y, x in ((44, 16), (0, 64), (64, 0), (112, 112)):  # in coding order, and the first off the grid
        luma[y : y + 8, x : x + 8] = letter
    wanted = np.ones((16, 16))
    wanted[5:7, 2] = (1 + 3 / 2) ** 0.5
    np.testing.assert_allclose(importance_by_reuse(luma), wanted)


@pytest.mark.parametrize("config", ["default", "hevc_perceptual"])
def test_tune_psnr_gives_the_higher_psnr_at_equal_size(config):
    perceptual, psnr = (
        points("photo", Settings.from_config(config, tune=tune)) for tune in ("perceptual", "psnr")
    )
    assert mean_gap(perceptual[::-1], psnr[::-1]) > 0.2  # dB


@pytest.mark.parametrize(
    ("charge", "count"),
    [
        ("match_bits", lambda frame: (array_of(frame.work.units)["mode"] == MATCH).sum()),
        ("network_bits", lambda frame: array_of(frame.work.strengths).any(2).sum()),
    ],
)
def test_a_charge_for_the_decoders_time_spares_it_work(charge, count, monkeypatch):
    bricks = Picture(Format(width=192, height=128, chroma=Chroma.MONO), (skimage.data.brick()[:128, :192],))
    picture = {"match_bits": bricks, "network_bits": PICTURES["photo"]}[charge]
    settings, counts = Settings(qp=30, max_cu_size=16), []
    for bits in (0, {"match_bits": 3, "network_bits": 100}[charge], 1e6):
        monkeypatch.setitem(PRESETS["medium"], charge, bits)
        sequence = plan_sequence(
            settings,
            picture.format,
            picture.format,
            screen=is_screen(settings, picture.planes[0], picture.format.bit_depth),
        )
        counts.append(count(encode_picture(picture.planes, sequence, settings, inspect=True).frame))
    assert counts[0] > counts[1] > counts[2] == 0
