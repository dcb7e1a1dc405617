"""What the encoder chose, for people to look at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I16, Ptr, array_of, kernel, stack
from percodec.syntax.transform_tree import has_weight_changes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import (
    COPY,
    DC,
    MATCH,
    MAX_AREA,
    MODE_INTER,
    MODE_SKIP,
    PLANAR,
    TEMPLATE,
    Frame,
    is_inter,
    motion_at,
    unit_at,
)
from percodec.tools.predict.inter import predict_part_luma
from percodec.tools.predict.parts import SHAPE_NAMES, Part, part_count, place_part
from percodec.tools.reconstruct import Block, open_block, open_rectangle, predict
from percodec.tools.rectangles import MAX_SPLITS, SIDE_BY_SIDE, STACKED, luma_log2s

INTER_KINDS = ("intra", "skip", "merge", "vector")

_MODE_NAMES = {PLANAR: "planar", DC: "dc", TEMPLATE: "template", MATCH: "thin_template", COPY: "copy"}


@kernel
def predict_picture(target: Ptr[I16], frame: Frame) -> None:
    """Luma's prediction in intra CUs, from a frame that is not yet filtered."""
    block, samples = stack(Block, 1)[0], stack(I16, MAX_AREA)
    for y in range(0, frame.sequence.height, 4):
        for x in range(0, frame.sequence.width, 4):
            unit = unit_at(frame, x, y)
            across, down = luma_log2s(unit)
            if not is_inter(unit) and not x & ((1 << across) - 1) | y & ((1 << down) - 1):
                if unit.splits:
                    open_rectangle(block, frame, unit, x, y)
                else:
                    open_block(block, frame, 0, 0, x, y, unit.tu_log2)
                if has_weight_changes(frame, unit):
                    copy_rows(block.changes, 4, frame.work.extras + block.offset, block.stride, 4, 4)
                predict(samples, frame, block, unit)
                copy_rows(
                    target + block.offset, block.stride, samples, block.width, block.width, block.height
                )


@kernel
def predict_inter_cus(target: Ptr[I16], frame: Frame) -> None:
    """As `predict_picture`, in the other CUs."""
    part, stride = stack(Part, 1)[0], frame.layers[0].stride
    for y in range(0, frame.sequence.height, 8):
        for x in range(0, frame.sequence.width, 8):
            unit = unit_at(frame, x, y)
            if is_inter(unit) and not (x | y) & ((1 << unit.cu_log2) - 1):
                for index in range(part_count(unit.shape)):
                    place_part(part, x, y, unit.cu_log2, unit.shape, index)
                    own = target + part.y * stride + part.x
                    predict_part_luma(own, stride, frame, part, motion_at(frame, part.x, part.y))


def _inter_kinds(frame: Frame) -> NDArray[Any]:
    """For each unit, an index of INTER_KINDS."""
    pred_modes, motion = array_of(frame.work.units)["pred_mode"], array_of(frame.work.motion)
    if not motion.size:
        return np.zeros_like(pred_modes)
    return np.select([pred_modes < MODE_INTER, pred_modes == MODE_SKIP, motion["merge"] > 0], [0, 1, 2], 3)


def _halvings(units: NDArray[Any]) -> NDArray[Any]:
    """Returns how often binary splits halve each unit's width, and then its height."""
    ways = units["splits"][..., None] >> 2 * np.arange(MAX_SPLITS, dtype=np.uint8) & 3
    return np.stack([(ways == direction).sum(-1, np.uint8) for direction in (SIDE_BY_SIDE, STACKED)])


def block_maps(frame: Frame) -> dict[str, NDArray[Any]]:
    units = array_of(frame.work.units)
    maps = {name: units[name].copy() for name in ("cu_log2", "tu_log2", "mode", "qp")}
    maps["width_log2"], maps["height_log2"] = units["tu_log2"] - _halvings(units)
    return maps | {"inter": _inter_kinds(frame), "motion": array_of(frame.work.motion)}


def _by_size(log2: NDArray[Any], halvings: NDArray[Any]) -> dict[str, int]:
    """Counts blocks from their units. A square goes by its side, and a rectangle by a name such as 16x8."""
    counts = {}
    for key, units in enumerate(np.bincount((8 * (log2 - halvings[0]) + log2 - halvings[1]).ravel())):
        width, height = 1 << key // 8, 1 << key % 8
        if units:
            name = str(width) if width == height else f"{width}x{height}"
            counts[name] = 16 * int(units) // (width * height)
    return counts


def count_blocks(frame: Frame) -> dict[str, dict[str, int]]:
    """An inter CU counts under its shape, and under the kind of its first part."""
    units, kinds = array_of(frame.work.units), _inter_kinds(frame)
    intra, none = units[kinds == 0] if kinds.any() else units.ravel(), np.zeros(2, np.uint8)
    part_log2 = intra["cu_log2"] - intra["four_parts"]
    of_parts, of_luma = (_halvings(own) if units["splits"].any() else none for own in (intra, units))
    modes = np.bincount(intra["mode"], 16 / 2.0 ** (2 * part_log2 - of_parts.sum(0)))
    counts = {
        "cu_sizes": _by_size(units["cu_log2"], none),
        "prediction_sizes": _by_size(part_log2, of_parts),
        "tu_sizes": _by_size(units["tu_log2"], of_luma),
        "modes": {
            _MODE_NAMES.get(mode, str(mode)): round(count) for mode, count in enumerate(modes) if count
        },
    }
    if kinds.any():
        rows, columns = np.ogrid[: units.shape[0], : units.shape[1]]
        corners = (kinds > 0) & ((rows | columns) & ((1 << units["cu_log2"] >> 2) - 1) == 0)
        counts["modes"] |= _named(kinds[corners], INTER_KINDS)
        counts["prediction_sizes"] |= _named(units["shape"][corners], SHAPE_NAMES)
    return counts


def _named(values: NDArray[Any], names: tuple[str, ...]) -> dict[str, int]:
    return {names[value]: int(count) for value, count in enumerate(np.bincount(values)) if count}
