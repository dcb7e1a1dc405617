"""What the commands print, and where."""

from __future__ import annotations

import io
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TextIO

from percodec.pipeline.monitor import Monitor

_BAR = (
    "{desc}{percentage:3.0f}%|{bar}| {n:.1f}/{total}{unit} [{elapsed}<{remaining}, {rate_noinv_fmt}{postfix}]"
)
_COUNTER = "{desc}{n:.1f}{unit} [{elapsed}, {rate_noinv_fmt}{postfix}]"


def _printable(text: str) -> str:
    """File names and config values may hold control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() or char in "\n\t" else ascii(char)[1:-1] for char in text)


class Console(Monitor):
    """The log goes to stdout unless that carries data. Warnings, errors and the bar go to stderr."""

    def __init__(self, program: str) -> None:
        self.program = program
        self.quiet = False
        self.stdout_has_data = False
        self.log_failure: OSError | None = None
        self._bar: Any = None
        self._lock = threading.RLock()
        self._said: set[str] = set()
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
                stream.reconfigure(errors="backslashreplace")

    def log(self, text: str) -> None:
        if not self.quiet:
            self.show(text)

    def show(self, text: str) -> None:
        """Print what was asked for by name, even under --quiet."""
        self._print(text, sys.stderr if self.stdout_has_data else sys.stdout)

    def note(self, message: str) -> None:
        if not self.quiet:
            self._say_once(message)

    def warn(self, message: str) -> None:
        self._say_once(f"warning: {message}")

    def _say_once(self, message: str) -> None:
        if message not in self._said:  # kernels compile in groups, and rate control rereads the input
            self._said.add(message)
            self._print(f"{self.program}: {message}", sys.stderr)

    def error(self, message: str) -> None:
        self._print(f"{self.program}: error: {message}", sys.stderr)

    def _print(self, text: str, stream: TextIO | None) -> None:
        if stream is None:
            return
        with self._lock, self._bar.external_write_mode() if self._bar is not None else nullcontext():
            try:
                print(_printable(text), file=stream, flush=True)
            except OSError as error:
                # Losing the log, as in `pcenc ... | head`, must not lose the work.
                if not isinstance(error, BrokenPipeError):
                    self.log_failure = error
                silence(stream)

    @contextmanager
    def bar(self, frames: int | None, label: str = "", unit: str = "frames", done: int = 0) -> Iterator[None]:
        """Show a progress bar during the block, if stderr is a terminal. It takes the place of any other."""
        self._close_bar()
        if not self.quiet and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            layout = _BAR if frames else _COUNTER
            self._bar = tqdm(
                total=frames,
                initial=done,
                desc=label and f"{label}: ",
                unit=f" {unit}",
                bar_format=layout,
                leave=False,
                smoothing=0.05,
            )
        try:
            yield
        finally:
            self._close_bar()

    def _close_bar(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def tell(self, text: Callable[[], str]) -> None:
        """Puts the text at the end of the bar, if there is one."""
        with self._lock:
            if self._bar is not None:
                self._bar.set_postfix_str(text(), refresh=False)

    def advance(self, frames: float) -> None:
        with self._lock:
            if (bar := self._bar) is not None:
                bar.update(min(frames, bar.total - bar.n) if bar.total else frames)


def silence(stream: TextIO) -> None:
    """Point a broken stream at nothing, so that Python's flush at exit does not complain."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())
