"""This iterator can look ahead."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Peekable(Generic[Item]):
    """Reads ahead, but holds a failure back until the items before it have been taken."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._items = iter(items)
        self._held: deque[Item] = deque()
        self._failure: Exception | None = None
        self._ended = False

    def has(self, count: int) -> bool:
        """Says whether at least `count` more items will come."""
        while len(self._held) < count and not self._ended:
            try:
                self._held.append(next(self._items))
            except StopIteration:
                self._ended = True
            except Exception as error:
                self._ended, self._failure = True, error
        return len(self._held) >= count

    def peek(self, skipped: int = 0) -> Item | None:
        """Returns the item after so many. Only the very next one may raise its failure."""
        if skipped:
            return self._held[skipped] if self.has(skipped + 1) else None
        item = next(self, None)
        if item is not None:
            self._held.appendleft(item)
        return item

    def __iter__(self) -> Iterator[Item]:
        return self

    def __next__(self) -> Item:
        if self.has(1):
            return self._held.popleft()
        failure, self._failure = self._failure, None
        raise failure or StopIteration
