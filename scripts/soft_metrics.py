"""The four perceptual metrics as losses that PyTorch can differentiate, written from their definitions.

They serve only to say which errors matter; results are scored by the real metrics. Each takes the source and
the decoded picture as (pictures, 3, rows, columns) of limited-range BT.709 Y'CbCr 4:4:4 in 8-bit levels, and
gives a number for each picture that is 0 without errors.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from percodec.perception.ssimulacra2 import published_weights

_TO_RGB = torch.tensor([[1, 0, 1.5748], [1, -0.1873, -0.4681], [1, 1.8556, 0]]) / torch.tensor(
    [219, 224, 224]
)
_TO_CONES = torch.tensor([[0.30, 0.622, 0.078], [0.23, 0.692, 0.078], [0.2434, 0.2048, 0.5518]])
_CONE_BIAS = 0.003793
_TO_XYB = torch.tensor([[7.0, -7, 0], [0.5, 0.5, 0], [-0.5, -0.5, 1]])
_MS_SSIM_SHARES = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
# The slopes of VMAF 0.6.1's regression at a score of 80: by detail loss, then by VIF at each scale.
_DETAIL_SLOPE, _VIF_SLOPES = 208, (0, 0, 39, 76)
_DB2 = torch.tensor([0.48296, 0.83652, 0.22414, -0.12941])
_AMPLITUDES = ((0.67234, 0.72709), (0.41317, 0.49428), (0.22727, 0.28688), (0.11792, 0.15214))  # Watson 1997


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    return torch.einsum("ij,bjyx->biyx", matrix, planes)


def _mean(values: Tensor) -> Tensor:
    return values.mean((-2, -1))


def _norm(values: Tensor, power: int) -> Tensor:
    return (_mean(values**power) + 1e-30) ** (1 / power)


def _band(length: int, taps: Tensor) -> Tensor:
    """A filter as a matrix, with the picture mirrored at its ends."""
    places = torch.arange(length)[:, None] + torch.arange(len(taps)) - (len(taps) - 1) // 2
    places = (length - 1 - (length - 1 - places.abs()).abs()).clamp(0)
    return torch.zeros(length, length).scatter_add(1, places, taps.expand(length, -1))


def _filtered(planes: Tensor, down: Tensor, across: Tensor, step: int = 1) -> Tensor:
    return _band(planes.shape[-2], down)[::step] @ planes @ _band(planes.shape[-1], across)[::step].T


def _blurred(planes: Tensor, sigma: float, side: int = 11, step: int = 1) -> Tensor:
    taps = torch.softmax(-0.5 * ((torch.arange(side) - side // 2) / sigma) ** 2, 0)
    return _filtered(planes, taps, taps, step)


def _moments(a: Tensor, b: Tensor, sigma: float, side: int = 11) -> tuple[Tensor, ...]:
    """The local means, the variances, and the variance of the difference."""
    middle = _mean(a)[..., None, None]  # taken off, so that 32 bits are enough
    a, b = a - middle, b - middle
    mean_a, mean_b = _blurred(a, sigma, side), _blurred(b, sigma, side)
    pairs = (a, mean_a), (b, mean_b), (a - b, mean_a - mean_b)
    variances = ((_blurred(x * x, sigma, side) - mean * mean).clamp(0) for x, mean in pairs)
    return mean_a + middle, mean_b + middle, *variances


def ssimulacra2(source: Tensor, decoded: Tensor) -> Tensor:
    zero = torch.tensor([16.0, 128, 128])[:, None, None]
    pair = [_mixed(_TO_RGB, each - zero).clamp(0, 1) for each in (source, decoded)]
    pair = [torch.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92) for rgb in pair]
    weights, summed = torch.tensor(published_weights()).float().view(3, -1, 2, 3), torch.zeros(len(source))
    for scale in range(min(weights.shape[1], int(math.log2(min(source.shape[-2:]))) - 2)):
        a, b = (_mixed(_TO_XYB, (_mixed(_TO_CONES, rgb) + _CONE_BIAS) ** (1 / 3)) for rgb in pair)
        mean_a, mean_b, variance_a, variance_b, variance = _moments(a, b, 1.5)
        unlike = 1 - (1 - (mean_a - mean_b) ** 2) * (1 - variance / (variance_a + variance_b + 0.0009))
        edges = (1 + (b - mean_b).abs()) / (1 + (a - mean_a).abs()) - 1
        for kind, errors in enumerate((unlike.relu(), edges.relu(), (-edges).relu())):
            summed = summed + _mean(errors) @ weights[:, scale, 0, kind]
            summed = summed + _norm(errors, 4) @ weights[:, scale, 1, kind]
        pair = [functional.avg_pool2d(rgb, 2, ceil_mode=True) for rgb in pair]
    return summed


def ms_ssim(source: Tensor, decoded: Tensor) -> Tensor:
    a, b, summed = source[:, 0], decoded[:, 0], torch.zeros(len(source))
    taps = torch.tensor([0.0267, -0.0169, -0.0782, 0.2669, 0.6029, 0.2669, -0.0782, -0.0169, 0.0267])
    for share in _MS_SSIM_SHARES:
        _, _, variance_a, variance_b, variance = _moments(a, b, 1.5)
        summed = summed + share * _mean(variance / (variance_a + variance_b + (0.03 * 255) ** 2))
        a, b = _filtered(a, taps, taps, 2), _filtered(b, taps, taps, 2)
    return summed


def _hvs_error(a: Tensor, b: Tensor, sensitivity: Tensor) -> Tensor:
    place = torch.arange(8)
    cosines = torch.cos(math.pi / 8 * place[:, None] * (place + 0.5)) / 2
    cosines[0] /= math.sqrt(2)
    gains, spectra, masks = (0.3886 * sensitivity) ** 2, [], []
    is_ac = place[:, None] + place > 0
    for plane in (a, b):
        blocks = plane.unfold(-2, 8, 7).unfold(-2, 8, 7)
        quarters = blocks.unflatten(-1, (2, 4)).unflatten(-3, (2, 4)).var((-3, -1)).mean((-2, -1))
        spectra.append(cosines @ blocks @ cosines.T)
        energy = (spectra[-1] ** 2 * gains * is_ac).sum((-2, -1))
        masks.append((energy * quarters / (blocks.var((-2, -1)) + 1e-3) + 1e-6).sqrt() / 32)
    hidden = torch.maximum(*masks)[..., None, None] / gains * is_ac
    return _mean(_mean((((spectra[0] - spectra[1]).abs() - hidden).relu() * sensitivity) ** 2))


def psnr_hvs(source: Tensor, decoded: Tensor) -> Tensor:
    """Smooth curves stand for its tables of sensitivity."""
    place = torch.arange(8.0)
    radius = (place[:, None] ** 2 + place**2).sqrt()
    luma, chroma = 2.3 / (1 + (radius / 3.9) ** 3.1), 1.5 / (1 + (radius / 4.5) ** 2) + 0.7 * (radius < 1.5)
    luma[0, 0] = 1.62
    halves = (functional.avg_pool2d(each[:, 1:], 2) for each in (source, decoded))
    return 0.8 * _hvs_error(source[:, 0], decoded[:, 0], luma) + 0.1 * _hvs_error(*halves, chroma).sum(1)


def _lost_information(a: Tensor, b: Tensor) -> Tensor:
    """Sheikh and Bovik's VIF, with no credit for more contrast than the source's."""
    summed = torch.zeros(len(a))
    for scale, slope in enumerate(_VIF_SLOPES):
        side = (16 >> scale) + 1
        if scale:
            a, b = _blurred(a, side / 5, side, 2), _blurred(b, side / 5, side, 2)
        if slope:
            _, _, variance_a, variance_b, variance = _moments(a, b, side / 5, side)
            covariance = ((variance_a + variance_b - variance) / 2).relu()
            gain = covariance / (variance_a + 1e-4)
            noise = (variance_b - gain * covariance).relu()
            kept = torch.log2(1 + gain.clamp(max=1) ** 2 * variance_a / (noise + 2))
            kept, whole = (torch.where(variance_a < 2, 1, x) for x in (kept, torch.log2(1 + variance_a / 2)))
            summed = summed + slope * (1 - _mean(kept) / _mean(whole))
    return summed


def _lost_detail(a: Tensor, b: Tensor) -> Tensor:
    """Li's detail loss measure, likewise."""
    low, high = _DB2, _DB2.flip(0) * torch.tensor([1, -1, 1, -1])
    kept = whole = torch.zeros(len(a))
    for scale, (straight, diagonal) in enumerate(_AMPLITUDES):
        amplitudes, gains = torch.tensor([straight, straight, diagonal]), torch.tensor([1, 1, 0.534])
        steps = 0.99 * 10 ** (0.466 * torch.log10(2 ** (scale + 1) * 0.401 * gains / 56.55) ** 2) / amplitudes
        source, decoded = (
            torch.stack([_filtered(x, *pair, 2) for pair in ((low, high), (high, low), (high, high))], 1)
            / steps[:, None, None]
            for x in (a, b)
        )
        restored = torch.minimum((decoded * source.sign()).relu(), source.abs())
        added = (decoded - restored * source.sign()).abs().sum(1, keepdim=True)
        mask = (_filtered(added, torch.ones(3), torch.ones(3)) + added) / 30
        size, floor = source[0, 0].numel() ** (1 / 3), 32 ** (-1 / 3)
        kept = kept + size * (_norm((restored - mask).relu(), 3) + floor).sum(1)
        whole = whole + size * (_norm(source.abs(), 3) + floor).sum(1)
        a, b = _filtered(a, low, low, 2), _filtered(b, low, low, 2)
    return 1 - kept / whole


def vmaf_neg(source: Tensor, decoded: Tensor) -> Tensor:
    a, b = source[:, 0], decoded[:, 0]
    return _DETAIL_SLOPE * _lost_detail(a, b) + _lost_information(a, b)


METRICS = (ssimulacra2, ms_ssim, psnr_hvs, vmaf_neg)
