"""Telling files apart by their first bytes.

Raw YUV may start with any bytes, so where a signature is short, the fields after it must fit too.
"""

from __future__ import annotations

import re

from percodec.errors import MediaError
from percodec.media.common import ffmpeg_pipe

_READABLE = {
    "Y4M": rb"YUV4MPEG2",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff([\xe0-\xef]..[A-Za-z]{2}|[\xdb\xc4\xc0\xc2\xdd\xfe][\0-\x02]|[\xe0-\xef]\0)",
    "TIFF": rb"II\*\0...[\0-\x7f]|MM\0\*|II\+\0\x08\0\0\0|MM\0\+\0\x08\0\0",
    "BMP": rb"BM.{10}\0\0[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "PPM": rb"P[1-6]\s+(#|\d+[\s#])",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF....WEBP",
}

MP4, MATROSKA = "an MP4 or MOV file", "a Matroska (MKV or WebM) file"
OUR_MARK = b"percodec"  # in the first bytes of a container that we wrote

_MOVIES = {
    MP4: rb"....ftyp(?!hei[cxms]|hev[cx]|m[is]f\d|avi[fs]|crx )|\0...(moov|mdat|wide)",
    MATROSKA: rb"\x1a\x45\xdf\xa3",
    "an AVI file": rb"RIFF....AVI ",
    "an IVF file": rb"DKIF\0\0",
    "an Ogg file": rb"OggS\0",
    "an FLV file": rb"FLV\x01",
    "an MXF file": rb"\x06\x0e\x2b\x34\x02\x05",
    "an MPEG stream": rb"\0\0\x01[\xba\xb3]|(....)?\x47\x40[\0\x11][\x10-\x3f].{184}(....)?\x47",
    "an AV1 bitstream": rb"\x12\0\x0a[\x04-\x20][\0\x18-\x20\x38\x40]",
    "an ASF (WMV) file": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "a NUT file": rb"nut/multimedia",
}

_FOREIGN = {
    "an AVIF file, a HEIF sequence or a camera's raw file": rb"....ftyp",
    "a JPEG XL or JPEG 2000 file": rb"\0\0\0\x0c(JXL |jP  )",
    "an OpenEXR file": rb"\x76\x2f\x31\x01\x02",
    "a DPX file": rb"(SDPX|XPDS)....V\d",
    "a JPEG 2000 codestream": rb"\xff\x4f\xff\x51\0",
    "a QOI file": rb"qoif\0\0..\0\0..[\3\4]",
    "a Photoshop file": rb"8BPS\0[\1\2]\0{6}",
    "a DDS file": rb"DDS \x7c\0\0\0",
    "a Radiance HDR file": rb"#\?(RADIANCE|RGBE)",
    "a PDF or PostScript file": rb"%PDF-\d|%!PS-Adobe",
    "an SVG or XPM file": rb"(<[?!].*)?<svg\s|/\* XPM \*/",
    "a PAM or PFM file": rb"P7\n[A-Z#]{1,8}[ \n]|P[Ff]\n\d+ \d+",
}

# A start code, then a unit that may open an HEVC or native, H.264 or H.266 stream.
_BITSTREAM = (
    rb"\0{2,3}\x01([\x40-\x7e]\x01|[\x27\x47\x67][\x2c-\xf4]|\x09.\0\0|\x06[\0\x05]|\0[\x69\x71\x79\xa1])"
)

_ARCHIVE = rb"PK\x03\x04|\x1f\x8b\x08[\0-\x1f]|\xfd7zXZ\0|7z\xbc\xaf\x27\x1c|\x28\xb5\x2f\xfd|BZh\d1AY&SY"
_HEIF = rb"....ftyp(hei[cx]|mif1(?!.{4,20}avif))"
_PLAYLIST = rb"(\xef\xbb\xbf)?(#EXTM3U|ffconcat version|(<\?xml.*)?<MPD\s)"
_LATER_UNIT = rb"\0\0\x01[\x26\x28\x2a\x40-\x66]\x01"  # in a stream whose start is cut or damaged

MOVIE = "movie"  # among the kinds that can be read
BITSTREAM, HEIF, TEXT, UNKNOWN = "a coded stream", "a HEIF file", "text", "raw video or other data"


def _may_be_coded(head: bytes) -> bool:
    """Emulation prevention keeps 00 00 02 out of a stream, and it has bytes that no deep sample has."""
    return b"\0\0\2" not in head and max(head[1::2]) > 15


def _is_bitstream(head: bytes) -> bool:
    return bool(re.match(_BITSTREAM, head, re.DOTALL)) and _may_be_coded(head)


def _first_match(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next(
        (kind for kind, signature in signatures.items() if re.match(signature, head, re.DOTALL)), None
    )


def is_ours(head: bytes) -> bool:
    """Tells whether it opens as a native stream or a bare HEVC stream does."""
    return _is_bitstream(head) and bool(re.match(rb"\0{2,3}\x01[\x40-\x7e]\x01", head))


def is_movie(head: bytes) -> bool:
    """Whether it is a container of video."""
    return _first_match(_MOVIES, head) is not None


def title(kind: str) -> str:
    """What `content` calls a kind that can be read."""
    return "a Y4M clip" if kind == "Y4M" else f"a {kind} picture"


def content(head: bytes) -> str:
    """What a file holds, in words, whether or not it can be read."""
    if kind := _first_match(_READABLE, head):
        return title(kind)
    if kind := _first_match({HEIF: _HEIF, **_MOVIES, **_FOREIGN, "a compressed archive": _ARCHIVE}, head):
        return kind
    if _is_bitstream(head) or (re.search(_LATER_UNIT, head) and _may_be_coded(head)):
        return BITSTREAM
    is_text = re.search(rb"\n|\A\{\s*[\"}]", head) and not re.search(rb"[\0-\x08\x0e-\x1f]", head)
    return TEXT if is_text else UNKNOWN


def identify(name: str, head: bytes) -> str | None:
    """The kind of a file that can be read, or None for what may be raw YUV. Refuses the others."""
    if not head:
        raise MediaError(f"{name} is empty; check the program that made it")
    if kind := _first_match(_READABLE, head):
        return kind
    if is_movie(head):
        return MOVIE
    if re.match(_HEIF, head, re.DOTALL):
        return HEIF
    if re.match(_PLAYLIST, head, re.DOTALL):
        raise MediaError(
            f"{name} is a playlist, and the files that it names are not opened; name one of them"
        )
    if kind := _first_match(_FOREIGN, head):
        raise MediaError(f"{name} is {kind}, not raw video. Decode it first:\n  {ffmpeg_pipe()}")
    if _is_bitstream(head) and not is_ours(head):  # H.264 or H.266
        return MOVIE
    if _is_bitstream(head):
        raise MediaError(
            f"{name} is a coded bitstream, not raw video. Decode it first, with pcdec or:\n  {ffmpeg_pipe()}"
        )
    if re.match(_ARCHIVE, head):
        raise MediaError(f"{name} is a compressed archive, not raw video; unpack it first")
    if head.startswith(b"version https://git-lfs"):
        raise MediaError(f"{name} is a Git LFS pointer, not the file itself; run git lfs pull")
    return None
