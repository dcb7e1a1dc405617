"""Seeded random pictures and settings, and the ways to code and decode them. The fuzzer uses these too."""

import io
import math
import os
import pkgutil
import random
import subprocess
from dataclasses import dataclass
from functools import cache

import numpy as np
import skimage.data

import percodec
from percodec import Chroma, Format, Picture, Settings, SettingsError
from percodec.bitstream.reader import read_stream
from percodec.decoder import decode_picture
from percodec.perception import measures
from percodec.pipeline.encoding import Encoder, Extras
from percodec.settings import kinds
from percodec.settings.table import SPECS, colour, files

# Every other setting is drawn from its declaration, so a new one is swept without an edit here.
NOT_DRAWN = {
    "target_size", "bitrate", "level", "profile", "picture_hash", "internal_bit_depth", "chroma_format",
    "qp", "scaling_list_file", "plugins", "container", "tier", "gop_size", "gop_table",
    "max_rate", "buffer_size", "temporal_filter_strengths", "slice_chroma_qp_period", "first_valid_frame",
    "last_valid_frame", "grain", "luma_qp_levels", "luma_qp_changes", "target_vmaf", "target_ssimulacra2",
}  # fmt: skip
NAMES = {
    "distortion": ("sse", "std", *(module.name for module in pkgutil.iter_modules(measures.__path__))),
    "rough_distortion": ("satd", "satd", "satd", "satd", "ssim", "stsim"),
}
# How often a setting is drawn at all; the rare ones mask the effect of many others.
USUAL_SHARE, EXTENSION_SHARE = 0.6, 0.9
SHARES = {"lossless": 0.1, "force_bypass": 0.2, "zeta": 0.2, "chroma_qp": 0.15, "lambda_scale": 0.2}
SHARES |= {"intra_qp_offset": 0.2, "slice_cb_qp_offset": 0.3, "slice_cr_qp_offset": 0.3}
SHARES |= {"luma_qp_mode": 0.2, "wcg_enable": 0.1}
SIDES = ((1, 9), (9, 72), (9, 72), (64, 140))
FFMPEG_DEPTHS = (8, 9, 10, 12)


def chosen_seeds(usual):
    span = os.environ.get("PERCODEC_SWEEP")
    return range(*map(int, span.split(":"))) if span else usual


def noise(rng, shape):
    return rng.random(shape)


