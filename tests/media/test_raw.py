from fractions import Fraction

import numpy as np
import pytest

from percodec.errors import MediaError, SettingsError
from percodec.media import CutInputError, magic, open_sink, open_source, planar
from percodec.picture import Chroma, Format

SIZE = {"width": 16, "height": 12}


@pytest.mark.parametrize(
    ("name", "rate", "depth", "chroma"),
    [
        ("clip_16x12.yuv", None, 8, "420"),
        ("clip_16x12_30.yuv", 30, 8, "420"),
        ("clip_16x12_60_10bit.yuv", 60, 10, "420"),
        ("clip_16x12_10bit.yuv", None, 10, "420"),
        ("clip_16x12_10-bit.yuv", None, 10, "420"),
        ("clip_16x12_422.yuv", None, 8, "422"),
        ("clip_16x12_30_444.yuv", 30, 8, "444"),
        ("Tango2_16x12_60fps_10bit_420.yuv", 60, 10, "420"),
        ("Kimono_16x12_24_10b_P444.yuv", 24, 10, "444"),
        ("a-16X12p29.97-yuv422p12le.YUV", Fraction(30000, 1001), 12, "422"),
        ("route_400_16x12_12.5.yuv", Fraction(25, 2), 8, "420"),
        ("depth_16x12_gray16le.raw", None, 16, "400"),
        ("cap_16x12.gray", None, 8, "400"),
        ("cap_16x12_30.y", 30, 8, "400"),
        ("cap_16x12.gray16le", None, 16, "400"),
        ("cap_16x12.yuv422p10le", None, 10, "422"),
        ("cap_16x12_yuvj444p.yuv", None, 8, "444"),
        ("clip_16x12_2019.yuv", None, 8, "420"),
        ("é 空 16x12_25", 25, 8, "420"),
    ],
)
def test_names(name, rate, depth, chroma, tmp_path, read):
    layout = next(each for each in Chroma if each.label == chroma)
    format = Format(**SIZE, frame_rate=rate, bit_depth=depth, chroma=layout)
    path = tmp_path / "folder_64x64_444" / name
    path.parent.mkdir()
    path.write_bytes(bytes(planar.frame_bytes(format)))
    assert [picture.format for picture in read(path)] == [format]


@pytest.mark.parametrize(
    "layout",
    ["rgb", "RGBA", "bgr", "argb", "bgr0", "gbrp", "gbrp10le", "rgb48le", "rgb565", "yuv411p", "nv24"],
)
@pytest.mark.parametrize("name", ["cap_16x12.{}", "cap_16x12_{}.yuv", "{}_16x12.raw"])
def test_other_layouts_are_refused_by_name(name, layout, tmp_path):
    path = tmp_path / name.format(layout)
    path.write_bytes(bytes(2 * 16 * 12 * 3))  # also four whole frames of 4:2:0
    with pytest.raises(MediaError, match=f"the name says {layout.lower()},"):
        open_source(path)


def test_no_setting_makes_an_rgb_file_yuv(tmp_path):
    (tmp_path / "cap.rgb").write_bytes(bytes(16 * 12 * 3))
    with pytest.raises(MediaError, match="the name says rgb"):
        open_source(tmp_path / "cap.rgb", chroma=Chroma.YUV444, **SIZE)


@pytest.mark.parametrize("name", ["rgb_bars_16x12.yuv", "bars_16x12_from_rgb_420.yuv"])
def test_rgb_in_a_title_is_only_warned_of(name, tmp_path, read):
    (tmp_path / name).write_bytes(bytes(288))
    warnings = []
    assert len(read(tmp_path / name, warn=warnings.append)) == 1
    assert len(warnings) == 1 and "name says rgb" in warnings[0]


def test_settings_win_over_the_name_with_a_warning(tmp_path, read):
    (tmp_path / "a_8x8.yuv").write_bytes(bytes(288))
    warnings = []
    assert read(tmp_path / "a_8x8.yuv", warn=warnings.append, **SIZE)[0].format.width == 16
    assert "name disagrees" in warnings[0]


