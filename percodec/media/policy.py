"""Which samples the core codes for a given source."""

from __future__ import annotations

from dataclasses import replace

from percodec.errors import SettingsError
from percodec.media.common import describe
from percodec.media.matrices import BT601, IDENTITY
from percodec.picture import Chroma, Format

MIN_DEPTH = 8
MAX_DEPTH = 12
NATIVE_DEPTH = 10  # the least at which 8-bit RGB survives YCbCr


def coded_format(
    source: Format,
    *,
    native: bool,
    lossless: bool,
    bit_depth: int | None = None,
    chroma: Chroma | None = None,
) -> Format:
    """The format to convert `source` to for coding. Warn the user of its `losses`."""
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
        if source.rgb or (source.matrix == IDENTITY and coded.chroma is not source.chroma):
            coded = replace(coded, rgb=False, matrix=BT601, full_range=True)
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
    chunks = {name for name, _ in source.metadata}
    stated = bool(chunks & {"sRGB", "cICP"})  # these reach the VUI, and override gAMA and cHRM
    dropped = sorted(chunks & ({"iCCP", "eXIf"} if stated else {"iCCP", "eXIf", "gAMA", "cHRM"}))
    if dropped and not native:
        found.append(
            f"a standard stream cannot hold the colour or EXIF data ({', '.join(dropped)}); "
            "a native stream (.pcv) keeps it"
        )
    return found
