"""Streams with sound, subtitles, chapters and an index, and ways to spoil their side units."""

import io
import tempfile
from functools import cache
from pathlib import Path

import imageio_ffmpeg
from fuzz.mutations import spoil_bytes
from playback import CHAPTERS, WORDS, beeps, pictures
from players import ffmpeg

import percodec
from percodec.bitstream import nal
from percodec.bitstream.native import side

CODINGS = ("-c:a aac -c:s mov_text -f mp4", "-c:a libopus -c:s ass -f matroska", "-c:a ac3 -sn -f mpegts")


def sound_stream(seed):
    return _stream(CODINGS[seed % len(CODINGS)]) * (1 + seed // len(CODINGS) % 2)


@cache
def _stream(coding):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "words.srt").write_text(WORDS)
        (folder / "chapters.txt").write_text(CHAPTERS, "utf-8")
        inputs = f"{pictures(3, 2, '16x16')} {beeps(3)} -i {folder}/words.srt -i {folder}/chapters.txt"
        options = f"-map 0 -map 1 -map 2 -map_metadata 3 -c:v libx264 -b:a 32k {coding}"
        ffmpeg(imageio_ffmpeg.get_ffmpeg_exe(), f"{inputs} {options} {folder}/in")
        percodec.encode_file(folder / "in", folder / "out.pcv", preset="fast", keyint=2)
        return (folder / "out.pcv").read_bytes()


def spoil_side_unit(rng, data):
    """Spoils the body of one and mends its check, so that its parser and FFmpeg meet the damage."""
    units = list(nal.split(io.BytesIO(data), len(data)))
    packed = [nal.START_CODE + unit.data for unit in units]
    kind = rng.choice(nal.NATIVE_SIDE_TYPES[:4])
    at = rng.choice([place for place, unit in enumerate(units) if unit.type == kind])
    body = side.body_of(units[at])
    spoiled = spoil_bytes(rng, body).ljust(len(body), b"\0")[: len(body)]  # so that the index still holds
    packed[at] = side.pack(kind if rng.random() < 0.9 else rng.choice(nal.NATIVE_SIDE_TYPES), spoiled)
    return b"".join(packed)


MUTATIONS = (spoil_bytes, spoil_side_unit, spoil_side_unit)
