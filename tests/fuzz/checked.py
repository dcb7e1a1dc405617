"""Decodes streams in a child process that has bounds checks on, and that may crash or hang."""

import hashlib
import io
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

MAX_PIXELS = 256 * 256
HANG_SECONDS = 60
COMPILE_SECONDS = 1800


class Outcome(NamedTuple):
    kind: str  # decoded or refused; a fault is bounds, exception, crash or hang
    detail: str  # a hash of the samples, or the message

    @property
    def is_fault(self):
        return self.kind not in ("decoded", "refused")


# Slow searches count once here, or most headers that have one would be refused unread.
@mock.patch("percodec.bitstream.validate.pixel_weight", lambda _: 1)
def decode(data, keep_going=False, threads=1):
    from percodec import StreamError
    from percodec.pipeline.decoding import decode_stream

    digest, faults = hashlib.sha256(), []
    try:
        for frame in decode_stream(
            io.BytesIO(data), threads=threads, max_pixels=MAX_PIXELS, keep_going=keep_going
        ):
            faults += [str(frame.fault)] if frame.fault else []
            for plane in (*frame.picture.planes, frame.picture.alpha) if frame.picture else ():
                digest.update(b"" if plane is None else plane.tobytes())
        if b"\0\0\1\x6c\1" in data:  # a movie unit
            remux(data)
    except StreamError as error:
        faults.append(str(error))
    except Exception as error:
        return Outcome(
            "bounds" if "went out of bounds" in str(error) else "exception", traceback.format_exc()
        )
    return Outcome("refused", faults[0]) if faults else Outcome("decoded", digest.hexdigest())


def remux(data):
    """Takes the other tracks into MKV, with and without a seek."""
    import percodec

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (source := Path(folder, "in.pcv")).write_bytes(data)
        with suppress(percodec.PercodecError):
            percodec.decode_file(source, Path(folder, "out.mkv"), start=2, max_pixels=MAX_PIXELS)
        with suppress(percodec.PercodecError):
            percodec.decode_file(source, Path(folder, "out.mkv"), max_pixels=MAX_PIXELS)


def serve():
    from percodec import decoder
    from percodec.jit.memory import CHECKED
    from percodec.tools import lossless

    assert CHECKED
    decoder.compile_all()
    lossless.compile_all()
    outcome = Outcome("ready", "")
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            pickle.dump(tuple(outcome), sys.stdout.buffer)
            sys.stdout.buffer.flush()
            outcome = decode(*pickle.load(sys.stdin.buffer))


def _listen(pipe, answers):
    with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        while True:
            answers.put(Outcome(*pickle.load(pipe)))
    answers.put(Outcome("crash", "the decoder's process died"))


class CheckedDecoder:
    """A context manager. After a crash or a hang, the next call starts a new child."""

    def __init__(self, arguments=(__file__,)):
        self._arguments, self.child = arguments, None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.child:
            self.child.kill()
            with suppress(OSError), self.child:
                self.child = None

    def _start(self):
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
        command, pipe = [sys.executable, *self._arguments], subprocess.PIPE
        self.child, self._answers = (
            subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment),
            queue.Queue(),
        )
        threading.Thread(target=_listen, args=(self.child.stdout, self._answers), daemon=True).start()
        assert self._answers.get(timeout=COMPILE_SECONDS).kind == "ready", "the checked decoder did not start"

    def __call__(self, data, keep_going=False, threads=1, seconds=HANG_SECONDS):
        if not self.child:
            self._start()
        with suppress(OSError):
            pickle.dump((data, keep_going, threads), self.child.stdin)
            self.child.stdin.flush()
        try:
            outcome = self._answers.get(timeout=seconds)
        except queue.Empty:
            outcome = Outcome("hang", f"no answer in {seconds} s")
        if outcome.kind in ("crash", "hang"):
            self.__exit__()
        return outcome


if __name__ == "__main__":
    serve()
