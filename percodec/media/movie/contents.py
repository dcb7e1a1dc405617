"""What a container holds beside its pictures, by the names that warnings use."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import av
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from percodec.media.common import Warn
from percodec.media.movie import opening
from percodec.media.movie.origin import Contents, SourcePacket, SourceTrack
from percodec.media.movie.timeline import Timeline
from percodec.picture import DynamicHdr

# These describe the old file or its old packets, and would be wrong in a new one.
_STALE_TAGS = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder|encoding_tool|software|vendor_id|alpha_mode"
    r"|(duration|bps|number_of_(frames|bytes)|_statistics_\w+)(-\w+)?"  # Matroska's statistics
    r"|\w*um?id|operational_pattern_ul|company_name|(product|toolkit|application)_\w+",  # MXF's writer
    re.IGNORECASE,
)
_NO_DATE = "1970-01-01T00:00:00.000000Z"  # how FFmpeg 9 reads a WMV that was given none
_DOLBY_VISION = "Dolby Vision metadata"
_SIDE_DATA = {
    "DOVI_METADATA": _DOLBY_VISION,
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "A53_CC": "closed captions",
    "STEREO3D": "stereo layout",
    "SPHERICAL": "spherical mapping",
}
AMBIENT = "ambient viewing environment"
_DOLBY_RECORD = (
    r"DOVI configuration record.*profile: (?P<profile>\d+), level: (?P<level>\d+).*"
    r"compatibility id: (?P<base>\d+)(, compression: (?P<compression>\d+))?"
)
_ONE_LAYER = "8"  # the profile of Dolby Vision that adds only metadata to HEVC
_IPT = "0"  # the compatibility id of a Dolby Vision base layer that no other player can show


class TrackSideData(NamedTuple):
    crop: tuple[int, ...]  # left, right, top and bottom
    lost: list[str]
    dolby_vision: bytes  # the content of a dvvC box, if the track's RPUs can be carried


def track_side_data(container: InputContainer, track: Stream, name: str, warn: Warn) -> TrackSideData:
    """Reads the side data of the whole track, which PyAV 18 gives only in FFmpeg's listing of the file."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        listing = container.dumps_format()  # type: ignore[attr-defined,unused-ignore]
    finally:
        av.logging.set_level(level)
    own = next(
        (part for part in re.split(r"\n +Stream #0:", listing) if re.match(rf"{track.index}\b", part)), ""
    )
    side = own.partition(" Side data:\n")[2]
    crop = re.search(r"Frame Cropping: (\d+)/(\d+)/(\d+)/(\d+)", side, re.IGNORECASE)
    dolby = re.search(_DOLBY_RECORD, side)
    if dolby and dolby["base"] == _IPT:
        warn(
            f"{name} is Dolby Vision with no base layer for other players, so without its metadata "
            "the colours will be wrong; convert it to HDR10 first"
        )
    record = _dolby_record(dolby) if dolby else b""
    lost = [_DOLBY_VISION] if dolby and not record else []
    return TrackSideData(tuple(map(int, crop.groups())) if crop else (0,) * 4, lost, record)


def _dolby_record(found: re.Match[str]) -> bytes:
    """An RPU that is compressed refers to the one before it in coding order, and that order will change."""
    if found["profile"] != _ONE_LAYER or found["base"] == _IPT or found["compression"] not in (None, "0"):
        return b""
    flags = int(_ONE_LAYER) << 9 | int(found["level"]) << 3 | 0b101  # it has RPUs and a base layer
    return struct.pack(">2BHB19x", 1, 0, flags, int(found["base"]) << 4)


def uncarried(side: dict[str, bytes], carried: DynamicHdr) -> list[str]:
    """Lists the side data of a frame that is lost."""
    kept = {"DYNAMIC_HDR_PLUS": carried.hdr10_plus, "DOVI_METADATA": carried.dolby_vision}
    return [title for kind, title in _SIDE_DATA.items() if kind in side and not kept.get(kind)]


