"""That the video benchmark runs and reckons rightly. No speed is asserted."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner


@pytest.fixture
def script(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module("bench_video")


def test_it_runs_on_its_own_clip(script, tmp_path):
    times = tmp_path / "times.csv"
    times.write_text("run,coder,bytes,encode,decode\n1,old,1,1,1\n")
    options = ["--csv", str(times), "--size", "96", "64", "--frames", "3", "--repeats", "1"]
    done = CliRunner().invoke(script.main, [*options, "--coder", "x265 medium", "--coder", "default fast"])
    assert done.exit_code == 0, done.output
    assert "96x64, 3 frames" in done.stdout
    assert done.stdout.count("| default fast |") == 2 and done.stdout.count("| x265 medium |") == 1
    runs = [line.split(",")[:2] for line in times.read_text().splitlines()[1:]]
    assert runs == [["1", "old"], ["2", "x265 medium"], ["2", "default fast"]]


def test_start_up_is_kept_out_of_the_time_of_a_frame(script, tmp_path):
    times = {"tiny.y4m": 1, "long.y4m": 11, "tiny.bin": 0.5, "long.bin": 2.5}
    (tmp_path / "long.bin").write_bytes(b"abc")
    bench = SimpleNamespace(
        folder=tmp_path, frames=5, run=lambda *_, **__: None, median=lambda _, read, __: times[read]
    )
    assert script.measure(bench, "default fast", 30, 1) == (3, 2, 2 / (5 * script.COPIES))


def test_gains_are_medians_over_pairs_of_runs(script, tmp_path, monkeypatch):
    pairs = [(9, 4), (3, 2), (8, 6), (4, 4), (2, 9), (2, 5)]  # on one thread and on two, in turn
    timings, walls = (script.Timing(0, *pair) for pair in pairs), iter([3, 4, 3, 3, 3, 6])
    monkeypatch.setattr(script, "measure", lambda *_: next(timings))
    monkeypatch.setattr(script, "seconds", lambda *_: next(walls))
    assert script.thread_gains(script.Bench(tmp_path, 5, 3), "default fast", 30, 2) == [
        "2.00",
        "1.80",
        "1.50",
    ]


def test_each_commands_first_run_has_an_empty_cache_of_its_own(script, tmp_path):
    calls = []
    bench = script.Bench(tmp_path, 5, 1)
    bench.run = lambda program, *_, cache: calls.append((program, cache))
    assert len(script.start_up(bench, "default fast", 30)) == 4
    assert [program for program, _ in calls] == ["pcenc", "pcenc", "pcdec", "pcdec"]
    assert calls[0][1] == calls[1][1] != calls[2][1] == calls[3][1]


def test_the_longest_chain_follows_the_references(script):
    pictures = [(0, 4, ()), (4, 3, (0,)), (2, 1, (0, 4)), (1, 0.5, (0, 2)), (8, 2, (4,)), (6, 0.25, (4, 8))]
    frames = [SimpleNamespace(index=i, seconds=seconds, lists=(own, ())) for i, seconds, own in pictures]
    assert script.longest_chain(frames) == 4 + 3 + 2 + 0.25


def test_the_clip_pans(script):
    first, *_, last = (picture.planes[0].astype(int) for picture in script.panning(script.mosaic(192, 96), 5))
    down, across = (round(4 * speed) for speed in script.PAN)
    assert np.std((np.roll(first, (down, across), (0, 1)) - last)[:30]) < 2 * script.NOISE
