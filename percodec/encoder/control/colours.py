"""What the colour settings say of the input. They label its samples, and do not change them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from percodec.bitstream.validate import MAX_METADATA_BYTES, MAX_METADATA_ENTRIES
from percodec.errors import SettingsError
from percodec.media import hdr, png, texts
from percodec.media.common import Warn, describe
from percodec.media.matrices import IDENTITY
from percodec.media.policy import titles
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture
from percodec.settings import Settings, colours
from percodec.settings.table import SPECS, colour

# For a field of Format: its setting, and the codes of that setting's values.
_FIELDS = {
    "matrix": ("matrix_coefficients", colours.MATRICES),
    "primaries": ("colour_primaries", colours.PRIMARIES),
    "transfer": ("transfer_characteristics", colours.TRANSFERS),
    "full_range": ("video_full_range", colours.RANGES),
    "siting": ("chroma_siting", colours.SITINGS),
}
UNSTATED = {name: spec.plain for name, spec in SPECS.items() if spec.group == colour.title}


def stated(settings: Settings) -> dict[str, Any]:
    """The fields of a Format that the settings give."""
    given = {field: codes.get(getattr(settings, name)) for field, (name, codes) in _FIELDS.items()}
    return {
        field: bool(code) if field == "full_range" else code
        for field, code in given.items()
        if code is not None
    }


def _labels(settings: Settings, format: Format) -> dict[str, Any]:
    """RGB takes no matrix or range, and only 4:2:0 a siting: there the settings choose what is coded."""
    fields = ["primaries", "transfer"]
    if not png.is_rgb(format):
        fields += ["matrix", "full_range"]
        if format.chroma is Chroma.YUV420:
            fields.append("siting")
    return {field: code for field, code in stated(settings).items() if field in fields}


def labelled(pictures: Iterable[Picture], settings: Settings, warn: Warn) -> Iterator[Picture]:
    """The pictures as the settings describe them, and as a stream can. Warnings come with the first."""
    for index, given in enumerate(pictures):
        tell = (lambda _: None) if index else warn
        for message in _overridden(settings, given.format):
            tell(message)
        # A standard stream has no room for 16 bits.
        picture = png.significant(given, tell) if settings.lossless and not settings.native else given
        format = _without_sbit(_labelled(picture.format, settings), tell)
        yield replace(picture, format=_within_limits(format, tell))


def _without_sbit(format: Format, warn: Warn) -> Format:
    """Some readers would cut decoded samples down to it."""
    if min(dict(format.metadata).get("sBIT", b""), default=format.bit_depth) < format.bit_depth:
        warn(f"the significant bits (sBIT) are not recorded; the picture is taken as {format.bit_depth}-bit")
    return replace(format, metadata=tuple(entry for entry in format.metadata if entry[0] != "sBIT"))


def _within_limits(format: Format, warn: Warn) -> Format:
    """Without the largest entries, and then the last texts, if a header cannot hold all the metadata."""
    kept = list(format.metadata)
    dropped = []
    while sum(len(content) for _, content in kept) > MAX_METADATA_BYTES:
        dropped.append(max(kept, key=lambda entry: len(entry[1])))
        kept.remove(dropped[-1])
    if len(kept) > MAX_METADATA_ENTRIES:
        kept.sort(key=lambda entry: texts.keyword(entry) not in (b"", texts.XMP))
        dropped += kept[MAX_METADATA_ENTRIES:]
    if dropped:
        warn(
            f"a stream holds {MAX_METADATA_ENTRIES} pieces of metadata and {MAX_METADATA_BYTES} bytes, "
            f"so some is left out: {titles(dropped)}"
        )
    return replace(format, metadata=tuple(kept[:MAX_METADATA_ENTRIES]))


def _labelled(own: Format, settings: Settings) -> Format:
    format = replace(own, **_labels(settings, own))
    if stated(settings).get("matrix") == IDENTITY and format.chroma is not Chroma.YUV444:
        raise SettingsError(
            f"MatrixCoefficients gbr needs 4:4:4, and the input is {describe(format)}; give its YCbCr matrix"
        )
    return png.relabelled(replace(format, metadata=_metadata(settings, format)), own)


def _overridden(settings: Settings, format: Format) -> list[str]:
    """Returns a warning for each thing that the input states, and a setting states otherwise."""
    found = []
    for field, code in _labels(settings, format).items():
        (name, codes), own = _FIELDS[field], getattr(format, field)
        if own not in (code, None) and (own != UNSPECIFIED or field == "siting"):
            found.append(
                f"the input says {SPECS[name].key} {colours.name_of(codes, own)}, and is labelled "
                f"{getattr(settings, name)} instead; its samples are not converted"
            )
    return found


def _metadata(settings: Settings, format: Format) -> tuple[tuple[str, bytes], ...]:
    mastering = _completed(
        hdr.MASTERING.unpack(hdr.mastering_display(format) or bytes(hdr.MASTERING.size)),
        (0, settings.mastering_display),
        (0, settings.mastering_primaries),
        (6, settings.mastering_white_point),
        (8, settings.mastering_max_luminance),
        (9, settings.mastering_min_luminance),
    )
    light = _completed(
        hdr.LIGHT.unpack(hdr.light_levels(format) or bytes(hdr.LIGHT.size)),
        (0, settings.max_cll),
        (0, settings.max_content_light),
        (1, settings.max_average_light),
    )
    given = hdr.chunks(
        hdr.MASTERING.pack(*mastering) if mastering else b"", hdr.LIGHT.pack(*light) if light else b""
    )
    wanted = {"mDCV": settings.keep_mastering_display, "cLLI": settings.keep_light_levels}
    entries = (*(entry for entry in format.metadata if entry[0] not in given), *given.items())
    return tuple(entry for entry in entries if wanted.get(entry[0], True))


def _completed(own: tuple[int, ...], *parts: tuple[int, int | tuple[int, ...] | None]) -> list[int]:
    """The input's numbers, with each part put in at its place; empty if none is given. 0 means unknown."""
    numbers = list(own)
    for start, part in parts:
        values = (part,) if isinstance(part, int) else part or ()
        numbers[start : start + len(values)] = values
    return numbers if any(part is not None for _, part in parts) else []
