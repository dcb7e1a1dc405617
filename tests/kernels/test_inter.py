"""Motion compensation, vector scaling and boundary strengths, against the equations of H.265."""

import itertools

import numpy as np
import pytest
from kernels.frames import make_frame, samples_of

from percodec.bitstream.params import B_SLICE, Position, SliceHeader, Weights
from percodec.jit import array_of, kernel
from percodec.picture import Chroma
from percodec.tools.frame import MODE_INTER, MODE_INTRA, MODE_PCM, MODE_SKIP, Frame
from percodec.tools.loop.deblock import edge_strength
from percodec.tools.predict.inter import predict_motion
from percodec.tools.predict.parts import Part
from percodec.tools.predict.temporal import scale_vector
from percodec.tools.references import UNUSED, Motion
from percodec.tools.slices import set_lists, set_references
from percodec.tools.store import store_picture

WIDTH, HEIGHT = 72, 64
SIDES = (4, 8, 12, 16, 24, 32, 48, 64)
DEPTHS = (8, 9, 10, 11, 12)

# Tables 8-8 and 8-9, up to the half sample. The rest are their mirror images.
_LUMA = [(-1, 4, -10, 58, 17, -5, 1, 0), (-1, 4, -11, 40, 40, -11, 4, -1)]
_CHROMA = [(-2, 58, 10, -2), (-4, 54, 16, -2), (-6, 46, 28, -4), (-4, 36, 36, -4)]
LUMA, CHROMA = ([None, *half, *(taps[::-1] for taps in half[-2::-1])] for half in (_LUMA, _CHROMA))


def plain_interpolation(reference, area, vector, filters, depth):
    """8.5.3.3.3, with positions clipped to the picture. The vector counts the phases of `filters`."""
    left, top, width, height = area
    (x_int, x_frac), (y_int, y_frac) = (divmod(component, len(filters)) for component in vector)
    before = len(filters[1]) // 2 - 1

    def shifted(right, down):
        rows = np.clip(top + y_int + down + np.arange(height), 0, reference.shape[0] - 1)
        columns = np.clip(left + x_int + right + np.arange(width), 0, reference.shape[1] - 1)
        return reference[np.ix_(rows, columns)].astype(np.int64)

    def filtered(frac, samples):
        return sum(tap * samples(place - before) for place, tap in enumerate(filters[frac]))

    def across(down):
        return filtered(x_frac, lambda right: shifted(right, down)) >> depth - 8

    if x_frac and y_frac:
        return filtered(y_frac, across) >> 6
    if y_frac:
        return filtered(y_frac, lambda down: shifted(0, down)) >> depth - 8
    return across(0) if x_frac else shifted(0, 0) << 14 - depth


def plain_average(predictions, depth):
    """8.5.3.3.4.2."""
    shift = 13 + len(predictions) - depth
    return (sum(predictions) + (1 << shift - 1)) >> shift


def plain_weighting(predictions, weights, log2, depth):
    """8.5.3.3.4.3."""
    log2_wd = log2 + 14 - depth
    if len(predictions) == 1:
        ((weight, offset),) = weights
        return ((predictions[0] * weight + (1 << log2_wd - 1)) >> log2_wd) + offset
    (w0, o0), (w1, o1) = weights
    return (predictions[0] * w0 + predictions[1] * w1 + ((o0 + o1 + 1) << log2_wd)) >> log2_wd + 1


def hard_plane(rng, kind, shape, peak, taps):
    """Noise; random extremes; and the extremes that the half-sample filters amplify most, either way."""
    signs = np.outer(*(np.resize(np.sign(taps), side) for side in shape))
    return [
        rng.integers(0, peak + 1, shape),
        rng.integers(0, 2, shape) * peak,
        (signs > 0) * peak,
        (signs < 0) * peak,
    ][kind]


