"""A perceptual picture and video codec.

    data = percodec.encode(array, qp=27)
    array = percodec.decode(data)

Names are imported when first used, so that the commands start without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from percodec.errors import MediaError, PercodecError, SettingsError, StreamError, UnsupportedError
from percodec.forks import fork_postponed

if TYPE_CHECKING:
    from percodec.api.files import DecodeResult, EncodeResult, Writer, decode_file, encode_file
    from percodec.api.functions import decode, decode_frames, encode, encode_frames
    from percodec.perception import Display, jnd_thresholds, ssim, std, stsim
    from percodec.picture import Chroma, Format, Picture
    from percodec.settings import Settings

__version__ = "1.1.0"
__all__ = [
    "Chroma",
    "DecodeResult",
    "Display",
    "EncodeResult",
    "Format",
    "MediaError",
    "PercodecError",
    "Picture",
    "Settings",
    "SettingsError",
    "StreamError",
    "UnsupportedError",
    "Writer",
    "decode",
    "decode_file",
    "decode_frames",
    "encode",
    "encode_file",
    "encode_frames",
    "jnd_thresholds",
    "ssim",
    "std",
    "stsim",
]

_HOMES = {
    "percodec.api.files": ("DecodeResult", "EncodeResult", "Writer", "decode_file", "encode_file"),
    "percodec.api.functions": ("decode", "decode_frames", "encode", "encode_frames"),
    "percodec.perception": ("Display", "jnd_thresholds", "ssim", "std", "stsim"),
    "percodec.picture": ("Chroma", "Format", "Picture"),
    "percodec.settings": ("Settings",),
}

if not TYPE_CHECKING:  # type checkers would take it to mean that any name exists

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                with fork_postponed():
                    return getattr(import_module(home), name)
        raise AttributeError(f"module 'percodec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
