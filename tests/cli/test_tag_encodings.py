"""A container's tags may be in any encoding, which each release of PyAV treats in its own way."""

from pathlib import Path

import pytest
from players import ffmpeg, frame_hashes


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_movie_whose_tags_are_not_utf8_is_coded(pcenc, ffmpeg_exe, name):
    sources = "-f lavfi -i testsrc2=s=64x48:r=10:d=0.3 -f lavfi -i sine=d=0.3"
    tags = "-metadata title=cafE -metadata:s title=cafE"
    ffmpeg(ffmpeg_exe, f"{sources} {tags} -c:v ffv1 -c:a aac -write_crc32 0 in.mkv")
    data = Path("in.mkv").read_bytes()
    assert data.count(b"cafE") == 3
    Path("in.mkv").write_bytes(data.replace(b"cafE", "café".encode("latin-1")))
    pcenc(f"--preset fast --quiet in.mkv {name}")
    assert len(frame_hashes(ffmpeg_exe, name, "-v error -an")) == 3
