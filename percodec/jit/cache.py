"""Compiled code on disk. A cache that is damaged or cannot be written only costs time.

The code is run as it is, and the digest stops only accidents. So a file that another user could have written
is not loaded.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from percodec.forks import fork_postponed

_DIGEST_BYTES = 32
_KEEP_SECONDS = 30 * 24 * 3600
_TRUST = "PERCODEC_TRUST_CACHE"
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


@fork_postponed()
def folder() -> Path | None:
    chosen = os.environ.get("PERCODEC_CACHE_DIR")
    if chosen:
        return Path(chosen)
    import platformdirs

    try:
        path = platformdirs.user_cache_path("percodec", appauthor=False)
    except (OSError, RuntimeError):
        return None
    return path if path.is_absolute() else None  # "~" stays as it is where there is no home


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@fork_postponed()
def _others_can_write(status: os.stat_result) -> bool:
    """Root does not count. Windows keeps its permissions elsewhere, and they are not checked."""
    if sys.platform == "win32" or os.environ.get(_TRUST) == "1":
        return False
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & stat.S_IWOTH:
        return True
    if not status.st_mode & stat.S_IWGRP:
        return False
    import grp
    import pwd

    try:  # many systems give each user a group of that name, and let it write
        group, owner = grp.getgrgid(status.st_gid), pwd.getpwuid(status.st_uid).pw_name
    except KeyError:
        return True
    return {group.gr_name, *group.gr_mem} != {owner}


def _warn_of_others(root: Path) -> None:
    warnings.warn(
        f"other users can write to the kernel cache {root}, so code that may be theirs is compiled again; "
        f"set PERCODEC_CACHE_DIR to a folder of your own, or {_TRUST}=1 if you trust them",
        stacklevel=1,
    )


def _open_plainly(path: str, flags: int) -> int:
    """A link could lead to a file of ours whose content another chose, and a FIFO would never open."""
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


def _read_trusted(root: Path, name: str) -> bytes:
    is_shared = _others_can_write(root.stat())
    if is_shared:
        _warn_of_others(root)
    with open(root / name, "rb", opener=_open_plainly if is_shared else None) as file:
        if not _others_can_write(os.fstat(file.fileno())):  # of the open file, which cannot be swapped
            return file.read()
    _warn_of_others(root)
    return b""


def read(name: str) -> bytes | None:
    return read_all([name]).get(name)


def read_all(names: Iterable[str]) -> dict[str, bytes]:
    """Returns those that are there, and sound."""
    root = folder()
    return {name: content for name in names if root and (content := _read(root, name)) is not None}


def _read(root: Path, name: str) -> bytes | None:
    try:
        stored = _read_trusted(root, name)
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    if stored[:_DIGEST_BYTES] != _digest(name, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(root / name)  # in use, so not to be pruned
    return content


@fork_postponed()
def write(name: str, content: bytes) -> None:
    root = folder()
    if root is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=root) as scratch:
        draft = Path(scratch, name)
        draft.write_bytes(_digest(name, content) + content)
        if _others_can_write(status := draft.stat()):
            with contextlib.suppress(OSError):  # some file systems have no permissions
                draft.chmod(status.st_mode & ~_OTHERS_WRITE)
        draft.replace(root / name)


@fork_postponed()  # tempfile has a lock
def writable() -> bool:
    root = folder()
    if root is None:
        return False
    try:
        root.mkdir(0o755, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return False
    return True


def prune() -> None:
    """Drops code that nothing has used for a month. Earlier releases wrote the programs."""
    root = folder()
    for path in [*root.glob("*.kernel"), *root.glob("*.object"), *root.glob("*.program")] if root else []:
        with contextlib.suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEEP_SECONDS:
                path.unlink()


@contextlib.contextmanager
def locked(on_wait: Callable[[], None]) -> Iterator[None]:
    """Lets one process compile while the others wait for its result."""
    with fork_postponed():
        import filelock

    root = folder()
    with contextlib.ExitStack() as held:
        if root is not None and writable():
            lock = filelock.FileLock(root / "lock")
            with contextlib.suppress(OSError, NotImplementedError):
                try:
                    held.enter_context(lock.acquire(blocking=False))
                except filelock.Timeout:
                    on_wait()
                    held.enter_context(lock.acquire())
        yield
