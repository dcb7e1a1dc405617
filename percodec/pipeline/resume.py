"""Keeps the finished runs of an encode in a folder beside its output, so that it can go on later.

The stream and the frames' figures only grow. The state, which is replaced whole after each run, says how
much of them counts, so a kill at any moment damages nothing. No file here is a pickle, which could run code.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from percodec.encoder.rate.controller import Checkpoint
from percodec.encoder.rate.two_pass import FirstPassStats
from percodec.errors import MediaError
from percodec.media import Warn, open_output
from percodec.media.output import remove_drafts
from percodec.picture import MAX_PIXELS, Picture
from percodec.pipeline import identity
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.frames import EncodedFrame
from percodec.pipeline.statistics import Quality
from percodec.settings import Settings
from percodec.settings.reference import config_text

SUFFIX = ".resume"
_STATE, _STREAM, _FRAMES, _STATS, _LOCK = "state.json", "stream.part", "frames.part", "stats.part", "lock"
_CHANGES = {"codec": "percodec has", "settings": "the settings have", "input": "the input has"}


def marks_of(settings: Settings, samples: str) -> dict[str, str]:
    """Returns what must stay the same for kept runs to hold."""
    lists = [str(settings.scaling_list_file)] if settings.scaling_list == "file" else []
    unnamed = replace(settings, input_file=None, bitstream_file=None, recon_file=None, max_memory=None)
    own = identity.digest(config_text(unnamed), identity.content([*lists, *settings.plugins]))
    return {"codec": identity.codec(), "settings": own, "input": samples}


class _Log:
    """This file only grows, and knows the digest of all that it holds."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path, self._summed = path, hashlib.sha256()
        self._file = stack.enter_context(open(path, "a+b", buffering=0))  # noqa: SIM115

    def cut(self, size: int) -> list[Any]:
        """Drops what lies beyond that size. Gives the mark of the rest."""
        self._file.truncate(min(size, self._file.seek(0, os.SEEK_END)))
        self._file.seek(0)
        self._summed = hashlib.file_digest(self._file, "sha256")
        return self.mark()

    def add(self, data: bytes) -> None:
        self._summed.update(data)
        while data:
            data = data[self._file.write(data) :]

    def mark(self) -> list[Any]:
        """Returns its size and digest, once it is safe from a power cut."""
        os.fsync(self._file.fileno())
        return [self._file.tell(), self._summed.hexdigest()]


