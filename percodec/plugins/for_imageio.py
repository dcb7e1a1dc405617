"""This is imageio's plugin for .pcv. Unlike Pillow's, it keeps deep colour."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property
from types import EllipsisType
from typing import Any
from weakref import WeakSet

import numpy as np
from imageio.config import FileExtension, PluginConfig, extension_list, known_extensions, known_plugins
from imageio.core.request import URI_BYTES, InitializationError, IOMode, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3

from percodec.api.functions import decode_frames
from percodec.media import to_array
from percodec.picture import Picture, Plane
from percodec.plugins import streams
from percodec.plugins.writer import Writer

NAME = "percodec"
Index = int | EllipsisType | None  # None is the only picture, or else them all


def _array(picture: Picture) -> Plane:
    """Samples fill their type's range, as imageio's users expect."""
    return to_array(picture, bit_depth=8 if picture.format.bit_depth <= 8 else 16)


class PcvPlugin(PluginV3):
    _writer: Writer | None = None

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # imageio offers every plugin the files that no other has claimed. Its Pillow plugin claims outputs
        # that have no suffix, so those come here only when this plugin is named.
        if request.mode.io_mode == IOMode.write:
            if (request.extension or request.format_hint or streams.SUFFIX) != streams.SUFFIX:
                raise InitializationError(f"{NAME} writes only {streams.SUFFIX}")
        elif request.extension != streams.SUFFIX and not streams.is_stream(request.firstbytes):
            raise InitializationError("this is not a percodec stream")

    @cached_property
    def _data(self) -> bytes:
        return bytes(self.request.get_file().read())

    @cached_property
    def _frames(self) -> streams.Frames:
        return streams.Frames(self._data)

    def _chosen(self, index: Index) -> int | EllipsisType:
        return index if index is not None else ... if len(self._frames) > 1 else 0

    def read(self, *, index: Index = None, threads: int | None = None) -> Plane:
        index = self._chosen(index)
        if index is ...:
            return np.stack(list(self.iter(threads=threads)))
        return _array(self._frames.picture(index, threads))

    def iter(self, *, threads: int | None = None) -> Iterator[Plane]:
        return map(_array, decode_frames(self._data, threads=threads))

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """The options are those of percodec.encode, with `duration` and `loop`.

        The frames of successive calls make one stream, which is written when the file is closed.
        """
        if is_batch is None:
            is_batch = isinstance(ndimage, list) or np.ndim(ndimage) > 3
            is_batch = is_batch or (np.ndim(ndimage) == 3 and np.shape(ndimage)[2] > 4)
        self._writer = self._writer or Writer()
        _writing.add(self)
        self._writer.add(list(ndimage) if is_batch else [ndimage], options)
        if self.request._uri_type != URI_BYTES:
            return None
        self._flush()  # each call must return all the bytes so far
        file: Any = self.request.get_file()
        return bytes(file.getvalue())

    def _flush(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close(self.request.get_file)

    def close(self) -> None:
        try:
            self._flush()
        finally:
            super().close()

    def properties(self, index: Index = None) -> ImageProperties:
        index = self._chosen(index)
        format = self._frames.format(0 if index is ... else index)
        channels = len(format.plane_shapes) + format.alpha
        shape = (format.height, format.width, channels)[: 2 + (channels > 1)]
        kind = np.dtype(np.uint8 if format.bit_depth <= 8 else np.uint16)
        if index is ...:
            return ImageProperties((len(self._frames), *shape), kind, len(self._frames), is_batch=True)
        return ImageProperties(shape, kind)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        return self._frames.info(index if isinstance(index, int) else 0)


_writing: WeakSet[PcvPlugin] = WeakSet()


def _close_all() -> None:
    for plugin in list(_writing):
        plugin.close()


def register() -> None:
    # A program may leave its file open. Plain `atexit` would run after thread pools stop taking work.
    threading._register_atexit(_close_all)  # type: ignore[attr-defined]
    known_plugins[NAME] = PluginConfig(name=NAME, class_name=PcvPlugin.__name__, module_name=__name__)
    extension = FileExtension(extension=streams.SUFFIX, priority=[NAME], name="percodec stream")
    extension_list.append(extension)
    known_extensions[streams.SUFFIX] = [extension]
