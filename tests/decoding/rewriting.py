"""Writes the choices of an x265 stream again, under random headers and in random slices and tiles.

Parsing depends on neither samples nor vectors, so the result is a sound stream of other pictures.
"""

import random
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from bitstream.samples import read
from decoding import headers, others

from percodec.bitstream.entropy.cabac import WRITE
from percodec.bitstream.params import I_SLICE, CodedPicture, Segment, Tiles
from percodec.decoder.picture import build_picture
from percodec.encoder.write import write_ctus
from percodec.jit import array_of
from percodec.syntax.coding_tree import Substream
from percodec.tools.layout import layout_of
from percodec.tools.loop.sao import OWN
from percodec.tools.slices import start_slice
from percodec.tools.store import store_picture

# One closed GOP in one slice a picture, whose QPs do not depend on where slices start.
_SOURCE = {
    "slices": 1, "keyint": 99, "temporal-layers": 0, "radl": 0, "aq-mode": 0, "cutree": 0, "cu-lossless": 0,
    "lossless": 0, "opt-qp-pps": 0, "opt-ref-list-length-pps": 0, "log2-max-poc-lsb": 8,
    "bframes": 3, "qp": 27,
}  # fmt: skip


def _sizes(rng, side):
    edges = sorted(rng.sample(range(1, side), rng.randint(0, min(side - 1, 2))))
    return tuple(end - start for start, end in pairwise((0, *edges, side)))


def _draw_plan(rng, sequence):
    widths, heights = (_sizes(rng, side) for side in sequence.ctu_grid)
    tiled = len(widths + heights) > 2 and rng.random() < 0.5
    inter = replace(
        sequence.inter,
        merge_log2=rng.randint(2, sequence.ctu_log2),
        weighted_p=rng.random() < 0.4,
        weighted_b=rng.random() < 0.4,
    )
    sequence = replace(
        sequence,
        inter=inter,
        tiles=Tiles(widths=widths, heights=heights, filter_across=rng.random() < 0.5) if tiled else None,
        wavefronts=not tiled and rng.random() < 0.5,
        constrained_intra=rng.random() < 0.3 and sequence.min_cu_log2 == 3,  # else ffmpeg errs
    )
    listed = tuple((low, rng.random() < 0.7) for low in rng.sample(range(16), rng.choice([0, 1, 9])))
    return headers.Plan(sequence, listed, rng.randrange(3), rng.random() < 0.3)


def _draw_starts(rng, sequence):
    """As 6.3.1 asks, a slice or segment that starts inside a tile, or a wavefront row, also ends in it."""
    tiles, columns = layout_of(sequence).ctus["tile"].ravel(), sequence.ctu_grid[0]
    scan = np.argsort(tiles, kind="stable")
    regions = scan // columns if sequence.wavefronts else tiles[scan]
    share, starts, inner_slice, inner_segment = rng.choice([0, 0.1, 0.4]), [(0, False)], False, False
    for address, inside in zip(scan[1:].tolist(), np.diff(regions) == 0, strict=True):
        if rng.random() < share or (not inside and (inner_slice or inner_segment)):
            dependent = rng.random() < 0.5 and (inside or not inner_slice)
            if inside and sequence.tiles and starts[-1][0] not in scan[regions == tiles[address]]:
                continue  # the segment holds whole tiles so far, so it cannot end inside one
            if inside and sequence.tiles and tiles[_last_slice(starts)] != tiles[address]:
                dependent = True
            starts.append((address, bool(dependent)))
            inner_segment, inner_slice = inside, inner_slice if dependent else inside
    return tuple(starts)


def _last_slice(starts):
    return next(address for address, dependent in reversed(starts) if not dependent)


