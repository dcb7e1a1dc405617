"""The results of a study: a row for each point, in results.csv for people and study.json for programs."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from percodec.errors import MediaError
from percodec.media.common import PathName
from percodec.study.metrics import REPORTED, STORED, Metric, select
from percodec.study.store import write_file

_FACTS = ("clip", "variant", "level", "setting", "width", "height", "frames", "bytes", "bpp", "kbps")
_TIMES = ("encode_seconds", "decode_seconds")


@dataclass(frozen=True, kw_only=True)
class Row:
    clip: str
    variant: str
    level: float
    setting: str  # such as "QP 32" or "crf 36"
    about: str = ""  # how the variant is set up
    error: str = ""  # if set, nothing below was measured
    width: int = 0
    height: int = 0
    frames: int = 0
    frame_rate: float | None = None
    bytes: int = 0
    encode_seconds: float = 0.0  # CPU time, for all frames
    decode_seconds: float = 0.0
    metrics: dict[str, float] = field(default_factory=dict)  # means over the frames
    frame_bytes: list[int] = field(default_factory=list)  # in display order
    frame_metrics: dict[str, list[float]] = field(default_factory=dict)
    bits: dict[str, int] = field(default_factory=dict)  # by kind of syntax
    counts: dict[str, dict[str, int]] = field(default_factory=dict)  # of block sizes and modes
    runs: list[str] = field(default_factory=list)  # points/RUN.bin, joined in this order, are the stream
    original: str = ""  # points/ORIGINAL.png shows the input

    @property
    def bpp(self) -> float:
        return 8 * self.bytes / (self.width * self.height * self.frames)

    @property
    def kbps(self) -> float | None:
        return self.frame_rate and 8 * self.bytes * self.frame_rate / (1000 * self.frames)


def curves(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    """The points that succeeded, by clip and variant, from the smallest up."""
    found: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if not row.error:
            found.setdefault((row.clip, row.variant), []).append(row)
    return {names: sorted(curve, key=lambda row: row.bytes) for names, curve in found.items()}


def measured(rows: Sequence[Row], metrics: Iterable[str] = ("all",)) -> list[str]:
    """Returns those of the metrics that some row has."""
    return [name for name in select(metrics, REPORTED) if any(name in row.metrics for row in rows)]


def nearest_in_size(rows: Sequence[Row], clip: str) -> list[Row]:
    """The middle point of the first variant's curve, and the point of each other that is nearest to it."""
    found = [curve for (name, _), curve in curves(rows).items() if name == clip]
    size = found[0][(len(found[0]) - 1) // 2].bytes if found else 0
    return [min(curve, key=lambda row: abs(math.log(row.bytes / size))) for curve in found]


def printable(text: str) -> str:
    """A file name may hold control characters, and bytes that are no Unicode."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _cell(value: object) -> str:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)


def save_rows(rows: Sequence[Row], folder: Path) -> None:
    metrics, text = measured(rows), io.StringIO()
    writer = csv.DictWriter(text, [*_FACTS, *metrics, *_TIMES, "streams", "error"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        names = ("clip", "variant", "level", "setting", "error") if row.error else (*_FACTS, *_TIMES)
        streams = " ".join(f"points/{key}.bin" for key in row.runs)
        values = {name: getattr(row, name) for name in names} | row.metrics | {"streams": streams}
        writer.writerow({name: _cell(value) for name, value in values.items()})
    write_file(folder / "results.csv", text.getvalue().encode())
    described = {name: [REPORTED[name].title, REPORTED[name].kind, REPORTED[name].about] for name in metrics}
    stored = {"rows": [asdict(row) for row in rows], "metrics": described}
    write_file(folder / "study.json", json.dumps(stored).encode())


def load_rows(folder: PathName) -> list[Row]:
    """The rows of the last run that ended in `folder`."""
    path = Path(folder, "study.json")
    try:
        stored = json.loads(path.read_bytes())
        rows = [Row(**fields) for fields in stored["rows"]]
        STORED.update({name: Metric(*fields) for name, fields in stored.get("metrics", {}).items()})
        return rows
    except (FileNotFoundError, NotADirectoryError):
        raise MediaError(f"{folder} holds no finished study; name the --out folder of pcbench run") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise MediaError(f"{path} is damaged; repeat pcbench run, which keeps the finished points") from None
