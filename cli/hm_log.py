"""The encoder's log lines. Scripts written for HM parse them, so the layout is fixed."""

from __future__ import annotations

from percodec.api.encoding import EncodedFrame
from percodec.api.statistics import Totals, figures

_PLANES = ("psnr_y", "psnr_u", "psnr_v")  # a grey picture prints 0 for U and V


def frame_line(index: int, frame: EncodedFrame) -> str:
    assert frame.quality is not None
    quality = figures(frame.quality)
    y, u, v = (quality.get(name, 0.0) for name in _PLANES)
    return (
        f"POC {index:4d} TId: 0 ( I-SLICE, nQP {frame.qp} QP {frame.qp} ) {8 * len(frame.data):10d} bits "
        f"[Y {y:6.4f} dB    U {u:6.4f} dB    V {v:6.4f} dB] [ET {frame.seconds:5.0f} ] "
        f"[StD {quality['std']:.1f}] [SSIM {quality['ssim']:.6f}]"
    )


def summary(totals: Totals, file_size: int, pixels: int) -> str:
    means = totals.means()
    psnrs = "".join(f"  {means.get(name, 0.0):8.4f}" for name in (*_PLANES, "psnr_yuv"))
    bits_a_pixel = 8 * file_size / (pixels * totals.frames)
    return (
        f"\nSUMMARY {'-' * 56}\n"
        "\tTotal Frames |   Bitrate     Y-PSNR    U-PSNR    V-PSNR    YUV-PSNR\n"
        f"\t {totals.frames:8d}    a {totals.kbps(totals.size):12.4f}{psnrs}\n\n"
        f"Mean StD: {means['std']:.1f}   Mean SSIM: {means['ssim']:.6f}   Bits/pixel: {bits_a_pixel:.4f}\n"
        f"Bytes written to file: {file_size} ({totals.kbps(file_size):.3f} kbps)"
    )
