import hashlib
import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from skimage import data as pictures

from percodec.errors import MediaError, SettingsError
from percodec.media import coded_format, convert, from_array, losses, to_array
from percodec.picture import Chroma, Format, Picture

MATRICES = {1: ("bt709", 0.2126, 0.0722), 6: ("bt601", 0.299, 0.114), 9: ("bt2020", 0.2627, 0.0593)}
RGB = {"rgb": True, "chroma": Chroma.YUV444, "full_range": True}


def ycbcr(picture, **fields):
    return convert(picture, replace(picture.format, rgb=False, **fields))


def error(a, b):
    return np.abs(np.asarray(a, float) - b)


def test_every_8_bit_colour_survives_10_bit_ycbcr():
    rgb = np.indices((256, 256, 256), np.uint8).reshape(3, 4096, 4096)
    picture = from_array(np.moveaxis(rgb, 0, -1))
    coded = convert(picture, coded_format(picture.format, native=True, lossless=False))
    assert (coded.format.rgb, coded.format.bit_depth) == (False, 10)
    assert all(map(np.array_equal, convert(coded, picture.format).planes, rgb))


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("depth_in", "depth"), [(8, 8), (8, 10), (16, 12), (16, 16), (8, 16), (16, 8)])
def test_matrices_follow_the_equations(matrix, full, depth_in, depth, noise):
    picture = noise(64, 64, bit_depth=depth_in, **RGB)
    r, g, b = np.array(picture.planes) / (2**depth_in - 1)
    _, kr, kb = MATRICES[matrix]
    y = kr * r + (1 - kr - kb) * g + kb * b
    pb, pr = (b - y) / (2 - 2 * kb), (r - y) / (2 - 2 * kr)
    peak, step = 2**depth - 1, 2 ** (depth - 8)
    luma = y * peak if full else (16 + 219 * y) * step
    chroma = [128 * step + p * (peak if full else 224 * step) for p in (pb, pr)]
    coded = ycbcr(picture, matrix=matrix, full_range=full, bit_depth=depth)
    assert error(coded.planes, np.clip([luma, *chroma], 0, peak)).max() <= 0.5001
    back = convert(coded, picture.format)
    assert error(back.planes, picture.planes).max() <= 0.5 + 1.7 * (2**depth_in - 1) / peak


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("full", [False, True])
def test_ffmpeg_sees_the_same_colours(matrix, full, noise, ffmpeg, samples):
    picture = noise(64, 64, **RGB)
    coded = ycbcr(picture, matrix=matrix, full_range=full)
    scale = f"scale=in_color_matrix={MATRICES[matrix][0]}:in_range={'pc' if full else 'tv'}"
    shown = ffmpeg(
        *("-f", "rawvideo", "-s", "64x64", "-pix_fmt", "yuv444p", "-i", "-"),
        *("-vf", scale + ":flags=accurate_rnd+full_chroma_int", "-pix_fmt", "rgb24", "-f", "rawvideo", "-"),
        data=samples(coded),
    )
    assert error(np.frombuffer(shown, np.uint8), to_array(coded).ravel()).max() <= 1


def test_ffmpeg_sites_chroma_alike(ffmpeg, samples):
    coded = ycbcr(from_array(pictures.coffee()[100:228, 200:328]), chroma=Chroma.YUV420, full_range=False)
    for siting, name in enumerate(["left", "center", "topleft"]):
        shown = ffmpeg(
            *("-f", "rawvideo", "-s", "128x128", "-pix_fmt", "yuv420p", "-i", "-", "-vf"),
            *(f"scale=in_chroma_loc={name}:flags=bicubic+accurate_rnd", "-pix_fmt", "yuv444p"),
            *("-f", "rawvideo", "-"),
            data=samples(coded),
        )
        errors = []
        for guess in range(3):
            sited = replace(coded, format=replace(coded.format, siting=guess))
            ours = ycbcr(sited, chroma=Chroma.YUV444).planes
            errors.append(error(np.frombuffer(shown, np.uint8), np.ravel(ours)).mean())
        assert np.argmin(errors) == siting and errors[siting] < 0.1


