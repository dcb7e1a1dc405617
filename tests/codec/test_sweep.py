"""Random settings on random pictures. PERCODEC_SWEEP=1000:3000 runs those seeds instead."""

import os

import numpy as np
import pytest
from codec import sweep

import percodec
from percodec import Chroma, Settings
from percodec.settings.table import SPECS

USUAL_SEEDS = range(140)
SEEDS = range(*map(int, os.environ["PERCODEC_SWEEP"].split(":"))) if "PERCODEC_SWEEP" in os.environ else None


def code(case):
    print(case)  # shown on failure
    data, frame = sweep.round_trip(case.picture, case.choices)
    if case.choices.get("lossless"):
        sweep.assert_same(frame.reconstruction.planes, case.picture.planes)
    return data


@pytest.mark.parametrize("seed", SEEDS or USUAL_SEEDS)
def test_standard_streams_decode_exactly_here_and_in_ffmpeg(ffmpeg_exe, seed):
    case = sweep.draw_case(seed, native=False)
    data = code(case)
    if case.picture.format.bit_depth in sweep.FFMPEG_DEPTHS:
        sweep.assert_as_in_sound_ffmpeg(ffmpeg_exe, data)


@pytest.mark.parametrize("seed", SEEDS or USUAL_SEEDS)
def test_native_streams_decode_exactly_and_only_here(ffmpeg_exe, seed):
    data = code(sweep.draw_case(seed, native=True))
    if seed % 5 == 0:
        lenient = "-f hevc -i pipe:0 -f rawvideo pipe:1"
        assert sweep.run_ffmpeg(ffmpeg_exe, lenient, data).stdout == b""


def test_the_native_sweep_has_every_extension_on_and_off():
    drawn = [Settings(**sweep.draw_case(seed, native=True).choices) for seed in USUAL_SEEDS[:50]]
    extensions = {name: spec for name, spec in SPECS.items() if spec.extension}
    assert extensions
    for name, spec in extensions.items():
        assert {getattr(settings, name) == spec.plain for settings in drawn} == {True, False}, name


@pytest.mark.parametrize(
    ("bit_depth", "chroma"), [(8, Chroma.YUV420), (10, Chroma.YUV444), (12, Chroma.YUV422)]
)
def test_every_qp(ffmpeg_exe, bit_depth, chroma):
    picture = sweep.make_picture(sweep.collage, 32, 24, chroma, bit_depth)
    choices = {"profile": "hevc", "picture_hash": "md5", "preset": "fast"}
    streams = [sweep.encode(picture, choices | {"qp": qp})[0] for qp in range(-6 * (bit_depth - 8), 52)]
    sweep.decode_verified(b"".join(streams))
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, b"".join(data for data in streams if not sweep.ffmpeg_fault(data)))
    assert len(streams[0]) > len(streams[len(streams) // 2]) > len(streams[-1])


@pytest.mark.parametrize("chroma", list(Chroma)[1:])
def test_chroma_at_many_angles(ffmpeg_exe, chroma):
    """Rings have edges at all angles, and so reach most of Table 8-3, which random pictures seldom do."""

    def rings(_, shape):
        rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
        return 0.5 + 0.5 * np.sin(70 * np.hypot(rows, columns))

    choices = {"profile": "hevc", "picture_hash": "md5", "qp": 27, "max_cu_size": 16, "preset": "slow"}
    data, frame = sweep.encode(sweep.make_picture(rings, 160, 160, chroma), choices)
    assert {str(mode) for mode in range(2, 35) if mode not in (10, 26)} <= set(frame.counts["modes"])
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, data)


def test_ffmpeg_notices_a_wrong_hash(ffmpeg_exe):
    data, _ = sweep.encode(
        sweep.make_picture(sweep.photo, 16, 16), {"profile": "hevc", "picture_hash": "md5"}
    )
    place = data.index(b"\x50\x01\x84\x31\x00") + 8  # within the suffix SEI's first MD5
    wrong = data[:place] + bytes([data[place] ^ 0x80]) + data[place + 1 :]
    assert b"mismatching" in sweep.ffmpeg_decode(ffmpeg_exe, wrong).stderr


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("seed", range(4, 14))
def test_threads_change_no_byte_and_no_sample(seed, native):
    choices = sweep.draw_case(seed, native).choices | {"wavefronts": seed % 5 > 0, "preset": "fast"}
    blocks = ("max_partition_depth", "max_tu_log2", "min_tu_log2", "tu_levels", "qp_group_depth")
    for name in (*blocks, *sweep.NAMES, "shortlist", "chroma_qp"):
        choices.pop(name, None)
    choices |= {"max_cu_size": 16 << seed % 2, "qp": max(choices["qp"], 0)}
    picture = sweep.make_picture(sweep.collage, 150, 100, Chroma(seed % 4), seed=seed)
    data, frame = sweep.encode(picture, choices)
    assert sweep.encode(picture, choices, threads=4)[0] == data
    (decoded,) = percodec.decode_frames(data, threads=4)
    sweep.assert_same(decoded.planes, frame.reconstruction.planes)


def test_threads_change_no_byte_of_a_sequence():
    pictures = [sweep.make_picture(sweep.photo, 40, 40, seed=seed) for seed in range(5)]
    one, many = (b"".join(percodec.encode_frames(pictures, threads=threads)) for threads in (1, 3))
    assert one == many
