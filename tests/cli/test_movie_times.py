"""Timestamps that jump, restart, are edited or rounded, and recordings with flaws."""

import json
import re
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from playback import beeps, pictures

from percodec.media import CutInputError, open_source

FAST = "--preset fast --quiet"
EXACT = f"{FAST} --lossless"
HEVC = "-c:v libx265 -x265-params keyint=10:scenecut=0:log-level=none:pools=none"
RECORDINGS = {"vob": "-c:v mpeg2video -bf 2 -c:a ac3", "ts": "-c:v libx264 -g 12 -c:a aac"}


def even(count, rate=25):
    return pytest.approx(np.arange(count) / float(rate), abs=0.001)


def join(name, *parts):
    Path(name).write_bytes(b"".join(Path(part).read_bytes() for part in parts))


def box(data, kind):
    """Returns the place of the first such box's content."""
    return data.index(kind) + 4


def video_tables(name):
    """Returns the media header's length, and each step between decoding times, in seconds."""
    data = Path(name).read_bytes()
    scale, length = struct.unpack_from(">2I", data, box(data, b"mdhd") + 12)
    (entries,) = struct.unpack_from(">I", data, start := box(data, b"stts") + 4)
    runs = struct.iter_unpack(">2I", data[start + 4 : start + 4 + 8 * entries])
    return Fraction(length, scale), [Fraction(step, scale) for count, step in runs for _ in range(count)]


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize("suffix", RECORDINGS)
@pytest.mark.parametrize("offsets", [(0, 3600), (0, 0), (500, 20), (0, 0.9), (0, 0, 0, 0, 70)])
def test_a_jump_is_a_splice(pcenc, ff, play, name, suffix, offsets):
    parts = [f"{place}.{suffix}" for place in range(len(offsets))]
    for part, offset in zip(parts, offsets, strict=True):
        ff(f"{pictures(1)} {beeps(1)} {RECORDINGS[suffix]} -output_ts_offset {offset} {part}")
    join(f"in.{suffix}", *parts)
    assert pcenc(f"{EXACT} in.{suffix} {name}").err == ""
    output, part = play(name), play(parts[0])
    assert output.checksums == part.checksums * len(parts)
    assert len(output.packets()) == len(part.packets()) * len(parts)
    if len(parts) == 2:
        assert output.times == even(50)
    # Each part's sound is longer than its pictures, so after several a frame has to wait for it.
    assert np.diff(output.times).max() < 0.08
    first_beep = part.beeps()[0] - part.times[0]
    assert output.beeps()[::2] - output.times[::25] == pytest.approx([first_beep] * len(parts), abs=0.033)


def test_a_frame_waits_at_a_splice_for_sound_that_would_be_lost(pcenc, ff, play):
    ff(f"{pictures(1)} {beeps(1.5)} {RECORDINGS['ts']} part.ts")
    join("in.ts", "part.ts", "part.ts")
    pcenc(f"{FAST} in.ts out.mkv")
    output = play("out.mkv")
    assert len(output.beeps()) == 6 and output.beeps()[3] - output.times[25] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("source", ["in.mp4", "in.mkv", "in.ts"])
def test_a_long_frame_stays_long(pcenc, ff, play, source):
    """In a transport stream, the sound that plays on shows that the gap is no splice."""
    held = "-vf select=not(between(t\\,0.5\\,12)) -fps_mode vfr"
    ff(f"{pictures(13, 5)} {beeps(13)} {held} -c:v libx264 -bf 0 -c:a mp2 -max_interleave_delta 0 {source}")
    pcenc(f"{FAST} {source} out.mp4")
    assert play("out.mp4").times == pytest.approx([0, 0.2, 0.4, 12.2, 12.4, 12.6, 12.8], abs=0.001)


