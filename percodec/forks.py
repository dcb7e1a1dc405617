"""Keeps a forked child from waiting for a lock that one of its parent's other threads held."""

import concurrent.futures.thread  # noqa: F401  # its handlers and logging's must run after ours, as they lock
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from percodec.errors import PercodecError

Value = TypeVar("Value")

_changed = threading.Condition()
_postponing: list[int] = []  # the threads that are inside `fork_postponed`, once for each level


def after_fork(reset: Callable[[], None]) -> None:
    """Has `reset` called in each child, on a system that forks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


@contextmanager
def fork_postponed() -> Iterator[None]:
    """Makes another thread's fork wait for work whose locks are not ours, such as an import or LLVM's."""
    thread = threading.get_ident()
    with _changed:
        _postponing.append(thread)
    try:
        yield
    finally:
        with _changed:
            _postponing.remove(thread)
            _changed.notify_all()


def _before_fork() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: set(_postponing) <= {threading.get_ident()})


def _in_child() -> None:
    global _changed
    _changed = threading.Condition()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=lambda: _changed.release(), after_in_child=_in_child
    )


def check_process(owner: int) -> None:
    """Raises unless this is the process whose id is `owner`."""
    if os.getpid() != owner:
        raise PercodecError(
            "a forked child cannot go on with its parent's encode_frames or decode_frames, since their "
            "threads stay in the parent; call the function again in the child"
        )


class cached_property(Generic[Value]):
    """This is functools' as from Python 3.12. Before that, it holds one lock for all instances of a class."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._function.__name__] = self._function(instance)
        return value
