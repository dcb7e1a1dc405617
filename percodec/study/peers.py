"""Other encoders: their ffmpeg command lines, and the formats that they take."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from percodec.media.matrices import BT601, is_full_range
from percodec.picture import ASSUMED_RATE, UNSPECIFIED, Chroma, Format
from percodec.study import ffmpeg

KEY_SECONDS = 10  # between the key frames of a peer that predicts, at most; KeyInt auto is the same
SOURCE, STREAM, DECODED = "source.yuv", "stream.bin", "decoded.yuv"  # the files in a peer's working folder


@dataclass(frozen=True, kw_only=True)
class AnyPeer:
    """Holds what a study must know of an encoder, however that is run."""

    about: str
    scale: str  # the name of its quality setting
    at_qp: dict[float, float]  # its setting for about the size or quality that plain HEVC has at these QPs
    decimals: int = 0
    chromas: tuple[Chroma, ...] = (Chroma.YUV420, Chroma.YUV422, Chroma.YUV444)  # none means RGB
    depths: tuple[int, ...] = (8, 10, 12)
    is_still: bool = False  # each frame is coded as a file of its own
    predicts: bool = False  # between frames
    least_side: int = 1  # smaller pictures are padded

    def like_qp(self, qp: float) -> float:
        return round(float(np.interp(qp, list(self.at_qp), list(self.at_qp.values()))), self.decimals)

    def format_for(self, source: Format) -> Format:
        """Returns the nearest to `source` that it codes. RGB becomes YCbCr just as it does for percodec."""
        depth = next((depth for depth in self.depths if depth >= source.bit_depth), self.depths[-1])
        format = replace(source, bit_depth=depth, alpha=False, full_range=is_full_range(source))
        if not self.chromas:
            return replace(format, chroma=Chroma.YUV444, rgb=True, full_range=True, matrix=UNSPECIFIED)
        format = replace(format, chroma=source.chroma if source.chroma in self.chromas else self.chromas[0])
        return replace(format, rgb=False, matrix=BT601) if source.rgb else format

    @abstractmethod
    def encode(self, folder: Path, format: Format, frames: int, level: float) -> tuple[float, list[int]]:
        """Codes the raw file SOURCE in `folder` as STREAM.

        It returns the CPU seconds, and each frame's bytes in display order if it knows them.
        """

    @abstractmethod
    def decode(self, folder: Path, format: Format) -> float:
        """Decodes STREAM to the raw file DECODED, and returns the CPU seconds."""


def pixel_format(format: Format) -> str:
    """Returns ffmpeg's name for the layout of a raw file."""
    if format.rgb:
        return "rgb24"
    layout = "gray" if format.chroma is Chroma.MONO else f"yuv{format.chroma.label}p"
    return layout if format.bit_depth == 8 else f"{layout}{format.bit_depth}le"


@dataclass(frozen=True, kw_only=True)
class Peer(AnyPeer):
    """This encoder runs in ffmpeg."""

    options: str  # with {level} and {threads}
    muxer: str
    demuxer: str

    def encode_command(
        self, source: Sequence[object], stream: object, level: float, threads: int, *output: object
    ) -> list[str]:
        """`source` is ffmpeg's options for the input, ending with -i and its name; `output` adds others."""
        options = self.options.format(level=f"{level:g}", threads=threads).split()
        return ffmpeg.command(
            "-threads", threads, *source, "-threads", threads, *options, *output, "-f", self.muxer, stream
        )

    def decode_command(self, stream: object, output: Sequence[object], threads: int) -> list[str]:
        source = ("-threads", threads, "-f", self.demuxer, "-i", stream)
        return ffmpeg.command(*source, "-fps_mode", "passthrough", *output)

    def encode(self, folder: Path, format: Format, frames: int, level: float) -> tuple[float, list[int]]:
        # Raw samples have no colour description, so ffmpeg sees nothing to convert.
        layout = ("-f", "rawvideo", "-pix_fmt", pixel_format(format), "-s", f"{format.width}x{format.height}")
        frame_rate = format.frame_rate or ASSUMED_RATE
        source = (*layout, "-framerate", frame_rate, "-i", SOURCE)
        output = ["-stats_enc_post", "packets", "-stats_enc_post_fmt", "{pts} {size}"]
        if self.predicts:
            output += ["-g", str(max(int(KEY_SECONDS * frame_rate), 2))]
        seconds = ffmpeg.run(
            self.encode_command(source, STREAM, level, 1, *output), folder=folder
        ).cpu_seconds
        lines = (folder / "packets").read_text("ascii").splitlines()
        return seconds, [size for _, size in sorted(tuple(map(int, line.split())) for line in lines)]

    def decode(self, folder: Path, format: Format) -> float:
        output = ("-f", "rawvideo", "-pix_fmt", pixel_format(format), DECODED)
        return ffmpeg.run(self.decode_command(STREAM, output, 1), folder=folder).cpu_seconds