def extremes(rng, shape):
    """Black and white cells, which give the largest residuals."""
    side = int(rng.choice([1, 1, 4, 8, 32]))
    cells = rng.integers(0, 2, (shape[0] // side + 1, shape[1] // side + 1))
    return cells.repeat(side, 0).repeat(side, 1)[: shape[0], : shape[1]]


def slope(rng, shape):
    rows, columns = np.indices(shape)
    return rng.random() + rows * rng.normal(0, 0.002) + columns * rng.normal(0, 0.002)


@cache
def _bundled(name):
    return np.atleast_3d(getattr(skimage.data, name)()) / 255


def photo(rng, shape):
    image = _bundled(rng.choice(["astronaut", "coffee", "chelsea", "brick", "grass", "camera"]))
    top, left = (rng.integers(image.shape[axis] - shape[axis]) for axis in (0, 1))
    return image[top : top + shape[0], left : left + shape[1], rng.integers(image.shape[2])]


def text(rng, shape):
    """A few glyphs in two colours, repeated exactly."""
    height, width = rng.integers(5, 12, 2)
    glyphs = np.pad(rng.random((4, height - 1, width - 1)) < 0.4, ((0, 0), (0, 1), (0, 1)))
    word = rng.integers(len(glyphs), size=5)
    page = np.resize(word, (shape[0] // height + 1, shape[1] // width + 1))
    ink = np.block([[glyphs[index] for index in line] for line in page])[: shape[0], : shape[1]]
    return np.where(ink, rng.random() / 3, 1 - rng.random() / 3)


def rings(_, shape):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    return 0.5 + 0.5 * np.sin(70 * np.hypot(rows, columns))


def collage(rng, shape):
    rows, columns = np.indices(shape)
    part = (rows > rng.integers(shape[0])) + 2 * (columns > rng.integers(shape[1]))
    return np.choose(part, [content(rng, shape) for content in (photo, text, slope, noise)])


CONTENTS = (noise, extremes, slope, photo, photo, photo, text, text, collage)


def make_picture(content, width, height, chroma=Chroma.YUV420, bit_depth=8, seed=0):
    format = Format(width=width, height=height, chroma=chroma, bit_depth=bit_depth)
    rng, peak = np.random.default_rng(seed), (1 << bit_depth) - 1
    planes = (np.rint(np.clip(content(rng, shape), 0, 1) * peak) for shape in format.plane_shapes)
    return Picture(format, tuple(plane.astype(np.uint8 if bit_depth == 8 else np.uint16) for plane in planes))


def draw_value(rng, kind):
    if isinstance(kind, kinds.Auto):
        return draw_value(rng, kind.kind)
    if isinstance(kind, kinds.Flag):
        return rng.random() < 0.5
    if isinstance(kind, kinds.Choice):
        return rng.choice(kind.values)
    if not isinstance(kind, kinds.Real):
        raise TypeError(f"teach draw_value about {type(kind).__name__}, or list the setting in NOT_DRAWN")
    if rng.random() < 0.2:
        return rng.choice([kind.low, kind.high])
    if isinstance(kind, kinds.Whole):
        return rng.randint(kind.low, kind.high)
    if kind.low > 0:
        return math.exp(rng.uniform(math.log(kind.low), math.log(kind.high)))
    return rng.uniform(kind.low, kind.high)


def draw_choices(rng, bit_depth, native, fixed=None):
    """`fixed` are the choices that are already made."""
    qp = rng.uniform(-6 * (bit_depth - 8), 51) if rng.random() < 0.6 else rng.uniform(18, 42)
    choices = {"profile": "native" if native else "hevc", "picture_hash": "md5"}
    choices["qp"] = round(qp, 2) if rng.random() < 0.3 else round(qp)
    choices |= fixed or {}
    labels = (files.title, colour.title)  # these settings describe the input
    names = [name for name, spec in SPECS.items() if name not in NOT_DRAWN and spec.group not in labels]
    # Each has a generator of its own, so that a new setting does not change what the others draw.
    seed = rng.random()
    generators = {name: random.Random(f"{seed} {name}") for name in names}
    for name in sorted(names, key=lambda name: generators[name].random()):
        spec, own = SPECS[name], generators[name]
        share = SHARES.get(name, EXTENSION_SHARE if spec.extension else USUAL_SHARE)
        if own.random() < share and (native or not spec.extension) and name not in choices:
            value = own.choice(NAMES[name]) if name in NAMES else draw_value(own, spec.kind)
            try:
                Settings(**choices, **{name: value})
            except SettingsError:
                continue  # at odds with an earlier choice
            choices[name] = value
    return choices


@dataclass(frozen=True)
class Case:
    picture: Picture
    choices: dict

    def __repr__(self):
        format = self.picture.format
        return f"{format.width}x{format.height} {format.chroma.label} {format.bit_depth}-bit {self.choices}"


def draw_case(seed, native):
    rng = random.Random(2 * seed + native)
    chroma, bit_depth = Chroma(seed % 4), (8, 10, 12, 8, 9, 8, 11)[seed % 7]
    width, height = (rng.randrange(*rng.choice(SIDES)) for _ in range(2))
    if seed < 4:
        width = height = 1
    choices = draw_choices(rng, bit_depth, native)
    if choices.get("shortlist") == 0:  # ranking every position is slow
        width, height = min(width, 48), min(height, 48)
    if not native:  # H.265 crops by whole chroma samples
        width, height = width + (width & chroma.shift_x), height + (height & chroma.shift_y)
    picture = make_picture(rng.choice(CONTENTS), width, height, chroma, bit_depth, seed)
    return Case(picture, within_reach([picture], choices))


def within_reach(pictures, choices):
    """Whether ChromaQP is in reach depends on the picture."""
    try:
        Encoder(pictures, Settings(**choices))
    except SettingsError as error:
        if "ChromaQP" not in str(error):
            raise
        return {name: value for name, value in choices.items() if name != "chroma_qp"}
    return choices


def encode(picture, choices, threads=1):
    """The stream, and the encoder's account of its one frame."""
    encoder = Encoder([picture], choices if isinstance(choices, Settings) else Settings(**choices), threads)
    (frame,) = encoder.frames(Extras(reconstruction=True))
    return frame.data + encoder.finish(), frame


def assert_same(planes, expected):
    for index, (plane, other) in enumerate(zip(planes, expected, strict=True)):
        np.testing.assert_array_equal(plane, other, f"plane {index}")


def round_trip(picture, choices):
    """As `encode`, once our decoder has given exactly the reconstruction."""
    data, frame = encode(picture, choices)
    (decoded,) = percodec.decode_frames(data, threads=1)
    assert decoded.format == frame.reconstruction.format
    assert_same(decoded.planes, frame.reconstruction.planes)
    return data, frame


def run_ffmpeg(exe, arguments, data):
    command = [exe, "-hide_banner", *arguments.split()]
    return subprocess.run(command, input=data, capture_output=True, timeout=60)


def ffmpeg_decode(exe, data, options=""):
    """Writes every coded sample, margins too, and logs each hash that it checks."""
    reading = f"-v level+debug -threads 1 -err_detect crccheck+explode -xerror -apply_cropping 0 {options}"
    return run_ffmpeg(exe, f"{reading} -f hevc -i pipe:0 -fps_mode passthrough -f rawvideo pipe:1", data)


def decode_verified(data, threads=1):
    """Every coded sample, once it matches the MD5 hashes that the encoder took of its reconstruction."""
    samples = []
    for unit in read_stream(io.BytesIO(data)):
        planes = decode_picture(unit.sequence, unit.coded, threads=threads).planes
        assert unit.hash.kind == "md5"
        unit.verify(planes)
        samples += [plane.ravel() for plane in planes]
    return np.concatenate(samples)


def first_picture(data):
    return next(read_stream(io.BytesIO(data)))


def assert_as_in_ffmpeg(exe, data, threads=1):
    ours, result = decode_verified(data, threads), ffmpeg_decode(exe, data)
    log = result.stderr.decode(errors="replace")
    complaints = [line for line in log.splitlines() if "[error]" in line]
    assert result.returncode == 0 and "mismatching" not in log, complaints[:1]
    assert "plane 0 - correct" in log
    wide = first_picture(data).sequence.format.bit_depth > 8
    np.testing.assert_array_equal(ours, np.frombuffer(result.stdout, "<u2" if wide else "u1"))
