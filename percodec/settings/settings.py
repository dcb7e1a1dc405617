"""The Settings class: the table's fields, filled in and checked."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from percodec.settings import blocks
from percodec.settings.config_file import Entry, read_config, read_shipped
from percodec.settings.declare import UNSET
from percodec.settings.derived import Derived
from percodec.settings.faults import refuse
from percodec.settings.resolve import Choices
from percodec.settings.rules import conflicts
from percodec.settings.table import SPECS


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(Derived):
    """Says how to encode; see docs/settings.md. Raises SettingsError for a bad value or a conflict.

    What is not given comes from the default config, or is plain HEVC if `profile` is a standard one.
    """

    def __post_init__(self) -> None:
        values = {name: getattr(self, name) for name in SPECS}
        given = {name: SPECS[name].take(value) for name, value in values.items() if value is not UNSET}
        for name, value in _completed(given, plain=False).items():
            object.__setattr__(self, name, value)
        refuse(conflicts(self))

    @classmethod
    def from_config(cls, *configs: str | os.PathLike[str], **changes: Any) -> Settings:
        """Apply shipped configs (by name) or files in order, and then `changes`."""
        entries = [entry for config in configs for entry in read_config(config)]
        choices = Choices().gather([*entries, *_entries(changes)])
        for message in choices.warnings:
            warnings.warn(message, stacklevel=2)
        return cls.from_choices(choices)

    @classmethod
    def from_choices(cls, choices: Choices) -> Settings:
        """Raises SettingsError with the faults of the choices and the conflicts among the rest, at once."""
        given = dict(choices.values)
        # HM 6.1's configs have no Profile, yet mean plain HEVC as much as later ones.
        if choices.from_hm and not choices.extensions:
            given.setdefault("profile", "hevc")
        values = _completed(given, plain=choices.plain or choices.from_hm)
        if choices.faults:
            unchecked = object.__new__(cls)
            vars(unchecked).update(values)
            # A key with a bad value has its default here, which the user is not to be blamed for.
            found = (text for text in conflicts(unchecked) if not any(key in text for key in choices.refused))
            refuse([*choices.faults, *found])
        return cls(**values)

    def replace(self, **changes: Any) -> Settings:
        """Returns a copy with `changes`. A new qp displaces zeta and rate targets; block limits give way."""
        given = Choices().apply(_entries(changes)).values
        fitted = blocks.shrunk(vars(self) | given, set(blocks.LIMITS) - set(given))
        return dataclasses.replace(self, **given, **fitted)


def _entries(changes: Mapping[str, Any]) -> Iterable[Entry]:
    return (Entry(key, value) for key, value in changes.items())


@cache
def _defaults() -> dict[str, Any]:
    return Choices().apply(read_shipped("default")).values


def _completed(given: Mapping[str, Any], *, plain: bool) -> dict[str, Any]:
    """Returns a value for every setting. Block limits that were not given shrink to fit those that were."""
    values = {name: spec.plain for name, spec in SPECS.items()}
    if len(given) < len(SPECS) and not plain and given.get("profile", "native") == "native":
        values |= _defaults()
    if "qp" in given:
        values["zeta"] = None
    values |= given
    return values | blocks.shrunk(values, set(blocks.LIMITS) - set(given))