@pytest.mark.parametrize("size", [(1, 1), (3, 5), (17, 2)])
@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize("depth", [8, 10])
def test_odd_sizes_round_chroma_up(size, chroma, depth, noise, samples, feed, read, tmp_path):
    pictures = [noise(*size, seed, chroma=chroma, bit_depth=depth) for seed in range(3)]
    with open_sink(tmp_path / "out.yuv", pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)
    data = (tmp_path / "out.yuv").read_bytes()
    assert data == samples(*pictures)
    back = read(feed(data), width=size[0], height=size[1], chroma=chroma, bit_depth=depth, skip=1)
    assert samples(*back) == samples(*pictures[1:])


def test_8k(tmp_path, read):
    with open(tmp_path / "a_7680x4320.yuv", "wb") as file:
        file.truncate(7680 * 4320 * 3 // 2)
    assert read(file.name)[0].planes[2].shape == (2160, 3840)


def test_missing_empty_and_unsized_inputs(tmp_path, feed):
    with pytest.raises(MediaError, match="cannot read"):
        open_source(tmp_path / "absent.yuv")
    with pytest.raises(MediaError, match="cannot read"):
        open_source(tmp_path)
    with pytest.raises(MediaError, match="is empty"):
        open_source(feed(b""))
    with pytest.raises(SettingsError, match="-wdt and -hgt"):
        open_source(feed(bytes(288)))
    with pytest.raises(MediaError, match="past the limit"):
        open_source(feed(bytes(288)), width=30000, height=30000)


def test_a_cut_last_frame(feed, noise, samples):
    pictures = []
    with pytest.raises(CutInputError, match=r"676 bytes: 2 frames of 288 bytes .* 100 over"):  # noqa: SIM117
        with open_source(feed(samples(noise(), noise()) + bytes(100)), **SIZE) as source:
            pictures.extend(source)
    assert samples(*pictures) == samples(noise(), noise())


def test_a_wrong_size_is_reported_even_if_few_frames_are_asked_for(tmp_path, read):
    (tmp_path / "a.yuv").write_bytes(bytes(288 * 5))
    with pytest.raises(MediaError, match="1440 bytes"):
        read(tmp_path / "a.yuv", width=14, height=12, frames=1)


def test_a_wrong_layout_is_named_at_once(tmp_path, noise, samples):
    path = tmp_path / "a_16x12.yuv"
    path.write_bytes(samples(noise(chroma=Chroma.YUV422)))
    with pytest.raises(MediaError, match=r"(?s)384 bytes.*288 bytes.*InputChromaFormat=422"):
        open_source(path)
    path.write_bytes(samples(noise()) * 3)
    with pytest.raises(MediaError, match=r"(?s)864 bytes.*576 bytes.*InputBitDepth=8"):
        open_source(path, bit_depth=10)


@pytest.mark.parametrize("depth", [10, 12])
@pytest.mark.parametrize("said", [None, 8])
def test_deep_samples_read_as_bytes(depth, said, feed, noise, samples, read):
    with pytest.raises(MediaError, match=f"576 bytes a frame and not 288.*InputBitDepth={depth}"):
        read(feed(samples(noise(bit_depth=depth))), bit_depth=said, **SIZE)


def test_deep_black_read_as_bytes(feed, read):
    for black in (0, 64):
        frame = np.array([black] * 192 + [512] * 96, "<u2").tobytes()
        with pytest.raises(MediaError, match="InputBitDepth=10"):
            read(feed(frame), **SIZE)


def test_bytes_read_as_deep_samples(feed, noise, samples, read):
    with pytest.raises(MediaError, match=r"above the 10-bit limit.*8-bit, 288 bytes a frame and not 576"):
        read(feed(samples(noise(), noise())), bit_depth=10, **SIZE)


def test_dark_and_striped_bytes_are_not_taken_for_deep_samples(feed, read):
    assert len(read(feed(bytes(192) + b"\x80" * 96), **SIZE)) == 1
    assert len(read(feed(b"\xff\0" * 96 + b"\x80" * 96), **SIZE)) == 1
    assert len(read(feed(bytes(range(16)) * 24), chroma=Chroma.MONO, **SIZE)) == 2
    assert len(read(feed(b"\xff\0" * 192), chroma=Chroma.MONO, bit_depth=8, warn=len, **SIZE)) == 2


def test_more_frames_asked_than_present(feed, read):
    warnings = []
    assert len(read(feed(bytes(576)), frames=500, warn=warnings.append, **SIZE)) == 2
    assert len(warnings) == 1 and "500 frames" in warnings[0] and "only 2" in warnings[0]


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [("mp4", "mpeg4"), ("mkv", "mpeg4"), ("mov", "mpeg4"), ("avi", "mpeg4"), ("ts", "mpeg2video"),
     ("mpg", "mpeg2video"), ("ivf", "libvpx"), ("flv", "flv"), ("wmv", "wmv2"), ("nut", "ffv1")],
)  # fmt: skip
def test_containers_are_not_taken_for_raw_video(suffix, codec, ffmpeg, feed, read, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc=s=64x64:d=0.12", "-c:v", codec, tmp_path / f"a.{suffix}")
    pictures = read(feed((tmp_path / f"a.{suffix}").read_bytes()))
    assert [picture.planes[0].shape for picture in pictures] == [(64, 64)] * 3


def test_bitstreams_are_not_taken_for_raw_video(ffmpeg, feed, tmp_path):
    for name in ("a.hevc", "a.h264"):
        ffmpeg("-f", "lavfi", "-i", "testsrc=s=64x64:d=0.04", tmp_path / name)
    with pytest.raises(MediaError, match=r"(?s)not raw video.*ffmpeg -i .*yuv4mpegpipe - \| pcenc -"):
        open_source(feed((tmp_path / "a.hevc").read_bytes()), **SIZE)
    with open_source(feed((tmp_path / "a.h264").read_bytes())) as source:
        assert [picture.format.width for picture in source] == [64]


def test_a_native_stream_is_refused(feed):
    with pytest.raises(MediaError, match="pcdec"):
        open_source(feed(b"\0\0\0\1\x60\1" + bytes(range(1, 200))), **SIZE)


@pytest.mark.parametrize(
    "name", ["a_16x12_nv21.yuv", "a_16x12.yv12", "a_16x12_yuv420p10be.yuv", "a_16x12.png"]
)
def test_names_that_rule_out_planar_yuv(name, tmp_path):
    (tmp_path / name).write_bytes(bytes(576))
    with pytest.raises(MediaError, match="ffmpeg"):
        open_source(tmp_path / name)


def test_samples_that_look_a_little_like_a_signature_are_raw():
    heads = [bytes([level]) * 1024 for level in range(256)]
    heads += [start + b"PQ" * 500 for start in (b"BM", b"P5", b"P6 ", b"\xff\xd8\xff", b"\0\0\1", b"G@")]
    heads.append(np.array([0, 256, 320] * 100, "<u2").tobytes())
    assert {magic.identify("x", head) for head in heads} == {None}


def test_every_clip_round_trips(shared_data, ffmpeg, read, samples, tmp_path):
    paths = sorted((shared_data / "clips").iterdir())
    assert paths
    for path in paths:
        pictures = read(path)
        expected = path.read_bytes() if path.suffix == ".yuv" else ffmpeg("-i", path, "-f", "rawvideo", "-")
        assert samples(*pictures) == expected
        format = pictures[0].format
        assert f"_{format.width}x{format.height}_{round(format.frame_rate)}" in path.name
        assert (format.bit_depth == 10) == ("10bit" in path.name)
        with open_sink(tmp_path / "out.y4m", format) as sink:
            for picture in pictures:
                sink.write(picture)
        assert ffmpeg("-i", tmp_path / "out.y4m", "-f", "rawvideo", "-") == expected


def test_real_ten_bit_video_read_as_eight(shared_data, read):
    with pytest.raises(MediaError, match="looks like 10-bit"):
        read(shared_data / "clips" / "sparks_480x270_60_10bit.yuv", bit_depth=8, warn=len)
