"""percodec decodes the stored streams to the stored hashes."""

import hashlib
import io
import os
import subprocess
import sys
from fractions import Fraction

import pytest
from conformance import stored

import percodec
from percodec import trained
from percodec.bitstream import nal

HASHES = stored.hashes()
UNRELEASED = {  # trained files that the next release freezes
    "camera_intra_logits", "camera_inter_logits", "screen_intra_logits", "screen_inter_logits",
}  # fmt: skip


def test_every_stream_has_a_hash():
    assert sorted(path.name for path in stored.FOLDER.glob("*.pcv")) == sorted(HASHES)


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("name", HASHES)
def test_samples(name, threads):
    assert stored.decoded_digest(stored.stream(name), threads) == HASHES[name]


def test_a_generic_processor_gives_the_same_samples(root):
    program = (
        "from conformance import stored\n"
        "for name in stored.hashes(): print(stored.decoded_digest(stored.stream(name)))"
    )
    variables = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join([str(root), str(root / "tests")])}
    result = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.stdout.split() == list(HASHES.values()), result.stderr


def test_what_is_passed_on():
    (still,) = percodec.decode_frames(stored.stream("rgba-8-metadata.pcv"))
    assert (still.format.width, still.format.height, still.format.rgb) == (45, 35, True)
    assert still.format.metadata == (("tEXt", b"Title\0A cat"), ("gAMA", b"\0\0\xb1\x8f"))
    *_, last = percodec.decode_frames(stored.stream("three-frames.pcv"))
    assert (last.format.frame_rate, last.format.aspect) == (Fraction(30000, 1001), Fraction(12, 11))
    assert (last.format.interlace, last.format.matrix) == ("t", 1)
    durations = [each.duration for each in percodec.decode_frames(stored.stream("animation-alpha.pcv"))]
    assert durations == [Fraction(time, 50) for time in (1, 3, 2, 2, 7)]


def test_every_kind_of_unit_is_there():
    units = (unit for name in HASHES for unit in nal.split(io.BytesIO(stored.stream(name)), 1 << 20))
    assert {unit.type for unit in units} == set(nal.NATIVE_TYPES)


def test_the_trained_files_are_those_that_were_frozen():
    """A stream reaches only a part of them, so its samples cannot vouch for the rest."""
    found = {
        path.name: hashlib.sha256(
            path.read_bytes() if path.suffix == ".npy" else path.read_text().encode()
        ).hexdigest()
        for path in trained.FOLDER.iterdir()
        if path.suffix in (".txt", ".npy") and path.stem not in UNRELEASED
    }
    assert found == stored.hashes(stored.FOLDER.parent / "trained.sha256")
