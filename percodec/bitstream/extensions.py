"""The tools that a native stream adds to H.265, and their parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

MAX_CANDIDATES = 16
MAX_FINE_VALUE = (1 << 20) - 1  # of an angle, a luminance or zeta
ZETA_ONE = 1024
THIN_REACH_UNIT = 16  # samples
NO_SPAN = 7  # above that of any picture


def _coded(default: int | tuple[int, ...], low: int, high: int, *, most: int = 0) -> Any:
    """Declares an integer of just enough bits for its range, or a tuple of up to `most` of those."""
    return field(default=default, metadata={"range": (low, high), "most": most})


@dataclass(frozen=True, kw_only=True)
class Viewing:
    """Holds the viewing conditions of Jin's JND model."""

    pixel_width: int = _coded(30148, 1, MAX_FINE_VALUE)  # millionths of a degree
    pixel_height: int = _coded(29842, 1, MAX_FINE_VALUE)
    min_luminance: int = _coded(300, 0, (1 << 17) - 1)  # thousandths of a cd/m2
    luminance_range: int = _coded(14970, 1, MAX_FINE_VALUE)  # Lmax - Lmin, hundredths of a cd/m2
    local_luminance: int = _coded(0, 0, 1)


@dataclass(frozen=True, kw_only=True)
class JndQuantiser:
    """Luma steps from the JND model (Jin eq. 3, 18, 19)."""

    zeta: int = _coded(2560, 1, MAX_FINE_VALUE)  # over ZETA_ONE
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
class LearnedEntropy:
    """Bins are coded by sums of trained logits, and levels by a syntax made for that."""

    screen: int = _coded(0, 0, 1)  # which trained table the logits start from
    flag_rate: int = _coded(6, 0, 15)  # how fast they learn, in half octaves
    level_rate: int = _coded(6, 0, 15)


@dataclass(frozen=True, kw_only=True)
class Trellis:
    """Two quantisers, switched by the parities of the levels before. Needs the learned entropy model."""

    step: int = _coded(38, 32, 47)  # the distance between their points, in 64ths of the QP's step


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Steps that rise with frequency as a parabola in log-log, in place of scaling lists."""

    knee: int = _coded(80, 0, 255)  # luma's: 2^(-knee / 16) cycles a sample
    steepness: int = _coded(16, 0, 63)  # 128ths of an octave for each squared octave past the knee
    oblique: int = _coded(0, 0, 15)  # eighths
    boost: int = _coded(0, 0, 15)  # quarters
    luma_floor: int = _coded(16, 1, 32)  # sixteenths of the QP's step
    chroma_floor: int = _coded(16, 1, 32)


@dataclass(frozen=True, kw_only=True)
class ThinTemplate:
    """Template matching on two lines of samples, with a choice among the best candidates."""

    reach: int = _coded(2, 1, 16)  # in THIN_REACH_UNITs
    choices: int = _coded(4, 1, MAX_CANDIDATES)
    smallest: int = _coded(2, 2, 5)  # log2 of the smallest block that may use it
    blended: int = _coded(3, 1, 4)  # log2 of the number of candidates that the first choice averages
    likeness: int = _coded(0, 0, 15)  # candidates within so many grey levels a sample count as one


@dataclass(frozen=True, kw_only=True)
class Restoration:
    """A trained network is the last filter."""

    large: int = _coded(0, 0, 1)  # which of the two


@dataclass(frozen=True, kw_only=True)
class DeepRestoration:
    """Replaces `Restoration` by a light network and a deep one, which know inter CUs too."""

    # The least span of a picture that takes the deep one. An intra picture counts as 6.
    deep_from: int = _coded(0, 0, NO_SPAN)


@dataclass(frozen=True, kw_only=True)
class InterPictures:
    """Pictures may be predicted from others, as in H.265. `native/inter.py` has what the headers add."""

    jnd_qp: int = _coded(32, -24, 51)  # the QP at which JND steps are zeta's; they double with every 6 more


@dataclass(frozen=True, kw_only=True)
class Rectangles:
    """Binary splits divide a transform unit's luma, at most so many one within another."""

    intra_splits: int = _coded(2, 0, 4)
    inter_splits: int = _coded(1, 0, 4)


@dataclass(frozen=True, kw_only=True)
class Extensions:
    """Each field is a tool flag, in stream order. A later tool is a new field at the end."""

    lossless: bool = False
    vision: Viewing | None = None
    jnd: JndQuantiser | None = None
    template: TemplateMatching | None = None
    entropy: LearnedEntropy | None = None
    trellis: Trellis | None = None
    curve: Curve | None = None
    fine_prediction: bool = False
    chroma_from_luma: bool = False
    sine_transforms: bool = False
    thin_template: ThinTemplate | None = None
    block_copy: bool = False
    large_skip: bool = False
    restoration: Restoration | None = None
    inter: InterPictures | None = None
    bilateral: bool = False
    optical_flow: bool = False
    template_merge: bool = False
    deep_restoration: DeepRestoration | None = None
    secondary_transforms: bool = False
    cross_plane: bool = False
    tied_checks: bool = False  # a picture's check also covers those of its references
    footage_logits: bool = False  # the logits start from tables that know real footage, and the tools below
    affine: bool = False
    rectangles: Rectangles | None = None
    large_ctus: bool = False  # they are 128x128
    dither: bool = False  # of smooth places, where the source has fewer bits than are coded
    long_deblocking: bool = False

    @property
    def restores(self) -> bool:
        return bool(self.restoration or self.deep_restoration)


@dataclass(frozen=True, kw_only=True)
class PictureExtensions:
    """Holds the tools' data for one picture, in stream order. A later tool is a new field at the end.

    A field has the name of a tool of `Extensions`, and is declared in the same way. It is in a picture's
    header only if the stream has the tool, so it must come in the same release.
    """

    rectangles: bool = False  # without it, the picture has no binary splits
