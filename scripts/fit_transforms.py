"""Fits the secondary transforms.

    python scripts/fit_transforms.py FOLDER [--anew]

Codes the folder's photographs with the present table. Then it takes turns, as k-means does: each luma block
goes to the transform that the encoder would guess for it, and each rotation becomes the principal axes of
its blocks. Choices and table shape each other, so run it a few times, with fit_logits.py after each. Every
fourth picture is held out. The table is part of the format: streams written with another do not decode.
"""

from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import tables
from numpy.typing import NDArray

from percodec import trained
from percodec.encoder.picture import EncodedPicture
from percodec.encoder.search.guesses import slopes
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.threads import share, usable_cores
from percodec.tools import secondary
from percodec.tools.frame import BLOCK_SIZES, DIAGONAL, HEVC_MODES, LUMA_BIT, MODE_INTER, SIZE_START
from percodec.tools.quantise import FLAT_FACTOR
from percodec.tools.reconstruct import LUMA_TRANSFORMS, TRELLIS_STEP_BITS
from percodec.tools.secondary import MATRIX_BITS, PRIMARIES, ROTATIONS, SETS, SUPPORTS
from percodec.tools.transform import BASES, basis

PRICE = 3.9  # bits per squared step of the trellis
LOSING_BITS = 2  # a block whose best rotation costs so much more than none is left out of the fit
PRIOR = 30  # the weight, in blocks, that draws a rotation toward the axes of its whole set


class Blocks(NamedTuple):
    """Mirrored where their mode is."""

    supports: NDArray[np.float32]  # by block, primary and place, in steps
    rests: NDArray[np.float32]  # the cost of the other coefficients, by block and primary
    sets: NDArray[np.uint8]
    held: NDArray[np.bool_]


def guessed_cost(values: NDArray[Any], slope: NDArray[Any]) -> NDArray[np.float32]:
    """As the encoder guesses it: the bits of a float are its logarithm, in straight pieces."""
    grown = values * values * (PRICE / slope).astype(np.float32) + np.float32(1)
    return np.asarray(
        (grown.view(np.int32) - (127 << 23)).astype(np.float32) @ (slope / 2**23).astype(np.float32)
    )