def test_packets_shorter_than_a_tick_are_all_kept(pcenc, ff, play):
    ff(f"{pictures(0.4)} {beeps(0.4)} -c:v ffv1 -c:a truehd -ac 2 -strict -2 in.mkv")
    pcenc(f"{FAST} in.mkv out.mkv")
    assert len(play("out.mkv").packets()) == 480 and play("out.mkv").samples() == play("in.mkv").samples()


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_what_was_trimmed_off_stays_off(pcenc, ff, play, name):
    ff(f"{pictures(2)} {beeps(2)} -c:v libx264 -c:a aac whole.mp4")
    ff("-ss 0.52 -i whole.mp4 -c copy in.mp4")
    pcenc(f"{FAST} in.mp4 {name}")
    output = play(name)
    assert output.times == even(37) and output.beeps() == pytest.approx([0.18, 0.68, 1.18], abs=0.002)
    assert len(output.sound()) / 48000 == pytest.approx(1.48, abs=0.01)


def with_edits(name, *edits):
    """Replaces each track's edit list. An edit is a start and a length, in seconds. The index is last."""
    data = bytearray(Path(name).read_bytes())
    (movie_scale,) = struct.unpack_from(">I", data, box(data, b"mvhd") + 12)
    moov = data.rindex(b"moov")
    for start in reversed([found.end() for found in re.finditer(b"elst", data) if found.start() > moov]):
        (scale,) = struct.unpack_from(">I", data, data.index(b"mdhd", start) + 16)
        (first,) = struct.unpack_from(">i", data, start + 12)
        rows = [(round(length * movie_scale), first + round(at * scale), 1 << 16) for at, length in edits]
        data[start + 4 : start + 20] = len(rows).to_bytes(4) + b"".join(struct.pack(">3I", *r) for r in rows)
        for kind in (b"elst", b"edts", b"trak", b"moov"):
            size = slice(place := data.rindex(kind, 0, start) - 4, place + 4)
            data[size] = (int.from_bytes(data[size]) + 12 * (len(rows) - 1)).to_bytes(4)
    Path(name).write_bytes(data)


@pytest.mark.parametrize("cuts", [[(0, 5), (15, 5)], [(3, 10), (28, 6), (16, 8)], [(0, 10), (30, 10)]])
def test_edits_follow_each_other(pcenc, pcdec, ff, play, cuts):
    ff(f"{pictures(2, size='64x48')} {beeps(2)} {HEVC} -c:a aac in.mov")
    whole = play("in.mov").checksums
    with_edits("in.mov", *((first / 25, count / 25) for first, count in cuts))
    frames = [frame for first, count in cuts for frame in range(first, first + count)]
    pcenc(f"{EXACT} in.mov out.mp4")
    assert "duration" not in pcdec("in.mov out.y4m").err
    for output in (play("out.mp4"), play("out.y4m")):
        assert output.checksums == [whole[frame] for frame in frames] and output.times == even(len(frames))
    assert len(play("out.mp4").samples()) / 4 / 48000 == pytest.approx(len(frames) / 25, abs=0.022)
    if 30 in frames:  # the beep at 1.2 s
        assert abs(play("out.mp4").beeps() - frames.index(30) / 25).min() < 0.022
    pcdec("-fs 4 -f 3 in.mov part.y4m")
    assert play("part.y4m").checksums == [whole[frame] for frame in frames[4:7]]


@pytest.mark.parametrize("codec", ["libx264", "mpeg4 -bf 2", "libxvid -bf 2", "mpeg2video -bf 2"])
def test_reordered_frames_in_avi_are_even(pcenc, ff, play, codec):
    if codec.startswith("libxvid") and b"libxvid" not in ff("-encoders")[0]:
        pytest.skip("this ffmpeg has no Xvid")
    ff(f"{pictures(2)} -c:v {codec} in.avi")
    pcenc(f"{EXACT} in.avi out.mp4")
    checksums = play("in.avi").checksums
    assert play("out.mp4").checksums == checksums and play("out.mp4").times == even(len(checksums))


def test_film_with_soft_pulldown_gets_its_own_rate(pcenc, ff, play):
    ff(f"{pictures(2.4, '30000/1001')} -c:v mpeg2video video.ts")
    with av.open("video.ts") as source, av.open("in.ts", "w") as output:
        track, fields = output.add_stream_from_template(source.streams.video[0]), 2
        for number, packet in enumerate(packet for packet in source.demux() if packet.size):
            packet.stream, packet.pts, packet.dts = track, fields * 3003 // 2, (fields - 2) * 3003 // 2
            fields += 2 + number % 2
            output.mux(packet)
    for name in ("out.mkv", "out.hevc"):
        assert pcenc(f"{FAST} in.ts {name}").err == ""
        assert "23.98 tbr" in play(name).header
    assert play("out.mkv").times == even(72, Fraction(24000, 1001))


