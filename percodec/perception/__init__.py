"""Models of vision, and the measures of picture quality that rest on them."""

from percodec.perception.display import Display, display_of
from percodec.perception.jnd import jnd_thresholds
from percodec.perception.structure import ssim
from percodec.perception.suprathreshold import std, std_map
from percodec.perception.texture import stsim

__all__ = ["Display", "display_of", "jnd_thresholds", "ssim", "std", "std_map", "stsim"]
