"""The metrics that a study can report, and the scale on which each is compared."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from percodec.errors import SettingsError
from percodec.pipeline.statistics import PERFECT_PSNR

_LEAST_ERROR = 1e-7  # below libvmaf's last digit


@dataclass(frozen=True)
class Metric:
    title: str
    kind: str  # "db" and "score" rise with quality, "similarity" nears 1, and "distortion" falls
    about: str

    @property
    def axis(self) -> str:
        """The name of what `plotted` gives."""
        return f"{self.title} (dB)" if self.kind in ("db", "similarity") else self.title

    def plotted(self, value: float) -> float:
        """Similarities crowd below 1, so they are shown as -10 log10(1 - x)."""
        return -10 * math.log10(max(1 - value, _LEAST_ERROR)) if self.kind == "similarity" else value

    def quality(self, value: float) -> float:
        """Returns a scale that rises with quality, for BD-rate."""
        return -10 * math.log10(value) if self.kind == "distortion" else self.plotted(value)

    def is_perfect(self, value: float) -> bool:
        """Such a point lies at infinity on its curve."""
        limits = {"db": value >= PERFECT_PSNR / 2, "similarity": value >= 1, "distortion": value <= 0}
        return limits.get(self.kind, False)


METRICS = {
    "ssimulacra2": Metric("SSIMULACRA2", "score", "the ssimulacra2 package, on 8-bit RGB"),
    "ms_ssim": Metric("MS-SSIM", "similarity", "libvmaf, on luma"),
    "psnr_hvs": Metric("PSNR-HVS", "db", "libvmaf, on all planes"),
    "vmaf_neg": Metric("VMAF-NEG", "score", "libvmaf, model 0.6.1 with no gain for enhancement"),
    "vmaf": Metric("VMAF", "score", "libvmaf, model 0.6.1"),
    "psnr_y": Metric("PSNR-Y", "db", "percodec, with HM's peak value"),
    "psnr_u": Metric("PSNR-U", "db", "percodec"),
    "psnr_v": Metric("PSNR-V", "db", "percodec"),
    "psnr_yuv": Metric("PSNR-YUV", "db", "percodec, the planes' PSNRs weighted 6:1:1"),
    "ssim": Metric("SSIM", "similarity", "percodec, on luma"),
    "stsim": Metric("STSIM", "similarity", "percodec, on luma"),
    "std": Metric("StD", "distortion", "percodec, on luma; lower is better"),
    "wpsnr": Metric("wPSNR", "db", "percodec, on luma, with JVET's weights for PQ"),
}
PERCEPTUAL = ("ssimulacra2", "ms_ssim", "psnr_hvs", "vmaf_neg")  # none of these is ours
PSNRS = ("psnr_y", "psnr_u", "psnr_v", "psnr_yuv")
OWN = (*PSNRS, "ssim", "stsim", "std")

FOR_SDR = (*PERCEPTUAL, "vmaf", "std")  # these assume an SDR display

_GROUPS = {"all": tuple(METRICS), "perceptual": PERCEPTUAL, "own": OWN, "psnr": PSNRS}


def select(names: Iterable[str]) -> tuple[str, ...]:
    """Metrics, and the groups all, perceptual, own and psnr, as metrics in the order of METRICS."""
    chosen: set[str] = set()
    for name in names:
        key = name.strip().lower().replace("-", "_")
        if key not in METRICS and key not in _GROUPS:
            raise SettingsError(f"there is no metric {name!r}; choose from {', '.join([*_GROUPS, *METRICS])}")
        chosen.update(_GROUPS.get(key, (key,)))
    return tuple(name for name in METRICS if name in chosen)
