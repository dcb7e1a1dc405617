import tracemalloc
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from percodec.errors import MediaError, SettingsError
from percodec.media import CutInputError, open_sink, open_source, y4m
from percodec.picture import Chroma, Format

HEADER = b"YUV4MPEG2 W4 H2 F30000:1001 C420jpeg\n"
FRAMES = [bytes(range(start, start + 12)) for start in (0, 20, 40)]
CLIP = HEADER + b"".join(b"FRAME\n" + frame for frame in FRAMES)

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("C422 Ib A128:117 H2 F50:1 W4", {"chroma": Chroma.YUV422, "interlace": "b", "frame_rate": 50}),
        ("W4 H2", {"chroma": Chroma.YUV420, "bit_depth": 8, "frame_rate": None, "aspect": None}),
        ("W4 H2 F0:0 A0:0 I?", {"frame_rate": None, "aspect": None, "interlace": "?"}),
        ("W4 H2 C420", {"chroma": Chroma.YUV420, "siting": 1}),
        ("W4 H2 C420jpeg", {"siting": 1, "full_range": None}),
        ("W4 H2 C420mpeg2", {"siting": 0}),
        ("W4 H2 C420paldv", {"siting": 2}),
        ("W4 H2 Cmono", {"chroma": Chroma.MONO, "bit_depth": 8}),
        ("W4 H2 Cmono10", {"chroma": Chroma.MONO, "bit_depth": 10}),
        ("W4 H2 C444p12 XCOLORRANGE=FULL", {"chroma": Chroma.YUV444, "bit_depth": 12, "full_range": True}),
        ("W4 H2 XLENGTH=9 X Xa=b=c XCOLORRANGE=LIMITED", {"full_range": False}),
        ("W4 H2 XYSCSS=422P10", {"chroma": Chroma.YUV422, "bit_depth": 10}),
        ("W4  H2 C444alpha \r", {"chroma": Chroma.YUV444, "alpha": True}),
    ],
)
def test_tags(tags, expected):
    format = y4m.parse_header("x", f"YUV4MPEG2 {tags}\n".encode())
    assert (format.width, format.height) == (4, 2)
    assert {key: getattr(format, key) for key in expected} == expected


@pytest.mark.parametrize("siting", ["420jpeg", "420mpeg2", "420paldv"])
def test_siting_aspect_interlace_and_range_come_back_out(siting, feed, read, tmp_path):
    data = f"YUV4MPEG2 W4 H2 F25:2 It A128:117 C{siting} XCOLORRANGE=FULL\nFRAME\n".encode() + FRAMES[0]
    (picture,) = read(feed(data))
    with open_sink(tmp_path / "out.y4m", picture.format) as sink:
        sink.write(picture)
    assert (tmp_path / "out.y4m").read_bytes() == data


def test_frame_parameters_and_joined_files(feed, read, samples):
    data = CLIP.replace(b"FRAME\n", b"FRAME Ip XA=1\n", 2) + CLIP
    assert samples(*read(feed(data))) == b"".join(FRAMES * 2)


@pytest.mark.parametrize(
    ("tag", "named"),
    [("C411", "C411"), ("C444pf32", "float"), ("C444p32", "float"), ("Im", "mixed interlace")],
)
def test_unsupported_kinds_are_refused_with_an_ffmpeg_line(tag, named, feed):
    with pytest.raises(MediaError, match=f"(?s){named}.*ffmpeg -i"):
        open_source(feed(f"YUV4MPEG2 W4 H2 {tag}\nFRAME\n".encode() + bytes(99)))


@pytest.mark.parametrize("tags", ["W4", "W-4 H2", "W0 H2", "W4 H2 W6", "W4 H2 F1:x", "W4 H2 Iz", "X" * 5000])
def test_bad_headers(tags, feed):
    with pytest.raises(MediaError, match=r"header|empty"):
        open_source(feed(f"YUV4MPEG2 {tags}\nFRAME\n".encode() + bytes(12)))


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ({"width": 8}, "-wdt.* 8, .* says 4"),
        ({"height": 8}, "-hgt.* 8, .* says 2"),
        ({"frame_rate": Fraction(30)}, "-fr.* 30, .* says 30000/1001"),
        ({"bit_depth": 10}, "InputBitDepth is 10, .* says 8"),
        ({"chroma": Chroma.MONO}, "InputChromaFormat is 400, .* says 420"),
    ],
)
def test_a_contradicting_flag_names_both(flag, message, feed):
    with pytest.raises(SettingsError, match=message):
        open_source(feed(CLIP), **flag)


def test_flags_may_agree_or_fill_in(feed, read):
    agreeing = {"width": 4, "height": 2, "bit_depth": 8, "chroma": Chroma.YUV420}
    assert len(read(feed(CLIP), frame_rate=Fraction("29.97"), **agreeing)) == 3
    no_rate = CLIP.replace(b" F30000:1001", b"")
    assert read(feed(no_rate), frame_rate=Fraction(12))[0].format.frame_rate == 12


