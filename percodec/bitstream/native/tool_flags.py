"""The tools' fields in native headers, coded from their declarations. See docs/format/container.md."""

from __future__ import annotations

from dataclasses import fields
from functools import cache
from typing import Any, get_args, get_type_hints

from percodec.bitstream.bits import BitReader, BitWriter, check_range
from percodec.bitstream.extensions import Extensions, PictureExtensions
from percodec.errors import UnsupportedError

_MAX_FLAGS = 1024


@cache
def _tools(declared: Any) -> dict[str, Any]:
    """Returns the class of each tool's parameters, or None for a tool that is a bare flag."""
    return {name: next(iter(get_args(hint)), None) for name, hint in get_type_hints(declared).items()}


def _write_parameters(bits: BitWriter, tool: str, parameters: Any) -> None:
    for field in () if parameters is True else fields(parameters):
        name, value = f"{tool}.{field.name}", getattr(parameters, field.name)
        (low, high), most = field.metadata["range"], field.metadata["most"]
        if most:
            bits.u(most.bit_length(), check_range(f"the length of {name}", len(value), 0, most))
        for each in value if most else (value,):
            bits.u((high - low).bit_length(), check_range(name, int(each), low, high) - low)


def _read_parameters(bits: BitReader, tool: str, declared: Any) -> Any:
    values: dict[str, Any] = {}
    for field in fields(declared) if declared else ():
        name, (low, high), most = f"{tool}.{field.name}", field.metadata["range"], field.metadata["most"]
        count = bits.within(f"the length of {name}", bits.u(most.bit_length()), 0, most) if most else 1
        found = [bits.within(name, low + bits.u((high - low).bit_length()), low, high) for _ in range(count)]
        values[field.name] = tuple(found) if most else found[0]
    return declared(**values) if declared else True


def listed_tools(extensions: Extensions) -> tuple[str, ...]:
    """Names the tools for logs, where `restoration` says that the filter is on, whichever network it has."""
    return tuple(
        name
        for name in _tools(Extensions)
        if getattr(extensions, "restores" if name == "restoration" else name)
    )


def write_extensions(bits: BitWriter, extensions: Extensions) -> None:
    """Raises StreamError for a parameter that is out of its range."""
    tools = [(name, getattr(extensions, name)) for name in _tools(Extensions)]
    # Flags stop at the last one that is set, so that a new tool changes no stream that lacks it.
    count = max((number for number, (_, value) in enumerate(tools, 1) if value), default=0)
    bits.ue(count)
    for name, value in [tool for tool in tools[:count] if bits.flag(tool[1])]:
        _write_parameters(bits, name, value)


def read_extensions(bits: BitReader) -> Extensions:
    tools = list(_tools(Extensions).items())
    numbers = [number for number in range(bits.ue("the number of tool flags", _MAX_FLAGS)) if bits.flag()]
    if unknown := [str(number) for number in numbers if number >= len(tools)]:
        raise UnsupportedError(
            f"the stream uses tool flag {', '.join(unknown[:8])}, which this release does not know: "
            "upgrade percodec"
        )
    return Extensions(**{tools[number][0]: _read_parameters(bits, *tools[number]) for number in numbers})


def write_picture_extensions(bits: BitWriter, extensions: Extensions, own: PictureExtensions) -> None:
    for name in _tools(PictureExtensions):
        if getattr(extensions, name) and bits.flag(value := getattr(own, name, None)):
            _write_parameters(bits, name, value)


def read_picture_extensions(bits: BitReader, extensions: Extensions) -> PictureExtensions:
    tools = (
        tool for tool in _tools(PictureExtensions).items() if getattr(extensions, tool[0]) and bits.flag()
    )
    return PictureExtensions(**{name: _read_parameters(bits, name, declared) for name, declared in tools})
