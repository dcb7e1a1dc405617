"""The metrics that a study can report, and the scale on which each is compared."""

from __future__ import annotations

import inspect
import math
import os
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec

from percodec.errors import SettingsError
from percodec.picture import Picture
from percodec.pipeline.statistics import PERFECT_PSNR

Scorer = Callable[[Picture, Picture], float]  # of an original and a decoded picture

# "db" and "score" rise with quality, "similarity" nears 1, and "distortion" falls. An "artefact" does not
# follow the rate, so it has no BD-rate.
KINDS = ("score", "db", "similarity", "distortion", "artefact")
_LEAST_ERROR = 1e-7  # below libvmaf's last digit


@dataclass(frozen=True)
class Metric:
    title: str
    kind: str  # of KINDS
    about: str
    function: Scorer | None = None  # a user's own
    file: str = ""  # that defines it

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
    "ssimulacra2": Metric("SSIMULACRA2", "score", "percodec, as libjxl computes it"),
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
    "xpsnr": Metric("XPSNR", "db", "ffmpeg, on luma"),
    "cambi": Metric("CAMBI", "artefact", "libvmaf's banding in the decoded picture; lower is better"),
}
if find_spec("pycvvdp"):
    METRICS["cvvdp"] = Metric(
        "ColorVideoVDP", "score", "the cvvdp package, in JOD, on a display by the transfer"
    )
# A study's folder describes its metrics, so that its report needs no plugin.
STORED: dict[str, Metric] = {}
REPORTED = ChainMap(METRICS, STORED)
PERCEPTUAL = ("ssimulacra2", "ms_ssim", "psnr_hvs", "vmaf_neg")  # none of these is ours
PSNRS = ("psnr_y", "psnr_u", "psnr_v", "psnr_yuv")
OWN = (*PSNRS, "ssim", "stsim", "std")

FOR_SDR = (*PERCEPTUAL, "vmaf", "std")  # these assume an SDR display

_GROUPS = {"perceptual": PERCEPTUAL, "own": OWN, "psnr": PSNRS}
_TAKEN = {*METRICS, *_GROUPS, "all", "cvvdp"}
_COLUMNS = "clip|variant|level|setting|width|height|frames|bytes|bpp|kbps|(en|de)code_seconds|streams|error"


def add_metric(function: Scorer, *, name: str | None = None, kind: str = "score") -> Scorer:
    """Makes a function of an original and a decoded Picture a metric. It serves as a decorator too."""
    title = name or function.__name__
    if (
        not re.fullmatch(r"[A-Za-z][\w-]*", title)
        or _key(title) in _TAKEN
        or re.fullmatch(_COLUMNS, _key(title))
    ):
        raise SettingsError(f"a metric cannot be named {title!r}; give it a word that pcbench does not use")
    if kind not in KINDS:
        raise SettingsError(f"the kind of {title} must be one of {', '.join(KINDS)}, not {kind!r}")
    file = inspect.getsourcefile(function) or ""
    about = (inspect.getdoc(function) or os.path.basename(file)).partition("\n")[0]
    METRICS[_key(title)] = Metric(title, kind, about, function, file if os.path.isfile(file) else "")
    return function


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def select(names: Iterable[str], among: Mapping[str, Metric] = METRICS) -> tuple[str, ...]:
    """Returns the metrics that the names and the groups stand for, in the order of METRICS."""
    chosen, groups = set[str](), {"all": tuple(among), **_GROUPS}
    for name in names:
        if (key := _key(name)) == "cvvdp" and key not in among:
            raise SettingsError("ColorVideoVDP needs its package; pip install cvvdp")
        if key not in among and key not in groups:
            raise SettingsError(f"there is no metric {name!r}; choose from {', '.join([*groups, *among])}")
        chosen.update(groups.get(key, (key,)))
    return tuple(name for name in dict.fromkeys([*METRICS, *among]) if name in chosen)
