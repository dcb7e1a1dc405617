"""Sound streams, and ways to spoil them. Each way takes a `random.Random` and a stream."""

import io
from dataclasses import fields, replace
from functools import cache
from typing import get_args, get_type_hints

import numpy as np
from bitstream.samples import repair_checksums
from codec import sweep
from codec.test_grain import random_grain

import percodec
from percodec import Chroma, PercodecError
from percodec.bitstream import nal
from percodec.bitstream.extensions import Extensions, PictureExtensions
from percodec.bitstream.grain import write_grain
from percodec.bitstream.native.annex import Annex
from percodec.bitstream.reader import read_stream
from percodec.bitstream.validate import substream_count
from percodec.bitstream.writer import StreamWriter

HEADER_BYTES = 48
ATTEMPTS = 50


@cache
def sound_stream(seed):
    """Even seeds give standard streams. Some have several pictures, or RGB and alpha."""
    native, index = seed % 2 == 1, seed // 2
    case = sweep.draw_case(index, native)
    if index % 10 == 9:
        array = np.random.default_rng(seed).integers(0, 256, (10, 14, 3 + native), np.uint8)
        return percodec.encode(array, profile=case.choices["profile"], lossless=native and index % 20 == 9)
    pictures = [case.picture] * (3 if index % 5 == 3 else 1)
    settings = percodec.Settings(**case.choices)
    return b"".join(percodec.encode_frames(pictures, settings, threads=1))


def spoil_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 8])):
        starts = [start for start in range(len(data)) if data.startswith(nal.START_CODE, start)] or [0]
        near_start = rng.choice(starts) + rng.randrange(HEADER_BYTES)
        at = min(rng.choice([near_start, rng.randrange(len(data) + 1)]), max(len(data) - 1, 0))
        length = rng.choice([1, 1, 2, 4, 40])
        match rng.randrange(6):
            case 0 | 1 if data:
                data[at] ^= 1 << rng.randrange(8)
            case 2:
                data[at : at + length] = rng.randbytes(length)
            case 3:
                data[at : at + length] = rng.choice([b"\x00", b"\xff"]) * length
            case 4:
                del data[at : at + rng.choice([length, len(data)])]
            case _:
                data[at:at] = data[rng.randrange(at + 1) :][:length]
    return bytes(data)


def spoil_and_repair(rng, data):
    return repair_checksums(spoil_bytes(rng, data))


def shuffle_units(rng, data):
    """Drops, repeats and reorders NAL units, with some from another stream."""
    units = data.split(nal.START_CODE)[1:]
    others = units + sound_stream(rng.randrange(20)).split(nal.START_CODE)[1:]
    at = rng.randrange(len(units))
    units[at : at + rng.randrange(2)] = rng.choices(others, k=rng.randrange(3))
    return repair_checksums(b"".join(nal.START_CODE + unit for unit in units))


def _within(rng, low, high):
    return rng.choice([low, high, rng.randint(low, high), rng.randint(low, high)])


def _random_tool(rng, hint):
    """From the declarations in extensions.py, so that a new tool is fuzzed without an edit here."""
    if hint is bool:
        return rng.random() < 0.5
    tool = get_args(hint)[0]
    parameters = {field.name: _within(rng, *field.metadata.get("range", (0, 1))) for field in fields(tool)}
    return tool(**parameters) if rng.random() < 0.8 else None


def _other_parameters(rng, sequence, share):
    """Changes about this share of the fields. The result may be invalid."""
    changes = {
        "cb_qp_offset": _within(rng, -12, 12),
        "cr_qp_offset": _within(rng, -12, 12),
        "qp_group_log2": rng.choice([None, 3, 4, 5, 6]),
        "ctu_log2": rng.randint(4, 6),
        "min_cu_log2": rng.choice([3, 3, 4, 5, 6]),
        "min_tu_log2": rng.choice([2, 2, 3, 4, 5]),
        "max_tu_log2": rng.randint(2, 5),
        "max_tu_depth": rng.randint(0, 4),
    }
    flags = (name for name, value in vars(sequence).items() if isinstance(value, bool) and name != "native")
    changes |= {name: rng.random() < 0.5 for name in flags}
    sequence = replace(sequence, **{name: value for name, value in changes.items() if rng.random() < share})
    if sequence.native:
        hints = {name: hint for name, hint in get_type_hints(Extensions).items() if rng.random() < 2 * share}
        tools = {name: _random_tool(rng, hint) for name, hint in hints.items()}
        tools["lossless"] = sequence.extensions.lossless
        sequence = replace(sequence, extensions=replace(sequence.extensions, **tools))
    if rng.random() < share:
        shape = {"width": 2 * rng.randint(1, 70), "height": 2 * rng.randint(1, 70)}
        format = replace(
            sequence.format, chroma=Chroma(rng.randrange(4)), bit_depth=rng.randint(8, 12), **shape
        )
        sequence = replace(sequence, format=format, source=replace(sequence.source, **shape))
    grid, format = 1 if sequence.extensions.lossless else 1 << sequence.min_cu_log2, sequence.format
    return replace(sequence, margins=(0, -format.width % grid, 0, -format.height % grid))


def random_data(rng):
    """Runs of zeros give likely bins, and runs of ones large values."""
    ones = rng.choice([0.02, 0.2, 0.5, 0.5, 0.9])
    bits = np.random.default_rng(rng.getrandbits(32)).random(8 * rng.choice([3, 200, 9000, 9000])) < ones
    return np.packbits(bits).tobytes() + b"\x80"


def _rewritten(rng, data, share, substreams):
    """With valid headers. A standard stream loses its hash, so that whatever decodes is also put out."""
    unit = next(read_stream(io.BytesIO(data)))
    for _ in range(ATTEMPTS):
        sequence, header = _other_parameters(rng, unit.sequence, share), unit.coded.header
        offsets = {name: _within(rng, -6, 6) for name in ("beta_offset_div2", "tc_offset_div2")}
        header = replace(header, deblock=True, **offsets)
        if rng.random() < share:
            sao = {name: sequence.sao and rng.random() < 0.7 for name in ("sao_luma", "sao_chroma")}
            header = replace(header, qp=_within(rng, 48 - 6 * sequence.format.bit_depth, 51), **sao)
            header = replace(header, extensions=PictureExtensions(rectangles=rng.random() < 0.8))
        coded = replace(unit.coded, header=header, substreams=substreams(sequence, unit.coded.substreams))
        try:
            writer = StreamWriter(sequence, picture_hash="off")
            grain = write_grain(random_grain(rng, sequence.format.chroma), sequence.format, is_known=False)
            annex = Annex(grain=grain if rng.random() < 0.3 else b"")
            digest = writer.hash_of(coded, [np.zeros((1, 1), np.int16)] * 3)
            data = writer.bytes_of(coded, digest, 0, annex=annex)
            writer.count(len(data))
            return data + writer.finish()
        except PercodecError:
            continue
    return data


def other_headers(rng, data):
    """Where the slice data still parses, the loop filters run under the new headers."""
    return _rewritten(rng, data, 0.08, lambda _, substreams: substreams)


def random_slices(rng, data):
    return _rewritten(
        rng, data, 0.6, lambda new, _: tuple(random_data(rng) for _ in range(substream_count(new)))
    )


MUTATIONS = (spoil_bytes, spoil_and_repair, shuffle_units, other_headers, random_slices)
