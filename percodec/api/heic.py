"""One picture in, a HEIC file out."""

from __future__ import annotations

import io
from collections.abc import Generator, Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from percodec.api import colours, samples
from percodec.api.decoding import decode_stream
from percodec.api.encoding import EncodedFrame, Encoder, Wanted
from percodec.api.formats import format_to_code
from percodec.bitstream.heif.writer import write_heif
from percodec.errors import MediaError, SettingsError
from percodec.media import convert, hdr, losses, texts
from percodec.media.matrices import HDR_TRANSFERS, is_full_range
from percodec.media.png import icc_profile, says_narrow, takes_profile_of
from percodec.media.policy import has_code_points, titles
from percodec.picture import CENTRE, Chroma, Format, Picture, Plane
from percodec.settings import Settings
from percodec.threads import Progress


def new_encoder(pictures: Iterable[Picture], settings: Settings, threads: int | None = None) -> Encoder:
    """The encoder for the container that the settings ask for."""
    return (HeicEncoder if settings.container == "heif" else Encoder)(pictures, settings, threads)


class HeicEncoder(Encoder):
    """The data of its only frame is the whole file."""

    def __init__(self, pictures: Iterable[Picture], settings: Settings, threads: int | None = None) -> None:
        warnings: list[str] = []
        found = list(islice(colours.labelled(pictures, settings, warnings.append), 2))
        if not found:
            raise MediaError("there is no picture to code")
        if len(found) > 1:
            raise SettingsError("a HEIC file holds one picture; add -f 1, or write a .hevc or .pcv stream")
        source = found[0].format
        self._shown = convert(found[0], heic_format(settings, source))
        # The colour settings describe the source, and not what it has been converted to.
        super().__init__([_padded(self._shown)], settings.replace(**colours.UNSTATED), threads)
        self.settings, coded = settings, self._shown.format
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
        return replace(format, bit_depth=self.settings.output_bit_depth or format.bit_depth)

    def frames(
        self, wanted: Wanted | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        wanted, format = wanted or Wanted(), self._shown.format
        (frame,) = super().frames(replace(wanted, reconstruction=False), progress)
        alpha = self._alpha(progress)
        coded = replace(self.sequence.format, metadata=self._carried.metadata)
        data = write_heif(frame.data, coded, (format.width, format.height), alpha=alpha)
        bits = frame.bits | ({"alpha": 8 * len(alpha[0])} if alpha else {})
        bits["other"] += 8 * len(data) - sum(bits.values())
        shown = None
        if wanted.reconstruction:
            depth, area = self.settings.output_bit_depth, (format.width + 1) * (format.height + 1)
            (decoded,) = decode_stream(
                io.BytesIO(data), threads=self.threads, bit_depth=depth, max_pixels=area
            )
            shown = decoded.picture
        yield replace(frame, data=data, bits=bits, reconstruction=shown)

    def _alpha(self, progress: Progress | None) -> tuple[bytes, Format] | None:
        """Exact, since any error would let the background through where the picture is opaque."""
        if self._shown.alpha is None:
            return None
        format = samples.grey(self.sequence.format, self._shown.format.bit_depth, full_range=True)
        plane = _extended(self._shown.alpha, format.plane_shapes[0])
        settings = Settings(profile="hevc", lossless=True, picture_hash=self.settings.picture_hash)
        encoder = Encoder([Picture(format, (plane,))], settings, self.threads)
        (frame,) = encoder.frames(progress=lambda _: progress(0) if progress else None)
        return frame.data, format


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


def _padded(picture: Picture) -> Picture:
    """To whole chroma samples, and without alpha."""
    format = picture.format
    width, height = (
        format.width + (format.width & format.chroma.shift_x),
        format.height + (format.height & format.chroma.shift_y),
    )
    luma, *chroma = picture.planes
    padded = replace(format, width=width, height=height, alpha=False)
    return Picture(padded, (_extended(luma, (height, width)), *chroma))


def _extended(plane: Plane, shape: tuple[int, int]) -> Plane:
    return np.pad(plane, [(0, side - own) for side, own in zip(shape, plane.shape, strict=True)], "edge")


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
    return entry not in carried.metadata and name not in ("sRGB", "cICP")
