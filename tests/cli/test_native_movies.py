"""A .pcv file holds all of a movie, and gives it back."""

import io
import json
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from playback import CHAPTERS, WORDS, beeps, pictures

import percodec
from percodec.bitstream import nal
from percodec.bitstream.native import side

FAST = "--preset fast --quiet -q 40"


@pytest.fixture
def movie(ff):
    Path("words.srt").write_text(WORDS)
    Path("chapters.txt").write_text(CHAPTERS, "utf-8")
    inputs = f"{pictures(2)} {beeps(2)} -i words.srt -i chapters.txt -map 0 -map 1 -map 2 -map_metadata 3"
    ff(f"{inputs} -c:v libx264 -c:a aac -c:s mov_text -metadata:s:a language=fra in.mp4")
    return "in.mp4"


def listing(name):
    """Returns all that PyAV reads of a file, but for the pictures' data and the sizes that follow from it."""
    with av.open(name) as container:
        tracks = [(own.type, own.metadata, own.index and own.disposition) for own in container.streams]
        packets = [
            (own.stream.index, float(own.pts * own.time_base), own.stream.index and bytes(own))
            for own in container.demux()
            if own.size and own.pts is not None
        ]
        return container.metadata, container.chapters(), tracks, sorted(packets)


def units(name):
    return list(nal.split(io.BytesIO(Path(name).read_bytes()), 1 << 20))


def samples(stream, **asked):
    return [
        b"".join(plane.tobytes() for plane in own.planes) for own in percodec.decode_frames(stream, **asked)
    ]


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_a_movie_comes_back_with_all_that_it_had(pcenc, play, movie, output):
    assert not pcenc(f"{FAST} {movie} kept.pcv").err
    pcenc(f"{FAST} kept.pcv {output}")
    source, back = play(movie), play(output)
    assert [row[2] for row in back.packets()] == [row[2] for row in source.packets()]
    assert back.times == pytest.approx(source.times, abs=0.001)
    assert back.beeps() == pytest.approx(source.beeps(), abs=0.002)
    assert (back.subtitles, back.chapters, back.tracks) == (source.subtitles, source.chapters, source.tracks)
    assert (back.tag("title"), back.tag("location")) == ("$(a) <b> & é", source.tag("location"))


@pytest.mark.parametrize(
    "name",
    [
        "aac.mkv",
        "amve.mov",
        "bframes.avi",
        "clock-restart.vob",
        "cover.mkv",
        "disc.ts",
        "edits.mov",
        "film.mkv",
        "joined.ts",
        "long-first-frame.mp4",
        "pcm.mkv",
        "place-keys.mov",
        "sound-dropped.avi",
        "starts-anywhere.ts",
        "tape.dv",
        "timecode.mov",
        "tracks.mkv",
        "trimmed.mp4",
        "truehd.mkv",
        "vfr-burst.mp4",
    ],
)
def test_a_real_movie_gives_what_it_would_without_the_stop_between(pcenc, shared_data, name):
    source = shared_data / "faults" / name
    pcenc(source, f"{FAST} --scale 32x-1 kept.pcv")
    for suffix in ("mp4", "mkv"):
        pcenc(source, f"{FAST} --scale 32x-1 direct.{suffix}")
        pcenc(f"{FAST} kept.pcv back.{suffix}")
        assert listing(f"back.{suffix}") == listing(f"direct.{suffix}")


def test_sound_that_no_container_holds_is_stored_without_loss(pcenc, ff, play):
    ff(f"{pictures(1)} {beeps(1)} -ac 2 -c:v libx264 -c:a pcm_bluray in.m2ts")
    assert "as flac, without loss" in pcenc(f"{FAST} in.m2ts kept.pcv").err
    pcenc(f"{FAST} kept.pcv out.mkv")
    assert play("out.mkv").samples() == play("in.m2ts").samples()


