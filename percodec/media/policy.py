"""Which samples the core codes for a given source, and what is lost on the way."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from percodec.errors import SettingsError
from percodec.media import texts
from percodec.media.common import describe
from percodec.media.matrices import BT601, BT2020, IDENTITY, is_full_range
from percodec.media.png import is_rgb, takes_profile_of
from percodec.picture import UNSPECIFIED, Chroma, Format

MIN_DEPTH = 8
MAX_DEPTH = 12
NATIVE_DEPTH = 10  # the least at which 8-bit RGB survives YCbCr

_TITLES = {
    "iCCP": "ICC profile",
    "eXIf": "EXIF",
    "mDCV": "mastering display",
    "cLLI": "light levels",
    "pHYs": "pixel density",
    "acTL": "loop count",
    "tIME": "time",
    "bKGD": "background colour",
}
_TEXT_TITLES = {texts.XMP: "XMP", texts.IPTC: "IPTC"}


def coded_format(
    source: Format,
    *,
    native: bool,
    lossless: bool,
    bit_depth: int | None = None,
    chroma: Chroma | None = None,
) -> Format:
    """Returns the format to convert `source` to for coding. Warn the user of its `losses`."""
    if lossless:
        coded = _exact_format(source, native, bit_depth, chroma)
    else:
        least = NATIVE_DEPTH if native else MIN_DEPTH
        coded = replace(
            source,
            bit_depth=min(max(source.bit_depth, least), MAX_DEPTH) if bit_depth is None else bit_depth,
            chroma=source.chroma if chroma is None else chroma,
            alpha=source.alpha and native,
        )
        if coded.chroma is not source.chroma:
            coded = replace(coded, siting=0 if coded.chroma is Chroma.YUV420 else None)
        if is_rgb(source) or (source.matrix == IDENTITY and coded.chroma is not source.chroma):
            # Players of wide-gamut video take its matrix for granted.
            matrix = BT2020 if source.primaries == BT2020 and not native else BT601
            coded = replace(coded, rgb=False, matrix=matrix, full_range=is_full_range(source))
    if not (native and lossless) and not MIN_DEPTH <= coded.bit_depth <= MAX_DEPTH:
        raise SettingsError(
            f"cannot code {coded.bit_depth} bits; set InternalBitDepth between {MIN_DEPTH} and {MAX_DEPTH}"
        )
    if not native and (coded.width & coded.chroma.shift_x or coded.height & coded.chroma.shift_y):
        raise SettingsError(
            f"a standard stream cannot crop to the odd size of {describe(coded)}; "
            "write a native stream (.pcv), code 4:4:4 (-cf 444), or crop to an even size"
        )
    return coded


def _exact_format(source: Format, native: bool, bit_depth: int | None, chroma: Chroma | None) -> Format:
    if bit_depth is not None and bit_depth < source.bit_depth:
        raise SettingsError(
            f"InternalBitDepth {bit_depth} cannot hold {source.bit_depth}-bit samples exactly; "
            "remove it or --lossless"
        )
    if chroma is not None and chroma is not source.chroma:
        raise SettingsError(
            f"chroma format {chroma.label} cannot hold {describe(source)} exactly; remove it or --lossless"
        )
    if native:
        return source
    if source.alpha or source.bit_depth > MAX_DEPTH:
        what = "alpha" if source.alpha else f"{source.bit_depth}-bit samples"
        raise SettingsError(f"a lossless standard stream cannot hold {what}; write a native stream (.pcv)")
    coded = replace(source, bit_depth=bit_depth or max(source.bit_depth, MIN_DEPTH))
    return replace(coded, rgb=False, matrix=IDENTITY, full_range=True) if source.rgb else coded


def losses(source: Format, coded: Format, *, native: bool) -> list[str]:
    """One warning for each thing that the source has and the stream will not."""
    found = []
    if coded.bit_depth < source.bit_depth:
        found.append(
            f"the {source.bit_depth}-bit source is coded at {coded.bit_depth} bits; "
            "--lossless in a native stream keeps them all"
        )
    if source.alpha and not coded.alpha:
        found.append("alpha is dropped: a standard stream cannot hold it; a native stream (.pcv) keeps it")
    if native:
        return found
    shown = [entry for entry in source.metadata if _matters_to_others(entry, source)]
    if not takes_profile_of(coded, source) and "iCCP" in dict(shown):
        shown = [entry for entry in shown if entry[0] != "iCCP"]
        found.append(f"the ICC profile (iCCP) does not suit {describe(coded)}, and is left out")
    if shown:
        found.append(
            f"in a standard stream only pcdec will find the {titles(shown)}; "
            "a HEIC file shows a profile, EXIF and XMP to other programs"
        )
    return found


def video_losses(format: Format, *, is_y4m: bool) -> str:
    """Returns what Y4M or raw YUV has no place for; empty if readers will guess all of it rightly."""
    is_guessed = format.rgb or format.matrix in (UNSPECIFIED, IDENTITY, 5, BT601)
    found = ["colour description"] * (has_code_points(format) or not is_guessed)
    if (
        is_y4m
        and format.chroma is Chroma.YUV420
        and (format.siting or 0) > (2 if format.bit_depth == 8 else 1)
    ):
        found.append("chroma siting")
    entries = [entry for entry in format.metadata if entry[0] not in ("sRGB", "cICP")]
    return ", ".join([*found, titles(entries)] if entries else found)


def _matters_to_others(entry: texts.Entry, source: Format) -> bool:
    """Tells whether other programs would miss it. Code points reach the VUI, and override gAMA and cHRM."""
    if entry[0] in ("gAMA", "cHRM"):
        return not has_code_points(source)
    return entry[0] in ("iCCP", "eXIf") or texts.keyword(entry) == texts.XMP


def has_code_points(format: Format) -> bool:
    return (format.primaries, format.transfer) != (UNSPECIFIED, UNSPECIFIED)


def titles(entries: Iterable[texts.Entry]) -> str:
    """Returns what some metadata is, for a message."""
    return ", ".join(dict.fromkeys(map(_title, entries)))


def _title(entry: texts.Entry) -> str:
    name = entry[0]
    if name in texts.CHUNKS:
        return _TEXT_TITLES.get(texts.keyword(entry), "text")
    return f"{_TITLES[name]} ({name})" if name in _TITLES else name
