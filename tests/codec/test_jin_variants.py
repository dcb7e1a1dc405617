"""Every variant in Jin 2012 round-trips, and changes what is coded."""

import itertools

import numpy as np
import pytest
from codec import sweep

from percodec import Chroma, Settings
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.picture import encode_picture

PICTURE = sweep.make_picture(lambda *given: (sweep.photo(*given) + sweep.text(*given)) / 2, 96, 64)
SMALL_BLOCKS = {"max_cu_size": 16, "max_partition_depth": 2, "max_tu_log2": 3, "zeta": 1}
VARIANTS = {
    "combiner": ("wq", "ws", "median", "best"),
    "candidates": range(1, 17),
    "match_metric": ("jin", "ssim", "ssd", "sad"),
    "template_range": (3, 4, 5),
    "shortlist": (0, 8, 63),
    "gamma": (0.01, 0.2),
    "jnd_masking": ("candidates", "neighbours", "both"),
    "local_luminance": (False, True),
    "jnd": (False, True),
    "distortion": ("sse", "std"),
}


def code(picture=PICTURE, config="paper_wq", **changes):
    """The luma that comes back, and the share of blocks that template matching predicts."""
    _, frame = sweep.round_trip(picture, Settings.from_config(config, **SMALL_BLOCKS | changes))
    modes = frame.counts["modes"]
    return frame.reconstruction.planes[0].tobytes(), modes.get("template", 0) / sum(modes.values())


@pytest.mark.parametrize("name", VARIANTS)
def test_each_value_gives_its_own_samples(name):
    lumas, shares = zip(*(code(**{name: value}) for value in VARIANTS[name]), strict=True)
    assert min(shares) > 0
    assert len(set(lumas)) == len(lumas)


def test_template_matching_is_off_an_extra_mode_or_the_only_one():
    off, extra, only = (code(template=value)[1] for value in ("off", "extra", "only"))
    assert 0 == off < extra < only == 1


def test_the_ws_config_sends_weights_for_either_norm():
    unweighted = code(template="only")[0]
    assert len({unweighted, *(code(config="paper_ws", template="only", ws_norm=p)[0] for p in (1, 2))}) == 3


@pytest.mark.parametrize(("chroma", "bit_depth"), [*zip(Chroma, (12, 8, 10, 9), strict=True)])
def test_the_three_parts_switch_alone_in_every_format(chroma, bit_depth):
    picture = sweep.make_picture(sweep.collage, 48, 48, chroma, bit_depth, seed=1)
    parts = itertools.product(("off", "extra"), (False, True), ("sse", "std"))
    lumas = {code(picture, template=a, jnd=b, distortion=c)[0] for a, b, c in parts}
    assert len(lumas) == 8


@pytest.mark.parametrize("log2", [2, 3, 4, 5])
@pytest.mark.parametrize("combiner", VARIANTS["combiner"])
def test_every_block_size(log2, combiner):
    sizes = {"max_cu_size": 64, "max_partition_depth": 1, "min_tu_log2": log2, "max_tu_log2": log2}
    settings = Settings.from_config("paper_wq", template="only", combiner=combiner, tu_levels=1, **sizes)
    _, frame = sweep.round_trip(PICTURE, settings)
    assert (list(frame.counts["tu_sizes"]), list(frame.counts["modes"])) == ([str(1 << log2)], ["template"])


def test_repeated_text_takes_far_fewer_bytes_with_template_matching():
    picture = sweep.make_picture(sweep.text, 128, 96, Chroma.MONO)
    changes = {"jnd": False, "distortion": "sse", "qp": 27, "template_range": 8, "candidates": 2}
    settings = Settings.from_config("paper_wq", **SMALL_BLOCKS | changes)
    off, on = (len(sweep.round_trip(picture, settings.replace(template=way))[0]) for way in ("off", "extra"))
    assert on < off / 2


def test_ws_predicts_a_picture_better_than_wq():
    """kernels/test_template.py has eq. 15's own cost, block by block."""
    source, errors = PICTURE.planes[0].astype(int), {}
    for config in ("paper_wq", "paper_ws"):
        settings = Settings.from_config(config, template="only", **SMALL_BLOCKS)
        sequence = plan_sequence(
            settings,
            PICTURE.format,
            PICTURE.format,
            screen=is_screen(settings, PICTURE.planes[0], PICTURE.format.bit_depth),
        )
        prediction = encode_picture(PICTURE.planes, sequence, settings, inspect=True).prediction
        errors[config] = np.square(source - prediction).sum()
    assert errors["paper_ws"] < errors["paper_wq"]