@pytest.mark.parametrize("piped", [False, True])
def test_decoded_mkv_has_the_sound_the_aspect_and_the_light(pcenc, ff, play, installed, piped):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    ff(f"{pictures(1)} {beeps(1)} -vf setsar=4/3 -pix_fmt yuv420p10le -c:v libx264 -c:a aac in.mp4")
    pcenc(
        f"{FAST} in.mp4 kept.pcv --transfer smpte2084 --master-display {display} --max-cll 900,300 -o rec.y4m"
    )
    command = [installed["pcdec"], "-", "-" if piped else "out.mkv", "--format", "mkv", "--quiet"]
    done = subprocess.run(command, input=Path("kept.pcv").read_bytes(), capture_output=True, check=True)
    if piped:
        Path("out.mkv").write_bytes(done.stdout)
    back = play("out.mkv")
    assert not done.stderr and back.checksums == play("rec.y4m").checksums
    assert back.beeps() == pytest.approx(play("in.mp4").beeps(), abs=0.002)
    assert back.times == pytest.approx(np.arange(25) / 25, abs=0.001)
    for words in (
        "SAR 4:3",
        "smpte2084",
        "r(0.6800,0.3200)",
        "max_luminance=1000.0",
        "MaxCLL=900, MaxFALL=300",
    ):
        assert words in back.header


@pytest.mark.parametrize(
    "layout", ["gray", "gray10le", "gbrp", "gbrap", "yuva420p", "yuv422p12le", "yuv420p"]
)
def test_a_pipe_of_mkv_holds_any_layout(pcenc, ff, play, installed, layout):
    ff(f"{pictures(0.1)} -vf scale=33:17,format={layout} -c:v rawvideo in.nut")
    pcenc("--lossless in.nut kept.pcv")
    Path("out.mkv").write_bytes(
        subprocess.check_output([installed["pcdec"], "kept.pcv", "-", "--format=mkv"])
    )
    assert play("out.mkv").checksums == play("in.nut").checksums


def test_an_output_of_pictures_says_what_it_leaves_out(pcenc, pcdec, movie):
    pcenc(f"{FAST} {movie} kept.pcv")
    for told in (pcdec("kept.pcv out.y4m").err, pcenc(f"{FAST} kept.pcv out.hevc").err):
        assert "audio track 1 (aac), subtitle track 2 (mov_text), chapters, the file's tags" in told
    assert not pcdec("kept.pcv").err


def test_the_pictures_need_no_pyav(pcenc, movie):
    pcenc(f"{FAST} {movie} kept.pcv -o rec.y4m")
    program = "import sys; sys.modules['av'] = None; from percodec.cli.pcdec import main; main()"
    subprocess.run(
        [sys.executable, "-P", "-c", program, "kept.pcv", "out.y4m", "--start=0", "--quiet"], check=True
    )
    assert Path("out.y4m").read_bytes() == Path("rec.y4m").read_bytes()


