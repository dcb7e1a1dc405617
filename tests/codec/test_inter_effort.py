"""That the search in P and B pictures leaves out the right steps, and shares its work among threads."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
import skimage.data
from codec import clips, sweep

import percodec
from percodec import Settings
from percodec.encoder import rows
from percodec.encoder.control import effort
from percodec.encoder.inter import gains
from percodec.encoder.inter.state import CLUES, INTRA, MERGES, RESIDUAL, SPLIT, STEPS, VECTORS, Lesson


@pytest.fixture
def fitting(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module("fit_gains")


def test_the_networks_pick_out_the_cus_that_gain_in_a_clip_that_they_never_saw(fitting, tmp_path):
    pictures = clips.make_clip("moving", 9, 256, 192, seed=3)
    with percodec.media.open_sink(tmp_path / "clip.y4m", pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)
    lessons = fitting.lessons_of(fitting.Job(tmp_path / "clip.y4m", 9, 0, Settings(qp=30, content="photo")))
    for step in (VECTORS, SPLIT, RESIDUAL):
        own, network = lessons[lessons["asked"][:, step] > 0], gains.networks().reshape(STEPS, -1)[step]
        foreseen = [gains.foresee(network, clues[step]) for clues in own["clues"].reshape(-1, STEPS, CLUES)]
        saved = fitting.savings(own, step)[np.argsort(foreseen)]
        assert saved[len(saved) // 2 :].sum() > 0.85 * saved.sum() > 0


def test_a_saving_counts_only_as_far_as_it_beats_the_quarters(fitting):
    lessons = np.zeros(2, Lesson.dtype)
    for step, cost in ((MERGES, 100), (VECTORS, 90), (RESIDUAL, 120), (INTRA, 65)):
        lessons["asked"][:, step], lessons["before"][:, step] = True, cost
    lessons["outlook"], lessons["by_motion"], lessons["whole"], lessons["split"] = 70, 65, 60, (500, 55)
    saved = [fitting.savings(lessons, step).tolist() for step in (MERGES, VECTORS, SPLIT, RESIDUAL, INTRA)]
    assert saved == [[10, 0], [20, 0], [0, 5], [55, 0], [5, 0]]


def test_the_fit_learns_a_known_gain(fitting):
    rng = np.random.default_rng(0)
    clues = rng.normal(2, 1, (20000, CLUES))
    wanted = clues[:, 0] - abs(clues[:, 1] - 2)
    layers = fitting.fit(clues, rng.exponential(2**wanted))
    assert np.abs(fitting.forward(layers, clues)[1] - wanted).mean() < 0.35


def test_a_higher_price_of_time_costs_bytes_and_quality(monkeypatch):
    pictures, results = clips.make_clip("moving", 9, 128, 96, seed=3), []
    for price in (0, 1e4):
        monkeypatch.setitem(effort.PRESETS["medium"], "price", price)
        frames = clips.round_trip(pictures, {"qp": 30, "content": "photo"})[1][1:]
        errors = [f.reconstruction.planes[0] - pictures[f.index].planes[0].astype(float) for f in frames]
        small = sum(frame.counts["cu_sizes"].get("8", 0) for frame in frames)
        results.append((np.mean(np.square(errors)), small))
    assert results[0][0] < results[1][0] and results[0][1] > 4 * results[1][1]


def test_the_harder_search_of_key_frames_saves_bytes_at_equal_error(monkeypatch):
    first = percodec.media.from_array(skimage.data.astronaut()[:256, 128:384])

    def cost():
        key = clips.encode([first] * 2, Settings(qp=32, preset="fast", tune="psnr"))[1][0]
        error = percodec.media.to_array(key.reconstruction).astype(float) - percodec.media.to_array(first)
        return len(key.data) * np.mean(error**2) ** 0.6  # bytes halve in about 5 dB

    harder = cost()
    monkeypatch.setitem(effort.IN_KEY_FRAMES, "fast", {})
    assert harder < 0.98 * cost()


@pytest.mark.parametrize(("config", "low_delay"), [("default", 0), ("default", 1), ("hevc_perceptual", 0)])
def test_pictures_searched_in_waves_decode_alike_on_any_threads(config, low_delay, ffmpeg_exe, monkeypatch):
    pictures, leads, each_ctu = clips.make_clip("moving", 5, 576, 200, seed=1), [], rows.each_ctu
    monkeypatch.setattr(rows, "each_ctu", lambda *given: leads.append(given[4:]) or each_ctu(*given))
    settings = Settings.from_config(config, low_delay=bool(low_delay), content="photo", qp=32)
    data, frames = clips.encode(pictures, settings)
    assert sum(map(bool, leads)) >= 2 and not sweep.first_picture(data).sequence.wavefronts
    assert [clips.encode(pictures, settings, threads)[0] for threads in (2, 4)] == [data, data]
    clips.assert_same_pictures(percodec.decode_frames(data), clips.shown(frames))
    if not settings.native:
        clips.assert_as_in_ffmpeg(ffmpeg_exe, data, clips.shown(frames))


@pytest.mark.parametrize(
    ("preset", "wanted", "used"), [("fast", None, False), ("medium", None, True), ("fast", True, True)]
)
def test_the_merge_list_is_ordered_by_preset_unless_the_user_says(preset, wanted, used):
    settings = replace(Settings(preset=preset), template_merge=wanted)
    data, _ = clips.encode(clips.make_clip("moving", 2), settings)
    assert sweep.first_picture(data).sequence.extensions.template_merge == used
