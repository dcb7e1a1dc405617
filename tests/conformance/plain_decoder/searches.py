"""Searches and the thin template, from docs/format/prediction.md."""

from bisect import insort_right

import numpy as np


def candidates(picture, block, left, up, right, inset):
    """Their corners, in search order."""
    x, y, size = block.x, block.y, block.size
    return [
        (u, v)
        for v in range(y, max(y - up, inset if y else 0) - 1, -1)
        for u in range(x + size * (right // size), max(x - left, inset if x else 0) - 1, -1)
        if picture.available(x, y, u + size - 1, v + size - 1)
    ]


def rank(picture, block, corners, probes, capacity, likeness=0):
    if not corners:
        return []
    luma, size, (i, j), (u, v) = picture.planes[0], block.size, np.array(probes).T, np.array(corners).T
    differences = luma[v[:, None] + j, u[:, None] + i] - luma[block.y + j, block.x + i]
    errors = (abs(differences) >> max(picture.depth - 9, 0)).sum(1).tolist()
    entries = []
    for error, corner in zip(errors, corners, strict=True):
        if len(entries) == capacity and error >= entries[-1][0]:
            continue
        if likeness:
            own = picture.luma(*corner, size)
            alike = next((e for e in entries if abs(picture.luma(*e[1], size) - own).sum() < likeness), None)
            if alike:
                picture.seen.add(("alike candidate wins", error < alike[0]))
                if error >= alike[0]:
                    continue
                entries.remove(alike)
        insort_right(entries, (error, corner), key=lambda entry: entry[0])
        del entries[capacity:]
    return [corner for _, corner in entries]


def thin_template(picture, block):
    """Also sets the block's vector."""
    thin, size, choice = picture.tools.thin_template, block.size, block.home.choice
    probes = [(k, -line) for k in range(size) for line in (1, 2) if block.y]
    probes += [(-line, k) for k in range(size) for line in (1, 2) if block.x]
    corners = candidates(picture, block, 32 * thin.reach - 1, 16 * thin.reach, 16 * thin.reach, 2)
    capacity, likeness = max(thin.choices - 1, 1 << thin.blended), thin.likeness * size * size
    entries = rank(picture, block, corners, probes, capacity, likeness << picture.depth - 8)
    picture.seen.add(("match", "none" if not entries else "one" if choice else "blend"))
    if not entries:
        return picture.grey(size)
    u, v = entries[min(choice, len(entries)) - 1 if choice else 0]
    picture.set(block.x, block.y, block.n, vector=(u - block.x, v - block.y))
    if choice:
        return picture.luma(u, v, size)
    total = sum(picture.luma(*entries[k % len(entries)], size) for k in range(1 << thin.blended))
    return total + (1 << thin.blended - 1) >> thin.blended
