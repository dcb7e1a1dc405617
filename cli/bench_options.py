"""These are pcbench's options for a study, and the parsers of their values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import click


@dataclass(frozen=True, kw_only=True)
class Study:
    inputs: tuple[str, ...]
    configs: tuple[str, ...]
    peers: tuple[str, ...]
    sweeps: tuple[str, ...]
    qp: str | None
    zeta: str | None
    changes: dict[str, str]
    metrics: list[str]
    out: str
    jobs: int | None
    scheduler: str | None
    frames_per_run: int


def assignment(text: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not (key and sign and value):
        raise click.UsageError(f"{text!r} should be KEY=VALUE, as in LambdaScale=0.8")
    return key.strip(), value.strip()


def numbers(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise click.UsageError(f"{text!r} should be numbers with commas between, as in 27,32,37,42")
    return values
