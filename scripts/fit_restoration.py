"""Trains a network of the restoration filter. Needs PyTorch: pip install ".[train]".

    python scripts/fit_restoration.py light|deep FOLDER CLIP.y4m ...

Codes the folder's PNG files and the clips, and takes each picture as it comes to the network. Then minimises
the error that the encoder itself minimises: weighed by frequency and by masking. Some photographs and
clips are held out. The table is part of the format.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
import tables
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from percodec.bitstream.params import I_SLICE
from percodec.decoder.picture import build_picture
from percodec.perception.contrast import aimed_luma
from percodec.perception.masking import COARSE, FINE, FITTED_STRENGTH, importance_maps
from percodec.settings import Settings
from percodec.tools.loop import network as net
from percodec.tools.loop.filters import FilterChain, planes_of
from percodec.tools.loop.restoration import gather_inputs, unit_step
from percodec.tools.planes import padded
from percodec.tools.quantise import STEP_ONE

QPS = (18, 46)
PATCH, BATCH, RIM = 40, 8, 2  # cells a side; patches; cells at their edges that do not count
KINDS = {"photo": 0.42, "screen": 0.03, "clip": 0.55}  # and their shares of the patches
HELD = {"photo": 4, "clip": 7}  # one in so many is held out
BATCHES = 4  # to a step; one large batch would not fit the cache
BLUR = 0.22  # the outer taps of a filter whose response is about the curve's weights
INPUTS, ONE = net.ALL_INPUTS, 1 << net.VALUE_BITS

Examples = list[NDArray[np.int16]]


def example(picture: tables.ClipPicture, settings: Settings) -> NDArray[np.int16]:
    """For each cell: the inputs, the errors, and the importance."""
    frame = build_picture(picture.sequence, picture.encoded.coded, picture.references)
    FilterChain(frame, [picture.encoded.coded.header]).run(restores=False)
    rows, columns = frame.sequence.height // 2, frame.sequence.width // 2
    inputs, errors = np.zeros((rows, columns, INPUTS), np.int16), list[NDArray[Any]]()
    for row in range(rows):
        gather_inputs(inputs[row], INPUTS, frame, 0, row, columns)
    sources = tuple(
        padded(p, *coded.shape) for p, coded in zip(picture.planes, planes_of(frame), strict=True)
    )
    if settings.content != "screen":
        sources = aimed_luma(sources[0], frame.sequence.bit_depth, settings.qp), *sources[1:]
    for source, coded in zip(sources, planes_of(frame), strict=True):
        error = (source - coded.astype(np.float32)) * STEP_ONE / unit_step(frame)
        cells = error.reshape(rows, len(error) // rows, columns, -1).swapaxes(1, 2).reshape(rows, columns, -1)
        errors.append(cells.mean(2, keepdims=True) if errors else cells)
    importance = importance_maps(sources, picture.sequence.format, FITTED_STRENGTH)[[COARSE, FINE]].mean(0)
    wanted = np.dstack([*errors, importance.repeat(4, 0).repeat(4, 1)])
    return np.dstack([inputs, np.rint(wanted * ONE).astype(np.int16)])


def examples(
    folder: Path, clips: tuple[Path, ...], copies: int, rng: np.random.Generator
) -> dict[str, list[Examples]]:
    """By kind, and by picture or clip."""
    found: dict[str, list[Examples]] = {kind: [] for kind in KINDS}
    for content in ("photo", "screen"):
        for rgb in tables.pictures(folder, screen=content == "screen"):
            found[content].append([])
            for qp in tables.spread_qps(QPS, copies * (2 if content == "screen" else 1), rng):
                settings = Settings(qp=qp, content=content, restoration=False)
                coded = tables.code(tables.turned(rgb, rng), settings, video=rng.random() < 0.75)
                found[content][-1].append(example(tables.ClipPicture(*coded, {}), settings))
    for clip in clips:
        found["clip"].append([])
        for settings in (Settings(qp=qp) for qp in tables.spread_qps(QPS, 2 * copies, rng)):
            for picture in tables.code_clip(tables.clip_pictures(clip, 33, rng), settings):
                # Pictures of the top layers are many, and have little to gain.
                if (
                    picture.encoded.coded.type != I_SLICE
                    and rng.random() < 0.2 * 2**picture.encoded.frame.slice.span
                ):
                    found["clip"][-1].append(example(picture, settings))
    return found


def batch(data: dict[str, Examples], count: int, rng: np.random.Generator) -> Tensor:
    patches, shares = [], np.array([KINDS[kind] for kind in data])
    for kind in rng.choice(list(data), count, p=shares / shares.sum()):
        picture = data[kind][rng.integers(len(data[kind]))]
        y, x = (rng.integers(side - PATCH + 1) for side in picture.shape[:2])
        patches.append(picture[y : y + PATCH, x : x + PATCH])
    return torch.from_numpy(np.stack(patches)).permute(0, 3, 1, 2) / ONE


def whitening(sample: Tensor) -> Tensor:
    """Maps free weights to first-layer ones that ignore each plane's mean, and that all learn as fast."""
    projection = torch.eye(9 * INPUTS)
    for channels in ((0, 1, 2, 3), (4,), (5,)):
        mask = torch.isin(torch.arange(9 * INPUTS) % INPUTS, torch.tensor(channels)).float()
        projection -= torch.outer(mask, mask) / mask.sum()
    windows = sample[:, :INPUTS].unfold(2, 3, 3).unfold(3, 3, 3).permute(0, 2, 3, 4, 5, 1)
    return tables.whitening(windows.reshape(-1, 9 * INPUTS) @ projection, 0.01) @ projection


