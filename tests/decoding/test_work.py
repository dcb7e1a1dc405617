"""A few bytes cannot ask for much work."""

import io
import time
from dataclasses import replace

import numpy as np
import pytest
from bitstream.samples import coded_of, pieces, read, sequence_of, write
from decoding import others

import percodec
from percodec import Chroma, StreamError
from percodec.bitstream import nal, validate
from percodec.bitstream.extensions import Extensions, LearnedEntropy, ThinTemplate
from percodec.bitstream.hevc import activation
from percodec.bitstream.params import CodedPicture, SliceHeader
from percodec.bitstream.validate import DEFAULT_MAX_PIXELS
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.write import write_slice
from percodec.jit import array_of
from percodec.pipeline.decoding import decode_stream
from percodec.tools.frame import MATCH
from percodec.tools.setup import new_frame


def searching_everywhere(side, choice=15, wavefronts=False):
    """A grey picture whose every 4x4 block asks for a candidate of the screen presets' widest search."""
    thin = ThinTemplate(reach=8, choices=16, blended=1, likeness=1)
    tools = Extensions(entropy=LearnedEntropy(), thin_template=thin)
    sequence = sequence_of(
        side,
        side,
        format={"chroma": Chroma.MONO},
        native=True,
        extensions=tools,
        sao=False,
        wavefronts=wavefronts,
    )
    header = SliceHeader(qp=30, deblock=False)
    frame = new_frame(sequence, header)
    for name, value in {
        "cu_log2": 3,
        "tu_log2": 2,
        "four_parts": 1,
        "mode": MATCH,
        "variant": choice,
    }.items():
        array_of(frame.work.units)[name] = value
    coded = CodedPicture(header, write_slice(frame, 1)[0])
    return StreamWriter(sequence, still=True).picture(coded, [np.full((side, side), 128, np.int16)])


@pytest.fixture
def small_budget(monkeypatch):
    for name in ("_MAX_WORK_BY_AREA", "_WORK_A_BYTE"):
        monkeypatch.setattr(validate, name, getattr(validate, name) >> 14)


@pytest.mark.parametrize("threads", [1, 3])
def test_searches_stop_at_a_budget_that_max_pixels_raises(small_budget, threads):
    data = searching_everywhere(128, wavefronts=True)
    with pytest.raises(StreamError, match=r"frame 0: .* searches take too long.*--max-pixels"):
        percodec.decode(data, threads=threads)
    assert (percodec.decode(data, threads=threads, max_pixels=256 * DEFAULT_MAX_PIXELS) == 128).all()


def test_a_repetitive_screen_needs_less_than_the_largest_picture_has(monkeypatch):
    """Its blocks cost next to no bits, so only the budget for the area may count."""
    monkeypatch.setattr(validate, "_WORK_A_BYTE", 0)
    monkeypatch.setattr(validate, "_WORK_A_PIXEL", validate._MAX_WORK_BY_AREA // DEFAULT_MAX_PIXELS)
    screen = np.tile(np.random.default_rng(0).integers(0, 2, (23, 37), np.uint8) * 255, (16, 10))
    data = percodec.encode(screen, qp=27, content="screen", block_copy=False)
    assert len(data) < 1000
    assert np.abs(percodec.decode(data) - screen.astype(int)).mean() < 8


def test_a_search_past_the_budget_stops_inside_its_run_of_ctus(small_budget):
    data = searching_everywhere(1024)
    percodec.decode(searching_everywhere(8))
    start = time.thread_time()
    with pytest.raises(StreamError, match="searches take too long"):
        percodec.decode(data, threads=1)
    assert time.thread_time() - start < 0.3  # its first row alone would take longer


def test_a_search_ends_at_an_exact_match(small_budget):
    assert (percodec.decode(searching_everywhere(256, choice=1)) == 128).all()


def test_lost_frames_of_a_few_bytes_cannot_fill_a_disk():
    sequence = sequence_of(16384, 16384, format={"chroma": Chroma.MONO})
    first, later, _ = pieces(sequence, [replace(coded_of(sequence), substreams=(b"\xff\xff",))] * 2)
    data = first + later[later.index(nal.START_CODE + nal.header(nal.IDR_N_LP)) :][:5] * 500
    frames = []
    with pytest.raises(StreamError, match=r"frame 4: too many large frames are lost.*--max-pixels"):
        frames.extend(decode_stream(io.BytesIO(data), keep_going=True, threads=1))
    assert [frame.index for frame in frames] == [0, 1, 2, 3]
    assert len(others.decode(data, keep_going=True, max_pixels=200 * DEFAULT_MAX_PIXELS)) == 501


@pytest.mark.parametrize("damaged", [False, True])
def test_slices_that_alternate_between_parameter_sets_parse_each_once(monkeypatch, damaged):
    parsed = []
    for name in ("read_sps", "read_pps"):
        parse = getattr(activation, name)
        monkeypatch.setattr(
            activation, name, lambda *given, parse=parse: parsed.append(parse) or parse(*given)
        )
    data = (write(sequence_of()) + write(sequence_of(sign_hiding=False))) * 20
    items = read(data, keep_going=True, max_pixels=1 if damaged else 64 * 64)
    assert [hasattr(item, "cause") for item in items] == [damaged] * 40
    assert len(parsed) == 3
