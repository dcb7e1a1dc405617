"""Sizes, bitrates and buffers of clips."""

import warnings
from dataclasses import replace
from fractions import Fraction
from functools import cache
from unittest import mock

import numpy as np
import pytest
from buffer_model import access_units, check_hrd, lowest_level
from codec import clips

import percodec
from percodec import MediaError, Picture, Settings, SettingsError
from percodec.bitstream.hevc.levels import admissible_levels
from percodec.encoder.control.headers import plan_sequence
from percodec.encoder.control.structure import structure_for, with_inter
from percodec.encoder.lookahead import kept
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.spectra import BINS, spectrum_of
from percodec.encoder.rate import controller, forecast
from percodec.pipeline import coder, jobs, passes
from percodec.pipeline.coder import Extras
from percodec.pipeline.stills import new_encoder

FPS = 5  # so that 50 frames make a segment


def timed(pictures, fps=FPS, **fields):
    return [
        replace(each, format=replace(each.format, frame_rate=Fraction(fps), **fields)) for each in pictures
    ]


@cache
def scenes(count, length=22):
    made = (clips.make_clip("moving", length, 64, 32, seed=seed) for seed in range(-(-count // length)))
    return timed(picture for scene in made for picture in scene)[:count]


@cache
def black_to_noise():
    format, rng = scenes(1)[0].format, np.random.default_rng(0)
    black = [Picture(format, tuple(np.full(shape, 16, np.uint8) for shape in format.plane_shapes))]
    noise = [
        Picture(format, tuple(255 * rng.integers(0, 2, s, np.uint8) for s in format.plane_shapes))
        for _ in range(14)
    ]
    return black * 38 + noise + black * 3 + noise[:5]


def encoded(pictures, config, threads=1, *, in_movie=False, **changes):
    settings, allocation = Settings.from_config(config, preset="fast", **changes), None
    if passes.needs_replay(settings):
        settings, allocation = passes.prepare(
            lambda: pictures, settings, threads=threads, warn=warnings.warn, in_movie=in_movie
        )
    encoder = new_encoder(pictures, settings, threads, allocation, in_movie=in_movie)
    frames = list(encoder.frames(Extras(reconstruction=True)))
    return b"".join(frame.data for frame in frames) + encoder.finish(), frames


def kbps(data, pictures):
    return len(data) * 8 * FPS / len(pictures) / 1000


@pytest.mark.parametrize(
    ("config", "count", "qp", "options"),
    [
        ("default", 40, 30, {}),
        ("hevc_perceptual", 33, 24, {}),
        ("hevc_perceptual", 66, 34, {"low_delay": True}),
        ("hevc_random_access", 40, 28, {}),
        ("hevc", 20, 35, {}),
    ],
)
def test_a_size_is_met_in_one_real_pass(config, count, qp, options):
    pictures = scenes(count)
    target = len(encoded(pictures, config, qp=qp, **options)[0])
    with mock.patch.object(coder, "encode_picture", wraps=coder.encode_picture) as coding:
        data, frames = encoded(pictures, config, target_size=target, **options)
    assert 0.98 <= len(data) / target <= 1
    assert coding.call_count <= 1.25 * count
    clips.assert_same_pictures(percodec.decode_frames(data), clips.shown(frames))


@pytest.mark.parametrize("low_delay", [False, True])
def test_one_pass_codes_frames_as_they_come(low_delay):
    pictures, read = scenes(110), []
    source = (read.append(picture) or picture for picture in pictures)
    options = {"bitrate": 16, "passes": 1, "low_delay": low_delay, "max_gop": 8, "preset": "fast"}
    pieces = percodec.encode_frames(source, "hevc_perceptual", threads=1, **options)
    first = next(pieces)
    assert len(read) <= (2 if low_delay else 66)
    assert kbps(first + b"".join(pieces), pictures) == pytest.approx(16, rel=0.05)


def test_one_pass_does_not_starve_a_short_last_segment():
    pictures = timed(scenes(22)[:1] * 101, 10)
    data, frames = encoded(pictures, "default", bitrate=16, passes=1)
    assert frames[-1].index == 100 and len(frames[-1].data) > 2.5 * 200  # a frame's share is 200 bytes
    assert len(data) <= 1.05 * 200 * 101


@pytest.mark.parametrize("options", [{"bitrate": 9, "max_rate": 12}, {"bitrate": 9, "passes": 1}])
def test_threads_change_no_byte(options):
    streams = {encoded(scenes(66), "hevc_perceptual", threads, **options)[0] for threads in (1, 5)}
    assert len(streams) == 1


@pytest.mark.parametrize(
    ("config", "options"),
    [
        ("default", {"qp": 20}),
        ("hevc_perceptual", {"qp": 20}),
        ("hevc_perceptual", {"qp": 20, "low_delay": True}),
        ("hevc_perceptual", {"bitrate": 8}),
        ("hevc_perceptual", {"bitrate": 8, "passes": 1}),
        ("hevc_random_access", {"qp": 20, "keyint": 16}),
        ("hevc", {"qp": 20, "rdoq": False}),
    ],
)
def test_the_buffer_survives_a_cut_from_black_to_noise(config, options, ffmpeg_exe, tmp_path):
    data, frames = encoded(black_to_noise(), config, max_rate=8, buffer_size=8, **options)
    assert lowest_level([len(frame.data) for frame in frames], FPS, 8, 8) >= 0
    clips.assert_same_pictures(percodec.decode_frames(data), clips.shown(frames))
    if config != "default":
        (tmp_path / "s.hevc").write_bytes(data)
        rate, size, shown = check_hrd(access_units(ffmpeg_exe, tmp_path / "s.hevc"))
        assert (rate, size) == (8000, 8000)
        assert [time - shown[0] for time in shown] == [Fraction(frame.index, FPS) for frame in frames]
        clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames))


@pytest.mark.parametrize("config", ["default", "hevc_random_access"])
def test_kept_plans_are_those_that_would_be_made_again(config, monkeypatch):
    def both_passes():
        with mock.patch.object(jobs, "RunPlanner", wraps=jobs.RunPlanner) as planner:
            return encoded(scenes(30), config, bitrate=9)[0], planner.call_count

    data, once = both_passes()
    monkeypatch.setattr(kept, "MOST_BYTES", 5000)
    assert both_passes() == (data, 2 * once)


@pytest.mark.parametrize("references", [1, 2, 4])
@pytest.mark.parametrize(("width", "height"), [(352, 288), (1600, 900), (1920, 1080)])
def test_pictures_that_wait_for_their_time_fit_the_decoder(width, height, references):
    """C.3: a picture stays until it has been shown, and nothing refers to it."""
    settings = Settings.from_config("hevc_perceptual", max_rate=900, references=references)
    format = percodec.Format(width=width, height=height, frame_rate=Fraction(25))
    sequence = with_inter(
        plan_sequence(settings, format, format, screen=False, inter=True), settings, long=True
    )
    assert admissible_levels(sequence, None, None)[0].idc <= 120
    structure, inter = structure_for(settings, sequence), sequence.inter
    plans, shown = [structure.key_frame()], {}
    for length in (each for short in range(1, structure.size + 1) for each in (structure.size, short, short)):
        plans += structure.gop(len(plans) - 1, length)
    for time, plan in enumerate(plans):
        held = {order for order, due in shown.items() if due > time} | set(plan.position.kept)
        assert len(held) < inter.buffers and held >= set(plan.references) and (plan.references or not time)
        shown[plan.position.order] = plan.position.order + inter.reorder
    assert structure.size >= 16


def test_that_clip_does_drain_a_buffer_at_any_qp():
    _, frames = encoded(black_to_noise(), "hevc_perceptual", qp=51)
    assert lowest_level([len(frame.data) for frame in frames], FPS, 8, 8) < 0


def test_a_cap_holds_with_jnd_steps_and_with_alpha_and_durations():
    pictures = [
        replace(each, alpha=np.tri(32, 64, index, np.uint8) * 255, duration=Fraction(1, FPS))
        for index, each in enumerate(timed(scenes(6), alpha=True))
    ]
    data, frames = encoded(pictures, "paper_wq", qp=15, template="off", max_rate=10)
    assert 0 <= lowest_level([len(frame.data) for frame in frames], FPS, 10, 10) < 5000
    assert max(frame.qp for frame in frames) < 51
    clips.assert_same_pictures(percodec.decode_frames(data), clips.shown(frames))


def test_a_cap_is_used_up_and_a_loose_one_changes_nothing():
    pictures = scenes(66)
    free, _ = encoded(pictures, "default", qp=26)
    assert encoded(pictures, "default", qp=26, max_rate=20 * kbps(free, pictures))[0] == free
    cap = kbps(free, pictures) / 2
    assert 0.85 * cap < kbps(
        encoded(pictures, "default", qp=26, max_rate=cap, buffer_size=2 * cap)[0], pictures
    )


@pytest.mark.parametrize(
    ("options", "level", "tier"),
    [
        ({"max_rate": 128}, 1, 0),
        ({"max_rate": 128, "buffer_size": 400}, 2, 0),
        ({"max_rate": 5000}, 3, 0),
        ({"max_rate": 14000, "level": 4}, 4, 1),
        ({"bitrate": 200}, 2, 0),
        ({"bitrate": 200, "passes": 1}, 2, 0),
    ],
)
def test_the_level_fits_the_rate_and_the_buffer(options, level, tier, ffmpeg_exe, tmp_path):
    pictures = timed(black_to_noise()[36:52], 25, interlace="t")
    (tmp_path / "s.hevc").write_bytes(encoded(pictures, "hevc", **options)[0])
    units = access_units(ffmpeg_exe, tmp_path / "s.hevc")
    assert (units[0]["general_level_idc"], units[0]["general_tier_flag"]) == (30 * level, tier)
    assert {unit["pic_struct"] for unit in units} == {3}
    assert "bitrate" in options or check_hrd(units)[0] == options["max_rate"] * 1000 // 64 * 64


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_rate": 0.5}, "even blank frames"),
        ({"max_rate": 100, "buffer_size": 1}, "even blank frames"),
        ({"max_rate": 5000, "level": 2}, "set Level to 3"),
        ({"buffer_size": 100}, "give --max-rate"),
        ({"max_rate": 100, "bitrate": 200}, "above --max-rate"),
        ({"max_rate": 100, "lossless": True}, "lossless"),
        ({"max_rate": "100G"}, "kbit/s"),
        ({"target_size": 5000, "passes": 1}, "two passes"),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(SettingsError, match=words):
        encoded(scenes(3), "hevc_perceptual", **options)


def test_a_cap_needs_a_frame_rate():
    with pytest.raises(SettingsError, match="--max-rate needs a frame rate"):
        percodec.encode(np.zeros((8, 8), np.uint8), max_rate=100)


def test_alpha_that_does_not_fit_is_an_error_and_no_dry_buffer():
    alpha = np.random.default_rng(0).integers(0, 256, (32, 64), np.uint8)
    with pytest.raises(SettingsError, match="runs dry at frame 0"):
        encoded([replace(each, alpha=alpha) for each in timed(scenes(2), alpha=True)], "default", max_rate=10)


def test_a_size_out_of_reach_gets_a_warning():
    with pytest.warns(UserWarning, match="QPs stop at 51"):
        list(percodec.encode_frames(scenes(16), target_size=100, preset="fast"))


def noise(count):
    format, rng = scenes(1)[0].format, np.random.default_rng(0)
    shapes = format.plane_shapes
    return [Picture(format, tuple(rng.integers(0, 256, s, np.uint8) for s in shapes)) for _ in range(count)]


@pytest.mark.parametrize(
    ("flat", "noisy", "options", "words"),
    [
        (0, 6, {"bitrate": 1}, "QPs stop at 51"),
        (12, 0, {"bitrate": 200}, "no use for more"),
        (50, 10, {"bitrate": 20}, "10.0 of its 12.0 s need fewer even at the lowest QP, and one pass cannot"),
        (0, 6, {"bitrate": 40, "max_rate": 40, "buffer_size": 4}, "--max-rate holds it back"),
        (10, 2, {"bitrate": 15, "low_delay": True}, "one pass cannot"),
    ],
)
def test_a_miss_in_one_pass_is_told_with_its_cause(flat, noisy, options, words):
    pictures = black_to_noise()[:1] * flat + noise(noisy)
    with pytest.warns(UserWarning, match=f"not within 5% .*{words}"):
        list(percodec.encode_frames(pictures, passes=1, preset="fast", threads=1, **options))


def test_a_picture_that_passes_its_forecast_starves_no_other(monkeypatch):
    def too_low(plan, sequence):
        kind, curve = forecast.foresee(plan, sequence)
        return forecast.Forecast(kind, curve // 4 if kind == forecast.DISTANT else curve)

    monkeypatch.setattr(controller, "foresee", too_low)
    pictures = timed(clips.make_clip("moving", 17, 96, 64, seed=1), 30)
    worst = []
    for max_rate in (18, 21, 24, 27, 30):
        _, frames = encoded(pictures, "default", qp=22, max_rate=max_rate)
        assert lowest_level([len(frame.data) for frame in frames], 30, max_rate, max_rate) >= 0
        pairs = ((pictures[each.index].planes[0], each.reconstruction.planes[0]) for each in frames)
        errors = [10 * np.log10(np.mean((source.astype(float) - coded) ** 2)) for source, coded in pairs]
        worst.append(max(errors) - np.median(errors))
    assert np.median(worst) <= 3 and max(worst) <= 4


@pytest.mark.parametrize("count", [17, 21])
def test_an_input_that_changes_between_the_passes_is_named(count):
    settings, allocation = passes.prepare(
        lambda: scenes(20), Settings(bitrate=9, preset="fast"), threads=1, warn=print
    )
    with pytest.raises(MediaError, match="changed between the passes"):
        list(new_encoder(scenes(count), settings, 1, allocation).frames())


def test_a_spectrum_counts_hadamard_coefficients():
    picture, basis = scenes(1)[0], np.ones((1, 1))
    while len(basis) < 8:
        basis = np.block([[basis, basis], [basis, -basis]])
    blocks = picture.planes[0].reshape(4, 8, 8, 8).swapaxes(1, 2)
    energies = (basis @ blocks @ basis).reshape(-1, 64)[:, 1:] ** 2
    expected = np.bincount(np.log2(np.maximum(energies, 1)).astype(int).ravel(), minlength=BINS)
    spectrum = spectrum_of(Source(picture.planes, picture.format), Settings.from_config("hevc")).counts
    assert abs(spectrum - expected).sum() <= 0.01 * expected.sum() == 0.01 * spectrum.sum()


def test_low_delay_reacts_to_a_scene_that_turns_hard():
    still, rng = timed(clips.make_clip("still", 1, 64, 64), 30)[0], np.random.default_rng(0)
    planes = (tuple(rng.integers(68, 188, each.shape, np.uint8) for each in still.planes) for _ in range(40))
    pictures = [still] * 60 + [replace(still, planes=each) for each in planes]
    data, _ = encoded(pictures, "default", bitrate=100, passes=1, low_delay=True)
    assert len(data) * 8 / (100 / 30) == pytest.approx(100_000, rel=0.1)
