"""Where a driver tells of its progress."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext


class Monitor:
    """Passes on warnings and drops the rest. The commands' console shows it all."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn

    def warn(self, message: str) -> None:
        self._warn(message)

    def note(self, message: str) -> None:
        """Tells of something that needs no action."""

    def log(self, text: str) -> None:
        """Adds a line to the log."""

    def bar(self, frames: int | None, label: str = "") -> AbstractContextManager[None]:
        """Marks a pass over about so many frames."""
        return nullcontext()

    def advance(self, frames: float) -> None:
        """Counts work that is done. Any thread may call this."""
