"""Random settings on random pictures. PERCODEC_SWEEP=1000:3000 runs those seeds instead."""

import numpy as np
import pytest
from codec import clauses, sweep

import percodec
from percodec import Chroma, Settings
from percodec.encoder.control.effort import PRESETS
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.picture import encode_picture
from percodec.jit import array_of
from percodec.settings.table import SPECS
from percodec.tools.frame import COPY, FROM_LUMA, LUMA_MODELS, MATCH, TEMPLATE

USUAL_SEEDS, NATIVE_SEEDS = range(140), range(280)


def code(case):
    print(case)  # shown on failure
    data, frame = sweep.round_trip(case.picture, case.choices)
    if case.choices.get("lossless"):
        sweep.assert_same(frame.reconstruction.planes, case.picture.planes)
    return data


@pytest.mark.parametrize("seed", sweep.chosen_seeds(USUAL_SEEDS))
def test_standard_streams_decode_exactly_here_and_in_ffmpeg(ffmpeg_exe, seed):
    case = sweep.draw_case(seed, native=False)
    data = code(case)
    assert clauses.breaches(ffmpeg_exe, data) == []
    if case.picture.format.bit_depth in sweep.FFMPEG_DEPTHS:
        sweep.assert_as_in_ffmpeg(ffmpeg_exe, data)


@pytest.mark.parametrize("seed", sweep.chosen_seeds(NATIVE_SEEDS))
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


def tools_used(case):
    settings, format = Settings(**case.choices), case.picture.format
    sequence = plan_sequence(
        settings, format, format, screen=is_screen(settings, case.picture.planes[0], format.bit_depth)
    )
    if sequence.extensions.lossless:
        return set()
    frame = encode_picture(case.picture.planes, sequence, settings, inspect=True).frame
    units = array_of(frame.work.units)
    transformed = units[(units["coded"] & ~units["transform_skip"] & 1 > 0) & (units["bypass"] == 0)]
    used = {("preset", settings.preset)}
    used |= {("luma", mode) for mode in np.unique(units["mode"])}
    used |= {("chroma", mode) for mode in np.unique(units["chroma_mode"])}
    used |= {("transform", index) for index in np.unique(transformed["transform"])}
    signs = {
        ("network", frame.tools.deep_from < 7): array_of(frame.work.strengths).any(),
        "half angle": units["variant"][units["mode"] < TEMPLATE].any(),
        "large skip": (units["transform_skip"] & 1)[units["tu_log2"] > 2].any(),
        "trellis": frame.tools.trellis_step and len(transformed),
    }
    return used | {name for name, sign in signs.items() if sign}


@pytest.mark.parametrize("chroma", list(Chroma))
def test_the_native_sweep_codes_blocks_with_every_tool(chroma):
    missing = {("preset", name) for name in PRESETS} | {("transform", index) for index in range(4)}
    missing |= {("luma", mode) for mode in (TEMPLATE, MATCH, COPY)}
    missing |= {("chroma", mode) for mode in range(MATCH, FROM_LUMA + LUMA_MODELS) if chroma}
    missing |= {("network", 0), ("network", 1), "half angle", "large skip", "trellis"}
    for seed in NATIVE_SEEDS[chroma::4]:
        if missing:
            missing -= tools_used(sweep.draw_case(seed, native=True))
    assert not missing


