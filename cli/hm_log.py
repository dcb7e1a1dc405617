"""The encoder's log lines. Scripts written for HM parse them, so the layout is fixed."""

from __future__ import annotations

from collections.abc import Mapping

from percodec.pipeline.encoding import EncodedFrame
from percodec.pipeline.statistics import Totals, figures

_PLANES = ("psnr_y", "psnr_u", "psnr_v")  # a grey picture prints 0 for U and V


def frame_line(frame: EncodedFrame) -> str:
    assert frame.quality is not None
    quality = figures(frame.quality)
    y, u, v = (quality.get(name, 0.0) for name in _PLANES)
    lists = "".join(
        f"[L{side} {''.join(f'{index} ' for index in own)}] " for side, own in enumerate(frame.lists)
    )
    return (
        f"POC {frame.index:4d} TId: {frame.layer} ( {frame.letter}-SLICE, "
        f"nQP {frame.qp} QP {frame.qp} ) {8 * len(frame.data):10d} bits "
        f"[Y {y:6.4f} dB    U {u:6.4f} dB    V {v:6.4f} dB] [ET {frame.seconds:5.0f} ] "
        f"{lists if any(frame.lists) else ''}[StD {quality['std']:.1f}] [SSIM {quality['ssim']:.6f}]"
    )


def _table(title: str, letter: str, totals: Totals) -> str:
    means = totals.means()
    psnrs = "".join(f"  {means.get(name, 0.0):8.4f}" for name in (*_PLANES, "psnr_yuv"))
    return (
        f"\n{title:-<64}\n"
        "\tTotal Frames |   Bitrate     Y-PSNR    U-PSNR    V-PSNR    YUV-PSNR\n"
        f"\t {totals.frames:8d}    {letter} {totals.kbps(totals.size):12.4f}{psnrs}\n"
    )


def summary(
    totals: Totals, by_type: Mapping[str, Totals], file_size: int, video_size: int, pixels: int
) -> str:
    """A stream with more than one type of slice gets a table for each."""
    means, tables = totals.means(), _table("SUMMARY ", "a", totals)
    for letter in "IPB":
        if letter in by_type and len(by_type) > 1:
            tables += _table(f"{letter} Slices", letter.lower(), by_type[letter])
    bits_a_pixel = 8 * video_size / (pixels * totals.frames)
    parts = {"Video": video_size, "Other tracks and tags": file_size - video_size}
    shares = "".join(f"{name}: {size} bytes ({totals.kbps(size):.3f} kbps)\n" for name, size in parts.items())
    return (
        f"{tables}\n"
        f"Mean StD: {means['std']:.1f}   Mean SSIM: {means['ssim']:.6f}   Bits/pixel: {bits_a_pixel:.4f}\n"
        f"{shares if video_size < file_size else ''}"
        f"Bytes written to file: {file_size} ({totals.kbps(file_size):.3f} kbps)"
    )
