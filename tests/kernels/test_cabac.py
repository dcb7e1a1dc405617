"""The arithmetic coder against the flowcharts of 9.3, a bit at a time.

The reference shares the code's tables, which the tests against ffmpeg and x265 check.
"""

import random

import numpy as np
import pytest

from percodec.bitstream.entropy import cabac
from percodec.bitstream.entropy.contexts import INITIAL_VALUES
from percodec.jit import array_of

CONTEXTS_USED = 120


class PlainWriter:
    def __init__(self, qp):
        self.low, self.range, self.outstanding, self.bits = 0, 510, 0, []
        self.states = []
        for value in array_of(INITIAL_VALUES)[qp % 3].tolist():
            m, n = (value >> 4) * 5 - 45, ((value & 15) << 3) - 16
            state = min(max(((m * min(max(qp, 0), 51)) >> 4) + n, 1), 126)
            self.states.append((state - 64, 1) if state > 63 else (63 - state, 0))

    def put(self, bit):
        self.bits += [bit] + [1 - bit] * self.outstanding
        self.outstanding = 0

    def renormalise(self):
        while self.range < 256:
            if self.low < 256:
                self.put(0)
            elif self.low >= 512:
                self.low -= 512
                self.put(1)
            else:
                self.low -= 256
                self.outstanding += 1
            self.range, self.low = 2 * self.range, 2 * self.low

    def decision(self, context, value):
        state, likely = self.states[context]
        unlikely_range = cabac._LPS_RANGE[4 * state + (self.range >> 6 & 3)]
        self.range -= unlikely_range
        if value == likely:
            self.states[context] = min(state + 1, 62), likely
        else:
            self.low, self.range = self.low + self.range, unlikely_range
            self.states[context] = cabac._AFTER_LPS[state], likely if state else 1 - likely
        self.renormalise()

    def bypass(self, value, count):
        for place in reversed(range(count)):
            self.low = 2 * self.low + self.range * (value >> place & 1)
            if self.low >= 1024:
                self.low -= 1024
                self.put(1)
            elif self.low < 512:
                self.put(0)
            else:
                self.low -= 512
                self.outstanding += 1

    def golomb(self, value, order):
        while value >= 1 << order:
            self.bypass(1, 1)
            value, order = value - (1 << order), order + 1
        self.bypass(0, 1)
        self.bypass(value, order)

    def terminate(self, value):
        self.range -= 2
        if value:
            self.low, self.range = self.low + self.range, 2
        self.renormalise()
        if value:
            self.put(self.low >> 9 & 1)
            self.bits += [self.low >> 8 & 1, 1]

    def data(self):
        return np.packbits(np.array(self.bits[1:], np.uint8))  # the first bit is never sent


def random_symbols(rng, count):
    skew = rng.choice([0.5, 0.1, 0.01])
    for _ in range(count):
        context, width = rng.randrange(rng.choice([2, CONTEXTS_USED])), rng.randrange(33)
        yield rng.choice(
            [
                *[("decision", context, int(rng.random() < skew))] * 12,
                ("bypass", rng.choice([rng.getrandbits(width), (1 << width) - 1]), width),
                ("golomb", rng.getrandbits(width // 2), rng.randrange(6)),
                ("terminate", 0),
            ]
        )


def run(symbols, direction, data, qp):
    """The coder afterwards, and each symbol as it gave it back. A reader is not told the values."""
    coder, told = cabac.Cabac(direction=direction, data=data, length=len(data)), direction != cabac.READ
    cabac.reset_contexts(coder, qp % 3, qp)  # each initType in turn
    cabac.start_substream(coder)
    results = []
    for kind, *given in symbols:
        if kind == "decision":
            given[1] = cabac.code_bin(coder, given[0], given[1] * told)
        elif kind == "terminate":
            cabac.code_end(coder, given[0])
        else:
            code = cabac.code_bits if kind == "bypass" else cabac.code_golomb
            given[0] = code(coder, given[0] * told, given[1])
        results.append((kind, *given))
    return coder, results


def plain_data(symbols, qp):
    writer = PlainWriter(qp)
    for kind, *given in symbols:
        getattr(writer, kind)(*given)
    return writer.data()


@pytest.mark.parametrize("qp", range(-2, 52))
def test_writing_and_reading(qp):
    rng = random.Random(qp)
    symbols = [*random_symbols(rng, rng.choice([0, 3, 600, 600])), ("terminate", 1)]
    expected = plain_data(symbols, qp)
    written = np.zeros(len(expected) + 8, np.uint8)
    writer, _ = run(symbols, cabac.WRITE, written, qp)
    np.testing.assert_array_equal(written[: writer.position], expected)
    reader, results = run(symbols, cabac.READ, expected, qp)
    assert (results, reader.fault) == (symbols, 0)
    assert run(symbols, cabac.READ, expected[:-1], qp)[0].fault


def test_a_carry_runs_through_many_bytes():
    """Bypass bins divide the stream by the range, so those read from 80 00 00... stay just short of it."""
    data = np.array([0x80, *[0] * 90], np.uint8)
    _, symbols = run([("bypass", 0, 32)] * 20, cabac.READ, data, 30)
    for tail in (0, 255):
        whole = [*symbols, ("bypass", tail, 8), ("terminate", 1)]
        written = np.zeros(100, np.uint8)
        writer, _ = run(whole, cabac.WRITE, written, 30)
        np.testing.assert_array_equal(written[: writer.position], plain_data(whole, 30))
        assert (written[1:70] == 255 - tail).all()


def test_counted_bits_are_near_written_bits():
    rng = random.Random(0)
    symbols = [("decision", index % 4, int(rng.random() < 0.03 * 3 ** (index % 4))) for index in range(4000)]
    coder = cabac.Cabac()
    cabac.reset_contexts(coder, 0, 30)
    for _, context, value in symbols:
        cabac.refresh_costs(coder)
        for coder.direction in (cabac.COUNT, cabac.ADAPT):
            cabac.code_bin(coder, context, value)
    assert coder.bits == pytest.approx(8 * len(plain_data([*symbols, ("terminate", 1)], 30)), rel=0.01)