@pytest.mark.parametrize("gap", ["between(n\\,1\\,8)", "between(n\\,9\\,16)", "between(n\\,6\\,14)"])
def test_every_table_of_an_mp4_gives_its_length(pcenc, ff, play, gap):
    ff(f"{pictures(0.72)} -vf select=not({gap}) -fps_mode vfr -c:v libx264 -bf 0 in.mkv")
    pcenc(f"{FAST} in.mkv out.mp4")
    length, steps = video_tables("out.mp4")
    assert play("out.mp4").times == pytest.approx(play("in.mkv").times)
    assert length == sum(steps) and float(length) == pytest.approx(play("in.mkv").times[-1] + 0.04)


@pytest.mark.parametrize("source", ["in.mkv", "in.y4m", "in.ts", "in.avi"])
@pytest.mark.parametrize("rate", ["24", "24000/1001", "30000/1001", "60000/1001"])
def test_a_constant_rate_is_one_duration_in_mp4(pcenc, ff, source, rate):
    ff(f"{pictures(2, rate)} -frames 33 -pix_fmt yuv420p {source}")
    pcenc(f"{FAST} {source} out.mp4")
    assert video_tables("out.mp4")[1] == [1 / Fraction(rate)] * 33


def test_sound_from_matroska_gets_its_exact_lengths_back(pcenc, ff, play):
    ff(f"{pictures(0.8)} {beeps(0.8)} -c:v ffv1 -c:a aac in.mkv")
    pcenc(f"{FAST} in.mkv out.mp4")
    starts = [time * 48000 for time, _, _ in play("out.mp4").packets()]
    assert set(np.diff(starts)) == {1024}


def test_a_variable_rate_is_stated_as_its_mean(pcenc, pcdec, ff, play):
    ff(f"{pictures(1, 1000)} -vf select=not(mod(n\\,100))+eq(n\\,130) -fps_mode vfr -c:v ffv1 in.avi")
    pcenc(f"{FAST} in.avi out.pcv --json log.json")
    pcdec("out.pcv out.y4m")
    assert b" F100:9 " in Path("out.y4m").read_bytes()[:60]  # ten steps in 0.9 s
    pcdec("out.pcv out.mkv")
    assert play("out.mkv").times == pytest.approx(play("in.avi").times)
    summary = json.loads(Path("log.json").read_text())["summary"]
    assert summary["kbps"] == pytest.approx(8 * summary["video_bytes"] / 990, rel=0.001)


def test_a_last_frame_that_is_cut_short_leaves_the_rate_alone(pcenc, ff):
    ff(f"{pictures(1)} {HEVC} in.mov")
    with_edits("in.mov", (0, 0.13))
    pcenc(f"{FAST} in.mov out.pcv -o out.y4m")
    assert b" F25:1 " in Path("out.y4m").read_bytes()[:60]


def recording_without_a_packet(ff, place):
    ff(f"{pictures(2, size='128x96')} {beeps(2)} -c:v libx264 -g 12 -qp 8 -c:a aac whole.ts")
    data = Path("whole.ts").read_bytes()
    inner = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x01\0"]  # of a frame
    lost = inner[int(len(inner) * place)]
    Path("in.ts").write_bytes(data[:lost] + data[lost + 188 :])


@pytest.mark.parametrize("place", [0.35, 0.52, 0.7])
def test_a_damaged_recording_is_coded_to_its_end_on_request(pcenc, ff, play, place):
    recording_without_a_packet(ff, place)
    pcenc(f"{EXACT} in.ts out.mp4", check=False).fails(1, "damaged", "--keep-going")
    whole, kept = play("whole.ts").checksums, play("out.mp4").checksums
    assert 5 < len(kept) < 50 and kept == whole[: len(kept)]
    pcenc(f"{EXACT} --keep-going in.ts out.mp4", check=False).fails(1, "damaged", "all 50 frames")
    output = play("out.mp4")
    assert output.times == even(50) and output.checksums[-2:] == whole[-2:]
    assert output.beeps() == pytest.approx([0.2, 0.7, 1.2, 1.7], abs=0.002)


