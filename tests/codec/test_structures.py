"""GOPs, key frames and the headers that describe them."""

import io
import re

import pytest
from codec import buffers, clauses, clips

import percodec
from percodec import Settings, SettingsError
from percodec.bitstream import nal
from percodec.bitstream.params import I_SLICE
from percodec.pipeline.encoding import Encoder

QUICK = {"preset": "fast", "picture_hash": "md5"}
ROW = "B 1 0 0.5 0 0 0 1 1 -1"


def checked(ffmpeg_exe, pictures, settings):
    """The stream, its frames, and the fields of its headers."""
    data, frames = clips.round_trip(pictures, settings)
    fields = clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames))
    buffers.assert_headers_suit(data, fields)
    assert clauses.breaches(ffmpeg_exe, data) == []
    return data, frames, fields


@pytest.mark.parametrize(
    ("config", "changes", "reordered"),
    [
        ("hevc_random_access", {}, 3),
        ("hevc_low_delay", {}, 0),
        ("hevc", {"keyint": -1, "low_delay": True}, 0),
        ("hevc", {"keyint": -1, "max_gop": 1}, 0),
        ("hevc", {"keyint": -1, "max_gop": 4}, 2),
        ("hevc", {"keyint": -1, "max_gop": 32}, 5),
    ],
)
def test_the_sps_asks_for_no_more_than_the_gop_needs(ffmpeg_exe, config, changes, reordered):
    settings = Settings.from_config(config, **QUICK, **changes)
    data, _, fields = checked(
        ffmpeg_exe, clips.make_clip("still", 100 if changes.get("max_gop") == 32 else 25, 16, 16), settings
    )
    (size, reorder), pictures = buffers.assert_headers_suit(data, fields), buffers.coded_pictures(data)
    assert reorder == reordered
    assert not buffers.plays_in_order(pictures, size - 1, reorder)
    assert reorder == 0 or not buffers.plays_in_order(pictures, size, reorder - 1)


def test_the_level_bounds_the_buffers(ffmpeg_exe):
    """192x192 fills level 1, which then has room for six pictures. Only a named level is higher."""
    format = percodec.Format(width=192, height=192, frame_rate=10)
    pictures = [percodec.Picture(format, clips.make_clip("still", 1, 192, 192)[0].planes)] * 40
    settings = Settings.from_config("hevc", keyint=-1, references=4, qp=45, **QUICK)
    lowest, named = (checked(ffmpeg_exe, pictures, settings.replace(level=level))[2] for level in (None, 2))
    assert (lowest["general_level_idc"], lowest["sps_max_dec_pic_buffering_minus1"]) == (30, 5)
    assert (named["general_level_idc"], named["sps_max_dec_pic_buffering_minus1"] > 5) == (60, True)


@pytest.mark.parametrize("config", ["hevc_random_access", "hevc_low_delay", "hevc_perceptual"])
def test_every_length_until_past_a_key_frame(ffmpeg_exe, config):
    pictures = clips.make_clip("moving", 13, 16, 16)
    settings = Settings.from_config(config, keyint=11, **QUICK)
    streams, expected = [], []
    for count in range(len(pictures), 0, -1):  # ffmpeg probes a joined stream by its first headers
        data, frames = clips.round_trip(pictures[:count], settings)
        buffers.assert_references_are_allowed(buffers.coded_pictures(data))
        streams.append(data)
        expected += clips.shown(frames)
    clips.assert_same_pictures(percodec.decode_frames(b"".join(streams)), expected)
    clips.assert_as_in_ffmpeg(ffmpeg_exe, b"".join(streams), expected)


@pytest.mark.parametrize(("refresh", "nal_type"), [(0, 1), (1, 21), (2, 19)])
def test_refresh_types_are_those_of_hm(ffmpeg_exe, refresh, nal_type):
    settings = Settings.from_config("hevc_random_access", keyint=8, refresh_type=refresh, **QUICK)
    _, frames, _ = checked(ffmpeg_exe, clips.make_clip("moving", 20, 16, 16), settings)
    intra = [frame for frame in frames if frame.type == I_SLICE]
    assert [frame.index for frame in intra] == [0, 8, 16]
    types = [unit.type for frame in intra[1:] for unit in units(frame.data) if unit.type < 32]
    assert [19 if kind == 20 else kind for kind in types] == [nal_type] * 2  # either kind of IDR


def units(data):
    return nal.split(io.BytesIO(data), len(data) + 1, b"")


def test_a_stream_plays_from_a_cra_picture(ffmpeg_exe):
    settings = Settings.from_config("hevc_random_access", keyint=8, **QUICK)
    _, frames = clips.encode(clips.make_clip("moving", 27), settings)
    start = next(place for place, frame in enumerate(frames) if frame.index == 8)
    tail, expected = b"".join(frame.data for frame in frames[start:]), clips.shown(frames)[8:]
    clips.assert_as_in_ffmpeg(ffmpeg_exe, tail, expected)
    clips.assert_same_pictures(percodec.decode_frames(tail), expected)


