"""What colours mean, from the settings and PNG's chunks to every output, against ffmpeg and libheif."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import ImageCms
from players import ffmpeg, first_frame, read_png, write_png

import percodec

GREEN = (0, 188, 0)
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
MDCV = struct.pack(">8H2I", 34000, 16000, 13250, 34500, 7500, 3000, 15635, 16450, 10_000_000, 1)
CLLI = struct.pack(">2I", 10_000_000, 4_000_000)
PQ = bytes([9, 16, 0, 1])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
OUTPUTS = pytest.mark.parametrize("output", ["out.pcv", "out.hevc", "out.heic"])
HDR10 = {
    "x265": "--colormatrix bt2020nc --colorprim bt2020 --transfer smpte2084 --range limited --chromaloc 2 "
    f"--master-display {DISPLAY} --max-cll 1000,400",
    "HM": "--VideoSignalTypePresent=1 --ColourDescriptionPresent=1 --MatrixCoefficients=9 "
    "--ColourPrimaries=9 --TransferCharacteristics=16 --VideoFullRange=0 --ChromaLocInfoPresent=1 "
    "--ChromaSampleLocTypeTopField=2 --ChromaSampleLocTypeBottomField=2 "
    "--SEIMasteringDisplayColourVolume=1 "
    "--SEIMasteringDisplayPrimaries=13250,34500,7500,3000,34000,16000 "
    "--SEIMasteringDisplayWhitePoint=15635,16450 --SEIMasteringDisplayMaxLuminance=10000000 "
    "--SEIMasteringDisplayMinLuminance=1 --SEICLLEnabled=1 --SEICLLMaxContentLightLevel=1000 "
    "--SEICLLMaxPicAvgLightLevel=400",
}


def flat(colour, kind=np.uint8):
    return np.full((16, 16, len(colour)), colour, kind)


def shown_by_ffmpeg(exe, name):
    return np.frombuffer(
        ffmpeg(exe, f"-i {name} -sws_flags accurate_rnd -f rawvideo -pix_fmt rgb24 -")[0][:3], np.uint8
    )


def assert_hdr10(log):
    for part in (
        "color_space:bt2020nc color_primaries:bt2020 color_trc:smpte2084",
        "r(0.6800,0.3200) g(0.2650,0.6900) b(0.1500 0.0600) wp(0.3127, 0.3290)",
        "min_luminance=0.000100, max_luminance=1000.000000",
        "MaxCLL=1000, MaxFALL=400",
    ):
        assert part in log


@OUTPUTS
@pytest.mark.parametrize("matrix", ["bt709", "1"])
def test_a_stated_matrix_gives_the_right_green(pcenc, pcdec, ffmpeg_exe, output, matrix):
    write_png("green.png", flat(GREEN))
    ffmpeg(ffmpeg_exe, "-i green.png -vf scale=out_color_matrix=bt709 -pix_fmt yuv420p in.y4m")
    assert "unstated matrix, primaries, transfer" in pcenc("in.y4m", output).out
    assert "matrix bt709" in pcenc("in.y4m -q 10 --MatrixCoefficients", matrix, output).out
    pcdec(output, "back.png")
    assert read_png("back.png")[0][0, 0] == pytest.approx(GREEN, abs=2)
    if output != "out.pcv":
        assert shown_by_ffmpeg(ffmpeg_exe, output) == pytest.approx(GREEN, abs=3)


@OUTPUTS
@pytest.mark.parametrize("spelling", HDR10)
def test_hdr10_by_its_settings(pcenc, pcdec, ffmpeg_exe, make_clip, output, spelling):
    clip = make_clip("in.y4m", frames=1, tags="F25:1 C420p10", depth=10)
    result = pcenc(clip, output, HDR10[spelling], "--write-config used.cfg")
    assert "unstated" not in result.out and "warning" not in result.err
    if output != "out.pcv":
        assert_hdr10(log := first_frame(ffmpeg_exe, output))
        assert "cl:topleft" in log and "color_range:tv" in log and "yuv420p10" in log
    (picture,) = percodec.decode_frames(data := Path(output).read_bytes())
    assert (picture.format.matrix, picture.format.full_range, picture.format.siting) == (9, False, 2)
    pcdec(output, "back.png")
    assert {b"cICP": PQ, b"mDCV": MDCV, b"cLLI": CLLI}.items() <= read_png("back.png")[1].items()
    pcenc("-c used.cfg -b", output)
    assert Path(output).read_bytes() == data


@pytest.mark.parametrize("output", ["out.hevc", "out.heic"])
def test_hdr10_from_a_png(pcenc, ffmpeg_exe, output):
    write_png("in.png", flat((0, 40000, 9000), np.uint16), [(b"cICP", PQ), (b"mDCV", MDCV), (b"cLLI", CLLI)])
    pcenc("in.png", output)
    assert_hdr10(first_frame(ffmpeg_exe, output))
    pcenc("in.png --SEIMasteringDisplayColourVolume=0 --MaxFALL=90", output)
    assert "MaxCLL=1000, MaxFALL=90" in (log := first_frame(ffmpeg_exe, output)) and "Mastering" not in log


def test_the_messages_of_x265_reach_the_png(pcdec, ffmpeg_exe, clip):
    options = f"keyint=1:colorprim=bt2020:transfer=smpte2084:master-display={DISPLAY}:max-cll=1000,400"
    ffmpeg(ffmpeg_exe, f"-i {clip} -frames 1 -c:v libx265 -x265-params {options}:vui-timing-info=0 in.hevc")
    pcdec("in.hevc back.png")
    assert {b"cICP": PQ, b"mDCV": MDCV, b"cLLI": CLLI}.items() <= read_png("back.png")[1].items()


@pytest.mark.parametrize("output", ["out.hevc", "out.heic"])
def test_rgb_is_coded_with_the_stated_matrix_and_range(pcenc, pcdec, ffmpeg_exe, output):
    write_png("in.png", flat(GREEN))
    pcenc("in.png -q 4 --colormatrix bt709 --range tv", output)
    assert "color_range:tv color_space:bt709" in first_frame(ffmpeg_exe, output)
    (picture,) = percodec.decode_frames(Path(output).read_bytes())
    assert picture.planes[0][0, 0] == pytest.approx(16 + 219 * 0.7152 * 188 / 255, abs=1)
    pcdec(output, "back.png")
    assert read_png("back.png")[0][0, 0] == pytest.approx(GREEN, abs=2)


@OUTPUTS
def test_a_setting_overrides_the_input_with_a_warning(pcenc, pcdec, output):
    write_png("in.png", flat(GREEN), [(b"sRGB", b"\0")])
    assert "ColourPrimaries bt709" in pcenc("in.png --colorprim smpte432", output).err
    pcdec(output, "back.png")
    _, chunks = read_png("back.png")
    assert chunks[b"cICP"] == bytes([12, 13, 0, 1]) and b"sRGB" not in chunks


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("clip.y4m --MatrixCoefficients=3", "bt709"),
        ("clip.y4m --VideoFullRange=2", "limited or full"),
        ("clip.y4m --master-display G(1,2)", "WP(x,y)"),
        ("clip.y4m --max-cll 70000,1", "65535"),
        ("clip.y4m --colormatrix gbr", "4:4:4"),
        ("photo.png --colormatrix ictcp", "cannot be converted"),
        ("photo.png --colormatrix bt709 --lossless", "exactly"),
    ],
)
def test_refusals(pcenc, clip, photo, arguments, words):
    pcenc(arguments, "out.hevc", check=False).fails(2, words)


@OUTPUTS
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("options", ["-q 4", "--lossless"])
def test_a_narrow_range_png(pcenc, pcdec, output, channels, options):
    colour = np.array([60, 200, 30, 255][: 3 if (output, channels) == ("out.hevc", 4) else channels])
    write_png("in.png", flat(colour), [(b"cICP", bytes([1, 1, 0, 0]))])
    pcenc("in.png", output, options)
    pcdec(output, "back.png")
    samples, chunks = read_png("back.png")
    colour, looks = colour[:3], (colour[:3] - 16) * 255 / 219
    assert chunks[b"cICP"] == bytes([1, 1, 0, 0])
    wanted = np.broadcast_to(colour, samples[0, 0, :3].shape)
    assert samples[0, 0, :3] == pytest.approx(wanted, abs=0 if options == "--lossless" else 2)
    if output == "out.heic" and options != "--lossless":
        image = pillow_heif.open_heif(output)
        assert image.info["nclx_profile"]["full_range_flag"] == 0
        assert np.asarray(image)[0, 0, :3] == pytest.approx(np.broadcast_to(looks, 3), abs=3)


def nclx(data):
    return struct.unpack_from(">3H", data, data.index(b"colrnclx") + 8)


def test_heic_has_a_profile_or_code_points(pcenc, pcdec):
    profile = (b"iCCP", b"p\0\0" + zlib.compress(PROFILE))
    write_png("in.png", flat(GREEN), [profile])
    pcenc("in.png out.heic")
    with_profile = Path("out.heic").read_bytes()
    assert b"colrprof" in with_profile and nclx(with_profile) == (2, 2, 6)

    write_png("in.png", flat(GREEN), [profile, (b"cICP", PQ)])
    assert "ICC profile" in pcenc("in.png out.heic").err
    assert b"colrprof" not in (data := Path("out.heic").read_bytes()) and nclx(data) == (9, 16, 9)
    pcdec("out.heic back.png")
    assert read_png("back.png")[1][b"cICP"] == PQ

    for codes, chunk in ((b"\0\x09\0\x10", PQ), (b"\0\1\0\x0d", None)):  # as other writers leave them
        Path("both.heic").write_bytes(with_profile.replace(b"nclx\0\2\0\2", b"nclx" + codes))
        pcdec("both.heic back.png")
        _, chunks = read_png("back.png")
        assert b"iCCP" in chunks and chunks.get(b"cICP") == chunk


@pytest.mark.parametrize("output", ["out.hevc", "out.heic"])
@pytest.mark.parametrize(("depth", "channels"), [(10, 3), (12, 3), (9, 1)])
@pytest.mark.parametrize("filling", ["scaled", "zeros", "repeated"])
def test_a_png_is_coded_at_its_significant_bits(pcenc, pcdec, output, depth, channels, filling):
    codes, spare = np.random.default_rng(0).integers(0, 1 << depth, (8, 8, channels)), 16 - depth
    samples = {
        "scaled": np.rint(codes * 65535 / ((1 << depth) - 1)),
        "zeros": codes << spare,
        "repeated": codes << spare | codes >> depth - spare,
    }[filling].astype(np.uint16)
    write_png("in.png", samples, [(b"sBIT", bytes([depth] * channels))])
    result = pcenc("in.png --lossless", output)
    assert np.array_equal(np.atleast_3d(percodec.decode(Path(output).read_bytes())), codes)
    pcdec(output, "back.png")
    assert np.array_equal(read_png("back.png")[0], samples) == ("significant bits" not in result.err)
    assert filling != "scaled" or "warning" not in result.err


def test_bits_that_sbit_denies_are_not_dropped(pcenc):
    write_png(
        "in.png", np.random.default_rng(0).integers(0, 65536, (8, 8, 1), np.uint16), [(b"sBIT", b"\x0a")]
    )
    pcenc("in.png out.hevc --lossless", check=False).fails(2, "16-bit")
