"""The manual's tables, worked out from the points in docs/results."""

import re
import statistics
from collections.abc import Callable, Iterable
from functools import cache, partial

from sets import PRESETS, SCORES, SETS, SPEED, WORST, Line, read_lines

from percodec import study
from percodec.study.bdrate import MEAN, MIN_OVERLAP, mean_rate, title

# The README's rows: a title, a set, and its coder for each column, or None.
_HEADLINE_COLUMNS = ("percodec, slow", "percodec, medium", "percodec as HEVC", "VVenC", "AV1")
_HEADLINES = (
    (
        "camera footage, against SVT-AV1 preset 6",
        "camera_video",
        ("default slow", "default medium", "hevc_perceptual medium", "VVenC medium", "SVT-AV1 preset 2"),
    ),
    (
        "small clips, against x265",
        "video",
        ("default slow", "default medium", "hevc_perceptual medium", "VVenC slow", "SVT-AV1 preset 2"),
    ),
    (
        "a screen recording, against x265",
        "screen_video",
        ("default slow", None, None, "VVenC slow", "SVT-AV1 preset 2"),
    ),
    (
        "photographs, against x265",
        "photographs",
        ("default slow", "default medium", "hevc_perceptual slow", "VVenC slow", "libaom"),
    ),
    ("screenshots, against x265", "screenshots", ("default slow", None, None, "VVenC slow", "libaom")),
    ("RGB stills, against AVIF", "stills", ("default slow", None, None, None, None)),
)


def _bd_rate(anchor: list[Line], test: list[Line], score: str) -> float:
    metric = "ms_ssim" if score == WORST else score

    def curve(lines: list[Line]) -> list[study.Row]:
        blank = partial(study.Row, clip="", variant="", level=0, setting="")
        return [blank(bytes=int(line["bytes"]), metrics={metric: float(line[score])}) for line in lines]

    percent, overlap = study.bd_rate(curve(anchor), curve(test), metric)
    if percent is None or overlap < MIN_OVERLAP / 2:
        raise ValueError(f"{test[0]['coder']} hardly overlaps the anchor on {test[0]['input']} in {score}")
    return percent


@cache
def bd_rates(name: str, pair: tuple[str, ...] = ()) -> dict[str, dict[str, float]]:
    """Compares the coders of a set, or a `pair`, with the first, as the geometric mean over the inputs."""
    lines, (anchor, *coders) = read_lines(name), pair or [coder.label for coder in SETS[name]]
    inputs = dict.fromkeys(line["input"] for line in lines)
    scores = [score for score in (*SCORES, WORST) if score in lines[0]]

    def points(coder: str, input: str) -> list[Line]:
        return [line for line in lines if (line["coder"], line["input"]) == (coder, input)]

    table = {}
    for coder in coders:
        rates = {
            score: mean_rate([_bd_rate(points(anchor, each), points(coder, each), score) for each in inputs])
            for score in scores
        }
        table[coder] = {MEAN: mean_rate(rates[score] for score in study.PERCEPTUAL)} | rates
    return table


def mean_seconds(step: str) -> dict[str, float]:
    """Gives each coder's time for a step of scripts/bench_video.py, as the geometric mean over the inputs."""
    lines = [line for line in read_lines(SPEED) if line["step"] == step]
    return {
        coder: statistics.geometric_mean(float(line["seconds"]) for line in lines if line["coder"] == coder)
        for coder in dict.fromkeys(line["coder"] for line in lines)
    }


def is_ours(coder: str) -> bool:
    return coder.split()[0] in ("default", "hevc_perceptual")


def _shown(coder: str) -> str:
    return "`{}`, {}".format(*coder.split()) if is_ours(coder) else coder


def _markdown(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    titles = ["", *header]
    rule = ["---", *["---:"] * (len(titles) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (titles, rule, *rows))


def _set_table(name: str) -> str:
    table = bd_rates(name)
    columns = ["Worst frames" if score == WORST else title(score) for score in next(iter(table.values()))]
    return _markdown(
        columns, ([_shown(coder), *(f"{rate:+.1f}" for rate in own.values())] for coder, own in table.items())
    )


def _headline_table() -> str:
    rows = (
        [label, *(f"{bd_rates(name)[coder][MEAN]:+.0f}%" if coder else "" for coder in coders)]
        for label, name, coders in _HEADLINES
    )
    return _markdown(_HEADLINE_COLUMNS, rows)


def _speed_table() -> str:
    """Each of ours was timed after its peer."""
    rows, peer, seconds = [], "", mean_seconds("encode")
    for coder in seconds:
        if is_ours(coder):
            size = bd_rates(PRESETS, (peer, coder))[coder][MEAN]
            rows.append(
                [f"{_shown(coder)}, beside {peer}", f"{seconds[coder] / seconds[peer]:.2f}", f"{size:+.0f}%"]
            )
        else:
            peer = coder
    return _markdown(("Time to encode", "Bytes at equal quality"), rows)


TABLES: dict[str, Callable[[], str]] = {"headlines": _headline_table, SPEED: _speed_table}
TABLES |= {name: partial(_set_table, name) for name in SETS}
PAGES = ("README.md", "docs/video.md", "docs/compression.md", "docs/speed.md")


def refreshed(page: str) -> str:
    """The page with a new table between each `<!-- table NAME -->` and `<!-- end -->`."""
    return re.sub(
        r"(<!-- table (\S+) -->).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{TABLES[match[2]]()}\n{match[3]}",
        page,
        flags=re.DOTALL,
    )
