"""Scaling lists: the defaults, their syntax (7.3.4), and HM's text files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.params import ScalingLists
from percodec.errors import SettingsError

_List = tuple[tuple[int, ...], int]  # the factors row by row, and the DC factor

_FLAT = 16
_SIZES = 4
_PLANES = 3
_SIZE_16, _SIZE_32 = 2, 3

# Table 7-6, intra, row by row.
_DEFAULT_8X8 = (
    *(16, 16, 16, 16, 17, 18, 21, 24),
    *(16, 16, 16, 16, 17, 19, 22, 25),
    *(16, 16, 17, 18, 20, 22, 25, 29),
    *(16, 16, 18, 21, 24, 27, 31, 36),
    *(17, 17, 20, 24, 30, 35, 41, 47),
    *(18, 19, 22, 27, 35, 44, 54, 65),
    *(21, 22, 25, 31, 41, 54, 70, 88),
    *(24, 25, 29, 36, 47, 65, 88, 115),
)
# Table 7-6, inter, which goes by the diagonal alone.
_INTER_DIAGONALS = (16, 16, 16, 16, 17, 18, 20, 24, 25, 28, 33, 41, 54, 71, 91)
_DEFAULT_INTER_8X8 = tuple(_INTER_DIAGONALS[x + y] for y in range(8) for x in range(8))


def _default(size: int, inter: bool = False) -> _List:
    return ((_DEFAULT_INTER_8X8 if inter else _DEFAULT_8X8) if size else (_FLAT,) * 16), _FLAT


def _intra_count(size: int) -> int:
    return 1 if size == _SIZE_32 else _PLANES


def _assemble(sizes: list[list[_List]]) -> ScalingLists:
    sizes[_SIZE_32][1:] = sizes[_SIZE_16][1:]  # 7.4.5
    return ScalingLists(
        factors=tuple(tuple(factors for factors, _ in size) for size in sizes),
        dc=tuple(tuple(dc for _, dc in size) for size in sizes),
    )


DEFAULT_SCALING_LISTS = _assemble([[_default(size)] * _PLANES for size in range(_SIZES)])
_DEFAULT_INTER_LISTS = _assemble([[_default(size, True)] * _PLANES for size in range(_SIZES)])


def inter_lists(lists: ScalingLists) -> ScalingLists:
    return lists.inter or _DEFAULT_INTER_LISTS


def _with_inter(lists: ScalingLists, inter: ScalingLists) -> ScalingLists:
    return replace(lists, inter=None if inter == _DEFAULT_INTER_LISTS else inter)


def _diagonal(size: int) -> Iterator[int]:
    """Raster positions in the up-right diagonal order of 6.5.3."""
    side = 8 if size else 4
    for line in range(2 * side - 1):
        for x in range(max(0, line - side + 1), min(line, side - 1) + 1):
            yield (line - x) * side + x


def write_scaling_lists(bits: BitWriter, lists: ScalingLists, *, inter: bool) -> None:
    """scaling_list_data(). A native stream of intra pictures leaves the `inter` lists out."""
    for size in range(_SIZES):
        earlier: list[_List] = []  # nearest first
        for is_inter, own in enumerate((lists, inter_lists(lists))[: 1 + inter]):
            for plane in range(_intra_count(size)):
                factors = tuple(map(int, own.factors[size][plane]))
                entry = (factors, int(own.dc[size][plane]) if size >= _SIZE_16 else factors[0])
                references = [_default(size, bool(is_inter)), *earlier]
                if bits.flag(entry not in references):  # scaling_list_pred_mode_flag
                    _write_list(bits, size, entry)
                else:
                    bits.ue(references.index(entry))
                earlier.insert(0, entry)


def _write_list(bits: BitWriter, size: int, entry: _List) -> None:
    factors, dc = entry
    previous = 8
    if size >= _SIZE_16:
        bits.se(dc - 8)
        previous = dc
    for position in _diagonal(size):
        bits.se((factors[position] - previous + 128) % 256 - 128)
        previous = factors[position]


def read_scaling_lists(bits: BitReader, *, inter: bool) -> ScalingLists:
    intra, later = [], []
    for size in range(_SIZES):
        entries: list[_List] = []
        count = _intra_count(size)
        for number in range(count * (1 + inter)):
            if bits.flag():
                entries.append(_read_list(bits, size))
            else:
                delta = bits.ue("scaling_list_pred_matrix_id_delta", len(entries))
                entries.append(entries[-delta] if delta else _default(size, number >= count))
        intra.append(entries[:count])
        later.append(entries[count:])
    return _with_inter(_assemble(intra), _assemble(later)) if inter else _assemble(intra)


def _read_list(bits: BitReader, size: int) -> _List:
    value = dc = 8 + bits.se("scaling_list_dc_coef_minus8", -7, 247) if size >= _SIZE_16 else 8
    factors = list(_default(size)[0])
    for position in _diagonal(size):
        value = (value + bits.se("scaling_list_delta_coef", -128, 127)) % 256
        factors[position] = bits.within("a scaling factor", value, 1, 255)
    return tuple(factors), dc if size >= _SIZE_16 else factors[0]


def parse_scaling_lists(text: str, *, inter: bool = False) -> ScalingLists:
    """Read the text of an HM scaling-list file. Its inter lists count only if they are wanted."""
    parts = re.split(r"\b(INT(?:RA|ER)\w+)\s*=?", re.sub(r"#.*", "", text).upper())
    bodies = dict(zip(parts[1::2], parts[2::2], strict=True))
    lists = _parse_lists(bodies, "INTRA")
    return _with_inter(lists, _parse_lists(bodies, "INTER")) if inter else lists


def _parse_lists(bodies: dict[str, str], kind: str) -> ScalingLists:
    sizes = []
    for size in range(_SIZES):
        entries = []
        for plane in ("LUMA", "CHROMAU", "CHROMAV")[: _intra_count(size)]:
            name = f"{kind}{4 << size}X{4 << size}_{plane}"
            factors = _numbers(bodies, name, 64 if size else 16)
            dc = _numbers(bodies, f"{name}_DC", 1) if size >= _SIZE_16 else factors
            entries.append((factors, dc[0]))
        sizes.append(entries)
    return _assemble(sizes)


def _numbers(bodies: dict[str, str], name: str, count: int) -> tuple[int, ...]:
    if name not in bodies:
        raise SettingsError(f"the scaling-list file has no {name}: add it, with {count} factors")
    words = bodies[name].replace(",", " ").split()
    if len(words) != count:
        raise SettingsError(f"{name} in the scaling-list file has {len(words)} factors: it needs {count}")
    for word in words:
        if not (re.fullmatch("[0-9]{1,3}", word) and 1 <= int(word) <= 255):
            raise SettingsError(f"{name} in the scaling-list file has the factor {word[:20]!r}: use 1 to 255")
    return tuple(map(int, words))
