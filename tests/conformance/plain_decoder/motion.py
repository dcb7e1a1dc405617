"""Motion vectors (8.5.3.2), and the merge list of docs/format/motion.md.

A motion is a pair, with an (index, x, y) or None for each list.
"""

from dataclasses import dataclass
from itertools import permutations

from .compensation import standard_prediction
from .picture import clip

FURTHER = ((-2, 1), (1, -2), (4, -2), (-2, 4), (-2, -2), (-4, 1), (1, -4), (6, -4), (-4, 6), (-4, -4))


@dataclass
class Part:
    x: int
    y: int
    width: int
    height: int
    index: int
    shape: str
    cu: tuple  # x, y and the size

    def restricted(self, motion):
        return (motion[0], None) if all(motion) and self.width + self.height == 12 else motion


def _neighbour(picture, part, u, v):
    """6.4.2. Later parts of the same CU have no motion yet."""
    x, y, size = part.cu
    inside = x <= u < x + size and y <= v < y + size
    return picture.at(u, v).motion if inside or picture.available(x, y, u, v) else None


def _scaled(vector, distance, wanted):
    if distance == wanted:
        return vector
    td, tb = clip(distance, -128, 127), clip(wanted, -128, 127)
    factor = clip(tb * int((16384 + (abs(td) >> 1)) / td) + 32 >> 6, -4096, 4095)
    return tuple(
        clip((1 if factor * value > 0 else -1) * (abs(factor * value) + 127 >> 8), -32768, 32767)
        for value in vector
    )


def _temporal(picture, part, side, index):
    """8.5.3.2.8."""
    other, lists, n = picture.collocated, picture.header.lists, picture.sequence.ctu_log2
    right, bottom = part.x + part.width, part.y + part.height
    places = [(right, bottom)] * (
        bottom >> n == part.y >> n and right < picture.width and bottom < picture.height
    )
    for u, v in [*places, (part.x + part.width // 2, part.y + part.height // 2)] if other else []:
        if motion := other.at(u & -16, v & -16).motion:
            looks_back = all(order < picture.order for order in lists[0] + lists[1])
            taken = (
                (side if looks_back else 1 - picture.header.collocated[0])
                if all(motion)
                else int(not motion[0])
            )
            own, *vector = motion[taken]
            return _scaled(tuple(vector), other.distance(taken, own), picture.distance(side, index))
    return None


def _spatial(picture, part):
    """8.5.3.2.3."""
    x, y, right, bottom = part.x, part.y, part.x + part.width, part.y + part.height
    level = picture.sequence.inter.merge_log2
    a1, b1, b0, a0, b2 = (
        None if (u >> level, v >> level) == (x >> level, y >> level) else _neighbour(picture, part, u, v)
        for u, v in ((x - 1, bottom - 1), (right - 1, y - 1), (right, y - 1), (x - 1, bottom), (x - 1, y - 1))
    )
    if part.index and part.shape in ("Nx2N", "nLx2N", "nRx2N"):
        a1 = None
    if part.index and part.shape in ("2NxN", "2NxnU", "2NxnD"):
        b1 = None
    rivals = (a1, []), (b1, [a1]), (b0, [b1]), (a0, [a1]), (b2, [a1, b1])
    return [motion for motion, others in rivals if motion and motion not in others][:4]


def _standard_list(picture, part, count):
    """8.5.3.2.2."""
    lists, origin = picture.header.lists, part
    if picture.sequence.inter.merge_log2 > 2 and part.cu[2] == 8:
        origin = Part(*part.cu[:2], 8, 8, 0, "2Nx2N", part.cu)
    found = _spatial(picture, origin)
    vectors = [lists[side] and _temporal(picture, origin, side, 0) for side in (0, 1)]
    found += [tuple((0, *vector) if vector else None for vector in vectors)] * any(vectors)
    pairs = sorted(permutations(range(len(found)), 2), key=lambda pair: (max(pair), min(pair), pair))
    for first, second in [(found[i][0], found[j][1]) for i, j in pairs]:
        if first and second and (lists[0][first[0]], first[1:]) != (lists[1][second[0]], second[1:]):
            found.append((first, second))
    for zero in range(count):
        index = zero if zero < min(len(entries) for entries in lists if entries) else 0
        found.append(tuple((index, 0, 0) if entries else None for entries in lists))
    return [part.restricted(motion) for motion in found[:count]]


def _blend(first, second):
    if first and second and first[0] == second[0]:
        return first[0], first[1] + second[1] >> 1, first[2] + second[2] >> 1
    return first or second


def _template_list(picture, part):
    x, y, width, height = part.x, part.y, part.width, part.height
    pool = list(dict.fromkeys(_standard_list(picture, part, 5)))
    pool += [tuple(map(_blend, *pool[:2]))] if len(pool) > 1 else []
    for i, j in FURTHER:
        u, v = x - 1 + i * max(width, 8) // 2, y - 1 + j * max(height, 8) // 2
        if picture.available(*part.cu[:2], u, v) and picture.at(u, v).motion:
            pool.append(picture.at(u, v).motion)
    pool = list(dict.fromkeys(map(part.restricted, pool)))[:10]
    areas = [(x, y - 2, width, 2)] * (0 < y == part.cu[1]) + [(x - 2, y, 2, height)] * (0 < x == part.cu[0])

    def cost(motion):
        return sum(
            abs(
                standard_prediction(picture, 0, (u, v, w, h), motion)
                - picture.planes[0][v : v + h, u : u + w]
            ).sum()
            for u, v, w, h in areas
        )

    picture.seen.add(("pool", "one" if len(pool) == 1 else "full" if len(pool) == 10 else "some"))
    return sorted(pool, key=cost)


def merged(picture, part, index):
    if picture.tools.template_merge:
        return _template_list(picture, part)[: index + 1][-1]
    return _standard_list(picture, part, picture.header.merge_candidates)[index]


def predictors(picture, part, side, index):
    """8.5.3.2.6 and 8.5.3.2.7."""
    x, y, right, bottom = part.x, part.y, part.x + part.width, part.y + part.height
    wanted = picture.distance(side, index)

    def offers(*places):
        """Each vector, with the distance to its picture."""
        motions = filter(None, (_neighbour(picture, part, *place) for place in places))
        return [(m[s][1:], picture.distance(s, m[s][0])) for m in motions for s in (side, 1 - side) if m[s]]

    def same(offered):
        return next((vector for vector, distance in offered if distance == wanted), None)

    def scaled(offered):
        return _scaled(*offered[0], wanted) if offered else None

    left = offers((x - 1, bottom), (x - 1, bottom - 1))
    above = offers((right, y - 1), (right - 1, y - 1), (x - 1, y - 1))
    spatial = (same(left) or scaled(left), same(above)) if left else (same(above), scaled(above))
    found = [*dict.fromkeys(spatial), _temporal(picture, part, side, index), (0, 0), (0, 0)]
    return [vector for vector in found if vector][:2]
