"""A block's levels: by "Levels" in docs/format/syntax.md, or by residual_coding (7.3.8.11)."""

from collections import defaultdict
from functools import cache

from .bins import rate, wrapped
from .picture import class_of, direction

COARSE = (0, 1, 2, 4, 6, 10, 16, 28)
ENDS = (*range(17), 18, 20, 24, 28, 32, 40, 48)
DIAGONALS = (0, 1, 2, 3, 4, 5, 7, 9, 12, 16, 23, 32)
WIDE = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 37, 48, 63, 84, 112, 150, 200, 255)
WIDE_PLACES = [(0, 1), (1, 0)] * 2 + [
    (0, 2), (1, 1), (2, 0), (0, 3), (1, 2), (2, 1), (3, 0), (1, 3), (2, 2), (3, 1),
]  # fmt: skip
NEXT_STATE = ((0, 7, 1, 6, 2, 5, 3, 4), (2, 5, 3, 4, 0, 7, 1, 6))


def _last_diagonal(bins, block):
    def further(i):
        n, coarse = block.n - 2, class_of(i, COARSE)
        by_size = "end by family, size and diagonal", block.family, n, class_of(i, ENDS)
        by_activity = "end by plane, size, activity and diagonal", block.plane > 0, n, block.a, coarse
        return bins.bin("end_bin", block.plane, by_size, by_activity)

    return bins.unary(2 * block.size - 2, further)


def _place_rows(block, m, x, y):
    side = 2 + (x > y) + (x >= 3 * y) - (y >= 3 * x)
    if x == 0 or y == 0:
        side = 5 if x else 0 if y else 2
    companion = (block.transform, 4, 5 + min(abs(block.cb.get((x, y), 0)) + 1 >> 1, 2))[block.plane]
    wide = sum(m[x + i, y + j] for i, j in WIDE_PLACES)
    return [
        ("level by family, direction and side", block.family, direction(block.mode), side),
        ("level by transform or Cb's level, and side", companion, side),
        ("level by family and wide sum", block.family, class_of(wide, WIDE)),
    ]


def _magnitude(bins, shared_rows, shared, rows, c):
    while c < 8:
        logit = wrapped(shared[c] + sum(bins.model[*row, c] for row in rows))
        more, step = bins.decide(logit, rate(bins.entropy.level_rate))
        bins.learn([(*row, c) for row in shared_rows + rows], step)
        if not more:
            return (0, 1, 2, 3, 4, 6, 10, 18)[c] + bins.bypass(max(c - 3, 0))
        c += 1
    return 34 + bins.golomb(5)


def _is_negative(bins, block, levels, x, y):
    def g(among, place):
        level = among.get(place, 0)
        return (level > 0) + 2 * (level < 0)

    right, below = (g(levels, (x + 1, y)), g(levels, (x, y + 1))) if block.family == 2 else (0, 0)
    blue = g(block.cb, (x, y))
    if not (right or below or blue):
        return bins.bypass()
    title = "sign by kind and neighbours' signs"
    by_blue = title, 2 + (direction(block.mode) == 12), blue, x + y > 0
    return bins.bin("sign", 0, (title, block.plane > 0, right, below), by_blue)


def learned_levels(bins, block, trellis):
    """The levels that are not 0, by (x, y), and the sum of their magnitudes."""
    levels, m, state, kind = {}, defaultdict(int), 0, block.family if block.family < 3 else 0
    for d in range(_last_diagonal(bins, block), -1, -1):
        shared_rows = [
            ("level by family and QP", block.family, bins.q),
            ("level by family, size and diagonal", block.family, block.n - 2, class_of(d, DIAGONALS)),
            ("level by plane, size and activity", block.plane > 0, block.n - 2, block.a),
        ]
        shared = [sum(bins.model[*row, c] for row in shared_rows) for c in range(8)]
        columns = [x for x in range(block.size) if 0 <= d - x < block.size]
        for left, x in reversed(list(enumerate(columns))):
            y, q = d - x, state & 1 if trellis else 0
            rows = _place_rows(block, m, x, y)
            if levels:
                m3 = [min(m[x + i, y + j], 3) for i, j in ((0, 1), (1, 0), (1, -1), (0, 2), (1, 1), (2, 0))]
                rows.append(("level by kind, quantiser and near sums", kind, q, sum(m3[:2]), sum(m3[2:])))
            else:
                rows.append(("first level by kind and places left", kind, class_of(left, COARSE)))
            m[x, y] = _magnitude(bins, shared_rows, shared, rows, int(not levels and left == 0))
            if m[x, y]:
                size = 2 * m[x, y] - q if trellis else m[x, y]
                levels[x, y] = -size if _is_negative(bins, block, levels, x, y) else size
            state = NEXT_STATE[m[x, y] & 1][state]
    return levels, sum(m.values())


