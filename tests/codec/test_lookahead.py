"""What the lookahead finds in made-up clips, and what the encoder gains from it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import percodec
from percodec import Format, Picture, Settings
from percodec.encoder.control.effort import inter_effort_for
from percodec.encoder.control.plan import Plan
from percodec.encoder.lookahead.importance import Link, propagate
from percodec.encoder.lookahead.planner import plan_pictures
from percodec.encoder.lookahead.source import Source, match
from percodec.encoder.lookahead.temporal_filter import Neighbourhood, filtered
from percodec.jit import array_of
from percodec.pipeline.encoding import Encoder, Extras
from percodec.pipeline.jobs import Job, Steps, steps_before

FORMAT = Format(width=160, height=128)


@cache
def _scene(name):
    return np.atleast_3d(getattr(skimage.data, name)()).mean(-1)


def view(name, time, speed=(1.25, 0.5), gain=1.0, offset=0.0, noise=0.0):
    """One frame of a pan over a photograph."""
    rows, columns = np.indices((FORMAT.height, FORMAT.width))
    luma = ndimage.map_coordinates(
        _scene(name), (rows + 80 + time * speed[1], columns + 140 + time * speed[0])
    )
    luma = luma * gain + offset + np.random.default_rng(time).normal(0, noise, luma.shape)
    chroma = 128 + (luma[::2, ::2] - luma.mean()) / 8
    return Picture(
        FORMAT, tuple(np.rint(plane).clip(0, 255).astype(np.uint8) for plane in (luma, chroma, chroma))
    )


def pan(name, frames, **options):
    return [view(name, time, **options) for time in range(frames)]


def settings_of(**changes):
    return Settings.from_config("hevc_perceptual", **{"preset": "fast"} | changes)


def plans_of(pictures, **changes):
    settings = settings_of(**changes)
    planned = plan_pictures(
        (picture.planes for picture in pictures), settings, Encoder(pictures, settings).sequence
    )
    return [plan for plan, _ in planned]


def keys_of(pictures, **changes):
    return [plan.index for plan in plans_of(pictures, **changes) if plan.position.key]


def coded(pictures, **changes):
    """The bytes, and the mean squared error of luma."""
    frames = list(Encoder(pictures, settings_of(**changes), 1).frames(Extras(reconstruction=True)))
    errors = [
        frame.reconstruction.planes[0] - pictures[frame.index].planes[0].astype(float) for frame in frames
    ]
    return sum(len(frame.data) for frame in frames), np.mean(np.square(errors))


@pytest.mark.parametrize("speed", [(0, 0), (1.25, -0.5), (-21.5, 13.75)])
def test_the_field_finds_a_pan_to_a_quarter_of_a_sample(speed):
    own, other = (Source(view("gravel", time, speed).planes, FORMAT) for time in (1, 0))
    vectors = array_of(match(own, other, fades=False).field.vectors)[2:-2, 2:-2]
    assert np.mean((vectors["x"] == 4 * speed[0]) & (vectors["y"] == 4 * speed[1])) > 0.9


def large_view(down, across, depth=8, gain=1.0):
    """Its sides are odd, and no whole number of blocks."""
    luma = _scene("gravel")[40 + down :, 40 + across :][:371, :405] * gain * 2 ** (depth - 8)
    format = Format(width=405, height=371, chroma=percodec.Chroma.MONO, bit_depth=depth)
    return (np.rint(luma).astype(np.uint8 if depth == 8 else np.uint16),), format


@pytest.mark.parametrize(("own_depth", "depth"), [(8, 8), (8, 10), (10, 10)])
def test_a_pyramid_holds_the_means_of_the_level_below(own_depth, depth):
    planes, format = large_view(0, 0, own_depth)
    source = Source(
        planes, replace(format, bit_depth=depth), own_format=format if own_depth < depth else None
    )
    sums = planes[0][:370, :404].reshape(185, 2, 202, 2).sum((1, 3), int) << (depth - own_depth)
    assert np.array_equal(array_of(source.pyramid(1).base.samples)[:185, :202], (sums + 2) >> 2)


@pytest.mark.parametrize("gain", [1, 0.7])
def test_a_large_picture_is_matched_at_half_its_size(gain):
    found = match(Source(*large_view(-7, 21, gain=gain)), Source(*large_view(0, 0)), fades=True, finest=1)
    vectors = array_of(found.block_field.vectors)
    assert found.fades == (gain < 1) and vectors.shape == (24, 26)
    assert np.mean((vectors["x"] == 4 * 21)[2:-2, :-3] & (vectors["y"] == 4 * -7)[2:-2, :-3]) > 0.9
    assert array_of(found.other_layer(0).samples)[:371, :405].mean() == pytest.approx(
        gain * large_view(0, 0)[0][0].mean(), abs=1.5
    )


def test_a_pictures_temporal_filter_waits_for_no_reference_picture():
    key = Job(Plan(), None)
    later = Job(Plan(), None, {0: key}, Neighbourhood({}, 1, 30))
    steps = Steps([key, later], lambda: False)
    order = [(step, steps.is_ready()) for step in steps]
    assert order == [(key, False), (later.filtering, True), (later, False)]
    assert [steps_before(step) for step, _ in order] == [[], [], [key, later.filtering]]


def test_each_cut_gets_a_key_frame():
    clip = pan("astronaut", 11) + pan("coffee", 6) + pan("gravel", 9)
    assert keys_of(clip) == [0, 11, 17]
    assert keys_of(clip, low_delay=True) == [0, 11, 17]
    assert keys_of(clip, scene_cuts=False) == [0]
    assert keys_of(clip, keyint=8) == [0, 8, 11, 17, 25]


@pytest.mark.parametrize("length", [1, 2, 3])
@pytest.mark.parametrize(
    "flash", [{"name": "astronaut", "offset": 400}, {"name": "astronaut", "gain": 3}, {"name": "gravel"}]
)
def test_a_flash_gets_none(length, flash):
    clip = pan("astronaut", 16)
    clip[7 : 7 + length] = [view(time=7 + step, **flash) for step in range(length)]
    assert keys_of(clip) == [0]


def test_nor_does_a_fade_fast_motion_or_noise():
    assert keys_of([view("astronaut", time, gain=1 - time / 18) for time in range(16)]) == [0]
    assert keys_of(pan("coffee", 12, speed=(14, 9))) == [0]
    assert keys_of(pan("coffee", 12, gain=0, offset=128, noise=40)) == [0]


@pytest.mark.parametrize("length", [1, 2, 3, 16, 17, 33, 34, 70])
def test_every_picture_is_planned_once_after_its_references(length):
    clip = [view("gravel", 0)] * length
    settings = settings_of()
    sequence = Encoder(clip * 2, settings).sequence
    done = []
    for plan, _ in plan_pictures((picture.planes for picture in clip), settings, sequence):
        assert set(plan.references) <= set(plan.position.kept) <= set(done)
        done.append(plan.index)
    assert sorted(done) == list(range(length))


def test_importance_follows_the_vectors_and_is_conserved():
    vectors = np.zeros((3, 4), [("x", np.int16), ("y", np.int16)])
    vectors["x"] = 32  # half a block to the right
    shares = np.zeros((3, 4))
    shares[1, 1] = 0.8
    links = {0: [], 1: [Link(0, np.zeros_like(vectors), np.full((3, 4), 0.5))], 2: [Link(1, vectors, shares)]}
    importance = propagate([(order, 1, own) for order, own in links.items()], (3, 4))
    assert np.allclose(importance[1][1], [1, 1.4, 1.4, 1]) and np.allclose(importance[2], 1)
    assert np.allclose(importance[0], 1 + importance[1] / 2)


def test_what_later_frames_reuse_gets_a_lower_qp():
    """The left half stands still, and the right half is new in each frame."""
    clip = pan("gravel", 9, speed=(0, 0))
    for time, picture in enumerate(clip):
        picture.planes[0][:, 80:] = view("gravel", time, gain=0, offset=128, noise=40).planes[0][:, 80:]
    key, *others = plans_of(clip)
    assert key.importance[:, :4].mean() > 2 * key.importance[:, 6:].mean()
    assert all(plan.qp_offset > key.qp_offset + 1 for plan in others if not plan.referenced)


def test_a_dark_scene_gets_lower_qps():
    def mean_offset(gain, **changes):
        return np.mean(
            [plan.qp_offset for plan in plans_of(pan("coffee", 5, gain=gain, offset=16), **changes)]
        )

    assert mean_offset(0.1) < mean_offset(0.1, tune="psnr") - 4
    assert mean_offset(0.9) == mean_offset(0.9, tune="psnr")


def test_weights_pay_on_a_fade_and_are_not_sent_on_a_pan():
    fade = [view("astronaut", time, gain=1 - time / 20, offset=time) for time in range(17)]
    (size, error), (plain_size, plain_error) = coded(fade), coded(fade, weighted_b=False)
    assert size < 0.95 * plain_size and error < 1.1 * plain_error
    assert not any(plan.weights for plan in plans_of(pan("gravel", 17)))


def test_the_temporal_filter_takes_out_noise_and_leaves_what_differs():
    sources = [Source(view("astronaut", time, noise=3).planes, FORMAT) for time in range(5)]
    clean, own = view("astronaut", 2).planes[0].astype(float), sources[2]
    around = {step: sources[2 + step] for step in (-2, -1, 1, 2)}
    result = filtered(own, Neighbourhood(around, 1, 32))[0]
    assert np.std(result - clean) < 0.75 * np.std(own.plane(0) - clean)
    strangers = {1: Source(view("gravel", 0).planes, FORMAT)}
    assert np.std(filtered(own, Neighbourhood(strangers, 1, 32))[0] - own.plane(0)) < 1


def kept_grain(pictures, config, **changes):
    """The share of the source's fine detail that each frame keeps."""

    def detail(picture):
        luma = picture.planes[0].astype(float)
        return np.std(luma - ndimage.gaussian_filter(luma, 2))

    decoded = percodec.decode_frames(b"".join(percodec.encode_frames(pictures, config, **changes)))
    return np.array([detail(own) / detail(source) for own, source in zip(decoded, pictures, strict=True)])


