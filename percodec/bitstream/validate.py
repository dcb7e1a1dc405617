"""The limits, and the checks that the kernels rely on. Both kinds of stream pass through them."""

from __future__ import annotations

from percodec.bitstream.bits import BitWriter, check_range
from percodec.bitstream.extensions import Extensions
from percodec.bitstream.native.tool_flags import write_extensions
from percodec.bitstream.params import (
    MAX_FILTER_OFFSET,
    MAX_QP,
    MAX_QP_OFFSET,
    MAX_REFERENCES,
    CodedPicture,
    ScalingLists,
    Sequence,
    SliceHeader,
    lowest_qp,
)
from percodec.errors import StreamError, UnsupportedError
from percodec.picture import MAX_PIXELS, MAX_SIDE, Chroma, Format

DEFAULT_MAX_PIXELS = MAX_PIXELS
MAX_HEADER_BYTES = 1 << 24  # any NAL unit but a picture's
MAX_METADATA_BYTES = 1 << 23  # fits in a header whatever emulation prevention adds
MAX_METADATA_ENTRIES = 1024
MAX_RATIO_TERM = (1 << 63) - 1
MAX_BIT_DEPTH = 12
INTERLACE_TAGS = ("p", "t", "b", "?")

_MAX_DISTANCE = (1 << 15) - 1  # in picture order (8.3.1)
_MAX_PADDING = 63  # what rounding up to the largest CU can add to a side
_MAX_BYTES_A_PIXEL = 16  # twice four raw 16-bit samples
_PIXEL_NANOSECONDS = 250  # of searching that count as one pixel: about a minute at the default limit
_FREE_THIN_REACH = 8  # the longest that a preset uses, so that the default config decodes at any size
_WORK_A_PIXEL, _WORK_A_BYTE = 1 << 14, 1 << 18
_MAX_WORK_BY_AREA = 1 << 36  # about a minute; the presets need up to two thirds of it at the largest size


def max_picture_bytes(max_pixels: int) -> int:
    return _MAX_BYTES_A_PIXEL * max_pixels + MAX_HEADER_BYTES


def substream_count(sequence: Sequence) -> int:
    if sequence.wavefronts and not sequence.extensions.lossless:
        return -(-sequence.coded_height >> sequence.ctu_log2)
    return 1


