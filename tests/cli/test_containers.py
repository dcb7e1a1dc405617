"""Standard streams in the hands of ffmpeg: muxed, sought, cut, and described."""

import itertools
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from bitstream.samples import coded_of, pieces, read, sequence_of, trace, write
from players import ffmpeg, frame_hashes

import percodec
from percodec.bitstream import nal
from percodec.bitstream.writer import StreamWriter

FRAMES = 12
MUXERS = [("mp4", ""), ("mp4", "-tag:v hvc1"), ("mkv", ""), ("ts", "")]


def values(ffmpeg_exe, name, field):
    return [value for _, _, value in trace(ffmpeg_exe, Path(name).read_bytes()).get(field, [])]


def parameter_sets(data):
    units = (unit.rstrip(b"\0") for unit in data.split(nal.START_CODE)[1:])
    return [unit for unit in units if unit[0] >> 1 in (nal.VPS, nal.SPS, nal.PPS)]


@pytest.fixture(scope="module")
def varied(coffee):
    """A stream whose pictures differ in their deblocking, which the one PPS must allow."""
    format = percodec.Format(width=96, height=64, frame_rate=Fraction(4))
    random, chroma = np.random.default_rng(0), np.full((32, 48), 128, np.uint8)
    lumas = (
        random.integers(100, 156, (64, 96), np.uint8)
        if index % 3 == 2
        else coffee[90:154, 9 * index :, 1][:, :96]
        for index in range(FRAMES)
    )
    pictures = [percodec.Picture(format, (luma, chroma, chroma)) for luma in lumas]
    data = b"".join(percodec.encode_frames(pictures, "hevc_perceptual", qp=36, keyint=1, max_cll=(1000, 400)))
    headers = [picture.coded.header for picture in read(data)]
    assert len({(header.deblock, header.tc_offset_div2) for header in headers}) > 1
    return data


def test_parameter_sets_never_change_and_come_with_each_key_frame():
    sequence = sequence_of()
    changes = ({}, {"deblock": False}, {"qp": 20, "tc_offset_div2": -3}, {"cb_qp_offset": 2})
    coded = [coded_of(sequence, **change) for change in changes]
    *parts, _ = pieces(sequence, coded)
    assert len(parameter_sets(parts[0])) == 3
    assert [parameter_sets(part) for part in parts] == [parameter_sets(parts[0])] * 4
    assert [read(part)[0].coded for part in parts] == coded
    assert parameter_sets(write(sequence, coded, repeat_headers=False)) == parameter_sets(parts[0])


@pytest.mark.parametrize(("suffix", "options"), MUXERS)
def test_a_muxed_stream_plays_from_anywhere(ffmpeg_exe, varied, suffix, options):
    Path("in.hevc").write_bytes(varied)
    wanted = frame_hashes(ffmpeg_exe, "in.hevc")
    assert len(set(wanted)) == FRAMES
    ffmpeg(ffmpeg_exe, f"-i in.hevc -c copy {options} out.{suffix}")
    assert frame_hashes(ffmpeg_exe, f"out.{suffix}") == wanted
    for second in (1, 2):
        assert frame_hashes(ffmpeg_exe, f"out.{suffix}", f"-ss {second}") == wanted[4 * second :]

    ffmpeg(ffmpeg_exe, f"-i out.{suffix} -c copy {options} -f segment -segment_time 1 part%d.{suffix}")
    parts = [frame_hashes(ffmpeg_exe, name) for name in sorted(Path().glob("part*"))]
    assert len(parts) > 1 and list(itertools.chain(*parts)) == wanted

    ffmpeg(ffmpeg_exe, f"-i part1.{suffix} -c copy part.hevc")
    whole, back = (list(percodec.decode_frames(data)) for data in (varied, Path("part.hevc").read_bytes()))
    assert len(back) == len(parts[1]) and back[0].format == whole[0].format
    assert np.array_equal(back[0].planes[0], whole[len(parts[0])].planes[0])


@pytest.mark.parametrize(("tag", "pic_struct"), [("t", [3]), ("b", [4]), ("p", [])])
def test_the_order_of_fields(pcenc, pcdec, ffmpeg_exe, make_clip, tag, pic_struct):
    pcenc(make_clip("in.y4m", tags=f"F25:1 I{tag}"), "out.hevc")
    assert values(ffmpeg_exe, "out.hevc", "pic_struct") == pic_struct * 3
    assert set(values(ffmpeg_exe, "out.hevc", "source_scan_type")) <= {0}
    assert set(values(ffmpeg_exe, "out.hevc", "general_interlaced_source_flag")) == {len(pic_struct)}
    pcdec("out.hevc back.y4m")
    assert f" I{tag} ".encode() in Path("back.y4m").read_bytes()[:80]


@pytest.fixture
def noisy():
    """CIF at 30 frames a second, which is level 2 by its size."""
    frames = np.random.default_rng(0).integers(110, 146, (3, 352 * 288 * 3 // 2), np.uint8)
    header = b"YUV4MPEG2 W352 H288 F30:1\n"
    Path("noisy.y4m").write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return "noisy.y4m out.hevc -c hevc --preset fast"


def marked(ffmpeg_exe):
    (level,), (tier,) = (
        set(values(ffmpeg_exe, "out.hevc", f"general_{name}")) for name in ("level_idc", "tier_flag")
    )
    return level / 30, tier


@pytest.mark.parametrize(
    ("options", "level", "tier", "warning"),
    [
        ("-q 51", 2, 0, None),
        ("-q 28", 2, 0, "level 2 allows 1500 kbit/s"),
        ("-q 28 --Level=4.1", 4.1, 0, None),
        ("-q 28 --Tier=high", 4, 1, None),
        ("-q 51 --Tier high --Level=3", 3, 0, "no High tier"),
        ("--bitrate 1400", 2, 0, None),
        ("--bitrate 2000", 2.1, 0, None),
        ("--target-size 60k", 3, 0, None),
        ("--bitrate 2000 --Level=2", 2, 0, "--Level=2.1"),
        ("--bitrate 14000 --Level=4", 4, 1, None),
        ("--bitrate 14000 --Level=4 --Tier=main", 4, 0, "level 4 allows 12000 kbit/s"),
    ],
)
def test_the_level_and_the_rate(pcenc, ffmpeg_exe, noisy, options, level, tier, warning):
    log = pcenc(noisy, options).err
    assert marked(ffmpeg_exe) == (level, tier)
    assert warning in log if warning else "level" not in log


@pytest.mark.parametrize(
    ("chroma", "sizes", "warning"),
    [
        (1, [5900] * 4, None),
        (1, [6300] * 4, "has 15"),
        (3, [12000] * 4, None),  # 4:4:4 is allowed twice the rate
        (1, [100] * 60 + [200_000], "bursts"),  # more than the buffer, though the mean is low
    ],
)
def test_what_a_level_allows(chroma, sizes, warning):
    sequence = sequence_of(352, 288, format={"frame_rate": Fraction(30), "chroma": percodec.Chroma(chroma)})
    writer = StreamWriter(sequence, picture_hash="none")
    for size in sizes:
        writer.picture(replace(coded_of(sequence), substreams=(b"\x80" * size,)), ())
    assert [warning in message for message in writer.warnings()] == [True] * bool(warning)


def test_the_library_warns_of_a_level_too():
    frames = np.random.default_rng(0).integers(0, 256, (2, 64, 64), np.uint8)
    with pytest.warns(UserWarning, match="level 1 allows"):
        list(percodec.encode_frames(frames, "hevc", frame_rate=25))
