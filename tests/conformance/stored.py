"""The conformance streams, and the hashes of their samples."""

import hashlib
from pathlib import Path

import numpy as np

import percodec

FOLDER = Path(__file__).parent / "streams"
HASHES = FOLDER / "samples.sha256"


def hashes(path=HASHES):
    """By the file's name."""
    return dict(line.split()[::-1] for line in path.read_text("ascii").splitlines())


def stream(name):
    return (FOLDER / name).read_bytes()


def digest(pictures):
    """Of pairs: a picture's planes with alpha last, and their depth."""
    sha = hashlib.sha256()
    for planes, depth in pictures:
        for plane in planes:
            sha.update(np.asarray(plane, "<u2" if depth > 8 else "u1").tobytes())
    return sha.hexdigest()


def samples_of(picture):
    return [*picture.planes, *[picture.alpha] * picture.format.alpha], picture.format.bit_depth


def decoded_digest(data, threads=1):
    return digest(map(samples_of, percodec.decode_frames(data, threads=threads)))
