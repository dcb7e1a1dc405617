"""BD-rates: how many more bytes a variant needs than the anchor, at equal quality."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from percodec.errors import SettingsError
from percodec.study.metrics import PERCEPTUAL, REPORTED
from percodec.study.rows import Row, curves, measured, printable

MIN_OVERLAP = 0.5  # of the range of quality that the two curves span together
MEAN = "perceptual"  # the column for the mean over PERCEPTUAL

Rates = dict[str, float]  # in percent, by metric; absent where there is none


class BdRate(NamedTuple):
    percent: float | None
    overlap: float


def _front(rows: Iterable[Row], name: str) -> tuple[list[int], list[float]]:
    """Sizes and qualities, without the points that a smaller one matches: the curve must rise."""
    metric, sizes, qualities = REPORTED[name], list[int](), list[float]()
    scored = [row for row in rows if name in row.metrics and not metric.is_perfect(row.metrics[name])]
    for size, loss in sorted((row.bytes, -metric.quality(row.metrics[name])) for row in scored):
        if not qualities or -loss > qualities[-1]:
            sizes.append(size)
            qualities.append(-loss)
    return sizes, qualities


def bd_rate(anchor: Iterable[Row], test: Iterable[Row], metric: str) -> BdRate:
    """Between two curves of one clip, by piecewise cubic interpolation, as in JVET's common conditions."""
    import bjontegaard  # brings in pyplot, which workers need not wait for

    (anchor_sizes, first), (test_sizes, second) = _front(anchor, metric), _front(test, metric)
    if (
        min(len(first), len(second)) < 2
        or (common := min(first[-1], second[-1]) - max(first[0], second[0])) <= 0
    ):
        return BdRate(None, 0.0)
    percent = bjontegaard.bd_rate(
        anchor_sizes, first, test_sizes, second, "pchip", require_matching_points=False, min_overlap=0
    )
    return BdRate(float(percent), common / (max(first[-1], second[-1]) - min(first[0], second[0])))


def mean_rate(percents: Iterable[float]) -> float:
    """Geometric, so that half and twice the size cancel."""
    return 100 * (statistics.geometric_mean(1 + percent / 100 for percent in percents) - 1)


def title(column: str) -> str:
    return "Perceptual" if column == MEAN else REPORTED[column].title


@dataclass
class BdTable:
    anchor: str
    columns: list[str]
    rates: dict[str, Rates] = field(default_factory=dict)  # by variant: the mean over the clips
    clips: dict[str, dict[str, Rates]] = field(default_factory=dict)  # by variant, and then by clip
    doubtful: set[tuple[str, str, str]] = field(default_factory=set)  # (variant, clip, column)
    warnings: list[str] = field(default_factory=list)

    def is_doubtful(self, variant: str, column: str, clip: str | None = None) -> bool:
        clips = self.clips[variant] if clip is None else [clip]
        return any((variant, name, column) in self.doubtful for name in clips)

    def _cells(self) -> list[list[str]]:
        lines = [["", *map(title, self.columns)]]
        for variant, rates in self.rates.items():
            cells = [
                f"{rates[column]:+.1f}" + "*" * self.is_doubtful(variant, column)
                if column in rates
                else "n/a"
                for column in self.columns
            ]
            lines.append([printable(variant), *cells])
        return lines

    def text(self) -> str:
        lines = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        body = [
            "  ".join([name.ljust(first), *(cell.rjust(w) for cell, w in zip(cells, widths, strict=True))])
            for name, *cells in lines
        ]
        heading = f"BD-rate in % against {printable(self.anchor)} (negative: fewer bytes at equal quality)"
        return "\n".join([heading, *body, *["* the curves hardly overlap"] * ("*" in "".join(body))])

    def markdown(self) -> str:
        escapes = str.maketrans({char: "\\" + char for char in "\\|*<[`"})
        header, *body = ([cell.translate(escapes) for cell in line] for line in self._cells())
        rule = ["---", *["---:"] * len(self.columns)]
        return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *body))


def bd_table(rows: Sequence[Row], anchor: str | None = None, metrics: Iterable[str] = REPORTED) -> BdTable:
    """Every variant against `anchor`, by default the first, on the metrics that the rows have."""
    variants = list(dict.fromkeys(row.variant for row in rows))
    anchor = variants[0] if anchor is None and variants else anchor
    if anchor not in variants:
        raise SettingsError(f"the study has no variant {anchor!r}; it has {', '.join(variants) or 'none'}")
    names = [name for name in measured(rows, metrics) if REPORTED[name].kind != "artefact"]
    table = BdTable(str(anchor), [MEAN] * (set(PERCEPTUAL) <= set(names)) + names)
    found = curves(rows)
    for variant in variants:
        if variant == anchor:
            continue
        clips = table.clips[variant] = {}
        for clip in dict.fromkeys(row.clip for row in rows if row.variant == variant):
            pair = found.get((clip, table.anchor), []), found.get((clip, variant), [])
            clips[clip] = _clip_rates(table, variant, clip, *pair)
        columns = {name: [rates[name] for rates in clips.values() if name in rates] for name in table.columns}
        table.rates[variant] = {name: mean_rate(values) for name, values in columns.items() if values}
    return table


def _clip_rates(table: BdTable, variant: str, clip: str, anchor: list[Row], test: list[Row]) -> Rates:
    place = f"{variant} on {clip}"
    if min(len(anchor), len(test)) < 2:
        table.warnings.append(f"{place} is left out: a BD-rate needs two points from it and from the anchor")
        return {}
    results = {name: bd_rate(anchor, test, name) for name in table.columns if name in test[0].metrics}
    rates = {name: result.percent for name, result in results.items() if result.percent is not None}
    poor = [name for name, result in results.items() if result.overlap < MIN_OVERLAP]
    if poor:
        least = math.floor(100 * min(results[name].overlap for name in poor))
        table.warnings.append(
            f"{place} hardly overlaps {table.anchor} in {', '.join(map(title, poor))} "
            f"(as little as {least}% of their range); add levels, or move them"
        )
    if all(name in rates for name in PERCEPTUAL):
        rates[MEAN] = mean_rate(rates[name] for name in PERCEPTUAL)
    doubtful = [*poor, MEAN] if set(poor) & set(PERCEPTUAL) else poor
    table.doubtful |= {(variant, clip, name) for name in doubtful}
    return rates