class ResumeFolder:
    """Its `with` block removes the folder at a normal end. `start` is where the encode goes on."""

    def __init__(self, output: str, note: Warn, warn: Warn) -> None:
        from filelock import FileLock, Timeout  # only --resume pays for the import, and for its fork handlers

        self.folder, self.start = Path(output + SUFFIX), Checkpoint()
        self._note, self._warn, self._stack = note, warn, ExitStack()
        self._marks: dict[str, str] = {}
        with self._reporting(), ExitStack() as stack:
            self.folder.mkdir(exist_ok=True)
            try:
                stack.enter_context(FileLock(self.folder / _LOCK, timeout=0))
            except Timeout:
                raise MediaError(f"another encode is using {self.folder}; wait for it, or stop it") from None
            self._logs = {name: _Log(self.folder / name, stack) for name in (_STREAM, _FRAMES, _STATS)}
            remove_drafts(self.folder / _STATE)
            self._is_worth_keeping = (self.folder / _STATE).exists()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if kind is not None and self._is_worth_keeping:
            self._note(f"the work so far is kept in {self.folder}; the same command goes on from there")
            return
        for name in (_STATE, *self._logs, _LOCK):
            with suppress(OSError):
                (self.folder / name).unlink()
        with suppress(OSError):  # someone else's file may be in it
            self.folder.rmdir()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MediaError(
                f"cannot keep the finished runs in {self.folder}: {error.strerror or error}; "
                "free some space or write elsewhere"
            ) from error

    def load(self, marks: dict[str, str]) -> None:
        """Takes up what is kept, if it was made with these `marks_of`. Else it says why not."""
        self._marks = marks
        with self._reporting():
            fault = self._fault() if self._is_worth_keeping else None
            if fault:
                self._warn(f"{fault}, so the encode starts again")
                (self.folder / _STATE).unlink()
                self._is_worth_keeping = False
            for log in () if self._is_worth_keeping else self._logs.values():
                log.cut(0)
        if self.start.frame:
            self._note(f"resuming after the {self.start.frame} frames that {self.folder} holds")

    def _fault(self) -> str | None:
        with suppress(ValueError, KeyError, TypeError, AttributeError, IndexError):
            state = json.loads((self.folder / _STATE).read_bytes())
            if changed := [name for name in _CHANGES if state["marks"][name] != self._marks[name]]:
                return f"{_CHANGES[changed[0]]} changed since {self.folder} was written"
            is_sound = state.pop("check") == identity.digest(json.dumps(state))
            if is_sound and all(log.cut(state[name][0]) == state[name] for name, log in self._logs.items()):
                self.start = Checkpoint.from_json(state["start"])
                return None
        return f"{self.folder} is damaged"

    def _save(self, start: Checkpoint) -> None:
        state: dict[str, Any] = {"marks": self._marks, "start": asdict(start)}
        state |= {name: log.mark() for name, log in self._logs.items()}
        with open_output(self.folder / _STATE) as output:
            output.write(json.dumps(state | {"check": identity.digest(json.dumps(state))}).encode())
        self._is_worth_keeping = True

    def first_pass(self, make: Callable[[], FirstPassStats]) -> FirstPassStats:
        """Returns the first pass's stats, which are made only if none are kept."""
        log = self._logs[_STATS]
        if log.path.stat().st_size:
            with np.load(log.path, allow_pickle=False) as arrays:
                return FirstPassStats(**arrays)
        stats, packed = make(), io.BytesIO()
        np.savez(packed, **stats._asdict())
        with self._reporting():
            log.add(packed.getvalue())
            self._save(self.start)
        return stats

    def pictures(self, bit_depth: int | None, threads: int) -> Iterator[Picture]:
        """Yields what the kept frames decode to. Take them before any more are kept."""
        with open(self._logs[_STREAM].path, "rb") as file:
            frames = decode_stream(file, threads=threads, bit_depth=bit_depth, max_pixels=2 * MAX_PIXELS)
            yield from (frame.picture for frame in islice(frames, self.start.frame) if frame.picture)

    def joined(
        self, coded: Generator[EncodedFrame | Checkpoint, None, None]
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        """Yields the kept frames, and then those that are `coded` from `start` on, which it keeps too."""
        with closing(coded):
            with (
                open(self._logs[_STREAM].path, "rb") as stream,
                open(self._logs[_FRAMES].path, "rb") as lines,
            ):
                yield from (_frame(json.loads(line), stream.read) for line in lines)
            for item in coded:
                with self._reporting():
                    if isinstance(item, Checkpoint):
                        self._save(item)
                    else:
                        self._logs[_STREAM].add(item.data)
                        self._logs[_FRAMES].add(_line(item))
                yield item


def _line(frame: EncodedFrame) -> bytes:
    facts = asdict(replace(frame, reconstruction=None, maps={})) | {"data": len(frame.data)}
    del facts["time"], facts["duration"], facts["tiles"], facts["alpha_tiles"]  # they are set later
    return json.dumps(facts, default=lambda number: number.item()).encode() + b"\n"


def _frame(facts: dict[str, Any], read: Callable[[int], bytes]) -> EncodedFrame:
    quality = facts["quality"] and replace(Quality(**facts["quality"]), psnr=tuple(facts["quality"]["psnr"]))
    lists = tuple(map(tuple, facts["lists"]))
    return replace(EncodedFrame(**facts), data=read(facts["data"]), lists=lists, quality=quality)
