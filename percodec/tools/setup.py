"""From a picture's headers to its empty Frame."""

from dataclasses import fields
from functools import lru_cache

import numpy as np

from percodec.bitstream.entropy.cabac import Contexts
from percodec.bitstream.extensions import THIN_REACH_UNIT, ZETA_ONE, Extensions, Viewing
from percodec.bitstream.params import I_SLICE, ScalingLists, Sequence, SliceHeader
from percodec.bitstream.scaling import inter_lists
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.tools.frame import (
    ALL_SIZES_AREA,
    MAX_PLANES,
    MAX_TU_LOG2,
    Frame,
    Layer,
    Matching,
    PcmLimits,
    Sao,
    SliceFilters,
    Thin,
    ToolsPart,
    Unit,
    Vision,
)
from percodec.tools.jnd import set_up_vision
from percodec.tools.layout import Layout, layout_of
from percodec.tools.loop.network import NETWORKS
from percodec.tools.planes import new_plane, new_planes, stride_of
from percodec.tools.quantise import FLAT_FACTOR, LOWEST_QP, curve_factors, flat_step
from percodec.tools.references import Motion
from percodec.tools.secondary import paired_matrices
from percodec.tools.slices import start_slice
from percodec.tools.tx_sizes import SQUARE_PLACES

_COPIED = (
    "ctu_log2", "min_cu_log2", "min_tu_log2", "max_tu_log2", "max_tu_depth",
    "strong_smoothing", "sign_hiding", "transform_skip", "transquant_bypass", "wavefronts",
    "constrained_intra",
)  # fmt: skip
# A tool without parameters reaches the kernels through a field of its name.
_FLAGS = [each.name for each in fields(Extensions) if each.default is False and each.name in ToolsPart.fields]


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


@lru_cache(maxsize=8)
def _all_factors(lists: ScalingLists | None, plane: int) -> Plane:
    """For intra CUs, then for inter."""
    both = lists, lists and inter_lists(lists)
    return np.concatenate([scaling_factors(each, plane)[SQUARE_PLACES] for each in both])


def fill_vision(vision: Vision, parameters: Viewing, zeta: float) -> None:
    vision.min_luminance = parameters.min_luminance / 1000
    vision.luminance_range = parameters.luminance_range / 100
    vision.local_luminance = bool(parameters.local_luminance)
    vision.zeta = zeta
    set_up_vision(vision, parameters.pixel_width / 1e6, parameters.pixel_height / 1e6)


def _fill_layer(layer: Layer, sequence: Sequence, plane: int) -> None:
    if plane:
        layer.shift_x, layer.shift_y = sequence.format.chroma.shift_x, sequence.format.chroma.shift_y
    layer.width, layer.height = sequence.coded_width >> layer.shift_x, sequence.coded_height >> layer.shift_y
    layer.assign(factors=_all_factors(sequence.scaling_lists, plane))
    layer.deblock_qp_offset = (0, sequence.cb_qp_offset, sequence.cr_qp_offset)[plane]


def _add_planes(frame: Frame) -> None:
    layers = [frame.layers[plane] for plane in range(frame.sequence.planes)]
    shapes = [(layer.height, layer.width) for layer in layers]
    # The samples are allocated apart, so that they are freed when a filter replaces them.
    for layer, samples, levels in zip(layers, new_planes(shapes), new_planes(shapes), strict=True):
        layer.assign(samples=samples, stride=stride_of(samples), levels=levels)


def _add_paper_tools(frame: Frame, extensions: Extensions) -> None:
    if extensions.vision:
        fill_vision(
            frame.tools.vision, extensions.vision, extensions.jnd.zeta / ZETA_ONE if extensions.jnd else 1
        )
    if extensions.jnd:
        frame.tools.jnd, frame.tools.masking = True, extensions.jnd.masking
        if extensions.inter:
            frame.tools.jnd_step = flat_step(extensions.inter.jnd_qp - LOWEST_QP)
    if extensions.template:
        frame.work.assign(extras=new_plane(frame.sequence.height, frame.sequence.width))
        frame.tools.matching = Matching(
            on=True, **vars(extensions.template) | {"gamma": extensions.template.gamma / 1000}
        )


