"""Spoiled streams end in pictures or in StreamError, with bounds checks on."""

import random

import pytest
from fuzz import checked, inter, movies, mutations, run
from hypothesis import given, settings
from hypothesis import strategies as st

from percodec.bitstream import nal

STREAMS, INTER_STREAMS = 40, 12
seeds = st.integers(0, STREAMS - 1)


@pytest.fixture(scope="module")
def decoder():
    with checked.CheckedDecoder() as started:
        yield started


def test_sound_streams_stay_in_bounds_and_decode_as_without_checks(decoder):
    for seed in range(STREAMS):
        data = mutations.sound_stream(seed)
        assert decoder(data) == ("decoded", checked.decode(data).detail), seed


@pytest.mark.parametrize("mutation", mutations.MUTATIONS)
@settings(max_examples=200)
@given(
    seed=seeds,
    rng=st.randoms(use_true_random=True),
    keep_going=st.booleans(),
    threads=st.sampled_from([1, 3]),
)
def test_spoiled_streams(decoder, mutation, seed, rng, keep_going, threads):
    outcome = decoder(mutation(rng, mutations.sound_stream(seed)), keep_going, threads)
    assert not outcome.is_fault, outcome.detail


def test_sound_inter_streams_stay_in_bounds_and_decode_as_without_checks(decoder):
    for seed in range(INTER_STREAMS):
        data = inter.sound_stream(seed)
        assert decoder(data) == ("decoded", checked.decode(data).detail), seed


@pytest.mark.parametrize("mutation", inter.MUTATIONS)
def test_spoiled_inter_streams(decoder, mutation):
    refusals = set()
    for seed in range(2 * INTER_STREAMS):
        data = mutation(random.Random(seed), inter.sound_stream(seed % INTER_STREAMS))
        outcome = decoder(data, seed % 3 > 0, 1 + 2 * (seed % 5 == 0))
        assert not outcome.is_fault, (seed, outcome.detail)
        refusals |= {outcome.detail} if outcome.kind == "refused" else set()
    assert any(not refusal.startswith("frame 0:") for refusal in refusals)


@pytest.mark.parametrize("mutation", movies.MUTATIONS[:2])
def test_spoiled_movies(decoder, mutation):
    outcomes = [decoder(mutation(random.Random(seed), movies.sound_stream(seed))) for seed in range(150)]
    assert not [outcome.detail for outcome in outcomes if outcome.is_fault]
    assert sum(outcome.kind == "decoded" for outcome in outcomes) > 50


@settings(max_examples=300)
@given(seed=seeds, where=st.data(), cut=st.booleans())
def test_a_cut_or_flipped_native_stream_is_refused_or_gives_the_same_pictures(decoder, seed, where, cut):
    sound = mutations.sound_stream(seed | 1)
    at, bit = divmod(where.draw(st.integers(0, 8 * len(sound) - 1)), 8)
    outcome = decoder(sound[:at] + (b"" if cut else bytes([sound[at] ^ 1 << bit]) + sound[at + 1 :]))
    assert outcome.kind == "refused" or outcome == decoder(sound), outcome.detail


@given(units=st.lists(st.tuples(st.integers(0, 63), st.binary(max_size=60)), max_size=5), head=st.binary())
def test_foreign_data_is_refused(decoder, units, head):
    outcome = decoder(head + b"".join(nal.pack(kind, payload) for kind, payload in units))
    assert outcome.kind == "refused", outcome.detail


@pytest.mark.parametrize("native", [0, 1])
def test_mutations_reach_the_slice_parser_and_pass_it(decoder, native):
    rng, sound = random.Random(0), [mutations.sound_stream(seed) for seed in range(native, STREAMS, 2)]
    for mutation in (mutations.spoil_and_repair, mutations.random_slices):
        assert any("CTU row" in decoder(mutation(rng, data)).detail for data in sound)
    outcomes = [decoder(mutations.other_headers(rng, data)) for data in sound]
    assert any("hash" in outcome.detail if native else outcome.kind == "decoded" for outcome in outcomes)


@pytest.mark.parametrize(
    ("kind", "statement"),
    [
        ("crash", "os._exit(3)"),
        ("hang", "time.sleep(99)"),
        ("exception", "1 / 0"),
        ("bounds", "blocks.block_sum(numpy.zeros(15, 'int16'), 4, 4)"),
    ],
)
def test_the_harness_reports_each_kind_of_fault(root, kind, statement):
    program = (
        "import os, runpy, sys, time, numpy\n"
        "from percodec.pipeline import decoding; from percodec.tools import blocks\n"
        f"decoding.decode_stream = lambda *_, **__: {statement}\n"
        "runpy.run_path(sys.argv[1], run_name='__main__')"
    )
    with checked.CheckedDecoder(("-c", program, checked.__file__)) as faulty:
        assert faulty(b"", seconds=0.2 if kind == "hang" else checked.COMPILE_SECONDS).kind == kind


def test_the_fuzzer_saves_what_it_finds(tmp_path):
    inputs = []
    _, faults = run.fuzz(
        lambda data, *_: inputs.append(data) or checked.Outcome("crash", "died"), 0.01, 0, tmp_path
    )
    assert faults == len(inputs) > 0
    assert {path.read_bytes() for path in tmp_path.iterdir()} == set(inputs)
