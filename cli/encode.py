"""pcenc's work, once its arguments are known to be sound."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from dataclasses import replace

from percodec import __version__, jit
from percodec.bitstream.params import SLICE_LETTERS
from percodec.encoder.control.quality import quality
from percodec.encoder.control.structure import NO_LIMIT, key_interval, structure_for
from percodec.errors import SettingsError
from percodec.media import CutInputError, Sink, Source, is_stdout, open_output, open_sink
from percodec.media.numbered import parse_pattern
from percodec.picture import ASSUMED_RATE, Picture
from percodec.pipeline import hm_input
from percodec.pipeline.compiling import compile_everything
from percodec.pipeline.encoding import EncodedFrame, Encoder, Wanted
from percodec.pipeline.formats import open_input
from percodec.pipeline.statistics import Totals, figures
from percodec.pipeline.workers import DisplayOrder
from percodec.settings import Settings
from percodec.settings.reference import config_text

from . import hm_log, report
from .console import Console
from .jobs import EncodeJob
from .long_runs import Passes
from .running import BAD_DATA, DONE, refuse_terminal
from .targets import open_target


def run_job(job: EncodeJob, console: Console, compile_first: bool) -> int:
    start, settings = time.perf_counter(), job.settings
    names = [settings.bitstream_file, settings.recon_file, job.json_file, job.config_file, *job.maps.values()]
    refuse_terminal(settings.bitstream_file, settings.recon_file, *job.maps.values())
    console.stdout_has_data = any(is_stdout(name) for name in names if name)
    for name in job.maps.values():
        if not name.lower().endswith((".png", ".y4m")):
            raise SettingsError(f"cannot write a map as {name}; name it .png, frame_%04d.png or .y4m")
    jit.on_compile(console.note)
    if compile_first:
        compile_everything(settings)
        console.note("all the kernels are compiled")
    if settings.input_file is None or settings.bitstream_file is None:
        if job.config_file:
            with open_output(job.config_file) as output:
                output.write(_config(settings))
        return DONE
    with ExitStack() as stack:
        code = _Run(job, console, stack).encode()
    console.log(report.time_line(time.perf_counter() - start))
    return code


def _config(settings: Settings) -> bytes:
    # Without the outputs' names, so that using the file again cannot overwrite them.
    text = config_text(settings.replace(bitstream_file=None, recon_file=None))
    return text.encode(errors="surrogateescape")


class _Run:
    """One encode. Every file is on `stack`, and so appears only if the run ends well."""

    def __init__(self, job: EncodeJob, console: Console, stack: ExitStack) -> None:
        self._job, self._console, self._stack = job, console, stack
        settings = job.settings
        self._source = source = stack.enter_context(open_input(settings, console.warn))
        self._passes = Passes(job, source, console, stack)
        self._json = (
            report.JsonReport(stack.enter_context(open_output(job.json_file))) if job.json_file else None
        )
        self._config = stack.enter_context(open_output(job.config_file)) if job.config_file else None
        self._target = open_target(settings, source, console.warn, stack)
        self._totals = Totals(source.format.frame_rate)
        self._by_type: dict[int, Totals] = {}
        self._order = DisplayOrder[EncodedFrame]()
        self._recon: Sink | None = None
        self._maps: dict[str, Sink] = {}

    def encode(self) -> int:
        job, console, source = self._job, self._console, self._source
        target = self._target
        settings, encoder = self._passes.encoder(target)
        for message in encoder.warnings:
            console.warn(message)
        if settings.recon_file:
            sink = open_sink(
                settings.recon_file, encoder.output_format, count=source.count, warn=console.warn
            )
            self._recon = self._stack.enter_context(sink)
            for picture in self._passes.kept_pictures(encoder):
                self._recon.write(hm_input.as_reconstruction(picture, settings))
        console.log(_banner(encoder, source))
        wanted = Wanted(
            quality=not console.quiet or self._json is not None,
            reconstruction=self._recon is not None,
            maps=tuple(job.maps),
        )
        cut = None
        try:
            frames = self._passes.frames(encoder, wanted)
            with console.bar(source.expected, done=self._passes.start.frame), closing(frames):
                for frame in frames:
                    target.write(frame, encoder)
                    self._take(replace(frame, quality=hm_input.as_reported(frame.quality, settings)))
        except CutInputError as error:
            cut = str(error)
        self._finish(encoder, settings, cut)
        if cut is not None:
            console.error(f"{cut}; the stream keeps the whole frames before it ({self._totals.frames})")
        return DONE if cut is None else BAD_DATA

    def _take(self, frame: EncodedFrame) -> None:
        """In coding order, as the stream and the log have them."""
        for totals in (self._totals, self._by_type.setdefault(frame.type, Totals(self._totals.frame_rate))):
            totals.add(len(frame.data), frame.quality)
        self._console.tell(self._outlook)
        if frame.quality is not None:
            self._console.log(hm_log.frame_line(frame))
        for due in self._order.add(frame.index, frame):
            self._show(due)

    def _outlook(self) -> str:
        """The bitrate so far, and the size to expect."""
        totals, settings, count = self._totals, self._job.settings, self._source.expected
        kbps = totals.kbps(totals.size)
        size = (
            settings.target_size
            or (count or 0) * totals.size / totals.frames * (settings.bitrate or kbps) / kbps
        )
        return f"{kbps:.0f} kbit/s" + (f", ~{report.size_text(size)}" if size else "")

    def _show(self, frame: EncodedFrame) -> None:
        if self._recon is not None and frame.reconstruction is not None:
            self._recon.write(hm_input.as_reconstruction(frame.reconstruction, self._job.settings))
        for name, picture in frame.maps.items():
            self._draw(self._job.maps[name], picture)
        if self._json is not None and frame.quality is not None:
            facts = {"frame": frame.index, "type": SLICE_LETTERS[frame.type], "qp": frame.qp}
            facts |= {"bytes": len(frame.data), "seconds": frame.seconds}
            self._json.frame(facts | figures(frame.quality) | {"bits": frame.bits} | frame.counts)

    def _draw(self, path: str, picture: Picture) -> None:
        if path not in self._maps:
            sink = open_sink(path, picture.format, warn=self._console.warn)
            self._maps[path] = self._stack.enter_context(sink)
        elif path.lower().endswith(".png") and parse_pattern(path) is None:
            self._console.warn(f"{path} shows the first frame only; name it like map_%04d.png for them all")
            return
        self._maps[path].write(picture)

    def _finish(self, encoder: Encoder, settings: Settings, cut: str | None) -> None:
        totals, format = self._totals, self._source.format
        size = self._target.finish(encoder, is_cut=cut is not None)  # first: no lesser file may cost it
        for message in encoder.final_warnings():
            self._console.warn(message)
        if self._config is not None:
            self._config.write(_config(settings))
        if self._json is not None:
            summary = {"frames": totals.frames, "bytes": size, "kbps": totals.kbps(size)} | totals.means()
            qp, zeta = quality(encoder.settings, encoder.sequence.format)
            parts = {"summary": summary | {"qp": qp, "zeta": zeta}, "sequence": encoder.sequence}
            self._json.finish(**parts, settings=settings, errors=[cut] if cut else [])
        if not self._console.quiet:
            self._console.log(hm_log.summary(totals, self._by_type, size, format.width * format.height))


def _banner(encoder: Encoder, source: Source) -> str:
    settings = encoder.settings
    qp, zeta = quality(settings, encoder.sequence.format)
    level = f"QP {qp:g}" + ("" if zeta is None else f", zeta {zeta:.4g}")
    if settings.has_target:
        level = f"{settings.bitrate:g} kbit/s" if settings.bitrate else f"{settings.target_size:.0f} bytes"
    if settings.max_rate:
        level += (
            f", at most {settings.max_rate:g} kbit/s into {settings.buffer_size or settings.max_rate:g} kbit"
        )
    count = "" if source.count is None else f", {source.count} frame" + "s" * (source.count != 1)
    if source.format.frame_rate is None and source.count != 1:
        count += f", kbps as if at {ASSUMED_RATE} frames/s"
    kind = "native" if settings.native else f"standard HEVC, Profile {settings.profile}"
    lines = [
        ("Input", f"{source.name} ({report.format_text(source.format)}{count})"),
        ("Stream", f"{settings.bitstream_file} ({kind})"),
        ("Quality", "lossless" if settings.lossless else f"{level}, distortion {settings.distortion}"),
        *report.sequence_lines(encoder.sequence),
        *([("Frames", _structure(encoder))] if source.count != 1 else []),
        ("Viewing", _viewing(settings)),
        ("Effort", f"preset {settings.preset}, threads {encoder.threads}"),
    ]
    return f"percodec {__version__} encoder\n\n{report.labelled(lines)}\n"


def _structure(encoder: Encoder) -> str:
    settings, sequence = encoder.settings, encoder.sequence
    if sequence.inter.buffers == 1:
        hint = "; -c hevc_perceptual or -c hevc_random_access predicts between them"
        return "each coded alone" + hint * (settings.keyint == 1 and not settings.native)
    interval, size = key_interval(settings, sequence.format), structure_for(settings, sequence).size
    keys = (
        "no limit between key frames"
        if interval == NO_LIMIT
        else f"an intra picture at least every {interval}"
    )
    return (
        f"predicted, in GOPs of up to {size}{'' if sequence.inter.reorder else ' in display order'}, {keys}"
    )


def _viewing(settings: Settings) -> str:
    """StD depends on this, and the shipped configs differ in it."""
    distance = (
        "4 picture heights" if settings.viewing_distance is None else f"{settings.viewing_distance:g} mm"
    )
    pitch = settings.screen_height / settings.display_height
    return f"from {distance}, pixels of {pitch:.3g} mm, {settings.l_min:g} to {settings.l_max:g} cd/m2"
