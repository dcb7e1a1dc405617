"""Extensions in a native header, coded from their declarations. See docs/format/container.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, get_args, get_type_hints

from percodec.bitstream.bits import BitReader, BitWriter, check_range
from percodec.bitstream.extensions import Extensions
from percodec.errors import UnsupportedError

_MAX_FLAGS = 1024


def _parameter_class(hint: Any) -> Any:
    """None for a tool that is a bare flag."""
    return None if hint is bool else next(arg for arg in get_args(hint) if arg is not type(None))


_HINTS = get_type_hints(Extensions)
_TOOLS = {field.name: _parameter_class(_HINTS[field.name]) for field in fields(Extensions)}


def _parameters(tool: Any) -> Iterator[tuple[str, int, int]]:
    for field in fields(tool) if tool else ():
        low, high = (0, 1) if isinstance(field.default, bool) else field.metadata["range"]
        yield field.name, low, high


def tool_names(extensions: Extensions) -> tuple[str, ...]:
    return tuple(name for name in _TOOLS if getattr(extensions, name))


def listed_tools(extensions: Extensions) -> tuple[str, ...]:
    """For logs, where `restoration` says that the filter is on, whichever network it has."""
    names = set(tool_names(extensions)) | ({"restoration"} if extensions.restores else set())
    return tuple(name for name in _TOOLS if name in names)


def check_parameters(extensions: Extensions) -> None:
    for tool in tool_names(extensions):
        for name, low, high in _parameters(_TOOLS[tool]):
            check_range(f"{tool}.{name}", getattr(getattr(extensions, tool), name), low, high)


def write_extensions(bits: BitWriter, extensions: Extensions) -> None:
    # Flags stop at the last one that is set, so that a new tool changes no stream that lacks it.
    used = tool_names(extensions)
    count = list(_TOOLS).index(used[-1]) + 1 if used else 0
    bits.ue(count)
    for tool in list(_TOOLS)[:count]:
        bits.flag(tool in used)
    for tool in used:
        for name, low, high in _parameters(_TOOLS[tool]):
            bits.u((high - low).bit_length(), int(getattr(getattr(extensions, tool), name)) - low)


def read_extensions(bits: BitReader) -> Extensions:
    numbers = [number for number in range(bits.ue("the number of tool flags", _MAX_FLAGS)) if bits.flag()]
    if unknown := [str(number) for number in numbers if number >= len(_TOOLS)]:
        raise UnsupportedError(
            f"the stream uses tool flag {', '.join(unknown[:8])}, which this release does not know: "
            "upgrade percodec"
        )
    values: dict[str, Any] = {}
    for tool in (list(_TOOLS)[number] for number in numbers):
        parameters = {
            name: bits.within(f"{tool}.{name}", low + bits.u((high - low).bit_length()), low, high)
            for name, low, high in _parameters(_TOOLS[tool])
        }
        values[tool] = _TOOLS[tool](**parameters) if _TOOLS[tool] else True
    return Extensions(**values)
