"""What a container says of its pictures, and all that it holds beside them."""

import re
import struct
import subprocess
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from playback import CHAPTERS, WORDS, beeps, pictures

import percodec
from percodec.containers.movie.tags import later_timecode

FAST = "--preset fast --quiet"
EXACT = f"{FAST} --lossless"
X265 = "-c:v libx265 -x265-params log-level=none:pools=none"
SHORT = pictures(0.4, size="64x48")


def with_box(name, kind, content):
    """Adds a box to the sample entry of an MP4's only track, whose index is last."""
    data, new = bytearray(Path(name).read_bytes()), struct.pack(">I4s", 8 + len(content), kind) + content
    entry = data.rindex(b"stsd") + 12
    end = entry + int.from_bytes(data[entry : entry + 4])
    data[end:end] = new
    parents = [
        data.rindex(each, 0, entry) - 4 for each in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    ]
    for place in (*parents, entry):
        data[place : place + 4] = (int.from_bytes(data[place : place + 4]) + len(new)).to_bytes(4)
    Path(name).write_bytes(data)


def decoded(name):
    return list(percodec.decode_frames(Path(name).read_bytes()))


@pytest.mark.parametrize("source", ["in.mov", "in.mkv"])
def test_a_containers_crop_is_applied(pcenc, pcdec, ff, play, source):
    ff(f"{SHORT} {X265} in.mov")
    with_box("in.mov", b"clap", struct.pack(">8i", 48, 1, 40, 1, 4, 1, -2, 1))
    ff("-i in.mov -c copy in.mkv")
    pcenc(f"{EXACT} {source} out.mp4")
    pcdec(f"{source} out.y4m")
    for output in (play("out.mp4"), play("out.y4m")):
        assert "48x40" in output.header and output.checksums == play(source).checksums


@pytest.mark.parametrize(("order", "tag"), [("tff", "top"), ("bff", "bottom")])
@pytest.mark.parametrize("coding", ["-c:v mpeg4 in.avi", "-c:v libx264 in.mp4", "-c:v mpeg2video in.ts"])
def test_the_field_order_reaches_every_output(pcenc, ff, play, coding, order, tag):
    ff(f"{SHORT} -frames 3 -vf setfield={order} -flags +ildct+ilme {coding}")
    source = coding.split()[-1]
    pcenc(f"{FAST} {source} out.pcv")
    assert decoded("out.pcv")[0].format.interlace == tag[0]
    for name in ("out.mp4", "out.mov", "out.mkv"):
        pcenc(f"{FAST} {source} {name}")
        assert f"{tag} first" in play(name).header


def test_a_change_of_aspect_is_told(pcenc, ff, play):
    ff(f"{SHORT} -aspect 4:3 -c:v mpeg2video narrow.ts")
    ff(f"{SHORT} -aspect 16:9 -c:v mpeg2video wide.ts")
    Path("in.ts").write_bytes(Path("narrow.ts").read_bytes() + Path("wide.ts").read_bytes())
    assert "from 4:3 to 16:9 at 0.40 s" in pcenc(f"{FAST} in.ts out.mp4").err
    for options, aspect in (("-f 10", "4:3"), ("-fs 10", "16:9")):
        assert pcenc(f"{FAST} {options} in.ts out.mp4").err == ""
        assert f"DAR {aspect}" in play("out.mp4").header


def test_a_change_of_size_is_scaled_away(pcenc, ff, play):
    ff(f"{SHORT} -c:v libvpx first.webm")
    ff(f"{pictures(0.4, size='128x96')} -c:v libvpx second.webm")
    Path("list.txt").write_text("file first.webm\nfile second.webm\n")
    ff("-f concat -i list.txt -c copy in.webm")
    assert re.search("from 64x48.* to 128x96.* at 0.40 s", pcenc(f"{EXACT} in.webm out.mp4").err)
    ours, theirs = (
        np.frombuffer(play(name).output("-f rawvideo"), np.uint8) for name in ("out.mp4", "in.webm")
    )
    assert len(ours) == 20 * 64 * 72 and abs(ours.astype(int) - theirs).mean() < 0.5
    assert "changes" not in pcenc(f"{EXACT} -fs 10 in.webm out.mp4").err
    assert play("out.mp4").checksums == play("second.webm").checksums


