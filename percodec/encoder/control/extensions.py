"""From the settings to the tools of a native stream."""

from dataclasses import replace

from percodec.bitstream.extensions import (
    MAX_FINE_VALUE,
    ZETA_ONE,
    DeepRestoration,
    Extensions,
    InterPictures,
    JndQuantiser,
    LearnedEntropy,
    TemplateMatching,
    Trellis,
)
from percodec.encoder.control.effort import preset_for
from percodec.encoder.control.quality import quality, vision_of
from percodec.perception import measures
from percodec.perception.measures.curve import curve_header
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.predict.template import COMBINERS, METRICS
from percodec.tools.reconstruct import MASKINGS

_LOWEST_DITHERED_QP = 16  # finer steps keep the source's own noise, which dithers
_PHOTO_ENTROPY = LearnedEntropy(flag_rate=8)
_SCREEN_ENTROPY = LearnedEntropy(screen=1, flag_rate=9, level_rate=8)  # screens differ more than photographs


def _paper_tools(settings: Settings, coded: Format) -> Extensions:
    jnd = template = None
    if settings.jnd:
        zeta = min(max(round(ZETA_ONE * (quality(settings, coded).zeta or 1)), 1), MAX_FINE_VALUE)
        jnd = JndQuantiser(zeta=zeta, masking=MASKINGS.index(settings.jnd_masking))
    if settings.template != "off":
        template = TemplateMatching(
            only=int(settings.template == "only"),
            combiner=COMBINERS.index(settings.combiner),
            metric=METRICS.index(settings.match_metric),
            candidates=settings.candidates,
            reach=settings.template_range,
            shortlist=settings.shortlist,
            gamma=round(settings.gamma * 1000),
        )
    return Extensions(
        vision=vision_of(settings, coded) if jnd or template else None, jnd=jnd, template=template
    )


def _suits_rectangles(settings: Settings) -> bool:
    """Jin's steps, and the measures that weigh or compare blocks, know only squares."""
    measure = measures.find(settings.distortion)
    needs_squares = settings.jnd or measure.weigh or measure.compare or settings.rough_distortion != "satd"
    return settings.rectangles and settings.fine_prediction and settings.learned_entropy and not needs_squares


def _needs_dither(settings: Settings, coded: Format) -> bool:
    return settings.dither and settings.tune != "psnr" and quality(settings, coded).qp >= _LOWEST_DITHERED_QP


def extensions_for(
    settings: Settings, source: Format, coded: Format, screen: bool, inter: bool
) -> Extensions:
    preset = preset_for(settings, screen=screen)
    orders_merges = preset.template_merge if settings.template_merge is None else settings.template_merge
    curved = settings.native and settings.scaling_list == "curve" and settings.tune != "psnr"
    learns_photos = settings.learned_entropy and not screen
    # Blocks do not go by `inter`, so that a single frame that is cut from a clip keeps its samples.
    may_be_clip = settings.keyint != 1 and not screen
    return replace(
        _paper_tools(settings, coded),
        entropy=(_SCREEN_ENTROPY if screen else _PHOTO_ENTROPY) if settings.learned_entropy else None,
        trellis=Trellis() if settings.trellis and settings.learned_entropy else None,
        curve=curve_header(settings, coded) if curved else None,
        fine_prediction=settings.fine_prediction,
        chroma_from_luma=settings.chroma_from_luma,
        sine_transforms=settings.sine_transforms,
        thin_template=preset.thin_template if settings.thin_template else None,
        block_copy=settings.block_copy and screen,
        large_skip=settings.large_skip and screen,
        deep_restoration=DeepRestoration(deep_from=preset.deep_from) if settings.restoration else None,
        inter=InterPictures(jnd_qp=round(quality(settings, coded).qp)) if inter else None,
        secondary_transforms=settings.secondary_transforms and settings.sine_transforms and learns_photos,
        cross_plane=settings.cross_plane and settings.chroma_from_luma and not screen,
        bilateral=inter and settings.bilateral,
        optical_flow=inter and settings.optical_flow,
        template_merge=inter and orders_merges,
        tied_checks=inter,
        footage_logits=settings.learned_entropy,
        affine=inter and settings.affine and not screen,
        large_ctus=may_be_clip and settings.large_ctus and settings.max_cu_size == 64,
        rectangles=preset.rectangles if _suits_rectangles(settings) else None,
        long_deblocking=settings.long_deblocking and settings.deblock and not screen,
        dither=coded.bit_depth > source.bit_depth and _needs_dither(settings, coded) and not screen,
    )
