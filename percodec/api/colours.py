"""What the colour settings say of the input. They label its samples, and do not change them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from percodec.errors import SettingsError
from percodec.media import hdr
from percodec.media.common import Warn, describe
from percodec.media.matrices import IDENTITY
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture
from percodec.settings import Settings, colours
from percodec.settings.table import SPECS

# For a field of Format: its setting, and the codes of that setting's values.
_FIELDS = {
    "matrix": ("matrix_coefficients", colours.MATRICES),
    "primaries": ("colour_primaries", colours.PRIMARIES),
    "transfer": ("transfer_characteristics", colours.TRANSFERS),
    "full_range": ("video_full_range", colours.RANGES),
    "siting": ("chroma_siting", colours.SITINGS),
}


def stated(settings: Settings) -> dict[str, Any]:
    """The fields of a Format that the settings give."""
    given = {field: codes.get(getattr(settings, name)) for field, (name, codes) in _FIELDS.items()}
    return {
        field: bool(code) if field == "full_range" else code
        for field, code in given.items()
        if code is not None
    }


def _labels(settings: Settings, format: Format) -> dict[str, Any]:
    """RGB has no matrix, range or siting: for it, those settings choose the YCbCr that is coded."""
    fields = ("primaries", "transfer") if format.rgb else _FIELDS
    return {field: code for field, code in stated(settings).items() if field in fields}


def labelled(pictures: Iterable[Picture], settings: Settings, warn: Warn) -> Iterator[Picture]:
    """The pictures as the settings describe them. Warnings come with the first."""
    for index, picture in enumerate(pictures):
        for message in () if index else _overridden(settings, picture.format):
            warn(message)
        yield _labelled(picture, settings)


def _labelled(picture: Picture, settings: Settings) -> Picture:
    format = replace(picture.format, **_labels(settings, picture.format))
    if stated(settings).get("matrix") == IDENTITY and format.chroma is not Chroma.YUV444:
        raise SettingsError(
            f"MatrixCoefficients gbr needs 4:4:4, and the input is {describe(format)}; give its YCbCr matrix"
        )
    format = replace(format, metadata=_metadata(settings, format))
    return picture if format == picture.format else replace(picture, format=format)


def _overridden(settings: Settings, format: Format) -> list[str]:
    """A warning for each thing that the input states, and a setting states otherwise."""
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