@pytest.mark.parametrize(("profile", "compatibility"), [(5, 0), (8, 4)])
def test_dolby_vision_that_needs_its_metadata_is_told(pcenc, pcdec, ff, profile, compatibility):
    ff(f"{SHORT} -frames 2 -pix_fmt yuv420p10le {X265} in.mp4")
    with_box("in.mp4", b"dvcC", struct.pack(">2BHB19x", 1, 0, profile << 9 | 1 << 3 | 5, compatibility << 4))
    for log in (
        pcenc(f"{FAST} in.mp4 out.mkv").err,
        pcenc(f"{FAST} in.mp4 a.pcv").err,
        pcdec("in.mp4 a.y4m").err,
    ):
        assert ("Dolby Vision metadata" in log) == ("colours will be wrong" in log) == (profile == 5)


@pytest.mark.parametrize("name", ["out.mp4", "out.mov", "out.mkv"])
def test_a_phones_place_date_and_make_are_kept(pcenc, ff, play, name):
    keys = {
        "com.apple.quicktime.location.ISO6709": "+10.0000+020.0000+005.000/",
        "com.apple.quicktime.creationdate": "2021-06-05T12:11:12+0200",
        "com.apple.quicktime.make": "Acme",
        "title": "Holiday",
    }
    tags = " ".join(f"-metadata {key}={value}" for key, value in keys.items())
    ff(f"{SHORT} -movflags use_metadata_tags {tags} -f mov in.qt")
    for _ in range(2):  # our own file is known again, and may be replaced
        assert pcenc(f"{FAST} in.qt {name}").err == ""
    assert {key: play(name).tag(key) for key in keys} == keys
    assert "the file's tags" in pcenc(f"{FAST} in.qt out.hevc").err


def test_a_date_is_kept_and_none_is_invented(pcenc, ff, play):
    date = "2021-06-05T10:11:12.000000Z"
    ff(f"{SHORT} -metadata creation_time={date} dated.mov")
    ff(f"{SHORT} undated.wmv")
    for name, expected in (("dated.mov", date), ("undated.wmv", None)):
        pcenc(f"{FAST} {name} out.mkv")
        assert play("out.mkv").tag("creation_time") == expected


def test_the_viewing_environment_is_kept_or_named(pcenc, ff, play):
    ff(f"{SHORT} -frames 2 {X265} in.mov")
    with_box("in.mov", b"amve", struct.pack(">I2H", 3_140_000, 15635, 16450))
    assert pcenc(f"{FAST} in.mov out.mp4").err == ""
    assert "ambient_illuminance=314.000000, ambient_light_x=0.312700" in play("out.mp4").header
    for name in ("out.mkv", "out.hevc"):
        assert "ambient viewing environment" in pcenc(f"{FAST} in.mov {name}").err


def test_tracks_keep_their_labels_and_lose_stale_statistics(pcenc, ff, play):
    labels = (
        "-metadata:s:v language=jpn -metadata:s:v title=Angle -disposition:v default -disposition:a comment"
    )
    statistics = (
        "-metadata:s:a NUMBER_OF_FRAMES-eng=48 -metadata:s:v BPS=1 -metadata:s:a _STATISTICS_TAGS=BPS"
    )
    ff(f"{SHORT} {beeps(0.4)} {labels} {statistics} -c:v ffv1 -c:a flac in.mkv")
    pcenc(f"{FAST} -f 4 in.mkv out.mkv --force")
    header = play("out.mkv").header
    assert re.search(r"\(jpn\): Video.*\(default\)\s+Metadata:\s+title +: Angle\n", header)
    assert re.search(r"Audio.*\(comment\)", header) and not re.search("NUMBER_OF|BPS|STATISTICS", header)


def test_the_container_repeats_the_aspect_and_hdr10(pcenc, ff, play):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    ff(f"{SHORT} -frames 2 -vf setsar=4/3 {X265}:master-display={display}:max-cll=1000,400 in.ts")
    for name in ("out.mp4", "out.mkv"):
        pcenc(f"{FAST} in.ts {name}")
        header = play(name).header
        assert "MaxCLL=1000, MaxFALL=400" in header and "r(0.6800,0.3200)" in header
    assert b"mdcv" in Path("out.mp4").read_bytes()
    # DisplayWidth, DisplayHeight, and a DisplayUnit that makes them a ratio.
    assert bytes.fromhex("54b08110 54ba8109 54b28103") in Path("out.mkv").read_bytes()
    subprocess.run(
        [
            play("").exe,
            *["-v", "error", "-xerror", "-err_detect", "crccheck", "-i", "out.mkv", "-f", "null", "-"],
        ],
        check=True,
    )


