"""The native tools of inter pictures, against plain references of what docs/format/inter.md describes."""

import itertools

import numpy as np
import pytest
from kernels.frames import make_frame, samples_of
from kernels.test_inter import CHROMA, LUMA, plain_average, plain_interpolation
from scipy import ndimage

from percodec.bitstream.extensions import Extensions, InterPictures
from percodec.bitstream.params import B_SLICE, Position, SliceHeader
from percodec.jit import I16, Ptr, array_of, kernel, stack
from percodec.picture import Chroma
from percodec.tools.frame import MODE_INTER, Frame
from percodec.tools.planes import Planes
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.merge import MERGE_ROOM
from percodec.tools.predict.parts import Part
from percodec.tools.predict.template_merge import ordered_candidates
from percodec.tools.references import UNUSED, Motion
from percodec.tools.slices import set_lists, set_references
from percodec.tools.store import store_picture

SIDE = 192


@kernel
def predict_cu(planes: Ptr[I16], frame: Frame, part: Part, motions: Ptr[Motion]) -> None:
    targets = stack(Planes, 1)[0]
    targets.luma, targets.blue, targets.red = planes, planes + 64 * 64, planes + 2 * 64 * 64
    predict_part(targets, (64, 64), frame, part, motions[0], 3)


def motions_of(*vectors):
    """Each is a pair of vectors, or None for a list that is not used."""
    motions = np.zeros(len(vectors), Motion.dtype)
    for motion, pair in zip(motions, vectors, strict=True):
        motion["index"] = [UNUSED if vector is None else 0 for vector in pair]
        motion["x"], motion["y"] = zip(*(vector or (0, 0) for vector in pair), strict=True)
    return motions


def random_pair(rng):
    first, second = (tuple(vector) for vector in rng.integers(-30, 30, (2, 2)).tolist())
    return [(first, None), (None, second), (first, second)][rng.integers(3)]


