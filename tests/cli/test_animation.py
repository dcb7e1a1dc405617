"""GIF, APNG and WebP in and out, against Pillow and ffmpeg."""

import io
import re
import subprocess
from fractions import Fraction
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence
from players import ffmpeg

import percodec
import percodec.plugins
from percodec.bitstream import nal
from percodec.media import png, texts

DURATIONS = [400, 100, 100, 1000]
FAST = "--preset fast"


def played(name):
    """The visible samples, the durations and the loop count."""
    with Image.open(name) as image:
        pairs = [
            (np.array(each.convert("RGBA")), each.info["duration"]) for each in ImageSequence.Iterator(image)
        ]
        frames = np.array([samples for samples, _ in pairs])
        return frames * (frames[..., 3:] > 0), [round(time) for _, time in pairs], image.info.get("loop")


def same(first, second):
    return np.array_equal(first[0], second[0]) and first[1:] == second[1:]


@pytest.fixture
def animation(coffee):
    def make(name, alpha=True, **options):
        frames = [
            np.dstack([coffee[90:122, 4 * n :][:, :48], np.full((32, 48), 255, np.uint8)]) for n in range(4)
        ]
        for place, frame in enumerate(frames):
            frame[8:16, 8 * place :][:, :8, 3] = 0
        first, *rest = (Image.fromarray(frame if alpha else frame[..., :3]) for frame in frames)
        disposal = 2 if name.endswith(".gif") else 0
        usual = {"duration": DURATIONS, "loop": 3, "lossless": True, "disposal": disposal}
        first.save(name, save_all=True, append_images=rest, **usual | options)
        return name

    return make


@pytest.mark.parametrize("source", ["in.gif", "in.png", "in.webp"])
@pytest.mark.parametrize("alpha", [True, False])
def test_an_animation_comes_back_whole(pcenc, pcdec, animation, source, alpha):
    expected = played(animation(source, alpha))
    assert expected[1:] == (DURATIONS, 3) and (expected[0][..., 3].min() == 0) == alpha
    assert pcenc(f"--lossless {source} a.pcv").err == ""
    for name in ("out.png", "out.webp"):
        assert pcdec(f"a.pcv {name}").err == ""
        assert same(played(name), expected)
        assert Image.open(name).mode == ("RGBA" if alpha else "RGB")


def test_reordered_lossy_frames_keep_their_durations_and_alpha(pcenc, pcdec, animation):
    frames, *timing = played(animation("in.png"))
    assert "B-SLICE" in pcenc(f"{FAST} -q 15 --SceneCuts=0 in.png a.pcv -o rec.png").out
    pcdec("a.pcv out.png")
    back, *own = played("out.png")
    assert own == timing and np.array_equal(back[..., 3], frames[..., 3])
    assert np.abs(back.astype(int) - frames).mean() < 4
    assert Path("out.png").read_bytes() == Path("rec.png").read_bytes()
    pcdec("-fs 2 a.pcv end.webp")
    assert played("end.webp")[1] == DURATIONS[2:]
    assert "durations are lost" in pcdec("a.pcv out.y4m").err


def test_parts_rates_and_other_outputs(pcenc, pcdec, animation, ffmpeg_exe):
    animation("in.gif", alpha=False)
    for options, durations in (("-fs 1 -f 3", DURATIONS[1:]), ("-fr 20", [50] * 4)):
        pcenc(f"--lossless {options} in.gif a.pcv")
        pcdec("a.pcv out.png")
        assert played("out.png")[1] == durations
    pcenc("-fs 4 in.gif a.pcv", check=False).fails(2, "cannot skip")
    assert "one frame rate" in pcenc(f"{FAST} in.gif a.hevc").err
    assert "only the first" in pcenc(f"{FAST} in.gif a.heic").err
    assert pcenc(f"{FAST} in.gif a.mp4").err == ""
    log = ffmpeg(ffmpeg_exe, "-i a.mp4 -vf showinfo -f null -")[1]
    assert re.findall(r"pts_time:(\S+)", log) == ["0", "0.4", "0.5", "0.6"] and "00:00:01.60" in log
    pcdec("a.mp4 out.png")
    assert played("out.png")[1:] == (DURATIONS, 3)


def test_a_gif_without_a_loop_count_plays_once(pcenc, pcdec, animation):
    pcenc("--lossless", animation("in.gif", loop=None, duration=0), "a.pcv")
    pcdec("a.pcv out.png")
    assert played("out.png")[1:] == ([100] * 4, 1)


@pytest.mark.parametrize("layout", ["rgba", "rgb48be", "gray", "pal8"])
def test_ffmpegs_apng_with_its_partial_frames(pcenc, pcdec, ffmpeg_exe, layout):
    palette = "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse" if layout == "pal8" else ""
    ffmpeg(ffmpeg_exe, f"-f lavfi -i testsrc=s=64x48:r=3:d=2 {palette} -pix_fmt {layout} in.apng")
    pcenc("--lossless in.apng a.pcv")
    pcdec("a.pcv out.apng")
    raw = f"-fps_mode passthrough -pix_fmt {layout.replace('pal8', 'rgba')} -f framemd5 -"
    first, second = (
        ffmpeg(ffmpeg_exe, f"-i {name} {raw}")[0].splitlines()[-6:] for name in ("in.apng", "out.apng")
    )
    assert first == second


