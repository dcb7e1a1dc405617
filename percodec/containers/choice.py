"""Opens the container that a name and the settings ask for."""

from __future__ import annotations

from percodec.containers.bare import BareStream
from percodec.containers.base import Container
from percodec.containers.heif import HeifFile
from percodec.media import Output, Source, Warn, open_output
from percodec.media.common import require_pyav
from percodec.media.output import Memory
from percodec.settings import Settings
from percodec.suffixes import is_movie


def plain_container(output: Output | Memory, settings: Settings, warn: Warn) -> Container:
    """Returns a container that is written from front to back, so that any output will do."""
    return (HeifFile if settings.container == "heif" else BareStream)(output, settings, warn)


def open_container(settings: Settings, source: Source, warn: Warn) -> Container:
    """Opens the file that the settings name, as the container that its suffix asks for."""
    name = str(settings.bitstream_file)
    if not is_movie(name):
        return plain_container(open_output(name), settings, warn)
    require_pyav(f"writing {name}")
    from percodec.containers.movie.muxer import Muxer

    return Muxer(name, settings, source, warn)
