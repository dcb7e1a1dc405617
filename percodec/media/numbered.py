"""File names with a frame number in them, such as frame_%04d.png."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

_FIELD = re.compile(r"%%|%(\d{0,2})d")


@dataclass(frozen=True)
class Pattern:
    folder: str
    before: str
    digits: int
    after: str
    is_doubtful: bool = False  # the field may be an accident, as in my%20dog.png or 100%done.png

    def path(self, number: int) -> str:
        return os.path.join(self.folder, f"{self.before}{str(number).zfill(self.digits)}{self.after}")

    def number(self, name: str) -> int | None:
        """The number that gives this file name, if any does."""
        match = re.fullmatch(f"{re.escape(self.before)}([0-9]+){re.escape(self.after)}", name)
        return int(match[1]) if match and match[1] == str(int(match[1])).zfill(self.digits) else None

    def existing(self) -> list[int]:
        try:
            names = os.listdir(self.folder or os.curdir)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(number for number in map(self.number, names) if number is not None)


def parse_pattern(path: str) -> Pattern | None:
    """None unless the last part of the path has exactly one %d or %0Nd. There, %% stands for %."""
    folder, name = os.path.split(path)
    fields = [field for field in _FIELD.finditer(name) if field[0] != "%%"]
    if len(fields) != 1:
        return None
    before, after = name[: fields[0].start()], name[fields[0].end() :]
    width = fields[0][1]
    is_doubtful = _is_doubtful(before, width, after)
    return Pattern(folder, before.replace("%%", "%"), int(width or 0), after.replace("%%", "%"), is_doubtful)


def _is_doubtful(before: str, width: str, after: str) -> bool:
    if re.fullmatch("0[1-9]", width):  # as a URL's escape, this would be a control character
        return False
    has_other_signs = "%" in before.replace("%%", "") + after.replace("%%", "")
    return len(width) == 2 or after[:1].isalnum() or has_other_signs
