"""`make fuzz`: decodes spoiled streams with bounds checks on, and saves any that shows a fault."""

import hashlib
import random
import re
import sys
import time
from collections import Counter
from pathlib import Path

import click

sys.path.insert(0, str(Path(__file__).parents[1]))

from fuzz import inter, movies, mutations
from fuzz.checked import CheckedDecoder

TRIES_A_STREAM = 100


def fuzz(decoder, seconds, seed, folder):
    """Returns how often each outcome came, and how many inputs were faults."""
    rng, seen, faults = random.Random(seed), Counter(), 0
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        family = rng.choice([mutations, inter, mutations, inter, movies])
        sound = family.sound_stream(rng.randrange(1 << 20))
        for _ in range(TRIES_A_STREAM):
            mutation = rng.choice(family.MUTATIONS)
            data = mutation(rng, sound)
            outcome = decoder(data, rng.random() < 0.5, rng.choice([1, 1, 1, 3]))
            cause = re.sub(r"frame \d+: |-?\d+", "", outcome.detail)[:70] if outcome.kind == "refused" else ""
            seen[f"{outcome.kind} {cause}"] += 1
            if outcome.is_fault:
                faults += 1
                path = folder / f"{outcome.kind}-{hashlib.sha256(data).hexdigest()[:12]}.bin"
                folder.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
                click.echo(f"{path} ({mutation.__name__}): {outcome.detail.splitlines()[-1]}")
    return seen, faults


@click.command()
@click.option("--minutes", default=20.0, help="How long to run, after compiling.")
@click.option("--seed", type=int, help="Repeats an earlier run; by default a new one.")
@click.option(
    "--output", type=click.Path(path_type=Path), default="build/fuzz", help="Where faults are saved."
)
@click.argument("replay", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(minutes, seed, output, replay):
    """Fuzz the decoder, or decode the saved inputs REPLAY. Exits with 1 if any shows a fault."""
    seed = random.randrange(1 << 32) if seed is None else seed
    with CheckedDecoder() as decoder:
        click.echo("Loading the decoder with bounds checks; the first run compiles it.")
        decoder(mutations.sound_stream(0))
        if replay:
            ways = [(False, 1), (True, 3)]
            outcomes = [(path, decoder(path.read_bytes(), *way)) for path in replay for way in ways]
            for path, outcome in outcomes:
                click.echo(f"{path}: {outcome.kind}: {outcome.detail}")
            sys.exit(any(outcome.is_fault for _, outcome in outcomes))
        click.echo(f"Fuzzing for {minutes:g} minutes with --seed {seed}.")
        seen, faults = fuzz(decoder, 60 * minutes, seed, output)
    for name, count in seen.most_common(12):
        click.echo(f"{count:8} {name}")
    click.echo(f"{seen.total()} inputs, {len(seen)} distinct outcomes, {faults} faults")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
