"""That HM's keys for QPs, lambda and the temporal filter do here what they do there."""

import numpy as np
import pytest
from codec import buffers, clips

import percodec
from percodec import Settings
from percodec.encoder.control.headers import plan_sequence
from percodec.encoder.control.structure import with_inter
from percodec.encoder.lookahead.planner import plan_pictures

QUICK = {"preset": "fast", "picture_hash": "md5"}
TABLE = {
    "IntraPeriod": 8, "DecodingRefreshType": 1, "GOPSize": 4,
    "Frame1": "B 4 1  0.0 0.0  1  2 0.4 0 0 0 2 2 -4 -8",
    "Frame2": "B 2 2 -5.0 0.2  3  4 0.5 0 0 1 2 2 -2 2",
    "Frame3": "B 1 5 -7.0 0.3 -5 -6 0.7 0 0 2 2 3 -1 1 3",
    "Frame4": "B 3 5 -7.0 0.3 12  0 0.7 0 0 2 2 2 -1 1",
}  # fmt: skip
STRENGTHS = {"TemporalFilter": 1, "TemporalFilterStrengthFrame2": 0.5, "TemporalFilterStrengthFrame4": 1.5}


def tabled(**changes):
    return Settings.from_config("hevc", **TABLE | QUICK | changes)


def qps(settings, count):
    frames = clips.encode(clips.make_clip("moving", count, 16, 16), settings)[1]
    return {frame.index: frame.qp for frame in frames}


def planned(settings, count=9):
    """Returns each frame's plan and what it is filtered with."""
    pictures = clips.make_clip("moving", count, 16, 16)
    format = pictures[0].format
    sequence = with_inter(
        plan_sequence(settings, format, format, screen=False, inter=True), settings, long=True
    )
    pairs = plan_pictures((picture.planes for picture in pictures), settings, sequence)
    return {plan.index: (plan, around) for plan, around in pairs}


def filtered_with(settings, count=9):
    pairs = planned(settings, count).items()
    return {index: [index + d for d in sorted(around.neighbours)] for index, (_, around) in pairs if around}


@pytest.mark.parametrize(
    ("qp", "expected"), [(12, [10, 17, 14, 17, 13]), (22, [20, 28, 24, 28, 23]), (32, [30, 40, 36, 40, 33])]
)
def test_the_qp_model_adds_up_to_three(qp, expected):
    found = qps(tabled(QP=qp, IntraQPOffset=-2), 9)
    assert [found[index] for index in range(9)] == [*expected, *expected[1:4], expected[0]]


def test_a_last_short_gop_keeps_each_picture_s_own_row():
    assert list(qps(tabled(QP=32), 8).items())[5:] == [(6, 36), (5, 40), (7, 40)]


@pytest.mark.parametrize("config", ["hevc", "hevc_low_delay", "hevc_perceptual", "default", "paper_wq"])
def test_the_intra_offset_moves_only_intra_pictures(config):
    plain, moved = (qps(Settings.from_config(config, **QUICK, qp=30, IntraQPOffset=n), 3) for n in (0, -4))
    others = -4 if Settings.from_config(config).keyint == 1 else 0
    assert [moved[index] - plain[index] for index in range(3)] == [-4, others, others]


def test_lambda_from_qp_sets_aside_the_factors():
    def factors(enabled):
        plans = planned(tabled(LambdaFromQpEnable=enabled))
        return [(round(0.57 * plans[n][0].lambda_factor, 4), plans[n][0].rises_with_qp) for n in (0, 4, 2, 1)]

    assert factors(1) == [(0.57, False)] * 4
    assert factors(0) == [(0.4845, False), (0.4, False), (0.5, True), (0.7, True)]


@pytest.mark.parametrize("profile", ["hevc", "native"])
def test_chroma_offsets_come_from_the_row_or_the_period(ffmpeg_exe, profile):
    slices = {"SliceCbQpOffsetIntraOrPeriodic": -7, "SliceCrQpOffsetIntraOrPeriodic": -12}
    offsets = {"CbQpOffset": 2, "CrQpOffset": -1, "SliceChromaQPOffsetPeriodicity": 6}
    settings = tabled(QP=22, Profile=profile, Base="plain", **slices, **offsets)
    data, frames = clips.round_trip(clips.make_clip("moving", 9), settings)
    if profile == "hevc":
        clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames))
    headers = {picture.position.order: picture.header for picture in buffers.coded_pictures(data)}
    found = [(headers[order].cb_qp_offset, headers[order].cr_qp_offset) for order in range(9)]
    periodic = (-7, -11)  # with the sequence's offsets, neither sum may pass 12
    assert found == [periodic, (-5, -6), (3, 4), (10, 0), (1, 2), (-5, -6), periodic, (10, 0), periodic]


