"""Text made from the table: config files, and the reference page (python -m percodec.settings.reference)."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterator
from itertools import groupby

from percodec.settings import hm_keys
from percodec.settings.config_file import read_shipped, shipped_names
from percodec.settings.declare import Spec
from percodec.settings.resolve import BASE
from percodec.settings.settings import Settings
from percodec.settings.table import SPECS

_INTRO = """\
# Settings

This page is generated from `percodec/settings/table.py` by `make docs`.

A setting is `Key : value` in a config file, `--Key=value` on the command line, and a keyword of
`percodec.Settings` and `percodec.encode` in Python. Keys may be in any case. "Default" is the value
with no config. "Plain" is the value under a standard profile, or after `Base : plain` in a native
config. An extension is an error in a standard stream. [usage.md](usage.md) has the file syntax.
"""


def groups() -> Iterator[tuple[str, list[tuple[str, Spec]]]]:
    """Each heading, with its fields' names and specs."""
    for title, members in groupby(SPECS.items(), key=lambda item: item[1].group):
        yield title, list(members)


def shown(settings: Settings) -> dict[str, str]:
    """Each key, with its value as a config file spells it."""
    return {spec.key: spec.kind.show(getattr(settings, name)) for name, spec in SPECS.items()}


def config_text(settings: Settings) -> str:
    """A config file that gives these settings whatever the defaults are."""
    values = shown(settings)
    lines = ["# Written by pcenc --write-config", f"{BASE:<28}: plain"]
    for title, members in groups():
        lines += ["", f"# {title}"]
        lines += [f"{spec.key:<28}: {values[spec.key]}".rstrip() for _, spec in members]
    return "\n".join(lines) + "\n"


def _code(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(*heads: str) -> list[str]:
    return [_row(*heads), "|" + "---|" * len(heads)]


def markdown() -> str:
    """The content of docs/settings.md."""
    defaults = shown(Settings())
    lines = [_INTRO]
    for title, members in groups():
        lines += [f"## {title}", "", *_table("Key", "Python", "Values", "Default", "Plain", "Meaning")]
        for name, spec in members:
            names = _code((spec.key, *spec.aliases, *spec.flags))
            meaning = spec.help + " An extension." * spec.extension
            values = (spec.kind.expected, defaults[spec.key], spec.kind.show(spec.plain))
            lines.append(_row(names, f"`{name}`", *values, meaning))
        lines.append("")
    lines += ["## Shipped configs", "", *_table("Name", "Sets")]
    for name in shipped_names():
        lines.append(_row(f"`{name}`", ", ".join(f"{e.key} {e.value}" for e in read_shipped(name))))
    lines += ["", "## HM keys with one possible value", "", *_table("Keys", "Value", "Why")]
    for (value, why), keys in groupby(hm_keys.FIXED, key=hm_keys.FIXED.__getitem__):
        lines.append(_row(_code(list(keys)), str(value), why))
    ignored = _code(hm_keys.IGNORED)
    lines += ["", "## HM keys that are accepted and ignored", "", textwrap.fill(ignored + ".", 110)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(markdown().encode())
