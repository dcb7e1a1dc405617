"""What a study compares. A point is one clip, coded by one variant at one level of quality."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from percodec.errors import SettingsError
from percodec.media.common import PathName
from percodec.settings import Settings
from percodec.settings.config_file import Entry, read_config
from percodec.settings.resolve import QUALITY, Choices, find_key
from percodec.settings.table import SPECS
from percodec.study.clips import INPUT_SETTINGS, Clip
from percodec.study.peer_files import find_peer
from percodec.study.peers import PEERS


@dataclass(frozen=True, kw_only=True)
class Variant:
    """Stands for one curve: percodec with configs and changes to them, or a peer."""

    label: str
    configs: tuple[PathName, ...] = ()
    changes: tuple[tuple[str, Any], ...] = ()
    peer: str | None = None  # one of PEERS, or the path of a peer's file
    axis: str = "qp"  # what a level sets: one of QUALITY, or "own" for a peer's own scale
    levels: tuple[float, ...] = ()  # if given, `grid` uses these

    def changed(self, changes: Mapping[str, Any], *, in_label: bool = True) -> Variant:
        """Returns it with further settings, spelt as in Settings or as in a config file."""
        for key in changes:
            if find_key(key)[1] in QUALITY:
                raise SettingsError(f"each point sets {key} for itself; list the levels with --qp or --zeta")
        label = " ".join([self.label, *(f"{key}={value}" for key, value in changes.items() if in_label)])
        return replace(self, label=label, changes=(*self.changes, *changes.items()))


@dataclass(frozen=True)
class Point:
    clip: Clip
    variant: Variant
    level: float

    def settings(self) -> Settings:
        """Returns a percodec variant's resolved settings, less what names the input and outputs."""
        variant = self.variant
        entries = [entry for config in variant.configs for entry in read_config(config)]
        entries += [Entry(key, value) for key, value in (*self.clip.settings, *variant.changes)]
        choices = Choices().apply(entries)
        given = self.clip.input_settings
        for name in INPUT_SETTINGS:
            if choices.values.pop(name, SPECS[name].plain) not in (SPECS[name].plain, given.get(name)):
                raise SettingsError(
                    f"{variant.label} sets {SPECS[name].key}, but every variant must code the same frames; "
                    "set it for all, with --set"
                )
        settings = Settings.from_choices(choices.apply([Entry(variant.axis, self.level)]))
        if (settings.first_valid_frame, settings.last_valid_frame) != (None, None):  # they count in the file
            settings = settings.replace(
                frame_skip=given.get("frame_skip", 0), temporal_subsample_ratio=self.clip.ratio
            )
        return settings.replace(
            input_file=None,
            bitstream_file=None,
            recon_file=None,
            plugins=tuple(map(os.path.abspath, settings.plugins)),
            scaling_list_file=settings.scaling_list_file and os.path.abspath(settings.scaling_list_file),
        )

    def peer_level(self) -> float:
        """Returns the level on a peer's own scale."""
        return (
            self.level
            if self.variant.axis == "own"
            else find_peer(str(self.variant.peer)).like_qp(self.level)
        )

    @property
    def setting(self) -> str:
        """Such as "QP 32" or "crf 36"."""
        if self.variant.peer is not None:
            return f"{find_peer(self.variant.peer).scale} {self.peer_level():g}"
        return f"{SPECS[self.variant.axis].key} {self.level:g}"


def variant(
    *configs: PathName,
    label: str | None = None,
    axis: str = "qp",
    levels: Iterable[float] = (),
    **changes: Any,
) -> Variant:
    """percodec with `configs` and then `changes`, spelt as in Settings or as in a config file."""
    if axis not in QUALITY:
        raise SettingsError(f"the axis must be one of {', '.join(QUALITY)}, not {axis!r}")
    name = "+".join(os.path.basename(config).removesuffix(".cfg") for config in configs) or "default"
    base = Variant(label=label or name, configs=configs, axis=axis, levels=tuple(levels))
    return base.changed(changes, in_label=not label)


def peer(name: PathName, *, label: str | None = None, levels: Iterable[float] = ()) -> Variant:
    """Returns another encoder, by its name or its file.

    `levels` are on its own scale; without them, each QP maps to a like quality.
    """
    title, own = os.fspath(name), tuple(levels)
    if (key := title.lower()) not in PEERS:
        find_peer(title)
        key, title = os.path.abspath(title), os.path.splitext(os.path.basename(title))[0]
    return Variant(label=label or title, peer=key, axis="own" if own else "qp", levels=own)


def sweep(base: Variant, values: Mapping[str, Iterable[Any]]) -> list[Variant]:
    """Returns a variant for each combination of the values."""
    return [base.changed(dict(zip(values, one, strict=True))) for one in itertools.product(*values.values())]


def grid(clips: Iterable[Clip], variants: Iterable[Variant], levels: Iterable[float] = ()) -> list[Point]:
    """Every clip with every variant at every level."""
    curves, common = list(variants), tuple(levels)
    return [Point(c, v, level) for c in clips for v in curves for level in dict.fromkeys(v.levels or common)]