@pytest.mark.parametrize("options", [{"lossless": True}, {"lossless": False}, {"allow_mixed": True}])
@pytest.mark.parametrize("ground", [0, 128, 255])
def test_webp_frames_that_cover_a_part_are_composed_as_libwebp_does(pcenc, coffee, ground, options):
    frames = [np.dstack([coffee[90:138, :64], np.full((48, 64), ground, np.uint8)]) for _ in range(6)]
    for time, frame in enumerate(frames):
        frame[6 * time :, 10 * time :][:9, :9] = 250, 40 * time, 0, 255
    first, *rest = map(Image.fromarray, frames)
    first.save("in.webp", save_all=True, append_images=rest, duration=50, minimize_size=True, **options)
    sizes = re.findall(rb"ANMF.{10}(.{6})", Path("in.webp").read_bytes(), re.DOTALL)
    assert min(size[0] for size in sizes) < 63  # a frame's width, less 1
    pcenc("--lossless in.webp a.pcv")
    assert same(played("a.pcv"), played("in.webp"))


@pytest.mark.parametrize("source", ["in.gif", "in.png", "in.webp"])
def test_an_animation_comes_through_a_pipe(installed, animation, source):
    data = Path(animation(source)).read_bytes()
    subprocess.run([installed["pcenc"], "--quiet", "--lossless", "-", "a.pcv"], input=data, check=True)
    assert same(played("a.pcv"), played(source))


def test_metadata_after_the_last_frame_is_kept(pcenc, animation):
    packet = b"<x:xmpmeta>at the end</x:xmpmeta>"
    gif, apng = (Path(animation(name)).read_bytes() for name in ("in.gif", "in.png"))
    trailer = bytes([1, *range(255, -1, -1), 0])
    Path("in.gif").write_bytes(gif[:-1] + b"!\xff\x0bXMP DataXMP" + packet + trailer + gif[-1:])
    Path("in.png").write_bytes(apng[:-12] + png.chunk(*texts.xmp_entry(packet)) + apng[-12:])
    for source in ("in.gif", "in.png", animation("in.webp", xmp=packet)):
        pcenc(f"--lossless {source} a.pcv")
        assert iio.immeta("a.pcv")["xmp"] == packet and len(played("a.pcv")[0]) == 4


def test_apng_blends_and_disposes(pcenc, animation):
    under, over = (Image.new("RGBA", (8, 8), colour) for colour in ((200, 0, 0, 128), (0, 0, 200, 64)))
    last = Image.new("RGBA", (8, 8), (0, 200, 0, 32))
    under.save("in.png", save_all=True, append_images=[over, last], blend=1, disposal=[0, 2, 0], duration=10)
    pcenc("--lossless in.png a.pcv")
    expected = [under, Image.alpha_composite(under, over), Image.alpha_composite(under, last)]
    assert np.abs(iio.imread("a.pcv").astype(int) - np.array(expected)).max() <= 1


@pytest.mark.parametrize("source", ["in.gif", "in.png", "in.webp"])
def test_a_cut_animation_keeps_its_whole_frames(pcenc, animation, source):
    frames = played(animation(source))[0]
    Path(source).write_bytes(Path(source).read_bytes()[:-300])
    pcenc(f"--lossless {source} a.pcv", check=False).fails(1, "cut", "(3)")
    assert np.array_equal(played("a.pcv")[0], frames[:3])


@pytest.mark.parametrize("source", ["in.gif", "in.png", "in.webp"])
def test_through_pillow(animation, source):
    with Image.open(animation(source)) as image:
        image.save("a.pcv", save_all=True, lossless=True)
    assert same(played("a.pcv"), played(source))


def test_through_imageio(animation):
    frames = iio.imread(animation("in.png"), index=...)
    iio.imwrite("a.pcv", frames, duration=DURATIONS, loop=3, lossless=True)
    assert same(played("a.pcv"), played("in.png"))
    assert [iio.immeta("a.pcv", index=index)["duration"] for index in range(4)] == DURATIONS
    assert iio.immeta("a.pcv")["loop"] == 3


def test_a_still_as_webp_keeps_its_profile_and_exif(pcenc, pcdec, coffee):
    tags = Image.Exif()
    tags[0x010F] = "a maker"
    Image.fromarray(coffee[:9, :7]).save("in.png", icc_profile=b"a profile", exif=tags)
    pcenc("--lossless in.png a.pcv")
    pcdec("a.pcv out.webp")
    with Image.open("out.webp") as image:
        assert np.array_equal(image, coffee[:9, :7]) and not image.is_animated
        assert (image.info["icc_profile"], image.getexif()[0x010F]) == (b"a profile", "a maker")


def test_a_lost_changed_or_repeated_annex_is_noticed():
    format = percodec.Format(width=8, height=8, chroma=percodec.Chroma.MONO, frame_rate=Fraction(25))
    durations = [None, Fraction(7, 3), None]
    pictures = [percodec.Picture(format, (np.zeros((8, 8), np.uint8),), None, each) for each in durations]
    data = b"".join(percodec.encode_frames(pictures, lossless=True))
    assert [picture.duration for picture in percodec.decode_frames(data)] == durations
    (annex,) = (unit.data for unit in nal.split(io.BytesIO(data), len(data)) if unit.type == nal.NATIVE_ANNEX)
    assert annex == bytes.fromhex("6801 421c")  # flags 1, numerator 7, denominator 3
    whole = nal.START_CODE + annex
    for wrong in (b"", whole * 2, whole[:-1] + b"\x14"):
        with pytest.raises(percodec.StreamError):
            list(percodec.decode_frames(data.replace(whole, wrong)))