def test_sound_lies_beside_its_pictures_and_a_cut_file_keeps_it(pcenc, ff, play):
    ff(f"{pictures(8)} {beeps(8)} -c:v libx264 -c:a aac in.mp4")
    pcenc(f"{FAST} in.mp4 kept.pcv")
    kinds = [unit.type for unit in units("kept.pcv")]
    places = [
        sum(own in nal.NATIVE_PICTURE_TYPES for own in kinds[:at])
        for at, kind in enumerate(kinds)
        if kind == 56
    ]
    assert len(places) >= 15 and max(np.diff(places)) <= 14
    data = Path("kept.pcv").read_bytes()
    Path("cut.pcv").write_bytes(data[: len(data) * 2 // 3])
    pcenc(f"{FAST} cut.pcv out.mp4", check=False).fails(1, "cut")
    back = play("out.mp4")
    assert len(back.times) > 90 and back.beeps() == pytest.approx(
        np.arange(0.2, back.times[-1], 0.5), abs=0.002
    )


def test_joined_files_play_one_after_the_other(pcenc, pcdec, ff, play, movie):
    ff(f"{pictures(1)} silent.y4m")
    pcenc(f"{FAST} {movie} kept.pcv")
    pcenc(f"{FAST} silent.y4m silent.pcv")
    kept, silent = Path("kept.pcv").read_bytes(), Path("silent.pcv").read_bytes()
    for parts, starts in (((kept, kept), (0, 2)), ((silent, kept, silent, kept), (1, 4))):
        Path("joined.pcv").write_bytes(b"".join(parts))
        assert not pcdec("joined.pcv out.mkv --force").err
        back, own = play("out.mkv"), play(movie).beeps()
        assert back.beeps() == pytest.approx(np.add.outer(starts, own).ravel(), abs=0.025)
        assert [start for start, *_ in back.chapters] == np.add.outer(starts, [0, 1]).ravel().tolist()
        assert len(back.subtitles) == 4


def test_a_joined_track_of_another_codec_is_left_out(pcenc, ff, movie):
    ff(f"{pictures(1)} {beeps(1)} -c:v libx264 -c:a flac other.mkv")
    pcenc(f"{FAST} {movie} first.pcv")
    pcenc(f"{FAST} other.mkv second.pcv")
    Path("joined.pcv").write_bytes(Path("first.pcv").read_bytes() + Path("second.pcv").read_bytes())
    assert "audio track 1 (flac) from 2.00 s on is left out" in pcenc(f"{FAST} joined.pcv out.mkv").err


def test_a_resumed_movie_has_the_same_bytes(pcenc, movie):
    def stop(done, _total):
        if done == 35:
            raise KeyboardInterrupt

    settings = {"preset": "fast", "qp": 40, "keyint": 10}
    percodec.encode_file(movie, "whole.pcv", **settings)
    with pytest.raises(KeyboardInterrupt):
        percodec.encode_file(movie, "parts.pcv", resume=True, progress=stop, **settings)
    assert "resuming after the 30" in pcenc(f"--preset fast -q 40 --keyint 10 {movie} parts.pcv --resume").err
    assert Path("parts.pcv").read_bytes() == Path("whole.pcv").read_bytes()


def test_no_damage_to_a_side_unit_costs_a_picture(pcenc, ff):
    ff(f"{pictures(0.6, 10, '16x16')} {beeps(0.6, 8000)} -c:v libx264 -c:a aac -b:a 1k in.mp4")
    pcenc(f"{FAST} in.mp4 kept.pcv")
    data, offset, spoiled = Path("kept.pcv").read_bytes(), 0, []
    for unit in units("kept.pcv"):
        start, offset = offset, offset + unit.size
        if side.is_side(unit):
            for at in (*range(start, start + 6), *range(offset - 9, offset)):
                spoiled += [(at, bytes([data[at] ^ 1 << bit])) for bit in range(8)]
            spoiled += [(start + 7, nal.START_CODE + nal.header(kind) + b"\x80") for kind in range(47, 58)]
    whole = samples(data)
    assert len(spoiled) > 500 and len(whole) == 6
    for at, patch in spoiled:
        assert samples(data[:at] + patch + data[at + len(patch) :], threads=1) == whole, (at, patch)


def test_damaged_sound_is_told_of_and_the_rest_stays_in_step(pcenc, pcdec, play, movie):
    pcenc(f"{FAST} {movie} kept.pcv")
    data = bytearray(Path("kept.pcv").read_bytes())
    second = [unit for unit in units("kept.pcv") if unit.type == nal.NATIVE_PACKETS][1]
    data[data.index(second.data) + 40] ^= 0x10
    Path("hit.pcv").write_bytes(data)
    assert "sound, subtitles or tags are damaged" in pcdec("hit.pcv out.mkv").err
    assert len(play("out.mkv").times) == 50 and play("out.mkv").beeps() == pytest.approx(
        [0.2, 1.2, 1.7], abs=0.003
    )


def test_reserved_units_are_skipped(pcenc, pcdec, clip):
    pcenc(f"{FAST} {clip} plain.pcv")
    data = Path("plain.pcv").read_bytes()
    future = b"".join(side.pack(kind, b"\0\0\1 later") for kind in range(58, 64))
    longer = future.join(nal.START_CODE + unit.data for unit in units("plain.pcv")) + future
    Path("longer.pcv").write_bytes(longer)
    assert samples(longer) == samples(data) and not pcdec("longer.pcv out.mkv").err


@pytest.mark.parametrize(("output", "codec"), [("out.pcv", "opus"), ("out.mkv", "opus"), ("out.mp4", "aac")])
def test_sound_is_coded_again_or_left_out(pcenc, pcdec, ff, play, output, codec):
    noise = "-f lavfi -i anoisesrc=a=0.05:d=3:r=44100:seed=1 -filter_complex amix=normalize=0"
    ff(f"{beeps(3, 44100)} {noise} {pictures(3)} -map 2 -ac 2 -c:v libx264 -c:a pcm_s16le in.mov")
    log = pcenc(f"--preset fast in.mov {output} --audio-bitrate 32 --json out.json").out
    summary = json.loads(Path("out.json").read_text())["summary"]
    assert summary["video_bytes"] + summary["other_bytes"] == summary["bytes"] == Path(output).stat().st_size
    assert summary["kbps"] == pytest.approx(summary["video_bytes"] * 8 / 3000)
    assert summary["other_bytes"] == pytest.approx(32 * 125 * 3, rel=0.3)
    assert re.search(
        rf"Video: {summary['video_bytes']} bytes.*\nOther tracks and tags: {summary['other_bytes']} ", log
    )
    if output == "out.pcv":
        pcdec(f"out.pcv {(output := 'out.mkv')}")
    assert f"Audio: {codec}" in play(output).header
    assert play(output).beeps() == pytest.approx(play("in.mov").beeps(), abs=0.003)
    assert not pcenc(f"{FAST} in.mov silent.pcv --no-audio").err
    pcenc(f"{FAST} silent.pcv silent.mp4")
    assert [kind for kind, *_ in play("silent.mp4").tracks] == ["Video"]


def test_a_rate_that_the_sound_cannot_have_is_refused(pcenc, movie):
    pcenc(f"{movie} out.pcv --audio-bitrate 0.1", check=False).fails(2, "libopus", "--audio-bitrate")
    pcenc(f"{movie} out.pcv --audio-bitrate 32 --no-audio", check=False).fails(2, "--no-audio")
    assert not Path("out.pcv").exists()


class Counted(io.BytesIO):
    read_bytes = 0

    def read(self, *size):
        self.read_bytes += len(data := super().read(*size))
        return data

    read1 = read


def test_a_seek_reads_only_what_it_needs(pcdec, play):
    rng = np.random.default_rng(0)
    frames = [rng.integers(0, 256, (48, 48), np.uint8) for _ in range(8)] * 50
    data = b"".join(percodec.encode_frames(frames, lossless=True, frame_rate=10, keyint=20))
    joined = Counted(data * 3)
    first = next(percodec.decode_frames(joined, first=755, threads=1))
    assert np.array_equal(first, frames[355]) and joined.read_bytes < len(data) / 4
    Path("joined.pcv").write_bytes(data * 3)
    pcdec("joined.pcv part.yuv --start 1:15.5 --duration 0.3")
    assert Path("part.yuv").read_bytes() == b"".join(frame.tobytes() for frame in frames[355:358])
    for spoiled in (data[:-20] + b"\xff" + data[-19:], data[:-7]):  # without its index, it is read through
        assert np.array_equal(next(percodec.decode_frames(spoiled, first=355)), frames[355])


def test_a_seek_decodes_only_the_reference_pictures_before_it(pcenc, make_clip, monkeypatch):
    from percodec.pipeline import decoding

    pcenc(f"{FAST} {make_clip('clip.y4m', frames=70)} clip.pcv --scene-cuts 0")
    whole, decoded, decode = samples("clip.pcv"), [], decoding._decode
    for first in (1, 31, 32, 33, 69):
        assert samples("clip.pcv", first=first) == whole[first:]
    monkeypatch.setattr(
        decoding, "_decode", lambda unit, *rest: decoded.append(unit.index) or decode(unit, *rest)
    )
    assert samples("clip.pcv", first=66) == whole[66:] and len(decoded) < 20


def test_uneven_frames_keep_their_times(pcenc, ff, play):
    ff(f"{pictures(1, 30)} -vf setpts=N*(N+30)/900/TB -fps_mode vfr -enc_time_base 1/900 -c:v libx264 in.mp4")
    pcenc(f"{FAST} in.mp4 kept.pcv")
    pcenc(f"{FAST} kept.pcv out.mp4")
    assert play("out.mp4").times == pytest.approx(play("in.mp4").times, abs=float(Fraction(1, 10**5)))


def test_a_time_between_two_milliseconds_is_rounded_as_by_ffmpeg(pcenc, pcdec, ff):
    ff("-f lavfi -i testsrc2=s=64x48:r=30000/1001 -frames:v 17 -c:v ffv1 in.mkv")
    pcenc("in.mkv out.pcv --preset fast")
    pcdec("out.pcv out.mkv")
    for name in ("in.mkv", "out.mkv"):
        with av.open(name) as movie:
            assert [frame.pts for frame in movie.decode(video=0)][14:] == [467, 501, 534]


def test_one_stream_does_not_replace_its_like(pcenc, clip):
    pcenc(f"{FAST} {clip} a.pcv")
    pcenc(f"{FAST} {clip} b.pcv")
    pcenc("a.pcv b.pcv", check=False).fails(2, "may be meant as an input")