@pytest.mark.parametrize("name", ["out.mp4", "out.mov", "out.mkv"])
@pytest.mark.parametrize(
    "coding",
    [
        "pcm_mulaw -ar 8000 in.avi",
        "pcm_u8 in.avi",
        "pcm_s16le -ac 2 in.avi",
        "pcm_s16le -ac 6 -c:v ffv1 in.mkv",
        "pcm_bluray -ac 2 -sample_fmt s32 in.m2ts",
        "wmav2 in.wmv",
    ],
)
def test_sound_that_can_be_decoded_arrives_with_every_sample(pcenc, ff, play, name, coding):
    ff(f"{SHORT} {beeps(0.4)} -c:a {coding}")
    source = coding.split()[-1]
    assert "leaves out" not in pcenc(f"{FAST} {source} {name} --force").err
    ours, theirs = play(name).samples(), play(source).samples()
    assert len(theirs) > 12000 and (ours == theirs or ("wma" in coding and ours.endswith(theirs[-12000:])))


def test_advice_names_only_a_container_that_takes_the_track(pcenc, ff):
    ff(f"{SHORT} {beeps(0.4)} -c:v mpeg4 -c:a pcm_s16le in.mov")
    Path("in.mov").write_bytes(Path("in.mov").read_bytes().replace(b"sowt", b"apac"))
    for name in ("out.mp4", "out.mkv"):
        assert pcenc(f"{FAST} in.mov {name}").err == f"pcenc: warning: {name} leaves out the audio track 1\n"


@pytest.fixture
def film(ff, photo):
    Path("words.srt").write_text(WORDS)
    Path("chapters.txt").write_text(CHAPTERS)
    Path("font.ttf").write_bytes(b"\0\1\0\0glyphs")
    files = "-attach font.ttf -metadata:s:t:0 mimetype=font/ttf"
    files += " -attach photo.png -metadata:s:t:1 mimetype=image/png"
    words = "-c:s srt -metadata:s:s language=eng -disposition:s forced"
    ff(f"{pictures(2)} -i words.srt -i chapters.txt -map_chapters 2 {files} {words} -c:v ffv1 film.mkv")


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4"])
def test_subtitles_chapters_and_cover_art_are_carried(pcenc, play, film, name):
    log, source, output = pcenc(f"{FAST} film.mkv {name}").err, play("film.mkv"), play(name)
    assert output.subtitles == source.subtitles and len(source.subtitles) == 2
    assert output.chapters == [(0, 1, "Opening"), (1, 2, "Second")]
    assert output.tracks == source.tracks and ("Subtitle", "eng", True) in output.tracks
    assert output.output("-map 0:v:1 -c copy -f image2pipe") == Path("photo.png").read_bytes()
    if name == "out.mp4":
        assert log == "pcenc: warning: out.mp4 leaves out the attachment font.ttf, which .mkv would hold\n"
        assert pcenc(f"{FAST} out.mp4 back.mkv").err == ""
        assert play("back.mkv").subtitles == source.subtitles and play("back.mkv").chapters == source.chapters
    else:
        with av.open(name) as container:
            assert log == "" and container.streams.attachments[0].data == b"\0\1\0\0glyphs"
    lost = "subtitle track 1 (subrip), attachment font.ttf, cover art, chapters"
    assert lost in pcenc(f"{FAST} -f 1 film.mkv out.hevc").err


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4"])
def test_subtitles_and_chapters_follow_a_cut(pcenc, play, film, name):
    pcenc(f"{FAST} -fs 10 -f 25 film.mkv {name}")
    assert play(name).chapters == [(0, 0.6, "Opening"), (0.6, 1, "Second")]
    assert [cue[:2] for cue in play(name).subtitles] == [
        ("00:00:00,000", "00:00:00,200"),
        ("00:00:00,600", "00:00:01,000"),
    ]


@pytest.mark.parametrize(
    ("name", "skip", "start"), [("a.mov", 0, "30:04"), ("a.mp4", 23, "31:02"), ("a.mkv", 1, "30:05")]
)
def test_the_timecode_is_that_of_the_first_frame(pcenc, ff, play, name, skip, start):
    ff(f"{pictures(1)} -timecode 10:20:30:04 in.mov")
    assert pcenc(f"{FAST} -fs {skip} in.mov {name}").err == ""
    assert play(name).tag("timecode") == f"10:20:{start}"


