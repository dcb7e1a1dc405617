"""pcdec's work, once its arguments are known to be sound."""

from __future__ import annotations

import io
import os
import sys
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO

from percodec import __version__, jit
from percodec.bitstream.params import SLICE_LETTERS
from percodec.bitstream.reader import StreamPicture
from percodec.decoder import compile_all
from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import Sink, is_stdout, magic, open_output, open_sink
from percodec.media.common import require_pyav
from percodec.media.reader import HEAD_BYTES
from percodec.picture import UNSPECIFIED, Format, Picture
from percodec.pipeline.decoding import DecodedFrame, decode_stream, list_stream
from percodec.pipeline.samples import heif_losses, shown_format
from percodec.tools import lossless

from . import report
from .console import Console
from .jobs import DecodeJob
from .running import BAD_DATA, DONE, refuse_terminal

if TYPE_CHECKING:
    from percodec.media.movie.hevc import HevcTrack

_MAX_FAULTS_SHOWN = 20
_SITINGS = ("left", "centre", "top left", "top", "bottom left", "bottom")


def run_job(job: DecodeJob, console: Console, compile_first: bool) -> int:
    start = time.perf_counter()
    refuse_terminal(job.output)
    console.stdout_has_data = any(is_stdout(name) for name in (job.output, job.json_file) if name)
    jit.on_compile(console.note)
    if compile_first:
        compile_all()
        lossless.compile_all()
        console.note("the decoder's kernels are compiled")
    if job.stream is None:
        return DONE
    with ExitStack() as stack:
        run = _Run(job, console, stack)
        run.read(_open_stream(job.stream, stack))
    if run.faults:
        return BAD_DATA
    if not job.info:
        console.log(report.time_line(time.perf_counter() - start))
    return DONE


def _open_stream(name: str, stack: ExitStack) -> BinaryIO:
    if name != "-":
        try:
            return stack.enter_context(open(name, "rb"))
        except OSError as error:
            raise MediaError(f"cannot read {name}: {error.strerror}; check the path") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise MediaError("nothing is piped to standard input; pipe a stream in, or name a file")
    return sys.stdin.buffer


def _open_track(file: BinaryIO, name: str, console: Console, stack: ExitStack) -> HevcTrack | None:
    """None unless the file is a container."""
    head = file.peek(HEAD_BYTES) if isinstance(file, io.BufferedReader) else b""
    if not magic.is_movie(head):
        return None
    title = "standard input" if name == "-" else name
    require_pyav(f"{title} is {magic.content(head)}, and reading it")
    from percodec.media.movie import hevc, opening

    path = name if name != "-" and os.path.isfile(name) else opening.spooled(b"", file, stack)
    return hevc.HevcTrack(path, title, console.warn, stack)


