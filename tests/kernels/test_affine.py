"""Affine motion, against plain references of what docs/format/affine.md describes."""

import itertools

import numpy as np
import pytest
from kernels.frames import samples_of
from kernels.test_inter import plain_average, plain_interpolation
from kernels.test_native_inter import SIDE, Scene, motions_of, part_at
from scipy import ndimage

from percodec.encoder.inter.affine import find_difference
from percodec.encoder.inter.state import InterSearch
from percodec.encoder.state import Search
from percodec.jit import I16, Ptr, array_of, kernel, stack
from percodec.tools.frame import MODE_INTER, Frame
from percodec.tools.predict.affine import add_difference
from percodec.tools.predict.inter import predict_part_luma
from percodec.tools.predict.parts import Part
from percodec.tools.predict.regression import fit_to_neighbours
from percodec.tools.references import Motion

ONE = 4096  # a sample, in a vector or a slope

# H.266's Tables 27 and 33, up to the half sample.
_LUMA = [
    (0, 1, -3, 63, 4, -2, 1, 0), (-1, 2, -5, 62, 8, -3, 1, 0), (-1, 3, -8, 60, 13, -4, 1, 0),
    (-1, 4, -10, 58, 17, -5, 1, 0), (-1, 4, -11, 52, 26, -8, 3, -1), (-1, 3, -9, 47, 31, -10, 4, -1),
    (-1, 4, -11, 45, 34, -10, 4, -1), (-1, 4, -11, 40, 40, -11, 4, -1),
]  # fmt: skip
_CHROMA = [
    (-1, 63, 2, 0), (-2, 62, 4, 0), (-2, 60, 7, -1), (-2, 58, 10, -2), (-3, 57, 12, -2), (-4, 56, 14, -2),
    (-4, 55, 15, -2), (-4, 54, 16, -2), (-5, 53, 18, -2), (-6, 52, 20, -2), (-6, 49, 24, -3),
    (-6, 46, 28, -4), (-5, 44, 29, -4), (-4, 42, 30, -4), (-4, 39, 33, -4), (-4, 36, 36, -4),
]  # fmt: skip
LUMA, CHROMA = ([None, *half, *(taps[::-1] for taps in half[-2::-1])] for half in (_LUMA, _CHROMA))


def affine_motion(*models):
    """A model is a 2x3 matrix from (1, column, row) to the vector, or None for a list that is not used."""
    motions = motions_of([None if model is None else tuple(model[:, 0] >> 10) for model in models])
    for warp, model in zip(motions[0]["warps"], models, strict=True):
        if model is not None:
            warp["x"], warp["y"] = model[:, 0] & 1023
            warp["xx"], warp["xy"], warp["yx"], warp["yy"] = model[:, 1:].ravel()
    return motions


def model_of(motion, side):
    warp = motion["warps"][side]
    rows = [(1024 * int(motion[a][side]) + int(warp[a]), warp[a + "x"], warp[a + "y"]) for a in "xy"]
    return np.array(rows, int)


def through(place, vector, slopes):
    return np.column_stack([vector - slopes @ place, slopes])


def random_model(rng, steepest):
    return through(
        (80, 80), rng.integers(-3 * ONE, 3 * ONE, 2), rng.integers(-steepest, steepest + 1, (2, 2))
    )


def sixteenths(model, centre):
    return model @ (1, *centre) + 128 >> 8


