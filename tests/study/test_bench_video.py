"""The video benchmark and the simulation of cores run, and reckon rightly. No speed is asserted."""

import importlib
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from percodec.perception import ssim
from percodec.threads import share


@pytest.fixture
def script(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module("bench_video")


def test_it_runs_on_its_own_clip(script, tmp_path):
    times = tmp_path / "times.csv"
    options = ["--csv", str(times), "--size", "96", "64", "--frames", "3", "--repeats", "1"]
    done = CliRunner().invoke(script.main, [*options, "--coder", "hevc_perceptual fast"])
    assert done.exit_code == 0, done.output
    assert done.stdout.count("| hevc_perceptual fast |") == 3
    lines = [line.split(",")[:2] for line in times.read_text().splitlines()[1:]]
    assert lines == [
        ["encode", "x265 medium"],
        *([step, "hevc_perceptual fast"] for step in ("encode", "movie")),
    ]


def test_start_up_is_kept_out_of_the_time(script, tmp_path):
    times = {"tiny.y4m": iter([1, 5, 2]), "long.y4m": iter([12, 30, 11])}
    bench = script.Bench(tmp_path, 5, 3)
    assert script.net_time(bench, lambda *_: None, "{}.y4m", "", lambda _, read, __: next(times[read])) == 10


def test_cpu_seconds_leave_out_waiting(script):
    program = "import time\ntime.sleep(0.6)\nwhile time.process_time() < 0.2: pass"
    assert 0.15 < script.cpu_seconds(lambda *_: subprocess.run([sys.executable, "-c", program]), "", "") < 0.6


def test_the_qp_is_found_between_and_beyond_the_probes(script, tmp_path):
    def run(*arguments, cache):
        (tmp_path / arguments[-1]).write_bytes(bytes(2 ** (20 - arguments[arguments.index("-q") + 1] // 2)))

    find = script.qp_finder(SimpleNamespace(folder=tmp_path, run=run), "default")
    assert [find(2**power) for power in (12, 7, 3)] == [16, 26, 34]


def test_ratios_are_geometric_means_against_each_coders_peer(script):
    rows = [
        ("encode", "SVT-AV1 preset 6", (100, 1), (100, 8)), ("encode", "default fast", (50, 2), (200, 1)),
        ("decode", "x265 medium", (10, 1), (10, 1)), ("decode", "default medium", (20, 3), (20, 3)),
    ]  # fmt: skip
    timings = [script.Timing(step, coder, "", *own) for step, coder, *clips in rows for own in clips]
    assert script.ratio_table(timings).splitlines()[2:] == [
        "| default fast | encode | SVT-AV1 preset 6 | 0.50 | 1.00 |",
        "| default medium | decode | x265 medium | 3.00 | 2.00 |",
    ]


def test_gains_are_medians_over_pairs_of_runs(script, tmp_path, monkeypatch):
    encodes, decodes = iter([9, 3, 8, 4, 2, 2]), iter([4, 2, 6, 4, 9, 5])  # on one thread and on two, in turn
    walls = iter([3, 4, 3, 3, 3, 6])
    monkeypatch.setattr(script, "net_time", lambda *_: next(encodes))
    monkeypatch.setattr(script, "decoding_time", lambda *_: next(decodes))
    monkeypatch.setattr(script, "seconds", lambda *_: next(walls))
    gains = script.thread_gains(script.Bench(tmp_path, 5, 3), "default fast", 30, 2)
    assert gains == ["2.00", "1.80", "1.50"]


def test_each_commands_first_run_has_an_empty_cache_of_its_own(script, tmp_path):
    calls = []
    bench = script.Bench(tmp_path, 5, 1)
    bench.run = lambda program, *_, cache: calls.append((program, cache))
    assert len(script.start_up(bench, "default fast", 30)) == 4
    assert [program for program, _ in calls] == ["pcenc", "pcenc", "pcdec", "pcdec"]
    assert calls[0][1] == calls[1][1] != calls[2][1] == calls[3][1]


@pytest.mark.parametrize(("at_once", "least", "most"), [(1, 0.5, 1.05), (6, 3, 6.3)])
def test_simulated_cores_gain_only_where_work_can_run_at_once(script, at_once, least, most):
    simulation, plane = importlib.import_module("simulate_cores"), np.zeros((256, 4096), np.uint8)
    ssim(plane, plane)  # which loads its kernel
    gain = simulation.gain(lambda _: share(lambda _: ssim(plane, plane), range(12), at_once), 6, 40)
    assert least < gain < most


def test_the_clip_pans(script):
    first, *_, last = (picture.planes[0].astype(int) for picture in script.panning(script.mosaic(192, 96), 5))
    down, across = (round(4 * speed) for speed in script.PAN)
    assert np.std((np.roll(first, (down, across), (0, 1)) - last)[:30]) < 2 * script.NOISE
