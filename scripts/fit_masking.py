"""Fits the masking network to four perceptual metrics. Needs PyTorch: pip install ".[train]".

    python scripts/fit_masking.py FOLDER

Codes the folder's PNG files at two QPs. A metric's gradient says what share of the loss between them is due
to each area and band of frequencies. The network is fitted so that importance times the growth of the squared
error predicts that share. Every fourth picture is held out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import tables
import torch
from numpy.typing import NDArray
from scipy.fft import dctn, idctn
from soft_metrics import METRICS
from torch import Tensor
from torch.nn import functional

from percodec.perception import masking
from percodec.perception.masking import BLUE, COARSE, FINE, RED
from percodec.picture import Format, Plane
from percodec.settings import Settings

SIDE = 512  # of the crops; a smaller picture is left out
QPS, REACH = ((22, 32), (32, 42)), 4
BANDS = ((FINE, FINE, COARSE, COARSE, COARSE), (BLUE,) * 3, (RED,) * 3)  # octaves of each plane, from the top
KIND_OF_BAND = [kind for plane in BANDS for kind in plane]
# Shares leave a picture's mean importance free, which sets what a QP means. It is held to this power law.
POWER, PIVOT = 0.18, 100
BATCH = 12


@dataclass
class Example:
    number: int  # of the picture
    qp: int
    planes: tuple[Plane, ...]
    shares: NDArray[Any]  # by band and area
    energies: NDArray[Any]  # the growth of the squared error, likewise


def bands(plane: NDArray[Any], count: int) -> NDArray[Any]:
    """Overlapping octaves, whose energies add up to the plane's."""
    radius = np.hypot(*np.ogrid[0 : 1 : 1j * plane.shape[0], 0 : 1 : 1j * plane.shape[1]])
    octave, spectrum = np.clip(np.log2(4 * masking.FINE_FROM / (radius + 1e-9)), 0, count - 1), dctn(plane)
    return np.stack([idctn(spectrum * np.maximum(1 - abs(octave - band), 0) ** 0.5) for band in range(count)])


def products(first: Sequence[Tensor], second: Sequence[Tensor]) -> NDArray[Any]:
    """Of two pictures, summed for each band and area."""
    areas, summed = SIDE // masking.AREA, []
    for a, b, kinds in zip(first, second, BANDS, strict=True):
        product = bands(a.detach().numpy(), len(kinds)) * bands(b.detach().numpy(), len(kinds))
        summed.append(product.reshape(len(kinds), areas, len(a) // areas, areas, -1).sum((2, 4)))
    return np.concatenate(summed).astype(np.float32)


def whole(planes: Sequence[Tensor]) -> Tensor:
    return torch.cat([functional.interpolate(p[None, None], (SIDE, SIDE), mode="bicubic") for p in planes], 1)


def examples(folder: Path, rng: np.random.Generator) -> Iterator[Example]:
    for number, rgb in enumerate(tables.pictures(folder, screen=False)):
        for low, high in QPS if min(rgb.shape[:2]) >= SIDE else ():
            qp = int(rng.integers(low, high))
            (planes, _, fine), (_, _, coarse) = (
                tables.code(rgb[:SIDE, :SIDE], Settings(qp=each, preset="fast"), video=True)
                for each in (qp - REACH, qp + REACH)
            )
            source, *pair = (
                [torch.tensor(plane / 4).float() for plane in each]
                for each in (planes, fine.stored.planes, coarse.stored.planes)
            )
            change = [b - a for a, b in zip(*pair, strict=True)]
            middle = [((a + b) / 2).requires_grad_() for a, b in zip(*pair, strict=True)]
            error = [b - a for a, b in zip(source, middle, strict=True)]
            losses = (metric(whole(source), whole(middle)).sum() for metric in METRICS)
            due = [products(torch.autograd.grad(loss, middle), change) for loss in losses]
            yield Example(number, qp, planes, np.mean([d / d.sum() for d in due], 0), products(error, change))


class Model(torch.nn.Module):
    def __init__(self, data: list[Example]) -> None:
        super().__init__()
        format = Format(width=SIDE, height=SIDE, bit_depth=10)
        maps = (
            [masking.features(tuple(p.astype(np.int16) for p in e.planes), format) for e in data],
            [e.shares for e in data],
            [e.energies for e in data],
        )
        self.features, self.shares, self.energies = (torch.tensor(np.stack(m)).flatten(2).mT for m in maps)
        self.energies = self.energies / self.energies.sum((1, 2), keepdim=True)
        self.qps = torch.tensor([(e.qp - 32) / 6 for e in data])[:, None, None]
        self.first = torch.nn.Linear(masking.FEATURES, masking.HIDDEN)
        self.second = torch.nn.Linear(masking.HIDDEN, len(masking.KINDS))
        self.second.weight.data *= 0
        # Each band's own weight is the curve's affair, so it is fitted apart and thrown away.
        self.curve = torch.nn.Parameter(torch.log2(self.shares.sum((0, 1)) / self.energies.sum((0, 1))))
        self.by_qp = torch.nn.Parameter(torch.zeros(len(KIND_OF_BAND)))

    def losses(self, which: Tensor) -> tuple[Tensor, Tensor]:
        """The cross-entropy of the shares, in bits, and how far the mean importance has strayed."""
        octaves = self.second(self.first(self.features[which]).relu())
        weights = octaves[..., KIND_OF_BAND] + self.curve + self.by_qp * self.qps[which]
        entropy = (weights.exp2() * self.energies[which]).sum((1, 2)).log2()
        entropy = entropy - (self.shares[which] * weights).sum((1, 2))
        strayed = octaves.mean(1) + POWER * (self.features[which, :, :1].mean(1) + 6 - np.log2(PIVOT))
        luma = strayed[:, [COARSE, FINE]].mean(1)
        return entropy.mean(), luma.square().mean() + strayed.mean(0).square().sum()


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--steps", default=1500)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="A file that keeps the encodings for later runs."
)
def main(folder: Path, steps: int, keep: Path | None) -> None:
    torch.manual_seed(0)
    data = tables.kept(keep, lambda: list(examples(folder, np.random.default_rng(0))))
    is_held = torch.tensor([each.number % 4 == 0 for each in data])
    fitted, held, model = (~is_held).nonzero()[:, 0], is_held.nonzero()[:, 0], Model(data)
    before = [model.losses(which)[0].item() for which in (fitted, held)]
    optimiser = torch.optim.Adam(model.parameters(), 0.02)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0.02, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        entropy, strayed = model.losses(fitted[torch.randint(len(fitted), (BATCH,))])
        (entropy + 0.2 * strayed).backward()
        optimiser.step()
        schedule.step()
    for name, which, start in zip(("fitted", "held out"), (fitted, held), before, strict=True):
        click.echo(f"{name}: {start - model.losses(which)[0].item():.3f} bits better than no masking")
    rows = [
        row for layer in (model.first, model.second) for row in torch.column_stack([layer.bias, layer.weight])
    ]
    masking.WEIGHTS_FILE.write_text(
        "".join(" ".join(f"{x:.3f}" for x in row.tolist()) + "\n" for row in rows)
    )


if __name__ == "__main__":
    main()
