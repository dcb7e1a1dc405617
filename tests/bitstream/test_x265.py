"""Read what x265 wrote, write it again under our headers, and let ffmpeg judge both."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from bitstream.samples import ffmpeg, read

from percodec.bitstream import nal
from percodec.bitstream.scaling import DEFAULT_SCALING_LISTS, parse_scaling_lists
from percodec.bitstream.writer import StreamWriter
from percodec.errors import StreamError

FRAMES = 3


def x265(exe, parameters, *, pixels="yuv420p", preset="fast", size="202x138", extra=""):
    source = f"-f lavfi -i testsrc2=s={size}:r=30000/1001,noise=alls=20:allf=t -frames:v {FRAMES}"
    encoder = f"-c:v libx265 -preset {preset} -x265-params log-level=error:{parameters}"
    return ffmpeg(exe, f"{source} -pix_fmt {pixels} {extra} {encoder} -f hevc -").stdout


def decoded(exe, data):
    """Every coded sample, with MD5 hashes checked."""
    options = "-v error -xerror -err_detect crccheck+explode -apply_cropping 0 -f hevc"
    result = ffmpeg(exe, f"{options} -i - -fps_mode passthrough -f rawvideo -", data)
    assert not result.stderr
    return result.stdout


def frames_of(raw, sequence):
    format, height, width = sequence.format, sequence.coded_height, sequence.coded_width
    chroma = (height >> format.chroma.shift_y, width >> format.chroma.shift_x)
    shapes = [(height, width), chroma, chroma][: len(format.plane_shapes)]
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    for frame in np.frombuffer(raw, "<u2" if format.bit_depth > 8 else "u1").reshape(FRAMES, ends[-1]):
        planes = np.split(frame.astype(np.int16), ends[:-1])
        yield [plane.reshape(shape) for plane, shape in zip(planes, shapes, strict=True)]


def check_rewriting(exe, data):
    pictures, raw = read(data), decoded(exe, data)
    assert [picture.index for picture in pictures] == list(range(FRAMES))
    assert sum(picture.size for picture in pictures) == len(data)
    writer = StreamWriter(pictures[0].sequence, picture_hash="md5")
    ours = b""
    for picture, planes in zip(pictures, frames_of(raw, pictures[0].sequence), strict=True):
        picture.verify(planes)
        ours += writer.picture(picture.coded, planes)
    assert decoded(exe, ours) == raw
    again = read(ours)
    for written, picture in zip(again, pictures, strict=True):
        header = replace(picture.coded.header, filter_across=False)  # it means nothing in a single slice
        assert (written.sequence, written.coded) == (picture.sequence, replace(picture.coded, header=header))
    return pictures


@pytest.mark.parametrize("preset", ["ultrafast", "veryfast", "medium", "slower", "placebo"])
def test_presets(ffmpeg_exe, preset):
    check_rewriting(ffmpeg_exe, x265(ffmpeg_exe, "keyint=1:hash=1", preset=preset))


@pytest.mark.parametrize(
    ("pixels", "profile"),
    [
        ("yuv420p10le", "Main 10 Intra"),
        ("yuv420p12le", "Main 12 Intra"),
        ("yuv422p10le", "Main 4:2:2 10 Intra"),
        ("yuv444p", "Main 4:4:4 Intra"),
        ("yuv444p12le", "Main 4:4:4 12 Intra"),
        ("gray", None),
        ("gray12le", None),
    ],
)
def test_formats(ffmpeg_exe, pixels, profile):
    first = check_rewriting(ffmpeg_exe, x265(ffmpeg_exe, "keyint=1:hash=1", pixels=pixels))[0]
    assert profile in (None, first.info.profile)
    assert (first.sequence.format.width, first.sequence.format.height) == (202, 138)
    assert first.sequence.format.frame_rate == Fraction(30000, 1001)


@pytest.mark.parametrize(
    "parameters",
    [
        "ctu=16:pools=2:wpp=1:tskip=1:qg-size=8",
        "ctu=32:min-cu-size=16:wpp=0:sao=0:no-deblock=1:signhide=0:max-tu-size=8:tu-intra-depth=3",
        "deblock=-2,3:cbqpoffs=-3:crqpoffs=4:constrained-intra=1:strong-intra-smoothing=0",
        "aud=1:repeat-headers=1:hrd=1:vbv-maxrate=900:vbv-bufsize=900",
        "opt-qp-pps=1:repeat-headers=1:display-window=2,2,2,2:overscan=show:max-cll=1000,400",
        "lossless=1:ctu=16:pools=2",
        "scaling-list=default",
    ],
)
def test_tools(ffmpeg_exe, parameters):
    check_rewriting(ffmpeg_exe, x265(ffmpeg_exe, f"keyint=1:hash=1:{parameters}"))


@pytest.mark.parametrize(
    ("parameters", "nal_type"),
    [
        ("min-keyint=20:open-gop=0:bframes=0", 1),  # TRAIL_R
        ("min-keyint=20:open-gop=0:temporal-layers=2:hrd=1:vbv-maxrate=900:vbv-bufsize=900", 1),
        ("min-keyint=1:open-gop=1", nal.CRA),
    ],
)
def test_intra_pictures_that_are_not_idr(ffmpeg_exe, parameters, nal_type):
    data = x265(ffmpeg_exe, f"hash=1:weightp=0:{parameters}", extra="-force_key_frames expr:1")
    assert nal.START_CODE + nal.header(nal_type) in data
    check_rewriting(ffmpeg_exe, data)


@pytest.mark.parametrize("pixels", ["yuv420p", "yuv422p10le"])
@pytest.mark.parametrize(("number", "kind"), [(1, "md5"), (2, "crc"), (3, "checksum")])
def test_hashes_agree(ffmpeg_exe, number, kind, pixels):
    size = "320x288"  # past 256 samples, for the checksum's mask
    data = x265(ffmpeg_exe, f"keyint=1:hash={number}:ctu=64", pixels=pixels, size=size)
    picture = read(data)[0]
    planes = next(frames_of(decoded(ffmpeg_exe, data), picture.sequence))
    assert picture.hash.kind == kind
    picture.verify(planes)
    planes[2][-1, -1] ^= 1
    with pytest.raises(StreamError, match=f"frame 0.*{kind}"):
        picture.verify(planes)


def test_colour_description(ffmpeg_exe):
    colour = "colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc:range=full:chromaloc=2"
    data = x265(ffmpeg_exe, f"keyint=1:{colour}", extra="-vf setsar=7/5")
    format = check_rewriting(ffmpeg_exe, data)[0].sequence.source
    assert (format.primaries, format.transfer, format.matrix) == (9, 16, 9)
    assert (format.full_range, format.siting, format.aspect) == (True, 2, Fraction(7, 5))


def test_gbr_gives_an_rgb_source(ffmpeg_exe):
    sequence = read(x265(ffmpeg_exe, "keyint=1", pixels="gbrp"))[0].sequence
    assert (sequence.source.rgb, sequence.format.rgb, sequence.format.matrix) == (True, False, 0)


def list_file(factors_of):
    text = ""
    for size in range(4):
        for kind in ("INTRA", "INTER"):
            for plane, name in enumerate(("LUMA", "CHROMAU", "CHROMAV")):
                suffix = f"_FROM16x16_{name}" if size == 3 and plane else ""
                title = f"{kind}{4 << size}X{4 << size}_{name}{suffix}"
                factors = factors_of(size, plane)
                text += f"{title} =\n{','.join(map(str, factors))}\n"
                if size > 1:
                    text += f"{title}_DC =\n{factors[0] + plane}\n"
    return text


def test_scaling_list_file_reads_as_in_x265(ffmpeg_exe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(1)
    text = list_file(lambda size, plane: random.integers(8, 90, 64 if size else 16))
    (tmp_path / "lists").write_text(text)
    first = check_rewriting(ffmpeg_exe, x265(ffmpeg_exe, "keyint=1:scaling-list=lists"))[0]
    assert first.sequence.scaling_lists == parse_scaling_lists(text, inter=True)


def test_default_lists_are_the_standards(ffmpeg_exe, monkeypatch):
    """Spell them out in the SPS: ffmpeg must decode as it does with its own."""
    data = x265(ffmpeg_exe, "keyint=1:qp=4:scaling-list=default")
    pictures = read(data)
    assert pictures[0].sequence.scaling_lists == DEFAULT_SCALING_LISTS
    monkeypatch.setattr("percodec.bitstream.hevc.sps.DEFAULT_SCALING_LISTS", None)
    monkeypatch.setattr("percodec.bitstream.scaling._default", lambda size, inter: None)
    writer = StreamWriter(pictures[0].sequence, picture_hash="none")
    ours = b"".join(writer.picture(picture.coded, ()) for picture in pictures)
    assert ours.index(b"\0\0\1\x44\x01") > 120  # the PPS comes after long lists
    assert decoded(ffmpeg_exe, ours) == decoded(ffmpeg_exe, data)


def test_p_slices_and_several_slices_are_read(ffmpeg_exe):
    pictures = read(x265(ffmpeg_exe, "bframes=0:ref=1:slices=2:ctu=16:pools=2"))
    assert [dict(picture.references) for picture in pictures] == [{}, {0: 0}, {1: 1}]
    assert [len(picture.coded.segments) for picture in pictures] == [2] * FRAMES
