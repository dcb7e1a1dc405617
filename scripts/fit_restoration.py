"""Trains the restoration filter. Needs PyTorch: pip install ".[train]".

    python scripts/fit_restoration.py FOLDER small|large

Codes the folder's PNG files without the filter, then minimises the error that the encoder itself
minimises: weighed by frequency and by masking. The table is part of the format.
"""

from pathlib import Path

import click
import numpy as np
import tables
import torch
from torch.nn import functional

from percodec.perception.masking import importance_map
from percodec.settings import Settings
from percodec.tools.loop import network as net
from percodec.tools.loop.restoration import gather_inputs, unit_step
from percodec.tools.planes import new_plane
from percodec.tools.quantise import STEP_ONE

QPS = (16, 46)
PATCH, BATCH = 44, 10  # cells a side, and patches
BLUR = 0.22  # the outer taps of a filter whose response is about the curve's weights
ONE = 1 << net.VALUE_BITS


def example(rgb: np.ndarray, settings: Settings, video: bool) -> torch.Tensor:
    """For each cell: the inputs, the errors, and the importance."""
    planes, encoded = tables.code(rgb, settings, video=video)
    frame = encoded.frame
    rows, columns = frame.sequence.height // 2, frame.sequence.width // 2
    inputs = np.zeros((rows, columns, net.INPUTS), np.int16)
    for row in range(rows):
        gather_inputs(inputs[row], frame, 0, row, columns)
    errors = []
    for source, coded in zip(planes, encoded.stored.planes, strict=True):
        error = (source - coded.astype(np.float32)) * STEP_ONE / unit_step(frame)
        cells = (
            error.reshape(rows, len(error) // rows, columns, -1)
            .transpose(0, 2, 1, 3)
            .reshape(rows, columns, -1)
        )
        errors.append(cells.mean(2, keepdims=True) if errors else cells)
    luma = new_plane(*planes[0].shape)
    luma[:] = planes[0]
    importance = (
        importance_map(luma, frame.sequence.bit_depth, settings.adaptive_qp).repeat(4, 0).repeat(4, 1)
    )
    return torch.from_numpy(
        np.rint(np.dstack([inputs, np.dstack([*errors, importance]) * ONE])).astype(np.int16)
    )


def examples(folder: Path, copies: int, rng: np.random.Generator) -> list[torch.Tensor]:
    found = []
    for content in ("photo", "screen"):
        for rgb in tables.pictures(folder, screen=content == "screen"):
            count = copies * (2 if content == "screen" else 1)  # there are few of these
            for copy in range(count):
                qp = round(np.interp((copy + rng.random()) / count, (0, 1), QPS))
                settings = Settings(qp=qp, content=content, restoration=False)
                found.append(example(tables.turned(rgb, rng), settings, rng.random() < 0.75))
    return found


def batch(data: list[torch.Tensor], count: int, rng: np.random.Generator) -> torch.Tensor:
    patches = []
    for index in rng.integers(len(data), size=count):
        y, x = (rng.integers(side - PATCH + 1) for side in data[index].shape[:2])
        patches.append(data[index][y : y + PATCH, x : x + PATCH])
    return torch.stack(patches).permute(0, 3, 1, 2) / ONE


def whitening(sample: torch.Tensor) -> torch.Tensor:
    """Maps free weights to first-layer ones that ignore each plane's mean, and that all learn as fast."""
    projection = torch.eye(9 * net.INPUTS)
    for channels in ((0, 1, 2, 3), (4,), (5,)):
        mask = torch.isin(torch.arange(9 * net.INPUTS) % net.INPUTS, torch.tensor(channels)).float()
        projection -= torch.outer(mask, mask) / mask.sum()
    windows = sample[:, : net.INPUTS].unfold(2, 3, 3).unfold(3, 3, 3).permute(0, 2, 3, 4, 5, 1)
    vectors = windows.reshape(-1, 9 * net.INPUTS) @ projection
    values, axes = torch.linalg.eigh(vectors.T @ vectors / len(vectors))
    return axes * (values + 0.01) ** -0.5 @ axes.T @ projection


class Model(torch.nn.Module):
    def __init__(self, white: torch.Tensor, name: str) -> None:
        super().__init__()
        self.white, self.layers, self.halo = white, net.layers(name), 1 + net.NETWORKS[name]
        self.free = torch.nn.ParameterList(
            torch.randn(outputs, side * side * inputs) * 0.7 * (side * side * inputs) ** -0.5
            for side, inputs, outputs in self.layers
        )
        self.biases = torch.nn.ParameterList(torch.zeros(outputs) for _, _, outputs in self.layers)
        self.free[-1].data *= 0.01

    def weights(self) -> list[torch.Tensor]:
        return [self.free[0] @ self.white, *list(self.free)[1:]]

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        trunk = None
        for weight, bias, (side, inputs, outputs) in zip(
            self.weights(), self.biases, self.layers, strict=True
        ):
            kernel = weight.view(outputs, side, side, inputs).permute(0, 3, 1, 2)
            with torch.autocast("cpu", enabled=trunk is not None):  # only the inputs need 32 bits
                values = functional.conv2d(values, kernel, bias, padding=side // 2)
            if outputs == net.TRUNK:
                values = trunk = (values.bfloat16() if trunk is None else values + trunk).relu()
        return values.float()[..., self.halo : -self.halo, self.halo : -self.halo]


def loss(patches: torch.Tensor, corrections: torch.Tensor) -> torch.Tensor:
    halo = (PATCH - corrections.shape[-1]) // 2
    inner = patches[..., halo:-halo, halo:-halo]
    errors = (inner[:, net.INPUTS : -1] - corrections) * inner[:, -1:].sqrt()
    luma = functional.pixel_shuffle(errors[:, :4], 2)
    across = luma[..., 1:] - luma[..., :-1]
    down, both = luma[..., 1:, :] - luma[..., :-1, :], across[..., 1:, :] - across[..., :-1, :]
    seen = (
        luma.square().sum()
        - BLUR * (across.square().sum() + down.square().sum())
        + BLUR**2 * both.square().sum()
    )
    return (seen + errors[:, 4:].square().sum()) / errors[:, 0].numel()


def quantised(model: Model) -> list[tuple[str, np.ndarray]]:
    sections = []
    for weight, bias, shape in zip(model.weights(), model.biases, model.layers, strict=True):
        rows = np.rint(weight.detach().numpy() * (1 << net.WEIGHT_BITS)).astype(int)
        assert abs(rows).max() < 1 << 15
        if not sections:  # rounding must not bring the means back
            taps = rows.reshape(len(rows), 9, net.INPUTS)
            taps[:, 4, 0] -= taps[:, :, :4].sum((1, 2))
            taps[:, 4, 4:6] -= taps[:, :, 4:6].sum(1)
        biases = np.rint((bias.detach().numpy() * ONE + 0.5) * (1 << net.WEIGHT_BITS)).astype(int)
        sections.append(("{0}x{0}, {1} inputs, {2} outputs".format(*shape), np.column_stack([biases, rows])))
    return sections


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("name", type=click.Choice(list(net.NETWORKS)))
@click.option("--copies", default=3, help="Encodings of each picture, spread over the QPs.")
@click.option("--steps", default=36000)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="A file that keeps the encodings for later runs."
)
def main(folder: Path, name: str, copies: int, steps: int, keep: Path | None) -> None:
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    data = torch.load(keep) if keep and keep.exists() else examples(folder, copies, rng)
    if keep:
        torch.save(data, keep)
    check = batch(data, 512, rng)
    model = Model(whitening(check), name)
    optimisers = [
        torch.optim.Muon(list(model.free)[:-1], lr=0.005, weight_decay=0.01),
        torch.optim.Adam([model.free[-1], *model.biases], lr=0.001),
    ]
    schedules = [torch.optim.lr_scheduler.LinearLR(each, 1, 0.005, steps) for each in optimisers]
    for step in range(1, steps + 1):
        patches = batch(data, BATCH, rng)
        model.zero_grad()
        loss(
            patches, model(patches[:, : net.INPUTS].contiguous(memory_format=torch.channels_last))
        ).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.1)
        for each in (*optimisers, *schedules):
            each.step()
        if step % (steps // 10) == 0:
            with torch.no_grad():
                found = model(check[:, : net.INPUTS])
                click.echo(
                    f"step {step}: {loss(check, found) / loss(check, 0 * found):.4f} of the error is left"
                )
    tables.save(f"{name}_restoration", quantised(model))


if __name__ == "__main__":
    main()
