"""One picture in, a HEIC file out."""

from __future__ import annotations

import io
import math
from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import replace
from itertools import islice

from percodec.bitstream.heif.writer import Coded, write_heif
from percodec.encoder.control.headers import is_screen
from percodec.encoder.rate.survey import Schedule
from percodec.errors import MediaError, SettingsError
from percodec.media import convert, hdr, losses, texts
from percodec.media.invisible import is_opaque, smoothed
from percodec.media.matrices import HDR_TRANSFERS, is_full_range
from percodec.media.png import icc_profile, says_narrow, takes_profile_of
from percodec.media.policy import has_code_points, titles
from percodec.media.tiling import joined, tiles
from percodec.perception import display_of
from percodec.picture import CENTRE, Chroma, Format, Picture
from percodec.pipeline import colours, samples
from percodec.pipeline.annexes import AnnexingEncoder
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encoding import EncodedFrame, Encoder, Wanted
from percodec.pipeline.formats import format_to_code
from percodec.pipeline.statistics import measure
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.frame import MAX_CTU

_LONGEST_SIDE, _LARGEST_AREA = 4096, 8_912_896  # what phones decode in one piece; the area is level 5's
_TILE_SIDE = 2048


def new_encoder(
    pictures: Iterable[Picture],
    settings: Settings,
    threads: int | None = None,
    schedule: Schedule | None = None,
) -> Encoder:
    """The encoder for the container that the settings ask for."""
    if settings.container == "heif":
        return HeicEncoder(pictures, settings, threads)
    return AnnexingEncoder(pictures, settings, threads, schedule)


