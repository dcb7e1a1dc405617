"""How slices, tiles and wavefronts divide a picture's CTUs (6.5.1, 9.3.1)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import Sequence, Tiles
from percodec.errors import StreamError
from percodec.tools.frame import FROM_ROW_ABOVE, KEPT, RESET, Ctu

Starts = tuple[tuple[int, bool], ...]  # of each slice segment: its address, and whether it is dependent
ONE_SLICE: Starts = ((0, False),)


@dataclass(frozen=True, eq=False)
class Layout:
    ctus: NDArray[Any]  # by row and column
    runs: tuple[tuple[tuple[int, int, int], ...], ...]  # for each segment: a row, a first column and an end
    divided: bool


def layout_of(sequence: Sequence, starts: Starts = ONE_SLICE) -> Layout:
    columns, rows = sequence.ctu_grid
    tiles = sequence.tiles or Tiles(widths=(columns,), heights=(rows,), filter_across=True)
    return _layout(tiles, sequence.wavefronts, starts)


@lru_cache(maxsize=8)
def _layout(tiles: Tiles, wavefronts: bool, starts: Starts) -> Layout:
    """Works in tile scan order, and only at the end puts the CTUs in their places."""
    across, down = (np.arange(len(sizes)).repeat(sizes) for sizes in (tiles.widths, tiles.heights))
    tile_of = (down[:, None] * len(tiles.widths) + across).ravel()
    scan = np.argsort(tile_of, kind="stable")
    firsts = np.argsort(scan)[[address for address, _ in starts]]
    if (np.diff(firsts) <= 0).any():
        raise StreamError("a picture's slices are repeated or out of order: the stream is damaged")

    def marked(places: Any) -> NDArray[np.bool_]:
        return np.isin(np.arange(scan.size), places)

    ctus = np.zeros(scan.size, Ctu.dtype)
    new_segment, new_slice = marked(firsts), marked(firsts[[not dependent for _, dependent in starts]])
    ctus["tile"], ctus["slice"] = tile_of[scan], new_slice.cumsum() - 1
    new_tile = np.diff(ctus["tile"], prepend=-1) != 0
    row, column = np.divmod(scan, across.size)
    new_row = new_tile | (np.diff(row, prepend=-1) != 0)
    ctus["opens"] = new_segment | new_tile | (new_row & wavefronts)
    ctus["contexts"] = np.where(new_slice | new_tile | (new_row & wavefronts), RESET, KEPT)
    ctus["ends_segment"], ctus["ends_substream"] = np.roll(new_segment, -1), np.roll(ctus["opens"], -1)
    if wavefronts:
        ctus["saves"] = np.roll(new_row, 1) & ~new_row
        (later,) = np.nonzero(new_row & ~new_tile)
        above_right = later - np.array(tiles.widths)[across[column[later]]] + 1
        usable = (above_right < later) & (ctus["slice"][above_right] == ctus["slice"][later])
        ctus["contexts"][later[usable]] = FROM_ROW_ABOVE

    runs: list[list[tuple[int, int, int]]] = []
    cuts = np.flatnonzero(new_row | new_segment)
    for cut, length in zip(cuts.tolist(), np.diff(cuts, append=scan.size).tolist(), strict=True):
        if new_segment[cut]:
            runs.append([])
        runs[-1].append((int(row[cut]), int(column[cut]), int(column[cut]) + length))
    placed = ctus[np.argsort(scan)].reshape(down.size, across.size)
    return Layout(placed, tuple(map(tuple, runs)), divided=bool(ctus["slice"][-1] or ctus["tile"][-1]))
