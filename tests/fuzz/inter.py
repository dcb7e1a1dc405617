"""Sound streams of P and B pictures, and the ways to spoil them that intra streams have no room for."""

import random
from functools import cache, partial

import imageio_ffmpeg
import numpy as np
from bitstream.samples import flipped, repair_checksums
from decoding import others, rewriting
from fuzz.mutations import random_data, shuffle_units, spoil_and_repair

import percodec
from percodec.bitstream import nal

_SLICE_HEADER_BYTES = 10


def _ours(configs, _, seed):
    rng = random.Random(seed)
    size = 8 * rng.randint(2, 10), 8 * rng.randint(2, 10)
    choices = {"keyint": rng.choice([8, 32]), "qp": rng.randint(15, 40), "preset": "fast"}
    if configs == ["default"] and rng.random() < 0.5:  # for rectangles, and CUs of 128x128
        size, choices = (136, 128), choices | {"preset": "slow", "content": "photo"}
    pictures = others.pan(rng.randint(3, 12), size, rng.choice(others.FORMATS), seed)
    return b"".join(percodec.encode_frames(pictures, rng.choice(configs), threads=1, **choices))


def _exact(_, seed):
    """Lossless, or with alpha, or both. Half of each frame stays as it was."""
    rng = np.random.default_rng(seed)
    still = rng.integers(0, 4, (*rng.integers(17, 50, 2), 3 + (seed % 5 > 0)), np.uint8) * 85
    frames = [np.vstack([still[:16], np.roll(still[16:], time // 2 * 3, 1)]) for time in range(1, 8)]
    choices = {"lossless": seed % 3 < 2, "keyint": 5, "preset": "fast"}
    return b"".join(percodec.encode_frames(frames, threads=1, **choices))


@cache
def sound_stream(seed):
    """Odd seeds lose their hashes, so that spoiled pictures go on to be references."""
    exe = imageio_ffmpeg.get_ffmpeg_exe()
    makers = [rewriting.rewritten, others.draw_x265, partial(_ours, ["default"])]
    makers += [partial(_ours, ["hevc_random_access", "hevc_low_delay", "hevc_perceptual"]), _exact]
    makers += [others.draw_kvazaar] * others.has_kvazaar(exe)
    data = makers[seed // 2 % len(makers)](exe, seed % 100)  # x265 itself fails at a few later seeds
    return _stream(unit for unit in others.units_of(data) if unit.type != nal.SUFFIX_SEI or seed % 2 == 0)


def _stream(units):
    return repair_checksums(b"".join(nal.START_CODE + unit.data for unit in units))


def _change_units(rng, data, types, change):
    """Of one to three units of these types."""
    units = others.units_of(data)
    places = [place for place, unit in enumerate(units) if unit.type in types]
    for place in rng.choices(places, k=rng.randint(1, 3)):
        units[place] = nal.NalUnit(change(units[place].data), 0)
    return _stream(units)


_PICTURES = nal.SLICE_TYPES | set(nal.NATIVE_PICTURE_TYPES)


def flip_in_slice_headers(rng, data):
    """Orders, reference sets, lists, weights and addresses."""

    def flip(unit):
        return flipped(unit, rng.randrange(8 * min(len(unit), rng.choice([1, 3]) * _SLICE_HEADER_BYTES)))

    return _change_units(rng, data, _PICTURES, flip)


def flip_in_parameter_sets(rng, data):
    """The spoiled sets come at any place, so that a picture may be unlike its references."""
    types = nal.SPS, nal.PPS, nal.NATIVE_HEADER
    changed = _change_units(rng, data, types, lambda unit: flipped(unit, rng.randrange(8 * len(unit))))
    sets, units = [unit for unit in others.units_of(changed) if unit.type in types], others.units_of(data)
    at = rng.randrange(len(units))
    return _stream(units[:at] + sets[:2] + units[at:])


def random_tails(rng, data):
    """Any shapes, merges and vectors, up to where the slice should end."""

    def scramble(unit):
        return unit[: rng.randint(3, max(len(unit), 3))] + nal.escape(random_data(rng))

    return _change_units(rng, data, _PICTURES, scramble)


def shuffle_pictures(rng, data):
    """Drops, repeats and moves runs of pictures, with some from another stream."""
    parts = others.access_units(data)
    source = rng.choice([parts, parts, others.access_units(sound_stream(rng.randrange(4)))])
    at, start = rng.randrange(len(parts)) + 1, rng.randrange(len(source))
    parts[at : at + rng.randrange(4)] = source[start : start + rng.randrange(4)]
    return _stream(others.units_of(b"".join(parts)))


def other_types(rng, data):
    def retype(unit):
        if unit[0] >> 1 in nal.NATIVE_TYPES:
            return nal.header(rng.choice(nal.NATIVE_TYPES)) + unit[2:]
        return bytes([rng.choice(sorted(nal.SLICE_TYPES)) << 1, rng.choice([1, 1, 2, 7])]) + unit[2:]

    return _change_units(rng, data, _PICTURES, retype)


MUTATIONS = (
    spoil_and_repair, shuffle_units, flip_in_slice_headers, flip_in_parameter_sets, random_tails,
    shuffle_pictures, other_types,
)  # fmt: skip
