"""Codes a stream, and stores it with its hash."""

from dataclasses import replace
from unittest import mock

from conformance import stored

import percodec
from percodec.encoder import picture as picture_encoder
from percodec.pipeline import encoding

PLAIN = dict.fromkeys(
    [
        "learned_entropy",
        "trellis",
        "fine_prediction",
        "chroma_from_luma",
        "sine_transforms",
        "thin_template",
        "block_copy",
        "large_skip",
        "restoration",
    ],
    False,
) | {"scaling_list": "off"}
PHOTO, SCREEN = {"content": "photo"}, {"content": "screen"}


def encode(*pictures, config=None, tools=None, sequence=None, header=None, **settings):
    """`tools`, `sequence` and `header` set fields of the headers that no setting reaches."""
    source = pictures[0].format
    if 8 <= source.bit_depth <= 12 and not source.rgb and "lossless" not in settings:
        settings.setdefault("internal_bit_depth", source.bit_depth)
    plan_sequence, plan_slice = encoding.plan_sequence, picture_encoder.plan_slice

    def planned(*arguments, **options):
        plan = plan_sequence(*arguments, **options)
        return replace(plan, extensions=replace(plan.extensions, **tools or {}), **sequence or {})

    with (
        mock.patch.object(encoding, "plan_sequence", planned),
        mock.patch.object(picture_encoder, "plan_slice", lambda *a: replace(plan_slice(*a), **header or {})),
    ):
        return b"".join(percodec.encode_frames(pictures, config, threads=1, **settings))


def store(stem, make):
    name = f"{stem}.pcv"
    if name not in stored.hashes() and not (stored.FOLDER / name).exists():
        data = make()
        line = f"{stored.decoded_digest(data)}  {name}\n"
        (stored.FOLDER / name).write_bytes(data)
        with stored.HASHES.open("a", encoding="ascii", newline="\n") as file:
            file.write(line)
        print(name, len(data), "bytes")


def add(stem, *pictures, **choices):
    store(stem, lambda: encode(*pictures, **choices))
