"""Compiled code on disk. A cache that is damaged or cannot be written only costs time."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_DIGEST_BYTES = 32
_KEEP_SECONDS = 30 * 24 * 3600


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


def read(name: str) -> bytes | None:
    root = folder()
    if root is None:
        return None
    try:
        stored = (root / name).read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    if stored[:_DIGEST_BYTES] != _digest(name, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(root / name)  # in use, so not to be pruned
    return content


def write(name: str, content: bytes) -> None:
    root = folder()
    if root is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=root) as scratch:
        Path(scratch, name).write_bytes(_digest(name, content) + content)
        Path(scratch, name).replace(root / name)


def writable() -> bool:
    root = folder()
    if root is None:
        return False
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return False
    return True


def prune() -> None:
    """Drops code that nothing has used for a month."""
    root = folder()
    for path in [*root.glob("*.kernel"), *root.glob("*.program")] if root else []:
        with contextlib.suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEEP_SECONDS:
                path.unlink()


@contextlib.contextmanager
def locked(on_wait: Callable[[], None]) -> Iterator[None]:
    """Lets one process compile while the others wait for its result."""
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
