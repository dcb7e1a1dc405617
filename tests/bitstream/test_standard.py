"""Standard headers, against ffmpeg's parser."""

import binascii
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from bitstream.samples import coded_of, ffmpeg, read, sequence_of, trace, videos, write
from hypothesis import given, settings

from percodec.bitstream import nal
from percodec.bitstream.hashes import update_crc
from percodec.bitstream.params import CodedPicture, Inter
from percodec.bitstream.scaling import DEFAULT_SCALING_LISTS, parse_scaling_lists
from percodec.bitstream.writer import StreamWriter
from percodec.errors import SettingsError, StreamError, UnsupportedError
from percodec.picture import Chroma

SOURCE_SEI = bytes.fromhex("9d3b6c5271e44f0ab8c75e2a1f64d093")


def values(fields, name):
    return [value for _, _, value in fields[name]]


@given(videos(native=False))
def test_round_trip(video):
    sequence, pictures = video
    back = read(write(sequence, pictures))
    assert [picture.coded for picture in back] == pictures
    assert replace(back[0].sequence, format=sequence.format, source=sequence.source) == sequence
    for name in ("chroma", "rgb", "primaries", "transfer", "matrix", "frame_rate", "aspect", "metadata"):
        assert getattr(back[0].sequence.source, name) == getattr(sequence.source, name)


@settings(max_examples=25)
@given(video=videos(native=False))
def test_ffmpeg_reads_what_we_meant(ffmpeg_exe, video):
    sequence, pictures = video
    format = replace(sequence.format, bit_depth=sequence.format.bit_depth + sequence.format.bit_depth % 2)
    sequence = replace(sequence, format=format)  # ffmpeg has no 11-bit pictures
    fields = trace(ffmpeg_exe, write(sequence, pictures))
    assert values(fields, "pic_width_in_luma_samples") == [sequence.coded_width] * len(pictures)
    assert values(fields, "bit_depth_chroma_minus8") == [format.bit_depth - 8] * len(pictures)
    assert values(fields, "max_transform_hierarchy_depth_intra") == [sequence.max_tu_depth] * len(pictures)
    assert set(values(fields, "pps_cr_qp_offset")) == {sequence.cr_qp_offset}
    base = 26 + values(fields, "init_qp_minus26")[0]
    assert [base + delta for delta in values(fields, "slice_qp_delta")] == [p.header.qp for p in pictures]
    assert values(fields, "hash_type") == [1] * len(pictures)


def test_entry_points_count_emulation_prevention(ffmpeg_exe):
    sequence = sequence_of(64, 192, wavefronts=True)
    coded = CodedPicture(coded_of(sequence).header, (b"\0\0\0\0\1\x80", b"\7\x80", b"\0\0\3\x80"))
    fields = trace(ffmpeg_exe, write(sequence, [coded]))
    assert [values(fields, f"entry_point_offset_minus1[{i}]") for i in range(2)] == [[7], [1]]


@pytest.mark.parametrize(
    ("chroma", "depth", "still", "name", "idc", "flags"),
    [
        (1, 8, False, "Main", 1, None),
        (1, 8, True, "Main Still Picture", 3, None),
        (1, 10, True, "Main 10", 2, None),
        (0, 8, False, "Monochrome", 4, "111111001"),  # the rows of Table A.2
        (0, 10, False, "Monochrome 12", 4, "100111001"),
        (1, 12, False, "Main 12", 4, "100110001"),
        (2, 8, False, "Main 4:2:2 10", 4, "110100001"),
        (2, 12, False, "Main 4:2:2 12", 4, "100100001"),
        (3, 8, False, "Main 4:4:4", 4, "111000001"),
        (3, 10, False, "Main 4:4:4 10", 4, "110000001"),
        (3, 12, False, "Main 4:4:4 12", 4, "100000001"),
    ],
)
def test_profiles(ffmpeg_exe, chroma, depth, still, name, idc, flags):
    data = write(sequence_of(format={"chroma": Chroma(chroma), "bit_depth": depth}), still=still)
    fields = trace(ffmpeg_exe, data)
    assert read(data)[0].info.profile == name
    assert values(fields, "general_profile_idc") == [idc, idc]
    names = ["max_12bit", "max_10bit", "max_8bit", "max_422chroma", "max_420chroma", "max_monochrome"]
    names += ["intra", "one_picture_only", "lower_bit_rate"]
    if flags:
        assert "".join(fields[f"general_{name}_constraint_flag"][0][1] for name in names) == flags


