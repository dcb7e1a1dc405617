"""The report: one HTML file that needs no network. Tables are written here; report.js draws the rest."""

from __future__ import annotations

import base64
import io
import json
import math
import statistics
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from PIL import Image

from percodec import __version__
from percodec.media.common import PathName
from percodec.study.bdrate import MEAN, BdTable, Rates, bd_table, title
from percodec.study.metrics import REPORTED
from percodec.study.plots import COLOURS, frame_scores
from percodec.study.rows import Row, curves, load_rows, measured, printable
from percodec.study.store import Store, write_file
from percodec.study.tasks import PREVIEW_SIZE, centre

PIXEL_BUDGET = 16_000_000  # for all the viewer's pictures, at about a byte each, so the file can be mailed

_LEAST_AREA = 160 * 96
_FULL_TINT = 30  # the BD-rate, in percent, that gets the strongest colour


def write_report(folder: PathName, anchor: str | None = None) -> Path:
    """Write report.html for the last run in `folder`."""
    rows = load_rows(folder)
    table = bd_table(rows, anchor)
    assets = resources.files("percodec.study")
    data = json.dumps(_data(rows, table, Store(Path(folder))), separators=(",", ":"))
    page = Template((assets / "report.html").read_text("utf-8")).substitute(
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        data=data.replace("<", "\\u003c"),  # so that no name can end the script element
        name=_text(Path(folder).resolve().name),
        anchor=_text(table.anchor),
        summary=_summary(rows),
        failures=_failures(rows),
        rates=_rates(rows, table),
        times=_times(rows, table.anchor),
        points=_points(rows, table),
        metrics=_table(["Metric", "From"], ([title(n), REPORTED[n].about] for n in measured(rows)), "words"),
        variants=_table(["Variant", "Settings"], {row.variant: row.about for row in rows}.items(), "words"),
    )
    path = Path(folder, "report.html")
    write_file(path, page.encode())
    return path


class _Cell(str):
    """Holds a whole table cell, in HTML. Any other string is text."""


def _text(text: str) -> str:
    return escape(printable(text))