def luma_blocks(source: Plane, encoded: EncodedPicture, size: int, held: bool) -> Blocks:
    """Those of one size that have levels."""
    assert encoded.frame is not None and encoded.prediction is not None
    frame = encoded.frame
    rows, columns = (side // size for side in source.shape)
    log2 = size.bit_length() - 1
    units = array_of(frame.work.units)[:: size // 4, :: size // 4][:rows, :columns]
    chosen = (units["tu_log2"] == log2) & (units["coded"] & ~units["transform_skip"] & LUMA_BIT > 0)
    chosen &= units["splits"] == 0
    area, units = np.s_[: rows * size, : columns * size], units[chosen]
    residuals = source[area].astype(np.float32) - encoded.prediction[area]
    residuals = residuals.reshape(rows, size, columns, size).swapaxes(1, 2)[chosen]
    mirrored = (units["mode"] > DIAGONAL) & (units["mode"] < HEVC_MODES)
    residuals[mirrored] = residuals[mirrored].swapaxes(1, 2)
    residuals /= 2 ** ((units["qp"][:, None, None] - 4) / 6 + frame.sequence.bit_depth - 8)
    steps = array_of(frame.layers[0].factors)[SIZE_START[log2] :][: size * size] / FLAT_FACTOR
    steps = (steps * frame.tools.trellis_step / 2**TRELLIS_STEP_BITS * 64 * 64 * size).astype(np.float32)
    bases = [basis(which, size).astype(np.float32) for which in range(BASES)]
    kinds = [divmod(LUMA_TRANSFORMS[primary], BASES) for primary in range(PRIMARIES)]
    values = np.stack([bases[down] @ residuals @ bases[across].T for down, across in kinds], 1)
    values = values.reshape(-1, PRIMARIES, size * size) / steps
    places = secondary.support_places(size)[: size * size]
    rests = guessed_cost(np.delete(values, places, 2), np.delete(slopes(size, size), places))
    sets = np.where(
        units["pred_mode"] >= MODE_INTER, secondary.COPIED_SET, array_of(secondary.SET_OF_MODE)[units["mode"]]
    )
    return Blocks(values[..., places], rests, sets.astype(np.uint8), np.full(len(sets), held))


def principal_axes(covariance: NDArray[Any]) -> NDArray[Any]:
    axes = np.linalg.eigh(covariance)[1][:, ::-1].T
    return np.asarray(axes * np.sign(axes[np.arange(len(axes)), abs(axes).argmax(1)])[:, None])


def costs_with(matrices: NDArray[Any], blocks: Blocks, slope: NDArray[Any]) -> NDArray[np.float32]:
    """By block, primary and rotation; the first is none."""
    costs = np.zeros((len(blocks.sets), PRIMARIES, 1 + ROTATIONS), np.float32)
    for primary, rotation in np.ndindex(costs.shape[1:]):
        values = blocks.supports[:, primary]
        values = values @ matrices[primary, rotation - 1].T if rotation else values
        costs[:, primary, rotation] = guessed_cost(values, slope) + blocks.rests[:, primary]
    return costs


def fit_set(matrices: NDArray[Any], blocks: Blocks, slope: NDArray[Any], turns: int, anew: bool) -> None:
    """Moves one set's matrices."""
    # Each block counts alike, however large its levels are.
    even = blocks.supports / np.sqrt((blocks.supports**2).mean(2, keepdims=True) + np.float32(0.3))
    priors = [PRIOR * each.T @ each / len(each) for each in even.swapaxes(0, 1)]
    for turn in range(turns):
        costs = costs_with(matrices, blocks, slope)
        if anew and turn == 0:
            costs[..., 1:] = costs[..., :1] - np.random.default_rng(0).random(costs[..., 1:].shape)
        rotated = costs[..., 1:].reshape(len(costs), -1)
        chosen = np.where(rotated.min(1) < costs[..., 0].min(1) + LOSING_BITS, rotated.argmin(1), -1)
        for number, (primary, rotation) in enumerate(np.ndindex(PRIMARIES, ROTATIONS)):
            own = even[chosen == number, primary]
            matrices[primary, rotation] = principal_axes(own.T @ own + priors[primary])


def fit_group(matrices: NDArray[Any], blocks: Blocks, size: int, turns: int, anew: bool) -> None:
    slope = slopes(size, size)[secondary.support_places(size)[: size * size]]

    def fit_one(number: int) -> NDArray[Any]:
        """Returns the costs without rotations and with them, of the fitted blocks and the held-out ones."""
        fitted, held = (
            Blocks(*(a[(blocks.sets == number) & (blocks.held == h)] for a in blocks)) for h in (0, 1)
        )
        if len(fitted.sets):
            fit_set(matrices[number], fitted, slope, turns, anew)
        costs = [costs_with(matrices[number], part, slope) for part in (fitted, held)]
        return np.array([(each[..., 0].min(1).sum(), each.min((1, 2)).sum()) for each in costs])

    plain, rotated = np.sum(share(fit_one, range(SETS), usable_cores()), 0).T
    fitted, held = 100 * (1 - rotated / np.maximum(plain, 1))
    click.echo(
        f"{len(blocks.sets)} blocks from {size}: {fitted:.1f}% saved where fitted, {held:.1f}% held out"
    )


def coded_blocks(folder: Path, copies: int, seed: int) -> list[Blocks]:
    """For each group of sizes."""

    def blocks_of(job: tables.Job) -> list[Blocks]:
        planes, _, encoded = tables.code(job.rgb, job.settings, video=True)
        return [luma_blocks(planes[0], encoded, size, job.held) for size in BLOCK_SIZES]

    found = share(blocks_of, tables.photo_jobs(folder, copies, np.random.default_rng(seed)), usable_cores())
    groups = ([each for own in found for each in own[part]] for part in (np.s_[:1], np.s_[1:2], np.s_[2:]))
    return [Blocks(*map(np.concatenate, zip(*group, strict=True))) for group in groups]


def fit(groups: list[Blocks], turns: int, anew: bool) -> None:
    table = trained.read_array("secondary_transforms").copy()
    for whole, blocks, size in zip(
        secondary.split_groups(table), groups, BLOCK_SIZES[: len(SUPPORTS)], strict=True
    ):
        matrices = whole.astype(np.float32) / 2**MATRIX_BITS
        fit_group(matrices, blocks, size, turns, anew)
        whole[:] = np.rint(matrices * 2**MATRIX_BITS)
    np.save(trained.FOLDER / "secondary_transforms.npy", table)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--anew", is_flag=True, help="Start from a random choice, not from the present table.")
@click.option("--copies", default=6, help="Encodings of each picture, spread over the QPs.")
@click.option("--turns", default=12)
@click.option("--seed", default=0)
def main(folder: Path, anew: bool, copies: int, turns: int, seed: int) -> None:
    fit(coded_blocks(folder, copies, seed), turns, anew)


if __name__ == "__main__":
    main()
