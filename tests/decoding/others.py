"""Moving pictures, the streams that x265 and kvazaar make of them, and ffmpeg as the judge."""

import hashlib
import io
import os
import random
from dataclasses import replace
from functools import cache

import numpy as np
from bitstream.samples import ffmpeg
from codec import sweep

from percodec import Chroma, Format
from percodec.bitstream import nal
from percodec.bitstream.hevc.slices import opens_picture
from percodec.pipeline.decoding import decode_stream

FORMATS = [(chroma, depth) for depth in (8, 10, 12) for chroma in (Chroma.YUV420, *Chroma)]
_ROOM = 24  # samples round a scene, for it to move in


def seeds(count):
    """The first few, or those that PERCODEC_SWEEP=first:end names."""
    return range(*map(int, os.environ.get("PERCODEC_SWEEP", f"0:{count}").split(":")))


def _moved(scene, shape, offset):
    """A view of the scene, at a fractional offset."""
    (top, left), (down, right) = np.divmod(_ROOM + offset, 1)
    rows = scene[int(top) :][: shape[0] + 1, int(left) :][:, : shape[1] + 1]
    rows = rows[:-1] * (1 - down) + rows[1:] * down
    return rows[:, :-1] * (1 - right) + rows[:, 1:] * right


def clip(format, frames, seed=0):
    """Raw samples: patches of three scenes that each sway their own way, under a fade and a little noise."""
    rng, (height, width) = np.random.default_rng(seed), format.plane_shapes[0]
    room = height + 2 * _ROOM + 2, width + 2 * _ROOM + 2
    scenes = [[content(rng, room) for _ in "yuv"] for content in (sweep.photo, sweep.collage, sweep.photo)]
    cuts = [np.searchsorted(np.sort(rng.integers(side, size=4)), np.arange(side)) for side in (height, width)]
    patches = rng.integers(3, size=(5, 5))[np.ix_(*cuts)]
    speeds, fade, planes = rng.normal(0, 0.08, (3, 2)), rng.choice([0, 0.5]), []
    for time in range(frames):
        offsets = _ROOM * np.sin(speeds * time)
        for plane in range(len(format.plane_shapes)):
            views = [
                _moved(scene[plane], patches.shape, at) for scene, at in zip(scenes, offsets, strict=True)
            ]
            shown = np.choose(patches, views) * (1 - fade * time / frames) + rng.normal(
                0, 0.004, patches.shape
            )
            shown = shown[:: 1 + format.chroma.shift_y, :: 1 + format.chroma.shift_x] if plane else shown
            planes.append(np.rint(shown.clip(0, 1) * ((1 << format.bit_depth) - 1)).ravel())
    return np.concatenate(planes).astype("<u2" if format.bit_depth > 8 else "u1").tobytes()


def pan(frames, size, form=FORMATS[0], seed=0):
    """Pictures for our own encoder."""
    still = sweep.make_picture(sweep.collage, *size, *form, seed)
    return [
        replace(still, planes=tuple(np.roll(plane, (time, 2 * time), (0, 1)) for plane in still.planes))
        for time in range(frames)
    ]


def _encode(exe, encoder, format, frames, seed):
    pixels = "gray" if format.chroma is Chroma.MONO else f"yuv{format.chroma.label}p"
    pixels += str(format.bit_depth) * (format.bit_depth > 8)
    source = f"-f rawvideo -pix_fmt {pixels} -s {format.width}x{format.height} -i -"
    return ffmpeg(exe, f"{source} {encoder} -f hevc -", clip(format, frames, seed)).stdout


@cache
def x265(exe, options, frames=12, size=(136, 104), form=FORMATS[0], preset="medium", seed=0):
    """With MD5 hashes, and key frames only where `options` put them."""
    format = Format(width=size[0], height=size[1], chroma=form[0], bit_depth=form[1])
    fixed = "log-level=error:hash=1:info=0:scenecut=0:frame-threads=1:pools=2"
    return _encode(exe, f"-c:v libx265 -preset {preset} -x265-params {fixed}:{options}", format, frames, seed)


@cache
def has_kvazaar(exe):
    return b"libkvazaar" in ffmpeg(exe, "-encoders").stdout


@cache
def kvazaar(exe, options, frames=12, size=(200, 136), seed=0):
    encoder = f"-c:v libkvazaar -kvazaar-params {options},hash=md5,info=0,threads=0,owf=0"
    return _encode(exe, encoder, Format(width=size[0], height=size[1]), frames, seed)


def _drawn(rng, choices):
    return {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.6}


_FLAG = (0, 1)
_X265_FLAGS = (
    "b-pyramid weightp weightb temporal-mvp wpp open-gop constrained-intra tskip signhide sao b-intra "
    "aud opt-qp-pps opt-ref-list-length-pps early-skip strong-intra-smoothing"
)
_X265 = dict.fromkeys(_X265_FLAGS.split(), _FLAG) | {
    "bframes": (0, 1, 2, 3, 7, 16), "b-adapt": (0, 0, 2), "ref": (1, 2, 3, 6), "max-merge": (1, 2, 3, 4, 5),
    "keyint": (2, 5, 8, 9), "tu-inter-depth": (1, 2, 3), "tu-intra-depth": (1, 2, 3), "rd": (2, 3, 5),
    "max-tu-size": (4, 8, 16, 32, 32), "subme": (0, 2, 5), "aq-mode": (0, 1, 2), "qg-size": (8, 16, 32),
    "scaling-list": ("off", "default"), "cu-lossless": (0, 0, 1), "lossless": (0,) * 9 + (1,),
    "deblock": ("0", "-3,2", "4,4"), "cbqpoffs": (-5, 0, 4), "crqpoffs": (-4, 0, 5), "radl": (0, 1, 2),
    "temporal-layers": (0, 0, 2, 3, 4), "log2-max-poc-lsb": (4, 5, 16), "slices": (1, 2, 3),
}  # fmt: skip


