"""Raw NV12 and P010, against ffmpeg."""

from pathlib import Path

import pytest
from players import ffmpeg


@pytest.mark.parametrize("size", ["32x24", "34x25"])
@pytest.mark.parametrize(("layout", "planar"), [("nv12", "yuv420p"), ("p010", "yuv420p10le")])
def test_they_are_read_and_written(pcenc, pcdec, ffmpeg_exe, layout, planar, size):
    ffmpeg(ffmpeg_exe, f"-f lavfi -i testsrc=s={size}:d=0.08 -pix_fmt {planar} -f rawvideo planar.yuv")
    given = f"-f rawvideo -pix_fmt {planar} -s {size} -i planar.yuv"
    data, _ = ffmpeg(ffmpeg_exe, f"{given} -pix_fmt {layout} -f rawvideo -")
    width, height = size.split("x")
    stated = f"-wdt {width} -hgt {height} --input-layout {layout}"
    for name, options in (
        (f"a_{size}.{layout}", ""),
        (f"a_{layout}_{size}.yuv", ""),
        ("capture.raw", stated),
    ):
        Path(name).write_bytes(data)
        assert pcenc(f"--lossless {options} {name} a.pcv").err == ""
        pcdec("a.pcv out.yuv")
        assert Path("out.yuv").read_bytes() == Path("planar.yuv").read_bytes()
    pcdec(f"a.pcv out.{layout}")
    assert Path(f"out.{layout}").read_bytes() == data


def test_contradictions_are_refused(pcenc, make_clip):
    make_clip("planar_64x48.p010", depth=10)
    pcenc("planar_64x48.p010 a.pcv", check=False).fails(1, "low bits", "--input-layout planar")
    pcenc("--InputBitDepth=8 planar_64x48.p010 a.pcv", check=False).fails(2, "P010", "10-bit")
    assert (
        "10-bit" in pcenc("--lossless --input-layout planar --InputBitDepth=10 planar_64x48.p010 a.pcv").out
    )
