"""Sequences, pictures and streams for the tests of the layers above the slice data."""

import io
import re
import subprocess
import zlib
from contextlib import suppress
from dataclasses import fields
from typing import get_args, get_type_hints

import numpy as np
from hypothesis import strategies as st

from percodec.bitstream import nal
from percodec.bitstream.extensions import Extensions, LearnedEntropy, Viewing
from percodec.bitstream.native import units as native
from percodec.bitstream.native.checks import ReferenceCrcs, check_bytes, check_size, unit_crc
from percodec.bitstream.params import CodedPicture, ScalingLists, Sequence, SliceHeader
from percodec.bitstream.reader import read_stream
from percodec.bitstream.validate import check_sequence, substream_count
from percodec.bitstream.writer import StreamWriter
from percodec.errors import StreamError
from percodec.picture import Chroma, Format


def sequence_of(width=64, height=64, *, source=None, format=None, **changes):
    format = Format(width=width, height=height, **(format or {}))
    source = Format(width=width, height=height, **source) if source else format
    return Sequence(format=format, source=source, **changes)


def coded_of(sequence, index=0, **header):
    """Substreams that need emulation prevention. They are not real slice data."""
    rows = range(substream_count(sequence))
    substreams = tuple(bytes((index + 1, row % 256, 0, 0, row % 4, 0, 0, 0, 0x80)) for row in rows)
    return CodedPicture(SliceHeader(**{"qp": 30} | header), substreams)


def planes_of(sequence, index=0):
    """The writer does not look at the size."""
    random = np.random.default_rng(index)
    return [random.integers(0, 256, (4, 4), dtype=np.int16) for _ in sequence.format.plane_shapes]


def pieces(sequence, pictures, **options):
    """The bytes of each picture, then those of the end."""
    if isinstance(pictures, int):
        pictures = [coded_of(sequence, index) for index in range(pictures)]
    writer = StreamWriter(sequence, **options)
    parts = [writer.picture(coded, planes_of(sequence, index)) for index, coded in enumerate(pictures)]
    return [*parts, writer.finish()]


def write(sequence, pictures=1, **options):
    return b"".join(pieces(sequence, pictures, **options))


def read(data, **options):
    return list(read_stream(io.BytesIO(data), **options))


