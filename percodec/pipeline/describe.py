"""The lines that open the logs, and say how a stream is coded."""

from __future__ import annotations

from percodec.bitstream.native.tool_flags import listed_tools
from percodec.bitstream.params import SLICE_LETTERS, Sequence
from percodec.bitstream.records import StreamPicture
from percodec.media import hdr
from percodec.media.common import describe
from percodec.media.matrices import is_full_range
from percodec.picture import UNSPECIFIED, Chroma, Format
from percodec.pipeline.samples import shown_format
from percodec.settings import colours

Lines = list[tuple[str, str]]  # a label and a text for each

_SITINGS = ("left", "centre", "top left", "top", "bottom left", "bottom")


def format_text(format: Format) -> str:
    rate = f", {float(format.frame_rate):.5g} frames/s" if format.frame_rate else ""
    return describe(format) + rate


def _sizes(high_log2: int, low_log2: int) -> str:
    return " ".join(str(1 << log2) for log2 in range(high_log2, low_log2 - 1, -1))


def _colours(sequence: Sequence) -> str:
    """Lists what the stream says of them, and what it leaves players to guess."""
    format, source = sequence.format, sequence.source
    fields = {
        "primaries": (colours.PRIMARIES, format.primaries),
        "transfer": (colours.TRANSFERS, format.transfer),
    }
    parts = []
    if "iCCP" in dict(format.metadata + source.metadata):
        parts.append("ICC profile")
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
    if hdr.mastering_display(source):
        parts.append("mastering display")
    if hdr.light_levels(source):
        parts.append("light levels")
    return "; ".join(filter(None, (", ".join(parts), f"unstated {', '.join(unstated)}" if unstated else "")))


def sequence_lines(sequence: Sequence) -> Lines:
    lines = [("Coded as", describe(sequence.format)), ("Colours", _colours(sequence))]
    tools = list(listed_tools(sequence.extensions))
    if not sequence.extensions.lossless:
        lines.append(("CU sizes", _sizes(sequence.ctu_log2, sequence.min_cu_log2)))
        lines.append(("TU sizes", _sizes(sequence.max_tu_log2, sequence.min_tu_log2)))
        switches = ("sao", "sign_hiding", "transform_skip", "strong_smoothing", "scaling_lists", "wavefronts")
        tools += [name for name in (*switches, "transquant_bypass") if getattr(sequence, name)]
        if sequence.qp_group_log2 is not None:
            tools.append("block_qp")
    return [*lines, ("Tools", " ".join(tools) or "none")]


def stream_lines(unit: StreamPicture) -> Lines:
    info, format = unit.info, shown_format(unit)
    kind = f"standard HEVC, {info.profile}, level {info.level}"
    if unit.heif:
        kind += ", in HEIF"
    if unit.heif and unit.heif.grid:
        kind += f", as a grid of {1 + len(unit.heif.grid.rest)} tiles"
    return [
        ("Stream", f"native, version {info.version}" if unit.sequence.native else kind),
        ("Pictures", format_text(format)),
        ("Signalled", ", ".join(_signalled(format) + _messages(unit)) or "nothing more"),
        *sequence_lines(unit.sequence),
    ]


def slice_text(unit: StreamPicture) -> str:
    coded = unit.coded
    return f"TId: {coded.position.layer} ( {SLICE_LETTERS[coded.type]}-SLICE, QP {coded.header.qp} )"


def _messages(unit: StreamPicture) -> list[str]:
    found = zip(("film grain", "HDR10+", "Dolby Vision"), (unit.grain, *unit.dynamic_hdr), strict=True)
    return [name for name, message in found if message]


def _signalled(format: Format) -> list[str]:
    facts = [] if format.full_range is None else ["full range" if format.full_range else "limited range"]
    codes = {"primaries": format.primaries, "transfer": format.transfer, "matrix": format.matrix}
    facts += [f"{name} {code}" for name, code in codes.items() if code != UNSPECIFIED]
    if format.siting is not None:
        facts.append(f"chroma at {_SITINGS[format.siting]}")
    if format.aspect is not None:
        facts.append(f"sample aspect {format.aspect.numerator}:{format.aspect.denominator}")
    if format.interlace != "p":
        facts.append(f"interlace {format.interlace}")
    return facts + [name for name, _ in format.metadata]
