"""Resolves settings for a stream whose name may ask for a container, and so for a standard stream."""

from __future__ import annotations

from collections.abc import Callable

from percodec import suffixes
from percodec.errors import SettingsError
from percodec.settings.config_file import Entry, read_shipped
from percodec.settings.resolve import Choices
from percodec.settings.settings import Settings


def settings_for(entries: list[Entry], warn: Callable[[str], None]) -> Settings:
    choices = Choices().gather(entries)
    for message in choices.warnings:
        warn(message)
    stream: str = choices.values.get("bitstream_file") or ""
    if stream.lower().endswith(suffixes.HEIF):
        entries = [*entries, Entry("Container", "heif")]
        choices = Choices().gather(entries)
    is_standard = (
        stream.lower().endswith((*suffixes.HEVC, *suffixes.MOVIES))
        or choices.values.get("container") == "heif"
    )
    if is_standard and "profile" not in choices.values:
        is_whole = choices.plain or choices.from_hm
        start = [Entry("Profile", "hevc")] if is_whole else read_shipped("hevc_perceptual")
        choices = Choices().gather(start + entries)
    return Settings.from_choices(choices)


def check_stream_name(stream: str, settings: Settings) -> None:
    suffix = suffixes.suffix_of(stream)
    if suffix in suffixes.PICTURES or suffix == ".yuv" or suffixes.is_other_layout(suffix):
        raise SettingsError(f"the stream would be named {stream}, like pictures; name it .pcv or .hevc")
    if suffix in suffixes.MOVIES:
        if settings.native or settings.container == "heif":
            held = "a native stream" if settings.native else "a HEIF file"
            raise SettingsError(f"{stream} cannot hold {held}; use -c hevc_perceptual, or another suffix")
    elif suffix in suffixes.CONTAINERS and not (suffix == ".hif" and settings.container == "heif"):
        raise SettingsError(f"pcenc cannot write a container like {stream}; name it .mp4, .mov or .mkv")
    if suffix in suffixes.OTHER_CODECS:
        raise SettingsError(
            f"the stream would be named {stream}, like another codec's; name it .pcv or .hevc"
        )
