"""The package's public names."""

import io
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import percodec
from percodec import Chroma, Format, Picture, Settings
from percodec.pipeline.statistics import psnr


@pytest.fixture(scope="module")
def rgb(root):
    return np.asarray(Image.open(root / "docs/sample/coffee.png"))[100:141, 100:167]


def test_the_public_names():
    errors = {"PercodecError", "MediaError", "SettingsError", "StreamError", "UnsupportedError"}
    types = {"Chroma", "Display", "Format", "Picture", "Settings", "EncodeResult", "DecodeResult", "Writer"}
    functions = {
        "encode",
        "decode",
        "encode_frames",
        "decode_frames",
        "encode_file",
        "decode_file",
        "ssim",
        "stsim",
        "std",
        "jnd_thresholds",
    }
    assert set(percodec.__all__) == errors | types | functions
    assert all(callable(getattr(percodec, name)) for name in percodec.__all__)
    assert all(issubclass(getattr(percodec, name), percodec.PercodecError) for name in errors)
    assert not hasattr(percodec, "nonesuch")


@pytest.mark.parametrize("config", [None, "hevc"])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[..., 1], np.s_[::-2, ::2], np.s_[:1, :1]])
def test_an_array_comes_back(rgb, config, view):
    back = percodec.decode(percodec.encode(rgb[view], config, qp=4))
    assert (back.shape, back.dtype) == (rgb[view].shape, np.uint8)
    assert np.abs(back - rgb[view].astype(int)).mean() < 3


def test_the_ways_to_give_settings_agree(rgb):
    data = percodec.encode(rgb, "hevc", qp=20)
    assert (
        data
        == percodec.encode(rgb, Settings(profile="hevc", qp=20))
        == percodec.encode(rgb, Profile="hevc", QP=20)
    )
    assert data == percodec.encode(rgb, Settings(profile="hevc", zeta=9), qp=20)
    coarse = percodec.encode(rgb, "hevc", qp=40)
    assert len(coarse) < len(data)
    assert peak_signal_noise_ratio(rgb, percodec.decode(coarse)) < peak_signal_noise_ratio(
        rgb, percodec.decode(data)
    )


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_lossless_is_exact(channels, kind):
    noise = (
        np.random.default_rng(1).integers(np.iinfo(kind).max, size=(9, 13, channels), dtype=kind).squeeze()
    )
    assert np.array_equal(percodec.decode(percodec.encode(noise, lossless=True)), noise)


def test_a_sequence_may_reuse_one_buffer():
    format = Format(width=16, height=8, chroma=Chroma.MONO, frame_rate=Fraction(50))
    buffer = np.zeros((8, 16), np.uint8)

    def pictures():
        for level in (40, 90, 140, 190):
            buffer[:] = level
            yield Picture(format, (buffer,))

    data = b"".join(percodec.encode_frames(pictures(), qp=4, threads=3))
    decoded = list(percodec.decode_frames(io.BytesIO(data)))
    assert [picture.planes[0].mean() for picture in decoded] == pytest.approx([40, 90, 140, 190], abs=2)
    assert {picture.format for picture in decoded} == {format}
    with pytest.raises(percodec.PercodecError, match="decode_frames"):
        percodec.decode(data)


@pytest.mark.parametrize(("settings", "most"), [({"keyint": 1}, 4), ({}, 70)])
def test_frames_are_streamed_but_for_the_lookahead(rgb, settings, most):
    read = []
    pieces = percodec.encode_frames((read.append(n) or rgb for n in range(1000)), threads=2, **settings)
    assert next(pieces) and len(read) <= most
    pieces.close()


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([], "no picture"),
        ([np.zeros((4, 4))], "float64"),
        ([np.zeros((4, 4, 5), np.uint8)], "shape"),
        ([np.zeros((4, 4), np.uint8), np.zeros((4, 6), np.uint8)], "the first is 4x4"),
        ([Picture(Format(width=4, height=4), (np.zeros((4, 4), np.uint8),))], "do not make"),
        ([Picture(Format(width=1, height=1, chroma=Chroma.MONO), (np.array([[256]]),))], "fit 8 bits"),
    ],
)
def test_bad_pictures(frames, words):
    with pytest.raises(percodec.MediaError, match=words):
        list(percodec.encode_frames(frames))


def test_bad_streams(rgb):
    data = percodec.encode(rgb)
    for bad in (b"", b"not a stream", data[:-1]):
        with pytest.raises(percodec.StreamError):
            percodec.decode(bad)
    with pytest.raises(percodec.StreamError, match="limit"):
        percodec.decode(data, max_pixels=100)
    with pytest.raises(TypeError, match="bytes"):
        percodec.decode("photo.pcv")


def test_losses_are_warned_of(rgb):
    with pytest.warns(UserWarning, match="16-bit source"):
        percodec.encode(rgb.astype(np.uint16) * 257)


def test_a_target_size(rgb):
    assert len(percodec.encode(np.tile(rgb, (3, 3, 1)), target_size=3000)) == pytest.approx(3000, rel=0.02)


def test_plugins_run_once_and_their_faults_are_named(rgb, tmp_path, capsys):
    (tmp_path / "good.py").write_text("print('loaded')")
    (tmp_path / "bad.py").write_text("1 / 0")
    for _ in range(2):
        percodec.encode(rgb, plugins=[tmp_path / "good.py"])
    assert capsys.readouterr().out == "loaded\n"
    with pytest.raises(percodec.SettingsError, match=r"bad\.py failed \(ZeroDivisionError"):
        percodec.encode(rgb, plugins=tmp_path / "bad.py")


def test_psnr_has_hms_peak():
    assert psnr(1, 8) == pytest.approx(48.1308, abs=1e-4)
    assert psnr(16, 10) == psnr(1, 8)
    assert psnr(0, 8) == 999.99


def test_every_package_is_installed(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(root).parts) for path in root.glob("percodec/**/*.py")}
    assert set(listed) == found | {"percodec.cli", "percodec.configs"}


def test_a_qp_that_is_capped_gets_a_warning():
    pixels = np.zeros((8, 8), np.uint16)
    with pytest.warns(UserWarning, match="QP 51 is coded as 49"):
        capped = percodec.encode(pixels, "hevc", qp=51, input_bit_depth=12)
    assert capped == percodec.encode(pixels, "hevc", qp=49, input_bit_depth=12)
