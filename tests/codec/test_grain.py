"""Synthetic grain: its samples beside ffmpeg's, and how like the source's it is."""

import io
import random
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import skimage.data
from codec import clips, sweep
from scipy import ndimage

import percodec
from percodec import Chroma, Format, Picture, Settings, SettingsError
from percodec.bitstream.grain import (
    MAX_POINTS,
    Grain,
    GrainModel,
    GrainReader,
    PlaneGrain,
    write_grain,
)
from percodec.bitstream.reader import read_stream
from percodec.encoder.grain import losses
from percodec.media import open_source
from percodec.picture import DynamicHdr
from percodec.pipeline import coder
from percodec.pipeline.decoding import decode_stream, decode_unit

CONFIGS = ("default", "hevc_perceptual")


def random_grain(rng, chroma):
    lag, planes = rng.randrange(4), []
    for plane, most in enumerate(MAX_POINTS):
        count = 0 if plane and chroma is Chroma.MONO else rng.choice((0, 1, most, rng.randrange(most)))
        points = tuple((level, rng.randrange(256)) for level in sorted(rng.sample(range(256), count)))
        largest, length = rng.choice((4, 16, 128)), 2 * lag * (lag + 1) + bool(plane and planes[0].points)
        own = PlaneGrain(points, tuple(rng.randrange(-largest, largest) for _ in range(length)))
        mix = rng.randrange(-128, 128), rng.randrange(-128, 128), rng.randrange(-256, 256)
        planes.append(PlaneGrain() if not count else replace(own, mix=mix) if plane else own)
    shifts = {
        "tap_shift": rng.randint(6, 9),
        "noise_shift": rng.randrange(4),
        "scale_shift": rng.randint(8, 11),
    }
    model = GrainModel(
        planes=tuple(planes), lag=lag, overlap=rng.random() < 0.7, clips=rng.random() < 0.3, **shifts
    )
    return Grain(model, rng.randrange(1 << 16))


def as_ffmpeg_decodes(exe, data):
    return sweep.run_ffmpeg(exe, "-f hevc -i pipe:0 -fps_mode passthrough -f rawvideo pipe:1", data).stdout


def as_bytes(pictures):
    return b"".join(plane.tobytes() for picture in pictures for plane in picture.planes)


@pytest.mark.parametrize("bit_depth", [8, 10, 12])
@pytest.mark.parametrize("chroma", Chroma)
def test_any_model_gives_ffmpegs_samples(chroma, bit_depth, ffmpeg_exe, monkeypatch):
    rng = random.Random(f"{chroma} {bit_depth}")
    grains = [random_grain(rng, chroma) for _ in range(12)]
    grains[3], grains[4], grains[7] = None, None, grains[6]
    monkeypatch.setattr(coder, "choose_grain", lambda *given, **_: grains[given[-1].index])
    pictures = [sweep.make_picture(sweep.rings, 102, 70, chroma, bit_depth)] * len(grains)
    settings = Settings.from_config("hevc_perceptual", grain=100, qp=40, preset="fast", content="photo")
    data, frames = clips.round_trip(pictures, settings)
    assert {unit.index: unit.grain for unit in read_stream(io.BytesIO(data))} == dict(enumerate(grains))
    assert as_bytes(clips.shown(frames)) == as_ffmpeg_decodes(ffmpeg_exe, data)
    assert as_bytes(clips.shown(frames)) != as_bytes(percodec.decode_frames(data, grain=0))


def test_a_damaged_message_gives_some_grain_or_none():
    rng, picture = random.Random(0), sweep.make_picture(sweep.rings, 48, 40)
    (unit,) = read_stream(io.BytesIO(percodec.encode(picture, "hevc", qp=40)))
    found = 0
    for _ in range(300):
        message = bytearray(write_grain(random_grain(rng, Chroma.YUV420), picture.format, is_known=False))
        message[rng.randrange(len(message))] ^= 1 << rng.randrange(8)
        grain = GrainReader().read(bytes(message[: rng.choice((None, None, 20))]), picture.format)
        decoded = decode_unit(replace(unit, grain=grain), None, 1, lambda _: None)
        assert decoded.planes[0].shape == (40, 48)
        found += grain is not None
    assert 30 < found < 250