class Scene:
    """A texture that drifts steadily, from the picture before this one to the picture after it."""

    def __init__(self, seed, *tools, chroma=Chroma.YUV420, depth=10, drift=(0.0, 0.0)):
        self.rng, self.chroma, self.depth = np.random.default_rng(seed), chroma, depth
        texture = ndimage.gaussian_filter(self.rng.normal(size=(3, SIDE, SIDE)), (0, 2, 2), mode="wrap")
        texture = (0.5 + texture / texture.std() / 6) * (1 << depth)

        def at(time, **fields):
            frame = make_frame(SIDE, SIDE, chroma, depth, **fields)
            moved = ndimage.shift(texture, (0, time * drift[1], time * drift[0]), mode="grid-wrap")
            for plane in range(3):
                own = samples_of(frame, plane)
                own[:] = moved[plane, :: SIDE // len(own), :: SIDE // own.shape[1]].clip(0, (1 << depth) - 1)
            return frame

        self.pictures = {1 + time: store_picture(at(time), referenced=True) for time in (-1, 1)}
        header = SliceHeader(qp=30, type=B_SLICE, lists=((0,), (2,)))
        extensions = Extensions(inter=InterPictures(), **dict.fromkeys(tools, True))
        self.frame = at(0, header=header, native=True, extensions=extensions)
        set_references(self.frame, Position(order=1), self.pictures)
        set_lists(self.frame, header, Position(order=1), list(self.pictures))

    def shifts(self, plane):
        return (self.chroma.shift_x, self.chroma.shift_y) if plane else (0, 0)

    def side(self, plane, area, side, vector):
        shifts = self.shifts(plane)
        area = [value >> shift for value, shift in zip(area, shifts * 2, strict=True)]
        vector = (
            [2 * value >> shift for value, shift in zip(vector, shifts, strict=True)] if plane else vector
        )
        filters = CHROMA if plane else LUMA
        return plain_interpolation(self.pictures[2 * side].planes[plane], area, vector, filters, self.depth)

    def plain(self, plane, area, pair):
        sides = [self.side(plane, area, side, vector) for side, vector in enumerate(pair) if vector]
        return plain_average(sides, self.depth).clip(0, (1 << self.depth) - 1)

    def predict(self, area, motions):
        planes = np.zeros((3, 64, 64), np.int16)
        predict_cu(planes, self.frame, part_at(area), motions)
        shifts = map(self.shifts, range(3))
        return [
            own[: area[3] >> down, : area[2] >> across]
            for own, (across, down) in zip(planes, shifts, strict=True)
        ]

    def set_motion(self, area, pair):
        x, y, width, height = (value // 4 for value in area)
        array_of(self.frame.work.units)["pred_mode"][y : y + height, x : x + width] = MODE_INTER
        array_of(self.frame.work.motion)[y : y + height, x : x + width] = motions_of(pair)


def part_at(area):
    x, y, width, height = area
    log2 = (max(width, height) - 1).bit_length()
    return Part(x=x, y=y, width=width, height=height, cu_x=x, cu_y=y, cu_log2=log2)


def plain_bilateral(scene, area, pair):
    """The mirrored shift with the least SAD on every other row, in ten bits; staying counts 3/4."""

    def mismatch(x, y):
        moved = moved_pair(pair, x, y)
        first, second = (scene.side(0, area, side, moved[side]) >> 4 for side in range(2))
        return abs(first - second)[::2].sum()

    staying = 3 * mismatch(0, 0) >> 2
    costs = {(0, 0): staying} | {(x, y): mismatch(x, y) for y in range(-2, 3) for x in range(-2, 3) if x or y}
    return (0, 0) if staying < 2 * area[2] * area[3] else min(costs, key=costs.get)


def moved_pair(pair, x, y):
    return (pair[0][0] + 4 * x, pair[0][1] + 4 * y), (pair[1][0] - 4 * x, pair[1][1] - 4 * y)


@pytest.mark.parametrize("drift", [(0, 0), (1, -2), (-1.3, 0.4), (2, 2)])
@pytest.mark.parametrize("size", [(8, 8), (16, 12), (24, 32), (64, 64)])
def test_bilateral_matching_moves_each_block_to_where_its_sides_agree(drift, size):
    scene, pair = Scene(1, "bilateral", drift=drift), ((1, 0), (0, -1))
    motions = motions_of(pair)
    motions["merge"] = 1
    found = scene.predict((64, 64, *size), motions)
    for x, y in itertools.product(range(0, size[0], 16), range(0, size[1], 16)):
        area = 64 + x, 64 + y, min(size[0] - x, 16), min(size[1] - y, 16)
        shift = plain_bilateral(scene, area, pair)
        assert shift == tuple(-round(value) for value in drift) or drift[0] % 1
        for plane in range(3):
            own = found[plane][y >> (plane > 0) :, x >> (plane > 0) :][
                : 16 >> (plane > 0), : 16 >> (plane > 0)
            ]
            assert np.array_equal(own, scene.plain(plane, area, moved_pair(pair, *shift)))


def plain_flow(scene, area, pair):
    """Of one 4x4 block: damped least squares on the 8x8 samples round it, in doubles."""
    x, y = area[:2]
    first, second = (scene.side(0, (x - 3, y - 3, 10, 10), side, pair[side]) for side in range(2))

    def slopes(values):
        return np.stack([values[1:-1, 2:] - values[1:-1, :-2], values[2:, 1:-1] - values[:-2, 1:-1]])

    summed = (slopes(first >> 4) + slopes(second >> 4)).reshape(2, -1)
    change = ((second >> 4) - (first >> 4))[1:-1, 1:-1].ravel()
    flow = np.clip(2 * np.linalg.solve(summed @ summed.T + 2048 * np.eye(2), summed @ change), -1, 1)
    correction = np.tensordot(flow / 4, slopes(first - second), 1)[2:-2, 2:-2]
    return ((first + second)[3:-3, 3:-3] + correction) / (1 << 15 - scene.depth)


@pytest.mark.parametrize("depth", [8, 12])
@pytest.mark.parametrize("drift", [(0.4, -0.6), (-0.8, 0.1)])
def test_optical_flow_is_the_least_squares_correction_and_brings_the_prediction_nearer(depth, drift):
    scene, pair, area = Scene(2, "optical_flow", depth=depth, drift=drift), ((0, 0), (0, 0)), (64, 64, 32, 24)
    found = scene.predict(area, motions_of(pair))[0]
    blocks = [[plain_flow(scene, (64 + x, 64 + y), pair) for x in range(0, 32, 4)] for y in range(0, 24, 4)]
    assert abs(found - np.block(blocks).clip(0, (1 << depth) - 1)).max() < 0.7
    truth = samples_of(scene.frame)[64:88, 64:96]
    assert np.std(found - truth) < 0.6 * np.std(scene.plain(0, area, pair) - truth)


@pytest.mark.parametrize("place", [(60, 76), (76, 60), (44, 68), (68, 28)])
def test_the_merge_list_is_in_the_order_of_its_templates(place):
    """The true motion comes first, whether a block next to the part has it or one further off."""
    scene, area, true = Scene(4, "template_merge", drift=(1.5, -0.75)), (64, 64, 16, 16), ((-6, 3), (6, -3))
    for corner in ((60, 76), (76, 60), (80, 60), (60, 60), (44, 68), (68, 44)):
        scene.set_motion((*corner, 4, 4), random_pair(scene.rng))
    scene.set_motion((*place, 4, 4), true)
    found = np.zeros(MERGE_ROOM, Motion.dtype)
    ordered_candidates(found, scene.frame, part_at(area))
    pairs = [
        tuple(
            (x, y) if index != UNUSED else None
            for x, y, index in zip(*(own[key].tolist() for key in ("x", "y", "index")), strict=True)
        )
        for own in found[:5]
    ]

    def cost(pair):
        lines = (64, 62, 16, 2), (62, 64, 2, 16)
        own = samples_of(scene.frame)
        return sum(
            abs(scene.plain(0, (x, y, w, h), pair) - own[y : y + h, x : x + w]).sum() for x, y, w, h in lines
        )

    assert pairs[0] == true and len(set(pairs)) == 5
    assert list(map(cost, pairs)) == sorted(map(cost, pairs))
    assert found["merge"][:5].tolist() == [1, 2, 3, 4, 5]
