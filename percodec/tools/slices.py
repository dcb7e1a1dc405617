"""From a slice's header and its reference pictures to the Frame."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from percodec import trained
from percodec.bitstream.entropy.cabac import Contexts, Model
from percodec.bitstream.entropy.logits import LAYOUT, LOGIT_BITS, QP_CLASSES, SPANS, STORED_BITS
from percodec.bitstream.extensions import Extensions, LearnedEntropy
from percodec.bitstream.params import B_SLICE, I_SLICE, Position, Sequence, SliceHeader
from percodec.jit import array_of
from percodec.tools.frame import MAX_PLANES, Frame
from percodec.tools.planes import Planes
from percodec.tools.references import UNUSED
from percodec.tools.store import StoredPicture

_FIRST_CLASS_QP, _QPS_A_CLASS = 12, 5


def footage_file(*, screen: bool, inter: bool) -> str:
    return f"{'screen' if screen else 'camera'}_{'inter' if inter else 'intra'}_logits"


def logit_files(extensions: Extensions, *, inter: bool) -> tuple[str, ...]:
    """Names the trained files that a picture's logits start from. A later one overrides an earlier.

    P and B pictures of a screen take all that the screens' table has, and the rest from the inter table.
    """
    screen = extensions.entropy and extensions.entropy.screen
    if extensions.footage_logits:
        return (footage_file(screen=bool(screen), inter=inter),)
    if screen:
        return ("inter_logits", "screen_logits") if inter else ("screen_logits",)
    still = "secondary_logits" if extensions.secondary_transforms else "photo_logits"
    return (still, "inter_logits") if inter else (still,)


@cache
def initial_contexts(*names: str) -> Contexts:
    """Tables, and ends of tables, that the trained files lack start at 0. So a later tool can add its own."""
    contexts = Contexts()
    for title, values in (table for name in names for table in trained.read_tables(name).items()):
        start, shape = LAYOUT[title]
        table = array_of(contexts.logits)[start : start + math.prod(shape)].reshape(shape)
        table[tuple(map(slice, values.shape))] = values << (LOGIT_BITS - STORED_BITS)
    return contexts


def _learning_rate(half_octaves: int) -> int:
    return (2 + half_octaves % 2) << (half_octaves // 2) << 2


def _model(entropy: LearnedEntropy, qp: int) -> Model:
    return Model(
        learned=True,
        qp_class=min(max(qp - _FIRST_CLASS_QP, 0) // _QPS_A_CLASS, QP_CLASSES - 1),
        flag_rate=_learning_rate(entropy.flag_rate) << 2,
        level_rate=_learning_rate(entropy.level_rate),
    )


def set_filters(frame: Frame, header: SliceHeader, number: int = 0) -> None:
    """What the loop filters need of a slice, after the picture's last one is done."""
    offsets = 2 * header.beta_offset_div2, 2 * header.tc_offset_div2
    array_of(frame.work.slices)[number] = header.deblock, header.filter_across, *offsets


def start_slice(frame: Frame, sequence: Sequence, header: SliceHeader, number: int = 0) -> None:
    """All but the reference lists. `number` counts the picture's slices."""
    swapped = (header.type == B_SLICE) != header.cabac_init
    frame.slice.assign(type=header.type, qp=header.qp, init_type=0 if header.type == I_SLICE else 1 + swapped)
    set_filters(frame, header, number)
    for plane in range(frame.sequence.planes):
        layer = frame.layers[plane]
        layer.qp_offset = layer.deblock_qp_offset + (0, header.cb_qp_offset, header.cr_qp_offset)[plane]
        layer.sao = header.sao_chroma if plane else header.sao_luma
    if entropy := sequence.extensions.entropy:
        files = logit_files(sequence.extensions, inter=header.type != I_SLICE)
        frame.slice.assign(initial=initial_contexts(*files), model=_model(entropy, header.qp))


def set_references(frame: Frame, position: Position, references: Mapping[int, StoredPicture]) -> None:
    """`references` go by picture order. Each takes the next slot."""
    for slot, (order, stored) in enumerate(references.items()):
        frame.references[slot].assign(
            planes=Planes(**dict(zip(Planes.fields, stored.planes, strict=False))),
            motion=stored.motion,
            distance=1 if order in position.long_term else position.order - order,  # 1 is never scaled
            long_term=order in position.long_term,
        )
        if stored.contexts is not None:
            frame.references[slot].assign(has_contexts=True, contexts=stored.contexts)


def set_lists(frame: Frame, header: SliceHeader, position: Position, orders: list[int]) -> None:
    """Of a P or B slice. `orders` are those of the pictures in the slots."""
    part, weights = frame.slice, header.weights
    nearest = min(abs(position.order - entries[0]) for entries in header.lists if entries)
    for side, entries in enumerate(header.lists):
        own = part.lists[side]
        own.count = len(entries)
        array_of(own.slots)[: len(entries)] = [orders.index(order) for order in entries]
        if weights and entries:
            pairs = np.reshape(weights.entries[side], (MAX_PLANES * len(entries), 2))
            array_of(own.weights)[: len(pairs)], array_of(own.offsets)[: len(pairs)] = pairs.T
    part.assign(
        span=min(nearest.bit_length(), SPANS) - 1,
        weighted=weights is not None,
        weight_log2=(weights.log2[0], weights.log2[1], weights.log2[1]) if weights else 0,
        merge_candidates=header.merge_candidates,
        mvd_l1_zero=header.mvd_l1_zero,
        collocated=UNUSED,
    )
    if header.collocated:
        side, index = header.collocated
        collocated = frame.references[orders.index(header.lists[side][index])]
        if collocated.has_contexts:
            part.assign(initial=collocated.contexts)
        looks_ahead = any(order > position.order for entries in header.lists for order in entries)
        part.assign(
            collocated=orders.index(header.lists[side][index]),
            collocated_side=1 - side if looks_ahead else UNUSED,
        )