def noisy_clip(deviation=5, blur=0.0, count=9, colour=0):
    """Grain grows with brightness. The top has a clean sky, the bottom a black bar, and there is a title."""
    rng, format = np.random.default_rng(0), Format(width=320, height=256)
    scene = ndimage.gaussian_filter(skimage.data.camera()[256:, 100:420] * 0.5 + 40, 2)

    def grain(shape, size):
        field = ndimage.gaussian_filter(rng.normal(size=shape), size)
        return field / field.std()

    for _ in range(count):
        luma = scene + grain(scene.shape, blur) * deviation * (0.5 + scene / 200)
        luma[:48], luma[224:], luma[120:126, 100:200] = np.linspace(195, 205, 320), 16, 235
        chroma = [128 + grain((128, 160), 1) * strength for strength in (colour, 0)]
        yield Picture(format, tuple(np.rint(plane).astype(np.uint8) for plane in (luma, *chroma)))


def fine_detail(plane, sigma=2):
    return (plane - ndimage.gaussian_filter(plane.astype(float), sigma)).std()


NOISY = np.s_[130:220]


@pytest.mark.parametrize("config", CONFIGS)
@pytest.mark.parametrize("blur", [0, 0.8])
def test_known_grain_comes_back_by_size_brightness_and_colour(config, blur):
    source = list(noisy_clip(blur=blur, colour=3))
    data, frames = clips.round_trip(source, Settings.from_config(config, qp=36, grain="auto", preset="fast"))
    shown, plain = clips.shown(frames), list(percodec.decode_frames(data, grain=0))
    for ours, without, given in zip(shown, plain, source, strict=True):
        for plane, area, sigma in ((0, NOISY, 2), (0, NOISY, 0.6), (1, np.s_[65:110], 2)):
            kept, bare, whole = (
                fine_detail(each.planes[plane][area], sigma) for each in (ours, without, given)
            )
            most = 1.25 if plane else 1.15  # chroma's template is small, so its strength varies more
            assert 0.8 < kept / whole < most and bare / whole < 0.75
        assert fine_detail(ours.planes[2]) < 0.3
    added = np.array([a.planes[0].astype(float) - b.planes[0] for a, b in zip(shown, plain, strict=True)])
    for clean in (np.s_[:, :44], np.s_[:, 228:], np.s_[:, 122:124, 104:196]):
        assert added[clean].std() < 0.5
    levels, noise = plain[0].planes[0][NOISY], added[:, 130:220]
    assert noise[:, levels > 110].std() > 1.2 * noise[:, levels < 65].std()
    assert abs(np.corrcoef(noise.reshape(len(noise), -1))[np.triu_indices(len(noise), 1)]).max() < 0.1


def test_the_strength_can_be_set_on_either_side():
    (picture,) = noisy_clip(count=1)
    half, whole = (percodec.encode(picture, qp=40, grain=percent) for percent in (50, 100))

    def added(data, percent):
        first, second = (next(percodec.decode_frames(data, grain=each)).planes[0] for each in (percent, 0))
        return (first.astype(float) - second)[NOISY].std()

    found = [added(half, 100), added(whole, 50), added(whole, 200)]
    assert np.divide(found, added(whole, 100)) == pytest.approx([0.5, 0.5, 2], rel=0.1)
    assert np.array_equal(percodec.decode(whole, grain=0), percodec.decode(percodec.encode(picture, qp=40)))
    with pytest.raises(SettingsError, match="0 to 200"):
        percodec.decode(whole, grain=201)


@pytest.mark.parametrize("config", CONFIGS)
def test_a_seek_and_the_threads_change_no_sample(config):
    source, settings = list(noisy_clip(count=12)), Settings.from_config(config, qp=38, grain=100, keyint=5)
    data, frames = clips.encode(source, settings)
    assert data == clips.encode(source, settings, threads=3)[0]
    later = [frame.picture for frame in decode_stream(io.BytesIO(data), first=7, threads=2)]
    assert as_bytes(later) == as_bytes(clips.shown(frames)[7:])