def _add_native_tools(frame: Frame, extensions: Extensions) -> None:
    frame.tools.assign(**{name: getattr(extensions, name) for name in _FLAGS})
    frame.tools.interleaved_modes = extensions != Extensions()
    frame.tools.max_skip_log2 = MAX_TU_LOG2 if extensions.large_skip else 2
    if extensions.restoration:
        frame.tools.assign(restoration=True, network=extensions.restoration.large)
    if extensions.deep_restoration:
        frame.tools.assign(restoration=True, network=list(NETWORKS).index("light"))
        frame.tools.deep_from = extensions.deep_restoration.deep_from
    if extensions.secondary_transforms:
        frame.tools.assign(rotations=paired_matrices(forward=False))
    if extensions.trellis:
        frame.tools.trellis_step = extensions.trellis.step
    if thin := extensions.thin_template:
        frame.tools.thin = Thin(
            **vars(thin) | {"reach": THIN_REACH_UNIT * thin.reach, "blended": 1 << thin.blended}
        )
    if curve := extensions.curve:
        luma = array_of(frame.layers[0].factors)
        curve_factors(
            frame.layers[0].factors, curve.knee, curve.steepness, curve.oblique, curve.boost, curve.luma_floor
        )
        luma[:] = np.tile(luma[SQUARE_PLACES], 2)
        for plane in range(1, frame.sequence.planes):
            frame.layers[plane].assign(factors=curve.chroma_floor)


def _fill_sequence(frame: Frame, sequence: Sequence, layout: Layout) -> None:
    (columns, rows), inter = sequence.ctu_grid, sequence.inter
    frame.sequence.assign(
        width=sequence.coded_width,
        height=sequence.coded_height,
        columns=columns,
        rows=rows,
        chroma=sequence.format.chroma,
        planes=len(sequence.format.plane_shapes),
        bit_depth=sequence.format.bit_depth,
        qp_group_log2=sequence.qp_group_log2 or 0,
        divided=layout.divided,
        filter_across_tiles=not sequence.tiles or sequence.tiles.filter_across,
        max_inter_tu_depth=inter.max_tu_depth,
        amp=inter.amp,
        merge_log2=inter.merge_log2,
        **{name: getattr(sequence, name) for name in _COPIED},
    )
    if sequence.pcm:
        frame.sequence.pcm = PcmLimits(**vars(sequence.pcm))


def new_frame(
    sequence: Sequence, header: SliceHeader, layout: Layout | None = None, *, inter: bool = False
) -> Frame:
    """Ready for its first slice, but for the references. `inter` says that a later slice has some."""
    frame, layout = Frame(), layout or layout_of(sequence)
    _fill_sequence(frame, sequence, layout)
    units = sequence.coded_height // 4, sequence.coded_width // 4
    frame.work.assign(
        units=np.zeros(units, Unit.dtype),
        motion=np.zeros(units if inter or header.type != I_SLICE else 0, Motion.dtype),
        unit_stride=units[1],
        ctus=layout.ctus,
        slices=np.zeros(len(layout.runs), SliceFilters.dtype),
        sao=np.zeros((*layout.ctus.shape, MAX_PLANES), Sao.dtype),
        strengths=np.zeros((*layout.ctus.shape, MAX_PLANES), np.uint8),
        searched=np.zeros(len(layout.ctus), np.int64),
        row_contexts=np.zeros(1, Contexts.dtype),
    )
    for plane in range(frame.sequence.planes):
        _fill_layer(frame.layers[plane], sequence, plane)
    _add_planes(frame)
    _add_paper_tools(frame, sequence.extensions)
    _add_native_tools(frame, sequence.extensions)
    if sequence.extensions.rectangles and header.extensions.rectangles:
        frame.tools.assign(**vars(sequence.extensions.rectangles))
    start_slice(frame, sequence, header)
    return frame