@pytest.mark.parametrize(
    ("name", "start"), [("in.ts", 188 * 31), ("in.ts", 188 * 31 + 77), ("in.rec", 188 * 31)]
)
def test_a_recording_may_start_anywhere(pcenc, pcdec, ff, play, name, start):
    ff(f"{pictures(2, size='128x96')} {beeps(2)} {HEVC} -c:a aac whole.ts")
    Path(name).write_bytes(Path("whole.ts").read_bytes()[start:])
    pcenc(f"{EXACT} {name} out.mp4")
    pcdec(f"{name} out.y4m")
    output = play("out.mp4")
    count = len(output.frames)
    assert (
        count in (30, 40)
        and output.checksums == play("out.y4m").checksums == play("whole.ts").checksums[-count:]
    )
    assert output.beeps()[-1] - output.times[-1] == pytest.approx(1.7 - 1.96, abs=0.002)


@pytest.mark.parametrize(("table", "place"), [(b"stsz", 12 + 4 * 21), (b"stsz", 8), (b"stco", 4)])
def test_fewer_frames_than_were_announced_are_an_error(pcenc, pcdec, ff, play, table, place):
    ff(f"{pictures(1.6, size='64x48')} {beeps(1.6)} {HEVC} -c:a aac in.mp4")
    whole, data = play("in.mp4").checksums, bytearray(Path("in.mp4").read_bytes())
    struct.pack_into(">I", data, box(data, table) + place, 0x3FFFFFF if place > 12 else 21)
    Path("in.mp4").write_bytes(data)
    for command, names in ((pcenc, f"{EXACT} in.mp4 out.mkv"), (pcdec, "in.mp4 out.y4m")):
        result = command(names, check=False)
        result.fails(1, "damaged" if place > 12 else "announces 40 frames")
        kept = play(names.split()[-1]).checksums
        assert 15 < len(kept) < 40 and kept == whole[: len(kept)] and f"({len(kept)})" in result.err


def test_a_file_that_shrinks_while_it_is_read_is_an_error(make_clip):
    path = make_clip("in.y4m", frames=9, width=256, height=128)
    with open_source(path) as source, pytest.raises(CutInputError, match=r"had 9 frames .* after 6"):
        with path.open("r+b") as file:
            file.truncate(path.stat().st_size - 3 * (6 + 256 * 192))
        list(source)


def test_a_frame_too_long_for_a_container_is_refused_before_any_work(pcenc, make_clip):
    make_clip("in.y4m", tags="F1:4000000000")
    for name in ("out.mp4", "out.mkv"):
        pcenc(f"{FAST} in.y4m {name}", check=False).fails(1, "lasts 4000000000 s", "frame rate")
    assert [path.name for path in Path().iterdir()] == ["in.y4m"]


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_the_packets_in_a_movie_add_up_to_the_bitrate(pcenc, ff, name):
    """MP4 drops parameter sets from its packets, so none may be counted at the later key frames."""
    ff(f"{pictures(4, size='96x64')} -pix_fmt yuv420p in.y4m")
    pcenc(f"{FAST} --bitrate 40 --keyint 5 in.y4m {name}")
    with av.open(name) as container:
        assert sum(packet.size for packet in container.demux()) == pytest.approx(19_800, rel=0.025)


@pytest.mark.parametrize(("place", "offset", "value"), [(8, 0, 0), (-1, 0, 0), (8, 4, 0xFF)])
def test_a_damaged_packet_of_sound_does_not_cost_the_file(pcenc, ff, play, offset, value, place):
    ff(f"{pictures(1)} {beeps(1)} -c:v ffv1 -c:a ac3 -write_crc32 0 in.mkv")
    with av.open("in.mkv") as container:
        packets = [bytes(packet) for packet in container.demux(audio=0) if packet.size]
    data = bytearray(Path("in.mkv").read_bytes())
    data[data.rindex(packets[place]) + offset] = value
    Path("in.mkv").write_bytes(data)
    pcenc(f"{FAST} in.mkv out.mp4")
    assert len(play("out.mp4").frames) == 25 and len(play("out.mp4").packets()) == len(packets) - 1
