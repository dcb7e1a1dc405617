"""Fits the taps of the Wiener filter to a plane, by least squares on the error as the measure sees it."""

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.extensions import MAX_TAP, WIENER_TAPS
from percodec.encoder.loop.restoration import blurred
from percodec.encoder.state import Objective
from percodec.jit import F32, I16, Ptr, array_of, kernel, stack
from percodec.jit.vector import LANES, clear, load, store, total
from percodec.perception.masking import AREA
from percodec.tools.frame import HEVC_CTU, Frame
from percodec.tools.loop.wiener import TAP_BITS, tap_offset
from percodec.tools.planes import new_plane

_ROW_STEP = 5  # between the rows that are looked at; it is odd, so that they fall all over a block
_TERMS = WIENER_TAPS + 1  # the error comes last
_PRODUCTS, _TERM_LANES = _TERMS * _TERMS * AREA, _TERMS * AREA
_BLUR_BITS = 2  # that a blurred sample gains
_COUNTS = (2, 6, WIENER_TAPS)  # which end a ring of taps
_BITS_PER_TAP = MAX_TAP.bit_length() + 1
HEADER_SHARE = 1.0


@kernel
def blur_plane(target: Ptr[I16], samples: Ptr[I16], frame: Frame, plane: int, blur: float) -> None:
    """Applies three taps each way, with `blur` as the outer ones."""
    layer = frame.layers[plane]
    for top in range(0, layer.height, AREA):
        for at in range(top * layer.stride, top * layer.stride + layer.width, LANES):
            above, middle = blurred(samples + at - layer.stride, blur), blurred(samples + at, blur)
            for own in range(at, at + AREA * layer.stride, layer.stride):
                below = blurred(samples + own + layer.stride, blur)
                store(target + own, (middle + (above + below - 2 * middle) * blur) * (1 << _BLUR_BITS) + 0.5)
                above, middle = middle, below


@kernel
def sum_products(
    sums: Ptr[F32], coded: Ptr[I16], source: Ptr[I16], objective: Objective, frame: Frame, plane: int
) -> None:
    """Gives the upper half of the products of the terms, weighed by importance. The planes are blurred."""
    layer, terms, products = frame.layers[plane], stack(F32, _TERM_LANES), stack(F32, _PRODUCTS)
    clear(products, _PRODUCTS)
    for y in range(_ROW_STEP, layer.height - _ROW_STEP, _ROW_STEP):
        importance = objective.importance + (y << layer.shift_y) // AREA * objective.importance_stride
        for x in range(AREA, layer.width - 2 * AREA + 1, AREA):
            own, weight = coded + y * layer.stride + x, importance[(x << layer.shift_x) // AREA].planes[plane]
            centre = load(own, AREA)
            for tap in range(WIENER_TAPS):
                offset = tap_offset(layer, tap)
                store(
                    terms + tap * AREA,
                    (load(own + offset, AREA) - centre) + (load(own - offset, AREA) - centre),
                )
            store(terms + WIENER_TAPS * AREA, load(source + y * layer.stride + x, AREA) - centre)
            for first in range(WIENER_TAPS):
                weighed = load(terms + first * AREA, AREA) * weight
                for second in range(first, _TERMS):
                    at = products + (first * _TERMS + second) * AREA
                    store(at, load(at, AREA) + weighed * load(terms + second * AREA, AREA))
    for index in range(_TERMS * _TERMS):
        sums[index] = total(load(products + index * AREA, AREA))


def _equations(frame: Frame, objective: Objective, plane: int) -> NDArray[np.float64]:
    """Returns the normal equations, in bits. Blurring by half the measure's taps weighs both factors."""
    layer, original = frame.layers[plane], objective.planes[plane]
    coded, source = (new_plane(layer.height, layer.width) for _ in range(2))
    blur_plane(coded, array_of(layer.samples), frame, plane, original.blur / 2)
    blur_plane(source, array_of(original.samples), frame, plane, original.blur / 2)
    sums = np.zeros((_TERMS, _TERMS), np.float32)
    sum_products(sums, coded, source, objective, frame, plane)
    scale = original.scale * original.smooth_weight * _ROW_STEP / 4**_BLUR_BITS
    return np.asarray((sums + np.triu(sums, 1).T).astype(float) * scale)


def fit_taps(frame: Frame, objective: Objective, plane: int) -> tuple[int, ...]:
    """Returns the taps that save the most, or none. The frame's margins must be filled."""
    equations, layer, best = _equations(frame, objective, plane), frame.layers[plane], tuple[int, ...]()
    most = objective.effort.wiener_bits * layer.width * layer.height / HEVC_CTU**2
    for count in _COUNTS:
        products, wanted = equations[:count, :count], equations[:count, -1]
        ideal = np.linalg.solve(products + np.eye(count) * (1 + 1e-6 * products.trace()), wanted)
        taps = np.rint(ideal * (1 << TAP_BITS)).clip(-MAX_TAP - 1, MAX_TAP)
        sent = taps / (1 << TAP_BITS)
        saved = sent @ (2 * wanted - products @ sent) - count * _BITS_PER_TAP * HEADER_SHARE
        if saved > most:
            best, most = tuple(map(int, taps)), saved
    return best
