"""Where streams start, end and join, and how a frame is reached."""

import io
import tracemalloc
from collections import deque

import imageio.v3 as iio
import numpy as np
import pytest
from bitstream.samples import read
from decoding import others, rewriting
from decoding.others import access_units, assert_as_in_ffmpeg, digests, joined, retyped, units_of, x265
from PIL import Image

import percodec.plugins
from percodec.bitstream import nal
from percodec.pipeline import decoding
from percodec.plugins.streams import Frames

PYRAMID = "keyint=8:min-keyint=8:bframes=3:b-adapt=0:b-pyramid=1"
OPEN, CLOSED, RADL = f"{PYRAMID}:open-gop=1", f"{PYRAMID}:open-gop=0", f"{PYRAMID}:open-gop=0:radl=2"
FRAMES = 22
END_OF_SEQUENCE = nal.pack(nal.END_OF_SEQUENCE, b"")


def types_of(data):
    return {unit.type for unit in units_of(data)}


def from_second_key_frame(data):
    sets, *pictures = access_units(data)
    return sets + b"".join(
        pictures[next(i for i, part in enumerate(pictures) if nal.CRA in types_of(part)) :]
    )


@pytest.mark.parametrize(
    ("options", "sign"),
    [
        (OPEN, lambda unit: unit.coded.position.leading and unit.coded.position.open),
        (RADL, lambda unit: unit.coded.position.leading and not unit.coded.position.open),
        ("bframes=7:b-adapt=0:temporal-layers=4", lambda unit: unit.coded.position.layer == 3),
        ("weightb=1:b-adapt=0", lambda unit: unit.coded.header.weights and unit.coded.header.lists[1]),
        ("slices=3:wpp=1:ctu=32", lambda unit: len(unit.coded.segments) == 3 and unit.references),
        ("constrained-intra=1", lambda unit: unit.sequence.constrained_intra),
        (
            "scaling-list=default:rect=1:amp=1",
            lambda unit: unit.sequence.scaling_lists and unit.sequence.inter.amp,
        ),
        ("cu-lossless=1:qp=6:sao=0", lambda unit: unit.sequence.transquant_bypass),
    ],
)
def test_structures_and_tools(ffmpeg_exe, options, sign):
    data = x265(ffmpeg_exe, options, FRAMES)
    assert any(map(sign, read(data)))
    assert not assert_as_in_ffmpeg(ffmpeg_exe, data)


def test_constrained_intra_with_large_cus_matches_the_hashes_of_x265(ffmpeg_exe):
    """ffmpeg errs here, where a transform block is smaller than half of the smallest CU."""
    frames = others.decode(x265(ffmpeg_exe, "constrained-intra=1:min-cu-size=16:tu-intra-depth=3"))
    assert [frame.unit.hash.kind for frame in frames] == ["md5"] * 12


def test_a_stream_that_starts_at_an_open_key_frame_drops_its_leading_pictures(ffmpeg_exe):
    data = x265(ffmpeg_exe, OPEN, FRAMES)
    assert digests(from_second_key_frame(data)) == digests(data)[8:]
    assert_as_in_ffmpeg(ffmpeg_exe, from_second_key_frame(data))


def test_a_broken_link_drops_its_leading_pictures(ffmpeg_exe):
    data = x265(ffmpeg_exe, OPEN, FRAMES)
    broken, whole = retyped(data, {nal.CRA: nal.BLA_W_LP}), digests(data)
    assert digests(broken) == whole[:5] + whole[8:13] + whole[16:]
    assert_as_in_ffmpeg(ffmpeg_exe, broken)


def test_joined_streams(ffmpeg_exe):
    first, small = x265(ffmpeg_exe, OPEN, FRAMES), x265(ffmpeg_exe, RADL, 11, (72, 64))
    data = first + first + small + first
    assert digests(data) == digests(first) * 2 + digests(small) + digests(first)
    assert_as_in_ffmpeg(ffmpeg_exe, data)


def test_an_open_key_frame_starts_afresh_after_an_end_of_sequence(ffmpeg_exe):
    data = x265(ffmpeg_exe, OPEN, FRAMES)
    assert digests(data + END_OF_SEQUENCE + from_second_key_frame(data)) == digests(data) + digests(data)[8:]


def test_an_open_key_frame_from_another_stream_is_shown_after_all_before_it(ffmpeg_exe):
    data = x265(ffmpeg_exe, OPEN, FRAMES)
    tail = joined(u for u in units_of(from_second_key_frame(data)) if u.type != nal.SUFFIX_SEI)
    frames = others.decode(data + tail, keep_going=True)
    assert [others.digest(frame.picture) for frame in frames if not frame.fault] == digests(data) + digests(
        data
    )[8:]


