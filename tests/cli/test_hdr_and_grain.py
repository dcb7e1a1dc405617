"""HDR and grain from the shell: the QPs of HDR, each frame's metadata, and the flags."""

import io
import itertools
from pathlib import Path

import av
import numpy as np
import pytest
from codec.test_grain import noisy_clip

import percodec
from percodec import Format, Picture, Settings
from percodec.bitstream.reader import read_stream
from percodec.decoder.picture import build_picture
from percodec.jit import array_of
from percodec.media import open_sink
from percodec.perception.luminance import displayed, level_weights
from percodec.picture import DynamicHdr
from percodec.pipeline.decode import decode_file
from percodec.pipeline.monitor import Monitor

PQ = Format(width=256, height=64, bit_depth=10, primaries=9, transfer=16, matrix=9)
HLG = Format(width=256, height=64, bit_depth=10, primaries=9, transfer=18, matrix=9)
LEVELS = (150, 330, 540, 860)


def write(name, pictures):
    pictures = list(pictures)
    with open_sink(name, pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)


def patches(format):
    luma = np.repeat(LEVELS, 64) + np.random.default_rng(0).integers(-24, 25, (64, 256))
    return Picture(format, (luma.astype(np.uint16), *np.full((2, 32, 128), 512, np.uint16)))


def coded(picture, config, **settings):
    """Returns the QP of each patch, and the offsets of Cb and Cr."""
    (unit,) = read_stream(io.BytesIO(percodec.encode(picture, config, **settings)))
    qps = array_of(build_picture(unit.sequence, unit.coded, {}).work.units)["qp"]
    return qps[8, 8::16].tolist(), (unit.sequence.cb_qp_offset, unit.sequence.cr_qp_offset)


def test_the_transfer_functions_give_bt_2408s_reference_white():
    assert displayed(np.array([0, 0.5807, 1]), PQ) == pytest.approx([0, 203, 10_000], rel=0.002)
    assert displayed(np.array([0.38, 0.75, 1]), HLG) == pytest.approx([26, 203, 1000], rel=0.02)


def test_what_the_mastering_display_clips_counts_least():
    settings = Settings(mastering_max_luminance=10_000_000)
    (unit,) = read_stream(io.BytesIO(percodec.encode(patches(PQ), settings)))
    mastered, unknown = level_weights(unit.sequence.source), level_weights(PQ)
    assert mastered[700] == unknown[700] and mastered[760] == mastered.min() < unknown[760] / 8


def test_the_model_spares_pqs_shadows_and_favours_a_wide_gamuts_chroma():
    (dark, *lit), offsets = coded(patches(PQ), "hevc", qp=12, hdr_model=True)
    assert dark >= 17 and lit == pytest.approx([12] * 3, abs=1) and offsets == (-1, -5)
    assert coded(patches(PQ), "hevc", qp=12) == ([12] * 4, (0, 0))
    plain = patches(Format(width=256, height=64, bit_depth=10, primaries=9))
    assert percodec.encode(plain, hdr_model=True) == percodec.encode(plain, hdr_model=False)


def test_hms_rules_give_hms_qps(shared_data):
    config = next(shared_data.glob("hm-configs/hm16.22/*HDR*"))
    assert coded(patches(PQ), config, qp=22, intra_qp_offset=-10) == ([15, 14, 11, 6], (-1, -1))
    assert coded(patches(PQ), config, qp=32, cb_qp_offset=2)[1] == (-4, -8)


def test_hms_rules_take_other_tables():
    keys = {"LumaLevelToDeltaQPMappingLuma": "0 280 500", "LumaLevelToDeltaQPMappingDQP": "-2,0,4"}
    assert coded(patches(PQ), "hevc", qp=12, LumaLevelToDeltaQPMode=1, **keys)[0] == [14, 12, 8, 8]
    keys |= {"LumaLevelToDeltaQPMode": 2, "LumaLevelToDeltaQPMaxValWeight": 0.5}
    assert coded(patches(PQ), "hevc", qp=12, **keys)[0] == [14, 14, 12, 12]
    with pytest.raises(percodec.SettingsError, match="as long as"):
        Settings(luma_qp_mode=1, luma_qp_levels=(0, 5))


def side_data(name, count):
    """Returns what FFmpeg's decoder gives each frame."""
    with av.open(name if isinstance(name, io.BytesIO) else str(name)) as container:
        frames = itertools.islice(container.decode(video=0), count)
        found = [{kind.name: bytes(frame.side_data[kind]) for kind in frame.side_data} for frame in frames]
    return [(each.get("DYNAMIC_HDR_PLUS"), each.get("DOVI_RPU_BUFFER")) for each in found]