def pixel_weight(sequence: Sequence) -> int:
    """Returns how often a pixel counts against the limit, by the rough time of the dearest search allowed."""
    jin, thin, nanoseconds = sequence.extensions.template, sequence.extensions.thin_template, 1
    if jin and jin.shortlist:
        nanoseconds = 8 * jin.reach**2 + 20 * max(jin.shortlist, jin.candidates)
    elif jin:
        nanoseconds = 2 * jin.reach**2 * max(100, 4**sequence.max_tu_log2)
    if thin and thin.reach > _FREE_THIN_REACH:
        nanoseconds = max(nanoseconds, 40 * thin.reach**2)
    return -(-nanoseconds // _PIXEL_NANOSECONDS)


def search_budget(sequence: Sequence, coded: CodedPicture, max_pixels: int) -> int:
    """The work that a picture's thin templates may take, in about nanoseconds."""
    size = sum(len(substream) for segment in coded.segments for substream in segment.substreams)
    by_area = min(_WORK_A_PIXEL * sequence.coded_width * sequence.coded_height, _MAX_WORK_BY_AREA)
    budget = (by_area + _WORK_A_BYTE * size) * max(max_pixels, DEFAULT_MAX_PIXELS) // DEFAULT_MAX_PIXELS
    return min(budget, 1 << 62)


def check_area(sequence: Sequence, max_pixels: int) -> None:
    """Padding to whole blocks is free; margins that hide more than that are counted."""
    width = max(sequence.format.width, sequence.coded_width - _MAX_PADDING)
    height = max(sequence.format.height, sequence.coded_height - _MAX_PADDING)
    weight = pixel_weight(sequence)
    if width * height * weight > max_pixels:
        counted = f" and counts {weight} times for its slow template search" if weight > 1 else ""
        raise StreamError(
            f"the picture is {width}x{height}{counted}, past the limit of {max_pixels} pixels: "
            f"raise --max-pixels to {width * height * weight} if you trust the stream"
        )


def check_held(sequence: Sequence, held: int, max_pixels: int) -> None:
    """Before a picture is added to the `held` ones, which are references or wait to be shown."""
    limit = max(max_pixels, DEFAULT_MAX_PIXELS)
    needed = (held + 1) * sequence.coded_width * sequence.coded_height
    if held and needed > limit:
        raise StreamError(
            f"the stream keeps {held + 1} pictures at once, past the limit of {limit} pixels: "
            f"raise --max-pixels to {needed} if you trust the stream"
        )


def check_sequence(sequence: Sequence) -> None:
    coded, source, extensions = sequence.format, sequence.source, sequence.extensions
    _check_format(coded)
    _check_format(source)
    if (source.width, source.height) != (coded.width, coded.height):
        raise StreamError("the source and the coded pictures differ in size")
    if not sequence.native and extensions != Extensions():
        raise StreamError("a standard stream cannot carry extensions")
    if (extensions.jnd or extensions.template) and not extensions.vision:
        raise StreamError("the jnd and template tools need the viewing conditions (vision)")
    if sequence.extensions.trellis and not sequence.extensions.entropy:
        raise StreamError("the trellis needs the learned entropy model")
    if extensions.secondary_transforms and not (extensions.entropy and extensions.sine_transforms):
        raise StreamError("secondary transforms need the learned entropy model and the sine transforms")
    if extensions.footage_logits and not extensions.entropy:
        raise StreamError("the footage logits need the learned entropy model")
    if extensions.rectangles and (extensions.jnd or not (extensions.entropy and extensions.fine_prediction)):
        raise StreamError("rectangles need the learned entropy model and fine prediction, and no jnd tool")
    if extensions.cross_plane and not extensions.chroma_from_luma:
        raise StreamError("prediction across planes needs chroma from luma")
    write_extensions(BitWriter(), extensions)  # for the parameters' ranges
    _check_blocks(sequence)
    if extensions.lossless:
        if any(sequence.margins):
            raise StreamError("a lossless stream has no margins")
    else:
        _check_core_format(sequence)
    for offset in (sequence.cb_qp_offset, sequence.cr_qp_offset):
        check_range("the chroma QP offset", offset, -MAX_QP_OFFSET, MAX_QP_OFFSET)
    if sequence.scaling_lists:
        _check_scaling_lists(sequence.scaling_lists)
        _check_scaling_lists(sequence.scaling_lists.inter or sequence.scaling_lists)


def check_picture(sequence: Sequence, coded: CodedPicture) -> None:
    for segment in coded.segments:
        _check_header(sequence, segment.header)
        if not all(segment.substreams):
            raise StreamError("the picture has an empty substream: the stream is cut or damaged")
    is_whole = not coded.further and not sequence.tiles  # else the decoder counts them, from the layout
    if is_whole and len(coded.substreams) != (wanted := substream_count(sequence)):
        raise StreamError(f"the picture has {len(coded.substreams)} substreams, but needs {wanted}")
    if coded.alpha and not (sequence.native and (sequence.format.alpha or sequence.source.alpha)):
        raise StreamError("the picture has alpha data, but its stream has no alpha")
    position = coded.position
    check_range("the number of reference pictures", len(position.kept), 0, MAX_REFERENCES)
    if len({position.order, *position.kept}) <= len(position.kept):
        raise StreamError("a reference picture set names a picture twice: the stream is damaged")
    for order in set(coded.references) - set(position.long_term):
        check_range(
            "the distance to a reference picture", position.order - order, -_MAX_DISTANCE, _MAX_DISTANCE
        )


def _check_header(sequence: Sequence, header: SliceHeader) -> None:
    check_range("the slice QP", header.qp, lowest_qp(sequence.format.bit_depth), MAX_QP)
    for own, base in (
        (header.cb_qp_offset, sequence.cb_qp_offset),
        (header.cr_qp_offset, sequence.cr_qp_offset),
    ):
        check_range("the slice's chroma QP offset", own, -MAX_QP_OFFSET, MAX_QP_OFFSET)
        check_range("the total chroma QP offset", own + base, -MAX_QP_OFFSET, MAX_QP_OFFSET)
    for offset in (header.beta_offset_div2, header.tc_offset_div2):
        check_range("the deblocking offset", offset, -MAX_FILTER_OFFSET, MAX_FILTER_OFFSET)
    if (header.sao_luma or header.sao_chroma) and not sequence.sao:
        raise StreamError("the picture uses SAO, which its sequence has off")
    if header.sao_chroma and sequence.format.chroma is Chroma.MONO:
        raise StreamError("the picture uses chroma SAO, but has no chroma")


def _check_format(format: Format) -> None:
    check_range("the picture's width", format.width, 1, MAX_SIDE)
    check_range("the picture's height", format.height, 1, MAX_SIDE)
    check_range("the bit depth", format.bit_depth, 1, 16)
    if format.rgb and format.chroma is not Chroma.YUV444:
        raise StreamError("an RGB picture cannot be subsampled")
    for code in (format.primaries, format.transfer, format.matrix):
        check_range("a colour code point", code, 0, 255)
    check_range("the chroma siting", format.siting or 0, 0, 5)
    for ratio in (format.frame_rate, format.aspect):
        for term in () if ratio is None else ratio.as_integer_ratio():
            check_range("a term of the frame rate or aspect ratio", term, 1, MAX_RATIO_TERM)
    if format.interlace not in INTERLACE_TAGS:
        raise StreamError(f"the interlace tag {format.interlace!r} is unknown")
    check_range("the number of metadata entries", len(format.metadata), 0, MAX_METADATA_ENTRIES)
    check_range("the metadata's size", sum(len(data) for _, data in format.metadata), 0, MAX_METADATA_BYTES)
    for name, _ in format.metadata:
        if not (len(name) == 4 and name.isascii() and name.isalpha()):
            raise StreamError(f"the metadata name {name!r} is not four letters")


def _check_blocks(sequence: Sequence) -> None:
    """7.4.3.2.1 and 7.4.3.3.1, with the CTU sizes of A.3."""
    ctu = check_range(
        "log2 of the CTU size", sequence.ctu_log2, *(7, 7) if sequence.extensions.large_ctus else (4, 6)
    )
    min_cu = check_range("log2 of the smallest CU", sequence.min_cu_log2, 3, min(ctu, 6))
    min_tu = check_range("log2 of the smallest TU", sequence.min_tu_log2, 2, min_cu - 1)
    check_range("log2 of the largest TU", sequence.max_tu_log2, min_tu, min(ctu, 5))
    check_range("the transform tree's depth", sequence.max_tu_depth, 0, ctu - min_tu)
    check_range("the inter transform tree's depth", sequence.inter.max_tu_depth, 0, ctu - min_tu)
    check_range("log2 of the merge estimation region", sequence.inter.merge_log2, 2, ctu)
    if sequence.qp_group_log2 is not None:
        check_range("log2 of the quantisation group", sequence.qp_group_log2, min_cu, ctu)


def _check_core_format(sequence: Sequence) -> None:
    format = sequence.format
    if not 8 <= format.bit_depth <= MAX_BIT_DEPTH:
        raise UnsupportedError(f"{format.bit_depth}-bit samples are not supported, only 8 to 12 bits")
    if format.rgb:
        raise StreamError("only a lossless stream codes RGB planes")
    for margin in sequence.margins:
        check_range("a margin", margin, 0, MAX_SIDE)
    for side in (sequence.coded_width, sequence.coded_height):
        check_range("a side of the coded picture", side, 1, MAX_SIDE)
        if side % (1 << sequence.min_cu_log2):
            raise StreamError(f"the coded side {side} is not a multiple of the smallest CU")
    left, _, top, _ = sequence.margins
    if left & format.chroma.shift_x or top & format.chroma.shift_y:
        raise StreamError("the left and top margins must be whole chroma samples")


def _check_scaling_lists(lists: ScalingLists) -> None:
    shape = [[len(factors) for factors in size] for size in lists.factors]
    if shape != [[16] * 3] + [[64] * 3] * 3 or [len(size) for size in lists.dc] != [3] * 4:
        raise StreamError("the scaling lists have the wrong shape")
    for values in (*lists.dc, *(factors for size in lists.factors for factors in size)):
        for extreme in (min(values), max(values)):
            check_range("a scaling factor", extreme, 1, 255)