@pytest.mark.parametrize(("grey", "qp"), [(30, 21), (30, 24), (30, 27), (120, 18), (120, 21), (120, 24)])
def test_the_temporal_filter_leaves_grain_that_every_frame_would_keep(grey, qp):
    clip = pan("gravel", 17, gain=0, offset=grey, noise=4)
    kept, unfiltered = (kept_grain(clip, "hevc_perceptual", qp=qp, temporal_filter=on) for on in (1, 0))
    assert np.median(unfiltered) > 0.25 and (kept > 0.8 * unfiltered).all()


@pytest.mark.parametrize("preset", ["fast", "medium"])
@pytest.mark.parametrize("config", ["hevc_perceptual", "default"])
def test_a_camera_s_grain_is_kept_evenly(shared_data, config, preset):
    with percodec.media.open_source(shared_data / "faults" / "grain.y4m") as source:
        clip = list(source)
    kept, unfiltered = (kept_grain(clip, config, qp=27, preset=preset, temporal_filter=on) for on in (1, 0))
    assert kept.min() > 0.75 * np.median(kept) and np.median(kept) > 0.9 * np.median(unfiltered)


def test_the_filter_takes_frames_ever_further_apart():
    clip, settings = pan("gravel", 49, speed=(0, 0)), settings_of(preset="slow", max_gop=16)
    planned = plan_pictures((each.planes for each in clip), settings, Encoder(clip, settings).sequence)
    taken = {plan.index: list(around.neighbours) for plan, around in planned if around}
    assert sorted(taken) == list(range(0, 49, 4))
    assert taken[0] == [1, 2, 4, 7, 10, 13, 16] and taken[4] == [-2, -1, 1, 2]
    assert taken[32] == [-7, -4, -2, -1, 1, 2, 4, 7]


