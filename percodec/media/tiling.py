"""Pictures made larger at their edges, cut into tiles, and joined again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from percodec.media.planar import stored_shapes
from percodec.picture import Format, Picture, Plane


def _planes(picture: Picture) -> tuple[Plane, ...]:
    return picture.planes if picture.alpha is None else (*picture.planes, picture.alpha)


def _with_planes(like: Picture, format: Format, planes: list[Plane]) -> Picture:
    alpha = planes.pop() if format.alpha else None
    return replace(like, format=format, planes=tuple(planes), alpha=alpha)


def padded(picture: Picture, width: int, height: int) -> Picture:
    """To this size, by repeating its last column and row."""
    format = replace(picture.format, width=width, height=height)
    if format == picture.format:
        return picture
    planes = [
        np.pad(plane, [(0, rows - plane.shape[0]), (0, columns - plane.shape[1])], "edge")
        for plane, (rows, columns) in zip(_planes(picture), stored_shapes(format), strict=True)
    ]
    return _with_planes(picture, format, planes)


def tiles(picture: Picture, width: int, height: int) -> Iterator[Picture]:
    """Row by row, and padded at the right and the bottom. The size is in whole chroma samples."""
    whole = picture.format
    shapes = stored_shapes(replace(whole, width=width, height=height))
    for row, top in enumerate(range(0, whole.height, height)):
        for column, left in enumerate(range(0, whole.width, width)):
            part = replace(
                whole, width=min(width, whole.width - left), height=min(height, whole.height - top)
            )
            planes = [
                plane[row * rows :, column * columns :][:rows, :columns]
                for plane, (rows, columns) in zip(_planes(picture), shapes, strict=True)
            ]
            yield padded(_with_planes(picture, part, planes), width, height)


def joined(parts: Sequence[Picture], width: int, height: int, columns: int | None = None) -> Picture:
    """The inverse of `tiles`. Give `columns` if there may be more than the width needs."""
    columns = columns or -(-width // parts[0].format.width)
    format = replace(parts[0].format, width=width, height=height)
    planes = []
    for own, shape in zip(zip(*map(_planes, parts), strict=True), stored_shapes(format), strict=True):
        rows = [list(own[start : start + columns]) for start in range(0, len(own), columns)]
        planes.append((np.block(rows) if len(own) > 1 else own[0])[: shape[0], : shape[1]])
    return _with_planes(parts[0], format, planes)