def test_skip_and_frames(feed, read, samples):
    assert samples(*read(feed(CLIP), skip=1, frames=1)) == FRAMES[1]
    warnings = []
    assert len(read(feed(CLIP), frames=600, warn=warnings.append)) == 3
    assert len(warnings) == 1 and "600 frames" in warnings[0] and "only 3" in warnings[0]
    with pytest.raises(SettingsError, match="cannot skip 3"):
        read(feed(CLIP), skip=3)


def test_every_cut_gives_the_whole_frames_and_then_says_so(feed, samples):
    for length in range(1, len(CLIP)):
        whole, over = divmod(max(length - len(HEADER), 0), 18)
        pictures, error = [], None
        try:
            with open_source(feed(CLIP[:length], "in.y4m")) as source:
                pictures.extend(source)
        except (MediaError, SettingsError) as caught:
            error = caught
        assert samples(*pictures) == b"".join(FRAMES[:whole])
        assert (error is None) == (whole > 0 and over == 0)
        assert isinstance(error, CutInputError) == (whole > 0 and over > 0)


def test_samples_above_the_depth(feed, read):
    with pytest.raises(MediaError, match="1024, above the 10-bit limit"):
        read(feed(b"YUV4MPEG2 W1 H1 Cmono10\nFRAME\n\x00\x04"))


def test_size_limits_come_before_allocation(feed):
    assert y4m.parse_header("x", b"YUV4MPEG2 W16384 H16384\n").width == 16384
    for size in ("W16385 H16384", "W32769 H1", "W999999999999 H999999999999"):
        with pytest.raises(MediaError, match="past the limit"):
            open_source(feed(f"YUV4MPEG2 {size}\nFRAME\n".encode()))


def test_memory_does_not_grow_with_frames(tmp_path):
    frame = b"FRAME\n" + bytes(128 * 128)
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W128 H128 Cmono\n" + frame * 300)
    tracemalloc.start()
    with open_source(tmp_path / "in.y4m") as source, open_sink(tmp_path / "out.y4m", source.format) as sink:
        for picture in source:
            sink.write(picture)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sink.count == 300 and peak < 60 * len(frame)


@pytest.mark.parametrize(
    "pix_fmt", ["yuv420p", "yuv422p", "yuv444p", "gray", "gray10le", "yuv420p10le", "yuv444p12le", "yuva444p"]
)
def test_against_ffmpeg(pix_fmt, ffmpeg, read, samples, tmp_path):
    width = 34 if "10" in pix_fmt else 33
    made, again = tmp_path / "made.y4m", tmp_path / "again.y4m"
    ffmpeg("-f", "lavfi", "-i", f"testsrc=s={width}x17:d=0.1", "-pix_fmt", pix_fmt, "-strict", -1, made)
    pictures = read(made)
    with open_sink(again, pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)
    for path in (made, again):
        assert samples(*pictures) == ffmpeg("-i", path, "-f", "rawvideo", "-")


ratios = st.builds(Fraction, st.integers(1, 2**32 - 1), st.integers(1, 2**32 - 1))


@st.composite
def formats(draw):
    chroma = draw(st.sampled_from(Chroma))
    depth = draw(st.sampled_from(y4m.depths(chroma)))
    return Format(
        width=draw(st.integers(1, 16384)),
        height=draw(st.integers(1, 16384)),
        chroma=chroma,
        bit_depth=depth,
        alpha=(chroma, depth) == (Chroma.YUV444, 8) and draw(st.booleans()),
        siting=draw(st.integers(0, 2)) if (chroma, depth) == (Chroma.YUV420, 8) else None,
        full_range=draw(st.none() | st.booleans()),
        frame_rate=draw(ratios),
        aspect=draw(st.none() | ratios),
        interlace=draw(st.sampled_from("ptb?")),
    )


@given(formats(), st.randoms())
def test_any_header_reads_back_in_any_order(format, random):
    first, *tags = y4m.header(format).split()
    random.shuffle(tags)
    assert y4m.parse_header("x", b" ".join([first, *tags]) + b"\n") == format


values = st.text("0123456789:-pmono²", max_size=24) | st.text(max_size=8)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from("WHFACIXZ"), values, max_size=3))
def test_any_tags_give_a_sound_format_or_a_short_error(changes):
    tags = " ".join(key + value for key, value in ({"W": "4", "H": "2"} | changes).items())
    try:
        format = y4m.parse_header("x", f"YUV4MPEG2 {tags}\n".encode())
    except MediaError as error:
        assert len(str(error).splitlines()) <= 2 and str(error).isascii()
    else:
        assert min(format.width, format.height) >= 1 and 8 <= format.bit_depth <= 16


@reusing_files
@given(st.integers(9, len(CLIP)), st.integers(0, 4), st.binary(max_size=4))
def test_any_edit_gives_sound_pictures_or_a_media_error(feed, start, length, insert):
    data = CLIP[:start] + insert + CLIP[start + length :]
    pictures = []
    with suppress(MediaError), open_source(feed(data)) as source:
        pictures.extend(source)
    assert len(pictures) >= (start - len(HEADER)) // 18
    for picture in pictures:
        assert tuple(plane.shape for plane in picture.planes) == picture.format.plane_shapes
        assert picture.planes[0].tobytes() in data