def test_a_native_stream_sends_a_steady_model_once_in_a_while():
    source = list(noisy_clip(count=17))
    plain, grainy = (
        len(clips.encode(source, Settings(qp=40, preset="fast", grain=on))[0]) for on in (0, 100)
    )
    assert grainy - plain < 40 * len(source)


@pytest.mark.parametrize("config", CONFIGS)
def test_grain_and_each_frames_metadata_count_towards_a_size(config):
    source = [
        replace(each, dynamic_hdr=DynamicHdr(dolby_vision=b"\x19" * 300)) for each in noisy_clip(count=17)
    ]
    data = b"".join(percodec.encode_frames(source, config, grain=100, target_size=11_000, preset="fast"))
    assert len(data) == pytest.approx(11_000, rel=0.02)
    assert all(unit.grain for unit in read_stream(io.BytesIO(data)))


@pytest.mark.parametrize(
    ("picture", "settings"),
    [
        (sweep.make_picture(sweep.slope, 128, 128), {}),
        (next(noisy_clip()), {"content": "screen"}),
        (next(noisy_clip()), {"lossless": True}),
        (sweep.make_picture(sweep.noise, 30, 200), {}),
    ],
)
def test_these_get_no_grain(picture, settings):
    assert percodec.encode(picture, qp=36, grain=100, **settings) == percodec.encode(
        picture, qp=36, **settings
    )


@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
def test_the_figures_of_blocks_are_variances_within_squares(chroma):
    picture = sweep.make_picture(sweep.noise, 70, 36, chroma, 12)
    for index, found in enumerate(losses.figures_of(picture.planes, picture.format)):
        rows, columns = (16 >> (index and shift) for shift in (chroma.shift_y, chroma.shift_x))
        block = picture.planes[index][rows : 2 * rows, 3 * columns : 4 * columns] / 16
        variances = [block.reshape(rows // n, n, -1, n).var((1, 3)).mean() for n in (2, 4, 8)]
        assert found[1, 3] == pytest.approx([block.mean(), *variances], rel=1e-3)


@pytest.mark.parametrize("config", CONFIGS)
def test_each_frame_of_a_low_light_clip_has_its_fine_detail(shared_data, config):
    with open_source(shared_data / "video-noisy/lowlight.mkv") as source:
        pictures = list(islice(source, 5))
    data = b"".join(percodec.encode_frames(pictures, config, qp=32, preset="fast", grain="auto"))
    for ours, given in zip(percodec.decode_frames(data), pictures, strict=True):
        assert 0.8 < fine_detail(ours.planes[0], 1) / fine_detail(given.planes[0], 1) < 1.15


@pytest.mark.parametrize("speed", [0, 1])
def test_fine_texture_is_not_taken_for_grain(speed):
    gravel, format = skimage.data.gravel(), Format(width=192, height=192, chroma=Chroma.MONO)
    clip = [Picture(format, (gravel[speed * t :, 2 * speed * t :][:192, :192] // 2 + 60,)) for t in range(5)]
    data, frames = clips.round_trip(clip, Settings(qp=42, grain=100))
    assert (clips.shown(frames)[2].planes[0] - clip[2].planes[0].astype(float)).std() > 4
    assert not any(unit.grain for unit in read_stream(io.BytesIO(data)))


@pytest.mark.parametrize(
    "settings", [{"low_delay": True}, {"keyint": 1}, {"keyint": 3}, {"max_rate": 60}, {"bitrate": 60}]
)
@pytest.mark.parametrize("config", [*CONFIGS, "hevc_random_access"])
def test_every_structure_has_grain_in_every_frame(config, settings):
    if config == "hevc_random_access" and "low_delay" in settings:
        config = "hevc_low_delay"
    data = b"".join(
        percodec.encode_frames(
            noisy_clip(), config, qp=40, preset="fast", grain=100, frame_rate=25, **settings
        )
    )
    assert [unit.grain is not None for unit in read_stream(io.BytesIO(data))] == [True] * 9
