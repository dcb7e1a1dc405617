"""The --json file, and the descriptions that it shares with the logs."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from fractions import Fraction
from typing import Any

from percodec import __version__
from percodec.bitstream.native.tool_flags import listed_tools
from percodec.bitstream.params import Sequence
from percodec.media import Output, hdr
from percodec.media.common import describe
from percodec.media.matrices import is_full_range
from percodec.picture import UNSPECIFIED, Chroma, Format
from percodec.settings import colours


class JsonReport:
    """One JSON object, written as the frames come so that memory does not grow."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._separator = ""
        self._write(f'{{"percodec": "{__version__}", "frames": [')

    def frame(self, facts: Mapping[str, Any]) -> None:
        self._write(f"{self._separator}\n{_dumps(facts)}")
        self._separator = ","

    def finish(self, **parts: Any) -> None:
        self._write("\n]" + "".join(f',\n"{name}": {_dumps(part)}' for name, part in parts.items()) + "}\n")

    def _write(self, text: str) -> None:
        self._output.write(text.encode())


def _dumps(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Format):
        return _plain(vars(value) | {"metadata": [name for name, _ in value.metadata]})
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Chroma):
        return value.label
    if isinstance(value, Fraction):
        return str(value)
    return value.item() if hasattr(value, "item") else value  # numpy's scalars


def format_text(format: Format) -> str:
    rate = f", {float(format.frame_rate):.5g} frames/s" if format.frame_rate else ""
    return describe(format) + rate


def _sizes(high_log2: int, low_log2: int) -> str:
    return " ".join(str(1 << log2) for log2 in range(high_log2, low_log2 - 1, -1))


def _colours(sequence: Sequence) -> str:
    """What the stream says of them, and what it leaves players to guess."""
    format, source = sequence.format, sequence.source
    fields = {
        "primaries": (colours.PRIMARIES, format.primaries),
        "transfer": (colours.TRANSFERS, format.transfer),
    }
    parts = ["ICC profile"] * ("iCCP" in dict(format.metadata + source.metadata))
    if parts:
        fields = {name: field for name, field in fields.items() if field[1] != UNSPECIFIED}
    if not format.rgb and format.chroma is not Chroma.MONO:
        fields = {"matrix": (colours.MATRICES, format.matrix)} | fields
    parts += [
        f"{name} {colours.name_of(*field)}" for name, field in fields.items() if field[1] != UNSPECIFIED
    ]
    unstated = [name for name, (_, code) in fields.items() if code == UNSPECIFIED]
    if format.full_range is None and not format.rgb:
        unstated.append("range")
    else:
        parts.append("full range" if is_full_range(format) else "limited range")
    parts += ["mastering display"] * bool(hdr.mastering_display(source))
    parts += ["light levels"] * bool(hdr.light_levels(source))
    return "; ".join(filter(None, (", ".join(parts), "unstated " * bool(unstated) + ", ".join(unstated))))


def sequence_lines(sequence: Sequence) -> list[tuple[str, str]]:
    """A label and a text for each line that describes how a stream is coded."""
    lines = [("Coded as", describe(sequence.format)), ("Colours", _colours(sequence))]
    tools = list(listed_tools(sequence.extensions))
    if not sequence.extensions.lossless:
        lines.append(("CU sizes", _sizes(sequence.ctu_log2, sequence.min_cu_log2)))
        lines.append(("TU sizes", _sizes(sequence.max_tu_log2, sequence.min_tu_log2)))
        switches = ("sao", "sign_hiding", "transform_skip", "strong_smoothing", "scaling_lists", "wavefronts")
        tools += [name for name in (*switches, "transquant_bypass") if getattr(sequence, name)]
        tools += ["block_qp"] * (sequence.qp_group_log2 is not None)
    return [*lines, ("Tools", " ".join(tools) or "none")]


def labelled(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<10}: {text}" for label, text in lines)


def size_text(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1) * 1.0005) // 3), 0), 4)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def time_line(seconds: float) -> str:
    return f" Total Time: {seconds:12.3f} sec."