def test_the_price_of_time_follows_the_density_of_bits():
    def price(noise, qp=27):
        plan = plans_of(pan("astronaut", 9, noise=noise), qp=qp)[1]
        return inter_effort_for(settings_of(), plan, qp).price

    assert price(1, qp=39) < price(1) / 2 and price(1) < price(8) / 1.5


@pytest.mark.parametrize(
    ("size", "changes", "expected"),
    [
        ((1920, 1080), {}, False),
        ((1920, 1080), {"wavefronts": True}, True),
        ((1920, 1080), {"keyint": 1}, True),
        ((1920, 1080), {"low_delay": True}, True),
        ((1920, 1080), {"content": "screen"}, True),
        ((3840, 2160), {}, True),
    ],
)
def test_wavefronts_are_for_pictures_that_cannot_be_coded_side_by_side(size, changes, expected):
    format = Format(width=size[0], height=size[1])
    clip = [Picture(format, tuple(np.zeros(shape, np.uint8) for shape in format.plane_shapes))] * 2
    assert Encoder(clip, settings_of(**{"content": "photo"} | changes)).sequence.wavefronts == expected


@pytest.mark.parametrize("config", ["hevc_perceptual", "default"])
def test_a_clip_that_is_cut_at_its_key_frames_gives_the_samples_of_the_whole(config):
    clip = pan("astronaut", 7, noise=2) + pan("gravel", 13, noise=2)

    def samples(pictures):
        stream = b"".join(percodec.encode_frames(pictures, config, preset="fast", keyint=12))
        return [picture.planes[0] for picture in percodec.decode_frames(stream)]

    assert keys_of(clip, keyint=12) == [0, 7, 19]
    assert np.array_equal(samples(clip), samples(clip[:7]) + samples(clip[7:19]) + samples(clip[19:]))


