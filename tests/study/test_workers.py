"""Real worker processes, on this machine and on a Dask cluster on loopback, and what killing them costs."""

import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import dask
import psutil
import pytest
from held_workers import held, holding, plugin, wait_for

from percodec import study
from percodec.study import identity, runner


def untimed(rows):
    return [replace(row, encode_seconds=0, decode_seconds=0) for row in rows]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_that_dies_costs_one_point(tmp_path, make_clip, run):
    variants = [
        study.variant("hevc", label="fatal", plugins=plugin(tmp_path, "os._exit(9)")),
        study.variant("hevc"),
    ]
    fatal, sound = run([make_clip(tmp_path / "a.y4m")], variants, in_process=False, jobs=1)
    assert "the worker process died (exit code 9)" in fatal.error
    assert (sound.error, sound.bytes > 0) == ("", True)


def test_all_cores_are_used_by_default(tmp_path, make_clip, pcbench, monkeypatch):
    asked = []

    def pool(tasks, jobs):
        asked.append(jobs)
        yield from ((task.key, "not run") for task in tasks)

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
    monkeypatch.setattr(runner, "in_processes", pool)
    pcbench("run", make_clip(tmp_path / "a.y4m"), workers=True)
    assert asked == [7]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "code", "jobs"), [("SIGKILL", -9, 2), ("SIGINT", 130, 1)])
def test_killing_the_run_loses_only_the_points_under_way(
    tmp_path, make_clip, pcbench, encodes, name, code, jobs
):
    arguments = [
        "run",
        make_clip(tmp_path / "a.y4m"),
        "-c",
        "hevc",
        "-c",
        f"hevc,Plugins={holding(tmp_path)}",
    ]
    arguments += ["--qp", "30,35,40", "--metrics", "psnr_y", "--jobs", str(jobs)]
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a shell may ignore it
    start += "; from percodec.cli import bench; bench.main()"
    with subprocess.Popen(
        [sys.executable, "-c", start, *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(lambda: len(held(tmp_path)) == jobs or process.poll() is not None)
            workers = held(tmp_path)
            process.send_signal(getattr(signal, name))
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, len(workers), "Traceback" in errors) == (code, jobs, False)
    wait_for(lambda: all(map(has_ended, workers)))
    done = pcbench(*arguments)
    assert (done.returncode, len(encodes), "3 are already done" in done.stderr) == (0, 3, True)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, make_clip, cluster):
    variants = [study.variant("hevc"), study.variant("hevc", label="held", plugins=holding(tmp_path))]
    clips = study.find_clips([make_clip(tmp_path / "a.y4m", frames=5)])
    points = study.grid(clips, [*variants, study.peer("x265")], [30, 40])
    options, killed = {"metrics": ["psnr", "ssim"], "frames_per_run": 2}, []

    def kill_a_busy_worker(done, total):
        if done and not killed:
            worker = wait_for(lambda: held(tmp_path))[0]
            assert worker in psutil.Process().children(recursive=True)
            worker.kill()
            killed.append(done / total)
            (tmp_path / "held").rename(tmp_path / "released")

    address = cluster.scheduler_address
    remote = study.run(points, tmp_path / "remote", scheduler=address, progress=kill_a_busy_worker, **options)
    local = study.run(points, tmp_path / "local", in_process=True, **options)
    assert 0 < killed[0] < 1
    assert [(row.error, len(row.runs)) for row in remote] == [("", 3)] * 6
    assert untimed(remote) == untimed(local)


def test_a_worker_with_other_code_is_refused(tmp_path, make_clip, pcbench, cluster, monkeypatch):
    other = identity.code_digests() | {"codec": "other"}
    monkeypatch.setattr(identity, "code_digests", lambda: other)
    done = pcbench(
        "run", make_clip(tmp_path / "a.y4m"), "--scheduler", cluster.scheduler_address, workers=True
    )
    assert (done.returncode, "a worker has another version of percodec" in done.stderr) == (1, True)


def test_an_absent_scheduler_is_named(tmp_path, make_clip, pcbench):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = pcbench("run", make_clip(tmp_path / "a.y4m"), "--scheduler", address, workers=True)
    assert (done.returncode, f"no Dask scheduler answers at {address}" in done.stderr) == (1, True)


def test_only_the_scheduler_flag_needs_dask(tmp_path, make_clip, pcbench, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = ("run", make_clip(tmp_path / "a.y4m"), "--qp", 40, "--metrics", "psnr_y")
    assert '".[cluster]"' in pcbench(*arguments, "--scheduler", "unused", workers=True).stderr
    assert pcbench(*arguments, workers=True).returncode == 0