def _table(header: Iterable[str], lines: Iterable[Iterable[str]], style: str = "") -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in header)
    cells = (
        (cell if isinstance(cell, _Cell) else f"<td>{_text(cell)}</td>" for cell in line) for line in lines
    )
    body = "".join(f"<tr>{''.join(line)}</tr>" for line in cells)
    return (
        f'<div class="table {style}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def _colours(rows: Sequence[Row]) -> dict[str, str]:
    variants = dict.fromkeys(row.variant for row in rows)
    return {variant: COLOURS[index % len(COLOURS)] for index, variant in enumerate(variants)}


def _label(variant: str, colours: dict[str, str]) -> _Cell:
    return _Cell(f'<td><i class="dot" style="background:{colours[variant]}"></i>{_text(variant)}</td>')


def _summary(rows: Sequence[Row]) -> str:
    counts = {
        "clip": len({r.clip for r in rows}),
        "variant": len({r.variant for r in rows}),
        "point": len(rows),
    }
    parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
    return " · ".join([*parts, f"percodec {__version__}"])


def _failures(rows: Sequence[Row]) -> str:
    failed = [[row.clip, row.variant, row.setting, row.error] for row in rows if row.error]
    if not failed:
        return ""
    listing = _table(["Clip", "Variant", "Level", "Cause"], failed, "words")
    return f'<section id="failures"><h2>{len(failed)} of {len(rows)} points failed</h2>{listing}</section>'


def _rate_cells(table: BdTable, rates: Rates, variant: str, clip: str | None) -> list[str]:
    cells: list[str] = []
    for column in table.columns:
        if column not in rates:
            cells.append("n/a")
            continue
        rate, mark = rates[column], "*" * table.is_doubtful(variant, column, clip)
        tint = f"rgb({'0 130 110' if rate < 0 else '213 94 0'} / {0.36 * min(abs(rate) / _FULL_TINT, 1):.2f})"
        style = f"background:{tint};font-weight:700" if column == MEAN else f"background:{tint}"
        cells.append(_Cell(f'<td style="{style}">{rate:+.1f}{mark}</td>'))
    return cells


def _rates(rows: Sequence[Row], table: BdTable) -> str:
    if not table.rates:
        return "<p>The study has one variant. Add another config or a peer to get BD-rates.</p>"
    colours, columns = _colours(rows), list(map(title, table.columns))
    means = ([_label(v, colours), *_rate_cells(table, rates, v, None)] for v, rates in table.rates.items())
    each = (
        [_label(variant, colours), clip, *_rate_cells(table, rates, variant, clip)]
        for variant, clips in table.clips.items()
        for clip, rates in clips.items()
    )
    html = _table(["Variant", *columns], means)
    html += (
        f"<details><summary>Each clip</summary>{_table(['Variant', 'Clip', *columns], each, 'two')}</details>"
    )
    if table.warnings:
        items = "".join(f"<li>{_text(warning)}</li>" for warning in table.warnings)
        summary = f"Warnings ({len(table.warnings)}); * marks curves that hardly overlap"
        html += f'<details id="warnings"><summary>{summary}</summary><ul>{items}</ul></details>'
    return html


def _times(rows: Sequence[Row], anchor: str) -> str:
    colours, found = _colours(rows), curves(rows)
    header, lines = ["Variant"], {variant: list[str]([_label(variant, colours)]) for _, variant in found}
    for name, kind in (("Encode", "encode_seconds"), ("Decode", "decode_seconds")):
        header += [f"{name}, ms per megapixel", "Times the anchor's"]
        costs = {
            names: statistics.fmean(1e9 * getattr(r, kind) / (r.width * r.height * r.frames) for r in curve)
            for names, curve in found.items()
        }
        for variant, line in lines.items():
            own = {clip: cost for (clip, other), cost in costs.items() if other == variant}
            shared = [clip for clip in own if costs.get((clip, anchor))]
            ratio = sum(own[clip] for clip in shared) / (sum(costs[clip, anchor] for clip in shared) or 1)
            line += [f"{statistics.fmean(own.values()):,.0f}", f"{ratio:.2f}" if shared else "n/a"]
    return _table(header, lines.values())


def _points(rows: Sequence[Row], table: BdTable) -> str:
    names, colours = measured(rows), _colours(rows)
    digits = {"similarity": ".5f", "distortion": ",.1f"}

    def line(row: Row) -> list[str]:
        scores = [
            format(row.metrics[n], digits.get(REPORTED[n].kind, ".2f")) if n in row.metrics else ""
            for n in names
        ]
        return [
            _label(row.variant, colours),
            row.clip,
            row.setting,
            f"{row.bytes:,}",
            f"{row.bpp:.3f}",
            *scores,
        ]

    header = ["Variant", "Clip", "Level", "Bytes", "bpp", *map(title, names)]
    return _table(header, (line(row) for row in rows if not row.error), "two")


def _pictures(keys: set[str], store: Store) -> dict[str, str]:
    """Lossless data URLs, all cropped alike. The viewer says so of one that is gone."""
    area = max(PIXEL_BUDGET / max(len(keys), 1), _LEAST_AREA)
    urls = {}
    for key in sorted(keys):
        try:
            with Image.open(store.preview(key)) as image:
                scale = math.sqrt(area / (image.width * image.height))
                size = PREVIEW_SIZE if scale >= 1 else (math.ceil(side * scale) for side in image.size)
                file = io.BytesIO()
                centre(image, *size).save(file, "WEBP", lossless=True, method=1, quality=20)
        except OSError:
            continue
        urls[key] = "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
    return urls


def _data(rows: Sequence[Row], table: BdTable, store: Store) -> dict[str, Any]:
    colours, found = _colours(rows), curves(rows)

    def point(row: Row) -> dict[str, Any]:
        scores = {n: REPORTED[n].plotted(x) for n, x in row.metrics.items() if not REPORTED[n].is_perfect(x)}
        sizes = {  # the shapes of inter CUs are counted by name, and have no one size
            kind: {size: count for size, count in counts.items() if size.isdigit()}
            for kind, counts in row.counts.items()
            if kind.endswith("_sizes")
        }
        frames = {n: [x and round(x, 2) for x in frame_scores(row, n)] for n in row.frame_metrics}
        by_frame = {"bytes": row.frame_bytes, "scores": frames} if len(row.frame_bytes) > 1 else None
        facts = {"setting": row.setting, "bytes": row.bytes, "bpp": row.bpp, "picture": row.runs[0]}
        return facts | {"scores": scores, "sizes": sizes, "frames": by_frame}

    clips = [
        {"name": printable(name), "width": row.width, "height": row.height, "frames": row.frames}
        | {"original": row.original, "curves": [list(map(point, found.get((name, v), []))) for v in colours]}
        for name, row in {row.clip: row for row in rows if not row.error}.items()
    ]
    return {
        "anchor": list(colours).index(table.anchor),
        "variants": [{"name": printable(name), "colour": colour} for name, colour in colours.items()],
        "metrics": [
            {"key": name, "title": title(name), "axis": REPORTED[name].axis} for name in measured(rows)
        ],
        "clips": clips,
        "pictures": _pictures({key for r in rows if not r.error for key in (r.runs[0], r.original)}, store),
    }
