"""Cut, flipped, foreign and oversized input. Nothing but StreamError may come out."""

import contextlib
import io
import tracemalloc
from dataclasses import replace
from fractions import Fraction
from itertools import chain, repeat

import pytest
from bitstream.samples import flipped, pieces, planes_of, read, repair_checksums, sequence_of, videos, write
from hypothesis import given, settings
from hypothesis import strategies as st

from percodec.bitstream import nal
from percodec.bitstream.extensions import Extensions, JndQuantiser, TemplateMatching, ThinTemplate, Viewing
from percodec.bitstream.reader import Damage, read_stream
from percodec.bitstream.validate import MAX_HEADER_BYTES, check_picture, check_sequence
from percodec.errors import StreamError

STANDARD = sequence_of(64, 128, wavefronts=True, format={"frame_rate": Fraction(25)})
TOOLS = Extensions(vision=Viewing(), jnd=JndQuantiser(), template=TemplateMatching())
NATIVE = replace(STANDARD, native=True, extensions=TOOLS)
BOTH = pytest.mark.parametrize("sequence", [NATIVE, STANDARD], ids=["native", "standard"])


class Pipe:
    """Cannot seek, and gives what it has."""

    def __init__(self, chunks):
        self.chunks = iter(chunks)

    def read(self, size):
        return next(self.chunks, b"")


def before_the_error(data):
    pictures = []
    with pytest.raises(StreamError, match=r"^frame \d+: [^\n]+$"):
        pictures.extend(read_stream(io.BytesIO(data)))
    return [(picture.sequence, picture.coded) for picture in pictures]


def outline(data):
    """A digit for each sound picture, x for a lost one, and ! for other damage."""
    items = read(data, keep_going=True)
    counted = [
        item.frame if isinstance(item, Damage) else item.index for item in items if getattr(item, "lost", 1)
    ]
    assert counted == list(range(len(counted)))
    return "".join(
        "!x"[item.lost] if isinstance(item, Damage) else str(item.coded.substreams[0][0]) for item in items
    )


@pytest.mark.parametrize("still", [False, True])
def test_every_cut_of_a_native_stream_is_noticed(still):
    parts = pieces(NATIVE, 1 if still else 3, still=still)
    data = b"".join(parts)
    whole = [(picture.sequence, picture.coded) for picture in read(data)]
    for length in range(len(data)):
        kept = before_the_error(data[:length])
        assert kept == whole[: len(kept)]
        assert len(kept) >= sum(len(b"".join(parts[: i + 1])) <= length for i in range(len(whole)))


def test_every_flip_in_joined_native_streams_is_noticed():
    data = write(NATIVE, still=True) + write(NATIVE, 2) + write(NATIVE, 1)
    whole = [(picture.sequence, picture.coded) for picture in read(data)]
    for bit in range(8 * len(data)):
        kept = before_the_error(flipped(data, bit))
        assert kept == whole[: len(kept)]
        assert set(outline(flipped(data, bit))) & set("x!")


def test_no_flip_in_a_standard_stream_loses_a_picture_silently():
    data = write(STANDARD, 3)
    for bit in range(8 * len(data)):
        outline(flipped(data, bit))
        with contextlib.suppress(StreamError):
            assert len(read(flipped(data, bit))) == 3


@pytest.mark.parametrize("repeat_headers", [False, True])
def test_a_standard_stream_cut_inside_a_later_picture_is_noticed(repeat_headers):
    first, second, _ = pieces(STANDARD, 2, repeat_headers=repeat_headers)
    for length in range(4, len(second)):
        assert len(before_the_error(first + second[:length])) in (1, 2)


@pytest.mark.parametrize("garbage", [b"\0", b"\n", b"\0\0\1", b"\0\0\1\x7e\1x", b"garbage"])
@pytest.mark.parametrize("still", [False, True])
def test_trailing_garbage_is_noticed(garbage, still):
    before_the_error(write(NATIVE, still=still) + garbage)


def test_keep_going_through_a_native_stream():
    one, two, three, four, end = pieces(NATIVE, 4)
    assert outline(one + two + three + four + end) == "1234"
    assert outline(one + four + end) == "1xx4"
    assert outline(one + two + three + end) == "123x"
    assert outline(one + two + three) == "123!"
    assert outline(one + two + two + three + four + end) == "12!34"
    assert outline(one + flipped(two, 80) + three + four + end) == "1x34"
    assert outline(flipped(one, 8 * len(one) - 1) + two + three + four + end) == "x234"
    assert outline(one + flipped(two, 23) + three + four + end) == "xx34"
    assert outline(b"junk" + one + two + one + two + three + four + end) == "!12!1234"
    assert outline(one + two + one[: one.rindex(nal.START_CODE)] + three + four + end) == "12!34"