@pytest.mark.parametrize(
    ("width", "height", "rate", "ctu_log2", "level"),
    [
        (176, 144, 15, 6, "1"),
        (416, 240, 50, 6, "2.1"),
        (832, 480, 30, 6, "3"),
        (1920, 1080, 30, 6, "4"),
        (1920, 1080, 50, 4, "4.1"),
        (4096, 8, 1, 6, "4"),
        (3840, 2160, 60, 6, "5.1"),
        (3840, 2160, 60, 4, "8.5"),
        (7680, 4320, 30, 6, "6"),
        (16384, 16384, 1, 6, "8.5"),
    ],
)
def test_levels(width, height, rate, ctu_log2, level):
    format = {"frame_rate": Fraction(rate)}
    sequence = sequence_of(width, height, format=format, ctu_log2=ctu_log2, max_tu_log2=4)
    assert read(write(sequence))[0].info.level == level
    assert read(write(sequence, level=float(level)))[0].info.level == level


@pytest.mark.parametrize(
    ("sequence", "options", "cause"),
    [
        (sequence_of(1920, 1080), {"level": 3.1}, "set Level to 4"),
        (sequence_of(format={"bit_depth": 10}), {"profile": "main"}, "10-bit"),
        (sequence_of(), {"profile": "best"}, "unknown profile"),
        (sequence_of(), {"picture_hash": "sha"}, "unknown picture hash"),
        (sequence_of(), {"profile": "main-still-picture"}, "holds one picture"),
        (sequence_of(63, 64, margins=(0, 1, 0, 0)), {}, "odd size 63x64"),
        (sequence_of(60, 64), {}, "multiple of the smallest CU"),
    ],
)
def test_what_cannot_be_written(sequence, options, cause):
    with pytest.raises(SettingsError, match=cause):
        write(sequence, 2, **options)


def test_ffmpeg_shows_the_description(ffmpeg_exe):
    format = {"full_range": True, "primaries": 1, "transfer": 13, "matrix": 1, "siting": 2, "bit_depth": 10}
    format |= {"frame_rate": Fraction(50), "aspect": Fraction(16, 11)}
    data = write(sequence_of(62, 58, margins=(0, 2, 0, 6), format=format))
    log = ffmpeg(ffmpeg_exe, "-v verbose -f hevc -i -", data, check=False).stderr.decode()
    for part in ("Main 10", "pc, bt709/bt709/iec61966-2-1", "topleft", "62x58", "SAR 16:11", "50 tbr"):
        assert part in log


def test_the_crc_kernel_agrees_with_binascii():
    random = np.random.default_rng(0)
    for length in (*range(70), 100_003):
        data, start = random.integers(0, 256, length, dtype=np.uint8), int(random.integers(1 << 16))
        assert update_crc(start, data, length) == binascii.crc_hqx(data, start)


def test_crc_follows_the_standard_over_whole_planes():
    def plain_crc(plane):  # D.3.20
        crc = 0xFFFF
        for bit in np.unpackbits(np.append(plane, [0, 0]).astype(np.uint8)).tolist():
            crc = ((crc << 1) + bit & 0xFFFF) ^ (crc >> 15) * 0x1021
        return crc.to_bytes(2)

    sequence = sequence_of(8, 272)
    random = np.random.default_rng(0)
    planes = [random.integers(0, 256, shape, dtype=np.int16) for shape in sequence.format.plane_shapes]
    (picture,) = read(StreamWriter(sequence).picture(coded_of(sequence), planes))
    assert picture.hash.digest == b"".join(map(plain_crc, planes))
    planes[1][0, 0] ^= 1
    with pytest.raises(StreamError, match="do not match"):
        picture.verify(planes)


