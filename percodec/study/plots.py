"""Plots as files: quality against rate, and quality and bytes frame by frame."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from percodec.errors import SettingsError
from percodec.media.common import PathName
from percodec.study.metrics import REPORTED, select
from percodec.study.rows import Row, curves, nearest_in_size, printable
from percodec.study.store import write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Okabe and Ito's colours, which stay apart under colour blindness, after a grey for the anchor.
COLOURS = ("#555555", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
RATES = {"bpp": "bits per pixel", "kbps": "kbit/s", "bytes": "bytes"}

_BYTES = "bytes"  # a panel beside those of the metrics
_MARKERS = "os^Dv"
_PANEL_INCHES = (4.2, 3.1)


def plot(
    rows: Sequence[Row],
    metrics: str | Iterable[str],
    path: PathName,
    *,
    clips: Iterable[str] | None = None,
    rate: str = "bpp",
    columns: int | None = None,
    by_frame: bool = False,
) -> None:
    """Write .svg, .png or .pdf, with a panel for each clip and metric, and a curve for each variant.

    With `by_frame` the panels show each frame's score and bytes, for one point of each variant.
    """
    from matplotlib import rc_context  # workers need not wait for it
    from matplotlib.figure import Figure

    kind, names = (
        Path(path).suffix.lower()[1:],
        select([metrics] if isinstance(metrics, str) else metrics, REPORTED),
    )
    if kind not in ("svg", "png", "pdf") or rate not in RATES:
        raise SettingsError(f"cannot plot {rate} in {path}; plot {', '.join(RATES)} in .svg, .png or .pdf")
    scored = {(row.clip, name) for row in rows for name in (row.frame_metrics if by_frame else row.metrics)}
    if by_frame:
        scored |= {(clip, _BYTES) for clip, _ in scored}
        names += (_BYTES,) * any(name in names for _, name in scored)
    chosen = dict.fromkeys(row.clip for row in rows) if clips is None else clips
    panels = [(clip, name) for clip in chosen for name in names if (clip, name) in scored]
    if not panels:
        raise SettingsError(f"no chosen clip has {', '.join(names)}; run the study with that metric")
    across = min(columns or (len(names) if 1 < len(names) <= 4 else 3), len(panels))
    down = math.ceil(len(panels) / across)
    # The salt, and having no date, make the same rows give the same file.
    with rc_context(
        {"text.parse_math": False, "svg.hashsalt": "percodec", "svg.fonttype": "none", "font.size": 9}
    ):
        figure = Figure((across * _PANEL_INCHES[0], down * _PANEL_INCHES[1] + 0.4), layout="constrained")
        lines: dict[str, Line2D] = {}
        for index, (clip, name) in enumerate(panels):
            axes = figure.add_subplot(down, across, index + 1)
            lines |= _draw_frames(axes, rows, clip, name) if by_frame else _draw(axes, rows, clip, name, rate)
            axes.set_title(printable(clip))
            axes.grid(color="#e4e4e4", linewidth=0.6)
            axes.spines[["top", "right"]].set_visible(False)
        labels = [printable(label) for label in lines]
        figure.legend(
            list(lines.values()), labels, loc="outside upper center", ncols=2 * across, frameon=False
        )
        file = io.BytesIO()
        dates = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
        figure.savefig(file, format=kind, dpi=130, metadata=dates.get(kind))
    write_file(Path(path), file.getvalue())


def _draw(axes: Axes, rows: Sequence[Row], clip: str, name: str, rate: str) -> dict[str, Line2D]:
    from matplotlib import ticker

    metric, found, lines = REPORTED[name], curves(rows), {}
    for index, variant in enumerate(dict.fromkeys(row.variant for row in rows)):
        curve = found.get((clip, variant), [])
        curve = [row for row in curve if name in row.metrics and not metric.is_perfect(row.metrics[name])]
        rates = [getattr(row, rate) for row in curve]
        if None in rates:
            raise SettingsError(f"{clip} has no frame rate, and so no kbit/s; plot bpp")
        if curve:
            style = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
            values = [metric.plotted(row.metrics[name]) for row in curve]
            lines[variant] = axes.plot(rates, values, markersize=3.5, linewidth=1.3)[0]
            lines[variant].set(**style)
    axes.set(xlabel=RATES[rate], ylabel=metric.axis, xscale="log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(5)
    )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    return lines


def frame_scores(row: Row, name: str) -> list[float | None]:
    """As they are plotted. A frame with no error has no place on the axis."""
    metric = REPORTED[name]
    return [None if metric.is_perfect(x) else metric.plotted(x) for x in row.frame_metrics.get(name, ())]


def _draw_frames(axes: Axes, rows: Sequence[Row], clip: str, name: str) -> dict[str, Line2D]:
    from matplotlib import ticker

    variants, lines = list(dict.fromkeys(row.variant for row in rows)), {}
    for row in nearest_in_size(rows, clip):
        values = row.frame_bytes if name == _BYTES else frame_scores(row, name)
        style = {"color": COLOURS[variants.index(row.variant) % len(COLOURS)], "marker": "."}
        label = f"{row.setting}, {row.bytes:,} bytes"
        lines[row.variant] = axes.plot(np.array(values, float), markersize=3, linewidth=1, label=label)[0]
        lines[row.variant].set(**style)
    if name == _BYTES:
        axes.set(xlabel="frame", ylabel="bytes", yscale="log")
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        axes.legend(fontsize=7, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    else:
        axes.set(xlabel="frame", ylabel=REPORTED[name].axis)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return lines
