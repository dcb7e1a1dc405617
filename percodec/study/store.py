"""Finished runs on disk. Each file appears whole, and a run's record comes last, so a kill damages none."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path

from percodec.media import open_output
from percodec.study import identity
from percodec.study.coding import CodingReport
from percodec.study.tasks import Record, Result


def write_file(path: Path, data: bytes) -> None:
    with open_output(path) as output:
        output.write(data)


class Store:
    def __init__(self, study: Path) -> None:
        self._folder = study / "points"
        self._folder.mkdir(parents=True, exist_ok=True)

    def stream(self, key: str) -> Path:
        return self._folder / f"{key}.bin"

    def preview(self, key: str) -> Path:
        return self._folder / f"{key}.png"

    def load(self, key: str) -> Record | None:
        """None if the run is absent or damaged, since it can be done again."""
        try:
            fields = json.loads((self._folder / f"{key}.json").read_bytes())
            if fields.pop("stream") != identity.content([self.stream(key)]):
                return None
            return Record(**fields | {"coded": CodingReport(**fields["coded"])})
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None

    def save(self, key: str, result: Result) -> None:
        write_file(self.stream(key), result.stream)
        if result.preview is not None:
            write_file(self.preview(key), result.preview)
        fields = asdict(result.record) | {"stream": identity.content([self.stream(key)])}
        write_file(self._folder / f"{key}.json", json.dumps(fields).encode())