def hdr10_plus(number):
    fields = [
        (8, 1),
        (2, 1),
        (27, 400),
        (1, 0),
        *[(17, 900 + number)] * 4,
        (4, 2),
        (7, 1),
        (17, number),
        (7, 99),
    ]
    fields += [(17, 5000), (10, 7), (1, 0), (1, 1), (12, 100), (12, 200), (4, 1), (10, 512), (1, 0), (7, 0)]
    return b"\xb5\0\x3c\0\1\4" + int("".join(f"{value:0{n}b}" for n, value in fields), 2).to_bytes(27)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "hevc", "pcv"])
def test_each_frame_keeps_its_own_hdr10_plus(pcenc, pcdec, ff, suffix):
    messages = [DynamicHdr(hdr10_plus(number)) for number in range(7)]
    pictures = [Picture(PQ, patches(PQ).planes, dynamic_hdr=message) for message in messages]
    Path("in.hevc").write_bytes(b"".join(percodec.encode_frames(pictures, "hevc", qp=40)))
    assert len({plus for plus, _ in side_data("in.hevc", 7)}) == 7
    ff("-i in.hevc -c copy in.mp4")
    assert "left out" not in pcenc(f"-q 40 -fs 1 --preset fast in.mp4 out.{suffix}").err
    assert [frame.picture.dynamic_hdr for frame in decode_file(f"out.{suffix}", Monitor(print))] == messages[
        1:
    ]
    assert suffix == "pcv" or side_data(f"out.{suffix}", 6) == side_data("in.hevc", 7)[1:]
    assert "leaves out each frame's HDR10+" in pcdec(f"out.{suffix} out.y4m").err


@pytest.mark.parametrize(
    ("name", "suffix"), [("video-hdr/roof_pq.mkv", "mp4"), ("hevc/dolbyVision-hdr.MOV", "mp4"),
                         ("hevc/dolbyVision-hdr.MOV", "mkv"), ("hevc/dolbyVision-hdr.MOV", "pcv")],
)  # fmt: skip
def test_a_phones_metadata_reaches_ffmpeg(pcenc, shared_data, name, suffix):
    source, output = shared_data / name, f"out.{suffix}"
    pcenc("-q 48 -f 3 --preset fast", source, output)
    if suffix == "pcv":
        pictures = percodec.decode_frames(Path(output).read_bytes())
        output = io.BytesIO(
            b"".join(percodec.encode_frames(pictures, "hevc_perceptual", qp=48, preset="fast"))
        )
    elif "dolby" in name:
        assert b"dvvC" in Path(output).read_bytes()
    wanted = side_data(source, 3)
    assert all(map(any, wanted)) and side_data(output, 3) == wanted


def test_dolby_vision_is_left_out_at_another_depth(pcenc, shared_data):
    log = pcenc(
        "-q 48 -f 1 --preset fast --coded-depth 8", shared_data / "hevc/dolbyVision-hdr.MOV", "out.mp4"
    )
    assert "Dolby Vision is left out" in log.err
    assert b"dvvC" not in Path("out.mp4").read_bytes() and side_data("out.mp4", 1) == [(None, None)]


@pytest.mark.parametrize("suffix", ["pcv", "mp4"])
def test_grain_is_suggested_added_and_left_out(pcenc, pcdec, play, suffix):
    write("noisy.y4m", noisy_clip(count=5))
    write("clean.y4m", noisy_clip(deviation=0.5, count=5))
    logs = [pcenc(f"-q 36 {name}.y4m {name}.{suffix}") for name in ("noisy", "clean")]
    assert ["--grain auto" in log.out + log.err for log in logs] == [True, False]
    log = pcenc(f"-q 36 --grain auto noisy.y4m grain.{suffix} -o recon.y4m")
    assert "--grain auto" not in log.out + log.err and "film grain" in pcdec(f"--info grain.{suffix}").out
    for arguments in ("grain.{} a.y4m", "--grain 0 grain.{} b.y4m", "noisy.{} c.y4m"):
        pcdec(arguments.format(suffix))
    recon, grainy, bare, plain = (play(f"{name}.y4m").checksums for name in ("recon", "a", "b", "c"))
    assert recon == grainy != bare == plain
    assert suffix == "pcv" or play("grain.mp4").checksums == grainy


def test_grain_is_refused_where_it_cannot_work(pcenc):
    write("in.y4m", noisy_clip(count=1))
    pcenc("--grain auto in.y4m out.heic", check=False).fails(2, "HEIC", "--grain")
    pcenc("--grain lots in.y4m out.pcv", check=False).fails(2, "auto, or a percentage")
