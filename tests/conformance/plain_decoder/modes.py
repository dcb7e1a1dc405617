"""Modes and vectors, from docs/format/syntax.md."""

from .picture import COPY, DC, FROM_LUMA, MATCH, PLANAR, TEMPLATE, direction


def _kind(place):
    return {PLANAR: 0, DC: 0, MATCH: 3, COPY: 4}.get(place.mode, 1 + place.half)


def _probable_modes(picture, x, y):
    """candModeList (8.4.2)."""
    a = picture.at(x - 1, y).mode if x else DC
    b = picture.at(x, y - 1).mode if y % (1 << picture.sequence.ctu_log2) else DC
    a, b = (DC if mode > 34 else mode for mode in (a, b))
    if a == b:
        return [PLANAR, DC, 26] if a < 2 else [a, 2 + (a + 29) % 32, 2 + (a - 2 + 1) % 32]
    return [a, b, next(mode for mode in (PLANAR, DC, 26) if mode not in (a, b))]


def listed_mode(bins, picture, x, y, is_probable):
    probable = _probable_modes(picture, x, y)

    def node(j):
        first = "mode bin by first probable mode", probable[0], j
        return bins.bin("mode_bin", min(j, 2), first, ("mode bin by second probable mode", probable[1], j))

    if is_probable:
        return probable[bins.unary(2, node if bins.entropy else None)]
    v = 1
    for _ in range(5):
        v = 2 * v + (node(v + 1) if bins.entropy else bins.bypass())
    return [mode for mode in range(35) if mode not in probable][v - 32]


def _component(bins, axis, z, seen):
    def hint(index):
        return "vector bit by axis and higher bits", axis, index

    length = bins.unary(15, lambda i: bins.bin("vector", axis, hint(i), hint(16 + 16 * z + i)))
    v = min(length, 1)
    for i in range(length - 1):
        both = hint(64 + (37 * v + 211 * length) % 960)
        v = 2 * v + (bins.bin("vector", 2, both, both) if i < 7 else bins.bypass())
    seen.add(("long vector", length > 8))
    return -v if v and bins.bin("vector", 3 + axis, hint(48 + length), hint(48 + length)) else v


def _vector(bins, picture, x, y, size):
    def usable(dx, dy):
        return min(x + dx, y + dy) >= 0 and picture.available(x, y, x + dx + size - 1, y + dy + size - 1)

    steps = [(-1, size - 1), (size - 1, -1), (-1, 0), (0, -1), (size, -1), (-1, size), (-1, -1)]
    steps += [(-5, 0), (0, -5), (-9, 0), (0, -9), (-17, 0), (0, -17), (-33, 0)]
    places = [picture.at(x + i, y + j) for i, j in steps if picture.available(x, y, x + i, y + j)]
    known = list(dict.fromkeys(p.vector for p in places if p.mode == COPY and usable(*p.vector)))[:6]
    if known and bins.bin("known_vector"):
        picture.seen.add("known vector")
        return known[bins.unary(len(known) - 1, lambda i: bins.bin("known_vector", 1 + i))]
    dy = _component(bins, 1, 0, picture.seen)
    return _component(bins, 0, dy == 0, picture.seen), dy


def luma_mode(bins, picture, x, y, n, near):
    """The properties of one part. `near` is the CU's."""
    tools, (left, above) = picture.tools, picture.neighbours(x, y)

    def class_bin(w, element, increment=0):
        by_size = "mode flag by size and activity", w, n - 2, near // 3
        by_kinds = "mode flag by neighbours' kinds", w, _kind(left), _kind(above)
        return bins.bin(element, increment, by_size, by_kinds)

    templates = (left.mode == TEMPLATE) + (above.mode == TEMPLATE)
    if tools.template and (tools.template.only or bins.bin("template_flag", templates)):
        return {"mode": TEMPLATE}
    if tools.block_copy and class_bin(0, "copy_flag"):
        return {"mode": COPY, "vector": _vector(bins, picture, x, y, 1 << n)}
    thin = tools.thin_template
    if thin and thin.smallest <= n <= picture.sequence.max_tu_log2 and class_bin(1, "match_flag"):
        return {"mode": MATCH, "choice": bins.unary(thin.choices - 1, lambda i: bins.bin("match_choice", i))}
    mode, half = listed_mode(bins, picture, x, y, class_bin(2, "probable")), 0
    if tools.fine_prediction and 2 <= mode <= 33:
        half = class_bin(3, "half_angle", next((1 + p.half for p in (left, above) if p.mode == mode), 0))
    return {"mode": mode, "half": half}


def chroma_mode(bins, picture, x, y):
    luma = picture.at(x, y).mode
    kinds = [2 if p.chroma_mode > COPY else p.chroma_mode != p.mode for p in picture.neighbours(x, y, 8)]

    def chroma_bin(w):
        hints = (
            ("chroma mode bin by neighbours", w, *kinds),
            ("chroma mode bin by direction", w, direction(luma)),
        )
        if w > 6:
            return bins.bin("cross_plane_bin", w - 7, *hints)
        return bins.bin("chroma_mode", 0, *hints) if w == 3 else bins.bin("chroma_bin", w, *hints)

    models = 5 if picture.tools.cross_plane else 3 if picture.tools.chroma_from_luma else 0
    if model := bins.unary(models, lambda i: chroma_bin((0, 1, 2, 7, 8)[i])):
        return FROM_LUMA - 1 + model
    inherited = PLANAR if luma == TEMPLATE else luma
    if not chroma_bin(3):
        return inherited
    if bins.entropy:
        high = chroma_bin(4)
        index = 2 * high + chroma_bin(5 + high)
    else:
        index = bins.bypass(2)
    mode = (PLANAR, 26, 10, DC)[index]
    return 34 if mode == inherited else mode
