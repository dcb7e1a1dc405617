"""That standard streams keep to H.265 where a decoder would not notice, and get the right level."""

import subprocess

import numpy as np
import pytest
from codec import buffers, clauses, clips

import percodec
from percodec import Settings
from percodec.bitstream.params import B_SLICE, P_SLICE, CodedPicture
from percodec.bitstream.validate import substream_count
from percodec.encoder.control import gop, headers, structure
from percodec.encoder.control.plan import ALONE
from percodec.pipeline.encoding import Encoder

QUICK = {"preset": "fast", "qp": 40}
TEN_BACK = {"keyint": -1, "Frame1": "P 1 0 1 0 0 0 10 10 -1 -2 -3 -4 -5 -6 -7 -8 -9 -10"}


def stream(config, count, **changes):
    settings = Settings.from_config(config, **QUICK | changes)
    return clips.round_trip(clips.make_clip("still", count, 16, 16), settings)[0]


@pytest.mark.parametrize(
    ("config", "count", "changes"),
    [
        ("hevc_random_access", 40, {}),
        ("hevc_random_access", 45, {"keyint": 12, "refresh_type": 0}),
        ("hevc_low_delay", 40, {"keyint": 6}),
        ("hevc_perceptual", 140, {"references": 4}),
        ("hevc_perceptual", 70, {"max_rate": 80000}),
        ("hevc_perceptual", 40, {"low_delay": True, "references": 4}),
        ("hevc", 14, TEN_BACK),
    ],
)
def test_long_clips_break_no_rule(ffmpeg_exe, config, count, changes):
    assert clauses.breaches(ffmpeg_exe, stream(config, count, **changes)) == []


@pytest.mark.parametrize("name", ["randomaccess_main", "lowdelay_main"])
def test_hm_s_structures_break_no_rule(ffmpeg_exe, shared_data, name):
    data = stream(shared_data / f"hm-configs/hm16.22/encoder_{name}.cfg", 75)
    assert clauses.breaches(ffmpeg_exe, data) == []


def test_the_checker_finds_orders_that_span_too_much(ffmpeg_exe, monkeypatch):
    monkeypatch.setattr(structure, "order_span", lambda *_: 7)
    assert [rule[:3] for rule in clauses.breaches(ffmpeg_exe, stream("hevc_low_delay", 14))] == ["C.4"]


def test_the_checker_finds_too_many_references(ffmpeg_exe, monkeypatch):
    monkeypatch.setattr(gop, "_MOST_USED", 15)
    assert clauses.breaches(ffmpeg_exe, stream("hevc", 14, **TEN_BACK)) == ["A.4.1: NumPicTotalCurr"]


def test_the_checker_finds_motion_that_crosses_a_picture_without_any(ffmpeg_exe, monkeypatch):
    def collocated(_, plan):
        return (0, 0) if plan.lists[0] and plan.position.order != 16 else None

    monkeypatch.setattr(headers, "_collocated", collocated)
    assert [rule[:7] for rule in clauses.breaches(ffmpeg_exe, stream("hevc_random_access", 17))] == [
        "7.4.7.1"
    ]


def test_the_checker_passes_x265(ffmpeg_exe):
    source = "-v error -f lavfi -i testsrc2=64x64:d=2 -c:v libx265 -preset ultrafast -f hevc"
    options = ["-x265-params", "keyint=20:pools=1:log-level=0", "-"]
    data = subprocess.run([ffmpeg_exe, *source.split(), *options], capture_output=True, check=True).stdout
    assert clauses.breaches(ffmpeg_exe, data) == []


def marked(ffmpeg_exe, width, height, rate, **changes):
    """Returns the level and the tier of a clip, whose headers are written around a picture of no content."""
    format = percodec.Format(width=width, height=height, frame_rate=rate)
    picture = percodec.Picture(format, tuple(np.zeros(shape, "u1") for shape in format.plane_shapes))
    encoder = Encoder([picture] * 40, Settings.from_config("hevc_perceptual", content="photo", **changes), 1)
    header = headers.plan_slice(encoder.settings, encoder.sequence, ALONE)
    coded = CodedPicture(header, (b"\x80",) * substream_count(encoder.sequence))
    writer = encoder.coder.writer
    data = writer.bytes_of(coded, writer.hash_of(coded, picture.planes), 0)
    assert clauses.breaches(ffmpeg_exe, data) == []
    ((_, sps, _),) = clauses.sequences_of(clauses.units_of(ffmpeg_exe, data))
    return round(sps["general_level_idc"] / 30, 1), ("main", "high")[sps["general_tier_flag"]]


@pytest.mark.parametrize(
    ("size", "changes", "expected"),
    [
        ((352, 288, 30), {}, (2, "main")),
        ((720, 576, 25), {}, (3, "main")),
        ((1280, 720, 30), {}, (3.1, "main")),
        ((1280, 720, 30), {"references": 4, "max_rate": 5000}, (3.1, "main")),
        ((1280, 720, 60), {}, (4, "main")),
        ((1920, 1080, 30), {"max_rate": 12000}, (4, "main")),
        ((1920, 1080, 30), {"max_rate": 40000}, (5.1, "main")),
        ((1920, 1080, 30), {"max_rate": 45000}, (4.1, "high")),
        ((1280, 720, 30), {"max_rate": 80000}, (5, "high")),
        ((1280, 720, 30), {"bitrate": 80000, "passes": 1}, (5, "high")),
        ((1280, 720, 30), {"max_rate": 150000}, (5.1, "high")),
        ((1280, 720, 30), {"max_rate": 200000}, (5.2, "high")),
        ((1280, 720, 30), {"max_rate": 80000, "tier": "main"}, (6.1, "main")),
    ],
)
def test_the_level_is_the_lowest_and_the_high_tier_comes_before_level_5_2(
    ffmpeg_exe, size, changes, expected
):
    assert marked(ffmpeg_exe, *size, **changes) == expected


def test_ffmpeg_copies_every_frame_of_a_low_delay_stream_into_mp4(ffmpeg_exe, tmp_path):
    (tmp_path / "s.hevc").write_bytes(stream("hevc_perceptual", 9, low_delay=True))
    for arguments in ("-i s.hevc -c copy s.mp4", "-i s.mp4 -fps_mode passthrough s.yuv"):
        subprocess.run([ffmpeg_exe, "-v", "error", *arguments.split()], cwd=tmp_path, check=True)
    pictures = percodec.decode_frames((tmp_path / "s.hevc").read_bytes())
    assert (tmp_path / "s.yuv").read_bytes() == b"".join(
        p.tobytes() for each in pictures for p in each.planes
    )


@pytest.mark.parametrize(("changes", "kind"), [({}, P_SLICE), ({"low_delay_b": True}, B_SLICE)])
def test_low_delay_weighs_fades_with_either_kind_of_slice(changes, kind):
    settings = Settings.from_config("hevc_perceptual", low_delay=True, **QUICK, **changes)
    pictures = buffers.coded_pictures(clips.round_trip(clips.make_clip("fading", 6, 64, 64), settings)[0])
    assert {picture.type for picture in pictures[1:]} == {kind}
    assert any(picture.header.weights for picture in pictures)
