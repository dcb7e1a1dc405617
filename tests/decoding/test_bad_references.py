"""Lost and damaged pictures, their concealment, and the limit on the pictures that are held."""

import io
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from bitstream.samples import coded_of, flipped, read, sequence_of, write
from decoding import others
from decoding.others import access_units, digests, joined, units_of, x265

import percodec
from percodec import StreamError
from percodec.bitstream import nal
from percodec.bitstream.params import P_SLICE, Inter, Position
from percodec.pipeline.decoding import decode_stream

FRAMES = 22
KEYS = "keyint=8:min-keyint=8:b-adapt=0"
STRUCTURES = {
    "one reference": f"{KEYS}:bframes=0:ref=1:open-gop=0",
    "low delay": f"{KEYS}:bframes=0:ref=3:open-gop=0",
    "closed": f"{KEYS}:bframes=3:b-pyramid=1:open-gop=0",
    "open": f"{KEYS}:bframes=3:b-pyramid=1:open-gop=1",
    "slices": f"{KEYS}:bframes=1:slices=2:wpp=1:ctu=32:open-gop=0",
}


def on_first_slice(change):
    def spoil(part):
        first, *rest = units_of(part)
        return change(joined([first])) + joined(rest)

    return spoil


SPOILS = {
    "dropped": lambda part: joined(unit for unit in units_of(part) if nal.VPS <= unit.type <= nal.PPS),
    "first slice dropped": on_first_slice(lambda _: b""),
    "cut": on_first_slice(lambda unit: unit[: max(len(unit) // 2, 8)] + b"\x80"),
    "no header": on_first_slice(lambda unit: unit[:6] + b"\x80\x01"),
    "wrong hash": lambda part: flipped(
        part, 8 * (part.index(nal.START_CODE + nal.header(nal.SUFFIX_SEI)) + 12)
    ),
}


def spoiled(data, place, spoil):
    """`place` counts pictures in coding order."""
    sets, *pictures = access_units(data)
    pictures[place] = spoil(pictures[place])
    return sets + b"".join(pictures)


def dependants(units, index):
    lost = {index}
    for unit in units:
        if not lost.isdisjoint(unit.references.values()):
            lost.add(unit.index)
    return lost


@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_only_a_lost_reference_and_its_dependants_are_concealed(ffmpeg_exe, structure, spoil):
    data = x265(ffmpeg_exe, STRUCTURES[structure], FRAMES, (104, 72))
    units, whole = read(data), digests(data)
    second_key = [place for place, unit in enumerate(units) if unit.coded.position.key][1]
    places = {1 + (5 * seed + list(SPOILS).index(spoil)) % 11 for seed in others.seeds(2)}
    for place in sorted({second_key, *places}):
        unit = units[place]
        if len(lost := dependants(units, unit.index)) == 1 and spoil == "dropped":
            continue  # nothing tells of it, since a sound stream may leave such pictures out
        bad = spoiled(data, place, SPOILS[spoil])
        frames = [
            frame for frame in others.decode(bad, keep_going=True, threads=1 + place % 2) if frame.picture
        ]
        assert [frame.index for frame in frames] == list(range(FRAMES)), place
        assert {frame.index for frame in frames if frame.fault} == lost, place
        expected = [whole[max(set(range(index + 1)) - lost)] for index in range(FRAMES)]
        assert [others.digest(frame.picture) for frame in frames] == expected, place
        before = []
        with pytest.raises(StreamError, match=f"^frame {unit.index}: "):
            before.extend(others.digest(frame.picture) for frame in decode_stream(io.BytesIO(bad)))
        assert before == whole[: len(before)]


@pytest.mark.parametrize("low_delay", [False, True])
@pytest.mark.parametrize("dropped", [False, True])
def test_every_lost_picture_of_a_native_stream_keeps_its_place(low_delay, dropped):
    choices = {"keyint": 8, "low_delay": low_delay, "preset": "fast", "scene_cuts": False}
    data = b"".join(percodec.encode_frames(others.pan(18, (48, 32)), "default", **choices))
    pictures, whole, units = read(data), digests(data), units_of(data)
    places = [place for place, unit in enumerate(units) if unit.type in nal.NATIVE_PICTURE_TYPES]
    for place, picture in list(zip(places, pictures, strict=True))[1:12]:
        parts = [nal.START_CODE + unit.data for unit in units]
        parts[place] = b"" if dropped else flipped(parts[place], 8 * len(parts[place]) - 9)
        frames = [frame for frame in others.decode(b"".join(parts), keep_going=True) if frame.picture]
        exact = {frame.index: others.digest(frame.picture) for frame in frames if not frame.lost}
        lost = dependants(pictures, picture.index)
        assert len(frames) == len(whole), picture.index
        assert exact == {index: own for index, own in enumerate(whole) if index not in lost}, picture.index


def test_several_references_that_are_lost_together_keep_their_places(ffmpeg_exe):
    data = x265(ffmpeg_exe, STRUCTURES["low delay"], FRAMES, (104, 72))
    sets, *pictures = access_units(data)
    frames = others.decode(sets + b"".join(pictures[:3] + pictures[5:]), keep_going=True)
    assert [frame.index for frame in frames if frame.lost] == [3, 4, 5, 6, 7]
    assert [others.digest(frame.picture) for frame in frames[8:]] == digests(data)[8:]


def test_a_stream_that_starts_between_key_frames_is_grey_up_to_the_first(ffmpeg_exe):
    data = x265(ffmpeg_exe, STRUCTURES["low delay"], FRAMES, (104, 72))
    sets, *pictures = access_units(data)
    frames = others.decode(sets + b"".join(pictures[5:]), keep_going=True)
    grey, exact = [frame.picture for frame in frames if frame.picture][:3], frames[-14:]
    assert all((plane == 128).all() for picture in grey for plane in picture.planes)
    assert sum(frame.picture is not None for frame in frames) == FRAMES - 5
    assert [others.digest(frame.picture) for frame in exact] == digests(data)[8:]


def test_pcdec_names_the_reference_and_the_concealed_frames(ffmpeg_exe, tmp_path):
    data = x265(ffmpeg_exe, STRUCTURES["low delay"], FRAMES, (104, 72))
    (tmp_path / "in.265").write_bytes(spoiled(data, 5, SPOILS["dropped"]))

    def pcdec(*arguments):
        command = [Path(sys.executable).with_name("pcdec"), "in.265", *arguments]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 1
        return result.stderr, (tmp_path / arguments[0]).stat().st_size / (104 * 72 * 1.5)

    log, frames = pcdec("stopped.yuv")
    assert "frame 5: the reference picture of POC 5 is missing" in log and frames == 5
    log, frames = pcdec("all.yuv", "--keep-going")
    assert re.findall(r"frame (\d+): .*\(concealed\)", log) == ["5", "6", "7"] and frames == FRAMES


def keeping(side, count):
    """The headers of a stream whose pictures each keep all before them."""
    sequence = sequence_of(side, side, inter=Inter(buffers=16, order_bits=8))
    later = (
        replace(
            coded_of(sequence, type=P_SLICE, lists=((order - 1,), ())),
            position=Position(order=order, key=False, kept=tuple(range(order))),
        )
        for order in range(1, count)
    )
    return write(sequence, [coded_of(sequence), *later])


def test_held_pictures_count_against_the_limit_before_they_are_decoded():
    assert len(read(keeping(8192, 4))) == 4
    needed = 5 * 8192**2
    with pytest.raises(StreamError, match=f"frame 4: .* keeps 5 pictures .* --max-pixels to {needed} "):
        read(keeping(8192, 5))
    assert len(read(keeping(8192, 5), max_pixels=needed)) == 5


def test_a_lower_limit_on_the_size_leaves_room_for_references():
    assert len(read(keeping(64, 16), max_pixels=64 * 64)) == 16
