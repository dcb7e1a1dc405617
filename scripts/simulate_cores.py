"""Says how much faster many cores would code a clip, on a machine that has few.

The real encoder and decoder run on as many threads as there are cores to simulate, but in slow motion: after
each piece of work, a thread sleeps for a multiple of the time that it took. So the jobs have their measured
times and their real dependencies, and hardly compete for the real cores. Memory and caches are not simulated.

Outside the kernels, Python holds the GIL but numpy mostly does not. The first figure lets one thread at a time
do such work, and the second lets all, so the truth lies between them.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain, cycle, islice
from typing import Any
from unittest import mock

import click

import percodec
from percodec import Picture, study
from percodec.jit.programs import Program
from percodec.pipeline import memory

_SLOWER_A_CORE = 1.5  # so that all the threads together need less than one real core


class SlowMotion:
    def __init__(self, factor: float, gil: AbstractContextManager[Any]) -> None:
        self._factor, self._gil, self._own = factor, gil, threading.local()
        self.inside: list[float] = []  # the seconds of each kernel
        self.outside: list[float] = []  # and of the work before it

    def _sleep_for(self, record: list[float]) -> None:
        """Draws out this thread's work since it last slept."""
        seconds = time.thread_time() - getattr(self._own, "woke", 0)
        record.append(seconds)
        time.sleep(seconds * (self._factor - 1))
        self._own.woke = time.thread_time()

    @contextmanager
    def on(self) -> Iterator[None]:
        run = Program.run

        def slowly(program: Program, arguments: bytes, result: Any) -> None:
            with self._gil:
                self._sleep_for(self.outside)
            run(program, arguments, result)
            self._sleep_for(self.inside)

        self._own.woke = time.thread_time()
        with mock.patch.object(Program, "run", slowly):
            yield


def gain(work: Callable[[int], object], cores: int, *, serial: bool) -> tuple[float, float]:
    """Returns the speed over that of one core, and the share of the work that is outside the kernels."""
    factor = _SLOWER_A_CORE * cores
    motion, start = SlowMotion(factor, threading.Lock() if serial else nullcontext()), time.perf_counter()
    with motion.on(), mock.patch.object(memory, "usable_cores", lambda: cores):
        work(cores)
    seconds = sum(motion.inside) + sum(motion.outside)
    return seconds * factor / (time.perf_counter() - start), sum(motion.outside) / seconds


def to_and_fro(pictures: list[Picture], frames: int) -> Iterator[Picture]:
    """Makes a long clip without cuts from a short one."""
    return islice(cycle(chain(pictures, pictures[-2:0:-1])), frames)


@click.command(help=__doc__)
@click.argument("clip", type=click.Path(exists=True, dir_okay=False))
@click.option("--cores", "counts", type=click.IntRange(1), multiple=True, default=(16, 64), show_default=True)
@click.option("--frames", type=click.IntRange(1), default=600, show_default=True, help="Played to and fro.")
@click.option("--config", default="default", show_default=True)
@click.option("--preset", default="fast", show_default=True)
@click.option("--qp", type=float, default=30, show_default=True)
def main(clip: str, counts: tuple[int, ...], frames: int, config: str, **settings: Any) -> None:
    with study.clip(clip, frames=min(frames, 60)).open() as source:
        pictures, stream = list(source), list[bytes]()

    def encode(threads: int, count: int = frames) -> None:
        stream[:] = percodec.encode_frames(to_and_fro(pictures, count), config, threads=threads, **settings)

    def decode(threads: int) -> None:
        deque(percodec.decode_frames(b"".join(stream), threads=threads), 0)

    encode(1, 3)  # these load the kernels
    decode(1)
    click.echo("| | Cores | Speed over one core | Outside the kernels |\n|---|---:|---:|---:|")
    for cores in counts:
        for name, work in (("Encoding", encode), ("Decoding", decode)):
            (least, share), (most, _) = (gain(work, cores, serial=serial) for serial in (True, False))
            click.echo(f"| {name} | {cores} | {least:.1f} to {most:.1f} | {share:.0%} |")


if __name__ == "__main__":
    main()
