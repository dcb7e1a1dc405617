"""What the scripts that fit the trained tables share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from training import as_video, picture_files, read_picture

from percodec import trained
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.picture import EncodedPicture, encode_picture
from percodec.media import coded_format, convert, from_array, to_array
from percodec.picture import CENTRE, Plane
from percodec.settings import Settings


def pictures(folder: Path, *, screen: bool) -> Iterator[NDArray[np.uint8]]:
    """As RGB."""
    return (to_array(read_picture(path))[..., :3] for path in picture_files(folder, screen=screen))


def turned(rgb: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """Mirrored at random, and moved against the block grid."""
    rgb = rgb[rng.integers(8) :, rng.integers(8) :][:, :: rng.choice((1, -1))]
    return rgb[: len(rgb) // 8 * 8, : rgb.shape[1] // 8 * 8]


def code(
    rgb: NDArray[np.uint8], settings: Settings, *, video: bool
) -> tuple[tuple[Plane, ...], EncodedPicture]:
    """The coded planes and their encoding: as a still, or after conversion to 8-bit 4:2:0 video."""
    picture = from_array(np.ascontiguousarray(rgb))
    if video:
        picture = as_video(picture, CENTRE)
    coded = coded_format(picture.format, native=True, lossless=False)
    planes = convert(picture, coded).planes
    screen = is_screen(settings, planes[0], coded.bit_depth)
    sequence = plan_sequence(settings, picture.format, coded, screen=screen)
    return planes, encode_picture(planes, sequence, settings, Plan(screen=screen), inspect=True)


def save(name: str, sections: list[tuple[str, NDArray[Any]]]) -> None:
    """Each section is a title, and rows of whole numbers."""
    lines = []
    for title, rows in sections:
        lines += [f"# {title}", *(" ".join(map(str, row)) for row in rows.tolist())]
    (trained.FOLDER / f"{name}.txt").write_text("\n".join(lines) + "\n", "ascii")
