"""Opens the container that a name and the settings ask for."""

from __future__ import annotations

from contextlib import ExitStack, closing

from percodec.containers.bare import BareStream
from percodec.containers.base import Container
from percodec.containers.heif import HeifFile
from percodec.containers.native import NativeFile
from percodec.media import Output, Warn, open_output
from percodec.media.common import require_pyav
from percodec.media.movie.origin import Origin
from percodec.media.output import Memory
from percodec.picture import Format
from percodec.settings import Settings
from percodec.suffixes import MOVIES, is_movie, suffix_of


def plain_container(output: Output | Memory, settings: Settings, warn: Warn) -> Container:
    """Returns a container that is written from front to back, so that any output will do."""
    kind = HeifFile if settings.container == "heif" else NativeFile if settings.native else BareStream
    return kind(output, settings, warn)


def open_container(settings: Settings, format: Format, origin: Origin | None, warn: Warn) -> Container:
    """Opens the file that the settings name, as the container that its suffix asks for."""
    name = str(settings.bitstream_file)
    if not (is_movie(name) or (origin and settings.native)):
        return plain_container(open_output(name), settings, warn)
    require_pyav(f"writing {name}")
    from percodec.containers.movie import muxer, packing, recoding

    origin = origin and recoding.as_asked(origin, settings, MOVIES.get(suffix_of(name), "native"))
    if origin is None or is_movie(name):
        return muxer.Muxer(name, settings, format, origin, warn)
    with ExitStack() as stack:
        tracks = stack.enter_context(closing(packing.PackedTracks(origin, name, warn)))
        container = NativeFile(open_output(name), settings, warn, tracks)
        stack.pop_all()
        return container
