"""Makes varied training clips from the few screenshots and screen recordings that there are."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from tables import spread_qps
from training import as_video

from percodec.media import from_array, open_source, to_array
from percodec.picture import Picture
from percodec.settings import Settings

QPS = (18, 46)
WIDTH, HEIGHT = 384, 256
FASTEST = 24  # rows that a frame scrolls by


def _variant(frames: list[NDArray[np.uint8]], count: int, rng: np.random.Generator) -> list[Picture]:
    """Returns a crop that may have smaller and so smoother type, may be inverted, and may scroll."""
    scale, inverts = rng.uniform(0.55, 1) if rng.random() < 0.6 else 1, rng.random() < 0.3
    height, width = (round(side * scale) for side in frames[0].shape[:2])
    left, top = rng.integers(width - WIDTH + 1), int(rng.integers(height - HEIGHT + 1))
    speed = int(rng.integers(2, FASTEST)) if len(frames) == 1 or rng.random() < 0.5 else 0
    pictures = []
    for index in np.sort(rng.integers(len(frames), size=count)):
        whole = np.asarray(Image.fromarray(frames[index]).resize((width, height), Image.Resampling.BOX))
        rgb = np.roll(whole, -top, 0)[:HEIGHT, left : left + WIDTH]
        pictures.append(as_video(from_array(255 - rgb if inverts else rgb.copy())))
        top += int(rng.integers(speed + 1))
    return pictures


def jobs(
    paths: Iterable[Path], copies: int, frames: int, rng: np.random.Generator
) -> list[tuple[list[Picture], Settings]]:
    """Returns so many clips from each file, each with the settings to code it by."""
    found = []
    for path in paths:
        with open_source(path) as source:
            rgb = [to_array(picture)[..., :3] for picture in source]
        for qp in spread_qps(QPS, copies, rng):
            found.append((_variant(rgb, frames, rng), Settings(qp=qp, content="screen")))
    return found