@cache
def _scan(index, side):
    """6.5.3 to 6.5.5."""
    if index == 0:
        return [(x, d - x) for d in range(2 * side) for x in range(side) if 0 <= d - x < side]
    return [(i, j) if index == 1 else (j, i) for j in range(side) for i in range(side)]


def _last_place(bins, block, scan):
    n = block.n
    offset, shift = (15, n - 2) if block.plane else (3 * (n - 2) + (n - 1 >> 2), n + 1 >> 2)
    prefixes = [
        bins.unary(2 * n - 1, lambda i, name=name: bins.bin(name, offset + (i >> shift)))
        for name in ("last_x", "last_y")
    ]
    x, y = (p if p < 4 else (2 + (p & 1) << (p >> 1) - 1) + bins.bypass((p >> 1) - 1) for p in prefixes)
    return (y, x) if scan == 2 else (x, y)


def _significance_context(block, scan, x, y, right, below):
    """9.3.4.2.5."""
    i, j = x & 3, y & 3
    if block.n == 2:
        context = (0, 1, 4, 5, 2, 3, 4, 5, 6, 6, 8, 8, 7, 7, 8, 8)[4 * y + x]
    elif x + y == 0:
        context = 0
    else:
        context = (2 if i + j == 0 else i + j < 3, max(2 - j, 0), max(2 - i, 0), 2)[right + 2 * below]
        if block.plane:
            context += 9 if block.n == 3 else 12
        else:
            context += 3 * (x > 3 or y > 3) + (21 if block.n > 3 else 15 if scan else 9)
    return context + 27 * (block.plane > 0)


def _sub_block_values(bins, count, context_set, hidden):
    """The levels, and whether a greater-than-1 flag was set."""
    sizes, context = [1] * count, 1
    for k in range(min(count, 8)):
        sizes[k] += bins.bin("greater1", 4 * context_set + min(context, 3))
        context = 0 if sizes[k] > 1 or context == 0 else context + 1
    first = sizes.index(2) if 2 in sizes else None
    if first is not None:
        sizes[first] += bins.bin("greater2", context_set)
    signs, rice = [bins.bypass() for _ in range(count - hidden)], 0
    for k in range(count):
        if sizes[k] == (1 if k >= 8 else 3 if k == first else 2):
            prefix = bins.unary(4)
            sizes[k] += (prefix << rice) + (bins.bypass(rice) if prefix < 4 else bins.golomb(rice + 1))
            rice = min(rice + (sizes[k] > 3 << rice), 4)
    signs += [sum(sizes) % 2] * hidden
    return [-size if sign else size for size, sign in zip(sizes, signs, strict=True)], first is not None


def standard_levels(bins, block, picture, hiding):
    scan = 0
    if block.n == 2 or (block.n == 3 and (block.plane == 0 or picture.chroma == 3)):
        scan = 2 if 6 <= block.mode <= 14 else int(22 <= block.mode <= 30)
    last = _last_place(bins, block, scan)
    order = _scan(scan, block.size // 4)
    last_index = order.index((last[0] >> 2, last[1] >> 2))
    levels, coded, had_greater = {}, set(), False
    for index in range(last_index, -1, -1):
        u, v = order[index]
        right, below, flagged = (u + 1, v) in coded, (u, v + 1) in coded, 0 < index < last_index
        if flagged and not bins.bin("sub_block", (right or below) + 2 * (block.plane > 0)):
            continue
        coded.add((u, v))
        places = [(4 * u + i, 4 * v + j) for i, j in _scan(scan, 4)]
        found = [places.index(last)] if index == last_index else []
        for k in reversed(range(found[0] if found else 16)):
            context = _significance_context(block, scan, *places[k], right, below)
            if (flagged and k == 0 and not found) or bins.bin("significant", context):
                found.append(k)
        if found:
            context_set = (4 if block.plane else 2 * (index > 0)) + had_greater
            hidden = hiding and found[0] - found[-1] > 3
            picture.seen.add(("hidden sign", hidden))
            values, had_greater = _sub_block_values(bins, len(found), context_set, hidden)
            levels.update(zip((places[k] for k in found), values, strict=True))
    return levels