@pytest.mark.parametrize("config", ["hevc_random_access", "hevc_perceptual"])
def test_upper_temporal_layers_can_be_dropped(ffmpeg_exe, config):
    settings = Settings.from_config(config, keyint=-1, max_gop=8, **QUICK)
    _, frames = clips.encode(clips.make_clip("moving", 25), settings)
    layers = sorted({frame.layer for frame in frames})
    assert len(layers) > 1
    for top in layers[:-1]:
        kept = [frame for frame in frames if frame.layer <= top]
        expected = [frame.reconstruction for frame in sorted(kept, key=lambda frame: frame.index)]
        data = b"".join(frame.data for frame in kept)
        # H.265 lets a picture be absent that is kept only for later ones (8.3.2), but ffmpeg logs it.
        clips.assert_as_in_ffmpeg(ffmpeg_exe, data, expected, excused="Could not find ref")
        clips.assert_same_pictures(percodec.decode_frames(data), expected)


@pytest.mark.parametrize("config", ["hevc", "hevc_perceptual", "hevc_low_delay", "default"])
def test_low_delay_reads_no_later_frame(config):
    """But for the second, which tells a clip from a still."""
    pictures, read = clips.make_clip("cut", 12), []

    def source():
        for picture in pictures:
            read.append(picture)
            yield picture

    settings = Settings.from_config(config, keyint=-1, low_delay=True, **QUICK)
    for place, frame in enumerate(Encoder(source(), settings, 1).frames()):
        assert (frame.index, len(read)) == (place, max(place + 1, 2))
    whole, start = (clips.encode(pictures[:count], settings)[1] for count in (12, 5))
    assert [frame.data for frame in whole[:5]] == [frame.data for frame in start]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"GOPSize": 2}, "GOPSize is 2, but the GOP table has no Frame1"),
        ({"GOPSize": 2, "Frame1": ROW}, "has no Frame2"),
        ({"GOPSize": 2, "Frame1": ROW, "Frame2": ROW}, "each POC from 1 to GOPSize (2) once"),
        ({"Frame1": "I" + ROW[1:]}, "Frame1's type must be P or B, not 'I'"),
        ({"Frame1": "B 1 0 0.5"}, "Frame1 ends before its tcOffsetDiv2"),
        ({"Frame1": "B 1 0 0.5 0 0 0 1 2 -1"}, "Frame1 ends before its reference picture"),
        ({"Frame1": "B 1 0 half 0 0 0 1 1 -1"}, "Frame1's QPfactor must be"),
        ({"Frame1": "B 1 0 0.5 0 0 7 1 1 -1"}, "Frame1's temporal_id must be"),
        ({"Frame1": "B 1 0 0.5 0 0 3 1 1 -1"}, "Frame1 ends the GOP, so its temporal_id must be 0"),
        ({"Frame1": "B 1 0 0.5 0 0 0 0 1 -1"}, "Frame1's #ref_pics_active must be"),
        ({"Frame1": "B 1 0 0.5 0 0 0 1 1 0"}, "Frame1 refers to itself"),
        ({"Frame1": "B 1 0 0.5 0 0 0 2 2 -1 -1"}, "Frame1 names the reference picture -1 twice"),
        ({"Frame1": "B 1 0 0.5 0 0 0 1 1 2"}, "Frame1 refers to POC 3, which is coded after it"),
        (
            {"GOPSize": 3} | {f"Frame{n}": f"B {poc}{ROW[3:]}" for n, poc in enumerate((2, 1, 3), 1)},
            "must start with POC 3, or have its POCs in order",
        ),
        (
            {"GOPSize": 2, "Frame1": "B 2 0 0.5 0 0 0 1 1 -2", "Frame2": ROW, "LowDelay": 1},
            "LowDelay reorders nothing",
        ),
    ],
)
def test_a_bad_gop_table_is_named(changes, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        Settings.from_config("hevc", keyint=-1, **changes)


def test_a_table_that_needs_too_many_buffers_is_named():
    rows = {f"Frame{n}": f"B {21 - n} 0 0.5 0 0 0 1 1 {n - 21}" for n in range(1, 21)}
    settings = Settings.from_config("hevc", keyint=-1, gop_size=20, **rows)
    with pytest.raises(SettingsError, match=r"needs 2\d pictures at once, and H\.265 allows 16"):
        Encoder(clips.make_clip("still", 2), settings)


def test_constrained_intra_keeps_to_the_cus_that_ffmpeg_decodes_rightly():
    with pytest.raises(SettingsError, match="ConstrainedIntraPred needs CUs down to 8x8"):
        Settings.from_config("hevc_low_delay", constrained_intra=True, max_partition_depth=2)
    assert Settings.from_config("hevc", constrained_intra=True, max_partition_depth=2).constrained_intra


def test_rows_that_no_picture_uses_are_not_read():
    assert Settings.from_config("hevc", keyint=1, Frame1="B 1 what").gop_rows == ()


def test_a_row_that_names_only_higher_layers_keeps_its_own(ffmpeg_exe):
    """Picture orders are sent relative to layer 0, so a long run without it would not decode."""
    rows = {"Frame1": "B 1 0 0.5 0 0 2 1 1 -1", "Frame2": "B 2 0 0.5 0 0 0 1 1 -1"}
    settings = Settings.from_config("hevc", keyint=-1, gop_size=2, **rows, **QUICK)
    _, frames, _ = checked(ffmpeg_exe, clips.make_clip("moving", 20, 16, 16), settings)
    assert [frame.layer for frame in frames] == [0, 2] * 10