def test_headers_are_small():
    sequence = sequence_of(416, 240, format={"frame_rate": Fraction(50)})
    coded = replace(coded_of(sequence), substreams=(b"\x80",))
    assert len(write(sequence, [coded], picture_hash="none")) - 1 <= 87


@pytest.mark.parametrize(
    ("format", "source", "described"),
    [
        ({"bit_depth": 10}, {"bit_depth": 8}, False),
        ({"interlace": "?"}, None, False),
        ({"interlace": "t"}, None, False),
        ({"chroma": Chroma.MONO}, {"chroma": Chroma.MONO, "bit_depth": 1}, True),
        ({"matrix": 1, "full_range": True}, {"chroma": Chroma.YUV444, "rgb": True, "bit_depth": 16}, True),
        ({}, {"metadata": (("iCCP", bytes(700)),)}, True),
        ({"aspect": Fraction(70001, 70000)}, None, True),
    ],
)
def test_source_is_described_only_when_needed(format, source, described):
    sequence = sequence_of(format=format, source=source)
    data = write(sequence, 2)
    assert data.count(SOURCE_SEI) == 2 * described
    *ours, joined = read(data + write(sequence_of()))
    assert {picture.sequence.source for picture in ours} == {
        sequence.source if described else sequence.format
    }
    assert joined.sequence == sequence_of()


