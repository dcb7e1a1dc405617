"""The papers' figures."""

import statistics
from pathlib import Path

import numpy as np
from experiments import ANCHOR, MATCHED_HEVC, NASER_QPS, WQ, ZETA, Run
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image, ImageDraw, ImageFont
from results import BLOCK_SIZES
from tables import pick

from percodec import Picture, study
from percodec.media import to_array
from percodec.perception.suprathreshold import STD_BLOCK, std_map
from percodec.pipeline.encoding import Encoder, Extras
from percodec.study.plots import COLOURS

Tile = tuple[str, Image.Image]  # with its caption

_GAP, _CAPTION = 4, 18
_DETAIL_BLOCKS, _ZOOM = 6, 3


def _image(picture: Picture) -> Image.Image:
    return Image.fromarray(np.ascontiguousarray(to_array(picture, bit_depth=8)))


def _save_sheet(rows: list[list[Tile]], path: Path) -> None:
    images = [image for row in rows for _, image in row]
    width = max(image.width for image in images) + _GAP
    height = max(image.height for image in images) + _CAPTION
    mode = "L" if all(image.mode == "L" for image in images) else "RGB"
    sheet = Image.new(mode, (width * max(map(len, rows)) - _GAP, height * len(rows)), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(12)
    for down, row in enumerate(rows):
        for across, (caption, image) in enumerate(row):
            draw.text((across * width, down * height + 2), caption, "black", font)
            sheet.paste(image, (across * width, down * height + _CAPTION))
    path.parent.mkdir(parents=True, exist_ok=True)
    sheet.save(path, optimize=sheet.width * sheet.height < 2_000_000)


def _caption(row: study.Row) -> str:
    return f"{row.variant}: {row.bpp:.3f} bpp, {row.metrics['psnr_y']:.1f} dB, StD {row.metrics['std']:.0f}"


def frames(run: Run, labels: tuple[str, str], path: Path) -> None:
    """Jin's figures 7, 9 and 10."""
    coded = [[(_caption(run.find(label)[1]), _image(run.decoded(label)))] for label in labels]
    _save_sheet([[("Original", _image(run.original()))], *coded], path)


def _spots(gain: np.ndarray, side: int) -> list[tuple[str, int, int]]:
    """Two squares where the gain is greatest and one where it is least, none overlapping another."""
    sums = sliding_window_view(gain, (side, side)).sum((2, 3))
    spots = []
    for name, sign in (("best for WQ", 1), ("next best", 1), ("worst for WQ", -1)):
        if not np.isnan(sums).all():
            top, left = map(int, np.unravel_index(np.nanargmax(sign * sums), sums.shape))
            sums[max(top - side + 1, 0) : top + side, max(left - side + 1, 0) : left + side] = np.nan
            spots.append((name, left, top))
    return spots


def details(run: Run, labels: tuple[str, str], path: Path) -> None:
    """Jin's figure 8. StD picks the places."""
    original, *coded = pictures = [run.original(), *map(run.decoded, labels)]
    anchor, wq = (
        std_map(original.planes[0], picture.planes[0], bit_depth=original.format.bit_depth)
        for picture in coded
    )
    side, images, rows = min(_DETAIL_BLOCKS, *anchor.shape), list(map(_image, pictures)), []
    for name, left, top in _spots(anchor - wq, side):
        x, y, span = left * STD_BLOCK, top * STD_BLOCK, side * STD_BLOCK
        box, zoomed = (x, y, x + span, y + span), (span * _ZOOM, span * _ZOOM)
        tiles = [image.crop(box).resize(zoomed, Image.Resampling.NEAREST) for image in images]
        captions = [f"Original at {x}, {y}: {name}", *(_caption(run.find(label)[1]) for label in labels)]
        rows.append(list(zip(captions, tiles, strict=True)))
    _save_sheet(rows, path)


def predictions(run: Run, labels: tuple[str, str], path: Path) -> None:
    """Jin's figures 5 and 6."""
    anchor, wq = (run.find(label)[0].settings() for label in labels)
    tiles = []
    for caption, settings in (
        ("HEVC's prediction", anchor),
        ("Template matching as the only mode", wq.replace(template="only", zeta=ZETA)),
    ):
        (frame,) = Encoder([run.original()], settings, 1).frames(Extras(maps=("prediction",)))
        tiles.append((caption, _image(frame.maps["prediction"])))
    _save_sheet([tiles], path)


def rate_curves(rows: list[study.Row], path: Path) -> None:
    study.plot([row for row in rows if row.variant in (ANCHOR, WQ)], ("std", "psnr_y"), path)


def textures(runs: list[Run], labels: tuple[str, ...], qp: int, path: Path) -> None:
    """Naser's figures 1 to 6: a row for each texture."""
    rows = []
    for run in runs:
        rows.append([(f"{run.clip.name}, QP {qp}", _image(run.original()))])
        for label in labels:
            level = None if label == MATCHED_HEVC else qp
            caption = f"{label}: {run.find(label, level)[1].bytes} B"
            rows[-1].append((caption, _image(run.decoded(label, level))))
    _save_sheet(rows, path)


def block_sizes(rows: list[study.Row], path: Path) -> None:
    """Naser's figure 7."""
    labels = [label for label in dict.fromkeys(row.variant for row in rows) if "lambda" not in label]
    styles = {"1": ":", "2": "--"}
    figure = Figure((10, 5.6), layout="constrained")
    *panels, key = figure.subplots(2, 3).flat
    for axes, size in zip(panels, BLOCK_SIZES, strict=True):
        for label in labels:
            found = (pick(rows, variant=label, level=qp) for qp in NASER_QPS)
            counts = [
                statistics.fmean(row.counts["prediction_sizes"][size] for row in some) for some in found
            ]
            colour = COLOURS[("hevc", "SSIM", "STSIM").index(label.split()[0])]
            axes.plot(NASER_QPS, counts, styles.get(label[-1], "-"), color=colour, marker=".", label=label)
        axes.set(title=f"{size}x{size}", xlabel="QP", ylabel="prediction blocks a texture", xticks=NASER_QPS)
        axes.spines[["top", "right"]].set_visible(False)
    key.axis("off")
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
