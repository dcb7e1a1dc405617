"""The checks of docs/format/container.md."""

import zlib

HEADER, END, ANNEX = 48, 51, 52
CHECK_BYTES = {49: 4, 50: 4, END: 1, 53: 2}


def verify_checks(data, pictures):
    """Asserts that each unit ends in its check. `pictures` are the stream's, in coding order."""
    pictures, crcs, header, annex = iter(pictures), {}, b"", b""
    for escaped in data.split(b"\0\0\1")[1:]:
        unit = escaped.replace(b"\0\0\3", b"\0\0")
        kind = unit[0] >> 1
        if kind == HEADER:
            header = unit[2:]
        elif kind == ANNEX:
            annex = unit[2:]
        else:
            size = CHECK_BYTES[kind]
            covered, annex = header + annex + unit[:-size], b""
            picture = None if kind == END else next(pictures)
            if picture and picture.sequence.extensions.tied_checks:
                first, second = picture.coded.header.lists
                covered += b"".join(crcs[order].to_bytes(4) for order in sorted({*first, *second}))
            crc = zlib.crc32(covered)
            assert unit[-size:] == (crc | 1).to_bytes(4)[-size:]
            if picture:
                crcs[picture.coded.position.order] = crc
