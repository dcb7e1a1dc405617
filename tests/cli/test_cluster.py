"""--scheduler, on a real cluster of two processes."""

import os
import subprocess
import sys
import threading
import time
from functools import partial
from itertools import cycle, islice, pairwise
from pathlib import Path

import dask
import psutil
import pytest
from buffer_model import access_units, check_hrd
from codec.test_rate_control import scenes
from distributed import LocalCluster
from held_workers import held, holding, plugin, wait_for
from PIL import Image

from percodec.pipeline import chunks, coder
from percodec.pipeline.cluster import Cluster

FAST = "--preset fast --keyint 5"


@pytest.fixture
def clip(make_clip):
    """At this frame rate, 10 frames make a segment, and the six segments make two groups."""
    path = make_clip("clip.y4m", 58, tags="F1:1 C420jpeg")
    frames = path.read_bytes().split(b"FRAME\n")
    frames[24:] = [frame[3071::-1] + frame[3072:] for frame in frames[24:]]  # a cut
    path.write_bytes(b"FRAME\n".join(frames))
    return path


@pytest.fixture
def remote(pcenc, cluster, monkeypatch):
    def run(*arguments, check=True):
        with monkeypatch.context() as patch:
            patch.setattr(coder, "encode_picture", None)  # nothing is coded here
            patch.setattr(chunks, "_BATCH_BYTES", 20_000)
            return pcenc(*arguments, "--scheduler", cluster.scheduler_address, check=check)

    return run


@pytest.fixture
def stop_at(monkeypatch):
    """Has Ctrl-C come at a frame that is coded here."""

    def stop(index, planes, sequence, settings, plan, *rest, real=coder.encode_picture, **more):
        if plan.index == index:
            raise KeyboardInterrupt
        return real(planes, sequence, settings, plan, *rest, **more)

    return lambda index: monkeypatch.setattr(coder, "encode_picture", partial(stop, index))


def same(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("pcv", "-q 30"),
        ("pcv", "--lossless"),
        ("mp4", "--keyint 1"),
        ("pcv", "--target-size 20k"),
        ("hevc", "--bitrate 2.5 --passes 1 --max-rate 4 --buffer-size 9"),
        ("hevc", "--bitrate 2.5 --max-rate 3 --buffer-size 9 --low-delay"),
    ],
)
def test_a_cluster_writes_the_bytes_of_a_local_run(pcenc, remote, clip, ffmpeg_exe, suffix, options):
    pcenc(f"clip.y4m here.{suffix} -o here.y4m {FAST} {options}")
    remote(f"clip.y4m there.{suffix} -o there.y4m {FAST} {options}")
    assert same(f"here.{suffix}", f"there.{suffix}") and same("here.y4m", "there.y4m")
    if suffix == "hevc":
        check_hrd(access_units(ffmpeg_exe, "there.hevc"))


@pytest.mark.parametrize("options", ["--bitrate 3", "--bitrate 3 --passes 1", "--low-delay -q 25"])
def test_uneven_durations_give_the_same_bytes_resumed_and_on_a_cluster(
    pcenc, remote, ffmpeg_exe, stop_at, options
):
    lengths = list(islice(cycle((100, 100, 2500, 300, 1400, 100, 900)), 44))
    first, *rest = (Image.fromarray(each.planes[0]) for each in scenes(44))
    first.save("uneven.png", save_all=True, append_images=rest, duration=lengths)
    options = f"--preset fast --max-rate 6 --buffer-size 14 {options}"
    pcenc("uneven.png here.mp4", options)
    stop_at(16)
    pcenc("uneven.png there.mp4 --resume --threads 1", options, check=False)
    assert "resuming after" in remote("uneven.png there.mp4 --resume", options).err
    assert same("here.mp4", "there.mp4")
    subprocess.run([ffmpeg_exe, "-v", "error", "-i", "there.mp4", "-c", "copy", "there.hevc"], check=True)
    # Only the times are checked here, since ffmpeg adds headers and longer start codes.
    _, _, shown = check_hrd([unit | {"bytes": 0} for unit in access_units(ffmpeg_exe, "there.hevc")])
    assert [1000 * (b - a) for a, b in pairwise(sorted(shown))] == lengths[:-1]


