"""What both commands share: common options, exit codes, and errors without tracebacks."""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import click

from percodec import __version__
from percodec.errors import PercodecError, SettingsError

from .console import Console, silence

DONE, BAD_DATA, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130
CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
FILE = click.Path(allow_dash=True, readable=False)  # for completion; the library checks the path

_GARBAGE = 10_000  # objects between collections; at the usual 700 they take a tenth of the start
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of malloc.h

Command = TypeVar("Command", bound=Callable[..., Any])


class _Terminated(BaseException):
    """SIGTERM or SIGHUP. Raising it removes unfinished outputs."""

    def __init__(self, number: int) -> None:
        self.code = 128 + number


def common_options(command: Command) -> Command:
    threads = click.IntRange(0, 1024)
    for option in (
        click.version_option(__version__, message="%(prog)s (percodec) %(version)s"),
        click.option("--compile", "compile_", is_flag=True, help="Compile every kernel now, for later runs."),
        click.option("--force", is_flag=True, help="Let an output replace a file of another kind."),
        click.option("--quiet", is_flag=True, help="Print only warnings and errors."),
        click.option("--json", "json_file", type=FILE, metavar="FILE", help="Write each frame's figures."),
        click.option(
            "--threads", type=threads, metavar="N", help="Default: all cores. Never changes a byte."
        ),
    ):
        command = option(command)
    return command


def refuse_terminal(*outputs: str | None) -> None:
    if "-" in outputs and (sys.stdout is None or sys.stdout.isatty()):
        raise SettingsError("binary data would go to the terminal; pipe it on, or name a file")


def run(command: click.Command, arguments: Sequence[str] | None = None) -> int:
    """Run a command, which finds its Console in the context, and return the exit code."""
    console = Console(command.name or "")
    try:
        with warnings.catch_warnings():  # the library's warnings then look like the command's own
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            code = command.main(arguments, console.program, standalone_mode=False, obj=console) or DONE
    except (KeyboardInterrupt, click.Abort):
        console.error("interrupted; unfinished outputs were removed")
        return INTERRUPTED
    except _Terminated as stop:
        return stop.code
    except Exception as error:
        if os.environ.get("PERCODEC_TRACEBACK"):
            raise
        console.error(explanation(error, console.program))
        return BAD_USAGE if isinstance(error, click.UsageError | SettingsError) else BAD_DATA
    if console.log_failure is not None:
        console.error(f"the work is done, but its log could not be written: {console.log_failure.strerror}")
        return BAD_DATA
    return code


def explanation(error: Exception, program: str) -> str:
    if isinstance(error, click.ClickException):
        return f"{error.format_message().rstrip('.')} (see {program} --help)"
    if isinstance(error, PercodecError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'input or output failed'}: {error.strerror or error}"
    if isinstance(error, MemoryError):
        return "out of memory; try fewer --threads, or a smaller picture"
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"a fault in percodec or a plugin ({cause}); PERCODEC_TRACEBACK=1 shows where"


def _terminate(number: int, _frame: object) -> NoReturn:
    raise _Terminated(number)


def _keep_freed_memory() -> None:
    """glibc hands a frame's planes back to the system, and the next frame then pays for fresh pages."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 1 << 25)
        mallopt(_M_TRIM_THRESHOLD, 1 << 27)
        mallopt(_M_ARENA_MAX, 1)  # so that what one thread has freed serves the others


def main(command: click.Command) -> NoReturn:
    # The codec uses its own threads. A BLAS pool would only slow the start, and spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    gc.set_threshold(_GARBAGE)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    code = run(command)
    if code >= INTERRUPTED:
        os._exit(code)  # without waiting for a thread that is inside a kernel or the compiler
    if sys.stdout is not None:
        try:
            sys.stdout.flush()
        except OSError:
            silence(sys.stdout)
    gc.freeze()  # or the way out would search every module for garbage
    sys.exit(code)
