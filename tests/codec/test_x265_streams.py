"""Our decoder against an encoder that we did not write."""

import pytest
from codec import sweep

from percodec import Chroma

PRESETS = [
    "ultrafast",
    "superfast",
    "veryfast",
    "faster",
    "fast",
    "medium",
    "slow",
    "slower",
    "veryslow",
    "placebo",
]
WIDTH, HEIGHT = 138, 106

# x265's options, and a sign in the headers that they took effect.
OPTIONS = {
    "aq-mode=2:aq-strength=2:qg-size=8": lambda s, h: s.qp_group_log2 == 3,
    "aq-mode=3:qg-size=16:ctu=32:crf=40": lambda s, h: s.qp_group_log2 == 4,
    "aq-mode=1:aq-strength=3:qg-size=64:crf=12": lambda s, h: s.qp_group_log2 == 6,
    "scaling-list=default": lambda s, h: s.scaling_lists,
    "tskip=1:rdoq-level=2:scaling-list=default:crf=15": lambda s, h: s.transform_skip,
    "lossless=1": lambda s, h: s.transquant_bypass,
    "cu-lossless=1:qp=8:deblock=6,6": lambda s, h: s.transquant_bypass,
    "wpp=1:pools=2:ctu=16": lambda s, h: s.wavefronts and s.ctu_log2 == 4,
    "wpp=1:pools=2:ctu=32:aq-mode=2:qg-size=8": lambda s, h: s.wavefronts and s.qp_group_log2,
    "ctu=16:max-tu-size=4": lambda s, h: s.max_tu_log2 == 2,
    "ctu=32:min-cu-size=32:tu-intra-depth=4": lambda s, h: s.min_cu_log2 == 5,
    "deblock=-6,6": lambda s, h: (h.tc_offset_div2, h.beta_offset_div2) == (-6, 6),
    "deblock=6,-3:qp=51": lambda s, h: (h.tc_offset_div2, h.beta_offset_div2) == (6, -3),
    "cbqpoffs=12:crqpoffs=-12:qp=45": lambda s, h: (s.cb_qp_offset, s.cr_qp_offset) == (12, -12),
    "cbqpoffs=-12:crqpoffs=7:qp=0": lambda s, h: (s.cb_qp_offset, s.cr_qp_offset) == (-12, 7),
    "signhide=0:strong-intra-smoothing=0:sao=0:no-deblock=1": lambda s, h: not (s.sign_hiding or h.deblock),
}
FORMATS = [(chroma, depth) for depth in (8, 10, 12) for chroma in Chroma]


def x265(exe, options, chroma, bit_depth, preset="medium"):
    pictures = [
        sweep.make_picture(kind, WIDTH, HEIGHT, chroma, bit_depth) for kind in (sweep.photo, sweep.collage)
    ]
    raw = b"".join(plane.tobytes() for picture in pictures for plane in picture.planes)
    pixels = "gray" if chroma is Chroma.MONO else f"yuv{chroma.label}p"
    source = (
        f"-f rawvideo -pix_fmt {pixels}{bit_depth if bit_depth > 8 else ''} -s {WIDTH}x{HEIGHT} -i pipe:0"
    )
    encoder = f"-c:v libx265 -preset {preset} -x265-params log-level=error:keyint=1:hash=1:{options}"
    result = sweep.run_ffmpeg(exe, f"{source} {encoder} -f hevc pipe:1", raw)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


def ffmpeg_fault(data):
    """Why ffmpeg may decode this stream wrongly. x265's hashes bear us out in all but the last case."""
    unit = sweep.first_picture(data)
    sequence, header, format = unit.sequence, unit.coded.header, unit.sequence.format
    highest = 51 if sequence.qp_group_log2 else header.qp
    offset = max(sequence.cb_qp_offset, sequence.cr_qp_offset, 0) if format.chroma else 0
    chroma_qp = highest + offset - 6 * (format.chroma is Chroma.YUV420)
    if format.bit_depth == 12 and max(highest, chroma_qp) >= 50:
        return "ffmpeg's tables of steps stop at QP 49 of 12 bits"
    if sequence.transquant_bypass and header.sao_chroma and format.chroma.shift_x:
        return "ffmpeg applies SAO to some subsampled chroma of lossless CUs"
    if sequence.ctu_log2 == 4 and header.sao_chroma and header.deblock and format.chroma.shift_x:
        return "ffmpeg's SAO errs in the last column of subsampled chroma, with CTUs of 16"
    if format.chroma is Chroma.YUV420 and highest + offset > 57 and header.tc_offset_div2 < 0:
        return "ffmpeg, like x265, clips qPi at 57 in chroma deblocking; 8.7.2.5.5 does not"
    return None


def assert_as_in_sound_ffmpeg(exe, data, threads=1):
    """Excuses ffmpeg where it has a known fault, but never our decoder."""
    if ffmpeg_fault(data) and b"mismatching" in sweep.ffmpeg_decode(exe, data).stderr:
        sweep.decode_verified(data, threads)
    else:
        sweep.assert_as_in_ffmpeg(exe, data, threads)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets(ffmpeg_exe, preset):
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, x265(ffmpeg_exe, "crf=24", Chroma.YUV420, 8, preset))


@pytest.mark.parametrize(("chroma", "bit_depth"), FORMATS)
def test_formats(ffmpeg_exe, chroma, bit_depth):
    data = x265(ffmpeg_exe, "crf=24:tskip=1:tu-intra-depth=3", chroma, bit_depth)
    format = sweep.first_picture(data).sequence.format
    assert (format.chroma, format.bit_depth) == (chroma, bit_depth)
    sweep.assert_as_in_ffmpeg(ffmpeg_exe, data)


@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
@pytest.mark.parametrize("options", OPTIONS)
def test_options(ffmpeg_exe, options, chroma):
    bit_depth = (8, 10, 12)[(list(OPTIONS).index(options) + chroma) % 3]
    data = x265(ffmpeg_exe, options, chroma, bit_depth)
    first = sweep.first_picture(data)
    assert OPTIONS[options](first.sequence, first.coded.header)
    assert_as_in_sound_ffmpeg(ffmpeg_exe, data, threads=2)


@pytest.mark.parametrize(
    ("options", "bit_depth"),
    [("qp=51:ipratio=1", 12), ("cu-lossless=1:qp=8", 10)],
)
def test_where_ffmpeg_has_a_known_fault_we_match_the_hashes_of_x265(ffmpeg_exe, options, bit_depth):
    data = x265(ffmpeg_exe, options, Chroma.YUV420, bit_depth)
    assert ffmpeg_fault(data)
    sweep.decode_verified(data)
