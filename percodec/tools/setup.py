"""From a picture's headers to its empty Frame."""

import math
from functools import cache

import numpy as np

from percodec import trained
from percodec.bitstream.entropy.cabac import Contexts, Model
from percodec.bitstream.entropy.logits import LAYOUT, LOGIT_BITS, QP_CLASSES, STORED_BITS
from percodec.bitstream.extensions import THIN_REACH_UNIT, ZETA_ONE, Extensions, Viewing
from percodec.bitstream.params import ScalingLists, Sequence, SliceHeader
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.tools.frame import (
    ALL_SIZES_AREA,
    MAX_PLANES,
    MAX_TU_LOG2,
    Frame,
    Layer,
    Matching,
    Sao,
    Thin,
    Unit,
    Vision,
    new_planes,
    stride_of,
)
from percodec.tools.jnd import set_up_vision
from percodec.tools.quantise import FLAT_FACTOR, curve_factors

_COPIED = (
    "ctu_log2", "min_cu_log2", "min_tu_log2", "max_tu_log2", "max_tu_depth",
    "strong_smoothing", "sign_hiding", "transform_skip", "transquant_bypass", "wavefronts",
)  # fmt: skip
_FLAGS = ("fine_prediction", "chroma_from_luma", "sine_transforms", "block_copy")
_FIRST_CLASS_QP, _QPS_A_CLASS = 12, 5


def scaling_factors(lists: ScalingLists | None, plane: int) -> Plane:
    """ScalingFactor (7.4.5) for all block sizes."""
    if lists is None:
        return np.full(ALL_SIZES_AREA, FLAT_FACTOR)
    blocks = []
    for index, (factors, dc) in enumerate(zip(lists.factors, lists.dc, strict=True)):
        side = 8 if index else 4
        repeats = (4 << index) // side
        block = np.reshape(factors[plane], (side, side)).repeat(repeats, 0).repeat(repeats, 1).ravel()
        block[0] = dc[plane]
        blocks.append(block)
    return np.concatenate(blocks)


def fill_vision(vision: Vision, parameters: Viewing, zeta: float) -> None:
    vision.min_luminance = parameters.min_luminance / 1000
    vision.luminance_range = parameters.luminance_range / 100
    vision.local_luminance = bool(parameters.local_luminance)
    vision.zeta = zeta
    set_up_vision(vision, parameters.pixel_width / 1e6, parameters.pixel_height / 1e6)


def _fill_layer(layer: Layer, sequence: Sequence, header: SliceHeader, plane: int) -> None:
    if plane:
        layer.shift_x, layer.shift_y = sequence.format.chroma.shift_x, sequence.format.chroma.shift_y
    layer.width, layer.height = sequence.coded_width >> layer.shift_x, sequence.coded_height >> layer.shift_y
    layer.assign(factors=scaling_factors(sequence.scaling_lists, plane))
    layer.deblock_qp_offset = (0, sequence.cb_qp_offset, sequence.cr_qp_offset)[plane]
    layer.qp_offset = layer.deblock_qp_offset + (0, header.cb_qp_offset, header.cr_qp_offset)[plane]
    layer.sao = header.sao_chroma if plane else header.sao_luma


def _add_planes(frame: Frame) -> None:
    layers = [frame.layers[plane] for plane in range(frame.sequence.planes)]
    shapes = [(layer.height, layer.width) for layer in layers]
    *all_levels, extras = new_planes([*shapes, shapes[0]])
    frame.work.assign(extras=extras)
    # The samples are allocated apart, so that they are freed when a filter replaces them.
    for layer, samples, levels in zip(layers, new_planes(shapes), all_levels, strict=True):
        layer.assign(samples=samples, stride=stride_of(samples), levels=levels)


