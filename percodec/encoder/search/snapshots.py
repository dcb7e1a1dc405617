"""Puts a coded area aside, and back."""

from percodec.encoder.state import SNAPSHOT_AREA, Snapshot
from percodec.jit import I16, Ptr, inline, kernel
from percodec.jit.vector import copy
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import HEVC_CTU_LOG2, Frame, quadrant

LUMA, CHROMA, ALL_PLANES = 0b001, 0b110, 0b111
SAVE, RESTORE = False, True


@inline
def _move(saved: Ptr[I16], live: Ptr[I16], stride: int, width: int, rows: int, restore: bool) -> None:
    if restore:
        copy_rows(live, stride, saved, width, width, rows)
    else:
        copy_rows(saved, width, live, stride, width, rows)


@kernel
def move_area(
    snapshot: Snapshot, frame: Frame, x: int, y: int, log2: int, planes: int, restore: bool
) -> None:
    size = 1 << log2
    for plane in range(frame.sequence.planes):
        if planes >> plane & 1:
            layer, start = frame.layers[plane], plane * SNAPSHOT_AREA
            offset = (y >> layer.shift_y) * layer.stride + (x >> layer.shift_x)
            width, rows = size >> layer.shift_x, size >> layer.shift_y
            _move(snapshot.samples + start, layer.samples + offset, layer.stride, width, rows, restore)
            _move(snapshot.levels + start, layer.levels + offset, layer.stride, width, rows, restore)
            if plane == 0 and frame.tools.matching.on:
                _move(snapshot.extras, frame.work.extras + offset, layer.stride, width, rows, restore)
    count = size >> 2
    for row in range(count):
        saved = snapshot.units + row * count
        live = frame.work.units + ((y >> 2) + row) * frame.work.unit_stride + (x >> 2)
        copy(live if restore else saved, saved if restore else live, count)


@kernel
def move_cu(snapshots: Ptr[Snapshot], frame: Frame, x: int, y: int, log2: int, restore: bool) -> None:
    """Moves all planes of a CU. The largest takes four snapshots."""
    for index in range(4 if log2 > HEVC_CTU_LOG2 else 1):
        left, top = quadrant(x, y, log2, index)
        move_area(snapshots[index], frame, left, top, min(log2, HEVC_CTU_LOG2), ALL_PLANES, restore)
