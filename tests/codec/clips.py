"""Seeded random clips and structures in time, and the ways to code and check them."""

import random
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from codec import sweep

import percodec
from percodec import Chroma, Format, Picture, Settings
from percodec.pipeline.encoding import Encoder, Extras

STORIES = ("moving", "moving", "fading", "cut", "flashing", "still")
STRUCTURES = ("pyramid", "table", "pyramid", "low delay", "random access", "table in order", "HM low delay")
_BACKGROUNDS = (sweep.photo, sweep.photo, sweep.photo, sweep.text, sweep.collage)
_CANVAS = 192
# Random settings seldom meet all that rectangles need.
_CAMERA_TOOLS = dict.fromkeys(("learned_entropy", "fine_prediction", "rectangles", "affine"), True) | {
    "preset": "slow", "content": "photo", "distortion": "curve", "rough_distortion": "satd", "jnd": False,
    "template": "off", "force_bypass": False, "max_tu_log2": 5,
}  # fmt: skip
_THOROUGH = {"preset": "slow", "qp": 27, "amp": True, "max_partition_depth": None, "lambda_scale": None}
_THOROUGH |= {"intra_qp_offset": 0}


def _moved(canvas, rows, columns):
    """The canvas at these fractional places, repeated beyond its edges."""
    for axis, places in enumerate((rows, columns)):
        whole, part = np.floor(places).astype(int), np.expand_dims(places % 1, 1 - axis)
        first, second = (canvas.take(whole + step, axis, mode="wrap") for step in (0, 1))
        canvas = first + (second - first) * part
    return canvas


