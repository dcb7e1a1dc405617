"""This makes Markdown tables from the results."""

import re
import statistics
from collections.abc import Callable, Iterable

import numpy as np
from experiments import (
    ANCHOR,
    BARE_ANCHOR,
    BARE_WQ,
    CHOICES,
    JIN_QPS,
    NASER_QPS,
    PARTS,
    PRINTED_ANCHOR,
    PRINTED_WQ,
    WQ,
)
from inputs import sequence_named
from results import Results

from percodec import study
from percodec.study import Row

_JIN_METRICS = ("std", "psnr_y", "ssim", "ms_ssim", "psnr_hvs")
_NASER_METRICS = ("stsim", "ssim", "psnr_y")


def _markdown(header: Iterable[str], lines: Iterable[Iterable[str]]) -> str:
    titles = list(header)
    rule = ["---", *["---:"] * (len(titles) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (titles, rule, *lines))


def pick(rows: Iterable[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(getattr(row, name) == value for name, value in wanted.items())]


def _names(rows: Iterable[Row], field: str) -> list[str]:
    return list(dict.fromkeys(getattr(row, field) for row in rows))


def _at_size(curve: list[Row], size: int, value: Callable[[Row], float]) -> float:
    """The value is interpolated by the logarithm of the size. Outside the curve there is no answer."""
    sizes, values = np.transpose(sorted((np.log(row.bytes), value(row)) for row in curve))
    return float(np.interp(np.log(size), sizes, values, left=np.nan, right=np.nan))


def _against_curve(row: Row, anchor: list[Row]) -> tuple[float, float]:
    """This gives the ratio of StD, and the change in PSNR, at equal rate."""
    std = np.exp(_at_size(anchor, row.bytes, lambda other: np.log(other.metrics["std"])))
    psnr = _at_size(anchor, row.bytes, lambda other: other.metrics["psnr_y"])
    return row.metrics["std"] / std, row.metrics["psnr_y"] - psnr


def _pair_cells(kbps: Iterable[float], psnr: Iterable[float], std: Iterable[float]) -> list[str]:
    (rate, wq_rate), (decibels, wq_decibels), (visible, wq_visible) = kbps, psnr, std
    return [
        f"{rate:.0f}, {wq_rate:.0f}",
        f"{decibels:.2f}, {wq_decibels:.2f}",
        f"{visible:.0f}, {wq_visible:.0f}",
        f"{wq_rate / rate:.2f}",
        f"{wq_decibels - decibels:+.1f}",
        f"{wq_visible / visible:.2f}" if visible else "n/a",
    ]


def _ratios_by_eq18(wq: Row, anchor_std: float, curve: list[Row]) -> list[str]:
    """WQ's StD by eq. 18 is divided by the anchor's: at the paper's QP, and then at equal rate."""
    if not anchor_std:
        return ["n/a", "n/a"]
    score = wq.metrics["std_eq18"]
    at_equal_rate = _against_curve(wq, curve)[0] * score / wq.metrics["std"]
    return [f"{score / anchor_std:.2f}", "n/a" if np.isnan(at_equal_rate) else f"{at_equal_rate:.2f}"]


def printed_points(rows: list[Row]) -> str:
    lines = []
    for clip in _names(rows, "clip"):
        paper = sequence_named(clip)
        pair = [pick(rows, clip=clip, variant=label)[0] for label in (PRINTED_ANCHOR, PRINTED_WQ)]
        psnr, std = ([row.metrics[name] for row in pair] for name in ("psnr_y", "std"))
        printed = _pair_cells(paper.kbps, paper.psnr, paper.std)
        lines.append([f"{paper.names[0]}, paper", str(paper.frames), str(paper.qp), *printed, "", ""])
        ours = _pair_cells([row.kbps or 0 for row in pair], psnr, std)
        with_zeta = _ratios_by_eq18(pair[1], std[0], pick(rows, clip=clip, variant=ANCHOR))
        lines.append([f"{clip}, percodec", str(pair[0].frames), str(paper.qp), *ours, *with_zeta])
    header = ("Sequence", "Frames", "QP", "kbit/s", "PSNR-Y", "StD", "Rate ratio", "PSNR change", "StD ratio")
    return _markdown((*header, "By eq. 18", "By eq. 18, equal rate"), lines)


def equal_rate(rows: list[Row]) -> str:
    lines = []
    for clip in _names(rows, "clip"):
        anchor = pick(rows, clip=clip, variant=ANCHOR)
        points = pick(rows, clip=clip, variant=PRINTED_WQ) + pick(rows, clip=clip, variant=WQ)
        pairs = [_against_curve(row, anchor) for row in points]
        bare, bare_anchor = (pick(rows, clip=clip, variant=label) for label in (BARE_WQ, BARE_ANCHOR))
        pairs.append(_against_curve(bare[0], bare_anchor))
        lines.append([clip, *("n/a" if np.isnan(s) else f"{s:.2f}, {db:+.1f} dB" for s, db in pairs)])
    return _markdown(("Sequence", "zeta 2.5", *(f"`-q {qp}`" for qp in JIN_QPS), "zeta 2.5, bare"), lines)


def _size_ratio(rows: list[Row], label: str, anchor: str, **where: object) -> str:
    pairs = zip(pick(rows, variant=label, **where), pick(rows, variant=anchor, **where), strict=True)
    return f"{statistics.geometric_mean(row.bytes / other.bytes for row, other in pairs):.2f}"


def one_axis(rows: list[Row]) -> str:
    lines = (
        [clip, *(_size_ratio(rows, WQ, ANCHOR, clip=clip, level=qp) for qp in JIN_QPS)]
        for clip in _names(rows, "clip")
    )
    return _markdown(("Sequence", *(f"`-q {qp}`" for qp in JIN_QPS)), lines)


def _time_ratio(rows: list[Row], label: str, anchor: str, field: str) -> str:
    own, other = (sum(getattr(row, field) for row in pick(rows, variant=name)) for name in (label, anchor))
    return f"{own / other:.1f}" if other else "n/a"


def _rate_cells(table: study.BdTable, label: str, metrics: tuple[str, ...]) -> list[str]:
    rates = table.rates[label]
    marks = {name: "\\*" if table.is_doubtful(label, name) else "" for name in rates}
    return [f"{rates[name]:+.1f}{marks[name]}" if name in rates else "n/a" for name in metrics]


def _template_share(rows: list[Row]) -> str:
    blocks = sum(sum(row.counts["prediction_sizes"].values()) for row in rows)
    return f"{sum(row.counts['modes']['template'] for row in rows) / blocks:.0%}"


def _ablation(rows: list[Row], anchor: str, labels: list[str], shown: str) -> str:
    table = study.bd_table([row for row in rows if row.variant in (anchor, *labels)], anchor, _JIN_METRICS)
    lines = (
        [
            shown.format(label),
            *_rate_cells(table, label, _JIN_METRICS),
            _template_share(pick(rows, variant=label)),
            *(_time_ratio(rows, label, anchor, field) for field in ("encode_seconds", "decode_seconds")),
        ]
        for label in labels
    )
    titles = (study.METRICS[name].title for name in _JIN_METRICS)
    return _markdown(("", *titles, "Template blocks", "Encode time", "Decode time"), lines)


def parts(rows: list[Row]) -> str:
    return _ablation(rows, ANCHOR, [variant.label for variant in PARTS], "{}")


def choices(rows: list[Row]) -> str:
    return _ablation(rows, WQ, [variant.label for variant in CHOICES], "`{}`")


def texture_sizes(rows: list[Row]) -> str:
    anchor, *labels = _names(rows, "variant")
    lines = ([label, *(_size_ratio(rows, label, anchor, level=qp) for qp in NASER_QPS)] for label in labels)
    return _markdown(("", *(f"QP {qp}" for qp in NASER_QPS)), lines)


def texture_scores(rows: list[Row]) -> str:
    def means(label: str, qp: int) -> str:
        found = pick(rows, variant=label, level=qp)
        stsim, ssim, psnr = (statistics.fmean(row.metrics[name] for row in found) for name in _NASER_METRICS)
        return f"{stsim:.3f}, {ssim:.3f}, {psnr:.1f}"

    qps = NASER_QPS[2:]
    lines = ([label, *(means(label, qp) for qp in qps)] for label in _names(rows, "variant"))
    return _markdown(("", *(f"QP {qp}" for qp in qps)), lines)


def texture_rates(rows: list[Row]) -> str:
    table = study.bd_table(rows, metrics=_NASER_METRICS)
    lines = (
        [
            label,
            *_rate_cells(table, label, _NASER_METRICS),
            _time_ratio(rows, label, table.anchor, "encode_seconds"),
        ]
        for label in table.rates
    )
    return _markdown(("", *(study.METRICS[name].title for name in _NASER_METRICS), "Encode time"), lines)


TABLES: dict[str, tuple[str, Callable[[list[Row]], str], str]] = {
    "printed": ("jin", printed_points, "The anchor, and then WQ at zeta 2.5 (Jin's figures 7, 9 and 10)"),
    "equal-rate": ("jin", equal_rate, "WQ's StD over the anchor's, and its change in PSNR, at equal rate"),
    "one-axis": ("jin", one_axis, "WQ's size over the anchor's at one QP"),
    "parts": ("ablation", parts, "Jin's three parts: BD-rates in %, and times, against paper_anchor"),
    "choices": ("ablation", choices, "Jin's variants: BD-rates in %, and times, against paper_wq"),
    "texture-sizes": ("naser", texture_sizes, "Naser's experiments: size over plain HEVC's at one QP"),
    "texture-scores": ("naser", texture_scores, "Naser's experiments: mean STSIM, SSIM and PSNR at one QP"),
    "texture-rates": ("naser", texture_rates, "Naser's experiments: BD-rates in %, and times, against hevc"),
}


def all_tables(results: Results) -> str:
    found = [(make, title, results[name]) for name, make, title in TABLES.values() if results.get(name)]
    return "\n".join(f"## {title}\n\n{make(rows)}\n" for make, title, rows in found)


def refreshed(page: str, results: Results) -> str:
    """The page gets a new table between each `<!-- table NAME -->` and `<!-- end -->`."""

    def fill(match: re.Match[str]) -> str:
        experiment, make, _ = TABLES[match[1]]
        return f"<!-- table {match[1]} -->\n{make(results[experiment])}\n<!-- end -->"

    return re.sub(r"<!-- table (\S+) -->.*?<!-- end -->", fill, page, flags=re.DOTALL)
