"""From the settings and a source picture to what the search minimises."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import I_SLICE, Sequence
from percodec.encoder.control.effort import effort_for
from percodec.encoder.control.ffmpeg_limits import highest_block_qp
from percodec.encoder.control.hdr import goes_by_level, importance_by_level
from percodec.encoder.control.headers import picture_qp, slice_chroma_offsets
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.quality import quality, vision_of
from percodec.encoder.cost.distortion import LAMBDA, MAX_ROUGH_WEIGHT, SEQUENCY
from percodec.encoder.cost.reuse import importance_by_reuse
from percodec.encoder.search.copy_search import find_repeats
from percodec.encoder.state import HADAMARD_AREA, HADAMARD_ONE, SIZES, Importance, Objective, Original
from percodec.errors import SettingsError
from percodec.jit import F32, Ptr, array_of, kernel
from percodec.perception import measures
from percodec.perception.contrast import aimed_luma
from percodec.perception.masking import BLUE, COARSE, FINE, RED, importance_maps
from percodec.picture import Format, Plane
from percodec.settings import Settings
from percodec.tools.frame import BLOCK_SIZES, MAX_PLANES, Frame
from percodec.tools.planes import padded
from percodec.tools.quantise import plane_qp
from percodec.tools.secondary import paired_matrices
from percodec.tools.setup import fill_vision
from percodec.tools.transform import BASES, DCT, KINDS, SKIP, basis
from percodec.tools.tx_sizes import TABLE_ORDER


@cache
def _shares(which: int, short: int, long: int) -> NDArray[np.float64]:
    """Returns how each function of a short basis spreads its energy over those of a long one."""
    pieces = basis(which, long).reshape(long, -1, short).astype(float)
    energy = (np.einsum("sx,lpx->slp", basis(which, short), pieces) ** 2).sum(2)
    return np.asarray(energy / energy.sum(1, keepdims=True))


def _block_weights(
    squares: dict[int, NDArray[np.float64]], kind: int, width: int, height: int
) -> NDArray[np.float64]:
    """A measure gives only squares' weights. A rectangle's make an error cost the same as in those."""
    short, long = sorted((width, height))
    if short == long:
        return squares[long]
    down, across = (_shares(which, short, long) for which in divmod(kind % SKIP, BASES))
    wide, tall = np.einsum("sv,vu->su", down, squares[long]), np.einsum("vu,su->vs", squares[long], across)
    by_size = np.mean(squares[short] / np.einsum("vu,su->vs", wide, across))
    return np.asarray((wide if width > height else tall) * np.sqrt(by_size))


@lru_cache(maxsize=2 * MAX_PLANES)
def _weighted(curve: Callable[..., Any] | None, settings: Settings, format: Format, plane: int) -> Original:
    """Returns one with only its weights set."""
    steps_for = partial(curve, settings, format, plane) if curve else _flat_steps
    original, rough = Original(), np.zeros((SIZES, HADAMARD_AREA))
    for log2, size in enumerate(BLOCK_SIZES, 2):
        side = min(size, 8)
        places = array_of(SEQUENCY)[side // 8, :side].astype(int) * size // side
        steps = steps_for(size, DCT)[np.ix_(places, places)]
        rough[log2, : side * side] = np.minimum(1 / steps, MAX_ROUGH_WEIGHT).ravel()
    largest = steps_for(BLOCK_SIZES[-1], DCT)
    original.smooth_weight = largest[0, 2] ** -2
    original.blur = min((1 - (largest[0, 2] / largest[0, 16]) ** 2) / 2, 0.25)  # matched at half of Nyquist
    squares = [{size: steps_for(size, kind) ** -2.0 for size in BLOCK_SIZES} for kind in range(KINDS)]
    every = [_block_weights(squares[kind], kind, *sides) for kind in range(KINDS) for sides in TABLE_ORDER]
    original.assign(
        weights=np.concatenate(every, axis=None),
        rough_weights=np.rint(rough * HADAMARD_ONE).ravel(),
        flat=all((weights == 1).all() for own in squares for weights in own.values()),
    )
    return original


def _flat_steps(size: int, _kind: int) -> NDArray[np.float64]:
    return np.ones((size, size))


def _set_measures(
    objective: Objective, measure: measures.Measure, settings: Settings, sequence: Sequence
) -> None:
    if measure.compare:
        objective.assign(compares=True, compare=measure.compare)
        objective.compare_scale = 1 / (settings.lambda_scale or measure.lambda_scale)
    if measure.weigh:
        objective.assign(weighs=True, weigh=measure.weigh)
        objective.weigh_scale = 1 / (LAMBDA * (settings.lambda_scale or measure.lambda_scale))
        objective.planes[0].flat = False
        fill_vision(
            objective.vision,
            vision_of(settings, sequence.format),
            quality(settings, sequence.format).zeta or 1,
        )
    if settings.rough_distortion != "satd":
        rough = measures.find(settings.rough_distortion)
        if not rough.compare:
            raise SettingsError(
                f"{rough.name} does not compare blocks, so it cannot be RoughDistortion; use satd"
            )
        objective.assign(compares_roughly=True, rough_compare=rough.compare)
        if measure.compare:
            objective.planes[0].rough_scale *= objective.compare_scale**0.5


@kernel
def fill_importance(
    objective: Objective, rows: int, masked: Ptr[F32], height: int, width: int, reused: Ptr[F32]
) -> None:
    """The edges of the masking's maps repeat. `reused` has half the sides of the result."""
    area, stride = height * width, objective.importance_stride >> 1
    for row in range(rows):
        for column in range(objective.importance_stride):
            y, x = min(row, height - 1), min(column, width - 1)
            own = objective.importance[row * objective.importance_stride + column]
            factors, reuse = masked + y * width + x, reused[(y >> 1) * stride + (x >> 1)]
            luma = (factors[COARSE * area] + factors[FINE * area]) / 2
            own.planes[0], own.tilt = luma * reuse, (factors[FINE * area] - luma) * reuse
            own.planes[1], own.planes[2] = factors[BLUE * area] * reuse, factors[RED * area] * reuse
            for plane in range(MAX_PLANES):
                own.roots[plane] = sqrt(own.planes[plane])


