"""Chooses a profile, and codes profile_tier_level() (7.3.3)."""

from __future__ import annotations

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.levels import Level
from percodec.errors import SettingsError
from percodec.picture import Format
from percodec.settings.profiles import CHOICES, MAIN, MAIN_10, MAIN_STILL, PROFILES, RANGE_EXTENSIONS, Profile

_OTHER_PROFILES = {5: "High Throughput", 9: "Screen Content Coding", 11: "High Throughput Screen Content"}
_PROFILE_BITS = 88  # from profile_space to inbld_flag
_RESERVED_BITS = 35  # those of them after lower_bit_rate_constraint_flag


def choose_profile(format: Format, name: str | None, still: bool) -> Profile:
    """None means whichever fits."""
    name = name or "hevc"
    if name not in CHOICES:
        raise SettingsError(f"unknown profile {name!r}: use {', '.join(CHOICES)}")
    for profile in CHOICES[name]:
        fits = format.bit_depth <= profile.bit_depth and format.chroma.label in profile.chromas
        if fits and (still or not profile.still or name != "hevc"):
            return profile
    raise SettingsError(
        f"the profile {name} does not admit {format.bit_depth}-bit {format.chroma.label} pictures: "
        "set Profile to hevc, which picks one that does"
    )


def write_profile_tier_level(bits: BitWriter, profile: Profile, level: Level, interlace: str) -> None:
    bits.u(2, 0)  # general_profile_space
    bits.flag(level.high)
    bits.u(5, profile.idc)
    compatible = {MAIN: (MAIN_10,), MAIN_STILL: (MAIN, MAIN_10)}.get(profile.idc, ())
    bits.u(32, sum(1 << (31 - idc) for idc in (profile.idc, *compatible)))
    bits.flag(interlace == "p")  # general_progressive_source_flag
    bits.flag(interlace in ("t", "b"))  # general_interlaced_source_flag
    bits.u(2, 0b11)  # no frame packing, no field pictures
    extended = profile.idc == RANGE_EXTENSIONS
    for bit_depth in (12, 10, 8):  # Table A.2
        bits.flag(extended and profile.bit_depth <= bit_depth)
    for chroma in ("422", "420", "400"):
        bits.flag(extended and profile.chromas[-1] <= chroma)
    bits.flag(False)  # general_intra_constraint_flag
    bits.flag(profile.still)  # general_one_picture_only_constraint_flag
    bits.flag(extended)  # general_lower_bit_rate_constraint_flag
    bits.u(_RESERVED_BITS, 0)
    bits.u(8, level.idc)


def read_profile_tier_level(bits: BitReader, sub_layers: int) -> tuple[str, str, bool]:
    """The names of the profile and level, and whether the source is known to be progressive."""
    bits.u(2)
    high = bits.flag()
    idc = bits.u(5)
    bits.u(32)
    progressive = bits.u(4) >> 2 == 0b10
    constraints = [bits.flag() for _ in range(9)]
    bits.u(_RESERVED_BITS)
    level = str(Level(bits.u(8), high))
    present = [(bits.flag(), bits.flag()) for _ in range(sub_layers - 1)]
    bits.u(2 * (8 - len(present)) if present else 0)
    for has_profile, has_level in present:
        bits.u(_PROFILE_BITS * has_profile + 8 * has_level)
    return _profile_name(idc, constraints), level, progressive


def _profile_name(idc: int, constraints: list[bool]) -> str:
    if idc != RANGE_EXTENSIONS:
        names = {profile.idc: profile.title for profile in PROFILES.values()} | _OTHER_PROFILES
        return names.get(idc, f"profile {idc}")
    max_12, max_10, max_8, max_422, max_420, mono, intra, still, _ = constraints
    family = "Monochrome" if mono else "Main" if max_420 else "Main 4:2:2" if max_422 else "Main 4:4:4"
    depth = "" if max_8 else " 10" if max_10 else " 12" if max_12 else " 16"
    return family + depth + (" Still Picture" if still else " Intra" if intra else "")
