"""The Python functions on files give the commands' bytes."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from playback import beeps, pictures

import percodec


@pytest.fixture
def movie(ff):
    ff(f"{pictures(1, size='64x48')} {beeps(1)} -c:v libx264 -c:a aac in.mp4")
    return Path("in.mp4")


@pytest.mark.parametrize("suffix", [".pcv", ".mp4", ".mkv"])
def test_encode_file_is_pcenc(pcenc, movie, suffix):
    pcenc(f"{movie} a{suffix} --preset fast -q 35 --crop 48:48:8:0 --start 0.2 --json a.json")
    told = []
    settings = {"preset": "fast", "qp": 35, "crop": "48:48:8:0", "start": 0.2}
    result = percodec.encode_file(
        movie, Path(f"b{suffix}"), progress=lambda *pair: told.append(pair), **settings
    )
    assert Path(f"b{suffix}").read_bytes() == Path(f"a{suffix}").read_bytes()
    summary = json.loads(Path("a.json").read_text())["summary"]
    figures = {
        name: getattr(result, name) for name in ("frames", "bytes", "video_bytes", "kbps")
    } | result.quality
    assert figures == {name: summary[name] for name in figures} and {"psnr_y", "ssim"} < figures.keys()
    assert told == [(done, 20) for done in range(1, 21)] and result.duration == pytest.approx(0.8)


def test_a_picture_goes_by_its_suffix_too(pcenc, photo):
    pcenc(f"{photo} a.heic")
    percodec.encode_file(photo, "b.heic")
    assert Path("a.heic").read_bytes() == Path("b.heic").read_bytes()


@pytest.mark.parametrize("suffix", [".mkv", ".y4m"])
@pytest.mark.filterwarnings("ignore:.*left out")
def test_decode_file_is_pcdec(pcenc, pcdec, movie, suffix):
    pcenc(f"{movie} kept.pcv --preset fast")
    pcdec(f"kept.pcv a{suffix} --start 0.4 --duration 0.2")
    told = []
    result = percodec.decode_file(
        "kept.pcv", f"b{suffix}", start="0:00.4", duration=0.2, progress=lambda n, _: told.append(n)
    )
    assert Path(f"b{suffix}").read_bytes() == Path(f"a{suffix}").read_bytes()
    assert (result.frames, result.duration, told) == (5, 0.2, [1, 2, 3, 4, 5])


def test_mistakes_cost_no_file(movie, clip):
    before = movie.read_bytes()
    with pytest.raises(percodec.SettingsError, match="same file"):
        percodec.encode_file(movie, movie)
    with pytest.raises(percodec.SettingsError, match="cannot hold a native stream"):
        percodec.encode_file(clip, "out.mp4", percodec.Settings())
    with pytest.raises(percodec.SettingsError, match="same file"):
        percodec.decode_file(movie, movie)
    assert movie.read_bytes() == before and not Path("out.mp4").exists()


def test_damage_is_raised_once_the_whole_frames_are_written(make_clip):
    clip = make_clip("clip.y4m", frames=5)
    clip.write_bytes(clip.read_bytes()[:-9])
    with pytest.raises(percodec.MediaError, match=r"\(4\)"):
        percodec.encode_file(clip, "out.pcv", keyint=1)
    Path("out.pcv").write_bytes(Path("out.pcv").read_bytes()[:-20])
    with pytest.raises(percodec.StreamError):
        percodec.decode_file("out.pcv", "out.yuv")
    assert os.path.getsize("out.yuv") == 3 * 64 * 72
    assert percodec.decode_file("out.pcv", "out.yuv", keep_going=True).errors


def test_decode_frames_takes_a_path_a_movie_and_a_first_frame(pcenc, play, movie):
    pcenc(f"{movie} out.mp4 --preset fast")
    frames = list(percodec.decode_frames(Path("out.mp4"), first=20))
    samples = b"".join(plane.tobytes() for frame in frames for plane in frame.planes)
    assert samples == play("out.mp4").output("-an -f rawvideo")[20 * 64 * 72 :]
    rgb = np.frombuffer(play("out.mp4").output("-an -pix_fmt rgb24 -f rawvideo"), np.uint8).reshape(
        25, 48, 64, 3
    )
    assert (
        np.asarray(frames[0]).dtype == np.uint8 and np.median(abs(np.asarray(frames[0], int) - rgb[20])) <= 2
    )
    with pytest.raises(percodec.MediaError, match="cannot read"):
        next(percodec.decode_frames("absent.pcv"))


def test_a_writer_takes_frames_one_at_a_time(play, coffee):
    frames, buffer = (
        [coffee[100:148, 3 * time :][:, :64] for time in range(9)],
        np.empty((48, 64, 3), np.uint8),
    )
    for name in ("out.pcv", "out.mp4"):
        with percodec.Writer(name, qp=30, frame_rate=10) as writer:
            for buffer[...] in frames:
                writer.write(buffer)
            assert not Path(name).exists()
        assert (writer.result.frames, writer.result.bytes) == (9, os.path.getsize(name))
    assert Path("out.pcv").read_bytes() == b"".join(percodec.encode_frames(frames, qp=30, frame_rate=10))
    assert play("out.mp4").times == pytest.approx(np.arange(9) / 10)
    with pytest.raises(percodec.MediaError, match="closed"):
        writer.write(buffer)


@pytest.mark.parametrize("count", [0, 3, 50])
def test_a_writer_that_fails_leaves_no_file(coffee, count):
    with pytest.raises(ZeroDivisionError), percodec.Writer("out.pcv", preset="fast") as writer:
        for _ in range(count):
            writer.write(coffee[:16, :16])
        raise ZeroDivisionError
    with pytest.raises(percodec.MediaError, match="float"), percodec.Writer("out.pcv") as writer:
        writer.write(np.zeros((16, 16)))
    assert not os.listdir()


def test_a_writer_refuses_none_and_does_not_take_it_for_the_end():
    with pytest.raises(percodec.PercodecError), percodec.Writer("out.pcv", preset="fast") as writer:
        writer.write(np.zeros((16, 16, 3), np.uint8))
        writer.write(None)
    assert not Path("out.pcv").exists()
