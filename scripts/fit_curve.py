"""Tries a step up and down in each constant of the curve, masking and contrast, on a folder of PNG files.

Prints BD-rates against the present constants, and their score: the mean of the four third-party perceptual
metrics, plus a share of PSNR-YUV so that it cannot be bought with fidelity. Take the steps that lower the
score by more than the noise, about 0.2, and run again.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from unittest import mock

import click
from training import middle, training_pictures

from percodec import study
from percodec.media import open_sink
from percodec.perception import contrast, masking
from percodec.perception.measures import curve

QPS = (21, 27, 33, 40)
PSNR_SHARE = 0.5
STEPS = {"knee": 0.6, "steepness": 0.08, "boost": 0.5, "oblique": 0.5, "by_size": 0.02}


def trials() -> Iterator[tuple[str, ModuleType, str, object]]:
    for sign in (-1, 1):
        for name, step in STEPS.items():
            value = getattr(curve.LUMA, name) + sign * step
            yield f"luma {name} {value:.3g}", curve, "LUMA", curve.LUMA._replace(**{name: value})
        floor = curve.CHROMA.floor + sign / 8
        yield f"chroma floor {floor:.3g}", curve, "CHROMA", curve.CHROMA._replace(floor=floor)
        for module, name in ((masking, "FITTED_STRENGTH"), (contrast, "GAIN_PER_STEP")):
            value = getattr(module, name) * 1.25**sign
            yield f"{name.lower()} {value:.3g}", module, name, value


@contextmanager
def crops(folder: Path, count: int, side: int) -> Iterator[list[study.Clip]]:
    with tempfile.TemporaryDirectory() as scratch:
        for index, whole in enumerate(training_pictures(folder, count)):
            picture = middle(whole, side)
            with open_sink(Path(scratch, f"{index}.y4m"), picture.format) as sink:
                sink.write(picture)
        yield study.find_clips([scratch])


def measured(clips: list[study.Clip], config: str, label: str) -> list[study.Row]:
    """In this process and a new folder, since a study knows nothing of patched constants."""
    with tempfile.TemporaryDirectory() as out:
        points = study.grid(clips, [study.variant(config, label=label)], QPS)
        return study.run(points, out, metrics=["perceptual", "psnr_yuv"], in_process=True)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--config", default="hevc_perceptual")
@click.option("--pictures", default=10)
@click.option("--side", default=352, help="Of the crops.")
@click.option("--only", default="", help="Try only the steps whose name holds this.")
def main(folder: Path, config: str, pictures: int, side: int, only: str) -> None:
    with crops(folder, pictures, side) as clips:
        present = measured(clips, config, "present")
        for label, module, name, value in trials():
            if only in label:
                with mock.patch.object(module, name, value):
                    rates = study.bd_table(present + measured(clips, config, label)).rates[label]
                perceptual, psnr = rates["perceptual"], rates["psnr_yuv"]
                score = perceptual + PSNR_SHARE * psnr
                click.echo(
                    f"{label:24} perceptual {perceptual:+.2f}  PSNR-YUV {psnr:+.2f}  score {score:+.2f}"
                )


if __name__ == "__main__":
    main()
