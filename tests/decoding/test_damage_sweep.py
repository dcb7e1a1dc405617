"""For any cut, lost, repeated or flipped unit, each frame is exact and in its place, or marked concealed."""

import io
import random
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, product

import numpy as np
import pytest
from bitstream.samples import flipped, read, repair_checksums
from conformance import stored
from decoding import others

import percodec
from percodec import StreamError
from percodec.bitstream import nal
from percodec.bitstream.native.units import write_end, write_header
from percodec.pipeline.decoding import decode_stream, list_stream

TRIES = 12
_SLICE_HEADER_BYTES = 12  # with the start code; no more is needed for the order and the reference set
_SCENES = {"keyint": 100, "scene_cuts": True}
_OPEN_GOP = {"config": "hevc_random_access", "keyint": 8}


def ours(frames, config="default", seed=0, **choices):
    pictures = others.pan(frames, (48, 32), seed=seed)
    if choices.get("scene_cuts"):
        pictures[3:] = others.pan(frames - 3, (48, 32), seed=seed + 1)
    choices = {
        "preset": "fast",
        "scene_cuts": False,
        "restoration": False,
        "content": "photo",
        "threads": 1,
    } | choices
    return b"".join(percodec.encode_frames(pictures, config, **choices))


def animation():
    """Every picture has an annex."""
    frames = [
        np.roll(np.arange(1024).reshape(16, 16, 4) % 251, time, 1).astype(np.uint8) for time in range(7)
    ]
    return b"".join(percodec.encode_frames(frames, preset="fast", alpha_qp=30, keyint=4, threads=1))


def untied(data):
    """Returns the stream as release 1.1 would have sealed it."""
    pictures = read(data)
    sequence = replace(tied := pictures[0].sequence, extensions=replace(tied.extensions, tied_checks=False))
    units = [nal.pack(nal.NATIVE_HEADER, write_header(sequence))]
    return repair_checksums(
        b"".join(units + [nal.START_CODE + unit.data for unit in others.units_of(data)[1:]])
    )


def x265(exe, options):
    return others.x265(exe, f"keyint=8:min-keyint=8:b-adapt=0:{options}", 22, (104, 72))


NATIVE = {
    "pyramid": lambda _: ours(24, keyint=17),
    "one key frame": lambda _: ours(12),
    "scene cut": lambda _: ours(24, **_SCENES),
    "low delay": lambda _: ours(20, keyint=7, low_delay=True),
    "intra": lambda _: ours(6, keyint=1),
    "short keys": lambda _: ours(9, keyint=2),
    "open GOP": lambda _: ours(28, profile="native", **_OPEN_GOP),
    "open GOP after a cut": lambda _: ours(28, profile="native", scene_cuts=True, **_OPEN_GOP),
    "intra refresh": lambda _: ours(28, profile="native", refresh_type=0, **_OPEN_GOP),
    "lossless": lambda _: ours(12, keyint=5, lossless=True),
    "annexes": lambda _: animation(),
    "joined": lambda _: ours(7) + ours(1, seed=1) + ours(6, seed=2, qp=40) + ours(3, lossless=True),
    "joined copies": lambda _: ours(6) * 2 + ours(5, seed=1),
    # Two stills with one header are left out: a lost picture between them is just a repeated header.
    "joined stills": lambda _: (
        ours(1) + ours(1, seed=1, lossless=True) + ours(3) + ours(1, seed=2, qp=40) + ours(2)
    ),
    "release 1.1": lambda _: stored.stream("inter-420-8-fast.pcv") * 2,
    "untied pyramid": lambda _: untied(ours(24, **_SCENES)),
    "untied low delay": lambda _: untied(ours(14, keyint=4, low_delay=True)),
    "untied open GOP": lambda _: untied(ours(28, profile="native", **_OPEN_GOP, scene_cuts=True)),
}
STANDARD = {
    "hevc": lambda _: ours(30, "hevc", keyint=13),
    "hevc open GOP": lambda _: ours(28, picture_hash="md5", **_OPEN_GOP),
    "hevc low delay": lambda _: ours(20, "hevc_low_delay", keyint=8, picture_hash="crc"),
    "hevc intra": lambda _: ours(6, "hevc", keyint=1),
    "hevc joined": lambda _: ours(7, "hevc") + ours(6, "hevc", seed=1),
    "x265 closed": lambda exe: x265(exe, "bframes=3:b-pyramid=1:open-gop=0"),
    "x265 open": lambda exe: x265(exe, "bframes=3:b-pyramid=1:open-gop=1"),
    "x265 slices": lambda exe: x265(exe, "bframes=1:slices=2:wpp=1:ctu=32:open-gop=0"),
}