@pytest.mark.parametrize(
    ("start", "frames", "end"),
    [
        ("00:00:59;29", 1, "00:01:00;02"),
        ("00:09:59;29", 1, "00:10:00;00"),
        ("00:01:00;02", 107892, "01:01:00;02"),  # an hour
        ("23:59:59:29", 1, "00:00:00:00"),
    ],
)
def test_a_drop_frame_timecode_skips_its_numbers(start, frames, end):
    assert later_timecode(start, frames, Fraction(30000, 1001)) == end


@pytest.mark.parametrize("codec", ["libvpx-vp9", "libvpx -auto-alt-ref 0"])
def test_webms_alpha_is_read(pcenc, ff, codec):
    ff(f"{SHORT} -frames 2 -vf format=yuva420p,geq=lum(X\\,Y):a=4*X -c:v {codec} in.webm")
    assert pcenc(f"{FAST} in.webm out.pcv").err == ""
    assert abs(decoded("out.pcv")[1].alpha - 4.0 * np.arange(64)).max() < 8


def test_an_opaque_palette_has_no_alpha(pcenc, ff):
    ff(f"{SHORT} -frames 2 -pix_fmt pal8 -c:v rawvideo in.avi")
    assert pcenc(f"{FAST} in.avi out.mp4").err == pcenc(f"{FAST} in.avi out.pcv").err == ""
    assert decoded("out.pcv")[0].format.rgb and decoded("out.pcv")[0].alpha is None


def test_pcdec_follows_a_second_sample_description(pcdec, ff, play):
    ff(f"{SHORT} {X265} first.mp4")
    ff(f"{SHORT} {X265}:ctu=16:sao=0 second.mp4")
    with av.open("first.mp4") as first, av.open("second.mp4") as second, av.open("in.mp4", "w") as output:
        track = output.add_stream_from_template(first.streams.video[0])
        for source, start in ((first, 0), (second, first.streams.video[0].duration)):
            for number, packet in enumerate(packet for packet in source.demux() if packet.size):
                if start and not number:
                    sets = second.streams.video[0].codec_context.extradata
                    side = av.packet.PacketSideData(
                        av.packet.packet_sidedata_type_from_literal("new_extradata"), len(sets)
                    )
                    side.update(sets)
                    packet.set_sidedata(side)
                packet.stream, packet.pts, packet.dts = track, packet.pts + start, packet.dts + start
                output.mux(packet)
    assert Path("in.mp4").read_bytes().count(b"hvcC") == 2
    pcdec("in.mp4 out.y4m")
    assert play("out.y4m").checksums == play("first.mp4").checksums + play("second.mp4").checksums


def test_mxf_with_a_run_in_is_read(pcenc, ff, play):
    ff(f"{SHORT} -frames 2 -c:v mpeg2video plain.mxf")
    Path("in.mxf").write_bytes(bytes(range(100, 200)) * 20 + Path("plain.mxf").read_bytes())
    pcenc(f"{EXACT} in.mxf out.mp4")
    assert play("out.mp4").checksums == play("plain.mxf").checksums


def test_dv_is_read_from_a_file_or_a_pipe(pcenc, ff, play, installed):
    ff(f"{pictures(0.04, size='720x576')} {beeps(0.04)} -vf setfield=bff -target pal-dv -aspect 4:3 in.dv")
    pcenc(f"{FAST} -q 51 in.dv out.mkv")
    assert re.search(r"bottom first.*720x576.*DAR 4:3", play("out.mkv").header)
    assert play("out.mkv").samples() == play("in.dv").samples() != b""
    command = [installed["pcenc"], *FAST.split(), "-q", "51", "-", "piped.mkv"]
    subprocess.run(command, input=Path("in.dv").read_bytes(), check=True)
    assert Path("piped.mkv").read_bytes() == Path("out.mkv").read_bytes()


def test_a_full_temporary_folder_is_named(pcenc, pcdec, ff, monkeypatch, folder):
    def full(*_):
        raise OSError(28, "No space left on device")

    ff(f"{SHORT} -frames 1 {X265} in.mp4")
    monkeypatch.setattr("shutil.copyfileobj", full)
    for command, name in ((pcenc, "out.pcv"), (pcdec, "out.y4m")):
        with open("in.mp4") as piped:
            monkeypatch.setattr("sys.stdin", piped)
            command(f"- {name}", check=False).fails(1, tempfile.gettempdir(), "No space", "TMPDIR")


def test_low_delay_keeps_its_b_pictures_in_a_container(pcenc, play, clip):
    assert "B-SLICE" in pcenc("--preset fast --low-delay clip.y4m out.mp4").out
    assert len(play("out.mp4").frames) == 3
