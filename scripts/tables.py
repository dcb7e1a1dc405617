"""What the scripts that fit the trained tables share."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from training import as_video, cropped_clip, picture_files, random_crops, read_picture

from percodec import trained
from percodec.bitstream.params import Sequence
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.lookahead.planner import plan_pictures
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.temporal_filter import filtered
from percodec.encoder.picture import EncodedPicture, encode_picture
from percodec.media import coded_format, convert, from_array, open_source, to_array
from percodec.picture import CENTRE, Picture, Plane
from percodec.pipeline.encoding import Encoder
from percodec.settings import Settings
from percodec.tools.store import StoredPicture

if TYPE_CHECKING:
    from torch import Tensor

T = TypeVar("T")
PHOTO_QPS = (16, 44)
CROPS = Path("build/tuning")


def pictures(folder: Path, *, screen: bool) -> Iterator[NDArray[np.uint8]]:
    """As RGB."""
    return (to_array(read_picture(path))[..., :3] for path in picture_files(folder, screen=screen))


def turned(rgb: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """Mirrored at random, and moved against the block grid."""
    rgb = rgb[rng.integers(8) :, rng.integers(8) :][:, :: rng.choice((1, -1))]
    return rgb[: len(rgb) // 8 * 8, : rgb.shape[1] // 8 * 8]


class Job(NamedTuple):
    rgb: NDArray[np.uint8]
    settings: Settings
    video: bool
    held: bool  # out of the fit


def photo_jobs(folder: Path, copies: int, rng: np.random.Generator) -> list[Job]:
    """Each photograph at QPs that are spread over PHOTO_QPS, mostly as video, and without loop filters."""
    jobs = []
    for number, rgb in enumerate(pictures(folder, screen=False)):
        for qp in spread_qps(PHOTO_QPS, copies, rng):
            settings = Settings(
                qp=qp, wavefronts=True, content="photo", restoration=False, filter_search=False
            )
            own = turned(rgb.swapaxes(0, 1) if rng.random() < 0.3 else rgb, rng)
            jobs.append(Job(own, settings, video=rng.random() < 0.7, held=number % 4 == 0))
    return jobs


def code(
    rgb: NDArray[np.uint8], settings: Settings, *, video: bool
) -> tuple[tuple[Plane, ...], Sequence, EncodedPicture]:
    """The coded planes, their header and their encoding: as a still, or as 8-bit 4:2:0 video."""
    picture = from_array(np.ascontiguousarray(rgb))
    if video:
        picture = as_video(picture, CENTRE)
    coded = coded_format(picture.format, native=True, lossless=False)
    planes = convert(picture, coded).planes
    screen = is_screen(settings, planes[0], coded.bit_depth)
    sequence = plan_sequence(settings, picture.format, coded, screen=screen)
    return planes, sequence, encode_picture(planes, sequence, settings, Plan(screen=screen), inspect=True)


class ClipPicture(NamedTuple):
    planes: tuple[Plane, ...]  # as the encoder was given them
    sequence: Sequence
    encoded: EncodedPicture
    references: dict[int, StoredPicture]


def clip_pictures(clip: Path, frames: int, rng: np.random.Generator | None = None) -> list[Picture]:
    """With `rng`: as `shuffled` gives them."""
    with open_source(clip) as source:
        pictures = list(source)
    return shuffled(pictures, frames, rng) if rng else pictures[:frames]


def shuffled(pictures: list[Picture], frames: int, rng: np.random.Generator) -> list[Picture]:
    """Takes so many frames from anywhere, and mirrors, transposes and reverses them at random."""
    start, (across, down, later) = rng.integers(max(len(pictures) - frames, 0) + 1), rng.choice((1, -1), 3)
    turns = rng.random() < 0.3
    format = pictures[0].format
    format = replace(format, width=format.height, height=format.width) if turns else format
    return [
        Picture(format, tuple((p.T if turns else p)[::down, ::across].copy() for p in picture.planes))
        for picture in pictures[start : start + frames][::later]
    ]


def spread_qps(span: tuple[int, int], count: int, rng: np.random.Generator) -> list[int]:
    return [round(np.interp((copy + rng.random()) / count, (0, 1), span)) for copy in range(count)]


def clip_jobs(
    clips: Iterable[Path], copies: int, span: tuple[int, int], frames: int, rng: np.random.Generator
) -> list[tuple[list[Picture], int]]:
    """Returns shuffled crops of each clip at its own scale, each with a QP."""
    return [
        (shuffled(cropped_clip(crop, CROPS), frames, rng), qp)
        for clip in clips
        for crop, qp in zip(random_crops(clip, copies, rng), spread_qps(span, copies, rng), strict=True)
    ]


def code_clip(
    pictures: list[Picture],
    settings: Settings,
    amend: Callable[[Plan, Sequence], Plan] = lambda plan, _: plan,
) -> Iterator[ClipPicture]:
    """In coding order, with each plan as `amend` returns it."""
    encoder, stored = Encoder(pictures, settings), {}
    sequence, screen = encoder.sequence, encoder.coder.setup.screen
    sources = [convert(picture, sequence.format).planes for picture in pictures]
    for plan, around in plan_pictures(sources, settings, sequence):
        planes = sources[plan.index]
        planes = filtered(Source(planes, sequence.format), around) if around else planes
        references = {order: stored[order] for order in plan.references}
        amended = amend(replace(plan, screen=screen), sequence)
        encoded = encode_picture(planes, sequence, settings, amended, references, inspect=True)
        stored[plan.position.order] = encoded.stored
        yield ClipPicture(planes, sequence, encoded, references)


def kept(path: Path | None, make: Callable[[], T]) -> T:
    """What an earlier run of the script left in a file; else it is made, and left there."""
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    made = make()
    if path:
        path.write_bytes(pickle.dumps(made))
    return made


def whitening(vectors: "Tensor", floor: float) -> "Tensor":
    """The matrix that evens out the variances of rows like these, down to about `floor`."""
    import torch

    values, axes = torch.linalg.eigh(vectors.T @ vectors / len(vectors))
    return axes * (values + floor) ** -0.5 @ axes.T


def save_tables(name: str, arrays: dict[str, NDArray[Any]]) -> None:
    """As `trained.read_tables` reads them."""
    titles = (f"{title}: {' x '.join(map(str, each.shape))}" for title, each in arrays.items())
    save(
        name,
        [
            (title, each.reshape(-1, each.shape[-1]))
            for title, each in zip(titles, arrays.values(), strict=True)
        ],
    )


def save(name: str, sections: list[tuple[str, NDArray[Any]]]) -> None:
    """Each section is a title, and rows of whole numbers."""
    lines = []
    for title, rows in sections:
        lines += [f"# {title}", *(" ".join(map(str, row)) for row in rows.tolist())]
    (trained.FOLDER / f"{name}.txt").write_text("\n".join(lines) + "\n", "ascii")
