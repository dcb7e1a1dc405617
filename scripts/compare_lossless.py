"""Sizes of --lossless beside PNG, WebP, JPEG XL and a lossless standard stream, on a folder of PNG files."""

import io
import time
from pathlib import Path

import click
import imagecodecs
import numpy as np
from PIL import Image

import percodec
from percodec.picture import Plane


def pillow(samples: Plane, kind: str, **options: object) -> bytes:
    file = io.BytesIO()
    Image.fromarray(samples).save(file, kind, **options)
    return file.getvalue()


CODERS = {
    "PNG": lambda samples: pillow(samples, "PNG", optimize=True),
    "WebP": lambda samples: pillow(samples, "WEBP", lossless=True, quality=100, method=5),
    "JPEG XL": lambda samples: imagecodecs.jpegxl_encode(samples, lossless=True, effort=7, numthreads=1),
    "HEVC": lambda samples: percodec.encode(samples, "hevc", lossless=True, threads=1),
    "percodec": lambda samples: percodec.encode(samples, lossless=True, threads=1),
}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    pictures = [np.array(Image.open(path).convert("RGB")) for path in sorted(folder.glob("*.png"))]
    if not pictures:
        raise click.UsageError(f"{folder} holds no .png file")
    samples, png = sum(picture.size for picture in pictures), None
    click.echo("Coder          bytes  bits/sample  against PNG (least to most)  Msamples/s")
    for name, code in CODERS.items():
        code(pictures[0][:16, :16].copy())  # loads or compiles its code
        start = time.process_time()
        sizes = np.array([len(code(picture)) for picture in pictures])
        speed = samples / (time.process_time() - start) / 1e6
        png = sizes if png is None else png
        change = sizes / png - 1
        click.echo(
            f"{name:9} {sizes.sum():10} {8 * sizes.sum() / samples:12.3f} "
            f"{sizes.sum() / png.sum() - 1:+11.1%} ({change.max():+6.1%}, {change.min():+6.1%}) {speed:10.2f}"
        )


if __name__ == "__main__":
    main()
