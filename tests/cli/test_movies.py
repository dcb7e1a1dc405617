"""Containers in and out, against ffmpeg."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from players import first_frame, frame_hashes

FAST = "--preset fast --quiet"
VIDEO = "-f lavfi -i testsrc2=s=64x48:r=10:d=2"
BEEP = "-f lavfi -i aevalsrc=sin(5000*t)*gte(t\\,1):s=48000:d=2"  # silence for the first second
UNEVEN = "-vf select=not(between(n\\,3\\,5)+eq(n\\,9)) -fps_mode vfr"


@pytest.fixture
def hashes(ffmpeg_exe):
    return lambda name, options="": frame_hashes(ffmpeg_exe, name, options)


def times(ff, name):
    return [
        round(float(t), 3) for t in re.findall(r"pts_time:(\S+)", ff(f"-i {name} -vf showinfo -f null -")[1])
    ]


def sound(ff, name):
    """From the start of the file, at 48 kHz."""
    samples, _ = ff(f"-i {name} -af aresample=async=1:min_hard_comp=0.001:first_pts=0 -ac 1 -f s16le -")
    return np.frombuffer(samples, "<i2")


def beep_time(ff, name):
    """After the first frame."""
    return np.argmax(abs(sound(ff, name).astype(int)) > 8000) / 48000 - times(ff, name)[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.mp4", "-c:v libx264"),
        ("in.webm", "-c:v libvpx-vp9 -pix_fmt yuv420p10le"),
        ("in.ts", "-c:v mpeg2video -bf 2"),
        ("in.mov", "-c:v prores"),
        ("in.mkv", "-c:v ffv1 -pix_fmt bgra"),
        ("in.avi", "-c:v rawvideo -pix_fmt uyvy422"),
    ],
)
def test_any_container_comes_back_exactly_through_mkv(pcenc, pcdec, ff, name, options):
    ff(f"{VIDEO} -frames 4 {options} {name}")
    pcenc(f"{FAST} --lossless {name} a.pcv")
    pcdec("a.pcv back.mkv")
    layout = {"in.webm": "yuv420p10le", "in.mov": "yuv422p10le", "in.mkv": "bgra", "in.avi": "yuv422p"}
    raw = f"-fps_mode passthrough -pix_fmt {layout.get(name, 'yuv420p')} -f rawvideo -"
    assert ff(f"-i back.mkv {raw}")[0] == ff(f"-i {name} {raw}")[0]
    assert times(ff, "back.mkv") == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("name", ["out.mp4", "out.mov", "out.mkv"])
def test_reordered_frames_keep_their_uneven_times_and_can_be_sought(pcenc, pcdec, ff, hashes, name):
    ff(f"{VIDEO} {UNEVEN} -c:v libx264 in.mp4")
    pcenc(f"-c hevc_perceptual {FAST} --keyint 8 in.mp4 {name} -o rec.y4m")
    expected = hashes("rec.y4m")
    assert hashes(name) == expected and len(expected) == 16
    assert times(ff, name) == times(ff, "in.mp4")
    assert "Duration: 00:00:02.00" in ff(f"-i {name} -f null -")[1]
    assert hashes(name, "-ss 1.5") == expected[-5:]
    pcdec(f"{name} back.mkv")
    assert hashes("back.mkv") == expected and times(ff, "back.mkv") == times(ff, "in.mp4")
    pcdec(f"-fs 9 -f 3 {name} part.y4m")
    assert hashes("part.y4m") == expected[9:12]


def test_mp4_is_hvc1_with_its_index_in_front_and_main_from_any_input(pcenc, ff, photo):
    assert "repeated" in pcenc(f"{FAST} photo.png out.mp4").err
    data = Path("out.mp4").read_bytes()
    assert data.index(b"hvc1") < data.index(b"mdat")
    assert re.search(r"hevc \(Main.*yuv420p\(tv, bt709.*76x48", ff("-i out.mp4 -f null -")[1])
    ff(f"{VIDEO} -frames 2 -c:v prores in.mov")
    pcenc(f"{FAST} in.mov deep.mp4")
    assert re.search(r"hevc \(Main 10\).*yuv420p10le", ff("-i deep.mp4 -f null -")[1])
    pcenc(f"{FAST} -cf 422 in.mov asked.mp4")
    assert "yuv422p10le" in ff("-i asked.mp4 -f null -")[1]


@pytest.mark.parametrize("source", ["in.mp4", "in.ts", "in.mkv"])
@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_sound_stays_in_step(pcenc, ff, source, name):
    ff(f"{VIDEO} {BEEP} -c:v libx264 -c:a aac {source}")
    assert pcenc(f"{FAST} {source} {name}").err == ""
    assert beep_time(ff, name) == pytest.approx(1, abs=0.003)
    pcenc(f"{FAST} -fs 6 -f 9 {source} part-{name}")
    assert beep_time(ff, f"part-{name}") == pytest.approx(0.4, abs=0.003)
    assert len(sound(ff, f"part-{name}")) / 48000 == pytest.approx(0.9, abs=0.05)
    packets = "-map 0:a -c copy -f adts -"
    assert ff(f"-i {name} {packets}")[0][-2000:] == ff(f"-i {source} {packets}")[0][-2000:]


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize(("video", "audio"), [(0.2, 0), (0, 0.2)])
def test_a_track_that_starts_late_stays_late(pcenc, ff, name, video, audio):
    ff(f"-itsoffset {video} {VIDEO} -itsoffset {audio} {BEEP} -fps_mode vfr -c:v ffv1 -c:a alac in.mkv")
    pcenc(f"{FAST} in.mkv {name}")
    assert times(ff, name) == times(ff, "in.mkv")
    assert beep_time(ff, name) == pytest.approx(1 + audio - video, abs=0.003)


def test_a_dropped_track_is_named(pcenc, ff):
    Path("words.srt").write_text("1\n00:00:00,000 --> 00:00:01,000\nHello\n")
    ff(f"{VIDEO} {BEEP} -i words.srt -t 0.3 -c:v ffv1 -c:a libopus in.mkv")
    assert "audio track 1 (opus), subtitle track 2" in pcenc(f"{FAST} in.mkv a.hevc").err
    assert "stores the audio track 1 (opus) as pcm_f32le" in pcenc(f"{FAST} in.mkv a.mov").err
    assert "leaves out" not in pcenc(f"{FAST} in.mkv a.mp4").err


@pytest.mark.parametrize("turn", ["90", "180", "270", "0 -display_hflip", "90 -display_hflip"])
def test_rotation_is_carried_in_a_container_and_applied_elsewhere(pcenc, pcdec, ff, hashes, turn):
    ff(f"{VIDEO} -frames 2 -c:v libx264 plain.mp4")
    ff(f"-display_rotation {turn} -i plain.mp4 -c copy in.mov")
    pcenc(f"{FAST} --lossless in.mov out.mp4")
    assert hashes("out.mp4") == hashes("in.mov") != hashes("plain.mp4") == hashes("out.mp4", "-noautorotate")
    pcenc(f"{FAST} --lossless in.mov a.pcv -o rec.y4m")
    pcdec("out.mp4 back.y4m")
    assert hashes("rec.y4m") == hashes("back.y4m") == hashes("in.mov")


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_hdr10_and_aspect_are_kept(pcenc, pcdec, ff, ffmpeg_exe, name):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    tags = "setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"
    x265 = f"-c:v libx265 -x265-params master-display={display}:max-cll=1000,400:chromaloc=2:pools=none"
    ff(f"{VIDEO} -frames 3 -vf setsar=4/3,format=yuv420p10le,{tags} {x265} in.mp4")
    pcenc(f"{FAST} -fs 1 in.mp4 {name}")
    assert not pcdec(f"{name} back.mkv").err
    colours = ("bt2020nc/bt2020/smpte2084", "sar:4/3", "cl:topleft")
    volume = (
        "r(0.6800,0.3200)",
        "min_luminance=0.005000",
        "max_luminance=1000.0",
        "MaxCLL=1000, MaxFALL=400",
    )
    for each in ("in.mp4", name, "back.mkv"):
        log = first_frame(ffmpeg_exe, each)
        assert [fact for fact in colours + volume if fact not in log] == [], each


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_a_cut_container_keeps_its_whole_frames(pcenc, pcdec, ff, hashes, name):
    layout = "-movflags faststart" * ("mp4" in name)
    ff(f"{VIDEO} -c:v libx265 -x265-params qp=10:info=0:pools=none {layout} {name}")
    whole, data = hashes(name), Path(name).read_bytes()
    pcdec(f"{name} whole.y4m")
    assert hashes("whole.y4m") == whole
    Path(f"cut-{name}").write_bytes(data[: len(data) * 3 // 4 | 1])
    pcenc(f"{FAST} --lossless cut-{name} out.mp4", check=False).fails(1, "cut", "keeps the whole frames")
    pcdec(f"cut-{name} out.y4m", check=False).fails(1, "whole frames")
    for kept in (hashes("out.mp4"), hashes("out.y4m")):
        assert 4 < len(kept) < 20 and kept == whole[: len(kept)]


def test_pcdec_hides_what_an_edit_list_hides(pcdec, ff, hashes):
    ff(f"{VIDEO} -c:v libx265 -x265-params keyint=8:pools=none whole.mp4")
    ff("-ss 1.1 -i whole.mp4 -c copy in.mp4")
    pcdec("in.mp4 out.y4m")
    assert hashes("out.y4m") == hashes("in.mp4") == hashes("whole.mp4")[11:]


def test_what_cannot_be_read_is_refused_by_name(pcenc, pcdec, ff):
    ff(f"{VIDEO} -frames 2 -c:v libx264 in.mp4")
    ff(f"{BEEP} sound.m4a")
    Path("no-index.mp4").write_bytes(Path("in.mp4").read_bytes()[:900])
    Path("list.m3u8").write_text("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nin.mp4\n")
    Path("list.mp4").write_text("ffconcat version 1.0\nfile in.mp4\n")
    for name, word in {"no-index.mp4": "cut", "sound.m4a": "no video", "file:in.mp4": "No such file"}.items():
        pcenc(f"{name} a.pcv", check=False).fails(1, word)
    for name in ("list.m3u8", "list.mp4"):
        pcenc(f"{name} a.pcv", check=False).fails(1, "playlist")
    pcenc("-fs 2 in.mp4 a.mp4", check=False).fails(2, "cannot skip")
    pcenc("-c default in.mp4 a.mp4", check=False).fails(2, "native")
    pcdec("in.mp4 a.y4m", check=False).fails(1, "h264", "pcenc")
    assert not [*Path().glob("a.*"), *Path().glob(".*")]


def test_only_our_own_video_is_replaced_and_not_by_a_sibling(pcenc, ff, clip):
    ff(f"{VIDEO} -frames 2 -c:v libx264 theirs.mp4")
    pcenc(f"{FAST} clip.y4m theirs.mp4", check=False).fails(2, "--force")
    for name in ("ours.mp4", "ours.mp4", "ours.mkv", "ours.mkv"):
        pcenc(f"{FAST} clip.y4m {name}")
    before = Path("ours.mp4").read_bytes()
    pcenc(f"{FAST} theirs.mp4 ours.mp4", check=False).fails(2, "--out-dir", "--force")
    assert Path("ours.mp4").read_bytes() == before


def test_a_piped_container_with_rate_control(installed, ff):
    ff(f"{VIDEO} {BEEP} -t 1.5 -c:v libx264 in.mp4")
    command = [installed["pcenc"], *FAST.split(), "--bitrate", "40", "-", "out.mp4"]
    subprocess.run(command, input=Path("in.mp4").read_bytes(), check=True)
    assert times(ff, "out.mp4") == times(ff, "in.mp4")
    assert beep_time(ff, "out.mp4") == pytest.approx(1, abs=0.003)


def test_without_pyav_the_message_gives_the_pip_line(pcenc, pcdec, ff, clip, monkeypatch):
    ff(f"{VIDEO} -frames 1 in.mp4")
    monkeypatch.setitem(sys.modules, "av", None)
    for command, names in ((pcenc, "in.mp4 a.pcv"), (pcenc, "clip.y4m a.mp4"), (pcdec, "in.mp4 a.y4m")):
        command(names, check=False).fails(1, 'pip install ".[video]"')


def test_pcdec_counts_the_frames_it_was_asked_for(pcenc, pcdec, clip, hashes):
    pcenc(f"{FAST} clip.y4m a.pcv -o rec.y4m")
    assert "only 2" in pcdec("-fs 1 -f 5 a.pcv out.y4m").err
    assert hashes("out.y4m") == hashes("rec.y4m")[1:]
    pcdec("-fs 3 a.pcv none.y4m", check=False).fails(2, "cannot skip 3")


def test_a_phones_video(pcenc, pcdec, hashes, ffmpeg_exe, shared_data):
    source = shared_data / "hevc/dolbyVision-hdr.MOV"
    losses = pcenc(f"{FAST} -f 1", source, "out.mp4").err
    assert "Dolby Vision" not in losses and "data track 2 (Core Media Metadata)" in losses
    log = first_frame(ffmpeg_exe, "out.mp4")
    assert all(fact in log for fact in ("arib-std-b67", "rotation of -90", "Audio: aac", "iPhone 14 Pro"))
    pcdec("-f 2", source, "out.y4m")
    assert hashes("out.y4m") == hashes(source, "-an")[:2]


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_closed_files_leave_no_thread_that_a_forked_process_would_wait_for(ff):
    ff("-f lavfi -i testsrc2=s=256x256:r=10:d=1 -c:v ffv1 -level 3 -pix_fmt bgr0 a.mkv")
    program = """
import gc, os
from percodec.media import open_sink, open_source
gc.disable()
before = os.listdir("/proc/self/task")
with open_source("a.mkv") as source, open_sink("b.mkv", source.format) as sink:
    sink.write(next(iter(source)))
del sink  # the coder of FFV1 keeps its threads, but only while it is referred to
print(len(os.listdir("/proc/self/task")) - len(before))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0\n"
