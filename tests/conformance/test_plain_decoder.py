"""docs/format.md is enough to decode from, and the streams between them use all of it."""

import io
import re
from dataclasses import fields, replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from conformance import plain_decoder, stored
from conformance.plain_decoder import bins
from conformance.plain_decoder.inter_syntax import SHAPES

import percodec
from percodec.bitstream.extensions import Extensions
from percodec.bitstream.reader import read_stream
from percodec.encoder.control import headers as planning

HASHES = stored.hashes()
# These tools get their conformance streams with the next release.
UNRELEASED = {
    "tied_checks", "footage_logits", "affine", "rectangles", "large_ctus",
    "dither", "long_deblocking",
}  # fmt: skip
BOTH, SIZES, COLOURED = (False, True), (2, 3, 4, 5), (1, 2, 3)

# What the plain decoder must meet in the slice data: every combination of the values under each name.
COMBINATIONS = {
    "CU": [(3, 4, 5, 6)],
    "four parts": [BOTH, range(4)],
    "TU split": [BOTH, BOTH],
    "bypass": [BOTH, BOTH],
    "stored contexts": [BOTH, BOTH],
    "QP delta": [range(6)],
    "SAO": [BOTH, (1, 2)],
    "luma mode": [(35, 36, 37), SIZES],
    "chroma mode": [range(36, 43), COLOURED],
    "chroma between samples": [BOTH, BOTH],
    "long vector": [BOTH],
    "match": [("none", "one", "blend")],
    "alike candidate wins": [BOTH],
    "combiner": [range(4)],
    "metric": [range(4), BOTH],
    "masking": [range(3), BOTH],
    "local luminance": [BOTH],
    "weight change": [range(4)],
    "transform": [range(4), SIZES],
    "skip": [SIZES],
    "scaling list": [SIZES],
    "hidden sign": [BOTH],
    "escape": [BOTH],
    "strength": [range(4)],
    "network": [("small", "large", "light", "deep"), range(3)],
    "restored slice": [("small", "light", "deep"), BOTH],
    "rotation": [SIZES, BOTH],
    "rotation set": [range(12)],
    "rotation of inter": [BOTH],
    "inter CU": [(1, 3, 5), BOTH],
    "shape": [SHAPES],
    "span": [range(6)],
    "inherited logits": [BOTH, BOTH],
    "intra mode among inter CUs": [range(34, 38)],
    "merge index": [range(5), BOTH],
    "pool": [("one", "some", "full")],
    "reference": [range(2), range(3)],
    "long difference": [BOTH],
    "zero difference": [BOTH],
    "lists": [BOTH, BOTH],
    "shift": [range(-2, 3), range(-2, 3)],
    "matched in": [range(4)],
    "flow at its limit": [BOTH],
    "after another": [(1, 2, 3)],
    "alpha": [("exact", "lossy", "opaque"), BOTH],
    "restored format": [range(4)],
}
WANTED = {
    *((name, *values) for name, choices in COMBINATIONS.items() for values in product(*choices)),
    *(("heading", heading, True) for heading in (0, 2, *range(4, 69))),
    *(("heading", 2 * mode, False) for mode in range(35)),
    *("SAO merge", "chroma left planar", "known vector", "strong smoothing", "template without matches"),
    *("split with the parts", "inter scaling list", "masked by its prediction"),
}


@cache
def decoded(name):
    seen = set()
    return stored.digest(plain_decoder.decode(stored.stream(name), seen)), seen


@pytest.fixture(scope="module")
def pictures():
    return [picture for name in HASHES for picture in read_stream(io.BytesIO(stored.stream(name)))]


def values(objects, name):
    return {getattr(each, name) for each in objects}


@pytest.mark.parametrize("name", HASHES)
def test_samples(name):
    assert decoded(name)[0] == HASHES[name]


@pytest.fixture
def known_tools(monkeypatch):
    """Keeps the encoder to the tools that the plain decoder has."""
    own, off = (
        planning.extensions_for,
        {name: getattr(Extensions, name) for name in UNRELEASED - {"tied_checks"}},
    )
    monkeypatch.setattr(planning, "extensions_for", lambda *given: replace(own(*given), **off))


