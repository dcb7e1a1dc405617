"""A finished picture, as later ones refer to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import I_SLICE
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.tools.frame import Frame
from percodec.tools.planes import fill_margins
from percodec.tools.predict.temporal import store_motion
from percodec.tools.references import STORED_LOG2, StoredMotion


@dataclass(frozen=True, eq=False)
class StoredPicture:
    planes: tuple[Plane, ...]  # at the coded size
    motion: NDArray[Any]
    contexts: NDArray[Any] | None = None  # the learned model's, at the end of a P or B picture


STORE_KERNELS = (fill_margins, store_motion)


def store_picture(frame: Frame, *, referenced: bool) -> StoredPicture:
    """After the loop filters. Only a picture that may be `referenced` gets margins and motion."""
    layers = [frame.layers[plane] for plane in range(frame.sequence.planes)]
    shape = -(-frame.sequence.height >> STORED_LOG2), -(-frame.sequence.width >> STORED_LOG2)
    motion: Any = np.zeros(shape if referenced else 0, StoredMotion.dtype)
    if referenced:
        store_motion(motion, frame)
        for layer in layers:
            fill_margins(layer.samples, layer.stride, layer.width, layer.height)
    hands_on = frame.slice.model.learned and frame.slice.type != I_SLICE
    contexts = array_of(frame.work.row_contexts) if hands_on else None
    return StoredPicture(tuple(array_of(layer.samples) for layer in layers), motion, contexts)
