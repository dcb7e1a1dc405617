import contextlib
import threading
import time
from types import SimpleNamespace

import pytest

from percodec.errors import SettingsError
from percodec.pipeline import memory
from percodec.pipeline.memory import PIXELS_AT_ONCE, pixels_at_once
from percodec.pipeline.workers import in_parallel, thread_count


def run(work, items, threads, area=1):
    return in_parallel(work, items, threads=threads, pixels=lambda _: area)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 4, 11])
def test_results_come_in_order_and_before_the_inputs_failure(threads, count):
    def items():
        yield from range(count)
        raise OSError("cut")

    def work(item, *_):
        time.sleep(0.002 * (item % 3))
        return item

    results = []
    with pytest.raises(OSError, match="cut"):
        for result in run(work, items(), threads):
            results.append(result)
    assert results == list(range(count))


@pytest.mark.parametrize(("area", "most"), [(1, 8), (PIXELS_AT_ONCE // 2, 2), (PIXELS_AT_ONCE, 1)])
def test_few_items_are_held(area, most):
    read = []
    items = (read.append(item) or item for item in range(40))
    assert max(len(read) - done for done in run(lambda item, *_: item, items, 4, area)) == most


def test_the_next_gops_first_picture_does_not_wait_for_the_whole_of_this_one():
    started = threading.Event()

    def work(item, *_):
        if item == 33:
            started.set()
        return item != 2 or started.wait(10)

    def needs(item):
        return () if item == 0 else (0,) if item == 1 else (33,) if item > 33 else (1,)

    assert all(in_parallel(work, range(65), threads=2, pixels=lambda _: 1280 * 720, needs=needs))


def test_frames_run_at_once():
    barrier = threading.Barrier(3, timeout=10)
    assert sorted(run(lambda *_: barrier.wait(), range(3), 3)) == [0, 1, 2]


@pytest.mark.parametrize(
    ("count", "area", "shares"),
    [(1, 1, [4]), (2, 1, [2, 2]), (4, 1, [1, 1, 1, 1]), (2, PIXELS_AT_ONCE, [4, 4])],
)
def test_spare_threads_go_inside_pictures(count, area, shares):
    assert list(run(lambda _, threads, __: threads, range(count), 4, area)) == shares


def test_an_urgent_job_gets_every_thread():
    options = {"threads": 4, "pixels": lambda _: 1, "is_urgent": lambda item: item == 2}
    assert list(in_parallel(lambda _, threads, __: threads, range(4), **options)) == [1, 1, 4, 1]


def test_a_job_that_runs_alone_gets_every_thread():
    def needs(item):
        return range(4) if item == 4 else ()

    shares = in_parallel(lambda _, threads, __: threads, range(5), threads=4, pixels=bool, needs=needs)
    assert list(shares) == [1, 1, 1, 1, 4]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_job_starts_after_those_that_it_needs(threads):
    done = set()

    def needs(item):
        return [item // 2, max(item - 4, 0)] if item else []

    def work(item, *_):
        ready = done.issuperset(needs(item))
        time.sleep(0.002 * (item % 3))
        done.add(item)
        return ready

    assert list(in_parallel(work, range(40), threads=threads, pixels=bool, needs=needs)) == [True] * 40


@pytest.mark.parametrize(("awaited_first", "first"), [(True, {2, 3}), (False, {0, 1})])
def test_jobs_that_others_need_go_first_if_asked(awaited_first, first):
    needs, started, both = {4: (2, 3)}, [], threading.Barrier(2, timeout=10)

    def work(item, *_):
        started.append(item)
        if len(started) <= 2:
            both.wait()

    options = {"needs": lambda item: needs.get(item, (-1,)), "awaited_first": awaited_first}
    assert len(list(in_parallel(work, range(5), threads=2, pixels=bool, **options))) == 5
    assert set(started[:2]) == first


def test_a_later_failure_does_not_hold_up_the_jobs_before_it():
    failed, areas, results = threading.Event(), [1, PIXELS_AT_ONCE - 1, 2], []

    def work(item, *_):
        if item == 2:
            failed.set()
            raise OSError("broken")
        return failed.wait(10)

    def take():
        with contextlib.suppress(OSError):
            needs = {0: (), 1: (0,), 2: ()}.get
            results.extend(in_parallel(work, range(3), threads=2, pixels=areas.__getitem__, needs=needs))

    taker = threading.Thread(target=take, daemon=True)
    taker.start()
    taker.join(5)
    assert results == [True, True]


def test_closing_stops_the_workers():
    started, stopped = threading.Event(), threading.Event()

    def work(item, _, progress):
        if item == 0:
            return started.wait(10)
        try:
            for _ in range(2000):
                started.set()
                progress(0)
                time.sleep(0.01)
        finally:
            stopped.set()

    results = run(work, range(2), 2)
    assert next(results)
    results.close()
    assert stopped.wait(5)


def test_thread_counts():
    assert thread_count(None) == thread_count(0) >= 1
    with pytest.raises(SettingsError):
        thread_count(-1)


@pytest.mark.parametrize(
    ("cores", "threads", "free", "limit", "pictures"),
    [(2, 16, 64e9, None, 3), (16, 16, 64e9, None, 16), (16, 8, 64e9, None, 8), (16, 16, 3e9, None, 4),
     (16, 16, 64e9, 1.7e9, 5), (16, 16, 64e9, 1e8, 0)],
)  # fmt: skip
def test_the_pictures_at_work_follow_the_cores_and_the_memory(
    monkeypatch, cores, threads, free, limit, pictures
):
    monkeypatch.setattr(memory, "usable_cores", lambda: cores)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=free))
    assert pixels_at_once(threads, limit, cost=2, held=5e8) // (2 * 1920 * 1080) == pictures