class Model(torch.nn.Module):
    def __init__(self, white: Tensor, name: str, start: str) -> None:
        """Blocks that `start` lacks begin by adding next to nothing."""
        super().__init__()
        self.white, self.layers = white, net.layers(name)
        *rows, last = (
            torch.tensor(table / (1 << net.WEIGHT_BITS)).float() for table in net.layer_tables(start)
        )
        for side, inputs, outputs in self.layers[len(rows) : -1]:
            rows.append(torch.randn(outputs, 1 + side * side * inputs) * (0.12 if side == 1 else 0.002))
        first = rows[0][:, 1:].reshape(net.TRUNK, 9, -1)
        first = functional.pad(first, (0, INPUTS - first.shape[2])).flatten(1) @ torch.linalg.pinv(
            white, rtol=1e-4
        )
        self.free = torch.nn.ParameterList([first, *(each[:, 1:].clone() for each in (*rows[1:], last))])
        self.biases = torch.nn.ParameterList(each[:, 0] / ONE for each in (*rows, last))

    def weights(self) -> list[Tensor]:
        return [self.free[0] @ self.white, *list(self.free)[1:]]

    def forward(self, patches: Tensor) -> Tensor:
        values, trunk = patches[:, :INPUTS].contiguous(memory_format=torch.channels_last), None
        for weight, bias, (side, inputs, outputs) in zip(
            self.weights(), self.biases, self.layers, strict=True
        ):
            kernel = weight.view(outputs, side, side, inputs).permute(0, 3, 1, 2)
            with torch.autocast("cpu", enabled=trunk is not None):  # only the inputs need 32 bits
                values = functional.conv2d(values, kernel, bias, padding=side // 2)
            if outputs == net.TRUNK:
                values = trunk = (values.bfloat16() if trunk is None else values + trunk).relu()
        return values.float()


def loss(patches: Tensor, corrections: Tensor | float) -> Tensor:
    errors = ((patches[:, INPUTS:-1] - corrections) * patches[:, -1:].sqrt())[..., RIM:-RIM, RIM:-RIM]
    luma = functional.pixel_shuffle(errors[:, :4].contiguous(), 2)
    across = luma[..., 1:] - luma[..., :-1]
    down, both = luma[..., 1:, :] - luma[..., :-1, :], across[..., 1:, :] - across[..., :-1, :]
    seen = (
        luma.square().sum()
        - BLUR * (across.square().sum() + down.square().sum())
        + BLUR**2 * both.square().sum()
    )
    return (seen + errors[:, 4:].square().sum()) / errors[:, 0].numel()


def quantised(model: Model) -> list[tuple[str, NDArray[Any]]]:
    sections: list[tuple[str, NDArray[Any]]] = []
    for weight, bias, shape in zip(model.weights(), model.biases, model.layers, strict=True):
        rows = np.rint(weight.detach().numpy() * (1 << net.WEIGHT_BITS)).astype(int)
        assert abs(rows).max() < 1 << 15
        if not sections:  # rounding must not bring the means back
            taps = rows.reshape(len(rows), 9, INPUTS)
            taps[:, 4, 0] -= taps[:, :, :4].sum((1, 2))
            taps[:, 4, 4:6] -= taps[:, :, 4:6].sum(1)
        biases = np.rint((bias.detach().numpy() * ONE + 0.5) * (1 << net.WEIGHT_BITS)).astype(int)
        sections.append(("{0}x{0}, {1} inputs, {2} outputs".format(*shape), np.column_stack([biases, rows])))
    return sections


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(["light", "deep"]))
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option(
    "--start", type=click.Choice(list(net.NETWORKS)), default="small", help="The network to go on from."
)
@click.option("--copies", default=2, help="Encodings of each picture, and half of those of each clip.")
@click.option("--steps", default=12000)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="A file that keeps the encodings for later runs."
)
def main(
    name: str, folder: Path, clips: tuple[Path, ...], start: str, copies: int, steps: int, keep: Path | None
) -> None:
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    data = tables.kept(keep, lambda: examples(folder, clips, copies, rng))
    held = {kind: [each for own in data[kind][::every] for each in own] for kind, every in HELD.items()}
    fitted = {
        kind: [each for i, own in enumerate(data[kind]) if kind not in HELD or i % HELD[kind] for each in own]
        for kind in KINDS
    }
    parts = {"fitted": fitted, "held-out": held}
    checks = {
        f"{part} {kind}s": batch({kind: parts[part][kind]}, 400, rng) for kind in held for part in parts
    }
    model = Model(whitening(batch(fitted, 512, rng)), name, start)
    optimisers = [
        torch.optim.Muon(list(model.free)[:-1], lr=0.003, weight_decay=0.01),
        torch.optim.Adam([model.free[-1], *model.biases], lr=0.0005),
    ]
    schedules = [torch.optim.lr_scheduler.LinearLR(each, 1, 0.005, steps) for each in optimisers]
    for step in range(1, steps + 1):
        model.zero_grad()
        for _ in range(BATCHES):
            patches = batch(fitted, BATCH, rng)
            loss(patches, model(patches)).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.4)
        for each in (*optimisers, *schedules):
            each.step()
        if step % (steps // 5) == 0:
            with torch.no_grad():
                shares = (f"{title} {loss(c, model(c)) / loss(c, 0):.4f}" for title, c in checks.items())
                click.echo(f"step {step}, of the error is left: {', '.join(shares)}")
    tables.save(f"{name}_restoration", quantised(model))


if __name__ == "__main__":
    main()
