"""What the encoder chose, for people to look at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I16, Ptr, array_of, kernel, stack
from percodec.syntax.transform_tree import has_weight_changes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import COPY, DC, MATCH, MAX_AREA, PLANAR, TEMPLATE, Frame, unit_at
from percodec.tools.reconstruct import Block, open_block, predict

_MODE_NAMES = {PLANAR: "planar", DC: "dc", TEMPLATE: "template", MATCH: "thin_template", COPY: "copy"}


@kernel
def predict_picture(target: Ptr[I16], frame: Frame) -> None:
    """Luma's prediction, from a frame that is not yet filtered."""
    block, samples = stack(Block, 1)[0], stack(I16, MAX_AREA)
    for y in range(0, frame.sequence.height, 4):
        for x in range(0, frame.sequence.width, 4):
            unit = unit_at(frame, x, y)
            if not (x | y) & ((1 << unit.tu_log2) - 1):
                open_block(block, frame, 0, 0, x, y, unit.tu_log2)
                if has_weight_changes(frame, unit):
                    copy_rows(block.changes, 4, frame.work.extras + block.offset, block.stride, 4, 4)
                predict(samples, frame, block, unit)
                copy_rows(target + block.offset, block.stride, samples, block.size, block.size, block.size)


def block_maps(frame: Frame) -> dict[str, NDArray[Any]]:
    units = array_of(frame.work.units)
    return {name: units[name].copy() for name in ("cu_log2", "tu_log2", "mode", "qp")}


def count_blocks(frame: Frame) -> dict[str, dict[str, int]]:
    units = array_of(frame.work.units)
    part_log2 = units["cu_log2"] - units["four_parts"]

    def by_size(log2: NDArray[Any]) -> dict[str, int]:
        covered = np.bincount(log2.ravel())
        return {str(1 << size): int(count) >> (2 * size - 4) for size, count in enumerate(covered) if count}

    modes = np.bincount(units["mode"].ravel(), 16 / 4.0 ** part_log2.ravel())
    return {
        "cu_sizes": by_size(units["cu_log2"]),
        "prediction_sizes": by_size(part_log2),
        "tu_sizes": by_size(units["tu_log2"]),
        "modes": {
            _MODE_NAMES.get(mode, str(mode)): round(count) for mode, count in enumerate(modes) if count
        },
    }
