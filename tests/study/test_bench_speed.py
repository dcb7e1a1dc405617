"""That the benchmark runs and reckons rightly. No speed is asserted."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner


@pytest.fixture(scope="module")
def script(root):
    return SimpleNamespace(**runpy.run_path(str(root / "scripts/bench_speed.py")))


def test_it_runs_on_its_own_clip(script, tmp_path):
    options = "--size 96 64 --frames 2 --repeats 1 --config hevc --json"
    done = CliRunner().invoke(script.main, [*options.split(), str(tmp_path / "times.json")])
    assert done.exit_code == 0, done.output
    timings = json.loads((tmp_path / "times.json").read_text())["timings"]
    assert [timing["config"] for timing in timings] == [script.PEER, "hevc"]
    assert "96x64, QP 30" in done.stdout
    assert done.stdout.count("| hevc |") == 2 and "2 threads over one" in done.stdout


def test_start_up_is_kept_out_of_the_time_of_a_frame(script, tmp_path):
    times = {"tiny.y4m": 1, "one.y4m": 3, "long.y4m": 11, "tiny.bin": 0.5, "one.bin": 0.6, "long.bin": 5.5}
    bench = script.Bench(tmp_path, frames=5, repeats=1)
    (tmp_path / "long.bin").write_bytes(b"x")
    bench.steps = lambda *_: (lambda *_: None,) * 2
    timings = []
    for config, factor in ((script.PEER, 4), ("hevc", 1)):
        bench.median = lambda _step, name, _output, factor=factor: times[name] * factor
        timings.append(bench.measure(config))
    assert "| hevc | 2.000 | 0.25 | 0.1000 | 0.25 | 1.00 | 0.50 |" in script.speed_table(timings)


def test_a_gain_is_the_median_over_pairs_of_runs(script, monkeypatch):
    times = {1: iter([4, 9, 6]), 2: iter([2, 1, 4])}
    monkeypatch.setitem(script.gain.__globals__, "seconds", lambda _, threads: next(times[threads]))
    assert script.gain(None, 2, 3) == 2


def test_the_mosaic_fills_1080p_and_a_short_clip_is_lengthened(script, tmp_path, make_clip):
    luma = script.mosaic(1920, 1080).planes[0]
    assert luma.reshape(9, 120, 16, 120).std(axis=(1, 3)).min() > 0
    first, second, _ = script.read_clip(str(make_clip(tmp_path / "a.y4m")), 3)
    assert (second.planes[0][:, script.SHIFT :] == first.planes[0][:, : -script.SHIFT]).all()


def test_first_runs_each_get_an_empty_cache(script, tmp_path, monkeypatch):
    caches = []

    def record(_line, env, **_):
        caches.append(Path(env["PERCODEC_CACHE_DIR"]))
        return SimpleNamespace(returncode=0)

    monkeypatch.setattr(script.subprocess, "run", record)
    assert len(script.Bench(tmp_path, frames=2, repeats=1).first_runs("hevc")) == 2
    assert len(set(caches)) == 2 and not any(cache.exists() for cache in caches)
