"""Chooses a picture's grain. It keeps the model of its reference picture for as long as that fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.grain import MAX_POINTS, Grain, GrainModel, PlaneGrain
from percodec.encoder.control.plan import Plan
from percodec.encoder.grain.losses import BLOCK, DETAIL, FINE, MEAN, Band, figures_of, lost_by_brightness
from percodec.encoder.grain.noise import noise_within
from percodec.encoder.grain.shape import LAG, TAPS, fit_taps, windows_in
from percodec.picture import Format, Plane
from percodec.tools.grain import templates_of

_STRENGTH_TOLERANCES = (0.08, 0.12, 0.12)  # by plane, as shares of the deviation
_SIZE_TOLERANCE = 0.04  # in FINE's share of DETAIL
_BEYOND = 20  # levels past the darkest and the brightest block, where grain ends, so that titles have none
_WIDEST = 40  # a template's deviation, of the 128 at which it is clipped
_DAMPING = 0.97  # of the taps, each time that they prove too strong
_SOME = ((0, 1),)  # any points, to have a template made
_SEEDS, _SEED_STEP = 0xFFFF, 40507

Curve = list[tuple[int, float]]  # a level, and the grain's deviation there


@dataclass(frozen=True)
class _Templates:
    deviations: NDArray[Any]  # by plane, of all frequencies
    figures: NDArray[Any]  # by plane and kind

    @classmethod
    def of(cls, grain: Grain, format: Format) -> "_Templates":
        planes = tuple(replace(own, points=_SOME) for own in grain.model.planes)
        found = templates_of(Grain(replace(grain.model, planes=planes), grain.seed), format)
        deviations = np.array([each.std() for each in found]) / (1 << format.bit_depth - 8)
        return cls(deviations, figures_of(found, format).mean((1, 2)) + 1e-6)

    @property
    def strengths(self) -> NDArray[Any]:
        return np.asarray(np.sqrt(self.figures[:, DETAIL]))


def _with_taps(taps: list[NDArray[np.float64]], noise_shift: int) -> GrainModel:
    largest = max(abs(own).max() for own in taps)
    tap_shift = next((shift for shift in (8, 7) if largest * (1 << shift) < 127), 6)
    rounded = [tuple(np.rint(own * (1 << tap_shift)).clip(-128, 127).astype(int).tolist()) for own in taps]
    planes = (*(PlaneGrain(taps=own) for own in rounded), PlaneGrain(), PlaneGrain())[:3]
    return GrainModel(planes=planes, lag=LAG, tap_shift=tap_shift, noise_shift=noise_shift, scale_shift=8)


def _shaped(taps: list[NDArray[np.float64]], lost: NDArray[Any], seed: int, format: Format) -> GrainModel:
    """Returns a model without points, whose templates stay within their range."""
    noise_shift, alone = 0, [own * (np.arange(len(own)) < TAPS) for own in taps]
    # Each template has a strength of its own, which the tap on luma's must allow for.
    strengths = _Templates.of(Grain(_with_taps(alone, 3), seed), format).strengths
    gains = strengths / np.sqrt(np.maximum(lost[:, DETAIL], 1e-3))
    taps = [
        np.append(own[:TAPS], own[TAPS:] * gain / gains[0]) for own, gain in zip(taps, gains, strict=True)
    ]
    while True:
        model = _with_taps(taps, noise_shift)
        too_wide = _Templates.of(Grain(model, seed), format).deviations > _WIDEST
        if not too_wide.any():
            return model
        if noise_shift < 2:
            noise_shift += 1
        else:
            taps = [own * _DAMPING if is_wide else own for own, is_wide in zip(taps, too_wide, strict=True)]


def _curve(bands: list[Band], plane: int, span: tuple[float, float], share: float) -> Curve:
    """A band that lost nothing is kept clear from end to end."""
    found: dict[int, float] = {}
    for band in bands:
        deviation = share * float(band.lost[plane, DETAIL]) ** 0.5
        lowest, mean, highest = band.levels
        found |= dict.fromkeys(map(round, (mean,) if deviation else (lowest - 1, highest + 1)), deviation)
    darkest, brightest = min(round(span[0]) - _BEYOND, min(found)), max(round(span[1]) + _BEYOND, max(found))
    ends = {darkest - 4: 0, darkest: found[min(found)], brightest: found[max(found)], brightest + 4: 0}
    return [(level, value) for level, value in sorted((ends | found).items()) if 0 <= level < 256]


def _simplified(curve: Curve, plane: int) -> Curve:
    """Drops the points that lie nearest to the line between their neighbours."""
    curve = list(curve)
    while len(curve) > 2:
        misses = [
            abs(a + (c - a) * (x - left) / (right - left) - b) / (b + 0.1)
            for (left, a), (x, b), (right, c) in zip(curve, curve[1:], curve[2:], strict=False)
        ]
        if len(curve) <= MAX_POINTS[plane] and min(misses) > _STRENGTH_TOLERANCES[plane]:
            break
        del curve[1 + misses.index(min(misses))]
    return curve


def _scaled(model: GrainModel, curves: list[Curve], strengths: NDArray[Any]) -> GrainModel:
    largest = max(value / own for curve, own in zip(curves, strengths, strict=True) for _, value in curve)
    shift, planes = (
        next((shift for shift in (11, 10, 9) if largest * (1 << shift) < 255), 8),
        list(model.planes),
    )
    for plane, curve in enumerate(curves):
        kept, gain = _simplified(curve, plane), (1 << shift) / float(strengths[plane])
        points = tuple((level, min(round(value * gain), 255)) for level, value in kept)
        is_needed = plane == 0 or any(scale for _, scale in points)
        planes[plane] = replace(planes[plane], points=points if is_needed else ())
    return replace(model, planes=tuple(planes), scale_shift=shift)


def _is_strong_alike(model: GrainModel, strengths: NDArray[Any], bands: list[Band], share: float) -> bool:
    levels, counts = [band.levels[1] for band in bands], np.array([len(band.blocks) for band in bands])
    for plane, strength in enumerate(strengths):
        wanted = share * np.sqrt([band.lost[plane, DETAIL] for band in bands])
        places, scales = np.transpose(model.planes[plane].points or ((0, 0),))
        given = np.interp(levels, places, scales) * strength / (1 << model.scale_shift)
        allowed = _STRENGTH_TOLERANCES[plane] * (wanted + 0.5) @ counts
        covers_clean = plane == 0 and (given[wanted == 0] > 0.2).any()
        if (
            covers_clean
            or abs((given - wanted) @ counts) > allowed
            or abs(given - wanted) @ counts > 2 * allowed
        ):
            return False
    return True


def choose_grain(
    source: tuple[Plane, ...],
    decoded: tuple[Plane, ...],
    format: Format,
    plan: Plan,
    *,
    percent: int,
    earlier: GrainModel | None,
) -> Grain | None:
    """Takes a picture's planes at the visible size. `percent` is how much of the loss to make up."""
    if min(format.width, format.height) < 2 * BLOCK:
        return None
    share, seed = percent / 100, (plan.index + 1) * _SEED_STEP % _SEEDS + 1
    given, figures = figures_of(source, format), figures_of(decoded, format)
    bands = lost_by_brightness(given, figures, noise_within(given[0]) if plan.noise is None else plan.noise)
    if not (noisy := [band for band in bands if band.lost[0, DETAIL]]):
        return None
    lost = np.average([band.lost for band in noisy], 0, [len(band.blocks) for band in noisy])
    model, templates = earlier, earlier and _Templates.of(Grain(earlier, seed), format)
    if templates:
        made, wanted = (each[0, FINE] / each[0, DETAIL] for each in (templates.figures, lost))
        model = earlier if abs(made - wanted) <= _SIZE_TOLERANCE else None
    if model and templates and _is_strong_alike(model, templates.strengths, bands, share):
        return Grain(model, seed)
    if not (model and templates):
        is_noise = np.zeros(figures.shape[1:3], bool)
        is_noise.flat[np.concatenate([band.blocks for band in noisy])] = True
        model = _shaped(fit_taps(source, decoded, windows_in(is_noise), format.chroma), lost, seed, format)
        templates = _Templates.of(Grain(model, seed), format)
    span = float(figures[0, ..., MEAN].min()), float(figures[0, ..., MEAN].max())
    curves = [_curve(bands, plane, span, share) for plane in range(len(decoded))]
    return Grain(_scaled(model, curves, templates.strengths), seed)