def draw_x265(exe, seed, **fixed):
    rng = random.Random(seed)
    options = _drawn(rng, _X265) | {"crf": rng.randint(8, 42), "ctu": rng.choice([16, 32, 64])}
    options["min-cu-size"] = min(rng.choice([8, 8, 8, 16, 32]), options["ctu"])
    options["rect"], options["amp"] = rng.choice([(0, 0), (1, 0), (1, 1), (1, 1)])
    options["max-tu-size"] = min(options.get("max-tu-size", 32), options["ctu"])
    options["radl"] = min(options.get("radl", 0), options.setdefault("bframes", 4))
    options["rc-lookahead"] = 20  # more than any number of B frames
    size = tuple(2 * rng.randint(32, 84) for _ in range(2))
    if options.get("slices", 1) > 1:  # x265 needs wavefronts for them, which need three columns
        options["wpp"], size = 1, tuple(max(side, 3 * options["ctu"]) for side in size)
    text = ":".join(f"{name}={value}" for name, value in (options | fixed).items())
    preset = rng.choice(["ultrafast", "veryfast", "medium", "slow"])
    return x265(exe, text, rng.randint(2, 20), size, FORMATS[seed % len(FORMATS)], preset, seed)


_KVAZAAR_FLAGS = "bipred smp amp tmvp signhide transform-skip rdoq open-gop aud mv-rdo"
_KVAZAAR = dict.fromkeys(_KVAZAAR_FLAGS.split(), _FLAG) | {
    "gop": ("0", "8", "16", "lp-g4d3t1", "lp-g8d4t2"), "ref": (1, 2, 4, 7), "period": (0, 16),
    "max-merge": (1, 2, 3, 4, 5), "sao": ("off", "edge", "band", "full"), "deblock": ("0", "1", "-2\\\\:3"),
    "pu-depth-inter": ("0-3", "1-2", "3-3"), "scaling-list": ("off", "default"), "vaq": (0, 8),
    "mv-constraint": ("none", "frametile"), "vps-period": (0, 1), "lossless": (0,) * 9 + (1,),
    "subme": (0, 2, 4),
}  # fmt: skip
_DIVISIONS = (
    "wpp=1,slices=wpp", "tiles=2x2,wpp=0", "tiles=3x2,wpp=0,slices=tiles", "wpp=1", "tiles=1x2,wpp=1",
    "tiles-width-split=128,tiles-height-split=64,wpp=0", "wpp=0",
)  # fmt: skip


def draw_kvazaar(exe, seed):
    rng = random.Random(seed)
    options = {"preset": rng.choice(["ultrafast", "veryfast", "medium"]), "qp": rng.randint(12, 42)}
    text = ",".join(f"{name}={value}" for name, value in (options | _drawn(rng, _KVAZAAR)).items())
    size = 8 * rng.randint(17, 32), 8 * rng.randint(9, 20)
    return kvazaar(exe, f"{text},{_DIVISIONS[seed % len(_DIVISIONS)]}", rng.randint(2, 20), size, seed)


def digest(picture):
    return hashlib.md5(b"".join(plane.tobytes() for plane in picture.planes)).hexdigest()


def decode(data, **options):
    return list(decode_stream(io.BytesIO(data), **{"threads": 1} | options))


def digests(data, **options):
    return [digest(frame.picture) for frame in decode_stream(io.BytesIO(data), **{"threads": 1} | options)]


def assert_as_in_ffmpeg(exe, data, threads=1):
    """ffmpeg is excused only where it fails hashes of the encoder's, all of which we have matched.

    Returns whether it was.
    """
    reading = "-v error -err_detect crccheck -noautorotate -f hevc -i -"
    result = ffmpeg(exe, f"{reading} -fps_mode passthrough -noautoscale -f framemd5 -", data)
    theirs = [line.split()[-1] for line in result.stdout.decode().splitlines() if not line.startswith("#")]
    frames = decode_stream(io.BytesIO(data), threads=threads)
    ours, hashes = zip(*((digest(frame.picture), frame.unit.hash) for frame in frames), strict=True)
    if b"mismatching checksum" in result.stderr and all(hashes):
        assert len(ours) == len(theirs)
        return True
    assert list(ours) == theirs, result.stderr.decode()
    return False


def units_of(data):
    return list(nal.split(io.BytesIO(data), len(data)))


def joined(units):
    return b"".join(b"\0" + nal.START_CODE + unit.data for unit in units)


def access_units(data):
    """The parameter sets in front of the first picture, and then each picture's units."""
    groups = [[]]
    for unit in units_of(data):
        if unit.type in nal.NATIVE_PICTURE_TYPES or (unit.type in nal.SLICE_TYPES and opens_picture(unit)):
            groups.append([])
        groups[-1].append(unit)
    return [joined(group) for group in groups]


def retyped(data, types):
    """`types` maps some types of NAL unit to others."""
    return joined(
        nal.NalUnit(bytes([types.get(unit.type, unit.type) << 1]) + unit.data[1:], 0)
        for unit in units_of(data)
    )
