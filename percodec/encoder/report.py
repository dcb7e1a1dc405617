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
from percodec.tools.reconstruct import Block, open_block, predict

INTER_KINDS = ("intra", "skip", "merge", "vector")

_MODE_NAMES = {PLANAR: "planar", DC: "dc", TEMPLATE: "template", MATCH: "thin_template", COPY: "copy"}


@kernel
def predict_picture(target: Ptr[I16], frame: Frame) -> None:
    """Luma's prediction in intra CUs, from a frame that is not yet filtered."""
    block, samples = stack(Block, 1)[0], stack(I16, MAX_AREA)
    for y in range(0, frame.sequence.height, 4):
        for x in range(0, frame.sequence.width, 4):
            unit = unit_at(frame, x, y)
            if not is_inter(unit) and not (x | y) & ((1 << unit.tu_log2) - 1):
                open_block(block, frame, 0, 0, x, y, unit.tu_log2)
                if has_weight_changes(frame, unit):
                    copy_rows(block.changes, 4, frame.work.extras + block.offset, block.stride, 4, 4)
                predict(samples, frame, block, unit)
                copy_rows(target + block.offset, block.stride, samples, block.size, block.size, block.size)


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


def block_maps(frame: Frame) -> dict[str, NDArray[Any]]:
    units = array_of(frame.work.units)
    maps = {name: units[name].copy() for name in ("cu_log2", "tu_log2", "mode", "qp")}
    return maps | {"inter": _inter_kinds(frame), "motion": array_of(frame.work.motion)}


def count_blocks(frame: Frame) -> dict[str, dict[str, int]]:
    """An inter CU counts under its shape, and under the kind of its first part."""
    units, kinds = array_of(frame.work.units), _inter_kinds(frame)
    intra = units[kinds == 0] if kinds.any() else units.ravel()
    part_log2 = intra["cu_log2"] - intra["four_parts"]

    def by_size(log2: NDArray[Any]) -> dict[str, int]:
        covered = np.bincount(log2.ravel())
        return {str(1 << size): int(count) >> (2 * size - 4) for size, count in enumerate(covered) if count}

    modes = np.bincount(intra["mode"], 16 / 4.0**part_log2)
    counts = {
        "cu_sizes": by_size(units["cu_log2"]),
        "prediction_sizes": by_size(part_log2),
        "tu_sizes": by_size(units["tu_log2"]),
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