@pytest.mark.parametrize(
    ("bit_depth", "chroma"), [(8, Chroma.YUV420), (10, Chroma.YUV444), (12, Chroma.YUV422)]
)
def test_every_qp(ffmpeg_exe, bit_depth, chroma):
    picture = sweep.make_picture(sweep.collage, 32, 24, chroma, bit_depth)
    choices = {"profile": "hevc", "picture_hash": "md5", "preset": "fast"}
    streams = [sweep.encode(picture, choices | {"qp": qp})[0] for qp in range(-6 * (bit_depth - 8), 52)]
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, b"".join(streams))
    assert len(streams[0]) > len(streams[len(streams) // 2]) > len(streams[-1])


@pytest.mark.parametrize(
    ("bit_depth", "chroma", "choices"),
    [
        (12, Chroma.MONO, {"qp": 51}),
        (12, Chroma.YUV420, {"qp": 48, "adaptive_qp": 3, "qp_group_depth": 2}),
        (12, Chroma.YUV420, {"qp": 46, "cb_qp_offset": 12}),
        (12, Chroma.YUV444, {"qp": 43.5, "cr_qp_offset": 7, "adaptive_qp": 3, "qp_group_depth": 2}),
        (8, Chroma.YUV420, {"qp": 50, "cb_qp_offset": 12, "tc_offset_div2": -3}),
        (8, Chroma.YUV420, {"qp": 44, "cb_qp_offset": 12, "tc_offset_div2": -3, "adaptive_qp": 3}),
        (8, Chroma.YUV420, {"qp": 8, "transquant_bypass": True}),
    ],
)
def test_standard_streams_avoid_the_faults_of_ffmpeg(ffmpeg_exe, bit_depth, chroma, choices):
    def mixed(rng, shape):
        content = sweep.extremes if choices["qp"] > 40 else sweep.text
        return np.where(np.indices(shape)[1] < shape[1] * 0.7, sweep.collage(rng, shape), content(rng, shape))

    common = {"profile": "hevc", "picture_hash": "md5", "preset": "fast"}
    pictures = (sweep.make_picture(mixed, 128, 96, chroma, bit_depth, seed) for seed in range(4))
    sweep.assert_as_in_ffmpeg(
        ffmpeg_exe, b"".join(sweep.encode(each, common | choices)[0] for each in pictures)
    )


@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422])
def test_standard_streams_avoid_the_fault_of_ffmpeg_in_small_ctus(ffmpeg_exe, chroma):
    choices = {"profile": "hevc", "picture_hash": "md5", "preset": "fast", "qp": 27, "tc_offset_div2": 6}
    data, _ = sweep.encode(sweep.make_picture(sweep.rings, 288, 288, chroma), choices | {"max_cu_size": 16})
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, data)


def test_native_streams_keep_the_highest_qps():
    picture = sweep.make_picture(sweep.photo, 16, 16, Chroma.YUV444, 12)
    unit = sweep.first_picture(sweep.round_trip(picture, {"qp": 51, "cb_qp_offset": 12})[0])
    assert (unit.coded.header.qp, unit.sequence.cb_qp_offset) == (51, 12)


@pytest.mark.parametrize("chroma", list(Chroma)[1:])
def test_chroma_at_many_angles(ffmpeg_exe, chroma):
    """Rings have edges at all angles, and so reach most of Table 8-3, which random pictures seldom do."""

    def rising_stripes(_, shape):
        return 0.5 + 0.5 * np.sin(np.indices(shape).sum(0) / 2)

    choices = {"profile": "hevc", "picture_hash": "md5", "qp": 27, "max_cu_size": 16, "preset": "slow"}
    pictures = (sweep.make_picture(content, 160, 160, chroma) for content in (sweep.rings, rising_stripes))
    streams, frames = zip(*(sweep.encode(picture, choices) for picture in pictures), strict=True)
    used = {mode for frame in frames for mode in frame.counts["modes"]}
    assert {str(mode) for mode in range(2, 35) if mode not in (10, 26)} <= used
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, b"".join(streams))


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


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("chroma", list(Chroma))
def test_copies_never_reach_ahead_of_a_wavefront(chroma, preset):
    """One thread finishes each row before the next, so a read ahead would find other samples than four do."""
    picture = sweep.make_picture(
        lambda *given: (sweep.photo(*given) + 7 * sweep.text(*given)) / 8, 136, 72, chroma
    )
    choices = {"content": "screen", "preset": preset, "wavefronts": True, "max_cu_size": 16, "qp": 20}
    data, frame = sweep.round_trip(picture, choices)
    assert {"copy", "thin_template"} <= set(frame.counts["modes"])
    assert sweep.encode(picture, choices, threads=4)[0] == data
    sweep.assert_same(next(percodec.decode_frames(data, threads=4)).planes, frame.reconstruction.planes)


def test_threads_change_no_byte_of_a_sequence():
    pictures = [sweep.make_picture(sweep.photo, 40, 40, seed=seed) for seed in range(5)]
    one, many = (b"".join(percodec.encode_frames(pictures, threads=threads)) for threads in (1, 3))
    assert one == many


@pytest.mark.parametrize("bit_depth", range(1, 17))
def test_lossless_native_streams_take_every_depth(bit_depth):
    plane = np.random.default_rng(bit_depth).integers(0, 1 << bit_depth, (16, 24))
    format = percodec.Format(width=24, height=16, chroma=Chroma.MONO, bit_depth=bit_depth)
    picture = percodec.Picture(format, (plane.astype("u1" if bit_depth <= 8 else "u2"),))
    sweep.assert_same(sweep.round_trip(picture, {"lossless": True})[1].reconstruction.planes, [plane])
