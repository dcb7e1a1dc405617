"""Pictures of what the encoder did."""

from __future__ import annotations

import colorsys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec import perception
from percodec.encoder.picture import EncodedPicture
from percodec.errors import SettingsError
from percodec.media import from_array, to_array
from percodec.perception.suprathreshold import STD_BLOCK
from percodec.picture import Format, Picture, Plane
from percodec.pipeline.samples import grey
from percodec.tools.predict.affine import FINE_BITS

FROM_THE_CORE = ("prediction", "blocks")
NAMES = (*FROM_THE_CORE, "std")

_UNIT = 4  # samples to a side of an entry in EncodedPicture.blocks
_STD_TOP = 256  # white; the scale is fixed so that the maps of two encodes compare
_HEAT = ((0, 0, 0), (80, 20, 120), (220, 60, 60), (255, 190, 40), (255, 255, 255))
_ANGULAR_MODES = 33
# By luma mode: planar, DC, the angles from red to blue, Jin's template matching, the thin one,
# then block copy and any later mode.
_TINTS = np.array(
    [(200, 200, 200), (90, 90, 90)]
    + [colorsys.hsv_to_rgb(0.66 * step / (_ANGULAR_MODES - 1), 1, 255) for step in range(_ANGULAR_MODES)]
    + [(255, 0, 255), (130, 0, 200), (255, 255, 255)]
).astype(np.uint8)
_INTER_TINTS = np.array([(0, 0, 0), (0, 110, 110), (0, 200, 255), (255, 230, 0)], np.uint8)  # by INTER_KINDS
_VECTOR_GRID = 16  # samples between the vectors that are drawn
_VECTOR_COLOURS = ((255, 40, 40), (255, 255, 255))  # by list


def draw(
    name: str,
    core: EncodedPicture | None,
    coded: Format,
    pair: tuple[Picture, Picture],
    display: perception.Display,
) -> Picture:
    """Returns the map of one of NAMES. `pair` is the reference and its reconstruction."""
    reference, decoded = pair
    if name == "std":
        depth = reference.format.bit_depth
        values = perception.std_map(reference.planes[0], decoded.planes[0], bit_depth=depth, display=display)
        level = np.log1p(values) / np.log1p(_STD_TOP)
        stops = np.linspace(0, 1, len(_HEAT))
        colours = np.stack([np.interp(level, stops, channel) for channel in zip(*_HEAT, strict=True)], -1)
        picture = from_array(_enlarged(colours.round().astype(np.uint8), STD_BLOCK, coded))
    elif core is None or core.prediction is None or core.blocks is None:
        raise SettingsError(f"a lossless native stream has no {name} to draw; drop that option or --lossless")
    elif name == "prediction":
        picture = _luma(core.prediction, coded)
    else:
        picture = from_array(_blocks(core.blocks, _luma(decoded.planes[0], decoded.format)))
    return replace(picture, format=replace(picture.format, frame_rate=coded.frame_rate))


def _luma(plane: Plane, format: Format) -> Picture:
    plain = grey(format, format.bit_depth, full_range=format.full_range)
    visible = Picture(plain, (plane[: format.height, : format.width],))
    return from_array(to_array(visible, bit_depth=8))


def _enlarged(values: Plane, factor: int, format: Format) -> Plane:
    return values.repeat(factor, 0)[: format.height].repeat(factor, 1)[:, : format.width]


def _blocks(blocks: Mapping[str, Plane], luma: Picture) -> Plane:
    """Returns the picture, tinted by mode, with CU edges in black, TU edges shaded, and motion vectors."""
    format = luma.format
    by_mode, kinds = _TINTS.take(blocks["mode"], axis=0, mode="clip"), blocks["inter"]
    tints = _enlarged(np.where(kinds[..., None] > 0, _INTER_TINTS[kinds], by_mode), _UNIT, format)
    canvas: Plane = tints // 2 + luma.planes[0][..., None] // 2
    rows, columns = (np.arange(side, dtype=np.int32) for side in (format.height, format.width))
    for names, brightness in ((("width_log2", "height_log2"), 0.6), (("cu_log2", "cu_log2"), 0.0)):
        widths, heights = (1 << _enlarged(blocks[name], _UNIT, format).astype(np.int32) for name in names)
        edges = (rows[:, None] % heights == 0) | (columns % widths == 0)
        canvas[edges] = canvas[edges] * brightness
    if kinds.any():
        _draw_vectors(canvas, blocks["motion"], kinds > 0)
    return canvas


def _component(motion: NDArray[Any], side: int, name: str, places: NDArray[Any]) -> NDArray[Any]:
    """Returns x or y of the vectors at these columns and rows, in samples."""
    warp = motion["warps"][:, side]
    fine = warp[name] + warp[f"{name}x"] * places[0] + warp[f"{name}y"] * places[1]
    return np.asarray(motion[name][:, side] / 4 + fine / (1 << FINE_BITS))


def _draw_vectors(canvas: Plane, motion: NDArray[Any], is_inter: NDArray[np.bool_]) -> None:
    """A line from each point of a grid to where it is predicted from."""
    first, step = _VECTOR_GRID // 2 // _UNIT, _VECTOR_GRID // _UNIT
    motion, is_inter = motion[first::step, first::step], is_inter[first::step, first::step]
    for side, colour in enumerate(_VECTOR_COLOURS):
        rows, columns = np.nonzero(is_inter & (motion["index"][..., side] >= 0))
        own, centres = motion[rows, columns], (np.array([columns, rows]) + 0.5) * _VECTOR_GRID
        across, down = (_component(own, side, name, centres) for name in "xy")
        points = int(min(np.abs([across, down]).max(initial=0), 256)) + 2
        along = np.linspace(0, 1, points)[:, None]
        y = np.rint((rows + 0.5) * _VECTOR_GRID + along * down).astype(int)
        x = np.rint((columns + 0.5) * _VECTOR_GRID + along * across).astype(int)
        inside = (x >= 0) & (y >= 0) & (x < canvas.shape[1]) & (y < canvas.shape[0])
        canvas[y[inside], x[inside]] = colour