@pytest.mark.parametrize(
    ("config", "preset"), [("default", "fast"), ("default", "medium"), ("paper_ws", "medium")]
)
def test_what_the_encoder_writes_today(config, preset, known_tools):
    pixels = percodec.decode(stored.stream("screen-420-8.pcv"))[24:64, 32:88]
    data = percodec.encode(pixels, config, qp=22, preset=preset)
    ((planes, _),) = plain_decoder.decode(data, set())
    np.testing.assert_array_equal(np.dstack(planes), percodec.decode(data))
    assert np.abs(np.dstack(planes) - pixels).mean() < 8


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
def test_what_the_encoder_writes_today_of_a_clip(preset, known_tools):
    pictures = list(percodec.decode_frames(stored.stream("inter-420-8-fast.pcv")))[:5]
    data = b"".join(percodec.encode_frames(pictures, qp=30, preset=preset, content="photo"))
    assert all(unit.sequence.extensions.tied_checks for unit in read_stream(io.BytesIO(data)))
    seen = set()
    assert stored.digest(plain_decoder.decode(data, seen)) == stored.decoded_digest(data)
    assert ("lists", True, False) in seen


def test_the_slices_use_everything():
    assert WANTED - set().union(*(decoded(name)[1] for name in HASHES)) == set()


@pytest.mark.parametrize("tool", [field.name for field in fields(Extensions) if field.name not in UNRELEASED])
def test_each_tool_is_off_and_on_with_varied_parameters(pictures, tool):
    """A parameter with up to four values takes them all, and any other at least two."""
    found = values((picture.sequence.extensions for picture in pictures), tool)
    used = found - {None, False}
    assert used and used != found
    for field in [] if used == {True} else fields(next(iter(used))):
        low, high = field.metadata["range"]
        assert len(values(used, field.name)) >= (high - low + 1 if high - low < 4 else 2), field.name


def test_the_headers_cover_every_format_and_switch(pictures):
    lossy = [picture for picture in pictures if not picture.sequence.extensions.lossless]
    sequences, headers = values(lossy, "sequence"), [picture.coded.header for picture in lossy]
    lossless = values(values(pictures, "sequence") - sequences, "format")
    for formats, depths in (values(sequences, "format"), range(8, 13)), (lossless, range(1, 17)):
        assert values(formats, "chroma") == set(percodec.Chroma)
        assert values(formats, "bit_depth") == set(depths)
    for formats, name in product([values(sequences, "source"), lossless], ["rgb", "alpha"]):
        assert values(formats, name) == set(BOTH), name
    assert values(sequences, "ctu_log2") == {4, 5, 6}
    switches = "strong_smoothing sign_hiding transform_skip transquant_bypass sao wavefronts qp_group_log2"
    for name in (*switches.split(), "scaling_lists", "cb_qp_offset", "cr_qp_offset"):
        assert set(map(bool, values(sequences, name))) == set(BOTH), name
    switches = "cb_qp_offset cr_qp_offset sao_luma sao_chroma deblock beta_offset_div2 tc_offset_div2"
    for name in switches.split():
        assert set(map(bool, values(headers, name))) == set(BOTH), name
    inters = [picture.sequence.inter for picture in lossy if picture.coded.references]
    for name in ("amp", "temporal_motion", "weighted_p", "weighted_b", "max_tu_depth", "reorder"):
        assert set(map(bool, values(inters, name))) == set(BOTH), name
    assert values(inters, "merge_log2") >= {2, 3, 4}
    assert {(header.type, bool(header.weights)) for header in headers} >= set(product((0, 1), BOTH))
    assert {header.collocated[0] for header in headers if header.collocated} == {0, 1}
    assert any(picture.coded.position.open for picture in lossy)
    assert {picture.hash is None for picture in lossy} == set(BOTH)
    assert any(all(margins) for margins in values(sequences, "margins"))
    assert max(values(pictures, "index")) >= 2


def test_the_pages_list_the_contexts_and_tables(root):
    page = (root / "docs/format/bins.md").read_text("utf-8")
    firsts = re.findall(r"\| (\d+)(?:, (\d+))? \| \d+(?: each)? \| `", page)
    assert sorted(int(first) for pair in firsts for first in pair if first) == list(bins.FIRST.values())
    listed = re.findall(r"`([^`]+ by [^`]+)` \| ([\d, ]+) \|", page)
    shapes = {title: tuple(int(side) - 1 for side in shape.split(",")) for title, shape in listed}
    last = len(bins.INITIAL[0]) - 1
    last_indices = {title: tuple(index) for title, *index in bins.trained_logits("inter")}
    assert shapes | {"context": (last,), "context by QP": (7, last)} == last_indices
