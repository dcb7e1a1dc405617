"""Stands in for the search in P and B pictures, and gives every CU a random motion and no residual."""

from unittest import mock

import numpy as np

from percodec.decoder.inter import build_cus
from percodec.encoder import picture
from percodec.jit import array_of
from percodec.tools.frame import DC, MODE_NO_RESIDUAL, MODE_SKIP
from percodec.tools.predict.parts import Part, PART_2Nx2N, PART_NxN, part_count, place_part
from percodec.tools.reconstruct import Block
from percodec.tools.references import UNUSED


def _draw_motion(rng, frame, part, motion):
    if rng.random() < 0.6:
        motion["merge"] = 1 + rng.integers(frame.slice.merge_candidates)
        return
    counts = [frame.slice.lists[side].count for side in range(2)]
    sides = (
        [[0], [1], [0, 1], [0, 1]][rng.integers(2 if part.width + part.height == 12 else 4)]
        if counts[1]
        else [0]
    )
    motion["index"] = UNUSED
    for side in sides:
        motion["index"][side], motion["predictor"][side] = rng.integers(counts[side]), rng.integers(2)
        if not (side and len(sides) == 2 and frame.slice.mvd_l1_zero):
            reach = rng.choice([2, 12, 300, 32767], p=[0.4, 0.55, 0.04, 0.01])
            motion["dx"][side], motion["dy"][side] = rng.integers(-reach, reach + 1, 2)


def _draw_tree(rng, frame, x, y, log2):
    size, sequence, part = 1 << log2, frame.sequence, Part()
    if x >= sequence.width or y >= sequence.height:
        return
    is_smallest, fits = (
        log2 == sequence.min_cu_log2,
        x + size <= sequence.width and y + size <= sequence.height,
    )
    if not is_smallest and (not fits or rng.random() < 0.6):
        for j, i in np.ndindex(2, 2):
            _draw_tree(rng, frame, x + i * size // 2, y + j * size // 2, log2 - 1)
        return
    shapes = (
        range(PART_NxN + (log2 > 3)) if is_smallest else [shape for shape in range(8) if shape != PART_NxN]
    )
    shape, motions = int(rng.choice([PART_2Nx2N, *shapes])), array_of(frame.work.motion)
    for index in range(part_count(shape)):
        place_part(part, x, y, log2, shape, index)
        _draw_motion(rng, frame, part, motions[part.y // 4, part.x // 4])
    is_skipped = shape == PART_2Nx2N and motions[y // 4, x // 4]["merge"]
    values = {"cu_log2": log2, "tu_log2": log2, "shape": shape, "mode": DC, "chroma_mode": DC}
    values |= {"qp": frame.slice.qp, "pred_mode": MODE_SKIP if is_skipped else MODE_NO_RESIDUAL}
    for name, value in values.items():
        array_of(frame.work.units)[name][y // 4 : (y + size) // 4, x // 4 : (x + size) // 4] = value


def with_random_motion(seed):
    rng, search = np.random.default_rng(seed), picture.search_rows

    def draw(frame, sequence, plan, *rest):
        if not plan.references:
            return search(frame, sequence, plan, *rest)
        log2 = sequence.ctu_log2
        for row, column in np.ndindex(sequence.ctu_grid[::-1]):
            _draw_tree(rng, frame, column << log2, row << log2, log2)
            build_cus(frame, Block(), column << log2, row << log2, log2)

    return mock.patch.object(picture, "search_rows", draw)
