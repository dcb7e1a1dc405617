"""From keys and values, in the order given, to the value of each setting."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from percodec.errors import SettingsError
from percodec.settings import hm_keys
from percodec.settings.config_file import Entry
from percodec.settings.declare import excerpt
from percodec.settings.gop_table import with_row
from percodec.settings.kinds import Whole
from percodec.settings.table import SPECS

BASE = "Base"  # "plain" starts from plain HEVC's values, "default" from the default config's
QUALITY = ("qp", "zeta", "target_size", "bitrate")  # one axis: the last one given wins


def _fold(key: str) -> str:
    return key.lower().replace("_", "").replace("-", "").replace(" ", "")


def _index() -> dict[str, tuple[str, str | None]]:
    """For each folded spelling: the proper one, and the field that it sets, if any."""
    index: dict[str, tuple[str, str | None]] = {}
    for name, spec in SPECS.items():
        long_flags = [flag for flag in spec.flags if flag.startswith("--")]
        index |= {_fold(spelling): (spec.key, name) for spelling in (name, *long_flags)}
        index |= {_fold(key): (key, name) for key in (spec.key, *spec.aliases)}
    return index | {_fold(key): (key, None) for key in (BASE, *hm_keys.IGNORED, *hm_keys.FIXED)}


_INDEX = _index()


def find_key(key: str) -> tuple[str, str | None]:
    """The proper spelling of `key`, and the field that it sets, if any."""
    if hm_keys.is_gop_entry(key):
        return key, None
    if _fold(key) in _INDEX:
        return _INDEX[_fold(key)]
    import difflib  # only a mistake pays for the import

    near = difflib.get_close_matches(_fold(key)[:60], _INDEX, n=1, cutoff=0.5)
    remedy = f"did you mean {_INDEX[near[0]][0]}?" if near else "pcenc --help-all lists the settings"
    raise SettingsError(f"unknown setting {excerpt(key)}; {remedy}")


@dataclass
class Choices:
    """What a run of entries has set so far."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, Entry] = field(default_factory=dict)
    plain: bool = False  # whether what is not set is plain HEVC even in a native stream
    from_hm: bool = False
    warnings: list[str] = field(default_factory=list)

    def apply(self, entries: Iterable[Entry]) -> Choices:
        """Shipped configs are whole, so only the last of them counts. Everything else adds up."""
        given = list(entries)
        for entry in _in_force(given):
            try:
                self._apply(entry)
            except SettingsError as error:
                raise SettingsError(f"{entry.place}{error}") from None
        self._warn_of_lost_configs(given)
        return self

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
                undone += [entry.key] * (is_changed and self.origins[name].file in hm_files)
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
        elif key in hm_keys.FIXED:
            hm_keys.check_fixed(key, str(entry.value))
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
            self._set(name, self._value(key, name, entry, self.origins.get(name)), replace(entry, key=key))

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
        """The extensions that were asked for."""
        return [name for name, value in self.values.items() if is_extension(name, value)]


def _in_force(entries: list[Entry]) -> list[Entry]:
    """Without replaced shipped configs. A standard Profile replaces the default, as if none were named."""
    last = None
    for entry in entries:
        if entry.shipped:
            last = entry.file
        elif last == "default" and _fold(entry.key) == "profile" and _fold(str(entry.value)) != "native":
            last = None
    return [entry for entry in entries if not entry.shipped or entry.file == last]


def is_extension(name: str, value: Any) -> bool:
    return SPECS[name].extension and value != SPECS[name].plain
