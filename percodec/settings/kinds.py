"""The types that a setting can have: how each is read from text, checked and written."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

_TRUTH = {"1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}
_DECIMAL = r"[+-]?(?:\d{1,18}(?:\.\d{0,24})?|\.\d{1,24})(?:[eE][+-]?\d{1,2})?"
_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}


def number(text: str) -> float:
    """Stricter than float(), which takes "nan" and "1_0"."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(_DECIMAL, text):
        raise ValueError(text)
    return float(text)


def quoted(text: str) -> str:
    """`text` as a config file must spell it."""
    if re.search(r"(^|\s)#|^[\s\"'\u201c\u2018]|\s$", text):
        mark = "'" if '"' in text else '"'
        return mark + text + mark
    return text


class Kind:
    """Every method that takes a value raises ValueError for one that does not fit."""

    expected = ""  # completes "must be ..."
    metavar = "N"
    bare = False  # whether --Key alone means 1

    def take(self, value: Any) -> Any:
        """The checked value, from text or from a Python object."""
        return self.check(self.parse(value) if isinstance(value, str) else value)

    def parse(self, text: str) -> Any:
        return text

    def check(self, value: Any) -> Any:
        return value

    def show(self, value: Any) -> str:
        return str(value)


class Flag(Kind):
    expected = "0 or 1"
    metavar = "0|1"
    bare = True

    def parse(self, text: str) -> Any:
        return _TRUTH[text.lower()] if text.lower() in _TRUTH else number(text)

    def check(self, value: Any) -> bool:
        if value not in (0, 1):
            raise ValueError(value)
        return bool(value)

    def show(self, value: Any) -> str:
        return str(int(value))


