"""A tool's own fields in each native picture's header, with made-up data for two tools that exist."""

from dataclasses import dataclass, fields, replace

import pytest
from bitstream.samples import coded_of, read, sequence_of, write

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.extensions import Extensions, PictureExtensions, _coded
from percodec.bitstream.native import tool_flags
from percodec.errors import StreamError


@dataclass(frozen=True, kw_only=True)
class Taps:
    shift: int = _coded(4, 4, 6)
    taps: tuple[int, ...] = _coded((), -8, 7, most=5)


@dataclass(frozen=True, kw_only=True)
class MadeUp(PictureExtensions):
    fine_prediction: Taps | None = None
    large_skip: bool = False


TOOLS = Extensions(fine_prediction=True, large_skip=True)
SEQUENCE = sequence_of(native=True, extensions=TOOLS)


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setattr(tool_flags, "PictureExtensions", MadeUp)


def test_each_field_is_named_after_a_tool():
    assert {field.name for field in fields(PictureExtensions)} <= {field.name for field in fields(Extensions)}


def test_each_picture_gets_its_own_data_back(declared):
    data = [
        MadeUp(),
        MadeUp(large_skip=True),
        MadeUp(fine_prediction=Taps()),
        MadeUp(fine_prediction=Taps(shift=6, taps=(-8, 7, 0, 1, -1)), large_skip=True),
    ]
    pictures = [coded_of(SEQUENCE, extensions=own) for own in data]
    assert [picture.coded for picture in read(write(SEQUENCE, pictures))] == pictures


def test_the_bits_are_as_specified(declared):
    bits = BitWriter()
    tool_flags.write_picture_extensions(bits, TOOLS, MadeUp(fine_prediction=Taps(shift=5, taps=(-8, 3))))
    assert f"{int.from_bytes(bits.finish()):016b}" == "1 01 010 0000 1011 0 1".replace(" ", "")


def test_a_stream_without_the_tool_keeps_its_bytes(request):
    sequence = replace(SEQUENCE, extensions=Extensions(chroma_from_luma=True))
    before = write(sequence, 2)
    request.getfixturevalue("declared")
    assert write(sequence, 2) == before


@pytest.mark.parametrize(
    ("taps", "bits", "cause"),
    [
        (Taps(shift=7), 0b1_11_000_00, "fine_prediction.shift is 7"),
        (Taps(taps=(0,) * 6), 0b1_00_110_00, "length of fine_prediction.taps is 6"),
    ],
)
def test_values_out_of_range_are_neither_written_nor_read(declared, taps, bits, cause):
    with pytest.raises(StreamError, match=cause):
        write(SEQUENCE, [coded_of(SEQUENCE, extensions=MadeUp(fine_prediction=taps))])
    with pytest.raises(StreamError, match=cause):
        tool_flags.read_picture_extensions(BitReader(bytes([bits, 0, 0, 0, 0]), "picture header"), TOOLS)