class HeicEncoder(Encoder):
    """The data of its only frame is the whole file."""

    def __init__(self, pictures: Iterable[Picture], settings: Settings, threads: int | None = None) -> None:
        warnings: list[str] = []
        found = list(islice(colours.labelled(pictures, settings, warnings.append), 2))
        if not found:
            raise MediaError("there is no picture to code")
        if len(found) > 1:
            raise SettingsError("a HEIC file holds one picture; add -f 1, or write a .hevc or .pcv stream")
        source, is_kept = found[0].format, settings.lossless or settings.keep_invisible
        self._shown = convert(found[0] if is_kept else smoothed(found[0]), heic_format(settings, source))
        opaque = Picture(replace(self._shown.format, alpha=False), self._shown.planes)
        parts = list(tiles(opaque, *_tile_size(opaque.format)))
        self._tiles = len(parts)
        own = _tile_settings(settings, opaque) if self._tiles > 1 else settings
        # The colour settings describe the source, and not what it has been converted to.
        super().__init__(parts, own.replace(**colours.UNSTATED, output_bit_depth=None), threads)
        self._given, coded = settings, self._shown.format
        self._carried = replace(coded, metadata=tuple(e for e in source.metadata if _holds(e, source, coded)))
        self.sequence = replace(
            self.sequence, source=replace(self.sequence.source, metadata=self._carried.metadata)
        )
        self.warnings += warnings + losses(source, coded, native=True)
        if dropped := [entry for entry in source.metadata if _is_lost(entry, source, self._carried)]:
            self.warnings.append(
                f"the HEIC file leaves out the {titles(dropped)}; a native stream (.pcv) keeps all metadata"
            )

    @property
    def output_format(self) -> Format:
        format = self._shown.format
        return replace(format, bit_depth=self._given.output_bit_depth or format.bit_depth)

    def fitted_settings(self) -> Settings:
        fitted = super().fitted_settings()
        return self._given.replace(level=fitted.level, tier=fitted.tier)

    def frames(
        self, wanted: Wanted | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        wanted, format, report = wanted or Wanted(), self._shown.format, progress or (lambda _: None)
        is_grid = self._tiles > 1
        own = Wanted(
            quality=wanted.quality and not is_grid,
            reconstruction=wanted.quality and is_grid,
            maps=wanted.maps,
        )
        frames = list(super().frames(own, lambda part: report(part / self._tiles)))
        frame = self._whole(frames) if is_grid else frames[0]
        alpha = self._alpha(lambda _: report(0))
        coded = Coded(
            [each.data for each in frames], replace(self.sequence.format, metadata=self._carried.metadata)
        )
        data = write_heif(
            coded, (format.width, format.height), alpha=alpha, opaque=format.alpha and not alpha
        )
        bits = frame.bits | ({"alpha": 8 * sum(map(len, alpha.streams))} if alpha else {})
        bits["other"] += 8 * len(data) - sum(bits.values())
        shown = None
        if wanted.reconstruction:
            depth, area = self._given.output_bit_depth, (format.width + MAX_CTU) * (format.height + MAX_CTU)
            (decoded,) = decode_stream(
                io.BytesIO(data), threads=self.threads, bit_depth=depth, max_pixels=area
            )
            shown = decoded.picture
        yield replace(frame, data=data, bits=bits, reconstruction=shown)

    def _whole(self, frames: list[EncodedFrame]) -> EncodedFrame:
        format = self._shown.format
        frame = _merged(frames, format.width, format.height)
        if not (parts := [each.reconstruction for each in frames if each.reconstruction]):
            return frame
        source = Picture(replace(format, alpha=False), self._shown.planes)
        decoded = Picture(source.format, joined(parts, format.width, format.height).planes)
        return replace(frame, quality=measure(source, decoded, display_of(self.settings), self.threads))

    def _alpha(self, progress: Progress) -> Coded | None:
        """Exact unless asked otherwise, since an error may let the background through an opaque part."""
        alpha, shown, qp = self._shown.alpha, self._shown.format, self.settings.alpha_qp
        if alpha is None or is_opaque(alpha, shown.bit_depth):
            return None
        format = samples.grey(self.sequence.format, shown.bit_depth, full_range=True)
        mask = Picture(replace(format, width=shown.width, height=shown.height), (alpha,))
        exact = Settings(profile="hevc", lossless=True, picture_hash=self.settings.picture_hash)
        lossy = [] if qp is None else [exact.replace(lossless=False, qp=qp, preset=self.settings.preset)]
        encoders = (
            Encoder(tiles(mask, format.width, format.height), each, self.threads) for each in (exact, *lossy)
        )
        choices = ([frame.data for frame in encoder.frames(progress=progress)] for encoder in encoders)
        return Coded(min(choices, key=lambda streams: sum(map(len, streams))), format)


def heic_format(settings: Settings, source: Format) -> Format:
    """Unless the settings say otherwise, 8-bit 4:2:0, which every reader has. HDR needs 10 bits."""
    if settings.profile == "hevc" and not settings.lossless:
        needs_grey = source.chroma is Chroma.MONO and "iCCP" in dict(source.metadata)
        is_hdr = source.transfer in HDR_TRANSFERS and source.bit_depth > 8
        settings = settings.replace(
            chroma_format=settings.chroma_format or ("400" if needs_grey else "420"),
            internal_bit_depth=settings.internal_bit_depth or (10 if is_hdr else 8),
        )
    # The file can crop to any size and hold alpha, so neither is the stream's concern.
    coded = format_to_code(settings, replace(source, width=2, height=2, alpha=False))
    if coded.chroma is Chroma.YUV420:
        is_resampled = source.chroma is not Chroma.YUV420 and settings.chroma_siting is None
        coded = replace(coded, siting=CENTRE if is_resampled else coded.siting or 0)
    in_stream = hdr.chunks(hdr.mastering_display(source), hdr.light_levels(source))
    if says_narrow(source):
        in_stream["cICP"] = dict(source.metadata)["cICP"]
    return replace(
        coded,
        width=source.width,
        height=source.height,
        alpha=source.alpha,
        full_range=is_full_range(source) if coded.full_range is None else coded.full_range,
        frame_rate=None,
        interlace="p",
        metadata=tuple(in_stream.items()),
    )


def _tile_size(format: Format) -> tuple[int, int]:
    """The whole picture, in whole chroma samples, if phones decode that. Else few tiles, for few seams."""
    width, height = format.width, format.height
    if max(width, height) <= _LONGEST_SIDE and width * height <= _LARGEST_AREA:
        return width + (width & format.chroma.shift_x), height + (height & format.chroma.shift_y)
    across, down = (
        math.ceil(side / math.ceil(side / _TILE_SIDE) / MAX_CTU) * MAX_CTU for side in (width, height)
    )
    return across, down


def _tile_settings(settings: Settings, shown: Picture) -> Settings:
    """What goes by the picture must go by all of it, or the tiles would differ from it and each other."""
    format = shown.format
    distance = display_of(settings).distance_for(format.height)
    content = "screen" if is_screen(settings, shown.planes[0], format.bit_depth) else "photo"
    # A still-picture stream holds one tile; Main is the same but for that.
    profile = "main" if settings.profile == "main-still-picture" else settings.profile
    return settings.replace(viewing_distance=distance, content=content, profile=profile, keyint=1)


def _merged(frames: list[EncodedFrame], width: int, height: int) -> EncodedFrame:
    """The tiles' figures and maps, as those of one frame."""
    first = frames[0]
    bits, counts = Counter[str](), {name: Counter[str]() for name in first.counts}
    for frame in frames:
        bits.update(frame.bits)
        for name, own in frame.counts.items():
            counts[name].update(own)
    return replace(
        first,
        seconds=sum(frame.seconds for frame in frames),
        bits=dict(bits),
        counts={name: dict(own) for name, own in counts.items()},
        maps={name: joined([frame.maps[name] for frame in frames], width, height) for name in first.maps},
    )


def _holds(entry: texts.Entry, source: Format, coded: Format) -> bool:
    """HEIF has either a profile or code points. As in PNG, the code points win."""
    if entry[0] == "iCCP":
        return takes_profile_of(coded, source) and not has_code_points(source) and bool(icc_profile(source))
    return entry[0] in ("eXIf", "mDCV", "cLLI") or texts.keyword(entry) == texts.XMP


def _is_lost(entry: texts.Entry, source: Format, carried: Format) -> bool:
    name, content = entry
    if name in ("gAMA", "cHRM"):
        return not has_code_points(source) and "iCCP" not in dict(carried.metadata)
    if name == "pHYs":  # without a unit it is only the aspect
        return content[8:] != b"\0"
    return entry not in carried.metadata and name not in ("sRGB", "cICP", "acTL")