class Real(Kind):
    noun = "a number"

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.expected = f"{self.noun} from {low:.12g} to {high:.12g}"

    def parse(self, text: str) -> Any:
        return number(text)

    def check(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(value)
        if not self.low <= value <= self.high:  # type: ignore[operator]
            raise ValueError(value)
        return float(value)

    def show(self, value: Any) -> str:
        return repr(value).removesuffix(".0")


class Strength(Real):
    """A number that also takes a switch's spellings."""

    bare = True

    def parse(self, text: str) -> Any:
        return float(_TRUTH[text.lower()]) if text.lower() in _TRUTH else number(text)

    def check(self, value: Any) -> float:
        return super().check(float(value) if isinstance(value, bool) else value)


class Whole(Real):
    noun = "a whole number"

    def check(self, value: Any) -> int:
        if super().check(value) != int(value):
            raise ValueError(value)
        return int(value)


class Percent(Whole):
    """A whole number, for which auto is 100."""

    def __init__(self, high: int) -> None:
        super().__init__(0, high)
        self.expected, self.metavar = f"auto, or a percentage from 0 to {high}", "auto|PERCENT"

    def parse(self, text: str) -> Any:
        return 100 if text.lower() == "auto" else number(text)


class Wholes(Kind):
    """A list of whole numbers, with commas or spaces between them."""

    def __init__(self, low: int, high: int) -> None:
        self._each, self.metavar = Whole(low, high), "N,N,..."
        self.expected = f"a list of whole numbers from {low} to {high}"

    def parse(self, text: str) -> Any:
        return text.replace(",", " ").split()

    def check(self, value: Any) -> tuple[int, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError(value)
        return tuple(map(self._each.take, value))

    def show(self, value: Any) -> str:
        return ",".join(map(str, value))


class Amount(Real):
    """A number with an optional multiple and unit, as in 1.5M or 200KiB."""

    def __init__(self, unit: str, unit_pattern: str, *, bare_multiple: int = 1) -> None:
        super().__init__(1e-3, 1e15)
        self.expected = f"a positive number of {unit}, or one with k, M or G"
        self._pattern = rf"({_DECIMAL}) ?([kmg]i?)?({unit_pattern})?"
        self._bare_multiple = bare_multiple

    def parse(self, text: str) -> Any:
        match = re.fullmatch(self._pattern, text, re.IGNORECASE | re.ASCII)
        if not match:
            raise ValueError(text)
        if not match[2] and not match[3]:
            return float(match[1])
        return float(match[1]) * _MULTIPLES[(match[2] or "").lower()] / self._bare_multiple


class Choice(Kind):
    """One of a few values. `also` maps further spellings, such as HM's numbers, to them."""

    def __init__(self, *values: Any, also: Mapping[str, Any] | None = None) -> None:
        self.values = values
        names = [self.show(value) for value in values]
        self._spellings = {self._fold(name): value for name, value in zip(names, values, strict=True)}
        self._spellings |= {self._fold(name): value for name, value in (also or {}).items()}
        self.expected = ", ".join(names[:-1]) + " or " + names[-1]
        self.metavar = "|".join(names) if len(names) <= 5 else "NAME"
        self.bare = self._spellings.get("0") in ("off", False) and "1" in self._spellings

    @staticmethod
    def _fold(text: str) -> str:
        return re.sub(r"(?<=.)[-_: ]", "", text.lower())

    def take(self, value: Any) -> Any:
        text = str(int(value)) if isinstance(value, int) else str(value)
        if text.lower() in _TRUTH and self._fold(text) not in self._spellings and self.bare:
            text = str(int(_TRUTH[text.lower()]))
        for spelling in (text, text.removesuffix(".0")):
            if self._fold(spelling) in self._spellings:
                return self._spellings[self._fold(spelling)]
        raise ValueError(value)

    def show(self, value: Any) -> str:
        return str(value).removesuffix(".0")


class Name(Kind):
    """A name that some registry checks later."""

    expected = "a name"
    metavar = "NAME"

    def check(self, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(r"[\w.-]+", value):
            raise ValueError(value)
        return value.lower()


class File(Kind):
    expected = "a file name"
    metavar = "FILE"

    def check(self, value: Any) -> str:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(path, str) or not path or "\0" in path:
            raise ValueError(value)
        try:
            os.fsencode(path)
        except UnicodeEncodeError:  # an ASCII locale, where the names on disk are nearly always UTF-8
            return os.fsdecode(path.encode())
        return path

    def show(self, value: Any) -> str:
        return quoted(value)


class Files(Kind):
    expected = "file names with ; between them"
    metavar = "FILES"

    def parse(self, text: str) -> Any:
        return [part.strip() for part in text.split(";") if part.strip()]

    def check(self, value: Any) -> tuple[str, ...]:
        return tuple(File().check(path) for path in (value if isinstance(value, list | tuple) else [value]))

    def show(self, value: Any) -> str:
        return quoted(";".join(value))


class Time(Kind):
    """A time is in seconds, or as a clock shows it."""

    expected = "seconds, or a time such as 1:30 or 1:02:03.5"
    metavar = "TIME"

    def parse(self, text: str) -> Any:
        if not re.fullmatch(r"(\d{1,6}(:[0-5]?\d){1,2}|\d{1,9})(\.\d{1,9})?|\.\d{1,9}", text, re.ASCII):
            raise ValueError(text)
        return sum(Fraction(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))

    def check(self, value: Any) -> Fraction:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1e9:
            raise ValueError(value)
        return Fraction(round(float(value) * 10**6), 10**6)

    def show(self, value: Any) -> str:
        return f"{float(value):.6f}".rstrip("0").removesuffix(".")


class Geometry(Kind):
    """Whole numbers that are written with a separator, and that `is_sound` accepts."""

    def __init__(self, metavar: str, expected: str, is_sound: Callable[..., bool]) -> None:
        self.metavar, self.expected, self._is_sound = metavar, f"{metavar}, {expected}", is_sound
        self._separator, self._count = metavar[1], (len(metavar) + 1) // 2

    def parse(self, text: str) -> Any:
        return re.split("[:xX]", text)

    def check(self, value: Any) -> tuple[int, ...]:
        if not isinstance(value, list | tuple) or len(value) != self._count:
            raise ValueError(value)
        if not self._is_sound(*(sizes := tuple(map(Whole(-2, 32768).take, value)))):
            raise ValueError(value)
        return sizes

    def show(self, value: Any) -> str:
        return self._separator.join(map(str, value))


class Rate(Kind):
    expected = "a positive rate such as 25, 29.97 or 30000/1001"
    metavar = "RATE"

    def parse(self, text: str) -> Any:
        ratio = re.fullmatch(r"(\d{1,10}) *[/:] *([1-9]\d{0,9})", text)
        return Fraction(int(ratio[1]), int(ratio[2])) if ratio else number(text)

    def check(self, value: Any) -> Fraction:
        if isinstance(value, bool) or not isinstance(value, int | float | Fraction):
            raise ValueError(value)
        if not 1e-4 <= value <= 1e6:
            raise ValueError(value)
        if isinstance(value, float):
            # 23.976, 29.97 and 59.94 are how people write the NTSC rates.
            for whole in (24, 30, 48, 60, 120):
                if math.isclose(value, whole / 1.001, abs_tol=0.005):
                    return Fraction(whole * 1000, 1001)
            return Fraction(value).limit_denominator(10000 if value < 1000 else 1000)
        rate = Fraction(value)
        if max(rate.numerator, rate.denominator) >= 1 << 32:
            raise ValueError(value)
        return rate


class Auto(Kind):
    """Another kind, or None. `also` lists further spellings of None, such as HM's 0."""

    def __init__(self, kind: Kind, *also: str) -> None:
        self.kind = kind
        self._is_file = isinstance(kind, File)
        self._spellings = ("",) if self._is_file else ("auto", "none", *also)
        self.expected = kind.expected if self._is_file else f"{kind.expected}, or auto"
        self.metavar, self.bare = kind.metavar, kind.bare

    def take(self, value: Any) -> Any:
        if value is None or str(value).lower() in self._spellings:
            return None
        return self.kind.take(value)

    def show(self, value: Any) -> str:
        return self._spellings[0] if value is None else self.kind.show(value)