def test_a_qp_gives_about_the_quality_of_frames_coded_alone_in_fewer_bytes():
    clip = pan("astronaut", 17, noise=1)
    (size, error), (alone_size, alone_error) = coded(clip), coded(clip, keyint=1)
    assert size < alone_size / 4
    assert abs(10 * np.log10(error / alone_error)) < 2


@pytest.mark.parametrize("scroll", [0, 37, 200])
def test_a_screen_finds_its_exact_matches_from_far_away(scroll):
    rng = np.random.default_rng(scroll)
    page = np.where(rng.random((600, 96)) < 0.3, 20, 235).astype(np.uint8)
    format = Format(width=96, height=320, chroma=percodec.Chroma.MONO)
    clip = [Picture(format, (page[top : top + 320],)) for top in (0, scroll)]
    seeds = plans_of(clip, content="screen", scene_cuts=False)[1].seeds[: (320 - scroll) // 16, :, 0, 0]
    assert (seeds["y"] == 4 * scroll).all() and (seeds["x"] == 0).all()


def test_new_text_in_a_predicted_picture_copies_its_repeats():
    """No angle predicts text, so it must not take one to let intra CUs be tried."""
    rng, format = np.random.default_rng(0), Format(width=128, height=64, chroma=percodec.Chroma.MONO)
    old = rng.random((16, 16)) < 0.3
    glyphs = old, old ^ (rng.random((16, 16)) < 0.05)
    clip = [
        Picture(format, (np.tile(np.where(glyph, 20, 235).astype(np.uint8), (4, 8)),)) for glyph in glyphs
    ]
    first, second, _ = percodec.encode_frames(clip, content="screen", scene_cuts=False, qp=27)
    assert len(second) < len(first)


MAY_CHAIN = {"profile": "native", "block_copy": True, "scene_cuts": False}


def scrolled(tops, height=128):
    page = np.where(np.random.default_rng(0).random((150, 24)) < 0.3, 20, 235).repeat(4, 0).repeat(4, 1)
    format = Format(width=96, height=height, chroma=percodec.Chroma.MONO)
    return [Picture(format, (page[top : top + height].astype(np.uint8),)) for top in tops]


def test_a_long_jump_of_a_screen_is_no_cut():
    plans = plans_of(scrolled([0, 0, 0, 130, 130, 130, 130], height=400))
    assert [plan.index for plan in plans if plan.position.key] == [0]


def test_a_screen_is_coded_in_display_order_and_a_still_or_returning_frame_costs_next_to_nothing():
    clip = scrolled([0, 0, 200, 200, 5, 5])
    assert [plan.index for plan in plans_of(clip, **MAY_CHAIN)] == list(range(6))
    key, still, new, _, back, _, _ = map(len, percodec.encode_frames(clip, scene_cuts=False))
    assert still <= 16 and back < min(key, new) / 4


def test_a_film_after_a_title_is_coded_in_a_pyramid():
    film = [
        Picture(scrolled([0])[0].format, (skimage.data.grass()[top : top + 128, :96],)) for top in range(4)
    ]
    assert [plan.index for plan in plans_of(scrolled([0]) + film, **MAY_CHAIN)] == [0, 4, 2, 1, 3]
