"""What each tool gives, for docs/compression.md and docs/video.md, and the README's picture."""

from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
from PIL import Image, ImageDraw
from training import middle

import percodec
from percodec import study
from percodec.media import open_sink, open_source, to_array

TOOL_QPS = (23, 30, 37)
METRICS = ("perceptual", "psnr_yuv")

SWITCHES = {
    "the curve and masking": {"tune": "psnr"},
    "masking": {"adaptive_qp": 0},
    "the learned entropy model and the trellis": {"learned_entropy": False},
    "the trellis": {"trellis": False},
    "the restoration network": {"restoration": False},
    "chroma from luma": {"chroma_from_luma": False},
    "prediction across planes": {"cross_plane": False},
    "the thin template": {"thin_template": False},
    "fine prediction": {"fine_prediction": False},
    "secondary transforms": {"secondary_transforms": False},
    "secondary and sine transforms": {"sine_transforms": False},
    "coding 8-bit samples at 10 bits": {"internal_bit_depth": 8},
}
SCREEN_SWITCHES = {
    "the thin template": {"thin_template": False},
    "block copy": {"block_copy": False},
    "transform skip above 4x4": {"large_skip": False},
    "every tool for screens": {"content": "photo"},
}
VIDEO_SWITCHES = {
    "importance": {"propagation": 0},
    "the temporal filter": {"temporal_filter": 0},
    "weighted prediction": {"weighted_b": False},
    "the restoration network": {"restoration": False},
    "optical flow": {"optical_flow": False},
    "affine motion": {"affine": False},
    "rectangles": {"rectangles": False},
    "large CTUs": {"large_ctus": False},
    "bilateral refinement": {"bilateral": False},
    "template merge": {"template_merge": False},
}

out_option = click.option("--out", type=click.Path(path_type=Path), default="build/compression")


@click.group(help=__doc__)
def main() -> None:
    pass


def cropped(folder: Path, side: int, out: Path) -> list[study.Clip]:
    (out / "inputs").mkdir(parents=True, exist_ok=True)
    paths = []
    for clip in study.find_clips([folder]):
        with clip.open() as source:
            picture = middle(next(iter(source)), side)
        paths.append(out / "inputs" / f"{clip.name}.y4m")
        with open_sink(paths[-1], picture.format) as sink:
            sink.write(picture)
    return study.find_clips(paths)


@main.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--screen", is_flag=True, help="The tools for screen content.")
@click.option("--video", is_flag=True, help="The tools between frames, on a folder of whole clips.")
@click.option("--side", default=256, help="Of the central crops.")
@click.option("--jobs", type=int)
@out_option
def tools(folder: Path, screen: bool, video: bool, side: int, jobs: int | None, out: Path) -> None:
    """What each tool gives and costs, on a folder of 4:2:0 pictures."""
    switches = VIDEO_SWITCHES if video else SCREEN_SWITCHES if screen else SWITCHES
    variants = [study.variant(), *(study.variant(label=name, **off) for name, off in switches.items())]
    clips = study.find_clips([folder]) if video else cropped(folder, side, out)
    rows = study.run(study.grid(clips, variants, TOOL_QPS), out, metrics=METRICS, jobs=jobs)
    rates = study.bd_table(rows).rates

    def typical(name: str, field: str) -> float:
        """A median of ratios, since the first points of a run include loading the kernels."""
        own, base = ([getattr(row, field) for row in rows if row.variant == v] for v in (name, "default"))
        return float(np.median(np.divide(own, base)))

    click.echo("| Without | Perceptual | PSNR-YUV | Encode time | Decode time |\n|---|---:|---:|---:|---:|")
    for name in switches:
        cells = [f"{rates[name][metric]:+.1f}" for metric in METRICS]
        cells += [f"{typical(name, field):.2f}" for field in ("encode_seconds", "decode_seconds")]
        click.echo(f"| {name} | {' | '.join(cells)} |")


def strip(panels: Iterable[tuple[str, np.ndarray]], box: tuple[int, int, int, int], zoom: int) -> Image.Image:
    """The same part of each picture, side by side under its caption."""
    left, top, width, height = box
    captioned = list(panels)
    sheet = Image.new("RGB", (len(captioned) * (width * zoom + 4) - 4, height * zoom + 22), "white")
    for index, (caption, rgb) in enumerate(captioned):
        part = rgb[top : top + height, left : left + width].repeat(zoom, 0).repeat(zoom, 1)
        sheet.paste(Image.fromarray(part), (index * (width * zoom + 4), 22))
        ImageDraw.Draw(sheet).text((index * (width * zoom + 4) + 3, 3), caption, "black", font_size=14)
    return sheet


@main.command()
@click.argument("picture", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("figure", type=click.Path(path_type=Path))
@click.option("--crf", default=40, help="Of AVIF, whose size the others then match.")
@click.option("--box", type=(int, int, int, int), default=(0, 0, 128, 128), metavar="X Y W H")
@click.option("--zoom", default=2)
@out_option
def beside(
    picture: Path, figure: Path, crf: int, box: tuple[int, int, int, int], zoom: int, out: Path
) -> None:
    """Draws a PNG beside plain HEVC, AVIF and the default, all at one size."""
    point = study.grid([study.clip(picture)], [study.peer("avif", levels=[crf])])[0]
    row = study.run([point], out, metrics=["psnr"], in_process=True)[0]
    with open_source(picture) as source:
        original = to_array(next(iter(source)))[..., :3]

    def ours(config: str, caption: str) -> tuple[str, np.ndarray]:
        stream = percodec.encode(original, config, target_size=row.bytes, preset="slow")
        return f"{caption}, {len(stream)} bytes", np.asarray(percodec.decode(stream))

    avif = f"AVIF, {row.bytes} bytes", to_array(next(study.decoded(point, row, out)))
    panels = [("original", original), ours("hevc", "HEVC"), avif, ours("default", "percodec")]
    strip(panels, box, zoom).save(figure, optimize=True)


if __name__ == "__main__":
    main()