def test_a_slice_s_chroma_offset_does_what_the_sequence_s_does():
    (picture,) = clips.make_clip("moving", 1)
    own, whole, none = (
        percodec.decode(percodec.encode(picture, "hevc", loop_filter_disable=True, **QUICK, **offset))
        for offset in ({"SliceCbQpOffsetIntraOrPeriodic": -9}, {"CbQpOffset": -9}, {})
    )
    assert np.array_equal(own, whole) and not np.array_equal(own, none)


def test_the_longest_period_gives_the_strength():
    pairs = planned(tabled(**STRENGTHS)).items()
    strengths = {index: around.strength for index, (_, around) in pairs if around}
    assert {index: own / strengths[2] for index, own in strengths.items()} == pytest.approx(
        {0: 3, 2: 1, 4: 3, 6: 1, 8: 3}
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {0: [1, 2], 4: [2, 3, 5, 6], 8: [6, 7]}),
        ({"TemporalFilterFutureReference": 0}, {4: [2, 3], 8: [6, 7]}),
        ({"TemporalFilterPastRefs": 7}, {0: [1, 2], 4: [0, 1, 2, 3, 5, 6], 8: [1, 2, 3, 4, 5, 6, 7]}),
        ({"TemporalFilterFutureRefs": 1}, {0: [1], 4: [2, 3, 5], 8: [6, 7]}),
        ({"FrameSkip": 10, "FirstValidFrame": 13, "LastValidFrame": 15}, {4: [3, 5]}),
        ({"DecodingRefreshType": 2, "IntraPeriod": 6}, {0: [1, 2], 4: [2, 3, 5], 8: [6, 7]}),
        ({"QP": 16}, {}),
        ({"TemporalFilter": 0}, {}),
    ],
)
def test_the_filter_takes_the_frames_that_the_keys_allow(changes, expected):
    settings = tabled(**{"TemporalFilter": 1, "TemporalFilterStrengthFrame4": 1} | changes)
    assert filtered_with(settings) == expected


def test_a_second_pass_filters_as_far_back_as_the_first():
    settings = tabled(**STRENGTHS, TemporalFilterPastRefs=9, TargetSize=2000)
    data = b"".join(percodec.encode_frames(clips.make_clip("moving", 17), settings, threads=1))
    assert len(list(percodec.decode_frames(data, threads=1))) == 17 and 1960 <= len(data) <= 2040


def test_the_filter_saves_the_bits_of_noise():
    rng, still = np.random.default_rng(1), clips.make_clip("still", 1)[0]

    def with_noise(plane):
        return (plane + rng.normal(0, 4, plane.shape)).clip(0, 255).astype("u1")

    noisy = [percodec.Picture(still.format, tuple(map(with_noise, still.planes))) for _ in range(9)]
    plain, filtered = (len(clips.encode(noisy, tabled(QP=22, **keys))[0]) for keys in ({}, STRENGTHS))
    assert filtered < 0.9 * plain


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("randomaccess_main", {0: 29, 16: 33, 8: 35, 1: 41, 32: 29}),
        ("randomaccess_main10", {0: 29, 16: 33, 8: 35, 1: 41}),
        ("lowdelay_main", {0: 31, 1: 40, 2: 39, 8: 33}),
        ("lowdelay_P_main10", {0: 31, 1: 40, 2: 39, 8: 33}),
    ],
)
def test_stock_configs_give_hm_s_qps_and_play_in_ffmpeg(shared_data, ffmpeg_exe, name, expected):
    settings = Settings.from_config(shared_data / f"hm-configs/hm16.22/encoder_{name}.cfg", qp=32, **QUICK)
    data, frames = clips.round_trip(clips.make_clip("moving", 40), settings)
    clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames))
    assert {frame.index: frame.qp for frame in frames if frame.index in expected} == expected