def ramp(chroma, siting, width=301, height=251):
    """Chroma that is linear in position, which any sound filter keeps so, away from the edges."""
    format = Format(width=width, height=height, chroma=chroma, bit_depth=16, siting=siting)
    y, x = np.indices(format.plane_shapes[1])
    x = 2 * x + (0, 0.5)[siting % 2] if chroma.shift_x else x
    y = 2 * y + (0.5, 0, 1)[siting // 2] if chroma.shift_y else y
    plane = (1000 + 40 * x + 100 * y).astype(np.uint16)
    return Picture(format, (np.zeros((height, width), np.uint16), plane, plane))


def test_resampling_puts_samples_where_the_siting_says():
    layouts = [(Chroma.YUV420, siting) for siting in range(6)] + [(Chroma.YUV422, 0), (Chroma.YUV444, 0)]
    for source, target in itertools.permutations([ramp(*layout) for layout in layouts], 2):
        result = convert(source, target.format)
        assert result.planes[0] is source.planes[0]
        assert error(result.planes[1], target.planes[1])[5:-5, 5:-5].max() <= 1


@pytest.mark.parametrize("size", [(1, 1), (1, 2), (2, 1), (3, 5), (9, 2)])
def test_flat_colour_stays_flat_at_any_size(size):
    picture = from_array(np.full((size[1], size[0], 3), (200, 30, 90), np.uint8))
    for chroma in (Chroma.YUV420, Chroma.YUV422):
        coded = ycbcr(picture, chroma=chroma, bit_depth=10)
        assert tuple(plane.shape for plane in coded.planes) == coded.format.plane_shapes
        assert np.array_equal(to_array(coded, bit_depth=8), to_array(picture))


@pytest.mark.parametrize(("low", "high"), [(8, 10), (8, 12), (10, 12), (8, 16), (12, 16)])
def test_depths(low, high):
    def every_code(depth, full):
        codes = np.arange(1 << depth, dtype=np.uint8 if depth == 8 else np.uint16).reshape(-1, 16)
        format = Format(width=16, height=len(codes), chroma=Chroma.YUV444, bit_depth=depth, full_range=full)
        return Picture(format, (codes,) * 3), codes.astype(int)

    shift, peak = high - low, 2**low - 1
    for full in (False, True):
        (shallow, few), (deep, many) = every_code(low, full), every_code(high, full)
        up, down = ycbcr(shallow, bit_depth=high), ycbcr(deep, bit_depth=low)
        assert np.array_equal(convert(up, shallow.format).planes, shallow.planes)
        assert down.planes[0].dtype == shallow.planes[0].dtype
        if full:
            assert np.array_equal(up.planes[0], np.round(few * (2**high - 1) / peak))
            assert np.array_equal(down.planes[0], np.round(many * peak / (2**high - 1)))
            assert up.planes[1].flat[1 << low - 1] == 1 << high - 1
        else:
            assert np.array_equal(up.planes, [few << shift] * 3)
            assert np.array_equal(down.planes, [np.minimum(many + (1 << shift - 1) >> shift, peak)] * 3)


def test_matrix_zero_is_g_b_r(noise):
    picture = noise(**RGB)
    r, g, b = picture.planes
    coded = convert(picture, coded_format(picture.format, native=False, lossless=True))
    assert coded.format.matrix == 0 and list(map(id, coded.planes)) == [id(g), id(b), id(r)]
    assert np.array_equal(to_array(coded), to_array(picture))


def test_grey(noise):
    grey = noise(chroma=Chroma.MONO)
    assert np.array_equal(convert(grey, replace(grey.format, **RGB)).planes, grey.planes * 3)
    assert np.all(ycbcr(grey, chroma=Chroma.YUV420).planes[1] == 128)
    video = noise()
    assert ycbcr(video, chroma=Chroma.MONO).planes[0] is video.planes[0]


def test_an_unknown_matrix_is_an_error_only_where_it_is_needed(noise):
    picture = noise(matrix=14)
    assert ycbcr(picture, bit_depth=10).planes[0][0, 0] == int(picture.planes[0][0, 0]) * 4
    with pytest.raises(MediaError, match="matrix 14"):
        to_array(picture)


def test_strided_int16_planes_give_the_same_samples(noise, samples):
    for full in (False, True):
        picture = noise(33, 17, bit_depth=10, full_range=full)
        padded = tuple(np.pad(plane.astype(np.int16), 3)[3:-3, 3:-3] for plane in picture.planes)
        for fields in ({}, {"bit_depth": 8}, {"bit_depth": 16}, {"chroma": Chroma.YUV422}, RGB):
            target = replace(picture.format, **fields)
            assert samples(convert(Picture(picture.format, padded), target)) == samples(
                convert(picture, target)
            )


def test_results_never_change():
    """Stored streams decode through these conversions."""
    codes = (np.arange(3 * 37 * 41, dtype=np.int64) ** 2 * 7919 % 1021).astype(np.int16).reshape(3, 37, 41)
    format = Format(width=41, height=37, chroma=Chroma.YUV444, bit_depth=10, full_range=True, matrix=6)
    digest = hashlib.sha256()
    for chroma, depth in itertools.product(Chroma, (8, 10, 16)):
        step = ycbcr(Picture(format, tuple(codes)), chroma=chroma, bit_depth=depth)
        for plane in (*step.planes, to_array(step), to_array(step, bit_depth=8)):
            digest.update(plane.astype("<u2").tobytes())
    assert digest.hexdigest()[:16] == "0b08fe52115653cf"


def test_conversion_needs_little_more_than_its_result(noise):
    picture = noise(4096, 2048)
    tracemalloc.start()
    result = convert(picture, replace(picture.format, **RGB))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * sum(plane.nbytes for plane in result.planes)


@pytest.mark.parametrize("shape", [(3, 5), (3, 5, 2), (3, 5, 3), (3, 5, 4)])
@pytest.mark.parametrize("kind", ["u1", "<u2", ">u2"])
def test_arrays(shape, kind):
    array = (np.arange(np.prod(shape)).reshape(shape) * 259).astype(kind)
    picture = from_array(array)
    assert (picture.format.width, picture.format.bit_depth) == (5, 8 * array.itemsize)
    assert (picture.alpha is not None) == picture.format.alpha == (shape[-1] in (2, 4))
    assert np.array_equal(to_array(picture), array)


def test_bad_arrays():
    for shape, kind in [((2, 2), float), ((2, 2), int), (4, "u1"), ((2, 2, 5), "u1"), ((0, 2), "u1")]:
        with pytest.raises(MediaError, match="array"):
            from_array(np.zeros(shape, kind))
    with pytest.raises(MediaError, match="1024 does not fit 10 bits"):
        from_array(np.full((2, 2), 1024, np.uint16), bit_depth=10)


@pytest.mark.parametrize(
    ("depth", "native", "told", "coded"),
    [(8, True, None, 10), (12, True, None, 12), (16, True, None, 12), (8, True, 8, 8),
     (8, False, None, 8), (10, False, None, 10), (16, False, None, 12), (8, False, 10, 10)],
)  # fmt: skip
def test_coded_depth(depth, native, told, coded):
    source = Format(width=4, height=4, chroma=Chroma.YUV422, bit_depth=depth)
    result = coded_format(source, native=native, lossless=False, bit_depth=told)
    assert result == replace(source, bit_depth=coded)
    assert len(losses(source, result, native=native)) == (depth == 16)


def test_odd_sizes_in_standard_streams():
    photo = Format(width=5, height=3, **RGB)
    assert coded_format(photo, native=False, lossless=False).chroma is Chroma.YUV444
    assert coded_format(photo, native=True, lossless=False, chroma=Chroma.YUV420).width == 5
    assert (
        coded_format(replace(photo, width=4), native=False, lossless=False, chroma=Chroma.YUV422).height == 3
    )
    with pytest.raises(SettingsError, match=r"odd size of 5x3 8-bit 4:2:0"):
        coded_format(photo, native=False, lossless=False, chroma=Chroma.YUV420)


def test_lossless_is_exact_or_refuses():
    deep = Format(width=4, height=4, bit_depth=16, alpha=True, **RGB)
    assert coded_format(deep, native=True, lossless=True) == deep
    for source, options, named in [
        (deep, {"native": False}, "alpha"),
        (replace(deep, alpha=False), {"native": False}, "16-bit"),
        (deep, {"native": True, "bit_depth": 12}, "InternalBitDepth 12"),
        (deep, {"native": True, "chroma": Chroma.YUV420}, "420"),
    ]:
        with pytest.raises(SettingsError, match=named):
            coded_format(source, lossless=True, **options)


def test_a_standard_stream_warns_of_alpha_and_profiles():
    source = Format(width=4, height=4, alpha=True, metadata=(("iCCP", b"x"),), **RGB)
    assert losses(source, coded_format(source, native=True, lossless=False), native=True) == []
    alpha, profile = losses(source, coded_format(source, native=False, lossless=False), native=False)
    assert "alpha" in alpha and "iCCP" in profile


@pytest.mark.parametrize("depth", [9, 10, 12])
@pytest.mark.parametrize("width", [15, 16, 77])
def test_signed_planes_are_rounded_to_bytes(depth, width):
    plane = np.resize(np.arange(1 << depth, dtype=np.int16), (300, 79))[:, :width]
    format = Format(width=width, height=300, chroma=Chroma.MONO, bit_depth=depth, full_range=False)
    (result,) = convert(Picture(format, (plane,)), replace(format, bit_depth=8)).planes
    assert np.array_equal(result, np.floor(plane / 2 ** (depth - 8) + 0.5).clip(0, 255))