@dataclass(frozen=True)
class Stream:
    units: list  # the bytes of each, with its start code
    digests: list  # of its frames
    is_native: bool

    @property
    def pictures(self):
        """Returns the headers in front of the first picture, and then each picture's units."""
        return [
            part.replace(b"\0\0\0\1", nal.START_CODE) for part in others.access_units(b"".join(self.units))
        ]


@cache
def stream_of(name, exe):
    data = (NATIVE | STANDARD)[name](exe)
    units = [nal.START_CODE + unit.data for unit in others.units_of(data)]
    assert (units[0][3] >> 1 == nal.NATIVE_HEADER) == (name in NATIVE)
    return Stream(units, others.digests(data), name in NATIVE)


def bits_to_flip(stream, unit):
    """In a standard stream, no hash vouches for the headers. docs/decoding.md states that limit."""
    if stream.is_native or unit[3] >> 1 == nal.SUFFIX_SEI:
        return range(0 if stream.is_native else 8 * 5, 8 * len(unit))
    return range(8 * _SLICE_HEADER_BYTES, 8 * len(unit) if unit[3] >> 1 in nal.SLICE_TYPES else 0)


def spoiled(rng, stream):
    """Returns what was done, and the bytes."""
    kind = rng.choice(["cut", "cut inside", "lost", "repeated", "flipped", "flipped"])
    at = rng.choice(
        [at for at, unit in enumerate(stream.units) if kind != "flipped" or bits_to_flip(stream, unit)]
    )
    before, unit, after = stream.units[:at], stream.units[at], stream.units[at + 1 :]
    if kind == "flipped":
        bits = bits_to_flip(stream, unit)
        bit = rng.choice(bits[: rng.choice([64, len(bits)])])
        return (kind, at, bit), b"".join([*before, flipped(unit, bit), *after])
    rest = {
        "cut": [],
        "cut inside": [unit[: rng.randrange(1, len(unit))]],
        "lost": after,
        "repeated": [unit, unit, *after],
    }[kind]
    return (kind, at, sum(map(len, rest))), b"".join(before + rest)


def taken(frames, count):
    """Returns the frames that a caller gets who stops after `count`, and whether it met a fault."""
    found, has_fault = [], False
    try:
        for frame in frames:
            has_fault |= frame.fault is not None
            found += [frame] if frame.unit or frame.lost else []
            if len(found) == count:
                break
    except StreamError:
        has_fault = True
    return found, has_fault


def check(stream, data, kind, first, count, keep_going):
    frames = decode_stream(io.BytesIO(data), threads=1 + len(data) % 2, first=first, keep_going=keep_going)
    found, has_fault = taken(frames, count)
    assert [frame.index for frame in found] == list(range(first, first + len(found)))
    for frame in found:
        if frame.lost:
            assert keep_going and frame.fault
        else:
            assert others.digest(frame.picture) in stream.digests[frame.index :][:1], frame.index
    wanted, is_cut = len(stream.digests[first:][:count]), kind.startswith("cut")
    if keep_going and not is_cut:
        assert len(found) == wanted
    if stream.is_native and not first and kind != "cut":
        assert has_fault or (len(found) == count)
    assert has_fault or len(found) == wanted or is_cut


@pytest.mark.parametrize("seed", others.seeds(1))
@pytest.mark.parametrize("name", NATIVE | STANDARD)
def test_each_frame_is_exact_and_in_its_place_or_is_marked(ffmpeg_exe, name, seed):
    stream, rng = stream_of(name, ffmpeg_exe), random.Random(f"{name} {seed}")
    for _ in range(TRIES):
        damage, data = spoiled(rng, stream)
        first = rng.choice([0, 0, rng.randrange(len(stream.digests))])
        count = rng.choice([None, None, rng.randint(1, len(stream.digests))])
        for keep_going in (False, True):
            try:
                check(stream, data, damage[0], first, count, keep_going)
            except AssertionError as error:
                error.add_note(f"{damage}, {first=}, {count=}, {keep_going=}")
                raise


