"""Bitrates, buffers and key frames go by each frame's own duration, whatever the frame rate says."""

import io
from dataclasses import replace
from fractions import Fraction

import pytest
from buffer_model import access_units, check_hrd, most_bits_over
from codec import clips
from codec.test_rate_control import encoded, scenes, timed

import percodec
from percodec.bitstream.params import I_SLICE
from percodec.bitstream.reader import read_stream


def lasting(*rows, fps=25):
    """Each row has a count of frames and their milliseconds, or None where the frame rate gives those."""
    durations = [length and Fraction(length, 1000) for count, length in rows for _ in range(count)]
    pictures = timed(scenes(len(durations), len(durations)), fps)
    return [replace(each, duration=own) for each, own in zip(pictures, durations, strict=True)]


def seconds(frames):
    return float(sum(frame.duration for frame in frames))


def decoded_at(data, frames):
    """Pairs each frame's bytes with the time of the one that is shown `reorder` places before its place."""
    reorder = next(iter(read_stream(io.BytesIO(data)))).sequence.inter.reorder
    times = [frames[0].duration * back for back in range(-reorder, 0)] + sorted(each.time for each in frames)
    return [(time, len(frame.data)) for time, frame in zip(times, frames, strict=False)]


@pytest.mark.parametrize(
    ("rows", "fps", "options", "least"),
    [
        (((10, 40), (20, 500)), 25, {}, 0.98),
        (((20, 100), (10, 900)), 1000, {"max_rate": 40}, 0.98),
        (((2, 40), (6, 500)), 25, {}, 0.98),  # so few are searched
        (((10, 40), (50, 400)), 25, {"passes": 1}, 0.95),
        (((30, 100), (40, 400)), 1, {"passes": 1, "low_delay": True}, 0.95),
    ],
)
def test_a_bitrate_is_met_over_the_clips_seconds(rows, fps, options, least):
    data, frames = encoded(lasting(*rows, fps=fps), "default", bitrate=5, **options)
    assert least <= len(data) * 8 / seconds(frames) / 5000 <= (1.05 if "passes" in options else 1)


@pytest.mark.parametrize(
    ("config", "options"),
    [
        ("default", {}),
        ("hevc_perceptual", {}),
        ("hevc_perceptual", {"low_delay": True}),
        ("hevc_random_access", {"keyint": 16}),
    ],
)
def test_the_buffer_and_the_hrd_follow_bursts_and_pauses(config, options, ffmpeg_exe, tmp_path):
    pictures = lasting((3, 1000), (20, 20), (1, 12_000), (12, 33), (4, 700), fps=2)
    data, frames = encoded(pictures, config, in_movie=True, qp=15, max_rate=16, **options)
    assert 8000 < most_bits_over(decoded_at(data, frames), 16) <= 16_000
    decoded = list(percodec.decode_frames(data))
    clips.assert_same_pictures(decoded, clips.shown(frames))
    assert decoded[0].format.frame_rate == 2
    if config != "default":
        (tmp_path / "s.hevc").write_bytes(data)
        _, _, shown = check_hrd(access_units(ffmpeg_exe, tmp_path / "s.hevc"))
        assert [time - shown[0] for time in shown] == [frame.time for frame in frames]


@pytest.mark.parametrize(("in_movie", "first"), [(True, None), (False, 700)])
def test_a_stream_that_states_one_rate_keeps_to_that_and_to_the_durations(
    in_movie, first, ffmpeg_exe, tmp_path
):
    """That is a bare one, or one whose durations start after its headers were written."""
    pictures = lasting((4, first), (1, 400), (12, 20), (1, 5000), (8, 50), fps=5)
    data, frames = encoded(pictures, "hevc_perceptual", in_movie=in_movie, qp=15, max_rate=16, low_delay=True)
    assert most_bits_over(decoded_at(data, frames), 16) <= 16_000
    (tmp_path / "s.hevc").write_bytes(data)
    _, _, shown = check_hrd(access_units(ffmpeg_exe, tmp_path / "s.hevc"))
    assert [time - shown[0] for time in shown] == [Fraction(frame.index, 5) for frame in frames]


@pytest.mark.parametrize(
    ("config", "options"),
    [
        ("default", {}),
        ("default", {"lossless": True}),
        ("hevc_perceptual", {"low_delay": True}),
        ("hevc_random_access", {"keyint": None}),
    ],
)
@pytest.mark.parametrize("fps", [25, Fraction(1, 2)])
def test_key_frames_are_ten_seconds_apart(config, options, fps):
    pictures = lasting((10, 40), (14, 1500), (1, 60_000), (3, 40), fps=fps)
    _, frames = encoded(pictures, config, scene_cuts=False, **options)
    keys = [frame.index for frame in frames if frame.type == I_SLICE]
    assert keys == [0, 16, 22, 25]  # at 0, 9.4 and 18.4 s, and after the frame of a minute


def test_a_given_key_interval_counts_frames():
    _, frames = encoded(lasting((12, 3000)), "default", keyint=5, scene_cuts=False)
    assert [frame.index for frame in frames if frame.key] == [0, 5, 10]


def test_threads_change_no_byte():
    pictures, options = lasting((10, 40), (24, 500)), {"bitrate": 5, "passes": 1, "max_rate": 8}
    assert (
        encoded(pictures, "hevc_perceptual", 1, **options)[0]
        == encoded(pictures, "hevc_perceptual", 4, **options)[0]
    )