def _add_paper_tools(frame: Frame, extensions: Extensions) -> None:
    if extensions.vision:
        fill_vision(
            frame.tools.vision, extensions.vision, extensions.jnd.zeta / ZETA_ONE if extensions.jnd else 1
        )
    if extensions.jnd:
        frame.tools.jnd, frame.tools.masking = True, extensions.jnd.masking
    if extensions.template:
        frame.tools.matching = Matching(
            on=True, **vars(extensions.template) | {"gamma": extensions.template.gamma / 1000}
        )


@cache
def initial_contexts(screen: bool) -> Contexts:
    """Tables, and ends of tables, that the trained file lacks start at 0. So a later tool can add its own."""
    contexts = Contexts()
    for title, values in trained.read_tables("screen_logits" if screen else "photo_logits").items():
        start, shape = LAYOUT[title]
        table = array_of(contexts.logits)[start : start + math.prod(shape)].reshape(shape)
        table[tuple(map(slice, values.shape))] = values << (LOGIT_BITS - STORED_BITS)
    return contexts


def _learning_rate(half_octaves: int) -> int:
    return (2 + half_octaves % 2) << (half_octaves // 2) << 2


def _add_native_tools(frame: Frame, extensions: Extensions) -> None:
    frame.tools.assign(**{name: getattr(extensions, name) for name in _FLAGS})
    frame.tools.interleaved_modes = extensions != Extensions()
    frame.tools.max_skip_log2 = MAX_TU_LOG2 if extensions.large_skip else 2
    if entropy := extensions.entropy:
        frame.slice.assign(initial=initial_contexts(bool(entropy.screen)))
        frame.slice.model = Model(
            learned=True,
            qp_class=min(max(frame.slice.qp - _FIRST_CLASS_QP, 0) // _QPS_A_CLASS, QP_CLASSES - 1),
            flag_rate=_learning_rate(entropy.flag_rate) << 2,
            level_rate=_learning_rate(entropy.level_rate),
        )
    if extensions.restoration:
        frame.tools.assign(restoration=True, network=extensions.restoration.large)
    if extensions.trellis:
        frame.tools.trellis_step = extensions.trellis.step
    if thin := extensions.thin_template:
        frame.tools.thin = Thin(
            **vars(thin) | {"reach": THIN_REACH_UNIT * thin.reach, "blended": 1 << thin.blended}
        )
    if curve := extensions.curve:
        curve_factors(
            frame.layers[0].factors, curve.knee, curve.steepness, curve.oblique, curve.boost, curve.luma_floor
        )
        for plane in range(1, frame.sequence.planes):
            frame.layers[plane].assign(factors=curve.chroma_floor)


def new_frame(sequence: Sequence, header: SliceHeader) -> Frame:
    width, height = sequence.coded_width, sequence.coded_height
    columns, rows = -(-width >> sequence.ctu_log2), -(-height >> sequence.ctu_log2)
    frame = Frame()
    frame.sequence.assign(
        width=width,
        height=height,
        chroma=sequence.format.chroma,
        planes=len(sequence.format.plane_shapes),
        bit_depth=sequence.format.bit_depth,
        qp_group_log2=sequence.qp_group_log2 or 0,
        columns=columns,
        rows=rows,
        **{name: getattr(sequence, name) for name in _COPIED},
    )
    frame.slice.assign(
        qp=header.qp, beta_offset=2 * header.beta_offset_div2, tc_offset=2 * header.tc_offset_div2
    )
    frame.work.assign(
        units=np.zeros((height // 4, width // 4), Unit.dtype),
        unit_stride=width // 4,
        sao=np.zeros((rows, columns, MAX_PLANES), Sao.dtype),
        strengths=np.zeros((rows, columns, MAX_PLANES), np.uint8),
        row_contexts=np.zeros(1, Contexts.dtype),
    )
    for plane in range(frame.sequence.planes):
        _fill_layer(frame.layers[plane], sequence, header, plane)
    _add_planes(frame)
    _add_paper_tools(frame, sequence.extensions)
    _add_native_tools(frame, sequence.extensions)
    return frame
