"""pcenc's work, once its arguments are known to be sound."""

from __future__ import annotations

import time
from collections import defaultdict
from contextlib import ExitStack, closing

from percodec import __version__, jit
from percodec.errors import SettingsError
from percodec.media import is_stdout, open_output
from percodec.media.output import remove_drafts
from percodec.pipeline.compiling import compile_everything
from percodec.pipeline.describe_encoder import encoder_lines
from percodec.pipeline.encode_files import FileEncoding
from percodec.pipeline.encoding import EncodedFrame
from percodec.pipeline.statistics import Totals, figures
from percodec.pipeline.workers import DisplayOrder
from percodec.settings import Settings
from percodec.settings.reference import config_text

from . import hm_log, report
from .console import Console
from .jobs import EncodeJob
from .running import BAD_DATA, DONE, refuse_terminal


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
        code = _encode(job, console, stack)
    console.log(report.time_line(time.perf_counter() - start))
    return code


def _config(settings: Settings) -> bytes:
    # Without the outputs' names, so that using the file again cannot overwrite them.
    text = config_text(settings.replace(bitstream_file=None, recon_file=None))
    return text.encode(errors="surrogateescape")


class _Report:
    """Writes the log and the --json file of one encode."""

    def __init__(self, job: EncodeJob, console: Console, stack: ExitStack, expected: int | None) -> None:
        self._settings, self._console, self._expected = job.settings, console, expected
        self.json = (
            report.JsonReport(stack.enter_context(open_output(job.json_file))) if job.json_file else None
        )
        self.totals, self.by_type = Totals(), defaultdict[str, Totals](Totals)
        self._order = DisplayOrder[EncodedFrame]()

    def add(self, frame: EncodedFrame) -> None:
        """The log is in coding order, and the --json file in display order."""
        for totals in (self.totals, self.by_type[frame.letter]):
            totals.add(frame, frame.quality)
        self._console.tell(self._outlook)
        if frame.quality is not None:
            self._console.log(hm_log.frame_line(frame))
        for due in self._order.add(frame.index, frame):
            if self.json is not None and due.quality is not None:
                facts = {"frame": due.index, "type": due.letter, "qp": due.qp}
                facts |= {"bytes": len(due.data), "seconds": due.seconds}
                if due.score is not None:
                    facts["score"] = due.score
                self.json.frame(facts | figures(due.quality) | {"bits": due.bits} | due.counts)

    def _outlook(self) -> str:
        """Gives the bitrate so far, and the size to expect."""
        totals, settings = self.totals, self._settings
        kbps = totals.kbps(totals.size)
        whole = (self._expected or 0) * totals.size / totals.frames
        size = settings.target_size or whole * (settings.bitrate or kbps) / kbps
        return f"{kbps:.0f} kbit/s" + (f", ~{report.size_text(size)}" if size else "")


def _encode(job: EncodeJob, console: Console, stack: ExitStack) -> int:
    files = FileEncoding(
        job.settings,
        console,
        stack,
        maps=job.maps,
        keep_going=job.keep_going,
        resume=job.resume,
        scheduler=job.scheduler,
    )
    for name in filter(None, (job.json_file, job.config_file)) if job.resume else ():
        remove_drafts(name)
    source = files.source
    log = _Report(job, console, stack, source.expected)
    config = stack.enter_context(open_output(job.config_file)) if job.config_file else None
    encoding = files.start(job.threads)
    encoder, totals = encoding.encoder, log.totals
    console.log(f"percodec {__version__} encoder\n\n{report.labelled(encoder_lines(encoder, source))}\n")
    if not console.quiet and encoder.suits_grain():
        console.log("The source is noisy, and coding smooths noise away; --grain auto puts its like back.\n")
    has_json = log.json is not None
    frames = files.frames(encoding, quality=has_json or not console.quiet, counts=has_json)
    with console.bar(source.expected, done=files.resumed_frames), closing(frames):
        for frame in frames:
            log.add(frame)
    size = encoding.finish()  # first, so that no lesser file can cost the stream
    video_size = size - encoding.other_size
    errors, encoder, scores = [str(encoding.cut)] if encoding.cut else [], encoding.encoder, encoding.scores
    if config is not None:
        config.write(_config(encoding.settings))
    if log.json is not None:
        summary = {"frames": totals.frames, "bytes": size, "kbps": totals.kbps(video_size)} | totals.means()
        summary |= {"video_bytes": video_size, "other_bytes": encoding.other_size}
        summary |= encoder.quality._asdict()
        scenes = {"scenes": [scene.facts() for scene in scores.scenes]} if scores else {}
        summary |= {scores.metric: scores.mean} if scores else {}
        log.json.finish(
            summary=summary, **scenes, sequence=encoder.sequence, settings=encoding.settings, errors=errors
        )
    if scores:
        console.log(report.scene_lines(scores))
    if not console.quiet:
        console.log(
            hm_log.summary(totals, log.by_type, size, video_size, source.format.width * source.format.height)
        )
    if cut := encoding.cut:
        console.error(f"{cut}; {cut.outcome.format(frames=totals.frames)}")
    return BAD_DATA if errors else DONE
