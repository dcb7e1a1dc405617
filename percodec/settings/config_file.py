"""HM config files: finding them, and reading them as keys and values."""

from __future__ import annotations

import codecs
import locale
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from percodec.errors import SettingsError
from percodec.forks import fork_postponed
from percodec.settings.declare import excerpt

MAX_CONFIG_BYTES = 1 << 20

_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
_MARKS = (  # UTF-32's mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Entry:
    """Holds one assignment, from a config file, the command line or a Python call."""

    key: str
    value: Any
    file: str = ""
    line: int = 0
    guess: str = ""  # the code page assumed for a value that is not Unicode
    shipped: bool = False
    fault: str = ""  # why the line cannot be read

    @property
    def place(self) -> str:
        """Returns the start of a message about this entry."""
        return f"{self.file}, line {self.line}: " if self.file else ""


@fork_postponed()
def _shipped_folder() -> str:
    return os.path.dirname(str(import_module("percodec.configs").__file__))


def shipped_names() -> list[str]:
    return sorted(name[:-4] for name in os.listdir(_shipped_folder()) if name.endswith(".cfg"))


def read_shipped(name: str) -> list[Entry]:
    entries = _read(os.path.join(_shipped_folder(), f"{name}.cfg"), name)
    return [replace(entry, shipped=True) for entry in entries]


def read_config(config: str | os.PathLike[str]) -> list[Entry]:
    """Returns the entries of a shipped config or a file. A bare shipped name never means a local file."""
    path = os.fspath(config)
    names = shipped_names()
    if isinstance(config, str) and path in names:
        return read_shipped(path)
    if os.path.exists(path):
        return _read(path, path)
    if path.lower().removesuffix(".cfg") in names:
        return read_shipped(path.lower().removesuffix(".cfg"))
    raise SettingsError(f"there is no config file {path!r}; the shipped configs are {', '.join(names)}")


def _read(path: str, label: str) -> list[Entry]:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the config {label}: {error.strerror}") from None
    return parse_config(data, label)


def parse_config(data: bytes, label: str) -> list[Entry]:
    """Returns the entries in a file's content, faulty lines too. `label` names the file in messages."""
    if len(data) > MAX_CONFIG_BYTES:
        raise SettingsError(f"{label} is over 1 MiB, too large for a config file; inputs go after -i, not -c")
    entries = []
    for index, raw in enumerate(re.split(r"\r*\n|\r", _decode(data, label)), start=1):
        text, page = _in_code_page(raw)
        line = text.replace("\ufeff", "").replace("\u200b", "").strip()
        if not line or line.startswith("#"):
            continue
        try:
            key, value = _assignment(line)
        except ValueError as error:
            entries.append(Entry("", "", label, index, fault=str(error)))
        else:
            entries.append(Entry(key, value, label, index, "" if value.isascii() else page))
    return entries


def _decode(data: bytes, label: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:  # UTF-16 with no mark: a config starts with ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    with suppress(UnicodeDecodeError):
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
        if "\0" not in (text := text.rstrip("\0\x1a")):
            return text
    raise SettingsError(f"{label} is not a text file, so not a config; inputs go after -i, not -c")


def _in_code_page(line: str) -> tuple[str, str]:
    """A line that was not UTF-8, read in this machine's code page or a Western one; and which that was."""
    if not re.search("[\udc80-\udcff]", line):
        return line, ""
    data = line.encode("utf-8", "surrogateescape")
    for page in (locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(page), page
    return data.decode("latin-1"), "latin-1"


def _assignment(line: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^:=#]+)[:=](.*)", line)
    if not match:
        raise ValueError(f"expected 'Key : value' or a # comment, not {excerpt(line)}")
    return match[1].strip(), _value(match[2].strip())


def _value(text: str) -> str:
    """Returns the value without its quotes and comment."""
    closing = _QUOTES.get(text[:1])
    if closing is None:
        return re.split(r"(?:^|\s)#", text, maxsplit=1)[0].strip()
    end = re.search(rf"{closing}\s*(#|$)", text[1:])
    if end is None:
        raise ValueError(f"the value {excerpt(text)} does not end with its closing quote")
    return text[1 : 1 + end.start()]
