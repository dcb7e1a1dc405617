"""What alpha costs."""

import io

import numpy as np
import pillow_heif
import pytest
from PIL import Image

import percodec

NATIVE, HEIC = {"preset": "fast"}, {"config": "hevc_perceptual", "container": "heif", "preset": "fast"}
both = pytest.mark.parametrize("options", [NATIVE, HEIC], ids=["native", "heic"])
RADIUS = np.hypot(*np.mgrid[-48:48, -64:64])


@pytest.fixture
def colour(coffee):
    return coffee[80:176, 100:228]


@both
def test_invisible_pixels_cost_nothing(colour, options):
    alpha = (RADIUS < 30).astype(np.uint8)[..., None] * 255
    noise = np.random.default_rng(0).integers(256, size=colour.shape, dtype=np.uint8)
    noisy, black = (
        percodec.encode(np.dstack([np.where(alpha, colour, under), alpha]), **options) for under in (noise, 0)
    )
    assert noisy == black
    whole = percodec.encode(np.dstack([colour, alpha | 1]), **options)
    errors = [
        np.abs(percodec.decode(data)[..., :3] - colour.astype(int))[RADIUS < 30].mean()
        for data in (noisy, whole)
    ]
    assert len(noisy) < len(whole) and errors[0] < 1.1 * errors[1]
    assert np.array_equal(percodec.decode(noisy)[..., 3:], alpha)


def test_they_stay_where_they_are_wanted(colour):
    rgba = np.dstack([colour, np.zeros(RADIUS.shape, np.uint8)])
    assert np.array_equal(percodec.decode(percodec.encode(rgba, lossless=True)), rgba)
    with pytest.warns(UserWarning, match="alpha is dropped"):
        assert np.abs(percodec.decode(percodec.encode(rgba, "hevc", qp=20)) - colour.astype(int)).mean() < 3


@both
def test_kept_ones_are_coded_as_if_they_showed(colour, options):
    alpha = (RADIUS < 30).astype(np.uint8)[..., None] * 255
    kept = percodec.decode(percodec.encode(np.dstack([colour, alpha]), keep_invisible=True, **options))
    assert np.array_equal(kept, np.dstack([percodec.decode(percodec.encode(colour, **options)), alpha]))


@pytest.mark.parametrize(("options", "flag_bytes"), [(NATIVE, 1), ({"lossless": True}, 1), (HEIC, 9)])
def test_opaque_alpha_costs_only_its_flag(colour, options, flag_bytes):
    plain = percodec.encode(colour, **options)
    opaque = percodec.encode(np.dstack([colour, np.full(RADIUS.shape, 255, np.uint8)]), **options)
    assert len(opaque) <= len(plain) + flag_bytes
    back = percodec.decode(opaque)
    assert np.array_equal(back[..., :3], percodec.decode(plain)) and back[..., 3].min() == 255
    if options is HEIC:
        assert np.array_equal(*(pillow_heif.open_heif(io.BytesIO(data)) for data in (plain, opaque)))


@pytest.mark.parametrize("name", ["a.pcv", "a.heic"])
def test_alpha_qp(pcenc, pcdec, colour, folder, name):
    alpha = (colour[::-1, :, 1].astype(int) * 2 - 40).clip(0, 255).astype(np.uint8)
    Image.fromarray(np.dstack([colour, alpha])).save("in.png")
    sizes, errors = [], []
    for option in ("", "--alpha-qp 20", "--alpha-qp 35"):
        pcenc(f"--preset fast {option} in.png {name} -o rec.png")
        pcdec(f"{name} back.png")
        back = np.array(Image.open("back.png"))
        assert np.array_equal(back, Image.open("rec.png"))
        if name.endswith(".heic"):
            assert np.array_equal(np.asarray(pillow_heif.open_heif(name))[..., 3], back[..., 3])
        sizes.append((folder / name).stat().st_size)
        errors.append(np.abs(back[..., 3] - alpha.astype(int)).mean())
    assert sizes[0] > sizes[1] > sizes[2] and 0 == errors[0] < errors[1] < errors[2] < 8
    pcenc(f"--lossless --alpha-qp 20 in.png {name}", check=False).fails(2, "--alpha-qp")


def test_each_frame_gets_the_cheaper_alpha(colour):
    masks = [colour[..., 0], np.where(RADIUS < 30, 255, 0), np.full(RADIUS.shape, 255)]
    frames = [np.dstack([colour, mask]).astype(np.uint16) * 257 for mask in masks]
    with pytest.warns(UserWarning, match="16-bit"):
        data = b"".join(percodec.encode_frames(frames, alpha_qp=22, **NATIVE))
    errors = [
        np.abs(p.alpha / 257 - mask).mean()
        for p, mask in zip(percodec.decode_frames(data), masks, strict=True)
    ]
    assert 0 < errors[0] < 3 and errors[1:] == [0, 0]
