"""Says how much faster many cores would code a clip, on a machine that has few.

The real encoder and decoder run on as many threads as there are cores to simulate, but in slow motion: after
each piece of work, a thread sleeps for a multiple of the time that it took. So the jobs have their measured
times and their real dependencies, and hardly compete for the real cores.

Neither the GIL nor the memory's speed is simulated. docs/speed.md says what bound the GIL sets.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, cycle, islice
from typing import Any
from unittest import mock

import click

import percodec
from percodec import Picture, study
from percodec.jit.programs import Program
from percodec.pipeline import memory

_SHORTEST_SLEEP = 0.003  # seconds; shorter ones would add much work of their own


def gain(work: Callable[[int], object], cores: int, factor: float) -> float:
    """Returns the speed over that of one core. All work takes `factor` times as long as it really does."""
    own, run, worked = threading.local(), Program.run, list[float]()

    def draw_out() -> None:
        seconds = time.thread_time() - getattr(own, "woke", 0)
        if seconds * factor > _SHORTEST_SLEEP:
            worked.append(seconds)
            time.sleep(seconds * (factor - 1))
            own.woke = time.thread_time()

    def slowly(program: Program, arguments: bytes, result: Any) -> None:
        run(program, arguments, result)
        draw_out()

    own.woke, start = time.thread_time(), time.perf_counter()
    with mock.patch.object(Program, "run", slowly), mock.patch.object(memory, "usable_cores", lambda: cores):
        work(cores)
    return sum(worked) * factor / (time.perf_counter() - start)


def to_and_fro(pictures: list[Picture], frames: int) -> Iterator[Picture]:
    """Makes a long clip without cuts from a short one."""
    return islice(cycle(chain(pictures, pictures[-2:0:-1])), frames)


@click.command(help=__doc__)
@click.argument("clip", type=click.Path(exists=True, dir_okay=False))
@click.option("--cores", "counts", type=click.IntRange(1), multiple=True, default=(16, 64), show_default=True)
@click.option("--frames", type=click.IntRange(1), default=600, show_default=True, help="Played to and fro.")
@click.option("--slower", default=20.0, show_default=True, help="Keep it above the gain over the real cores.")
@click.option("--config", default="default", show_default=True)
@click.option("--preset", default="fast", show_default=True)
@click.option("--qp", type=float, default=30, show_default=True)
def main(
    clip: str, counts: tuple[int, ...], frames: int, slower: float, config: str, **settings: Any
) -> None:
    with study.clip(clip, frames=min(frames, 60)).open() as source:
        pictures, stream = list(source), list[bytes]()

    def encode(threads: int, count: int = frames) -> None:
        stream[:] = percodec.encode_frames(to_and_fro(pictures, count), config, threads=threads, **settings)

    def decode(threads: int) -> None:
        deque(percodec.decode_frames(b"".join(stream), threads=threads), 0)

    encode(1, 3)  # these load the kernels
    decode(1)
    for cores in counts:
        gains = [gain(work, cores, slower) for work in (encode, decode)]
        click.echo(
            f"{cores} cores encode {gains[0]:.1f} times as fast as one, and decode {gains[1]:.1f} times"
        )


if __name__ == "__main__":
    main()
