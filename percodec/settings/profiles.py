"""The HEVC profiles that percodec writes (A.3)."""

from __future__ import annotations

from dataclasses import dataclass

MAIN, MAIN_10, MAIN_STILL, RANGE_EXTENSIONS = 1, 2, 3, 4  # general_profile_idc
CHROMA_LABELS = ("400", "420", "422", "444")


@dataclass(frozen=True)
class Profile:
    title: str
    idc: int
    bit_depth: int  # the greatest
    chromas: tuple[str, ...]
    rate_factor: int = 1000  # CpbVclFactor
    still: bool = False


# The first that admits a format is the one that most decoders have.
PROFILES = {
    "main-still-picture": Profile("Main Still Picture", MAIN_STILL, 8, ("420",), still=True),
    "main": Profile("Main", MAIN, 8, ("420",)),
    "main10": Profile("Main 10", MAIN_10, 10, ("420",)),
    "monochrome": Profile("Monochrome", RANGE_EXTENSIONS, 8, CHROMA_LABELS[:1], 667),
    "monochrome12": Profile("Monochrome 12", RANGE_EXTENSIONS, 12, CHROMA_LABELS[:1]),
    "main12": Profile("Main 12", RANGE_EXTENSIONS, 12, CHROMA_LABELS[:2], 1500),
    "main-422-10": Profile("Main 4:2:2 10", RANGE_EXTENSIONS, 10, CHROMA_LABELS[:3], 1667),
    "main-422-12": Profile("Main 4:2:2 12", RANGE_EXTENSIONS, 12, CHROMA_LABELS[:3], 2000),
    "main-444": Profile("Main 4:4:4", RANGE_EXTENSIONS, 8, CHROMA_LABELS, 2000),
    "main-444-10": Profile("Main 4:4:4 10", RANGE_EXTENSIONS, 10, CHROMA_LABELS, 2500),
    "main-444-12": Profile("Main 4:4:4 12", RANGE_EXTENSIONS, 12, CHROMA_LABELS, 3000),
}

# What each value of the setting leaves open. Two of them mean whichever profile of a family fits.
CHOICES = {
    "hevc": tuple(PROFILES.values()),
    "main-rext": tuple(profile for profile in PROFILES.values() if profile.idc == RANGE_EXTENSIONS),
} | {name: (profile,) for name, profile in PROFILES.items()}


def limits_of(name: str) -> tuple[int, tuple[str, ...]]:
    """The deepest samples and the chroma formats that a value of the setting allows."""
    widest = CHOICES[name][-1]
    return widest.bit_depth, widest.chromas