def random_weights(rng, depth):
    log2, half = tuple(rng.integers(0, 8, 2).tolist()), 1 << depth - 1

    def pair(own):
        if rng.random() < 0.5:
            return (1 << own) + int(rng.choice([-128, 127])), int(rng.choice([-half, half - 1]))
        return int(rng.integers(2 << own)), int(rng.integers(-half // 4, half // 4))

    lists = [[[pair(log2[plane > 0]) for plane in range(3)] for _ in range(4)] for _ in range(2)]
    return Weights(log2, lists)


class Scene:
    """A B slice whose lists have a picture of each kind of `hard_plane`, in opposite orders."""

    def __init__(self, rng, chroma, depth):
        self.chroma, self.depth, self.weights, self.pictures = chroma, depth, None, {}
        self.lists = (0, 1, 2, 3), (3, 2, 1, 0)
        for kind in self.lists[0]:
            frame = make_frame(WIDTH, HEIGHT, chroma, depth)
            for plane in range(3):
                samples, taps = samples_of(frame, plane), CHROMA[4] if plane else LUMA[2]
                samples[:] = hard_plane(rng, kind, samples.shape, (1 << depth) - 1, taps)
            self.pictures[kind] = store_picture(frame, referenced=True)
        self.frame = make_frame(WIDTH, HEIGHT, chroma, depth)
        set_references(self.frame, Position(order=9), self.pictures)
        self.weigh(None)

    def weigh(self, weights):
        self.weights = weights
        header = SliceHeader(qp=30, type=B_SLICE, lists=self.lists, weights=weights)
        set_lists(self.frame, header, Position(order=9), list(self.pictures))

    def check(self, plane, part, sides):
        """`sides` has an index and a vector for each list that is used."""
        shifts = (self.chroma.shift_x, self.chroma.shift_y) if plane else (0, 0)
        area = [value >> shift for value, shift in zip(part, shifts * 2, strict=True)]
        motion, predictions = Motion(index=UNUSED), []
        for side, (index, vector) in sides.items():
            for field, value in zip((motion.index, motion.x, motion.y), (index, *vector), strict=True):
                array_of(field)[side] = value
            own = (
                [2 * value >> shift for value, shift in zip(vector, shifts, strict=True)] if plane else vector
            )
            reference = self.pictures[self.lists[side][index]].planes[plane]
            predictions.append(
                plain_interpolation(reference, area, own, CHROMA if plane else LUMA, self.depth)
            )
        if self.weights:
            pairs = [self.weights.entries[side][index][plane] for side, (index, _) in sides.items()]
            value = plain_weighting(predictions, pairs, self.weights.log2[plane > 0], self.depth)
        else:
            value = plain_average(predictions, self.depth)
        found, expected = np.full((2, 66, 80), -1, np.int16)
        expected[: area[3], : area[2]] = value.clip(0, (1 << self.depth) - 1)
        place = Part(**dict(zip(("x", "y", "width", "height"), part, strict=True)))
        predict_motion(found, 80, self.frame, plane, place, motion)
        assert np.array_equal(found, expected), (plane, part, sides)


@pytest.mark.parametrize("depth", DEPTHS)
def test_every_phase_at_every_tile_width(depth):
    """A weight of a half keeps what the filters overshoot from being clipped away."""
    rng = np.random.default_rng(depth)
    scene = Scene(rng, Chroma.YUV420, depth)
    halved = Weights((1, 1), [[[(1, 1 << depth - 2)] * 3] * 4] * 2)
    for plane, phases in ((0, range(4)), (1, range(8))):
        for width, *vector in itertools.product((4, 8, 16, 32, 64), phases, phases):
            for index in range(4) if vector[0] == vector[1] else rng.integers(4, size=1):
                scene.weigh(halved if rng.random() < 0.5 else None)
                scene.check(plane, (4, 8, width, 16), {int(rng.integers(2)): (index, vector)})


def random_vector(rng):
    """Near by, across an edge or a margin, or as far as a vector goes."""
    spans = [(-20, 20), (-700, 700), (-700, 700), (-32768, 32768), (-32768, -32760), (32760, 32768)]
    return [int(rng.integers(*spans[rng.integers(len(spans))])) for _ in "xy"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
@pytest.mark.parametrize("depth", DEPTHS)
def test_every_size_of_part_from_anywhere(depth, chroma, weighted):
    rng = np.random.default_rng([depth, chroma, weighted])
    scene = Scene(rng, chroma, depth)
    for width, height in itertools.product(SIDES, SIDES):
        scene.weigh(random_weights(rng, depth) if weighted else None)
        x, y = (
            4 * int(rng.integers((side - own) // 4 + 1)) for side, own in ((WIDTH, width), (HEIGHT, height))
        )
        used = [(0,), (1,), (0, 1), (0, 1)][rng.integers(4)]
        sides = {side: (int(rng.integers(4)), random_vector(rng)) for side in used}
        for plane in (0, int(rng.integers(1, 3))):
            scene.check(plane, (x, y, width, height), sides)


@pytest.mark.parametrize("depth", DEPTHS)
def test_the_extremes_of_both_lists_together(depth):
    rng = np.random.default_rng(depth)
    scene = Scene(rng, Chroma.YUV420, depth)
    for first, second, weighted in itertools.product((2, 3), (0, 1), (False, True, True, True)):
        scene.weigh(random_weights(rng, depth) if weighted else None)
        scene.check(0, (8, 8, 32, 16), {0: (first, (2, 2)), 1: (second, (2, 2))})


def plain_scaling(component, td, tb):
    """8-179 to 8-183."""
    td, tb = min(max(td, -128), 127), min(max(tb, -128), 127)
    tx = int((16384 + (abs(td) >> 1)) / td)
    product = min(max((tb * tx + 32) >> 6, -4096), 4095) * component
    return min(max(int(np.sign(product)) * ((abs(product) + 127) >> 8), -32768), 32767)


def test_vector_scaling():
    rng = np.random.default_rng(0)
    distances = [sign * size for sign in (1, -1) for size in (*range(1, 34), 72, 126, 127, 128, 129, 32767)]
    for td, tb in itertools.product(distances, distances):
        vector = tuple(random_vector(rng))
        expected = vector if td == tb else tuple(plain_scaling(component, td, tb) for component in vector)
        assert scale_vector(*vector, td, tb) == expected, (vector, td, tb)


@kernel
def call_strength(frame: Frame, x: int, y: int, vertical: bool, transform_edge: bool) -> int:
    return edge_strength(frame, x, y, vertical, transform_edge)


def plain_strength(units, motions, transform_edge):
    """8.7.2.4. A motion is a list of its pictures, each with a vector."""

    def apart(first, second):
        return max(abs(a - b) for a, b in zip(first[1], second[1], strict=True)) >= 4

    p, q = motions
    if any(unit["pred_mode"] in (MODE_INTRA, MODE_PCM) for unit in units):
        return 2
    if transform_edge and any(unit["coded"] & 1 for unit in units):
        return 1
    if sorted(picture for picture, _ in p) != sorted(picture for picture, _ in q):
        return 1
    if len(p) == 1:
        return int(apart(p[0], q[0]))
    straight, crossed = apart(p[0], q[0]) or apart(p[1], q[1]), apart(p[0], q[1]) or apart(p[1], q[0])
    if p[0][0] != p[1][0]:
        return int(straight if p[0][0] == q[0][0] else crossed)
    return int(straight and crossed)


def test_boundary_strengths():
    rng, frame = np.random.default_rng(0), make_frame(256, 256, header=SliceHeader(qp=30, type=B_SLICE))
    units, motion, seen = array_of(frame.work.units), array_of(frame.work.motion), set()
    modes = MODE_INTRA, MODE_PCM, MODE_INTER, MODE_SKIP
    units["pred_mode"] = rng.choice(modes, units.shape, p=[0.03, 0.02, 0.5, 0.45])
    units["coded"] = rng.choice([0, 0, 0, 0b110, 1], units.shape)
    used = np.array([(1, 0), (0, 1), (1, 1), (1, 1), (1, 1)], bool)[rng.integers(5, size=units.shape)]
    motion["slot"] = np.where(used, rng.integers(2, size=used.shape), UNUSED)
    motion["index"] = np.where(used, rng.integers(4, size=used.shape), UNUSED)  # which must not matter
    for name in "xy":
        motion[name] = used * rng.choice([0, 0, 0, 0, 0, 1, 3, 4, -1, 32767, -32768], used.shape)

    def motion_of(place):
        own = motion[place]
        return [
            (own["slot"][side], (int(own["x"][side]), int(own["y"][side])))
            for side in np.flatnonzero(used[place])
        ]

    for row, column, vertical in itertools.product(range(1, 64), range(1, 64), (False, True)):
        places, edge = [(row - (not vertical), column - vertical), (row, column)], rng.random() < 0.5
        motions = [motion_of(place) for place in places]
        expected = plain_strength([units[place] for place in places], motions, edge)
        assert call_strength(frame, 4 * column, 4 * row, vertical, edge) == expected, motions
        seen.add((expected, *map(len, motions)))
    assert seen >= {(0, 1, 1), (0, 2, 2), (1, 1, 1), (1, 1, 2), (1, 2, 2), (2, 1, 1)}