def lasting(tags: dict[str, str]) -> dict[str, str]:
    """Returns the tags that would still be true in a new file."""
    return {key: value for key, value in tags.items() if not _STALE_TAGS.fullmatch(key) and value != _NO_DATE}


def file_tags(container: InputContainer) -> dict[str, str]:
    """Returns the file's lasting tags, but for the timecode, which goes with the video track."""
    return {key: value for key, value in lasting(container.metadata).items() if key.lower() != "timecode"}


def tag(tags: dict[str, str], key: str) -> str | None:
    """Looks a tag up in any case, since Matroska's are in capitals."""
    return next((value for own, value in tags.items() if own.lower() == key), None)


def is_cover(track: Stream) -> bool:
    return bool(track.disposition & Disposition.attached_pic)


def others(container: InputContainer, video: Stream) -> list[Stream]:
    """Lists the other tracks, but for those in which MP4 keeps its chapters and timecode."""
    return [
        track
        for track in container.streams
        if track.index != video.index
        and not (track.type == "data" and (track.discard == Discard.all or tag(track.metadata, "timecode")))
    ]


def timecode(container: InputContainer) -> str | None:
    tags = (*(track.metadata for track in container.streams), container.metadata)
    return next(filter(None, (tag(each, "timecode") for each in tags)), None)


def codec_name(track: Stream) -> str | None:
    """Returns None for sound and subtitles that FFmpeg has no decoder for."""
    if track.codec_context:
        return track.codec_context.codec.canonical_name
    return track.name if track.type in ("data", "attachment") else None


def title(track: Stream) -> str:
    """Names a track for a message."""
    if is_cover(track):
        return "cover art"
    if track.type == "attachment":
        return f"attachment {tag(track.metadata, 'filename') or track.index}"
    kind = track.codec_context.codec.canonical_name if track.codec_context else None
    kind = tag(track.metadata, "handler_name") if track.type == "data" else kind
    return f"{track.type} track {track.index}" + (f" ({kind})" if kind else "")


@contextmanager
def opened(path: str, name: str, timeline: Timeline) -> Iterator[Contents]:
    with opening.opened(path, name) as container:
        video = opening.video_track(container, name)
        tracks = [
            SourceTrack(
                own, title(own), None if own.start_time is None else own.start_time * opening.tick_of(own)
            )
            for own in others(container, video)
        ]

        def packets(wanted: Sequence[Stream]) -> Iterator[SourcePacket]:
            for timed in timeline.packets(container, wanted):
                yield SourcePacket(timed.packet, timed.packet.is_discard)

        tags = {
            key: own
            for key, own in track_tags(video).items()
            if key.lower() not in ("handler_name", "timecode")
        }
        flags = (video.disposition & ~Disposition.multilayer).value
        yield Contents(
            tracks, packets, file_tags(container), tags, flags, timecode(container), container.chapters()
        )


def track_tags(source: Stream) -> dict[str, str]:
    """FFmpeg reads an MP4 track's title as its name."""
    tags = lasting(source.metadata)
    if "name" in tags:
        tags.setdefault("title", tags.pop("name"))
    return tags


def is_sensor_data(track: Stream) -> bool:
    """Of tracks of data, only MP4's own, such as a camera's sensors, would be known again."""
    return track.name == "bin_data" and track.container.format.name.startswith("mov")


def beside_the_pictures(container: InputContainer, video: Stream) -> list[str]:
    tags = file_tags(container)
    parts = {"chapters": container.chapters(), "timecode": timecode(container), "the file's tags": tags}
    return [*map(title, others(container, video)), *(name for name, part in parts.items() if part)]


def warn_of_losses(name: str, lost: list[str], warn: Warn) -> None:
    if lost:
        warn(f"{name}: left out: {', '.join(dict.fromkeys(lost))}")