def flipped(data, bit):
    return data[: bit // 8] + bytes((data[bit // 8] ^ 0x80 >> bit % 8,)) + data[bit // 8 + 1 :]


def ffmpeg(exe, arguments, data=b"", check=True):
    command = [exe, "-hide_banner", "-nostats", "-threads", "1", *arguments.split()]
    result = subprocess.run(command, input=data, capture_output=True, check=False)
    assert not (check and result.returncode), result.stderr.decode()
    return result


def trace(exe, data):
    """ffmpeg's reading of the headers: name -> list of (bit position in the unit, bits, value)."""
    log = ffmpeg(exe, "-f hevc -i - -c copy -bsf:v trace_headers -f null -", data).stderr.decode()
    found = {}
    for position, name, bits, value in re.findall(
        r"\] (\d+) +(\S+) +([01]+) = (-?\d+)", log[log.index("Packet:") :]
    ):
        found.setdefault(name, []).append((int(position), bits, int(value)))
    return found


@st.composite
def scaling_lists(draw):
    factors, dc = [], []
    for size in range(4):
        count = 64 if size else 16
        pool = [tuple(np.random.default_rng(seed).integers(1, 256, count).tolist()) for seed in range(2)]
        lists = [draw(st.sampled_from([*pool, (16,) * count])) for _ in range(3)]
        firsts = [draw(st.sampled_from([1, 16, 255])) if size > 1 else entry[0] for entry in lists]
        if size == 3:
            lists[1:], firsts[1:] = factors[2][1:], dc[2][1:]
        factors.append(tuple(lists))
        dc.append(tuple(firsts))
    return ScalingLists(tuple(factors), tuple(dc))


def _ratios(limit):
    return st.none() | st.fractions(1, limit, max_denominator=1001)


@st.composite
def formats(draw, width, height, *, any_samples):
    chroma = draw(st.sampled_from(Chroma))
    names = st.sampled_from(["iCCP", "eXIf", "gAMA"])
    return Format(
        width=width,
        height=height,
        chroma=chroma,
        bit_depth=draw(st.integers(1, 16) if any_samples else st.integers(8, 12)),
        rgb=any_samples and chroma is Chroma.YUV444 and draw(st.booleans()),
        alpha=draw(st.booleans()),
        full_range=draw(st.none() | st.booleans()),
        primaries=draw(st.integers(0, 255)),
        transfer=draw(st.integers(0, 255)),
        matrix=draw(st.integers(0, 255)),
        siting=draw(st.none() | st.integers(0, 5)),
        frame_rate=draw(_ratios(1 << 40)),
        aspect=draw(_ratios(100)),
        interlace=draw(st.sampled_from("ptb?")),
        metadata=tuple(draw(st.lists(st.tuples(names, st.binary(max_size=300)), max_size=2))),
    )


@st.composite
def extensions(draw):
    """Built from the declarations, so that a new tool is covered without an edit here."""
    values = {}
    for name, hint in get_type_hints(Extensions).items():
        if draw(st.booleans()):
            tool = None if hint is bool else get_args(hint)[0]
            ranges = (
                {field.name: field.metadata.get("range", (0, 1)) for field in fields(tool)} if tool else {}
            )
            values[name] = (
                tool(**{key: draw(st.integers(*span)) for key, span in ranges.items()}) if tool else True
            )
    if "jnd" in values or "template" in values:
        values.setdefault("vision", Viewing())
    if "cross_plane" in values:
        values["chroma_from_luma"] = True
    if "secondary_transforms" in values:
        values["sine_transforms"] = True
    if "rectangles" in values:
        values |= {"fine_prediction": True, "jnd": None}
    if values.keys() & {"trellis", "secondary_transforms", "footage_logits", "rectangles"}:
        values.setdefault("entropy", LearnedEntropy())
    return Extensions(**values)


@st.composite
def sequences(draw, *, native):
    tools = draw(extensions()) if native else Extensions()
    ctu = 7 if tools.large_ctus else draw(st.integers(4, 6))
    min_cu = draw(st.integers(3, min(ctu, 6)))
    min_tu = draw(st.integers(2, min_cu - 1))
    width, height = (draw(st.integers(1, 150)) * (1 if native else 2) for _ in range(2))
    left, top = (draw(st.sampled_from([0, 2])) for _ in range(2))
    margins = (left, -(left + width) % (1 << min_cu), top, -(top + height) % (1 << min_cu))
    format = draw(formats(width, height, any_samples=tools.lossless))
    flags = ("strong_smoothing", "sign_hiding", "transform_skip", "transquant_bypass", "sao", "wavefronts")
    return Sequence(
        format=format,
        source=draw(st.just(format) | formats(width, height, any_samples=True)),
        native=native,
        extensions=tools,
        margins=(0, 0, 0, 0) if tools.lossless else margins,
        ctu_log2=ctu,
        min_cu_log2=min_cu,
        min_tu_log2=min_tu,
        max_tu_log2=draw(st.integers(min_tu, min(5, ctu))),
        max_tu_depth=draw(st.integers(0, ctu - min_tu)),
        qp_group_log2=draw(st.none() | st.integers(min_cu, ctu)),
        cb_qp_offset=draw(st.integers(-6, 6)),
        cr_qp_offset=draw(st.integers(-6, 6)),
        scaling_lists=draw(st.none() | scaling_lists()),
        **{flag: draw(st.booleans()) for flag in flags},
    )


@st.composite
def pictures(draw, sequence):
    deblock = draw(st.booleans())
    header = SliceHeader(
        qp=draw(st.integers(-6 * max(0, sequence.format.bit_depth - 8), 51)),
        cb_qp_offset=draw(st.integers(-6, 6)),
        cr_qp_offset=draw(st.integers(-6, 6)),
        sao_luma=sequence.sao and draw(st.booleans()),
        sao_chroma=sequence.sao and sequence.format.chroma is not Chroma.MONO and draw(st.booleans()),
        deblock=deblock,
        beta_offset_div2=deblock * draw(st.integers(-6, 6)),
        tc_offset_div2=deblock * draw(st.integers(-6, 6)),
    )
    data = st.lists(st.sampled_from([0, 0, 0, 1, 3, 200]), min_size=1, max_size=8).map(bytes)
    stop = b"" if sequence.native else b"\x80"
    substreams = tuple(draw(data) + stop for _ in range(substream_count(sequence)))
    return CodedPicture(header, substreams, draw(data) if sequence.native and sequence.source.alpha else b"")


@st.composite
def videos(draw, *, native):
    sequence = draw(sequences(native=native))
    return sequence, draw(st.lists(pictures(sequence), min_size=1, max_size=3))


def repair_checksums(stream):
    """Give each native unit of a mutated stream a right check, so that a fuzzer reaches the parsers."""
    first, *units = stream.split(nal.START_CODE)
    parts = [first]
    header = annex = b""
    crcs = ReferenceCrcs()
    for data in units:
        unit = nal.NalUnit(data, len(data))
        if unit.type not in (*nal.NATIVE_PICTURE_TYPES, nal.NATIVE_END):
            header = unit.payload if unit.type == nal.NATIVE_HEADER else header
            annex = unit.payload if unit.type == nal.NATIVE_ANNEX else b""
            parts.append(nal.START_CODE + data)
            continue
        body = unit.payload[: -check_size(unit.type)]
        crc, annex = unit_crc(zlib.crc32(header), annex, unit.type, body), b""
        with suppress(StreamError):
            sequence = native.read_header(header)
            check_sequence(sequence)
            if sequence.extensions.tied_checks and unit.type != nal.NATIVE_END:
                coded, _ = native.read_picture(body, sequence)
                crc = crc if crcs.missing(coded) else crcs.tied(crc, coded)
                crcs.add(coded.position, crc)
        parts.append(nal.pack(unit.type, body + check_bytes(crc, unit.type)))
    return b"".join(parts)
