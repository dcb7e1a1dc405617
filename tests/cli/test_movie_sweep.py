"""Random files from ffmpeg, beside what we make of them, as ffmpeg plays both."""

import random
from pathlib import Path

import pytest
from decoding.others import seeds
from playback import beeps, pictures

SECONDS = 1.6
H264, HEVC = "libx264 -g 12", "libx265 -x265-params keyint=12:log-level=none:pools=none"
# Of several tiny frames in one packet, ffmpeg times the wrong one.
PADDED = "mpeg2video -b:v 1M -minrate 1M -maxrate 1M -bufsize 200k"
# For each container: its video codecs, its sound codecs, and whether it holds any times, tags and subtitles.
CONTAINERS = {
    "mp4": ([H264, HEVC, "mpeg4 -bf 2"], ["aac", "ac3", "libmp3lame", "libopus", "flac"], True),
    "mov": ([H264, HEVC, "mpeg2video -bf 2"], ["aac", "alac", "pcm_s16be", "pcm_mulaw"], True),
    "mkv": (
        [H264, HEVC, "ffv1", "libvpx-vp9"],
        ["aac", "flac", "libopus", "libvorbis", "pcm_s24le", "eac3"],
        True,
    ),
    "ts": ([H264, HEVC, "mpeg2video -bf 2"], ["aac", "ac3", "mp2"], False),
    "vob": ([f"{PADDED} -bf 2", PADDED], ["ac3", "mp2", "pcm_dvd"], False),
    "avi": (["mpeg4", "ffv1", "libx264 -bf 0"], ["pcm_s16le", "libmp3lame", "pcm_alaw", "adpcm_ms"], False),
    "flv": ([H264, "flv"], ["aac", "libmp3lame"], False),
    "wmv": (["wmv2"], ["wmav2"], False),
}
LONGEST_PACKET = 0.05


def make_source(ff, choose):
    suffix = choose.choice(list(CONTAINERS))
    videos, sounds, is_rich = CONTAINERS[suffix]
    rate = choose.choice(["25", "24000/1001", "30000/1001", "24"] + (["10", "12.5"] if is_rich else []))
    sound = choose.choice(sounds)
    late = choose.choice([(0, 0), (0, 0), (0.3, 0), (0, 0.17)]) if is_rich or suffix == "ts" else (0, 0)
    sample_rate = 48000 if sound in ("libopus", "pcm_dvd") else choose.choice([44100, 48000])
    inputs = (
        f"-itsoffset {late[0]} {pictures(SECONDS, rate)} -itsoffset {late[1]} {beeps(SECONDS, sample_rate)}"
    )
    options = f"-c:v {choose.choice(videos)} -c:a {sound} -ac {choose.choice([1, 2])} -fps_mode vfr"
    if suffix not in ("vob", "wmv") and choose.random() < 0.4:
        options += f" -vf select=not(between(n\\,3\\,{choose.randint(3, 8)})+eq(n\\,11))"
    if is_rich:
        Path("words.srt").write_text("1\n00:00:00,900 --> 00:00:01,100\nGrüße\n", "utf-8")
        inputs += " -i words.srt"
        options += f" -c:s {'srt' if suffix == 'mkv' else 'mov_text'} -metadata title=Köln"
        options += " -metadata:s:v language=jpn -metadata:s:a language=ita -metadata:s:s language=eng"
    ff(f"{inputs} {options} in.{suffix}")
    if suffix in ("mp4", "mov") and late == (0, 0) and choose.random() < 0.5:
        ff(f"-ss {choose.choice([0.35, 0.55, 0.61])} -i in.{suffix} -map 0 -c copy trimmed.{suffix}")
        return f"trimmed.{suffix}", is_rich
    return f"in.{suffix}", is_rich


@pytest.mark.parametrize("seed", [*seeds(24), 96, 100, 186])  # the last three once failed
def test_a_file_plays_as_its_source_does(pcenc, ff, play, seed):
    choose = random.Random(seed)
    name, is_rich = make_source(ff, choose)
    source, output = play(name), play(f"out.{choose.choice(['mp4', 'mov', 'mkv'])}")
    frames = source.frames
    skip, count = choose.choice([(0, len(frames)), (0, len(frames)), (choose.randint(0, 4), len(frames) - 6)])
    log = pcenc(f"--quiet --preset fast --lossless -fs {skip} -f {count} {name} {output.name}").err
    assert all("without loss" in line for line in log.splitlines()), log

    wanted, shown = frames[skip : skip + count], output.frames
    shift = shown[0][0] - wanted[0][0]
    assert [checksum for _, checksum in shown] == [checksum for _, checksum in wanted]
    assert [time - shift for time, _ in shown] == pytest.approx([time for time, _ in wanted], abs=0.002)

    start = wanted[0][0] if skip else 0
    end = frames[skip + count][0] if skip + count < len(frames) else 2 * SECONDS
    heard, margin = output.beeps() - shift, 0.1 + LONGEST_PACKET  # a cut may fall inside a beep
    due = [time for time in source.beeps() if start + LONGEST_PACKET < time < end - LONGEST_PACKET]
    # ffmpeg cannot start an MP4 inside a packet of Vorbis, and so plays it up to a packet early.
    tolerance = 0.022 if skip and "vorbis" in output.header and "mkv" not in output.name else 0.004
    assert due and all(abs(heard - time).min() < tolerance for time in due), (heard, due)
    assert all(start - margin < time < end + margin for time in heard)

    assert output.tracks == source.tracks
    assert output.tag("title") == source.tag("title") == ("Köln" if is_rich else None)
    if is_rich and count == len(frames):
        assert [text for *_, text in output.subtitles if text] == ["Grüße"]