def _set_importance(objective: Objective, frame: Frame, masked: NDArray[np.float32], plan: Plan) -> None:
    """`masked` is as `importance_maps` gives it."""
    across = 1 << (frame.sequence.ctu_log2 - 3)
    rows, columns = frame.sequence.rows * across, frame.sequence.columns * across
    objective.assign(importance=np.empty((rows, columns), Importance.dtype), importance_stride=columns)
    given = np.ones((1, 1)) if plan.importance is None else plan.importance
    missing = (0, rows // 2 - len(given)), (0, columns // 2 - given.shape[1])
    reused: Any = np.pad(given.astype(np.float32), missing, "edge")
    factors: Any = np.ascontiguousarray(masked)
    fill_importance(objective, rows, factors, masked.shape[1], masked.shape[2], reused)
    # Where masking does not already scatter the QPs, a fraction of a QP is a share of the CTUs.
    ctus = frame.sequence.rows * frame.sequence.columns
    rounding = np.full(ctus, 0.5) if objective.varies else (np.arange(ctus) + 0.5) / ctus
    objective.assign(rounding=rounding.astype(np.float32))


def new_objective(
    planes: tuple[Plane, ...], frame: Frame, sequence: Sequence, settings: Settings, plan: Plan
) -> Objective:
    measure, clip_qp = measures.find(settings.distortion), quality(settings, sequence.format).qp
    objective = Objective(
        qp=picture_qp(settings, sequence, plan),
        highest_qp=highest_block_qp(sequence, slice_chroma_offsets(settings, sequence, plan)),
        force_bypass=settings.lossless or (settings.transquant_bypass and settings.force_bypass),
        ws_norm=settings.ws_norm,
        effort=effort_for(settings, plan, clip_qp),
    )
    sources, factor = [], plan.lambda_factor
    keeps_contrast = settings.masking > 0 and not (plan.screen or objective.force_bypass)
    curve = measure.curve if settings.tune != "psnr" else None
    if plan.rises_with_qp:
        factor *= min(max((objective.qp - 12) / 6, 2), 4)
    for index, plane in enumerate(planes):
        original, layer = objective.planes[index], frame.layers[index]
        original.record[:] = _weighted(curve, settings, sequence.format, index).record
        sources.append(padded(plane, layer.height, layer.width))
        if index == 0 and keeps_contrast:
            qp = clip_qp + plan.rate_offset
            sources[0] = aimed_luma(sources[0], frame.sequence.bit_depth, qp, in_clip=not plan.is_still)
        step = 2 ** ((plane_qp(frame, index, frame.slice.qp) + objective.qp - frame.slice.qp - 4) / 6)
        scaled_elsewhere = measure.compare or (index > 0 and measure.weigh)
        scale = 1 if scaled_elsewhere else settings.lambda_scale or measure.lambda_scale
        original.assign(samples=sources[-1], scale=1 / (LAMBDA * factor * scale * step**2))
        original.assign(shift_x=layer.shift_x, shift_y=layer.shift_y)
        original.rough_scale = original.scale**0.5
    if frame.tools.block_copy:
        objective.assign(repeats=find_repeats(sources[0]))
    if frame.tools.secondary_transforms:
        objective.assign(rotations=paired_matrices(forward=True))
    _set_measures(objective, measure, settings, sequence)
    objective.weigh_scale /= factor * 2 ** ((objective.qp - clip_qp) / 3)
    by_level = goes_by_level(settings, sequence.format)
    objective.varies = settings.masking > 0 or plan.importance is not None or by_level
    masked = importance_maps(tuple(sources), sequence.format, settings.masking, by_brightness=not by_level)
    if frame.tools.block_copy and settings.masking > 0 and plan.type == I_SLICE:
        masked *= importance_by_reuse(sources[0])
    if by_level:
        masked *= importance_by_level(
            sources[0], settings, replace(sequence.format, metadata=sequence.source.metadata)
        )
    _set_importance(objective, frame, masked, plan)
    return objective
