"""Random settings and structures on random clips. PERCODEC_SWEEP=1000:3000 runs those seeds instead."""

from unittest import mock

import numpy as np
import pytest
from codec import buffers, clauses, clips, sweep

import percodec
from percodec import Settings
from percodec.bitstream.params import B_SLICE, I_SLICE, P_SLICE
from percodec.encoder.picture import encode_picture
from percodec.encoder.report import INTER_KINDS
from percodec.jit import array_of
from percodec.pipeline import coder
from percodec.tools.predict.parts import SHAPE_NAMES

STANDARD_SEEDS, NATIVE_SEEDS = range(42), range(42)


def code(case):
    print(case)  # shown on failure
    data, frames = clips.round_trip(case.pictures, case.choices)
    if case.choices.get("lossless"):
        for picture, source in zip(clips.shown(frames), case.pictures, strict=True):
            sweep.assert_same(picture.planes, source.planes)
    if case.choices["keyint"] not in (None, -1):
        intra = sorted(frame.index for frame in frames if frame.type == I_SLICE)
        assert max(np.diff([*intra, len(frames)])) <= case.choices["keyint"]
    return data, frames


@pytest.mark.parametrize("seed", sweep.chosen_seeds(STANDARD_SEEDS))
def test_standard_streams_decode_exactly_here_and_in_ffmpeg(ffmpeg_exe, seed):
    case = clips.draw_case(seed, native=False)
    data, frames = code(case)
    assert clauses.breaches(ffmpeg_exe, data) == []
    if case.pictures[0].format.bit_depth in sweep.FFMPEG_DEPTHS:
        buffers.assert_headers_suit(data, clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames)))


@pytest.mark.parametrize("seed", sweep.chosen_seeds(NATIVE_SEEDS))
def test_native_streams_decode_exactly(seed):
    data, _ = code(clips.draw_case(seed, native=True))
    assert sweep.first_picture(data).sequence.native


def things_used(case):
    used = set()

    def inspected(*arguments, **options):
        core = encode_picture(*arguments, **options | {"inspect": True})
        position, kinds = core.coded.position, core.blocks["inter"]
        used.add(("slice", core.coded.type))
        used.add("leading" if position.leading else "open key" if position.open else "closed")
        if core.coded.type != I_SLICE:
            motion = core.blocks["motion"][kinds > 0]
            used.update(INTER_KINDS[kind] for kind in np.unique(kinds))
            used.update(core.counts["prediction_sizes"])
            used.update(("lists", *map(bool, sides)) for sides in np.unique(motion["index"] >= 0, axis=0))
            used.update(("reference", index) for index in np.unique(motion["index"]))
            units = array_of(core.frame.work.units)
            used.update(("split", is_inter) for is_inter in np.unique(kinds[units["splits"] > 0] > 0))
            used.update(["affine difference"] * bool(motion["terms"].any()))
            used.update(["large CTU"] * (core.frame.sequence.ctu_log2 == 7))
            used.update(("quarters", part) for part in np.unique([motion["x"] & 3, motion["y"] & 3]))
        return core

    with mock.patch.object(coder, "encode_picture", inspected):
        clips.encode(case.pictures, case.choices)
    return used


@pytest.mark.parametrize("native", [False, True])
def test_the_sweep_reaches_every_way_to_predict(native):
    missing = {*INTER_KINDS, *SHAPE_NAMES, "leading", "open key"} - {"NxN"}  # which the search never tries
    missing |= {("slice", kind) for kind in (B_SLICE, P_SLICE, I_SLICE)}
    missing |= {("lists", True, False), ("lists", False, True), ("lists", True, True)}
    missing |= {(name, index) for name in ("reference", "quarters") for index in range(4)}
    if native:
        missing |= {"affine difference", "large CTU", ("split", False), ("split", True)}
    for seed in NATIVE_SEEDS if native else STANDARD_SEEDS:
        case = clips.draw_case(seed, native)
        if missing and (native or case.pictures[0].format.bit_depth in sweep.FFMPEG_DEPTHS):
            missing -= things_used(case)
    assert not missing


def test_the_standard_sweep_has_every_measure_and_kind_of_key_frame():
    drawn = [Settings(**clips.draw_case(seed, native=False).drawn) for seed in STANDARD_SEEDS]
    assert {settings.distortion for settings in drawn} == set(sweep.NAMES["distortion"])
    assert {settings.refresh_type for settings in drawn if settings.gop_rows} == {0, 1, 2, 3}
    assert {settings.lossless for settings in drawn} == {True, False}


@pytest.mark.parametrize("config", ["hevc_random_access", "hevc_low_delay", "hevc_perceptual", "default"])
@pytest.mark.parametrize("wavefronts", [False, True])
def test_threads_change_no_byte_and_no_sample(config, wavefronts):
    pictures = clips.make_clip("cut", 19, 80, 48, seed=wavefronts)
    settings = Settings.from_config(config, keyint=16, wavefronts=wavefronts, max_cu_size=32, preset="fast")
    data, frames = clips.encode(pictures, settings)
    assert [clips.encode(pictures, settings, threads)[0] for threads in (2, 5)] == [data, data]
    clips.assert_same_pictures(percodec.decode_frames(data, threads=4), clips.shown(frames))
