"""Jin's template matching: the search that both sides run (eq. 11, 12), and the combiners (eq. 15 to 17)."""

from typing import Annotated

from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.jit import F32, I16, I32, I64, Ptr, Size, Struct, kernel, stack
from percodec.jit.vector import LANES, cast, load, splat, store, total
from percodec.tools.blocks import block_sad, block_ssd, block_ssim, copy_rows, fill_rows, subtract
from percodec.tools.floats import LN_2, log2, single
from percodec.tools.frame import MAX_AREA, Frame
from percodec.tools.jnd import Masker, add_masker, clear_masker, thresholds
from percodec.tools.predict.matching import (
    Pattern,
    Ranking,
    Window,
    add_probe,
    columns_at,
    highest_top,
    offer,
    scan_window,
    set_window,
)
from percodec.tools.transform import DCT, forward

COMBINERS = ("wq", "ws", "median", "best")
WQ, WS, MEDIAN, BEST = range(len(COMBINERS))
METRICS = ("jin", "ssim", "ssd", "sad")
JIN, SSIM, SSD, SAD = range(len(METRICS))

WEIGHT_BITS = 12
CHANGE_BITS = 3  # WS moves a weight in eighths
MAX_CHANGE = 15

_PROBED = 8  # the shortlist goes by so many samples a side of each template block
_MIN_DIVISOR = 0.02  # bounds gamma log(StD) of eq. 12, which a good match makes 0 or negative
_MIN_QUALITY = 1e-9  # keeps the weights of eq. 16 above 0


class _Template(Struct):
    """The left and upper blocks, or those of them that the picture has."""

    origin: Ptr[I16]  # of the block to predict
    stride: int
    size: int
    parts: int
    offsets: Annotated[Ptr[I64], 2]
    samples: Annotated[Ptr[I16], 2 * MAX_AREA]
    thresholds: Annotated[Ptr[F32], MAX_AREA]


@kernel
def add_neighbours(masker: Masker, frame: Frame, x: int, y: int, size: int) -> None:
    stride = frame.layers[0].stride
    origin = frame.layers[0].samples + y * stride + x
    if x > 0:
        add_masker(masker, origin - size, stride, size, frame.sequence.bit_depth)
    if y > 0:
        add_masker(masker, origin - size * stride, stride, size, frame.sequence.bit_depth)


@kernel
def _read_template(template: _Template, frame: Frame, x: int, y: int, size: int) -> None:
    stride = frame.layers[0].stride
    template.origin, template.stride, template.size = frame.layers[0].samples + y * stride + x, stride, size
    template.parts = (x > 0) + (y > 0)
    template.offsets[0], template.offsets[1] = -size if x > 0 else -size * stride, -size * stride
    for part in range(template.parts):
        own = template.origin + template.offsets[part]
        copy_rows(template.samples + part * MAX_AREA, size, own, stride, size, size)
    if frame.tools.matching.metric == JIN:
        masker = stack(Masker, 1)[0]
        clear_masker(masker)
        add_neighbours(masker, frame, x, y, size)
        thresholds(template.thresholds, frame.tools.vision, masker, size, frame.sequence.bit_depth)


@kernel
def _squared_std(first: Ptr[I16], second: Ptr[I16], limits: Ptr[F32], size: int, bit_depth: int) -> float:
    """Eq. 13, squared."""
    difference, coefficients = stack(I16, MAX_AREA), stack(F32, MAX_AREA)
    subtract(difference, first, second, size * size)
    forward(coefficients, difference, size, DCT, bit_depth)
    sums = splat(0, F32, LANES)
    for i in range(0, size * size, LANES):
        ratio = load(coefficients + i, LANES) / load(limits + i, LANES)
        sums += ratio * ratio
    return float(total(sums))


@kernel
def _quality(template: _Template, frame: Frame, offset: int) -> float:
    """Eq. 11. For SSD and SAD, quality is 1 / (1 + the mean error in 8-bit grey levels)."""
    size, metric, depth = template.size, frame.tools.matching.metric, frame.sequence.bit_depth
    other = stack(I16, MAX_AREA)
    summed = 0.0
    for part in range(template.parts):
        own = template.samples + part * MAX_AREA
        copy_rows(other, size, template.origin + offset + template.offsets[part], template.stride, size, size)
        if metric == SSD:
            summed += block_ssd(own, size, other, size, size) / (size * size << 2 * (depth - 8))
        elif metric == SAD:
            summed += block_sad(own, size, other, size, size) / (size * size << (depth - 8))
        elif metric == SSIM:
            summed += block_ssim(own, other, size, depth)
        else:
            log_std = log2(_squared_std(own, other, template.thresholds, size, depth)) * LN_2 / 2
            summed += block_ssim(own, other, size, depth) / max(
                frame.tools.matching.gamma * log_std, _MIN_DIVISOR
            )
    mean = summed / template.parts
    return single(1 / (1 + mean) if metric >= SSD else mean)  # as a ranking keeps it, so that equals tie


