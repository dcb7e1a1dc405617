"""The streams of release 1.0, whose encoder had none of the later tools."""

from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
from conformance.recipes.sources import (
    MONO,
    YUV420,
    YUV422,
    YUV444,
    dots,
    mixed,
    photo,
    rgb,
    rings,
    stripes,
    text,
    uneven_lists,
    with_alpha,
    yuv,
)
from conformance.recipes.storing import PHOTO, PLAIN, SCREEN, add, encode, store

from percodec.bitstream.extensions import Curve, LearnedEntropy, ThinTemplate, Trellis
from percodec.pipeline import encoding


def native_tools():
    face, cat = photo("astronaut", 128, 96, 130, 30, 2), photo("chelsea", 96, 64, 120, 60, 2)
    cup, sky = photo("coffee", 192, 128, 100, 20), photo("camera", 128, 128, 200, 20)
    add("photo-420-8", yuv(face), qp=19, **PHOTO)
    add("photo-422-10-large-network", yuv(cat, YUV422, 10), preset="slow", qp=22, **PHOTO)
    add("photo-444-12-deep-tree", yuv(face[:56, 24:96], YUV444, 12), tu_levels=4, qp=24, **PHOTO)
    add("photo-400-9-fast", yuv(sky, MONO, 9), preset="fast", adaptive_qp=3, qp=22, **PHOTO)
    add("photo-420-11-coarse", yuv(cup, YUV420, 11), qp=41, tune="psnr", **PHOTO)
    add(
        "photo-420-8-large-blocks", yuv(photo("coffee", 192, 160, 330, 200)), max_partition_depth=2,
        min_tu_log2=4, qp=33, **PHOTO,
    )  # fmt: skip
    add("photo-444-12-finest", yuv(cat[:16, :24], YUV444, 12), qp=-24, **PHOTO)
    add(
        "photo-420-8-wavefronts", yuv(face[:72]), max_cu_size=16, wavefronts=True, sao=True,
        filter_search=False, qp=34, **PHOTO,
    )  # fmt: skip
    add(
        "photo-420-8-other-parameters", yuv(face[:64, :96]), qp=29, cb_qp_offset=3, cr_qp_offset=-4,
        beta_offset_div2=3, tc_offset_div2=-2, filter_search=False, strong_smoothing=False,
        header={"cb_qp_offset": -5, "cr_qp_offset": 2}, **PHOTO,
        tools={
            "entropy": LearnedEntropy(flag_rate=15, level_rate=13), "trellis": Trellis(step=47),
            "curve": Curve(knee=50, steepness=63, oblique=11, boost=9, luma_floor=21, chroma_floor=9),
            "thin_template": ThinTemplate(reach=3, choices=1, smallest=3, blended=2, likeness=6),
        },
    )  # fmt: skip
    add(
        "photo-420-8-large-matches", yuv(photo("brick", 96, 64)), qp=24,
        tools={"thin_template": ThinTemplate(smallest=5)}, **PHOTO,
    )  # fmt: skip
    add(
        "rings-444-10", yuv(rings(200)[:, :64] // np.uint8([1, 2, 3]), YUV444, 10), qp=24, preset="slow",
        thin_template=False, **PHOTO,
    )  # fmt: skip
    add("rings-400-8", yuv(rings(120), MONO), qp=26, preset="slow", thin_template=False, **PHOTO)
    add("stripes-400-8", yuv(stripes(), MONO), qp=34, thin_template=False, **PHOTO)


def screen_tools():
    add("screen-420-8", yuv(mixed(112, 72)), qp=30, **SCREEN)
    add(
        "screen-422-10-wavefronts", yuv(text(96, 48), YUV422, 10), max_cu_size=16, wavefronts=True,
        tu_levels=2, qp=30, **SCREEN,
    )  # fmt: skip
    add("screen-444-8-slow", yuv(text(104, 56), YUV444), preset="slow", qp=28, **SCREEN)
    add(
        "screen-420-8-far-copies", yuv(text(344, 24, 283)), thin_template=False, loop_filter_disable=True,
        qp=26, **SCREEN,
    )  # fmt: skip
    add(
        "screen-400-12-large-blocks", yuv(text(160, 96), MONO, 12), max_partition_depth=2, min_tu_log2=4,
        qp=36, **SCREEN,
    )  # fmt: skip
    add(
        "screen-400-8-blocks-of-32", yuv(np.tile(text(70, 32), (2, 2, 1)), MONO), max_partition_depth=2,
        min_tu_log2=4, qp=20, thin_template=False, **SCREEN,
    )  # fmt: skip
    add(
        "screen-420-8-some-bypass", yuv(mixed(48, 32)), transquant_bypass=True, qp=12, lambda_scale=0.02,
        sao=True, **SCREEN,
    )  # fmt: skip
    add(
        "screen-444-8-all-bypass", yuv(mixed(32, 24), YUV444), transquant_bypass=True, force_bypass=True,
        **SCREEN,
    )  # fmt: skip
    add(
        "screen-400-10-skips-of-32", yuv(dots(64, 64), MONO, 10), max_partition_depth=1, min_tu_log2=5, qp=24,
        **SCREEN,
    )  # fmt: skip


def on_standard_bins():
    face, page = photo("astronaut", 96, 64, 130, 30, 2), mixed(80, 48)
    add(
        "no-tools-420-8", yuv(face), qp=27, sao=True, tu_levels=3, transform_skip=True, max_cu_size=16,
        wavefronts=True, filter_search=False, **PLAIN,
    )  # fmt: skip
    add(
        "no-tools-444-10-lists", yuv(photo("coffee", 128, 64, 100, 20), YUV444, 10), qp=30, sao=True,
        transform_skip=True, filter_search=False, sequence={"scaling_lists": uneven_lists()}, **PLAIN,
    )  # fmt: skip
    add(
        "no-tools-422-8-bypass", yuv(page[16:32, 24:56], YUV422), transquant_bypass=True, force_bypass=True,
        **PLAIN,
    )  # fmt: skip
    add("standard-bins-screen-420-8", yuv(page), learned_entropy=False, qp=28, **SCREEN)
    add(
        "standard-bins-photo-422-8", yuv(face[:, :56], YUV422), learned_entropy=False, scaling_list="default",
        sign_hiding=False, **PHOTO,
    )  # fmt: skip
    add(
        "no-trellis-420-8-one-column", yuv(face[:, 32:48]), trellis=False, max_cu_size=16, wavefronts=True,
        adaptive_qp=0, qp=22, **PHOTO,
    )  # fmt: skip


def jin_tools():
    wall, grass = photo("brick", 96, 64, step=2), photo("grass", 48, 32)
    small = {"config": "paper_wq", "max_cu_size": 16, "max_partition_depth": 2}
    add("jin-wq", yuv(wall), config="paper_wq")
    add("jin-ws", yuv(mixed(80, 48)), config="paper_ws", template="only", zeta=1.5)
    add(
        "jin-median-ssim-both", yuv(np.vstack([wall[:24, :64], text(64, 24)]), YUV422, 10), combiner="median",
        match_metric="ssim", jnd_masking="both", candidates=4, local_luminance=True, zeta=0.4,
        viewing_distance=400, **small,
    )  # fmt: skip
    add(
        "jin-best-ssd-neighbours", yuv(text(72, 40), YUV444, 12), combiner="best", match_metric="ssd",
        jnd_masking="neighbours", template_range=8, shortlist=63, l_min=2, l_max=900, viewing_distance=2000,
        **small,
    )  # fmt: skip
    add(
        "jin-sad-with-native-tools", yuv(mixed(72, 48)), jnd=True, template="extra", combiner="ws",
        match_metric="sad", candidates=16, shortlist=3, zeta=2, **SCREEN,
    )  # fmt: skip
    add(
        "jin-32", yuv(photo("brick", 128, 96), MONO, 10), config="paper_wq", template="only", max_tu_log2=5,
        gamma=1.5, max_partition_depth=1, tu_levels=1, candidates=3,
    )  # fmt: skip
    for metric in ("jin", "ssim", "ssd", "sad"):
        add(
            f"jin-exhaustive-{metric}", yuv(np.hstack([grass[:24, :16], text(24, 24)]), MONO),
            template="only", match_metric=metric, shortlist=0, template_range=1, candidates=5, max_cu_size=16,
            **PLAIN,
        )  # fmt: skip


def formats():
    cat, small = photo("chelsea", 45, 35, 120, 60, 3), photo("astronaut", 21, 15, 180, 80, 4)
    notes = (("tEXt", b"Title\0A cat"), ("gAMA", (45455).to_bytes(4, "big")))
    video = {"frame_rate": Fraction(30000, 1001), "aspect": Fraction(12, 11), "interlace": "t"}
    add("rgba-8-metadata", with_alpha(rgb(cat, metadata=notes)))
    add("rgb-16-as-420", rgb(cat, bit_depth=16), chroma_format="420")
    add("rgb-8-as-422", rgb(small), chroma_format="422")
    add("rgb-8-as-400", rgb(small), chroma_format="400")
    add("grey-alpha-16", with_alpha(yuv(small, MONO, 16)))
    add("grey-2", yuv(small, MONO, 2))
    add("grey-8-as-420", yuv(small, MONO), chroma_format="420")
    add("420-8-as-444-10", yuv(small, siting=2), chroma_format="444", internal_bit_depth=10)
    add("422-10-as-420-8", yuv(small, YUV422, 10), chroma_format="420", internal_bit_depth=8)
    add("420-8-all-margins", yuv(cat), sequence={"margins": (2, 1, 4, 1)})
    add("one-pixel", rgb(small[:1, :1]))
    frames = [yuv(photo("coffee", 40, 24, 200 + 5 * k, step=3), matrix=1, **video) for k in range(3)]
    add("three-frames", *frames)
    store("two-runs", lambda: encode(*frames[:2], qp=40) + encode(rgb(small), lossless=True))
    add("lossless-rgba-8", with_alpha(rgb(mixed(40, 24))), lossless=True)
    add("lossless-420-10", yuv(small, YUV420, 10), lossless=True)
    add("lossless-422-12", yuv(small, YUV422, 12), lossless=True)
    store(
        "lossless-depths",
        lambda: b"".join(encode(yuv(small[:8, :12], MONO, depth), lossless=True) for depth in range(1, 17)),
    )

    def coded_as(picture, **fields):
        with mock.patch.object(encoding, "format_to_code", lambda _, source: replace(source, **fields)):
            return encode(picture)

    ycbcr = {"rgb": False, "chroma": YUV420}
    store(
        "matrices-and-sitings",
        lambda: (
            b"".join(
                (
                    coded_as(rgb(small), matrix=matrix, siting=k, full_range=k % 2 == 0, **ycbcr)
                    for k, matrix in enumerate((1, 4, 5, 7, 8, 9))
                )
            )
            + coded_as(rgb(small), rgb=False, matrix=0)
        ),
    )


RECIPES = (native_tools, screen_tools, on_standard_bins, jin_tools, formats)