def _scene(rng, format):
    """Gives a frame's planes: a background and some panes on the block grid, each with its own motion."""
    layers = []
    for index in range(4):
        content = _BACKGROUNDS[rng.integers(len(_BACKGROUNDS))]
        canvases = [content(rng, (_CANVAS, _CANVAS)) for _ in format.plane_shapes]
        edges = [np.sort(rng.integers(0, side // 4 + 2, 2)) * 4 for side in (format.height, format.width)]
        speed = rng.normal(0, rng.choice([0.5, 2, 6]), 2)
        layers.append((canvases, edges if index else [(0, np.inf)] * 2, speed))

    def plane_at(time, plane):
        shifts = (format.chroma.shift_y, format.chroma.shift_x) if plane else (0, 0)
        rows, columns = (np.arange(n) << s for n, s in zip(format.plane_shapes[plane], shifts, strict=True))
        samples = 0
        for canvases, ((top, bottom), (left, right)), (down, across) in layers:
            inside = np.outer((top <= rows) & (rows < bottom), (left <= columns) & (columns < right))
            moved = _moved(canvases[plane], rows + time * down, columns + time * across)
            samples = np.where(inside, moved, samples)
        return samples

    return lambda time: [plane_at(time, plane) for plane in range(len(format.plane_shapes))]


def make_clip(story, count, width=48, height=32, chroma=Chroma.YUV420, bit_depth=8, seed=0):
    """A cut or a flash comes in the middle frame."""
    format = Format(width=width, height=height, chroma=chroma, bit_depth=bit_depth, frame_rate=Fraction(25))
    rng, pictures = np.random.default_rng(seed), []
    first, second = _scene(rng, format), _scene(rng, format)
    for time in range(count):
        planes = (second if story == "cut" and time >= count // 2 else first)(time * (story != "still"))
        if story == "fading":
            gain = time / count if seed % 2 else 1 - time / count
            planes = [planes[0] * gain, *(0.5 + (plane - 0.5) * gain for plane in planes[1:])]
        if story == "flashing" and time == count // 2:
            planes[0] = 0.6 + planes[0] / 2
        samples = (np.rint(np.clip(plane, 0, 1) * ((1 << bit_depth) - 1)) for plane in planes)
        pictures.append(Picture(format, tuple(s.astype("u1" if bit_depth == 8 else "u2") for s in samples)))
    return pictures


def _draw_table(rng, in_order):
    """Rows may name pictures that are not there, as HM's own do after a key frame."""
    size = rng.randint(1, 8)
    orders = range(1, size + 1) if in_order else [size, *rng.sample(range(1, size), size - 1)]
    own = random.Random(f"columns {list(orders)}")  # so that the other draws stay as they are
    rows, columns = [], own.choice([0, 2, 4, 4])  # that later releases of HM added
    for place, order in enumerate(orders):
        known = [other - order for other in (*range(-size, 1), *orders[:place])]
        deltas = rng.sample(known, rng.randint(1, min(len(known), 4)))
        layer = rng.randint(0, 3) if order < size else 0
        offsets = (rng.randint(-3, 6), round(rng.uniform(0.3, 1), 3), rng.randint(-2, 2), rng.randint(-2, 2))
        added = (
            round(own.uniform(-8, 0), 2),
            round(own.uniform(0, 0.3), 3),
            *own.choices(range(-12, 13), k=2),
        )
        offsets = (offsets[0], *added[4 - columns :], *offsets[1:])
        words = (rng.choice("PBB"), order, *offsets, layer, rng.randint(1, 4), len(deltas), *deltas)
        rows.append(" ".join(map(str, words)))
    return {"gop_size": size, "gop_table": tuple(rows)}


def _draw_periodic(rng):
    """Draws HM's keys that go by a frame's number."""
    choices = {"slice_chroma_qp_period": rng.choice([0, 0, 1, 3])}
    if rng.random() < 0.4:
        choices["temporal_filter_strengths"] = {rng.randint(1, 8): rng.uniform(0, 4) for _ in range(2)}
    if rng.random() < 0.2:
        choices |= {"first_valid_frame": rng.randint(0, 6), "last_valid_frame": rng.randint(4, 20)}
    return choices


def _draw_structure(rng, name):
    choices = {"keyint": rng.choice([None, -1, -1, 2, 3, 4, 8, rng.randint(2, 20)]), "low_delay": False}
    choices["refresh_type"] = rng.choice([0, 1, 1, 1, 2, 2, 3])
    if name in ("random access", "HM low delay"):
        shipped = Settings.from_config("hevc_random_access" if name == "random access" else "hevc_low_delay")
        return choices | {"gop_size": shipped.gop_size, "gop_table": shipped.gop_table}
    if name.startswith("table"):
        return choices | _draw_table(rng, in_order=name != "table")
    return choices | {"low_delay": name == "low delay"}


@dataclass(frozen=True)
class Case:
    clip: tuple  # the arguments of `make_clip`
    drawn: dict

    @cached_property
    def pictures(self):
        return make_clip(*self.clip)

    @cached_property
    def choices(self):
        return sweep.within_reach(self.pictures, self.drawn)


def draw_case(seed, native):
    rng = random.Random(f"clip {seed} {native}")
    chroma, bit_depth = Chroma(seed % 4), (8, 10, 12, 8, 9, 8, 11, 8, 10)[seed % 9]
    count = seed + 1 if seed < 4 else rng.choice([rng.randint(2, 9), rng.randint(9, 20), rng.randint(20, 40)])
    fixed = _draw_structure(rng, STRUCTURES[seed % len(STRUCTURES)])
    fixed |= _draw_periodic(random.Random(f"periodic {seed} {native}"))
    if seed % 11 == 10:
        fixed["lossless"] = True
    if is_thorough := seed % 10 == 5:  # random settings seldom leave the search all its shapes
        fixed |= _THOROUGH
        count = min(count, 12)
    if native and seed % 10 in (5, 6):
        fixed, count = fixed | _CAMERA_TOOLS, min(count, 12)
    choices = sweep.draw_choices(rng, bit_depth, native, fixed)
    width, height = (rng.randrange(*(64, 90) if is_thorough else rng.choice(sweep.SIDES)) for _ in range(2))
    is_slow = choices.get("template", "off") != "off" or "stsim" in choices.values()
    while width * height * count > (20_000 if is_slow else 80_000):
        width, height = (width * 3 // 4, height) if width > height else (width, height * 3 // 4)
    if not native:  # H.265 crops by whole chroma samples
        width, height = width + (width & chroma.shift_x), height + (height & chroma.shift_y)
    story = "moving" if is_thorough else rng.choice(STORIES)
    return Case((story, count, width, height, chroma, bit_depth, seed), choices)


def encode(pictures, choices, threads=1):
    """The stream, and the encoder's account of each frame in coding order."""
    encoder = Encoder(pictures, choices if isinstance(choices, Settings) else Settings(**choices), threads)
    frames = list(encoder.frames(Extras(reconstruction=True)))
    return b"".join(frame.data for frame in frames) + encoder.finish(), frames


def shown(frames):
    """The reconstructions in display order."""
    by_index = {frame.index: frame.reconstruction for frame in frames}
    return [by_index[index] for index in range(len(frames))]


def assert_same_pictures(pictures, expected):
    for picture, other in zip(pictures, expected, strict=True):
        assert replace(picture.format, frame_rate=None) == replace(other.format, frame_rate=None)
        sweep.assert_same(picture.planes, other.planes)


def round_trip(pictures, choices):
    """As `encode`, once our decoder has given exactly the reconstruction."""
    data, frames = encode(pictures, choices)
    assert len(frames) == len(pictures)
    assert_same_pictures(percodec.decode_frames(data, threads=1), shown(frames))
    return data, frames


def assert_as_in_ffmpeg(exe, data, pictures, excused=None):
    """Returns the last value of each header field, as ffmpeg reads it. It may log the error `excused`."""
    result = sweep.ffmpeg_decode(exe, data, "-bsf:v trace_headers")
    log = result.stderr.decode(errors="replace")
    complaints = [line for line in log.splitlines() if "[error]" in line or "mismatching" in line]
    complaints = [line for line in complaints if excused is None or excused not in line]
    assert result.returncode == 0 and not complaints, complaints[:1]
    fields = {
        name: int(value) for name, value in re.findall(r" (\w+)(?:\[\d\])? +[01]+ = (-?\d+)$", log, re.M)
    }
    format = pictures[0].format
    coded = replace(
        format, width=fields["pic_width_in_luma_samples"], height=fields["pic_height_in_luma_samples"]
    )
    samples = np.frombuffer(result.stdout, "<u2" if format.bit_depth > 8 else "u1")
    ends = np.cumsum([rows * columns for rows, columns in coded.plane_shapes])
    for frame, picture in zip(samples.reshape(-1, ends[-1]), pictures, strict=True):
        parts = zip(np.split(frame, ends[:-1]), coded.plane_shapes, format.plane_shapes, strict=True)
        planes = [part.reshape(shape)[:rows, :columns] for part, shape, (rows, columns) in parts]
        sweep.assert_same(planes, picture.planes)
    return fields
