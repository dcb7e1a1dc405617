"""Crop, scale, deinterlace and cuts by time, against ffmpeg's."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playback import CHAPTERS, WORDS, beeps, pictures

import percodec

FAST = "--preset fast --quiet"
EXACT = f"{FAST} --lossless"
BICUBIC = "flags=bicubic+accurate_rnd+bitexact:in_chroma_loc=left:out_chroma_loc=left"


@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p10le"])
@pytest.mark.parametrize(
    ("flags", "filters"),
    [
        ("--crop 40:30:8:6", "crop=40:30:8:6"),
        ("--scale 50x-1", f"scale=50:-2:{BICUBIC}"),
        ("--scale -1x96", f"scale=-2:96:{BICUBIC}"),
        ("--deinterlace", "bwdif=send_frame:tff"),
        (
            "--scale 32x-1 --crop 64:32:0:8 --deinterlace",
            f"bwdif=send_frame:tff,crop=64:32:0:8,scale=32:16:{BICUBIC}",
        ),
    ],
)
def test_the_filters_are_ffmpegs(pcenc, ff, play, flags, filters, layout):
    ff(f"{pictures(0.2, size='64x48')} -pix_fmt {layout} -c:v libx264 in.mp4")
    filters = filters if layout == "yuv420p" else filters.partition(":in_chroma")[0]
    ff(f"-i in.mp4 -vf {filters} -c:v ffv1 expected.mkv")
    pcenc(f"{EXACT} in.mp4 out.mp4 {flags}")
    assert play("out.mp4").checksums == play("expected.mkv").checksums


def test_deinterlacing_goes_by_the_field_order_and_marks_the_frames_whole(pcenc, ff, play):
    ff(f"{pictures(0.4, 50, '64x48')} -vf interlace=bff -flags +ildct+ilme -c:v libx264 in.mp4")
    ff("-i in.mp4 -vf bwdif=send_frame -c:v ffv1 expected.mkv")
    pcenc(f"{EXACT} in.mp4 out.mkv --deinterlace")
    assert (
        play("out.mkv").checksums == play("expected.mkv").checksums and " first" not in play("out.mkv").header
    )


def test_a_turned_movie_is_cropped_as_it_is_shown(pcenc, ff, play):
    ff(f"{pictures(0.2, size='64x48')} -c:v libx264 flat.mp4")
    ff("-display_rotation 90 -i flat.mp4 -c copy in.mp4")
    ff("-i in.mp4 -vf crop=16:60:4:2 -c:v ffv1 expected.mkv")
    pcenc(f"{EXACT} in.mp4 out.mp4 --crop 16:60:4:2")
    assert play("out.mp4").checksums == play("expected.mkv").checksums


def test_two_given_sides_keep_the_shape(pcenc, play, clip):
    pcenc(f"{FAST} {clip} out.mp4 --scale 32x48")
    assert "32x48 [SAR 2:1 DAR 4:3]" in play("out.mp4").header


def test_pictures_and_arrays_are_edited_too(pcenc, photo):
    rgb = np.asarray(Image.open(photo))
    pcenc(f"{EXACT} {photo} out.pcv --crop 31:17:3:5")
    assert Path("out.pcv").read_bytes() == percodec.encode(
        rgb, lossless=True, preset="fast", crop=(31, 17, 3, 5)
    )
    assert np.array_equal(percodec.decode(Path("out.pcv").read_bytes()), rgb[5:22, 3:34])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--crop 64:48:2:0", "outside the 64x48"),
        ("--crop 8:8:1:0", "even X and Y"),
        ("--crop 8:8", "W:H:X:Y"),
        ("--crop 8:8:0:0,movie=x", "W:H:X:Y"),
        ("--scale -1x-1", "WxH"),
        ("--start 1:75", "1:30"),
        ("--duration 0", "above 0"),
        ("--start 5", "no frame from 5 s on"),
    ],
)
def test_bad_edits_are_refused(pcenc, clip, flags, words):
    pcenc(f"{clip} out.pcv {flags}", check=False).fails(2, words)
    assert os.listdir() == [clip.name]


@pytest.mark.parametrize(
    "steps",
    [
        ["pcenc in.mkv out.mkv CUT"],
        ["pcenc in.mkv kept.pcv CUT", "pcenc kept.pcv out.mkv"],
        ["pcenc in.mkv kept.pcv", "pcenc kept.pcv out.mkv CUT"],
        ["pcenc in.mkv kept.pcv", "pcdec kept.pcv out.mkv CUT"],
        ["pcenc in.mkv kept.mp4", "pcdec kept.mp4 out.mkv CUT"],
    ],
)
def test_sound_subtitles_and_chapters_follow_a_cut(pcenc, pcdec, ff, play, steps):
    Path("words.srt").write_text(WORDS)
    Path("chapters.txt").write_text(CHAPTERS, "utf-8")
    inputs = f"{pictures(2)} {beeps(2)} -i words.srt -i chapters.txt -map 0 -map 1 -map 2 -map_metadata 3"
    ff(f"{inputs} -c:v libx264 -c:a flac -frame_size 480 -c:s srt in.mkv")
    for command, arguments in (step.split(" ", 1) for step in steps):
        arguments = arguments.replace("CUT", "--start 0:00.4 --duration 1")
        pcenc(f"{EXACT} {arguments}") if command == "pcenc" else pcdec(arguments)
    back = play("out.mkv")
    assert back.checksums == play("in.mkv").checksums[10:35]
    assert back.beeps() == pytest.approx([0.3, 0.8], abs=0.002) and len(back.sound()) < 1.03 * 48000
    assert [cue[:2] for cue in back.subtitles] == [
        ("00:00:00,000", "00:00:00,200"),
        ("00:00:00,600", "00:00:01,000"),
    ]
    assert back.chapters == [(0, 0.6, "Opening"), (0.6, 1, "Second")]


def test_raw_frames_and_bare_streams_are_cut_by_their_rate(pcenc, pcdec, play, make_clip):
    whole = play(make_clip("clip.y4m", frames=12)).checksums
    pcenc(f"{EXACT} clip.y4m part.hevc --start 0.1 --duration 0.2 -fs 1")
    assert play("part.hevc").checksums == whole[4:9]
    pcdec("part.hevc part.y4m --start .05 -f 2")
    assert play("part.y4m").checksums == whole[6:8]
    pcdec("part.hevc part.y4m --start 9", check=False).fails(2, "no frame from 9 s on")


def test_a_phones_folder_goes_in_one_command(pcenc, pcdec, ff, play, photo):
    os.mkdir("phone")
    ff(f"{pictures(0.4)} {beeps(0.4)} -c:v libx264 -crf 5 -c:a aac phone/IMG_1.MOV")
    Image.open(photo).save("phone/IMG_1.JPG", quality=98)
    Image.new("1", (16, 16)).save("phone/tiny.png")
    for name in os.listdir("phone"):
        os.utime(f"phone/{name}", (10**9, 10**9))
    for folder, suffixes in (("small", ".heic,.mp4"), ("turned", "mp4,heic")):
        done = pcenc(f"--preset fast --out-dir {folder} --suffix {suffixes} --only-smaller phone")
        assert "2 written, 1 skipped" in done.out and "tiny.png would not get smaller" in done.err
        assert {name: os.path.getmtime(f"{folder}/{name}") for name in os.listdir(folder)} == {
            "IMG_1.heic": 10**9,
            "IMG_1.mp4": 10**9,
        }
    pcdec("--out-dir back --suffix .png,.mkv small")
    assert (
        sorted(os.listdir("back")) == ["IMG_1.mkv", "IMG_1.png"]
        and "Audio: aac" in play("back/IMG_1.mkv").header
    )


@pytest.mark.parametrize(("height", "scaled"), [(48, 26), (54, 24), (48, 24)])
def test_scaling_keeps_the_fields_apart_at_any_height(pcenc, height, scaled):
    luma = bytes([50] * 64 + [200] * 64) * (height // 2)
    header = f"YUV4MPEG2 W64 H{height} F25:1 It C420mpeg2\nFRAME\n".encode()
    Path("in.y4m").write_bytes(header + luma + bytes([90] * (32 * height)))
    pcenc(f"in.y4m out.pcv --lossless --scale 32x{scaled}")
    (picture,) = percodec.decode_frames("out.pcv")
    assert picture.planes[0].tolist() == [[50] * 32, [200] * 32] * (scaled // 2)
    assert picture.planes[1].tolist() == [[90] * 16] * (scaled // 2)