def _draw_header(rng, sequence, header, position, collocated):
    """The lists keep their lengths, which the syntax depends on. All slices share the collocated picture."""
    lists = [
        rng.choices(position.kept, k=len(entries)) if rng.random() < 0.6 else list(entries)
        for entries in header.lists
    ]
    place = None
    if collocated is not None:
        side = rng.randrange(2) if lists[1] else 0
        place = side, rng.randrange(len(lists[side]))
        lists[side][place[1]] = collocated
    return replace(
        header,
        lists=tuple(map(tuple, lists)),
        collocated=place,
        cabac_init=header.type != I_SLICE and rng.random() < 0.5,
        qp=header.qp + rng.randint(-4, 4),
        cb_qp_offset=rng.randint(-4, 4),
        cr_qp_offset=rng.randint(-4, 4),
        sao_chroma=header.sao_chroma and sequence.ctu_log2 > 4,  # where ffmpeg errs
    )


def _write_segments(frame, sequence, starts, draw_header):
    layout, stream, room = layout_of(sequence, starts), Substream(), np.empty(1 << 18, np.uint8)
    frame.sequence.assign(divided=layout.divided, wavefronts=sequence.wavefronts)
    frame.work.assign(ctus=layout.ctus, slices=array_of(frame.work.slices).repeat(len(starts)))
    array_of(frame.work.sao)["merge"] = OWN
    stream.cabac.assign(direction=WRITE, data=room, length=room.size)
    for (address, dependent), runs in zip(starts, layout.runs, strict=True):
        if not dependent:
            header = draw_header()
            start_slice(frame, sequence, header)
        substreams = []
        for row, first, end in runs:
            write_ctus(stream, frame, row, first, end)
            if layout.ctus["ends_substream"][row, end - 1]:
                substreams.append(room[: stream.cabac.position].tobytes())
        yield Segment(header, tuple(substreams), address, dependent)


def _draw_position(rng, position, previous):
    """Some pictures become long-term ones, and those stay for longer than x265 would keep them."""
    long_term = [order for order in previous.long_term if order in position.kept or rng.random() < 0.95]
    past = [order for order in position.kept if order < position.order and order not in long_term]
    long_term += [order for order in past if rng.random() < 0.15][: max(0, 3 - len(long_term))]
    return replace(position, kept=tuple({*position.kept, *long_term}), long_term=tuple(long_term))


def _stir_motion(rng, motion):
    """Some vectors go anywhere, as do those that are predicted from them."""
    numbers, share = np.random.default_rng(rng.getrandbits(32)), rng.choice([0, 0, 0.03, 0.3])
    for name in ("dx", "dy"):
        far = numbers.integers(-32768, 32768, motion[name].shape) >> numbers.integers(
            9, size=motion[name].shape
        )
        motion[name] = np.where(numbers.random(far.shape) < share, far, motion[name])


def _rewrite_picture(rng, sequence, frame, header, position):
    temporal = header.type != I_SLICE and rng.random() < 0.8
    collocated, deblock = rng.choice(position.kept) if temporal else None, rng.random() < 0.8
    header = replace(
        header,
        deblock=deblock,
        beta_offset_div2=deblock * rng.randint(-6, 6),
        tc_offset_div2=deblock * rng.randint(-6, 6),
        filter_across=rng.random() < 0.5,
    )
    _stir_motion(rng, array_of(frame.work.motion))
    first, *further = _write_segments(
        frame,
        sequence,
        _draw_starts(rng, sequence),
        lambda: _draw_header(rng, sequence, header, position, collocated),
    )
    return CodedPicture(first.header, first.substreams, position=position, further=tuple(further))


@cache
def rewritten(exe, seed):
    rng, units = random.Random(seed), read(others.draw_x265(exe, seed, **_SOURCE))
    plan, stored, held = _draw_plan(rng, units[0].sequence), {}, ()
    parts, position = [headers.vps(plan.sequence), headers.sps(plan)], units[0].coded.position
    for unit in units:
        frame = build_picture(unit.sequence, unit.coded, stored)
        position = _draw_position(rng, unit.coded.position, position)
        stored[position.order] = store_picture(frame, referenced=True)
        coded = _rewrite_picture(rng, plan.sequence, frame, unit.coded.header, position)
        if position.key or rng.random() < 0.2:
            parts.append(headers.pps(plan, rng))
        shown = position.key or rng.random() < 0.9
        parts += [headers.slice_unit(rng, plan, coded, segment, shown, held) for segment in coded.segments]
        held = *position.kept, position.order
    return b"".join(parts)