def test_a_cut_input_keeps_its_whole_frames(pcenc, remote, clip):
    clip.write_bytes(clip.read_bytes()[:100_000])
    pcenc(f"clip.y4m here.pcv {FAST}", check=False)
    remote(f"clip.y4m there.pcv {FAST}", check=False).fails(1, "whole frames before it (21)")
    assert same("here.pcv", "there.pcv")


def test_a_cluster_goes_on_from_the_middle_of_a_segment(pcenc, remote, clip, stop_at):
    options = f"{FAST} --bitrate 2.5 --max-rate 3 --buffer-size 9"
    pcenc("clip.y4m here.hevc", options)
    stop_at(17)
    pcenc("clip.y4m there.hevc --resume --threads 1", options, check=False)
    assert "after the 15 frames" in remote("clip.y4m there.hevc --resume", options).err
    assert same("here.hevc", "there.hevc")


def test_few_runs_wait_for_a_worker_that_is_then_killed(pcenc, remote, clip, folder, monkeypatch):
    made, waiting = [], []
    monkeypatch.setattr(chunks, "Spool", lambda *a, real=chunks.Spool: made.append(a) or real(*a))
    pcenc(f"clip.y4m here.pcv {FAST}")

    def kill():
        worker = wait_for(lambda: len(held(folder)) == 2 and held(folder))[0]
        assert worker in psutil.Process().children(recursive=True)
        waiting.append(len(made))
        worker.kill()
        os.rename(folder / "held", folder / "released")

    hold, killer = holding(folder), threading.Thread(target=kill, daemon=True)
    killer.start()
    result = remote(f"clip.y4m there.pcv {FAST} --plugin", Path(hold))
    killer.join()
    assert "a worker was lost" in result.err and same("here.pcv", "there.pcv")
    assert 2 <= waiting[0] <= 4 < len(made)


def test_a_worker_may_join_later(pcenc, clip, monkeypatch):
    pcenc(f"clip.y4m here.pcv -f 12 {FAST}")
    places = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", **places) as empty:

        def workers(self, real=Cluster._workers):
            found = real(self)
            empty.scale(1)
            return found

        monkeypatch.setattr(Cluster, "_workers", workers)
        monkeypatch.setattr("percodec.pipeline.cluster._IDLE_SECONDS", 0)
        result = pcenc(f"clip.y4m there.pcv -f 12 {FAST} --scheduler", empty.scheduler_address)
    assert "has no worker" in result.err and same("here.pcv", "there.pcv")


def test_what_a_worker_cannot_do_is_named(remote, clip, folder, monkeypatch):
    remote("clip.y4m out.pcv --keyint -1", check=False).fails(2, "--keyint")
    failing = Path(plugin(folder, "raise ValueError('not here')"))
    remote("clip.y4m out.pcv --plugin", failing, check=False).fails(2, "not here")
    monkeypatch.setattr(chunks, "_codec", lambda: "other")
    remote("clip.y4m out.pcv", check=False).fails(1, "another version of percodec")
    assert not os.path.exists("out.pcv")


def test_tls_without_certificates_is_refused_at_once(pcenc, clip, cluster):
    address, start = cluster.scheduler_address.replace("tcp:", "tls:"), time.monotonic()
    pcenc("clip.y4m out.pcv --scheduler", address, check=False).fails(2, "needs certificates")
    with dask.config.set({f"distributed.comm.tls.{key}": "no.pem" for key in ("ca-file", "client.cert")}):
        pcenc("clip.y4m out.pcv --scheduler", address, check=False).fails(2, "TLS files cannot be read")
    assert time.monotonic() - start < 20


BARE_SCHEDULER = """
import asyncio, sys
sys.modules["percodec"] = None  # so that it cannot be imported
from distributed import Scheduler
async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as own:
        print(own.address, flush=True)
        await own.finished()
asyncio.run(serve())
"""


def test_a_scheduler_without_percodec_is_named(pcenc, clip):
    command = [sys.executable, "-c", BARE_SCHEDULER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as scheduler:
        try:
            result = pcenc("clip.y4m out.pcv --scheduler", scheduler.stdout.readline().strip(), check=False)
        finally:
            scheduler.kill()
    result.fails(1, "scheduler", "cannot import this percodec")
