"""The native container, and its agreement with docs/format/container.md."""

import re
import zlib
from dataclasses import fields, replace
from fractions import Fraction
from typing import get_args, get_type_hints

import numpy as np
import pytest
from bitstream.samples import coded_of, ffmpeg, planes_of, read, repair_checksums, sequence_of, videos, write
from hypothesis import given

from percodec.bitstream.extensions import Extensions, JndQuantiser, TemplateMatching, Viewing
from percodec.bitstream.params import CodedPicture, SliceHeader
from percodec.bitstream.writer import StreamWriter
from percodec.errors import SettingsError, StreamError, UnsupportedError
from percodec.picture import Chroma

NATIVE = sequence_of(native=True)
FLAGS = 9  # the offset of the tool flags


@given(videos(native=True))
def test_round_trip(video):
    sequence, pictures = video
    back = read(write(sequence, pictures))
    assert [(picture.sequence, picture.coded) for picture in back] == [
        (sequence, coded) for coded in pictures
    ]
    for picture in back:
        picture.verify(planes_of(sequence, picture.index))


def test_samples_are_verified():
    sequence = sequence_of(native=True, extensions=Extensions(lossless=True), format={"bit_depth": 16})
    planes = [np.full((300, 6), 40000, np.uint16)] * 3
    (picture,) = read(StreamWriter(sequence, still=True).picture(coded_of(sequence), planes))
    picture.verify([plane.astype(np.int16).repeat(2, axis=1)[:, ::2] for plane in planes])
    with pytest.raises(StreamError, match=r"frame 0.*do not match"):
        picture.verify([*planes[:2], planes[2] ^ 256])


@pytest.mark.parametrize(("still", "limit"), [(True, 39), (False, 46)])
def test_overhead(still, limit):
    format = {"frame_rate": Fraction(25), "siting": 1, "aspect": Fraction(1)}
    sequence = sequence_of(768, 512, native=True, format=format | {"bit_depth": 10}, source=format)
    assert len(write(sequence, [CodedPicture(SliceHeader(qp=30), (b"\x80",))], still=still)) - 1 <= limit


@pytest.mark.parametrize("demuxer", ["", "-f hevc"])
def test_ffmpeg_shows_no_picture(ffmpeg_exe, demuxer):
    result = ffmpeg(ffmpeg_exe, f"{demuxer} -i - -f rawvideo -", write(NATIVE, 5), check=False)
    assert result.returncode
    assert not result.stdout


def test_joined_streams_read_as_one():
    other = sequence_of(32, 16, native=True, extensions=Extensions(vision=Viewing(), jnd=JndQuantiser()))
    pictures = read(write(NATIVE, 2) + write(other, still=True) + write(sequence_of()) + write(NATIVE))
    assert [picture.sequence for picture in pictures] == [NATIVE, NATIVE, other, sequence_of(), NATIVE]
    assert [picture.index for picture in pictures] == list(range(5))
    assert (pictures[2].info.version, pictures[2].info.tools) == (1, ("vision", "jnd"))


def test_a_later_version_is_refused_by_name():
    with pytest.raises(UnsupportedError, match="version 2"):
        read(write(NATIVE).replace(b"PCV\1", b"PCV\2"))


def test_a_later_tool_is_refused_by_name():
    data = write(NATIVE)
    flags = int("0000001111111" + "0" * 125 + "1" + "11111", 2).to_bytes(18)  # 126 flags
    data = data[:FLAGS] + flags.replace(b"\0\0", b"\0\0\3") + data[FLAGS:]
    with pytest.raises(UnsupportedError, match="tool flag 125"):
        read(repair_checksums(data))


@pytest.mark.parametrize(
    ("extensions", "cause"),
    [
        (Extensions(jnd=JndQuantiser()), "vision"),
        (Extensions(template=TemplateMatching()), "vision"),
        (Extensions(vision=Viewing(), jnd=JndQuantiser(masking=3)), "jnd.masking is 3"),
    ],
)
def test_bad_extensions_are_neither_written_nor_read(monkeypatch, extensions, cause):
    sequence = replace(NATIVE, extensions=extensions)
    with pytest.raises(SettingsError, match=cause):
        write(sequence)
    monkeypatch.setattr("percodec.bitstream.writer.check_sequence", lambda sequence: None)
    monkeypatch.setattr("percodec.bitstream.native.tool_flags.check_range", lambda name, value, *_: value)
    with pytest.raises(StreamError, match=cause):
        read(write(sequence))


def test_the_documented_example(root):
    text = (root / "docs/format/container.md").read_text(encoding="utf-8").split("## Example")[1]
    data = bytes.fromhex("".join(re.findall(r"^    ((?:[0-9a-f]{2} )+)", text, re.MULTILINE)))
    sequence = sequence_of(8, 8, native=True, format={"chroma": Chroma.MONO, "frame_rate": Fraction(25)})
    coded = CodedPicture(SliceHeader(qp=30, sao_luma=True), (b"\x12\x80",))
    writer = StreamWriter(sequence)
    assert (writer.picture(coded, [np.full((8, 8), 128)]) + writer.finish()).hex(" ") == data.hex(" ")
    header, picture, _ = data.split(b"\0\0\1")[1:]
    assert int.from_bytes(picture[-4:]) == zlib.crc32(header[2:] + picture[:-4]) | 1
    assert zlib.crc32(b"\x80" * 64).to_bytes(4) in picture


def test_every_tool_is_documented(root):
    rows = []
    for number, (name, hint) in enumerate(get_type_hints(Extensions).items()):
        parameters = () if hint is bool else fields(get_args(hint)[0])
        ranges = [
            f"`{field.name}` {'..'.join(map(str, field.metadata.get('range', (0, 1))))}"
            for field in parameters
        ]
        rows.append(f"| {number} | `{name}` | {', '.join(ranges) or 'none'} |")
    table = "\n".join(rows)
    assert table in (root / "docs/format/container.md").read_text(encoding="utf-8"), (
        f"the table is now:\n{table}"
    )
