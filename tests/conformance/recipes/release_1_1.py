"""The streams of release 1.1: prediction between pictures, and the later tools of single pictures."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from conformance.recipes.random_motion import with_random_motion
from conformance.recipes.sources import (
    MONO,
    YUV420,
    YUV422,
    YUV444,
    mixed,
    photo,
    rgb,
    rings,
    with_alpha,
    yuv,
)
from conformance.recipes.storing import PHOTO, SCREEN, add
from PIL import Image

from percodec.bitstream.extensions import (
    DeepRestoration,
    Restoration,
)


def drifting(pixels, count, width, height, speed=(1.25, 0.5)):
    """A pan over a picture, with two panes on it that move their own ways."""
    image, frames = Image.fromarray(np.ascontiguousarray(pixels)), []

    def view(left, top):
        return np.array(
            image.transform((width, height), Image.AFFINE, (1, 0, left, 0, 1, top), Image.BICUBIC)
        )

    for time in range(count):
        frames.append(view(speed[0] * time, speed[1] * time))
        frames[-1][12:28, 8:44] = view(40 - 2.75 * time, 30 + time * time / 8)[12:28, 8:44]
        frames[-1][height // 2 :, -20:] = view(30 + 1.5 * time, 40 - 2.5 * time)[height // 2 :, -20:]
    return frames


def clip(count, width=64, height=48, *format, name="astronaut", **fields):
    pixels = photo(name, 224, 160, 60, 20, 2)
    return [yuv(frame, *format, **fields) for frame in drifting(pixels, count, width, height)]


def faded(pictures):
    gains = np.linspace(1, 0.4, len(pictures))
    return [
        replace(
            picture,
            planes=tuple((96 + (plane - 96.0) * gain).astype(plane.dtype) for plane in picture.planes),
        )
        for picture, gain in zip(pictures, gains, strict=True)
    ]


def single_pictures():
    suit = photo("astronaut", 128, 96, 96, 320)
    add("rotations-444-10", yuv(suit, YUV444, 10), qp=29, preset="slow", **PHOTO)
    add("rotations-420-8", yuv(photo("coffee", 192, 128, 100, 20)), qp=27, preset="slow", **PHOTO)
    add(
        "rotations-422-12-light-network",
        yuv(suit[:48, :64], YUV422, 12),
        qp=14,
        tools={"deep_restoration": DeepRestoration(deep_from=7)},
        **PHOTO,
    )
    add("rotations-400-8-rings", yuv(rings(200)[:96, :160], MONO), qp=30, thin_template=False, **PHOTO)


def between_pictures():
    add("inter-420-8", *clip(9, 96, 64), qp=27, preset="slow", **PHOTO)
    add("inter-420-8-fast", *clip(6, 72, 56, name="coffee"), qp=24, preset="fast", **PHOTO)
    add(
        "inter-422-10-wavefronts",
        *clip(5, 64, 48, YUV422, 10),
        max_cu_size=16,
        wavefronts=True,
        sao=True,
        qp=26,
        preset="slow",
        **PHOTO,
    )
    add(
        "inter-444-12-low-delay",
        *clip(5, 48, 40, YUV444, 12),
        low_delay=True,
        references=4,
        inter_tu_levels=1,
        merge_log2=4,
        merge_candidates=2,
        qp=25,
        preset="slow",
        **PHOTO,
    )
    add(
        "inter-400-8-long-gop",
        *[frame for frame in clip(12, 48, 32, MONO) for _ in range(3)][:34],
        gop_size=32,
        gop_table=pyramid(32),
        qp=30,
        **PHOTO,
    )
    add("inter-420-8-fade", *faded(clip(5)), weighted_p=True, scene_cuts=False, max_gop=2, qp=28, **PHOTO)
    add(
        "inter-420-8-small-network",
        *clip(5),
        temporal_motion=0,
        amp=False,
        secondary_transforms=False,
        bilateral=False,
        tools={"deep_restoration": None, "restoration": Restoration()},
        qp=30,
        preset="slow",
        **PHOTO,
    )
    add("inter-420-8-bypass", *clip(3, 48, 32), transquant_bypass=True, force_bypass=True, **PHOTO)
    add(
        "inter-422-10-fade-in-p-slices",
        *faded(clip(4, 48, 32, YUV422, 10)),
        gop_table=("P 1 1 0.5 0 0 0 2 2 -1 -2",),
        weighted_p=True,
        qp=28,
        **PHOTO,
    )
    walls = [yuv(photo("brick", 64, 48, 40 * k, 30 * k, 2)) for k in range(3)]
    add("inter-jin-new-walls", *walls, config="paper_wq_inter", template="only", scene_cuts=False, qp=27)
    page = mixed(80, 112)
    add(
        "inter-screen-420-8",
        *(yuv(page[top : top + 48]) for top in (0, 7, 30, 30, 7, 61)),
        qp=30,
        scene_cuts=False,
        **SCREEN,
    )
    add("inter-jin", *clip(5, 64, 48, name="brick"), config="paper_wq_inter", qp=27)
    add(
        "inter-no-tools-open-gop",
        *clip(10),
        config="hevc_random_access",
        profile="native",
        picture_hash="crc",
        keyint=8,
        scaling_list="default",
        adaptive_qp=1,
        qp=27,
    )
    add(
        "inter-standard-bins-422-8",
        *clip(5, 64, 48, YUV422),
        learned_entropy=False,
        optical_flow=False,
        max_gop=2,
        qp=27,
        **PHOTO,
    )


def pyramid(size):
    """HM's table for a GOP in which each picture is predicted from its two nearest."""
    rows, coded = [], [0]

    def code(order, layer):
        kept = [other - order for other in sorted(coded, key=lambda other: abs(other - order))]
        kept = [delta for delta in kept if delta < 0][:1] + [delta for delta in kept if delta > 0]
        rows.append(f"B {order} {layer} 0.5 0 0 {layer} 1 {len(kept)} {' '.join(map(str, kept))}")
        coded.append(order)

    def halve(first, last, layer):
        if last - first > 1:
            code(middle := (first + last) // 2, layer)
            halve(first, middle, layer + 1)
            halve(middle, last, layer + 1)

    code(size, 0)
    halve(0, size, 1)
    return tuple(rows)


def random_motion():
    """What no search would choose: four parts, far vectors, and every candidate."""
    fixed = {"adaptive_qp": 0, "propagation": 0, "scene_cuts": False, "qp": 36, **PHOTO}
    for stem, frames, choices in (
        ("420-8", clip(5, 128, 96), {"max_partition_depth": 3, "references": 4}),
        ("444-10-wavefronts", clip(5, 96, 64, YUV444, 10), {"max_cu_size": 16, "wavefronts": True}),
        (
            "422-8-h265-merge",
            clip(5, 80, 64, YUV422),
            {"template_merge": False, "merge_log2": 3, "references": 4, "header": {"mvd_l1_zero": True}},
        ),
    ):
        with with_random_motion(seed=len(stem)):
            add(f"random-motion-{stem}", *frames, **fixed, **choices)


def alpha_and_lossless():
    frames = [rgb(frame) for frame in drifting(mixed(128, 96), 3, 48, 32, speed=(3, 2))]
    masks = [with_alpha(frame) for frame in frames]
    opaque = replace(masks[0], alpha=np.full_like(masks[0].alpha, 255))
    shifted = replace(masks[2], alpha=np.roll(masks[2].alpha, 3, 1))
    timed = zip((opaque, masks[1], masks[1], shifted, opaque), (1, 3, 2, 2, 7), strict=True)
    add(
        "animation-alpha",
        *(replace(each, duration=Fraction(time, 50)) for each, time in timed),
        low_delay=True,
        scene_cuts=False,
    )
    soft = [replace(each, alpha=frame.planes[1]) for each, frame in zip(masks, frames, strict=True)]
    add("animation-lossy-alpha", soft[0], masks[1], soft[2], alpha_qp=20, low_delay=True, scene_cuts=False)
    other = rgb(photo("coffee", 48, 32))
    add("lossless-clip-rgb-8", frames[0], frames[1], frames[1], other, lossless=True)
    add("lossless-clip-420-10", *clip(3, 48, 32, YUV420, 10), lossless=True)


RECIPES = (single_pictures, between_pictures, random_motion, alpha_and_lossless)