_X265_CHROMAS = (Chroma.YUV420, Chroma.YUV422, Chroma.YUV444, Chroma.MONO)
_X265 = "info=0:log-level=error:frame-threads={threads}"


def _x265(about: str, scale: str, at_qp: dict[float, float], rate: str, tune: str = "") -> Peer:
    return Peer(
        about=f"x265 preset veryslow, {about}",
        scale=scale,
        at_qp=at_qp,
        options=f"-c:v libx265 -preset veryslow {tune} -x265-params keyint=1:{_X265}:{rate}",
        muxer="hevc",
        demuxer="hevc",
        chromas=_X265_CHROMAS,
        is_still=scale == "crf",  # in a sequence, CRF codes the first frame far finer than the rest
    )


_CRF = "crf={level}:pools=none"  # a pool would turn on wavefronts
_AOM = "-c:v libaom-av1 -usage allintra -cpu-used 2 -aom-params tune=iq -b:v 0 -crf {level}"
_AOM_AT_QP: dict[float, float] = {10: 1, 18: 12, 28: 35, 42: 57, 51: 63}
_AV1_INTER_AT_QP: dict[float, float] = {4: 1, 12: 9, 22: 25, 32: 50, 42: 61, 51: 63}

PEERS = {
    "x265": _x265("CRF", "crf", {0: 3, 48: 51}, _CRF),
    "x265-ssim": _x265("CRF, tune ssim", "crf", {0: 3, 48: 51}, _CRF, "-tune ssim"),
    "x265-qp": _x265("constant QP", "qp", {0: 0, 51: 51}, "qp={level}:ipratio=1:pools={threads}"),
    "libaom": Peer(
        about="libaom all-intra, cpu-used 2, tune iq",
        scale="crf",
        at_qp=_AOM_AT_QP,
        options=_AOM,
        muxer="obu",
        demuxer="obu",
    ),
    "vvenc": Peer(
        about="VVenC preset slow, frame by frame, coded in 10-bit 4:2:0",
        scale="qp",
        at_qp={0: 6, 51: 57},
        options="-c:v libvvenc -preset slow -qp {level}",
        muxer="vvc",
        demuxer="vvc",
        chromas=(Chroma.YUV420,),
        depths=(10,),
        is_still=True,
    ),
    "avif": Peer(
        about="AVIF files by libaom, cpu-used 2, tune iq; 4:4:4 for RGB",
        scale="crf",
        at_qp=_AOM_AT_QP,
        options=f"{_AOM} -still-picture 1",
        muxer="avif",
        demuxer="mov",
        is_still=True,
    ),
    "jxl": Peer(
        about="JPEG XL files by libjxl, effort 9",
        scale="distance",
        at_qp={5: 0.2, 15: 0.6, 21: 1.3, 27: 2.8, 33: 6, 39: 11, 45: 15},
        decimals=2,
        options="-c:v libjxl -effort 9 -distance {level}",
        muxer="image2pipe",
        demuxer="jpegxl_pipe",
        chromas=(),
        depths=(8,),
        is_still=True,
    ),
    "x265-inter": Peer(
        about="x265 preset veryslow, CRF, predicting between frames",
        scale="crf",
        at_qp={0: 0, 22: 21, 32: 32, 51: 51},
        options=f"-c:v libx265 -preset veryslow -x265-params {_X265}:{_CRF}",
        muxer="hevc",
        demuxer="hevc",
        chromas=_X265_CHROMAS,
        predicts=True,
        least_side=64,  # it aborts on some clips that are smaller than a CTU
    ),
    "svt-av1-inter": Peer(
        about="SVT-AV1 preset 2, tune SSIM, quantisation matrices, coded in 10-bit 4:2:0",
        scale="crf",
        at_qp=_AV1_INTER_AT_QP,
        options="-c:v libsvtav1 -preset 2 -crf {level} -svtav1-params "
        "tune=2:enable-qm=1:qm-min=4:lp={threads}",
        muxer="obu",
        demuxer="obu",
        chromas=(Chroma.YUV420,),
        depths=(10,),
        predicts=True,
    ),
    "libaom-inter": Peer(
        about="libaom good quality, cpu-used 2, one pass",
        scale="crf",
        at_qp=_AV1_INTER_AT_QP,
        options="-c:v libaom-av1 -usage good -cpu-used 2 -b:v 0 -crf {level}",
        muxer="obu",
        demuxer="obu",
        predicts=True,
    ),
    "vvenc-inter": Peer(
        about="VVenC preset slow, random access, coded in 10-bit 4:2:0",
        scale="qp",
        at_qp={0: 4, 22: 26, 32: 38, 51: 56},
        options=f"-c:v libvvenc -preset slow -period {KEY_SECONDS} -qp {{level}}",
        muxer="vvc",
        demuxer="vvc",
        chromas=(Chroma.YUV420,),
        depths=(10,),
        predicts=True,
    ),
}
