"""How a row of the settings table is declared."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from percodec.errors import SettingsError
from percodec.settings.kinds import Kind


class _Unset:
    def __repr__(self) -> str:
        return "<default>"


UNSET = _Unset()


def excerpt(value: object) -> str:
    """A user's text, made safe and short for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Spec:
    """All that is known about one setting."""

    group: str
    key: str
    aliases: tuple[str, ...]
    flags: tuple[str, ...]
    kind: Kind
    plain: Any  # the value in plain HEVC
    help: str
    extension: bool  # any value but `plain` needs a native stream

    def take(self, value: Any, key: str | None = None) -> Any:
        """The checked value. `key` is the spelling that the user chose."""
        try:
            return self.kind.take(value)
        except ValueError:
            message = f"{key or self.key} must be {self.kind.expected}, not {excerpt(value)}"
            raise SettingsError(message) from None


@dataclass(frozen=True)
class Group:
    """A heading in --help-all and the reference. Calling it declares a setting under that heading."""

    title: str

    def __call__(self, names: str, kind: Kind, plain: Any, help: str, *, extension: bool = False) -> Any:
        """`names` holds the key, then any aliases and -flags, with spaces between."""
        key, *others = names.split()
        aliases = tuple(name for name in others if not name.startswith("-"))
        flags = tuple(name for name in others if name.startswith("-"))
        spec = Spec(self.title, key, aliases, flags, kind, kind.take(plain), help, extension)
        return field(default=UNSET, metadata={"spec": spec})
