"""One picture in a HEIF file: the form that its readers need, and its boxes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from percodec.bitstream.heif.writer import Tiles, write_heif
from percodec.containers.bare import BareStream
from percodec.encoder.control import colours
from percodec.encoder.control.formats import format_to_code
from percodec.errors import MediaError, SettingsError
from percodec.media import convert, hdr, losses, texts
from percodec.media.invisible import smoothed
from percodec.media.matrices import HDR_TRANSFERS, is_full_range
from percodec.media.png import icc_profile, says_narrow, takes_profile_of
from percodec.media.policy import has_code_points, titles
from percodec.picture import CENTRE, Chroma, Format, Packet, Picture
from percodec.settings import Settings
from percodec.tools.frame import HEVC_CTU

IN_STREAM = ("mDCV", "cLLI", "cICP")  # the metadata that the tiles' streams state too

_LONGEST_SIDE, _LARGEST_AREA = 4096, 8_912_896  # what phones decode in one piece; the area is level 5's
_TILE_SIDE = 2048


class HeifFile(BareStream):
    _shown: Picture | None = None

    def fit(self, pictures: Iterable[Picture]) -> list[Picture]:
        self._shown = self._shown or self._converted(pictures)
        return [self._shown]

    def _converted(self, pictures: Iterable[Picture]) -> Picture:
        settings = self.settings
        found = list(islice(colours.labelled(pictures, settings, self._warn), 2))
        if not found:
            raise MediaError("there is no picture to code")
        if len(found) > 1:
            raise SettingsError("a HEIC file holds one picture; add -f 1, or write a .hevc or .pcv stream")
        source, is_kept = found[0].format, settings.lossless or settings.keep_invisible
        coded = _heic_format(settings, source)
        shown = convert(found[0] if is_kept else smoothed(found[0]), coded)
        carried = replace(coded, metadata=tuple(e for e in source.metadata if _holds(e, source, coded)))
        for message in losses(source, coded, native=True):
            self._warn(message)
        if dropped := [entry for entry in source.metadata if _is_lost(entry, source, carried)]:
            self._warn(
                f"the HEIC file leaves out the {titles(dropped)}; a native stream (.pcv) keeps all metadata"
            )
        metadata = tuple(entry for entry in carried.metadata if entry[0] not in IN_STREAM) + coded.metadata
        return Picture(replace(coded, metadata=metadata), shown.planes, shown.alpha)

    def pack(self, packet: Packet) -> bytes:
        assert self._shown is not None
        format = self._shown.format
        width, height = tile_size(format)
        tile = replace(format, width=width, height=height, alpha=False)
        alpha = Tiles(packet.alpha_tiles, alpha_format(tile)) if packet.alpha_tiles else None
        size = format.width, format.height
        return write_heif(Tiles(packet.tiles, tile), size, alpha=alpha, opaque=format.alpha and not alpha)


def alpha_format(like: Format) -> Format:
    return Format(
        width=like.width, height=like.height, chroma=Chroma.MONO, bit_depth=like.bit_depth, full_range=True
    )


def _heic_format(settings: Settings, source: Format) -> Format:
    """Returns 8-bit 4:2:0, which every reader has, unless HDR or the settings need more."""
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


def tile_size(format: Format) -> tuple[int, int]:
    """One tile serves if phones decode that size. Else the tiles are few, for few seams."""
    width, height = format.width, format.height
    if max(width, height) <= _LONGEST_SIDE and width * height <= _LARGEST_AREA:
        return width + (width & format.chroma.shift_x), height + (height & format.chroma.shift_y)
    across, down = (
        math.ceil(side / math.ceil(side / _TILE_SIDE) / HEVC_CTU) * HEVC_CTU for side in (width, height)
    )
    return across, down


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
