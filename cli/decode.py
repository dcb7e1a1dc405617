"""pcdec's work, once its arguments are known to be sound."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from typing import Any

from percodec import __version__, jit
from percodec.errors import StreamError
from percodec.media import Output, is_stdout, open_output
from percodec.media.span import Span
from percodec.pipeline.decode import Decoding, compile_decoder
from percodec.pipeline.decode_files import FileDecoding
from percodec.pipeline.decoding import DecodedFrame
from percodec.pipeline.describe import Lines, slice_text, stream_lines

from . import report
from .console import Console
from .jobs import DecodeJob
from .play import player
from .running import BAD_DATA, DONE, refuse_terminal

_MAX_FAULTS_SHOWN = 20


def run_job(job: DecodeJob, console: Console, compile_first: bool) -> int:
    start = time.perf_counter()
    refuse_terminal(job.output)
    console.stdout_has_data = any(is_stdout(name) for name in (job.output, job.json_file) if name)
    jit.on_compile(console.note)
    if compile_first:
        compile_decoder()
        console.note("the decoder's kernels are compiled")
    if job.stream is None:
        return DONE
    with ExitStack() as stack:
        run = _Run(job, console, stack)
        run.read(job.stream, stack.enter_context(player(job.stream)) if job.play else job.output)
    if run.faults:
        return BAD_DATA
    if not (job.info or job.play):
        console.log(report.time_line(time.perf_counter() - start))
    return DONE


class _Run:
    """Reports one pass over a stream. Every file is on `stack`, and damage does not discard them."""

    def __init__(self, job: DecodeJob, console: Console, stack: ExitStack) -> None:
        self._job, self._console, self._stack = job, console, stack
        self._json = (
            report.JsonReport(stack.enter_context(open_output(job.json_file))) if job.json_file else None
        )
        self._stream: dict[str, Any] = {}  # what the first frame says of it
        self._described: Lines = []
        self._frames = self._size = self._fault_count = 0
        self.faults: list[str] = []  # the first few

    def read(self, name: str, output: str | Output | None) -> None:
        job, stop, files = self._job, None, None
        asked = Decoding(
            span=Span(job.start, job.duration),
            skip=job.skip,
            count=job.frames or None,
            headers_only=job.info,
            keep_going=job.keep_going,
            threads=job.threads,
            bit_depth=job.bit_depth,
            max_pixels=job.max_pixels,
            max_memory=job.max_memory,
            grain=job.grain,
        )
        try:
            files = FileDecoding(name, output, self._console, self._stack, asked, job.format)
            with self._console.bar(None), closing(files.frames()) as frames:
                for frame in frames:
                    self._take(frame)
        except StreamError as error:
            stop = error
        if self._json is not None:
            self._json.finish(
                summary={"frames": self._frames, "bytes": self._size},
                stream=self._stream.get("info"),
                sequence=self._stream.get("sequence"),
                errors=[*self.faults, str(stop)] if stop else self.faults,
            )
        if files is not None:
            files.commit()
        if self._frames and not job.play:
            self._console.log(f"\nFrames: {self._frames}")
        if stop is not None:
            kept = f"\n{job.output} has the whole frames before it ({self._frames})"
            self._fault(
                stop,
                f"{kept}; --keep-going goes on past damage"
                if files and files.has_written and not job.play
                else "",
            )
        elif self._fault_count > _MAX_FAULTS_SHOWN:
            self._console.error(f"and {self._fault_count - _MAX_FAULTS_SHOWN} more faults")

    def _fault(self, error: StreamError, outcome: str) -> None:
        self._fault_count += 1
        if self._fault_count <= _MAX_FAULTS_SHOWN:
            self.faults.append(str(error))
            name = "standard input" if self._job.stream == "-" else self._job.stream
            self._console.error(f"{name}: {error}{outcome}")

    def _take(self, frame: DecodedFrame) -> None:
        if frame.fault is not None:
            self._fault(frame.fault, " (concealed)" if frame.picture else "")
        if frame.picture is None and frame.unit is None:
            return
        self._frames += 1
        facts: dict[str, Any] = {"frame": frame.index, "concealed": frame.lost}
        if (unit := frame.unit) is not None:
            self._size += unit.size
            self._stream = self._stream or {"info": unit.info, "sequence": unit.sequence}
            if not self._job.play:
                self._log(frame)
            facts |= {"qp": unit.coded.header.qp, "bytes": unit.size, "hash": unit.hash and unit.hash.kind}
            facts |= {} if self._job.info else {"seconds": frame.seconds}
        if self._json is not None:
            self._json.frame(facts)

    def _log(self, frame: DecodedFrame) -> None:
        console, info, unit = self._console, self._job.info, frame.unit
        assert unit is not None
        if not self._described and not info:
            console.log(f"percodec {__version__} decoder\n")
        if (lines := stream_lines(unit)) != self._described:
            (console.show if info else console.log)(report.labelled(lines) + "\n")
            self._described = lines
        check = "no hash" if unit.hash is None else unit.hash.kind
        if unit.hash is not None and not info:
            check += " failed" if frame.lost else " OK"
        timing = "" if info else f" [DT {frame.seconds:6.3f}]"
        console.log(f"POC {frame.index:4d} {slice_text(unit)} {8 * unit.size:10d} bits{timing} [{check}]")
