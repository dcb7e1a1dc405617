"""From keys and values, in the order given, to the value of each setting."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from percodec.errors import SettingsError
from percodec.settings import blocks, hm_keys, strengths
from percodec.settings.config_file import Entry
from percodec.settings.declare import excerpt
from percodec.settings.faults import refuse
from percodec.settings.gop_table import with_row
from percodec.settings.kinds import Whole
from percodec.settings.table import SPECS

BASE = "Base"  # "plain" starts from plain HEVC's values, "default" from the default config's
# These are one axis, so the last one given wins.
QUALITY = ("qp", "zeta", "target_size", "bitrate", "target_vmaf", "target_ssimulacra2")


def _fold(key: str) -> str:
    return key.lower().replace("_", "").replace("-", "").replace(" ", "")


def _index() -> dict[str, tuple[str, str | None]]:
    """Maps each folded spelling to the proper one, and the field that it sets, if any."""
    index: dict[str, tuple[str, str | None]] = {}
    for name, spec in SPECS.items():
        long_flags = [flag for flag in spec.flags if flag.startswith("--")]
        index |= {_fold(spelling): (spec.key, name) for spelling in (name, *long_flags)}
        index |= {_fold(key): (key, name) for key in (spec.key, *spec.aliases)}
    return index | {_fold(key): (key, None) for key in (BASE, *hm_keys.IGNORED, *hm_keys.FIXED)}


_INDEX = _index()
# What other encoders call a setting, folded, and its flag here.
_FOREIGN = {
    **dict.fromkeys(("cq", "cqlevel", "cqp", "quality", "qscale", "q:v"), "-q"),
    "vbvmaxrate": "--max-rate",
    **dict.fromkeys(("vbvbufsize", "bufsize"), "--buffer-size"),
    **dict.fromkeys(("bframes", "bf"), "--MaxGOP or --low-delay"),
    **dict.fromkeys(("speed", "effort", "cpuused"), "--preset"),
}
_SURE_LIKENESS = 0.8  # below which a key that does nothing here is no help as a suggestion


def find_key(key: str) -> tuple[str, str | None]:
    """Returns the proper spelling of `key`, and the field that it sets, if any."""
    if hm_keys.is_gop_entry(key):
        return key, None
    if _fold(key) in _INDEX:
        return _INDEX[_fold(key)]
    if period := re.fullmatch(rf"{strengths.KEY.lower()}(\d+)", _fold(key)):
        return strengths.KEY + period[1], None
    raise SettingsError(f"unknown setting {excerpt(key)}; {_remedy(key)}")


def is_foreign(key: str) -> bool:
    """Tells whether another encoder has a setting of that name, which goes by another one here."""
    return _fold(key) in _FOREIGN


def _remedy(key: str) -> str:
    if is_foreign(key):
        return f"use {_FOREIGN[_fold(key)]}"
    import difflib  # only a mistake pays for the import

    settings = [spelling for spelling, (_, name) in _INDEX.items() if name]
    for spellings, cutoff in ((list(_INDEX), _SURE_LIKENESS), (settings, 0.6)):
        if near := difflib.get_close_matches(_fold(key)[:60], spellings, n=1, cutoff=cutoff):
            return f"did you mean {_INDEX[near[0]][0]}?"
    return "pcenc --help-all lists the settings"


@dataclass
class Choices:
    """Holds what a run of entries has set so far."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, Entry] = field(default_factory=dict)
    plain: bool = False  # whether what is not set is plain HEVC even in a native stream
    from_hm: bool = False
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    refused: set[str] = field(default_factory=set)  # the keys of settings that were given a bad value

    def apply(self, entries: Iterable[Entry]) -> Choices:
        """Gathers the entries, and raises SettingsError with all their faults."""
        refuse(self.gather(entries).faults)
        return self

    def gather(self, entries: Iterable[Entry]) -> Choices:
        """Takes the sound entries, and notes the faults of the others.

        Shipped configs are whole, so only the last of them counts. Everything else adds up.
        """
        given, fixed = list(entries), dict[str, Entry]()
        for entry in _in_force(given):
            try:
                if entry.fault:
                    raise SettingsError(entry.fault)
                if (key := find_key(entry.key)[0]) in hm_keys.FIXED:
                    fixed[key] = replace(entry, key=key)  # a later entry may mend it
                else:
                    self._apply(entry)
            except SettingsError as error:
                self.faults.append(f"{entry.place}{error}")
        self.faults += hm_keys.refusals([entry for entry in fixed.values() if not self._allows(entry)])
        if not self.faults:
            self._warn_of_lost_configs(given)
        self._fit_blocks()
        return self

    def _allows(self, fixed: Entry) -> bool:
        if fixed.key in hm_keys.CHROMA_DEPTHS:
            name = str(find_key(fixed.key.removesuffix("C"))[1])
            with suppress(SettingsError):
                return SPECS[name].take(fixed.value) in (None, self.values.get(name))
        return hm_keys.is_allowed(fixed)

    def _fit_blocks(self) -> None:
        """Shrinks a shipped config's block limits to fit the user's, and a file's to fit later flags."""
        free, is_overruled = set(blocks.LIMITS) - set(self.origins), False
        for name, entry in reversed(self.origins.items()):
            is_overruled |= name in blocks.SIZES and not entry.file
            if entry.shipped or (entry.file and is_overruled):
                free.add(name)
        values = {name: self.values.get(name, SPECS[name].plain) for name in blocks.SIZES}
        for name, value in blocks.shrunk(values, free).items():
            if name in self.origins:
                self.values[name], entry = value, self.origins[name]
                if not entry.shipped:
                    self.warnings.append(
                        f"{entry.place}{entry.key} {entry.value} does not fit the block sizes given "
                        f"after it, so {SPECS[name].key} is {value}"
                    )

    def _warn_of_lost_configs(self, entries: list[Entry]) -> None:
        names = [entry.file for entry in entries if entry.shipped]
        if not names:
            return
        last = names[-1]
        if replaced := [name for name in dict.fromkeys(names) if name not in (last, "default", "hevc")]:
            self.warnings.append(
                f"the config {last} replaces {', '.join(replaced)}; to mix them, give the keys as flags"
            )
        hm_files = {
            e.file for e in entries if not e.shipped and hm_keys.describes_structure(find_key(e.key)[0])
        } - {""}
        undone = []
        for entry in _in_force(entries):
            name = find_key(entry.key)[1]
            if entry.shipped and name in self.origins and name != "profile":
                is_changed = self.values[name] != self._value(entry.key, name, entry, None)
                if is_changed and self.origins[name].file in hm_files:
                    undone.append(entry.key)
        if undone:
            self.warnings.append(
                f"an HM config overrides {', '.join(undone)} of {last}; to keep them, put -c {last} after it"
            )

    def _apply(self, entry: Entry) -> None:
        key, name = find_key(entry.key)
        if key == BASE:
            if str(entry.value).lower() not in ("plain", "default"):
                raise SettingsError(f"{BASE} must be plain or default, not {excerpt(entry.value)}")
            self.plain = entry.value.lower() == "plain"
        elif name is None and key.startswith(strengths.KEY):
            listed = self.values.get("temporal_filter_strengths", ())
            self.values["temporal_filter_strengths"] = strengths.with_strength(listed, key, entry.value)
        elif hm_keys.is_gop_entry(key):
            number = int(key[len("frame") :][:9])
            self.values["gop_table"] = with_row(self.values.get("gop_table", ()), number, str(entry.value))
        elif name is not None:
            is_whole = (entry.file and not entry.shipped) or str(entry.value) == "1"
            self.from_hm |= hm_keys.describes_structure(key) and bool(is_whole)
            if entry.guess:
                self.warnings.append(
                    f"{entry.place}the text is not UTF-8, and as {entry.guess} it reads "
                    f"{excerpt(entry.value)}; if that is wrong, save the file as UTF-8"
                )
            try:
                value = self._value(key, name, entry, self.origins.get(name))
            except SettingsError:
                self.refused.add(SPECS[name].key)
                raise
            self._set(name, value, replace(entry, key=key))

    def _value(self, key: str, name: str, entry: Entry, last: Entry | None) -> Any:
        if key == "MaxCUDepth":
            try:
                return Whole(0, 3).take(entry.value) + 1
            except ValueError:
                raise SettingsError(f"{key} must be 0 to 3 splits, not {excerpt(entry.value)}") from None
        value = SPECS[name].take(entry.value, key)
        is_other_side = last and {key, last.key} == {"MaxCUWidth", "MaxCUHeight"} and last.file == entry.file
        if is_other_side and value != self.values[name]:
            raise SettingsError("MaxCUWidth and MaxCUHeight differ, but CUs are square; give MaxCUSize")
        if name == "plugins" and value:
            return tuple(dict.fromkeys(self.values.get(name, ()) + value))
        return value

    def _set(self, name: str, value: Any, entry: Entry) -> None:
        rivals = QUALITY if name in QUALITY and value is not None else (name,)
        for rival in rivals:
            last = self.origins.pop(rival, None)
            if last and entry.file and not last.file and (rival != name or self.values[name] != value):
                self.warnings.append(
                    f"{entry.place}{entry.key} {entry.value} overrides the earlier {last.key} {last.value}; "
                    "arguments apply left to right, so put yours after the -c"
                )
            if rival != name and rival != "qp":
                self.values[rival] = None
        self.values[name] = value
        self.origins[name] = entry

    @property
    def extensions(self) -> list[str]:
        """Returns the extensions that were asked for."""
        return [name for name, value in self.values.items() if is_extension(name, value)]


def _in_force(entries: list[Entry]) -> list[Entry]:
    """Drops replaced shipped configs. A standard Profile replaces the default, as if none were named."""
    last = None
    for entry in entries:
        if entry.shipped:
            last = entry.file
        elif last == "default" and _fold(entry.key) == "profile" and _fold(str(entry.value)) != "native":
            last = None
    return [entry for entry in entries if not entry.shipped or entry.file == last]


def is_extension(name: str, value: Any) -> bool:
    return SPECS[name].extension and value != SPECS[name].plain
