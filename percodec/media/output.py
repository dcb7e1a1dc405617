"""Output files that appear under their name only when they are complete."""

from __future__ import annotations

import errno
import glob
import os
import stat
import sys
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, Self

from percodec.errors import MediaError, SettingsError
from percodec.media.common import PathName
from percodec.media.numbered import parse_pattern

_REMEDIES = {
    errno.ENOSPC: "free some space or write elsewhere",
    errno.ENOENT: "create its folder first",
    errno.EPIPE: "the program that reads it stopped early",
    errno.EISDIR: "give a file name",
}


class Draft(ABC):
    """Its `with` block commits at a normal end, and discards on an exception."""

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def discard(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.commit()
        else:
            self.discard()


class Output(Draft):
    """Writes a binary file."""

    def __init__(self, path: PathName, pipe: BinaryIO | None = None) -> None:
        """With a `pipe`, the path only names it."""
        self.name = os.fspath(path)
        self.is_broken = False  # whether the program that reads it has stopped
        self.size = 0  # bytes written so far
        self.is_stdout = is_stdout(path)
        self._final = os.path.realpath(path)  # a link is written through, not replaced
        self._draft: str | None = None
        self._ended = False
        with self._reporting():
            self._file = pipe or (sys.stdout.buffer if self.is_stdout else self._open())

    @property
    def draft(self) -> str | None:
        """The path of the unfinished file, for a library that writes by name; None if there is none."""
        return self._draft

    def _open(self) -> BinaryIO:
        try:
            mode = os.stat(self.name).st_mode
        except FileNotFoundError:
            mode = None
        if not os.path.basename(self.name):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if mode is not None and (not stat.S_ISREG(mode) or self.name.startswith("/dev/fd/")):
            return open(self.name, "wb")
        if mode is not None and not os.access(self.name, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        draft = f"{_draft_start(self._final)}{os.urandom(6).hex()}.part"
        file = open(draft, "xb")  # noqa: SIM115
        self._draft = draft
        _lock(file)
        if mode is not None:
            with suppress(OSError):  # some file systems have no permissions
                os.chmod(draft, stat.S_IMODE(mode))
        return file

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.is_broken = isinstance(error, BrokenPipeError)
            name = "standard output" if self.name == "-" else self.name
            remedy = _REMEDIES.get(error.errno or 0, "check the path or write elsewhere")
            raise MediaError(f"cannot write {name}: {error.strerror or error}; {remedy}") from error

    def write(self, data: bytes | bytearray | memoryview) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            with self._reporting():
                while done < len(view):  # an unbuffered standard output may take only a part
                    done += self._file.write(view[done:])
                self._file.flush()  # a reader may be waiting, and a full disk must show before any commit
        except BaseException:
            self.discard()  # so that a later commit cannot publish half a frame
            raise
        self.size += done
        return done

    def commit(self) -> None:
        """Give the file its name. Does nothing after an earlier commit or discard."""
        if self._ended:
            return
        try:
            with self._reporting():
                self._file.flush()
                if self._draft is not None:
                    os.fsync(self._file.fileno())
                    self._file.close()
                    os.replace(self._draft, self._final)
                    self._draft = None
        finally:
            self.discard()

    def discard(self) -> None:
        """Remove what is not committed. An older file of the same name stays as it was."""
        self._ended = True
        if not self.is_stdout:
            with suppress(OSError):
                self._file.close()
        if self._draft is not None:
            with suppress(OSError):
                os.unlink(self._draft)
            self._draft = None


class Memory(Draft):
    """Stands in for an Output, and keeps what is written until it is taken."""

    def __init__(self) -> None:
        self.size, self._written = 0, list[bytes]()

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._written.append(data)

    def take(self) -> bytes:
        data, self._written = b"".join(self._written), []
        return data

    def commit(self) -> None:
        """Does nothing, since there is no file."""

    discard = commit


def _draft_start(final: str) -> str:
    """The name is cut short, so its checksum tells it from others that start alike."""
    folder, name = os.path.split(final)
    return os.path.join(folder, f".{name[:40]}.{zlib.crc32(os.fsencode(name)):08x}")


def remove_drafts(path: PathName) -> None:
    """Removes those that a killed process left. A process that is still writing one holds its lock."""
    for draft in glob.glob(glob.escape(_draft_start(os.path.realpath(path))) + "*.part"):
        with suppress(OSError), open(draft, "rb") as file:
            is_free = _lock(file)
            file.close()
            if is_free:
                os.unlink(draft)


def _lock(file: BinaryIO) -> bool:
    """Returns False if another holds the lock. Windows needs none, since it deletes no open file."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # some file systems have no locks
    return True


def open_output(path: PathName) -> Output:
    """Open a file to write. Devices, FIFOs and "-" (standard output) are written in place."""
    return Output(path)


def is_stdout(path: PathName) -> bool:
    """Tells whether data written there would mix with what is printed."""
    return os.fspath(path) in ("-", "/dev/stdout", "/dev/fd/1")


def _identities(name: str, stream: int) -> set[object]:
    """The regular files that a name stands for, whether or not they exist yet."""
    pattern = parse_pattern(name)
    names = [name, *(map(pattern.path, pattern.existing()) if pattern else ())]
    found: set[object] = set()
    for each in names:
        try:
            status = os.fstat(stream) if each == "-" else os.stat(each)
        except OSError:
            found.add(os.path.normcase(os.path.realpath(each)))
        else:
            if stat.S_ISREG(status.st_mode):
                found.add((status.st_dev, status.st_ino or os.path.realpath(each)))
    return found


def _names(paths: Iterable[PathName | None]) -> list[str]:
    return [os.fspath(path) for path in paths if path]


def check_distinct(inputs: Iterable[PathName | None], outputs: Iterable[PathName | None]) -> None:
    """Raise SettingsError if an output would overwrite an input or another output. Skips None and ""."""
    taken = [("input", name, _identities(name, 0)) for name in _names(inputs)]
    for name in _names(outputs):
        files = _identities(name, 1) | ({"-"} if is_stdout(name) else set())
        for role, other, other_files in taken:
            if files & other_files:
                raise SettingsError(
                    f"the output {name} is the same file as the {role} {other}; give it another name"
                )
        taken.append(("output", name, files))