@pytest.mark.parametrize("name", ["annexes", "joined stills"])
def test_no_flip_in_a_start_code_or_a_type_shifts_a_native_frame(ffmpeg_exe, name):
    stream = stream_of(name, ffmpeg_exe)
    whole = {picture.index: picture.coded for picture in read(b"".join(stream.units))}
    for at, bit in product(range(len(stream.units)), range(8 * (len(nal.START_CODE) + nal.HEADER_BYTES))):
        data = b"".join([*stream.units[:at], flipped(stream.units[at], bit), *stream.units[at + 1 :]])
        frames = [each for each in list_stream(io.BytesIO(data), keep_going=True) if each.unit or each.lost]
        assert len(frames) == len(whole), (at, bit)
        assert all(each.lost or each.unit.coded == whole[each.index] for each in frames), (at, bit)


def places(data, **options):
    """Returns each frame's digest, or None for one that is concealed."""
    frames = [frame for frame in others.decode(data, keep_going=True, **options) if frame.picture]
    assert [frame.index for frame in frames] == list(range(len(frames)))
    return [None if frame.lost else others.digest(frame.picture) for frame in frames]


@pytest.mark.parametrize("name", ["pyramid", "release 1.1", "hevc", "hevc open GOP", "x265 open"])
def test_a_cut_between_pictures_stops_at_the_first_missing_frame(ffmpeg_exe, name):
    stream = stream_of(name, ffmpeg_exe)
    sets, *pictures = stream.pictures
    indices, gaps = [unit.index for unit in read(b"".join(stream.units))], 0
    for count in range(1, 6 if name == "release 1.1" else 14):
        data, present = sets + b"".join(pictures[:count]), indices[:count]
        expected = [stream.digests[index] if index in present else None for index in range(max(present) + 1)]
        assert places(data) == expected, count
        if None in expected:
            if not stream.is_native:
                assert others.digests(data, allows_gaps=True) == [own for own in expected if own]
            gaps, whole = gaps + 1, expected.index(None)
            for frames in (decode_stream(io.BytesIO(data)), list_stream(io.BytesIO(data))):
                assert [frame.index for frame in islice(frames, whole)] == list(range(whole))
                with pytest.raises(StreamError, match=f"^frame {whole}: .*cut"):
                    next(frames)
    assert gaps > 2


@pytest.mark.parametrize("name", ["pyramid", "untied low delay", "hevc", "x265 open", "x265 slices"])
def test_a_repeated_picture_is_left_out(ffmpeg_exe, name):
    stream = stream_of(name, ffmpeg_exe)
    sets, *pictures = stream.pictures
    for source, place in ((1, 2), (2, 3), (1, 4), (3, 4) if "low" in name else (3, 6)):
        data = sets + b"".join([*pictures[:place], pictures[source], *pictures[place:]])
        assert places(data) == stream.digests
        with pytest.raises(StreamError, match="repeated"):
            list(percodec.decode_frames(data))


def test_a_clip_without_its_only_key_frame_is_grey_to_its_end(ffmpeg_exe):
    header, key, *rest = stream_of("one key frame", ffmpeg_exe).units
    assert places(b"".join([header, flipped(key, 200), *rest])) == [None] * 12


def test_a_long_gap_keeps_later_frames_in_their_places():
    data = ours(100, keyint=10, lossless=True)
    units = [nal.START_CODE + unit.data for unit in others.units_of(data)]
    whole = others.digests(data)
    assert places(b"".join(units[:6] + units[86:])) == [*whole[:5], *[None] * 85, *whole[90:]]


def test_a_few_bytes_cannot_ask_for_a_long_video(ffmpeg_exe):
    *units, _ = stream_of("intra", ffmpeg_exe).units
    data = repair_checksums(b"".join(units) + nal.pack(nal.NATIVE_END, write_end(1 << 40) + b"\1"))
    with pytest.raises(StreamError, match=r"frame 1\d{3}: so short a stream"):
        read(data, keep_going=True)


@pytest.mark.parametrize("frames", [22, 38])
@pytest.mark.parametrize("layers", [2, 3, 4])
def test_gaps_that_h265_allows_are_no_cut(frames, layers):
    data = ours(frames, "hevc", max_gop=16)
    sets, *pictures = others.access_units(data)
    units, whole = read(data), others.digests(data)
    kept = [
        (unit.index, part)
        for unit, part in zip(units, pictures, strict=True)
        if unit.coded.position.layer < layers
    ]
    assert others.digests(sets + b"".join(part for _, part in kept)) == [
        whole[index] for index, _ in sorted(kept)
    ]
