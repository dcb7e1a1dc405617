"""Keeps pictures in a temporary file, so that they can be read more than once."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator

from percodec.media import CutInputError
from percodec.media.common import temporary_space
from percodec.picture import Picture


class Spool:
    """An input that is cut short gives its whole frames, and then its error, at each reading."""

    def __init__(self, pictures: Iterable[Picture] = ()) -> None:
        self._file, self.count, self.size = tempfile.TemporaryFile(), 0, 0  # noqa: SIM115
        self._cut: CutInputError | None = None
        self.close = weakref.finalize(self, self._file.close)
        try:
            for picture in pictures:
                self.add(picture)
        except CutInputError as error:
            self._cut = error

    def add(self, picture: Picture) -> None:
        with temporary_space("the frames"):
            pickle.dump(picture, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        self.count, self.size = self.count + 1, self._file.tell()

    def read(self) -> Iterator[Picture]:
        self._file.seek(0)
        yield from (pickle.load(self._file) for _ in range(self.count))
        if self._cut:
            raise self._cut