@kernel
def _shortlist(ranking: Ranking, template: _Template, frame: Frame, window: Window) -> None:
    """By SAD, on an even grid of the template's samples."""
    pattern, size = stack(Pattern, 1)[0], template.size
    pattern.count = pattern.likeness = 0
    spacing = max(size // _PROBED, 1)
    for row in range(spacing >> 1, size, spacing):
        for part in range(template.parts):
            for column in range(spacing >> 1, size, spacing):
                offset = template.offsets[part] + row * template.stride + column
                add_probe(pattern, offset, template.origin[offset])
    scan_window(ranking, pattern, frame, window)


@kernel
def find_matches(matches: Ranking, frame: Frame, x: int, y: int, size: int) -> None:
    """The best candidates within reach that are wholly coded, and whose templates are in the picture."""
    matching = frame.tools.matching
    matches.count, matches.capacity = 0, 1 if matching.combiner == BEST else matching.candidates
    if x == 0 and y == 0:
        return
    template, window, reach = stack(_Template, 1)[0], stack(Window, 1)[0], matching.reach * size
    _read_template(template, frame, x, y, size)
    set_window(window, x, y, size, (reach, reach, reach), size)
    if matching.shortlist:
        shortlist = stack(Ranking, 1)[0]
        shortlist.count, shortlist.capacity = 0, max(matching.shortlist, matches.capacity)
        _shortlist(shortlist, template, frame, window)
        for index in range(shortlist.count):
            offer(matches, shortlist.offsets[index], _quality(template, frame, shortlist.offsets[index]))
        return
    for top in range(y, highest_top(window) - 1, -1):
        first, last = columns_at(window, frame, top)
        for left in range(last, first - 1, -1):
            offset = (top - y) * template.stride + left - x
            offer(matches, offset, _quality(template, frame, offset))


@kernel
def quality_weights(weights: Ptr[I32], matches: Ranking) -> None:
    """Eq. 16, rounded down; the best candidate takes what is left over."""
    summed = 0.0
    for index in range(matches.count):
        summed += max(matches.scores[index], _MIN_QUALITY)
    weights[0] = 1 << WEIGHT_BITS
    for index in range(1, matches.count):
        weights[index] = int(max(matches.scores[index], _MIN_QUALITY) / summed * (1 << WEIGHT_BITS))
        weights[0] -= weights[index]


@kernel
def _change_weights(weights: Ptr[I32], count: int, changes: Ptr[I16]) -> None:
    """WS: each change moves the prediction so many eighths of the way from WQ's to a candidate."""
    moved = 0
    for index in range(count):
        moved += changes[index]
    rest = 1 << WEIGHT_BITS
    for index in range(1, count):
        weights[index] += ((changes[index] << WEIGHT_BITS) - moved * weights[index]) >> CHANGE_BITS
        rest -= weights[index]
    weights[0] = rest


@kernel
def _median(target: Ptr[I16], origin: Ptr[I16], stride: int, matches: Ranking, size: int) -> None:
    """Sample by sample; of an even number, the mean of the middle two."""
    count = matches.count
    blocks = stack(I16, MAX_AREA)
    for row in range(size):
        for column in range(0, size, LANES):
            for index in range(count):
                sinking = load(origin + matches.offsets[index] + row * stride + column, LANES)
                for place in range(index):
                    held = load(blocks + place * LANES, LANES)
                    store(blocks + place * LANES, min(held, sinking))
                    sinking = max(held, sinking)
                store(blocks + index * LANES, sinking)
            middle = load(blocks + (count - 1) // 2 * LANES, LANES) + load(blocks + count // 2 * LANES, LANES)
            store(blocks, (middle + 1) >> 1)
            copy_rows(target + row * size + column, 0, blocks, 0, min(size, LANES), 1)


@kernel
def combine(
    target: Ptr[I16], frame: Frame, matches: Ranking, origin: Ptr[I16], changes: Ptr[I16], size: Size
) -> None:
    """Eq. 17. `origin` is the block's place in the luma plane."""
    stride = frame.layers[0].stride
    if matches.count == 0:
        fill_rows(target, size, 1 << (frame.sequence.bit_depth - 1), size, size)
    elif frame.tools.matching.combiner == MEDIAN:
        _median(target, origin, stride, matches, size)
    else:
        weights = stack(I32, MAX_CANDIDATES)
        quality_weights(weights, matches)
        if frame.tools.matching.combiner == WS:
            _change_weights(weights, matches.count, changes)
        for row in range(size):
            sums = splat(1 << (WEIGHT_BITS - 1), I32, size)
            for index in range(matches.count):
                sums += cast(load(origin + matches.offsets[index] + row * stride, size), I32) * weights[index]
            store(target + row * size, min(max(sums >> WEIGHT_BITS, 0), (1 << frame.sequence.bit_depth) - 1))
