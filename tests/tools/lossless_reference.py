"""A slow decoder written from docs/format/lossless.md. It shares nothing with the kernels."""

from bisect import bisect_right
from collections import defaultdict
from itertools import groupby, product

TAPS = """s0W-s0N s0N-s0NW s0NW-s0W s0NE-s0N s0WW-s0W s0NN-s0N s0NWW-s0NW s0NEE-s0NE s0NNW-s0NW s0NNE-s0NE
s0WWW-s0WW s0NNEE-s0NNE s1C-s1W s1W-s1N s1N-s1C s1NW-s1W s1NE-s1N s1E-s1C s1WW-s1W s1NN-s1N s2C-s2W s2W-s2N
s2N-s2C s2NW-s2W s2NE-s2N s2E-s2C"""
PAIRS = [tap.split("-") for tap in TAPS.split()]
NAMES = [name for name, _ in PAIRS]
MEMORIES = [NAMES, ["s0W", "s0N", "s0NW", "s0NE", "s1C", "s1W", "s1N", "s2C"], ["s1C", "s2C"]]
F = 0x2F0B4C47
PAST_TAPS = """p0C-p0W p0W-p0NW p0N-p0C p0NW-p0N p0NE-p0N p0E-p0C p0S-p0C p0SW-p0S p0SE-p0S p0WW-p0W p0NN-p0N
p0EE-p0E p0SS-p0S p1C-p1W p1W-p1N p1N-p1C"""
PAST_PAIRS = [tap.split("-") for tap in PAST_TAPS.split()]


def clip(value, low, high):
    return min(max(value, low), high)


