"""An encode between the files that its settings name, with the reconstruction and the maps."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from percodec.containers.choice import open_container
from percodec.errors import SettingsError
from percodec.media import Sink, is_stdout, open_sink
from percodec.media.numbered import parse_pattern
from percodec.media.output import remove_drafts
from percodec.picture import Picture
from percodec.pipeline import hm_input
from percodec.pipeline.cluster import Cluster
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encoding import EncodedFrame, Extras
from percodec.pipeline.inputs import open_input
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.resume import ResumeFolder
from percodec.pipeline.workers import DisplayOrder
from percodec.settings import Settings


class FileEncoding:
    """Every file goes on `stack`, and so appears only if the encode ends well.

    Open further outputs after making this, so that what `resume` keeps goes only once they are whole.
    """

    def __init__(
        self,
        settings: Settings,
        monitor: Monitor,
        stack: ExitStack,
        *,
        maps: Mapping[str, str],
        keep_going: bool = False,
        resume: bool = False,
        scheduler: str | None = None,
    ) -> None:
        """`maps` gives a file for each map to draw."""
        self._settings, self._monitor, self._stack, self._map_files = settings, monitor, stack, maps
        self._open_input = partial(open_input, settings, monitor.warn, keep_going=keep_going)
        self.source = stack.enter_context(self._open_input())
        is_clip = settings.container != "heif"
        self._resume = stack.enter_context(self._open_resume()) if resume and is_clip else None
        self._cluster = None
        if scheduler and is_clip:
            self._cluster = stack.enter_context(closing(Cluster(scheduler, monitor.warn)))
        self._sinks: dict[str, Sink] = {}  # by file

    def _open_resume(self) -> ResumeFolder:
        name = str(self._settings.bitstream_file)
        if is_stdout(name) or (os.path.exists(name) and not os.path.isfile(name)):
            raise SettingsError(
                f"--resume keeps its work beside the output, so that must be a file, not {name}"
            )
        if self._map_files:
            raise SettingsError("--resume keeps no maps; drop it, or --prediction, --block-map and --std-map")
        folder = ResumeFolder(name, self._monitor.note, self._monitor.warn)
        for output in filter(None, (name, self._settings.recon_file)):
            remove_drafts(output)
        return folder

    @property
    def resumed_frames(self) -> int:
        return self._resume.start.frame if self._resume else 0

    def start(self, threads: int | None) -> Encoding:
        """Opens the stream, and runs any passes before the last."""
        settings, source, stack, warn = self._settings, self.source, self._stack, self._monitor.warn
        is_file = settings.input_file != "-" and os.path.isfile(str(settings.input_file))
        pictures = Pictures(source, self._read_again if is_file else None, source.count, source.expected)
        container = stack.enter_context(open_container(settings, source.format, source.origin, warn))
        if container.has_sound and settings.target_size:
            warn("--target-size counts the video alone, and the sound comes on top")
        encoding = Encoding(
            pictures,
            container,
            self._monitor,
            stack,
            threads=threads,
            resume=self._resume,
            cluster=self._cluster,
        )
        if name := settings.recon_file:
            sink = open_sink(name, encoding.encoder.output_format, count=source.count, warn=warn)
            self._sinks[name] = stack.enter_context(sink)
            if self._resume and self.resumed_frames:
                for picture in self._resume.pictures(settings.output_bit_depth, encoding.encoder.threads):
                    sink.write(hm_input.as_reconstruction(picture, settings))
        return encoding

    def _read_again(self) -> Iterator[Picture]:
        with self._open_input() as source:
            yield from source

    def frames(
        self, encoding: Encoding, *, quality: bool, counts: bool = False
    ) -> Generator[EncodedFrame, None, None]:
        """Yields the frames in coding order, and writes their pictures in display order."""
        settings, order = self._settings, DisplayOrder[EncodedFrame]()
        extras = Extras(
            quality=quality,
            counts=counts,
            reconstruction=bool(settings.recon_file),
            maps=tuple(self._map_files),
        )
        with closing(encoding.frames(extras)) as frames:
            for frame in frames:
                reported = hm_input.as_reported(frame.quality, settings)
                yield replace(frame, quality=reported, reconstruction=None, maps={})
                for due in order.add(frame.index, frame):
                    if settings.recon_file and due.reconstruction:
                        shown = hm_input.as_reconstruction(due.reconstruction, settings)
                        self._sinks[settings.recon_file].write(shown)
                    for name, picture in due.maps.items():
                        self._draw(self._map_files[name], picture)

    def _draw(self, path: str, picture: Picture) -> None:
        if path not in self._sinks:
            sink = open_sink(path, picture.format, warn=self._monitor.warn)
            self._sinks[path] = self._stack.enter_context(sink)
        elif path.lower().endswith(".png") and parse_pattern(path) is None:
            self._monitor.warn(f"{path} shows the first frame only; name it like map_%04d.png for them all")
            return
        self._sinks[path].write(picture)