def patched(exe, data, nal_type, changes):
    """Replace fields of one unit, found by ffmpeg, with other bits."""
    fields = trace(exe, data)
    start = data.index(nal.START_CODE + nal.header(nal_type)) + len(nal.START_CODE)
    old = data[start:].split(nal.START_CODE)[0].rstrip(b"\0")
    bits = "".join(f"{byte:08b}" for byte in nal.unescape(old)).rstrip("0")
    for (position, was, _), new in sorted(
        ((fields[name][0], new) for name, new in changes.items()), reverse=True
    ):
        bits = bits[:position] + new.replace(" ", "") + bits[position + len(was) :]
    bits += "0" * (-len(bits) % 8)
    return data[:start] + nal.escape(int(bits, 2).to_bytes(len(bits) // 8)) + data[start + len(old) :]


@pytest.mark.parametrize(
    ("nal_type", "changes", "name"),
    [
        (nal.SPS, {"separate_colour_plane_flag": "1"}, "separate colour planes"),
        (nal.SPS, {"bit_depth_chroma_minus8": "011"}, "different luma and chroma"),
        (nal.SPS, {"bit_depth_luma_minus8": "00111", "bit_depth_chroma_minus8": "00111"}, "14-bit"),
        (nal.SPS, {"sps_extension_present_flag": "1 10000000 001000010"}, "implicit RDPCM, persistent Rice"),
        (nal.SPS, {"sps_extension_present_flag": "1 00010000"}, "screen content"),
        (nal.PPS, {"pps_extension_present_flag": "1 10000000 010 0011"}, "transform skip above"),
        (nal.PPS, {"pps_extension_present_flag": "1 10000000 1 1011"}, "cross-component"),
    ],
)
def test_refused_by_name(ffmpeg_exe, nal_type, changes, name):
    data = write(sequence_of(format={"chroma": Chroma.YUV444}))
    with pytest.raises(UnsupportedError, match=name):
        read(patched(ffmpeg_exe, data, nal_type, changes))


@pytest.mark.parametrize(
    ("nal_type", "changes", "cause"),
    [
        (nal.SPS, {"log2_diff_max_min_luma_coding_block_size": "1"}, "CTU size is 3"),
        (nal.SPS, {"log2_min_luma_transform_block_size_minus2": "010"}, "smallest TU is 3"),
        (nal.SPS, {"pic_width_in_luma_samples": "0000001000010"}, "multiple of the smallest CU"),
        (nal.SPS, {"pic_width_in_luma_samples": "0" * 20 + "1" + "0" * 19 + "1"}, "width is 1048576"),
        (nal.SPS, {"conformance_window_flag": "1 00000100001 111"}, "width is 0"),
        (nal.PPS, {"init_qp_minus26": "00000110100"}, "init_qp_minus26 is 26"),
        (nal.PPS, {"pps_cb_qp_offset": "000011010"}, "cb_qp_offset is 13"),
        (nal.SPS, {"pcm_enabled_flag": "1 1001 0111 1 1 0"}, "bit depth of PCM is 10"),
        (
            nal.PPS,
            {"tiles_enabled_flag": "1", "entropy_coding_sync_enabled_flag": "0 010"},
            "number of tiles",
        ),
        (nal.IDR_N_LP, {"slice_type": "1"}, "predicted from no reference picture"),
    ],
)
def test_values_out_of_range(ffmpeg_exe, nal_type, changes, cause):
    with pytest.raises(StreamError, match=cause):
        read(patched(ffmpeg_exe, write(sequence_of()), nal_type, changes))


@pytest.mark.parametrize("stray", ["", "0"])
def test_a_vui_without_timing(ffmpeg_exe, stray):
    """With vui-timing-info=0, some releases of x265 still write vui_hrd_parameters_present_flag."""
    sequence = sequence_of(format={"full_range": True})
    data = patched(ffmpeg_exe, write(sequence), nal.SPS, {"vui_timing_info_present_flag": "0" + stray})
    assert read(data)[0].sequence == sequence


def test_predicted_and_long_term_reference_sets(ffmpeg_exe):
    """x265 writes neither. The third set's length depends on the derivation of the second."""
    sets = "00100" + " 011 010 11 11 11" + " 1 1 1 1 01 1 00" + " 1 0 010 1 1 1"
    changes = {"num_short_term_ref_pic_sets": sets, "long_term_ref_pics_present_flag": "1 010 01011"}
    changes |= {"sps_max_dec_pic_buffering_minus1[0]": "00111"}
    sequence = sequence_of(format={"frame_rate": Fraction(24)})
    data = patched(ffmpeg_exe, write(sequence), nal.SPS, changes)
    assert values(trace(ffmpeg_exe, data), "inter_ref_pic_set_prediction_flag") == [1, 1]
    derived = ((-1, True), (-2, True), (1, True)), ((-2, True), (-3, False)), ((-1, True), (2, True))
    assert read(data)[0].sequence == replace(sequence, inter=Inter(buffers=7, sets=derived))


def test_repeated_scaling_lists_are_predicted(ffmpeg_exe):
    flat = replace(DEFAULT_SCALING_LISTS, factors=(((16,) * 16,) * 3, *[((16,) * 64,) * 3] * 3))
    fields = trace(ffmpeg_exe, write(sequence_of(scaling_lists=flat)))
    spelt = [name[-6:] for name in fields if "pred_mode_flag" in name and values(fields, name) == [1]]
    assert spelt == ["[1][0]", "[2][0]", "[3][0]"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no INTRA4X4_LUMA"),
        ("INTRA4X4_LUMA = 1, 2", "has 2 factors"),
        ("INTRA4X4_LUMA =" + " 16" * 15 + " 256", "factor '256'"),
        ("INTRA4X4_LUMA =" + " 16" * 15 + " -1", "factor '-1'"),
    ],
)
def test_bad_scaling_list_files(text, cause):
    with pytest.raises(SettingsError, match=cause):
        parse_scaling_lists(text)
