"""What each headline table compares, and the CSV files in docs/results that hold its points."""

import csv
from dataclasses import replace
from pathlib import Path

from percodec import study

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "docs" / "results"
SCORES = (*study.PERCEPTUAL, "psnr_y", "psnr_yuv")
SPEED = "video_speed"  # the times, which scripts/bench_video.py measures
PRESETS = "camera_presets"  # the set of the coders that it times
WORST = "worst_ms_ssim"  # over the worst eighth of a clip's frames

Line = dict[str, str]  # of a CSV file


def _at_preset(peer: str, old: str, new: str) -> str:
    """Adds a quicker twin of one of pcbench's peers, and returns its name."""
    twin = study.PEERS[peer]
    study.PEERS[f"{peer}-{new}"] = replace(
        twin, options=twin.options.replace(f"-preset {old}", f"-preset {new}")
    )
    return f"{peer}-{new}"


def _ours(config: str, preset: str, levels: tuple[int, ...]) -> study.Variant:
    return study.variant(config, label=f"{config} {preset}", preset=preset, levels=levels)


_CLIP_QPS, _PICTURE_QPS, _STILL_QPS = (20, 27, 34, 41), (21, 29, 37, 45), (16, 24, 32, 40)
_CAMERA_QPS = (22, 29, 36, 43)
_SVT_CRFS, _X265_CRFS = (22, 36, 49, 61), (24, 30, 36, 42)
_X265 = study.peer("x265-inter", label="x265 veryslow", levels=(21, 26, 31, 36))
_X265_FAST = study.peer(
    _at_preset("x265-inter", "veryslow", "medium"), label="x265 medium", levels=(19, 25, 31, 37)
)
_VVENC = study.peer("vvenc-inter", label="VVenC slow", levels=(22, 28, 34, 41))
_SVT = study.peer("svt-av1-inter", label="SVT-AV1 preset 2", levels=_SVT_CRFS)
_SVT_FAST = study.peer(_at_preset("svt-av1-inter", "2", "6"), label="SVT-AV1 preset 6", levels=_SVT_CRFS)
_X265_INTRA = study.peer("x265-ssim", label="x265 veryslow", levels=_X265_CRFS)
_VVENC_INTRA = study.peer("vvenc", label="VVenC slow", levels=(28, 37, 46))

# The first coder of each set is its anchor.
SETS = {
    "video": [
        _X265,
        *(_ours("default", preset, _CLIP_QPS) for preset in ("slow", "medium", "fast")),
        *(_ours("hevc_perceptual", preset, _CLIP_QPS) for preset in ("medium", "fast")),
        _VVENC,
        _SVT,
        _SVT_FAST,
        _X265_FAST,
    ],
    PRESETS: [
        _X265_FAST,
        *(_ours("default", preset, (21, 31, 42)) for preset in ("medium", "fast")),
        *(_ours("hevc_perceptual", preset, (20, 30, 40)) for preset in ("medium", "fast")),
        _SVT,
        _SVT_FAST,
    ],
    # The slowest coders have three levels, since one point takes them several minutes.
    "camera_video": [
        _SVT_FAST,
        _ours("default", "slow", (30, 36, 42)),
        *(_ours("default", preset, _CAMERA_QPS) for preset in ("medium", "fast")),
        _ours("hevc_perceptual", "medium", _CAMERA_QPS),
        study.peer(_at_preset("vvenc-inter", "slow", "medium"), label="VVenC medium", levels=(26, 33, 40)),
        study.peer("svt-av1-inter", label="SVT-AV1 preset 2", levels=(28, 44, 60)),
    ],
    "screen_video": [_X265, _ours("default", "slow", (25, 31, 37, 43)), _VVENC, _SVT],
    "photographs": [
        _X265_INTRA,
        *(_ours("default", preset, _PICTURE_QPS) for preset in ("slow", "medium", "fast")),
        _ours("hevc_perceptual", "slow", _PICTURE_QPS),
        study.peer("libaom", label="libaom", levels=(20, 32, 44, 56)),
        _VVENC_INTRA,
    ],
    "screenshots": [
        _X265_INTRA,
        _ours("default", "slow", _PICTURE_QPS),
        study.peer("libaom", label="libaom", levels=(20, 32, 44, 56, 63)),  # its quality falls slowly here
        _VVENC_INTRA,
    ],
    "stills": [
        study.peer("avif", label="AVIF", levels=(14, 25, 36, 47)),
        _ours("default", "slow", _STILL_QPS),
        study.peer("jxl", label="JPEG XL", levels=(1, 2, 4, 7)),
    ],
}


def read_lines(name: str) -> list[Line]:
    path = RESULTS / f"{name}.csv"
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_lines(name: str, lines: list[Line]) -> None:
    with (RESULTS / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(lines[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(lines)