def learnt(weights, taps, gain):
    steps = (tap * gain + 32768 >> 16 for tap in taps)
    return [clip(weight + step, -(2**23), 2**23) for weight, step in zip(weights, steps, strict=True)]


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

    def flag(self, counter):
        bit = self.bit(counter.p)
        counter.learn(bit)
        return bit

    def blocks(self, shapes):
        vectors, unchanged, counters = defaultdict(lambda: (0, 0)), defaultdict(int), defaultdict(Counter)
        down, right = defaultdict(Counter), defaultdict(Counter)
        for y, x in product(*(range((side + 15) // 16) for side in shapes[0])):
            left, above = vectors[y, x - 1], vectors[y - 1, x]
            if self.flag(counters["left", left == above, vectors[y - 1, x - 1] == above]):
                vectors[y, x] = left
            elif left != above and self.flag(counters["above"]):
                vectors[y, x] = above
            else:
                numbers = self.number(0, down, down), self.number(0, right, right)
                steps = [(n + 1) // 2 if n % 2 else -n // 2 for n in numbers]
                vectors[y, x] = left[0] + steps[0], left[1] + steps[1]
            for p in range(len(shapes)):
                key = unchanged[p - 1, y, x] if p else None, unchanged[p, y, x - 1], unchanged[p, y - 1, x]
                unchanged[p, y, x] = self.flag(counters[key])
        return vectors, unchanged

    def palette(self, depth, previous):
        counters, flags = defaultdict(Counter), [0, 0]
        used = {value for row in previous for value in row}
        for value in range(2**depth):
            flags.append(self.flag(counters[flags[-2], flags[-1], value in used]))
        return [value for value, flag in enumerate(flags[2:]) if flag]


class Plane:
    def __init__(self, shape, palette):
        self.shape, self.palette, self.top = shape, palette, len(palette) - 1
        self.s = [[0] * shape[1] for _ in range(shape[0])]
        self.e, self.memory, self.weights, self.found = {}, {}, [0] * 31, (False, False)
        self.offers, self.sets = defaultdict(Counter), defaultdict(lambda: defaultdict(Counter))
        self.past, self.shared, self.strips = None, [0] * 16, defaultdict(lambda: [0] * 16)

    def follow(self, previous, number, first, blocks):
        self.past = [[max(bisect_right(self.palette, value) - 1, 0) for value in row] for row in previous]
        self.number, self.blocks = number, blocks
        self.shifts = [int(own < other) for own, other in zip(self.shape, first, strict=True)]

    def block(self, y, x):
        return (y << self.shifts[0]) // 16, (x << self.shifts[1]) // 16

    def before(self, y, x, steps):
        place = []
        for own, vector, shift, step, side in zip(
            (y, x), self.blocks[0][self.block(y, x)], self.shifts, steps, self.shape, strict=True
        ):
            place.append(clip(clip(own + (vector >> shift), 0, side - 1) + step, 0, side - 1))
        return self.past[place[0]][place[1]]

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

    def offer(self, reader, addresses, centre, level, term):
        candidates, refused, offers, past = [], [], [], term("p0C") if self.past else None
        for order, (slot, check) in enumerate(addresses):
            held, hits, value = self.memory.get(slot, (None, 0, 0))
            offers.append((order, held == check, hits, value))
        if self.past:
            w, n, nw, ne = (term("s0" + place) == term("p0" + place) for place in ("W", "N", "NW", "NE"))
            likeness = w + n + (nw and ne)
            offers.insert(1, (3, likeness > 0, likeness, past))
        for order, is_open, hits, value in offers:
            if is_open and value not in refused:
                key = (
                    order,
                    hits,
                    self.found,
                    value == centre,
                    bool(refused),
                    min(level >> 3, 3),
                    value == past,
                )
                candidates.append((self.offers[key], value))
                if self.offers[key].p > 20480:
                    if reader.bit(self.offers[key].p):
                        return value, candidates, refused
                    refused.append(value)
        return None, candidates, refused

    def keep(self, addresses, y, x, sample):
        for slot, check in addresses:
            held, hits, value = self.memory.get(slot, (None, 0, 0))
            self.memory[slot] = check, min(hits + 1, 3) if (held, value) == (check, sample) else 0, sample
        self.s[y][x] = sample

    def read(self, reader, y, x, term):
        addresses = [self.address(order, term) for order in range(3)]
        if self.past and self.blocks[1][self.number, *self.block(y, x)]:
            self.keep(addresses, y, x, term("p0C"))
            return

        def sizes(names):
            return sum(abs(term(name)) for name in names.split())

        taps = [term(a) - term(b) for a, b in PAIRS]
        taps += [term(name) >> 3 for name in ("e0W", "e0N", "e0NE", "e1C", "e2C")]
        weighted = sum(tap * weight for tap, weight in zip(taps, self.weights, strict=True))
        more = [term(a) - term(b) for a, b in PAST_PAIRS] if self.past else [0] * 16
        weighted += sum(
            tap * (a + b) for tap, a, b in zip(more, self.shared, self.strips[x // 16], strict=True)
        )
        p = clip(8 * (term("s0W") + term("s0N")) + (weighted + 32768 >> 16), 0, 16 * self.top)
        centre, energy, crossing = p + 8 >> 4, sum(tap**2 for tap in taps), sizes("e1C e2C")
        size = 4 * sizes("e0W e0N") + 2 * (sizes("e0NW e0NE e0WW e0NN") + crossing)
        size = size + sizes("e0NWW e0NEE e0WWW e0NNE") >> 5
        k = max(size.bit_length() - 3, 0)
        level = min(4 * k + (size >> k), 63)

        sample, candidates, refused = self.offer(reader, addresses, centre, level, term)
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
        self.keep(addresses, y, x, sample)
        self.e[y, x] = 16 * sample - p
        limit = 16 * 2 ** (level >> 2)
        gain = clip(self.e[y, x], -limit, limit) * 2**28 // (energy + sum(tap**2 for tap in more) + 128)
        self.weights, self.shared = learnt(self.weights, taps, gain), learnt(self.shared, more, gain)
        self.strips[x // 16] = learnt(self.strips[x // 16], more, 4 * gain)


def terms_at(group, index, y, x):
    def term(name):
        back, steps = int(name[1]), name[2:]
        down, right = steps.count("S") - steps.count("N"), steps.count("E") - steps.count("W")
        if back > index:
            return 0
        plane = group[index - back]
        return plane.before(y, x, (down, right)) if name[0] == "p" else plane.at(name[0], y + down, x + right)

    return term


def decode_after(data, previous, depth):
    if data == b"\2":
        return previous
    shapes = [(len(plane), len(plane[0])) for plane in previous]
    return decode(data[1:], shapes, depth, {1: None, 3: previous}[data[0]])


def decode(data, shapes, depth, previous=None):
    reader = Reader(data)
    blocks = reader.blocks(shapes) if previous else None
    planes = [
        Plane(shape, reader.palette(depth, previous[i] if previous else [])) for i, shape in enumerate(shapes)
    ]
    for number, plane in enumerate(previous or []):
        planes[number].follow(plane, number, shapes[0], blocks)
    for (height, width), members in groupby((p for p in planes if p.top), lambda plane: plane.shape):
        group = list(members)
        for y in range(height):
            for index, plane in enumerate(group):
                for x in range(width):
                    plane.read(reader, y, x, terms_at(group, index, y, x))
    assert reader.value == reader.low and next(reader.rest, None) is None
    return [[[plane.palette[sample] for sample in row] for row in plane.s] for plane in planes]