def plain_luma(scene, side, model, x, y, size):
    """Each sample goes along its gradient, by how far its vector is from that of the block's centre."""
    vector = sixteenths(model, (x + size // 2, y + size // 2))
    reference = scene.pictures[2 * side].planes[0]
    flat = plain_interpolation(reference, (x - 1, y - 1, size + 2, size + 2), vector, LUMA, scene.depth)
    coarse, places, values = flat >> 6, 2 * np.arange(size) + 1 - size, flat[1:-1, 1:-1]
    gradients = coarse[1:-1, 2:] - coarse[1:-1, :-2], coarse[2:, 1:-1] - coarse[:-2, 1:-1]
    change = 0
    for gradient, (_, across, down) in zip(gradients, model, strict=True):
        shift = (places * across + 64 >> 7) + (places * down + 64 >> 7)[:, None]
        change += gradient * shift.clip(-40, 40) >> 1
    return values + change.clip(-4096, 4096)


def plain_block(scene, plane, models, x, y, size):
    sides = []
    for side, model in enumerate(models):
        if model is not None and plane:
            vector, area = (
                sixteenths(model, (x + size // 2, y + size // 2)),
                np.array([x, y, size, size]) // 2,
            )
            reference = scene.pictures[2 * side].planes[plane]
            sides.append(plain_interpolation(reference, area, vector, CHROMA, scene.depth))
        elif model is not None:
            sides.append(plain_luma(scene, side, model, x, y, size))
    return plain_average(sides, scene.depth).clip(0, (1 << scene.depth) - 1)


@pytest.mark.parametrize("depth", [8, 12])
@pytest.mark.parametrize("steepest", [30, 100, 1024])
@pytest.mark.parametrize("lists", [(0,), (1,), (0, 1)])
def test_a_part_is_predicted_in_blocks_that_follow_the_slopes(depth, steepest, lists):
    scene = Scene(steepest, "affine", depth=depth)
    models = [random_model(scene.rng, steepest) if side in lists else None for side in range(2)]
    size = 8 if max(abs(models[side][:, 1:]).sum(1).max() for side in lists) > 200 else 16
    found = scene.predict((64, 64, 32, 48), affine_motion(*models))
    for plane in range(3):
        blocks = [
            [plain_block(scene, plane, models, x, y, size) for x in range(64, 96, size)]
            for y in range(64, 112, size)
        ]
        assert np.array_equal(found[plane], np.block(blocks))


def warped(scene, model):
    """Returns the first reference picture as scipy moves it, with a vector for the middle of each sample."""
    rows, columns = np.indices((SIDE, SIDE))
    across, down = np.tensordot(model / ONE, [np.ones_like(rows), columns + 0.5, rows + 0.5], 1)
    reference = scene.pictures[0].planes[0][:SIDE, :SIDE].astype(float)
    return ndimage.map_coordinates(reference, [rows + down, columns + across], order=5, mode="nearest")


@pytest.mark.parametrize("steepest", [120, 300])
def test_the_prediction_is_near_a_true_warp(steepest):
    scene = Scene(5, "affine")
    model = random_model(scene.rng, steepest)
    truth = warped(scene, model)[64:96, 64:96]
    found = scene.predict((64, 64, 32, 32), affine_motion(model, None))[0]
    shifted = through((80, 80), model @ (1, 80, 80), np.zeros((2, 2), int))
    unwarped = scene.predict((64, 64, 32, 32), affine_motion(shifted, None))[0]
    assert np.std(found - truth) < 0.25 * np.std(unwarped - truth)


def difference_model(terms, area):
    x, y, zoom, rotation, stretch, skew = np.array(terms, int) * ONE // 8
    slopes = np.array([[zoom + stretch, skew - rotation], [skew + rotation, zoom - stretch]]) // (
        area[2] // 2
    )
    return through(np.add(area[:2], area[2] // 2), np.array([x, y]), slopes)


@kernel
def with_difference(motions: Ptr[Motion], part: Part) -> None:
    add_difference(motions[0], part)


@pytest.mark.parametrize("size", [16, 32, 64])
def test_both_lists_take_the_same_difference(size):
    rng, area = np.random.default_rng(size), (64, 128, size, size)
    models = [random_model(rng, 100) for _ in range(2)]
    motions = affine_motion(*models)
    motions["terms"] = terms = rng.integers(-6, 7, 6)
    with_difference(motions, part_at(area))
    for side, model in enumerate(models):
        assert np.array_equal(model_of(motions[0], side), model + difference_model(terms, area))


@kernel
def fitted(motions: Ptr[Motion], frame: Frame, part: Part) -> None:
    fit_to_neighbours(motions[0], frame, part)


@pytest.mark.parametrize("seed", range(4))
def test_a_candidate_is_fitted_to_its_neighbours_by_ridge_regression(seed):
    """The neighbours are 8x8 CUs without slopes. One belongs to another object, and is left out."""
    scene, size, centre = Scene(seed, "affine"), 32, np.array([80, 80])
    units, field = array_of(scene.frame.work.units), array_of(scene.frame.work.motion)
    units["pred_mode"], units["cu_log2"], true = MODE_INTER, 3, random_model(scene.rng, 50)
    vectors = {}
    for x, y in itertools.product(range(0, 128, 8), repeat=2):
        vectors[x, y] = true @ (1, x + 4, y + 4) + scene.rng.integers(-200, 200, 2) + 9 * ONE * (x == y == 56)
        own = through((0, 0), vectors[x, y], np.zeros((2, 2), int))
        field[y // 4 : y // 4 + 2, x // 4 : x // 4 + 2] = affine_motion(own, None)
    start = through(centre, true @ (1, *centre), np.zeros((2, 2), int))
    motions = affine_motion(start, None)
    fitted(motions, scene.frame, part_at((64, 64, size, size)))

    along = [1, 2, 3, 4, 5, 7]
    quarters = (
        [(i, 0) for i in along] + [(0, i) for i in along] + [(-3, 2), (2, -3), (-3, -3), (6, -3), (-3, 6)]
    )
    corners = (63 + np.array(quarters) * size // 4) & -8
    known = np.column_stack([np.ones(len(corners)), corners + 4 - centre])
    ridge = np.diag([0, 1, 1]) * len(corners) * size**2 / 128
    wanted = np.linalg.solve(known.T @ known + ridge, known.T @ [vectors[tuple(c)] for c in corners]).T
    found = model_of(motions[0], 0)
    assert abs(found[:, 1:] - wanted[:, 1:]).max() <= 0.51
    assert abs(found @ (1, *centre) - wanted[:, 0]).max() < 16
    assert abs(found[:, 1:] - true[:, 1:]).max() < 12


@kernel
def searched(
    motions: Ptr[Motion], search: Search, inter: InterSearch, frame: Frame, part: Part, source: Ptr[I16]
) -> bool:
    search.objective.planes[0].samples = source
    prediction = stack(I16, 4096)
    predict_part_luma(prediction, part.width, frame, part, motions[0])
    return find_difference(motions + 1, search, inter, frame, part, motions[0], (prediction, part.width))


@pytest.mark.parametrize("terms", [(3, -2, 0, 0, 0, 0), (0, 1, 4, -5, 0, 0), (-2, 0, 2, 3, -4, 2), (0,) * 6])
def test_the_search_finds_the_difference_that_the_source_has(terms):
    scene, area = Scene(6, "affine"), (64, 64, 64, 64)
    source = samples_of(scene.frame)
    source[:] = warped(scene, difference_model(terms, area)).round()
    motions = motions_of(*[((0, 0), None)] * 2)
    found = searched(motions, Search(), InterSearch(rough_scale=0.1), scene.frame, part_at(area), source)
    assert tuple(motions[1]["terms"]) == terms and found == any(terms)
