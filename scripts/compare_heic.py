"""The BD-rate of percodec's HEIC files against pillow-heif's own, on a folder of PNG files.

Both are 8-bit 4:2:0, count their whole files, and are decoded by libheif.
"""

import io
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pillow_heif
from PIL import Image
from tqdm import tqdm

import percodec
from percodec.media import from_array
from percodec.picture import Plane
from percodec.study.bdrate import bd_table
from percodec.study.measuring import measure
from percodec.study.metrics import PERCEPTUAL
from percodec.study.rows import Row

METRICS = (*PERCEPTUAL, "psnr_yuv")
ANCHOR = "pillow-heif"
QUALITIES = (25, 35, 45, 55)
QPS = (37, 32, 27, 22)


def files(samples: Plane, config: str, preset: str) -> Iterator[tuple[str, int, bytes]]:
    for quality in QUALITIES:
        file = io.BytesIO()
        pillow_heif.from_pillow(Image.fromarray(samples)).save(file, quality=quality, chroma=420)
        yield ANCHOR, quality, file.getvalue()
    for qp in QPS:
        yield "percodec", qp, percodec.encode(samples, config, container="heif", qp=qp, preset=preset)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--config", default="hevc_perceptual", show_default=True)
@click.option("--preset", type=click.Choice(["fast", "medium", "slow"]), default="medium", show_default=True)
def main(folder: Path, config: str, preset: str) -> None:
    paths, rows = sorted(folder.glob("*.png")), []
    if not paths:
        raise click.UsageError(f"{folder} holds no .png file")
    for path in tqdm(paths, disable=None):
        samples = np.array(Image.open(path).convert("RGB"))
        for variant, level, data in files(samples, config, preset):
            decoded = np.array(pillow_heif.open_heif(io.BytesIO(data)))
            (scores,) = measure([(from_array(samples), from_array(decoded))], METRICS)
            names = {"clip": path.name, "variant": variant, "setting": str(level)}
            rows.append(Row(**names, level=level, bytes=len(data), metrics=scores))
    table = bd_table(rows, ANCHOR, METRICS)
    versions = pillow_heif.libheif_info()
    click.echo(f"pillow-heif {pillow_heif.__version__}, libheif {versions['libheif']}, {versions['HEIF']}")
    click.echo(table.text())
    for message in table.warnings:
        click.echo(f"warning: {message}", err=True)


if __name__ == "__main__":
    main()
