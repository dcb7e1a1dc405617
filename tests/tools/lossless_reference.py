"""A slow decoder written from docs/lossless.md. It shares nothing with the kernels."""

from collections import defaultdict
from itertools import groupby

TAPS = """s0W-s0N s0N-s0NW s0NW-s0W s0NE-s0N s0WW-s0W s0NN-s0N s0NWW-s0NW s0NEE-s0NE s0NNW-s0NW s0NNE-s0NE
s0WWW-s0WW s0NNEE-s0NNE s1C-s1W s1W-s1N s1N-s1C s1NW-s1W s1NE-s1N s1E-s1C s1WW-s1W s1NN-s1N s2C-s2W s2W-s2N
s2N-s2C s2NW-s2W s2NE-s2N s2E-s2C"""
PAIRS = [tap.split("-") for tap in TAPS.split()]
NAMES = [name for name, _ in PAIRS]
MEMORIES = [NAMES, ["s0W", "s0N", "s0NW", "s0NE", "s1C", "s1W", "s1N", "s2C"], ["s1C", "s2C"]]
F = 0x2F0B4C47


def clip(value, low, high):
    return min(max(value, low), high)


class Counter:
    d = n = 0

    @property
    def p(self):
        return 32768 + (self.d >> 6)

    def learn(self, bit):
        self.d += ((2 * bit - 1) * 2097088 - self.d) * (131072 // (2 * self.n + 3)) >> 16
        self.n = min(self.n + 1, 255)


class Reader:
    def __init__(self, data):
        self.low, self.high, self.value, self.rest = 0, 2**32 - 1, int.from_bytes(data[:4]), iter(data[4:])

    def bit(self, p):
        middle = self.low + ((self.high - self.low) * p >> 16)
        bit = int(self.value <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = 256 * self.low % 2**32, (256 * self.high + 255) % 2**32
            self.value = (256 * self.value + next(self.rest)) % 2**32
        return bit

    def decision(self, first, second):
        bit = self.bit((first.p + second.p) >> 1)
        first.learn(bit)
        second.learn(bit)
        return bit

    def number(self, b, first, second):
        number = step = 0
        while step < 23 and self.decision(first[step], second[step]):
            number, step = number + 2**b, step + 1
            b += step >= 5
        for place in reversed(range(b)):
            bit = self.decision(first[24 + step], second[24 + step]) if place == b - 1 else self.bit(32768)
            number += bit << place
        return number

    def palette(self, depth):
        counters, flags = defaultdict(Counter), [0, 0]
        for _ in range(2**depth):
            counter = counters[flags[-2], flags[-1]]
            flags.append(self.bit(counter.p))
            counter.learn(flags[-1])
        return [value for value, flag in enumerate(flags[2:]) if flag]


class Plane:
    def __init__(self, shape, palette):
        self.shape, self.palette, self.top = shape, palette, len(palette) - 1
        self.s = [[0] * shape[1] for _ in range(shape[0])]
        self.e, self.memory, self.weights, self.found = {}, {}, [0] * 31, (False, False)
        self.offers, self.sets = defaultdict(Counter), defaultdict(lambda: defaultdict(Counter))

    def at(self, kind, y, x):
        if kind == "e":
            return self.e.get((y, x), 0)
        if x < 0:
            y, x = y - 1, 0
        return self.s[y][min(x, self.shape[1] - 1)] if y >= 0 else 0

    def address(self, order, term):
        h = sum(term(name) * F ** (NAMES.index(name) + 1) for name in MEMORIES[order]) % 2**31
        h = (h ^ (h >> 15)) * F % 2**31
        m = min((self.shape[0] * self.shape[1]).bit_length() + 1, 16)
        return (order, h >> (31 - m)), h % 4096

    def offer(self, reader, addresses, centre, level):
        candidates, refused = [], []
        for order, (slot, check) in enumerate(addresses):
            held, hits, value = self.memory.get(slot, (None, 0, 0))
            if held == check and value not in refused:
                key = order, hits, self.found, value == centre, bool(refused), min(level >> 3, 3)
                candidates.append((self.offers[key], value))
                if self.offers[key].p > 20480:
                    if reader.bit(self.offers[key].p):
                        return value, candidates, refused
                    refused.append(value)
        return None, candidates, refused

    def read(self, reader, y, x, term):
        def sizes(names):
            return sum(abs(term(name)) for name in names.split())

        taps = [term(a) - term(b) for a, b in PAIRS]
        taps += [term(name) >> 3 for name in ("e0W", "e0N", "e0NE", "e1C", "e2C")]
        weighted = sum(tap * weight for tap, weight in zip(taps, self.weights, strict=True))
        p = clip(8 * (term("s0W") + term("s0N")) + (weighted + 32768 >> 16), 0, 16 * self.top)
        centre, energy, crossing = p + 8 >> 4, sum(tap**2 for tap in taps), sizes("e1C e2C")
        size = 4 * sizes("e0W e0N") + 2 * (sizes("e0NW e0NE e0WW e0NN") + crossing)
        size = size + sizes("e0NWW e0NEE e0WWW e0NNE") >> 5
        k = max(size.bit_length() - 3, 0)
        level = min(4 * k + (size >> k), 63)

        addresses = [self.address(order, term) for order in range(3)]
        sample, candidates, refused = self.offer(reader, addresses, centre, level)
        self.found = self.found[1], sample is not None
        if sample is None:
            b = max(level - 8, 0) >> 2
            first = level, 3 if refused else abs(p - 16 * centre) // 3
            lengths = (crossing >> b + 3).bit_length(), (energy >> 2 * b).bit_length() >> 1
            second = level >> 1, min(lengths[0], 7), min(lengths[1], 7)
            place = reader.number(b, self.sets[first], self.sets[second])
            side = 1 if p >= 16 * centre else -1
            near = range(max(centre - place - 3, 0), min(centre + place + 3, self.top) + 1)
            order = sorted(set(near) - set(refused), key=lambda v: (abs(v - centre), side * (centre - v)))
            sample = order[place]

        for counter, value in candidates:
            counter.learn(value == sample)
        for slot, check in addresses:
            held, hits, value = self.memory.get(slot, (None, 0, 0))
            self.memory[slot] = check, min(hits + 1, 3) if (held, value) == (check, sample) else 0, sample
        self.s[y][x], self.e[y, x] = sample, 16 * sample - p
        limit = 16 * 2 ** (level >> 2)
        gain = clip(self.e[y, x], -limit, limit) * 2**28 // (energy + 128)
        for i, tap in enumerate(taps):
            self.weights[i] = clip(self.weights[i] + (tap * gain + 32768 >> 16), -(2**23), 2**23)


def terms_at(group, index, y, x):
    def term(name):
        back, steps = int(name[1]), name[2:]
        place = y - steps.count("N"), x + steps.count("E") - steps.count("W")
        return group[index - back].at(name[0], *place) if back <= index else 0

    return term


def decode(data, shapes, depth):
    reader = Reader(data)
    planes = [Plane(shape, reader.palette(depth)) for shape in shapes]
    for (height, width), members in groupby((p for p in planes if p.top), lambda plane: plane.shape):
        group = list(members)
        for y in range(height):
            for index, plane in enumerate(group):
                for x in range(width):
                    plane.read(reader, y, x, terms_at(group, index, y, x))
    assert reader.value == reader.low and next(reader.rest, None) is None
    return [[[plane.palette[sample] for sample in row] for row in plane.s] for plane in planes]
