"""Rate-quality plots as files."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from percodec.errors import SettingsError
from percodec.media.common import PathName
from percodec.study.metrics import METRICS, select
from percodec.study.rows import Row, curves, printable
from percodec.study.store import write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Okabe and Ito's colours, which stay apart under colour blindness, after a grey for the anchor.
COLOURS = ("#555555", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
RATES = {"bpp": "bits per pixel", "kbps": "kbit/s", "bytes": "bytes"}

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
) -> None:
    """Write .svg, .png or .pdf, with a panel for each clip and metric, and a curve for each variant."""
    from matplotlib import rc_context  # workers need not wait for it
    from matplotlib.figure import Figure

    kind, names = Path(path).suffix.lower()[1:], select([metrics] if isinstance(metrics, str) else metrics)
    if kind not in ("svg", "png", "pdf") or rate not in RATES:
        raise SettingsError(f"cannot plot {rate} in {path}; plot {', '.join(RATES)} in .svg, .png or .pdf")
    scored = {(row.clip, name) for row in rows for name in row.metrics}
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
            lines |= _draw(figure.add_subplot(down, across, index + 1), rows, clip, name, rate)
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

    metric, found, lines = METRICS[name], curves(rows), {}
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
    axes.set(title=printable(clip), xlabel=RATES[rate], ylabel=metric.axis, xscale="log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(5)
    )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return lines
