"""Sharing one picture among threads: independent jobs, and the wavefront."""

import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from percodec import Chroma, Format, Picture
from percodec.media import convert
from percodec.threads import share
from percodec.tools.wavefront import each_ctu


def grid(rows, columns, wavefronts=True):
    return SimpleNamespace(sequence=SimpleNamespace(rows=rows, columns=columns, wavefronts=wavefronts))


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_results_keep_the_order_of_the_jobs(threads, count):
    def work(job):
        time.sleep(0.001 * (count - job))
        return job * job

    assert share(work, range(count), threads) == [job * job for job in range(count)]


def test_jobs_run_at_once_and_the_caller_takes_one():
    barrier = threading.Barrier(3, timeout=10)
    threads = share(lambda _: (barrier.wait(), threading.get_ident())[1], range(3), 3)
    assert len(set(threads)) == 3 and threading.get_ident() in threads


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_stops_further_jobs_and_leaves_no_thread(failure):
    started, before = [], set(threading.enumerate())

    def work(job):
        started.append(job)
        if job == 1:
            raise failure
        time.sleep(0.01)

    with pytest.raises(failure):
        share(work, range(1000), 3)
    assert len(started) < 500 and set(threading.enumerate()) <= before


@pytest.mark.parametrize("threads", [1, 2, 3, 16])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 9), (7, 1), (6, 2), (5, 3), (9, 30), (3, 200)])
def test_each_ctu_comes_once_and_after_those_that_it_needs(rows, columns, threads):
    done, rng, fractions = np.zeros((rows, columns), int), np.random.default_rng(threads), []
    delays = rng.random(done.shape) * 0.002

    def start_row(row):
        def code(first, end):
            assert done[row, :first].all() and (row == 0 or done[row - 1, : end + 1].all())
            time.sleep(delays[row, first])
            done[row, first:end] += 1

        return code

    each_ctu(grid(rows, columns), threads, start_row, fractions.append)
    assert (done == 1).all() and sum(fractions) == pytest.approx(1)


def test_without_wavefronts_the_order_is_that_of_the_raster():
    runs = []
    each_ctu(grid(3, 40, wavefronts=False), 4, lambda row: lambda *run: runs.append((row, *run)))
    assert runs == [(row, *run) for row in range(3) for run in ((0, 32), (32, 40))]


def test_a_thread_that_is_held_up_does_not_stop_the_rows_below():
    reached = threading.Event()

    def start_row(row):
        def code(_first, end):
            if row == 2:
                reached.set()
            if (row, end) == (0, 40):
                assert reached.wait(10)

        return code

    each_ctu(grid(4, 40), 2, start_row)


def test_a_failed_run_ends_the_wavefront():
    def start_row(row):
        assert row <= 1
        return lambda *_: 1 / (row - 1)

    with pytest.raises(ZeroDivisionError):
        each_ctu(grid(8, 20), 4, start_row)


def test_colour_conversion_is_the_same_on_any_threads():
    format = Format(width=700, height=500, chroma=Chroma.YUV444, rgb=True)
    picture = Picture(format, tuple(np.random.default_rng(0).integers(0, 256, (3, 500, 700), np.uint8)))
    one, many = (convert(picture, Format(width=700, height=500), threads).planes for threads in (1, 4))
    assert all(map(np.array_equal, one, many))
