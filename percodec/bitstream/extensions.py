"""The tools that a native stream adds to H.265, and their parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

MAX_CANDIDATES = 16


def _coded(default: int, low: int, high: int) -> Any:
    """A parameter that travels as an integer of just enough bits for its range."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Vision:
    """The viewing conditions of Jin's JND model."""

    pixel_width: int = _coded(30148, 1, (1 << 20) - 1)  # millionths of a degree
    pixel_height: int = _coded(29842, 1, (1 << 20) - 1)
    min_luminance: int = _coded(300, 0, (1 << 17) - 1)  # thousandths of a cd/m2
    luminance_range: int = _coded(14970, 1, (1 << 20) - 1)  # Lmax - Lmin, hundredths of a cd/m2
    local_luminance: int = _coded(0, 0, 1)


@dataclass(frozen=True, kw_only=True)
class JndQuantiser:
    """Luma steps from the JND model (Jin eq. 3, 18, 19)."""

    zeta: int = _coded(2560, 1, (1 << 20) - 1)  # 1024ths
    masking: int = _coded(0, 0, 2)  # E(|X|) from: the candidates, the neighbours, both


@dataclass(frozen=True, kw_only=True)
class TemplateMatching:
    """Jin's template matching (eq. 11, 12, 15 to 17)."""

    only: int = _coded(0, 0, 1)  # the only luma mode, not a 36th
    combiner: int = _coded(0, 0, 3)  # WQ, WS, median, best
    metric: int = _coded(0, 0, 3)  # eq. 12, SSIM, SSD, SAD
    candidates: int = _coded(8, 1, MAX_CANDIDATES)
    reach: int = _coded(3, 1, 8)  # in block sizes
    shortlist: int = _coded(16, 0, 63)  # 0 ranks every position by the metric
    gamma: int = _coded(200, 1, 4096)  # thousandths


@dataclass(frozen=True, kw_only=True)
class Extensions:
    """One tool flag a field, in stream order. A later tool is a new field at the end."""

    lossless: bool = False
    vision: Vision | None = None
    jnd: JndQuantiser | None = None
    template: TemplateMatching | None = None
