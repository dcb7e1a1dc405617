"""What the encoder holds does not grow with the length of a clip."""

import tracemalloc

import numpy as np
from codec import clips

import percodec
from percodec import Picture


def test_memory_is_flat_from_30_to_300_frames():
    config = "hevc_perceptual"  # whose lookahead holds the most
    (first,) = clips.make_clip("still", 1, 96, 64)
    options = {"keyint": -1, "max_gop": 8, "preset": "fast", "qp": 45, "level": 4, "threads": 1}
    list(percodec.encode_frames([first] * 10, config, **options))  # loads the kernels
    source = (Picture(first.format, tuple(map(np.copy, first.planes))) for _ in range(300))
    tracemalloc.start()
    try:
        peaks = [
            tracemalloc.get_traced_memory()[1] for _ in percodec.encode_frames(source, config, **options)
        ]
    finally:
        tracemalloc.stop()
    # Keeping no more than each source would add 270 of them.
    assert peaks[-1] - peaks[29] < 100 * sum(plane.nbytes for plane in first.planes)
