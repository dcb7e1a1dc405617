"""Each dependency has a smoke test, through the part of percodec that uses it.

`make test-oldest` runs them without the extra [test], so they need nothing of that but pytest.
"""

import io
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from package.bounds import lower_bounds
from percodec.cli import pcdec, pcenc, running
from percodec.cli.console import Console
from PIL import ExifTags, Image, ImageCms

import percodec
from percodec import study
from percodec.jit import cache
from percodec.media import from_array, open_sink, open_source, to_array
from percodec.pipeline.memory import pixels_at_once

VIDEO = "-f lavfi -i testsrc2=s=64x48:r=10:d=0.5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def rgb(root):
    return np.asarray(Image.open(root / "docs/sample/coffee.png"))[100:148, 100:164]


@pytest.fixture
def ffmpeg(ffmpeg_exe):
    return lambda words: subprocess.check_output([ffmpeg_exe, "-v", "error", "-xerror", *words.split()])


def read(name):
    with open_source(name) as source:
        return np.array([to_array(picture) for picture in source])


def test_every_dependency_has_both_bounds_and_a_test_here():
    assert "pytest" in lower_bounds(with_tools=True)
    tests = " ".join(f"{name}_" for name in globals() if name.startswith("test_"))
    names = [name.replace("-", "_") for name in lower_bounds(with_tools=False)]
    assert [name for name in names if f"_{name}_" not in tests] == []


def test_click_parses_each_command(capfd):
    for name in ("pcenc", "pcdec", "pcbench"):
        assert b"Usage:" in subprocess.check_output([Path(sysconfig.get_path("scripts"), name), "--help"])
    assert running.run(pcdec.pcdec, ["--frame-count", "3"]) == running.BAD_USAGE
    assert "--frame-count" in capfd.readouterr().err


def test_psutil_finds_free_memory():
    assert pixels_at_once(1) > 0 == pixels_at_once(1, held=1e15)


def test_tqdm_draws_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with Console("pcenc").bar(7, done=2):
        assert "29%" in terminal.getvalue()


def test_platformdirs_names_the_cache(monkeypatch):
    monkeypatch.delenv("PERCODEC_CACHE_DIR", raising=False)
    assert cache.folder().is_absolute() and "percodec" in cache.folder().parts


def test_filelock_makes_a_second_compiler_wait(monkeypatch, tmp_path):
    def give_up():
        raise KeyboardInterrupt

    monkeypatch.setenv("PERCODEC_CACHE_DIR", str(tmp_path / "cache"))
    with cache.locked(give_up), pytest.raises(KeyboardInterrupt), cache.locked(give_up):
        pass


@pytest.mark.parametrize("config", ["default", "hevc_perceptual", "paper_wq", "texture_stsim"])
def test_numba_and_numpy_code_a_clip(rgb, config):
    frames = np.array([rgb[:, time:][:, :56] for time in range(4)])
    stream = b"".join(percodec.encode_frames(frames, config, qp=22))
    back = np.array([to_array(picture) for picture in percodec.decode_frames(stream)])
    assert len(stream) < frames.size / 4 and np.abs(back.astype(int) - frames).mean() < 5


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_imagecodecs_and_imageio_write_png(rgb, dtype):
    picture = from_array(rgb.astype(dtype) * (np.iinfo(dtype).max // 255))
    with open_sink("a.png", picture.format) as sink:
        sink.write(picture)
    assert np.array_equal(read("a.png")[0], to_array(picture))


def test_imagecodecs_reads_a_deep_tiff(rgb):
    Image.fromarray(samples := rgb[..., 0].astype(np.uint16) * 251).save("a.tif", compression="tiff_lzw")
    assert np.array_equal(read("a.tif")[0], samples)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif", "a.webp"])
def test_pillow_reads_a_picture_with_its_profile(rgb, name):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(rgb).save(name, icc_profile=profile)
    with open_source(name) as source, Image.open(name) as image:
        assert "iCCP" in dict(source.format.metadata) and np.array_equal(to_array(next(iter(source))), image)


def test_pillow_turns_a_tiff_by_its_xmp(rgb):
    packet = b'<x:xmpmeta><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'
    Image.fromarray(rgb).save("a.tif", tiffinfo={ExifTags.Base.XMLPacket: packet})
    assert np.array_equal(read("a.tif")[0], np.rot90(rgb, -1))


@pytest.mark.parametrize("name", ["a.gif", "a.webp"])
def test_pillow_reads_an_animation(rgb, name):
    frames = np.array([rgb[..., [1, 1, 1]], rgb[::-1, :, [1, 1, 1]], rgb[:, ::-1, [1, 1, 1]]])
    first, *rest = (Image.fromarray(frame[..., 0]) for frame in frames)
    first.save(name, save_all=True, append_images=rest, lossless=True)
    assert np.array_equal(read(name), frames)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_av_carries_a_movie_with_sound_and_side_data(ffmpeg, name):
    ffmpeg(f"{VIDEO} -f lavfi -i sine=d=0.5 -c:v libx264 in.mov")  # x264 signs its first frame in an SEI
    assert running.run(pcenc.pcenc, ["--preset", "fast", "in.mov", name]) == running.DONE
    assert running.run(pcdec.pcdec, [name, "back.yuv"]) == running.DONE
    assert Path("back.yuv").read_bytes() == ffmpeg(f"-i {name} -fps_mode passthrough -f rawvideo -")
    assert os.path.getsize("back.yuv") == 5 * 64 * 48 * 3 // 2
    assert ffmpeg(f"-i {name} -vn -c copy -f adts -") == ffmpeg("-i in.mov -vn -c copy -f adts -")


def test_imageio_ffmpeg_ssimulacra2_bjontegaard_and_matplotlib_make_a_study(rgb):
    Image.fromarray(rgb).save("a.png")
    points = study.grid([study.clip("a.png")], [study.peer("x265"), study.variant("hevc")], (22, 27, 32, 37))
    rows = study.run(points, "study", metrics=["psnr_y", "ssimulacra2", "vmaf_neg"], in_process=True)
    assert [row.error for row in rows if row.error] == []
    assert 100 > rows[4].metrics["ssimulacra2"] > rows[7].metrics["ssimulacra2"]
    assert -100 < study.bd_table(rows).rates["hevc"]["psnr_y"] < 100
    study.plot(rows, ["psnr_y"], "plot.svg")
    assert "x265" in Path("plot.svg").read_text("utf-8")
    assert "x265" in study.write_report("study").read_text("utf-8")


def test_distributed_gives_the_bytes_of_a_local_run(ffmpeg, cluster):
    ffmpeg(f"{VIDEO} in.y4m")
    common = ["--preset", "fast", "--keyint", "2", "in.y4m"]
    assert running.run(pcenc.pcenc, [*common, "here.pcv"]) == running.DONE
    remote = ["--scheduler", cluster.scheduler_address]
    assert running.run(pcenc.pcenc, [*remote, *common, "there.pcv"]) == running.DONE
    assert Path("there.pcv").read_bytes() == Path("here.pcv").read_bytes()


def test_torch_gives_the_gradients_of_the_soft_metrics(root, monkeypatch):
    torch = pytest.importorskip("torch", reason="needs the extra [train], as in make test-oldest")
    monkeypatch.syspath_prepend(root / "scripts")
    from soft_metrics import METRICS

    torch.manual_seed(0)
    source = 16 + 200 * torch.rand(1, 3, 256, 256)
    for metric in METRICS:
        noise = (4 * torch.randn_like(source)).requires_grad_()
        metric(source, source + noise).sum().backward()
        assert (noise.grad * noise).sum() > 0, metric  # more noise is more distortion