class _Run:
    """One pass over a stream. Every file is on `stack`; damage in the stream does not discard them."""

    def __init__(self, job: DecodeJob, console: Console, stack: ExitStack) -> None:
        self._job, self._console, self._stack = job, console, stack
        self._json = (
            report.JsonReport(stack.enter_context(open_output(job.json_file))) if job.json_file else None
        )
        self._sink: Sink | None = None
        self._first: StreamPicture | None = None
        self._last: StreamPicture | None = None
        self._frames = self._size = self._fault_count = 0
        self.faults: list[str] = []  # the first few

    def read(self, file: BinaryIO) -> None:
        stop = None
        try:
            with self._console.bar(None), closing(self._frames_of(file)) as frames:
                for frame in frames:
                    self._take(frame)
        except StreamError as error:
            stop = error
        if self._json is not None:
            first = self._first
            self._json.finish(
                summary={"frames": self._frames, "bytes": self._size},
                stream=first and first.info,
                sequence=first and first.sequence,
                errors=[*self.faults, str(stop)] if stop else self.faults,
            )
        if self._sink is not None:
            self._sink.commit()
        if self._frames:
            self._console.log(f"\nFrames: {self._frames}")
        if stop is not None:
            kept = f"\n{self._job.output} has the whole frames before it ({self._frames})" * bool(self._sink)
            self._fault(stop, kept and f"{kept}; --keep-going goes on past damage")
        elif self._fault_count > _MAX_FAULTS_SHOWN:
            self._console.error(f"and {self._fault_count - _MAX_FAULTS_SHOWN} more faults")

    def _frames_of(self, file: BinaryIO) -> Generator[DecodedFrame, None, None]:
        """Those that were asked for, and that a container's edit list does not hide."""
        job = self._job
        track = _open_track(file, str(job.stream), self._console, self._stack)
        first = job.skip + (track.first if track else 0)
        ends = [first + job.frames] if job.frames else []
        ends += [track.end] if track and track.has_hidden_end else []
        with closing(self._decoded(io.BufferedReader(track) if track else file, first)) as frames:
            for frame in frames:
                if track and track.fault and frame.index >= track.end:
                    raise track.fault
                if track and frame.picture:
                    frame = replace(frame, picture=track.shown(frame.picture, frame.index))
                if frame.fault or first <= frame.index < min(ends, default=frame.index + 1):
                    yield frame
                if (frame.unit or frame.lost) and any(frame.index + 1 >= end for end in ends):
                    break
            else:
                if track and track.fault:
                    raise track.fault
        if job.skip and not self._frames:
            raise SettingsError(f"cannot skip {job.skip} frames: the stream has no more; lower -fs")
        if job.frames and self._frames < job.frames:
            self._console.warn(f"{job.frames} frames were asked for, but there are only {self._frames}")

    def _decoded(self, file: BinaryIO, first: int) -> Generator[DecodedFrame, None, None]:
        job = self._job
        if job.info:
            return list_stream(file, max_pixels=job.max_pixels, keep_going=job.keep_going)
        return decode_stream(
            file,
            first=first,
            threads=job.threads,
            bit_depth=job.bit_depth,
            max_pixels=job.max_pixels,
            keep_going=job.keep_going,
            progress=self._console.advance,
        )

    def _fault(self, error: StreamError, outcome: str) -> None:
        self._fault_count += 1
        if self._fault_count <= _MAX_FAULTS_SHOWN:
            self.faults.append(str(error))
            name = "standard input" if self._job.stream == "-" else self._job.stream
            self._console.error(f"{name}: {error}{outcome}")

    def _take(self, frame: DecodedFrame) -> None:
        if frame.fault is not None:
            self._fault(frame.fault, " (concealed)" if frame.picture else "")
        if frame.picture is not None and self._job.output is not None:
            self._write(frame.picture, self._job.output)
        if frame.picture is None and frame.unit is None:
            return
        self._frames += 1
        facts: dict[str, Any] = {"frame": frame.index, "concealed": frame.lost}
        if (unit := frame.unit) is not None:
            self._size += unit.size
            for message in heif_losses(str(self._job.stream), unit):
                self._console.warn(message)
            self._log(unit, frame)
            facts |= {"qp": unit.coded.header.qp, "bytes": unit.size, "hash": unit.hash and unit.hash.kind}
            facts |= {} if self._job.info else {"seconds": frame.seconds}
        if self._json is not None:
            self._json.frame(facts)

    def _write(self, picture: Picture, name: str) -> None:
        if self._sink is None:
            self._sink = self._stack.enter_context(open_sink(name, picture.format, warn=self._console.warn))
        self._sink.write(picture)

    def _log(self, unit: StreamPicture, frame: DecodedFrame) -> None:
        console, info = self._console, self._job.info
        if self._last is None and not info:
            console.log(f"percodec {__version__} decoder\n")
        if self._last is None or _description(unit) != _description(self._last):
            (console.show if info else console.log)(report.labelled(_description(unit)) + "\n")
        self._first, self._last = self._first or unit, unit
        check = "no hash" if unit.hash is None else unit.hash.kind
        if unit.hash is not None and not info:
            check += " failed" if frame.lost else " OK"
        timing = "" if info else f" [DT {frame.seconds:6.3f}]"
        qp, bits = unit.coded.header.qp, 8 * unit.size
        kind = f"TId: {unit.coded.position.layer} ( {SLICE_LETTERS[unit.coded.type]}-SLICE"
        console.log(f"POC {unit.index:4d} {kind}, QP {qp} ) {bits:10d} bits{timing} [{check}]")


def _description(unit: StreamPicture) -> list[tuple[str, str]]:
    info, format = unit.info, shown_format(unit)
    kind = f"standard HEVC, {info.profile}, level {info.level}" + ", in HEIF" * bool(unit.heif)
    if unit.heif and unit.heif.grid:
        kind += f", as a grid of {1 + len(unit.heif.grid.rest)} tiles"
    return [
        ("Stream", f"native, version {info.version}" if unit.sequence.native else kind),
        ("Pictures", report.format_text(format)),
        ("Signalled", ", ".join(_signalled(format)) or "nothing more"),
        *report.sequence_lines(unit.sequence),
    ]


def _signalled(format: Format) -> list[str]:
    facts = [] if format.full_range is None else ["full range" if format.full_range else "limited range"]
    codes = {"primaries": format.primaries, "transfer": format.transfer, "matrix": format.matrix}
    facts += [f"{name} {code}" for name, code in codes.items() if code != UNSPECIFIED]
    if format.siting is not None:
        facts.append(f"chroma at {_SITINGS[format.siting]}")
    if format.aspect is not None:
        facts.append(f"sample aspect {format.aspect.numerator}:{format.aspect.denominator}")
    if format.interlace != "p":
        facts.append(f"interlace {format.interlace}")
    return facts + [name for name, _ in format.metadata]
