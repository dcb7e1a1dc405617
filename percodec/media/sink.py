"""What every writer of pictures has in common."""

from __future__ import annotations

from abc import abstractmethod

from percodec.media.output import Draft
from percodec.picture import Picture


class Sink(Draft):
    """Takes pictures in order."""

    def __init__(self, output: Draft | None) -> None:
        self.count = 0  # pictures written so far
        self._output = output

    def write(self, picture: Picture) -> None:
        try:
            self._write(picture)
        except BaseException:
            self.discard()  # the file may end inside a frame
            raise
        self.count += 1

    @abstractmethod
    def _write(self, picture: Picture) -> None: ...

    def commit(self) -> None:
        """Give the file its name, if it has any picture. Does nothing after a commit or discard."""
        if self._output is not None and self.count:
            self._output.commit()
        self.discard()

    def discard(self) -> None:
        if self._output is not None:
            self._output.discard()
