"""One CSV file holds the measurements from which every table is made."""

import csv
from pathlib import Path
from typing import Any

from percodec.study import Row

Results = dict[str, list[Row]]  # by experiment

BLOCK_SIZES = ("4", "8", "16", "32", "64")

_WHOLE = ("width", "height", "frames", "bytes")
_REAL = ("level", "frame_rate", "encode_seconds", "decode_seconds")
_METRICS = ("psnr_y", "ssim", "stsim", "std", "std_eq18", "ms_ssim", "psnr_hvs")
_COUNTS = {f"blocks_{size}": ("prediction_sizes", size) for size in BLOCK_SIZES}
_COUNTS["template_blocks"] = ("modes", "template")


def save_results(results: Results, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        columns = ["experiment", "clip", "variant", *_REAL, *_WHOLE, *_METRICS, *_COUNTS]
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for experiment, rows in results.items():
            for row in rows:
                cells = {name: getattr(row, name) for name in ("clip", "variant", *_WHOLE)}
                cells |= {name: f"{getattr(row, name) or 0:.4g}" for name in _REAL}
                cells |= {name: f"{value:.6g}" for name, value in row.metrics.items()}
                cells |= {name: row.counts.get(kind, {}).get(key, 0) for name, (kind, key) in _COUNTS.items()}
                writer.writerow({"experiment": experiment, **cells})


def _row(cells: dict[str, str]) -> Row:
    counts: dict[str, dict[str, int]] = {}
    for name, (kind, key) in _COUNTS.items():
        counts.setdefault(kind, {})[key] = int(cells[name])
    numbers: dict[str, Any] = {name: int(cells[name]) for name in _WHOLE}
    numbers |= {name: float(cells[name]) for name in _REAL}
    return Row(
        clip=cells["clip"],
        variant=cells["variant"],
        setting="",
        metrics={name: float(cells[name]) for name in _METRICS if cells[name]},
        counts=counts,
        **numbers,
    )


def load_results(path: Path) -> Results:
    results: Results = {}
    with path.open(encoding="utf-8", newline="") as file:
        for cells in csv.DictReader(file):
            results.setdefault(cells["experiment"], []).append(_row(cells))
    return results
