"""Each frame's HDR10+ and Dolby Vision metadata, from what FFmpeg's decoders give."""

from __future__ import annotations

import struct

from percodec.picture import HDR10_PLUS_CODES, DynamicHdr

# Where FFmpeg's AVDynamicHDRPlus has its fields. A fraction's numerator is the value that was coded.
_HEAD, _WINDOW, _TARGET, _MASTERED = struct.Struct("xBB"), 52, struct.Struct("i4xB"), 6300
_TARGET_AT = 1288
_STATISTICS = struct.Struct("i4xi4xi4xi4xB3x" + "B3xi4x" * 15 + "i4xB3xi4xi4xB3x" + "i4x" * 15 + "B3xi4x")


def _hdr10_plus(content: bytes) -> bytes:
    """Codes the struct again as ST 2094-40. HDR10+ has one window and no tables of peak luminance."""
    (version, windows), (target, has_table) = (
        _HEAD.unpack_from(content),
        _TARGET.unpack_from(content, _TARGET_AT),
    )
    if windows != 1 or has_table or content[_MASTERED]:
        return b""
    values = _STATISTICS.unpack_from(content, _WINDOW)
    count, percentiles = values[4], values[5:35]
    (bright, maps_tones, *knee, anchors), curve, (maps_colours, weight) = (
        values[35:40],
        values[40:55],
        values[55:],
    )
    fields = [(8, version), (2, 1), (27, target), (1, 0), *((17, level) for level in values[:4]), (4, count)]
    fields += [*zip((7, 17) * count, percentiles, strict=False), (10, bright), (1, 0), (1, maps_tones)]
    if maps_tones:
        fields += [(12, knee[0]), (12, knee[1]), (4, anchors), *((10, value) for value in curve[:anchors])]
    fields += [(1, maps_colours), (6, weight)] if maps_colours else [(1, 0)]
    digits = "".join(f"{value % (1 << width):0{width}b}" for width, value in fields)
    return HDR10_PLUS_CODES + (int(digits, 2) << -len(digits) % 8).to_bytes(-(-len(digits) // 8))


def dynamic_hdr(side: dict[str, bytes], *, has_dolby_vision: bool) -> DynamicHdr:
    """`has_dolby_vision` says that the track's RPUs still hold once its pictures are coded again."""
    plus, rpu = side.get("DYNAMIC_HDR_PLUS"), side.get("DOVI_RPU_BUFFER", b"") if has_dolby_vision else b""
    return DynamicHdr(_hdr10_plus(plus) if plus else b"", rpu.replace(b"\0\0\3", b"\0\0"))