def test_keep_going_through_a_standard_stream():
    one, two, three, _ = pieces(STANDARD, 3, repeat_headers=False)
    assert outline(one + flipped(two, 49) + three) == "123"  # no_output_of_prior_pics_flag
    assert outline(one + flipped(two, 50) + three) == "1x3"  # another PPS
    assert outline(one + flipped(two, 33) + three) == "1x3"  # another type of unit
    assert outline(two + one + three) == "x13"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no picture"),
        (b"YUV4MPEG2 W2 H2\n", "pcenc"),
        (b"\0\0\0\x18ftypisom" + bytes(40), "MP4"),
        (b"some text", "not a percodec or HEVC stream"),
        (b"\0\0\0\1\x67\x42\0\x1e\x80\0\0\0\1\x68\xce\x38\x80\0\0\1\x65\x88\x84", "not HEVC|foreign"),
    ],
)
def test_foreign_files(data, cause):
    with pytest.raises(StreamError, match=cause):
        read(data)


@pytest.mark.parametrize(
    ("start", "fill", "cause"),
    [
        (b"", b"x", "no start code"),
        (b"", b"\0", "no start code"),
        (b"\0\0\1\x60\1", b"x", str(MAX_HEADER_BYTES)),
    ],
)
def test_endless_input_is_refused(start, fill, cause):
    with pytest.raises(StreamError, match=cause):
        list(read_stream(Pipe(chain([start + fill], repeat(fill * 65536)))))


@BOTH
def test_max_pixels(sequence):
    def sized(side, margin=0):
        format = replace(sequence.format, width=side, height=side)
        fields = {"margins": (0, margin, 0, margin), "extensions": Extensions()}
        return write(replace(sequence, format=format, source=format, **fields))

    assert read(sized(16384))
    assert read(sized(62, 2), max_pixels=62 * 62)
    for data, options in ((sized(16392), {}), (sized(64), {"max_pixels": 4095}), (sized(8, 20000), {})):
        with pytest.raises(StreamError, match="--max-pixels"):
            read(data, **options)


@pytest.mark.parametrize(
    ("tools", "weight"),
    [
        ({"template": TemplateMatching()}, 2),
        ({"template": TemplateMatching(reach=8, shortlist=63)}, 8),
        ({"template": TemplateMatching(reach=8, shortlist=0)}, 525),
        ({"thin_template": ThinTemplate(reach=16)}, 41),
        ({"template": TemplateMatching(), "thin_template": ThinTemplate(reach=9)}, 13),
    ],
)
def test_slow_searches_count_several_times(tools, weight):
    data, needed = write(replace(NATIVE, extensions=Extensions(vision=Viewing(), **tools))), 64 * 128 * weight
    assert read(data, max_pixels=needed)
    with pytest.raises(StreamError, match=f"counts {weight} times.*--max-pixels to {needed} "):
        read(data, max_pixels=needed - 1)


@BOTH
def test_pipes_that_give_a_byte_at_a_time(sequence):
    data = write(sequence, 3)
    assert list(read_stream(Pipe(bytes((byte,)) for byte in data))) == read(data)


@BOTH
def test_memory_does_not_grow_with_length(sequence):
    (picture,) = read(write(sequence))
    data = write(sequence, [replace(picture.coded, substreams=(b"x" * 50_000,) * 2)])
    tracemalloc.start()
    try:
        assert sum(1 for _ in read_stream(Pipe(repeat(data, 200)))) == 200
        assert tracemalloc.get_traced_memory()[1] < 20 * len(data)
    finally:
        tracemalloc.stop()


@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 4]), max_size=30).map(bytes))
def test_emulation_prevention(payload):
    escaped = nal.escape(payload + b"\x80")
    assert not any(bytes((0, 0, byte)) in escaped for byte in range(3))
    for count in range(len(payload) + 2):
        assert nal.unescape(escaped[: nal.escaped_length(escaped, count)]) == (payload + b"\x80")[:count]


EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 2), st.binary(max_size=3)), min_size=1, max_size=3
)


@settings(max_examples=200)
@given(st.booleans().flatmap(lambda native: videos(native=native)), EDITS)
def test_whatever_is_read_is_valid(video, edits):
    data = write(*video)
    for position, removed, inserted in edits:
        position %= len(data)
        data = data[:position] + inserted + data[position + removed :]
    for item in read(repair_checksums(data), keep_going=True):
        if not isinstance(item, Damage):
            check_sequence(item.sequence)
            check_picture(item.sequence, item.coded)
            with contextlib.suppress(StreamError):
                item.verify(planes_of(item.sequence))


def test_every_flip_behind_repaired_checksums():
    data = write(NATIVE, 2)
    assert repair_checksums(data) == data
    outcomes = [outline(repair_checksums(flipped(data, bit))) for bit in range(8 * len(data))]
    assert {"12", "xx"} <= set(outcomes)
