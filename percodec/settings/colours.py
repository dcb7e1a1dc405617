"""The values of the colour settings: H.273's code points under ffmpeg's names, and lists of numbers."""

from __future__ import annotations

import re
from typing import Any

from percodec.settings.kinds import Auto, Choice, Kind, Whole


def _codes(text: str) -> dict[str, int]:
    return {name: int(code) for code, names in re.findall(r"(\d+):(\S+)", text) for name in names.split(",")}


# After each code come ffmpeg's name, and then any others that ffmpeg or x265 takes.
MATRICES = _codes("""
    0:gbr,rgb 1:bt709 2:unknown,unspecified,undef 4:fcc 5:bt470bg 6:smpte170m,bt601 7:smpte240m 8:ycgco,ycocg
    9:bt2020nc,bt2020_ncl 10:bt2020c,bt2020_cl 11:smpte2085 12:chroma-derived-nc 13:chroma-derived-c 14:ictcp
    15:ipt-c2 16:ycgco-re 17:ycgco-ro
""")
PRIMARIES = _codes("""
    1:bt709 2:unknown,unspecified,undef 4:bt470m 5:bt470bg 6:smpte170m 7:smpte240m 8:film 9:bt2020
    10:smpte428,smpte428_1 11:smpte431 12:smpte432 22:ebu3213,jedec-p22
""")
TRANSFERS = _codes("""
    1:bt709 2:unknown,unspecified,undef 4:bt470m,gamma22 5:bt470bg,gamma28 6:smpte170m 7:smpte240m 8:linear
    9:log100,log 10:log316,log_sqrt 11:iec61966-2-4 12:bt1361e,bt1361 13:iec61966-2-1,srgb
    14:bt2020-10,bt2020_10bit 15:bt2020-12,bt2020_12bit 16:smpte2084,pq 17:smpte428,smpte428_1
    18:arib-std-b67,hlg
""")
RANGES = _codes("0:limited,tv,mpeg,false 1:full,pc,jpeg,true")
SITINGS = _codes("0:left 1:center,centre 2:topleft 3:top 4:bottomleft 5:bottom")


def name_of(codes: dict[str, int], code: int) -> str:
    return next((name for name, own in codes.items() if own == code), str(code))


def named(codes: dict[str, int]) -> Auto:
    """The kind that takes a code or any of its names. The value is the first name."""
    also = {spelling: name_of(codes, code) for name, code in codes.items() for spelling in (name, str(code))}
    choice = Choice(*dict.fromkeys(also.values()), also=also)
    choice.expected = f"{choice.expected}, or its number"
    return Auto(choice)


class Numbers(Kind):
    """A tuple of whole numbers, each of at most so many bits. Commas or spaces part them in text."""

    def __init__(self, metavar: str, *bits: int) -> None:
        self.metavar = metavar
        self.expected = f"{len(bits)} whole numbers up to {(1 << max(bits)) - 1}, as {metavar}"
        self._parts = [Whole(0, (1 << width) - 1) for width in bits]

    def parse(self, text: str) -> Any:
        return re.split(r"\s*,\s*|\s+", text.strip())

    def check(self, value: Any) -> tuple[int, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError(value)
        return tuple(part.take(each) for part, each in zip(self._parts, value, strict=True))

    def show(self, value: Any) -> str:
        return ",".join(map(str, value))


class LightLevels(Numbers):
    """MaxCLL alone leaves MaxFALL unknown, which is 0."""

    def __init__(self) -> None:
        super().__init__("CLL,FALL", 16, 16)

    def check(self, value: Any) -> tuple[int, ...]:
        levels = value if isinstance(value, list | tuple) else [value]
        return super().check([*levels, 0] if len(levels) == 1 else levels)


class MasteringDisplay(Numbers):
    """As x265 spells it."""

    _LABELS = ("G", "B", "R", "WP", "L")
    _PAIR = r"(G|B|R|WP|L)\((\d+),(\d+)\)"

    def __init__(self) -> None:
        super().__init__("TEXT", *[16] * 8, 32, 32)
        self.expected = "G(x,y)B(x,y)R(x,y)WP(x,y)L(max,min) in whole numbers"

    def parse(self, text: str) -> Any:
        text = "".join(text.upper().split())
        pairs = {label: pair for label, *pair in re.findall(self._PAIR, text)}
        if len(pairs) != len(self._LABELS) or not re.fullmatch(f"(?:{self._PAIR}){{{len(pairs)}}}", text):
            raise ValueError(text)
        return [each for label in self._LABELS for each in pairs[label]]

    def show(self, value: Any) -> str:
        return "".join(f"{label}({value[2 * i]},{value[2 * i + 1]})" for i, label in enumerate(self._LABELS))