def test_the_upper_temporal_layers_may_be_left_out(ffmpeg_exe):
    data = x265(ffmpeg_exe, "bframes=7:b-adapt=0:temporal-layers=4", FRAMES)
    lower = b"".join(part for part in access_units(data) if units_of(part)[0].sub_layer < 2)
    kept = sorted(unit.index for unit in read(data) if unit.coded.position.layer < 2)
    assert len(kept) < FRAMES
    assert digests(lower) == np.take(digests(data), kept).tolist()


def test_a_pps_or_a_message_may_lie_between_the_slices_of_a_picture(ffmpeg_exe):
    data = x265(ffmpeg_exe, "slices=3:wpp=1:ctu=32", FRAMES)
    pps = joined(unit for unit in units_of(data) if unit.type == nal.PPS)
    between = pps + nal.pack(nal.PREFIX_SEI, b"\3\1\xff\x80")
    parted = b"".join(between * (unit.type in nal.SLICE_TYPES) + joined([unit]) for unit in units_of(data))
    assert digests(parted) == digests(data)
    assert sum(unit.size for unit in read(parted)) == len(parted)


def test_threads_never_change_a_sample(ffmpeg_exe):
    wavefronts = x265(ffmpeg_exe, f"{OPEN}:wpp=1:ctu=16", FRAMES)
    for data in (wavefronts, rewriting.rewritten(ffmpeg_exe, 0), rewriting.rewritten(ffmpeg_exe, 1)):
        unhashed = joined(unit for unit in units_of(data) if unit.type != nal.SUFFIX_SEI)
        assert [digests(unhashed, threads=threads) for threads in (2, 3, 16)] == [digests(data)] * 3


def test_memory_is_flat_from_30_to_300_frames(ffmpeg_exe):
    def peak(frames):
        file = io.BytesIO(
            x265(ffmpeg_exe, "bframes=3:b-adapt=0:keyint=999:crf=40", frames, (72, 72), preset="fast")
        )
        deque(decoding.decode_stream(io.BytesIO(file.getvalue()[:2000]), keep_going=True), 0)  # loads kernels
        tracemalloc.start()
        try:
            assert sum(1 for _ in decoding.decode_stream(file, threads=2)) == frames
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(300) < 2 * peak(30)  # how far threads run ahead varies


@pytest.fixture
def decoded_orders(monkeypatch):
    orders, decode_picture = [], decoding.decode_picture

    def counted(sequence, coded, *others, **options):
        orders.append(coded.position.order)
        return decode_picture(sequence, coded, *others, **options)

    monkeypatch.setattr(decoding, "decode_picture", counted)
    return orders


@pytest.mark.parametrize("options", [OPEN, CLOSED, RADL])
def test_seeking_starts_from_the_key_frame_before(ffmpeg_exe, decoded_orders, options):
    data = x265(ffmpeg_exe, options, FRAMES)
    whole, keys = digests(data), [unit.index for unit in read(data) if unit.coded.position.key]
    assert len(keys) == 3
    for first in (1, 5, 7, 8, 9, 15, 16, FRAMES - 1, FRAMES):
        decoded_orders.clear()
        frames = others.decode(data, first=first)
        assert [(frame.index, others.digest(frame.picture)) for frame in frames] == list(enumerate(whole))[
            first:
        ]
        start = max(key for key in keys if key <= first)
        # Of the pictures before `first`, only reference pictures are decoded.
        assert FRAMES - first <= len(decoded_orders) <= (FRAMES - start if first < FRAMES else 0)


def test_seeking_among_pictures_that_are_not_shown(ffmpeg_exe):
    streams = (rewriting.rewritten(ffmpeg_exe, seed) for seed in range(15))
    data = next(data for data in streams if not all(unit.shown for unit in read(data)))
    whole = digests(data * 2)
    for first in range(0, len(whole), 7):
        assert digests(data * 2, first=first) == whole[first:]


def test_the_plugins_seek_from_the_key_frame_before_or_play_on(ffmpeg_exe, decoded_orders, tmp_path):
    data = x265(ffmpeg_exe, f"{OPEN}:range=full", FRAMES, form=(percodec.Chroma.MONO, 8))
    whole = [frame.picture.planes[0] for frame in others.decode(data)]
    frames = Frames(data)
    decoded_orders.clear()
    assert all(np.array_equal(frames.picture(index, 1).planes[0], whole[index]) for index in range(FRAMES))
    assert len(decoded_orders) <= FRAMES + 1  # the first frame is decoded alone, and again for the second
    (path := tmp_path / "clip.pcv").write_bytes(data)
    decoded_orders.clear()
    assert np.array_equal(iio.imread(path, index=19, threads=1), whole[19])
    assert min(decoded_orders) == 16
    with Image.open(path) as image:
        for index in (10, 11, 12, 3, 21, 7, 8, 6):
            image.seek(index)
            assert np.array_equal(image, whole[index])
